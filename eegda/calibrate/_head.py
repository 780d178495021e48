"""Where electrodes lie on a head seen from above."""

from collections.abc import Sequence

import numpy as np

from eegda.signal import channel_positions

HAND_AREAS = "C3", "C4"
_NEAR_DEGREES = 30.0  # reaches the 10-10 neighbours of a site, such as FC1 and CP5 for C3


def places_of(channels: Sequence[str], known: np.ndarray | None = None) -> list[tuple[float, float] | None]:
    """Right is +x and the nose is +y. Cz is at 0, and Fpz, T7 and Oz are at 1. None if it is not known."""
    x, y, z = channel_positions(channels, known).T
    flat = np.arctan2(np.hypot(x, y), z) / (np.pi / 2) * np.exp(1j * np.arctan2(y, x))
    return [None if np.isnan(place) else (float(place.real), float(place.imag)) for place in flat.round(3)]


def rows_near(sites: Sequence[str], positions: np.ndarray) -> list[int]:
    """For each 10-05 site, the row of the nearest electrode. A site that has none nearby is left out."""
    cosines = np.nan_to_num(channel_positions(sites) @ positions.T, nan=-1)
    rows = [int(row.argmax()) for row in cosines if row.max() >= np.cos(np.radians(_NEAR_DEGREES))]
    return list(dict.fromkeys(rows))
