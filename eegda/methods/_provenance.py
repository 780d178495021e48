"""What goes into a decoder about how it was made."""

from __future__ import annotations

import math
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np

from eegda._support.selection import natural_sorted
from eegda._version import __version__
from eegda.methods._decoder_file import Arrays
from eegda.methods._record import Step
from eegda.trials import Trials

if TYPE_CHECKING:
    from eegda.deep._pretraining import Trained


def library_versions() -> dict[str, str]:
    return {"eegda": __version__} | {name: version(name) for name in ("torch", "braindecode", "lightning", "mne")}


def describe_step(kind: str, trials: Trials, trained: Trained, seed: int, **details: Any) -> Step:
    n_labelled = int((trials.y >= 0).sum())
    return Step.parse(
        {
            "kind": kind,
            "subjects": natural_sorted(trials.subjects),
            "sessions": natural_sorted(trials.sessions),
            "runs": natural_sorted(trials.runs),
            "n_labelled": n_labelled,
            "n_unlabelled": len(trials) - n_labelled,
            "seed": seed,
            "engine": trained.engine,
            "n_trainable": trained.n_trainable,
            "kept_epoch": trained.kept.epoch,
            "scores": {name: value for name, value in trained.kept.scores.items() if math.isfinite(value)},
            **details,
        }
    )


def network_arrays(trained: Trained) -> Arrays:
    return {
        f"network.{name}": np.array(value.detach().cpu().numpy())
        for name, value in trained.network.state_dict().items()
    }
