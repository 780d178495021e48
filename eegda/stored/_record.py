"""The JSON half of a decoder: everything but its tensors."""

import math
from typing import Literal

from pydantic import Field, JsonValue

from eegda._support.checks import Settings, listing
from eegda._support.console import percent
from eegda.config import MethodConfig
from eegda.trials import Preprocessing

_FEWEST_TRIALS_TO_JUDGE = 20


HeldOut = Literal["trials", "runs", "sessions"]


class FinetuneCheck(Settings):
    """Accuracy and log loss before and after fine-tuning, on calibration trials that the scored network never saw."""

    n_trials: int
    """The number of trials that were scored."""
    n_folds: int
    """The number of folds."""
    accuracy_before: float
    """The base's accuracy, from 0 to 1."""
    accuracy_after: float
    """The calibrated decoder's accuracy, from 0 to 1."""
    loss_before: float
    """The base's log loss."""
    loss_after: float
    """The calibrated decoder's log loss."""
    n_fixed: int
    """The number of trials that only the calibrated decoder got right."""
    n_broken: int
    """The number of trials that only the base got right."""
    held_out: HeldOut = "trials"
    """What a fold is made of: trials, runs or sessions."""

    @property
    def verdict(self) -> str:
        """ "helped" or "hurt" need p < 0.05 in a two-sided sign test on the trials whose outcome changed."""
        if self.n_fixed == self.n_broken:
            return "made no difference"
        changed, rarer = self.n_fixed + self.n_broken, min(self.n_fixed, self.n_broken)
        p_value = 2 * sum(math.comb(changed, k) for k in range(rarer + 1)) / 2**changed
        effect = "helped" if self.n_fixed > self.n_broken else "hurt"
        return effect if p_value < 0.05 else f"may have {effect}"

    def __str__(self) -> str:
        return (
            f"Fine-tuning {self.verdict}: {percent(self.accuracy_before)} before, {percent(self.accuracy_after)} after "
            f"({self.n_folds}-fold cross-validation on {self.n_trials} calibration trials"
            f"{'' if self.held_out == 'trials' else f', with whole {self.held_out} held out'})."
        )


class Step(Settings):
    """One thing that was done to make the decoder, and the data that it used."""

    kind: Literal["pretrain", "finetune", "adapt"]
    subjects: list[str]
    sessions: list[str]
    runs: list[str]
    n_labelled: int
    n_unlabelled: int = 0
    n_validation: int = 0
    validation_subjects: list[str] = Field(default_factory=list)
    notes: tuple[str, ...] = ()  # from loading the data
    seed: int
    n_source: int = 0  # labelled source trials that adaptation trained on
    losses: dict[str, float] = Field(default_factory=dict)
    engine: str | None = None  # None, like the next two, where no network was trained
    n_trainable: int | None = None
    kept_epoch: int | None = None
    scores: dict[str, float] = Field(default_factory=dict)
    check: FinetuneCheck | None = None
    settings: dict[str, JsonValue] = Field(default_factory=dict)  # those of this call alone, such as finetune.share

    def chance_warning(self, n_classes: int) -> str:
        """What to say if training ended at an accuracy that guessing reaches more than one time in 20."""
        from scipy.special import bdtr

        if self.n_validation < _FEWEST_TRIALS_TO_JUDGE or "val/accuracy" not in self.scores:
            return ""
        n_trials, accuracy = self.n_validation, self.scores["val/accuracy"]
        by_luck = next(k for k in range(n_trials + 1) if bdtr(k, n_trials, 1 / n_classes) >= 0.95)
        if round(n_trials * max(accuracy, self.scores.get("covariance/accuracy", 0))) > by_luck:
            return ""
        who = f" of {listing(self.validation_subjects)}" if self.validation_subjects else ""
        return (
            f"Training ended at chance: {percent(accuracy)} on {n_trials} validation trials{who}, where guessing "
            f"reaches {percent(by_luck / n_trials)}; {percent(self.scores['train/accuracy'])} on the training trials. "
            "Check the events and the window, or try more epochs, more subjects or a method with alignment."
        )


class Record(Settings):
    channels: tuple[str, ...] = Field(min_length=1)
    sfreq: float = Field(gt=0, le=1_000_000)
    n_times: int = Field(gt=0)
    classes: tuple[str, ...] = Field(min_length=2)
    preprocessing: Preprocessing | None
    method: MethodConfig
    history: tuple[Step, ...] = Field(min_length=1)
    versions: dict[str, str]
    base_classes: tuple[str, ...] | None = Field(default=None, min_length=2)  # if fine-tuning has changed the classes

    @property
    def network_classes(self) -> tuple[str, ...]:
        return self.base_classes or self.classes
