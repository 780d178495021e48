"""Positive definite matrices under the affine-invariant metric.

Tests hold these functions to pyRiemann's. That library imports PyTorch wherever it is installed, which takes seconds.
"""

from collections.abc import Callable

import numpy as np

_TOLERANCE, _MOST_STEPS = 1e-6, 50


def karcher_mean(matrices: np.ndarray) -> np.ndarray:
    """Of shape (n, c, c), by gradient descent from the arithmetic mean."""
    mean, step, shortest_move = matrices.mean(0), 1.0, np.inf
    for _ in range(_MOST_STEPS):
        root, inverse_root = _roots(mean)
        gradient = _apply(np.log, inverse_root @ matrices @ inverse_root).mean(0)
        mean = root @ _apply(np.exp, step * gradient) @ root
        norm = float(np.linalg.norm(gradient))
        if step * norm < shortest_move:
            shortest_move = step * norm
            step *= 0.95
        else:  # It has overshot.
            step /= 2
        if min(norm, step) <= _TOLERANCE:
            break
    return np.asarray(mean)


def geodesic(start: np.ndarray, end: np.ndarray, share: float) -> np.ndarray:
    """The matrix that is `share` of the way from `start` to `end`."""
    root, inverse_root = _roots(start)
    return np.asarray(root @ _apply(lambda values: values**share, inverse_root @ end @ inverse_root) @ root)


def tangent_vectors(matrices: np.ndarray) -> np.ndarray:
    """At the identity: each logarithm's upper triangle, weighted so that the vector has the matrix's norm."""
    rows, columns = np.triu_indices(matrices.shape[-1])
    return np.asarray(_apply(np.log, matrices)[..., rows, columns] * np.where(rows == columns, 1, np.sqrt(2)))


def _roots(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(values)) @ vectors.T, (vectors / np.sqrt(values)) @ vectors.T


def _apply(function: Callable[[np.ndarray], np.ndarray], matrices: np.ndarray) -> np.ndarray:
    """A function of symmetric matrices, through their eigenvalues."""
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray((vectors * function(values)[..., None, :]) @ vectors.mT)
