"""One run of Lightning's training loop: seeded per epoch, resumable, ending on the best epoch."""

import math
import signal
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities.exceptions import SIGTERMException
from torch import Tensor, nn

from eegda._support.console import log, percent, progress, quiet
from eegda._support.files import atomic_write
from eegda.deep._feed import Batches
from eegda.deep._module import Classifier
from eegda.deep._run_folder import RunFolder
from eegda.deep._runtime import derived_seed
from eegda.errors import EegdaError


def copy_state(network: nn.Module) -> dict[str, Tensor]:
    return {name: value.detach().clone() for name, value in network.state_dict().items()}


@dataclass
class KeptEpoch:
    """The epoch with the lowest validation loss so far, or the latest if there is no validation set."""

    epoch: int = 0
    loss: float = math.inf
    scores: dict[str, float] = field(default_factory=dict)
    confusion: list[list[int]] = field(default_factory=list)
    state: dict[str, Tensor] = field(default_factory=dict)


class _EpochKeeper(Checkpoint):
    """A Checkpoint, because Lightning calls those after the module's own hooks, when the epoch's scores are there."""

    def __init__(
        self, kept: KeptEpoch, seed: int, folder: RunFolder | None, resumable: bool, advance: Callable[[str], None]
    ) -> None:
        self.kept, self._seed, self._folder, self._resumable, self._advance = kept, seed, folder, resumable, advance

    def on_train_epoch_start(self, trainer: Trainer, module: LightningModule) -> None:
        # With its own seed, an epoch does not depend on whether the run was resumed before it.
        torch.manual_seed(derived_seed(self._seed, trainer.current_epoch))

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        scores = {name: float(value) for name, value in trainer.callback_metrics.items() if "/" in name}
        epoch, phase = trainer.current_epoch + 1, "val" if "val/loss" in scores else "train"
        if broken := [name for name, value in scores.items() if "loss" in name and not math.isfinite(value)]:
            raise EegdaError(
                f"Training diverged: {broken[0]} is {scores[broken[0]]} in epoch {epoch}. "
                "Lower the learning rate, and check the recordings for huge artefacts."
            )
        if phase == "train":
            self.kept = KeptEpoch(epoch, math.inf, scores, module._confusion[phase].tolist())
        elif scores["val/loss"] < self.kept.loss:
            confusion = module._confusion[phase].tolist()
            self.kept = KeptEpoch(epoch, scores["val/loss"], scores, confusion, copy_state(module.network))
        if self._folder:
            self._folder.log_scalars(scores | {"lr": float(trainer.callback_metrics["lr"])}, epoch)
        if self._folder and self._resumable:
            self._folder.writer().flush()  # A resumed run does not log this epoch again.
            with atomic_write(self._folder.checkpoint) as scratch:
                trainer.save_checkpoint(scratch)
        self._advance(f"{phase} loss {scores[f'{phase}/loss']:.3f}, accuracy {percent(scores[f'{phase}/accuracy'])}")

    def state_dict(self) -> dict[str, Any]:
        return vars(self.kept)

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.kept = KeptEpoch(**state_dict)


def fit(
    module: Classifier,
    train: Batches,
    validation: Batches | None,
    *,
    epochs: int,
    seed: int,
    device: torch.device,
    folder: RunFolder | None = None,
    resumable: bool = False,
    start: KeptEpoch | None = None,
    title: str | None = None,
) -> KeptEpoch:
    """Train, and leave the kept epoch's weights in the network. `start` makes the untrained network a candidate."""
    checkpoint = folder.checkpoint if folder and resumable else None
    done = _epochs_done(checkpoint)
    if folder and done:
        log.warning(f"Resuming the unfinished run in {folder.path} after epoch {done}.")
        folder.writer(purge_from=done + 1)

    with progress(title, epochs, done) as advance, quiet("lightning.pytorch", "lightning.fabric"):
        keeper = _EpochKeeper(start or KeptEpoch(), seed, folder, resumable, advance)
        trainer = Trainer(
            accelerator=device.type,
            devices=[device.index] if device.type == "cuda" else 1,
            max_epochs=epochs,
            logger=False,
            callbacks=[keeper],
            plugins=[LightningEnvironment()],  # A SLURM allocation must not turn this job into a cluster job.
            enable_progress_bar=False,
            enable_model_summary=False,
            num_sanity_val_steps=0,
            limit_val_batches=None if validation else 0,
            inference_mode=False,
        )
        interrupt_handler = signal.getsignal(signal.SIGINT)
        try:
            trainer.fit(module, train, validation, ckpt_path=checkpoint if done else None)
        except SIGTERMException:
            raise SystemExit(128 + signal.SIGTERM) from None  # Lightning would exit with status 0.
        except SystemExit:  # Lightning's answer to Ctrl-C, after it has switched Ctrl-C off.
            signal.signal(signal.SIGINT, interrupt_handler)
            raise KeyboardInterrupt from None

    module.to(device)  # Lightning moves it to the CPU at the end.
    if keeper.kept.state:
        module.network.load_state_dict(keeper.kept.state)
    return keeper.kept


def _epochs_done(checkpoint: Path | None) -> int:
    if checkpoint is None or not checkpoint.exists():
        return 0
    try:
        return int(torch.load(checkpoint, map_location="cpu", weights_only=True)["epoch"]) + 1
    except Exception as error:  # A damaged archive fails in many ways.
        log.warning(f"Starting afresh: cannot read {checkpoint} ({type(error).__name__}).")
        return 0


def batch_logits(module: Classifier, batches: Batches) -> tuple[Tensor, Tensor]:
    """Logits and labels in evaluation mode."""
    assert module._feed_engine is not None
    module.eval()
    with torch.no_grad():
        logits, y = zip(*((module._feed_engine(x), y) for x, y in batches), strict=True)
    return torch.cat(logits), torch.cat(y)


def confusion_counts(y: np.ndarray, predicted: np.ndarray, n_classes: int) -> np.ndarray:
    return np.bincount(y * n_classes + predicted, minlength=n_classes**2).reshape(n_classes, n_classes)
