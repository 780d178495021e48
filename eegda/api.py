"""The Python API: load, pretrain, fine-tune, adapt, evaluate."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eegda import pretraining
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
    """Read recordings, filter the continuous signal, and cut the trials.

    Parameters
    ----------
    data : path, str or a sequence of them
        Files, folders, globs, a manifest, "moabb:NAME" or "simulated".
    subjects, sessions, runs : optional
        Names, numbers, ranges, or text such as "1-40,45". By default, all.
    events : mapping, sequence or str, optional
        The class of each marker that is a cue, such as {"T1": "left", "T2": "right"} or "T1=left,T2=right".
    channels : sequence of str or str, optional
        The channels to use. By default, all EEG channels.
    band : (float, float) or None
        The pass band in Hz: (8, 30) by default, and None for no filter.
    window : (float, float), optional
        A trial's start and end in seconds from the cue, end excluded: (0.5, 3.5) by default.
    resample : float, optional
        The trials' sampling rate in Hz. By default, the commonest among the recordings.
    zero_phase : bool, optional
        Filter forwards and backwards, which live decoding cannot do.
    fir_taps : int, optional
        The length of an FIR filter, to use instead of the 4th-order Butterworth filter.
    fir_window : {"hamming", "blackman"}, optional
        The FIR filter's window.
    slide : float, optional
        Ignore the cues, and cut an unlabelled window every so many seconds.
    pattern : str, optional
        Who and what is in a file's path, such as "{subject}/day{session}/{label}_*.csv".
    channel_names : sequence of str or str, optional
        Names for the files' EEG channels, or for all columns of a table, in order.
    sfreq : float, optional
        The sampling rate in Hz of files that do not state it.
    unit : {"V", "mV", "uV", "nV"}, optional
        The unit of tables, arrays and streams that do not state it. By default, uV or V by the amplitude.
    drop_gaps : bool
        Drop the trials that touch NaN samples, instead of raising an error.
    like : Decoder or path, optional
        Take the channels, sampling rate, filter, window and events of this decoder. A base for any cap takes the cap of
        the first recording, so load people with different caps one by one.
    montage : str or path, optional
        Electrode positions for labels such as A1 or E36: the name of an MNE montage, or a file.
    markers : str, optional
        The one column, channel, variable or stream that holds the cues.
    stream : str, optional
        The EEG stream of an XDF file that has several.
    task : str, optional
        The task to use, in a BIDS data set that has several.
    cue_delay : float, optional
        Seconds from each marker to its cue. By default 0, or the delay of a known layout that marks trial starts.

    Returns
    -------
    Trials
        float32 µV of shape (n_trials, n_chans, n_times). Its `notes` say what was dropped, moved or rescaled.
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
    source: Trials | Sequence[Trials] | Mapping[str, Trials],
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
    """Train a subject-independent base. With `log_dir`, the same call resumes a run that was killed.

    Parameters
    ----------
    source : Trials, or a sequence or mapping of them
        Labelled trials of several people. Several data sets may differ in their caps and classes, but must be loaded
        with the same band, window and sampling rate.
    method : str or mapping
        A method's name, or a config file's `method` block.
    epochs : int, optional
        Passes over the training trials. By default, the method's.
    devices : int
        The number of GPUs or CPU processes that share each batch.
    seed : int
        The seed of every random choice.
    device : {"auto", "cpu", "cuda", "mps"}
        Where networks train. "auto" is CUDA when present.
    threads : int, optional
        The number of CPU threads.
    engine : {"auto", "fast", "reference"}
        How networks are computed. "auto" is the fast path on the CPU.
    log_dir : path, optional
        A folder for TensorBoard's logs and for checkpoints.
    precision, callbacks, logger
        These go to Lightning's Trainer.

    Returns
    -------
    Decoder
        The base.
    """
    run = _run_config(seed, device, threads, engine, log_dir, precision, callbacks, logger)
    chosen = method_for(MethodConfig.parse(method).with_epochs(epochs))
    chosen.check(run)
    return Decoder(pretraining.pretrain_base(chosen, source, run.updated(devices=devices)))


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
    """Calibrate a base to one subject, or add a day to a personal decoder.

    Parameters
    ----------
    base : Decoder or path
        A decoder, its file, or the name of a released base.
    calibration : Trials
        One subject's trials. Those with no label serve only the alignment.
    scheme : int, optional
        Which layers of a network to tune, from 1 (the last) to 5 (all).
    lr_scale : float, optional
        The learning rate, as a multiple of the base's.
    share : float, optional
        Use only this first share of the trials.
    epochs : int, optional
        Passes over the trials, when a network is tuned.
    settings : mapping, optional
        A config file's `method.finetune` block. Whatever is not given is as the base was configured.
    seed : int
        The seed of every random choice.
    device : {"auto", "cpu", "cuda", "mps"}
        Where networks train. "auto" is CUDA when present.
    threads : int, optional
        The number of CPU threads.
    engine : {"auto", "fast", "reference"}
        How networks are computed. "auto" is the fast path on the CPU.
    log_dir : path, optional
        A folder for TensorBoard's logs and for checkpoints.
    precision, callbacks, logger
        These go to Lightning's Trainer.

    Returns
    -------
    Decoder
        The personal decoder. Its `check` says whether calibrating helped.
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
    """Adapt a base to one subject without labels.

    Parameters
    ----------
    base : Decoder or path
        A decoder, its file, or the name of a released base.
    target : Trials
        One subject's trials. Any labels are dropped first.
    using : {"adabn", "ttime", "sdda", "mcc", "dann", "coral"}, optional
        The adaptation. By default the base's own, or else AdaBN.
    source : Trials, optional
        Labelled trials of other people, which the last four adaptations need.
    epochs : int, optional
        Passes over the trials, for an adaptation that trains.
    settings : mapping, optional
        A config file's `method.adapt` block.
    seed : int
        The seed of every random choice.
    device : {"auto", "cpu", "cuda", "mps"}
        Where networks train. "auto" is CUDA when present.
    threads : int, optional
        The number of CPU threads.
    engine : {"auto", "fast", "reference"}
        How networks are computed. "auto" is the fast path on the CPU.
    log_dir : path, optional
        A folder for TensorBoard's logs and for checkpoints.
    precision, callbacks, logger
        These go to Lightning's Trainer.

    Returns
    -------
    Decoder
        The adapted decoder.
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
    """Score methods under a protocol, and write the results and the report.

    A rerun does only what is missing. If jobs fail, the other results are written before the error is raised.

    Parameters
    ----------
    data : Trials, path, str or a sequence of paths, optional
        Trials, or anything that `load` takes. By default, the study file's `dataset`.
    out : path
        The folder for the results.
    protocol : str or mapping, optional
        A protocol's name, or a study file's `protocol` block.
    methods : sequence of str or mapping, optional
        The methods to compare, by name or as `method` blocks.
    config : path or mapping, optional
        A study file, the name of a shipped one, or its content. The other arguments override it.
    base : path, optional
        A decoder to start from, instead of pretraining one.
    jobs : int, optional
        How many jobs run at once.
    scheduler : str, optional
        The address of a Dask scheduler to run the jobs on.

    Returns
    -------
    pandas.DataFrame
        The content of `results.csv`.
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
    """Open a decoder.

    Parameters
    ----------
    path : path
        A decoder file, or the name of a released base, such as "physionet-64".

    Returns
    -------
    Decoder
    """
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
