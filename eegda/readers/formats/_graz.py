"""GDF's standard event codes, and the files of BCI Competition IV 2a and 2b."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from eegda.errors import EegdaError
from eegda.readers._recording import UNLABELLED, Signal
from eegda.readers.formats._common import reading

MEANINGS = {"769": "left", "770": "right", "771": "feet", "772": "tongue", "783": UNLABELLED}
FILE_STEM = re.compile(r"(?i)(A0\d)([TE])|(B0\d)0(\d)[TE]")

# The files of 2a name only five of their electrodes.
CHANNELS_2A = "Fz,FC3,FC1,FCz,FC2,FC4,C5,C3,C1,Cz,C2,C4,C6,CP3,CP1,CPz,CP2,CP4,P1,Pz,P2,POz"
_NEW_RUN = "32766"
_MOST_BYTES_OF_LABELS = 10_000  # 288 numbers


def identify(path: Path) -> tuple[str, str, str] | None:
    if not (found := FILE_STEM.fullmatch(path.stem)):
        return None
    return (found[1] or found[3]).upper(), found[4] or {"T": "1", "E": "2"}[found[2].upper()], "1"


def label_file(path: Path) -> Path | None:
    folders = [folder for folder in (path.parent, path.parent / "true_labels") if folder.is_dir()]
    wanted = f"{path.stem}.mat".casefold()
    files = (file for folder in folders for file in folder.iterdir() if file.name.casefold() == wanted)
    return next(filter(is_label_file, files), None)


def is_label_file(path: Path) -> bool:
    """BNCI Horizon's copies of the recordings have the same names."""
    return bool(FILE_STEM.fullmatch(path.stem)) and path.stat().st_size < _MOST_BYTES_OF_LABELS


def completed(signal: Signal, path: Path) -> Signal:
    """With the channel names, the seams between runs, and the labels that the evaluation files withhold."""
    markers = np.array(signal.markers, dtype=object)
    if path.stem[0] in "Aa" and FILE_STEM.fullmatch(path.stem) and len(signal.channels) == 22:
        signal = replace(signal, channels=CHANNELS_2A.split(","))
    seams = np.rint(signal.onsets[markers == _NEW_RUN] * signal.sfreq).astype(int).tolist()
    is_unknown = markers == "783"
    if is_unknown.any() and (file := label_file(path)):
        from scipy.io import loadmat

        with reading(file):
            labels = np.ravel(loadmat(file, variable_names=["classlabel"]).get("classlabel", []))
        if len(labels) != is_unknown.sum() or not np.isin(labels, [1, 2, 3, 4]).all():
            raise EegdaError(
                f"{file} must hold a classlabel from 1 to 4 for each of the {is_unknown.sum()} cues of {path}; "
                f"it has {len(labels)}."
            )
        markers[is_unknown] = [str(768 + int(label)) for label in labels]
    return replace(signal, markers=markers.tolist(), breaks=signal.breaks + seams)
