"""From a stream of probabilities to commands, with silence in between."""

import math
from collections.abc import Sequence

import numpy as np

from eegda.errors import EegdaError
from eegda.rest import is_rest

SLIDE_SECONDS = 0.25
SLIDING_SMOOTHING = 0.5  # seconds, for a decoder with no rest model


def sliding_threshold(classes: Sequence[str], knows_rest: bool = False) -> float:
    """Halfway from chance to certainty, or less if a class for rest or a rest model helps to keep the silence.

    Those two values keep benchmark_commands.py under 2 and under 4 false activations a minute.
    """
    if any(map(is_rest, classes)):
        return 0.5
    return 0.6 if knows_rest else (1 + 1 / len(classes)) / 2


class Commands:
    """A class becomes the command when its smoothed probability reaches `threshold`.

    It stays so until it has lost a quarter of that lead over chance, so that a probability near the threshold gives one
    command and not a volley. `smoothing` is the time constant of an exponential mean, in seconds. With
    `knows_rest` the probabilities are a rest model's, which are near 0 at rest and not near chance.
    """

    evidence: np.ndarray
    _time: float
    _held: int | None

    def __init__(self, classes: Sequence[str], threshold: float, smoothing: float, knows_rest: bool = False) -> None:
        if not 0 <= threshold < 1:
            raise EegdaError(f"threshold must be a probability from 0 to below 1, such as 0.8; got {threshold}.")
        if not 0 <= smoothing < math.inf:
            raise EegdaError(f"smoothing must be 0 or more seconds; got {smoothing}.")
        self._classes, self.threshold, self._smoothing = classes, threshold, smoothing
        self._can_win = np.array([not (knows_rest and is_rest(name)) for name in classes])
        chance = 0.0 if knows_rest else 1 / len(classes)
        self._release = threshold - max(0, threshold - chance) / 4
        self.release()

    def __call__(self, time: float, probabilities: np.ndarray) -> str | None:
        kept = math.exp(-abs(time - self._time) / self._smoothing) if self._smoothing else 0.0
        self.evidence, self._time = kept * self.evidence + (1 - kept) * probabilities, time
        best = int(np.where(self._can_win, self.evidence, -1).argmax())
        is_sure = self.evidence[best] >= (self._release if best == self._held else self.threshold)
        self._held = best if is_sure and not is_rest(self._classes[best]) else None
        return None if self._held is None else self._classes[best]

    def release(self) -> None:
        """The next command has to reach the threshold anew, with new evidence."""
        self.evidence, self._time = np.zeros(len(self._classes)), -math.inf
        self._held = None


def commands_for(
    classes: Sequence[str], is_sliding: bool, knows_rest: bool, threshold: float | None, smoothing: float | None
) -> Commands:
    """The gate, with the default of each setting that is None."""
    if threshold is None:
        threshold = sliding_threshold(classes, knows_rest) if is_sliding else 0.0
    if smoothing is None:
        smoothing = SLIDING_SMOOTHING if is_sliding and not knows_rest else 0.0
    return Commands(classes, threshold, smoothing, knows_rest)
