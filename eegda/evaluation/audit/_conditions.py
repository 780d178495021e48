"""The parts of the data that the audit retrains on. Each changes one thing in the user's setting."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from eegda._support.checks import listing
from eegda._support.console import quiet
from eegda.errors import EegdaError
from eegda.readers import Data, DataConfig, load_trials
from eegda.signal import runs_of
from eegda.trials import Trials, by_session, rearranged, with_labels

AS_GIVEN, FRONTAL, SENSORIMOTOR, OCCIPITAL = (
    "as given",
    "frontal channels",
    "sensorimotor channels",
    "occipital channels",
)
LOW_BAND, MOTOR_BAND = "low band", "motor band"
BEFORE_CUE, AFTER_CUE, SHUFFLED = "before the cue", "first half second", "shuffled labels"

# A cap with no electrode of the first pattern falls back on the second.
_REGIONS = {
    FRONTAL: [r"(Fp|AFp?)(\d+|z)h?|F(7|8|9|10)h?", r"(AFF|F)(\d+|z)h?"],
    SENSORIMOTOR: [r"(FC|FCC|C|CCP|CP)([1-6]|z)h?"],
    OCCIPITAL: [r"(PO|POO|O|OI|I)(\d+|z)h?"],
}
_OTHER_SIGNALS: dict[str, dict[str, object]] = {
    LOW_BAND: {"band": (0.5, 4.0), "fir_taps": None},
    MOTOR_BAND: {"band": (8.0, 30.0), "fir_taps": None},
    # A zero-phase filter would carry what follows the cue back in time.
    BEFORE_CUE: {"window": (-1.5, 0.0), "zero_phase": False},
    AFTER_CUE: {"window": (0.0, 0.5)},
}


@dataclass(frozen=True)
class Condition:
    name: str
    trials: Callable[[], Trials]  # raises EegdaError if the data cannot give them


def conditions(trials: Trials, data: Data, config: DataConfig, seed: int) -> Iterator[Condition]:
    yield Condition(AS_GIVEN, lambda: trials)
    yield from region_conditions(trials)
    for name, changes in _OTHER_SIGNALS.items():
        yield Condition(name, partial(_reloaded, data, config.model_copy(update=changes)))
    yield Condition(SHUFFLED, partial(_shuffled, trials, seed))


def region_conditions(trials: Trials) -> Iterator[Condition]:
    for region, patterns in _REGIONS.items():
        yield Condition(region, partial(_on_channels, trials, patterns))


def _on_channels(trials: Trials, patterns: Sequence[str]) -> Trials:
    for pattern in patterns:
        if order := [index for index, name in enumerate(trials.channels) if re.fullmatch(pattern, name)]:
            return rearranged(trials, order, trials.classes, trials.y)
    raise EegdaError(f"None of {listing(trials.channels, 4)} is there by its 10-05 name.")


def _reloaded(data: Data, config: DataConfig) -> Trials:
    with quiet("eegda"):  # The first load has given the notices.
        return load_trials(data, config)


def _shuffled(trials: Trials, seed: int) -> Trials:
    """Within each run, so that a class that can be told by its recording alone still shows."""
    rng, y = np.random.default_rng(seed), trials.y.copy()
    for session in by_session(trials).values():
        for run in runs_of(trials, session):
            y[run] = rng.permutation(y[run])
    return with_labels(trials, y)
