"""Electrode positions from a file, turned by the axes that it declares and put on the unit sphere."""

import json
import re
from functools import cache
from pathlib import Path

import numpy as np

from eegda._support.quiet import quiet
from eegda._support.text import encoding_of
from eegda.errors import EegdaError
from eegda.readers.formats._common import MOST_CHANNELS, marker_text, reading
from eegda.readers.formats._table import SUFFIXES, Table
from eegda.signal import channel_positions, is_standard_name, on_unit_sphere

Points = dict[str, np.ndarray]

_MOST_BYTES = 2 * 2**20  # of a text file; 2,048 electrodes take a tenth of it
_FIDUCIALS = (("nasion", "nas", "nz", "fidnz"), ("lpa", "fidt9"), ("rpa", "fidt10"))
_NAME_COLUMNS = ("name", "label", "labels", "channel", "chname")
# Axes go by where x, y and z point: Right or Left, Anterior or Posterior, Superior or Inferior.
_DIRECTIONS = {"R": (1, 0, 0), "L": (-1, 0, 0), "A": (0, 1, 0), "P": (0, -1, 0), "S": (0, 0, 1), "I": (0, 0, -1)}
_NOSE_ON_X = ("ctf", "eeglab", "eeglab-hj", "4dbti", "kityokogawa")  # among BIDS's systems; the others are RAS
_LOW_ON_THE_HEAD = 0.5  # height over the ears, as a share of the distance from between them to the nasion; about T7's
_ON_A_SPHERE = 0.01  # Distances from the centre differ by less than this share only in an idealised montage.
_ON_THE_TEMPLATE = 0.002  # metres, for positions that were rounded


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


def to_the_sphere(points: np.ndarray, fiducials: np.ndarray | None) -> np.ndarray:
    """Positions (n, 3) in any unit, as `on_unit_sphere` gives them, but also for a few electrodes on a real head.

    A head is no sphere, so one that is fitted to a small patch of it has the wrong centre. Such a cap is laid over
    the 10-05 template head instead.
    """
    is_known = np.isfinite(points).all(axis=1)
    known = points[is_known]
    in_template = _as_copied_from_the_template(known)
    if in_template is None and fiducials is not None and _is_a_patch_of_a_head(known, fiducials):
        in_template = _fitted_by_fiducials(known, fiducials)
    if in_template is None:
        return on_unit_sphere(points, fiducials)
    template, _, ideal = _template()
    centre = _sphere_centre(template)
    directions, own = _unit(in_template - centre), _unit(template - centre)
    nearest = (directions @ own.T).argmax(axis=1)
    on_sphere = np.full(points.shape, np.nan)
    on_sphere[is_known] = _unit(ideal[nearest] + directions - own[nearest])
    return on_sphere


def _as_copied_from_the_template(points: np.ndarray) -> np.ndarray | None:
    """The template's electrodes, if these are some of them, in its own frame or MNE's head frame, in m, cm or mm."""
    template, fiducials, _ = _template()
    for candidates in (template, _in_head_frame(template, fiducials)):
        for unit in (1, 0.01, 0.001):
            distances = np.linalg.norm(unit * points[:, None] - candidates, axis=2)
            if (distances.min(axis=1) < _ON_THE_TEMPLATE).all():
                return np.asarray(template[distances.argmin(axis=1)])
    return None


def _fitted_by_fiducials(points: np.ndarray, fiducials: np.ndarray) -> np.ndarray:
    """In the template's frame, after scaling this head's width and length to its own."""
    _, marks, _ = _template()
    (own_nasion, own_left, own_right), (nasion, left, right) = (_in_head_frame(f, f) for f in (fiducials, marks))
    width, length = (right - left)[0] / (own_right - own_left)[0], nasion[1] / own_nasion[1]
    origin, axes = _head_frame(marks)
    return np.asarray((_in_head_frame(points, fiducials) * [width, length, (width + length) / 2]) @ axes + origin)


def _head_frame(fiducials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its origin and axes: x runs through the ears, and y through the nasion."""
    nasion, left, right = fiducials
    x = _unit(right - left)
    origin = left + (nasion - left) @ x * x
    y = _unit(nasion - origin)
    return origin, np.array([x, y, np.cross(x, y)])


def _in_head_frame(points: np.ndarray, fiducials: np.ndarray) -> np.ndarray:
    origin, axes = _head_frame(fiducials)
    return np.asarray((points - origin) @ axes.T)


def _sphere_centre(points: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.lstsq(np.c_[2 * points, np.ones(len(points))], (points**2).sum(axis=1))[0][:3])


def _is_a_patch_of_a_head(points: np.ndarray, fiducials: np.ndarray) -> bool:
    """Whether the electrodes do not go round the head, and are not of a montage that is a sphere already."""
    heights = _in_head_frame(points, fiducials)[:, 2] / _in_head_frame(fiducials, fiducials)[0, 1]
    everything = np.r_[points, fiducials]
    radii = np.linalg.norm(everything - _sphere_centre(everything), axis=1)
    return bool((heights < _LOW_ON_THE_HEAD).sum() < 4 and radii.std() > _ON_A_SPHERE * radii.mean())


def _unit(vectors: np.ndarray) -> np.ndarray:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


@cache
def _template() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The 10-05 electrodes of the Colin27 head in metres, its fiducials, and those electrodes on the unit sphere."""
    with quiet():
        import mne

        found = mne.channels.make_standard_montage("colin27_1005").get_positions()
    ideal = channel_positions(list(found["ch_pos"]))
    is_known = np.isfinite(ideal).all(axis=1)
    fiducials = np.array([found[mark] for mark in ("nasion", "lpa", "rpa")])
    return np.array(list(found["ch_pos"].values()))[is_known], fiducials, ideal[is_known]
