"""What the trials so far say: the accuracy, whether it is above chance, and whether more trials still help."""

from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any

import numpy as np

_FEWEST_TO_ADVISE, _RECENT = 60, 40  # trials
_LEAST_T = 0.851  # Student's t of the recent trials at a one-sided p of 0.2
_CEILING = 0.95  # From this accuracy on, learning only makes the probabilities sharper.


@dataclass(frozen=True)
class Scored:
    """A trial's probabilities from before its label was learnt."""

    label: int
    probabilities: np.ndarray
    earlier: np.ndarray  # from the decoder as it was about half the session ago

    @property
    def is_hit(self) -> bool:
        return int(self.probabilities.argmax()) == self.label

    @property
    def gain(self) -> float:
        """In Brier score, of the decoder that went on learning over the one that stopped."""
        truth = np.arange(len(self.probabilities)) == self.label
        return float(((self.earlier - truth) ** 2).sum() - ((self.probabilities - truth) ** 2).sum())


@dataclass
class Progress:
    n_classes: int
    trials: list[Scored] = field(default_factory=list)

    def summary(self) -> dict[str, Any]:
        hits, chance = np.array([trial.is_hit for trial in self.trials], dtype=int), 1 / self.n_classes
        by_class = [self._of_class(label) for label in range(self.n_classes)]
        if not len(hits):
            return {"n": 0, "hits": 0, "chance": chance, "advice": "early", "curve": [], "byClass": by_class}
        counts = np.arange(1, len(hits) + 1)
        curve = np.column_stack([hits.cumsum() / counts, *_wilson(hits.cumsum(), counts)])
        accuracy, low, high = curve[-1].tolist()
        return {
            "n": len(hits),
            "hits": int(hits.sum()),
            "accuracy": accuracy,
            "low": low,
            "high": high,
            "chance": chance,
            "advice": self._advice(is_above_chance=low > chance),
            "curve": curve.round(4).tolist(),
            "byClass": by_class,
        }

    def _of_class(self, label: int) -> dict[str, float]:
        hits = [trial.is_hit for trial in self.trials if trial.label == label]
        if not hits:
            return {"n": 0, "hits": 0}
        low, high = _wilson(np.array(sum(hits)), np.array(len(hits)))
        return {"n": len(hits), "hits": sum(hits), "low": float(low), "high": float(high)}

    def _advice(self, is_above_chance: bool) -> str:
        if len(self.trials) < _FEWEST_TO_ADVISE:
            return "early"
        if np.mean([trial.is_hit for trial in self.trials[-_RECENT:]]) >= _CEILING:
            return "level"
        # Both decoders score the same trials, which shows a gain far sooner than two accuracies would.
        gains = np.array([trial.gain for trial in self.trials[-_RECENT:]])
        if gains.mean() > _LEAST_T * gains.std(ddof=1) / np.sqrt(len(gains)):
            return "improving"
        return "level" if is_above_chance else "chance"


def _wilson(hits: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    z = NormalDist().inv_cdf(0.975)
    centre, half = hits + z**2 / 2, z * np.sqrt(hits * (counts - hits) / counts + z**2 / 4)
    return (centre - half) / (counts + z**2), (centre + half) / (counts + z**2)
