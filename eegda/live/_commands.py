"""From a stream of probabilities to commands, with silence in between."""

import math
from collections.abc import Sequence

import numpy as np

from eegda.errors import EegdaError

SLIDE_SECONDS = 0.25
SLIDING_SMOOTHING = 0.5


def is_rest(name: str) -> bool:
    return name.casefold() == "rest"


def sliding_threshold(classes: Sequence[str]) -> float:
    """Halfway from chance to certainty. A class for rest keeps the silence itself, and then a majority is enough."""
    return 0.5 if any(map(is_rest, classes)) else (1 + 1 / len(classes)) / 2


class Commands:
    """A class becomes the command when its smoothed probability reaches `threshold`.

    It stays so until it has lost a quarter of that lead over chance, so that a probability near the threshold gives one
    command and not a volley. `smoothing` is the time constant of an exponential mean, in seconds.
    """

    def __init__(self, classes: Sequence[str], threshold: float, smoothing: float) -> None:
        if not 0 <= threshold < 1:
            raise EegdaError(f"threshold must be a probability from 0 to below 1, such as 0.8; got {threshold}.")
        if not 0 <= smoothing < math.inf:
            raise EegdaError(f"smoothing must be 0 or more seconds; got {smoothing}.")
        self._classes, self.threshold, self._smoothing = classes, threshold, smoothing
        self._release = threshold - max(0, threshold - 1 / len(classes)) / 4
        self.evidence, self._time = np.zeros(len(classes)), -math.inf
        self._held: int | None = None

    def __call__(self, time: float, probabilities: np.ndarray) -> str | None:
        kept = math.exp(-abs(time - self._time) / self._smoothing) if self._smoothing else 0.0
        self.evidence, self._time = kept * self.evidence + (1 - kept) * probabilities, time
        best = int(self.evidence.argmax())
        is_sure = self.evidence[best] >= (self._release if best == self._held else self.threshold)
        self._held = best if is_sure and not is_rest(self._classes[best]) else None
        return None if self._held is None else self._classes[best]

    def release(self) -> None:
        """The next command has to reach the threshold anew."""
        self._held = None
