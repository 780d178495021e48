"""The network's activation patterns as scalp images in TensorBoard, so that one can watch it find the hand areas."""

import numpy as np
import torch
from lightning.pytorch import Callback, LightningModule, Trainer

from eegda._support.numbers import spread_over
from eegda.deep._feed import BatchFeed, chunk_size
from eegda.deep._run_folder import RunFolder
from eegda.deep.fast._stages import evaluating, full_precision
from eegda.patterns import PatternImages

_MOST_TRIALS = 256


class PatternLog(Callback):
    """Logs after epochs 1, 2, 4, 8 and so on, and after the last, since the patterns change most at the start."""

    def __init__(self, feed: BatchFeed, folder: RunFolder, epochs_before: int) -> None:
        self._feed, self._folder, self._epochs_before = feed, folder, epochs_before
        self._positions = feed.positions[spread_over(len(feed.positions), _MOST_TRIALS)]
        self._images = PatternImages(feed.aligned.trials, feed.aligned.take(self._positions))

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        epoch = trainer.current_epoch + 1
        if epoch.bit_count() > 1 and epoch != trainer.max_epochs:
            return
        batches = np.array_split(self._positions, -(-len(self._positions) // chunk_size(self._feed.aligned)))
        with evaluating(module):
            logits = torch.cat([full_precision(module(self._feed.batch(batch)[0])) for batch in batches])
        if logits.isfinite().all():
            for tag, image in self._images.of(logits.cpu().numpy()).items():
                self._folder.log_image(tag, image, self._epochs_before + epoch)
