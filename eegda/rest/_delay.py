"""Adaptation that comes late on purpose.

A class that is held looks just like a drift of the signal, and only time tells them apart. So a window is adapted to
only when a minute has passed, and a class that is held for that long never becomes its own baseline.
"""

import math
from collections import deque
from typing import Generic, TypeVar

HOLD_SECONDS = 60.0

Item = TypeVar("Item")


class Delay(Generic[Item]):
    """Gives items back after `seconds`, which may be never. Those of the first `warm_up` seconds pass at once."""

    def __init__(self, seconds: float, warm_up: float) -> None:
        self._seconds, self._warm_up, self._now = seconds, warm_up, 0.0
        self._waiting: deque[tuple[float, Item]] = deque()

    def push(self, item: Item, duration: float) -> list[Item]:
        """Take an item that stands for `duration` seconds of signal, and return those that are due."""
        self._now += duration
        if self._now <= self._warm_up:
            return [item]
        if self._seconds < math.inf:
            self._waiting.append((self._now + self._seconds, item))
        due = []
        while self._waiting and self._waiting[0][0] <= self._now:
            due.append(self._waiting.popleft()[1])
        return due
