"""The command line. Commands import their work when they run, which keeps `--help` quick."""

import atexit
import gc
import os
import sys
from functools import cache
from typing import Annotated, Any

import typer

from eegda._support.console import show_progress
from eegda._support.lazy import naming_what_to_install
from eegda._version import __version__
from eegda.cli import (
    _adapt,
    _audit,
    _calibrate,
    _demo,
    _evaluate,
    _explain,
    _export,
    _finetune,
    _inspect,
    _predict,
    _pretrain,
    _replay,
    _report,
    _stream,
)
from eegda.errors import EegdaError

__all__ = ["main"]

_app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (
    _demo.demo,
    _inspect.inspect,
    _pretrain.pretrain,
    _finetune.finetune,
    _adapt.adapt,
    _predict.predict,
    _explain.explain,
    _evaluate.evaluate,
    _report.report,
    _audit.audit,
    _export.export,
    _calibrate.calibrate,
    _stream.stream,
    _replay.replay,
):
    _app.command()(_command)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"eegda {__version__}")
        raise typer.Exit


@_app.callback()
def _eegda(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Motor-imagery EEG decoders for a new person or a new day, from few or no labelled trials."""


@cache
def _parser() -> Any:
    return typer.main.get_command(_app)


def main(args: list[str] | None = None) -> None:
    """Run a command. Always ends in SystemExit: 0, 1 if jobs of a study failed, or 2 for a mistake in the input."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # for consoles that cannot show µ or a subject's name
    if args is None and sys.platform == "win32":
        # Left to itself, Typer would expand even quoted globs there, and the folders would no longer name the subjects.
        args = [os.path.expanduser(word) for word in sys.argv[1:]]  # noqa: PTH111
    show_progress()
    # The libraries' imports make a million objects that never die, and collecting among them takes a second.
    thresholds = gc.get_threshold()
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        with naming_what_to_install():
            _parser()(args, prog_name="eegda")
    except (EegdaError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        raise SystemExit(2) from None
    finally:
        gc.set_threshold(*thresholds)
