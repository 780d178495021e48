from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from eegda.calibrate._control import CursorTask, ways_of
from eegda.calibrate._progress import Progress, Scored
from eegda.live import State


def summary_of(n_trials, strength, earlier_strength):
    rng = np.random.default_rng(0)

    def probabilities(score):
        return np.array([1, np.exp(-score)]) / (1 + np.exp(-score))

    noise = rng.normal(size=n_trials)
    trials = [Scored(0, probabilities(strength + e), probabilities(earlier_strength + e)) for e in noise - noise.mean()]
    return Progress(2, trials).summary()


def test_the_interval_is_wilsons():
    summary = summary_of(37, 0.5, 0.5)
    expected = stats.binomtest(summary["hits"], 37).proportion_ci(method="wilson")
    assert (summary["low"], summary["high"]) == pytest.approx((expected.low, expected.high))


@pytest.mark.parametrize(
    ("n_trials", "strength", "earlier", "advice"),
    [
        (40, 1, 1, "early"),
        (80, 1, 0.5, "improving"),
        (80, 3, 2, "level"),
        (80, 1, 1, "level"),
        (80, 1, 1.2, "level"),
        (80, 0, 0, "chance"),
    ],
)
def test_the_advice(n_trials, strength, earlier, advice):
    assert summary_of(n_trials, strength, earlier)["advice"] == advice


def test_each_class_has_its_own_accuracy():
    trials = [Scored(label, np.eye(3)[decided], np.eye(3)[0]) for label, decided in [(0, 0), (0, 1), (0, 0), (2, 0)]]
    first, second, third = Progress(3, trials).summary()["byClass"]
    assert [(row["hits"], row["n"]) for row in (first, second, third)] == [(2, 3), (0, 0), (0, 1)]
    assert first["low"] == pytest.approx(stats.binomtest(2, 3).proportion_ci(method="wilson").low)


def test_three_seconds_of_one_command_reach_an_end_of_the_track():
    at_rest = State("rest", {"left": 0, "right": 0})
    task = CursorTask(SimpleNamespace(state=lambda: at_rest), ["left", "right"], seed=0)
    for is_obeyed in (True, True, False):
        for _ in range(20):
            task.follow(None)
        assert task.view()["position"] == [0, 0]
        command = "left" if (task.imagery == "left") == is_obeyed else "right"
        for _ in range(12):
            task.follow(command)
        assert task.view()["position"] == [-1 if command == "left" else 1, 0]
    assert (task.view()["hits"], task.view()["misses"]) == (2, 1)


def test_each_movement_gets_a_way_of_its_own():
    assert ways_of(["words", "Right", "rest", "feet"]) == {"Right": "right", "feet": "down", "words": "left"}
