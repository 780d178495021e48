"""XDF, as LabRecorder writes it: one EEG stream, and markers from its marker channels and every marker stream."""

import logging
import re
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np

from eegda._support.checks import listing
from eegda._support.console import command_line
from eegda._support.quiet import quiet
from eegda.errors import EegdaError
from eegda.readers._clock import Clock, read_clock
from eegda.readers._config import DataConfig
from eegda.readers._large import new_samples, pieces
from eegda.readers._recording import Signal
from eegda.readers.formats._common import MICROVOLTS_PER_UNIT, check_size, eeg_rows, lsl_unit, marker_text
from eegda.readers.formats._markers import (
    Markers,
    column_markers,
    counter_index,
    index_named,
    is_marker_name,
    joined,
    line_markers,
    marker_channel,
    markers_by_channel,
)
from eegda.readers.formats._table import is_number

_MARKER_TYPE = re.compile(r"(?i)marker|event|trig|stim|annotation")


def _first(node: Any, *keys: str) -> Any:
    for key in keys:
        node = ((node or {}).get(key) or [None])[0]
    return node


def _load(path: Path) -> tuple[list[Any], bool]:
    """The streams, and whether pyxdf skipped damaged parts, which it only logs."""
    import pyxdf

    logger, errors = logging.getLogger("pyxdf"), BufferingHandler(1_000_000)
    logger.addHandler(errors)
    try:
        with quiet("pyxdf"):
            # pyxdf would remove the jitter by fitting a line, through short dropouts too.
            return pyxdf.load_xdf(str(path), dejitter_timestamps=False)[0], bool(errors.buffer)
    finally:
        logger.removeHandler(errors)


def read(path: Path, config: DataConfig) -> Signal:
    streams, is_damaged = _load(path)
    streams = [stream for stream in streams if len(stream["time_stamps"])]
    if is_damaged and all(map(_holds_markers, streams)):
        raise EegdaError(f"{path} is damaged or cut short: none of its EEG can be read.")
    eeg = _eeg_stream(path, streams, config.stream)
    series, described = eeg["time_series"], _channels(eeg)
    check_size(path, series.shape, series.shape[1])
    names = [_first(channel, "label") or f"Ch{index + 1}" for index, channel in enumerate(described)]
    kinds = [_first(channel, "type") or "eeg" for channel in described]
    if len(config.channel_names or ()) == len(names) and not any(_first(one, "label") for one in described):
        names = list(config.channel_names or ())  # They may name a marker channel or a counter too.

    cue_rows = [row for row, name in enumerate(names) if is_marker_name(name) or _MARKER_TYPE.search(kinds[row])]
    cue_rows = [row for row in cue_rows if not re.search("(?i)index|type", names[row])]
    rest = [stream for stream in streams if stream is not eeg]
    cue_streams: list[tuple[Any, int | None]] = [(stream, None) for stream in rest if _holds_markers(stream)]
    if config.markers:
        # It may name a stream, a channel of the EEG, or a channel of another stream.
        inner = [(stream, channel) for stream in rest for channel in range(len(_labels(stream)))]
        choices = [*(_about(stream, "name") for stream in rest), *names, *(_labels(s)[channel] for s, channel in inner)]
        at = index_named(path, "--markers", config.markers, choices) - len(rest)
        if at < 0:
            cue_streams, cue_rows = [(rest[at], None)], []
        else:
            cue_streams, cue_rows = ([], [at]) if at < len(names) else ([inner[at - len(names)]], [])
    rows, others = eeg_rows(
        path, names, [kind.casefold() == "eeg" and row not in cue_rows for row, kind in enumerate(kinds)]
    )
    units = [lsl_unit(_first(described[row], "unit")) or config.unit or "uV" for row in rows]
    gains = [MICROVOLTS_PER_UNIT[unit] * _scaling(described[row]) for row, unit in zip(rows, units, strict=True)]
    samples = new_samples((len(rows), len(series)))
    for times in pieces(len(series), len(rows), samples):
        samples[:, times] = (series[times, rows] * gains).T

    counter = None if (at_counter := counter_index(names)) is None else series[:, at_counter].astype(float)
    clock = read_clock(str(path), len(series), _rate(eeg) or None, config.sfreq, eeg["time_stamps"], counter)
    by_name = markers_by_channel(names, cue_rows, lambda row: series[:, row].astype(float), clock.sfreq)
    in_streams = [_markers(stream, channel, clock) for stream, channel in cue_streams]
    onsets, markers, notices = joined([line_markers(by_name), *in_streams])
    if is_damaged:
        notices.insert(0, "is damaged or cut short; using what could be read")
    return Signal(
        samples,
        [names[row] for row in rows],
        clock.sfreq,
        onsets,
        markers,
        breaks=clock.breaks,
        other_channels=others,
        notices=clock.notices + notices,
        clock=clock,
    )


def _scaling(channel: Any) -> float:
    """Amplifiers that stream whole numbers say how many units one step is."""
    text = str(_first(channel, "scaling_factor") or "").strip()
    return (float(text.replace(",", ".")) if is_number(text) else 0.0) or 1.0


def _about(stream: Any, key: str) -> str:
    return str(_first(stream["info"], key) or "")


def _rate(stream: Any) -> float:
    return float(_about(stream, "nominal_srate") or 0)


def _channels(stream: Any) -> list[Any]:
    described, n_chans = (
        (_first(stream["info"], "desc", "channels") or {}).get("channel", []),
        len(stream["time_series"][0]),
    )
    return described if len(described) == n_chans else [None] * n_chans


def _holds_markers(stream: Any) -> bool:
    is_text, kind = _about(stream, "channel_format") == "string", _about(stream, "type")
    return is_text or bool(_MARKER_TYPE.search(kind)) or (not _rate(stream) and kind.casefold() != "eeg")


def _eeg_stream(path: Path, streams: list[Any], name: str | None) -> Any:
    signals = [stream for stream in streams if not _holds_markers(stream)]
    if name:
        return signals[index_named(path, "--stream", name, [_about(stream, "name") for stream in signals])]
    candidates = [stream for stream in signals if _about(stream, "type").casefold() == "eeg"] or signals
    if len(candidates) == 1:
        return candidates[0]
    kinds = listing(f"{_about(stream, 'name')} ({_about(stream, 'type')})" for stream in streams)
    if not candidates:
        raise EegdaError(f"{path} holds no EEG stream; its streams are {kinds}.")
    raise EegdaError(
        f"{path} holds several streams that may be the EEG. Choose one, as in --stream "
        f"{command_line(_about(candidates[0], 'name'))}. Its streams are {kinds}."
    )


def _labels(stream: Any) -> list[str]:
    return [_first(channel, "label") or "" for channel in _channels(stream)]


def _markers(stream: Any, channel: int | None, clock: Clock) -> Markers:
    """From the chosen channel of a marker stream, or else from where its codes are."""
    series, stamps, rate = stream["time_series"], stream["time_stamps"], _rate(stream)
    labels, is_text = _labels(stream), isinstance(series, list)
    if channel is None and not is_text and _has_a_channel_per_marker(stream):
        by_label = {label: _markers(stream, index, clock) for index, label in enumerate(labels)}
        rises = {
            label: onsets[np.not_equal(markers, "0")] for label, (onsets, markers, _) in by_label.items() if markers
        }
        return joined([(onsets, [label] * len(onsets), []) for label, onsets in rises.items()])
    if channel is None:
        channel = marker_channel(labels) if any(labels) or is_text else _first_that_is_no_clock(series)
    values = np.array([sample[channel] for sample in series])
    # A stream that really sends at its rate holds or repeats its value. Many only declare one.
    if rate and len(stamps) > max(20, rate * np.ptp(stamps) / 2):
        starts, markers, notices = column_markers(values, rate)
        return clock.onsets(stamps[np.rint(starts * rate).astype(int)]), markers, notices
    texts = [marker_text(value) for value in values]
    return clock.onsets(stamps[np.not_equal(texts, "")]), list(filter(None, texts)), []


def _has_a_channel_per_marker(stream: Any) -> bool:
    """As in MNE-LSL's annotations, or with a digital input for each class."""
    series = stream["time_series"]
    are_lines = series.shape[1] > 1 and np.isin(series, (0, 1)).all() and all(_labels(stream))
    return bool(are_lines) or _about(stream, "type") == "annotations"


def _first_that_is_no_clock(series: np.ndarray) -> int:
    return int(np.argmax(~(np.diff(series, axis=0) > 0).all(axis=0)))
