"""Holding back libraries' warnings and log lines, in one thread and while other threads do the same."""

import logging
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from typing import Any


class SharedSetting:
    """A change to the whole process, which the first thread to need it makes and the last one undoes."""

    def __init__(self, change: Callable[[], AbstractContextManager[Any]]) -> None:
        self._change, self._undo = change, ExitStack()
        self._lock, self._n_users = threading.RLock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._n_users:
                self._undo.enter_context(self._change())
            self._n_users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._n_users -= 1
            if not self._n_users:
                self._undo.close()


class _ThisThread(threading.local):
    caught: list[warnings.WarningMessage] | None = None

    def match(self, text: str) -> bool:
        """Stands in for a filter's pattern, so that the filter holds in quiet threads alone."""
        return self.caught is not None


_this_thread = _ThisThread()


@contextmanager
def _warnings_by_thread() -> Iterator[None]:
    show = warnings.showwarning

    def route(*warning: Any, **named: Any) -> None:
        if _this_thread.caught is None:
            show(*warning, **named)
        else:
            _this_thread.caught.append(warnings.WarningMessage(*warning, **named))

    with warnings.catch_warnings():
        warnings.filters.insert(0, ("always", _this_thread, Warning, None, 0))  # type: ignore[attr-defined]
        warnings.showwarning = route
        yield


@contextmanager
def errors_only(name: str) -> Iterator[None]:
    logger = logging.getLogger(name)
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


_routing = SharedSetting(_warnings_by_thread)
_levels: dict[str, SharedSetting] = {}


@contextmanager
def quiet(*loggers: str) -> Iterator[list[warnings.WarningMessage]]:
    """Hold back this thread's warnings, and these loggers' lines. Yields the warnings, in case some of them matter."""
    outer, caught = _this_thread.caught, list[warnings.WarningMessage]()
    with ExitStack() as settings:
        for name in loggers:
            settings.enter_context(_levels.setdefault(name, SharedSetting(partial(errors_only, name))))
        settings.enter_context(_routing)
        _this_thread.caught = caught
        try:
            yield caught
        finally:
            _this_thread.caught = outer
