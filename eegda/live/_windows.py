"""Cutting filtered trials out of a signal as it arrives, exactly as they are cut from a recording."""

import bisect
import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from eegda._support.console import log
from eegda.signal import Conditioner, window_length
from eegda.trials import Preprocessing

LATEST_CUE_SECONDS = 10.0  # how long after its window's end a cue may still be given
_FROZEN_SECONDS = 0.25


class Window(NamedTuple):
    onset: float
    samples: np.ndarray
    label: int | None
    is_cued: bool
    follows_a_gap: bool  # or is the first of all


class Windows:
    """All times are seconds since the first sample. A stretch is a run of whole samples, and is filtered alone."""

    def __init__(
        self, n_chans: int, sfreq: float, new_sfreq: float, settings: Preprocessing, slide: float | None
    ) -> None:
        self._sfreq, self._new_sfreq, self._window = sfreq, new_sfreq, settings.window
        self._conditioner = Conditioner(n_chans, sfreq, new_sfreq, settings)
        self._length = window_length(settings.window, new_sfreq)
        self._slide, self._n_slid = slide and max(slide, 1 / sfreq), 0
        self._cues: list[tuple[float, int | None]] = []
        self._buffer = np.empty((n_chans, 0), np.float32)
        self.n_samples = self._stretch_start = self._n_trimmed = self._n_repeats = 0
        self._last_sample = np.full((n_chans, 1), np.nan)
        self._is_broken, self._had_gap = False, True

    @property
    def seconds(self) -> float:
        return self.n_samples / self._sfreq

    def add_cues(self, cues: Iterable[tuple[float, int | None]]) -> None:
        """Each with its class, if that is to be learnt."""
        for cue in cues:
            bisect.insort(self._cues, cue, key=lambda cue: cue[0])

    def push(self, samples: np.ndarray) -> Iterator[Window]:
        """The windows that are now complete."""
        yield from self._complete_windows()  # of cues that came late
        if not samples.size:
            return
        is_finite = (np.abs(samples) < 1e30).all(0)
        is_whole = is_finite & ~self._frozen(samples)
        for start, end in itertools.pairwise([0, *(np.flatnonzero(np.diff(is_whole)) + 1), samples.shape[1]]):
            if is_whole[start]:
                self._append(samples[:, start:end])
                yield from self._complete_windows()
            else:
                self.skip(end - start, "The signal stands still" if is_finite[start] else "NaN or infinite samples")
        if (surplus := self._buffer.shape[1] - self._length - round(LATEST_CUE_SECONDS * self._new_sfreq)) > 0:
            self._buffer, self._n_trimmed = self._buffer[:, surplus:], self._n_trimmed + surplus

    def skip(self, n_samples: int, cause: str) -> None:
        if not self._is_broken:
            log.warning(f"{cause} at {self.seconds:.2f} s. No decision is made until a whole window has followed.")
        self._conditioner.restart()
        self._had_gap = True
        self.n_samples = self._stretch_start = self.n_samples + int(n_samples)
        self._buffer, self._n_trimmed, self._is_broken = self._buffer[:, :0], 0, True

    def _append(self, samples: np.ndarray) -> None:
        if self._is_broken:
            log.warning(f"The signal is back at {self.seconds:.2f} s.")
        self._buffer = np.concatenate([self._buffer, self._conditioner(samples)], axis=1, dtype=np.float32)
        self.n_samples, self._is_broken = self.n_samples + samples.shape[1], False

    def _frozen(self, samples: np.ndarray) -> np.ndarray:
        """Where every channel has kept its value for too long, as when a driver fills a dropout with zeros."""
        has_changed = (samples != np.concatenate([self._last_sample, samples[:, :-1]], axis=1)).any(0)
        positions = np.arange(samples.shape[1])
        repeats = positions - np.maximum.accumulate(np.where(has_changed, positions, -1 - self._n_repeats))
        self._last_sample, self._n_repeats = samples[:, -1:].copy(), int(repeats[-1])
        return np.asarray(repeats >= _FROZEN_SECONDS * self._sfreq)

    def _complete_windows(self) -> Iterator[Window]:
        while self._cues or self._slide:
            slid = max(0, -self._window[0]) + self._n_slid * self._slide if self._slide else np.inf
            is_cue = bool(self._cues) and self._cues[0][0] <= slid
            onset, label = self._cues[0] if is_cue else (slid, None)
            in_stretch = round((onset - self._stretch_start / self._sfreq) * self._new_sfreq)
            start = in_stretch + round(self._window[0] * self._new_sfreq) - self._n_trimmed
            if start >= 0 and start + self._length > self._buffer.shape[1]:
                return
            if is_cue:
                del self._cues[0]
            else:
                self._n_slid += 1
            if start >= 0:
                follows_a_gap, self._had_gap = self._had_gap, False
                yield Window(onset, self._buffer[:, start : start + self._length], label, is_cue, follows_a_gap)
            elif is_cue:
                cause = "it came too late" if start + self._n_trimmed >= 0 else "its window is not whole"
                log.warning(f"No decision for the cue at {onset:.2f} s: {cause}.")
