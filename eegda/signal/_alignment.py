"""Whitening each domain by its own mean covariance."""

from collections.abc import Callable
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, field_validator

from eegda._support.checks import Settings, check_choice
from eegda.errors import EegdaError
from eegda.signal._covariance import second_moments, signal_subspace
from eegda.signal._riemannian import karcher_mean

Mean = Callable[[np.ndarray], np.ndarray]


def euclidean_mean(covariances: np.ndarray) -> np.ndarray:
    return np.asarray(covariances.mean(axis=0))


def riemannian_mean(covariances: np.ndarray) -> np.ndarray:
    """The affine-invariant mean, taken inside the subspace that holds signal."""
    values, vectors = signal_subspace(euclidean_mean(covariances))
    if not len(values):
        return euclidean_mean(covariances)
    to_white, from_white = vectors / np.sqrt(values), vectors * np.sqrt(values)
    white = to_white.T @ covariances @ to_white
    # A trial can still be singular (fewer samples than channels, a dropout), which would drag the mean to zero.
    white[np.linalg.eigvalsh(white)[:, 0] < 1e-8] += 0.01 * np.eye(len(values))
    return np.asarray(from_white @ karcher_mean(white) @ from_white.T)


MEANS: dict[str, Mean] = {"euclidean": euclidean_mean, "riemannian": riemannian_mean}


def whitener(reference: np.ndarray, shrinkage: float = 0.0) -> np.ndarray:
    """((1 - s) R + s tr(R)/c I)^(-1/2), with the directions that hold no signal projected out."""
    values, vectors = signal_subspace(reference)
    if not len(values):
        raise EegdaError("The trials are all zero, so they cannot be aligned. Check the recording.")
    values = (1 - shrinkage) * values + shrinkage * np.trace(reference) / len(reference)
    return np.asarray((vectors / np.sqrt(values)) @ vectors.T)


class AlignmentConfig(Settings):
    """How each domain is whitened by its own mean covariance."""

    kind: str = "none"
    """The mean of the covariances: `euclidean` or `riemannian`. With `none`, the trials are only scaled."""
    shrinkage: float = Field(default=0.0, ge=0, le=1)
    """How far the mean is pulled towards a multiple of the identity."""
    per: Literal["session", "run"] = "session"
    """What is aligned by itself. A session stays whole if one of its runs has under 10 trials or lacks a class."""

    @field_validator("kind", mode="before")
    @classmethod
    def _known_kind(cls, kind: object) -> str:
        return check_choice("alignment.kind", "none" if kind is None else kind, ["none", *MEANS])


class Aligner:
    """Aligns one domain: X ← R^(-1/2) X, where R is the mean of X Xᵀ / n_times over the domain's trials.

    It is a scikit-learn transformer, and uses no labels.

    Parameters
    ----------
    mean : "euclidean", "riemannian" or callable
        Euclidean alignment (EA), Riemannian alignment (PS), or a function from covariances of shape
        (n_trials, n_chans, n_chans) to one matrix.
    shrinkage : float
        From 0 to 1. It pulls R towards a multiple of the identity.

    Attributes
    ----------
    reference_, whitener_ : ndarray of shape (n_chans, n_chans)
        R, and R^(-1/2).
    """

    def __init__(self, mean: str | Mean = "euclidean", shrinkage: float = 0.0) -> None:
        self.mean = mean
        self.shrinkage = shrinkage

    def __sklearn_tags__(self) -> Any:
        # Inheriting from BaseEstimator would import scikit-learn in every command.
        from sklearn.utils import InputTags, Tags, TargetTags, TransformerTags

        inputs = InputTags(two_d_array=False, three_d_array=True)
        return Tags(None, TargetTags(required=False), transformer_tags=TransformerTags(), input_tags=inputs)

    def __repr__(self) -> str:
        return f"Aligner(mean={self.mean!r}, shrinkage={self.shrinkage!r})"

    def get_params(self, deep: bool = True) -> dict[str, object]:
        """The parameters by name."""
        return {"mean": self.mean, "shrinkage": self.shrinkage}

    def set_params(self, **params: object) -> Self:
        """Set parameters by name."""
        for name, value in params.items():
            setattr(self, check_choice("The parameter", name, self.get_params()), value)
        return self

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Learn `reference_` and `whitener_`.

        Parameters
        ----------
        X : array_like of shape (n_trials, n_chans, n_times)
            One domain's trials.
        y : None
            Not used.
        """
        mean = self.mean if callable(self.mean) else MEANS[check_choice("mean", self.mean, MEANS)]
        shrinkage = AlignmentConfig.parse({"shrinkage": self.shrinkage}).shrinkage
        self.reference_ = mean(second_moments(_checked(X)))
        self.whitener_ = whitener(self.reference_, shrinkage)
        return self

    def transform(self, X: ArrayLike) -> np.ndarray:
        """The trials, multiplied by `whitener_`.

        Parameters
        ----------
        X : array_like of shape (n_trials, n_chans, n_times)
            One domain's trials.
        """
        if not hasattr(self, "whitener_"):
            raise EegdaError("This Aligner is not fitted. Call fit first.")
        trials = _checked(X)
        if trials.shape[1] != len(self.whitener_):
            raise EegdaError(f"The Aligner was fitted on {len(self.whitener_)} channels; got {trials.shape[1]}.")
        return np.asarray(self.whitener_ @ trials, dtype=np.result_type(trials, np.float32))

    def fit_transform(self, X: ArrayLike, y: object = None) -> np.ndarray:
        """Fit on the trials, and return them aligned.

        Parameters
        ----------
        X : array_like of shape (n_trials, n_chans, n_times)
            One domain's trials.
        y : None
            Not used.
        """
        return self.fit(X).transform(X)


def _checked(X: ArrayLike) -> np.ndarray:
    trials = np.asarray(X)
    if trials.ndim != 3 or 0 in trials.shape:
        raise EegdaError(f"X must have the shape (trials, channels, times); got {trials.shape}.")
    if not np.isfinite(trials).all():
        raise EegdaError("X has NaN or infinite samples. Repair or drop those trials.")
    return trials
