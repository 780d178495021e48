"""What every reader gives: recordings with markers, read only when needed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from eegda.errors import EegdaError
from eegda.readers._clock import Clock
from eegda.readers._large import take_rows
from eegda.signal import channel_positions, clean_name

# In `events`, the class of a cue that has no label.
UNLABELLED = "?"


@dataclass(frozen=True)
class Signal:
    samples: np.ndarray  # µV, (n_chans, n_samples): float64, or for a long recording float32 in a temporary file
    channels: list[str]
    sfreq: float
    onsets: np.ndarray  # one per marker, in seconds of stored samples: gaps do not count
    markers: list[str]
    bad_spans: list[tuple[float, float]] = field(default_factory=list)
    breaks: list[int] = field(default_factory=list)  # samples that do not follow on from the one before
    epoch_span: tuple[float, float] | None = None  # seconds from the cue, if the file holds cut trials
    other_channels: list[str] = field(default_factory=list)  # those that are not EEG
    notices: list[str] = field(default_factory=list)  # each continues the sentence "The file ..."
    marked_bad: list[str] = field(default_factory=list)  # the channels that the file calls bad
    positions: np.ndarray | None = None  # (n_chans, 3) on the unit sphere; NaN where only the name can tell
    clock: Clock | None = None  # if the file says when its samples were taken
    aliases: dict[str, list[str]] = field(default_factory=dict)  # other names that a marker answers to
    cue_delay: float = 0.0  # seconds from each marker to its cue, in a layout that marks the trial's start
    cue_notice: str = ""  # what is assumed about the time of the cues, unless --cue-delay says it
    start_time: float | None = None  # of the first sample, in POSIX seconds, if the file has a real date
    first_sample: int = 0  # the number that MNE's events give to the first sample of a cropped recording

    def picked(self, rows: list[int]) -> "Signal":
        """With the other channels set aside as not EEG."""
        if len(rows) == len(self.channels):
            return self
        return replace(
            self,
            samples=take_rows(self.samples, rows),
            channels=[self.channels[row] for row in rows],
            positions=None if self.positions is None else self.positions[rows],
            other_channels=self.other_channels + [name for row, name in enumerate(self.channels) if row not in rows],
        )

    @property
    def gap_notices(self) -> list[str]:
        return self.clock.gap_notices() if self.clock else []

    @property
    def known_positions(self) -> dict[str, list[float]]:
        """Those that the channels' names do not give."""
        if self.positions is None:
            return {}
        pairs = zip(self.channels, self.positions, strict=True)
        return {clean_name(name): point.tolist() for name, point in pairs if np.isfinite(point).all()}


@dataclass(frozen=True)
class Cap:
    """A recording's EEG channels."""

    names: tuple[str, ...]
    positions: tuple[tuple[str, tuple[float, ...]], ...]  # `Signal.known_positions`, in a form that can be hashed

    @classmethod
    def of(cls, names: Sequence[str], positions: Mapping[str, Sequence[float]]) -> "Cap":
        return cls(tuple(map(clean_name, names)), tuple((name, tuple(point)) for name, point in positions.items()))

    def on_the_sphere(self) -> np.ndarray:
        """(n_chans, 3) on the unit sphere, with NaN where neither the name nor the file tells."""
        known = dict(self.positions)
        return channel_positions(self.names, np.array([known.get(name, (np.nan,) * 3) for name in self.names]))


@dataclass(frozen=True)
class Recording:
    name: str
    subject: str
    session: str
    run: str
    read: Callable[[], Signal]
    fingerprint: Callable[[], str]  # changes exactly when the content does
    # The class that each marker stands for, where the data set or the format defines it.
    meanings: Mapping[str, str] | None = None
    task: str = ""
    label: str = ""  # the class of the whole file, from its name or a manifest
    worth_caching: bool = True
    context: Callable[[], object] = lambda: None  # whatever else `read` depends on, as JSON values


# Each subject's recordings, listed on demand because MOABB downloads a subject to list them.
Catalogue = dict[str, Callable[[], list[Recording]]]


def parse_options(text: str, origin: str) -> dict[str, str]:
    """`a=1,b=2` as a dictionary."""
    pairs = [item.partition("=") for item in text.split(",") if item.strip()]
    if not all(equals for _, equals, _ in pairs):
        raise EegdaError(f"The options of {origin} must read key=value,key=value; got '{text}'.")
    return {key.strip(): value.strip() for key, _, value in pairs}
