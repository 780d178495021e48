"""Resampling and filtering of the continuous signal, shape (n_chans, n_samples)."""

from fractions import Fraction

import numpy as np

from eegda.errors import EegdaError
from eegda.trials import Preprocessing

_BUTTERWORTH_ORDER = 4


def _check_band(band: tuple[float, float], sfreq: float) -> None:
    if band[1] >= sfreq / 2:
        raise EegdaError(
            f"The band {band[0]:g}-{band[1]:g} Hz reaches half the sampling rate of {sfreq:g} Hz. "
            f"End --band below {sfreq / 2:g} Hz."
        )


def condition(signal: np.ndarray, sfreq: float, new_sfreq: float, settings: Preprocessing) -> np.ndarray:
    """Resample, then filter. The causal filters give each sample what a live stream would."""
    from scipy import signal as dsp

    # Starting from zero puts the filters in their steady state, so an amplifier's DC offset does not ring.
    offset = signal[:, :1]
    signal = signal - offset
    if new_sfreq != sfreq:
        ratio = Fraction(new_sfreq / sfreq).limit_denominator(100_000)
        signal = dsp.resample_poly(signal, ratio.numerator, ratio.denominator, axis=1, padtype="edge")
    if (band := settings.band) is None:
        return signal + offset

    _check_band(band, min(sfreq, new_sfreq))
    edges, kind = (band, "bandpass") if band[0] > 0 else (band[1], "lowpass")
    if settings.fir_taps:
        taps = dsp.firwin(settings.fir_taps, edges, window=settings.fir_window, pass_zero=kind, fs=new_sfreq)
        for _ in range(2 if settings.zero_phase else 1):
            signal = dsp.oaconvolve(signal, taps[None], axes=1)
        delay = (len(taps) - 1) * settings.zero_phase
        signal = signal[:, delay : signal.shape[1] - (len(taps) - 1)]
    else:
        sections = dsp.butter(_BUTTERWORTH_ORDER, edges, kind, fs=new_sfreq, output="sos")
        padding = min(signal.shape[1] - 1, round(3 * new_sfreq))
        signal = (
            dsp.sosfiltfilt(sections, signal, padlen=padding) if settings.zero_phase else dsp.sosfilt(sections, signal)
        )
    return signal if band[0] > 0 else signal + offset
