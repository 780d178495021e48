"""NumPy's .npz and MATLAB's .mat files that hold plain arrays under the usual names."""

import itertools
import zipfile
from pathlib import Path

import numpy as np

from eegda._support.checks import listing
from eegda.errors import EegdaError
from eegda.readers._config import DataConfig
from eegda.readers._recording import UNLABELLED, Signal
from eegda.readers.formats._common import (
    MICROVOLTS_PER_UNIT,
    check_size,
    column_markers,
    eeg_rows,
    from_epochs,
    marker_text,
    rate_of,
)

SUFFIXES = (".npz", ".mat")

_NAMES = {
    "data": ("x", "data", "eeg", "signal"),
    "labels": ("y", "labels", "label"),
    "sfreq": ("sfreq", "fs", "srate"),
    "channels": ("channels", "ch_names", "channel_names"),
    "onsets": ("onsets",),
    "tmin": ("tmin",),
    "subjects": ("subject", "subjects"),
}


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
            if dtype.hasobject:
                raise EegdaError(
                    f"{path} holds the pickled array {member}, which could run code. "
                    "Save numbers or text, as np.array(names, dtype=str)."
                )
    with np.load(path) as arrays:
        return dict(arrays)


def _load_mat(path: Path) -> dict[str, np.ndarray]:
    from scipy.io import loadmat, whosmat

    try:
        for _, shape, _ in whosmat(path):
            check_size(path, shape)
    except NotImplementedError:
        raise EegdaError(f"{path} is in MATLAB's HDF5 format. Save it with save(..., '-v7').") from None
    return {name: np.asarray(value) for name, value in loadmat(path, simplify_cells=True).items() if name[0] != "_"}


def read(path: Path, config: DataConfig) -> Signal:
    stored = _load_npz(path) if path.suffix.lower() == ".npz" else _load_mat(path)
    by_name = {name.casefold(): array for name, array in stored.items()}
    found = {role: by_name[name] for role, names in _NAMES.items() for name in reversed(names) if name in by_name}
    if "data" not in found or found["data"].ndim not in (2, 3) or found["data"].dtype.kind not in "fiu":
        raise EegdaError(
            f"{path} must hold the samples as a 2- or 3-dimensional array X or data; it has {listing(stored)}."
        )
    if len(np.unique(found.get("subjects", []))) > 1:
        raise EegdaError(f"{path} holds several subjects. Save one file for each, or use eegda.Trials in Python.")
    sfreq = rate_of(path, found["sfreq"].item() if "sfreq" in found else None, config)
    names = [_text(name).strip() for name in found["channels"].ravel()] if "channels" in found else config.channel_names
    if not names:
        raise EegdaError(f"{path} does not name its channels. Add an array channels, or give --channel-names.")
    labels = np.array([_text(label) for label in found["labels"].ravel()], dtype=str) if "labels" in found else None

    data = _arranged(path, found["data"], len(names), labels)
    check_size(path, data.shape, len(names))
    rows, others = eeg_rows(path, names)
    data, channels = (
        data[..., rows, :] * np.float64(MICROVOLTS_PER_UNIT[config.unit or "uV"]),
        [names[row] for row in rows],
    )
    if data.ndim == 3:
        markers = [UNLABELLED] * len(data) if labels is None else [marker_text(label) or UNLABELLED for label in labels]
        return from_epochs(
            data, channels, sfreq, float(found["tmin"].item()) if "tmin" in found else 0.0, markers, others
        )

    onsets, notices = found.get("onsets", np.empty(0)).ravel().astype(float), list[str]()
    if labels is None or len(labels) == len(onsets):
        markers = [UNLABELLED] * len(onsets) if labels is None else [marker_text(label) for label in labels]
    elif len(labels) == data.shape[1]:
        onsets, markers, notices = column_markers(labels, sfreq)
    else:
        raise EegdaError(f"{path} has {len(labels)} labels, which needs as many samples, or as many onsets in seconds.")
    return Signal(data, channels, sfreq, onsets, markers, other_channels=others, notices=notices)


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
