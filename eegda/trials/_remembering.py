"""Results that depend on the samples alone, computed once for all the folds and draws that ask for them."""

from collections.abc import Callable, Hashable
from functools import partial

import numpy as np

from eegda.trials._samples import is_peak_normalised
from eegda.trials._trials import Trials


def remembered(trials: Trials, what: Hashable, compute: Callable[[], np.ndarray]) -> np.ndarray:
    """`compute()`, a label-free function of these very trials."""
    return trials._memo.get((what, trials._columns.memo_key.tobytes(), is_peak_normalised(trials)), compute)


def remembered_by_trial(trials: Trials, what: Hashable, compute: Callable[[int], np.ndarray]) -> np.ndarray:
    """`compute(position)` of each trial, shared with every other selection that holds the trial."""
    keys, is_scaled = trials._columns.memo_key, is_peak_normalised(trials)
    return np.stack([trials._memo.get((what, key, is_scaled), partial(compute, at)) for at, key in enumerate(keys)])
