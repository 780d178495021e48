"""What `stream` makes of chunks, stamps and markers, without a network."""

import numpy as np
import pytest
from scripted_source import START, Streaming, chunks

import eegda
from eegda import EegdaError
from eegda.live import Chunk, Description
from eegda.readers._simulator import Simulation, simulate_run

SIGNAL = simulate_run(Simulation(trials=6), subject=9, session=1, run=1)
STAMPS, CUES = START + np.arange(SIGNAL.samples.shape[1]) / 160, START + SIGNAL.onsets
UNIX = 1.8e9


@pytest.fixture(scope="module")
def decoder(simulated):
    return eegda.pretrain(simulated[:96], "ea-ccsp-clda")


def described(channels=SIGNAL.channels, unit="microvolts", sfreq=160):
    return Description("amp", sfreq, 16, channels, [unit] * 16)


def started(decoder, stream, **data):
    markers = ["start", *(f"{marker}_hand" for marker in SIGNAL.markers)]
    return Streaming(decoder, stream, **data).mark(markers, [START, *CUES])


def fed(running, at=slice(None), samples=SIGNAL.samples, stamps=STAMPS):
    return running.decode(chunks(samples[:, at], stamps[at], 64))


def onsets(decisions):
    return [cued.decision.onset for cued in decisions]


@pytest.mark.parametrize(
    ("unit", "factor", "data"),
    [("uV", 1, {}), ("0", 1e-6, {}), ("mV", 1e-3, {}), (None, 1e-6, {}), ("volts", 1, {}), ("V", 1e3, {"unit": "nV"})],
)
def test_units_are_matched(decoder, unit, factor, data):
    decoder = eegda.adapt(decoder, eegda.load("simulated", subjects=9, sessions=1))  # A base would not mind the scale.
    decisions = fed(started(decoder, described(unit=unit), **data), samples=SIGNAL.samples * factor)
    trials = eegda.load("simulated:trials=6", subjects=9, sessions=1, runs=1)
    found = [cued.decision.probabilities for cued in decisions]
    np.testing.assert_allclose(found, decoder.predict_proba(trials, adapt="online"), atol=1e-4)
    assert [cued.label for cued in decisions] == SIGNAL.markers
    assert [cued.stamp for cued in decisions] == list(CUES)


def test_a_dropout_costs_one_cue_and_jitter_none(decoder, caplog):
    jittered = STAMPS + np.random.default_rng(0).uniform(0, 0.02, len(STAMPS))
    decisions = fed(started(decoder, described()), np.r_[:1700, 1760 : len(STAMPS)], stamps=jittered)
    np.testing.assert_allclose(onsets(decisions), [3, 15, 21, 27, 33], atol=0.05)
    assert caplog.text.count("Samples are missing") == 1
    assert "declares" not in caplog.text


def test_a_restarted_source_may_reorder_its_channels(decoder):
    results = []
    for order in (slice(None), slice(None, None, -1)):
        running = started(decoder, described())
        before = fed(running, slice(1700))
        running.decode([described(SIGNAL.channels[order])])
        decisions = before + fed(running, slice(1700, None), SIGNAL.samples[order])
        results.append([cued.decision.probabilities for cued in decisions])
    assert len(results[0]) == 5
    np.testing.assert_allclose(*results)
    with pytest.raises(EegdaError, match="back at 250 Hz"):
        running.decode([described(sfreq=250)])


@pytest.mark.parametrize("n_lost", [0, 160])
def test_stamps_in_bursts_are_no_dropout_and_hide_none(decoder, caplog, n_lost):
    arrivals = START + (np.arange(len(STAMPS)) // 80 * 80 + 79) / 160 + np.arange(len(STAMPS)) % 80 * 1e-5
    decisions = fed(started(decoder, described()), np.r_[:1680, 1680 + n_lost : len(STAMPS)], stamps=arrivals)
    expected = [onset for onset in SIGNAL.onsets if not (n_lost and onset == 9)]
    np.testing.assert_allclose(onsets(decisions), expected, atol=1 / 160)
    assert caplog.text.count("Samples are missing") == bool(n_lost)
    assert "declares" not in caplog.text


@pytest.mark.parametrize(
    ("eeg_shift", "marker_shift", "notice"),
    [
        (UNIX, 0, "Unix time"),
        (UNIX, UNIX, "Unix time"),
        (0, UNIX, None),
        (-2, 0, "2.0 s behind"),
        (-2, -2, "2.0 s behind"),
        (2, 0, "2.0 s ahead"),
        (2, 2, "2.0 s ahead"),
    ],
)
def test_cues_fall_on_their_samples_whichever_clock_is_off(decoder, caplog, eeg_shift, marker_shift, notice):
    running = Streaming(decoder, described()).mark(SIGNAL.markers, CUES + marker_shift, CUES)
    decisions = running.decode(chunks(SIGNAL.samples, STAMPS + eeg_shift, 64, STAMPS))
    np.testing.assert_allclose(onsets(decisions), SIGNAL.onsets, atol=1e-3)
    assert caplog.text.count(notice or "time stamps") == bool(notice)
    assert running.feed.stamp(1.0) == pytest.approx(STAMPS[-1] + eeg_shift - 1, abs=1e-3)


@pytest.mark.parametrize("kind", ["one-hot", "emotiv", "held"])
def test_numeric_marker_streams(decoder, kind):
    running = Streaming(decoder, described(), events="1=left_hand,2=right_hand")
    codes = np.array([1 + (marker == "right") for marker in SIGNAL.markers])
    if kind == "one-hot":  # as MNE-LSL's player sends annotations: the duration, or -1, in the marker's channel
        messages = [Description("amp-annotations", 0, 3, ["rest", "1", "2"]), Chunk(-np.eye(3)[codes], CUES, CUES[-1])]
    elif kind == "emotiv":
        labels, samples = ["MarkerTime", "MarkerValue", "CurrentTime"], np.c_[CUES, codes, CUES]
        messages = [Description("markers", 0, 3, labels), Chunk(samples, CUES, CUES[-1])]
    else:
        held = np.zeros((1, len(STAMPS)))
        for onset, code in zip(SIGNAL.onsets, codes, strict=True):
            held[0, round(160 * onset) : round(160 * onset) + 400] = code
        messages = [Description("cues", 160, 1, None), *chunks(held, STAMPS)]
    for message in messages:
        running.session.take_markers(message)
    assert [cued.label for cued in fed(running)] == SIGNAL.markers
