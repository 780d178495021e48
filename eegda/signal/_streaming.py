"""`condition` for a signal that arrives in chunks of shape (n_chans, n_samples)."""

import numpy as np
from scipy import signal as dsp

from eegda.signal._filters import design_filter, keeps_offset, rate_ratio
from eegda.trials import Preprocessing

_OUTPUTS_AT_ONCE = 256


class Conditioner:
    """Gives the samples that `condition` gives for the whole signal, each as soon as its inputs are there."""

    def __init__(self, n_chans: int, sfreq: float, new_sfreq: float, settings: Preprocessing) -> None:
        ratio = rate_ratio(sfreq, new_sfreq)
        self._resampler = None if ratio == 1 else _Resampler(n_chans, ratio.numerator, ratio.denominator)
        self._filter, self._keeps_offset = design_filter(settings, new_sfreq, sfreq), keeps_offset(settings)
        if self._filter and self._filter.taps is not None:
            self._state = np.zeros((n_chans, len(self._filter.taps) - 1))
        elif self._filter and self._filter.sections is not None:
            self._state = np.zeros((len(self._filter.sections), n_chans, 2))
        self.restart()

    def restart(self) -> None:
        """Take the next chunk for the start of a new signal."""
        self._offset: np.ndarray | None = None
        if self._resampler:
            self._resampler.restart()
        if self._filter:
            self._state[:] = 0

    def __call__(self, chunk: np.ndarray) -> np.ndarray:
        if self._offset is None:
            self._offset = chunk[:, :1].copy()
        chunk = chunk - self._offset
        if self._resampler:
            chunk = self._resampler(chunk)
        if self._filter and chunk.size:
            if self._filter.taps is None:
                chunk, self._state = dsp.sosfilt(self._filter.sections, chunk, zi=self._state)
            else:
                chunk, self._state = dsp.lfilter(self._filter.taps, 1.0, chunk, zi=self._state)
        return chunk + self._offset if self._keeps_offset else chunk


class _Resampler:
    """`scipy.signal.resample_poly` with its default filter, which looks ten samples of the lower rate ahead."""

    def __init__(self, n_chans: int, up: int, down: int) -> None:
        self._n_chans, self._up, self._down, self._lead = n_chans, up, down, 10 * max(up, down)
        taps = up * dsp.firwin(2 * self._lead + 1, 1 / max(up, down), window=("kaiser", 5.0))
        # Row p holds the taps that meet real samples at phase p, oldest sample first.
        self._phases = np.pad(taps, (0, -len(taps) % up)).reshape(-1, up).T[:, ::-1]

    def restart(self) -> None:
        self._recent, self._n_in, self._n_out = np.zeros((self._n_chans, self._phases.shape[1] - 1)), 0, 0

    def __call__(self, chunk: np.ndarray) -> np.ndarray:
        samples, n_before = np.concatenate([self._recent, chunk], axis=1), self._n_in
        self._recent, self._n_in = samples[:, chunk.shape[1] :], n_before + chunk.shape[1]
        n_ready = max(0, -((self._lead - self._n_in * self._up) // self._down))
        newest, phases = np.divmod(self._lead + np.arange(self._n_out, n_ready) * self._down, self._up)
        self._n_out, windows = n_ready, np.lib.stride_tricks.sliding_window_view(samples, self._phases.shape[1], axis=1)
        result = np.empty((self._n_chans, len(newest)))
        for part in (slice(start, start + _OUTPUTS_AT_ONCE) for start in range(0, len(newest), _OUTPUTS_AT_ONCE)):
            result[:, part] = np.einsum("cok,ok->co", windows[:, newest[part] - n_before], self._phases[phases[part]])
        return result
