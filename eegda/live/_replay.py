"""Playing recordings as LSL streams."""

import itertools
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from eegda._support.console import log
from eegda.errors import EegdaError
from eegda.readers import Recording, Signal
from eegda.signal import clean_name, match_channels

_CHUNK_SECONDS = 0.02
_PAUSE_SECONDS = 1.0  # on the stamps between stretches, so that a listener sees the gap
_SETTLE_SECONDS = 1.0  # for a listener to join the second stream, and at the end to fetch the last samples


class Replay:
    """Samples are stamped at the recording's rate, so with `speed` above 1 the stamps run ahead of the clock."""

    def __init__(self, lsl: Any, name: str, speed: float, is_stopped: Callable[[], bool]) -> None:
        self._lsl, self._name, self._speed, self._is_stopped = lsl, name, speed, is_stopped

    def play(self, recordings: Iterable[Recording], waits: bool) -> None:
        for index, recording in enumerate(recordings):
            signal = recording.read()
            if index == 0:
                self._open(signal, waits)
            if signal.sfreq != self._sfreq:
                raise EegdaError(f"{recording.name} is at {signal.sfreq:g} Hz, but the stream at {self._sfreq:g} Hz.")
            rows = match_channels(self._channels, signal.channels, recording.name, "Replay it on its own.")
            if self._is_stopped():
                return
            log.info(
                f"Playing {recording.name}: {signal.samples.shape[1] / signal.sfreq:.0f} s, {len(signal.markers)} "
                "markers."
            )
            edges = sorted({0, *signal.breaks, signal.samples.shape[1]})
            for start, end in itertools.pairwise(edges):
                self._play_stretch(signal, rows, start, end)
        self._sleep_until(time.monotonic() + _SETTLE_SECONDS)

    def _open(self, signal: Signal, waits: bool) -> None:
        lsl, name = self._lsl, self._name
        self._channels, self._sfreq = [clean_name(channel) for channel in signal.channels], signal.sfreq
        info = lsl.StreamInfo(name, "EEG", len(self._channels), self._sfreq, "float64", name)
        info.set_channel_names(self._channels)
        info.set_channel_types("eeg")
        info.set_channel_units("microvolts")
        info.desc.append_child_value("replay_speed", repr(self._speed))
        self._markers = lsl.StreamOutlet(
            lsl.StreamInfo(f"{name}-markers", "Markers", 1, 0.0, "string", f"{name}-markers")
        )
        self._eeg = lsl.StreamOutlet(info)
        log.info(f"The streams are '{name}' and '{name}-markers'.")
        if waits:
            log.info("Waiting for a listener.")
            while not self._eeg.wait_for_consumers(0.1) and not self._is_stopped():
                pass
            self._sleep_until(time.monotonic() + _SETTLE_SECONDS)
        self._started, self._first_stamp, self._played = time.monotonic(), lsl.local_clock(), 0.0

    def _play_stretch(self, signal: Signal, rows: list[int], start: int, end: int) -> None:
        zero = self._first_stamp + self._played - start / self._sfreq  # the stamp of the recording's first sample
        step, places = max(1, round(_CHUNK_SECONDS * self._speed * self._sfreq)), signal.onsets * self._sfreq
        for first in range(start, end, step):
            last = min(first + step, end)
            self._sleep_until(self._started + (self._played + (last - start) / self._sfreq) / self._speed)
            if self._is_stopped():
                return
            for index in np.flatnonzero((np.rint(places).clip(0) >= first) & (np.rint(places) < last)):
                self._markers.push_sample([signal.markers[index]], zero + float(signal.onsets[index]))
            samples, stamps = signal.samples[rows, first:last].T, zero + np.arange(first, last) / self._sfreq
            if len(stamps) == 1:
                self._eeg.push_sample(np.ascontiguousarray(samples[0]), float(stamps[0]))
            else:
                self._eeg.push_chunk(samples, stamps)
        self._played += (end - start) / self._sfreq + _PAUSE_SECONDS

    def _sleep_until(self, moment: float) -> None:
        while (left := moment - time.monotonic()) > 0 and not self._is_stopped():
            time.sleep(min(left, 0.05))
