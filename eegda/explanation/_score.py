"""Accuracy with its interval and its chance level."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from eegda._support.console import percent
from eegda.explanation._agreement import agreement_z, streak_numbers
from eegda.explanation._decoding import Decoding, Origin
from eegda.trials import Trials

FEWEST_TRIALS = 20
_SIGNIFICANCE = 0.05
_USABLE_KAPPA = 0.4  # With two classes this is 70 %, the usual bar for control.


@dataclass(frozen=True)
class Accuracy:
    n_right: int
    n_trials: int
    chance: float

    @classmethod
    def of(cls, y: np.ndarray, probabilities: np.ndarray) -> "Accuracy":
        """Chance is what answering with the commonest class would score."""
        shares = np.bincount(y) / len(y)
        chance = shares.max() if shares.max() < 1 else 1 / probabilities.shape[1]
        return cls(int(np.sum(probabilities.argmax(1) == y)), len(y), float(chance))

    @property
    def value(self) -> float:
        return self.n_right / self.n_trials

    @property
    def interval(self) -> tuple[float, float]:
        return wilson_interval(self.n_right, self.n_trials)

    @property
    def by_luck(self) -> float:
        """What guessing exceeds at most 1 time in 20."""
        from scipy.special import bdtr

        below = bdtr(np.arange(self.n_trials + 1), self.n_trials, self.chance)
        return int(np.argmax(below >= 1 - _SIGNIFICANCE)) / self.n_trials

    @property
    def beats_chance(self) -> bool:
        return self.value > self.by_luck

    @property
    def usable(self) -> float:
        return self.chance + _USABLE_KAPPA * (1 - self.chance)

    def __str__(self) -> str:
        low, high = self.interval
        interval = f"95 % interval {100 * low:.0f} to {100 * high:.0f} %"
        return f"{percent(self.value)} on {self.n_trials:,} trials ({interval})"


def wilson_interval(n_right: int, n_trials: int) -> tuple[float, float]:
    z = NormalDist().inv_cdf(1 - _SIGNIFICANCE / 2)
    middle = (n_right + z**2 / 2) / (n_trials + z**2)
    half = z * (n_right * (n_trials - n_right) / n_trials + z**2 / 4) ** 0.5 / (n_trials + z**2)
    return middle - half, middle + half


@dataclass(frozen=True)
class Performance:
    """The page's one score. It is of the labelled trials of the most trustworthy origin that has enough of them."""

    origin: Origin
    trials: Trials
    probabilities: np.ndarray

    @classmethod
    def of(cls, trials: Trials, decoding: Decoding) -> "Performance | None":
        masks = {origin: (decoding.origins == origin) & (trials.y >= 0) for origin in Origin}
        origin = max(masks, key=lambda origin: min(masks[origin].sum(), FEWEST_TRIALS))
        return cls(origin, trials[masks[origin]], decoding.scored[masks[origin]]) if masks[origin].any() else None

    @property
    def accuracy(self) -> Accuracy:
        return Accuracy.of(self.trials.y, self.probabilities)

    @property
    def n_streaks(self) -> int:
        return int(streak_numbers(self.trials)[-1]) + 1

    @property
    def is_beyond_drift(self) -> bool:
        return agreement_z(self.trials, self.probabilities) > NormalDist().inv_cdf(1 - _SIGNIFICANCE)
