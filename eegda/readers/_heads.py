"""From positions on a real head to the unit sphere, also for a cap of a few electrodes.

A head is no sphere, so one that is fitted to a small patch of it has the wrong centre. Such a cap is laid over MNE's
template heads instead, on which the 10-05 positions are known.
"""

import itertools
from dataclasses import dataclass
from functools import cache

import numpy as np

from eegda._support.quiet import quiet
from eegda.signal import channel_positions, on_unit_sphere

_TEMPLATES = ("colin27_1005", "fsaverage_1005")
_LOW_ON_THE_HEAD = 0.5  # height over the ears, as a share of the distance from between them to the nasion; about T7's
_ON_A_SPHERE = 0.01  # Distances from the centre differ by less than this share only in an idealised montage.
_ON_THE_TEMPLATE = 0.001  # metres, for positions that were rounded


def to_the_sphere(points: np.ndarray, fiducials: np.ndarray | None) -> np.ndarray:
    """From (n, 3) in any unit, with NaN for unknown ones. `fiducials` are the nasion and the left and right ear."""
    is_known = np.isfinite(points).all(axis=1)
    known, heads, on_sphere = points[is_known], [_head(name) for name in _TEMPLATES], np.full(points.shape, np.nan)
    for head in heads:
        if (rows := head.rows_of(known, fiducials)) is not None:
            on_sphere[is_known] = head.on_sphere[rows]
            return on_sphere
    if fiducials is None or not _is_a_patch_of_a_head(known, fiducials):
        return on_unit_sphere(points, fiducials)
    on_sphere[is_known] = _unit(np.mean([head.projected(known, fiducials) for head in heads], axis=0))
    return on_sphere


@dataclass(frozen=True)
class _Head:
    electrodes: np.ndarray  # the 10-05 positions, in metres
    fiducials: np.ndarray
    on_sphere: np.ndarray  # the same positions on the unit sphere

    def rows_of(self, points: np.ndarray, fiducials: np.ndarray | None) -> np.ndarray | None:
        """If the points were copied from this head, in its own frame or the head frame, and in m, cm or mm."""
        in_head_frame = _in_head_frame(self.electrodes, self.fiducials)
        pairs = [(points, self.electrodes), (points, in_head_frame)]
        if fiducials is not None:
            pairs.append((_in_head_frame(points, fiducials), in_head_frame))
        for (given, own), unit in itertools.product(pairs, (1, 0.01, 0.001)):
            distances = np.linalg.norm(unit * given[:, None] - own, axis=2)
            if (distances.min(axis=1) < _ON_THE_TEMPLATE).all():
                return np.asarray(distances.argmin(axis=1))
        return None

    def projected(self, points: np.ndarray, fiducials: np.ndarray) -> np.ndarray:
        """Another head's points, scaled to this one's width and length, and placed by its nearest electrodes."""
        nasion, left, right = _in_head_frame(self.fiducials, self.fiducials)
        other_nasion, other_left, other_right = _in_head_frame(fiducials, fiducials)
        width, length = (right - left)[0] / (other_right - other_left)[0], nasion[1] / other_nasion[1]
        scaled = _in_head_frame(points, fiducials) * [width, length, (width + length) / 2]
        electrodes = _in_head_frame(self.electrodes, self.fiducials)
        centre = _sphere_centre(electrodes)
        directions, own = _unit(scaled - centre), _unit(electrodes - centre)
        nearest = (directions @ own.T).argmax(axis=1)
        return _unit(self.on_sphere[nearest] + directions - own[nearest])


@cache
def _head(name: str) -> _Head:
    with quiet():
        import mne

        found = mne.channels.make_standard_montage(name).get_positions()
    on_sphere = channel_positions(list(found["ch_pos"]))
    is_known = np.isfinite(on_sphere).all(axis=1)
    fiducials = np.array([found[mark] for mark in ("nasion", "lpa", "rpa")])
    return _Head(np.array(list(found["ch_pos"].values()))[is_known], fiducials, on_sphere[is_known])


def _in_head_frame(points: np.ndarray, fiducials: np.ndarray) -> np.ndarray:
    """Its x runs through the ears, and its y through the nasion."""
    nasion, left, right = fiducials
    x = _unit(right - left)
    origin = left + (nasion - left) @ x * x
    y = _unit(nasion - origin)
    return np.asarray((points - origin) @ np.array([x, y, np.cross(x, y)]).T)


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
