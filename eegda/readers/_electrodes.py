"""Electrode positions from a file, turned by the axes that it declares and put on the unit sphere."""

import json
import re
from pathlib import Path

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
_NOSE_ON_X = ("ctf", "eeglab", "eeglab-hj", "4dbti", "kityokogawa")  # among BIDS's systems; the others are RAS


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
    marks = [next((name for name in points if name.casefold() in spellings), None) for spellings in _FIDUCIALS]
    fiducials = None if None in marks else np.array([points[str(name)] for name in marks])
    names = [name for name in points if name not in marks or is_standard_name(name)]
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
    has_xyz = any(marker_text(record.get("x", "")) for _, record in records)
    columns = ("x", "y", "z") if has_xyz or eeglab_header is None else ("theta", "radius")
    for line, record in records:
        name = next((record[key] for key in _NAME_COLUMNS if key in record), next(iter(record.values())))
        if all(marker_text(record[column]) not in ("", "[]") for column in columns):
            values = [table.number(record[column], line, column) for column in columns]
            points[name] = np.array(values) if len(values) == 3 else _from_polar(*values)
    if not points:
        raise EegdaError(f"{table.path} has no position under its columns {', '.join(columns)}.")
    axes, landmarks = _declared_by_bids(table.path) if eeglab_header is None else ("ALS", {})
    turn = np.array([_DIRECTIONS[letter] for letter in axes])
    return {name: point @ turn for name, point in (landmarks | points).items()}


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


def _declared_by_bids(table: Path) -> tuple[str, Points]:
    """The table's axes, and the fiducials that come with it."""
    about = {}
    if file := coordinate_file(table):
        with reading(file):
            content = file.read_bytes()
            about = json.loads(content.decode(encoding_of(content), "replace"))
    in_name = re.search(r"space-([^_]+)", table.stem)
    system = str(about.get("EEGCoordinateSystem") or (in_name[1] if in_name else "")).casefold()
    landmarks = {}
    if all(
        about.get(f"AnatomicalLandmarkCoordinate{key}") == about.get(f"EEGCoordinate{key}")
        for key in ("System", "Units")
    ):
        landmarks = {
            name: np.array(point, dtype=float)
            for name, point in about.get("AnatomicalLandmarkCoordinates", {}).items()
            if any(name.casefold() in spellings for spellings in _FIDUCIALS)
        }
    if system in _NOSE_ON_X:
        return "ALS", landmarks
    described = f"{system.upper()} {about.get('EEGCoordinateSystemDescription', '')}"
    if code := re.search(r"\b([RL][AP]|[AP][RL])[SI]\b", described):
        return code[0], landmarks
    if system == "other" and len(landmarks) < len(_FIDUCIALS):
        raise EegdaError(
            f"{file} does not say where the axes of {table.name} point. Put a code such as RAS (x to the right, y to "
            "the nose, z up) or ALS into EEGCoordinateSystemDescription, or add rows for Nasion, LPA and RPA."
        )
    return "RAS", landmarks
