"""The family of networks and their ensembles. `eegda.deep` loads torch only when one of its names is used."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from eegda import deep
from eegda._support.checks import check_choice, listing
from eegda._support.console import log
from eegda.config import ADAPTATIONS, AdaptConfig, NetworkConfig, RunConfig
from eegda.errors import EegdaError
from eegda.methods._check import cross_validate
from eegda.methods._ensemble import Ensemble
from eegda.methods._logging import calibration_log
from eegda.methods._method import Calibrator, Method, Target, check_apart
from eegda.methods._personal import PersonalTuning
from eegda.methods._predictor import Adaptation, Model, Predictor
from eegda.methods._source_members import with_covariance_member
from eegda.rest import calibrate_rest
from eegda.signal import Aligned, latest_session
from eegda.stored import Arrays, Step, Stored, describe_step
from eegda.trials import Trials

# Electrodes never sit twice alike, so on a new day the state of a decoder that learns is worth few trials.
_EARLIER_DAY_TRIALS, _SHORT_RUN_OF_A_LEARNER = 8, (1, 10)


class Deep(Method):
    trains_networks = True

    @property
    def _network(self) -> NetworkConfig:
        assert self.config.network is not None
        return self.config.network

    @property
    def needs_unlabelled(self) -> bool:
        return self.config.adapt.trains

    needs_source_trials = fits_without_labels = needs_unlabelled

    def rules(self, is_asked_for: bool = False) -> tuple[str, ...]:
        adapt = self.config.adapt
        # AdaBN comes last, as the statistics must be those of the weights that the other rules leave.
        has_adabn = is_asked_for or adapt.batch_norm == "target" or "adabn" in adapt.rules
        others = tuple(name for name in adapt.rules if name != "adabn")
        return (*others, "adabn") if has_adabn else others

    def describe(self) -> str:
        return f"network {self._network.name}"

    def check(self, run: RunConfig, trials: Trials | None = None) -> None:
        if trials is None and run.device.strip().lower() in ("auto", "cpu"):
            return  # There is nothing to check, and torch may not be needed.
        device = deep.resolve_device(run.device)
        if trials is not None:
            with deep.seeded(0, device):
                network = deep.network_for(self._network, trials)
            if self.config.fine_tunes and (scheme := self.config.finetune.scheme):
                deep.FreezeScheme(scheme).apply(network)

    def fit_source(self, aligned: Aligned, run: RunConfig, is_validation: np.ndarray | None) -> tuple[Step, Arrays]:
        step, arrays = deep.pretrain_network(aligned, self.config, run, is_validation)
        if self.config.ensemble.has_covariance_member:
            is_free = aligned.trials.y >= 0 if is_validation is None else (aligned.trials.y >= 0) & ~is_validation
            step, arrays = with_covariance_member(aligned[is_free], self.config, run, step, arrays)
        if warning := step.chance_warning(len(aligned.trials.classes)):
            log.warning(warning)
        return step, arrays

    def calibrator(self, base: Stored, run: RunConfig, source: Trials | None = None) -> Calibrator:
        training = (
            deep.SourceTraining(base, source, self.config, run)
            if self.needs_source_trials and source is not None
            else None
        )

        def calibrate(target: Target) -> Stored:
            if target.n_labelled and self.config.ensemble.has_covariance_member:
                return PersonalTuning(self.suited_to_the_runs(target.trials), base, target, run).result()
            if target.n_labelled:
                return self._tune_networks(base, target, run)
            if training is None:
                self.check_has_source(False)
                step = describe_step("adapt", target.trials, run.seed)
                return base.successor(self.config, step, self._state_after(base, target.trials, run))
            check_apart(training.source, target.trials)
            adapted = training.adapt(target.trials, target.illustrations)
            if adapted.covariance_names:
                means = self._state_after(adapted, target.trials, run)
                adapted.arrays.update({f"{name}.mean": means[f"{name}.mean"] for name in adapted.covariance_names})
            return adapted

        return lambda target: _with_rest_model(calibrate(target), base, target)

    def for_adapting(self, using: str | None, settings: Mapping[str, Any], epochs: int | None) -> Self:
        """With no choice: the base's own adaptation, or else AdaBN."""
        config = self.config.adapt.updated(**settings).updated(epochs=epochs)
        if using is None and (config.trains or config.rules or config.batch_norm == "target"):
            return self.updated(adapt=config, fine_tunes=False)
        named = AdaptConfig.parse(ADAPTATIONS[check_choice("--with", using or "adabn", ADAPTATIONS)])
        # The choice decides which built-in losses are used. The settings may give their weights, and add their own.
        names = [*named.losses, *(name for name in config.losses | config.grid if ":" in name and named.losses)]
        if unused := [
            name for key in ("losses", "grid") for name in getattr(config, key) if key in settings and name not in names
        ]:
            log.warning(f"--with {using} does not use the loss {listing(dict.fromkeys(unused))}.")
        config = config.updated(
            losses={name: weight for name, weight in (named.losses | config.losses).items() if name in names},
            grid={name: values for name, values in config.grid.items() if name in names},
            batch_norm=settings.get("batch_norm", named.batch_norm) if named.losses else named.batch_norm,
            ramp=settings.get("ramp", config.ramp if config.trains else named.ramp),
            rules=list(dict.fromkeys([*named.rules, *settings.get("rules", ())])),
            from_scratch=config.from_scratch and bool(named.losses),
        )
        return self.updated(adapt=config, fine_tunes=False)

    def uncalibrated(self, stored: Stored) -> Stored | None:
        record = stored.record
        if not stored.keeps_labels or any(step.engine for step in record.history[1:]):
            return None
        arrays = {
            name: array for name, array in stored.arrays.items() if not name.startswith(("personal.", "readout."))
        }
        arrays["seen_trials"] = np.setdiff1d(arrays["seen_trials"], stored.arrays["personal.ids"])
        changes = {"history": record.history[:1], "classes": record.network_classes, "base_classes": None}
        return Stored(record.model_copy(update=changes), arrays)

    def adaptation(self, stored: Stored, adapt: str, forgetting: float = 0.0) -> Adaptation:
        how = super().adaptation(stored, adapt, forgetting)
        if not self.config.ensemble.has_covariance_member:
            return how
        how = replace(how, self_training=self.config.adapt.self_training and how.mode == "offline")
        if stored.record.history[-1].kind == "finetune" and not stored.keeps_labels:
            return how  # In format 2 the labels went into the members, whose state then counts as any network's.
        return replace(
            how,
            n_calibration=min(how.n_calibration, _EARLIER_DAY_TRIALS),
            short_run=_SHORT_RUN_OF_A_LEARNER if how.short_run else None,
        )

    def model(self, stored: Stored, how: Adaptation, run: RunConfig) -> Model:
        return Ensemble(stored, how, run)

    def network(self, stored: Stored) -> Any:
        return deep.stored_model(stored).networks["network"].eval()

    def graph(self, stored: Stored, adapt: str = "none") -> Any:
        ensemble = Ensemble(stored, Adaptation(), RunConfig(device="cpu"))
        graph = deep.Graph(stored, ensemble.covariances, ensemble.weights, ensemble.readout).eval()
        if adapt == "none":
            return graph
        how = self.adaptation(stored, adapt)
        if self.config.alignment.kind == "riemannian" or how.rules != ("adabn",):
            raise EegdaError(
                f"A graph can follow Euclidean alignment and BatchNorm statistics, but {self.config.name} adapts in "
                "another way. Export it without --adapt, or run it live with eegda stream."
            )
        return deep.OnlineGraph(graph, stored, how.reference_memory, how.statistics_memory).eval()

    def _state_after(self, base: Stored, trials: Trials, run: RunConfig) -> Arrays:
        """What prediction would estimate from the latest session. That needs no source and no Trainer."""
        how = replace(self.adaptation(base, "auto"), mode="offline")
        model = self.model(base, how, run)
        predictor = Predictor(base, how, model)
        with model.working():
            predictor.fit_domain(trials[latest_session(trials)])
        return predictor.state()

    def _tune_networks(self, base: Stored, target: Target, run: RunConfig) -> Stored:
        trials, is_labelled = target.trials, target.trials.y >= 0
        labelled, everything = trials[is_labelled], np.arange(is_labelled.sum())
        method = self.suited_to_the_runs(trials).config
        tuner = deep.EnsembleTuner(base, trials, target.is_validation[is_labelled], method, run)

        def tuned_without(is_held_out: np.ndarray) -> np.ndarray:
            tuner.tune(np.flatnonzero(~is_held_out))
            return tuner.probabilities(np.flatnonzero(is_held_out))

        check, confusion = cross_validate(
            labelled,
            base.has_seen(labelled),
            method.finetune.check_folds,
            lambda: tuner.probabilities(everything),
            tuned_without,
        )
        details: dict[str, Any] = {}
        with calibration_log(tuner.method, trials, run, check, confusion, details) as folder:
            details |= tuner.tune_on_all(folder)
        step = describe_step("finetune", trials, run.seed, check=check, **details)
        return base.successor(tuner.method, step, tuner.weights() | tuner.scale, labelled)


def _with_rest_model(calibrated: Stored, base: Stored, target: Target) -> Stored:
    """A base that knows rest learns the person's from the same trials."""
    new = target.trials[~target.is_validation & ~base.has_seen(target.trials)]
    return replace(calibrated, arrays=calibrated.arrays | calibrate_rest(calibrated.arrays, new))
