"""Where channels lie on the head, and on a flat map of it."""

import re
from collections.abc import Sequence

import numpy as np

from eegda.signal import channel_positions

_RIM_DEGREES = 112.5  # from Cz to the nasion and the ears, where the map's outline runs
_FEWEST_TO_INTERPOLATE = 6


def scalp_positions(channels: Sequence[str], known: np.ndarray | None = None) -> np.ndarray:
    """(n_chans, 3) on the unit sphere, NaN where unknown. A bipolar pair such as FC3-CP3 lies between its ends."""
    positions = channel_positions(channels, known)
    for row in np.flatnonzero(np.isnan(positions).any(1)):
        ends = re.split(r"\s*-\s*", channels[int(row)])
        if len(ends) == 2:
            middle = channel_positions(ends).mean(0)
            positions[row] = middle / np.linalg.norm(middle)
    return positions


def flattened(positions: np.ndarray) -> np.ndarray:
    """(n_chans, 2), seen from above with the nose up. The head's outline is the unit circle."""
    radii = np.degrees(np.arccos(positions[:, 2].clip(-1, 1))) / _RIM_DEGREES
    azimuths = np.arctan2(positions[:, 1], positions[:, 0])
    return np.column_stack([radii * np.cos(azimuths), radii * np.sin(azimuths)])


def can_be_interpolated(points: np.ndarray) -> bool:
    """Whether these points of the flat map are enough, distinct and not all on one line."""
    if len(points) < _FEWEST_TO_INTERPOLATE or len(np.unique(points.round(3), axis=0)) < len(points):
        return False
    return bool(np.linalg.matrix_rank(points - points.mean(0), tol=0.05) == 2)
