"""XDF, as LabRecorder writes it: one EEG stream, and markers from every marker stream."""

import logging
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np

from eegda._support.checks import listing
from eegda._support.console import quiet
from eegda.errors import EegdaError
from eegda.readers._config import DataConfig
from eegda.readers._recording import Signal
from eegda.readers.formats._common import (
    MICROVOLTS_PER_UNIT,
    breaks_in,
    check_size,
    eeg_rows,
    lsl_unit,
    marker_text,
    rate_of,
)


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
            return pyxdf.load_xdf(str(path))[0], bool(errors.buffer)
    finally:
        logger.removeHandler(errors)


def read(path: Path, config: DataConfig) -> Signal:
    streams, is_damaged = _load(path)
    streams = [stream for stream in streams if len(stream["time_stamps"])]
    numeric = [
        s
        for s in streams
        if _first(s["info"], "channel_format") != "string" and float(_first(s["info"], "nominal_srate"))
    ]
    candidates = [s for s in numeric if str(_first(s["info"], "type")).casefold() == "eeg"] or numeric
    if len(candidates) != 1:
        kinds = listing(f"{_first(s['info'], 'name')} ({_first(s['info'], 'type')})" for s in streams)
        raise EegdaError(f"{path} must hold exactly one EEG stream; its streams are {kinds}.")
    (eeg,) = candidates
    series, stamps = eeg["time_series"], eeg["time_stamps"]
    check_size(path, series.shape, series.shape[1])
    sfreq = rate_of(path, float(_first(eeg["info"], "nominal_srate")), config)

    described = (_first(eeg["info"], "desc", "channels") or {}).get("channel", [])
    described = described if len(described) == series.shape[1] else [None] * series.shape[1]
    names = [_first(channel, "label") or f"Ch{index + 1}" for index, channel in enumerate(described)]
    rows, others = eeg_rows(
        path, names, [(_first(channel, "type") or "eeg").casefold() == "eeg" for channel in described]
    )
    units = [lsl_unit(_first(described[row], "unit")) or config.unit or "uV" for row in rows]
    samples = series.T[rows].astype(float) * np.array([MICROVOLTS_PER_UNIT[unit] for unit in units])[:, None]

    events = [
        (stamp, text)
        for stream in streams
        if not any(stream is other for other in numeric)
        for stamp, values in zip(stream["time_stamps"], stream["time_series"], strict=True)
        if (text := marker_text(values[0]))
    ]
    times = np.array([stamp for stamp, _ in events])
    # Counting in samples follows the amplifier's own clock. Markers outside the signal stay outside it.
    onsets = np.interp(times, stamps, np.arange(len(stamps)) / sfreq) + times - times.clip(stamps[0], stamps[-1])
    notices = ["is damaged or cut short; using what could be read"] * is_damaged
    if abs((measured := eeg["info"]["effective_srate"] or sfreq) / sfreq - 1) > 0.02:
        notices.append(f"declares {sfreq:g} Hz, but its time stamps give {measured:.1f} Hz")
    channels, markers = [names[row] for row in rows], [text for _, text in events]
    return Signal(
        samples, channels, sfreq, onsets, markers, breaks=breaks_in(stamps), other_channels=others, notices=notices
    )
