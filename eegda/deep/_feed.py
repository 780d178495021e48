"""Batches for the training loop, indexed from tensors that are already on the device."""

import copy
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np
import torch
from torch import Tensor

from eegda.deep._kept import InFile, InMemory, suits_a_file
from eegda.deep._runtime import to_device
from eegda.deep.fast._engine import Engine
from eegda.deep.fast._stages import Tensors
from eegda.signal import Aligned
from eegda.trials import datasets_of, trial_weights

Transform = Callable[[Tensor, Tensor], Tensor]  # from trials and their labels to other trials of the same labels

_VALUES_AT_ONCE = 500_000
_BATCHES_READ_AHEAD = 2


def chunk_size(aligned: Aligned) -> int:
    return max(1, _VALUES_AT_ONCE // (len(aligned.trials.channels) * aligned.trials.n_times))


def example_input(aligned: Aligned, device: torch.device) -> Tensor:
    return torch.from_numpy(aligned.take(slice(2))).to(device)


def chunks_of(aligned: Aligned, device: torch.device, size: int) -> Iterator[Tensor]:
    for start in range(0, len(aligned), size):
        yield torch.from_numpy(aligned.take(slice(start, start + size))).to(device)


class Prepared:
    """Trials after `engine.prepare`. Lightning passes this on untouched, which is right: it is on the device."""

    def __init__(self, engine: Engine, tensors: Tensors, is_one_domain: bool = False) -> None:
        self.engine, self.tensors, self.is_one_domain = engine, tensors, is_one_domain


class BatchFeed:
    """Each trial's `engine.prepare` output, kept as far as `budget_mb` allows and computed per batch beyond it.

    With no engine it gives plain tensors. With `domains`, a number per trial, no batch mixes two of them.
    """

    def __init__(
        self,
        aligned: Aligned,
        engine: Engine | None,
        device: torch.device,
        budget_mb: float = 0,
        domains: np.ndarray | None = None,
    ) -> None:
        self.aligned, self.engine, self._device, self.domains = aligned, engine, device, domains
        self._y = torch.tensor(aligned.trials.y, device=device)
        self.positions = np.arange(len(aligned))

        one = self._prepare(to_device(aligned.take(self.positions[:1]), device))
        self.n_kept = min(len(aligned), int(budget_mb * 2**20) // sum(part.nbytes for part in one))
        try:
            self._kept = self._filled((InFile if suits_a_file(one, self.n_kept) else InMemory)(one, self.n_kept))
        except OSError:
            self._kept = self._filled(InMemory(one, self.n_kept))

    def subset(self, positions: np.ndarray) -> "BatchFeed":
        """Some of these trials, sharing what has been prepared."""
        other = copy.copy(self)
        other.positions = self.positions[positions]
        return other

    def split(self, is_validation: np.ndarray) -> tuple["BatchFeed", "BatchFeed | None"]:
        held_out = np.flatnonzero(is_validation)
        return self.subset(np.flatnonzero(~is_validation)), self.subset(held_out) if len(held_out) else None

    def batch(
        self, positions: np.ndarray, transform: Transform | None = None, samples: np.ndarray | None = None
    ) -> tuple[Any, Tensor]:
        """`positions` are values of `self.positions`. `samples` are those that `_unkept_samples` has read ahead."""
        y = self._y[to_device(positions, self._device)]
        samples = self._unkept_samples(positions, transform) if samples is None else samples
        if transform:
            parts = self._prepare(transform(to_device(samples, self._device), y))
        else:
            parts = self._read(positions, samples)
        x = Prepared(self.engine, parts, self.domains is not None) if self.engine else parts[0]
        return x, y

    def batches(self, draws: Iterable[np.ndarray], transform: Transform | None = None) -> Iterator[tuple[Any, Tensor]]:
        """While a GPU works, a thread reads and aligns the next batches. On the CPU it would only take a core away."""
        if self._device.type != "cuda" or (self.n_kept == len(self.aligned) and not transform):
            yield from (self.batch(positions, transform) for positions in draws)
            return
        with ThreadPoolExecutor(1, "eegda-prefetch") as reader:
            waiting: deque[tuple[np.ndarray, Future[np.ndarray]]] = deque()
            for positions in draws:
                waiting.append((positions, reader.submit(self._unkept_samples, positions, transform)))
                if len(waiting) > _BATCHES_READ_AHEAD:
                    due, samples = waiting.popleft()
                    yield self.batch(due, transform, samples.result())
            for due, samples in waiting:
                yield self.batch(due, transform, samples.result())

    def _unkept_samples(self, positions: np.ndarray, transform: Transform | None) -> np.ndarray:
        """What is kept does not hold for transformed samples."""
        unkept = positions if transform else positions[positions >= self.n_kept]
        return self.aligned.take(unkept) if len(unkept) else np.empty(0)

    def _read(self, positions: np.ndarray, unkept_samples: np.ndarray) -> Tensors:
        if not len(unkept_samples):
            return self._kept.read(positions)
        parts, is_kept = self._prepare(to_device(unkept_samples, self._device)), positions < self.n_kept
        if not is_kept.any():
            return parts
        order = to_device(np.argsort(np.argsort(~is_kept, kind="stable")), self._device)
        pairs = zip(self._kept.read(positions[is_kept]), parts, strict=True)
        return tuple(torch.cat(pair).index_select(0, order) for pair in pairs)

    def sampling_weights(self) -> np.ndarray | None:
        """How often to draw each position, if these trials are of several data sets."""
        if len(set(datasets_of(self.aligned.trials)[self.positions].tolist())) < 2:
            return None
        weights = np.zeros(len(self.aligned))
        weights[self.positions] = trial_weights(self.aligned.trials[self.positions])
        return weights

    def groups(self, smallest: int) -> list[np.ndarray]:
        """The positions that may share a batch. A domain with too few trials joins its neighbour."""
        if self.domains is None:
            return [self.positions]
        own, groups = self.domains[self.positions], list[np.ndarray]()
        for positions in (self.positions[own == domain] for domain in np.unique(own)):
            if groups and min(len(groups[-1]), len(positions)) < smallest:
                positions = np.concatenate([groups.pop(), positions])
            groups.append(positions)
        return groups

    def _filled(self, kept: InFile | InMemory) -> InFile | InMemory:
        step = chunk_size(self.aligned)
        for start in range(0, self.n_kept, step):
            samples = self.aligned.take(self.positions[start : min(start + step, self.n_kept)])
            kept.write(start, self._prepare(to_device(samples, self._device)))
        return kept

    def _prepare(self, samples: Tensor) -> Tensors:
        return self.engine.prepare(samples) if self.engine else (samples,)


class Batches:
    """One pass over a feed. A last batch of one joins the one before, as BatchNorm cannot train on one value.

    `share` is (rank, n_processes): in data-parallel training every process draws the same batches and takes its part.
    """

    def __init__(self, feed: BatchFeed, batch_size: int, shuffle: bool, share: tuple[int, int] = (0, 1)) -> None:
        self.feed, self._batch_size, self._shuffle, self._share = feed, batch_size, shuffle, share
        self._smallest = 2 * share[1]
        self._groups = feed.groups(self._smallest)
        self._weights = feed.sampling_weights() if shuffle else None

    def __len__(self) -> int:
        return sum(map(self._n_batches, self._groups))

    def __iter__(self) -> Iterator[Any]:
        return self.feed.batches(self._draws())

    def _draws(self) -> Iterator[np.ndarray]:
        rank, n_processes = self._share
        groups, weights = self._groups, self._weights
        if weights is not None and len(groups) == 1:
            groups = [groups[0][_drawn_by_weight(weights[groups[0]])]]
        chunks = [chunk for group in groups for chunk in self._split(self._permuted(group))]
        order = np.arange(len(chunks))
        if len(groups) > 1:  # A batch holds one domain, so whole batches are drawn.
            if weights is not None:
                order = _drawn_by_weight(np.array([weights[chunk].sum() for chunk in chunks]))
            order = self._permuted(order)
        for index in order:
            yield chunks[index][rank::n_processes]

    def _n_batches(self, group: np.ndarray) -> int:
        return max(
            1, min(math.ceil((len(group) - self._smallest + 1) / self._batch_size), len(group) // self._smallest)
        )

    def _split(self, group: np.ndarray) -> list[np.ndarray]:
        if self.feed.domains is not None:  # A small remainder in every domain would give poor batch statistics.
            return np.array_split(group, self._n_batches(group))
        return np.split(group, self._batch_size * np.arange(1, self._n_batches(group)))

    def _permuted(self, values: np.ndarray) -> np.ndarray:
        return values[torch.randperm(len(values)).numpy()] if self._shuffle else values


def _drawn_by_weight(weights: np.ndarray) -> np.ndarray:
    """As many indices as there are weights. Each comes as often as its weight says, to within one."""
    order = torch.randperm(len(weights)).numpy()
    edges = np.cumsum(weights[order]) * len(weights) / weights.sum()
    marks = np.arange(len(weights)) + float(torch.rand(()))
    return order[np.minimum(np.searchsorted(edges, marks, side="right"), len(weights) - 1)]
