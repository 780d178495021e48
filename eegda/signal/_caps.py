"""One cap's channels as a linear map of another's: a subset, bipolar pairs, or positions in between."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegda._support.checks import listing
from eegda._support.console import log
from eegda.errors import EegdaError
from eegda.signal._channels import clean_name, electrode_names, without_reference
from eegda.signal._positions import channel_positions
from eegda.signal._reflection import Reflection

# Neighbours in the 10-10 system are about 22 degrees apart.
_NEAR_DEGREES, _FARTHEST_DEGREES = 25.0, 35.0
_HAND_AREAS = np.array([[-1, 0, 1], [1, 0, 1]]) / np.sqrt(2)  # C3 and C4
_SPLINE_ORDER, _SPLINE_TERMS, _SPLINE_RIDGE = 4, 50, 1e-5


@dataclass(frozen=True, eq=False)
class CapMap:
    channels: tuple[str, ...]  # those of the cap that can be used
    matrix: np.ndarray  # (n_channels, n_source_channels)

    def reflection(self, source: Reflection | None) -> Reflection | None:
        """The cap's own, if each of its channels has an opposite."""
        if source is None:
            return None
        distances = np.linalg.norm(self.matrix[:, None, source.channels] - self.matrix, axis=2)
        opposites, order = distances.argmin(1), np.arange(len(distances))
        is_symmetric = (distances.min(1) < 0.1).all() and (opposites[opposites] == order).all()
        return Reflection(opposites, source.classes) if is_symmetric and (opposites != order).any() else None


def map_cap(source: Sequence[str], places: np.ndarray, names: Sequence[str], known: np.ndarray | None) -> CapMap:
    """`places` are the source's positions, and `known` those of the cap that did not come from their names."""
    rows: dict[str, np.ndarray] = {}
    bare = without_reference(names)
    for index, (name, electrode) in enumerate(zip(bare, electrode_names(bare), strict=True)):
        position = None if known is None or np.isnan(known[index]).any() else known[index]
        if position is None and not electrode and "-" in clean_name(name):
            row = channel_from_others(source, places, name)
        else:
            row = _row(source, places, electrode, position)
        if row is not None and row.any():
            rows[clean_name(name)] = row
    if len(rows) < 2:
        raise EegdaError(
            f"This base must know where at least two electrodes are, but the channels are {listing(names, 8)}. Give "
            "their 10-05 names with --channel-names, or --montage with an MNE montage or a file of positions."
        )
    if unplaced := [name for name in map(clean_name, bare) if name not in rows]:
        log.warning(f"Not using {listing(unplaced)}: the position is unknown, or beyond the base's electrodes.")
    matrix = np.array(list(rows.values()))
    kept = _spread_over(matrix)
    return CapMap(tuple(np.array(list(rows))[kept].tolist()), matrix[kept])


def channel_from_others(source: Sequence[str], places: np.ndarray, name: str) -> np.ndarray | None:
    """The weights of the `source` electrodes that give the electrode or bipolar pair `name`; None if it is too far."""
    ends = electrode_names(re.split(r"\s*-\s*", clean_name(name)))
    rows = [row for end in ends if (row := _row(source, places, end, None)) is not None]
    if len(rows) != len(ends) or len(ends) > 2:
        return None
    return rows[0] if len(rows) == 1 else np.asarray(rows[0] - rows[1])


def mention_far_from_the_hands(cap: CapMap, places: np.ndarray) -> None:
    if notice := _far_from_the_hands(places[(np.abs(cap.matrix) > 0.25).any(0)]):
        log.warning(notice)


def hand_area_notice(names: Sequence[str], known: np.ndarray | None = None) -> str | None:
    """A warning if no electrode is near C3 or C4. None if one is, or if a channel's position is unknown."""
    places = channel_positions(without_reference(names), known)
    return None if np.isnan(places).any() else _far_from_the_hands(places)


def _far_from_the_hands(places: np.ndarray) -> str | None:
    if _degrees(places, _HAND_AREAS).min(initial=180) <= _NEAR_DEGREES:
        return None
    return (
        "No electrode is near the hand areas of the motor cortex (C3, C4). Expect an accuracy much nearer to "
        "chance, of which a part may come from the eyes or muscles. `eegda audit` can tell."
    )


def spline_weights(places: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """(n_positions, n_places): the spherical spline of Perrin et al. (1989), which MNE interpolates bad channels by."""
    degrees = np.arange(1, _SPLINE_TERMS + 1)
    series = np.r_[0, (2 * degrees + 1) / (degrees * (degrees + 1.0)) ** _SPLINE_ORDER / (4 * np.pi)]
    among, towards = (np.polynomial.legendre.legval(points @ places.T, series) for points in (places, positions))
    ones = np.ones((len(places), 1))
    system = np.block([[among + _SPLINE_RIDGE * np.eye(len(places)), ones], [ones.T, 0]])
    return np.asarray(np.linalg.solve(system, np.c_[towards, np.ones(len(positions))].T).T[:, :-1])


def _row(source: Sequence[str], places: np.ndarray, electrode: str, position: np.ndarray | None) -> np.ndarray | None:
    if electrode in source:
        return np.asarray(np.eye(len(source))[source.index(electrode)])
    if position is None and electrode:
        position = channel_positions([electrode])[0]
    if position is None or not _degrees(places, position[None]).min() <= _FARTHEST_DEGREES:
        return None
    return np.asarray(spline_weights(places, position[None])[0])


def _spread_over(matrix: np.ndarray) -> np.ndarray:
    """The rows to keep. The source knows nothing finer than its own electrodes, so each gets one channel at most."""
    if len(matrix) <= matrix.shape[1]:
        return np.arange(len(matrix))
    return np.unique(np.abs(matrix).argmax(0))


def _degrees(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.asarray(np.degrees(np.arccos((first @ second.T).clip(-1, 1))))
