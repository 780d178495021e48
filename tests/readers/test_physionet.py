import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import EVENTS, make_raw, write

import eegda
from eegda import EegdaError


@pytest.fixture
def folder():
    for run in (3, 4, 6):
        write(make_raw(run, markers=["T0", "T1", "T0", "T2"]), f"d/S001/S001R{run:02d}.edf")
    return "d"


def test_the_run_decides_the_classes(folder):
    assert list(eegda.load(folder, runs="4,6").labels) == ["left", "right", "fists", "feet"]
    assert list(eegda.load(folder, runs="4,6", events="left=hand,feet").labels) == ["hand", "feet"]


def test_a_marker_with_two_meanings_is_never_pooled(folder):
    with pytest.raises(EegdaError, match=r"T1 means 'fists' in .*R06.* but 'left' in .*--runs 4,8,12"):
        eegda.load(folder, runs="4,6", events="T1=a,T2=b")
    with pytest.raises(EegdaError, match=r"T1 means 'fists'.*not 'left'"):
        eegda.load(folder, runs=6, events=EVENTS)


def test_a_decoder_remembers_what_its_markers_meant(folder):
    decoder = eegda.pretrain(eegda.load(folder, runs=4, events="T1=a,T2=b"), "shallow", epochs=1)
    with pytest.raises(EegdaError, match="in the decoder's training data"):
        eegda.load(folder, runs=6, like=decoder)


def test_mixing_real_and_imagined_movement_is_pointed_out(folder, caplog):
    eegda.load(folder, runs="3,4")
    assert "mix executed and imagined" in caplog.text


def test_moabb_gives_the_same_trials_as_the_files(real_data, tmp_path, monkeypatch):
    shutil.copytree(real_data / "physionet/S001", "mne/MNE-eegbci-data/files/eegmmidb/1.0.0/S001")
    for name in ("MNE_DATA", "MNE_DATASETS_EEGBCI_PATH"):
        monkeypatch.setenv(name, str(tmp_path / "mne"))
    monkeypatch.setenv("MOABB_DOWNLOAD_PROVIDER", "upstream")
    through_moabb = eegda.load("moabb:physionetmi", subjects=1, events="left_hand=left,right_hand=right")
    from_files = eegda.load(Path(real_data, "physionet"), subjects=1, runs="4,8,12")
    assert from_files.data.shape == (45, 64, 480)
    assert through_moabb.channels == from_files.channels
    np.testing.assert_array_equal(through_moabb.labels, from_files.labels)
    np.testing.assert_allclose(through_moabb.data, from_files.data, atol=1e-3)
