"""Tables that lie beside a recording: its events, and BIDS's channel list."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from itertools import compress
from pathlib import Path

import numpy as np

from eegda._support.checks import listing
from eegda.errors import EegdaError
from eegda.readers._identity import plain_stem
from eegda.readers._recording import UNLABELLED, Signal
from eegda.readers.formats._common import eeg_rows, marker_text, reading
from eegda.readers.formats._markers import index_named
from eegda.readers.formats._table import SUFFIXES, Table, column_key

_TIME_COLUMNS = ("onset", "onsets", "time", "seconds", "timestamp", "sample")
_LABEL_COLUMNS = (
    "trialtype",
    "stimtype",
    "label",
    "class",
    "marker",
    "event",
    "description",
    "type",
    "value",
    "code",
    "identifier",
)
_DATE = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d?:\d\d")
_SECONDS_IN_A_YEAR = 365 * 86_400


def sidecar(path: Path, kind: str) -> Path | None:
    """`NAME_events.tsv` for `NAME.edf` or `NAME_eeg.edf`, and likewise for other kinds."""
    stems = dict.fromkeys([plain_stem(path), path.stem])
    names = [
        f"{stem}{joint}{kind}{ending}"
        for stem in stems
        for joint in "_-"
        for suffix in SUFFIXES
        for ending in (suffix, suffix.upper())
    ]
    if kind == "events":
        names.append(f"{path.name}.stims.csv")  # OpenViBE 1
        if path.stem.endswith("_ExG") and path.suffix.lower() in SUFFIXES:  # Mentalab
            names.append(f"{path.stem.removesuffix('_ExG')}_Marker{path.suffix}")
    return next((file for name in names if (file := path.with_name(name)).is_file()), None) or _inherited(path, kind)


def marker_table(path: Path) -> Path | None:
    """`NAME_markers.csv`, if it has times. Programs write all sorts under that name, so it is only a last resort."""
    for file in filter(None, (sidecar(path, kind) for kind in ("markers", "marker", "Markers", "Marker"))):
        with suppress(EegdaError):
            if Table.read(file, head_only=True).header_row(_TIME_COLUMNS, _LABEL_COLUMNS) is not None:
                return file
    return None


def _inherited(path: Path, kind: str) -> Path | None:
    """In BIDS, a table applies to every recording beside or below it whose name has all of its entities."""
    entities, folders = set(plain_stem(path).split("_")), path.absolute().parents[:4]
    depth = next((n for n, folder in enumerate(folders) if (folder / "dataset_description.json").exists()), -1)
    for folder in folders[: depth + 1] if path.name.startswith("sub-") else ():
        if fitting := [file for file in folder.glob(f"*_{kind}.tsv") if set(file.stem.split("_")[:-1]) <= entities]:
            return max(fitting, key=lambda file: len(file.name))
    return None


def with_events_table(signal: Signal, path: Path, column: str | None = None) -> Signal:
    """The table replaces the recording's own markers. `column` names its column of classes."""
    with reading(path):
        table = Table.read(path)
    if (header := table.header_row(_TIME_COLUMNS)) is None:
        raise EegdaError(
            f"{path} needs a column onset, in seconds, or sample. Its first row reads {listing(table.cells(0))}."
        )
    if signal.epoch_span:
        raise EegdaError(f"{path} gives events in time, but its recording is already cut into trials. Remove it.")
    keys, records = [column_key(name) for name in table.cells(header)], table.records(header)
    time = next(key for key in _TIME_COLUMNS if key in keys)
    label = (
        keys[index_named(path, "--markers", column, table.cells(header))]
        if column
        else _label_column(path, keys, records)
    )
    notices = [f"has an events table that {notice}" for notice in table.notices]
    if any(record[time] == "n/a" for _, record in records):
        notices.append("has events with no onset; left out")
    # As in MNE-BIDS, a row with no trial type is no event.
    is_bids = label in ("trialtype", "stimtype", "value") or bool(column)
    records = [(line, r) for line, r in records if r[time] != "n/a" and not (is_bids and r[str(label)] == "n/a")]

    onsets = _onsets(table, time, records, signal, notices)
    markers, aliases = _markers(label, [record for _, record in records])
    is_bad = np.array([marker.casefold().startswith("bad") for marker in markers], dtype=bool)
    bad_spans = [
        (onset, onset + table.number(marker_text(record.get("duration", "")) or "0", line, "duration"))
        for onset, (line, record) in zip(onsets[is_bad], compress(records, is_bad), strict=True)
    ]
    seconds = signal.samples.shape[1] / signal.sfreq
    if 2 * (onsets[~is_bad] > seconds).sum() > (~is_bad).sum():
        raise EegdaError(
            f"Most onsets of {path} lie beyond the recording's {seconds:g} s. They must be seconds from its start; "
            "call the column sample if they count samples."
        )
    return replace(
        signal,
        onsets=onsets[~is_bad],
        markers=list(compress(markers, ~is_bad)),
        aliases=aliases,
        cue_delay=0.0,
        cue_notice="",
        bad_spans=signal.bad_spans + bad_spans,
        notices=signal.notices + notices,
    )


def _label_column(path: Path, keys: list[str], records: list[tuple[int, dict[str, str]]]) -> str | None:
    known = [key for key in _LABEL_COLUMNS if key in keys]
    if not known and records and (unknown := set(keys) - {*_TIME_COLUMNS, "duration", ""}):
        raise EegdaError(
            f"{path} has no column of classes among {listing(sorted(unknown))}. "
            "Name it with --markers, or call it label."
        )
    return next((key for key in known if any(marker_text(record[key]) for _, record in records)), None)


def _markers(label: str | None, records: list[dict[str, str]]) -> tuple[list[str], dict[str, list[str]]]:
    """As in MNE-BIDS, a trial type with several values becomes `type/value`. Each part names the marker too."""
    kinds = [(label and marker_text(record[label])) or UNLABELLED for record in records]
    if label not in ("trialtype", "stimtype"):
        return kinds, {kind: [kind[3:]] for kind in kinds if kind.startswith("sw_")}  # Mentalab's software markers
    pairs = [(kind, marker_text(record.get("value", ""))) for kind, record in zip(kinds, records, strict=True)]
    n_values = Counter(kind for kind, _ in set(pairs))
    markers = [f"{kind}/{value or 'na'}" if n_values[kind] > 1 else kind for kind, value in pairs]
    return markers, {marker: list(filter(None, pair)) for marker, pair in zip(markers, pairs, strict=True)}


def _onsets(
    table: Table, column: str, records: list[tuple[int, dict[str, str]]], signal: Signal, notices: list[str]
) -> np.ndarray:
    """The column of times as seconds of stored samples."""
    if records and _DATE.match(records[0][1][column]):
        return _from_dates(table, [(line, record[column]) for line, record in records], signal)
    times = np.array([table.number(record[column], line, column) for line, record in records])
    if column == "sample":
        return (times - _number_of_first_sample(times, signal, notices)) / signal.sfreq
    return _on_the_samples(times, signal, are_stamps=column == "timestamp")


def _from_dates(table: Table, cells: list[tuple[int, str]], signal: Signal) -> np.ndarray:
    """As MNE's `Annotations.save` writes them: in UTC, or from 1970 on if the recording has no date."""
    times = np.empty(len(cells))
    for row, (line, text) in enumerate(cells):
        try:
            date = datetime.fromisoformat(text)
        except ValueError:
            raise EegdaError(
                f"{table.path}, line {line}: '{text[:40]}' is no date like 2024-01-31 09:30:00.5."
            ) from None
        times[row] = date.replace(tzinfo=date.tzinfo or UTC).timestamp()
    if signal.start_time is not None and times.min() > _SECONDS_IN_A_YEAR:
        return _on_the_samples(times - signal.start_time, signal, are_stamps=False)
    if times.max() < _SECONDS_IN_A_YEAR:
        return times - signal.first_sample / signal.sfreq
    raise EegdaError(f"{table.path} has dates, but its recording has none. Give the onsets in seconds from its start.")


def _number_of_first_sample(samples: np.ndarray, signal: Signal, notices: list[str]) -> int:
    """MNE's events go on counting the samples that were cropped away."""
    first = signal.first_sample
    if first == 0 or (samples < first).any():
        return 0
    notices.append(
        f"is cropped, so the samples of its events table are counted as in MNE's events, from {first:,}; if they count "
        f"from 0, give --cue-delay {first / signal.sfreq:g}"
    )
    return first


def _on_the_samples(times: np.ndarray, signal: Signal, are_stamps: bool) -> np.ndarray:
    """From seconds since the start, in which pauses count, or from the recording's own time stamps."""
    if (clock := signal.clock) is None or not len(times):
        return times
    start, end = clock.seconds[0], clock.seconds[-1]
    # Stamps that start later than the recording is long cannot be mistaken for seconds since its start.
    if are_stamps or start > end - start:
        for stamps in (times, times / 1000):
            if start <= np.median(stamps) <= end:
                return clock.onsets(stamps)
    return clock.onsets(start + times) if clock.breaks else times


def with_channel_table(signal: Signal, path: Path) -> Signal:
    with reading(path):
        table = Table.read(path)
    if (header := table.header_row(("name",), ("type",))) is None:
        raise EegdaError(f"{path} needs the columns name and type.")
    about = {record["name"]: record for _, record in table.records(header)}
    is_eeg = [about.get(name, {}).get("type", "EEG").upper() == "EEG" for name in signal.channels]
    signal = signal.picked(eeg_rows(path, signal.channels, is_eeg)[0])
    bad = [name for name in signal.channels if about.get(name, {}).get("status") == "bad"]
    return replace(signal, marked_bad=signal.marked_bad + bad)
