import mne
import numpy as np
import pytest

from eegda import EegdaError, Trials
from eegda.signal import latest_session, montage_positions
from eegda.trials import positions_of, sessions_in_order, with_session_dates


def make(n=6, **options):
    data = np.random.default_rng(0).normal(size=(n, 2, 10))
    defaults = {"labels": ["a", "b"] * (n // 2), "channels": ["C3", "C4"], "sfreq": 100}
    return Trials(data, **defaults | options)


def test_cannot_be_changed_from_outside():
    data = np.ones((2, 1, 4), np.float32)
    trials = Trials(data, ["a", "b"], channels=["C3"], sfreq=1)
    data[:] = 0
    assert trials.data.min() == 1
    for array in (trials.data, trials.y, trials.subjects, trials[[1, 0]].data):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    with pytest.raises(AttributeError):
        trials.sfreq = 2


def test_select_by_number_name_and_range():
    trials = make(subjects=["S001", "S002", "sub-03", "S010", "alice", "S001"], runs=[4, 4, 8, 8, 4, 12])
    assert list(trials.select(subjects="1-3").subjects) == ["S001", "S002", "sub-03", "S001"]
    assert list(trials.select(subjects=["Alice", np.int64(10)]).subjects) == ["S010", "alice"]
    np.testing.assert_array_equal(trials.select(subjects=range(1, 3), runs=[12]).data, trials.data[5:])
    with pytest.raises(EegdaError, match=r"no subject '7'.*S001"):
        trials.select(subjects=[1, 7])


def test_labels_as_names_indices_or_missing():
    assert list(make(labels=[1, 0, -1, 1, 0, 0], classes=["x", "y"]).labels) == ["y", "x", "", "y", "x", "x"]
    assert list(make(labels=[2.0, 10.0, np.nan, 2, None, "2"]).y) == [0, 1, -1, 0, -1, 0]
    assert set(make().without_labels().labels) == {""}


def test_round_trip_through_mne_epochs():
    trials = make(labels=["b", "a", None, "a", "b", "a"], subjects=[1, 1, 1, 2, 2, 2], onsets=np.arange(6))
    epochs = trials.to_epochs()
    np.testing.assert_allclose(epochs.get_data(), trials.data * 1e-6, rtol=1e-6)
    back = Trials.from_epochs(epochs)
    for name in ("data", "labels", "subjects", "onsets", "channels"):
        np.testing.assert_array_equal(getattr(back, name), getattr(trials, name))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": ["a"]}, "6 trials but 1 labels"),
        ({"channels": ["C3"]}, "2 channels, but 1 names"),
        ({"sfreq": 0}, "positive rate"),
        ({"classes": ["a", "c"]}, "labels b do not fit"),
        ({"subjects": [1, 2]}, "one for each of the 6"),
    ],
)
def test_inconsistent_input_is_refused(options, message):
    with pytest.raises(EegdaError, match=message):
        make(**options)


def test_nan_names_the_trial_and_channel():
    data = np.ones((3, 2, 5))
    data[2, 1, 0] = np.nan
    with pytest.raises(EegdaError, match=r"Trial 2 has NaN.*C4"):
        Trials(data, channels=["C3", "C4"], sfreq=1)


def test_epochs_keep_their_montage_and_their_onsets_after_resampling():
    montage = mne.channels.make_standard_montage("GSN-HydroCel-32")
    info = mne.create_info(montage.ch_names, 200, "eeg").set_montage(montage)
    raw = mne.io.RawArray(np.random.default_rng(0).normal(size=(33, 1000)), info, verbose="error")
    epochs = mne.Epochs(raw, [[200, 0, 1], [600, 0, 2]], tmin=0, baseline=None, preload=True, verbose="error")
    trials = Trials.from_epochs(epochs.resample(50, verbose="error"))
    assert list(trials.onsets) == [1, 3]
    expected = np.array(list(montage_positions(montage).values()))
    np.testing.assert_allclose(positions_of(trials), expected, atol=0.02)
    np.testing.assert_allclose(positions_of(Trials.from_epochs(epochs.pick([2, 3, 4]))), expected[2:5], atol=0.02)


@pytest.mark.parametrize(
    "names",
    [
        ["pre", "post"],
        ["Baseline", "week2", "week10", "follow-up"],
        ["day1_post", "day2_pre", "day2_post"],
        ["0train", "1test"],
        ["2025-12-30", "2026-01-02"],
    ],
)
def test_names_put_sessions_in_order_however_they_are_given(names):
    for given in (names, names[::-1]):
        trials, notices = with_session_dates(make(2 * len(names), sessions=np.repeat(given, 2)), {})
        assert sessions_in_order(trials) == names
        assert set(trials.sessions[latest_session(trials)]) == {names[-1]}
        assert not notices


@pytest.mark.parametrize("names", [["lab", "home"], ["30-12-2025", "02-01-2026"]])
def test_other_sessions_stay_as_given_with_a_notice_unless_they_have_dates(names):
    trials = make(sessions=np.repeat(names, 3))
    assert sessions_in_order(trials[::-1]) == names
    for starts in ({}, {("1", names[0]): 9.0}, {("1", name): 9.0 for name in names}):
        assert f"with {names[1]} as the latest" in with_session_dates(trials, starts)[1][0]
    dated, notices = with_session_dates(trials, {("1", names[0]): 9.0, ("1", names[1]): 5.0})
    assert (sessions_in_order(dated), notices) == (names[::-1], [])


def test_dates_that_contradict_the_names_win_with_a_notice():
    trials, notices = with_session_dates(make(sessions=[1, 1, 1, 2, 2, 2]), {("1", "1"): 9.0, ("1", "2"): 5.0})
    assert sessions_in_order(trials) == ["2", "1"]
    assert "not that of their names: 2, 1" in notices[0]
