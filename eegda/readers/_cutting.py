"""One recording's trials: choose the cues and the channels, resample, filter, cut."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from eegda._support.checks import counted, listing
from eegda.errors import EegdaError
from eegda.readers._cues import chosen_cues, outside_notices
from eegda.readers._events import by_wanted_names, marker_key
from eegda.readers._large import channel_groups, new_samples, pieces
from eegda.readers._picking import rows_as_they_are, rows_for_a_decoder
from eegda.readers._recording import UNLABELLED, Recording, Signal
from eegda.signal import check_band, clean_name, condition, cut_windows, picked_rows, rate_ratio, window_length
from eegda.trials import Preprocessing

MOST_TRIAL_VALUES = 2_500_000_000  # of one recording; 10 GB

_DEFAULT_SLIDE_SECONDS = 1.0
_MOST_UPSAMPLING = 100
_LARGEST_SAMPLE = 1e30  # Filtering a larger one could overflow float32.


@dataclass(frozen=True)
class CutSettings:
    markers: dict[str, int]  # the cues by `marker_key`, each with a number that those of one class share
    channels: tuple[str, ...] | None
    sfreq: float | None
    preprocessing: Preprocessing
    slide: float | None = None
    drop_gaps: bool = False
    every_epoch: bool = False  # take all trials of a file that is already cut, whatever their markers
    for_decoder: bool = False  # which fixes the window and the band, and may lack channels and markers
    only: tuple[str, ...] | None = None  # for a decoder: the channels that it may use


@dataclass(frozen=True)
class Cut:
    """All about a recording's trials but the samples."""

    channels: list[str]
    sfreq: float
    recorded_sfreq: float
    onsets: list[float]
    markers: list[str]
    marker_counts: dict[str, int]
    dropped: dict[str, int]  # by reason
    notices: list[str]
    timing_notices: list[str] = field(default_factory=list)  # of gaps and clocks, which explain dropped trials
    positions: dict[str, list[float]] = field(default_factory=dict)  # those that the names do not give
    start_time: float | None = None


@dataclass(frozen=True)
class _Stretch:
    """Continuous, finite samples, which are filtered alone, and the cues whose windows they hold."""

    samples: slice
    cues: np.ndarray  # indices among all cues
    onsets: np.ndarray  # in seconds from the start of the stretch, once it is padded
    padding: tuple[int, int]  # samples to mirror before and after it


def numbered_classes(classes: dict[str, str]) -> dict[str, int]:
    """For `CutSettings.markers`. Without their names, renaming a class does not cut the recordings again."""
    numbers: dict[str, int] = {}
    return {marker: numbers.setdefault(classes[marker], len(numbers)) for marker in sorted(classes)}


def cut_recording(recording: Recording, settings: CutSettings) -> tuple[Cut, np.ndarray]:
    """What was cut, and the trials as float32 µV of shape (n_trials, n_chans, n_times)."""
    signal = recording.read()
    signal = replace(signal, markers=by_wanted_names(signal, settings.markers))
    sfreq, counts, notices = settings.sfreq or signal.sfreq, dict(Counter(signal.markers)), list(signal.notices)
    _check_rate(recording.name, signal.sfreq, sfreq, settings)
    onsets, markers = _cues(signal, recording.label, settings, notices)
    if recording.label:
        counts.setdefault(recording.label, 1)
    if not len(onsets):
        return Cut([], sfreq, signal.sfreq, [], [], counts, {}, notices), np.empty((0, 0, 0), np.float32)

    wanted, window = settings.channels or signal.channels, settings.preprocessing.window
    n_times = window_length(window, sfreq)
    if n_times / sfreq <= signal.samples.shape[1] / signal.sfreq:  # or else there is no trial at all
        _check_size(recording.name, (len(onsets), len(wanted), n_times), settings)
    padding = _padding_of_epochs(recording.name, signal, sfreq, settings, notices)
    if settings.for_decoder:
        rows = rows_for_a_decoder(signal, wanted, settings.only, recording.name, notices)
    else:
        rows = rows_as_they_are(signal, wanted, recording.name, notices)
    is_whole = _whole_samples(signal, rows, recording.name, settings.drop_gaps)

    is_bad = np.zeros(len(onsets), dtype=bool)
    for start, end in signal.bad_spans:
        is_bad |= (onsets + window[0] < end) & (onsets + window[1] > start)
    usable = np.flatnonzero(~is_bad & ~_is_cut_off_from_its_cue(signal, onsets, settings))
    stretches = list(_stretches(signal, is_whole, onsets, usable, sfreq, window, padding))
    kept = np.concatenate([usable[:0], *(stretch.cues for stretch in stretches)])
    trials = new_samples((len(kept), len(rows), n_times), np.float32)
    _fill(trials, signal, rows, stretches, sfreq, settings.preprocessing)

    cut = Cut(
        channels=[clean_name(name) for name in wanted],
        sfreq=sfreq,
        recorded_sfreq=signal.sfreq,
        onsets=onsets[kept].tolist(),
        markers=markers[kept].tolist(),
        marker_counts=counts,
        dropped=_dropped(signal, onsets, window, kept, is_bad),
        notices=notices,
        timing_notices=signal.gap_notices + outside_notices(signal, onsets),
        positions=signal.known_positions,
        start_time=signal.start_time,
    )
    return cut, trials


def _check_rate(name: str, recorded_sfreq: float, sfreq: float, settings: CutSettings) -> None:
    """Before resampling, which would take all the memory for a rate that is far too low."""
    band = settings.preprocessing.band
    if settings.for_decoder and band and band[1] >= recorded_sfreq / 2:
        raise EegdaError(
            f"{name} is sampled at {recorded_sfreq:g} Hz, but the decoder's band of {band[0]:g}-{band[1]:g} Hz needs "
            f"more than {2 * band[1]:g} Hz."
        )
    try:
        check_band(settings.preprocessing, sfreq, recorded_sfreq)
    except EegdaError as error:
        raise EegdaError(f"{name}: {error}") from None
    if sfreq > _MOST_UPSAMPLING * recorded_sfreq:
        raise EegdaError(f"{name} is sampled at {recorded_sfreq:g} Hz, which is too low to resample to {sfreq:g} Hz.")


def _check_size(name: str, shape: tuple[int, int, int], settings: CutSettings) -> None:
    if math.prod(shape) > MOST_TRIAL_VALUES:
        remedy = "Give a longer --slide, or split it." if settings.slide else "Split it."
        raise EegdaError(
            f"{name} would give {shape[0]:,} trials of {shape[1]} channels and {shape[2]:,} samples; the limit is "
            f"{MOST_TRIAL_VALUES:,} values a recording. {remedy}"
        )


def _cues(signal: Signal, label: str, settings: CutSettings, notices: list[str]) -> tuple[np.ndarray, np.ndarray]:
    hop, window = settings.slide, settings.preprocessing.window
    if hop is None and settings.for_decoder and not signal.markers and not label:
        hop = _DEFAULT_SLIDE_SECONDS
        notices.append(f"has no markers; cut into unlabelled windows every {hop:g} s (--slide)")
    if hop is not None:
        onsets = _every(hop, signal, window)
        return onsets, np.full(len(onsets), UNLABELLED)
    if settings.every_epoch and signal.epoch_span:
        return signal.onsets, np.array(signal.markers, dtype=str)
    onsets, markers = chosen_cues(signal, settings.markers, window[1] - window[0], notices)
    if label and marker_key(label) in settings.markers and not len(onsets):
        onsets = signal.onsets if signal.epoch_span else _every(window[1] - window[0], signal, window)
        return (onsets if len(onsets) else np.zeros(1)), np.full(max(1, len(onsets)), label)
    return onsets, markers


def _every(hop: float, signal: Signal, window: tuple[float, float]) -> np.ndarray:
    last = (signal.samples.shape[1] + 0.25) / signal.sfreq - window[1]
    return np.arange(max(0, -window[0]), last, max(hop, 1 / signal.sfreq))


def _padding_of_epochs(
    name: str, signal: Signal, sfreq: float, settings: CutSettings, notices: list[str]
) -> tuple[int, int]:
    """The samples that a file's cut trials lack before and after. A decoder's window cannot be moved to fit them."""
    if (span := signal.epoch_span) is None:
        return 0, 0
    if settings.preprocessing.band:
        notices.append("holds cut trials, so each is filtered alone and its start may ring")
    window = settings.preprocessing.window
    before, after = max(0.0, span[0] - window[0]), max(0.0, window[1] - span[1])
    if max(before, after) <= 0.5 / sfreq or settings.slide:
        return 0, 0
    holds = f"holds trials from {span[0]:g} to {span[1]:g} s after the cue"
    if not settings.for_decoder:
        raise EegdaError(
            f"{name} {holds}, which do not cover the window {window[0]:g} to {window[1]:g} s. "
            "Choose a --window inside them."
        )
    if before + after >= (window[1] - window[0]) / 2:
        raise EegdaError(
            f"{name} {holds}, which cover half or less of the decoder's window, {window[0]:g} to {window[1]:g} s. If "
            "their time 0 is not the cue, give --cue-delay. Otherwise cut longer trials, or pretrain a base on these."
        )
    notices.append(
        f"{holds}, so {before + after:.3g} s of the decoder's window, {window[0]:g} to {window[1]:g} s, is filled "
        "with their mirror image, which may cost accuracy"
    )
    return math.ceil(before * sfreq) + 1, math.ceil(after * sfreq) + 1  # One more allows for rounding the cue.


def _whole_samples(signal: Signal, rows: list[int], name: str, drop_gaps: bool) -> np.ndarray:
    """Whether each sample is finite in all of the `rows`."""
    is_whole, n_broken = np.ones(signal.samples.shape[1], dtype=bool), {}
    for row, channel in enumerate(itertools.chain.from_iterable(channel_groups(signal.samples))):
        if row in rows and not (is_finite := np.abs(channel) < _LARGEST_SAMPLE).all():
            n_broken[clean_name(signal.channels[row])] = int((~is_finite).sum())
            is_whole &= is_finite
    if n_broken and not (drop_gaps and is_whole.any()):
        raise EegdaError(
            f"{name} has {counted(sum(n_broken.values()), 'NaN or infinite sample')} in {listing(n_broken)}, "
            f"the first at {is_whole.argmin() / signal.sfreq:.2f} s. "
            "Drop the trials that touch them with --drop-gaps, or leave those channels out with --channels."
        )
    return is_whole


def _is_cut_off_from_its_cue(signal: Signal, onsets: np.ndarray, settings: CutSettings) -> np.ndarray:
    """A gap at the cue or between it and its window would shift the window by the time that was lost."""
    if signal.epoch_span or settings.slide or not signal.markers:
        return np.zeros(len(onsets), dtype=bool)
    start, breaks = settings.preprocessing.window[0], np.sort(signal.breaks)
    first = (onsets + min(start, 0)) * signal.sfreq + 0.25
    last = np.maximum((onsets + max(start, 0)) * signal.sfreq - 0.25, onsets * signal.sfreq + 0.75)
    return np.searchsorted(breaks, last) > np.searchsorted(breaks, first)


def _stretches(
    signal: Signal,
    is_whole: np.ndarray,
    onsets: np.ndarray,
    usable: np.ndarray,
    sfreq: float,
    window: tuple[float, float],
    padding: tuple[int, int],
) -> Iterator[_Stretch]:
    edges = {0, len(is_whole), *(np.flatnonzero(np.diff(is_whole)) + 1).tolist()}
    edges |= {edge for edge in signal.breaks if 0 < edge < len(is_whole)}
    for start, end in itertools.pairwise(sorted(edges)):
        n_samples = math.ceil((end - start) * rate_ratio(signal.sfreq, sfreq)) + sum(padding)
        own = onsets[usable] - start / signal.sfreq + padding[0] / sfreq
        _, is_inside = cut_windows(np.empty((0, n_samples)), sfreq, own, window)
        if is_whole[start] and is_inside.any():
            yield _Stretch(slice(start, end), usable[is_inside], own[is_inside], padding)


def _fill(
    trials: np.ndarray,
    signal: Signal,
    rows: list[int],
    stretches: list[_Stretch],
    sfreq: float,
    preprocessing: Preprocessing,
) -> None:
    """Filters treat each channel by itself, so a few channels at a time give exactly what all at once would."""
    n_done = 0
    for stretch in stretches:
        samples, own = signal.samples[:, stretch.samples], trials[n_done : n_done + len(stretch.cues)]
        n_done += len(own)
        for group in pieces(len(rows), math.ceil(samples.shape[1] * max(1, sfreq / signal.sfreq)), samples):
            picked = picked_rows(samples, rows[group]).astype(float, copy=False)
            filtered = condition(picked, signal.sfreq, sfreq, preprocessing)
            if any(stretch.padding):
                filtered = np.pad(filtered, ((0, 0), stretch.padding), "reflect")
            for some in pieces(len(own), trials[0].size, trials):
                own[some, group] = cut_windows(filtered, sfreq, stretch.onsets[some], preprocessing.window)[0]


def _dropped(
    signal: Signal, onsets: np.ndarray, window: tuple[float, float], kept: np.ndarray, is_bad: np.ndarray
) -> dict[str, int]:
    is_lost = ~is_bad & ~np.isin(np.arange(len(onsets)), kept)
    is_off = (onsets + window[0] < 0) | (onsets + window[1] > signal.samples.shape[1] / signal.sfreq)
    return {
        "in a BAD span": int(is_bad.sum()),
        "running off the recording": int((is_lost & is_off).sum()),
        "across a gap": int((is_lost & ~is_off).sum()),
    }
