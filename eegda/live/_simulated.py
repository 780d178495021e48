"""The person of the simulated data set under a simulated amplifier."""

import time
from collections.abc import Callable, Sequence

import numpy as np
from pydantic import Field

from eegda._support.checks import Settings
from eegda.live._commands import is_rest
from eegda.live._source import Chunk, Description, Lost, Source
from eegda.readers import SimulatedPerson, plain_class

SIMULATED = "simulated"
_SFREQ = 250.0
_SHORTEST_CHUNK, _BLOCK = 5, 15_000  # samples; the sources' activity is drawn a block at a time
_REACTION_SECONDS = 0.3
_SECONDS_PER_WHIM = 6.0


class SimulatedOptions(Settings):
    """The options in `--source simulated:key=value,...`."""

    speed: float = Field(default=1, ge=0.1, le=100)
    """Times real time."""
    seed: int | None = Field(default=None, ge=0)
    """Of the noise. Without it, each session has other noise."""
    subject: int = Field(default=1, ge=1)
    """Which person of the simulated data set wears the cap."""


class SimulatedSource(Source):
    """Imagines what `ask_for` says. Until it is first asked, it rests and imagines each class in turn."""

    is_simulated = True

    def __init__(
        self,
        channels: Sequence[str],
        classes: Sequence[str],
        options: SimulatedOptions,
        clock: Callable[[], float] = time.perf_counter,
    ) -> None:
        super().__init__(SIMULATED, "a simulated person", clock)
        self._description = Description(SIMULATED, _SFREQ, len(channels), list(channels), speed=options.speed)
        self._person = SimulatedPerson(channels, _SFREQ, seed=0, subject=options.subject, session=1)
        self._rng, self._movements = np.random.default_rng(options.seed), _movements_of(classes)
        self._whims = [whim for name in self._movements for whim in (None, name)]
        self._imagery: str | None = None
        self._intent = self._engagement = np.zeros(len(SimulatedPerson.MOVEMENTS))
        self._started: float | None = None
        self._n_sent = 0

    def poll(self) -> list[Description | Chunk | Lost]:
        now = self.clock()
        if self._started is None:
            self._started = now
            return [self._description]
        n_due = int((now - self._started) * self._description.speed * _SFREQ)
        chunks: list[Description | Chunk | Lost] = []
        while n_due - self._n_sent >= _SHORTEST_CHUNK:
            n_samples = min(n_due - self._n_sent, _BLOCK - self._n_sent % _BLOCK, round(_SFREQ))
            stamps = self._started + (self._n_sent + np.arange(n_samples)) / _SFREQ
            chunks.append(Chunk(self._next_samples(n_samples).T, stamps, now))
        return chunks

    def ask_for(self, imagery: str | None) -> None:
        self._whims = []
        self._imagine(imagery)

    def publish_cues(self) -> None:
        self.ask_for(None)  # A person who expects cues waits for them.

    def _imagine(self, imagery: str | None) -> None:
        if imagery != self._imagery:
            self._imagery, self._intent = imagery, np.zeros_like(self._intent)
            if imagery in self._movements:
                self._intent = self._person.effort(self._movements[imagery], self._rng)

    def _next_samples(self, n_samples: int) -> np.ndarray:
        if self._whims:
            self._imagine(self._whims[int(self._n_sent / _SFREQ / _SECONDS_PER_WHIM) % len(self._whims)])
        if (start := self._n_sent % _BLOCK) == 0:
            self._rhythms = self._person.motor_rhythms(_BLOCK, self._rng)
            self._others = self._person.other_sources(_BLOCK, self._rng)
        fading = np.exp(-np.arange(1, n_samples + 1) / (_REACTION_SECONDS * _SFREQ))
        engagement = self._intent[:, None] + np.outer(self._engagement - self._intent, fading)
        self._engagement, self._n_sent = engagement[:, -1], self._n_sent + n_samples
        part = slice(start, start + n_samples)
        return self._person.scalp(self._rhythms[:, part], engagement, self._others[:, part], self._rng)


def _movements_of(classes: Sequence[str]) -> dict[str, int]:
    """The motor source of each class. One with an unknown name takes a source that is left over."""
    known = {plain_class(name): index for index, name in enumerate(SimulatedPerson.MOVEMENTS)}
    movements = {name: known[plain_class(name)] for name in classes if plain_class(name) in known}
    unknown = [name for name in classes if name not in movements and not is_rest(name)]
    spare = [index for index in known.values() if index not in movements.values()]
    return movements | dict(zip(unknown, spare, strict=False))
