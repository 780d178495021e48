"""A target's scores. scikit-learn's functions agree, but would take longer than a classical method's whole fit."""

import numpy as np

from eegda._support.numbers import confusion_counts

SCORES = ("accuracy", "balanced_accuracy", "kappa", "auc")


def scores(y: np.ndarray, probabilities: np.ndarray) -> list[float]:
    """In the order of SCORES. NaN where the test set leaves one undefined. AUC is the mean of one-versus-rest."""
    counts = confusion_counts(y, probabilities.argmax(1), probabilities.shape[1])
    per_class, accuracy = counts.sum(1), np.trace(counts) / len(y)
    present = np.flatnonzero(per_class)
    by_chance = per_class @ counts.sum(0) / len(y) ** 2
    return [
        float(accuracy),
        float(np.mean(counts.diagonal()[present] / per_class[present])),
        float((accuracy - by_chance) / (1 - by_chance)) if by_chance < 1 else np.nan,
        float(np.mean([_auc(probabilities[:, label], y == label) for label in present]))
        if len(present) > 1
        else np.nan,
    ]


def _auc(score: np.ndarray, is_positive: np.ndarray) -> float:
    negatives, positives = np.sort(score[~is_positive]), score[is_positive]
    below = np.searchsorted(negatives, positives, "left") + np.searchsorted(negatives, positives, "right")
    return float(below.mean() / 2 / len(negatives))
