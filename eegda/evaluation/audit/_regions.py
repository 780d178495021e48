"""The part of the audit that one person's trials allow without reading them again: each region of the cap alone."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from eegda._support.console import quiet
from eegda.config import RunConfig
from eegda.errors import EegdaError
from eegda.evaluation.audit import _conditions as named
from eegda.evaluation.audit._probe import Features, LinearProbe
from eegda.evaluation.audit._scoring import Score, cross_validate
from eegda.evaluation.audit._verdict import rival_regions
from eegda.stored import with_present_classes
from eegda.trials import Trials

_MOST_TRIALS = 1000  # The probe's time grows with the cube of this.


@dataclass(frozen=True)
class RegionAudit:
    """The linear probe's cross-validated score on each region that the cap has. It is empty with too few labels."""

    channels: dict[str, tuple[str, ...]]
    scores: dict[str, Score]
    rivals: dict[str, str]  # the regions that rival the sensorimotor channels, each with a sentence

    @classmethod
    def of(cls, trials: Trials, predicted: np.ndarray) -> "RegionAudit":
        """`predicted` is a decoder's class for each trial. Its score is the yardstick if no channel is sensorimotor."""
        labelled, channels, scores = np.flatnonzero(trials.y >= 0)[:_MOST_TRIALS], {}, {}
        for condition in named.region_conditions(trials[labelled]):
            with suppress(EegdaError), quiet("eegda"):
                part = with_present_classes(condition.trials())
                scores[condition.name] = cross_validate(part, LinearProbe(Features.of(part)), RunConfig())
                channels[condition.name] = part.channels
        if not scores:
            return cls({}, {}, {})
        as_given = Score.of(trials.y[labelled], predicted[labelled])
        return cls(channels, scores, rival_regions(scores | {named.AS_GIVEN: as_given}))

    @property
    def motor_beats_chance(self) -> bool:
        return named.SENSORIMOTOR in self.scores and self.scores[named.SENSORIMOTOR].beats_chance
