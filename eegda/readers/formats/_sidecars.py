"""Tables that lie beside a recording: its events, and BIDS's channel list."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from eegda._support.checks import listing
from eegda.errors import EegdaError
from eegda.readers._identity import plain_stem
from eegda.readers._recording import UNLABELLED, Signal
from eegda.readers.formats._common import bad_channel_notices, eeg_rows, marker_text, reading
from eegda.readers.formats._table import SUFFIXES, Table

_TIME_COLUMNS = ("onset", "onsets", "time", "seconds", "sample")
_LABEL_COLUMNS = ("trialtype", "label", "class", "marker", "event", "description", "type", "value", "code")


def sidecar(path: Path, kind: str) -> Path | None:
    """`NAME_events.tsv` for `NAME.edf` or `NAME_eeg.edf`, and likewise for other kinds."""
    stems = dict.fromkeys([plain_stem(path), path.stem])
    names = (
        f"{stem}{joint}{kind}{ending}"
        for stem in stems
        for joint in "_-"
        for suffix in SUFFIXES
        for ending in (suffix, suffix.upper())
    )
    return next((file for name in names if (file := path.with_name(name)).is_file()), None)


def with_events_table(signal: Signal, path: Path) -> Signal:
    """The table replaces the recording's own markers."""
    with reading(path):
        table = Table.read(path)
    if (header := table.header_row(_TIME_COLUMNS)) is None:
        raise EegdaError(
            f"{path} needs a column onset, in seconds, or sample. Its first row reads {listing(table.cells(0))}."
        )
    if signal.epoch_span:
        raise EegdaError(f"{path} gives events in time, but its recording is already cut into trials. Remove it.")
    onsets, markers, bad_spans, n_untimed = [], [], list(signal.bad_spans), 0
    for line, record in table.records(header):
        time = next(key for key in _TIME_COLUMNS if key in record)
        label = next((key for key in _LABEL_COLUMNS if key in record), None)
        if label is None and (unknown := record.keys() - {*_TIME_COLUMNS, "duration", ""}):
            raise EegdaError(f"{path} has no column of classes among {listing(sorted(unknown))}. Call it label.")
        if record[time] == "n/a":
            n_untimed += 1
            continue
        onset = table.number(record[time], line, time) / (signal.sfreq if time == "sample" else 1)
        marker = (label and marker_text(record[label])) or UNLABELLED
        if marker.casefold().startswith("bad"):
            bad_spans.append(
                (onset, onset + table.number(marker_text(record.get("duration", "")) or "0", line, "duration"))
            )
        else:
            onsets.append(onset)
            markers.append(marker)
    seconds = signal.samples.shape[1] / signal.sfreq
    if 2 * sum(onset > seconds for onset in onsets) > len(onsets):
        raise EegdaError(
            f"Most onsets of {path} lie beyond the recording's {seconds:g} s. They must be seconds from its start; "
            "call the column sample if they count samples."
        )
    notices = [f"has an events table that {notice}" for notice in table.notices] + [
        "has events with no onset; left out"
    ] * bool(n_untimed)
    return replace(
        signal, onsets=np.array(onsets), markers=markers, bad_spans=bad_spans, notices=signal.notices + notices
    )


def with_channel_table(signal: Signal, path: Path) -> Signal:
    with reading(path):
        table = Table.read(path)
    if (header := table.header_row(("name",), ("type",))) is None:
        raise EegdaError(f"{path} needs the columns name and type.")
    about = {record["name"]: record for _, record in table.records(header)}
    rows, others = eeg_rows(
        path, signal.channels, [about.get(name, {}).get("type", "EEG").upper() == "EEG" for name in signal.channels]
    )
    channels = [signal.channels[row] for row in rows]
    bad = [name for name in channels if about.get(name, {}).get("status") == "bad"]
    notices = signal.notices + bad_channel_notices(bad)
    samples = signal.samples[rows] if others else signal.samples
    return replace(
        signal, samples=samples, channels=channels, other_channels=signal.other_channels + others, notices=notices
    )
