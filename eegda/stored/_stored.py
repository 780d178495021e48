"""`Stored`: a decoder's record and tensors, which is what methods take and give."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from eegda._support.checks import listing
from eegda.config import MethodConfig
from eegda.errors import EegdaError
from eegda.members import network_name
from eegda.readers import UNLABELLED, plain_class
from eegda.signal import ABSENT, Reflection, match_channels, present_channels
from eegda.stored._provenance import library_versions
from eegda.stored._record import Record, Step
from eegda.stored._released import suggesting_a_base
from eegda.stored._tensors import Arrays, under
from eegda.trials import Preprocessing, Trials, describe_signal, ids_of, peak_normalised, rearranged, with_flat_channels

_MOST_CLASSES = 32


@dataclass(frozen=True, eq=False)
class Stored:
    record: Record
    arrays: Arrays
    derived: dict[str, Any] = field(default_factory=dict)  # what a method has computed from the arrays and may reuse

    @classmethod
    def of_base(cls, source: Trials, method: MethodConfig, step: Step, arrays: Arrays) -> Stored:
        record = Record(
            channels=source.channels,
            sfreq=source.sfreq,
            n_times=source.n_times,
            classes=source.classes,
            preprocessing=source.preprocessing,
            method=method,
            history=(step,),
            versions=library_versions(),
        )
        return cls(record, arrays | {"seen_trials": np.unique(ids_of(source)[source.y >= 0])})

    @property
    def method(self) -> MethodConfig:
        return self.record.method

    @property
    def subject(self) -> str | None:
        last = self.record.history[-1]
        return None if last.kind == "pretrain" or not last.subjects else last.subjects[0]

    @property
    def keeps_labels(self) -> bool:
        """Whether it keeps labelled trials of earlier calibrations, to which new ones add."""
        return "personal.labels" in self.arrays

    @property
    def reflection(self) -> Reflection | None:
        orders = under("reflection", self.arrays)
        return Reflection(**orders) if orders else None

    @property
    def network_views(self) -> dict[str, Reflection | None]:
        """The prefix of each network's tensors, and the reflection through which it sees a trial."""
        views = [None, self.reflection] if self.reflection else [None]
        return {network_name(index, bool(view)): view for index in range(self.method.ensemble.seeds) for view in views}

    @property
    def covariance_names(self) -> list[str]:
        """The prefixes of the covariance members' tensors. Only a file of format 3 has two."""
        return [name for name in ("covariance", "covariance2") if f"{name}.cells" in self.arrays]

    def with_network_classes(self) -> Stored:
        """With the classes that its members were trained on."""
        return replace(self, record=self.record.model_copy(update={"classes": self.record.network_classes}))

    def successor(self, method: MethodConfig, step: Step, arrays: Arrays, learned_from: Trials | None = None) -> Stored:
        """After one more step, which replaces some arrays and may have used more labels.

        What that step's call changed of the method's training goes into its history, and does not stick to later days.
        """
        own = self.method
        settings = {
            f"finetune.{name}": value for name, value in method.finetune if value != getattr(own.finetune, name)
        }
        if method.adapt.epochs != own.adapt.epochs:
            settings["adapt.epochs"] = method.adapt.epochs
        adapt = method.adapt.model_copy(update={"epochs": own.adapt.epochs})
        changes: dict[str, Any] = {
            "method": method.model_copy(update={"finetune": own.finetune, "adapt": adapt}),
            "history": (*self.record.history, step.model_copy(update={"settings": settings})),
            "versions": library_versions(),
        }
        kept = {name: array for name, array in self.arrays.items() if not name.startswith(("source.", "model."))}
        kept |= arrays
        if learned_from is not None:
            new = ids_of(learned_from)[~self.has_seen(learned_from)]
            kept["seen_trials"] = np.concatenate([kept["seen_trials"], new])
            changes["preprocessing"] = self._with_markers_of(learned_from)
        return Stored(self.record.model_copy(update=changes), kept)

    def _with_markers_of(self, labelled: Trials) -> Preprocessing | None:
        """The markers that named the labels replace the base's, which may mean something else in this laboratory."""
        own, theirs = self.record.preprocessing, labelled.preprocessing
        if not (own and theirs and theirs.events and len(labelled)):
            return own
        names = [*self.record.classes, UNLABELLED]
        indices = _class_indices(names, list(theirs.events.values()))
        events = {marker: names[index] for marker, index in zip(theirs.events, indices, strict=True) if index >= 0}
        return own.updated(events=events, marker_meanings=theirs.marker_meanings)

    def learning(self, trials: Trials) -> Stored:
        """With the classes that it will have once it is fine-tuned on `trials`, if its method can learn new ones.

        Beside a new class, those of a base that have no trial are left out.
        """
        check_is_trials(trials)
        record, present = self.record, [trials.classes[label] for label in np.unique(trials.y[trials.y >= 0])]
        indices = _class_indices(record.classes, present)
        if not self.method.ensemble.has_covariance_member or len(present) < 2 or min(indices) >= 0:
            return self
        kept = [name for index, name in enumerate(record.classes) if self.keeps_labels or index in indices]
        new = [name for name, index in zip(present, indices, strict=True) if index < 0]
        if len(kept) + len(new) > _MOST_CLASSES:
            raise EegdaError(
                f"Fine-tuning can give a decoder up to {_MOST_CLASSES} classes, but these trials would make "
                f"{len(kept) + len(new)}. Check that --events names the cues alone."
            )
        changes = {"classes": (*kept, *new), "base_classes": record.network_classes}
        return replace(self, record=record.model_copy(update=changes))

    def as_method(self, method: MethodConfig) -> Stored:
        """This base as that of another method with the same `base_settings`."""
        return replace(self, record=self.record.model_copy(update={"method": method}))

    def conform(self, trials: Trials) -> Trials:
        """The trials as the method takes them."""
        trials = fitted_to(self.record, trials)
        return peak_normalised(trials) if self.method.normalize_trials else trials

    def has_seen(self, trials: Trials) -> np.ndarray:
        """Which trials' labels went into training or the choice of the epoch."""
        return np.isin(ids_of(trials), self.arrays["seen_trials"])


def fitted_to(needs: Record | Trials, trials: Trials, who: str = "The decoder") -> Trials:
    """The trials in the channel order and class numbering of `needs`, if they fit it."""
    check_is_trials(trials)
    remedy = "Load them with eegda.load(..., like=decoder)." if isinstance(needs, Record) else "Load both alike."
    own, theirs = needs.preprocessing, trials.preprocessing
    if own and theirs and describe_signal(own) != describe_signal(theirs):
        raise EegdaError(f"{who} needs {describe_signal(own)}; the trials are {describe_signal(theirs)}. {remedy}")
    if not np.isclose(trials.sfreq, needs.sfreq) or trials.n_times != needs.n_times:
        raise EegdaError(
            f"{who} needs {needs.n_times} samples at {needs.sfreq:g} Hz; the trials have "
            f"{trials.n_times} at {trials.sfreq:g} Hz. {remedy}"
        )
    with suggesting_a_base():
        is_same = trials.channels == needs.channels
        match = present_channels if isinstance(needs, Record) else match_channels
        order = range(len(needs.channels)) if is_same else match(needs.channels, trials.channels, "The data")
    if ABSENT in order:
        trials = with_flat_channels(
            trials, [name for name, row in zip(needs.channels, order, strict=True) if row == ABSENT]
        )
        added = itertools.count(len(trials.channels) - order.count(ABSENT))
        order = [next(added) if row == ABSENT else row for row in order]

    indices = _class_indices(needs.classes, trials.classes)
    if foreign := [trials.classes[label] for label in np.unique(trials.y) if label >= 0 and indices[label] < 0]:
        raise EegdaError(
            f"{who} knows the classes {listing(needs.classes)}, but the data has {listing(foreign)}. "
            "Map the markers to its classes with --events. Fine-tuning a released base can add classes."
        )
    return rearranged(trials, order, needs.classes, np.array([*indices, -1])[trials.y])


def _class_indices(classes: Sequence[str], names: Sequence[str]) -> list[int]:
    """Each name's place among `classes`, or -1."""
    index_of = {plain_class(name).casefold(): index for index, name in enumerate(classes)}
    index_of |= {name: index for index, name in enumerate(classes)}
    return [index_of.get(name, index_of.get(plain_class(name).casefold(), -1)) for name in names]


def check_is_trials(trials: object) -> None:
    if not isinstance(trials, Trials):
        raise EegdaError(
            f"Expected eegda.Trials; got {type(trials).__name__}. "
            "Use eegda.load, Trials(array, ...) or Trials.from_epochs."
        )
    if not len(trials):
        raise EegdaError("There are no trials: the selection is empty.")


def with_present_classes(source: Trials) -> Trials:
    present = np.unique(source.y[source.y >= 0])
    names = [source.classes[index] for index in present]
    if len(names) < 2:
        found = f"only the class '{names[0]}'" if names else "no labels"
        raise EegdaError(
            f"Training needs at least two classes, but the trials have {found}. Check --events and --runs."
        )
    y = np.where(source.y >= 0, np.searchsorted(present, source.y), -1)
    return rearranged(source, range(len(source.channels)), names, y)
