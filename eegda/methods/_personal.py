"""Fine-tuning a decoder that has a covariance member: its readout learns one person's labels."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from eegda import deep
from eegda._support.checks import counted, listing
from eegda._support.console import log
from eegda._support.numbers import log_softmax
from eegda.config import RunConfig
from eegda.methods._check import cross_validate
from eegda.methods._ensemble import Ensemble
from eegda.methods._logging import calibration_log, log_patterns
from eegda.methods._method import Method, Target
from eegda.methods._predictor import Predictor, after_self_training
from eegda.readout import LabelledTrials, Readout, Scores, fit_readout
from eegda.signal import domain_numbers, domains_of, latest_session
from eegda.stored import Stored, describe_step
from eegda.trials import ids_of, rearranged

_MOST_FOLDS_WITH_NETWORKS = 3
_FEW_OF_A_CLASS, _FEW_OF_A_NEW_CLASS = 4, 10


class PersonalTuning:
    """Every domain is adapted to by itself, as in prediction, and the check decides as prediction does by default.

    If the networks are tuned too, the readout learns from their logits as they were, which have not seen these labels.
    """

    def __init__(self, method: Method, base: Stored, target: Target, run: RunConfig) -> None:
        self._method, self._run, self._trials, self._is_validation = method, run, target.trials, target.is_validation
        self._original = base.learning(target.trials)
        self._base = self._original.as_method(method.config)
        self._labelled = np.flatnonzero(target.trials.y >= 0)
        self._domains = domains_of(self._trials, method.config.alignment)
        self._predictor, self._ensemble = self._predictor_of(self._base)
        self._scores = self._scores_by(self._predictor, self._ensemble, range(len(self._domains)))
        classes, known = self._base.record.classes, self._base.record.network_classes
        self._network_class = np.array([known.index(name) if name in known else -1 for name in classes])
        self._network_y = np.append(self._network_class, -1)[self._trials.y]
        self._tuner = self._network_tuner()

    def result(self) -> Stored:
        self._mention_few_labels()
        trials, labelled, config = self._trials, self._trials[self._labelled], self._method.config
        n_folds = config.finetune.check_folds
        check, confusion = cross_validate(
            labelled,
            self._base.has_seen(labelled),
            min(n_folds, _MOST_FOLDS_WITH_NETWORKS) if self._tuner else n_folds,
            self._before,
            self._calibrated_without,
        )
        predictor, ensemble = self._predictor, self._ensemble
        details: dict[str, Any] = {}
        with calibration_log(config, trials, self._run, check, confusion, details) as folder:
            if self._tuner:
                details |= self._tuner.tune_on_all(folder)
                predictor, ensemble = self._with_tuned_networks(self._tuner)
            predictor.restart()
            predictor.fit_domain(trials[latest_session(trials)].without_labels())
            before = ensemble.readout.logits(self._scores)
            ensemble.learn_all(self._to_learn(self._labelled))
            if folder:
                stages = [before, ensemble.readout.logits(self._scores)]
                log_patterns(folder, trials.without_labels(), config.alignment, stages)
        step = describe_step("finetune", trials, self._run.seed, check=check, **details)
        return self._original.successor(config, step, predictor.stored.arrays | predictor.state(), labelled)

    def _predictor_of(self, stored: Stored) -> tuple[Predictor, Ensemble]:
        how = self._method.adaptation(stored, "auto")
        ensemble = Ensemble(stored, how, self._run)
        return Predictor(stored, how, ensemble), ensemble

    def _with_tuned_networks(self, tuner: "deep.EnsembleTuner") -> tuple[Predictor, Ensemble]:
        return self._predictor_of(replace(self._base, arrays=self._base.arrays | tuner.weights()))

    def _scores_by(self, predictor: Predictor, ensemble: Ensemble, domains: Iterable[int]) -> Scores:
        """The scores of all trials. Those outside `domains` are zero."""
        positions, parts = [], []
        with ensemble.working():
            for index in domains:
                trials = self._trials[self._domains[index]].without_labels()
                predictor.restart()
                predictor.fit_domain(trials)
                positions.append(self._domains[index])
                parts.append(ensemble.scores(predictor.aligned(trials)))
        scores = Scores(*(np.zeros((len(self._trials), column.shape[1])) for column in parts[0]))
        for own, part in zip(positions, parts, strict=True):
            scores.logits[own], scores.features[own] = part
        return scores

    def _network_tuner(self) -> "deep.EnsembleTuner | None":
        config, y = self._method.config, self._network_y
        has_two_classes = len(set(y[y >= 0])) > 1
        if config.tunes_networks and has_two_classes:
            base = self._base.with_network_classes()
            trials = rearranged(self._trials, range(len(self._trials.channels)), base.record.classes, y)
            return deep.EnsembleTuner(base, trials, self._is_validation[y >= 0], config, self._run)
        if unused := [*config.network_tuning_settings, *self._run.user_parts]:
            needs = "--scheme" if has_two_classes else "two of the base's classes"
            log.warning(f"Tuning the networks needs {needs}, so {unused[0]} is not used.")
        return None

    def _to_learn(self, positions: np.ndarray) -> LabelledTrials:
        positions = positions[~self._is_validation[positions]]
        return LabelledTrials.of(self._scores.at(positions), self._trials.y[positions], ids_of(self._trials)[positions])

    def _before(self) -> np.ndarray:
        """The base cannot answer with a class that it lacks."""
        can_answer = (self._network_class >= 0) | (self._earlier_counts() > 0)
        probabilities = self._probabilities(self._ensemble.readout, self._scores, self._labelled)
        if can_answer.any():
            probabilities *= can_answer
        return np.asarray(probabilities / probabilities.sum(1, keepdims=True))

    def _calibrated_without(self, is_held_out: np.ndarray) -> np.ndarray:
        held_out, kept, scores = self._labelled[is_held_out], self._labelled[~is_held_out], self._scores
        if self._tuner:
            self._tuner.tune(np.flatnonzero(np.isin(np.flatnonzero(self._network_y >= 0), kept)))
            domains = np.unique(domain_numbers(self._domains)[self._in_sessions_of(held_out)])
            scores = self._scores_by(*self._with_tuned_networks(self._tuner), domains)
        readout = fit_readout(self._ensemble.base_readout, self._to_learn(kept).after(self._ensemble.labelled))
        return self._probabilities(readout, scores, held_out)

    def _probabilities(self, readout: Readout, scores: Scores, positions: np.ndarray) -> np.ndarray:
        logits = readout.logits(scores)
        if self._predictor.how.self_training:
            logits = after_self_training(self._trials, logits, scores.features, self._in_sessions_of(positions))
        return np.exp(log_softmax(logits[positions]))

    def _in_sessions_of(self, positions: np.ndarray) -> np.ndarray:
        return np.isin(self._trials.sessions, self._trials.sessions[positions])

    def _earlier_counts(self) -> np.ndarray:
        earlier, n_classes = self._ensemble.labelled, len(self._trials.classes)
        return np.bincount(earlier.labels, minlength=n_classes) if earlier else np.zeros(n_classes, dtype=int)

    def _mention_few_labels(self) -> None:
        names = self._trials.classes
        counts = self._earlier_counts() + np.bincount(self._trials.y[self._labelled], minlength=len(names))
        enough = np.where(self._network_class < 0, _FEW_OF_A_NEW_CLASS, _FEW_OF_A_CLASS)
        few = [f"{counted(counts[index], 'trial')} of {names[index]}" for index in np.flatnonzero(counts < enough)]
        if few:
            log.warning(f"{self._trials.subjects[0]} has only {listing(few)}, which teaches little. Record more.")
