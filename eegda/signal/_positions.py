"""Electrode positions on the unit sphere: x to the right ear, y to the nose, Cz on top, Fpz and T7 on the equator."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from eegda._support.console import quiet
from eegda.signal._channels import clean_name, electrode_names
from eegda.trials import on_unit_sphere as on_unit_sphere

_NEAREST_ON_THE_CAP = {"A1": "T9", "A2": "T10", "M1": "TP9", "M2": "TP10"}
# A channel takes a 10-10 name first, as decoders ask for those. Neighbours are about 22 and 11 degrees apart.
_DEGREES_TO_TAKE_A_NAME = {"spherical_1010": 8.0, "spherical_1005": 4.0}


def channel_positions(names: Sequence[str], known: np.ndarray | None = None) -> np.ndarray:
    """(n_chans, 3): the finite rows of `known`, else the place of a 10-05 name, else NaN."""
    places, nowhere = _standard("spherical_1005"), np.full(3, np.nan)
    named = [places.get(_NEAREST_ON_THE_CAP.get(name, name), nowhere) for name in electrode_names(names)]
    by_name = np.array(named).reshape(-1, 3)
    return by_name if known is None else np.where(np.isfinite(known), known, by_name)


def montage_positions(montage: Any) -> dict[str, np.ndarray]:
    """The channels of an MNE montage on the unit sphere."""
    found = montage.get_positions()
    fiducials = [found[key] for key in ("nasion", "lpa", "rpa")]
    has_fiducials = all(point is not None for point in fiducials)
    points = on_unit_sphere(np.array(list(found["ch_pos"].values())), np.array(fiducials) if has_fiducials else None)
    return dict(zip(found["ch_pos"], points, strict=True))


def nearest_names(positions: np.ndarray, taken: Sequence[str] = ()) -> dict[int, str]:
    """The 10-05 name of each row that lies on one. The closest pairs come first, and no name is given twice."""
    names: dict[int, str] = {}
    used = {clean_name(name) for name in taken}
    for system, most_degrees in _DEGREES_TO_TAKE_A_NAME.items():
        candidates = list(_standard(system))
        cosines = positions @ np.array(list(_standard(system).values())).T
        rows, columns = np.nonzero(cosines > np.cos(np.radians(most_degrees)))
        for pair in np.argsort(-cosines[rows, columns], kind="stable"):
            if (row := int(rows[pair])) not in names and (name := candidates[columns[pair]]) not in used:
                names[row] = name
                used.add(name)
    return names


@cache
def _standard(system: str) -> Mapping[str, np.ndarray]:
    with quiet():
        import mne

        return montage_positions(mne.channels.make_standard_montage(system))
