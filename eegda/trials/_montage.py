"""Measured electrode positions on the unit sphere: x to the right ear, y to the nose and Cz on top."""

from collections.abc import Sequence
from typing import Any

import numpy as np

# From Cz, the nasion and the ears are 50 % of their arcs away, and the equator 40 %.
_FIDUCIAL_ANGLE = np.pi / 2 * 50 / 40
_FEWEST_POSITIONS = 8  # to fit a sphere


def measured_positions(info: Any, picks: Sequence[int]) -> np.ndarray | None:
    """(len(picks), 3) from an `mne.Info`, with NaN for a channel that has none. None if there are too few."""
    points = np.array([info["chs"][pick]["loc"][:3] for pick in picks])
    points[~points.any(axis=1)] = np.nan
    n_placed = np.isfinite(points).all(axis=1).sum()
    cardinal = {point["ident"]: point["r"] for point in info["dig"] or () if point["kind"] == 1}
    left, nasion, right = (cardinal.get(ident) for ident in (1, 2, 3))
    if left is None or nasion is None or right is None:
        return on_unit_sphere(points) if n_placed >= _FEWEST_POSITIONS else None
    # Picking channels leaves the whole montage among the digitised points, and a small cap needs it for its sphere.
    cap = np.array([point["r"] for point in info["dig"] if point["kind"] == 3]).reshape(-1, 3)
    if n_placed < _FEWEST_POSITIONS <= len(cap):
        return on_unit_sphere(np.vstack([points, cap]), np.array([nasion, left, right]))[: len(points)]
    return on_unit_sphere(points, np.array([nasion, left, right])) if n_placed >= _FEWEST_POSITIONS else None


def on_unit_sphere(points: np.ndarray, fiducials: np.ndarray | None = None) -> np.ndarray:
    """Measured positions, (n, 3) in any unit, projected on the sphere that fits them.

    `fiducials` are the nasion and the left and right ear. Without them the axes must be as above.
    """
    on_head = points[np.isfinite(points).all(axis=1)]
    distances = np.linalg.norm(on_head - np.median(on_head, axis=0), axis=1)
    on_head = on_head[distances <= 3 * np.median(distances)]  # One stray point would move the whole sphere.
    solution, _, rank, _ = np.linalg.lstsq(np.c_[2 * on_head, np.ones(len(on_head))], (on_head**2).sum(axis=1))
    centre = solution[:3] if rank == 4 else np.zeros(3)
    if fiducials is None:
        return _unit(points - centre)
    nasion, left, right = fiducials
    up = _unit(np.cross(right - left, nasion - left))
    axes = np.array([_unit(right - left), np.cross(up, _unit(right - left)), up])
    (x, y, z), rim = _unit((points - centre) @ axes.T).T, _unit((fiducials - centre) @ axes.T)
    polar, azimuth = np.arccos(z.clip(-1, 1)) * _FIDUCIAL_ANGLE / np.arccos(rim[:, 2]).mean(), np.arctan2(y, x)
    return np.column_stack([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)])


def _unit(vectors: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))
