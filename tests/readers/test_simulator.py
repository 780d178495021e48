import numpy as np
import pytest
from scipy.signal import welch

import eegda
from eegda import EegdaError


def test_a_subject_depends_on_the_seed_alone():
    small, large, other = (
        eegda.load(f"simulated:{o}", subjects=1, sessions=1, runs=1) for o in ("subjects=1", "runs=3", "seed=1")
    )
    np.testing.assert_array_equal(small.data, large.data)
    assert not np.array_equal(small.data, other.data)


@pytest.mark.parametrize("band", [(8, 13), (17, 27)])
def test_imagery_weakens_the_opposite_hemisphere(band):
    trials = eegda.load("simulated:sessions=1", band=band, channels="C3,C4")
    power = np.log(trials.data.var(2))
    c3, c4 = power[trials.labels == "left"].mean(0) - power[trials.labels == "right"].mean(0)
    assert c4 < -0.05
    assert c3 > 0.05


def test_the_background_falls_as_one_over_f():
    hz, power = welch(eegda.load("simulated:subjects=2", band=None).data, 160, nperseg=320)
    low = (hz >= 1) & (hz <= 5)
    assert np.polyfit(np.log(hz[low]), np.log(power.mean((0, 1))[low]), 1)[0] == pytest.approx(-1, abs=0.2)


def test_runs_differ_less_than_sessions_and_those_less_than_subjects():
    trials = eegda.load("simulated:subjects=4")
    power = np.log(trials.data.var(2)).reshape(4, 2, 2, 24, -1).mean(3)
    between_subjects, between_sessions, between_runs = (np.abs(np.diff(power, axis=axis)).mean() for axis in range(3))
    assert between_runs < between_sessions / 2 < between_subjects / 2


def test_two_or_four_balanced_classes():
    assert list(np.bincount(eegda.load("simulated:subjects=1,classes=4").y)) == [24] * 4
    with pytest.raises(EegdaError, match="2 or 4"):
        eegda.load("simulated:classes=3")
