"""What real amplifiers and their connectors send, as generated streams."""

from dataclasses import replace

import numpy as np
import pytest
from scripted_source import START, ScriptedSource, chunks

from eegda import EegdaError
from eegda.live import Description, Loss, Lost, Piece, load_lsl
from eegda.live._lsl import describe

CAP = ["Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8"]
STREAM = Description("amp", 250, 8, CAP)
EEG, STAMPS = np.random.default_rng(0).normal(0, 10, (17, 2500)), START + np.arange(2500) / 250


def joined(events):
    return np.concatenate([event.samples for event in events if isinstance(event, Piece)], axis=1)


def losses(events):
    return [event for event in events if isinstance(event, Loss)]


def gaps(events):
    return [event.missing for event in events if isinstance(event, Piece) and event.missing is not None]


def header(channels, dtype="float32"):
    info = load_lsl(is_local=True).StreamInfo("amp", "EEG", len(channels), 250, dtype, "amp")
    listed = info.desc.append_child("channels")
    for fields in channels:
        channel = listed.append_child("channel")
        for key, value in fields.items():
            channel.append_child_value(key, value)
    return describe(info)


@pytest.mark.parametrize("kind", ["EEG", "eeg", "FIFFV_EEG_CH"])
def test_channels_of_another_type_are_not_eeg(kind):
    others = [{"label": name, "type": "Misc"} for name in ("Interpolate", "HardwareMarker", "Link Quality", "Lamp")]
    source = ScriptedSource(header([*others, *({"label": name, "type": kind} for name in CAP)]))
    assert source.feed.channels == CAP
    np.testing.assert_array_equal(joined(source.play(chunks(EEG[:12], STAMPS))), EEG[4:12])


def test_housekeeping_channels_are_known_by_name_when_types_say_nothing():
    names = [*CAP, "Interpolate", "HardwareMarker", "DeviceTrigger", "Link Quality"]
    assert ScriptedSource(header([{"label": name, "type": "ExG"} for name in names])).feed.channels == CAP


def test_integers_are_scaled_to_microvolts():
    stream = header([{"label": name, "unit": "microvolts", "scaling_factor": "0.100000"} for name in CAP], "int16")
    events = ScriptedSource(stream).play(chunks(np.rint(10 * EEG[:8]).astype(np.int16), STAMPS))
    np.testing.assert_allclose(joined(events), EEG[:8], atol=0.051)


def test_a_unicorn_needs_names_for_its_eight_electrodes_only(caplog):
    unnamed = header([{}] * 17)
    with pytest.raises(EegdaError, match="with --channel-names"):
        ScriptedSource(unnamed)
    with pytest.raises(EegdaError, match="8 EEG channels, but --channel-names has 7"):
        ScriptedSource(STREAM, channel_names=CAP[:7])
    source = ScriptedSource(unnamed, channel_names=CAP)
    np.testing.assert_array_equal(joined(source.play(chunks(EEG, STAMPS))), EEG[:8])
    assert "The first 8 are named" in caplog.text


@pytest.mark.parametrize(("rate", "is_back_dated"), [(125, False), (125, True), (500, False), (200, True)])
def test_a_wrong_rate_is_a_loss_that_names_both_rates(rate, is_back_dated):
    number = np.arange(8 * rate) // 16 * 16 + 15
    early = number - np.arange(8 * rate)  # LSL dates a chunk's earlier samples back at the declared rate.
    stamps = START + number / rate - early / (250 if is_back_dated else rate)
    events = list(ScriptedSource(STREAM).play(chunks(np.tile(EEG[:8], 2)[:, : len(stamps)], stamps)))
    assert events[-1].cause == "rate"
    assert f"declares 250 Hz, but sends {rate} samples" in events[-1].message


def test_a_wrong_rate_that_the_stamps_hide_is_named_too(caplog):
    list(ScriptedSource(STREAM).play(chunks(EEG[:8], STAMPS, arrivals=START + np.arange(2500) / 125)))
    assert "declares 250 Hz, but sends 125 samples" in caplog.text


def test_a_stall_is_neither_a_gap_nor_a_wrong_clock(caplog):
    arrivals = np.where((STAMPS > START + 4) & (STAMPS < START + 7), START + 7, STAMPS)
    events = list(ScriptedSource(STREAM).play(chunks(EEG[:8], STAMPS, arrivals=arrivals)))
    assert not caplog.text
    assert not gaps(events)
    assert {event.clock_offset for event in events} == {0}


def test_stamps_that_drift_are_followed():
    arrivals = START + np.arange(10_000) / 250 * 1.02
    source = ScriptedSource(STREAM)
    *_, last = source.play(chunks(np.tile(EEG[:8], 4), START + np.arange(10_000) / 250, 50, arrivals))
    assert source.feed.stamp(0) == pytest.approx(last.stamps[-1], abs=0.1)  # of 0.8 s


def test_flat_channels_are_one_loss_and_the_clock_goes_on():
    samples = EEG[:8].copy()
    samples[:, 500:1500] = 0
    events = list(ScriptedSource(STREAM).play(chunks(samples, STAMPS)))
    assert [loss.cause for loss in losses(events)] == ["flat"]
    assert joined(events).shape[1] / 250 + sum(gaps(events)) == pytest.approx(10)
    assert sum(gaps(events)) > 3.6


@pytest.mark.parametrize("new_clock", [0, -START, 1.8e9])
def test_silence_is_one_loss_and_its_length_is_known_after_a_restart(new_clock):
    source = ScriptedSource(STREAM)
    list(source.play(chunks(EEG[:8], STAMPS)))
    source.now += 1
    assert not source.feed.poll()
    source.now += 2
    assert [loss.cause for loss in source.feed.poll()] == ["silent"]
    events = list(source.play([Lost(), STREAM, *chunks(EEG[:8], STAMPS + 15 + new_clock, arrivals=STAMPS + 15)]))
    assert not losses(events)
    assert gaps(events) == [pytest.approx(5, abs=0.01)]


@pytest.mark.parametrize(("n_lost", "expected"), [(2, []), (50, [0.2])])
def test_lost_packets_are_filled_or_are_a_gap(n_lost, expected):
    first, *later = chunks(EEG[:8, 1000 + n_lost :], STAMPS[1000 + n_lost :])
    messages = [*chunks(EEG[:8, :1000], STAMPS[:1000]), replace(first, n_lost=n_lost), *later]
    events = list(ScriptedSource(STREAM).play(messages))
    assert gaps(events) == pytest.approx(expected)
    assert joined(events).shape[1] == 2500 - 250 * sum(expected)
