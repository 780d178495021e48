"""From a feed to a command that is safe to act on. `eegda stream` and free control on the page both use it."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eegda.decoder import Decoder
from eegda.guard import CapMonitor
from eegda.live._commands import SLIDE_SECONDS
from eegda.live._decoder import Decision, LiveDecoder, causal_preprocessing, on_cap
from eegda.live._feed import Loss, Piece
from eegda.signal import present_channels

REST = "rest"
LAPSE_SECONDS = 0.4  # without samples; it leaves time to tell the application within half a second
NO_SAMPLES = "No samples are coming."
_CUED_COMMAND_SECONDS = 1.0
_LEVEL_SECONDS, _LEVELS_KEPT = 0.25, 120
_MOST_LEVEL_CHANGE = 5.0  # Imagery, eyes and a swallow change most channels' amplitude far less.


@dataclass(frozen=True)
class State:
    """What an application should do now."""

    command: str  # a class, or "rest"
    probabilities: dict[str, float]  # all 0 without a decision
    quality: float = 0.0
    age: float | None = None  # seconds since the last sample of the decision's window
    problem: str | None = None  # why there can be no command
    decision: Decision | None = None


class Controller:
    """Decodes a feed's pieces, and gives rest whenever the latest decision can no longer be trusted.

    Parameters
    ----------
    decoder : Decoder
        A base for any cap is fitted to `channels`.
    channels : sequence of str
        Those of the feed.
    sfreq : float
        The feed's sampling rate in Hz.
    slide : float or None
        Seconds between decisions. With None it decides at cues only, and a command lasts a second.
    clock : callable
        The source's clock.
    tell : callable, optional
        Gets a sentence when electrodes are bridged or the cap has no EEG.
    **options
        Passed to `LiveDecoder`, whose defaults hold.
    """

    def __init__(
        self,
        decoder: Decoder,
        channels: Sequence[str],
        sfreq: float,
        *,
        slide: float | None = SLIDE_SECONDS,
        clock: Callable[[], float] = time.perf_counter,
        tell: Callable[[str], object] | None = None,
        **options: Any,
    ) -> None:
        decoder = on_cap(decoder, channels)
        self.live = LiveDecoder(decoder, channels=channels, sfreq=sfreq, slide=slide, **options)
        self.slide, self._clock, self._sfreq = slide, clock, sfreq
        self._classes, self._window_end = decoder.classes, causal_preprocessing(decoder).window[1]
        self._rows = [row for row in present_channels(decoder.channels, channels, "The signal") if row >= 0]
        self._level = _SignalLevel(len(self._rows), sfreq)
        self._channels, self._cap, self._tell = channels, CapMonitor(channels, sfreq), tell
        self._arrived = -math.inf
        self._problem: str | None = None
        self._latest: tuple[Decision, float] | None = None  # with the time at which its window ended

    def seconds_at(self, piece: Piece) -> float:
        """The time on the decoder's clock that the first sample of the next piece will have."""
        return self.live.seconds + round((piece.missing or 0.0) * self._sfreq) / self._sfreq

    def take(
        self, event: Piece | Loss, cues: Iterable[float] = (), labels: Iterable[str | None] | None = None
    ) -> list[Decision]:
        """Return the decisions that it completes. `cues` and `labels` are those of `LiveDecoder.push`."""
        if isinstance(event, Loss):
            self._latest, self._problem = None, event.message
            return []
        self._problem = self._problem_with(event.samples)
        if self._problem or event.missing is not None or event.arrived - self._arrived > LAPSE_SECONDS:
            self._latest = None
        self._arrived = arrived = event.arrived - event.delay  # Samples that were held up must not pass for fresh.
        if event.missing is not None:
            self.live.skip(event.missing)
        decisions = self.live.push(event.samples, cues, labels)
        if self._problem:
            return [replace(decision, command=None) for decision in decisions]
        if decisions:
            self._latest = decisions[-1], arrived - (self.live.seconds - decisions[-1].onset - self._window_end)
        return decisions

    def interrupt(self) -> None:
        """Say that pieces will be left out, as in a pause. The next command needs a whole new window."""
        self._latest = None
        self.live.skip()

    def state(self) -> State:
        """The state at this moment. Another thread may ask, and gets rest if decoding has stalled."""
        # In this order, a piece that is being taken cannot lend its freshness to an old decision.
        arrived, problem, latest = self._arrived, self._problem, self._latest
        now = self._clock()
        if problem is None and now - arrived > LAPSE_SECONDS:
            problem = NO_SAMPLES
        if problem or latest is None:
            return self.at_rest(problem)
        decision, age = latest[0], now - latest[1]
        is_over = self.slide is None and age > _CUED_COMMAND_SECONDS
        command = REST if is_over else decision.command or REST
        probabilities = dict(zip(self._classes, decision.probabilities.tolist(), strict=True))
        return State(command, probabilities, float(decision.quality), age, None, decision)

    def at_rest(self, problem: str | None) -> State:
        """The state with no decision."""
        return State(REST, dict.fromkeys(self._classes, 0.0), problem=problem)

    def _problem_with(self, samples: np.ndarray) -> str | None:
        sudden = self._level.push(samples[self._rows])
        for sentence in self._cap.push(samples):
            if self._tell:
                self._tell(sentence)
        if sudden or not self._cap.faults.has_no_eeg:
            return sudden
        phrase = self._cap.faults.describe(self._channels)[0]
        return f"{phrase[0].upper()}{phrase[1:]}."


class _SignalLevel:
    """Sees at once when most channels fail. The guard judges whole windows, so it would take seconds."""

    def __init__(self, n_chans: int, sfreq: float) -> None:
        self._length = round(_LEVEL_SECONDS * sfreq)
        self._lag = max(1, round(sfreq / 40))  # half a cycle of the beta rhythm, over which drifts hardly move
        self._recent, self._n_since_kept = np.empty((n_chans, 0)), 0
        self._levels: deque[float] = deque(maxlen=_LEVELS_KEPT)
        self._usual: float | None = None

    def push(self, samples: np.ndarray) -> str | None:
        """What is wrong with the last quarter of a second, if anything."""
        self._recent = np.concatenate([self._recent, samples], axis=1)[:, -self._length :]
        if not (np.isfinite(samples).all() and np.isfinite(self._recent).all()):
            return "The samples are not numbers."
        if self._recent.shape[1] < self._length:
            return None
        changes = np.abs(self._recent[:, self._lag :] - self._recent[:, : -self._lag])
        level = float(np.median(np.median(changes, axis=1)))
        usual, self._n_since_kept = self._usual or level, self._n_since_kept + samples.shape[1]
        if level and self._n_since_kept >= self._length:
            self._levels.append(level)
            self._usual, self._n_since_kept = float(np.median(self._levels)), 0
        if level <= usual / _MOST_LEVEL_CHANGE:
            return "Most channels are flat."
        return "Most channels are swamped by noise." if level > usual * _MOST_LEVEL_CHANGE else None
