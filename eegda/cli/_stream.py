from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eegda.cli._interrupts import polite_interrupts
from eegda.cli._options import COMPUTE, DATA, DecoderArgument, Learn, Local, Overwrite, check_positive, option, taking

if TYPE_CHECKING:
    from eegda.decoder import Decoder
    from eegda.live import CuedDecision, StreamDecoder

Source = Annotated[
    str,
    typer.Option(
        "--source",
        metavar="SOURCE",
        help="An LSL stream of EEG as NAME or NAME@HOST, brainflow:BOARD[,key=value...], or simulated.",
    ),
]
Wait = Annotated[float, typer.Option(metavar="SECONDS", help="How long to look for the streams.")]
STREAM = {
    "channel_names": option(str, "LIST", "Names for the source's channels, in its order. Later ones need none."),
    "montage": DATA["montage"],
    "unit": option(str, "V|mV|uV|nV", "Of the stream. [default: what it says, checked by its amplitude]"),
}
_OPTIONS = {
    "send": option(
        list[str], "ADDRESS", "Send the state to udp://HOST:PORT or osc://HOST:PORT, or serve it at ws://HOST:PORT."
    ),
    "markers": option(str, "NAME", "The LSL marker stream. [default: SOURCE-markers, or the only one there is]"),
    "events": DATA["events"],
    "slide": option(float, "SECONDS", "Ignore the markers, and decide this often. [default with no markers: 0.25]"),
    "threshold": option(
        float,
        "P",
        "How sure the decoder must be to give a command. Higher gives fewer false activations and fewer hits. "
        "[default: chosen for the decoder]",
    ),
    "smoothing": option(
        float,
        "SECONDS",
        "Time constant of extra smoothing before --threshold. "
        "[default: 0.5 with --slide if the decoder has no rest model]",
    ),
    "adapt": option(
        str,
        "auto|online|none",
        "Whether to follow the signal's statistics. [default: auto, which is online at cues, and with --slide "
        "lets a class be held]",
    ),
    "forgetting": option(float, "X", "The least weight of a new window. [default: 0]"),
    **STREAM,
    "publish": option(str, "NAME", "The LSL stream of probabilities. [default: SOURCE-decisions]"),
    "out": option(Path, "FILE", "Log the decisions to this CSV file."),
    "save": option(Path, "FILE", "On exit, write the adapted decoder."),
    "subject": option(str, "NAME", "Who is being decoded. [default: the decoder's subject, or live]"),
    "idle": option(float, "SECONDS", "End when the samples have stopped for this long. [default: never]"),
    "duration": option(float, "SECONDS", "End after this much signal. [default: never]"),
    "device": option(str, "auto|cpu|cuda|mps", "Where networks run. [default: cpu]"),
    "threads": option(int, "N", "CPU threads. [default: 1]"),
    "engine": COMPUTE["engine"],
}
_OF_THE_DECODER = "adapt", "forgetting", "threshold", "smoothing", "device", "engine"


@taking(_OPTIONS)
def stream(
    decoder: DecoderArgument,
    source: Source,
    learn: Learn = False,
    wait: Wait = 10.0,
    gap: Annotated[
        float, typer.Option(metavar="SECONDS", help="The smallest jump of the time stamps that is a dropout.")
    ] = 0.1,
    local: Local = False,
    overwrite: Overwrite = False,
    **flags: Any,
) -> None:
    """Decode an amplifier at each marker or in sliding windows, and send out the commands. Ctrl-C ends it."""
    from threadpoolctl import threadpool_limits

    from eegda._support.files import check_output
    from eegda.api import load_decoder
    from eegda.config import RunConfig
    from eegda.errors import EegdaError
    from eegda.live import StreamDecoder, StreamSettings, causal_preprocessing
    from eegda.readers import DataConfig

    model, out, save = load_decoder(decoder), flags["out"], flags["save"]
    causal_preprocessing(model)
    check_positive(wait=wait, gap=gap, idle=flags["idle"], duration=flags["duration"])
    if learn and flags["slide"]:
        raise EegdaError("--learn needs the cues, which --slide ignores. Leave one of them out.")
    if out and save and out.resolve() == save.resolve():
        raise EegdaError("--out and --save name the same file.")
    for path in filter(None, (out, save)):
        check_output(path, overwrite)
    threads = RunConfig(threads=1).updated(threads=flags["threads"]).threads
    settings = StreamSettings(
        source,
        DataConfig().updated(**{name: flags[name] for name in ("events", "slide", *STREAM)}),
        {"learn": learn} | {name: flags[name] for name in _OF_THE_DECODER if flags[name] is not None},
        send=flags["send"] or (),
        wait=wait,
        shortest_gap=gap,
        is_local=local,
        **{name: flags[name] for name in ("markers", "publish", "idle", "duration")},
    )
    subject = flags["subject"] or model.subject or "live"

    with polite_interrupts() as is_stopped:
        running = StreamDecoder(model, settings, is_stopped)
        try:
            with running, threadpool_limits(threads):
                _show_and_log(running, model.classes, subject, out, overwrite)
        finally:
            _save(running.controller.live.adapted(subject), model, save, overwrite)


def _show_and_log(
    running: "StreamDecoder", classes: Sequence[str], subject: str, out: Path | None, overwrite: bool
) -> None:
    from eegda._support.files import csv_log, write_csv
    from eegda.decoder import prediction_header

    has_commands = running.gives_commands
    header = [*prediction_header(classes), *(["command"] if has_commands else []), "quality"]
    with ExitStack() as stack:
        log_row = None
        for cued in running.decisions():
            if out:  # The log starts with the first decision, so that a stream that gives none spoils no file.
                log_row = log_row or stack.enter_context(csv_log(out, header, overwrite))
                log_row(_row(cued, subject, has_commands))
            print(_line(cued, classes, has_commands), flush=True)
    if out:
        if log_row is None:
            write_csv(out, header, [], overwrite)
        print(f"Wrote {out}")


def _row(cued: "CuedDecision", subject: str, has_commands: bool) -> list[object]:
    decision = cued.decision
    row = [subject, "1", "1", round(decision.onset, 6), cued.label, decision.predicted]
    row += decision.probabilities.round(9).tolist()
    if has_commands:
        row.append(decision.command or "")
    return [*row, round(decision.quality, 3)]


def _line(cued: "CuedDecision", classes: Sequence[str], has_commands: bool) -> str:
    decision = cued.decision
    parts = [f"{decision.onset:9.2f} s", decision.predicted]
    parts += [f"p_{name} {score:.3f}" for name, score in zip(classes, decision.probabilities, strict=True)]
    if has_commands:
        parts.append(f"command: {decision.command or '-'}")
    if cued.label:
        parts.append(f"(cue: {cued.label})")
    return "  ".join(parts)


def _save(adapted: "Decoder", original: "Decoder", path: Path | None, overwrite: bool) -> None:
    if path and len(adapted.info()["history"]) == len(original.info()["history"]):
        print(f"Nothing was adapted, so {path} was not written.")
    elif path:
        adapted.save(path, overwrite=overwrite)
        print(f"Wrote {path}")
