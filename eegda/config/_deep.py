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

    name: str
    """The name of the class. Those that use or change the labels are refused."""
    args: dict[str, JsonValue] = Field(default_factory=dict)
    """Its arguments. `probability` defaults to 0.5, and `sfreq` to the data's."""


class TrainingConfig(Settings):
    """How a network is pretrained."""

    epochs: int | None = Field(default=30, ge=1)
    """Passes over the trials. `null` gives about 700 steps, but at least 10 and at most 40 epochs."""
    batch_size: int = Field(default=32, ge=2)
    """Trials in a batch."""
    lr: float = Field(default=0.002, gt=0)
    """AdamW's learning rate."""
    weight_decay: float = Field(default=0.05, ge=0)
    """AdamW's weight decay."""
    schedule: Schedule = "cosine"
    """A `cosine` or `linear` decay of the learning rate to 0, or `constant`. Fine-tuning and adaptation follow it
    too."""
    validation_share: float = Field(default=0.15, ge=0, lt=1)
    """The share of the subjects that is held out for validation. With one subject, it is that share of each class's
    last trials. At 0 the last epoch is kept."""
    validation_folds: int = Field(default=1, ge=1)
    """Above 1, a network is trained for each fold of the subjects, and the best is kept."""
    choose_by: Literal["calibrated_loss", "loss", "last"] = "calibrated_loss"
    """Which epoch is kept: the `last`, or the one with the lowest validation `loss` or `calibrated_loss`. The latter is
    the loss at the best temperature, since a network grows overconfident on new people long before its accuracy
    peaks."""
    average_share: float = Field(default=0.0, ge=0, le=1)
    """Average the weights over this last share of the epochs. It needs `choose_by: last`."""
    batches: Literal["mixed", "domain"] = "mixed"
    """`mixed` draws a batch from all trials. `domain` draws it from one session or run, so that BatchNorm normalises it
    as AdaBN will later."""
    reflect: bool = False
    """Whether to apply channel reflection half of the time."""
    recombine: bool | None = False
    """Whether to use segment recombination: every trial is shifted by up to 0.1 s, and half of them take each eighth of
    the window from a random trial of their class. `null` does so below 1,000 trials."""
    crop_seconds: float = Field(default=0.0, ge=0)
    """Shift each trial at random by up to this many seconds. The missing end is filled by reflecting the signal in
    time."""
    augmentations: list[AugmentationConfig] = Field(default_factory=list)
    """Classes of `braindecode.augmentation`, as names or blocks."""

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
    """How a base is fine-tuned on a person's labelled trials."""

    scheme: int | None = Field(default=None, ge=1, le=5)
    """Which layers are trained, from 1 (the last) to 5 (all). The default is 4, or 1 for a plugged-in network. With a
    covariance member, no network is trained unless this is set."""
    lr_scale: float | None = Field(default=0.05, gt=0)
    """The factor on `training.lr`. `null` gives 0.3 × √(n/240) for n labels, and at most 0.3."""
    epochs: int = Field(default=20, ge=1)
    """Passes over the labelled trials."""
    batch_size: int = Field(default=16, ge=2)
    """Trials in a batch."""
    share: float = Field(default=1.0, gt=0, le=1)
    """Use only this first share of the labelled trials."""
    validation_share: float = Field(default=0.0, ge=0, lt=1)
    """Above 0, this last share of the trials is held out to choose the epoch. The base is kept if no epoch beats it."""
    frozen_layers: Literal["eval", "train"] = "eval"
    """The mode of the frozen layers: `eval`, or `train` to keep their dropout and BatchNorm updates on."""
    batch_norm: Literal["keep", "update"] = "keep"
    """Whether to `keep` or `update` the statistics of the BatchNorm layers that are trained."""
    balance_classes: bool = True
    """Whether to weight the loss so that every class counts alike."""
    scale_decay: bool = True
    """`false` keeps the base's weight decay per step, whatever `lr_scale` is."""
    check_folds: int = Field(default=5, ge=0)
    """The most folds of the cross-validation that says whether fine-tuning helped. 0 skips it."""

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
    """The weight of each loss by its name: `center`, `mmd`, `mcc`, `dann`, `coral`, or your own as
    `module:function`."""
    grid: dict[str, Annotated[list[NonNegativeFloat], Field(min_length=1)]] = Field(default_factory=dict)
    """A list of weights to try for each loss. They are compared on the source's validation subjects, or else on its
    latest session, and never on the target."""
    ramp: bool = False
    """Whether to raise the weights from 0 as tanh(5p), where p is the share of the steps done in the first stage that
    runs."""
    batch_norm: Literal["source", "target"] = "source"
    """Whose BatchNorm statistics the adapted decoder has."""
    rules: list[str] = Field(default_factory=list)
    """Test-time rules besides AdaBN: `ttime`, or your own as `module:Class`."""
    self_training: bool = False
    """Whether offline prediction also learns from a session's own decisions, if there is a covariance member."""
    from_scratch: bool = False
    """Whether to start from new weights at `training.lr`, instead of from the base."""
    lr_scale: float = Field(default=0.5, gt=0)
    """The factor on `training.lr` when training starts from the base."""
    epochs: int | None = Field(default=None, ge=1)
    """The epochs of stage 1, which keeps its best epoch on the source's validation trials. By default they make 200
    steps, and a base with `choose_by: last` skips this stage."""
    final_epochs: int | None = Field(default=None, ge=0)
    """The epochs of stage 2, which trains on the whole source. By default they make 100 steps."""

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
    """The seed of every random choice."""
    device: str = "auto"
    """`auto`, `cpu`, `cuda`, `cuda:N` or `mps`. Training takes CUDA for `auto` if it is present."""
    devices: int = Field(default=1, ge=1, le=256)
    """How many GPUs or CPU processes share each batch of `pretrain`."""
    threads: int | None = Field(default=None, ge=1, le=1024)
    """The number of CPU threads. By default PyTorch chooses."""
    engine: EngineChoice = "auto"
    """The `fast` path, or braindecode's stock modules as the `reference`. `auto` takes the fast path on the CPU
    only."""
    log_dir: str | None = None
    """The folder for TensorBoard's logs and for checkpoints."""
    cache_mb: int = Field(default=1024, ge=0)
    """The memory in MB for the trials' spectra and the outputs of frozen layers. What does not fit is computed again
    for each batch."""
    precision: Literal["32-true", "bf16-mixed", "16-mixed"] = "32-true"
    """The floating-point precision of training, as in Lightning."""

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
