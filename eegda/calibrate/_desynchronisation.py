"""Event-related desynchronisation over the motor areas, from the trials so far (Pfurtscheller & Lopes da Silva 1999).

It is the change of a band's power from the second before the cue. Trials are averaged geometrically, so that one blink
does not outweigh the rest. They are read back from the recording by the operator's thread, at no cost to the session's.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from eegda.calibrate._head import rows_near
from eegda.calibrate._recording import Recorder
from eegda.calibrate._settings import BASELINE_SECONDS
from eegda.calibrate._spectra import spectral_density
from eegda.signal import channel_positions, clean_name

_SITES = "C3", "Cz", "C4"
_BANDS = {"mu": (8, 13), "beta": (14, 30)}  # Hz
_STEP_SECONDS = 0.125  # between windows, each of which is as long as the baseline
_FEWEST_TO_AVERAGE = 8  # On a smaller cap, the average of the channels holds much of the rhythm itself.


class RecordedTrial(NamedTuple):
    recorder: Recorder
    cue: int  # its sample
    label: int
    is_good: np.ndarray  # for each channel


class Desynchronisation:
    def __init__(
        self, channels: Sequence[str], positions: np.ndarray | None, sfreq: float, n_classes: int, seconds: float
    ) -> None:
        self._rows = rows_near(_SITES, channel_positions(channels, positions))
        self._names = [clean_name(channels[row]) for row in self._rows]
        self._sfreq, self._n_classes = sfreq, n_classes
        self._before, self._after = round(BASELINE_SECONDS * sfreq), int(seconds * sfreq)
        self._starts = np.arange(0, self._after, round(_STEP_SECONDS * sfreq))
        self._trials: list[RecordedTrial] = []
        self._log_powers: list[np.ndarray] = []  # of each trial: (n_bands, n_sites, n_times)
        self._view: dict[str, Any] | None = None

    def add(self, trial: RecordedTrial) -> None:
        if self._rows and trial.cue >= self._before:
            self._trials.append(trial)

    def view(self) -> dict[str, Any] | None:
        """`change[band][site][class]` is a time course in %, or None for a class with no sound trial there."""
        if new_trials := self._trials[len(self._log_powers) :]:
            self._log_powers += map(self._log_power, new_trials)
            powers = np.stack(self._log_powers, axis=2)
            labels = np.array([trial.label for trial in self._trials[: len(self._log_powers)]])
            self._view = {
                "sites": self._names,
                "bands": [{"name": name, "low": low, "high": high} for name, (low, high) in _BANDS.items()],
                "times": ((self._starts - self._before / 2) / self._sfreq).round(3).tolist(),
                "change": [[self._changes(site, labels) for site in band] for band in powers],
            }
        return self._view

    def _changes(self, log_powers: np.ndarray, labels: np.ndarray) -> list[list[float] | None]:
        """From (n_trials, n_times). Nobody knows the class before the cue, so all classes share one baseline."""
        is_sound = np.isfinite(log_powers).all(1)
        baseline = log_powers[is_sound, 0]
        changes: list[list[float] | None] = []
        for label in range(self._n_classes):
            own = log_powers[is_sound & (labels == label)]
            changes.append((100 * np.expm1(own.mean(0) - baseline.mean())).round(1).tolist() if len(own) else None)
        return changes

    def _log_power(self, trial: RecordedTrial) -> np.ndarray:
        samples = trial.recorder.read(trial.cue - self._before, trial.cue + self._after).astype(float)
        if trial.is_good.sum() >= _FEWEST_TO_AVERAGE:
            samples -= samples[trial.is_good].mean(0)
        frequencies, density = spectral_density(samples[self._rows], self._sfreq, self._starts, self._before)
        hertz = frequencies.round()
        powers = np.stack([density[..., (hertz >= low) & (hertz <= high)].sum(-1) for low, high in _BANDS.values()])
        return np.log(np.where(trial.is_good[self._rows, None] & (powers > 0), powers, np.nan))
