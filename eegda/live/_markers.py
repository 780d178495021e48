"""Marker streams: finding one, reading its markers, and putting them on the clock of the EEG."""

from collections.abc import Callable
from typing import Any

import numpy as np

from eegda._support.checks import listing
from eegda.errors import EegdaError
from eegda.live._lsl import LslSource, all_streams, find_stream
from eegda.live._source import Chunk, Description, Source
from eegda.live._timing import CLOCK_TOLERANCE_SECONDS, LONGEST_BURST_SECONDS
from eegda.readers import marker_channel, marker_key, stream_markers

_ANOTHER_CLOCK_SECONDS = 300.0  # No marker is sent this early or late.


def find_markers(
    lsl: Any, source: Source, name: str | None, wait: float, is_stopped: Callable[[], bool]
) -> LslSource | None:
    """The stream of this name. With no name, an LSL source's own markers or the only ones there are."""
    if name:
        return LslSource(lsl, find_stream(lsl, name, wait, is_stopped))
    if not isinstance(source, LslSource):
        return None
    found = [stream for stream in all_streams(lsl) if stream.stype.casefold() in ("markers", "marker", "annotations")]
    own = [stream for stream in found if stream.name in (f"{source.name}-markers", f"{source.name}-annotations")]
    found = [stream for stream in own if stream.hostname == source.host] or own or found
    if len(found) > 1:
        names = listing(f"{stream.name}@{stream.hostname}" for stream in found)
        raise EegdaError(f"There are several marker streams: {names}. Choose one with --markers, or --slide.")
    return LslSource(lsl, found[0]) if found else None


def on_eeg_clock(stamp: float, arrived: float, eeg_offset: float) -> float:
    """A marker's stamp may be on this machine's clock, on the EEG's if that is off, or on a third one."""
    lag = arrived - stamp
    if min(abs(lag), abs(lag - eeg_offset)) > _ANOTHER_CLOCK_SECONDS:
        return arrived - eeg_offset
    is_from_the_future = eeg_offset < 0 and lag < -CLOCK_TOLERANCE_SECONDS
    if abs(lag - eeg_offset) < abs(lag) or (is_from_the_future and abs(eeg_offset) < _ANOTHER_CLOCK_SECONDS):
        return stamp
    return stamp - eeg_offset


class MarkerStream:
    """The markers in a stream's chunks: text, codes held at a regular rate, or MNE-LSL's one-hot annotations."""

    def __init__(self, stream: Description | None = None) -> None:
        self._names = stream.channels if stream and stream.name.endswith("-annotations") else None
        self._first = marker_channel(stream.channels) if stream and stream.channels and not self._names else 0
        self._period = 1 / stream.sfreq if stream and stream.sfreq else 0.0
        self._last: tuple[float, list[str]] = -np.inf, []

    def __call__(self, chunk: Chunk) -> list[tuple[float, str]]:
        found = []
        for stamp, sample in zip(chunk.stamps, chunk.samples, strict=True):
            markers = [
                marker
                for marker in stream_markers(sample[self._first :], self._names)
                if not self._period or marker_key(marker) != "0"
            ]
            # Many streams declare a rate and send only now and then, so a repeat after a while is a new marker.
            is_held = self._period and markers == self._last[1] and stamp - self._last[0] < LONGEST_BURST_SECONDS
            found += [] if is_held else [(float(stamp), marker) for marker in markers]
            self._last = stamp, markers
        return found
