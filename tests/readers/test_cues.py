"""Each cue lands on its sample, once, whatever way the file has of marking it."""

import json
from datetime import UTC, datetime
from pathlib import Path

import mne
import numpy as np
import pytest
from helpers import read_csv, write
from recording_writers import Recorded, write_xdf

import eegda
from eegda import EegdaError

RECORDED = Recorded.random(sfreq=100, names=["C3", "Cz", "C4"])
ONSETS, CODES = RECORDED.cues / 100, RECORDED.codes
AMPLIFIER = ("amp", "EEG", 100, RECORDED.names, RECORDED.times, RECORDED.microvolts)


def load(data, **options):
    return eegda.load(data, **{"band": None, "window": (0, 3), "events": "1=left,2=right"} | options)


def assert_whole(trials):
    assert list(trials.y + 1) == list(CODES)
    np.testing.assert_allclose(trials.data, RECORDED.trials(), atol=0.02)


def annotated(onsets, markers, name="a_raw.fif"):
    return write(RECORDED.raw().set_annotations(mne.Annotations(onsets, 0, list(map(str, markers)))), name)


@pytest.mark.parametrize("step", [0, 4])
def test_a_trigger_that_settles_in_two_steps_as_it_rises_or_falls(step):
    line = RECORDED._replace(codes=2 * CODES - 1).trigger()
    line[RECORDED.cues[CODES == 2] + step] = 1
    trials = load(write(RECORDED.raw(STI=line), "a_raw.fif"), events="1=left,3=right")
    assert_whole(trials)
    assert "2 triggers whose code settles in two steps" in trials.notes[0]


def test_a_first_step_that_was_stored_as_a_marker():
    assert list(load(annotated([1, 5, 5.01], [1, 1, 3]), events="1=left,3=right").labels) == ["left", "right"]
    assert len(load(annotated([1, 5, 5.01], [1, 1, 2]))) == 3  # No port shows 1 on its way to 2.


def test_a_cue_in_a_stream_and_later_in_a_channel_counts_once():
    late = np.vstack([RECORDED.microvolts, np.roll(RECORDED.trigger(), 3)])
    amplifier = ("amp", "EEG", 100, [*RECORDED.names, "marker"], RECORDED.times, late)
    trials = load(write_xdf("a.xdf", amplifier, ("cues", "Markers", 0, ["code"], ONSETS, CODES)))
    assert_whole(trials)
    assert "stores 4 markers twice, about 30 ms apart" in trials.notes[0]


def test_a_cue_under_two_names_counts_once():
    path = annotated([*ONSETS, *ONSETS + 0.02], [*(768 + CODES), *np.array(["", "left", "right"])[CODES]])
    assert_whole(load(path, events=None))


def test_a_train_of_markers_is_kept_with_a_notice_that_its_trials_overlap(cli):
    trials = load(annotated(1 + np.arange(6) / 5, ["left"] * 6), events=None)
    assert len(trials) == 6
    assert "5 cues within a trial's 3 s of the one before (the closest 0.2 s)" in trials.notes[0]
    assert "those trials overlap" in cli("inspect a_raw.fif").out


@pytest.mark.parametrize("name", ["a_raw.fif", "a.edf", "a.csv", "a.xdf"])
def test_with_a_line_for_each_class_its_name_is_the_marker(name):
    lines = {f"DIN{code}": 1.0 * (RECORDED.trigger() == code) for code in (1, 2)}
    if name == "a.csv":
        np.savetxt(name, np.c_[RECORDED.microvolts.T, *lines.values()], "%g", ",", header="C3,Cz,C4,DIN1,DIN2")
    elif name == "a.xdf":
        write_xdf(name, AMPLIFIER, ("lines", "Markers", 100, list(lines), RECORDED.times, list(lines.values())))
    else:
        write(RECORDED.raw(**lines), name)
    assert_whole(load(name, events="DIN1=left,DIN2=right", sfreq=100))


@pytest.mark.parametrize("name", ["a_raw.fif", "a.edf"])
def test_negative_codes(name):
    line = RECORDED._replace(codes=3 - 2 * CODES).trigger()
    assert_whole(load(write(RECORDED.raw(Trigger=line), name), events="1=left,-1.0=right"))


@pytest.mark.parametrize(
    ("labels", "markers"),
    [(["MarkerTime", "MarkerValue", "CurrentTime"], None), (["", "", ""], None), (["a", "b", "c"], "b")],
)
def test_a_marker_stream_with_several_channels(labels, markers):
    stream = ("cues", "Markers", 0, labels, ONSETS, [1.7e9 + ONSETS, CODES, 1.7e9 + ONSETS])
    assert_whole(load(write_xdf("a.xdf", AMPLIFIER, stream), markers=markers))


def test_markers_on_another_clock_are_named_as_the_cause(cli):
    write_xdf("a.xdf", AMPLIFIER, ("cues", "Markers", 0, ["code"], 1.7e9 + ONSETS, CODES))
    with pytest.raises(EegdaError, match="different clocks") as refusal:
        load("a.xdf")
    assert "window" not in str(refusal.value)
    assert "different clocks" in cli("inspect a.xdf").out


@pytest.mark.parametrize("table", ["MNE's samples", "samples from 0", "dates", "dates from 1970"])
def test_the_events_table_of_a_cropped_recording(table):
    first = 700 if table == "samples from 0" else 50
    date = None if table == "dates from 1970" else datetime(2024, 1, 2, 3, tzinfo=UTC)
    raw = mne.io.RawArray(RECORDED.microvolts * 1e-6, RECORDED.raw().info, first, verbose="error").set_meas_date(date)
    write(raw, "a_raw.fif")
    raw.set_annotations(mne.Annotations(ONSETS, 0, CODES.astype(str)))
    if "dates" in table:
        raw.annotations.save("a_events.csv", verbose="error")
    else:
        samples = mne.events_from_annotations(raw, verbose="error")[0][:, 0] if first == 50 else RECORDED.cues
        np.savetxt("a_events.csv", np.c_[samples, CODES], "%d", ",", header="sample,label", comments="")
    trials = load("a_raw.fif")
    assert_whole(trials)
    assert ("is cropped" in str(trials.notes)) == (table == "MNE's samples")


def test_a_table_of_markers_serves_only_a_recording_that_has_none():
    np.savetxt("a_markers.csv", np.c_[ONSETS, CODES], "%g", ",", header="time,marker", comments="")
    assert_whole(load(annotated([], [])))
    assert len(load(annotated([1, 5], [1, 2]))) == 2


@pytest.mark.parametrize("per_second", [1, 1000])
def test_an_arrays_times_say_where_the_cue_is(per_second):
    epochs = np.stack([RECORDED.microvolts[:, cue - 50 : cue + 300] for cue in RECORDED.cues])
    np.savez("cut.npz", X=epochs, y=CODES, channels=RECORDED.names, times=np.arange(-50, 300) * per_second / 100)
    assert_whole(load("cut.npz"))
    times = (1 + RECORDED.times) * per_second
    np.savez("cropped.npz", X=RECORDED.microvolts, y=CODES, channels=RECORDED.names, times=times, onsets=1 + ONSETS)
    assert_whole(load("cropped.npz"))
    np.savez("untimed.npz", X=epochs, y=CODES, channels=RECORDED.names, sfreq=100)
    assert "first sample is taken for its cue" in load("untimed.npz").notes[0]
    assert_whole(load("untimed.npz", cue_delay=0.5))


def test_cue_delay_moves_the_markers_of_files_and_of_other_sources(cli):
    assert load(annotated(ONSETS - 0.8, CODES)).onsets[0] == pytest.approx(ONSETS[0] - 0.8)
    assert_whole(load("a_raw.fif", cue_delay=0.8))  # and not from the cache
    assert "--cue-delay 0.8" in json.loads(cli("inspect a_raw.fif --cue-delay 0.8 --json").out)["command"]
    simulated = "simulated:subjects=1,sessions=1,runs=1,trials=4"
    np.testing.assert_array_equal(eegda.load(simulated, cue_delay=-0.5).data, eegda.load(simulated, window=(0, 3)).data)


def test_a_gap_between_a_marker_and_its_cue_drops_the_trial():
    trials = load(annotated([1, 2, 8], [1, "EDGE boundary", 2]), cue_delay=2)
    assert (list(trials.onsets), trials.notes[-1]) == ([10], "Dropped 1 trial across a gap.")


def test_a_decoder_takes_the_cue_delay_that_it_advises_from_a_flag_or_a_config(cli):
    annotated(ONSETS - 1, CODES)
    predict = "predict physionet-3 a_raw.fif --events 1=left,2=right --out p.csv --overwrite"
    assert "give --cue-delay 1." in cli(f"{predict} --window 1.5 4.5", status=2).err
    Path("c.yaml").write_text("data: {cue_delay: 1}")
    for option in ("--cue-delay 1", "--config c.yaml"):
        cli(f"{predict} {option}")
        assert [float(row["onset"]) for row in read_csv("p.csv")] == pytest.approx(ONSETS)


def epochs_until(seconds):
    raw = Recorded.random(sfreq=160, names=RECORDED.names).raw()
    epochs = mne.Epochs(raw, tmin=0, tmax=seconds - 1 / 160, baseline=None, verbose="error")
    epochs.save(f"{seconds}-epo.fif", verbose="error")
    return f"{seconds}-epo.fif"


def test_a_decoder_takes_epochs_that_cover_most_of_its_window(cli):
    whole, short = (eegda.load(epochs_until(end), like="physionet-3", events="1=left,2=right") for end in (4, 3))
    np.testing.assert_array_equal(short.data[:, :, :400], whole.data[:, :, :400])
    np.testing.assert_array_equal(short.data[:, :, 400:], whole.data[:, :, 398:318:-1])
    assert "0.5 s of the decoder's window" in short.notes[1]
    refusal = cli(f"predict physionet-3 {epochs_until(0.4)} --events 1=left,2=right --out p.csv", status=2).err
    assert "half or less" in refusal
    assert "--window" not in refusal
    assert "--window 0 0.4 " in cli("inspect 0.4-epo.fif").out


def test_a_decoder_does_not_advise_another_band():
    path = write(Recorded.random(sfreq=50, names=RECORDED.names).raw(), "a_raw.fif")
    with pytest.raises(EegdaError, match=r"needs more than 60 Hz\.$"):
        eegda.load(path, like="physionet-3", events="1=left,2=right")
