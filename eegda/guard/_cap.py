"""Faults of the cap as a whole, which no trial's check can see because they make the signal look calm and regular.

They are judged on the spectra of single seconds of the unfiltered signal, and are reported but not repaired.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegda._support.checks import listing
from eegda._support.numbers import spread_over
from eegda.guard._settings import DEFAULTS, GuardSettings
from eegda.signal import clean_name

# The bins of a second's spectrum are 1 Hz apart. Mains at 60 Hz appears at 40 Hz when it is sampled at 100 Hz.
_SLOW, _FAST, _MAINS, _EEG = slice(5, 14), slice(25, 41), slice(38, 63), slice(5, 31)
_LOWEST_SFREQ = 64
_FEWEST_SECONDS, _LIVE_SECONDS, _MOST_SECONDS = 2, 5, 60
_SILENT_MICROVOLTS = 1e-3
_MOST_PAIRS_NAMED = 6
_NO_EEG = "no channel carries EEG, only noise or mains hum: check that the cap is on, with its reference and ground"


@dataclass(frozen=True)
class CapFaults:
    """`bridged` holds pairs of rows, the closest pair first."""

    has_no_eeg: bool = False
    bridged: tuple[tuple[int, int], ...] = ()

    def describe(self, channels: Sequence[str]) -> list[str]:
        """Phrases without a full stop, such as "C3 and CP3 are bridged, ..."."""
        if self.has_no_eeg:
            return [_NO_EEG]
        pairs = [f"{clean_name(channels[a])} and {clean_name(channels[b])}" for a, b in self.bridged]
        if len(pairs) > 1:
            return [f"{len(pairs)} pairs of electrodes are bridged, as by gel: {listing(pairs, _MOST_PAIRS_NAMED)}"]
        return [f"{pair} are bridged, as by gel, and carry the same signal" for pair in pairs]


@dataclass(frozen=True)
class _Second:
    """Powers in µV² of one second."""

    slow: np.ndarray  # per Hz
    fast: np.ndarray  # per Hz
    hum: np.ndarray
    covariance: np.ndarray  # at 5-30 Hz

    @classmethod
    def of(cls, samples: np.ndarray) -> "_Second":
        samples = np.where(np.isfinite(samples).all(1, keepdims=True), samples, 0).astype(float)
        taper = np.blackman(samples.shape[1])  # Its low side lobes keep millivolts of hum out of the other bands.
        taper /= np.sqrt(len(taper) * (taper**2).sum() / 2)
        spectra = np.fft.rfft((samples - samples.mean(1, keepdims=True)) * taper)
        powers, in_band = np.abs(spectra) ** 2, spectra[:, _EEG]
        covariance = (in_band @ in_band.conj().T).real
        return cls(powers[:, _SLOW].mean(1), powers[:, _FAST].mean(1), powers[:, _MAINS].sum(1), covariance)


def cap_faults(samples: np.ndarray, sfreq: float, settings: GuardSettings = DEFAULTS) -> CapFaults:
    """Of unfiltered µV of shape (n_chans, n_samples). Nothing is found in under 2 s, or below 64 Hz."""
    if sfreq < _LOWEST_SFREQ:
        return CapFaults()
    length = round(sfreq)
    starts = length * spread_over(samples.shape[1] // length, _MOST_SECONDS)
    return _judge([_Second.of(samples[:, start : start + length]) for start in starts], settings)


class CapMonitor:
    """Follows a stream of unfiltered µV. `faults` holds those of its last five seconds."""

    def __init__(self, channels: Sequence[str], sfreq: float, settings: GuardSettings = DEFAULTS) -> None:
        self._channels, self._length, self._settings = channels, round(sfreq), settings
        self._told_bridged: set[int] = set()
        self._told_no_eeg = False
        self.restart()

    def restart(self) -> None:
        """Take the next chunk for the start of a new signal."""
        self.faults = CapFaults()
        self._seconds: deque[_Second] = deque(maxlen=_LIVE_SECONDS)
        self._pending = np.empty((len(self._channels), 0))

    def push(self, chunk: np.ndarray) -> list[str]:
        """Take a chunk of shape (n_chans, n_samples), and return sentences on what is new."""
        if self._length < _LOWEST_SFREQ:
            return []
        self._pending = np.concatenate([self._pending, chunk], axis=1)
        n_whole = self._pending.shape[1] // self._length
        if not n_whole:
            return []
        *seconds, self._pending = np.split(self._pending, self._length * np.arange(1, n_whole + 1), axis=1)
        self._seconds.extend(map(_Second.of, seconds[-_LIVE_SECONDS:]))
        self.faults = _judge(list(self._seconds), self._settings)
        return self._news()

    def _news(self) -> list[str]:
        news = []
        if self.faults.has_no_eeg != self._told_no_eeg:
            self._told_no_eeg = self.faults.has_no_eeg
            news.append(
                f"{_NO_EEG[0].upper()}{_NO_EEG[1:]}." if self._told_no_eeg else "The signal is no longer just noise."
            )
        if len(self._seconds) == _LIVE_SECONDS:
            pairs = tuple(pair for pair in self.faults.bridged if not self._told_bridged.issuperset(pair))
            self._told_bridged.update(*pairs)
            news += [f"{phrase}." for phrase in CapFaults(bridged=pairs).describe(self._channels)]
        return news


def _judge(seconds: list[_Second], settings: GuardSettings) -> CapFaults:
    """Medians over the seconds keep a blink or a burst from deciding. Flat channels are left to the trials' check."""
    if len(seconds) < _FEWEST_SECONDS:
        return CapFaults()
    covariances = np.stack([second.covariance for second in seconds])
    live = np.flatnonzero(np.median(covariances.diagonal(axis1=1, axis2=2), axis=0) > _SILENT_MICROVOLTS**2)
    if not len(live):
        return CapFaults()
    covariances = covariances[:, live][:, :, live]
    slow, fast, hum = np.median([(second.slow, second.fast, second.hum) for second in seconds], axis=0)[:, live]

    # Tense muscles flatten the spectrum too, but they reach several electrodes and bring no hum.
    is_white = np.log(slow / fast).mean() < np.log(settings.spectral_slope)
    has_hum = np.median(hum) > settings.hum_microvolts**2
    if is_white and (has_hum or _are_independent(covariances.mean(0), settings)):
        return CapFaults(has_no_eeg=True)
    return CapFaults(bridged=tuple((int(live[a]), int(live[b])) for a, b in _bridges(covariances, settings)))


def _are_independent(covariance: np.ndarray, settings: GuardSettings) -> bool:
    """Two channels may well be too far apart to share anything, so it takes three."""
    amplitudes = np.sqrt(covariance.diagonal())
    correlations = np.abs(covariance / np.outer(amplitudes, amplitudes) - np.eye(len(covariance)))
    return len(covariance) >= 3 and bool(np.median(correlations.max(1)) < settings.neighbour_correlation)


def _bridges(covariances: np.ndarray, settings: GuardSettings) -> np.ndarray:
    """Pairs of rows, by their electrical distance: the variance of the difference of two channels."""
    powers = covariances.diagonal(axis1=1, axis2=2)
    distances = np.median(powers[:, :, None] + powers[:, None] - 2 * covariances, axis=0)
    to_reference = np.median(powers, axis=0)
    np.fill_diagonal(distances, to_reference)  # The reference is one more neighbour, which a small cap needs.
    if len(distances) < 2:
        return np.empty((0, 2), int)
    # The nearest neighbour may be the bridged one, so the second nearest sets the scale.
    typical = np.median(np.sort(distances, axis=1)[:, 1])
    scale = np.minimum(typical, np.minimum.outer(to_reference, to_reference))
    limit = np.minimum(settings.bridge * scale, settings.bridge_microvolts**2)
    pairs = np.argwhere(np.triu(distances < limit, 1))
    return pairs[np.argsort(distances[pairs[:, 0], pairs[:, 1]], kind="stable")]
