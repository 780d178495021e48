"""The session step: learning a person's pattern from a session's own decisions, without labels."""

import numpy as np

from eegda._support.numbers import log_softmax
from eegda.readout._ridge import Ridge

_ROUNDS = 3
_FEWEST_TRIALS = 50  # On fewer, the regression adds more noise than it finds signal.


def self_trained(logits: np.ndarray, features: np.ndarray) -> np.ndarray:
    """A session's logits (n_trials, n_classes), plus what the other trials' probabilities predict for each trial.

    A trial is left out of its own regression, so that a mistake does not simply confirm itself. Where the decisions
    have no pattern in the `features`, the regression predicts about zero. The logits keep their spread, because
    agreeing with oneself is no ground for confidence.
    """
    if len(logits) < _FEWEST_TRIALS:
        return logits
    ridge, offset = Ridge(features), logits.mean(0)
    start = logits - offset
    revised = start = start - start.mean(1, keepdims=True)
    for _ in range(_ROUNDS):
        probabilities = np.exp(log_softmax(revised + offset))
        targets = probabilities - probabilities.mean(0)
        revised = start + ridge.leave_one_out(targets) * start.std() / (targets.std() or 1.0)
        revised *= start.std() / (revised.std() or 1.0)
    return np.asarray(revised + offset)
