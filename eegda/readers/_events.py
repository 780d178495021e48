"""Deciding which markers are cues, and of which class."""

from collections.abc import Mapping

from eegda.errors import EegdaError
from eegda.readers import _physionet
from eegda.readers._recording import Recording


def marker_key(marker: str) -> str:
    return "".join(marker.casefold().split())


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
        known = recording.meanings or {}
        if not self._is_given:
            self.events |= {meaning: meaning for meaning in known.values()}
            return {marker_key(marker): meaning for marker, meaning in known.items()}
        classes = {marker_key(marker): name for marker, name in self.events.items()}
        for marker, meaning in known.items():
            if marker_key(marker) in classes and marker != meaning:
                self._check_meaning(marker, meaning, classes[marker_key(marker)], recording)
            elif marker_key(meaning) in classes:
                classes[marker_key(marker)] = classes[marker_key(meaning)]
        return classes

    def _check_meaning(self, marker: str, meaning: str, name: str, recording: Recording) -> None:
        expected = self.meanings.setdefault(marker, meaning)
        origin = self._first_seen_in.setdefault(marker, recording.name)
        remedy = "In PhysioNet, imagined left/right is --runs 4,8,12 and imagined fists/feet is --runs 6,10,14."
        if expected != meaning:
            raise EegdaError(f"{marker} means '{meaning}' in {recording.name} but '{expected}' in {origin}. {remedy}")
        if name in _physionet.CLASSES and name not in (recording.meanings or {}).values():
            raise EegdaError(f"{marker} means '{meaning}' in {recording.name}, not '{name}'. {remedy}")
