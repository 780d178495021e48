"""Fine-tuning a network on one person's calibration trials."""

import numpy as np
import torch
import torch.nn.functional as F
from torch import nn

from eegda.config import FinetuneConfig, RunConfig, TrainingConfig
from eegda.deep._data import BatchFeeds, TrialsDataModule
from eegda.deep._feed import Batches
from eegda.deep._fitting import FitPlan, KeptEpoch, Trained, copy_state, fit, prepared_feed
from eegda.deep._freezing import FreezeScheme
from eegda.deep._modules import Classifier
from eegda.deep._run_folder import RunFolder
from eegda.deep._runtime import resolve_device
from eegda.deep.fast._stages import evaluating
from eegda.signal import Aligned, last_of_each_class


class Finetuner:
    """Fine-tunes `network` again and again from the same start, computing its frozen layers' outputs only once."""

    def __init__(
        self,
        network: nn.Module,
        aligned: Aligned,
        is_validation: np.ndarray,
        training: TrainingConfig,
        config: FinetuneConfig,
        run: RunConfig,
    ) -> None:
        assert config.scheme is not None
        scale = config.lr_scale_for(len(aligned))
        self._freezing = FreezeScheme(
            config.scheme, scale, frozen_layers=config.frozen_layers, batch_norm=config.batch_norm
        )
        self._freezing.apply(network.train())
        self._config, self._run, self._y = config, run, aligned.trials.y
        self._is_validation = is_validation
        self._device = resolve_device(run.device)
        decay = training.weight_decay / (1 if config.scale_decay else scale)
        self._module = Classifier(
            network, len(aligned.trials.classes), lr=training.lr, weight_decay=decay, schedule=training.schedule
        )
        self._feed = prepared_feed(network, aligned, self._device, run)
        self._start = copy_state(network)

    def logits(self, positions: np.ndarray) -> torch.Tensor:
        """From the network as it stands."""
        with evaluating(self._module.network):
            batches = Batches(self._feed.subset(positions), self._config.batch_size, shuffle=False)
            return torch.cat([self._module(x) for x, _ in batches]).cpu()

    def tune(self, positions: np.ndarray, folder: RunFolder | None = None, is_final: bool = False) -> Trained:
        """Validation trials among `positions` choose the epoch, with the unchanged network as a candidate."""
        self._module.network.load_state_dict(self._start)
        is_validation = self._is_validation[positions] | last_of_each_class(
            self._y[positions], self._config.validation_share
        )
        if self._config.balance_classes:
            # A few trials hold the classes unevenly by accident, and that is the first thing a network would learn.
            counts = np.bincount(self._y[positions[~is_validation]])
            weights = counts.mean() / np.maximum(counts, 1)
            self._module.class_weights = torch.tensor(weights, dtype=torch.float32, device=self._device)
        start = None
        if is_validation.any():
            logits, y = self.logits(positions[is_validation]), torch.tensor(self._y[positions[is_validation]])
            scores = {
                "val/loss": float(F.cross_entropy(logits, y)),
                "val/accuracy": float((logits.argmax(1) == y).float().mean()),
            }
            start = KeptEpoch(0, scores["val/loss"], scores, state=self._start)
        feeds = BatchFeeds(*self._feed.subset(positions).split(is_validation))
        data = TrialsDataModule(feeds, batch_size=self._config.batch_size)
        plan = FitPlan(
            self._config.epochs, self._run, self._device, folder=folder, freezing=self._freezing, is_final=is_final
        )
        return fit(self._module, data, plan, start)
