"""Resampling and filtering of the continuous signal, shape (n_chans, n_samples)."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from eegda.errors import EegdaError
from eegda.trials import Preprocessing

_BUTTERWORTH_ORDER = 4


@dataclass(frozen=True)
class Filter:
    """Either second-order sections or FIR taps."""

    sections: np.ndarray | None
    taps: np.ndarray | None


def design_filter(settings: Preprocessing, sfreq: float, recorded_sfreq: float) -> Filter | None:
    from scipy import signal as dsp

    if (band := settings.band) is None:
        return None
    if band[1] >= (lowest := min(sfreq, recorded_sfreq)) / 2:
        raise EegdaError(
            f"The band {band[0]:g}-{band[1]:g} Hz reaches half the sampling rate of {lowest:g} Hz. "
            f"End --band below {lowest / 2:g} Hz."
        )
    edges, kind = (band, "bandpass") if band[0] > 0 else (band[1], "lowpass")
    if settings.fir_taps:
        return Filter(None, dsp.firwin(settings.fir_taps, edges, window=settings.fir_window, pass_zero=kind, fs=sfreq))
    return Filter(dsp.butter(_BUTTERWORTH_ORDER, edges, kind, fs=sfreq, output="sos"), None)


def keeps_offset(settings: Preprocessing) -> bool:
    return settings.band is None or settings.band[0] == 0


def rate_ratio(sfreq: float, new_sfreq: float) -> Fraction:
    return Fraction(new_sfreq / sfreq).limit_denominator(100_000)


def condition(signal: np.ndarray, sfreq: float, new_sfreq: float, settings: Preprocessing) -> np.ndarray:
    """Resample, then filter. The causal filters give each sample what a live stream would."""
    from scipy import signal as dsp

    # Starting from zero puts the filters in their steady state, so an amplifier's DC offset does not ring.
    offset = signal[:, :1]
    signal = signal - offset
    if new_sfreq != sfreq:
        ratio = rate_ratio(sfreq, new_sfreq)
        signal = dsp.resample_poly(signal, ratio.numerator, ratio.denominator, axis=1, padtype="edge")

    design = design_filter(settings, new_sfreq, sfreq)
    if design and (taps := design.taps) is not None:
        for _ in range(2 if settings.zero_phase else 1):
            signal = dsp.oaconvolve(signal, taps[None], axes=1)
        delay = (len(taps) - 1) * settings.zero_phase
        signal = signal[:, delay : signal.shape[1] - (len(taps) - 1)]
    elif design and settings.zero_phase:
        signal = dsp.sosfiltfilt(design.sections, signal, padlen=min(signal.shape[1] - 1, round(3 * new_sfreq)))
    elif design:
        signal = dsp.sosfilt(design.sections, signal)
    return signal + offset if keeps_offset(settings) else signal
