"""`TrialsDataModule`: from `Trials` to the batches of a Lightning Trainer."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import torch
from lightning.pytorch import LightningDataModule
from torch import Tensor

from eegda.config import TrainingConfig
from eegda.deep._augmentation import AugmentedBatches, PairedBatches
from eegda.deep._feed import Batches, BatchFeed, Transform, example_input
from eegda.errors import EegdaError
from eegda.signal import Aligned, AlignmentConfig, learn_source_scale, learn_target_scale, validation_mask
from eegda.stored import Arrays, check_is_trials, fitted_to, with_present_classes
from eegda.trials import Trials

_CPU = torch.device("cpu")


@dataclass(frozen=True)
class BatchFeeds:
    """Trials that are aligned and split already. eegda's own jobs prepare them once for many fits."""

    train: BatchFeed
    validation: BatchFeed | None = None
    target: BatchFeed | None = None
    to_mirror: int = 0
    transform: Transform | None = None


class TrialsDataModule(LightningDataModule):
    """Aligns each domain of `source` by itself, and holds out some of its subjects.

    Training batches are `(x, y)`, or with a `target` `(source_x, y, target_x)`. `x` is float32 of shape
    (batch, n_chans, n_times). `trainer.test` and `trainer.predict` get the target in its own order, or else the
    validation subjects. Only `trainer.test` sees the target's labels.

    Parameters
    ----------
    source : Trials
        The labelled trials to train on.
    target : Trials, optional
        The trials to adapt to.
    alignment : str or dict
        "euclidean", "riemannian", "none" or a config's `alignment` block.
    batch_size : int
        The number of source trials in a batch, over all processes.
    validation_share : float
        The share of the source's subjects that is held out.
    seed : int
        Decides which subjects those are.
    """

    def __init__(
        self,
        source: Trials | BatchFeeds,
        target: Trials | None = None,
        *,
        alignment: str | Mapping[str, Any] | None = "euclidean",
        batch_size: int = 32,
        validation_share: float = 0.15,
        seed: int = 0,
    ) -> None:
        super().__init__()
        self.training = TrainingConfig.parse({"batch_size": batch_size, "validation_share": validation_share})
        self.alignment = AlignmentConfig.parse(alignment if isinstance(alignment, Mapping) else {"kind": alignment})
        self.batch_size, self.seed = batch_size, seed
        self.scale: Arrays = {}
        self._labelled_target: Aligned | None = None
        self.feeds = source if isinstance(source, BatchFeeds) else self._feeds_of(source, target)

    @property
    def trials(self) -> Trials:
        """The labelled trials of the source."""
        return self.feeds.train.aligned.trials

    def example(self) -> Tensor:
        """Two aligned trials of the source, of shape (2, n_chans, n_times)."""
        return example_input(self.feeds.train.aligned, _CPU)

    def train_dataloader(self) -> Batches:
        feeds = self.feeds
        source = feeds.train, self.batch_size, self._share(), feeds.to_mirror, feeds.transform
        return PairedBatches(feeds.target, *source) if feeds.target else AugmentedBatches(*source)

    def val_dataloader(self) -> Batches | list[Batches]:
        return self._in_order(self.feeds.validation) if self.feeds.validation else []

    def test_dataloader(self) -> Batches:
        if (target := self._labelled_target) is None:
            return self.predict_dataloader()
        if not len(target):
            raise EegdaError("The target has no labels to test on. Use trainer.predict.")
        return self._in_order(BatchFeed(target, None, _CPU))

    def predict_dataloader(self) -> Batches:
        if (feed := self.feeds.target or self.feeds.validation) is None:
            raise EegdaError("There is neither a target nor a validation part to test or predict.")
        return self._in_order(feed)

    def on_before_batch_transfer(self, batch: Any, dataloader_idx: int) -> Any:
        """Pins a batch that Lightning is about to copy to a CUDA GPU."""
        if self.trainer is None or self.trainer.strategy.root_device.type != "cuda":
            return batch
        return tuple(part.pin_memory() if isinstance(part, Tensor) and part.is_cpu else part for part in batch)

    def _feeds_of(self, source: Trials, target: Trials | None) -> BatchFeeds:
        check_is_trials(source)
        source = with_present_classes(source)
        aligned, self.scale = learn_source_scale(source, self.alignment)
        feed = BatchFeed(aligned[source.y >= 0], None, _CPU)
        held_out = validation_mask(feed.aligned.trials, self.training.validation_share, self.seed)
        return BatchFeeds(
            *feed.split(held_out),
            None if target is None else self._target_feed(fitted_to(source, target, "The source")),
        )

    def _target_feed(self, target: Trials) -> BatchFeed:
        aligned = learn_target_scale(target.without_labels(), self.alignment, self.scale)[0]
        self._labelled_target = Aligned(target, aligned.matrices, aligned.which)[target.y >= 0]
        return BatchFeed(aligned, None, _CPU)

    def _in_order(self, feed: BatchFeed) -> Batches:
        return Batches(feed, self.batch_size, False, self._share())

    def _share(self) -> tuple[int, int]:
        return (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)
