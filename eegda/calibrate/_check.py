"""The signal check: each electrode's state over the last seconds, and what stands in the way of a run."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eegda._support.checks import listing
from eegda._support.console import log
from eegda.calibrate._head import HAND_AREAS, places_of, rows_near
from eegda.guard import CapMonitor, channel_status
from eegda.signal import channel_positions, clean_name

_SECONDS, _EVERY_SECONDS = 3.0, 0.5
_DEAD = {"flat": "flat", "railed": "at a rail"}
_NO_EEG = "no EEG"


@dataclass(frozen=True)
class Problem:
    title: str
    advice: str
    # What the user must accept for a run to go on all the same. A problem with none of these pauses no run.
    causes: frozenset[str] = frozenset()


class SignalCheck:
    def __init__(self, channels: Sequence[str], positions: np.ndarray | None, sfreq: float) -> None:
        self._names, self._sfreq = [clean_name(name) for name in channels], sfreq
        self._places = places_of(channels, positions)
        self._hand_rows = rows_near(HAND_AREAS, channel_positions(channels, positions))
        self._cap = CapMonitor(self._names, sfreq)
        self._accepted: set[str] = set()
        self.restart()

    def restart(self) -> None:
        self._recent, self._n_unjudged = np.empty((len(self._names), 0)), 0
        self._states = ["waiting"] * len(self._names)
        self._problems: list[Problem] = []
        self._cap.restart()

    def push(self, samples: np.ndarray) -> None:
        for news in self._cap.push(samples):
            log.warning(news)
        length = round(_SECONDS * self._sfreq)
        self._recent = np.concatenate([self._recent, samples], axis=1)[:, -length:]
        self._n_unjudged += samples.shape[1]
        if self._recent.shape[1] == length and self._n_unjudged >= _EVERY_SECONDS * self._sfreq:
            self._n_unjudged = 0
            self._judge()

    @property
    def obstacle(self) -> Problem | None:
        """The problem that makes a trial worthless, unless the user has accepted it."""
        return next((problem for problem in self._problems if problem.causes - self._accepted), None)

    @property
    def carries_eeg(self) -> np.ndarray:
        """For each channel. A bridged one still does."""
        return np.isin(self._states, ["good", "bridged"])

    def accept_obstacle(self) -> None:
        if problem := self.obstacle:
            self._accepted |= problem.causes

    def forget_what_is_mended(self) -> None:
        """So that an accepted fault pauses a run again if it comes back."""
        self._accepted &= {cause for problem in self._problems for cause in problem.causes}

    def view(self) -> dict[str, Any]:
        rows = zip(self._names, self._places, self._states, strict=True)
        return {
            "electrodes": [{"name": name, "place": place, "state": state} for name, place, state in rows],
            "problems": [
                {"title": problem.title, "advice": problem.advice, "isSerious": problem is self.obstacle}
                for problem in self._problems
            ],
        }

    def _judge(self) -> None:
        self._states = ["good" if state == "ok" else state for state in channel_status(self._recent, self._sfreq)]
        if self._cap.faults.has_no_eeg:
            advice = (
                "The channels carry only mains hum and noise, as from a cap that nobody wears. "
                "Check that it is on the head, and that the reference and the ground have contact."
            )
            self._problems = [Problem("This signal is not EEG", advice, frozenset([_NO_EEG]))]
            return
        pairs = [pair for pair in self._cap.faults.bridged if not {self._states[row] for row in pair} & set(_DEAD)]
        problems = [self._dead_where_it_matters(), self._bad_electrodes(), self._bridges(pairs)]
        self._problems = [problem for problem in problems if problem]
        for pair in pairs:
            for row in pair:
                self._states[row] = "bridged"

    def _dead_where_it_matters(self) -> Problem | None:
        """The guard predicts a dead electrode from the others, but that cannot bring back a hand area's rhythm."""
        dead = [row for row, state in enumerate(self._states) if state in _DEAD]
        if 2 * len(dead) <= len(self._states):
            dead = [row for row in dead if row in self._hand_rows]
        if not dead:
            return None
        names = [self._names[row] for row in dead]
        how = " or ".join(dict.fromkeys(_DEAD[self._states[row]] for row in dead))
        subject = f"{names[0]} is" if len(names) == 1 else f"{listing(names[:-1], 6)} and {names[-1]} are"
        advice = "The decoder needs this signal, so it learns nothing meanwhile. Check the contact and the cable."
        return Problem(f"{subject} {how}", advice, frozenset(names))

    def _bad_electrodes(self) -> Problem | None:
        bad = [f"{name} ({state})" for name, state in zip(self._names, self._states, strict=True) if state != "good"]
        if not bad:
            return None
        advice = f"{listing(bad, 8)}. Move the hair aside, add gel, and check the cable."
        if 2 * len(bad) > len(self._names):
            advice = f"{listing(bad, 8)}. With so many, check the reference and the ground first."
        return Problem(f"{len(bad)} of {len(self._names)} electrodes {'is' if len(bad) == 1 else 'are'} bad", advice)

    def _bridges(self, pairs: Sequence[tuple[int, int]]) -> Problem | None:
        if not pairs:
            return None
        named = [f"{self._names[first]} and {self._names[second]}" for first, second in pairs]
        advice = "They carry the same signal. Wipe off the gel between them."
        if len(pairs) == 1:
            return Problem(f"{named[0]} are bridged", advice)
        return Problem(f"{len(pairs)} pairs of electrodes are bridged", f"{listing(named, 4)}. {advice}")
