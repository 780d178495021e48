"""Symmetric matrices stored as their upper triangles, so that one matrix product filters every trial."""

import math
from functools import cache

import numpy as np


@cache
def _triangle(n_chans: int) -> tuple[np.ndarray, np.ndarray]:
    rows, columns = np.triu_indices(n_chans)
    return rows, columns


def pack(matrices: np.ndarray) -> np.ndarray:
    """(..., c, c) to (..., c(c+1)/2)."""
    rows, columns = _triangle(matrices.shape[-1])
    return np.ascontiguousarray(matrices[..., rows, columns])


def unpack(packed: np.ndarray) -> np.ndarray:
    n_chans = math.isqrt(2 * packed.shape[-1])
    rows, columns = _triangle(n_chans)
    matrices = np.empty((*packed.shape[:-1], n_chans, n_chans))
    matrices[..., rows, columns] = matrices[..., columns, rows] = packed
    return matrices


def filtered_power(packed: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """wᵀCw for each covariance (n, packed) and filter (k, c), shape (n, k)."""
    rows, columns = _triangle(filters.shape[1])
    return np.asarray(packed @ (filters[:, rows] * filters[:, columns] * np.where(rows == columns, 1, 2)).T)


def unit_trace_vectors(packed: np.ndarray) -> np.ndarray:
    """Trace-normalised covariances as vectors whose Euclidean distance is the Frobenius distance."""
    rows, columns = _triangle(math.isqrt(2 * packed.shape[-1]))
    traces = np.maximum(packed[:, rows == columns].sum(1, keepdims=True), np.finfo(float).tiny)
    return np.asarray(packed / traces * np.where(rows == columns, 1, math.sqrt(2)))
