"""The terminal's notices, kept for the pages and printed only once."""

import logging
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

from eegda._support.console import log

_MOST_KEPT = 30


class Notices(logging.Handler):
    """Keeps the latest notices, each with the time of day, until it is closed."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._kept: deque[dict[str, str]] = deque(maxlen=_MOST_KEPT)
        log.addHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        self._kept.append({"time": time.strftime("%H:%M:%S"), "text": record.getMessage()})

    def view(self) -> list[dict[str, str]]:
        return list(self._kept)

    def close(self) -> None:
        log.removeHandler(self)
        super().close()


@contextmanager
def without_notices() -> Iterator[None]:
    """For a second decoder on the same signal, which would say everything again. Other threads are still heard."""
    own_thread = threading.get_ident()

    def is_from_elsewhere(record: logging.LogRecord) -> bool:
        return record.thread != own_thread

    log.addFilter(is_from_elsewhere)
    try:
        yield
    finally:
        log.removeFilter(is_from_elsewhere)
