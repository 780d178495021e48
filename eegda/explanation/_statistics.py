"""Small tests over trials, which are the first axis."""

import numpy as np

_TINY = 1e-20  # A constant has no spread, and shows nothing.


def standard_error(values: np.ndarray) -> np.ndarray:
    return np.asarray(values.std(0) / np.sqrt(max(len(values) - 1, 1)))


def t_statistic(values: np.ndarray) -> np.ndarray:
    """Of the mean against zero."""
    if len(values) < 2:
        return np.zeros(values.shape[1:])
    return np.asarray(values.mean(0) / np.maximum(standard_error(values), _TINY))


def p_of_mean(values: np.ndarray) -> np.ndarray:
    """The two-sided t test of the mean against zero."""
    from scipy.special import stdtr

    return np.asarray(2 * stdtr(max(len(values) - 1, 1), -np.abs(t_statistic(values))))


def p_of_classes(values: np.ndarray, y: np.ndarray) -> np.ndarray:
    """One-way analysis of variance between the classes of the labelled trials."""
    from scipy.special import fdtrc

    groups = [values[y == label] for label in np.unique(y[y >= 0])]
    n_between, n_within = len(groups) - 1, int((y >= 0).sum()) - len(groups)
    if min(n_between, n_within) < 1:
        return np.ones(values.shape[1:])
    between = sum(len(group) * (group.mean(0) - values[y >= 0].mean(0)) ** 2 for group in groups) / n_between
    within = sum(len(group) * group.var(0) for group in groups) / n_within
    return np.asarray(fdtrc(n_between, n_within, between / np.maximum(within, _TINY)))


def discoveries(p_values: np.ndarray, rate: float = 0.05) -> np.ndarray:
    """Which tests pass at this false discovery rate (Benjamini and Hochberg)."""
    from mne.stats import fdr_correction

    return np.asarray(fdr_correction(p_values, rate)[0])
