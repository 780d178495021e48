import numpy as np
import pytest
from scipy.stats import binomtest

from eegda import Trials
from eegda.explanation import swapped_classes
from eegda.explanation._score import Accuracy


def labelled(y, classes=("left", "right")):
    return Trials(np.ones((len(y), 1, 2)), y, channels=["C3"], sfreq=100, classes=classes)


def answers(scores):
    second = 1 / (1 + np.exp(-scores))
    return np.column_stack([1 - second, second])


@pytest.mark.parametrize("block", [1, 5, 20])
def test_drift_is_rarely_taken_for_swapped_classes(block):
    rng, n_draws = np.random.default_rng(0), 300
    trials = labelled(np.arange(40) // block % 2)
    walks = rng.normal(size=(n_draws, 40)).cumsum(1)
    drifting = [answers(walk - walk.mean()) for walk in walks]
    assert sum(bool(swapped_classes(trials, each)) for each in drifting) <= 3
    if block == 20:  # where a binomial test is fooled
        assert sum((each.argmax(1) == trials.y).sum() <= 11 for each in drifting) > n_draws / 5


@pytest.mark.parametrize("order", [np.random.default_rng(0).permutation(40) % 2, np.arange(40) % 2])
def test_swapped_classes_are_found_in_random_and_in_alternating_order(order):
    scores = 2 * (order - 0.5) + np.random.default_rng(1).normal(size=40)
    assert swapped_classes(labelled(order), answers(-scores)) == [("left", "right")]
    assert not swapped_classes(labelled(order), answers(scores))


def test_two_of_four_classes_are_named_and_unlabelled_trials_ignored():
    y = np.random.default_rng(0).permutation(80) % 4
    probabilities = 0.1 + 0.6 * np.eye(4)[np.array([0, 1, 3, 2])[y]]
    y[:10] = -1
    assert swapped_classes(labelled(y, list("abcd")), probabilities) == [("c", "d")]
    assert not swapped_classes(labelled(np.full(80, -1), list("abcd")), probabilities)


def test_many_classes_do_not_make_a_swap_likelier():
    rng = np.random.default_rng(0)
    trials = labelled(rng.permutation(240) % 6, list("abcdef"))
    assert sum(bool(swapped_classes(trials, rng.dirichlet(np.ones(6), 240))) for _ in range(150)) <= 2


def test_the_interval_and_the_chance_level_are_scipys():
    accuracy = Accuracy.of(np.repeat([0, 1], [27, 18]), np.eye(2)[np.repeat([0, 1], [36, 9])])
    assert (accuracy.value, accuracy.chance) == (0.8, 0.6)
    assert accuracy.interval == pytest.approx(binomtest(36, 45).proportion_ci(method="wilson"))
    by_luck = round(45 * accuracy.by_luck)
    p_values = [binomtest(n, 45, 0.6, alternative="greater").pvalue for n in (by_luck, by_luck + 1)]
    assert p_values[0] > 0.05 >= p_values[1]
