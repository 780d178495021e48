"""What the columns of a text export are: from its header, or from how a vendor lays them out."""

import itertools
import re
from dataclasses import dataclass

from eegda.errors import EegdaError
from eegda.readers._config import DataConfig
from eegda.readers.formats._markers import is_marker_name
from eegda.readers.formats._table import Table, column_key, is_number
from eegda.signal import is_eeg_name, is_standard_name

_STATED_RATE = re.compile(
    r"(?i)(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)|sampling)\s*[:=]\s*(?:eeg_)?(\d{1,6}([.,]\d+)?)(?![\d.,]* *k)"
)
_EXG_CHANNEL = re.compile(r"(?i)EXG Channel (\d{1,3})")
_UNIX_TIME = re.compile(r"[12]\d{9}(\d{3})?([.,]\d*)?|[12][.,]\d{9,}[eE]\+?(0?9|12)")
_TIME_OF_DAY = re.compile(r"(.* )?\d\d?:\d\d:\d\d([.,]\d+)?")
_UNICORN_ELECTRODES, _UNICORN_RATE = ["Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8"], 250.0


def _numbered(n_chans: int) -> list[str]:
    return [f"Ch{n + 1}" for n in range(n_chans)]


# By the position of the time stamp: the columns before it that matter, and the board's usual rate.
_BRAINFLOW_BOARDS = {
    10: (["counter", *_numbered(8)], None),  # Neurosity's Crown and Notion
    13: (["counter", *_numbered(4)], 200.0),  # Ganglion
    17: ([*_UNICORN_ELECTRODES, *[""] * 7, "counter"], _UNICORN_RATE),
    22: (["counter", *_numbered(8)], 250.0),  # Cyton
    30: (["counter", *_numbered(16)], 125.0),  # Cyton with Daisy
}


@dataclass(frozen=True)
class Layout:
    names: list[str]  # "" for a column of no interest
    first_row: int
    rate: float | None = None
    is_openbci: bool = False


def layout_of(table: Table, first: int, config: DataConfig) -> Layout:
    """`first` is the first row of numbers."""
    cells = table.cells(first)
    width = len(cells) - (cells[-1] == "")
    # A data frame with no column names is saved with their numbers, and perhaps with its index.
    n_index = int(cells[0] == "")
    is_numbered = width > 3 and cells[n_index:width] == [str(n) for n in range(width - n_index)]
    header = None if is_numbered else _header(table, first, width)
    preamble = "\n".join([*table.comments, *table.lines[:first]])
    stated = _STATED_RATE.search(preamble) or re.search(r"(?i)\btime:\s*(\d{1,6}(\.\d+)?)\s*hz", preamble)
    rate = float(stated[1].replace(",", ".")) if stated else None
    indent = [""] if is_numbered and n_index else []
    if is_numbered:
        first += 1
    # The very first row may be zeros.
    later = table.cells(min(first + 1, len(table.lines) - 1))[len(indent) :]

    given = list(config.channel_names or ())
    names_other_columns = any(not is_eeg_name(name) or is_marker_name(name) for name in given)
    is_openbci = "OpenBCI Raw" in preamble
    if len(given) in (width, len(header or cells)) and names_other_columns:
        return Layout(given, first, rate, is_openbci)
    if is_openbci:
        return Layout(_openbci_names(table, first, header, preamble), first, rate, True)
    if labels := re.search(r"labels:\s*(COUNTER[^,\n]*)", preamble):  # Emotiv's TestBench
        return Layout(labels[1].split(), first, rate)
    if header:
        is_unicorn = {"validationindicator", "valid"} & set(map(column_key, header)) and "eeg8" in map(
            column_key, header
        )
        return Layout(header, first, rate or (_UNICORN_RATE if is_unicorn and not config.sfreq else None))
    for at, (names, usual) in _BRAINFLOW_BOARDS.items():
        if len(later) - (later[-1] == "") in (at + 1, at + 2) and _UNIX_TIME.fullmatch(later[at]):
            names = [*indent, *names, *[""] * (at - len(names)), "timestamp", "marker"]
            return Layout(names, first, None if config.sfreq else usual, True)
    if len(given) != width - len(indent):
        raise EegdaError(
            f"{table.path} has no row of names over its {width - len(indent)} columns. Name them all with "
            "--channel-names, using time, marker and counter for such columns, and other for those to leave out."
        )
    return Layout(indent + given, first, rate)


def _header(table: Table, first: int, width: int) -> list[str] | None:
    above = [table.cells(row) for row in range(first)] + (
        [] if first else [re.split(r"\s*[,;\t]\s*", c.lstrip("#%/ ")) for c in table.comments[-1:]]
    )
    return max(
        (row for row in above if len(row) >= width and 2 * sum(map(bool, row)) >= width),
        key=lambda row: (sum(map(is_standard_name, row)), sum(":" not in cell for cell in set(row))),
        default=None,
    )


def _openbci_names(table: Table, first: int, header: list[str] | None, preamble: str) -> list[str]:
    """Every version of the GUI writes the sample index, the EEG, other inputs, and since version 2 the time."""
    row = min(first + 1, len(table.lines) - 1)
    if re.match(r"\d+, -?\d+,\d+, ", table.lines[row]):
        raise EegdaError(f"{table.path} has commas both between and inside its numbers. Make the decimal marks points.")
    if header and any(map(_EXG_CHANNEL.fullmatch, header)):
        names = [f"Ch{int(found[1]) + 1}" if (found := _EXG_CHANNEL.fullmatch(name)) else name for name in header]
        # Version 5 calls the marker channel, which follows the time stamp, Other.
        return ["marker" if pair == ("Timestamp", "Other") else pair[1] for pair in itertools.pairwise(["", *names])]
    cells = table.cells(row)
    if declared := re.search(r"Number of channels = (\d{1,4})", preamble):
        n_chans = int(declared[1])
    else:
        n_inputs = sum(map(is_number, cells[1:]))
        n_chans = next((n for n in (16, 8, 4) if n <= n_inputs), n_inputs)
    names = ["counter", *_numbered(n_chans), *[""] * (max(len(cells), len(header or ())) - n_chans - 1)]
    tail = range(n_chans + 1, len(cells))
    if stamps := [at for pattern in (_UNIX_TIME, _TIME_OF_DAY) for at in tail if pattern.fullmatch(cells[at])]:
        names[stamps[0]] = "timestamp"
    for at, name in enumerate(header or ()):
        names[at] = name if at > n_chans and is_marker_name(name) else names[at]
    return names
