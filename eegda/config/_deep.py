"""Settings of the deep methods. This module imports no torch, so that a decoder can be inspected without it."""

import math
import os
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, JsonValue, NonNegativeFloat, field_validator, model_serializer, model_validator

from eegda._support.checks import NamedBlock, Settings, check_choice
from eegda.config._outdated import todays_adapt, todays_finetune
from eegda.errors import EegdaError

BUILT_IN = {"eegnet": "EEGNet", "shallow": "ShallowFBCSPNet", "deep4": "Deep4Net"}

EngineChoice = Literal["auto", "fast", "reference"]
Schedule = Literal["cosine", "linear", "constant"]

_WANTED_STEPS, _FEWEST_EPOCHS, _MOST_EPOCHS = 700, 10, 40
_SMALL_SOURCE = 1000
_FULL_LR_SCALE, _LABELS_FOR_FULL_LR = 0.3, 240


class PretrainedConfig(NamedBlock):
    """Weights that braindecode's `save_pretrained` wrote. eegda fills in what is not given from the saved files."""

    name: str = Field(min_length=1)
    """A folder, or the ID of a model on Hugging Face."""
    channels: list[str] | None = Field(default=None, min_length=1)
    """The channels that the network was trained on, in its order. Give them if the saved files do not."""
    sfreq: float | None = Field(default=None, gt=0, le=100_000)
    """The sampling rate in Hz that it was trained at. Give it if the saved files do not."""
    n_chans: int | None = Field(default=None, ge=1)
    """Filled in: the number of channels that it was trained on."""
    n_times: int | None = Field(default=None, ge=1)
    """Filled in: the number of samples that it was trained on."""
    any_cap: bool = False
    """Filled in: whether its weights fit any number of channels."""
    sha256: str | None = None
    """Filled in: the hash of the saved files."""

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        return {"name": os.fspath(value)} if isinstance(value, os.PathLike) else value


class NetworkConfig(NamedBlock):
    """A network, and how it is built."""

    name: str
    """`eegnet`, `shallow`, `deep4`, another class of `braindecode.models`, or your own as `module:Class`."""
    args: dict[str, JsonValue] = Field(default_factory=dict)
    """Arguments for its constructor. Write a layer as text, such as `torch.nn.ReLU`."""
    freezing_blocks: list[list[str]] | None = Field(default=None, min_length=1, max_length=4)
    """The layers that each of the fine-tuning schemes 1 to 4 adds, from the head down."""
    feature_layer: str | None = None
    """The layer whose output a loss gets. By default it gets the input of `final_layer`."""
    pretrained: PretrainedConfig | None = None
    """Saved weights to start from, with a new head: a folder, a Hugging Face ID, or a block."""

    @property
    def runs_in_numpy(self) -> bool:
        """ShallowConvNet does, unless its arguments change more than its sizes and its dropout."""
        harmless = {"n_filters_time", "n_filters_spat", "filter_time_length", "drop_prob"}
        return self.name == "shallow" and self.args.keys() <= harmless and not self.pretrained

    @field_validator("name", mode="before")
    @classmethod
    def _short_name(cls, name: Any) -> Any:
        name = f"{name.__module__}:{name.__name__}" if isinstance(name, type) else name
        spellings = {spelling.lower(): short for short, full in BUILT_IN.items() for spelling in (short, full)}
        return spellings.get(name.strip().lower(), name.strip()) if isinstance(name, str) else name

    @field_validator("freezing_blocks", mode="before")
    @classmethod
    def _lists_of_names(cls, blocks: Any) -> Any:
        return [[b] if isinstance(b, str) else b for b in blocks] if isinstance(blocks, list | tuple) else blocks

    @model_serializer(mode="wrap")
    def _without_unnamed_layers(self, dump: Any) -> dict[str, Any]:
        return {key: value for key, value in dump(self).items() if value is not None}


class AugmentationConfig(NamedBlock):
    """A class of `braindecode.augmentation` and its constructor's arguments."""

    args: dict[str, JsonValue] = Field(default_factory=dict)


class TrainingConfig(Settings):
    epochs: int | None = Field(default=30, ge=1)  # None: see `epochs_for`
    batch_size: int = Field(default=32, ge=2)
    lr: float = Field(default=0.002, gt=0)
    weight_decay: float = Field(default=0.05, ge=0)
    schedule: Schedule = "cosine"
    validation_share: float = Field(default=0.15, ge=0, lt=1)
    validation_folds: int = Field(default=1, ge=1)  # above 1: train once per fold of the subjects, and keep the best
    choose_by: Literal["calibrated_loss", "loss", "last"] = "calibrated_loss"
    average_share: float = Field(default=0.0, ge=0, le=1)  # of the epochs, at the end, whose weights are averaged
    batches: Literal["mixed", "domain"] = "mixed"
    reflect: bool = False
    recombine: bool | None = False  # None: only for a small source
    crop_seconds: float = Field(default=0.0, ge=0)
    augmentations: list[AugmentationConfig] = Field(default_factory=list)

    @model_validator(mode="after")
    def _one_way_to_end(self) -> "TrainingConfig":
        if self.average_share and self.choose_by != "last":
            raise EegdaError("training.average_share replaces the choice of an epoch, so set training.choose_by: last.")
        return self

    def epochs_for(self, steps_per_epoch: int) -> int:
        """Unless the epochs are given, a small source gets more of them."""
        return self.epochs or min(max(math.ceil(_WANTED_STEPS / steps_per_epoch), _FEWEST_EPOCHS), _MOST_EPOCHS)

    def recombines(self, n_trials: int) -> bool:
        return n_trials < _SMALL_SOURCE if self.recombine is None else self.recombine


class EnsembleConfig(Settings):
    """The members whose logits are added up."""

    seeds: int = Field(default=1, ge=1, le=100)
    """How many networks are trained, each from its own seed."""
    reflect: bool = False
    """Whether each network also looks at the mirror image of a trial."""
    covariance_share: Annotated[float, Field(ge=0, le=1)] | Literal["auto"] = 0.0
    """The covariance member's weight. With `auto`, held-out source subjects set it and the networks'. With 0 there is
    no such member, and fine-tuning trains the networks."""
    covariance_decay: float | None = Field(default=0.8, ge=0.01)
    """The time constant, in seconds, of the cell that favours the start of the window. `null` leaves that cell out."""
    any_cap: bool = False
    """Whether the base also holds what fits it to other caps."""

    @property
    def has_covariance_member(self) -> bool:
        return self.covariance_share != 0


class FinetuneConfig(Settings):
    scheme: int | None = Field(default=None, ge=1, le=5)  # None: 4; 1 for a plugged-in network; see `tunes_networks`
    lr_scale: float | None = Field(default=0.05, gt=0)  # None: see `lr_scale_for`
    epochs: int = Field(default=20, ge=1)
    batch_size: int = Field(default=16, ge=2)
    share: float = Field(default=1.0, gt=0, le=1)
    validation_share: float = Field(default=0.0, ge=0, lt=1)
    frozen_layers: Literal["eval", "train"] = "eval"
    batch_norm: Literal["keep", "update"] = "keep"
    balance_classes: bool = True
    scale_decay: bool = True  # False keeps the decay per step that the base had, whatever lr_scale is
    check_folds: int = Field(default=5, ge=0)

    _as_of_today = model_validator(mode="before")(todays_finetune)

    def lr_scale_for(self, n_labelled: int) -> float:
        """Adam's steps are as long for noise as for signal, so by default few labels get a small scale."""
        return self.lr_scale or _FULL_LR_SCALE * math.sqrt(min(n_labelled / _LABELS_FOR_FULL_LR, 1))


def _known_part(folder: str, what: str, name: str) -> str:
    files = (Path(__file__).parents[1] / "deep" / folder).glob("_[a-z]*.py")
    return name if ":" in name else check_choice(what, name, sorted(file.stem.removeprefix("_") for file in files))


class AdaptConfig(Settings):
    """Adaptation without labels: train on the source with extra losses, then take the target's BatchNorm statistics."""

    losses: dict[str, NonNegativeFloat] = Field(default_factory=dict)
    grid: dict[str, Annotated[list[NonNegativeFloat], Field(min_length=1)]] = Field(default_factory=dict)
    ramp: bool = False  # whether the losses' weights rise from 0 during the first stage that runs
    batch_norm: Literal["source", "target"] = "source"
    rules: list[str] = Field(default_factory=list)  # test-time rules, besides the one that batch_norm stands for
    self_training: bool = False
    """Whether offline prediction also learns from a session's own decisions, if there is a covariance member."""
    from_scratch: bool = False
    lr_scale: float = Field(default=0.5, gt=0)
    # None: as many epochs as make 200 and 100 steps, whatever the size of the source. Stage 1 is there to
    # choose an epoch, so by default it is left out where a base goes on training and the last epoch is kept.
    epochs: int | None = Field(default=None, ge=1)
    final_epochs: int | None = Field(default=None, ge=0)

    _as_of_today = model_validator(mode="before")(todays_adapt)

    @field_validator("losses", "grid")
    @classmethod
    def _known_losses(cls, weights: dict[str, Any]) -> dict[str, Any]:
        return {_known_part("losses", "A loss", name): value for name, value in weights.items()}

    @field_validator("rules")
    @classmethod
    def _known_rules(cls, names: list[str]) -> list[str]:
        return [_known_part("rules", "A rule", name) for name in names]

    @property
    def trains(self) -> bool:
        return bool(self.losses or self.grid or self.from_scratch)


ADAPTATIONS: dict[str, dict[str, Any]] = {
    "adabn": {"batch_norm": "target"},
    "sdda": {"batch_norm": "target", "losses": {"center": 0.2, "mmd": 0.05}, "ramp": True},
    "mcc": {"batch_norm": "target", "losses": {"mcc": 1.0}},
    "dann": {"batch_norm": "target", "losses": {"dann": 0.3}, "ramp": True},
    "coral": {"batch_norm": "target", "losses": {"coral": 3.0}},
    "ttime": {"batch_norm": "target", "rules": ["ttime"]},
}


class RunConfig(Settings):
    """Where and how a job runs, as opposed to what it computes."""

    seed: int = Field(default=0, ge=0, lt=2**32)
    device: str = "auto"
    devices: int = Field(default=1, ge=1, le=256)  # processes that share each batch of `pretrain`
    threads: int | None = Field(default=None, ge=1, le=1024)
    engine: EngineChoice = "auto"
    log_dir: str | None = None
    cache_mb: int = Field(default=1024, ge=0)
    precision: Literal["32-true", "bf16-mixed", "16-mixed"] = "32-true"

    @field_validator("precision", mode="before")
    @classmethod
    def _full_name(cls, name: Any) -> Any:
        return {"32": "32-true", "bf16": "bf16-mixed", "16": "16-mixed"}.get(str(name), name)

    @property
    def decodes_in_numpy(self) -> bool:
        """Decoding takes torch only when a device or the stock modules are asked for."""
        return self.device.strip().lower() in ("auto", "cpu") and self.engine != "reference"

    @property
    def user_parts(self) -> dict[str, Any]:
        """What a caller in Python adds to each Trainer."""
        return {}


class PythonRun(RunConfig):
    callbacks: list[Any] = Field(default_factory=list)
    logger: Any = None

    @property
    def user_parts(self) -> dict[str, Any]:
        return {name: part for name, part in (("callbacks", self.callbacks), ("logger", self.logger)) if part}
