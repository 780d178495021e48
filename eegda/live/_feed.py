"""Any source as unbroken pieces of µV, with the same channels however often it restarts, and its losses."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from eegda._support.console import log
from eegda.errors import EegdaError
from eegda.live._channels import EegChannels
from eegda.live._source import POLL_SECONDS, Chunk, Description, Lost, Source
from eegda.live._timing import CLOCK_TOLERANCE_SECONDS, ClockOffset, Continuity, RateMeter, Stretch
from eegda.readers import DataConfig

SHORTEST_GAP_SECONDS = 0.1
_SILENT_SECONDS, _FLAT_SECONDS = 2.0, 0.25
_CLOCK_RESET_SECONDS = 60.0  # Stamps that jump this much further than time has passed were set anew.
_YEAR_SECONDS = 365 * 86_400

Cause = Literal["silent", "flat", "rate"]


@dataclass(frozen=True)
class Piece:
    """Samples that follow each other without a gap."""

    samples: np.ndarray  # µV, (n_chans, n_samples)
    stamps: np.ndarray  # on the source's own clock, without their jitter
    missing: float | None  # seconds lost before it; None if it follows on
    arrived: float  # when its last sample did
    clock_offset: float = 0.0  # from its stamps to this machine's clock
    delay: float = 0.0  # seconds for which it was held up on its way, beyond the usual


@dataclass(frozen=True)
class Loss:
    """There is no usable signal from now until the next `Piece`."""

    cause: Cause
    message: str


class Feed:
    """Reads a source, and is the one place that judges its channels, units, stamps, rate and losses.

    Parameters
    ----------
    source : Source
        It is waited for until it has described itself.
    config : DataConfig
        Its `channel_names`, `montage` and `unit` apply.
    shortest_gap : float
        The smallest jump of the stamps, in seconds, that can be a dropout.
    is_stopped : callable
        Waiting ends with KeyboardInterrupt when it returns True.
    """

    def __init__(
        self,
        source: Source,
        config: DataConfig,
        shortest_gap: float = SHORTEST_GAP_SECONDS,
        is_stopped: Callable[[], bool] = bool,
    ) -> None:
        self._source, self._config, self._shortest_gap = source, config, shortest_gap
        self._where = source.origin[0].upper() + source.origin[1:]
        stream, self._unread = _described(source, is_stopped)
        self._eeg = EegChannels(stream, config, self._where)
        self.channels, self.sfreq, self.is_real_time = self._eeg.names, stream.sfreq, stream.speed == 1
        self.positions = self._eeg.positions  # (n_chans, 3), if --montage gives them
        self._continuity = Continuity(self.sfreq, shortest_gap)
        self._forget_the_clock()
        self._loss: Loss | None = None
        self._last_piece: Piece | None = None
        self._last_sample, self._n_still = np.full((len(self.channels), 1), np.nan), 0
        self._last_chunk: Chunk | None = None
        self._is_withholding = False
        self._told: set[str] = set()
        source.start()
        self._last_heard = source.clock()
        self.silence = 0.0  # seconds without samples, as of the last `poll`

    def poll(self) -> list[Piece | Loss]:
        """What has happened since the last call. Each loss is given, and logged, once."""
        now = self._source.clock()
        messages, self._unread = self._unread + self._source.poll(), []
        events: list[Piece | Loss] = []
        for message in messages:
            if isinstance(message, Chunk):
                events += self._take(message)
            elif isinstance(message, Description):
                self._reconnect(message)
            else:
                events += self._lose("silent", f"Lost the stream '{self._source.name}'; waiting for it to return.")
        self.silence = 0.0 if messages else now - self._last_heard
        if self.silence > _SILENT_SECONDS:
            events += self._lose("silent", f"No samples from '{self._source.name}'; waiting for them to return.")
        return events

    def stamp(self, seconds_ago: float) -> float:
        """That moment on the clock of `Piece.stamps`."""
        return self._source.clock() - seconds_ago - self._offset.seconds

    def _forget_the_clock(self) -> None:
        self._offset = ClockOffset()
        self._stamped_rate, self._arrival_rate = RateMeter(self.sfreq), RateMeter(self.sfreq)

    def _reconnect(self, stream: Description) -> None:
        if not np.isclose(stream.sfreq, self.sfreq):
            raise EegdaError(f"'{stream.name}' is back at {stream.sfreq:g} Hz, not {self.sfreq:g} Hz. Start again.")
        self._eeg, self._last_chunk = EegChannels(stream, self._config, self._where, self.channels), None
        self._continuity.restart()
        self._forget_the_clock()

    def _take(self, chunk: Chunk) -> list[Piece | Loss]:
        samples, stamps = self._with_lost_samples(chunk)
        self._last_chunk, self._last_heard = chunk, chunk.arrived
        self._judge_the_clock(len(chunk.stamps) + chunk.n_lost, float(stamps[-1]), chunk.arrived)
        events: list[Piece | Loss] = []
        for stretch in self._continuity(*self._eeg(samples, stamps)):
            if trouble := self._trouble(stretch.samples):
                self._is_withholding = True
                events += self._lose(*trouble)
            else:
                events.append(self._piece(stretch, chunk.arrived))
        return events

    def _with_lost_samples(self, chunk: Chunk) -> tuple[np.ndarray, np.ndarray]:
        """A few lost samples are interpolated, which keeps the count in time. More are a gap."""
        if not chunk.n_lost or (before := self._last_chunk) is None:
            return chunk.samples, chunk.stamps
        if chunk.n_lost > self._shortest_gap * self.sfreq:
            self._continuity.restart()
            return chunk.samples, chunk.stamps
        self._tell_once("packets", f"{self._where} loses packets. Gaps of up to {self._shortest_gap:g} s are filled.")
        samples = np.linspace(before.samples[-1], chunk.samples[0], chunk.n_lost + 2)[1:-1]
        stamps = np.linspace(before.stamps[-1], chunk.stamps[0], chunk.n_lost + 2)[1:-1]
        return np.concatenate([samples, chunk.samples]), np.concatenate([stamps, chunk.stamps])

    def _judge_the_clock(self, n_samples: int, stamp: float, arrived: float) -> None:
        self._offset.push(stamp, arrived)
        self._stamped_rate.push(n_samples, stamp)
        if not self.is_real_time:
            return
        self._arrival_rate.push(n_samples, arrived)
        if (rate := self._arrival_rate.wrong_rate) and not self._stamped_rate.wrong_rate:
            self._tell_once("rate", f"{self._both_rates(rate)}, though its time stamps do not show it.")
        if self._offset.is_confirmed:
            self._tell_once(
                "clock",
                f"{self._where} has time stamps that are {_how_far_off(self._offset.seconds)}. "
                "Cues are placed by the arrival time of the samples.",
            )

    def _trouble(self, samples: np.ndarray) -> tuple[Cause, str] | None:
        changes = np.flatnonzero((np.diff(samples, axis=1, prepend=self._last_sample) != 0).any(0))
        self._n_still = samples.shape[1] - 1 - changes[-1] if len(changes) else self._n_still + samples.shape[1]
        self._last_sample = samples[:, -1:]
        if rate := self._stamped_rate.wrong_rate:
            return "rate", f"{self._both_rates(rate)}. Correct its settings, or its radio link if samples get lost."
        # A piece that only ends flat is passed on, since a window may end in its sound part.
        if self._n_still >= max(_FLAT_SECONDS * self.sfreq, samples.shape[1] - 1):
            return "flat", f"All channels of '{self._source.name}' are flat. Check that the amplifier is switched on."
        return None

    def _piece(self, stretch: Stretch, arrived: float) -> Piece:
        missing = stretch.missing
        if (last := self._last_piece) and (self._is_withholding or missing is not None):
            missing = float(stretch.stamps[0] - last.stamps[-1]) - 1 / self.sfreq
            by_arrival = max(0.0, arrived - last.arrived - len(stretch.stamps) / self.sfreq)
            if not 0 <= missing < by_arrival + _CLOCK_RESET_SECONDS:
                missing = by_arrival
        self._loss, self._is_withholding = None, False
        offset = self._offset.seconds
        delay = max(0.0, arrived - stretch.stamps[-1] - offset - CLOCK_TOLERANCE_SECONDS) if self.is_real_time else 0.0
        self._last_piece = Piece(stretch.samples, stretch.stamps, missing, arrived, offset, float(delay))
        return self._last_piece

    def _lose(self, cause: Cause, message: str) -> list[Loss]:
        if self._loss and self._loss.cause == cause:
            return []
        log.warning(message)
        self._loss = Loss(cause, message)
        return [self._loss]

    def _both_rates(self, rate: float) -> str:
        return f"{self._where} declares {self.sfreq:g} Hz, but sends {rate:.0f} samples a second"

    def _tell_once(self, topic: str, notice: str) -> None:
        if topic not in self._told:
            self._told.add(topic)
            log.warning(notice)


def _described(source: Source, is_stopped: Callable[[], bool]) -> tuple[Description, list[Description | Chunk | Lost]]:
    """The source's description, and the messages that came after it."""
    while not is_stopped():
        messages = source.poll()
        for index, message in enumerate(messages):
            if isinstance(message, Description):
                return message, messages[index + 1 :]
        time.sleep(POLL_SECONDS)
    raise KeyboardInterrupt


def _how_far_off(offset: float) -> str:
    if abs(offset) > _YEAR_SECONDS:
        return "on another clock, such as Unix time"
    return f"{abs(offset):.1f} s {'behind' if offset > 0 else 'ahead of'} this machine's clock"
