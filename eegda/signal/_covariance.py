"""Spatial covariances, and matrix functions that stay sane when they are singular."""

import numpy as np


def second_moments(trials: np.ndarray) -> np.ndarray:
    """X Xᵀ / n_times of each trial in float64: (n_trials, n_chans, n_times) to (n_trials, n_chans, n_chans)."""
    moments = np.empty((len(trials), trials.shape[1], trials.shape[1]))
    for moment, trial in zip(moments, trials, strict=True):
        precise = trial.astype(np.float64)
        np.matmul(precise, precise.T, out=moment)
    moments /= trials.shape[2]
    return moments


def signal_subspace(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues (rank,) and eigenvectors (n_chans, rank) of the directions that hold signal.

    An average reference, ICA cleaning, or a flat or bridged channel leaves directions that hold only rounding
    noise. The bound on the median catches a file's quantisation noise, and one huge channel does not move it.
    """
    values, vectors = np.linalg.eigh(covariance)
    has_signal = values > max(1e-12 * values[-1], 1e-5 * float(np.median(values)), 0.0)
    return values[has_signal], vectors[:, has_signal]
