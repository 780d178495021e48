"""Fine-tuning all networks of a model on one person's calibration trials."""

from typing import Any

import numpy as np
import torch

from eegda.config import MethodConfig, RunConfig
from eegda.deep._fitting import Trained
from eegda.deep._freezing import default_scheme
from eegda.deep._network_tuning import Finetuner
from eegda.deep._normalisation import adopt_statistics
from eegda.deep._run_folder import RunFolder
from eegda.deep._runtime import limited_threads
from eegda.deep.models._building import weights_of
from eegda.deep.models._ensemble import stored_model
from eegda.signal import last_of_each_class, learn_target_scale
from eegda.stored import Arrays, Stored
from eegda.trials import Trials


class EnsembleTuner:
    """Each call of `tune` starts from the base.

    Positions count the labelled `trials`. The others only serve the alignment and the statistics.
    """

    def __init__(
        self, base: Stored, trials: Trials, is_validation: np.ndarray, method: MethodConfig, run: RunConfig
    ) -> None:
        self._model, self._is_validation, self._threads = stored_model(base), is_validation, run.threads
        scheme = method.finetune.scheme or default_scheme(self._model.networks["network"])
        self.method = method.updated(finetune=method.finetune.updated(scheme=scheme))
        aligned, self.scale = learn_target_scale(trials, method.alignment, base.arrays)
        labelled = np.flatnonzero(trials.y >= 0)
        self._y = trials.y[labelled]
        self._tuners: dict[str, Finetuner] = {}
        with limited_threads(run.threads):
            if method.adapt.batch_norm == "target":
                adopt_statistics(self._model, aligned, run)
            for name, network in self._model.networks.items():
                own = mirror.of(aligned) if (mirror := self._model.views[name]) else aligned
                self._tuners[name] = Finetuner(
                    network, own[labelled], is_validation, method.training, self.method.finetune, run
                )

    def probabilities(self, positions: np.ndarray) -> np.ndarray:
        """From the networks as they stand."""
        members = []
        with limited_threads(self._threads):
            for name, mirror in self._model.views.items():
                logits = self._tuners[name].logits(positions)
                members.append(logits[:, mirror.classes] if mirror else logits)
        return torch.stack(members).mean(0).detach().double().softmax(1).numpy()

    def tune(self, positions: np.ndarray, folder: RunFolder | None = None, is_final: bool = False) -> Trained:
        """Returns, and logs, the training of the first network."""
        first, *others = self._tuners.values()
        with limited_threads(self._threads):
            trained = first.tune(positions, folder, is_final)
            for tuner in others:
                tuner.tune(positions, None, is_final)
        return trained

    def tune_on_all(self, folder: RunFolder | None) -> dict[str, Any]:
        """Returns what a `Step` says of the training."""
        trained = self.tune(np.arange(len(self._y)), folder, is_final=True)
        held_out = self._is_validation | last_of_each_class(self._y, self.method.finetune.validation_share)
        return trained.details() | {"n_validation": int(held_out.sum())}

    def weights(self) -> Arrays:
        return weights_of(self._model)
