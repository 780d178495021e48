"""The same cues cut in other ways: unfiltered with the time around them, or with the window moved."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from eegda._support.console import quiet
from eegda.decoder import Decoder, load_for, stored_of
from eegda.errors import EegdaError
from eegda.readers import Data, DataConfig, selected_recordings
from eegda.trials import Preprocessing, Trials, ids_of, positions_of, signal_settings, with_positions, with_subjects

# Seconds before the cue and after the decoder's window. The first pair lets a misplaced reaction show.
_MARGINS = (4.0, 2.5), (2.0, 0.5), (1.0, 0.0)
_LEAST_SHARE_KEPT = 0.8  # A wide window loses the trials at the ends of a recording.
_LEAST_PAUSE_SECONDS = 2.0  # from the window's end to the next cue, for the rhythms to recover and be measured
_LEAST_REST_SECONDS = 0.75


@dataclass(frozen=True)
class Context:
    """Trials with as much of the signal around the decoder's window as there is."""

    trials: Trials
    rows: np.ndarray  # each one's position among the decoder's trials
    has_rest: bool  # whether the time before the cue can serve as a baseline

    @property
    def start(self) -> float:
        return window_of(self.trials)[0]


def window_of(trials: Trials) -> tuple[float, float]:
    """In seconds from the cue. Trials that were made outside eegda are taken to start at it."""
    return trials.preprocessing.window if trials.preprocessing else (0.0, trials.n_times / trials.sfreq)


def with_samples(trials: Trials, samples: np.ndarray, cut_as: Preprocessing | None = None) -> Trials:
    """The same trials with other samples, and with another preprocessing if that is given."""
    other = Trials(
        samples,
        trials.y,
        channels=trials.channels,
        sfreq=trials.sfreq,
        classes=trials.classes,
        subjects=trials.subjects,
        sessions=trials.sessions,
        runs=trials.runs,
        onsets=trials.onsets,
        preprocessing=cut_as or trials.preprocessing,
    )
    return with_positions(other, dict(zip(trials.channels, positions_of(trials), strict=True)))


class Recordings:
    """`trials` are what the decoder takes from `data`. If `data` is itself trials, nothing else can be cut."""

    def __init__(self, decoder: Decoder, data: Data | Trials, config: DataConfig, subject: str | None = None) -> None:
        self._decoder, self._data, self._config = decoder, data, config
        self.trials = data if isinstance(data, Trials) else load_for(decoder, data, config)
        if subject:
            self.trials = with_subjects(self.trials, np.full(len(self.trials), subject))

    def context(self) -> Context:
        has_pauses = self._has_pauses()
        for window in self._windows(has_pauses):
            cut = self._cut(band=None, window=window)
            if cut and len(cut[0]) >= _LEAST_SHARE_KEPT * len(self.trials):
                return Context(*cut, has_pauses and window[0] <= -_LEAST_REST_SECONDS)
        has_rest = has_pauses and window_of(self.trials)[0] <= -_LEAST_REST_SECONDS
        return Context(self.trials, np.arange(len(self.trials)), has_rest)

    def shifted(self, seconds: float) -> tuple[Trials, np.ndarray] | None:
        """Unlabelled trials for the decoder as if every cue came that much later, and their rows in `trials`."""
        start, end = window_of(self.trials)
        if not (cut := self._cut(window=(start + seconds, end + seconds))):
            return None
        moved, rows = cut
        return with_samples(moved, moved.data, self.trials.preprocessing).without_labels(), rows

    def _windows(self, has_pauses: bool) -> list[tuple[float, float]]:
        """The widest first."""
        start, end = window_of(self.trials)
        windows = [(min(start, -before), end + after) for before, after in _MARGINS] if has_pauses else []
        if self._config.slide is None:
            windows.append((min(start, 0.0), end + _MARGINS[1][1]))
        if span := self._epoch_span:
            windows = [(max(first, span[0]), min(last, span[1])) for first, last in windows]
        return list(dict.fromkeys([*windows, (start, end)]))

    def _has_pauses(self) -> bool:
        if self._config.slide is not None:
            return False
        trials = self.trials
        is_same_run = (trials.runs[1:] == trials.runs[:-1]) & (trials.sessions[1:] == trials.sessions[:-1])
        gaps = np.diff(trials.onsets)[is_same_run]
        if self._epoch_span or not len(gaps) or np.isnan(gaps).any():
            return True
        return bool(np.median(gaps) >= window_of(trials)[1] + _LEAST_PAUSE_SECONDS)

    @cached_property
    def _epoch_span(self) -> tuple[float, float] | None:
        """The seconds from the cue that a file of cut trials holds."""
        if isinstance(self._data, Trials):
            return None
        with quiet("eegda"):
            return next(selected_recordings(self._data, self._config, [])).read().epoch_span

    def _cut(self, **changes: object) -> tuple[Trials, np.ndarray] | None:
        """Those of `trials` that can be cut with this other preprocessing, and their rows."""
        stored = stored_of(self._decoder)
        if isinstance(self._data, Trials) or (own := stored.record.preprocessing) is None:
            return None
        record = stored.record.model_copy(update={"preprocessing": own.model_copy(update=changes)})
        config = DataConfig.parse(self._config.model_dump(exclude_unset=True, exclude=set(signal_settings(own))))
        with suppress(EegdaError), quiet("eegda"):  # The first load has given the notices.
            trials = load_for(Decoder(replace(stored, record=record)), self._data, config)
            _, found, rows = np.intersect1d(ids_of(trials), ids_of(self.trials), return_indices=True)
            if len(rows):
                return trials[found[np.argsort(rows)]], np.sort(rows)
        return None
