"""Running a study from start to end."""

from collections.abc import Callable, Sequence
from pathlib import Path

from safetensors import SafetensorError, safe_open

from eegda._support.checks import counted, listing
from eegda._support.console import announce_tensorboard, log, progress
from eegda._support.files import atomic_write, digest
from eegda.config import DEFAULT_METHOD, MethodConfig, plugin_digests
from eegda.decoder import stored_of
from eegda.errors import EegdaError
from eegda.evaluation._data import StudyData, load_study_data
from eegda.evaluation._executors import executor
from eegda.evaluation._folder import begin_study, check_result_folder, held, scratch_folder
from eegda.evaluation._illustrations import write_illustrations
from eegda.evaluation._jobs import BaseJob, Job, ScoreJob
from eegda.evaluation._planning import plan
from eegda.evaluation._results import write_results
from eegda.evaluation._sharing import share_trials
from eegda.evaluation._study import PROTOCOLS, Study
from eegda.evaluation._worker import JobOutcome
from eegda.methods import method_for
from eegda.pretraining import check_can_train
from eegda.readers import Data
from eegda.stored import library_versions
from eegda.trials import Trials, describe_signal


def run_study(study: Study, given: Trials | Data | None, out: Path, report: Callable[[Path], object]) -> str:
    """Returns what to say about failed jobs, if any."""
    if study.protocol is None:
        raise EegdaError(f"Choose a --protocol: {listing(PROTOCOLS)}.")
    check_result_folder(out)
    if not study.base:  # What this machine cannot train is refused before the data is loaded.
        for entry in study.with_default_method(MethodConfig.parse(DEFAULT_METHOD)).methods:
            check_can_train(method_for(entry.method), study.run.updated(device="cpu") if study.scheduler else study.run)
    out, data = out.absolute(), load_study_data(study, given)
    study = study.with_default_method(data.base.method if data.base else MethodConfig.parse(DEFAULT_METHOD))
    planned = plan(study, data, out)

    with held(out):
        manifest = {
            "key": digest(
                [(item.entry.label, item.job.key) for item in planned], data.trials.y.tolist(), study.oracles
            ),
            "dataset": data.name,
            "trials": "; ".join(map(repr, data.datasets)),
            "preprocessing": data.trials.preprocessing and describe_signal(data.trials.preprocessing),
            "notes": [note for part in data.parts for note in part.notes],
            "channels": data.datasets[0].channels,
            "classes": data.trials.classes,
            "n_scored_classes": {item.split.subject: item.split.n_classes for item in planned},
            "versions": library_versions(),
            "config": study.model_dump(mode="json"),
        }
        begin_study(out, manifest)
        failures = _run_missing([item.job for item in planned], study, data, out)
        message = _record_failures(failures, out)
        if finished := [item for item in planned if item.job.key not in failures]:
            write_results(finished, study, data, out)
            write_illustrations(finished, data.datasets[0], out)
            report(out)
    return message


def _run_missing(jobs: Sequence[ScoreJob], study: Study, data: StudyData, out: Path) -> dict[str, JobOutcome]:
    distinct = {job.key: job for job in jobs}.values()
    missing = [job for job in distinct if not _is_stored(job.file)]
    if len(missing) < len(distinct):
        log.info(f"{len(distinct) - len(missing):,} of {counted(len(distinct), 'job')} are done already.")
    bases = {job.base.key: job.base for job in missing if job.base and job.base.file and not _is_stored(job.base.file)}
    if bases:
        announce_tensorboard(next(iter(bases.values())).run.log_dir)
    failures: dict[str, JobOutcome] = {}
    if not missing:
        return failures

    has_plugins = any(plugin_digests(entry.method) for entry in study.methods)
    with scratch_folder(out) as shared, executor(study.jobs, study.threads, study.scheduler, has_plugins) as execute:
        try:
            share_trials(data.parts, shared)
        except OSError as error:
            raise EegdaError(
                f"Cannot write the trials for the workers into {out}: {error.strerror}. Free some space, or choose "
                "another --out."
            ) from error

        def run(title: str, batch: Sequence[Job]) -> None:
            with progress(title, len(batch)) as advance:
                for outcome in execute(batch, shared):
                    if outcome.error:
                        failures[outcome.key] = outcome
                        log.warning(f"Failed: {outcome.title}: {outcome.error}")
                    advance("")

        run("Training bases", list(bases.values()))
        _mention_bases_at_chance([job for job in bases.values() if job.key not in failures])
        for job in missing:
            if job.base and job.base.key in failures:
                failures[job.key] = JobOutcome(job.key, job.title, f"Its base failed: {failures[job.base.key].error}")
        run("Scoring", _grouped([job for job in missing if job.key not in failures]))
    return failures


def _mention_bases_at_chance(jobs: list[BaseJob]) -> None:
    """The workers that trained them are silent."""
    records = [(job.title, stored_of(job.file).record) for job in jobs if job.file]
    found = [(title, text) for title, own in records if (text := own.history[0].chance_warning(len(own.classes)))]
    if found:
        log.warning(f"{len(found)} of {counted(len(jobs), 'base')} may have learnt nothing. For {': '.join(found[0])}")


def _grouped(jobs: list[ScoreJob]) -> list[ScoreJob]:
    """Jobs that share a base, or a prepared source, run one after another while a worker still holds it."""
    first: dict[object, int] = {}
    groups = [(job.base and job.base.key, job.method.adapt.trains and repr(job.method)) for job in jobs]
    ranks = [first.setdefault(group, index) for index, group in enumerate(groups)]
    return [jobs[index] for index in sorted(range(len(jobs)), key=ranks.__getitem__)]


def _is_stored(file: Path) -> bool:
    try:
        with safe_open(file, "numpy"):
            return True
    except (OSError, SafetensorError):
        return False


def _record_failures(failures: dict[str, JobOutcome], out: Path) -> str:
    path = out / "failures.txt"
    if not failures:
        path.unlink(missing_ok=True)
        return ""
    with atomic_write(path) as scratch:
        scratch.write_text("".join(f"{f.title}: {f.error}\n{f.details}\n" for f in failures.values()), encoding="utf-8")
    first = next(iter(failures.values()))
    return (
        f"{counted(len(failures), 'job')} failed, the first being {first.title}: {first.error} "
        f"The other results are kept, {path} has the details, and the same command tries these again."
    )
