"""Simulated motor-imagery recordings: `simulated[:key=value,...]`.

Four motor sources carry mu and beta rhythms, and imagining a movement weakens those of its source. They reach the
scalp together with 1/f background sources and posterior alpha. Subjects differ in where their sources lie, in
their rhythms' frequencies and depth, and in electrode gains and cross-talk; sessions add a shift of the cap and
a drift of the gains. On request, the eyes turn towards each cue.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from pydantic import Field, field_validator

from eegda._support.checks import Settings
from eegda._support.files import digest
from eegda.errors import EegdaError
from eegda.readers._recording import Catalogue, Recording, Signal, parse_options
from eegda.signal import channel_positions

_SFREQ = 160.0
_LEAD_IN_SECONDS, _TRIAL_SECONDS, _IMAGERY_SECONDS = 3.0, 6.0, (0.3, 4.0)

_SPACING_RADIANS = np.pi / 10  # between neighbours of the 10-10 system
# Flat scalp coordinates in electrode spacings: right is +x, the nose is +y.
_ELECTRODES = {
    "Fz": (0, 2),
    "FC3": (-2, 1),
    "FCz": (0, 1),
    "FC4": (2, 1),
    "C5": (-3, 0),
    "C3": (-2, 0),
    "C1": (-1, 0),
    "Cz": (0, 0),
    "C2": (1, 0),
    "C4": (2, 0),
    "C6": (3, 0),
    "CP3": (-2, -1),
    "CPz": (0, -1),
    "CP4": (2, -1),
    "Pz": (0, -2),
    "Oz": (0, -4),
}
_NEAR_THE_EYES = {"Fp1": (-1, 4), "Fp2": (1, 4), "F7": (-3.5, 2.5), "F8": (3.5, 2.5)}
_EYES, _GAZE_SECONDS = np.array([(-1.5, 5), (1.5, 5)]), (0.25, 3.0)
_GAZES = {"left": (-1, 0), "right": (1, 0), "feet": (0, -1), "tongue": (0, 1)}
# A hand's source lies over the opposite hemisphere.
_MOTOR_SOURCES = {"left": (2, 0), "right": (-2, 0), "feet": (0, 0.2), "tongue": (-3.2, 1)}
_ALPHA_SOURCES = [(-1, -3), (1, -3)]
_N_BACKGROUND = 24


class Simulation(Settings):
    """The options in `simulated:key=value,...`."""

    subjects: int = Field(default=12, ge=1, le=10_000)
    """How many people there are."""
    sessions: int = Field(default=2, ge=1, le=100)
    """Days for each person."""
    runs: int = Field(default=2, ge=1, le=100)
    """Runs in each session."""
    trials: int = Field(default=24, ge=1, le=1000)
    """Trials in each run."""
    classes: int = 2
    """2 gives left and right, and 4 adds feet and tongue."""
    seed: int = Field(default=0, ge=0)
    """Another seed gives other people."""
    eyes: float | None = Field(default=None, ge=0, le=1e4)
    """The size in µV of a look towards the cue. Any value adds frontal channels."""

    @field_validator("classes")
    @classmethod
    def _two_or_four(cls, classes: int) -> int:
        if classes not in (2, 4):
            raise EegdaError(f"classes must be 2 or 4; got {classes}.")
        return classes


def simulated_catalogue(options: str) -> Catalogue:
    simulation = Simulation.parse(parse_options(options, "simulated"), "simulated")
    options_of_a_run = simulation.seed, simulation.classes, simulation.trials
    eyes = [] if simulation.eyes is None else [simulation.eyes]

    def recordings_of(subject: int) -> list[Recording]:
        return [
            Recording(
                name=f"simulated subject {subject} session {session} run {run}",
                subject=f"sim{subject:02d}",
                session=str(session),
                run=str(run),
                read=partial(simulate_run, simulation, subject, session, run),
                fingerprint=partial(digest, "simulated", *options_of_a_run, subject, session, run, *eyes),
                meanings={name: name for name in list(_MOTOR_SOURCES)[: simulation.classes]},
                worth_caching=False,
            )
            for session in range(1, simulation.sessions + 1)
            for run in range(1, simulation.runs + 1)
        ]

    return {f"sim{subject:02d}": partial(recordings_of, subject) for subject in range(1, simulation.subjects + 1)}


class SimulatedPerson:
    """One subject on one day, under a cap. The simulated files and the simulated amplifier both sample it.

    Parameters
    ----------
    channels : sequence of str
        The cap. An electrode with no 10-05 name gets a random place.
    sfreq : float
        The sampling rate in Hz.
    seed, subject, session : int
        They fix the head and the day. The noise comes from the generator that each method takes.
    """

    CAP = tuple(_ELECTRODES)
    MOVEMENTS = tuple(_MOTOR_SOURCES)

    def __init__(self, channels: Sequence[str], sfreq: float, seed: int, subject: int, session: int) -> None:
        # Separate streams keep a subject the same however many sessions and runs are asked for.
        person, day = np.random.default_rng([seed, 0, subject]), np.random.default_rng([seed, 1, subject, session])
        self.positions, self._sfreq = _flat_positions(channels), sfreq
        self._mixing = _mixing(self.positions, person, day)
        self._mu, self._beta, self._depth = person.uniform(9, 12.5), person.uniform(18, 25), person.uniform(0.35, 0.6)

    def motor_rhythms(self, n_samples: int, rng: np.random.Generator) -> np.ndarray:
        """The source of each movement at rest, of shape (n_movements, n_samples)."""
        hz, shape = np.fft.rfftfreq(n_samples, 1 / self._sfreq), (len(_MOTOR_SOURCES), n_samples)
        rhythms = 7 * _noise(shape, _peak(hz, self._mu, 1.2) + 0.4 * _peak(hz, self._beta, 2.5), rng)
        return np.asarray(rhythms * _waxing(shape, hz, 0.15, rng))

    def other_sources(self, n_samples: int, rng: np.random.Generator) -> np.ndarray:
        """Posterior alpha and the background, of shape (n_sources, n_samples)."""
        hz, shape = np.fft.rfftfreq(n_samples, 1 / self._sfreq), (len(_ALPHA_SOURCES), n_samples)
        alpha = 10 * _noise(shape, _peak(hz, self._mu - 0.5, 1.0), rng) * _waxing(shape, hz, 0.4, rng)
        background = 5 * _noise((_N_BACKGROUND, n_samples), 1 / np.sqrt(np.maximum(hz, 0.5)), rng)
        return np.concatenate([alpha, background])

    def scalp(
        self, rhythms: np.ndarray, engagement: np.ndarray, others: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """µV of shape (n_chans, n_samples). `engagement`, from 0 to about 1, weakens each of the `rhythms`."""
        samples = self._mixing @ np.concatenate([rhythms * (1 - self._depth * engagement), others])
        return np.asarray(samples + 0.7 * rng.standard_normal(samples.shape))

    @staticmethod
    def effort(movement: int, rng: np.random.Generator) -> np.ndarray:
        """How much one attempt at a movement engages each motor source."""
        return np.where(np.arange(len(_MOTOR_SOURCES)) == movement, 1.0, 0.2) * rng.uniform(0.5, 1.3)


def simulate_run(simulation: Simulation, subject: int, session: int, run: int) -> Signal:
    channels = list(_ELECTRODES if simulation.eyes is None else _ELECTRODES | _NEAR_THE_EYES)
    person = SimulatedPerson(channels, _SFREQ, simulation.seed, subject, session)
    rng = np.random.default_rng([simulation.seed, 2, subject, session, run])
    onsets = _LEAD_IN_SECONDS + _TRIAL_SECONDS * np.arange(simulation.trials)
    y = rng.permutation((np.arange(simulation.trials) + run * simulation.trials) % simulation.classes)
    n_samples = round((onsets[-1] + _TRIAL_SECONDS) * _SFREQ)

    rhythms, engagement = person.motor_rhythms(n_samples, rng), _imagery(onsets, y, n_samples, rng)
    samples = person.scalp(rhythms, engagement, person.other_sources(n_samples, rng), rng)
    if simulation.eyes:
        samples += simulation.eyes * _eye_potentials(person.positions, onsets, y, n_samples, rng)
    return Signal(samples, channels, _SFREQ, onsets, [person.MOVEMENTS[index] for index in y])


def _noise(shape: tuple[int, int], amplitude_spectrum: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    shaped = np.fft.irfft(np.fft.rfft(rng.standard_normal(shape)) * amplitude_spectrum, shape[1])
    return np.asarray(shaped / shaped.std(axis=1, keepdims=True))


def _peak(hz: np.ndarray, centre: float, width: float) -> np.ndarray:
    return np.exp(-0.5 * ((hz - centre) / width) ** 2)


def _waxing(shape: tuple[int, int], hz: np.ndarray, strength: float, rng: np.random.Generator) -> np.ndarray:
    return np.exp(strength * _noise(shape, _peak(hz, 0, 0.15), rng))


def _flat_positions(channels: Sequence[str]) -> np.ndarray:
    """(n_chans, 2), in electrode spacings from Cz."""
    grid = _ELECTRODES | _NEAR_THE_EYES
    if set(channels) <= set(grid):
        return np.array([grid[name] for name in channels])
    x, y, z = channel_positions(channels).T
    radius, angle = np.arctan2(np.hypot(x, y), z) / _SPACING_RADIANS, np.arctan2(y, x)
    places = np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=1)
    return np.where(np.isnan(places), np.random.default_rng(0).uniform(-3, 3, places.shape), places)


def _mixing(positions: np.ndarray, person: np.random.Generator, day: np.random.Generator) -> np.ndarray:
    """(n_chans, n_sources) for one subject on one day."""
    electrodes = positions + day.normal(0, 0.2, 2)
    rhythms = np.array([*_MOTOR_SOURCES.values(), *_ALPHA_SOURCES])
    sources = np.concatenate(
        [rhythms + person.normal(0, 0.45, rhythms.shape), person.uniform(-4, 4, (_N_BACKGROUND, 2))]
    )
    distances = np.linalg.norm(electrodes[:, None] - sources, axis=-1)
    spread = np.exp(-0.5 * (distances / person.uniform(1.0, 1.6, len(sources))) ** 2)
    strengths = np.exp(person.normal(0, 0.3, len(sources)) + day.normal(0, 0.15, len(sources)))

    n_chans = len(electrodes)
    cross_talk = np.eye(n_chans) + person.normal(0, 0.08, (n_chans, n_chans)) + day.normal(0, 0.03, (n_chans, n_chans))
    gains = np.exp(person.normal(0, 0.3) + person.normal(0, 0.2, n_chans) + day.normal(0, 0.15, n_chans))
    return np.asarray(gains[:, None] * (cross_talk @ (spread * strengths)))


def _imagery(onsets: np.ndarray, y: np.ndarray, n_samples: int, rng: np.random.Generator) -> np.ndarray:
    """How strongly each motor source is engaged at each sample, from 0 to about 1."""
    engagement = np.zeros((len(_MOTOR_SOURCES), n_samples))
    first, last = (round(seconds * _SFREQ) for seconds in _IMAGERY_SECONDS)
    shape = np.minimum(1, 4 * np.hanning(last - first))
    for onset, source in zip(onsets, y, strict=True):
        start = round(onset * _SFREQ)
        engagement[:, start + first : start + last] = np.outer(SimulatedPerson.effort(source, rng), shape)
    return engagement


def _eye_potentials(
    positions: np.ndarray, onsets: np.ndarray, y: np.ndarray, n_samples: int, rng: np.random.Generator
) -> np.ndarray:
    """Each eye is a dipole that turns towards the cue on four trials of five. The strongest channel gets about 1."""
    offsets = positions[:, None] - _EYES
    field = (offsets / np.linalg.norm(offsets, axis=-1, keepdims=True) ** 3).sum(1)
    gaze, (first, last) = np.zeros((2, n_samples)), (round(seconds * _SFREQ) for seconds in _GAZE_SECONDS)
    for onset, direction in zip(onsets, np.array(list(_GAZES.values()))[y], strict=True):
        start = round((onset + rng.uniform(0, 0.1)) * _SFREQ)
        gaze[:, start + first : start + last] = direction[:, None] * rng.uniform(0.5, 1.5) * (rng.random() < 0.8)
    # A saccade takes about 60 ms.
    ramp = np.hanning(11) / np.hanning(11).sum()
    return np.asarray(field / np.abs(field).max(0) @ np.stack([np.convolve(row, ramp, "same") for row in gaze]))
