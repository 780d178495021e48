"""Notices, progress and tables. Library code only logs; the command line turns the display on."""

import logging
import shlex
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

from eegda._support.quiet import quiet as quiet

log = logging.getLogger("eegda")

_SECONDS_BETWEEN_PLAIN_LINES = 5
_live_bars: list[Any] = []


class _StderrHandler(logging.Handler):
    """Looks sys.stderr up at each line, because a live progress bar swaps it to stay below the text."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Notice: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr, flush=True)


def show_progress() -> None:
    if not any(isinstance(handler, _StderrHandler) for handler in log.handlers):
        log.addHandler(_StderrHandler())
    log.setLevel(logging.INFO)


@contextmanager
def _terminal_bars() -> Iterator[Any]:
    """One display, shared by nested bars, since two would draw over each other."""
    if _live_bars:
        yield _live_bars[0]
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    title, status = (TextColumn(f"{{task.{field}}}", markup=False) for field in ("description", "fields[status]"))
    columns = title, BarColumn(20), MofNCompleteColumn(), TimeRemainingColumn(), status
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bars:
        _live_bars.append(bars)
        try:
            yield bars
        finally:
            _live_bars.clear()


@contextmanager
def progress(title: str | None, total: int, done: int = 0) -> Iterator[Callable[[str], None]]:
    """Yield `advance(status)`. With a title, a terminal gets a bar and a log file a line every few seconds."""
    if title is None or not total:
        yield lambda status: None
        return
    if log.isEnabledFor(logging.INFO) and sys.stderr.isatty():
        with _terminal_bars() as bars:
            task = bars.add_task(title, total=total, completed=done, status="")
            try:
                yield lambda status: bars.update(task, advance=1, status=status)
            finally:
                bars.remove_task(task)
        return

    last_line = time.monotonic()

    def advance(status: str) -> None:
        nonlocal done, last_line
        done += 1
        if time.monotonic() - last_line >= _SECONDS_BETWEEN_PLAIN_LINES:
            last_line = time.monotonic()
            log.info(f"{title} {done}/{total} {status}".rstrip())

    yield advance


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Aligned plain text that is never cut to the terminal's width."""
    lines = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def percent(fraction: float) -> str:
    return f"{100 * fraction:.1f} %"


def command_line(*words: str) -> str:
    """To be pasted into this system's shell. That of Windows does not know single quotes."""
    return " ".join(map(_for_windows, words)) if sys.platform == "win32" else shlex.join(words)


def _for_windows(word: str) -> str:
    """The usual quoting minds only spaces, but PowerShell also acts on braces, and both shells on `&`."""
    quoted = subprocess.list2cmdline([word])
    return f'"{quoted}"' if not quoted.startswith('"') and set(word) & set("{}()&|;<>") else quoted


def announce_tensorboard(log_dir: str | None) -> None:
    if log_dir is not None and find_spec("tensorboard"):
        log.info(f"Watch it with: {command_line('tensorboard', '--logdir', log_dir)}")
