"""The Python API: load, pretrain, fine-tune, adapt, evaluate."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eegda._support.files import PathLike
from eegda._support.lazy import naming_what_to_install
from eegda._support.selection import Choice
from eegda.config import DEFAULT_METHOD, MethodConfig, PythonRun
from eegda.decoder import Decoder, load_for, stored_of
from eegda.errors import EegdaError
from eegda.methods import Target, method_for
from eegda.readers import Data, DataConfig, load_trials
from eegda.trials import Trials

if TYPE_CHECKING:
    import pandas

    from eegda.evaluation import Study

__all__ = ["adapt", "evaluate", "finetune", "load", "load_decoder", "pretrain"]

_DEFAULT: Any = type("Default", (), {"__repr__": lambda self: "default"})()


def load(
    data: Data,
    *,
    subjects: Choice = None,
    sessions: Choice = None,
    runs: Choice = None,
    events: Mapping[str, str] | Sequence[str] | str | None = None,
    channels: Sequence[str] | str | None = None,
    band: tuple[float, float] | None = _DEFAULT,
    window: tuple[float, float] | None = None,
    resample: float | None = None,
    zero_phase: bool | None = None,
    fir_taps: int | None = None,
    fir_window: str | None = None,
    slide: float | None = None,
    pattern: str | None = None,
    channel_names: Sequence[str] | str | None = None,
    sfreq: float | None = None,
    unit: str | None = None,
    drop_gaps: bool = False,
    like: Decoder | PathLike | None = None,
    montage: PathLike | None = None,
    markers: str | None = None,
    stream: str | None = None,
    task: str | None = None,
    cue_delay: float | None = None,
) -> Trials:
    """Read files, folders, a glob, "moabb:NAME" or "simulated"; filter the continuous signal; cut the trials.

    `events` maps marker text to class names. `band` is in Hz: (8, 30) by default, None for no filter. `window` is in
    seconds from the cue, end excluded: (0.5, 3.5) by default. With `like`, the channels, rate, filter, window and
    events are those of that decoder. `montage` is the name of an MNE montage or a file of positions. `markers` names
    the column, channel or stream of the cues, `stream` an XDF file's EEG stream, and `task` a BIDS task.
    """
    config = DataConfig.parse({} if band is _DEFAULT else {"band": band}).updated(
        subjects=subjects,
        sessions=sessions,
        runs=runs,
        events=events,
        channels=channels,
        window=window,
        resample=resample,
        zero_phase=zero_phase,
        fir_taps=fir_taps,
        fir_window=fir_window,
        slide=slide,
        pattern=pattern,
        channel_names=channel_names,
        sfreq=sfreq,
        unit=unit,
        drop_gaps=drop_gaps,
        montage=montage,
        markers=markers,
        stream=stream,
        task=task,
        cue_delay=cue_delay,
    )
    return load_trials(data, config) if like is None else load_for(Decoder(stored_of(like)), data, config)


@naming_what_to_install()
def pretrain(
    source: Trials,
    method: str | Mapping[str, Any] = DEFAULT_METHOD,
    *,
    epochs: int | None = None,
    seed: int = 0,
    device: str = "auto",
    devices: int = 1,
    threads: int | None = None,
    engine: str = "auto",
    log_dir: PathLike | None = None,
    precision: str = "32-true",
    callbacks: Any = None,
    logger: Any = None,
) -> Decoder:
    """Train a subject-independent base. `method` is a name or a config file's `method` block.

    With `log_dir`, the run is logged for TensorBoard, and the same call resumes it after a kill. `devices` above 1
    shares each batch between that many GPUs or CPU processes. `precision`, `callbacks` and `logger` go to
    Lightning's Trainer.
    """
    run = _run_config(seed, device, threads, engine, log_dir, precision, callbacks, logger)
    chosen = method_for(MethodConfig.parse(method).with_epochs(epochs))
    chosen.check(run)
    return Decoder(chosen.pretrain(source, run.updated(devices=devices)))


@naming_what_to_install()
def finetune(
    base: Decoder | PathLike,
    calibration: Trials,
    *,
    scheme: int | None = None,
    lr_scale: float | None = None,
    share: float | None = None,
    epochs: int | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    device: str = "auto",
    threads: int | None = None,
    engine: str = "auto",
    log_dir: PathLike | None = None,
    precision: str = "32-true",
    callbacks: Any = None,
    logger: Any = None,
) -> Decoder:
    """Calibrate a base to one subject. The result's `check` says whether that helped.

    `settings` is a config file's `method.finetune` block. Whatever is not given is as the base was configured.
    Unlabelled trials in `calibration` serve the alignment only.
    """
    run = _run_config(seed, device, threads, engine, log_dir, precision, callbacks, logger)
    stored, flags = (
        stored_of(base, calibration),
        {"scheme": scheme, "lr_scale": lr_scale, "share": share, "epochs": epochs},
    )
    method = method_for(stored.method).for_finetuning(settings or {}, **flags)
    method.check(run)
    return Decoder(method.calibrator(stored, run)(Target.labelled(stored, calibration, method.config.finetune.share)))


@naming_what_to_install()
def adapt(
    base: Decoder | PathLike,
    target: Trials,
    using: str | None = None,
    *,
    source: Trials | None = None,
    epochs: int | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    device: str = "auto",
    threads: int | None = None,
    engine: str = "auto",
    log_dir: PathLike | None = None,
    precision: str = "32-true",
    callbacks: Any = None,
    logger: Any = None,
) -> Decoder:
    """Calibrate a base to one subject without labels; any that `target` has are dropped first.

    `using` is "adabn", "ttime", "sdda", "mcc", "dann" or "coral": by default the base's own, or else AdaBN. The last
    four need the labelled `source`. `settings` is a config file's `method.adapt` block.
    """
    run = _run_config(seed, device, threads, engine, log_dir, precision, callbacks, logger)
    stored = stored_of(base, target)
    method, unlabelled = (
        method_for(stored.method).for_adapting(using, settings or {}, epochs),
        Target.unlabelled(stored, target),
    )
    method.check(run)
    return Decoder(method.calibrator(stored, run, source)(unlabelled))


@naming_what_to_install()
def evaluate(
    data: Trials | Data | None = None,
    *,
    out: PathLike,
    protocol: str | Mapping[str, Any] | None = None,
    methods: Sequence[str | Mapping[str, Any]] | None = None,
    config: PathLike | Mapping[str, Any] | None = None,
    base: PathLike | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> "pandas.DataFrame":
    """Score methods under a protocol, write the results and the report to `out`, and return `results.csv`.

    `config` is a study file, the name of a shipped one, or its content; the other arguments override it. A rerun
    does only what is missing. If jobs fail, the other results are written before the error is raised.
    """
    from eegda.evaluation import Study, read_table

    study = Study.read(config).updated(
        protocol=protocol, methods=methods, base=base and os.fspath(base), jobs=jobs, scheduler=scheduler
    )
    if failures := _evaluate(study, data, Path(out)):
        raise EegdaError(failures)
    return read_table(Path(out, "results.csv"))


def _evaluate(study: "Study", data: Trials | Data | None, out: Path) -> str:
    """Returns what to say about failed jobs, if any."""
    from eegda.evaluation import run_study
    from eegda.report import write_report

    return run_study(study, data, out, write_report)


def load_decoder(path: PathLike) -> Decoder:
    """A decoder file, or a released base by its name, such as "physionet-64"."""
    return Decoder(stored_of(path))


def _run_config(
    seed: int,
    device: str,
    threads: int | None,
    engine: str,
    log_dir: PathLike | None,
    precision: str,
    callbacks: Any,
    logger: Any,
) -> PythonRun:
    return PythonRun().updated(
        seed=seed,
        device=str(device),
        threads=threads,
        engine=engine,
        log_dir=None if log_dir is None else os.fspath(log_dir),
        precision=precision,
        callbacks=callbacks if isinstance(callbacks, Sequence | None) else [callbacks],
        logger=logger,
    )
