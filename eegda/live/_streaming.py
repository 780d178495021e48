"""The loop behind `eegda stream`: read a source and its markers, decode them, and send out the commands."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import Any

from eegda._support.console import log
from eegda.decoder import Decoder
from eegda.errors import EegdaError
from eegda.live._broadcast import Broadcast, LslOutlets
from eegda.live._commands import SLIDE_SECONDS
from eegda.live._controller import LAPSE_SECONDS, Controller
from eegda.live._decoder import causal_preprocessing, on_cap
from eegda.live._feed import SHORTEST_GAP_SECONDS, Feed, Piece
from eegda.live._lsl import load_lsl
from eegda.live._markers import find_markers
from eegda.live._opening import open_source
from eegda.live._senders import open_sender
from eegda.live._session import CuedDecision, CuedSession, cue_classes
from eegda.live._source import POLL_SECONDS
from eegda.readers import DataConfig

_SECONDS_TO_MISS_A_CUE = 10.0


@dataclass(frozen=True)
class StreamSettings:
    """The options of `eegda stream`."""

    source: str
    data: DataConfig = field(default_factory=DataConfig)  # its events, slide, channel_names, montage and unit
    decoding: Mapping[str, Any] = field(default_factory=dict)  # the arguments of LiveDecoder that were given
    markers: str | None = None
    publish: str | None = None
    send: Sequence[str] = ()
    wait: float = 10.0  # seconds for the streams to appear
    idle: float | None = None  # seconds without samples after which to stop
    duration: float | None = None  # seconds of signal after which to stop
    shortest_gap: float = SHORTEST_GAP_SECONDS
    is_local: bool = False


class StreamDecoder:
    """Opens the source and the outputs. Use it in a `with` block: leaving that, for any reason, sends rest."""

    def __init__(self, decoder: Decoder, settings: StreamSettings, is_stopped: Callable[[], bool]) -> None:
        self._settings, self._is_stopped = settings, is_stopped
        self._told: set[str] = set()
        with ExitStack() as stack:
            self._open(decoder, stack)
            self._opened = stack.pop_all()

    def __enter__(self) -> "StreamDecoder":
        return self

    def __exit__(self, *_: object) -> None:
        self._opened.close()

    def decisions(self) -> Iterator[CuedDecision]:
        """Each decision, once it has been sent, until the stop, the idle time or the duration."""
        last_arrived = started = self._source.clock()
        while not self._is_over():
            events = self._feed.poll()
            if self._markers:
                for message in self._markers.poll():
                    self._session.take_markers(message)
            for event in events:
                if self._must_stop():
                    break
                if isinstance(event, Piece) and event.arrived > started:
                    self._mention_delays(event, last_arrived)
                    last_arrived = event.arrived
                for cued in self._session.take(event):
                    self._broadcast.decided(cued)
                    yield cued
            if self.controller.live.seconds > _SECONDS_TO_MISS_A_CUE:
                self._mention_missing_cues()
            if not events:
                time.sleep(POLL_SECONDS)
        self._mention_missing_cues()

    def _open(self, decoder: Decoder, stack: ExitStack) -> None:
        settings, learns = self._settings, bool(self._settings.decoding.get("learn"))
        classes, window = cue_classes(decoder, settings.data.events, learns), causal_preprocessing(decoder).window
        senders = [stack.enter_context(closing(open_sender(address))) for address in settings.send]
        self._source = source = open_source(
            settings.source, decoder, wait=settings.wait, is_local=settings.is_local, is_stopped=self._is_stopped
        )
        stack.callback(source.close)
        needs_lsl = settings.markers or settings.publish or find_spec("mne_lsl")
        lsl = load_lsl(settings.is_local) if needs_lsl else None
        slide = self._find_cues(lsl, learns, stack)
        options = {"slide": slide, "clock": source.clock, "tell": log.warning, **settings.decoding}
        # A first one checks the settings and loads the libraries before samples queue up.
        Controller(decoder, decoder.channels, decoder.sfreq, **options)
        if self._markers:
            self._markers.start()
        self._feed = feed = Feed(source, settings.data, settings.shortest_gap, self._is_stopped)
        self.controller = Controller(
            on_cap(decoder, feed.channels, feed.positions), feed.channels, feed.sfreq, **options
        )
        self._session = CuedSession(self.controller, feed, classes, window, learns)
        self.gives_commands = bool(slide) or "threshold" in settings.decoding

        outlets, name = None, settings.publish or f"{source.name}-decisions"
        log.info(f"Reading {source.origin}: {len(feed.channels)} EEG channels at {feed.sfreq:g} Hz.")
        if slide and not settings.data.slide:
            log.info(f"There is no marker stream; deciding every {slide:g} s (--slide, --markers).")
        if lsl:
            outlets = LslOutlets(lsl, name, decoder.classes, window[1], bool(slide), self.gives_commands)
            log.info(f"Publishing '{name}'.")
        self._broadcast = stack.enter_context(closing(Broadcast(self.controller, senders, outlets)))

    def _find_cues(self, lsl: Any, learns: bool, stack: ExitStack) -> float | None:
        """Opens the marker stream. Returns the seconds between windows if there is none to follow."""
        settings, self._markers = self._settings, None
        if settings.data.slide:
            return settings.data.slide
        if markers := find_markers(lsl, self._source, settings.markers, settings.wait, self._is_stopped):
            self._markers = stack.enter_context(closing(markers))
            log.info(f"Deciding at the markers of '{markers.name}'. With --slide, it decides without them.")
            return None
        if learns:
            raise EegdaError("--learn needs cues, and there is no marker stream. Start it, or name it with --markers.")
        return SLIDE_SECONDS

    def _must_stop(self) -> bool:
        duration = self._settings.duration
        return self._is_stopped() or (duration is not None and self.controller.live.seconds >= duration)

    def _is_over(self) -> bool:
        idle, has_begun = self._settings.idle, self.controller.live.seconds > 0
        return self._must_stop() or (idle is not None and has_begun and self._feed.silence > idle)

    def _mention_delays(self, piece: Piece, last_arrived: float) -> None:
        if not self._feed.is_real_time or self.controller.live.seconds < _SECONDS_TO_MISS_A_CUE:
            return  # At the start, samples have queued up while the decoder was made.
        if self._source.clock() - piece.arrived > LAPSE_SECONDS:
            self._tell_once(
                "Decoding is falling behind, and gives rest meanwhile. Raise --slide, or free the processor."
            )
        elif piece.missing is None and piece.arrived - last_arrived > LAPSE_SECONDS:
            self._tell_once(
                f"Samples come more than {LAPSE_SECONDS:g} s apart, and the command is rest meanwhile. "
                "Make the amplifier send smaller chunks."
            )

    def _mention_missing_cues(self) -> None:
        if self._markers and not self._session.n_cues:
            self._tell_once(
                f"No cue has come from '{self._markers.name}', so nothing is decided. "
                f"To decide without cues, give --slide {SLIDE_SECONDS:g}."
            )

    def _tell_once(self, notice: str) -> None:
        if notice not in self._told:
            self._told.add(notice)
            log.warning(notice)
