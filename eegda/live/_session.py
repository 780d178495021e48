"""Placing markers among a feed's samples, and deciding at those that are cues."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from eegda._support.checks import listing
from eegda._support.console import log
from eegda.decoder import Decoder
from eegda.errors import EegdaError
from eegda.live._controller import Controller
from eegda.live._decoder import Decision, causal_preprocessing
from eegda.live._feed import Feed, Loss, Piece
from eegda.live._markers import MarkerStream, on_eeg_clock
from eegda.live._source import Chunk, Description, Lost
from eegda.live._timing import Timeline
from eegda.live._windows import LATEST_CUE_SECONDS
from eegda.readers import UNLABELLED, classes_by_key, marker_key, plain_class

_MOST_MARKERS_NAMED = 20


@dataclass(frozen=True)
class CuedDecision:
    """A decision with the cue that it answers. A sliding window's cue is only a time."""

    decision: Decision
    label: str  # what the marker says, which the decoder gets only to learn from, after its decision
    stamp: float  # of the cue


class _Cue(NamedTuple):
    label: str
    stamp: float  # as it was sent
    arrived: float


def cue_classes(decoder: Decoder, events: Mapping[str, str] | None, learns: bool) -> dict[str, str]:
    """The class of each marker that is a cue, in the decoder's spelling."""
    own = {plain_class(name): name for name in decoder.classes}
    events = events or causal_preprocessing(decoder).events
    classes = classes_by_key({marker: own.get(plain_class(name), name) for marker, name in events.items()})
    if learns and (unknown := set(classes.values()) - {*decoder.classes, UNLABELLED}):
        raise EegdaError(f"--events names {listing(sorted(unknown))}; the decoder has {listing(decoder.classes)}.")
    return classes


class CuedSession:
    """Gives a controller the cues of a marker stream together with the samples that they fall among."""

    def __init__(
        self, controller: Controller, feed: Feed, classes: Mapping[str, str], window: tuple[float, float], learns: bool
    ) -> None:
        self._controller, self._feed, self._classes, self._learns = controller, feed, classes, learns
        self._reach = abs(window[0]) + abs(window[1])
        self._timeline, self._markers = Timeline(feed.sfreq, self._reach), MarkerStream()
        self._waiting: list[_Cue] = []  # ahead of the samples
        self._placed: dict[float, _Cue] = {}  # by their time on the decoder's clock
        self._unused: set[str] = set()
        self.n_cues = 0

    def take_markers(self, message: Description | Chunk | Lost) -> None:
        if isinstance(message, Description):
            self._markers = MarkerStream(message)
        elif isinstance(message, Lost):
            log.warning("Lost the marker stream; waiting for it to return.")
        else:
            for stamp, marker in self._markers(message):
                self._take_marker(marker, stamp, message.arrived)

    def take(self, event: Piece | Loss) -> list[CuedDecision]:
        if isinstance(event, Loss):
            self._controller.take(event)
            return []
        if event.missing is not None and event.stamps[0] < (self._timeline.last_stamp or 0.0):
            self._timeline.restart()
        start = self._controller.seconds_at(event)
        self._timeline.extend(event.stamps, start)
        cues = self._cues_until(event)
        oldest = start - self._reach - LATEST_CUE_SECONDS
        self._placed = {onset: cue for onset, cue in self._placed.items() if onset > oldest} | cues
        labels = [cue.label for cue in cues.values()] if self._learns else None
        return [self._with_cue(decision, event) for decision in self._controller.take(event, cues, labels)]

    def _take_marker(self, marker: str, stamp: float, arrived: float) -> None:
        if name := self._classes.get(marker_key(marker)):
            self._waiting.append(_Cue("" if name == UNLABELLED else name, stamp, arrived))
            self.n_cues += 1
        elif marker not in self._unused and len(self._unused) < _MOST_MARKERS_NAMED:
            self._unused.add(marker)
            log.info(f"The marker '{marker[:40]}' is not used as a cue (--events).")

    def _cues_until(self, piece: Piece) -> dict[float, _Cue]:
        """Takes the waiting cues that the samples have reached, and gives their times on the decoder's clock."""
        reached, waiting = {}, []
        for cue in self._waiting:
            stamp = on_eeg_clock(cue.stamp, cue.arrived, piece.clock_offset) if self._feed.is_real_time else cue.stamp
            if stamp <= piece.stamps[-1]:
                reached[self._timeline.seconds_of(stamp)] = cue
            else:
                waiting.append(cue)
        self._waiting = waiting
        return reached

    def _with_cue(self, decision: Decision, piece: Piece) -> CuedDecision:
        if cue := self._placed.get(decision.onset):
            return CuedDecision(decision, cue.label, cue.stamp)
        offset = piece.clock_offset if self._feed.is_real_time else 0.0
        return CuedDecision(decision, "", self._timeline.stamp_of(decision.onset) + offset)
