"""When a live decoder adapts to its windows."""

import math

from eegda._support.console import log
from eegda.rest import HOLD_SECONDS, Delay
from eegda.trials import Trials

ADAPT_MODES = ("auto", "online", "none")


def delay_of(adapt: str, is_sliding: bool) -> float:
    """The seconds after which a window is adapted to."""
    if adapt == "none":
        return math.inf
    return HOLD_SECONDS if adapt == "auto" and is_sliding else 0.0


class LateWindows:
    """Picks sliding windows that do not overlap, so that each counts as one trial, and hands them on a minute later.

    A base knows nothing of this person, so it gets those of the first minute at once.
    """

    def __init__(self, window_seconds: float, is_base: bool) -> None:
        self._window_seconds, self._last_onset = window_seconds, -math.inf
        self._is_base = is_base
        self._delay: Delay[Trials] = Delay(HOLD_SECONDS, HOLD_SECONDS if is_base else 0.0)

    def push(self, window: Trials, onset: float) -> list[Trials]:
        """The windows to adapt to now."""
        if round(onset - self._last_onset, 6) < self._window_seconds:
            return []
        is_first = self._last_onset == -math.inf
        if is_first and self._is_base:
            log.info("A base learns this person's usual signal in the first minute. Do not hold one class until then.")
        elapsed, self._last_onset = onset - self._last_onset, onset
        return self._delay.push(window, self._window_seconds if is_first else elapsed)
