"""A trial as faults are sought in it. Brain rhythms and eye movements are slow, and are damped; faults are not."""

from functools import cached_property

import numpy as np

from eegda.guard._settings import GuardSettings

_FEWEST_SAMPLES_IN_A_BLOCK = 8


class HighPassed:
    """One trial of shape (n_chans, n_times) after a gentle high-pass filter, with its power in each block."""

    def __init__(self, trial: np.ndarray, sfreq: float, settings: GuardSettings) -> None:
        from scipy.fft import dct, idct

        n_times = trial.shape[1]
        self.settings = settings
        self.seconds = n_times / sfreq
        self.offsets = trial.mean(1, dtype=np.float64)
        self.centred = trial - self.offsets[:, None]
        relative_frequencies = np.arange(n_times) * sfreq / (2 * n_times * settings.full_gain_hz)
        self._spectra = dct(self.centred) * np.clip(relative_frequencies**2, settings.least_gain, 1)
        self.samples: np.ndarray = idct(self._spectra)

        most_blocks = max(1, n_times // _FEWEST_SAMPLES_IN_A_BLOCK)
        n_blocks = int(np.clip(round(self.seconds / settings.block_seconds), 1, most_blocks))
        edges = np.arange(n_blocks + 1) * n_times // n_blocks
        self._starts, self.block_sizes = edges[:-1], np.diff(edges)
        self.powers = self.block_powers(self.samples)
        self._covariance = covariance_of(self.samples)

    def block_powers(self, samples: np.ndarray) -> np.ndarray:
        """(n_rows, n_times) to the mean squares (n_rows, n_blocks)."""
        return np.asarray(np.add.reduceat(samples * samples, self._starts, axis=1) / self.block_sizes)

    @cached_property
    def broadband_powers(self) -> np.ndarray:
        """The variance of each channel in each block, with its slow rhythms."""
        means = np.add.reduceat(self.centred, self._starts, axis=1) / self.block_sizes
        return np.maximum(self.block_powers(self.centred) - means**2, 0)

    def covariance(self, blocks: np.ndarray | None = None) -> np.ndarray:
        if blocks is None or blocks.all():
            return self._covariance
        return covariance_of(self.samples[:, np.repeat(blocks, self.block_sizes)])

    def rhythmic(self, channels: np.ndarray, filters: np.ndarray | None = None) -> np.ndarray:
        """Which of these channels exceed the median one only in a narrow peak of mu or beta, of a plausible size.

        With `filters`, each channel is its row's combination of all of them.
        """
        if not len(channels) or (split := self._split_at_peaks(channels, filters)) is None:
            return channels[:0]
        settings, (inside, outside) = self.settings, split
        own_inside, own_outside = inside[channels].diagonal(), outside[channels].diagonal()
        usual_inside, usual_outside = low_median(inside), low_median(outside)

        # A rhythm adds power at one frequency, while a bad contact or a muscle adds it at all of them.
        is_a_tone = (own_inside > settings.tone * own_outside) & (usual_inside < usual_outside)
        peak_excess = own_inside / np.maximum(usual_inside, 1e-30)
        off_peak_excess = own_outside / np.maximum(usual_outside, 1e-30)
        is_peaked = peak_excess > settings.peak_excess * off_peak_excess
        is_usual_elsewhere = off_peak_excess < settings.off_peak_excess
        is_narrow = is_a_tone | (is_peaked & is_usual_elsewhere)

        totals = self.broadband_powers.mean(1)
        is_plausible = totals[channels] < settings.strongest_rhythm * low_median(totals)
        return np.asarray(channels[is_narrow & is_plausible])

    def _split_at_peaks(self, channels: np.ndarray, filters: np.ndarray | None) -> tuple[np.ndarray, np.ndarray] | None:
        """Every channel's power inside and outside the peak of each of `channels`: twice (n_chans, len(channels))."""
        spectra = self._spectra if filters is None else filters @ self._spectra
        bins_per_hz = 2 * self.seconds
        width = round(self.settings.rhythm_width_hz * bins_per_hz)
        lowest, highest = (round(hz * bins_per_hz) for hz in self.settings.rhythm_hz)
        starts = np.arange(lowest, min(highest, spectra.shape[1]) - width)
        if not len(starts):
            return None
        sums = np.cumsum(spectra**2, 1)
        in_band = sums[:, starts + width] - sums[:, starts]
        peaks = (in_band[channels] - low_median(in_band)).argmax(1)
        return in_band[:, peaks], sums[:, -1:] - in_band[:, peaks]


def covariance_of(centred: np.ndarray) -> np.ndarray:
    return np.asarray(centred @ centred.T / centred.shape[1])


def low_median(values: np.ndarray) -> np.ndarray:
    """The median along the first axis. Of two middle values it is the lower, so one fault in two does not move it."""
    return np.asarray(np.sort(values, axis=0)[(len(values) - 1) // 2])
