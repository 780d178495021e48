"""EDF, BDF, GDF, BrainVision, EEGLAB, FIF, Neuroscan's CNT, Curry, MFF and whatever else MNE reads."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from eegda._support.files import digest, file_digest
from eegda.readers._clock import read_clock
from eegda.readers._config import DataConfig
from eegda.readers._heads import to_the_sphere
from eegda.readers._large import new_samples, pieces
from eegda.readers._recording import Signal
from eegda.readers.formats import _edf
from eegda.readers.formats._common import annotated, check_is_held, check_size, eeg_rows, from_epochs, tags
from eegda.readers.formats._markers import (
    UNEQUAL_LABELS,
    Markers,
    column_markers,
    counter_index,
    index_named,
    is_marker_name,
    joined,
    line_markers,
    markers_by_channel,
)
from eegda.readers.formats._matlab import events_at_zero, load_mat
from eegda.readers.formats._opening import MARKERS_OUTSIDE, opened
from eegda.signal import electrode_names

SUFFIXES = (".edf", ".bdf", ".gdf", ".cnt", ".vhdr", ".set", ".fif", ".fif.gz", ".cdt", ".mff")

_FEWEST_POSITIONS = 8  # to fit a sphere
_CURRY_COMPANIONS = (".dap", ".rs3", ".cef", ".ceo", ".cdt.dpa", ".cdt.dpo", ".cdt.cef", ".cdt.ceo")
_TRIGGER_BITS = 0xFFFF  # The upper bits of BioSemi's status channel report on the amplifier.


def fingerprint(path: Path) -> str:
    """Covers the files that belong to this one."""
    if path.name.lower().endswith((".vhdr", ".set", ".fif", ".fif.gz")):
        with opened(path) as (content, _):
            files = dict.fromkeys(Path(name).resolve() for name in [path, *getattr(content, "filenames", ())] if name)
            markers = [list(map(str, marker.values()))[:3] for marker in content.annotations or ()]
            return digest([file_digest(file) for file in files], markers)
    if path.is_dir():
        return digest([file_digest(file) for file in sorted(path.glob("[!.]*")) if file.suffix in (".bin", ".xml")])
    companions = [path.with_suffix(suffix) for suffix in _CURRY_COMPANIONS] if _is_curry(path) else []
    if present := [file for file in [*companions, _edf.event_file(path)] if file and file.is_file()]:
        return digest([file_digest(file) for file in [path, *present]])
    return file_digest(path)


def _is_curry(path: Path) -> bool:
    return path.suffix.lower() in (".cdt", ".dat")


def read(path: Path, config: DataConfig) -> Signal:
    edf = _edf.EdfFile(path) if path.suffix.lower() in (".edf", ".bdf") else None
    with opened(path) as (content, notices):
        if hasattr(content, "drop_log"):
            return _from_mne_epochs(content, path)
        names, n_times = content.ch_names, int(content.n_times)
        check_size(path, [len(names), n_times], len(names))
        if files := [Path(name) for name in content.filenames if name and Path(name).is_file()]:
            check_is_held(path, len(names) * n_times // 10, sum(file.stat().st_size for file in files))
        chosen = index_named(path, "--markers", config.markers, names) if config.markers else None
        has_mixed_rates = edf.has_slower_eeg if edf else path.suffix.lower() == ".gdf"
        signal = signal_from_raw(content, path, chosen, has_mixed_rates)
        if edf:
            if edf.is_discontinuous or edf.notices():  # Its pauses or its lost end explain those markers.
                notices = [notice for notice in notices if notice != MARKERS_OUTSIDE]
            signal = _with_own_annotations(signal, edf, path)
        if signal.clock is None and (counter := counter_index(names)) is not None:
            clock = read_clock(str(path), n_times, signal.sfreq, None, counter=_codes(content, edf, counter))
            # Annotations and events tables of these formats count stored samples, so the clock is not kept.
            signal = replace(signal, breaks=signal.breaks + clock.breaks, notices=signal.notices + clock.gap_notices())

        found = [(signal.onsets, signal.markers, notices)] if chosen is None else [(np.empty(0), [], notices)]
        if chosen is not None or not path.is_dir():  # MNE gives MFF's events as annotations and again as channels.
            found += _channel_markers(content, edf, chosen)
        onsets, markers, notices = joined(found)
    return replace(signal, onsets=onsets, markers=markers, notices=notices + signal.notices)


def _with_own_annotations(signal: Signal, edf: _edf.EdfFile, path: Path) -> Signal:
    """MNE does not know the pauses of EDF+D, Neuracle's second file, or the encoding of the annotations."""
    notices, events = edf.notices(), _edf.event_file(path)
    if events or edf.is_discontinuous:
        notes = _edf.annotations_in(events.read_bytes()) if events else edf.annotations()
        starts, ends = notes.times, notes.times + notes.durations
        if edf.is_discontinuous:
            clock = edf.clock(signal.sfreq, signal.samples.shape[1])
            signal = annotated(signal, clock.onsets(starts), clock.onsets(ends), notes.texts)
            signal = replace(signal, clock=clock, breaks=clock.breaks)
        else:
            signal = annotated(signal, starts, ends, notes.texts)
    return replace(signal, markers=_edf.decoded(signal.markers, notices), notices=signal.notices + notices)


def _codes(raw: Any, edf: _edf.EdfFile | None, row: int) -> np.ndarray:
    """A channel of whole numbers, which MNE has turned into volts if the file gives it a unit."""
    if edf and raw.ch_names[row] in edf.names:
        return edf.codes(raw.ch_names[row], raw.n_times)
    values = np.nan_to_num(raw.get_data([row])[0])
    return np.asarray(values * (1e6 if np.abs(values).max() < 0.5 else 1))


def _trigger_codes(raw: Any, edf: _edf.EdfFile | None, row: int) -> np.ndarray:
    name = raw.ch_names[row]
    is_biosemi = edf is not None and edf.is_bdf and name.casefold() == "status"
    # MNE drops the sign of an EDF's triggers.
    values = _codes(raw, edf, row) if edf and not is_biosemi else np.nan_to_num(raw.get_data([row])[0])
    codes = values.round().astype(np.int64)
    is_negative_code = (codes < 0) & (codes > -_TRIGGER_BITS // 2) & (not is_biosemi)
    return np.where(is_negative_code, codes, codes & _TRIGGER_BITS)


def _channel_markers(raw: Any, edf: _edf.EdfFile | None, chosen: int | None) -> list[Markers]:
    names, sfreq = raw.ch_names, float(raw.info["sfreq"])
    stim = [row for row, kind in enumerate(raw.get_channel_types()) if kind == "stim"]
    named = [row for row, name in enumerate(names) if is_marker_name(name) and row not in stim]
    if chosen is not None:
        stim, named = ([chosen], []) if chosen in stim else ([], [chosen])
    # Where there is a summed trigger channel, the single lines only repeat it.
    stim = [row for row in stim if names[row] in ("STI 014", "STI101")][:1] or stim
    triggers = {names[row]: column_markers(_trigger_codes(raw, edf, row), sfreq) for row in stim}
    others = markers_by_channel(names, named, partial(_codes, raw, edf), sfreq)
    onsets, markers, notices = line_markers(triggers, are_trigger_inputs=True)
    # A trigger may well rest on its last code.
    return [(onsets, markers, [notice for notice in notices if notice != UNEQUAL_LABELS]), line_markers(others)]


def _picks(content: Any, path: Path, not_eeg: int | None = None) -> tuple[list[int], list[str]]:
    is_eeg = [
        kind == "eeg" and not is_marker_name(name) and row != not_eeg
        for row, (name, kind) in enumerate(zip(content.ch_names, content.get_channel_types(), strict=True))
    ]
    return eeg_rows(path, content.ch_names, is_eeg)


def _positions(info: Any, picks: list[int], path: Path) -> np.ndarray | None:
    """Those that the file has for the channels with no 10-05 name."""
    points = np.array([info["chs"][pick]["loc"][:3] for pick in picks])
    points[~points.any(axis=1)] = np.nan
    is_named = np.array([bool(name) for name in electrode_names([info["ch_names"][pick] for pick in picks])])
    # Neuroscan's positions are those of the traces on its screen.
    if is_named.all() or np.isfinite(points).all(axis=1).sum() < _FEWEST_POSITIONS or path.suffix.lower() == ".cnt":
        return None
    marks = {point["ident"]: point["r"] for point in info["dig"] or () if point["kind"] == 1}  # left, nasion, right
    fiducials = np.array([marks[2], marks[1], marks[3]]) if marks.keys() >= {1, 2, 3} else None
    if _is_curry(path):  # MNE leaves Curry's x to the left and y to the back, and makes up fiducials that ignore it.
        points, fiducials = points * [-1, -1, 1], None
    radii = np.linalg.norm(points, axis=1)
    if path.suffix.lower() in (".vhdr", ".set") and np.nanmin(radii) > 0.99 * np.nanmax(radii):
        fiducials = None  # These are ideal positions with Fpz on the equator, where MNE makes up a nasion.
    return np.where(is_named[:, None], np.nan, to_the_sphere(points, fiducials))


def signal_from_raw(raw: Any, path: Path, not_eeg: int | None = None, has_mixed_rates: bool = False) -> Signal:
    """The EEG channels and annotations of an `mne.io.Raw`. `not_eeg` is a channel to leave out."""
    picks, others = _picks(raw, path, not_eeg)
    channels, annotations, date = [raw.ch_names[pick] for pick in picks], raw.annotations, raw.info["meas_date"]
    samples = new_samples((len(picks), raw.n_times))
    if has_mixed_rates:  # MNE resamples the slower channels rightly only if it reads them from start to end.
        for rows in pieces(len(picks), raw.n_times, samples):
            samples[rows] = raw.get_data(picks[rows]) * 1e6
    else:
        for times in pieces(raw.n_times, len(raw.ch_names), samples):
            samples[:, times] = raw.get_data(picks, times.start, times.stop) * 1e6
    signal = Signal(
        samples,
        channels,
        float(raw.info["sfreq"]),
        np.empty(0),
        [],
        other_channels=others,
        marked_bad=[name for name in channels if name in raw.info["bads"]],
        positions=_positions(raw.info, picks, path),
        start_time=date.timestamp() + raw.first_time if date else None,
        first_sample=int(raw.first_samp),
    )
    starts = np.asarray(annotations.onset - raw.first_time)
    return annotated(signal, starts, starts + annotations.duration, [str(text) for text in annotations.description])


def _from_mne_epochs(epochs: Any, path: Path) -> Signal:
    check_size(path, [len(epochs.events), len(epochs.ch_names), len(epochs.times)], len(epochs.ch_names))
    picks, others = _picks(epochs, path)
    microvolts, names = epochs.get_data(picks) * 1e6, {code: name for name, code in epochs.event_id.items()}
    markers, channels = [names[code] for code in epochs.events[:, 2]], [epochs.ch_names[pick] for pick in picks]
    if path.suffix.lower() == ".set" and any("/" in marker for marker in markers):
        # MNE joins the names of all events in an epoch.
        eeg = load_mat(path)
        at_zero = events_at_zero(eeg.get("EEG", eeg), len(markers))
        markers = ["/".join(own) or marker for own, marker in zip(at_zero, markers, strict=True)]
    tmin = _curry_epoch_start(path) if _is_curry(path) else float(epochs.tmin)
    return replace(
        from_epochs(microvolts, channels, float(epochs.info["sfreq"]), tmin, markers, others),
        aliases=tags(markers),
        marked_bad=[name for name in channels if name in epochs.info["bads"]],
        positions=_positions(epochs.info, picks, path),
        start_time=epochs.info["meas_date"].timestamp() if epochs.info["meas_date"] else None,
    )


def _curry_epoch_start(path: Path) -> float:
    """MNE takes it for 0."""
    headers = [file for suffix in (".cdt.dpa", ".cdt.dpo", ".dap") if (file := path.with_suffix(suffix)).is_file()]
    found = re.search(rb"(?i)Trigger_?Offset_?Usec\s*=\s*(\S+)", headers[0].read_bytes())
    return float(found[1]) / 1e6 if found else 0.0
