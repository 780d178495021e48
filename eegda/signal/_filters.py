"""Resampling and filtering of the continuous signal, shape (n_chans, n_samples)."""

from dataclasses import dataclass

import numpy as np

from eegda.errors import EegdaError
from eegda.signal._butterworth import ORDER, butterworth
from eegda.signal._resampling import rate_ratio, resample
from eegda.trials import Preprocessing


@dataclass(frozen=True)
class Filter:
    """Either second-order sections or FIR taps."""

    sections: np.ndarray | None
    taps: np.ndarray | None


def check_band(settings: Preprocessing, sfreq: float, recorded_sfreq: float) -> None:
    if (band := settings.band) and band[1] >= (lowest := min(sfreq, recorded_sfreq)) / 2:
        raise EegdaError(
            f"The band {band[0]:g}-{band[1]:g} Hz reaches half the sampling rate of {lowest:g} Hz. "
            f"End --band below {lowest / 2:g} Hz."
        )


def design_filter(settings: Preprocessing, sfreq: float, recorded_sfreq: float) -> Filter | None:
    from scipy import signal as dsp

    if (band := settings.band) is None:
        return None
    check_band(settings, sfreq, recorded_sfreq)
    if settings.fir_taps:
        return Filter(None, fir_taps(settings, sfreq))
    return Filter(dsp.butter(ORDER, *_edges_and_kind(band), fs=sfreq, output="sos"), None)


def fir_taps(settings: Preprocessing, sfreq: float) -> np.ndarray:
    from scipy.signal import firwin

    assert settings.band
    edges, kind = _edges_and_kind(settings.band)
    return np.asarray(firwin(settings.fir_taps, edges, window=settings.fir_window, pass_zero=kind, fs=sfreq))


def _edges_and_kind(band: tuple[float, float]) -> tuple[tuple[float, float] | float, str]:
    return (band, "bandpass") if band[0] > 0 else (band[1], "lowpass")


def keeps_offset(settings: Preprocessing) -> bool:
    return settings.band is None or settings.band[0] == 0


def condition(signal: np.ndarray, sfreq: float, new_sfreq: float, settings: Preprocessing) -> np.ndarray:
    """Resample, then filter. The causal filters give each sample what a live stream would."""
    check_band(settings, new_sfreq, sfreq)
    # Starting from zero puts the filters in their steady state, so an amplifier's DC offset does not ring.
    offset = signal[:, :1]
    signal = signal - offset
    if new_sfreq != sfreq:
        signal = resample(signal, rate_ratio(sfreq, new_sfreq))
    if settings.band and (settings.fir_taps or settings.zero_phase):
        signal = _through_scipy(signal, new_sfreq, settings)
    elif settings.band:
        signal = butterworth(signal, settings.band, new_sfreq)
    return signal + offset if keeps_offset(settings) else signal


def _through_scipy(signal: np.ndarray, sfreq: float, settings: Preprocessing) -> np.ndarray:
    from scipy import signal as dsp

    design = design_filter(settings, sfreq, sfreq)
    assert design is not None
    if (taps := design.taps) is None:
        return np.asarray(dsp.sosfiltfilt(design.sections, signal, padlen=min(signal.shape[1] - 1, round(3 * sfreq))))
    for _ in range(2 if settings.zero_phase else 1):
        signal = dsp.oaconvolve(signal, taps[None], axes=1)
    first = len(taps) - 1 if settings.zero_phase else 0
    return signal[:, first : signal.shape[1] - (len(taps) - 1)]
