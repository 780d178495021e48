"""Whether the eyes follow the cue, told from the slow potentials on the forehead."""

import numpy as np

from eegda.explanation._montage import Montage
from eegda.explanation._recordings import Context
from eegda.explanation._rhythms import mean_within
from eegda.explanation._statistics import p_of_classes

_LEAST_FORWARD, _LEAST_SIDEWAYS = 0.55, 0.1  # on the unit sphere; the F row lies just in front of this
_BEFORE, _AFTER = (-0.3, 0.1), (0.3, 1.0)  # seconds from the cue; a saccade starts after about 0.2 s
_SIGNIFICANCE = 0.005
_LEAST_MICROVOLTS = 5.0  # The brain's own slow potentials differ by less between classes.


def gaze_microvolts(context: Context, montage: Montage) -> float | None:
    """By how much the classes differ in the horizontal or vertical eye potential; None if they do not."""
    trials, (x, forward, _) = context.trials, montage.positions.T
    is_frontal = forward > _LEAST_FORWARD
    left, right = (montage.rows[is_frontal & (side * x > _LEAST_SIDEWAYS)] for side in (-1, 1))
    if not len(left) or not len(right) or context.start > _BEFORE[1]:
        return None
    samples, times = trials.data, context.start + np.arange(trials.n_times) / trials.sfreq
    steps = mean_within(samples, times, _AFTER) - mean_within(samples, times, _BEFORE)
    horizontal = steps[:, left].mean(1) - steps[:, right].mean(1)
    vertical = steps[:, [*left, *right]].mean(1) - steps[:, montage.rows].mean(1)
    found = [0.0]
    for potential in horizontal, vertical:
        ranks = potential.argsort().argsort()  # A blink is many times larger than a look.
        if p_of_classes(ranks, trials.y) < _SIGNIFICANCE:
            found.append(np.ptp([np.median(potential[trials.y == y]) for y in np.unique(trials.y[trials.y >= 0])]))
    return float(max(found)) if max(found) >= _LEAST_MICROVOLTS else None
