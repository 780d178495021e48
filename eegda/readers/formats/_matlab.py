"""MATLAB files of any version, and the structs of FieldTrip, EEGLAB and OpenViBE as plain variables."""

from pathlib import Path
from typing import Any

import numpy as np

from eegda.errors import EegdaError
from eegda.readers._events import is_class_word
from eegda.readers.formats._common import check_is_held, check_size, marker_text
from eegda.readers.formats._laboratories import Variables, known_layout

DATA_NAMES = ("x", "data", "eeg", "signal", "samples", "eegdata", "signals")
_EVENT_STRUCTS = ("events", "event", "markers", "marker", "mrk", "triggers", "trigger", "cues")
_SAMPLE_FIELDS, _SECONDS_FIELDS = (
    ("latency", "sample", "samples", "pos", "position"),
    ("onset", "onsets", "time", "times"),
)
_LABEL_FIELDS = (
    "label",
    "labels",
    "class",
    "code",
    "codes",
    "value",
    "values",
    "y",
    "type",
    "typ",
    "description",
    "name",
)
_MOST_COMPRESSION = 10  # times what `check_is_held` allows: zlib reaches about 1,000 to 1


def load_mat(path: Path) -> Variables:
    from scipy.io import loadmat, whosmat

    try:
        shapes = [shape for _, shape, _ in whosmat(path)]
    except NotImplementedError:
        return _load_hdf5(path)
    for shape in shapes:
        _check(path, shape)
    return {name: value for name, value in loadmat(path, simplify_cells=True).items() if name[0] != "_"}


def _check(path: Path, shape: tuple[int, ...]) -> None:
    check_size(path, shape)
    check_is_held(path, int(np.prod(shape, dtype=float)), _MOST_COMPRESSION * path.stat().st_size)


def _load_hdf5(path: Path) -> Variables:
    """Version 7.3."""
    import h5py
    from pymatreader import read_mat

    with h5py.File(path) as file:
        file.visititems(lambda _, node: _check(path, getattr(node, "shape", None) or ()))
    return dict(read_mat(path))


def runs_in(path: Path, stored: Variables, depth: int = 0) -> list[Variables]:
    """The variables of each recording under the names of `_arrays`, wherever in a struct they lie."""
    found = {name.casefold(): value for name, value in stored.items()}
    if {"trial", "label"} <= found.keys() and ("time" in found or "fsample" in found):
        return [_from_fieldtrip(path, found)]
    if layout := known_layout(path, found):
        return [layout]
    if any(_is_samples(found.get(name)) for name in DATA_NAMES):
        return [_from_eeglab(found) if "chanlocs" in found and "srate" in found else _with_cues(found)]
    if {"cnt", "mrk"} <= found.keys():  # the Berlin toolbox's cells, with a struct for each run
        pairs = zip(_structs(found["cnt"]), _structs(found["mrk"]), strict=False)
        return [run for cnt, mrk in pairs for run in runs_in(path, {"cnt": cnt, "mrk": mrk})]
    return _runs_in_structs(path, found, depth) if depth < 3 else []


def _runs_in_structs(path: Path, found: Variables, depth: int) -> list[Variables]:
    runs: list[Variables] = []
    for value in found.values():
        # A struct may leave the rate, the names or the cues to the variables beside it.
        beside = {name: other for name, other in found.items() if other is not value}
        inside = [run for struct in _structs(value) for run in runs_in(path, struct, depth + 1)]
        # A second struct is more of the recording only if it has its own cues, as OpenBMI's test trials do.
        runs += [_with_cues(beside | run) for run in inside if not runs or "onsets" in run]
    return runs


def _structs(value: Any) -> list[Variables]:
    is_cell = isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object and value.ndim)
    return [item for item in (value if is_cell else [value]) if isinstance(item, dict)]


def _is_samples(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.ndim in (2, 3) and value.dtype.kind in "fiu"


def _with_cues(found: Variables) -> Variables:
    """With the cues of OpenViBE's table or of a struct of events, if it has no others."""
    if "stims" in found and "samplingfreq" in found:  # the time, code and duration of each
        stims = np.reshape(found["stims"], (-1, 3))
        return found | {"cue_times": stims[:, 0], "y": stims[:, 1]}
    is_cut = any(np.ndim(found[name]) == 3 for name in DATA_NAMES if _is_samples(found.get(name)))
    if is_cut or found.keys() & {"onsets", "cue_samples", "y", "labels", "label"}:
        return found
    for structs in (found[name] for name in _EVENT_STRUCTS if _structs(found.get(name))):
        fields = {field.casefold(): field for field in _structs(structs)[0]}
        time = next((field for field in _SAMPLE_FIELDS + _SECONDS_FIELDS if field in fields), None)
        label = next((field for field in _LABEL_FIELDS if field in fields), None)
        if time and label:
            times, labels = (_column(structs, fields[field]) for field in (time, label))
            # MATLAB counts samples from 1.
            cues = {"cue_samples": np.array(times, float) - 1} if time in _SAMPLE_FIELDS else {"onsets": times}
            return found | cues | {"y": [marker_text(label) if np.size(label) else "" for label in labels]}
    return found


def _cells(value: Any, ndim: int) -> list[np.ndarray]:
    """The arrays of a cell array, which loading unwraps if there is only one."""
    is_bare = isinstance(value, np.ndarray) and value.dtype != object and value.ndim <= ndim
    return [np.asarray(cell, dtype=float) for cell in ([value] if is_bare else value)]


def _from_fieldtrip(path: Path, found: Variables) -> Variables:
    names = np.ravel(found["label"])
    trials = [trial.reshape(len(names), -1) for trial in _cells(found["trial"], 2)]
    times = _cells(found["time"], 1) if "time" in found else []
    sfreq = float(found["fsample"]) if "fsample" in found else round(1 / np.median(np.diff(times[0])), 6)
    about = {"channels": names, "sfreq": sfreq}
    if len(trials) == 1 and "trialinfo" not in found:
        return about | {"x": trials[0]}
    # Trials of unequal length keep the time around the cue that all of them have.
    firsts = np.rint([time[0] * sfreq for time in times] or 0).astype(int) * np.ones(len(trials), dtype=int)
    start, end = firsts.max(), (firsts + [trial.shape[1] for trial in trials]).min()
    if end - start < 2:
        raise EegdaError(f"The trials of {path} share no time around their cues. Put each cue at time 0.")
    samples = np.stack([trial[:, start - first : end - first] for trial, first in zip(trials, firsts, strict=True)])
    labels = {"y": np.reshape(found["trialinfo"], (len(trials), -1))[:, 0]} if "trialinfo" in found else {}
    return about | labels | {"x": samples, "tmin": start / sfreq}


def _column(structs: Any, field: str) -> list[Any]:
    """One field of a struct array, which SciPy gives as a list of structs and pymatreader as a struct of lists."""
    if isinstance(structs, dict):
        values = structs.get(field, [])
        return list(values) if isinstance(values, list) or np.ndim(values) else [values]
    return [struct.get(field, []) for struct in structs]


def _from_eeglab(found: Variables) -> Variables:
    sfreq, data = float(found["srate"]), found["data"]
    about = {"sfreq": sfreq} | ({"channels": names} if (names := _column(found["chanlocs"], "labels")) else {})
    if data.ndim == 3:
        labels = ["/".join(names) for names in events_at_zero(found, data.shape[2])]
        return about | {"x": data.transpose(2, 0, 1), "y": labels, "tmin": found.get("xmin", 0)}
    latencies, kinds = (_column(found.get("event", []), field) for field in ("latency", "type"))
    return about | {"x": data, "y": np.array(kinds, dtype=str), "onsets": (np.array(latencies, float) - 1) / sfreq}


def events_at_zero(eeg: Variables, n_epochs: int) -> list[list[str]]:
    """Of an EEGLAB struct, the events of each epoch that are nearest its time 0."""
    kinds, latencies = (_column(eeg.get("epoch", []), field) for field in ("eventtype", "eventlatency"))
    if len(kinds) != n_epochs:
        return [[] for _ in range(n_epochs)]
    found = []
    for own, times in zip(kinds, latencies, strict=True):
        names = [marker_text(kind) for kind in np.ravel(np.array(own, dtype=object))]
        distances = np.abs(np.ravel(times).astype(float)) if np.size(times) == len(names) else np.zeros(len(names))
        nearest = [name for name, ms in zip(names, distances, strict=True) if ms <= distances.min() + 0.5]
        found.append(list(dict.fromkeys(list(filter(is_class_word, nearest)) or nearest)))
    return found
