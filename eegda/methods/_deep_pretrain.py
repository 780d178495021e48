"""Pretraining a network: the validation split, the run's folder, and what to tell the user."""

from typing import Any

import numpy as np

from eegda._support.charts import confusion_figure
from eegda._support.checks import counted, listing
from eegda._support.console import log, percent
from eegda._support.files import digest
from eegda._support.selection import natural_sorted
from eegda.deep._config import RunConfig
from eegda.deep._pretraining import Trained, train_network
from eegda.deep._run_folder import claim_run_folder
from eegda.deep._splits import validation_masks
from eegda.methods._config import MethodConfig
from eegda.methods._decoder_file import Arrays
from eegda.methods._provenance import describe_step, library_versions, prefixed
from eegda.methods._record import Step
from eegda.signal._domains import Aligned
from eegda.trials import Trials


def pretrain_network(
    aligned: Aligned, method: MethodConfig, run: RunConfig, is_validation: np.ndarray | None
) -> tuple[Step, Arrays]:
    is_labelled, training = aligned.trials.y >= 0, method.training
    labelled = aligned[is_labelled]
    if is_validation is not None and is_validation.any():
        masks = [is_validation[is_labelled]]
    else:
        masks = validation_masks(labelled.trials, training.validation_share, training.validation_folds, run.seed)
    trained, mask = min(
        ((_train(labelled, mask, method, run), mask) for mask in masks), key=lambda pair: pair[0].kept.loss
    )

    subjects = labelled.trials.subjects
    held_out = natural_sorted(set(subjects) - set(subjects[~mask]))
    if not held_out and training.validation_share:
        instead = f"validated on {counted(int(mask.sum()), 'held-out trial')}" if mask.any() else "kept the last epoch"
        log.warning(f"No subject could be held out; {instead}.")
    step = describe_step(
        "pretrain", aligned.trials, run.seed, trained, n_validation=int(mask.sum()), validation_subjects=held_out
    )
    log.info(_outcome(step, training.epochs))
    return step, prefixed("network", trained.weights)


def _train(aligned: Aligned, is_validation: np.ndarray, method: MethodConfig, run: RunConfig) -> Trained:
    assert method.network is not None
    trials = aligned.trials
    settings: dict[str, Any] = {"method": method.base_settings(), "seed": run.seed}
    if trials.preprocessing:
        settings["data"] = trials.preprocessing._signal_settings()
    name = f"{method.name}-base-{_run_key(trials, is_validation, settings, run)}" if run.log_dir else ""
    with claim_run_folder(run.log_dir, name, resumable=True) as folder:
        trained = train_network(aligned, is_validation, method.network, method.training, run, folder)
        if folder:
            kept = trained.kept
            results = {f"kept/{name.replace('/', '_')}": value for name, value in kept.scores.items()}
            folder.log_summary(settings | {"engine": trained.engine}, results, kept.epoch)
            figure = confusion_figure(np.array(kept.confusion), trials.classes)
            folder.log_figure(f"{'val' if is_validation.any() else 'train'}/confusion", figure, kept.epoch)
    return trained


def _run_key(trials: Trials, is_validation: np.ndarray, settings: object, run: RunConfig) -> str:
    """Only a run on the very same samples, labels and settings may be resumed."""
    columns = [column.tolist() for column in (trials.y, trials.subjects, trials.sessions, is_validation)]
    samples = [digest(chunk.data) for chunk in trials._chunks()]
    return digest(
        samples, columns, trials.classes, trials.sfreq, settings, run.engine, run.devices, library_versions()
    )[:10]


def _outcome(step: Step, epochs: int) -> str:
    kept = f"Kept epoch {step.kept_epoch} of {epochs} ({step.engine} engine)"
    if not step.n_validation:
        return f"{kept}; there was no validation."
    who = f" of {listing(step.validation_subjects)}" if step.validation_subjects else ""
    return (
        f"{kept}: {percent(step.scores['val/accuracy'])} on {counted(step.n_validation, 'validation trial')}{who}. "
        "They chose the epoch, so expect less on new data."
    )
