"""Holding trials out of training."""

import numpy as np

from eegda._support.selection import natural_sorted
from eegda.errors import EegdaError
from eegda.trials import Trials, datasets_of


def validation_mask(trials: Trials, share: float, seed: int) -> np.ndarray:
    """A `share` of each data set."""
    held_out, datasets = np.zeros(len(trials), dtype=bool), datasets_of(trials)
    for name in np.unique(datasets):
        held_out[datasets == name] = _of_one_dataset(trials[datasets == name], share, seed)
    return held_out


def _of_one_dataset(trials: Trials, share: float, seed: int) -> np.ndarray:
    """Whole subjects, drawn by the seed; if no subject can be spared, the last trials of each class."""
    subjects = np.random.default_rng(seed).permutation(natural_sorted(trials.subjects))
    wanted = min(max(1, round(share * len(subjects))), len(subjects) - 1) if share else 0
    held_out = np.zeros(len(trials), dtype=bool)
    for subject in subjects:
        candidate = held_out | (trials.subjects == subject)
        # Training must keep every class, which matters when only a few subjects have one of them.
        if wanted and len(set(trials.y[~candidate])) == len(set(trials.y)):
            held_out, wanted = candidate, wanted - 1
    return held_out if held_out.any() else last_of_each_class(trials.y, share)


def validation_masks(trials: Trials, share: float, n_folds: int, seed: int) -> list[np.ndarray]:
    """One mask per base to train: the subjects dealt round into `n_folds`, or else one draw of `share`."""
    if n_folds == 1:
        return [validation_mask(trials, share, seed)]
    subjects = np.random.default_rng(seed).permutation(natural_sorted(trials.subjects))
    if n_folds > len(subjects):
        raise EegdaError(f"training.validation_folds is {n_folds}, but the source has only {len(subjects)} subjects.")
    return [np.isin(trials.subjects, subjects[fold::n_folds]) for fold in range(n_folds)]


def last_of_each_class(y: np.ndarray, share: float) -> np.ndarray:
    held_out = np.zeros(len(y), dtype=bool)
    for label in np.unique(y):
        positions = np.flatnonzero(y == label)
        n_held = min(round(share * len(positions)), len(positions) - 1)
        held_out[positions[len(positions) - n_held :]] = True
    return held_out


def consecutive_folds(y: np.ndarray, n_folds: int) -> np.ndarray:
    """Each trial's fold. A fold takes a consecutive stretch of every class, since neighbours in time are alike."""
    folds = np.zeros(len(y), dtype=int)
    for label in np.unique(y):
        positions = np.flatnonzero(y == label)
        folds[positions] = np.arange(len(positions)) * n_folds // len(positions)
    return folds


def subject_folds(trials: Trials, n_folds: int) -> np.ndarray:
    """Each trial's fold: whole subjects, or consecutive stretches if there are too few of those."""
    subjects = natural_sorted(trials.subjects)
    if len(subjects) < n_folds:
        return consecutive_folds(trials.y, n_folds)
    fold_of = {subject: index % n_folds for index, subject in enumerate(subjects)}
    return np.array([fold_of[subject] for subject in trials.subjects])
