"""What a recording's channels look like when they are sound, which is what a fault is measured against."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eegda.signal import signal_subspace

_BLOCK_SECONDS = 0.25
# The probe passes what is above 20 Hz, a quarter of the amplitude at 10 Hz, and a sixteenth of it below 5 Hz.
_FULL_GAIN_HZ, _LEAST_GAIN = 20.0, 1 / 16
_RHYTHMS_HZ, _RHYTHM_WIDTH_HZ, _MOST_RHYTHM = (6.0, 36.0), 5.0, 100.0
_RIDGE, _RIDGE_PER_CHANNEL_AND_SECOND = 1e-3, 3e-3


class Probe:
    """A trial as faults are sought in it. Brain rhythms and eye movements are slow, and are damped; faults are not."""

    def __init__(self, trial: np.ndarray, sfreq: float) -> None:
        from scipy.fft import dct, idct

        n_times = trial.shape[1]
        self.offsets = trial.mean(1, dtype=np.float64)
        self.centred = trial - self.offsets[:, None]
        gains = np.clip((np.arange(n_times) * sfreq / (2 * n_times * _FULL_GAIN_HZ)) ** 2, _LEAST_GAIN, 1)
        self._spectra = dct(self.centred) * gains
        self.samples: np.ndarray = idct(self._spectra)
        self.seconds = n_times / sfreq
        n_blocks = int(np.clip(round(self.seconds / _BLOCK_SECONDS), 1, max(1, n_times // 8)))
        edges = np.arange(n_blocks + 1) * n_times // n_blocks
        self._starts, self.block_sizes = edges[:-1], np.diff(edges)
        self.powers, self._covariance = self.block_powers(self.samples), covariance_of(self.samples)

    def block_powers(self, samples: np.ndarray) -> np.ndarray:
        """(n_rows, n_times) to the mean squares (n_rows, n_blocks)."""
        return np.asarray(np.add.reduceat(samples * samples, self._starts, axis=1) / self.block_sizes)

    @cached_property
    def undamped(self) -> np.ndarray:
        """The variance of each channel in each block, with its slow rhythms."""
        means = np.add.reduceat(self.centred, self._starts, axis=1) / self.block_sizes
        return np.maximum(self.block_powers(self.centred) - means**2, 0)

    def rhythmic(self, channels: np.ndarray, filters: np.ndarray | None = None) -> np.ndarray:
        """Which of these channels exceed the middle one only in a narrow peak of mu or beta, of a plausible size.

        With `filters`, each channel is its row's combination of all of them.
        """
        if not len(channels):
            return channels
        totals, per_hz = self.undamped.mean(1), 2 * self.seconds
        powers, width = (
            (self._spectra if filters is None else filters @ self._spectra) ** 2,
            round(_RHYTHM_WIDTH_HZ * per_hz),
        )
        starts = np.arange(round(_RHYTHMS_HZ[0] * per_hz), min(round(_RHYTHMS_HZ[1] * per_hz), powers.shape[1]) - width)
        if not len(starts):
            return channels[:0]
        sums = np.cumsum(powers, 1)
        inside = sums[:, starts + width] - sums[:, starts]
        peaks = (inside[channels] - middle(inside)).argmax(1)
        inside, outside = inside[:, peaks], sums[:, -1:] - inside[:, peaks]
        peak, rest = (part[channels].diagonal() / np.maximum(middle(part), 1e-30) for part in (inside, outside))
        is_a_tone = (inside > 9 * outside)[channels].diagonal() & (middle(inside) < middle(outside))
        is_narrow = is_a_tone | ((peak > 3 * rest) & (rest < 4))
        return np.asarray(channels[is_narrow & (totals[channels] < _MOST_RHYTHM * middle(totals))])

    def covariance(self, blocks: np.ndarray | None = None) -> np.ndarray:
        if blocks is None or blocks.all():
            return self._covariance
        return covariance_of(self.samples[:, np.repeat(blocks, self.block_sizes)])


def covariance_of(centred: np.ndarray) -> np.ndarray:
    return np.asarray(centred @ centred.T / centred.shape[1])


class Spread:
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
    """Covariances of sound trials and of their probes. A channel that was never sound has zeros."""

    of_probes: np.ndarray
    of_trials: np.ndarray
    offsets: np.ndarray  # each channel's mean, which is far from zero in unfiltered trials
    seconds: float  # of signal behind them

    @classmethod
    def of(cls, probe: Probe) -> "Baseline":
        return cls(probe.covariance(), covariance_of(probe.centred), probe.offsets, probe.seconds)

    @classmethod
    def pooled(cls, parts: Sequence["Baseline"]) -> "Baseline":
        seconds = [part.seconds for part in parts]
        columns = zip(*((part.of_probes, part.of_trials, part.offsets) for part in parts), strict=True)
        of_probes, of_trials, offsets = (np.tensordot(seconds, column, 1) / sum(seconds) for column in columns)
        return cls(of_probes, of_trials, offsets, sum(seconds))

    def only(self, known: np.ndarray) -> "Baseline":
        mask = np.outer(known, known)
        return Baseline(self.of_probes * mask, self.of_trials * mask, self.offsets * known, self.seconds)

    @cached_property
    def probes(self) -> Spread:
        return Spread(self.of_probes, self._ridge)

    @cached_property
    def trials(self) -> Spread:
        return Spread(self.of_trials, self._ridge / 10)

    @property
    def known(self) -> np.ndarray:
        return np.asarray(self.of_probes.diagonal() > 0)

    @property
    def _ridge(self) -> float:
        """A few trials underrate the weak directions of many channels."""
        return _RIDGE + _RIDGE_PER_CHANNEL_AND_SECOND * len(self.of_probes) / self.seconds


def middle(values: np.ndarray) -> np.ndarray:
    """The median along the first axis. Of two middle values it is the lower, so one fault in two does not move it."""
    return np.asarray(np.sort(values, axis=0)[(len(values) - 1) // 2])
