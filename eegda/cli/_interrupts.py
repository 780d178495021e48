"""Ending a long-running command between two steps, not in the middle of one."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SIGNALS = "SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"  # No system has all of them.
_STDOUT, _STDERR = 1, 2


@contextmanager
def polite_interrupts() -> Iterator[Callable[[], bool]]:
    """Yield a function that says whether Ctrl-C or SIGTERM has come, or the terminal was closed."""
    asked = threading.Event()
    terminals = [descriptor for descriptor in (_STDOUT, _STDERR) if os.isatty(descriptor)]

    def ask_to_end(*_: object) -> None:
        asked.set()
        for descriptor in terminals:
            if not os.isatty(descriptor):  # Printing to a closed terminal would fail before the results are saved.
                with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                    os.dup2(nowhere.fileno(), descriptor)

    before = {kind: signal.signal(kind, ask_to_end) for kind in _ending_signals()}
    try:
        yield asked.is_set
    finally:
        for kind, handler in before.items():
            signal.signal(kind, handler)


def _ending_signals() -> list[signal.Signals]:
    if threading.current_thread() is not threading.main_thread():
        return []
    kinds = [getattr(signal, name) for name in _SIGNALS if hasattr(signal, name)]
    # Under nohup, the user has asked for the program to outlive its terminal.
    return [kind for kind in kinds if kind.name != "SIGHUP" or signal.getsignal(kind) != signal.SIG_IGN]
