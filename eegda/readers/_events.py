"""Deciding which markers are cues, and of which class."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from functools import lru_cache

from eegda._support.selection import natural_sorted
from eegda.errors import EegdaError
from eegda.readers import _physionet
from eegda.readers._recording import UNLABELLED, Recording, Signal

# Markers that need no `events`, in a file of no known data set.
_PLAIN_WORDS = {
    **{name: name for name in ("left", "right", "feet", "foot", "tongue", UNLABELLED)},
    **{f"{side}{joint}hand": side for side in ("left", "right") for joint in ("_", " ", "-", "")},
    **{"769": "left", "770": "right", "771": "feet", "772": "tongue"},  # GDF's codes, which OpenViBE uses too
}
_OPENVIBE_CODES = {f"ovtk_gdf_{name}": str(769 + n) for n, name in enumerate(("left", "right", "foot", "tongue"))}


@lru_cache(maxsize=4096)
def marker_key(marker: str) -> str:
    """Alike for `Left` and `left `, for `1` and `1.0`, and for BrainVision's `Stimulus/S  1` and `Comment/T1`."""
    key = re.sub(r"^(stimulus|comment)/", "", "".join(unicodedata.normalize("NFKC", marker).casefold().split()))
    number = re.fullmatch(r"s?(-?)0*(\d+)([.,]0*)?", key)
    return number[1] + number[2] if number else _OPENVIBE_CODES.get(key, key.rstrip(".\0"))


def plain_class(name: str) -> str:
    """`left` for MOABB's `left_hand` and for `Left`. Any other name stays."""
    return _PLAIN_WORDS.get(name.strip().casefold(), name) if not name.isdigit() else name


def is_class_word(marker: str) -> bool:
    return marker_key(marker) in map(marker_key, _PLAIN_WORDS)


def by_wanted_names(signal: Signal, wanted: Collection[str]) -> list[str]:
    """The markers, each under an alias if only that is among the `wanted` keys."""
    # A decoder's codes are another lab's if the table spells its classes out.
    takes_codes = not any(marker_key(marker) in wanted for marker in signal.markers)
    renamed = {
        marker: alias
        for marker, aliases in signal.aliases.items()
        for alias in reversed(aliases)
        if marker_key(marker) not in wanted and marker_key(alias) in wanted and (takes_codes or not alias.isdigit())
    }
    return [renamed.get(marker, marker) for marker in signal.markers]


def in_one_spelling(markers: list[str]) -> list[str]:
    first: dict[str, str] = {}
    return [first.setdefault(marker_key(marker), marker.strip()) for marker in markers]


def classes_by_key(events: Mapping[str, str], meanings: Mapping[str, str] = _PLAIN_WORDS) -> dict[str, str]:
    """The class of each marker by `marker_key`, also of those markers whose meaning `events` names."""
    classes = {UNLABELLED: UNLABELLED} | {marker_key(marker): name for marker, name in events.items()}
    by_meaning = {marker_key(plain_class(marker)): name for marker, name in events.items()} | classes
    for marker, meaning in meanings.items():
        if name := by_meaning.get(marker_key(meaning)) or by_meaning.get(marker_key(plain_class(meaning))):
            classes.setdefault(marker_key(marker), name)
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
        """The class of each marker to cut, by `marker_key`. A file's own label goes to the cues that have none."""
        classes, key = self._classes_of_markers(recording), marker_key(recording.label)
        own = key and (classes.get(key) or ("" if self._is_given else plain_class(recording.label)))
        if not own:
            return classes
        return {marker: own if name == UNLABELLED else name for marker, name in classes.items()} | {key: own}

    def _classes_of_markers(self, recording: Recording) -> dict[str, str]:
        known = _PLAIN_WORDS if recording.meanings is None else recording.meanings
        if not self._is_given:
            return {marker_key(marker): meaning for marker, meaning in known.items()} | {UNLABELLED: UNLABELLED}
        named = classes_by_key(self.events, {})
        if recording.task and recording.meanings:
            for marker, meaning in known.items():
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
        if plain_class(name) in _physionet.CLASSES and plain_class(name) not in (recording.meanings or {}).values():
            raise EegdaError(f"{marker} means '{meaning}' in {recording.name}, not '{name}'. {remedy}")
