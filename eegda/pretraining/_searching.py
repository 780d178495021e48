"""Searching a method's settings. Some of the source's subjects stand in for new people, and no one else is seen."""

from pathlib import Path
from typing import Any

import numpy as np

from eegda import deep
from eegda._support.checks import counted, listing
from eegda._support.console import log, percent, quiet
from eegda._support.files import safe_name
from eegda._support.selection import natural_sorted
from eegda.config import NETWORK_TUNING_SETTINGS, MethodConfig, PythonRun, RunConfig, plugin_digests
from eegda.decoder import Decoder, predictor_of, stored_of
from eegda.errors import EegdaError
from eegda.methods import Calibrator, Method, Target, method_for
from eegda.signal import validation_mask
from eegda.stored import Stored, library_versions, with_present_classes
from eegda.trials import Trials, trial_weights, with_labels

_SCALES = np.logspace(-6, 2, 33, base=2)  # of the logits, as in the loss that chooses a network's epoch
_SMALLEST_PROBABILITY = 1e-12


def searched(method: Method, source: Trials, run: RunConfig) -> tuple[Method, str]:
    """The method with the best settings in place of its `search` block, and a sentence on the outcome."""
    config = method.config.search
    assert config is not None
    _check_has_an_effect(method.config)
    judge = _Judge(method, with_present_classes(source), run)
    candidates = deep.run_search(method.config.typed_search(), judge.score, run.seed, _folder(method, source, run))
    best, states = deep.best_of(candidates), [candidate.state for candidate in candidates]
    chosen = listing(
        (
            f"{path} {value:.3g}" if isinstance(value, float) else f"{path} {value}"
            for path, value in best.values.items()
        ),
        len(best.values),
    )
    note = (
        f"The search chose {chosen}, of {counted(len(candidates), 'candidate')} ({states.count('pruned')} pruned). "
        f"It scored {percent(best.scores['accuracy'])} on {listing(judge.subjects)}, who also chose it."
    )
    log.info(note)
    if errors := [candidate.error for candidate in candidates if candidate.error]:
        log.warning(f"{counted(len(errors), 'candidate')} failed. The first: {errors[0]}")
    return method_for(method.config.with_values(best.values)), note


def _check_has_an_effect(config: MethodConfig) -> None:
    assert config.search is not None
    if config.tunes_networks or "finetune.scheme" in config.search.ranges:
        return
    if unused := [name for name in NETWORK_TUNING_SETTINGS if f"finetune.{name}" in config.search.ranges]:
        raise EegdaError(
            f"Searching finetune.{unused[0]} would change nothing, because {config.name} tunes no network without a "
            "scheme. Set finetune.scheme, or search it too."
        )


def _folder(method: Method, source: Trials, run: RunConfig) -> Path | None:
    """More `candidates` go on with the same search, unless that turns it into a full grid."""
    if run.log_dir is None:
        return None
    config = method.config
    assert config.search is not None
    settings = config.model_dump(mode="json", exclude={"search": {"candidates"}}), config.search.grid()
    key = deep.run_key(
        source, settings, plugin_digests(config), run.seed, run.engine, run.precision, library_versions()
    )
    return Path(run.log_dir).expanduser() / safe_name(f"{config.name}-search-{key}")


class _Judge:
    """Scores a candidate as `evaluate` would: a base from the other subjects, calibrated to each held-out one."""

    def __init__(self, method: Method, source: Trials, run: RunConfig) -> None:
        search = method.config.search
        assert search is not None
        labelled = source[source.y >= 0]
        # Another seed than the base's own, whose validation subjects would otherwise be among these.
        is_held_out = validation_mask(labelled, search.share, run.seed + 1)
        self.subjects = natural_sorted(set(labelled.subjects) - set(labelled.subjects[~is_held_out]))
        if not self.subjects:
            raise EegdaError("A search holds out subjects of the source, so it needs at least two with every class.")
        self._training = source[~np.isin(source.subjects, self.subjects)]
        self._held_out = labelled[np.isin(labelled.subjects, self.subjects)]
        self._config, self._n_labelled = method.config, search.labelled
        self._is_about_labels = method.needs_labels or any(path.startswith("finetune.") for path in search.ranges)
        self._changes_the_base = any(path.split(".")[0] in method.config.base_settings() for path in search.ranges)
        self._run = RunConfig.parse(run.model_dump(include=set(RunConfig.model_fields) - {"log_dir", "devices"}))
        self._base: Stored | None = None

    def score(self, values: dict[str, Any], report: deep.Report) -> dict[str, float]:
        method = method_for(self._config.with_values(values)).for_finetuning({}, check_folds=0)
        # A candidate is cut short where its time goes: in the epochs of its base, or else subject by subject.
        by_epoch = self._changes_the_base and method.trains_networks
        with quiet("eegda"):
            if self._base is None or self._changes_the_base:
                run = PythonRun(**dict(self._run), callbacks=[deep.EpochReport(report)]) if by_epoch else self._run
                self._base = method.pretrain(self._training, run)
            base = stored_of(Decoder(self._base), self._training)
            method = method.updated(alignment=base.method.alignment)  # The source's runs may have changed it.
            calibrate = method.calibrator(base, self._run, self._training if method.needs_source_trials else None)
            tested, probabilities = [], []
            for subject in self.subjects:
                own = np.flatnonzero(self._held_out.subjects == subject)
                probabilities.append(self._decoded(method, base, calibrate, self._held_out[own]))
                tested.append(own[len(own) - len(probabilities[-1]) :])
                scores = _scores(self._held_out[np.concatenate(tested)], np.concatenate(probabilities))
                if not by_epoch:
                    report(scores["calibrated_loss"])
        return scores

    def _decoded(self, method: Method, base: Stored, calibrate: Calibrator, trials: Trials) -> np.ndarray:
        """The probabilities of one subject's trials after those that give labels."""
        n_labelled = self._n_labelled
        if n_labelled is None:
            n_labelled = len(trials) // 2 if self._is_about_labels else 0
        if n_labelled >= len(trials):
            raise EegdaError(f"search.labelled is {n_labelled}, but {trials.subjects[0]} has {len(trials)} trials.")
        uses_labels = n_labelled and (method.uses_labels or self._is_about_labels)
        if uses_labels or method.fits_without_labels:
            y = np.where(np.arange(len(trials)) < (n_labelled if uses_labels else 0), trials.y, -1)
            stored = calibrate(Target.of(base.conform(with_labels(trials, y)), method.config.finetune.share))
        else:
            stored = base.as_method(method.config)
        return predictor_of(stored, self._run, "auto").decode(trials.without_labels())[n_labelled:]


def _scores(trials: Trials, probabilities: np.ndarray) -> dict[str, float]:
    """The log loss at the best temperature is smoother than the accuracy, and does not reward mere confidence."""
    from scipy.special import log_softmax

    weights = trial_weights(trials)
    logits = _SCALES[:, None, None] * np.log(np.maximum(probabilities, _SMALLEST_PROBABILITY))
    losses = -log_softmax(logits, axis=2)[:, np.arange(len(trials)), trials.y]
    return {
        "calibrated_loss": float(np.average(losses, axis=1, weights=weights).min()),
        "accuracy": float(np.average(probabilities.argmax(1) == trials.y, weights=weights)),
    }
