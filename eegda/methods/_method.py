"""`Method`: what every family of methods can do, and `Target`: all that it may see of one person."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from eegda._support.checks import check_choice, counted, listing, spelling_hint
from eegda._support.console import log
from eegda._support.selection import natural_sorted
from eegda.config import MethodConfig, RunConfig
from eegda.errors import EegdaError
from eegda.guard import TrialsGuard, mention_faults
from eegda.methods._cap_bases import bases_in, best_base, has_channels_of
from eegda.methods._predictor import Adaptation, Model, Predictor
from eegda.signal import (
    Aligned,
    AlignmentConfig,
    domains_of,
    learn_source_scale,
    match_channels,
    sessions_with_incomplete_runs,
)
from eegda.stored import Arrays, Step, Stored, check_is_trials, with_present_classes
from eegda.trials import Trials, by_session, ids_of, peak_normalised, quality_of

ADAPT_MODES = ("auto", "none", "offline", "session", "online")
_SHORT_RUN = 8, 12  # of a calibrated decoder by default; see `Adaptation`
_IMBALANCED_SHARE, _FEWEST_LABELS_TO_JUDGE = 0.75, 10


@dataclass(frozen=True)
class Target:
    """One subject's calibration trials: labelled, labelled for validation only, or unlabelled."""

    trials: Trials
    is_validation: np.ndarray
    # A method adds here what a report can draw, if the caller asks for that by giving a dictionary.
    illustrations: dict[str, Any] | None = field(default=None, compare=False)

    @classmethod
    def of(cls, trials: Trials, share: float = 1.0, is_validation: np.ndarray | None = None) -> "Target":
        """`share` keeps only the first of the labelled training trials."""
        if len(subjects := natural_sorted(trials.subjects)) > 1:
            raise EegdaError(
                f"Calibration makes a decoder for one subject, but the trials hold {listing(subjects)}. "
                "Call it for each trials.select(subjects=[name])."
            )
        is_validation = np.zeros(len(trials), dtype=bool) if is_validation is None else is_validation
        training = np.flatnonzero((trials.y >= 0) & ~is_validation)
        kept = np.setdiff1d(np.arange(len(trials)), training[max(1, round(share * len(training))) :])
        return cls(trials[kept], is_validation[kept])

    @classmethod
    def labelled(cls, base: Stored, trials: Trials, share: float) -> "Target":
        """The trials that fine-tuning will use, or the reason why it cannot."""
        learner = base.learning(trials)
        target = cls.of(learner.conform(trials), share).guarded(base)
        if not base.keeps_labels or len(set(target.trials.y) - {-1}) < 2:
            target.check_every_class()
        _mention_other_classes(base.record.classes, learner.record.classes)
        if base.subject not in (None, target.subject):
            log.warning(
                f"This decoder is calibrated to {base.subject}, and these trials are named {target.subject}. They are "
                "taken for the same person's. For another person, start from the base."
            )
        if share < 1:
            log.info(f"Using the first {share:.0%} of the labelled trials of {target.subject}.")
        return target

    @classmethod
    def unlabelled(cls, base: Stored, trials: Trials) -> "Target":
        check_is_trials(trials)
        target = cls.of(base.conform(trials.without_labels())).guarded(base)
        if (fewest := min(map(len, by_session(target.trials).values()))) < 2:
            raise EegdaError(
                f"Adapting needs several trials of a session, but {target.subject} has {counted(fewest, 'trial')}. "
                "For trial-by-trial use, predict with --adapt online."
            )
        return target

    def guarded(self, base: Stored) -> "Target":
        """With bad channels and bursts repaired, and without the trials that are beyond repair."""
        domains = domains_of(self.trials.without_labels(), base.method.alignment)
        trials, faults = TrialsGuard(base.record.sfreq, base.arrays).domains(self.trials, domains)
        mention_faults(trials, faults)
        kept = is_usable if (is_usable := quality_of(trials) > 0).any() else slice(None)
        return replace(self, trials=trials[kept], is_validation=self.is_validation[kept])

    @property
    def subject(self) -> str:
        return str(self.trials.subjects[0])

    @property
    def n_labelled(self) -> int:
        return int(((self.trials.y >= 0) & ~self.is_validation).sum())

    def check_every_class(self) -> None:
        classes, y = self.trials.classes, self.trials.y[~self.is_validation]
        if missing := [name for index, name in enumerate(classes) if index not in y]:
            raise EegdaError(
                f"The base has the classes {listing(classes)}, but the {counted(self.n_labelled, 'labelled trial')} of "
                f"{self.subject} hold no {listing(missing)}. Fine-tuning needs every class; "
                "check --events, --runs and --share."
            )


Calibrator = Callable[[Target], Stored]


@dataclass(frozen=True)
class Method(ABC):
    """What a method's config does. `method_for` picks the family."""

    config: MethodConfig
    trains_networks: ClassVar[bool] = False  # so it wants a device, writes logs, and its base is worth storing

    # What it needs and uses.

    @property
    def learns_online(self) -> bool:
        """Whether `Predictor.update(x, y)` changes its model."""
        return self.config.ensemble.has_covariance_member

    @property
    def uses_source(self) -> bool:
        return not self.config.target_only

    @property
    def needs_source_trials(self) -> bool:
        """Whether calibrating takes the source's trials beside the base."""
        return False

    @property
    def needs_labels(self) -> bool:
        return self.config.target_only

    @property
    def uses_labels(self) -> bool:
        return self.needs_labels or self.config.fine_tunes

    @property
    @abstractmethod
    def needs_unlabelled(self) -> bool:
        """Whether it must see the test trials all at once."""

    @property
    def uses_unlabelled(self) -> bool:
        return self.needs_unlabelled or self.can_follow_a_stream

    @property
    def fits_without_labels(self) -> bool:
        """Whether calibrating without labels does more than prediction would do by itself."""
        return True

    @property
    def works_without_a_source(self) -> bool:
        return not self.needs_unlabelled

    @property
    def can_follow_a_stream(self) -> bool:
        return self.config.alignment.kind != "none" or bool(self.rules())

    def rules(self, is_asked_for: bool = False) -> tuple[str, ...]:
        """Its test-time rules: those that it names, or those for a user who asks for adaptation."""
        return ()

    @abstractmethod
    def describe(self) -> str:
        """The model in a few words. Methods that agree here and in their alignment can use each other's base."""

    def check(self, run: RunConfig, trials: Trials | None = None) -> None:  # noqa: B027
        """Refuse, before any work, what cannot run on this machine or these trials."""

    def check_has_source(self, has_source: bool) -> None:
        if self.needs_source_trials and not has_source:
            raise EegdaError(
                "SDDA, MCC and other losses train on the labelled source beside the target, so they need --source "
                "DATA (source=...). --with adabn needs only the decoder."
            )

    # Pretraining.

    def pretrain(self, source: Trials, run: RunConfig, is_validation: np.ndarray | None = None) -> Stored:
        """Unlabelled trials serve the alignment only. `is_validation` replaces the method's own validation split."""
        check_is_trials(source)
        source = with_present_classes(peak_normalised(source) if self.config.normalize_trials else source)
        match_channels(source.channels, source.channels, "The data")
        method = self.suited_to_the_runs(source)
        aligned, scale = learn_source_scale(source, method.config.alignment)
        step, arrays = method.fit_source(aligned, run, is_validation)
        return Stored.of_base(source, method.config, step, arrays | scale)

    @abstractmethod
    def fit_source(self, aligned: Aligned, run: RunConfig, is_validation: np.ndarray | None) -> tuple[Step, Arrays]: ...

    def suited_to_the_runs(self, training: Trials) -> Self:
        """If runs of only some classes are the rule in training, they will be in use too, where no label shows it."""
        alignment = self.config.alignment
        if 2 * len(sessions_with_incomplete_runs(training, alignment)) <= len(by_session(training)):
            return self
        log.warning("The runs hold different classes, so this decoder aligns whole sessions and not single runs.")
        return self.updated(alignment=alignment.updated(per="session"))

    def cap_channels(self, stored: Stored, read_cap: Callable[[], tuple[list[str], np.ndarray]]) -> tuple[str, ...]:
        """The channels to load. `read_cap` gives the names and positions that there are, if that matters."""
        return self.for_cap(stored, *read_cap()).record.channels if bases_in(stored) else stored.record.channels

    def for_cap(self, stored: Stored, names: Sequence[str], known: np.ndarray | None) -> Stored:
        """The decoder for a cap of these names and `known` positions. Only a base for several caps gives another."""
        if not (bases := bases_in(stored)):
            return stored
        return best_base([base for base in bases if has_channels_of(base, names)] or bases, names)

    # Calibration.

    @abstractmethod
    def calibrator(self, base: Stored, run: RunConfig, source: Trials | None = None) -> Calibrator:
        """Calibrates `base` to target after target, with labels if they have some. The source is prepared once."""

    @abstractmethod
    def for_adapting(self, using: str | None, settings: Mapping[str, Any], epochs: int | None) -> Self:
        """This method as `adapt --with USING` runs it."""

    def uncalibrated(self, stored: Stored) -> Stored | None:
        """A calibrated decoder without what its person's labels taught, if that can be taken out again.

        It keeps the person's alignment and statistics, which any mode but `none` estimates anew.
        """
        return None

    def for_finetuning(self, settings: Mapping[str, Any], **flags: Any) -> Self:
        return self.updated(finetune=self.config.finetune.updated(**settings).updated(**flags))

    def updated(self, **changes: Any) -> Self:
        return type(self)(self.config.updated(**changes))

    # Prediction.

    def predictor(self, stored: Stored, run: RunConfig, adapt: str = "auto", forgetting: float = 0.0) -> Predictor:
        if check_choice("adapt", adapt, ADAPT_MODES) == "session":
            alignment = self.config.alignment.updated(per="session")
            stored = stored.as_method(self.config.updated(alignment=alignment))
        how = self.adaptation(stored, adapt, forgetting)
        return Predictor(stored, how, self.model(stored, how, run))

    def adaptation(self, stored: Stored, adapt: str, forgetting: float = 0.0) -> Adaptation:
        """What `adapt` comes to for this decoder."""
        mode = check_choice("adapt", adapt, ADAPT_MODES)
        if not 0 <= forgetting < 1 or (forgetting and mode != "online"):
            raise EegdaError(f"forgetting must be from 0 to below 1, and goes with --adapt online; got {forgetting}.")
        rules, last = self.rules(is_asked_for=mode != "auto"), stored.record.history[-1]
        if mode == "none" or (self.config.alignment.kind == "none" and not rules):
            return Adaptation()
        n_calibration = last.n_labelled + last.n_unlabelled if stored.subject else 0
        how = Adaptation("online" if mode == "online" else "offline", rules, forgetting, n_calibration)
        return replace(how, short_run=_SHORT_RUN) if mode == "auto" and stored.subject else how

    @abstractmethod
    def model(self, stored: Stored, how: Adaptation, run: RunConfig) -> Model: ...

    def network(self, stored: Stored) -> Any:
        """The first network, as a stock module."""
        raise EegdaError(f"{self.config.name} is a classical method, and has no network.")

    def graph(self, stored: Stored, adapt: str = "none") -> Any:
        """A torch module from µV to probabilities. With `adapt="online"` it also takes and returns a state."""
        raise EegdaError(
            f"Only deep decoders can be exported; {self.config.name} is classical. It runs live with eegda stream."
        )


def _mention_other_classes(before: tuple[str, ...], after: tuple[str, ...]) -> None:
    dropped = [name for name in before if name not in after]
    if new := [name for name in after if name not in before]:
        text = f"The base does not know {listing(new)}, so that is learnt from these trials alone."
        if dropped:
            text += f" They hold no {listing(dropped)}, which the decoder will never answer."
            text += spelling_hint(new[0], dropped)
        log.warning(text)


def check_apart(source: Trials, target: Trials) -> None:
    if (shared := np.isin(ids_of(target), ids_of(source)[source.y >= 0])).any():
        raise EegdaError(
            f"{shared.sum()} trials of {listing(natural_sorted(target.subjects[shared]))} are in the source too, "
            "where their "
            "labels would be trained on. Narrow it with --source-subjects, --source-sessions or --source-runs."
        )


def mention_imbalanced_runs(trials: Trials, config: AlignmentConfig) -> None:
    """The labels show the user what the decoder, which never sees them, can only guess."""
    if who := dict.fromkeys(subject for subject, _ in sessions_with_incomplete_runs(trials, config)):
        log.warning(
            f"Some runs of {listing(who)} lack a class. The decoder centres each run without its labels, and so "
            "takes the class for drift. Use --adapt session, which centres all runs together."
        )
        return
    for positions in domains_of(trials, config):
        y = trials.y[positions]
        counts = np.bincount(y[y >= 0], minlength=len(trials.classes))
        if counts.sum() >= _FEWEST_LABELS_TO_JUDGE and counts.max() >= _IMBALANCED_SHARE * counts.sum():
            found = listing(f"{count} {name}" for name, count in zip(trials.classes, counts, strict=True))
            log.warning(
                f"The labels of {trials.subjects[positions[0]]} show {found} in one run. The decoder centres a run "
                "without its labels, which favours the rarer class. --adapt none does not centre it."
            )
            return
