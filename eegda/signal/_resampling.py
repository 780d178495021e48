"""Polyphase resampling with the filter of `scipy.signal.resample_poly`, which takes a second to import.

The filter looks ten samples of the lower rate ahead.
"""

from fractions import Fraction

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_HALF_LENGTH, _KAISER_BETA = 10, 5.0
_OUTPUTS_AT_ONCE = 256


def rate_ratio(sfreq: float, new_sfreq: float) -> Fraction:
    return Fraction(new_sfreq / sfreq).limit_denominator(100_000)


def resample(signal: np.ndarray, ratio: Fraction) -> np.ndarray:
    """A whole signal of shape (n_chans, n_samples). Its first and last values are held beyond its ends."""
    if ratio == 1:
        return signal
    up, down = ratio.numerator, ratio.denominator
    lead, phases = _polyphase_filter(up, down)
    n_taps, n_out = phases.shape[1], -(-signal.shape[1] * up // down)
    padded = np.pad(signal, ((0, 0), (n_taps - 1, lead // up + 1)), mode="edge")
    windows = sliding_window_view(padded, n_taps, axis=1)
    result = np.empty((len(signal), n_out))
    for first in range(min(up, n_out)):  # Every `up`-th output has the same taps.
        newest, phase = divmod(lead + first * down, up)
        outputs = result[:, first::up]
        outputs[:] = np.einsum("cok,k->co", windows[:, newest::down][:, : outputs.shape[1]], phases[phase])
    return result


class Resampler:
    """`resample` for a signal that starts at zero and arrives in chunks."""

    def __init__(self, n_chans: int, ratio: Fraction) -> None:
        self._up, self._down = ratio.numerator, ratio.denominator
        self._lead, self._phases = _polyphase_filter(self._up, self._down)
        self._recent = np.zeros((n_chans, self._phases.shape[1] - 1))
        self._n_in = self._n_out = 0

    def __call__(self, chunk: np.ndarray) -> np.ndarray:
        samples = np.concatenate([self._recent, chunk], axis=1)
        n_in = self._n_in + chunk.shape[1]
        n_out = max(0, -((self._lead - n_in * self._up) // self._down))
        newest, phases = np.divmod(self._lead + np.arange(self._n_out, n_out) * self._down, self._up)
        windows = sliding_window_view(samples, self._phases.shape[1], axis=1)
        result = np.empty((len(chunk), len(newest)))
        for start in range(0, len(newest), _OUTPUTS_AT_ONCE):
            part = slice(start, start + _OUTPUTS_AT_ONCE)
            result[:, part] = np.einsum("cok,ok->co", windows[:, newest[part] - self._n_in], self._phases[phases[part]])
        self._recent, self._n_in, self._n_out = samples[:, chunk.shape[1] :], n_in, n_out
        return result


def _polyphase_filter(up: int, down: int) -> tuple[int, np.ndarray]:
    """The delay at the upsampled rate, and in row p the taps that meet real samples at phase p, oldest first."""
    lead = _HALF_LENGTH * max(up, down)
    taps = np.sinc(np.arange(-lead, lead + 1) / max(up, down)) * np.kaiser(2 * lead + 1, _KAISER_BETA)
    taps *= up / taps.sum()
    return lead, np.ascontiguousarray(np.pad(taps, (0, -len(taps) % up)).reshape(-1, up).T[:, ::-1])
