"""The Lightning modules: one that trains any of the networks, and one that also adapts it to unlabelled trials."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import nullcontext, suppress
from typing import Any

import torch
import torch.nn.functional as F
from lightning.pytorch import LightningModule
from torch import Tensor, nn

from eegda._support.checks import check_choice
from eegda.config import NetworkConfig, Schedule
from eegda.deep._data import TrialsDataModule
from eegda.deep._feed import Prepared
from eegda.deep._normalisation import batch_statistics_only, statistics_untouched
from eegda.deep._scores import EpochScores
from eegda.deep.fast._engine import Engine
from eegda.deep.fast._optimizer import CpuAdamW
from eegda.deep.fast._stages import evaluating, full_precision
from eegda.deep.losses import Outputs, make_term
from eegda.deep.models._building import build_network, forget_inference_tensors
from eegda.deep.models._describing import describe_network
from eegda.errors import EegdaError

# The learning rate's factor, from the share of the steps that is done.
_SCHEDULES: dict[str, Callable[[float], float]] = {
    "cosine": lambda done: (1 + math.cos(math.pi * done)) / 2,
    "linear": lambda done: 1 - done,
    "constant": lambda done: 1.0,
}


class Classifier(LightningModule):
    """Trains a network with cross-entropy and AdamW, on batches `(x, y)`.

    Each epoch logs `lr`, and loss, calibrated loss, accuracy and kappa under `train/`, `val/` and `test/`.

    Parameters
    ----------
    network : torch.nn.Module
        Turns (batch, n_chans, n_times) into (batch, n_classes) logits.
    n_classes : int
        The number of classes.
    lr, weight_decay : float
        AdamW's learning rate and weight decay.
    schedule : {"cosine", "linear", "constant"}
        How the learning rate changes from step to step.
    engine : {"auto", "fast", "reference"}
        Whether braindecode's EEGNet, ShallowFBCSPNet and Deep4Net run on the fast path, from their own parameters.
        With "auto" they do on the CPU.
    """

    def __init__(
        self,
        network: nn.Module,
        n_classes: int,
        *,
        lr: float = 0.002,
        weight_decay: float = 0.05,
        schedule: Schedule = "cosine",
        engine: str = "auto",
    ) -> None:
        super().__init__()
        self.save_hyperparameters(ignore="network", logger=False)
        self.input_shape: dict[str, Any] = {}  # what building the network again takes, once a batch has shown it
        if isinstance(network, Mapping):  # from a checkpoint
            self.input_shape = network["input"]
            config = NetworkConfig.parse(network["config"])
            network = build_network(**dict(config), n_classes=n_classes, may_shrink=True, **self.input_shape)
        forget_inference_tensors(network)
        self.network, self.n_classes = network, n_classes
        self.lr, self.weight_decay, self.engine = lr, weight_decay, engine
        self.schedule = check_choice("schedule", schedule, _SCHEDULES)
        self.class_weights: Tensor | None = None
        self.scores = nn.ModuleDict({f"{phase}_scores": EpochScores(n_classes) for phase in ("train", "val", "test")})
        # The last epoch's figures. eegda's own runs read these, as Lightning's logging costs several short steps.
        self.latest: dict[str, float] = {}
        self.confusion: dict[str, Tensor] = {}
        self.is_logging = True
        self._epoch_lr = lr

    def forward(self, x: Tensor | Prepared) -> Tensor:
        if isinstance(x, Prepared):
            return x.engine(x.tensors)
        self._note_input(x)
        engine = Engine(self.network, x[:2], self.engine) if self.engine != "reference" else None
        return engine(engine.prepare(x)) if engine and engine.is_fast else self.network(x)

    def setup(self, stage: str) -> None:
        # Layers that a user put into evaluation mode stay there. A network that is so all over was only loaded so.
        if stage == "fit" and not any(layer.training for layer in self.network.modules()):
            self.train()
        if data := self._trials_data():
            self._note_input(data.example(), data.trials.sfreq)

    def configure_optimizers(self) -> Any:
        parameters = [parameter for parameter in self.parameters() if parameter.requires_grad]
        kind = CpuAdamW if self.device.type == "cpu" and not self.trainer.gradient_clip_val else torch.optim.AdamW
        optimizer = kind(parameters, self.lr, weight_decay=self.weight_decay)
        n_steps = self.trainer.estimated_stepping_batches
        if not 0 < n_steps < math.inf:
            return optimizer
        schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: _SCHEDULES[self.schedule](step / n_steps))
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def on_train_epoch_start(self) -> None:
        self._epoch_lr = self.trainer.optimizers[0].param_groups[0]["lr"]

    def training_step(self, batch: Any, batch_idx: int = 0) -> Tensor:
        return self._cross_entropy(self(batch[0]), batch[1])

    def validation_step(self, batch: Any, batch_idx: int = 0) -> None:
        # A batch of one domain is normalised by itself, as that domain would be in use.
        is_one_domain = isinstance(batch[0], Prepared) and batch[0].is_one_domain
        with batch_statistics_only(self.network) if is_one_domain else nullcontext():
            self._scores_of("val").add(self(batch[0]), batch[1])

    def test_step(self, batch: Any, batch_idx: int = 0) -> None:
        self._scores_of("test").add(self(batch[0]), batch[1])

    def predict_step(self, batch: Any, batch_idx: int = 0) -> Tensor:
        return full_precision(self(batch if isinstance(batch, Tensor) else batch[0])).softmax(1)

    def on_train_epoch_end(self) -> None:
        self._log_epoch("train", lr=self._epoch_lr)

    def on_validation_epoch_end(self) -> None:
        self._log_epoch("val")

    def on_test_epoch_end(self) -> None:
        self._log_epoch("test")

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """The network goes in as plain settings, so that loading needs neither pickle nor an argument."""
        with suppress(EegdaError):  # Then loading needs `network=`, and says so.
            network = {"config": describe_network(self.network).model_dump(), "input": self.input_shape}
            checkpoint["hyper_parameters"] = checkpoint["hyper_parameters"] | {"network": network}

    def _cross_entropy(self, logits: Tensor, y: Tensor) -> Tensor:
        self._scores_of("train").add(logits, y)
        if self.class_weights is None:
            return F.cross_entropy(logits, y)
        return (F.cross_entropy(logits, y, reduction="none") * self.class_weights[y]).mean()

    def _trials_data(self) -> TrialsDataModule | None:
        data = getattr(self.trainer, "datamodule", None)
        return data if isinstance(data, TrialsDataModule) else None

    def _note_input(self, x: Tensor, sfreq: float | None = None) -> None:
        if not self.input_shape:
            self.input_shape = {"n_chans": x.shape[1], "n_times": x.shape[-1], "sfreq": sfreq}

    def _scores_of(self, phase: str) -> Any:
        return self.scores[f"{phase}_scores"]

    def _log_epoch(self, phase: str, **extra: float) -> None:
        if self._scores_of(phase).batches:
            scores = self._scores_of(phase).finish()
            self.confusion[phase] = scores.pop("confusion")
            self._record({f"{phase}/{name}": value for name, value in scores.items()} | extra)

    def _record(self, values: dict[str, Any]) -> None:
        self.latest |= {name: float(value) for name, value in values.items()}
        if self.is_logging:
            self.log_dict(values)


class Siamese(Classifier):
    """Cross-entropy on the source plus weighted losses, from two forward passes through the same weights.

    Training batches are `(source_x, y, target_x)`; the two may differ in size. Both passes normalise by their own
    batch, and the running statistics stay the source's. The losses are the modules in `terms`, which are trained and
    saved with the network. Each is logged as `train/NAME_loss`.

    Parameters
    ----------
    network : torch.nn.Module
        Turns (batch, n_chans, n_times) into (batch, n_classes) logits.
    n_classes : int
        The number of classes.
    losses : dict
        The weight of each loss by its name: `{"center": λ1, "mmd": λ2}` is SDDA and `{"mcc": 1}` is MCC.
    ramp : bool
        Whether the weights are multiplied by tanh(5p), with p the share of the steps done (Ganin et al. 2016).
    n_features : int, optional
        The length of the network's feature vector. By default the first batch shows it.
    **options
        Those of `Classifier`.
    """

    def __init__(
        self,
        network: nn.Module,
        n_classes: int,
        losses: Mapping[str, float],
        *,
        ramp: bool = False,
        n_features: int | None = None,
        **options: Any,
    ) -> None:
        super().__init__(network, n_classes, **options)
        self.losses = {name: weight for name, weight in losses.items() if weight}
        self.ramp = ramp
        self.terms = nn.ModuleList()
        self._values: dict[str, list[Tensor]] = defaultdict(list)
        if n_features:
            self._make_terms(n_features)

    def setup(self, stage: str) -> None:
        super().setup(stage)
        if stage == "fit" and (data := self._trials_data()):
            self._make_terms_for(data.example())

    def configure_optimizers(self) -> Any:
        if self.losses and not self.terms:
            self.trainer.fit_loop.setup_data()
            self._make_terms_for(next(iter(self.trainer.train_dataloader or ()))[0][:2])
            if self.trainer.world_size > 1 and list(self.terms.parameters()):
                raise EegdaError("To share a loss's parameters between processes, give Siamese(n_features=...).")
        return super().configure_optimizers()

    def training_step(self, batch: Any, batch_idx: int = 0) -> Tensor:
        if len(batch) != 3:
            raise EegdaError("Siamese trains on (source_x, y, target_x). Give the TrialsDataModule a target.")
        source, y, target = batch
        if not self.losses:
            return self._cross_entropy(self(source), y)
        features, logits = self._features_and_logits(source)
        loss = self._cross_entropy(logits, y)
        with statistics_untouched(self.network):
            outputs = Outputs(features, logits, y, *self._features_and_logits(target))
        self._make_terms(features.shape[1])
        with torch.autocast(self.device.type, enabled=False):  # Distances and covariances cancel badly in 16 bits.
            for (name, weight), term in zip(self.losses.items(), self.terms, strict=True):
                value = term(outputs)
                self._values[name].append(value.detach())
                loss = loss + self._ramp_factor() * weight * value
        return loss

    def on_train_epoch_end(self) -> None:
        super().on_train_epoch_end()
        self._record({f"train/{name}_loss": torch.stack(values).mean() for name, values in self._values.items()})
        self._values.clear()

    def _ramp_factor(self) -> float:
        n_steps = self.trainer.estimated_stepping_batches if self.ramp else math.inf
        return math.tanh(5 * self.global_step / n_steps) if 0 < n_steps < math.inf else 1.0

    def _make_terms_for(self, example: Tensor) -> None:
        if self.losses and not self.terms:
            with evaluating(self.network):
                self._make_terms(self._features_and_logits(example.to(next(self.network.parameters())))[0].shape[1])

    def _make_terms(self, n_features: int) -> None:
        if not self.terms:
            self.hparams["n_features"] = n_features
            self.terms.extend(make_term(name, self.n_classes, n_features) for name in self.losses)
            self.terms.to(next(self.network.parameters()))

    def _features_and_logits(self, x: Tensor | Prepared) -> tuple[Tensor, Tensor]:
        if isinstance(x, Tensor):
            self._note_input(x)
            engine = Engine(self.network, x[:2], self.engine)
            x = Prepared(engine, engine.prepare(x))
        features, logits = x.engine.features_and_logits(x.tensors)
        return full_precision(features), full_precision(logits)
