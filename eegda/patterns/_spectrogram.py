"""Each trial's power by channel, frequency and time."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_FRAME_SECONDS = 0.5
_FREQUENCIES = np.arange(2.0, 41.0, 1 / _FRAME_SECONDS)
_LEAST_POWER = 1e-20  # keeps the logarithm of a flat channel finite


class Band(NamedTuple):
    name: str
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.name} {self.low:g}-{self.high:g} Hz".strip()


_BANDS = Band("Theta", 4, 8), Band("Mu", 8, 13), Band("Beta", 13, 30), Band("Gamma", 30, 40)


def bands_within(passband: tuple[float, float] | None, sfreq: float) -> list[Band]:
    """The usual bands, cut to a filter's pass band in Hz. One of which less than half is left is dropped."""
    low, high = passband or (0.0, np.inf)
    high = min(high, sfreq / 2)
    bands = []
    for usual in _BANDS:
        cut = Band(usual.name, max(usual.low, low), min(usual.high, high))
        if cut.high - cut.low >= (usual.high - usual.low) / 2:
            bands.append(cut)
    return bands or [Band("", low, high)]


@dataclass(frozen=True)
class Spectrogram:
    """Short-time Fourier power in Hann frames of half a second, which overlap by half."""

    power: np.ndarray  # (n_trials, n_chans, n_freqs, n_frames)
    frequencies: np.ndarray  # Hz
    times: np.ndarray  # of each frame's middle, in seconds

    @classmethod
    def of(cls, x: np.ndarray, sfreq: float, start: float = 0.0) -> "Spectrogram":
        """`x` has the shape (n_trials, n_chans, n_times), and its first sample is at `start` seconds."""
        length = min(round(_FRAME_SECONDS * sfreq), x.shape[2])
        firsts = np.arange(0, x.shape[2] - length + 1, max(1, length // 2))
        frequencies = _FREQUENCIES[sfreq / 2 > _FREQUENCIES]
        phases = 2 * np.pi * np.outer(np.arange(length) / sfreq, frequencies)
        basis = np.hanning(length + 2)[1:-1, None] * np.hstack([np.cos(phases), np.sin(phases)])
        basis = basis.astype(np.float32)
        power = np.empty((*x.shape[:2], len(frequencies), len(firsts)), np.float32)
        for frame, first in enumerate(firsts):
            samples = x[..., first : first + length]
            real, imaginary = np.split((samples - samples.mean(2, keepdims=True)) @ basis, 2, axis=2)
            power[..., frame] = real**2 + imaginary**2
        return cls(power, frequencies, start + (firsts + length / 2) / sfreq)

    def decibels(self) -> np.ndarray:
        """Of the shape (n_trials, n_chans, n_freqs, n_frames)."""
        return _decibels(self.power)

    def band_decibels(self, bands: list[Band]) -> np.ndarray:
        """Of the shape (n_trials, n_chans, n_bands, n_frames)."""
        return _decibels(np.stack([self.power[:, :, self.rows_of(band)].mean(2) for band in bands], axis=2))

    def rows_of(self, band: Band) -> np.ndarray:
        """The frequencies in the band, or else the nearest one."""
        rows = np.flatnonzero((self.frequencies >= band.low) & (self.frequencies < band.high))
        return rows if len(rows) else np.abs(self.frequencies - band.low).argmin(keepdims=True)


def _decibels(power: np.ndarray) -> np.ndarray:
    return np.asarray(10 * np.log10(np.maximum(power, _LEAST_POWER)))
