"""From source trials to a base decoder."""

import numpy as np

from eegda._support.checks import counted, listing
from eegda._support.console import log, percent
from eegda._support.files import digest
from eegda._support.selection import natural_sorted
from eegda.deep._config import RunConfig
from eegda.deep._pretraining import train_network
from eegda.deep._run_folder import claim_run_folder
from eegda.deep._runtime import limited_threads, resolve_device
from eegda.deep._splits import validation_mask
from eegda.errors import EegdaError
from eegda.methods._config import MethodConfig
from eegda.methods._decoder import Decoder, check_is_trials
from eegda.methods._decoder_file import Arrays
from eegda.methods._provenance import describe_step, library_versions, network_arrays
from eegda.methods._record import Record, Step
from eegda.signal._alignment import AlignmentConfig
from eegda.signal._channels import match_channels
from eegda.signal._domains import Aligned, align_domains, typical_amplitude
from eegda.trials import Trials


def pretrain(source: Trials, method: MethodConfig, run: RunConfig) -> Decoder:
    check_is_trials(source)
    resolve_device(run.device)
    source = _with_present_classes(source)
    match_channels(source.channels, source.channels, "The data")
    labelled = np.flatnonzero(source.y >= 0)
    is_validation = validation_mask(source[labelled], method.training.validation_share, run.seed)
    held_out = natural_sorted(set(source.subjects[labelled]) - set(source.subjects[labelled[~is_validation]]))
    if not held_out and method.training.validation_share:
        instead = (
            f"validating on {counted(int(is_validation.sum()), 'held-out trial')}"
            if is_validation.any()
            else "keeping the last epoch"
        )
        log.warning(f"No subject can be held out; {instead}.")

    settings = {"method": method.model_dump(exclude={"finetune"}), "seed": run.seed}
    if source.preprocessing:
        settings["data"] = source.preprocessing.model_dump(exclude={"marker_meanings"})
    name = f"{method.name}-base-{_run_key(source, settings, run)}" if run.log_dir else ""
    with limited_threads(run.threads), claim_run_folder(run.log_dir, name) as folder:
        aligned, input_state = _normalise(source, method.alignment)
        trained = train_network(
            aligned[labelled], is_validation, method.network, method.training, run, folder, settings
        )

    step = describe_step(
        "pretrain", source, trained, run.seed, n_validation=int(is_validation.sum()), validation_subjects=held_out
    )
    log.info(_outcome(step, method))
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
    return Decoder(record, network_arrays(trained) | input_state | {"seen_trials": np.unique(source._ids[labelled])})


def _with_present_classes(source: Trials) -> Trials:
    present = np.unique(source.y[source.y >= 0])
    names = [source.classes[index] for index in present]
    if len(names) < 2:
        found = f"only the class '{names[0]}'" if names else "no labels"
        raise EegdaError(
            f"Training needs at least two classes, but the trials have {found}. Check --events and --runs."
        )
    y = np.where(source.y >= 0, np.searchsorted(present, source.y), -1)
    return source._conformed(range(len(source.channels)), names, y)


def _normalise(source: Trials, alignment: AlignmentConfig) -> tuple[Aligned, Arrays]:
    if alignment.kind == "none":
        amplitude = np.array(typical_amplitude(source))
        return Aligned.by_one(source, 1 / amplitude.reshape(1, 1)), {"amplitude": amplitude}
    aligned, references = align_domains(source, alignment)
    # The typical source: the domains' mean shape at their median power, so that a loud one does not dominate.
    stacked = np.stack(list(references.values()))
    powers = np.trace(stacked, axis1=1, axis2=2)
    return aligned, {"reference": (stacked / powers[:, None, None]).mean(0) * np.median(powers)}


def _run_key(source: Trials, settings: object, run: RunConfig) -> str:
    """Only a run on the very same samples, labels and settings may be resumed."""
    columns = [column.tolist() for column in (source.y, source.subjects, source.sessions)]
    samples = [digest(chunk.data) for chunk in source._chunks()]
    return digest(samples, columns, source.classes, source.sfreq, settings, run.engine, library_versions())[:10]


def _outcome(step: Step, method: MethodConfig) -> str:
    kept = f"Kept epoch {step.kept_epoch} of {method.training.epochs} ({step.engine} engine)"
    if not step.n_validation:
        return f"{kept}; there was no validation."
    who = f" of {listing(step.validation_subjects)}" if step.validation_subjects else ""
    return (
        f"{kept}: {percent(step.scores['val/accuracy'])} on {counted(step.n_validation, 'validation trial')}{who}. "
        "They chose the epoch, so expect less on new data."
    )
