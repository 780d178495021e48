from pathlib import Path

import pytest

from eegda.readers._identity import identify


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("S007/S007R12.edf", ("S007", "1", "12")),
        ("sub-01/ses-b/eeg/sub-01_ses-b_task-mi_run-02_eeg.vhdr", ("sub-01", "b", "2")),
        ("P12/day2/block3.bdf", ("P12", "2", "3")),
        ("alice/monday_raw.fif", ("alice", "1", "monday")),
        ("alice_run1.edf", ("alice", "1", "1")),
        ("bob.EDF", ("bob", "1", "1")),
        ("run2.edf", ("lab", "1", "2")),
    ],
)
def test_subject_session_and_run(path, expected):
    root = Path("/data/lab")
    assert identify(root / path, root) == expected
