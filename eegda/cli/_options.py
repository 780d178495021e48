"""Options that several commands share. Each defaults to None, so that a config file shows through."""

import inspect
import math
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from eegda.errors import EegdaError

Options = dict[str, Any]


def option(kind: Any, metavar: str, text: str, *names: str) -> Any:
    return Annotated[kind | None, typer.Option(*names, metavar=metavar, help=text, show_default=False)]


DataArgument = Annotated[
    list[str], typer.Argument(metavar="DATA...", help="Files, folders or globs, moabb:NAME, or simulated.")
]
BaseArgument = Annotated[
    Path, typer.Argument(metavar="BASE", help="The decoder to start from, or a released base such as physionet-64.")
]
DecoderOutput = Annotated[
    str, typer.Option(metavar="PATH", help="A file; or a folder, which gets one decoder per subject.")
]
DecoderArgument = Annotated[Path, typer.Argument(metavar="DECODER", help="A decoder, or a released base.")]
Learn = Annotated[
    bool, typer.Option("--learn", help="Go trial by trial, and learn each cue's class after deciding it.")
]
Local = Annotated[bool, typer.Option("--local", help="Look for and announce streams on this machine only.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace outputs that exist.")]

SELECTION: Options = {
    "subjects": option(str, "LIST", "Such as 1-40,45. A number matches S001 and sub-01."),
    "sessions": option(str, "LIST", "Sessions to use."),
    "runs": option(str, "LIST", "Runs to use, such as 4,8."),
}
DATA: Options = SELECTION | {
    "events": option(str, "MARKER=CLASS,...", "Which markers are cues, such as T1=left,T2=right."),
    "channels": option(str, "LIST", "Such as C3,Cz,C4. [default: all EEG]"),
    "band": option(tuple[float, float], "LOW HIGH", "Pass band in Hz. [default: 8 30]"),
    "window": option(tuple[float, float], "START END", "Seconds from the cue, end excluded. [default: 0.5 3.5]"),
    "resample": option(float, "HZ", "Sampling rate. [default: the commonest in DATA]"),
    "zero_phase": option(
        bool, "", "Filter both ways, which live use cannot. [default: causal]", "--zero-phase/--causal"
    ),
    "fir_taps": option(int, "N", "Use an FIR filter of this length. [default: Butterworth, order 4]"),
    "fir_window": option(str, "hamming|blackman", "The FIR filter's window. [default: hamming]"),
    "slide": option(float, "SECONDS", "Ignore the cues, and cut an unlabelled window this often."),
    "pattern": option(str, "PATTERN", "Who and what is in a path, such as '{subject}/day{session}/{label}_*.csv'."),
    "task": option(str, "NAME", "The task to use, in a BIDS data set that has several."),
    "markers": option(str, "NAME", "The column, channel, variable or stream of the cues. [default: all with markers]"),
    "cue_delay": option(float, "SECONDS", "From each marker to its cue. [default: 0, or that of a known layout]"),
    "stream": option(str, "NAME", "The EEG stream, in an XDF file that has several."),
    "montage": option(str, "NAME|FILE", "Electrode positions for labels such as A1 or E36: biosemi64, or a file."),
    "channel_names": option(str, "LIST", "Names for the files' EEG channels, or for all columns, in order."),
    "sfreq": option(float, "HZ", "The rate of files that do not say it."),
    "unit": option(str, "V|mV|uV|nV", "The unit of files that do not say it. [default: uV or V, by the amplitude]"),
    "drop_gaps": option(bool, "", "Drop trials that touch NaN samples, instead of stopping.", "--drop-gaps"),
}
SOURCE: Options = {
    "source": option(list[str], "DATA", "Labelled recordings to use as the source."),
    "source_subjects": option(str, "LIST", "The source's subjects."),
    "source_sessions": option(str, "LIST", "The source's sessions."),
    "source_runs": option(str, "LIST", "The source's runs."),
    "source_events": option(str, "MARKER=CLASS,...", "The source's cues, if they are marked otherwise."),
}
COMPUTE: Options = {
    "config": option(Path, "FILE", "YAML settings. Flags override it."),
    "device": option(str, "auto|cpu|cuda|mps", "Where networks run. [default: auto, which is CUDA when present]"),
    "threads": option(int, "N", "CPU threads. [default: PyTorch's choice]"),
    "engine": option(
        str, "auto|fast|reference", "How networks are computed. [default: auto, which is fast on the CPU]"
    ),
}
TRAINING: Options = COMPUTE | {
    "epochs": option(int, "N", "Passes over the training trials."),
    "precision": option(str, "32-true|bf16-mixed|16-mixed", "Of training, as in Lightning. [default: 32-true]"),
    "seed": option(int, "N", "Seed of every random choice. [default: 0]"),
    "log_dir": option(str, "DIR", "Folder for TensorBoard logs and checkpoints. [default: runs]"),
}


def check_positive(**flags: float | None) -> None:
    for name, value in flags.items():
        if value is not None and not 0 < value < math.inf:
            raise EegdaError(f"--{name} must be a positive number; got {value}.")


def taking(options: Options) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Show Typer a command's `**flags` as these options."""

    def add_options(command: Callable[..., None]) -> Callable[..., None]:
        own = [p for p in inspect.signature(command).parameters.values() if p.kind is not p.VAR_KEYWORD]
        shared = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
            for name, annotation in options.items()
        ]
        command.__signature__ = inspect.Signature(own + shared)  # type: ignore[attr-defined]
        command.__annotations__ |= options
        return command

    return add_options
