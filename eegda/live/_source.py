"""The interface that every source of samples has. All times are seconds on `Source.clock`."""

import queue
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

POLL_SECONDS = 0.002
READ_SECONDS = 0.01  # between two reads of an amplifier; single samples would each cost as much as a chunk


@dataclass(frozen=True)
class Description:
    """What a source says about itself. Each sequence has an entry for each channel, or is empty."""

    name: str
    sfreq: float
    n_chans: int
    channels: Sequence[str] | None
    units: Sequence[str | None] = ()
    kinds: Sequence[str] = ()  # such as EEG or Accelerometer
    scales: Sequence[float] = ()  # from a sample's value to its unit
    speed: float = 1.0  # times real time, for a replay or a simulation


@dataclass(frozen=True)
class Chunk:
    """Samples as the source sent them."""

    samples: Any  # an array, or lists of text, of shape (n_samples, n_chans)
    stamps: np.ndarray  # as the source claims, which may be far off
    arrived: float
    n_lost: int = 0  # samples that a packet counter shows to be missing before these


class Lost:
    """The source has closed its connection."""


class Source(ABC):
    """An adapter for one kind of amplifier. It only passes on what it gets; `Feed` judges and repairs it."""

    is_simulated = False

    def __init__(self, name: str, origin: str, clock: Callable[[], float] = time.perf_counter) -> None:
        self.name, self.clock = name, clock
        self.origin = origin  # for the middle of a sentence

    @abstractmethod
    def poll(self) -> list[Description | Chunk | Lost]:
        """What has come since the last call. A `Description` comes first, and again when the source has restarted."""

    def start(self) -> None:  # noqa: B027
        """Called once the description has been accepted."""

    def publish_cues(self) -> None:  # noqa: B027
        """Called before the first `announce`."""

    def announce(self, marker: str, seconds_ago: float) -> None:  # noqa: B027
        """Tell other programs that record this source of a cue."""

    def ask_for(self, imagery: str | None) -> None:  # noqa: B027
        """The class that the person should imagine now. Only a simulated person needs to be told."""

    def close(self) -> None:  # noqa: B027
        """Let go of the amplifier."""


class ThreadedSource(Source):
    """Reads on a thread of its own, so that arrival times stay true while the decoder is busy."""

    def __init__(self, name: str, origin: str) -> None:
        super().__init__(name, origin)
        self._inbox: queue.SimpleQueue[Description | Chunk | Lost | Exception] = queue.SimpleQueue()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def poll(self) -> list[Description | Chunk | Lost]:
        messages = []
        for _ in range(self._inbox.qsize()):
            if isinstance(message := self._inbox.get(), Exception):
                raise message
            messages.append(message)
        return messages

    def close(self) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join()

    @abstractmethod
    def _read(self) -> None:
        """Put messages into `_inbox` until `_closing` is set."""

    def _begin_reading(self) -> None:
        if self._thread.ident is None:
            self._thread.start()

    def _run(self) -> None:
        try:
            self._read()
        except Exception as error:  # `poll` raises it.
            self._inbox.put(error)
