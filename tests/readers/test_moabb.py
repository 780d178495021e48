import numpy as np
import pytest
from helpers import make_raw

import eegda
from eegda import EegdaError
from eegda._support.console import quiet


def test_the_cue_is_the_start_of_moabbs_interval(monkeypatch):
    with quiet():
        from moabb.datasets import BNCI2014_004

    raw = make_raw(markers=["left_hand", "right_hand"] * 2 + ["end"])
    monkeypatch.setenv("MOABB_DOWNLOAD_PROVIDER", "upstream")
    monkeypatch.setattr(BNCI2014_004, "_get_single_subject_data", lambda *_: {"0train": {"0": raw.copy()}})
    trials = eegda.load("moabb:BNCI2014_004", subjects=2, sessions=0, band=None, window=(0, 1))
    assert list(trials.onsets) == [4, 8, 12, 16]  # This set's cue comes 3 s after the trial's marker.
    np.testing.assert_allclose(trials.data[0], raw.get_data()[:, 640:800] * 1e6, atol=1e-4)
    assert list(trials.labels) == ["left_hand", "right_hand"] * 2


def test_bad_names_and_options_are_refused_before_any_download():
    with pytest.raises(EegdaError, match="Did you mean 'PhysionetMI'"):
        eegda.load("moabb:Physionet")
    with pytest.raises(EegdaError, match="refused the options"):
        eegda.load("moabb:PhysionetMI:imagind=true")
    with pytest.raises(EegdaError, match="no subject '500'"):
        eegda.load("moabb:PhysionetMI", subjects=500)
