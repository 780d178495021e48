"""The units of work. A job's key is the hash of all that its result depends on. Only `feedback` holds test labels."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eegda.config import MethodConfig, RunConfig


@dataclass(frozen=True)
class Labelled:
    positions: np.ndarray
    y: np.ndarray


@dataclass(frozen=True)
class BaseJob:
    key: str
    title: str
    method: MethodConfig
    run: RunConfig
    source: Labelled
    file: Path | None  # None for a classical base, which is quicker to rebuild than to read
    cap: tuple[str, ...] | None = None  # the channels to train on, if the data sets' caps differ


@dataclass(frozen=True)
class Case:
    """One point of a calibration curve, or one fold."""

    labelled: Labelled
    test: np.ndarray
    feedback: np.ndarray | None = None  # the test trials' classes, each to be learnt after its decision


@dataclass(frozen=True)
class ScoreJob:
    key: str
    title: str
    method: MethodConfig
    run: RunConfig
    base: BaseJob | None
    pool: np.ndarray
    validation: Labelled
    cases: list[Case]
    access: str
    forgetting: float
    illustrate: bool
    file: Path


Job = BaseJob | ScoreJob
