"""What the person's motor rhythms did: spectra and event-related desynchronisation (ERD). No decoder is involved.

All powers are in dB, so their means are geometric, and one loud trial cannot rule them.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eegda.explanation._montage import Montage
from eegda.explanation._recordings import Context
from eegda.explanation._statistics import p_of_classes, p_of_mean
from eegda.patterns import Band, Spectrogram, bands_within
from eegda.trials import by_session

BASELINE = (-1.5, -0.3)  # seconds from the cue
_MOTOR_BAND = (8.0, 30.0)
_SHOWN_HZ = (4.0, 35.0)
_SHOWN_SECONDS_AROUND = 2.0  # before the cue and after the window, in the time-frequency maps
_TAPER_SECONDS, _TIME_BANDWIDTH, _MAP_STEP_SECONDS = 1.0, 4.0, 0.25  # three tapers, which smooth over 4 Hz
_STOP_BAND_DECIBELS = 12.0  # below the spectrum's median
_SIGNIFICANCE = 0.05
_LEAST_POWER = 1e-20


@dataclass(frozen=True)
class Spectra:
    frequencies: np.ndarray
    imagery: np.ndarray  # (n_trials, n_sites, n_freqs)
    rest: np.ndarray | None


@dataclass(frozen=True)
class TimeFrequency:
    frequencies: np.ndarray
    times: np.ndarray
    change: np.ndarray  # (n_trials, n_sites, n_freqs, n_times)


@dataclass(frozen=True)
class Rhythms:
    """A *change* is against the trial's baseline. If there is no rest before the cue, it is against all trials."""

    montage: Montage
    y: np.ndarray
    groups: dict[str, np.ndarray]  # each class's mask, or one for all trials if none has a label
    has_rest: bool
    window: tuple[float, float]
    bands: list[Band]
    times: np.ndarray
    power: np.ndarray  # less its session's mean, (n_trials, n_chans, n_bands, n_times)
    spectra: Spectra
    maps: TimeFrequency

    @classmethod
    def of(cls, context: Context, montage: Montage, window: tuple[float, float]) -> "Rhythms":
        trials, y = context.trials, context.trials.y
        x = montage.apply(trials.data)
        passband = (trials.preprocessing and trials.preprocessing.band) or (0.0, trials.sfreq / 2)
        bands = bands_within(_overlap(passband, _MOTOR_BAND), trials.sfreq)
        spectrogram = Spectrogram.of(x, trials.sfreq, context.start)
        power = spectrogram.band_decibels(bands)
        for session in by_session(trials).values():  # The electrodes' gains change from day to day.
            power[session] -= power[session].mean((0, 3), keepdims=True)
        groups = {trials.classes[label]: y == label for label in np.unique(y[y >= 0])} or {"all trials": y < 0}
        at_sites = x[:, montage.sites]
        shown = _with_signal(_spectra(at_sites, context, window, _overlap(passband, _SHOWN_HZ)))
        return cls(
            montage,
            y,
            groups,
            context.has_rest,
            window,
            bands,
            spectrogram.times,
            power,
            _spectra(at_sites, context, window, shown),
            _time_frequency(at_sites, context, window, shown),
        )

    @property
    def can_show_change(self) -> bool:
        return self.has_rest or len(self.groups) > 1

    @property
    def course(self) -> np.ndarray:
        """The change over time, (n_trials, n_chans, n_bands, n_times)."""
        return _change(self.power, self.times, self.has_rest)

    @property
    def change(self) -> np.ndarray:
        """The change in the decoder's window, (n_trials, n_chans, n_bands)."""
        return mean_within(self.course, self.times, self.window)

    @property
    def imagery_power(self) -> np.ndarray:
        """Classes are compared in this, since a baseline would only add its own noise."""
        return mean_within(self.power, self.times, self.window)

    @property
    def reacts_to_the_cue(self) -> bool:
        return self.has_rest and _any_significant(p_of_mean(self.montage.by_area(self.change)))

    @property
    def differs_between_classes(self) -> bool:
        areas = self.montage.by_area(self.imagery_power)
        # What the two hemispheres share, such as drowsiness, cancels in their difference.
        with_difference = np.concatenate([areas, areas[:, :1] - areas[:, -1:]], axis=1)
        return _any_significant(p_of_classes(with_difference, self.y))


def mean_within(values: np.ndarray, times: np.ndarray, span: tuple[float, float]) -> np.ndarray:
    """The mean over the last axis within `span`, or else the value that is nearest to it."""
    outside = np.maximum(span[0] - times, times - span[1]).clip(min=0).round(6)
    return np.asarray(values[..., outside == outside.min()].mean(-1))


def _any_significant(p_values: np.ndarray) -> bool:
    return bool(p_values.min() < _SIGNIFICANCE / p_values.size)


def _overlap(passband: tuple[float, float], wanted: tuple[float, float]) -> tuple[float, float]:
    low, high = max(passband[0], wanted[0]), min(passband[1], wanted[1])
    return (low, high) if low < high else passband


def _with_signal(spectra: Spectra) -> tuple[float, float]:
    """The range in Hz that no filter has emptied. Beyond it a recording shows only what leaks from within."""
    mean = spectra.imagery.mean((0, 1))
    kept = spectra.frequencies[mean >= np.median(mean) - _STOP_BAND_DECIBELS]
    return float(kept[0]), float(kept[-1])


def _change(power: np.ndarray, times: np.ndarray, has_rest: bool) -> np.ndarray:
    return np.asarray(power - (mean_within(power, times, BASELINE)[..., None] if has_rest else power.mean(0)))


def _part(x: np.ndarray, context: Context, span: tuple[float, float]) -> tuple[np.ndarray, float]:
    """The samples within `span`, as far as there are any, and the time of the first."""
    first, last = (max(0, round((seconds - context.start) * context.trials.sfreq)) for seconds in span)
    return x[..., first:last], context.start + first / context.trials.sfreq


def _spectra(x: np.ndarray, context: Context, window: tuple[float, float], shown: tuple[float, float]) -> Spectra:
    from mne.time_frequency import psd_array_welch

    sfreq, spans = context.trials.sfreq, [window, (BASELINE[0], 0.0)] if context.has_rest else [window]
    parts = [_part(x, context, span)[0] for span in spans]
    length = min(round(sfreq), *(part.shape[2] for part in parts))
    options = {"n_fft": 2 * round(sfreq), "n_per_seg": length, "n_overlap": length // 2, "average": None}
    spectra = []
    for part in parts:
        segments, frequencies = psd_array_welch(part.astype(float), sfreq, *shown, **options, verbose="error")
        spectra.append(10 * np.log10(np.maximum(segments, _LEAST_POWER)).mean(-1))
    return Spectra(frequencies, spectra[0], spectra[1] if context.has_rest else None)


def _time_frequency(
    x: np.ndarray, context: Context, window: tuple[float, float], shown: tuple[float, float]
) -> TimeFrequency:
    from mne.time_frequency import psd_array_multitaper

    sfreq = context.trials.sfreq
    x, start = _part(x, context, (min(window[0], -_SHOWN_SECONDS_AROUND), window[1] + _SHOWN_SECONDS_AROUND))
    length, step = min(round(_TAPER_SECONDS * sfreq), x.shape[2] // 2), max(1, round(_MAP_STEP_SECONDS * sfreq))
    # Sliding tapers are several times faster than the convolutions of MNE's tfr_array_multitaper.
    frames = sliding_window_view(x, length, axis=2)[:, :, ::step]
    power, frequencies = psd_array_multitaper(
        frames.astype(float), sfreq, *shown, bandwidth=_TIME_BANDWIDTH * sfreq / length, verbose="error"
    )
    decibels = 10 * np.log10(np.maximum(power, _LEAST_POWER)).swapaxes(2, 3)
    times = start + (step * np.arange(frames.shape[2]) + length / 2) / sfreq
    return TimeFrequency(frequencies, times, _change(decibels, times, context.has_rest))
