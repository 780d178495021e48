"""One run of Lightning's training loop: seeded per epoch, resumable, ending on the best epoch."""

import math
import signal
import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint, ProgressBar
from lightning.pytorch.utilities.exceptions import SIGTERMException
from torch import Tensor, nn

from eegda._support.console import log, percent, progress, quiet
from eegda._support.files import atomic_write
from eegda.config import RunConfig
from eegda.deep._data import TrialsDataModule
from eegda.deep._feed import BatchFeed, example_input
from eegda.deep._freezing import FreezeScheme
from eegda.deep._modules import Classifier
from eegda.deep._normalisation import batch_norms
from eegda.deep._pattern_log import PatternLog
from eegda.deep._processes import trainer_placement
from eegda.deep._run_folder import RunFolder
from eegda.deep._runtime import derived_seed, seed_generators, seeded
from eegda.deep.fast._engine import Engine
from eegda.deep.fast._onednn import onednn_is_wrong, onednn_off
from eegda.deep.fast._stages import evaluating
from eegda.deep.models._building import weights_of
from eegda.errors import EegdaError
from eegda.signal import Aligned
from eegda.stored import Arrays

# Writing a checkpoint costs a tenth of a short epoch.
_SECONDS_BETWEEN_CHECKPOINTS = 1.0


def copy_state(network: nn.Module) -> dict[str, Tensor]:
    return {name: value.detach().clone() for name, value in network.state_dict().items()}


@dataclass
class KeptEpoch:
    """The epoch with the lowest validation loss so far, or else the latest."""

    epoch: int = 0
    loss: float = math.inf
    scores: dict[str, float] = field(default_factory=dict)
    confusion: list[list[int]] = field(default_factory=list)
    state: dict[str, Tensor] = field(default_factory=dict)


@dataclass(frozen=True)
class Trained:
    weights: Arrays
    kept: KeptEpoch
    engine: str
    n_trainable: int

    def details(self) -> dict[str, Any]:
        """For a decoder's history."""
        scores = {name: value for name, value in self.kept.scores.items() if math.isfinite(value)}
        return {"engine": self.engine, "n_trainable": self.n_trainable, "kept_epoch": self.kept.epoch, "scores": scores}


@dataclass(frozen=True)
class FitPlan:
    epochs: int
    run: RunConfig
    device: torch.device
    choose_by: str = "loss"
    folder: RunFolder | None = None
    epochs_before: int = 0  # shifts the curves of a second stage
    checkpoints: bool = False
    title: str | None = None
    share: tuple[int, int] = (0, 1)  # (rank, n_processes)
    n_averaged: int = 0  # end on the mean weights of this many last epochs
    freezing: FreezeScheme | None = None
    is_final: bool = True  # False for a fit that only serves a check or a search, which a user's callbacks do not see


class _StatisticsWarmUp(Callback):
    """Averages a new network's first batches evenly, so that BatchNorm's initial 0 and 1 do not outlast a short run."""

    def __init__(self, network: nn.Module) -> None:
        self._momenta = {norm: norm.momentum for norm in batch_norms(network) if norm.momentum}
        self.is_needed = any(norm.training for norm in self._momenta)

    def on_train_batch_start(self, *_: Any) -> None:
        for norm, momentum in list(self._momenta.items()):
            norm.momentum = max(momentum, 1 / (int(norm.num_batches_tracked) + 1))
            if norm.momentum == momentum:
                del self._momenta[norm]

    def on_train_end(self, *_: Any) -> None:
        for norm, momentum in self._momenta.items():
            norm.momentum = momentum


class _NoiseOfItsOwn(Callback):
    """Gives each process of a group other dropout masks. Between the steps, all go on drawing the same batches."""

    def __init__(self, plan: FitPlan) -> None:
        self._plan, self._shared_state = plan, torch.get_rng_state()

    def on_train_batch_start(self, trainer: Trainer, *_: Any) -> None:
        self._shared_state = torch.get_rng_state()
        plan = self._plan
        seed_generators(derived_seed(plan.run.seed, trainer.global_step, 1 + plan.share[0]), plan.device)

    def on_train_batch_end(self, *_: Any) -> None:
        torch.set_rng_state(self._shared_state)


class EpochReport(Callback):
    """Passes each epoch's validation loss on, to a search that may end the training by an exception."""

    def __init__(self, report: Callable[[float], None]) -> None:
        self._report = report

    def on_validation_end(self, trainer: Trainer, module: Any) -> None:
        if math.isfinite(loss := module.latest["val/calibrated_loss"]):
            self._report(loss)


class _EpochKeeper(Checkpoint):
    """A Checkpoint, because Lightning calls those after the module's own hooks, when the epoch's scores are there."""

    def __init__(self, kept: KeptEpoch, plan: FitPlan, advance: Callable[[str], None]) -> None:
        self.kept, self._plan, self._advance = kept, plan, advance
        self._next_checkpoint = -math.inf

    def on_train_epoch_start(self, trainer: Trainer, module: LightningModule) -> None:
        # With its own seed, an epoch does not depend on whether the run was resumed before it.
        plan = self._plan
        seed_generators(derived_seed(plan.run.seed, plan.epochs_before + trainer.current_epoch), plan.device)

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        scores = {name: value for name, value in module.latest.items() if "/" in name}
        plan, epoch, phase = self._plan, trainer.current_epoch + 1, "val" if "val/loss" in scores else "train"
        if broken := [name for name, value in scores.items() if "loss" in name and not math.isfinite(value)]:
            self._stop(f"{' and '.join(broken)} stopped being finite in epoch {epoch}")
        confusion, criterion = module.confusion[phase].tolist(), scores.get(f"val/{plan.choose_by}", math.inf)
        if phase == "train" or plan.choose_by == "last":
            loss = scores.get("val/calibrated_loss", math.inf)
            self.kept = KeptEpoch(epoch, loss, scores, confusion, self._mean_state(module.network, epoch))
        elif criterion < self.kept.loss:
            self.kept = KeptEpoch(epoch, criterion, scores, confusion, copy_state(module.network))
        if plan.folder and trainer.is_global_zero:
            plan.folder.log_scalars(module.latest, plan.epochs_before + epoch)
        # Several processes must all agree to save, which their clocks would not.
        if plan.folder and plan.checkpoints and (trainer.world_size > 1 or time.monotonic() >= self._next_checkpoint):
            self._save(trainer, plan.folder)
        self._advance(f"{phase} loss {scores[f'{phase}/loss']:.3f}, accuracy {percent(scores[f'{phase}/accuracy'])}")

    def _save(self, trainer: Trainer, folder: RunFolder) -> None:
        # Every process must make this call, though only the first one writes.
        with atomic_write(folder.checkpoint) if trainer.is_global_zero else nullcontext(Path()) as scratch:
            trainer.save_checkpoint(scratch)
        self._next_checkpoint = time.monotonic() + _SECONDS_BETWEEN_CHECKPOINTS

    def _mean_state(self, network: nn.Module, epoch: int) -> dict[str, Tensor]:
        if (count := epoch - (self._plan.epochs - self._plan.n_averaged)) < 1:
            return {}
        state = copy_state(network)
        for name, mean in self.kept.state.items():
            if mean.is_floating_point():
                state[name] = mean.to(state[name].device).lerp(state[name], 1 / count)
        return state

    def _stop(self, cause: str) -> None:
        folder = self._plan.folder
        last_good = (
            f" The last good checkpoint is {folder.checkpoint}." if folder and folder.checkpoint.exists() else ""
        )
        raise EegdaError(
            f"Training diverged: {cause}. Lower the learning rate or the loss weights, and check the recordings "
            f"for huge artefacts.{last_good}"
        )

    def state_dict(self) -> dict[str, Any]:
        return vars(self.kept)

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.kept = KeptEpoch(**state_dict)


def prepared_feed(
    network: nn.Module, aligned: Aligned, device: torch.device, run: RunConfig, domains: np.ndarray | None = None
) -> BatchFeed:
    """Prepare the trials for this network as it is frozen now."""
    example = example_input(aligned, device)
    engine = Engine(network.to(device), example, run.engine, skip_frozen=True)
    if run.engine == "fast" and not engine.is_fast:
        log.warning("The fast path does not cover this network or its settings; using the stock module.")
    with evaluating(network), torch.enable_grad():
        if device.type == "cpu" and not engine.is_fast and onednn_is_wrong(network, example):
            log.warning("PyTorch's oneDNN kernels give wrong gradients for this network here; training without them.")
            engine.avoids_onednn = True
    return BatchFeed(aligned, engine, device, run.cache_mb, domains)


def fit(module: Classifier, data: TrialsDataModule, plan: FitPlan, start: KeptEpoch | None = None) -> Trained:
    """Train, and leave the kept epoch's weights in the network. `start` makes the untrained network a candidate."""
    folder, device, engine = plan.folder, plan.device, data.feeds.train.engine
    assert engine is not None
    users = plan.run.user_parts if plan.is_final else {}
    checkpoint = folder.checkpoint if folder and plan.checkpoints and folder.resumable else None
    done = _epochs_done(checkpoint)
    if folder and done and plan.share[0] == 0:
        log.warning(f"Resuming the unfinished run in {folder.path} after epoch {done}.")
        folder.hide_from(done + 1)

    with progress(plan.title, plan.epochs, done) as advance, quiet("lightning.pytorch", "lightning.fabric"):
        keeper = _EpochKeeper(start or KeptEpoch(), plan, advance)
        module.train()
        if plan.freezing:
            plan.freezing.apply(module.network)
        warm_up = _StatisticsWarmUp(module.network)
        noise = _NoiseOfItsOwn(plan) if plan.share[1] > 1 else None
        callbacks = [keeper, warm_up if warm_up.is_needed else None, noise, plan.freezing, *users.get("callbacks", ())]
        if folder and plan.share[0] == 0:
            callbacks.append(PatternLog(data.feeds.train, folder, plan.epochs_before))
        trainer = Trainer(
            **trainer_placement(device, *plan.share),
            max_epochs=plan.epochs,
            logger=users.get("logger", False),
            precision=plan.run.precision,
            callbacks=[callback for callback in callbacks if callback],
            enable_progress_bar=any(isinstance(callback, ProgressBar) for callback in callbacks),
            enable_model_summary=False,
            num_sanity_val_steps=0,
            limit_val_batches=None if data.feeds.validation else 0,
            inference_mode=False,
        )
        module.latest.clear()
        module.is_logging = bool(users)
        interrupt_handler = signal.getsignal(signal.SIGINT)
        try:
            with seeded(plan.run.seed, device), onednn_off(engine.avoids_onednn):
                trainer.fit(module, data, ckpt_path=checkpoint if done else None)
        except torch.cuda.OutOfMemoryError:
            raise EegdaError("The GPU is out of memory. Lower the batch size or cache_mb.") from None
        except SIGTERMException:
            raise SystemExit(128 + signal.SIGTERM) from None  # Lightning would exit with status 0.
        except SystemExit:  # Lightning's answer to Ctrl-C, after it has switched Ctrl-C off.
            signal.signal(signal.SIGINT, interrupt_handler)
            raise KeyboardInterrupt from None

    module.to(device)  # Lightning moves it to the CPU at the end.
    if keeper.kept.state:
        module.network.load_state_dict(keeper.kept.state)
    n_trainable = sum(parameter.numel() for parameter in module.network.parameters() if parameter.requires_grad)
    kept = replace(keeper.kept, state={})
    return Trained(weights_of(module.network), kept, "fast" if engine.is_fast else "reference", n_trainable)


def _epochs_done(checkpoint: Path | None) -> int:
    if checkpoint is None or not checkpoint.exists():
        return 0
    try:
        return int(torch.load(checkpoint, map_location="cpu", weights_only=True)["epoch"]) + 1
    except Exception as error:  # A damaged archive fails in many ways.
        log.warning(f"Starting afresh: cannot read {checkpoint} ({type(error).__name__}).")
        return 0
