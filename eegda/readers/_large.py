"""Arrays that may be too large for memory. Those lie in a temporary file, and are worked through in pieces."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from eegda._support.spill import empty_on_disk, let_go

MOST_BYTES_IN_MEMORY = 256 * 2**20
VALUES_AT_ONCE = 4_000_000  # 32 MB as float64, of which filtering makes a few copies


def new_samples(shape: tuple[int, ...], dtype: type = np.float64) -> np.ndarray:
    """An array to fill. One that is too large for memory is float32, which still holds 24-bit samples."""
    if math.prod(shape) * np.dtype(dtype).itemsize <= MOST_BYTES_IN_MEMORY:
        return np.empty(shape, dtype)
    return empty_on_disk(shape)


def pieces(n_items: int, values_each: int, *arrays: np.ndarray) -> Iterator[slice]:
    """Slices of a few channels, trials or samples. After each, the `arrays` give back the memory that it took."""
    step = max(1, VALUES_AT_ONCE // max(1, values_each))
    for start in range(0, n_items, step):
        yield slice(start, min(start + step, n_items))
        for array in arrays:
            let_go(array, 8 * step * values_each)


def channel_groups(samples: np.ndarray) -> Iterator[np.ndarray]:
    """The rows of (n_chans, n_samples), a few at a time."""
    return (samples[rows] for rows in pieces(len(samples), samples.shape[1], samples))


def take_rows(samples: np.ndarray, rows: Sequence[int]) -> np.ndarray:
    taken = new_samples((len(rows), samples.shape[1]))
    for group in pieces(len(rows), samples.shape[1], samples, taken):
        taken[group] = samples[list(rows[group])]
    return taken
