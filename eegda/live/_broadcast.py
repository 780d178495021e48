"""Telling applications the state: at each decision, at each change, several times a second, and at the end."""

import json
import threading
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from eegda.live._controller import REST, Controller, State
from eegda.live._lsl import lsl_lead
from eegda.live._senders import Message, Sender
from eegda.live._session import CuedDecision

_REPEAT_SECONDS, _CHECK_SECONDS = 0.2, 0.02
_FAREWELLS, _FAREWELL_SECONDS = 3, 0.1  # A datagram may be lost, and LSL drops what a closed outlet has not sent.


class LslOutlets:
    """`NAME` has the probabilities, `NAME-state` the repeated state, and `NAME-commands` its changes."""

    def __init__(
        self, lsl: Any, name: str, classes: Sequence[str], window_end: float, is_sliding: bool, has_commands: bool
    ) -> None:
        self._lsl, self._lead, self._is_sliding = lsl, lsl_lead(lsl), is_sliding
        info = self._info(name, "Probabilities", [f"p_{name}" for name in classes], "float32")
        info.desc.append_child_value("window_end", repr(float(window_end)))  # seconds after a sample's stamp
        self._probabilities = lsl.StreamOutlet(info)
        self._state = lsl.StreamOutlet(self._info(f"{name}-state", "State", ["command", "message"], "string"))
        self._commands: Any = None
        self._announced: str | None = None
        if has_commands:
            self._commands = lsl.StreamOutlet(self._info(f"{name}-commands", "Commands", ["command"], "string"))

    def decided(self, cued: CuedDecision) -> None:
        stamp = cued.stamp + self._lead
        self._probabilities.push_sample(cued.decision.probabilities.astype(np.float32), stamp)
        if not self._is_sliding:
            self._announce(cued.decision.command or REST, stamp)

    def send(self, state: State, message: Message) -> None:
        now = self._lsl.local_clock()
        self._state.push_sample([state.command, json.dumps(message)], now)
        if self._announced is None and state.decision is None:
            return
        # At cues, each decision has been announced, and only a problem withdraws it.
        if state.command != self._announced and (self._is_sliding or state.problem):
            self._announce(state.command, now)

    def close(self) -> None:
        self._probabilities = self._state = self._commands = None

    def _announce(self, command: str, stamp: float) -> None:
        self._announced = command
        if self._commands is not None:
            self._commands.push_sample([command], stamp)

    def _info(self, name: str, kind: str, channels: list[str], dtype: str) -> Any:
        info = self._lsl.StreamInfo(name, kind, len(channels), 0.0, dtype, name)
        info.set_channel_names(channels)
        return info


class Broadcast:
    """Has a thread of its own, so that rest goes out even when decoding or printing has stalled."""

    def __init__(self, controller: Controller, senders: Sequence[Sender], outlets: LslOutlets | None) -> None:
        self._controller, self._senders, self._outlets = controller, senders, outlets
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._sent, self._sent_at = controller.at_rest(None), -_REPEAT_SECONDS
        self._thread = threading.Thread(target=self._repeat, daemon=True)
        self._thread.start()

    def decided(self, cued: CuedDecision) -> None:
        with self._lock:
            if self._outlets:
                self._outlets.decided(cued)
            self._send(self._controller.state())

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        for _ in range(_FAREWELLS):
            self._send(self._controller.at_rest("eegda has ended."))
            time.sleep(_FAREWELL_SECONDS)
        if self._outlets:
            self._outlets.close()

    def _repeat(self) -> None:
        while not self._closing.wait(_CHECK_SECONDS):
            with self._lock:
                state = self._controller.state()
                has_changed = (state.command, state.problem) != (self._sent.command, self._sent.problem)
                if has_changed or time.monotonic() - self._sent_at >= _REPEAT_SECONDS:
                    self._send(state)

    def _send(self, state: State) -> None:
        self._sent, self._sent_at = state, time.monotonic()
        message = Message(
            command=state.command,
            probabilities={name: round(value, 6) for name, value in state.probabilities.items()},
            quality=round(state.quality, 3),
            time=round(time.time(), 3),
            age=None if state.age is None else round(state.age, 3),
            problem=state.problem,
        )
        for sender in self._senders:
            sender.send(message)
        if self._outlets:
            self._outlets.send(state, message)
