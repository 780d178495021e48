"""The PhysioNet EEG Motor Movement/Imagery Dataset, where the run decides what T1 and T2 mean."""

import re

FILE_NAME = re.compile(r"(?i)(S\d{3})R(0[1-9]|1[0-4])")

_HANDS = {"T1": "left", "T2": "right"}
_FISTS_AND_FEET = {"T1": "fists", "T2": "feet"}

CLASSES = frozenset([*_HANDS.values(), *_FISTS_AND_FEET.values()])


def marker_meanings(run: int) -> dict[str, str]:
    if run <= 2:  # baselines
        return {}
    return _HANDS if run % 4 in (3, 0) else _FISTS_AND_FEET


def task(run: int) -> str:
    return "executed" if run % 2 else "imagined"
