"""Input checks that the estimators share."""

import numpy as np
from numpy.typing import ArrayLike

from eegda._support.checks import listing
from eegda.errors import EegdaError


def feature_rows(X: ArrayLike) -> np.ndarray:
    rows = np.asarray(X, dtype=float)
    if rows.ndim != 2 or not np.isfinite(rows).all():
        raise EegdaError(f"X must be finite features of shape (trials, features); got {rows.shape}.")
    return rows


def two_classes(y: ArrayLike, sample_weight: ArrayLike | None, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The two classes, each trial's index into them, and its weight."""
    labels = np.asarray(y)
    weights = np.ones(n) if sample_weight is None else np.asarray(sample_weight, dtype=float)
    if labels.shape != (n,) or weights.shape != (n,):
        raise EegdaError(
            f"There are {n} trials, but labels of shape {labels.shape} and weights of shape {weights.shape}."
        )
    classes, index = np.unique(labels, return_inverse=True)
    if len(classes) != 2 or not np.bincount(index, weights).all():
        raise EegdaError(
            f"This stage needs trials of exactly two classes; got {listing(np.unique(labels[weights > 0]))}."
        )
    return classes, index, weights
