"""Transfer component analysis."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eigh
from sklearn.base import BaseEstimator, TransformerMixin

from eegda.classical._checks import feature_rows
from eegda.errors import EegdaError


def _unit_rows(rows: np.ndarray) -> np.ndarray:
    return np.asarray(rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-12))


def _kernel(a: np.ndarray, b: np.ndarray, gamma: float | None) -> np.ndarray:
    """The RBF kernel of unit-length rows or, with no `gamma`, the linear one."""
    return np.asarray(a @ b.T if gamma is None else np.exp(-2 * gamma * (1 - a @ b.T)))


def project(features: np.ndarray, anchors: np.ndarray, components: np.ndarray, gamma: float | None) -> np.ndarray:
    return _unit_rows(_kernel(_unit_rows(features), anchors, gamma) @ components)


class TCA(TransformerMixin, BaseEstimator):
    """Transfer component analysis: the leading solutions of KHK a = ν(KLK + I)a, on unit-length features.

    K is the kernel, L = eeᵀ/‖eeᵀ‖ with e = (1/n_source; -1/n_target), and H centres. `transform` projects any trial as
    k(x, X_fit)W and scales it to unit length, which for new trials is TCA-W. Fitting is cubic in the number of trials.

    Parameters
    ----------
    n_components : int
        The number of features that it gives.
    gamma : float or None
        Of the RBF kernel. None gives the linear kernel.
    """

    def __init__(self, n_components: int = 4, gamma: float | None = 1.0) -> None:
        self.n_components = n_components
        self.gamma = gamma

    def fit(self, X: ArrayLike, y: object = None, *, is_target: ArrayLike) -> Self:
        """Learn the projection from the trials of both domains.

        Parameters
        ----------
        X : array_like of shape (n_trials, n_features)
            Features.
        y : None
            Not used.
        is_target : array_like of shape (n_trials,)
            Whether each trial is the target's.
        """
        self.anchors_, in_target = _unit_rows(feature_rows(X)), np.asarray(is_target, dtype=bool)
        if in_target.shape != (len(self.anchors_),) or in_target.all() or not in_target.any():
            raise EegdaError("TCA needs is_target for each trial, and trials of both the source and the target.")
        kernel, n = _kernel(self.anchors_, self.anchors_, self.gamma), len(in_target)
        e = np.where(in_target, -1 / in_target.sum(), 1 / (~in_target).sum())
        gap, centred = kernel @ e / np.linalg.norm(e), kernel - kernel.mean(0)
        leading = max(0, n - self.n_components), n - 1
        vectors = eigh(centred.T @ centred, np.outer(gap, gap) + np.eye(n), subset_by_index=leading)[1]
        self.components_ = _unit_rows(vectors.T[::-1]).T
        return self

    def transform(self, X: ArrayLike) -> np.ndarray:
        """The projections, of shape (n_trials, n_components).

        Parameters
        ----------
        X : array_like of shape (n_trials, n_features)
            Features.
        """
        return project(feature_rows(X), self.anchors_, self.components_, self.gamma)
