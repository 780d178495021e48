"""`condition` for a signal that arrives in chunks of shape (n_chans, n_samples)."""

from collections.abc import Callable

import numpy as np

from eegda.signal._butterworth import RunningButterworth
from eegda.signal._filters import check_band, fir_taps, keeps_offset
from eegda.signal._resampling import Resampler, rate_ratio
from eegda.trials import Preprocessing


class Conditioner:
    """Gives the samples that `condition` gives for the whole signal, each as soon as its inputs are there."""

    def __init__(self, n_chans: int, sfreq: float, new_sfreq: float, settings: Preprocessing) -> None:
        check_band(settings, new_sfreq, sfreq)
        self._n_chans, self._sfreq, self._settings = n_chans, new_sfreq, settings
        self._ratio = rate_ratio(sfreq, new_sfreq)
        self.restart()

    def restart(self) -> None:
        """Take the next chunk for the start of a new signal."""
        self._offset: np.ndarray | None = None
        self._stages: list[Callable[[np.ndarray], np.ndarray]] = []
        if self._ratio != 1:
            self._stages.append(Resampler(self._n_chans, self._ratio))
        if self._settings.band and self._settings.fir_taps:
            self._stages.append(_RunningFir(self._n_chans, fir_taps(self._settings, self._sfreq)))
        elif self._settings.band:
            self._stages.append(RunningButterworth(self._n_chans, self._settings.band, self._sfreq))

    def __call__(self, chunk: np.ndarray) -> np.ndarray:
        if self._offset is None:
            self._offset = chunk[:, :1].copy()
        chunk = chunk - self._offset
        for stage in self._stages:
            if chunk.size:
                chunk = stage(chunk)
        return chunk + self._offset if keeps_offset(self._settings) else chunk


class _RunningFir:
    def __init__(self, n_chans: int, taps: np.ndarray) -> None:
        self._taps, self._state = taps, np.zeros((n_chans, len(taps) - 1))

    def __call__(self, chunk: np.ndarray) -> np.ndarray:
        from scipy.signal import lfilter

        filtered, self._state = lfilter(self._taps, 1.0, chunk, zi=self._state)
        return np.asarray(filtered)
