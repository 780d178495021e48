"""Activation patterns (Haufe et al. 2014), which show what a decoder responds to. Its weights do not."""

import numpy as np

_LEAST_PROBABILITY = 1e-12
_LEAST_VARIANCE = 1e-12  # Scores that never vary go with nothing.


def log_odds(probabilities: np.ndarray) -> np.ndarray:
    """Each class's log probability less the mean over the classes, of the shape (n_trials, n_classes)."""
    logarithms = np.log(np.maximum(probabilities, _LEAST_PROBABILITY))
    return np.asarray(logarithms - logarithms.mean(1, keepdims=True))


def activation_pattern(features: np.ndarray, scores: np.ndarray, groups: np.ndarray | None = None) -> np.ndarray:
    """How each feature changes with each score: cov(feature, score) / sd(score).

    For the scores s = w'x of a linear decoder, this is proportional to Haufe's pattern cov(x) w. It takes no labels.

    Parameters
    ----------
    features : ndarray of shape (n_trials, ...)
    scores : ndarray of shape (n_trials, n_classes)
    groups : ndarray of shape (n_trials,), optional
        Each trial's run. The covariance is then taken within runs, so that drift between them does not count.

    Returns
    -------
    ndarray of shape (n_classes, ...)
        In the features' unit, per standard deviation of the score.
    """
    groups = np.zeros(len(scores)) if groups is None else groups
    rows, centred = features.reshape(len(features), -1), np.array(scores, dtype=float)
    for group in np.unique(groups):
        centred[groups == group] -= centred[groups == group].mean(0)
    standardised = centred / np.sqrt(np.maximum(centred.var(0), _LEAST_VARIANCE))
    # The scores sum to zero in each group, so the features' means drop out.
    pattern = standardised.T.astype(rows.dtype) @ rows / len(rows)
    return np.asarray(pattern.reshape(scores.shape[1], *features.shape[1:]))
