"""The signal check: each electrode's state over the last seconds."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eegda.calibrate._head import places_of
from eegda.guard import channel_status
from eegda.signal import clean_name

_SECONDS, _EVERY_SECONDS = 3.0, 0.5


class SignalCheck:
    def __init__(self, channels: Sequence[str], positions: np.ndarray | None, sfreq: float) -> None:
        self._names, self._places, self._sfreq = (
            [clean_name(name) for name in channels],
            places_of(channels, positions),
            sfreq,
        )
        self.restart()

    def restart(self) -> None:
        self._recent, self._n_unjudged = np.empty((len(self._names), 0)), 0
        self._states = ["waiting"] * len(self._names)

    def push(self, samples: np.ndarray) -> None:
        length = round(_SECONDS * self._sfreq)
        self._recent = np.concatenate([self._recent, samples], axis=1)[:, -length:]
        self._n_unjudged += samples.shape[1]
        if self._recent.shape[1] == length and self._n_unjudged >= _EVERY_SECONDS * self._sfreq:
            self._states, self._n_unjudged = list(channel_status(self._recent, self._sfreq)), 0

    def view(self) -> list[dict[str, Any]]:
        rows = zip(self._names, self._places, self._states, strict=True)
        return [
            {"name": name, "place": place, "state": "good" if state == "ok" else state} for name, place, state in rows
        ]
