"""Deciding which markers are cues, and of which class."""

import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache

from eegda._support.selection import natural_sorted
from eegda.errors import EegdaError
from eegda.readers import _physionet
from eegda.readers._recording import UNLABELLED, Recording

# Markers that need no `events`, in a file of no known data set.
_PLAIN_WORDS = {
    **{name: name for name in ("left", "right", "feet", "foot", "tongue", UNLABELLED)},
    **{f"{side}{joint}hand": side for side in ("left", "right") for joint in ("_", " ", "-")},
}


@lru_cache(maxsize=4096)
def marker_key(marker: str) -> str:
    """Alike for `Left` and `left `, for `1` and `1.0`, and for BrainVision's `Stimulus/S  1` and `Comment/T1`."""
    key = re.sub(r"^(stimulus|comment)/", "", "".join(unicodedata.normalize("NFKC", marker).casefold().split()))
    number = re.fullmatch(r"s?0*(\d+)([.,]0*)?", key)
    return number[1] if number else key.rstrip(".\0")


def in_one_spelling(markers: list[str]) -> list[str]:
    first: dict[str, str] = {}
    return [first.setdefault(marker_key(marker), marker.strip()) for marker in markers]


def classes_by_key(events: Mapping[str, str], meanings: Mapping[str, str] = _PLAIN_WORDS) -> dict[str, str]:
    """The class of each marker by `marker_key`, also of those markers whose meaning `events` names."""
    classes = {UNLABELLED: UNLABELLED} | {marker_key(marker): name for marker, name in events.items()}
    for marker, meaning in meanings.items():
        if marker_key(meaning) in classes:
            classes.setdefault(marker_key(marker), classes[marker_key(meaning)])
    return classes


class EventRule:
    """Applies one `events` mapping to recording after recording, and refuses a marker whose meaning changes.

    A key of `events` is a marker's text or, in a known data set, what the marker stands for. With no `events`,
    a known data set's own classes are used.
    """

    def __init__(self, events: Mapping[str, str] | None, meanings: Mapping[str, str]) -> None:
        self._is_given = events is not None
        self.events = dict(events or {})
        self.meanings = dict(meanings)
        self._first_seen_in = dict.fromkeys(meanings, "the decoder's training data")

    def classes_by_marker(self, recording: Recording) -> dict[str, str]:
        """The class of each marker to cut, by `marker_key`."""
        known = _PLAIN_WORDS if recording.meanings is None else recording.meanings
        if not self._is_given:
            return {marker_key(marker): meaning for marker, meaning in known.items()} | {UNLABELLED: UNLABELLED}
        named = classes_by_key(self.events, {})
        for marker, meaning in known.items() if recording.task else ():
            if marker_key(marker) in named:
                self._check_meaning(marker, meaning, named[marker_key(marker)], recording)
        return classes_by_key(self.events, known)

    def learn(self, classes: dict[str, str], markers: list[str]) -> None:
        """With no `events`, note the classes of the trials that were cut. A cut trial's marker is its class."""
        if not self._is_given:
            for marker in natural_sorted(markers):
                classes.setdefault(
                    marker_key(marker),
                    next((name for name in self.events if marker_key(name) == marker_key(marker)), marker),
                )
            present = {classes[marker_key(marker)] for marker in markers}
            self.events |= {name: name for name in classes.values() if name in present}

    def _check_meaning(self, marker: str, meaning: str, name: str, recording: Recording) -> None:
        expected = self.meanings.setdefault(marker, meaning)
        origin = self._first_seen_in.setdefault(marker, recording.name)
        remedy = "In PhysioNet, imagined left/right is --runs 4,8,12 and imagined fists/feet is --runs 6,10,14."
        if expected != meaning:
            raise EegdaError(f"{marker} means '{meaning}' in {recording.name} but '{expected}' in {origin}. {remedy}")
        if name in _physionet.CLASSES and name not in (recording.meanings or {}).values():
            raise EegdaError(f"{marker} means '{meaning}' in {recording.name}, not '{name}'. {remedy}")
