"""From the markers of any format to cues: at the right time, each once, and only those that were asked for."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from eegda._support.checks import counted
from eegda.readers._events import in_one_spelling, marker_key
from eegda.readers._recording import Signal

# A marker stream and an amplifier's trigger input differ by their latencies, which stay below this.
_SAME_CUE_SECONDS = 0.25
_MOST_COPIES = 3  # More equal markers in quick succession are a train that was meant, and no copies.
_SETTLING_SECONDS = 0.002


def settling_samples(sfreq: float) -> int:
    """How long a trigger may show a wrong code, because the lines of a parallel port do not switch together."""
    return max(1, round(_SETTLING_SECONDS * sfreq))


def is_on_the_way(before: int, code: int, after: int) -> bool:
    """Whether a port that goes from `before` to `after` shows `code` when only some of its lines have switched."""
    return code & ~(before | after) == 0 and before & after & ~code == 0


def at_the_cues(signal: Signal, cue_delay: float | None) -> Signal:
    """With its markers in order, each once, and moved to the cue. `cue_delay` replaces the delay of a known layout."""
    order = np.argsort(signal.onsets, kind="stable")
    onsets, markers = signal.onsets[order], in_one_spelling([signal.markers[index] for index in order])
    notices = list(signal.notices)
    if signal.epoch_span is None:
        is_first = _is_first_copy(onsets, markers, signal.sfreq, notices)
        onsets, markers = onsets[is_first], list(compress(markers, is_first))
    signal = replace(signal, onsets=onsets, markers=markers, notices=notices)

    if cue_delay is None and signal.cue_notice:
        notices.append(signal.cue_notice)
    if cue_delay and markers:
        notices.append(f"has its markers moved by {cue_delay:g} s to the cues (--cue-delay)")
    return _shifted(signal, signal.cue_delay if cue_delay is None else cue_delay)


def _shifted(signal: Signal, delay: float) -> Signal:
    if not delay:
        return signal
    signal, onsets = replace(signal, cue_delay=0.0, cue_notice=""), signal.onsets + delay
    if span := signal.epoch_span:
        return replace(signal, onsets=onsets, epoch_span=(span[0] - delay, span[1] - delay))
    # Beyond a gap, the cue is no longer `delay` of samples away. It goes into the gap, and its trial is dropped there.
    gaps = (np.sort(signal.breaks) - 0.5) / signal.sfreq
    before, after = np.searchsorted(gaps, signal.onsets), np.searchsorted(gaps, onsets)
    onsets[before != after] = gaps[np.minimum(before, after)[before != after]]
    return replace(signal, onsets=onsets)


def _is_first_copy(onsets: np.ndarray, names: Sequence[object], sfreq: float, notices: list[str]) -> np.ndarray:
    """False where a marker only repeats one of the same name, as when a stream and a trigger channel both hold it."""
    kinds = np.unique(np.array(names), return_inverse=True)[1]
    order = np.lexsort((onsets, kinds))
    lags = np.where(np.diff(kinds[order], prepend=-1) == 0, np.diff(onsets[order], prepend=0), np.inf)
    clusters = np.cumsum(lags > _SAME_CUE_SECONDS)
    is_at_once = lags < 1.5 / sfreq
    is_late = ~is_at_once & (lags <= _SAME_CUE_SECONDS) & (np.bincount(clusters)[clusters] <= _MOST_COPIES)
    if is_late.any():
        notices.append(
            f"stores {counted(int(is_late.sum()), 'marker')} twice, about {1000 * np.median(lags[is_late]):.0f} ms "
            "apart; using the first of each"
        )
    is_first = np.empty(len(onsets), dtype=bool)
    is_first[order] = ~is_at_once & ~is_late
    return is_first


def chosen_cues(
    signal: Signal, classes: Mapping[str, int], trial_seconds: float, notices: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The onsets and markers of the cues. `classes` numbers the class of each wanted marker, by `marker_key`."""
    is_cue = np.array([marker_key(marker) in classes for marker in signal.markers], dtype=bool)
    onsets, markers = signal.onsets[is_cue], np.array(signal.markers, dtype=str)[is_cue]
    if signal.epoch_span:
        return onsets, markers
    keys = [marker_key(marker) for marker in markers]
    is_settled = _is_settled(onsets, keys, signal.sfreq, notices)
    onsets, markers, keys = onsets[is_settled], markers[is_settled], list(compress(keys, is_settled))
    is_first = _is_first_copy(onsets, [classes[key] for key in keys], signal.sfreq, notices)
    onsets, markers = onsets[is_first], markers[is_first]

    steps = np.diff(onsets)
    in_one_piece = np.diff(np.searchsorted(np.sort(signal.breaks), onsets * signal.sfreq + 0.5, side="right")) == 0
    if len(close := steps[in_one_piece & (steps < trial_seconds - 1.5 / signal.sfreq)]):
        notices.append(
            f"has {counted(len(close), 'cue')} within a trial's {trial_seconds:g} s of the one before (the closest "
            f"{close.min():.3g} s), so those trials overlap; check --events and --markers"
        )
    return onsets, markers


def _is_settled(onsets: np.ndarray, keys: list[str], sfreq: float, notices: list[str]) -> np.ndarray:
    """False for a trigger's first step, which a recording program has stored as a marker of its own."""
    is_settled = np.ones(len(onsets), dtype=bool)
    steps = np.rint(np.diff(onsets) * sfreq)
    for at in np.flatnonzero((steps > 0) & (steps <= settling_samples(sfreq))):
        first, second = keys[at], keys[at + 1]
        if first != second and first.isdecimal() and second.isdecimal():
            is_settled[at] = not is_on_the_way(0, int(first), int(second))
    if not is_settled.all():
        notices.append(settling_notice(int((~is_settled).sum())))
    return is_settled


def settling_notice(n_steps: int) -> str:
    return f"has {counted(n_steps, 'trigger')} whose code settles in two steps; using the code that lasts"


def outside_notices(signal: Signal, onsets: np.ndarray) -> list[str]:
    """Says so if none of these markers lies within the samples, which no window can mend."""
    seconds = signal.samples.shape[1] / signal.sfreq
    if signal.epoch_span or not len(onsets) or ((onsets >= 0) & (onsets <= seconds)).any():
        return []
    nearest = onsets[np.abs(onsets).argmin()]
    where = f"{-nearest:,.0f} s before its start" if nearest < 0 else f"{nearest - seconds:,.0f} s after its end"
    return [f"has no cue within its {seconds:.0f} s of EEG: the nearest is {where}. {_why_outside(signal)}"]


def _why_outside(signal: Signal) -> str:
    if signal.clock is None:
        return "Check the markers' times, and --cue-delay if you gave it"
    return (
        "The EEG and the markers are stamped by different clocks, such as Unix time and LSL's. Record both on one "
        "clock, or give the cues in a table NAME_events.csv"
    )
