"""What a recording's channels look like when they are sound, which is what a fault is measured against."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eegda.guard._high_passed import HighPassed, covariance_of
from eegda.signal import signal_subspace

# Shares of the median channel's power that keep an inverse stable.
_RIDGE, _RIDGE_PER_CHANNEL_AND_SECOND = 1e-3, 3e-3


class Whitening:
    """A covariance, inverted within the directions that hold signal.

    Under an average reference a channel is minus the sum of the others, and its fault is in all of them. Leaving that
    direction out of the inverse lets the fault be told and removed all the same.
    """

    def __init__(self, covariance: np.ndarray, ridge: float = _RIDGE) -> None:
        self.powers = covariance.diagonal()
        values, self.basis = signal_subspace(covariance)
        values = values + ridge * (np.median(self.powers[self.powers > 0]) if len(values) else 0)
        self.to_white = (self.basis / np.sqrt(values)).T * (self.powers > 0)  # (rank, n_chans)
        self.from_white = self.basis * np.sqrt(values)
        self.is_full_rank = len(values) == np.count_nonzero(self.powers)
        self.precision = self.to_white.T @ self.to_white


@dataclass(frozen=True)
class Baseline:
    """Covariances of sound trials, high-passed and as they are. A channel that was never sound has zeros."""

    high_passed_covariance: np.ndarray
    covariance: np.ndarray
    offsets: np.ndarray  # each channel's mean, which is far from zero in unfiltered trials
    seconds: float  # of signal behind them

    @classmethod
    def of(cls, trial: HighPassed) -> "Baseline":
        return cls(trial.covariance(), covariance_of(trial.centred), trial.offsets, trial.seconds)

    @classmethod
    def pooled(cls, parts: Sequence["Baseline"]) -> "Baseline":
        seconds = [part.seconds for part in parts]

        def mean(arrays: list[np.ndarray]) -> np.ndarray:
            return np.asarray(np.tensordot(seconds, arrays, 1) / sum(seconds))

        return cls(
            mean([part.high_passed_covariance for part in parts]),
            mean([part.covariance for part in parts]),
            mean([part.offsets for part in parts]),
            sum(seconds),
        )

    def only(self, known: np.ndarray) -> "Baseline":
        mask = np.outer(known, known)
        return Baseline(self.high_passed_covariance * mask, self.covariance * mask, self.offsets * known, self.seconds)

    @cached_property
    def high_passed(self) -> Whitening:
        return Whitening(self.high_passed_covariance, self._ridge)

    @cached_property
    def broadband(self) -> Whitening:
        return Whitening(self.covariance, self._ridge / 10)

    @property
    def known(self) -> np.ndarray:
        return np.asarray(self.high_passed_covariance.diagonal() > 0)

    @property
    def _ridge(self) -> float:
        """A few trials underrate the weak directions of many channels."""
        return _RIDGE + _RIDGE_PER_CHANNEL_AND_SECOND * len(self.high_passed_covariance) / self.seconds
