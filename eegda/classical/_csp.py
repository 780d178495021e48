"""Common spatial patterns, computed from covariances."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin

from eegda.classical._checks import two_classes
from eegda.classical._packed import filtered_power, pack
from eegda.errors import EegdaError
from eegda.signal import signal_subspace


def shrunk(covariances: np.ndarray, shrinkage: float) -> np.ndarray:
    """(1 - γ) C + γ tr(C)/c I."""
    n_chans = covariances.shape[-1]
    scale = np.trace(covariances, axis1=-2, axis2=-1)[..., None, None] / n_chans
    return np.asarray((1 - shrinkage) * covariances + shrinkage * scale * np.eye(n_chans))


def csp_filters(class_covariances: np.ndarray, n_filters: int, shrinkage: float = 0.0) -> np.ndarray:
    """Unit-length filters (k, c) from both ends of C₀w = λ(C₀ + C₁)w. k is capped at the data's rank."""
    _, basis = signal_subspace(class_covariances.sum(0))
    if basis.shape[1] < 2:
        raise EegdaError(f"CSP needs at least 2 independent channels; the data has {basis.shape[1]}.")
    first, second = shrunk(class_covariances, shrinkage)
    # The basis holds eigenvectors of the sum with or without shrinkage, so scaling it whitens.
    to_white = basis / np.sqrt((basis * ((first + second) @ basis)).sum(0))
    vectors = to_white @ np.linalg.eigh(to_white.T @ first @ to_white)[1]
    ascending = np.arange(basis.shape[1])
    from_both_ends = np.column_stack([ascending[::-1], ascending]).ravel()[: min(n_filters, len(ascending))]
    filters = vectors[:, from_both_ends].T
    return np.asarray(filters / np.linalg.norm(filters, axis=1, keepdims=True))


def log_power(packed: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """log₁₀ of each filter's share of a trial's filtered power, shape (n, k)."""
    power = np.maximum(filtered_power(packed, filters), np.finfo(float).tiny)
    return np.asarray(np.log10(np.maximum(power / power.sum(1, keepdims=True), 1e-12)))


def spatial_patterns(filters: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """How each filter's source projects onto the channels, shape (k, c)."""
    return np.asarray(np.linalg.pinv(filters @ covariance @ filters.T) @ filters @ covariance)


class CSP(TransformerMixin, BaseEstimator):
    """Two-class CSP on covariances of shape (n_trials, n_chans, n_chans), giving log₁₀ relative power.

    Each class's covariance is the `sample_weight`ed mean of its trials', shrunk by `shrinkage`. Weights of β on source
    trials and 1 - β on target trials give RCSP.

    Parameters
    ----------
    n_filters : int
        Taken in turn from both ends of the spectrum, and capped at the data's rank.
    shrinkage : float
        From 0 to 1, towards a multiple of the identity.

    Attributes
    ----------
    filters_, patterns_ : ndarray of shape (n_filters, n_chans)
        The spatial filters, and how each one's source projects onto the channels.
    """

    def __init__(self, n_filters: int = 6, shrinkage: float = 0.0) -> None:
        self.n_filters = n_filters
        self.shrinkage = shrinkage

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Learn the filters.

        Parameters
        ----------
        X : array_like of shape (n_trials, n_chans, n_chans)
            Covariances.
        y : array_like of shape (n_trials,)
            Labels of two classes.
        sample_weight : array_like of shape (n_trials,), optional
            Each trial's weight.
        """
        covariances = _checked(X)
        _, index, weights = two_classes(y, sample_weight, len(covariances))
        means = np.stack([np.average(covariances, axis=0, weights=weights * (index == k)) for k in (0, 1)])
        self.filters_ = csp_filters(means, self.n_filters, self.shrinkage)
        self.patterns_ = spatial_patterns(self.filters_, means.mean(0))
        return self

    def transform(self, X: ArrayLike) -> np.ndarray:
        """Each filter's log₁₀ share of the power, of shape (n_trials, n_filters).

        Parameters
        ----------
        X : array_like of shape (n_trials, n_chans, n_chans)
            Covariances.
        """
        return log_power(pack(_checked(X)), self.filters_)


def _checked(X: ArrayLike) -> np.ndarray:
    covariances = np.asarray(X, dtype=float)
    if covariances.ndim != 3 or covariances.shape[1] != covariances.shape[2] or not np.isfinite(covariances).all():
        raise EegdaError(
            f"X must be finite covariances of shape (trials, channels, channels); got {covariances.shape}."
        )
    return covariances
