import shutil
from pathlib import Path

import mne
import numpy as np
import pytest
from helpers import CHANNELS, EVENTS, make_raw, write

import eegda
from eegda import EegdaError


def test_windows_are_those_of_mne_epochs():
    raw = make_raw(first_samp=333)
    trials = eegda.load(write(raw, "a_raw.fif"), events=EVENTS, band=None)
    events, _ = mne.events_from_annotations(raw, verbose="error")
    expected = mne.Epochs(raw, events, tmin=0.5, tmax=3.5, baseline=None, verbose="error").get_data(verbose="error")
    np.testing.assert_allclose(trials.data, expected[..., :-1] * 1e6, atol=1e-4)
    assert list(trials.labels) == ["left", "right"] * 4
    np.testing.assert_allclose(trials.onsets, 1 + 4 * np.arange(8), atol=1e-5)


def test_format_channel_order_and_spelling_do_not_matter():
    clean = eegda.load(write(make_raw(), "a_raw.fif"), events=EVENTS)
    odd = make_raw().reorder_channels(CHANNELS[::-1]).rename_channels({"C3": "EEG C3", "Cz": "CZ.."})
    other = eegda.load(write(odd, "dossier été/b [1].edf").parent, events="t1=left, T2 = right", channels=CHANNELS)
    np.testing.assert_allclose(other.data, clean.data, atol=0.01)
    assert other.channels == clean.channels


def test_recordings_with_other_channel_orders_are_pooled_by_name():
    write(make_raw(0), "d/s1_raw.fif")
    write(make_raw(1).reorder_channels(CHANNELS[::-1]), "d/s2_raw.fif")
    alone = eegda.load(write(make_raw(1), "x_raw.fif"), events=EVENTS)
    np.testing.assert_array_equal(eegda.load("d/*.fif", events=EVENTS).select(subjects=2).data, alone.data)


def test_mixed_rates_go_to_the_commonest_with_a_notice(caplog):
    for subject, sfreq in enumerate([128, 160, 160]):
        write(make_raw(subject, sfreq), f"d/s{subject}_raw.fif")
    trials = eegda.load("d", events=EVENTS)
    assert (trials.sfreq, trials.data.shape) == (160, (24, 4, 480))
    assert "Resampled 1 recording from 128 Hz to 160 Hz" in caplog.text


def test_dropped_trials_are_counted(caplog):
    raw = make_raw()
    raw.annotations.append(6, 0.5, "BAD_blink")
    trials = eegda.load(write(raw, "a_raw.fif"), events=EVENTS, window=(-1.5, 2))
    assert list(trials.onsets) == [9, 13, 17, 21, 25, 29]
    assert "1 trial in a BAD span, 1 trial running off" in caplog.text


def test_a_copy_is_used_once_and_never_under_two_subjects(caplog):
    shutil.copy(write(make_raw(), "d/s1_run1.edf"), "d/s1_run2.edf")
    assert len(eegda.load("d", events=EVENTS)) == 8
    assert "is a copy of" in caplog.text
    write(make_raw().apply_function(lambda x: 3 * x), "d/s2_run1_raw.fif")
    with pytest.raises(EegdaError, match="one recording under two subjects"):
        eegda.load("d", events=EVENTS)


def test_a_truncated_edf_is_reported(caplog):
    path = write(make_raw(), "a.edf")
    path.write_bytes(path.read_bytes()[:25_000])
    assert len(eegda.load(path, events=EVENTS)) < 8
    assert "a.edf is not as long as its header says" in caplog.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"events": None}, r"--events.*T1 \(4\), T2 \(4\)"),
        ({"events": "769=left,770=right"}, r"No event matches 769, 770.*T1 \(4\)"),
        ({"events": "T1=left,T3=right"}, "No event matches T3"),
        ({"events": "T1=left,t1=right"}, "marker twice"),
        ({"events": "T1="}, "MARKER=CLASS"),
        ({"channels": "C3,Oz"}, "lacks the channel Oz"),
        ({"channels": "C3,c3"}, "each channel once"),
        ({"band": (30, 8)}, "LOW < HIGH"),
        ({"band": (8, 90)}, "below 80 Hz"),
        ({"window": (2, 1)}, "START < END"),
        ({"window": (0, 1e9)}, "No trial is left"),
        ({"subjects": 9}, "no subject '9'"),
        ({"runs": "1,9"}, "no run '9'"),
    ],
)
def test_bad_options_name_the_cause(options, message):
    with pytest.raises(EegdaError, match=message):
        eegda.load(write(make_raw(), "s1.edf"), **{"events": EVENTS} | options)


def test_bad_files_name_the_cause():
    raw = make_raw()
    raw[2, 800:810] = np.nan
    write(raw, "nan_raw.fif")
    write(make_raw(0), "d/s1.edf")
    write(make_raw(1, channels=CHANNELS[:3]), "d/s2.edf")
    Path("junk.edf").write_text("not a recording")
    Path("empty").mkdir()
    expected = {
        "nan_raw.fif": r"10 NaN or infinite samples in C4, the first at 5\.00 s",
        "d": r"s2\.edf lacks the channel Pz",
        "junk.edf": r"Cannot read junk\.edf",
        "empty": "Found no recording",
        "absent": "does not exist",
    }
    for data, message in expected.items():
        with pytest.raises(EegdaError, match=message):
            eegda.load(data, events=EVENTS)
    assert len(eegda.load("nan_raw.fif", events=EVENTS, channels="C3,Cz")) == 8
