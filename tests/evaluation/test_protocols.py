import itertools

import numpy as np
import pytest

import eegda
from eegda.evaluation._protocols import make_splits
from eegda.evaluation._study import ProtocolConfig


@pytest.fixture(scope="module")
def trials():
    return eegda.load("simulated:subjects=5,sessions=2,runs=2,trials=8", channels="C3,C4")


def splits_of(trials, name, seed=0, **options):
    return make_splits(trials, ProtocolConfig.parse({"name": name, **options}), seed, outside_source=False)


def parts(trials, positions):
    return set(zip(trials.subjects[positions], trials.sessions[positions], trials.runs[positions], strict=True))


def test_sorted_subjects_are_dealt_round_into_the_folds(trials):
    sources = {
        split.subject: set(trials.subjects[split.source]) for split in splits_of(trials, "cross-subject", folds=2)
    }
    assert sources["sim01"] == sources["sim03"] == sources["sim05"] == {"sim02", "sim04"}
    assert sources["sim02"] == sources["sim04"] == {"sim01", "sim03", "sim05"}
    for split in splits_of(trials, "cross-subject"):
        assert set(trials.subjects) - set(trials.subjects[split.source]) == {split.subject}


@pytest.mark.parametrize(
    ("options", "source", "target"),
    [
        ({}, {"11", "12"}, {"21", "22"}),
        ({"source": {"sessions": 2}}, {"21", "22"}, {"11", "12"}),
        ({"source": {"sessions": 1, "runs": 1}, "target": {"sessions": 1, "runs": 2}}, {"11"}, {"12"}),
        ({"target": {"sessions": 2, "runs": 2}, "calibration": {"sessions": 2, "runs": 1}}, {"11", "12"}, {"22"}),
    ],
)
def test_cross_session_parts(trials, options, source, target):
    split = splits_of(trials, "cross-session", **options)[0]
    assert parts(trials, split.source) == {("sim01", *part) for part in source}
    assert parts(trials, split.draws[0].test) == {("sim01", *part) for part in target}


def test_within_subject_tests_every_trial_once(trials):
    for split in splits_of(trials, "within-subject", folds=3):
        np.testing.assert_array_equal(np.concatenate([draw.test for draw in split.draws]), split.pool)
        assert all(
            len(np.union1d(draw.labelled, draw.test)) == len(draw.labelled) + len(draw.test) == 16
            for draw in split.draws
        )


@pytest.mark.parametrize("draws", ["random", "balanced", "consecutive"])
@pytest.mark.parametrize("seed", range(3))
def test_draws_are_nested_hold_every_class_and_spare_the_test_set(trials, draws, seed):
    for split in splits_of(trials, "cross-subject", seed, labelled="2,6,10", repeats=3, draws=draws):
        assert len({draw.labelled.tobytes() for draw in split.draws}) > 3
        for draw in split.draws:
            assert set(trials.y[draw.labelled]) == {0, 1}
            np.testing.assert_array_equal(np.sort(np.concatenate([draw.labelled, draw.test])), split.pool)
            assert draws != "balanced" or trials.y[draw.labelled].mean() == 0.5
            assert draws != "consecutive" or (np.diff(draw.labelled) > 1).sum() <= 1
        for smaller, larger in itertools.pairwise(split.draws):
            assert smaller.repeat != larger.repeat or set(smaller.labelled) < set(larger.labelled)


def test_online_draws_are_the_first_trials_and_a_test_set_can_be_fixed(trials):
    split = splits_of(trials, "cross-session", labelled=[0, 6, 8], access="online", same_test=True)[0]
    np.testing.assert_array_equal(split.draws[1].labelled, split.pool[:6])
    assert all(np.array_equal(draw.test, split.pool[8:]) for draw in split.draws)


def test_a_subjects_draws_do_not_depend_on_the_other_subjects(trials):
    def last_draw(part):
        return part.onsets[splits_of(part, "cross-subject", labelled=[6])[-1].draws[0].labelled]

    np.testing.assert_array_equal(last_draw(trials), last_draw(trials.select(subjects="4-5")))
