"""The channels that the figures show, their spatial filter, and those of them that lie over the motor areas."""

from dataclasses import dataclass

import numpy as np

from eegda.patterns import scalp_positions
from eegda.trials import Trials, positions_of

_MOTOR_SITES = "C3", "Cz", "C4"  # over the right hand's, the feet's and the left hand's area
_AREA_DEGREES, _FARTHEST_DEGREES = 25.0, 35.0  # from a site; neighbours in the 10-10 system are 22 degrees apart
_FEWEST_FOR_LAPLACIAN, _N_NEIGHBOURS = 16, 4


@dataclass(frozen=True)
class Montage:
    """Every index but those in `rows` counts the shown channels."""

    rows: np.ndarray  # of the shown channels in the trials
    names: list[str]
    positions: np.ndarray
    laplacian: np.ndarray | None
    areas: list[np.ndarray]  # the channels around each motor site that the cap has, the nearest first

    @classmethod
    def of(cls, trials: Trials, is_bad: np.ndarray) -> "Montage":
        rows = np.flatnonzero(~is_bad | is_bad.all())
        positions = scalp_positions(trials.channels, positions_of(trials))[rows]
        names = [trials.channels[row] for row in rows]
        return cls(rows, names, positions, _laplacian(names, positions), motor_areas(positions))

    @property
    def sites(self) -> list[int]:
        """The channel nearest to each motor site or, if none is near, a few spread over the cap."""
        if self.areas:
            return list(dict.fromkeys(int(area[0]) for area in self.areas))
        return np.unique(np.linspace(0, len(self.rows) - 1, len(_MOTOR_SITES)).round()).astype(int).tolist()

    def apply(self, x: np.ndarray) -> np.ndarray:
        """From all channels to the shown ones. The shape is (n_trials, n_chans, n_times)."""
        x = x[:, self.rows]
        x = x - x.mean(2, keepdims=True)
        return np.asarray(x if self.laplacian is None else self.laplacian @ x)

    def by_area(self, values: np.ndarray) -> np.ndarray:
        """The mean over each area's channels, which are the second axis. With no areas, each channel by itself."""
        return np.stack([values[:, area].mean(1) for area in self.areas], axis=1) if self.areas else values


def motor_areas(positions: np.ndarray) -> list[np.ndarray]:
    areas = []
    for site in scalp_positions(_MOTOR_SITES):
        degrees = np.degrees(np.arccos(np.nan_to_num(positions @ site, nan=-1).clip(-1, 1)))
        if degrees.min() <= _FARTHEST_DEGREES:
            areas.append(np.argsort(degrees)[: max(1, np.sum(degrees <= _AREA_DEGREES))])
    return areas


def _laplacian(names: list[str], positions: np.ndarray) -> np.ndarray | None:
    """Hjorth's: each channel less the mean of its neighbours. It removes the reference, and far sources with it."""
    placed = np.flatnonzero(np.isfinite(positions).all(1))
    if len(placed) < _FEWEST_FOR_LAPLACIAN or any("-" in name for name in names):  # A bipolar pair is local already.
        return None
    matrix, closeness = np.eye(len(positions), dtype=np.float32), positions[placed] @ positions[placed].T
    np.fill_diagonal(closeness, -np.inf)
    for row, own in zip(placed, closeness, strict=True):
        matrix[row, placed[np.argsort(-own)[:_N_NEIGHBOURS]]] = -1 / _N_NEIGHBOURS
    return matrix
