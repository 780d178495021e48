"""What `Trials` holds for each trial, and the checks of what a caller gives."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eegda._support.checks import listing
from eegda._support.selection import natural_sorted
from eegda._support.spill import let_go
from eegda.errors import EegdaError


@dataclass(frozen=True)
class Columns:
    """Arrays with one value per trial. A selection takes the same positions of each."""

    y: np.ndarray
    subject: np.ndarray
    session: np.ndarray
    run: np.ndarray
    onset: np.ndarray
    id: np.ndarray  # names the trial whatever the filter or file name, to tell what a decoder has seen
    dataset: np.ndarray  # "" unless several sources were pooled
    session_rank: np.ndarray  # the session's place in time among the subject's sessions
    row: np.ndarray  # where the trial is in the samples, which selections share
    memo_key: np.ndarray  # under which results are remembered; a repair changes it
    quality: np.ndarray  # the share of the trial that the guard found sound
    peak: np.ndarray | None = None  # what `take_samples` divides by, for a method that removes each trial's gain

    def at(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        return {name: column[positions] for name, column in vars(self).items() if column is not None}


def check_finite(samples: np.ndarray, channels: Sequence[str]) -> None:
    for index, trial in enumerate(samples):
        if not np.isfinite(trial).all():
            broken = np.array(channels)[~np.isfinite(trial).all(axis=1)]
            raise EegdaError(
                f"Trial {index} has NaN or infinite samples in {listing(broken)}. "
                "Repair or drop those trials or channels."
            )
        let_go(samples, trial.nbytes)


def per_trial(name: str, values: ArrayLike, n_trials: int, dtype: type) -> np.ndarray:
    array: np.ndarray = np.asarray(values).astype(dtype)
    if array.shape not in ((), (n_trials,)):
        raise EegdaError(f"{name} must be one value or one for each of the {n_trials} trials; got shape {array.shape}.")
    return np.broadcast_to(array, n_trials).copy()


def _label_text(label: Any) -> str:
    if isinstance(label, float | np.floating):
        return "" if np.isnan(label) else f"{label:g}"
    return "" if label is None else str(label)


def encode_labels(
    labels: Iterable[Any] | None, classes: Sequence[str] | None, n_trials: int
) -> tuple[tuple[str, ...], np.ndarray]:
    values = [None] * n_trials if labels is None else list(labels)
    if len(values) != n_trials:
        raise EegdaError(f"There are {n_trials} trials but {len(values)} labels.")
    texts = [_label_text(value) for value in values]
    names = tuple(natural_sorted(set(texts) - {""}) if classes is None else map(str, classes))
    if len(set(names)) != len(names) or "" in names:
        raise EegdaError(f"classes must be distinct, non-empty names; got {listing(names)}.")
    if classes is not None and all(isinstance(value, int | np.integer) for value in values):
        index_of = {str(index): index for index in range(-1, len(names))}
    else:
        index_of = {"": -1} | {name: index for index, name in enumerate(names)}
    if unknown := set(texts) - set(index_of):
        raise EegdaError(f"The labels {listing(natural_sorted(unknown))} do not fit the classes {listing(names)}.")
    return names, np.array([index_of[text] for text in texts])
