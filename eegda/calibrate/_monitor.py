"""The operator's traces, spectra and mains levels.

The session's thread only hands over its chunks. All the work is in `frame`, which another thread calls, and only while
an operator is watching.
"""

import base64
import threading
from collections import deque
from typing import Any

import numpy as np

from eegda.calibrate._spectra import spectral_density
from eegda.signal import condition
from eegda.trials import Preprocessing

_TRACE_SECONDS, _SETTLING_SECONDS, _SPECTRUM_SECONDS = 6, 2, 4
_TRACE_BAND, _TRACE_RATE = (1.0, 40.0), 100.0  # Hz; the rate is the least that traces are thinned to
_HIGHEST_FREQUENCY, _MAINS_FREQUENCIES = 70, (50, 60)  # Hz
_STEP = 0.1  # µV or dB: what one unit of the 16-bit numbers in a frame stands for


class SignalMonitor:
    def __init__(self, sfreq: float) -> None:
        self._sfreq, self._lock = sfreq, threading.Lock()
        self._chunks: deque[np.ndarray] = deque()
        self._n_kept = self._n_pushed = 0

    def restart(self) -> None:
        with self._lock:
            self._chunks.clear()
            self._n_kept = self._n_pushed = 0

    def push(self, samples: np.ndarray) -> None:
        """µV of shape (n_chans, n_samples), which the caller must not change afterwards."""
        enough = (_TRACE_SECONDS + _SETTLING_SECONDS) * self._sfreq
        with self._lock:
            self._chunks.append(samples)
            self._n_kept += samples.shape[1]
            self._n_pushed += samples.shape[1]
            while self._n_kept - self._chunks[0].shape[1] >= enough:
                self._n_kept -= self._chunks.popleft().shape[1]

    def frame(self) -> dict[str, Any] | None:
        """None until there is a second of signal."""
        with self._lock:
            chunks, n_kept, n_pushed = list(self._chunks), self._n_kept, self._n_pushed
        if n_kept < self._sfreq:
            return None
        samples = np.concatenate(chunks, axis=1, dtype=float)
        return {"step": _STEP} | self._traces(samples, n_pushed) | self._spectra(samples)

    def _traces(self, samples: np.ndarray, n_pushed: int) -> dict[str, Any]:
        band = _TRACE_BAND[0], min(_TRACE_BAND[1], 0.45 * self._sfreq)
        filtered = condition(samples, self._sfreq, self._sfreq, Preprocessing(band=band))
        # The same samples are picked in every frame, or the traces would shimmer.
        every = max(1, int(self._sfreq / _TRACE_RATE))
        first = (samples.shape[1] - n_pushed) % every
        n_points = round(_TRACE_SECONDS * self._sfreq / every)
        return {
            "traces": _packed(filtered[:, first::every][:, -n_points:]),
            "traceSeconds": _TRACE_SECONDS,
            "tracePoints": n_points,
            "traceEnd": -(-n_pushed // every),
            "band": band,
        }

    def _spectra(self, samples: np.ndarray) -> dict[str, Any]:
        recent = samples[:, -round(_SPECTRUM_SECONDS * self._sfreq) :]
        length = int(self._sfreq)
        starts = np.arange(0, recent.shape[1] - length + 1, length // 2)  # Welch's method
        frequencies, densities = spectral_density(recent, self._sfreq, starts, length)
        density = densities.mean(1)
        is_shown = (frequencies > 0) & (frequencies <= _HIGHEST_FREQUENCY)
        # A Hann window spreads a pure tone over the bins on either side.
        levels = {
            mains: np.sqrt(density[:, np.abs(frequencies - mains) < 2.5].sum(1) * frequencies[1])
            for mains in _MAINS_FREQUENCIES
            if mains < frequencies[-1]
        }
        mains = max(levels, key=lambda frequency: np.median(levels[frequency]), default=None)
        return {
            "frequencies": frequencies[is_shown].round(2).tolist(),
            "spectra": _packed(10 * np.log10(density[:, is_shown] + 1e-12)),
            "mainsFrequency": mains,
            "mains": None if mains is None else levels[mains].round(1).tolist(),
        }


def _packed(rows: np.ndarray) -> str:
    """As JSON numbers, 64 traces would hold Python's interpreter lock for milliseconds, and so hold up the session."""
    steps = np.clip(np.rint(rows / _STEP), -32767, 32767)
    return base64.b64encode(steps.astype("<i2").tobytes()).decode()
