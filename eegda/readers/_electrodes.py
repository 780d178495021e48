"""Electrode positions from a file, turned by the axes that it declares and put on the unit sphere."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from eegda._support.quiet import quiet
from eegda._support.text import encoding_of
from eegda.errors import EegdaError
from eegda.readers._heads import to_the_sphere
from eegda.readers.formats._common import MOST_CHANNELS, marker_text, reading
from eegda.readers.formats._table import SUFFIXES, Table
from eegda.signal import is_standard_name

Points = dict[str, np.ndarray]

_MOST_BYTES = 2 * 2**20  # of a text file; 2,048 electrodes take a tenth of it
_FIDUCIALS = (("nasion", "nas", "nz", "fidnz"), ("lpa", "fidt9"), ("rpa", "fidt10"))
_NAME_COLUMNS = ("name", "label", "labels", "channel", "chname")
# Axes go by where x, y and z point: Right or Left, Anterior or Posterior, Superior or Inferior.
_DIRECTIONS = {"R": (1, 0, 0), "L": (-1, 0, 0), "A": (0, 1, 0), "P": (0, -1, 0), "S": (0, 0, 1), "I": (0, 0, -1)}
_AXES_OF_SYSTEMS = {  # by how the names of BIDS's systems start
    "ALS": re.compile("(?i)CTF|EEGLAB|4DBti|KitYokogawa"),
    "RAS": re.compile("(?i)CapTrak|Elekta|Neuromag|Chieti|ACPC|ScanRAS|MNI|ICBM|IXI|OASIS|NIHPD|UNC|Talairach|fs"),
}


def read_positions(path: Path) -> Points:
    """Each electrode of a file of positions, on the unit sphere."""
    suffix = path.suffix.lower()
    if suffix != ".fif" and path.stat().st_size > _MOST_BYTES:
        raise EegdaError(
            f"{path} is too large for a file of positions: the limits are {_MOST_BYTES // 2**20} MB and "
            f"{MOST_CHANNELS:,} channels. Keep only the electrodes."
        )
    with reading(path):
        points = _from_table(Table.read(path)) if suffix in (*SUFFIXES, ".ced") else {}
        points = points or _through_mne(path)
    fiducials = np.array([points[name] for name in marks]) if (marks := _fiducial_names(points)) else None
    names = [name for name in points if is_standard_name(name) or not any(name.casefold() in s for s in _FIDUCIALS)]
    if fiducials is not None and not np.linalg.norm(np.cross(*np.diff(fiducials, axis=0))) > 0:
        raise EegdaError(f"The nasion and the ears of {path} are not three points of a head. Correct or remove them.")
    if not 0 < len(names) <= MOST_CHANNELS:
        raise EegdaError(f"{path} has {len(names):,} positions of electrodes; it needs 1 to {MOST_CHANNELS:,}.")
    return dict(zip(names, to_the_sphere(np.array([points[name] for name in names]), fiducials), strict=True))


def _through_mne(path: Path) -> Points:
    with quiet():
        import mne

        is_fif = path.suffix.lower() == ".fif"
        found = (mne.channels.read_dig_fif if is_fif else mne.channels.read_custom_montage)(path).get_positions()
    return dict(found["ch_pos"]) | {mark: found[mark] for mark in ("nasion", "lpa", "rpa") if found[mark] is not None}


def _from_table(table: Table) -> Points:
    """Columns name, x, y and z as in BIDS, or EEGLAB's. Nothing if the table has others."""
    eeglab_header = table.header_row(("labels",), ("theta",), ("radius",))
    if (header := table.header_row(("x",), ("y",), ("z",)) if eeglab_header is None else eeglab_header) is None:
        return {}
    records, points = table.records(header), {}
    has_xyz = all(any(marker_text(record.get(axis, "")) for _, record in records) for axis in "xyz")
    columns = ("x", "y", "z") if has_xyz or eeglab_header is None else ("theta", "radius")
    for line, record in records:
        name_column = next((key for key in _NAME_COLUMNS if key in record), next(iter(record)))
        if all(marker_text(record[column]) not in ("", "[]") for column in columns):
            if name_column in columns or not record[name_column]:
                raise EegdaError(f"{table.path}, line {line}: a position needs its electrode's name, in a column name.")
            values = [table.number(record[column], line, column) for column in columns]
            points[record[name_column]] = np.array(values) if len(values) == 3 else _from_polar(*values)
    if not points:
        raise EegdaError(f"{table.path} has no position under its columns {', '.join(columns)}.")
    return _turned(points, "ALS") if eeglab_header is not None else _as_bids_declares(table.path, points)


def _turned(points: Points, axes: str) -> Points:
    turn = np.array([_DIRECTIONS[letter] for letter in axes])
    return {name: point @ turn for name, point in points.items()}


def _fiducial_names(points: Points) -> list[str]:
    """Those of the nasion and the left and right ear; none unless all three are there."""
    names = [next((name for name in points if name.casefold() in spellings), "") for spellings in _FIDUCIALS]
    return names if all(names) else []


def _from_polar(theta: float, radius: float) -> np.ndarray:
    """EEGLAB's degrees from the nose to the right, and its radius of 0.5 at the equator, in its own axes."""
    azimuth, polar = np.radians(-theta), np.pi * radius
    return np.array([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)])


def coordinate_file(table: Path) -> Path | None:
    """BIDS's `_coordsystem.json` for an `_electrodes.tsv`: the one beside it that shares most of its name."""
    if not table.stem.endswith("electrodes"):
        return None
    entities = set(table.stem.split("_")[:-1])
    fitting = [file for file in table.parent.glob("*coordsystem.json") if set(file.stem.split("_")[:-1]) <= entities]
    return max(fitting, key=lambda file: len(file.name), default=None)


def _as_bids_declares(table: Path, points: Points) -> Points:
    """With x to the right and y to the nose, or with the fiducials that give the axes."""
    file, in_name, about = coordinate_file(table), re.search(r"space-([^_]+)", table.stem), {}
    if _fiducial_names(points) or not (file or in_name):
        return points
    if file:
        with reading(file):
            content = file.read_bytes()
            about = dict(json.loads(content.decode(encoding_of(content), "replace")))
            if landmarks := _landmarks(about):
                return points | landmarks
    system = str(about.get("EEGCoordinateSystem") or (in_name[1] if in_name else "")).strip()
    for axes, systems in _AXES_OF_SYSTEMS.items():
        if systems.match(system):
            return _turned(points, axes)
    if code := re.search(r"\b([RL][AP]|[AP][RL])[SI]\b", f"{system} {about.get('EEGCoordinateSystemDescription')}"):
        return _turned(points, code[0])
    raise EegdaError(
        f"{file or table} does not say where the axes of its system '{system}' point. Put a code such as RAS (x to the "
        "right, y to the nose, z up) or ALS into EEGCoordinateSystemDescription, or add rows for Nasion, LPA and RPA."
    )


def _landmarks(about: dict[str, Any]) -> Points:
    """The fiducials of a `_coordsystem.json`, if they are in the electrodes' system and unit."""
    for key in ("CoordinateSystem", "CoordinateUnits"):
        if about.get(f"AnatomicalLandmark{key}") != about.get(f"EEG{key}"):
            return {}
    given = about.get("AnatomicalLandmarkCoordinates") or {}
    return {name: np.array(given[name], dtype=float).reshape(3) for name in _fiducial_names(given)}
