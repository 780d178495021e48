"""What goes into a decoder about how it was made."""

from __future__ import annotations

from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from eegda._support.selection import natural_sorted
from eegda._version import __version__
from eegda.stored._record import Step
from eegda.trials import Trials

_LIBRARIES = "torch", "braindecode", "lightning", "mne", "numpy", "scipy", "scikit-learn", "pyriemann"


@cache
def library_versions() -> dict[str, str]:
    versions = {"eegda": __version__}
    for name in _LIBRARIES:
        with suppress(PackageNotFoundError):  # The light install lacks some.
            versions[name] = version(name)
    return versions


def describe_step(kind: str, trials: Trials, seed: int, **details: Any) -> Step:
    n_labelled = int((trials.y >= 0).sum())
    return Step.parse(
        {
            "kind": kind,
            "subjects": natural_sorted(trials.subjects),
            "sessions": natural_sorted(trials.sessions),
            "runs": natural_sorted(trials.runs),
            "n_labelled": n_labelled,
            "n_unlabelled": len(trials) - n_labelled,
            "notes": trials.notes,
            "seed": seed,
            **details,
        }
    )
