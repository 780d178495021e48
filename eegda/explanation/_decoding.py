"""The decoder's answers before and after calibration, and for scoring, answers that never had the trial's label."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from eegda._support.console import quiet
from eegda._support.files import PathLike
from eegda.config import RunConfig
from eegda.decoder import Decoder, predictor_of, stored_of
from eegda.methods import method_for
from eegda.stored import Stored
from eegda.trials import Trials, by_session


class Origin(StrEnum):
    """Where a trial's scored answer comes from. The most trustworthy is first."""

    NEW = "new to the decoder"
    REPLAYED = "decided before its label was learnt"
    BASE = "decided before calibration"
    TRAINED_ON = "trained on"


@dataclass(frozen=True)
class Decoding:
    """All probabilities have the shape (n_trials, n_classes), in the decoder's class order."""

    stored: Stored
    base: Stored | None
    after: np.ndarray  # of the decoder
    before: np.ndarray | None  # of its base, with 0 for a class that this lacks
    scored: np.ndarray
    origins: np.ndarray

    @classmethod
    def of(cls, stored: Stored, base: Stored | None, trials: Trials, after: np.ndarray) -> "Decoding":
        was_seen = stored.has_seen(trials) & (trials.y >= 0)
        scored, origins = after.copy(), np.where(was_seen, Origin.TRAINED_ON, Origin.NEW).astype(object)
        if base is None:
            return cls(stored, None, after, None, scored, origins)
        before = decoded(base, trials.without_labels(), trials.classes)
        if (is_calibration := was_seen & ~base.has_seen(trials)).any():
            if method_for(base.method).learns_online:
                scored[is_calibration] = _replayed(base, trials[is_calibration])
                origins[is_calibration] = Origin.REPLAYED
            else:
                scored[is_calibration], origins[is_calibration] = before[is_calibration], Origin.BASE
        return cls(stored, base, after, before, scored, origins)

    @property
    def untaught(self) -> tuple[Stored, np.ndarray]:
        """The base and its answers, if it is known. Calibration would have learnt swapped or shifted markers."""
        return (self.stored, self.after) if self.base is None or self.before is None else (self.base, self.before)


def base_of(stored: Stored, given: Decoder | PathLike | None, trials: Trials) -> Stored | None:
    """The decoder before calibration: the given one, or what its method can recover."""
    return method_for(stored.method).uncalibrated(stored) if given is None else stored_of(given, trials)


def decoded(stored: Stored, trials: Trials, classes: tuple[str, ...]) -> np.ndarray:
    """The probabilities of `classes`. The decoder's first pass has given the notices."""
    with quiet("eegda"):
        return _of_classes(predictor_of(stored, RunConfig(), "auto").decode(trials), stored, classes)


def _replayed(base: Stored, trials: Trials) -> np.ndarray:
    """As guided sessions decide, day after day: trial by trial, learning each label afterwards."""
    learner, probabilities = base.learning(trials), np.empty((len(trials), len(trials.classes)))
    with quiet("eegda"):
        for (subject, _), own in by_session(trials).items():
            predictor, day = predictor_of(learner, RunConfig(), "online", learn=True), trials[own]
            probabilities[own] = _of_classes(predictor.decode(day, learner.conform(day).y), learner, trials.classes)
            learner = predictor.adapted(subject)
    return probabilities


def _of_classes(probabilities: np.ndarray, stored: Stored, classes: tuple[str, ...]) -> np.ndarray:
    chosen = probabilities @ np.equal.outer(stored.record.classes, classes)
    return np.asarray(chosen / np.maximum(chosen.sum(1, keepdims=True), np.finfo(float).tiny))
