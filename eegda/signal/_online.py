"""Alignment that follows a stream of trials, using only the trials up to the current one."""

from dataclasses import dataclass

import numpy as np

from eegda.signal._alignment import AlignmentConfig, whitener
from eegda.signal._covariance import signal_subspace
from eegda.signal._riemannian import geodesic


@dataclass(frozen=True)
class Memory:
    """How a running estimate weighs what it knows against a new trial."""

    prior_trials: float  # what the stored state is worth
    forgetting: float = 0.0  # the least weight of a new trial; 0 gives the plain running mean

    def rate(self, n_seen: int) -> float:
        """The weight of the `n_seen`-th trial."""
        return max(1 / (self.prior_trials + n_seen), self.forgetting)


class OnlineReference:
    """A reference that starts at `start` and moves towards each trial. `match_power` scales it to the first one."""

    def __init__(self, start: np.ndarray, config: AlignmentConfig, memory: Memory, match_power: bool) -> None:
        self.reference, self._n_seen = start, 0
        self._config, self._memory, self._match_power = config, memory, match_power

    def whitener_after(self, moment: np.ndarray) -> np.ndarray:
        if moment.any():
            self._n_seen += 1
            if self._match_power and self._n_seen == 1:
                self.reference = self.reference * (np.trace(moment) / np.trace(self.reference))
            self.reference = _step(self.reference, moment, self._memory.rate(self._n_seen), self._config.kind)
        return whitener(self.reference, self._config.shrinkage)


def _step(reference: np.ndarray, moment: np.ndarray, rate: float, kind: str) -> np.ndarray:
    straight = (1 - rate) * reference + rate * moment
    if kind != "riemannian":
        return straight
    values, vectors = signal_subspace(straight)
    to_white, from_white = vectors / np.sqrt(values), vectors * np.sqrt(values)
    # The small ridge keeps the geodesic defined when either end is singular.
    start, end = (to_white.T @ matrix @ to_white + 1e-6 * np.eye(len(values)) for matrix in (reference, moment))
    return np.asarray(from_white @ geodesic(start, end, rate) @ from_white.T)
