"""Free control: the decoder's commands move a cursor towards targets."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eegda.live import SLIDE_SECONDS, Controller, is_rest

_SECONDS_TO_A_TARGET, _SECONDS_BETWEEN_TARGETS = 3.0, 2.5
_WAYS = {"left": (-1, 0), "right": (1, 0), "down": (0, -1), "up": (0, 1)}
_USUAL_WAYS = {"left": "left", "right": "right", "feet": "down", "foot": "down", "tongue": "up"}


def ways_of(classes: Sequence[str]) -> dict[str, str]:
    """The way in which each class moves the cursor. Rest moves it nowhere, and neither does a fifth movement."""
    ways: dict[str, str] = {}
    for name in classes:
        if (usual := _USUAL_WAYS.get(name.casefold())) and usual not in ways.values():
            ways[name] = usual
    others = [name for name in classes if name not in ways and not is_rest(name)]
    return ways | dict(zip(others, [way for way in _WAYS if way not in ways.values()], strict=False))


class CursorTask:
    """Only the game. Its commands come from the `Controller` that `stream --slide` runs too."""

    def __init__(self, controller: Controller, classes: Sequence[str], seed: Any = None) -> None:
        self._controller, self._classes = controller, classes
        self._ways, self._rng = ways_of(classes), np.random.default_rng(seed)
        self._n_hits = self._n_misses = 0
        self._position, self._seconds_to_wait = np.zeros(2), 0.0
        self.imagery: str | None = None  # the class that leads to the target

    def follow(self, command: str | None) -> None:
        """Take one sliding decision's command."""
        self._seconds_to_wait -= SLIDE_SECONDS
        if self.imagery is None and self._seconds_to_wait <= 0:
            self.imagery, self._position = list(self._ways)[self._rng.integers(len(self._ways))], np.zeros(2)
        elif self.imagery and command in self._ways:
            self._move(command)

    def view(self) -> dict[str, Any]:
        state = self._controller.state()
        return {
            "position": self._position.round(3).tolist(),
            "target": self.imagery,
            "command": None if is_rest(state.command) else state.command,
            "probabilities": [round(state.probabilities[name], 3) for name in self._classes],
            "hits": self._n_hits,
            "misses": self._n_misses,
        }

    def _move(self, command: str) -> None:
        step = SLIDE_SECONDS / _SECONDS_TO_A_TARGET
        self._position = self._position + step * np.array(_WAYS[self._ways[command]])
        if np.abs(self._position).max() > 0.999:
            self._n_hits += command == self.imagery
            self._n_misses += command != self.imagery
            self.imagery, self._seconds_to_wait = None, _SECONDS_BETWEEN_TARGETS
