"""From a base and one subject's calibration trials to a calibrated decoder."""

import numpy as np

from eegda._support.checks import counted, listing
from eegda._support.console import log
from eegda._support.selection import natural_sorted
from eegda.deep._config import FinetuneConfig, RunConfig
from eegda.deep._finetuning import Finetuner
from eegda.deep._fitting import confusion_counts
from eegda.deep._run_folder import claim_run_folder
from eegda.deep._runtime import limited_threads
from eegda.deep._schemes import default_scheme
from eegda.deep._splits import consecutive_folds, last_of_each_class
from eegda.errors import EegdaError
from eegda.methods._decoder import Decoder
from eegda.methods._provenance import describe_step, library_versions, network_arrays
from eegda.methods._record import FinetuneCheck
from eegda.signal._domains import align_domains
from eegda.trials import Trials


def calibration_trials(base: Decoder, trials: Trials, share: float) -> Trials:
    """The trials that fine-tuning will use, or the reason why it cannot."""
    trials = base._conform(trials)
    subjects = natural_sorted(trials.subjects)
    if len(subjects) > 1:
        raise EegdaError(
            f"Fine-tuning makes a decoder for one subject, but the trials hold {listing(subjects)}. "
            "Call it for each trials.select(subjects=[name])."
        )
    labelled = np.flatnonzero(trials.y >= 0)
    trials = trials[np.setdiff1d(np.arange(len(trials)), labelled[max(1, round(share * len(labelled))) :])]
    if missing := [name for index, name in enumerate(base.classes) if index not in trials.y]:
        raise EegdaError(
            f"The base has the classes {listing(base.classes)}, but the {counted(len(trials), 'calibration trial')} of "
            f"{subjects[0]} hold no {listing(missing)}. Fine-tuning needs every class; "
            "check --events, --runs and --share."
        )
    return trials


def finetune(base: Decoder, trials: Trials, config: FinetuneConfig, run: RunConfig) -> Decoder:
    trials = calibration_trials(base, trials, config.share)
    network = base._network()
    config = config.updated(scheme=config.scheme or default_scheme(network))
    method = base._record.method.model_copy(update={"finetune": config})
    subject, is_labelled = trials.subjects[0], trials.y >= 0
    labelled = trials[is_labelled]

    with limited_threads(run.threads):
        if method.alignment.kind == "none":
            aligned, input_state = base._aligned(trials, "none"), {}
        else:
            aligned, references = align_domains(trials, method.alignment)
            input_state = {"reference": list(references.values())[-1]}  # the latest session
        tuner = Finetuner(network, aligned[is_labelled], method.training, config, run)
        check, confusion = _cross_validate(tuner, labelled, base._has_seen(labelled), config.check_folds)

        with claim_run_folder(run.log_dir, f"{method.name}-scheme{config.scheme}-{subject}") as folder:
            trained = tuner.tune(np.arange(len(labelled)), folder)
            if folder:
                scores = (
                    check.model_dump(include={"accuracy_before", "accuracy_after", "loss_before", "loss_after"})
                    if check
                    else {}
                )
                settings = {
                    "method": method.model_dump(),
                    "seed": run.seed,
                    "subject": str(subject),
                    "engine": trained.engine,
                }
                folder.log_summary(settings, {f"check/{name}": value for name, value in scores.items()}, config.epochs)
                if confusion is not None:
                    folder.log_confusion("check/confusion", confusion, base.classes, config.epochs)

    n_validation = int(last_of_each_class(labelled.y, config.validation_share).sum())
    step = describe_step("finetune", trials, trained, run.seed, n_validation=n_validation, check=check)
    history = (*base._record.history, step)
    record = base._record.model_copy(update={"method": method, "history": history, "versions": library_versions()})
    seen = np.union1d(base._arrays["seen_trials"], labelled._ids)
    return Decoder(record, base._arrays | network_arrays(trained) | input_state | {"seen_trials": seen})


def _cross_validate(
    tuner: Finetuner, trials: Trials, was_seen: np.ndarray, most_folds: int
) -> tuple[FinetuneCheck, np.ndarray] | tuple[None, None]:
    """Repeat the whole fine-tuning without each fold, and score that fold. Nothing is chosen from the outcome."""
    if most_folds < 2:
        return None, None
    subject, n_folds = trials.subjects[0], min(most_folds, int(np.bincount(trials.y).min()))
    if was_seen.any():
        log.warning(
            f"The base was trained on {was_seen.sum()} of the {len(trials)} trials of {subject}; "
            "the check cannot use those."
        )
    if n_folds < 2:
        log.warning(f"Cannot tell whether fine-tuning helps {subject}: that needs two trials of every class.")
    if n_folds < 2 or was_seen.all():
        return None, None

    before = tuner.probabilities(np.arange(len(trials)))
    after, folds = np.empty_like(before), consecutive_folds(trials.y, n_folds)
    for fold in range(n_folds):
        tuner.tune(np.flatnonzero(folds != fold))
        after[folds == fold] = tuner.probabilities(np.flatnonzero(folds == fold))

    y, before, after = trials.y[~was_seen], before[~was_seen], after[~was_seen]
    was_right, is_right = before.argmax(1) == y, after.argmax(1) == y
    check = FinetuneCheck(
        n_trials=len(y),
        n_folds=n_folds,
        accuracy_before=was_right.mean(),
        accuracy_after=is_right.mean(),
        loss_before=_log_loss(before, y),
        loss_after=_log_loss(after, y),
        n_fixed=int((is_right & ~was_right).sum()),
        n_broken=int((was_right & ~is_right).sum()),
    )
    return check, confusion_counts(y, after.argmax(1), len(trials.classes))


def _log_loss(probabilities: np.ndarray, y: np.ndarray) -> float:
    return float(-np.log(np.maximum(probabilities[np.arange(len(y)), y], 1e-15)).mean())
