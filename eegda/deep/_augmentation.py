"""Training batches that differ from epoch to epoch: reflected, shifted, recombined or transformed by braindecode."""

import inspect
import itertools
from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from eegda._support.checks import check_choice
from eegda._support.console import quiet
from eegda.config import AugmentationConfig, TrainingConfig
from eegda.deep._feed import Batches, BatchFeed, Transform
from eegda.errors import EegdaError

_N_SEGMENTS, _RECOMBINED_SHARE, _SHIFT_SECONDS = 8, 0.5, 0.1


class AugmentedBatches(Batches):
    """Shuffled batches. If `to_mirror` is not 0, the feed holds each trial's mirror image that many places later."""

    def __init__(
        self, feed: BatchFeed, batch_size: int, share: tuple[int, int], to_mirror: int, transform: Transform | None
    ) -> None:
        super().__init__(feed, batch_size, True, share)
        self._to_mirror, self._transform = to_mirror, transform

    def __iter__(self) -> Iterator[Any]:
        draws = map(self._some_mirrored, self._draws()) if self._to_mirror else self._draws()
        return self.feed.batches(draws, self._transform)

    def _some_mirrored(self, positions: np.ndarray) -> np.ndarray:
        # A domain's mirror image is another domain, so its batch turns over as a whole.
        n_coins = len(positions) if self.feed.domains is None else 1
        return np.asarray(positions + self._to_mirror * torch.randint(2, (n_coins,)).numpy())


class PairedBatches(AugmentedBatches):
    """Each source batch with a random batch of unlabelled target trials: (source, y, target)."""

    def __init__(self, target: BatchFeed, *source: Any) -> None:
        super().__init__(*source)
        self._target = target

    def __iter__(self) -> Iterator[Any]:
        for (x, y), group in zip(super().__iter__(), itertools.cycle(self._target.groups(self._smallest))):
            yield x, y, self._target.batch(self._permuted(group)[: self._batch_size])[0]


def sample_transform(config: TrainingConfig, sfreq: float, example: Tensor, n_trials: int) -> Transform | None:
    steps = [_braindecode_transform(augmentation, sfreq, example) for augmentation in config.augmentations]
    if margin := round(config.crop_seconds * sfreq):
        if margin >= example.shape[-1]:
            raise EegdaError(f"training.crop_seconds must be shorter than the window; got {config.crop_seconds:g}.")
        steps.insert(0, partial(random_crop, margin=margin))
    recombines = config.recombines(n_trials)
    if recombines and not margin:
        steps.insert(
            0, partial(random_crop, margin=min(round(_SHIFT_SECONDS * sfreq), example.shape[-1] // _N_SEGMENTS))
        )

    def transform(x: Tensor, y: Tensor) -> Tensor:
        x = reduce(lambda changed, step: step(changed), steps, x)
        return recombine(x, y) if recombines else x

    return transform if steps else None


def recombine(x: Tensor, y: Tensor) -> Tensor:
    """Segment recombination (Lotte 2015): half of the trials take each segment from a random trial of their class.

    braindecode's version reorders the labels, and zeroes the samples that do not fill a segment.
    """
    donors = torch.multinomial((y[:, None] == y).float().cpu(), _N_SEGMENTS, replacement=True)
    donors = torch.where(torch.rand(len(y), 1) < _RECOMBINED_SHARE, donors, torch.arange(len(y))[:, None])
    return torch.cat([part[own] for part, own in zip(x.tensor_split(_N_SEGMENTS, 2), donors.T, strict=True)], 2)


def random_crop(x: Tensor, margin: int) -> Tensor:
    """Each trial from its own start, up to `margin` samples early or late. Its ends are continued by reflection."""
    windows = F.pad(x, (margin, margin), "reflect").unfold(2, x.shape[-1], 1)
    return windows[torch.arange(len(x)), :, torch.randint(2 * margin + 1, (len(x),))]


def _braindecode_transform(config: AugmentationConfig, sfreq: float, example: Tensor) -> Callable[[Tensor], Tensor]:
    with quiet():
        from braindecode import augmentation

    known = [name for name, kind in vars(augmentation).items() if _is_transform(kind, augmentation.Transform)]
    name = check_choice("An augmentation", config.name, sorted(set(known) - {"Transform", "Compose"}))
    if name in ("Mixup", "SegmentationReconstruction"):
        raise EegdaError(
            f"The augmentation {name} changes or needs the labels, which eegda does not support. "
            "For segment recombination, set training.recombine."
        )
    kind = getattr(augmentation, name)
    accepted = inspect.signature(kind).parameters
    given = {key: value for key, value in {"probability": 0.5, "sfreq": sfreq}.items() if key in accepted}

    def apply(x: Tensor, **changes: float) -> Tensor:
        # Seeding each call from torch makes a resumed run draw what an unbroken one does.
        seed = np.random.RandomState(int(torch.randint(2**31, ())))
        return kind(**given | config.args | changes, random_state=seed)(x)

    try:
        with torch.random.fork_rng(devices=[]):
            apply(example)
            shape = apply(example, probability=1.0).shape
    except Exception as error:  # braindecode refuses arguments with assertions and many types of exception.
        raise EegdaError(f"The augmentation {name} cannot run: {type(error).__name__}: {error}") from error
    if shape != example.shape:
        raise EegdaError(f"The augmentation {name} changes the shape of the trials, which the network cannot take.")
    return apply


def _is_transform(kind: object, base: type) -> bool:
    return isinstance(kind, type) and issubclass(kind, base)
