"""Batches for the training loop, indexed from tensors that are already on the device."""

import copy
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from eegda.deep.networks._engine import Engine
from eegda.deep.networks._stages import Tensors
from eegda.signal._domains import Aligned

_VALUES_AT_ONCE = 500_000


def chunk_size(aligned: Aligned) -> int:
    return max(1, _VALUES_AT_ONCE // (len(aligned.trials.channels) * aligned.trials.n_times))


def example_input(aligned: Aligned, device: torch.device) -> Tensor:
    return torch.from_numpy(aligned.take(slice(2))).to(device)


class Feed:
    """Each trial's `engine.prepare` output, kept as far as `budget_mb` allows and computed per batch beyond it."""

    def __init__(self, aligned: Aligned, engine: Engine, device: torch.device, budget_mb: float) -> None:
        self._aligned, self._engine, self._device = aligned, engine, device
        self._y = torch.tensor(aligned.trials.y, device=device)
        self.positions = np.arange(len(aligned))

        one = self._prepare(self.positions[:1])
        self.n_kept = min(len(aligned), int(budget_mb * 2**20) // sum(part.nbytes for part in one))
        self._kept = tuple(part.new_empty((self.n_kept, *part.shape[1:])) for part in one)
        for start in range(0, self.n_kept, chunk_size(aligned)):
            chunk = self.positions[start : min(start + chunk_size(aligned), self.n_kept)]
            for kept, part in zip(self._kept, self._prepare(chunk), strict=True):
                kept[start : start + len(chunk)] = part

    def subset(self, positions: np.ndarray) -> "Feed":
        """Some of these trials, sharing what has been prepared."""
        other = copy.copy(self)
        other.positions = self.positions[positions]
        return other

    def batch(self, positions: np.ndarray) -> tuple[Tensors, Tensor]:
        """`positions` are values of `self.positions`."""
        index = torch.from_numpy(positions).to(self._device)
        is_kept = positions < self.n_kept
        if is_kept.all():
            return tuple(kept.index_select(0, index) for kept in self._kept), self._y[index]
        parts = self._prepare(positions[~is_kept])
        if is_kept.any():
            order = torch.from_numpy(np.argsort(np.argsort(~is_kept, kind="stable"))).to(self._device)
            stored, _ = self.batch(positions[is_kept])
            parts = tuple(torch.cat(pair).index_select(0, order) for pair in zip(stored, parts, strict=True))
        return parts, self._y[index]

    def _prepare(self, positions: np.ndarray) -> Tensors:
        return self._engine.prepare(torch.from_numpy(self._aligned.take(positions)).to(self._device))


class Batches:
    """One pass over a feed. A last batch of one joins the one before, as BatchNorm cannot train on one value.

    `share` is (rank, n_processes): in data-parallel training every process draws the same batches and takes its part.
    """

    def __init__(self, feed: Feed, batch_size: int, shuffle: bool, share: tuple[int, int] = (0, 1)) -> None:
        self._feed, self._batch_size, self._shuffle, self._share = feed, batch_size, shuffle, share

    def __len__(self) -> int:
        smallest = 2 * self._share[1]
        return max(1, math.ceil((len(self._feed.positions) - smallest + 1) / self._batch_size))

    def __iter__(self) -> Iterator[Any]:
        positions, (rank, n_processes) = self._feed.positions, self._share
        if self._shuffle:
            positions = positions[torch.randperm(len(positions)).numpy()]
        for chunk in np.split(positions, self._batch_size * np.arange(1, len(self))):
            yield self._feed.batch(chunk[rank::n_processes])


class PairedBatches(Batches):
    """Each source batch with a random batch of unlabelled target trials: (source, y, target)."""

    def __init__(self, source: Feed, target: Feed, batch_size: int) -> None:
        super().__init__(source, batch_size, shuffle=True)
        self._target = target

    def __iter__(self) -> Iterator[Any]:
        positions = self._target.positions
        for x, y in super().__iter__():
            drawn = positions[torch.randperm(len(positions))[: self._batch_size].numpy()]
            yield x, y, self._target.batch(drawn)[0]
