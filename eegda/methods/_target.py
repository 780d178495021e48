"""All that a method may see of the target."""

from dataclasses import dataclass

import numpy as np

from eegda._support.checks import counted, listing
from eegda._support.selection import natural_sorted
from eegda.errors import EegdaError
from eegda.trials import Trials


@dataclass(frozen=True)
class Target:
    """One subject's calibration trials: labelled, labelled for validation only, or unlabelled."""

    trials: Trials
    is_validation: np.ndarray

    @classmethod
    def of(cls, trials: Trials, share: float = 1.0, is_validation: np.ndarray | None = None) -> "Target":
        """`share` keeps only the first of the labelled training trials."""
        if len(subjects := natural_sorted(trials.subjects)) > 1:
            raise EegdaError(
                f"Calibration makes a decoder for one subject, but the trials hold {listing(subjects)}. "
                "Call it for each trials.select(subjects=[name])."
            )
        is_validation = np.zeros(len(trials), dtype=bool) if is_validation is None else is_validation
        training = np.flatnonzero((trials.y >= 0) & ~is_validation)
        kept = np.setdiff1d(np.arange(len(trials)), training[max(1, round(share * len(training))) :])
        return cls(trials[kept], is_validation[kept])

    @property
    def subject(self) -> str:
        return str(self.trials.subjects[0])

    @property
    def n_labelled(self) -> int:
        return int(((self.trials.y >= 0) & ~self.is_validation).sum())

    def check_every_class(self) -> None:
        classes, y = self.trials.classes, self.trials.y[~self.is_validation]
        if missing := [name for index, name in enumerate(classes) if index not in y]:
            raise EegdaError(
                f"The base has the classes {listing(classes)}, but the {counted(self.n_labelled, 'labelled trial')} of "
                f"{self.subject} hold no {listing(missing)}. Fine-tuning needs every class; "
                "check --events, --runs and --share."
            )
