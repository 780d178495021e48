"""Which of a subject's sessions came first: by their dates, else by their names, else as they were given."""

import re
from collections.abc import Mapping

import numpy as np

from eegda._support.checks import listing

# The words that studies name their sessions by, earliest first. A number ranks with "mid".
_STAGES = (
    "baseline|first|morning|screening",
    "pre(?:test|training)?|before|train(?:ing)?|calib(?:ration)?|offline",
    "mid|during|second|afternoon",
    "post(?:test|training)?|after|test|eval(?:uation)?|online|third|evening",
    r"follow[\W_]?up|retention|retest|final|last",
)
_STAGE_OF_A_NUMBER = 2
_TOKEN = re.compile("|".join([*(f"(?<![a-z])({words})(?![a-z])" for words in _STAGES), r"(\d{1,18})"]))
_YEAR_LAST = re.compile(r"(?<!\d)\d\d?\D\d\d?\D(19|20)\d\d(?!\d)")  # Day and month may be in either order.
_MOST_SUBJECTS_NAMED = 3


def session_ranks(
    subjects: np.ndarray, sessions: np.ndarray, starts: Mapping[tuple[str, str], float]
) -> tuple[np.ndarray, list[str]]:
    """The place in time of each trial's session within its subject, and notices where that is in doubt."""
    names_of: dict[str, list[str]] = {}
    pairs = list(zip(subjects.tolist(), sessions.tolist(), strict=True))
    for subject, session in dict.fromkeys(pairs):
        names_of.setdefault(subject, []).append(session)
    ranks: dict[tuple[str, str], int] = {}
    doubts: dict[str, list[str]] = {}
    for subject, names in names_of.items():
        order, doubt = _in_order(names, [starts.get((subject, name)) for name in names])
        ranks |= {(subject, name): rank for rank, name in enumerate(order)}
        if doubt:
            doubts.setdefault(doubt, []).append(subject)
    notices = [f"The sessions of {listing(who, _MOST_SUBJECTS_NAMED)} {doubt}" for doubt, who in doubts.items()]
    return np.array([ranks[pair] for pair in pairs]), notices[:_MOST_SUBJECTS_NAMED]


def _in_order(names: list[str], starts: list[float | None]) -> tuple[list[str], str | None]:
    if len(names) == 1:
        return names, None
    by_name = _by_name(names)
    dates = {start: name for start, name in zip(starts, names, strict=True) if start is not None}
    if len(dates) == len(names):
        by_date = [dates[start] for start in sorted(dates)]
        if by_name in (None, by_date):
            return by_date, None
        return by_date, f"are taken in the order of their dates, which is not that of their names: {listing(by_date)}."
    if by_name:
        return by_name, None
    return names, (
        f"have neither dates nor names that tell their order. They are taken as {listing(names)}, with {names[-1]} as "
        "the latest. To change that, number them."
    )


def _by_name(names: list[str]) -> list[str] | None:
    """None if the names do not settle the order."""
    by_key = {_key(name): name for name in names}
    if len(by_key) < len(names) or () in by_key or any(map(_YEAR_LAST.search, names)):
        return None
    return [by_key[key] for key in sorted(by_key)]


def _key(name: str) -> tuple[tuple[int, int], ...]:
    """(stage, number) for each word of time and each number, from left to right."""
    key = []
    for token in _TOKEN.finditer(name.casefold()):
        if token[0].isdecimal():
            key.append((_STAGE_OF_A_NUMBER, int(token[0])))
        else:
            key.append((token.groups().index(token[0]), 0))
    return tuple(key)
