"""Short spectra in NumPy alone. Importing scipy.signal when an operator joins would hold up a run for a second."""

import numpy as np


def spectral_density(
    samples: np.ndarray, sfreq: float, starts: np.ndarray, length: int
) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and µV²/Hz of shape (n_chans, n_starts, n_frequencies), from detrended Hann windows."""
    windows = samples[:, starts[:, None] + np.arange(length)]
    ramp = np.linspace(-1, 1, length)
    slopes = (windows @ ramp / (ramp @ ramp))[..., None]
    taper = np.hanning(length + 1)[:-1]
    spectra = np.fft.rfft((windows - windows.mean(-1, keepdims=True) - slopes * ramp) * taper)
    return np.fft.rfftfreq(length, 1 / sfreq), 2 * np.abs(spectra) ** 2 / (sfreq * taper @ taper)
