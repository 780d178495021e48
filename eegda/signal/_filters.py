"""Resampling and filtering of the continuous signal, shape (n_chans, n_samples)."""

from fractions import Fraction
from functools import lru_cache

import numpy as np

from eegda.errors import EegdaError

_BUTTERWORTH_ORDER = 4


@lru_cache(maxsize=16)
def filter_sections(band: tuple[float, float], sfreq: float) -> np.ndarray:
    """Second-order sections of the Butterworth band-pass, or low-pass if the band starts at 0."""
    from scipy.signal import butter

    low, high = band
    if high >= sfreq / 2:
        raise EegdaError(
            f"The band {low:g}-{high:g} Hz reaches half the sampling rate of {sfreq:g} Hz. "
            f"End --band below {sfreq / 2:g} Hz."
        )
    edges, kind = (band, "bandpass") if low > 0 else (high, "lowpass")
    return np.asarray(butter(_BUTTERWORTH_ORDER, edges, kind, fs=sfreq, output="sos"))


def condition(
    signal: np.ndarray, sfreq: float, new_sfreq: float, band: tuple[float, float] | None, zero_phase: bool
) -> np.ndarray:
    """Resample, then filter. The causal filter gives each sample what a live stream would."""
    from scipy.signal import resample_poly, sosfilt, sosfiltfilt

    # Starting from zero puts the filters in their steady state, so an amplifier's DC offset does not ring.
    offset = signal[:, :1]
    signal = signal - offset
    if new_sfreq != sfreq:
        ratio = Fraction(new_sfreq / sfreq).limit_denominator(100_000)
        signal = resample_poly(signal, ratio.numerator, ratio.denominator, axis=1, padtype="edge")
    if band is None:
        return signal + offset
    if band[1] >= sfreq / 2:
        filter_sections(band, sfreq)  # Upsampling brings no higher frequencies, so the recorded rate limits the band.
    sections = filter_sections(band, new_sfreq)
    if zero_phase:
        signal = sosfiltfilt(sections, signal, padlen=min(signal.shape[1] - 1, round(3 * new_sfreq)))
    else:
        signal = sosfilt(sections, signal)
    return signal if band[0] > 0 else signal + offset
