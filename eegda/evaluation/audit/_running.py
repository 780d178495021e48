"""Running the audit from the recordings to its verdict."""

from dataclasses import dataclass, field

import numpy as np

from eegda._support.console import log, progress, quiet
from eegda._support.numbers import spread_over
from eegda.config import MethodConfig, RunConfig
from eegda.errors import EegdaError
from eegda.evaluation.audit import _conditions as named
from eegda.evaluation.audit._probe import Features, LinearProbe
from eegda.evaluation.audit._scoring import N_FOLDS, Score, cross_validate, is_across_subjects
from eegda.evaluation.audit._verdict import Verdict, judge
from eegda.readers import Data, DataConfig, data_specs, load_trials
from eegda.stored import with_present_classes
from eegda.trials import Trials, describe_signal

# The probe's memory grows with the square of this, and its time with the cube.
_MOST_TRIALS = 4000
_MAPPED = named.AS_GIVEN, named.LOW_BAND, named.MOTOR_BAND


@dataclass(frozen=True)
class Row:
    condition: str
    about: str  # the signal that it used, or why it was not run
    n_channels: int | None = None
    n_trials: int | None = None
    score: Score | None = None
    maps: dict[str, np.ndarray] = field(default_factory=dict)  # per kind of feature, a value per channel


@dataclass(frozen=True)
class Audit:
    facts: list[str]
    channels: tuple[str, ...]
    rows: list[Row]
    verdict: Verdict


def run_audit(data: Data, config: DataConfig, method: MethodConfig | None, run: RunConfig) -> Audit:
    """With no `method`, the linear probe is what is retrained."""
    trials = with_present_classes(load_trials(data, config))
    assert trials.preprocessing is not None
    if method is None and (trials.y >= 0).sum() > _MOST_TRIALS:
        log.warning(f"The audit uses {_MOST_TRIALS:,} of the trials, evenly spread.")
    rows, conditions = [], list(named.conditions(trials, data, config, run.seed))
    with progress("Retraining", len(conditions)) as advance:
        for condition in conditions:
            try:
                with quiet("eegda"):
                    rows.append(_row(condition.name, condition.trials(), method, run))
            except EegdaError as error:
                if condition.name == named.AS_GIVEN:
                    raise
                rows.append(Row(condition.name, f"not run: {error}"))
            advance(condition.name)
    facts = [
        repr(trials),
        f"Balanced accuracy of {method.name if method else 'a linear probe'} in {N_FOLDS} folds "
        + ("by subject" if is_across_subjects(trials) else "within each subject"),
        "Alignment, if any, uses the test trials without their labels",
    ]
    if data_specs(data)[0].lower().startswith("simulated"):
        facts.insert(0, "The data is simulated")
    scores = {row.condition: row.score for row in rows if row.score}
    return Audit(facts, trials.channels, rows, judge(scores, trials.preprocessing))


def _row(name: str, trials: Trials, method: MethodConfig | None, run: RunConfig) -> Row:
    assert trials.preprocessing is not None
    about, labelled = describe_signal(trials.preprocessing), np.flatnonzero(trials.y >= 0)
    trials = trials[labelled if method else labelled[spread_over(len(labelled), _MOST_TRIALS)]]
    features = Features.of(trials)
    score = cross_validate(trials, method or LinearProbe(features), run)
    maps = features.separation(trials.y) if name in _MAPPED else {}
    return Row(name, about, len(trials.channels), len(trials), score, maps)
