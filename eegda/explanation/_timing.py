"""Whether the reaction comes when the markers say, judged by the rhythms' fall and by the decoder."""

from collections.abc import Callable

import numpy as np

from eegda.explanation._agreement import agreement
from eegda.explanation._recordings import Recordings
from eegda.explanation._rhythms import Rhythms, mean_within
from eegda.explanation._statistics import t_statistic
from eegda.trials import Trials

_SHIFTS = np.arange(-2.5, 2.6, 0.25)  # seconds by which the true cue may follow its marker
_BLIND_SHIFTS = -2.0, 2.0  # for the decoder to try when there is no rest to fall from
_BEFORE, _AFTER = (-1.25, 0.25), (0.5, 2.0)  # seconds from a cue, between which the rhythms usually fall
_LEAST_SHIFT = 1.25  # People differ by up to a second in how soon they react.
_HINT_Z = 2.0  # of a fall, for it to be looked into
_CLEAR_Z = 3.0  # strict, because the best of many shifts is tested
_FEWEST_TRIALS = 10


def cue_shift(
    recordings: Recordings,
    rhythms: Rhythms,
    trials: Trials,
    probabilities: np.ndarray,
    decode: Callable[[Trials], np.ndarray] | None,
) -> float | None:
    """The seconds by which the reaction comes later than the markers imply; None if nothing speaks for a shift.

    `probabilities` are what `decode` gives for `trials`. Without it, the rhythms alone are judged.
    """

    def decoder_z(shift: float) -> float | None:
        if decode is None or (trials.y >= 0).sum() < _FEWEST_TRIALS or not (cut := recordings.shifted(shift)):
            return None
        moved, rows = cut
        is_labelled = trials.y[rows] >= 0
        rows = rows[is_labelled]
        return _gain_z(trials[rows], probabilities[rows], decode(moved)[is_labelled])

    if not (falls := _falls(rhythms)):
        scores = {shift: decoder_z(shift) or 0.0 for shift in _BLIND_SHIFTS}
        best = max(scores, key=scores.__getitem__)
        return best if scores[best] > _CLEAR_Z else None
    best = max(falls, key=lambda shift: falls[shift].mean())
    is_worth_decoding = abs(best) >= _LEAST_SHIFT and t_statistic(falls[best]) >= _HINT_Z
    if not is_worth_decoding:
        return None
    of_decoder, of_rhythms = decoder_z(best), float(t_statistic(falls[best] - falls[0]))
    if of_decoder is not None and of_decoder > _CLEAR_Z:
        return best
    also_falls_at_the_marker = falls[0].mean() > falls[best].mean() / 2  # as after a warning signal before the cue
    if also_falls_at_the_marker:
        return None
    combined = of_rhythms if of_decoder is None else (of_rhythms + of_decoder) / np.sqrt(2)  # Stouffer's
    return best if combined > _CLEAR_Z else None


def _falls(rhythms: Rhythms) -> dict[float, np.ndarray]:
    """For each shift that the trials cover, each trial's fall in dB from before to after a cue at that time."""
    if not rhythms.has_rest or len(rhythms.y) < _FEWEST_TRIALS:
        return {}
    power, times = rhythms.montage.by_area(rhythms.power).mean((1, 2)), rhythms.times
    falls = {}
    for shift in _SHIFTS:
        before, after = ((start + shift, end + shift) for start, end in (_BEFORE, _AFTER))
        if times[0] <= before[1] and after[0] <= times[-1]:
            falls[float(shift)] = mean_within(power, times, before) - mean_within(power, times, after)
    return falls if 0 in falls else {}


def _gain_z(trials: Trials, as_marked: np.ndarray, shifted: np.ndarray) -> float:
    """A t statistic of how much better the shifted probabilities are than both those as marked and guessing."""
    if len(trials) < _FEWEST_TRIALS:
        return 0.0
    before, after = (agreement(trials, own) / (own.std(0).mean() or 1) for own in (as_marked, shifted))
    return float(min(t_statistic(after - before), t_statistic(after)))
