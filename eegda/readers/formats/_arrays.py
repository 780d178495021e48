"""NumPy's .npz and MATLAB's .mat files that hold arrays under the usual names."""

import itertools
import math
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eegda._support.checks import listing
from eegda.errors import EegdaError
from eegda.readers._clock import Clock, read_clock
from eegda.readers._config import DataConfig
from eegda.readers._recording import UNLABELLED, Signal
from eegda.readers.formats._common import MICROVOLTS_PER_UNIT, check_size, eeg_rows, from_epochs, marker_text
from eegda.readers.formats._laboratories import Variables
from eegda.readers.formats._markers import (
    Markers,
    column_markers,
    index_named,
    is_marker_name,
    line_markers,
    markers_by_channel,
)
from eegda.readers.formats._matlab import DATA_NAMES, load_mat, runs_in

SUFFIXES = (".npz", ".mat")

_NAMES = {
    "data": DATA_NAMES,
    "labels": ("y", "labels", "label", "trig"),
    "sfreq": (
        "sfreq",
        "fs",
        "srate",
        "fsample",
        "samplingfreq",
        "sampling_rate",
        "samplerate",
        "samplingrate",
        "sampfreq",
    ),
    "channels": ("channels", "ch_names", "channel_names", "channelnames", "clab", "chnames"),
    "onsets": ("onsets",),
    "cue_samples": ("cue_samples",),
    "events": ("events",),
    "first_sample": ("first_samp",),
    "times": ("sampletime", "times", "time", "timestamps", "time_stamps"),
    "cue_times": ("cue_times",),  # on the clock of `times`
    "tmin": ("tmin",),
    "subjects": ("subject", "subjects"),
}
_LONGEST_STEP_IN_SECONDS = 0.1  # No EEG is sampled below 10 Hz, so times with longer steps are milliseconds.


def _load_npz(path: Path) -> dict[str, np.ndarray]:
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            with archive.open(member) as file:
                is_first_version = np.lib.format.read_magic(file) == (1, 0)
                read_header = (
                    np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
                )
                shape, _, dtype = read_header(file)
            check_size(path, [*shape, max(1, dtype.itemsize // 8)])
            if not dtype.hasobject and math.prod(shape) * dtype.itemsize > archive.getinfo(member).file_size:
                raise EegdaError(f"{path} is damaged or cut short: {member} claims more values than it holds.")
            if dtype.hasobject:
                raise EegdaError(
                    f"{path} holds the pickled array {member}, which could run code. "
                    "Save numbers or text, as np.array(names, dtype=str)."
                )
    with np.load(path) as arrays:
        return dict(arrays)


def read(path: Path, config: DataConfig, part: int | None = None) -> Signal:
    """All of the file's runs end to end, or only the one with the index `part`."""
    stored = _load_npz(path) if path.suffix.lower() == ".npz" else load_mat(path)
    if not (runs := runs_in(path, stored)):
        kinds = listing(f"{name} ({_kind(value)})" for name, value in stored.items())
        raise EegdaError(
            f"{path} must hold the samples as a 2- or 3-dimensional array X or data, by itself or in a struct, "
            f"or have a layout that the manual lists, such as FieldTrip's or BBCI's. It has {kinds}."
        )
    signals = [_signal(path, run, config) for run in (runs if part is None else [runs[part]])]
    return signals[0] if len(signals) == 1 else _end_to_end(path, signals)


def _kind(value: Any) -> str:
    if isinstance(value, dict):
        return f"a struct of {listing(value)}"
    return "cells" if isinstance(value, list) else " x ".join(map(str, np.shape(value))) or "one value"


def _by_role(variables: Variables) -> dict[str, np.ndarray]:
    found = {}
    for role, names in _NAMES.items():
        for name in names:
            array = np.asarray(variables.get(name))
            is_struct = name not in variables or (array.size > 0 and isinstance(array.flat[0], dict))
            if not is_struct and (role != "data" or (array.ndim in (2, 3) and array.dtype.kind in "fiu")):
                found[role] = array
                break
    return found


def _signal(path: Path, variables: Variables, config: DataConfig) -> Signal:
    found = _by_role(variables)
    if len(np.unique(found.get("subjects", []))) > 1:
        raise EegdaError(f"{path} holds several subjects. Save one file for each, or use eegda.Trials in Python.")
    names = [_text(name).strip() for name in found["channels"].ravel()] if "channels" in found else config.channel_names
    if not names:
        raise EegdaError(f"{path} does not name its channels. Add an array channels, or give --channel-names.")
    labels = np.array([_text(label) for label in found["labels"].ravel()], dtype=str) if "labels" in found else None
    everything = _arranged(path, found["data"], len(names), labels)
    check_size(path, everything.shape, len(names))
    clock, times = _clock(path, found, everything.shape[-1], config)

    # Cues may lie in a channel, or in a vector beside the channels.
    vectors = _vectors(variables, everything.shape[-1]) if everything.ndim == 2 else {}
    sources = [*names, *vectors]
    if config.markers:
        cue_rows = [index_named(path, "--markers", config.markers, sources)]
    else:
        cue_rows = [row for row, name in enumerate(sources) if is_marker_name(name)]
    rows, others = eeg_rows(path, names, [row not in cue_rows for row in range(len(names))])
    data = everything[..., rows, :] * np.float64(MICROVOLTS_PER_UNIT[config.unit or "uV"])
    signal = Signal(data, [names[row] for row in rows], clock.sfreq, np.empty(0), [], other_channels=others)
    if data.ndim == 3:
        return _as_epochs(signal, found, labels, times)

    cues = None if config.markers else _listed_cues(path, found, labels, clock, times)
    if cues is None:
        in_channels = [row for row in cue_rows if row < len(names)]
        by_name = markers_by_channel(names, in_channels, everything.__getitem__, clock.sfreq)
        for name in (sources[row] for row in cue_rows if row >= len(names)):
            by_name[name] = column_markers(vectors[name], clock.sfreq, has_class_0=False)
        cues = line_markers(by_name)
    onsets, markers, notices = cues
    is_cue = np.array(markers, dtype=str) != "boundary"  # EEGLAB's mark of a cut
    return replace(
        signal,
        onsets=onsets[is_cue],
        markers=list(itertools.compress(markers, is_cue)),
        breaks=sorted({*clock.breaks, *np.ceil(onsets[~is_cue] * clock.sfreq).astype(int).tolist()}),
        notices=clock.notices + notices,
        clock=clock,
        aliases=variables.get("aliases", {}),
        cue_delay=float(variables.get("cue_delay", 0)),
        cue_notice=str(variables.get("cue_notice", "")),
    )


def _vectors(variables: Variables, n_samples: int) -> dict[str, np.ndarray]:
    """The variables that have a value for each sample."""
    arrays = {name: value for name, value in variables.items() if isinstance(value, np.ndarray)}
    return {name: value.ravel() for name, value in arrays.items() if value.size == n_samples in value.shape}


def _clock(
    path: Path, found: dict[str, np.ndarray], n_samples: int, config: DataConfig
) -> tuple[Clock, np.ndarray | None]:
    """The clock, and each sample's time in seconds if the file has it."""
    stated, times = float(found["sfreq"].item()) if "sfreq" in found else None, found.get("times")
    if times is None or times.size != n_samples or times.dtype.kind not in "fiu" or n_samples < 2:
        return read_clock(str(path), n_samples, stated, config.sfreq), None
    times = times.ravel().astype(float)
    step, rate = float(np.nanmedian(np.diff(times))), stated or config.sfreq
    if step == 1 and rate:  # It counts samples, or milliseconds at 1 kHz.
        times = times / rate
    elif step > _LONGEST_STEP_IN_SECONDS:
        times = times / 1000
    return read_clock(str(path), n_samples, stated, config.sfreq, times), times


def _as_epochs(
    signal: Signal, found: dict[str, np.ndarray], labels: np.ndarray | None, times: np.ndarray | None
) -> Signal:
    """`signal` holds samples of shape (n_trials, n_chans, n_times)."""
    epochs = signal.samples
    markers = [UNLABELLED] * len(epochs) if labels is None else [marker_text(label) or UNLABELLED for label in labels]
    tmin, notice = 0.0, "has neither tmin nor times, so each trial's first sample is taken for its cue (--cue-delay)"
    if "tmin" in found or times is not None:
        tmin, notice = float(found["tmin"].item() if times is None or "tmin" in found else times[0]), ""
    cut = from_epochs(epochs, signal.channels, signal.sfreq, tmin, markers, signal.other_channels)
    return replace(cut, cue_notice=notice)


def _listed_cues(
    path: Path, found: dict[str, np.ndarray], labels: np.ndarray | None, clock: Clock, times: np.ndarray | None
) -> Markers | None:
    """From the arrays of onsets and labels. None if there are none, and the cues may be in a channel."""
    onsets, events = found.get("onsets", np.empty(0)).ravel().astype(float), found.get("events", np.empty(0))
    notices: list[str] = []
    if "cue_times" in found:
        onsets = clock.onsets(found["cue_times"])
    elif "cue_samples" in found:
        onsets = found["cue_samples"] / clock.sfreq
    elif not len(onsets) and labels is None and events.shape[1:] == (3,) and events.dtype.kind in "iu":  # MNE's
        onsets, labels = (events[:, 0] - found.get("first_sample", 0)) / clock.sfreq, events[:, 2]
    elif times is not None and len(onsets) and times[0] <= onsets.min() and onsets.max() <= times[-1]:
        onsets = clock.onsets(onsets)
        if abs(times[0]) > 1.5 / clock.sfreq:
            notices.append(f"has times that start at {times[0]:g} s, and its onsets are taken to be on that clock")
    if labels is None:
        return (onsets, [UNLABELLED] * len(onsets), notices) if len(onsets) else None
    if len(labels) == len(onsets):
        return onsets, [marker_text(label) or UNLABELLED for label in labels], notices
    if len(labels) == len(clock.seconds):
        return column_markers(labels, clock.sfreq)
    raise EegdaError(f"{path} has {len(labels)} labels, which needs as many samples, or as many onsets in seconds.")


def _end_to_end(path: Path, runs: list[Signal]) -> Signal:
    first, starts = runs[0], np.cumsum([0] + [run.samples.shape[1] for run in runs[:-1]]).tolist()
    if len({(tuple(run.channels), run.sfreq, run.epoch_span) for run in runs}) > 1:
        raise EegdaError(f"{path} holds runs with different channels, rates or trial lengths. Save one file for each.")
    return replace(
        first,
        samples=np.concatenate([run.samples for run in runs], axis=1),
        onsets=np.concatenate([run.onsets + start / first.sfreq for run, start in zip(runs, starts, strict=True)]),
        markers=[marker for run in runs for marker in run.markers],
        breaks=[start + at for run, start in zip(runs, starts, strict=True) for at in (0, *run.breaks)][1:],
        notices=list(dict.fromkeys(notice for run in runs for notice in run.notices)),
        clock=None,
    )


def _text(value: object) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def _arranged(path: Path, data: np.ndarray, n_chans: int, labels: np.ndarray | None) -> np.ndarray:
    """([trials,] channels, times). Another order of axes is taken only if the sizes allow no second reading."""
    views = [data.transpose(order) for order in itertools.permutations(range(data.ndim))]
    fitting = [
        view
        for view in views
        if view.shape[-2] == n_chans and (data.ndim == 2 or labels is None or len(view) == len(labels))
    ]
    if fitting and (fitting[0] is views[0] or len(fitting) == 1):
        return fitting[0]
    counts = f"{n_chans} channels" + (f" and {len(labels)} labels" if data.ndim == 3 and labels is not None else "")
    raise EegdaError(
        f"{path} has samples of shape {data.shape} for {counts}. Save them as ([trials,] channels, times)."
    )
