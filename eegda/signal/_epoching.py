"""Cutting windows around cues."""

import numpy as np

from eegda.errors import EegdaError


def window_length(window: tuple[float, float], sfreq: float) -> int:
    """Samples in a window whose end is excluded."""
    length = round((window[1] - window[0]) * sfreq)
    if length < 2:
        raise EegdaError(
            f"The window {window[0]:g} to {window[1]:g} s holds under 2 samples at {sfreq:g} Hz. Widen it."
        )
    return length


def cut_windows(
    signal: np.ndarray, sfreq: float, onsets: np.ndarray, window: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """float32 trials (n_inside, n_chans, n_times), and which cues' windows lie wholly inside the signal."""
    length = window_length(window, sfreq)
    starts = np.rint(onsets * sfreq).astype(int) + round(window[0] * sfreq)
    inside = (starts >= 0) & (starts + length <= signal.shape[1])
    trials = np.empty((inside.sum(), len(signal), length), np.float32)
    for trial, start in zip(trials, starts[inside], strict=True):
        trial[:] = signal[:, start : start + length]
    return trials, inside
