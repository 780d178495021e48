"""Which trials belong together: sessions in their order in time, and the data sets of a pooled source."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from eegda._support.selection import natural_sorted
from eegda.trials._columns import per_trial
from eegda.trials._session_order import session_ranks
from eegda.trials._trials import Trials, with_columns


def by_session(trials: Trials) -> dict[tuple[str, str], np.ndarray]:
    """The positions of each (subject, session). Subjects are in natural order, and their sessions in that of time."""
    groups = {}
    for subject in natural_sorted(trials.subjects):
        own = np.flatnonzero(trials.subjects == subject)
        for session in _in_order(trials, own):
            groups[subject, session] = own[trials.sessions[own] == session]
    return groups


def sessions_in_order(trials: Trials) -> list[str]:
    """The sessions of one subject's trials, the earliest first."""
    return _in_order(trials, np.arange(len(trials)))


def _in_order(trials: Trials, positions: np.ndarray) -> list[str]:
    ranks = dict(zip(trials.sessions[positions].tolist(), session_ranks_of(trials)[positions].tolist(), strict=True))
    return sorted(ranks, key=ranks.__getitem__)


def with_session_dates(trials: Trials, starts: Mapping[tuple[str, str], float]) -> tuple[Trials, list[str]]:
    """`starts` has the POSIX time of each (subject, session) that has one. The notices say what is in doubt."""
    ranks, notices = session_ranks(trials.subjects, trials.sessions, starts)
    return with_session_ranks(trials, ranks), notices


def session_ranks_of(trials: Trials) -> np.ndarray:
    return trials._columns.session_rank


def with_session_ranks(trials: Trials, ranks: ArrayLike) -> Trials:
    return with_columns(trials, session_rank=per_trial("ranks", ranks, len(trials), int))


def with_subjects(trials: Trials, names: ArrayLike) -> Trials:
    return with_columns(trials, subject=per_trial("subjects", names, len(trials), str))


def datasets_of(trials: Trials) -> np.ndarray:
    return trials._columns.dataset


def with_datasets(trials: Trials, names: ArrayLike) -> Trials:
    return with_columns(trials, dataset=per_trial("datasets", names, len(trials), str))


def trial_weights(trials: Trials) -> np.ndarray:
    """Of mean 1. A data set counts by the square root of its size, so that a large one does not drown a small one."""
    _, which, sizes = np.unique(datasets_of(trials), return_inverse=True, return_counts=True)
    if len(sizes) < 2:
        return np.ones(len(trials))
    weights = 1 / np.sqrt(sizes[which])
    return np.asarray(weights / weights.mean())
