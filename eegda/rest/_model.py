"""A linear discriminant between rest and each kind of imagery, which a person's labelled trials improve."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from eegda.readers import plain_class
from eegda.rest._features import short_features
from eegda.rest._population import CLASSES, each_run, place_rest, population_on_cap
from eegda.rest._tensors import Arrays, decode_names, encode_names, named, own_tensors
from eegda.trials import Trials, positions_of, quality_of

_PRIOR_TRIALS = 100  # what the population's effect of a class is worth, in the person's own trials


def is_rest(name: str) -> bool:
    return name.casefold() == "rest"


class RestModel:
    """The features of a short window are the person's baseline, plus the effect of what they imagine, plus noise.

    Its states are rest and then `movements`, which are the decoder's other classes. It never changes.
    """

    def __init__(self, own: Arrays, classes: Sequence[str], sfreq: float) -> None:
        self._own, self._sfreq, self.classes = own, sfreq, tuple(classes)
        self.movements = [name for name in classes if not is_rest(name)]
        self._states = ["rest", *self.movements]
        self.baseline = own.get("baseline")

    @classmethod
    def of(
        cls, arrays: Mapping[str, np.ndarray], n_chans: int, classes: Sequence[str], sfreq: float
    ) -> RestModel | None:
        """That of a decoder's tensors, if it has one that is placed on its cap."""
        own = own_tensors(arrays, n_chans)
        return cls(own, classes, sfreq) if "projection" in own else None

    def arrays(self) -> Arrays:
        return named(self._own)

    def features(self, samples: np.ndarray, n_windows: int | None = None) -> np.ndarray:
        """(n_windows, n_features) of the latest short windows of samples (n_chans, n_times)."""
        return short_features(self._own["projection"] @ samples, self._sfreq, n_windows)

    @cached_property
    def effects(self) -> np.ndarray:
        """(n_states, n_features): how each state differs from rest.

        This is a ridge regression towards the population's effects. A movement that the population lacks starts
        from what the two hands have in common.
        """
        population = self._population[0]
        known = dict(zip(CLASSES, population, strict=True))
        prior = np.stack([known.get(plain_class(name), population[1:].mean(0)) for name in self._states])
        gram, moments = self._normal_equations()
        effects = np.linalg.solve(gram + _PRIOR_TRIALS * np.eye(len(gram)), moments + _PRIOR_TRIALS * prior)
        return np.asarray(effects - effects[0])

    @cached_property
    def weights(self) -> np.ndarray:
        """(n_features, n_movements): each movement's discriminant against rest."""
        return np.linalg.solve(self._population[1], self.effects[1:].T)

    def learning(self, features: np.ndarray, labels: Sequence[str]) -> RestModel:
        """The model after one more run: each trial's mean features, and its class name or ""."""
        states = np.array([self._state_of(name) for name in labels])
        is_labelled = states >= 0
        gram, moments = self._normal_equations()
        if is_labelled.any():
            # Centring leaves only the differences within the run, since each run has a baseline of its own.
            design = np.eye(len(gram))[states[is_labelled]]
            design -= design.mean(0)
            gram, moments = gram + design.T @ design, moments + design.T @ features[is_labelled]
        learnt = self._with({"classes": encode_names(self._states), "gram": gram, "moments": moments})
        expected = np.where(is_labelled[:, None], learnt.effects[states], learnt.effects[1:].mean(0))
        return learnt.with_baseline((features - expected).mean(0))

    def with_baseline(self, baseline: np.ndarray) -> RestModel:
        return self._with({"baseline": baseline})

    @cached_property
    def _population(self) -> tuple[np.ndarray, np.ndarray]:
        return population_on_cap(self._own)

    def _with(self, changes: Arrays) -> RestModel:
        return RestModel(self._own | changes, self.classes, self._sfreq)

    def _state_of(self, label: str) -> int:
        if is_rest(label):
            return 0
        return self._states.index(label) if label in self._states else -1

    def _normal_equations(self) -> tuple[np.ndarray, np.ndarray]:
        """What has been learnt, for the present states. Later fine-tuning may have added some."""
        n_states, own = len(self._states), self._own
        if "gram" not in own:
            return np.zeros((n_states, n_states)), np.zeros((n_states, self._population[0].shape[1]))
        selection = np.equal.outer(self._states, decode_names(own["classes"])).astype(float)
        return selection @ own["gram"] @ selection.T, selection @ own["moments"]


def calibrate_rest(arrays: Mapping[str, np.ndarray], trials: Trials) -> Arrays:
    """The `rest.*` tensors of a decoder after one person's trials, which have its channels and classes.

    Labelled trials teach it the person's effects, and the latest run gives the baseline. There are none if the
    decoder has no rest model.
    """
    placed = {**arrays, **place_rest(arrays, trials.channels, positions_of(trials))}
    model = RestModel.of(placed, len(trials.channels), trials.classes, trials.sfreq)
    if model is None:
        return {}
    for run in each_run(trials[quality_of(trials) > 0]):
        features = np.stack([model.features(trial).mean(0) for trial in run.data])
        model = model.learning(features, run.labels.tolist())
    return model.arrays()
