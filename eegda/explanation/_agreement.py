"""Whether a decoder follows the labels, or opposes them, by more than luck.

A binomial test takes every trial for new evidence. But the signal drifts, so neighbouring trials get like answers. If
the classes come in a few long blocks, one slow drift can then make most answers right, or most of them wrong. Here a
*streak*, an unbroken series of trials of one class, counts as a single observation.
"""

import itertools
import math
from statistics import NormalDist

import numpy as np

from eegda.trials import Trials, by_session

_SWAPPED_BY_LUCK = 1 / 200


def swapped_classes(trials: Trials, probabilities: np.ndarray, n_tests: int = 1) -> list[tuple[str, str]]:
    """The pairs of classes that the decoder takes for each other more often than luck would 1 time in 200.

    `probabilities` has the shape (n_trials, n_classes), in the order of `trials.classes`. The trials are one person's.
    That chance is shared among all pairs, and among `n_tests` such calls.
    """
    n_pairs = math.comb(len(set(trials.y[trials.y >= 0])), 2)
    pairs, swapped_z = [], NormalDist().inv_cdf(_SWAPPED_BY_LUCK / (n_tests * max(n_pairs, 1)))
    for first, second in itertools.combinations(range(len(trials.classes)), 2):
        own = np.isin(trials.y, (first, second))
        favours_second = probabilities[own, second] > probabilities[own, first]
        is_mostly_wrong = np.sum(favours_second == (trials.y[own] == second)) < own.sum() / 2
        if is_mostly_wrong and agreement_z(trials[own], probabilities[own]) < swapped_z:
            pairs.append((trials.classes[first], trials.classes[second]))
    return pairs


def agreement_z(trials: Trials, probabilities: np.ndarray) -> float:
    """A z score of the labelled trials' agreement. With n streaks it cannot exceed the square root of n."""
    sums = np.bincount(streak_numbers(trials), agreement(trials, probabilities))
    return float(sums.sum() / (np.linalg.norm(sums) or 1))


def agreement(trials: Trials, probabilities: np.ndarray) -> np.ndarray:
    """Each labelled trial's term in the covariance of labels and probabilities within its session."""
    one_hot, terms = np.eye(probabilities.shape[1])[trials.y], np.zeros(len(trials))
    for session in by_session(trials).values():
        labels, answers = one_hot[session], probabilities[session]
        terms[session] = ((labels - labels.mean(0)) * (answers - answers.mean(0))).sum(1)
    return terms


def streak_numbers(trials: Trials) -> np.ndarray:
    """Each trial's streak, counted from 0. Trials are taken to be in the order of their recording."""
    is_new = (trials.y[1:] != trials.y[:-1]) | (trials.sessions[1:] != trials.sessions[:-1])
    return np.concatenate([[0], np.cumsum(is_new)])
