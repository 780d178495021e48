"""Choosing a recording's channels. For a decoder, one that is missing, marked bad or left out becomes a flat one."""

from collections.abc import Sequence

import numpy as np

from eegda._support.checks import listing
from eegda.readers._large import channel_groups
from eegda.readers._recording import Signal
from eegda.signal import (
    ABSENT,
    clean_name,
    fewest_channels,
    lacking_notice,
    match_channels,
    present_channels,
    without_rows,
)

_FEWEST_WHEN_CHOSEN = 2


def rows_as_they_are(signal: Signal, wanted: Sequence[str], where: str, notices: list[str]) -> list[int]:
    """The signal's row of each wanted channel."""
    rows = match_channels(wanted, signal.channels, where, "Choose others with --channels.")
    if marked := _marked_bad(signal, rows):
        notices.append(f"marks {_names(signal, marked)} as bad; kept unless --channels leaves them out")
    ranges = _ranges(signal)
    if flat := [row for row in rows if ranges[row] == 0]:
        notices.append(f"has no signal in {_names(signal, flat)}; kept as flat")
    return rows


def rows_for_a_decoder(
    signal: Signal, wanted: Sequence[str], only: Sequence[str] | None, where: str, notices: list[str]
) -> list[int]:
    """The signal's row of each wanted channel, or ABSENT. `only` is the user's choice among the channels."""
    fewest = min(len(wanted), _FEWEST_WHEN_CHOSEN) if only else fewest_channels(len(wanted))
    rows = present_channels(wanted, signal.channels, where, fewest)
    if only:
        left_out = set(range(len(signal.channels))) - set(match_channels(only, signal.channels, where))
        rows = without_rows(rows, left_out, where, f"is cut down to {listing(only)} by --channels", fewest)
    if lacking := lacking_notice(wanted, rows):
        notices.append(f"as chosen by --channels {lacking}" if only else lacking)
    if marked := _marked_bad(signal, rows):
        rows = without_rows(rows, marked, where, why := f"marks {_names(signal, marked)} as bad", fewest)
        notices.append(f"{why}; set aside")
    ranges = _ranges(signal)
    if empty := [row for row in rows if row != ABSENT and np.isnan(ranges[row])]:
        rows = without_rows(rows, empty, where, why := f"has only NaN in {_names(signal, empty)}", fewest)
        notices.append(f"{why}; set aside")
    if flat := [row for row in rows if row != ABSENT and ranges[row] == 0]:
        notices.append(f"has no signal in {_names(signal, flat)}")
    return rows


def _marked_bad(signal: Signal, rows: Sequence[int]) -> list[int]:
    return [row for row in rows if row != ABSENT and signal.channels[row] in signal.marked_bad]


def _names(signal: Signal, rows: Sequence[int]) -> str:
    return listing(clean_name(signal.channels[row]) for row in rows)


def _ranges(signal: Signal) -> np.ndarray:
    """Each channel's highest sample less its lowest; NaN if it has no number at all."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.concatenate(
            [np.fmax.reduce(group, 1) - np.fmin.reduce(group, 1) for group in channel_groups(signal.samples)]
        )
