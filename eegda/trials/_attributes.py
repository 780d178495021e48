"""Reading and replacing what `Trials` knows besides its samples."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from eegda.trials._trials import Trials, with_columns


def ids_of(trials: Trials) -> np.ndarray:
    """An int64 per trial that names it whatever the filter or file name, to tell what a decoder has seen."""
    return trials._columns.id


def quality_of(trials: Trials) -> np.ndarray:
    """The share of each trial that the guard found sound. Nothing is learned from a trial with 0."""
    return trials._columns.quality


def positions_of(trials: Trials) -> np.ndarray:
    """(n_chans, 3) on the unit sphere, from a montage or the file. `channel_positions` fills the NaN rows by name."""
    return np.array([trials._positions.get(name, (np.nan,) * 3) for name in trials.channels])


def with_labels(trials: Trials, y: np.ndarray) -> Trials:
    return with_columns(trials, y=y)


def with_notes(trials: Trials, notes: Iterable[str]) -> Trials:
    other = with_columns(trials)
    other._notes = tuple(notes)
    return other


def with_positions(trials: Trials, by_channel: Mapping[str, Sequence[float]]) -> Trials:
    other = with_columns(trials)
    other._positions = dict(by_channel)
    return other
