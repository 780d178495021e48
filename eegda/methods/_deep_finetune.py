"""From a deep base and one subject's labelled trials to a calibrated decoder."""

import numpy as np

from eegda._support.charts import confusion_figure
from eegda.deep._config import RunConfig
from eegda.deep._finetuning import Finetuner
from eegda.deep._normalisation import estimate_statistics
from eegda.deep._run_folder import claim_run_folder
from eegda.deep._runtime import limited_threads, resolve_device
from eegda.deep._schemes import default_scheme
from eegda.deep._splits import last_of_each_class
from eegda.methods._check import cross_validate
from eegda.methods._config import MethodConfig
from eegda.methods._decoder import Decoder
from eegda.methods._deep_predict import stored_network
from eegda.methods._inputs import learn_target_scale
from eegda.methods._provenance import describe_step, prefixed
from eegda.methods._target import Target


def finetune_network(base: Decoder, target: Target, method: MethodConfig, run: RunConfig) -> Decoder:
    network = stored_network(base._record, base._arrays)
    config = method.finetune.updated(scheme=method.finetune.scheme or default_scheme(network))
    method, is_labelled = method.updated(finetune=config), target.trials.y >= 0
    labelled, is_validation = target.trials[is_labelled], target.is_validation[is_labelled]

    with limited_threads(run.threads):
        aligned, scale = learn_target_scale(target.trials, method, base._arrays)
        if method.adapts_statistics:
            estimate_statistics(network, aligned, resolve_device(run.device), run.engine)
        tuner = Finetuner(network, aligned[is_labelled], is_validation, method.training, config, run)

        def tuned_without(is_held_out: np.ndarray) -> np.ndarray:
            tuner.tune(np.flatnonzero(~is_held_out))
            return tuner.probabilities(np.flatnonzero(is_held_out))

        everything = np.arange(len(labelled))
        check, confusion = cross_validate(
            labelled,
            base._has_seen(labelled),
            config.check_folds,
            lambda: tuner.probabilities(everything),
            tuned_without,
        )
        with claim_run_folder(run.log_dir, f"{method.name}-scheme{config.scheme}-{target.subject}") as folder:
            trained = tuner.tune(everything, folder)
            if folder:
                settings = {"method": method.base_settings() | {"finetune": config.model_dump()}, "seed": run.seed}
                scores = {f"check/{name}": value for name, value in (check or ()) if not name.startswith("n_")}
                folder.log_summary(
                    settings | {"subject": target.subject, "engine": trained.engine}, scores, config.epochs
                )
                if confusion is not None:
                    folder.log_figure("check/confusion", confusion_figure(confusion, base.classes), config.epochs)

    n_validation = int((is_validation | last_of_each_class(labelled.y, config.validation_share)).sum())
    step = describe_step("finetune", target.trials, run.seed, trained, n_validation=n_validation, check=check)
    return base._successor(method, step, prefixed("network", trained.weights) | scale, labelled)
