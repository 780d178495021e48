"""Markers held in a column, a channel or an LSL stream, and the names that such columns go by."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from eegda._support.checks import listing, spelling_hint
from eegda.errors import EegdaError
from eegda.readers._cues import is_on_the_way, settling_notice, settling_samples
from eegda.readers._events import marker_key
from eegda.readers.formats._common import marker_text
from eegda.readers.formats._table import column_key

_MARKER_NAME = re.compile(
    r"(eeg|ied|software|hardware)?"
    r"(markers?|triggers?|trig|trg|sti|stim|stimulus|stimulations?|events?|labels?|class|target|y|condition|cue|din)"
    r"(channel|\d{1,3}|id|code|name|value|valueint|hardware)?"
)
_COUNTER_NAME = re.compile(
    r"(eeg|ied)?(counter|cnt|sequence|(sample|packet|package)(index|count|counter|num|number|id))|sample"
)
_CODE_NAMES = ("value", "code")
# A label that lasts this long marks a whole trial, so its zero is a class too and not just "no marker".
_HELD_SECONDS = 0.5
UNEQUAL_LABELS = "holds labels for unequal times, each taken as one trial; if some are several, add a trial column"

Markers = tuple[np.ndarray, list[str], list[str]]  # onsets, markers, notices


def is_marker_name(name: str) -> bool:
    return name.strip() != "Y" and _MARKER_NAME.fullmatch(column_key(name)) is not None  # X, Y, Z are motion.


def counter_index(names: Sequence[str]) -> int | None:
    return next((index for index, name in enumerate(names) if _COUNTER_NAME.fullmatch(column_key(name))), None)


def index_named(path: Path, flag: str, wanted: str, names: Sequence[str]) -> int:
    """The column, channel or stream that a flag names."""
    for fold in (str.strip, column_key):
        if fold(wanted) and fold(wanted) in (folded := [fold(name) for name in names]):
            return folded.index(fold(wanted))
    raise EegdaError(
        f"{flag} is '{wanted}', which {path} does not have.{spelling_hint(wanted, names)} "
        f"It has {listing(filter(None, names), 70)}."
    )


def column_markers(
    column: np.ndarray, sfreq: float, trial_numbers: np.ndarray | None = None, has_class_0: bool = True
) -> Markers:
    """From a trigger channel, a marker column, or a label that is held through each trial."""
    values, index = np.unique(column, return_inverse=True)
    spellings = [marker_text(value) for value in values]
    codes = np.unique([marker_key(text) for text in spellings], return_inverse=True)[1][index]
    is_change = np.diff(codes, prepend=-1) != 0
    if trial_numbers is not None:
        is_change[1:] |= trial_numbers[1:] != trial_numbers[:-1]
    starts, notices = np.flatnonzero(is_change), list[str]()
    starts, texts = _settled(starts, np.array(spellings, dtype=str)[index[starts]], len(column), sfreq, notices)
    lengths, is_marker = np.diff(starts, append=len(column)), ~np.isin(texts, ["", "0"])
    is_held = bool(is_marker.any() and np.median(lengths[is_marker]) >= _HELD_SECONDS * sfreq)
    keep = texts != "" if is_held and has_class_0 else is_marker
    if is_held and has_class_0 and trial_numbers is None and _has_unequal_lengths(texts[:-1], lengths[:-1]):
        notices.append(UNEQUAL_LABELS)
    return starts[keep] / sfreq, texts[keep].tolist(), notices


def _settled(
    starts: np.ndarray, texts: np.ndarray, n_samples: int, sfreq: float, notices: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The runs of one value, without those that a trigger shows for a moment on its way to the next or back to 0."""
    lengths, brief = np.diff(starts, append=n_samples), settling_samples(sfreq)
    is_brief = (lengths[1:-1] <= brief) & (lengths[:-2] > brief) & (lengths[2:] > brief)
    steps = [
        at
        for at in np.flatnonzero(is_brief & ~np.isin(texts[1:-1], ["", "0"])) + 1
        if all(text.isdecimal() for text in texts[at - 1 : at + 2]) and is_on_the_way(*map(int, texts[at - 1 : at + 2]))
    ]
    if not steps:
        return starts, texts
    notices.append(settling_notice(len(steps)))
    # The next code counts from the first line that switched.
    return np.delete(starts, np.add(steps, 1)), np.delete(texts, steps)


def _has_unequal_lengths(texts: np.ndarray, lengths: np.ndarray) -> bool:
    """Trials of one class that follow each other with no pause cannot be told apart."""
    texts = np.char.lower(texts)
    by_label = (lengths[texts == text] for text in np.setdiff1d(texts, ["", "0"])[:50])
    return any(own.max() > 1.9 * own.min() for own in by_label)


def markers_by_channel(
    names: Sequence[str], rows: Sequence[int], values: Callable[[int], np.ndarray], sfreq: float
) -> dict[str, Markers]:
    """From the channels `rows` of a binary file. One that changes all the time is an analogue input."""
    found, keys = {}, [column_key(name) for name in names]
    for row in rows:
        codes = np.nan_to_num(values(row)).round()
        if "markerindex" in keys:
            codes = np.where(values(keys.index("markerindex")) < -0.5, 0, codes)  # Emotiv's end of an interval
        if np.count_nonzero(np.diff(codes)) <= len(codes) / 4:
            found[names[row]] = column_markers(codes, sfreq)
    return found


def line_markers(by_name: Mapping[str, Markers], are_trigger_inputs: bool = False) -> Markers:
    """The markers of several channels or columns. If each is a line that is only on or off, its name is the marker.

    Among a file's trigger inputs, one line that is used is enough: a run may hold only one class.
    """
    active = {name: found for name, found in by_name.items() if set(found[1]) - {"0"}}
    codes = {marker for _, markers, _ in active.values() for marker in markers} - {"0"}
    are_lines = len(by_name if are_trigger_inputs else active) > 1 and len(codes) == 1
    if not are_lines:
        return joined(list(by_name.values()))
    rises = {name: onsets[np.not_equal(markers, "0")] for name, (onsets, markers, _) in active.items()}
    return joined([(onsets, [name] * len(onsets), []) for name, onsets in rises.items()])


def joined(found: Sequence[Markers]) -> Markers:
    return (
        np.concatenate([np.empty(0), *(onsets for onsets, _, _ in found)]),
        [marker for _, markers, _ in found for marker in markers],
        list(dict.fromkeys(notice for _, _, notices in found for notice in notices)),
    )


def marker_channel(labels: Sequence[str]) -> int:
    """Which channel of a marker stream holds the codes. Emotiv's has MarkerTime, MarkerValue and CurrentTime."""
    named = [index for index, label in enumerate(labels) if is_marker_name(label) or column_key(label) in _CODE_NAMES]
    untimed = [index for index, label in enumerate(labels) if not re.search("(?i)time|stamp|index", label)]
    return next(iter(named or untimed), 0)


def stream_markers(sample: Sequence[Any], one_hot_names: Sequence[str] | None = None) -> list[str]:
    """Those of one sample of a marker stream. MNE-LSL's annotations have a channel each, which is not 0 when set."""
    if one_hot_names and not isinstance(sample[0], str):
        return [name for name, value in zip(one_hot_names, sample, strict=False) if value]
    return [text] if (text := marker_text(sample[0])) else []
