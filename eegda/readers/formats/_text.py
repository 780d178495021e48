"""Text exports with a row per sample: plain tables, cut trials, and those of the vendors in `_layouts`."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from eegda._support.checks import listing
from eegda.errors import EegdaError
from eegda.readers._clock import Clock, read_clock
from eegda.readers._config import DataConfig
from eegda.readers._events import is_class_word
from eegda.readers._recording import UNLABELLED, Signal
from eegda.readers.formats._common import MICROVOLTS_PER_UNIT, check_size, eeg_rows, marker_text
from eegda.readers.formats._frame import Frame
from eegda.readers.formats._layouts import layout_of
from eegda.readers.formats._markers import (
    Markers,
    column_markers,
    counter_index,
    index_named,
    is_marker_name,
    line_markers,
)
from eegda.readers.formats._table import Table, column_key, is_mostly_numbers, is_number
from eegda.signal import is_cap_label, is_standard_name

_TIME_COLUMN = re.compile(
    r"(lsl|unix|original|steady|device|relative|elapsed|date)?time(stamp)?s?([mun]s|sec|seconds|\d+hz)?|t|seconds"
)
_NUMBERED_CHANNEL = re.compile(r"(eeg|exg)?(ch|chan|channel|electrode)\d+|eeg\d+")
_TRIAL_COLUMNS = ("trial", "epoch", "trialid", "trialnumber")
_PERSON_COLUMNS = ("subject", "participant", "patient", "session")
_MOST_CLASS_NAMES = 20
_OFFSET_THAT_RINGS = 1000  # µV


def first_sample_row(table: Table) -> int | None:
    widths = Counter(len(table.cells(row)) for row in range(min(len(table.lines), 200)))
    usual = widths.most_common(1)[0][0]
    # Rows may leave out an empty last cell, while a title has far fewer.
    return table.find_row(
        lambda cells: (
            is_mostly_numbers(cells)
            and (2 * sum(map(bool, cells)) > usual - 1 or (len(cells) == usual and sum(map(is_number, cells)) > 2))
            and len(cells) > 1
        )
    )


def holds_eeg(head: Table) -> bool:
    """False for the tables of motion, impedances or events that lie beside a recording."""
    if (first := first_sample_row(head)) is None:
        return False
    try:
        names = layout_of(head, first, DataConfig()).names
    except EegdaError:  # Only --channel-names can tell.
        return True
    try:
        return bool(eeg_rows(head.path, names, _is_signal(names)))
    except EegdaError:
        return False


def read(path: Path, config: DataConfig) -> Signal:
    table = Table.read(path)
    if (first := first_sample_row(table)) is None:
        raise EegdaError(f"{path} has no rows of numbers. A recording needs a row per sample and a column per channel.")
    layout = layout_of(table, first, config)
    names, keys = layout.names, [column_key(name) for name in layout.names]
    check_size(path, [len(table.lines), len(names)], len(names))
    frame = Frame(table, layout.first_row, names)
    if any(frame.n_distinct(index) > 1 for index, key in enumerate(keys) if key in _PERSON_COLUMNS):
        raise EegdaError(f"{path} holds several subjects or sessions. Save one file for each.")

    chosen = [index_named(path, "--markers", config.markers, names)] if config.markers else []
    is_signal = [
        is_one and index not in chosen and (is_standard_name(names[index]) or not frame.is_text(index))
        for index, is_one in enumerate(_is_signal(names))
    ]
    rows, others = eeg_rows(path, names, is_signal)
    samples = np.stack([frame.numbers(row) for row in rows]) * MICROVOLTS_PER_UNIT[config.unit or "uV"]
    # OpenBCI's boards start, and start again, with a row of zeros, which would be a step of the whole DC offset.
    is_zeros = ~samples.any(axis=0) & (np.roll(np.abs(samples).max(axis=0), -1) > _OFFSET_THAT_RINGS)
    is_zeros[0] |= layout.is_openbci and not samples[:, 0].any()
    is_zeros[1:] &= layout.is_openbci
    if is_zeros.any():
        samples = samples[:, ~is_zeros]
        frame.keep(~is_zeros)
    others = list(dict.fromkeys(filter(None, others)))
    signal = Signal(samples, [names[row] for row in rows], 0.0, np.empty(0), [], other_channels=others)

    stated, columns = layout.rate or _rate_in_a_column(frame, keys), chosen or _marker_columns(frame)
    times, is_counted = _times(frame, keys)
    trials = next((frame.texts(index) for index, key in enumerate(keys) if key in _TRIAL_COLUMNS), None)
    if times is not None and (cut := _cut_trials(frame, times, columns, has_numbers=trials is not None)):
        starts, markers = cut
        own = None if is_counted else times[: starts[1]]
        sfreq = read_clock(str(path), int(starts[1]), stated, config.sfreq, own).sfreq
        tmin = times[0] / (sfreq if is_counted else 1)
        return replace(_as_trials(signal, sfreq, starts, tmin, markers), notices=frame.notices)

    counter = counter_index(names)
    counts = times if is_counted else None if counter is None else frame.numbers(counter, is_strict=False)
    clock = read_clock(str(path), len(frame), stated, config.sfreq, None if is_counted else times, counts)
    onsets, markers, notices = line_markers({names[at]: _markers(frame, at, keys, clock, trials) for at in columns})
    return replace(
        signal,
        sfreq=clock.sfreq,
        onsets=onsets,
        markers=markers,
        breaks=clock.breaks,
        clock=clock,
        notices=frame.notices + clock.notices + notices,
    )


def _is_signal(names: list[str]) -> list[bool]:
    """Beside electrode names or numbered channels, a column of unknown meaning is more likely a note than EEG."""
    keys = [column_key(name) for name in names]
    if sum(map(is_standard_name, names)) >= 2:
        return [is_standard_name(name) or is_cap_label(name) for name in names]
    if sum(is_numbered := [bool(_NUMBERED_CHANNEL.fullmatch(key)) for key in keys]) >= 2:
        return [is_one or is_standard_name(name) for is_one, name in zip(is_numbered, names, strict=True)]
    return [
        bool(key)
        and not (_TIME_COLUMN.fullmatch(key) or key in _TRIAL_COLUMNS + _PERSON_COLUMNS or is_marker_name(name))
        for key, name in zip(keys, names, strict=True)
    ]


def _rate_in_a_column(frame: Frame, keys: list[str]) -> float | None:
    """OpenViBE 1 has it in the first row."""
    rate = frame.numbers(keys.index("samplingrate"), is_strict=False)[0] if "samplingrate" in keys else np.nan
    return float(rate) if rate > 0 else None


def _times(frame: Frame, keys: list[str]) -> tuple[np.ndarray | None, bool]:
    """The first time column that moves, in seconds; or, with True, in samples."""
    for index in (index for index, key in enumerate(keys) if _TIME_COLUMN.fullmatch(key)):
        is_dated = frame.is_dated(index)
        times = frame.seconds_of_dates(index) if is_dated else frame.numbers(index)
        times = np.where(np.isfinite(times), times, np.nan)
        rows = np.flatnonzero(np.isfinite(times))
        steps = np.diff(times[rows]) / np.diff(rows)
        if not (steps > 0).any():
            continue
        times = _filled(times, float(np.median(steps)))
        if is_dated:
            return times, False
        says_ms = re.search(r"(?i)(?<![a-z])ms\b|milli", frame.names[index])
        if not says_ms and (steps == 1).mean() > 0.9:
            return times, True  # or milliseconds at 1 kHz
        # The typical step, whatever the bursts and pauses. No EEG is sampled below 5 Hz, so it shows the unit.
        step = max(np.median(steps), np.minimum(steps, np.quantile(steps, 1 - 1 / 600, method="lower")).clip(0).mean())
        step = step or steps.clip(0).mean()
        unit = 1e3 if says_ms else next((unit for unit in (1, 1e3, 1e6) if step / unit <= 0.2), 1e9)
        return times / unit, False
    return None, False


def _filled(times: np.ndarray, step: float) -> np.ndarray:
    """With a value in each lone empty cell, also where the time starts again with each trial."""
    before, after = np.r_[np.nan, times[:-1]] + step, np.r_[times[1:], np.nan] - step
    is_first = np.isnan(before) | (after < np.nanmin(times) + step / 2)
    return np.where(np.isnan(times) & (np.isnan(times).mean() < 0.01), np.where(is_first, after, before), times)


def _marker_columns(frame: Frame) -> list[int]:
    """Those that are named so, and failing them a column of a few words."""
    names = frame.names
    named = [index for index, name in enumerate(names) if is_marker_name(name) and not _is_analogue(frame, index)]
    words = {
        index: set(map(marker_text, np.unique(frame.texts(index)))) - {"", "0"}
        for index in range(len(names))
        if index in named or (frame.is_text(index) and frame.n_distinct(index) <= _MOST_CLASS_NAMES)
    }
    with_classes = [index for index, found in words.items() if any(map(is_class_word, found))]
    if set(with_classes) & set(named) or (any(words[index] for index in named) and not with_classes):
        return named
    others = with_classes or [index for index, found in words.items() if len(found) > 1 and index not in named]
    if len(others) > 1:
        frame.notices.append(f"may have its cues in {listing(names[index] for index in others)}; choose with --markers")
    return named + others if len(others) == 1 else named


def _is_analogue(frame: Frame, index: int) -> bool:
    return frame.n_distinct(index) > max(100, len(frame) / 4)


def _markers(frame: Frame, index: int, keys: list[str], clock: Clock, trials: np.ndarray | None) -> Markers:
    texts = frame.texts(index)
    if keys[index] == "eventid" and "eventdate" in keys:
        return _openvibe_events(texts, frame.texts(keys.index("eventdate")), clock)
    if keys[index] == "markervalueint" and "markerindex" in keys:  # Emotiv repeats the value at an interval's end.
        texts = np.where(frame.numbers(keys.index("markerindex"), is_strict=False) < 0, "", texts)
    return column_markers(texts, clock.sfreq, trials)


def _openvibe_events(codes: np.ndarray, dates: np.ndarray, clock: Clock) -> Markers:
    """A colon joins the events of one row. Each has its own time, which may lie anywhere in the row's block."""
    onsets, markers = list[float](), list[str]()
    for row in np.flatnonzero(codes != ""):
        own, times = [marker_text(code) for code in codes[row].split(":")], dates[row].replace(",", ".").split(":")
        is_timed = len(times) == len(own) and all(map(is_number, times))
        onsets += clock.onsets(np.array(times, dtype=float)).tolist() if is_timed else [row / clock.sfreq] * len(own)
        markers += own
    return np.array(onsets)[[bool(marker) for marker in markers]], list(filter(None, markers)), []


def _cut_trials(
    frame: Frame, times: np.ndarray, columns: list[int], has_numbers: bool
) -> tuple[np.ndarray, list[str]] | None:
    """The first row and the label of each trial, if the time starts again with each and says where its cue is."""
    starts = np.r_[0, np.flatnonzero(np.diff(times) < 0) + 1]
    lengths, span = np.diff(starts, append=len(times)), np.nanmax(times) - np.nanmin(times)
    if len(starts) < 2 or lengths.min() < 2 or not np.ptp(times[starts]) <= span / lengths.max() or times[0] > span:
        return None
    at_cue = [start + np.nanargmin(np.abs(times[start : start + n])) for start, n in zip(starts, lengths, strict=True)]
    has_markers = False
    for texts in map(frame.texts, columns):
        labels, is_held = (
            [marker_text(text) for text in texts[at_cue]],
            (np.repeat(texts[at_cue], lengths) == texts).all(),
        )
        if (is_held and set(labels) - {"", "0"}) or (times[0] < 0 and not {"", "0"} & set(labels)):
            return starts, [label or UNLABELLED for label in labels]
        has_markers |= bool(set(map(marker_text, np.unique(texts))) - {"", "0"})
    return (starts, [UNLABELLED] * len(starts)) if not has_markers and (has_numbers or times[0] < 0) else None


def _as_trials(signal: Signal, sfreq: float, starts: np.ndarray, tmin: float, markers: list[str]) -> Signal:
    longest = np.diff(starts, append=signal.samples.shape[1]).max()
    return replace(
        signal,
        sfreq=sfreq,
        onsets=(starts - round(tmin * sfreq)) / sfreq,
        markers=markers,
        breaks=starts[1:].tolist(),
        epoch_span=(float(tmin), float(tmin + longest / sfreq)),
    )
