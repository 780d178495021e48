"""No registered method can be moved by the test labels, nor, online, by later trials."""

from itertools import product

import numpy as np
import pytest
from helpers import read_csv, rebuilt, run_without_report

import eegda
from eegda.config import BUILT_IN
from eegda.config._method import NAMED, MethodConfig
from eegda.methods import method_for

BRIEF = {"training": {"epochs": 1}, "finetune": {"epochs": 1}, "adapt": {"epochs": 1, "final_epochs": 0}}
PROTOCOL = {
    "name": "cross-session",
    "source": {"runs": 1},
    "calibration": {"runs": 2},
    "target": {"runs": 3},
    "labelled": [6],
}


def covering_names():
    """Every name, but of the networks' a Latin square: each two of alignment, network and ending meet once."""
    prefixes, endings, left_out = ["", "ea-", "ps-"], [name[6:] for name in NAMED if name.startswith("eegnet")], set()
    for (row, prefix), (column, network), (step, ending) in product(*map(enumerate, (prefixes, BUILT_IN, endings))):
        if (row + column + step) % 3:
            left_out.add(prefix + network + ending)
    return [name for name in NAMED if name not in left_out]


@pytest.fixture(scope="module")
def trials():
    return eegda.load("simulated:subjects=1,sessions=1,runs=3,trials=10", channels="C3,Cz,C4,Pz")


def predictions(trials, out, names, access):
    methods = [{"name": name, **BRIEF} for name in names]
    run_without_report(trials, out, protocol=PROTOCOL | {"access": access}, methods=methods)
    rows = read_csv(f"{out}/predictions.csv")
    assert [row["method"] for row in rows[::10]] == list(names)
    return np.array([float(row["p_left"]) for row in rows]).reshape(len(names), 10)


def test_shuffling_the_test_labels_changes_no_prediction(trials):
    labels = np.concatenate([trials.labels[:20], np.random.default_rng(0).permutation(trials.labels[20:])])
    assert (labels != trials.labels).any()
    true, shuffled = (
        predictions(rebuilt(trials, labels=y), out, covering_names(), "offline")
        for out, y in (("a", trials.labels), ("b", labels))
    )
    np.testing.assert_array_equal(true, shuffled)


def test_online_later_trials_leave_earlier_predictions_alone(trials):
    names = [name for name in covering_names() if not method_for(MethodConfig.parse(name)).needs_unlabelled]
    changed = trials.data.copy()
    changed[26:] = 3 * changed[26:, ::-1]
    first, second = (
        predictions(rebuilt(trials, data), out, names, "online") for out, data in (("a", trials.data), ("b", changed))
    )
    np.testing.assert_array_equal(first[:, :6], second[:, :6])
    is_saturated = np.isin(first, (0, 1)).all(1)
    assert is_saturated.mean() < 0.1
    assert (first[:, 6:] != second[:, 6:]).any(1)[~is_saturated].all()
