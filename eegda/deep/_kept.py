"""Where prepared trials wait between epochs."""

import weakref

import numpy as np
import torch
from torch import Tensor

from eegda._support import spill
from eegda.deep._runtime import to_device
from eegda.deep.fast._stages import Tensors


class InMemory:
    def __init__(self, example: Tensors, n_trials: int) -> None:
        self._parts = tuple(part.new_empty((n_trials, *part.shape[1:])) for part in example)

    def write(self, start: int, parts: Tensors) -> None:
        for kept, part in zip(self._parts, parts, strict=True):
            kept[start : start + len(part)] = part

    def read(self, positions: np.ndarray) -> Tensors:
        index = to_device(positions, self._parts[0].device)
        return tuple(kept.index_select(0, index) for kept in self._parts)


class InFile:
    """A nameless temporary file. The system caches it while memory is free, and unlike a tensor can let it go."""

    def __init__(self, example: Tensors, n_trials: int) -> None:
        self._example, self._file = example, spill.temporary_file(buffering=0)
        weakref.finalize(self, self._file.close)
        self._sizes = [part[0].nbytes for part in example]
        self._starts = n_trials * np.cumsum([0, *self._sizes[:-1]], dtype=np.int64)

    def write(self, start: int, parts: Tensors) -> None:
        for part, first, size in zip(parts, self._starts, self._sizes, strict=True):
            self._file.seek(int(first) + start * size)
            if self._file.write(_bytes_of(part.contiguous()).data) != part.nbytes:
                raise OSError("The temporary folder is full.")

    def read(self, positions: np.ndarray) -> Tensors:
        parts = tuple(part.new_empty((len(positions), *part.shape[1:])) for part in self._example)
        for part, first, size in zip(parts, self._starts, self._sizes, strict=True):
            for row, offset in zip(_bytes_of(part), (first + positions * size).tolist(), strict=True):
                self._file.seek(offset)
                self._file.readinto(row.data)  # type: ignore[attr-defined]
        return parts


def _bytes_of(part: Tensor) -> np.ndarray:
    return part.view(len(part), -1).view(torch.uint8).numpy()


def suits_a_file(example: Tensors, n_trials: int) -> bool:
    return example[0].is_cpu and n_trials * sum(part[0].nbytes for part in example) > spill.MOST_BYTES_IN_MEMORY
