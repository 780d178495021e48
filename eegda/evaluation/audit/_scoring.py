"""Cross-validating one condition."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.stats import norm

from eegda._support.selection import natural_sorted
from eegda.config import MethodConfig, RunConfig
from eegda.decoder import Decoder
from eegda.errors import EegdaError
from eegda.evaluation.audit._probe import LinearProbe
from eegda.methods import method_for
from eegda.signal import consecutive_folds, subject_folds
from eegda.trials import Trials

N_FOLDS = 5
_N_INNER_FOLDS = 3
# Nine conditions are tested, so each must pass a strict level.
_SIGNIFICANCE = 0.005


@dataclass(frozen=True)
class Score:
    """Balanced accuracy."""

    accuracy: float
    chance: float
    n_effective: float  # the balanced trials that would be as certain

    @classmethod
    def of(cls, y: np.ndarray, predicted: np.ndarray) -> "Score":
        recalls, counts = np.array([[np.mean(predicted[y == k] == k), np.sum(y == k)] for k in np.unique(y)]).T
        return cls(float(recalls.mean()), 1 / len(counts), len(counts) ** 2 / float(np.sum(1 / counts)))

    @property
    def gain(self) -> float:
        return self.accuracy - self.chance

    @property
    def threshold(self) -> float:
        """What guessing rarely exceeds."""
        return float(
            self.chance + norm.isf(_SIGNIFICANCE) * np.sqrt(self.chance * (1 - self.chance) / self.n_effective)
        )

    @property
    def beats_chance(self) -> bool:
        return self.accuracy > self.threshold


def is_across_subjects(trials: Trials) -> bool:
    return len(set(trials.subjects)) >= N_FOLDS


def cross_validate(trials: Trials, model: LinearProbe | MethodConfig, run: RunConfig) -> Score:
    predicted, is_across = np.empty(len(trials), dtype=int), is_across_subjects(trials)
    for training, test in _splits(trials):
        if isinstance(model, LinearProbe):
            inner = subject_folds(trials[training], _N_INNER_FOLDS)
            predicted[test] = model.predict(training, trials.y[training], inner, test)
        else:
            # A fold of one subject is too small to adapt to, and needs no adapting.
            options = {"adapt": "auto" if is_across else "none", "device": run.device, "engine": run.engine}
            decoder = Decoder(method_for(model).pretrain(trials[training], run))
            names = decoder.predict(trials[test].without_labels(), **options)
            predicted[test] = [trials.classes.index(name) for name in names]
    return Score.of(trials.y, predicted)


def _splits(trials: Trials) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    if is_across_subjects(trials):
        folds = subject_folds(trials, N_FOLDS)
        yield from ((np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)) for fold in range(N_FOLDS))
        return
    for subject in natural_sorted(trials.subjects):
        own = np.flatnonzero(trials.subjects == subject)
        if np.bincount(trials.y[own], minlength=len(trials.classes)).min() < N_FOLDS:
            raise EegdaError(
                f"With under {N_FOLDS} subjects, each needs {N_FOLDS} trials of every class; {subject} has fewer."
            )
        folds = consecutive_folds(trials.y[own], N_FOLDS)
        yield from ((own[folds != fold], own[folds == fold]) for fold in range(N_FOLDS))
