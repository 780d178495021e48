"""Holding a large array in a temporary file, so that the system may use its memory for something else."""

import mmap
import tempfile

import numpy as np

MOST_BYTES_IN_MEMORY = 128 * 2**20


def spilled(array: np.ndarray) -> np.ndarray:
    """A read-only mapping of the same values; the array itself if it is small or the file cannot be written."""
    if array.nbytes <= MOST_BYTES_IN_MEMORY:
        return array
    try:
        with tempfile.TemporaryFile(prefix="eegda-") as file:
            file.write(np.ascontiguousarray(array).data)
            file.flush()
            return np.ndarray(array.shape, array.dtype, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
    except OSError:
        return array


def let_go(array: np.ndarray) -> None:
    """Give back the pages that reading a spilled array has mapped."""
    if isinstance(array.base, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        array.base.madvise(mmap.MADV_DONTNEED)
