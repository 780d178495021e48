"""The covariance model's features: the matrix logarithm of a trial's spatial covariance in each cell."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.fft import dct, idct

# Added to eigenvalues whose mean is 1. It keeps empty directions, and weak ones that are noise, from ruling the log.
FLOOR = 0.1
LEAST_POWER = 1e-12
_BANDS = ((0, 4), (4, 8), (8, 11), (10, 13), (12, 16), (16, 20), (20, 24), (24, 30), (30, 40), (40, 60))
_MOTOR_BAND = (8.0, 30.0)


class Cell(NamedTuple):
    """A frequency band and a weighting in time."""

    low: float  # Hz
    high: float
    start: float  # the segment, in samples
    stop: float
    decay: float = 0.0  # the time constant, in samples, of weights that favour its start; 0 weighs all alike


def usual_cells(band: tuple[float, float] | None, n_times: int, sfreq: float, decay: float | None) -> np.ndarray:
    """Narrow bands over the whole window tell which rhythm reacts. One broad cell favours the start of the imagery.

    `band` is that of the trials' filter, if it is known, and `decay` is in seconds.
    """
    low, high = band or _MOTOR_BAND
    usual = np.array(_BANDS, dtype=float)
    inside = usual.clip(low, min(high, sfreq / 2))
    bands = inside[2 * np.ptp(inside, axis=1) >= np.ptp(usual, axis=1)]
    if not len(bands):
        bands = np.array([[low, high]], dtype=float)
    bands[0, 0], bands[-1, 1] = 0, sfreq / 2  # The filter has set the outer edges, and its skirts still hold signal.
    cells = [Cell(low, high, 0, n_times) for low, high in bands.tolist()]
    if decay:
        cells.append(Cell(0, sfreq / 2, 0, n_times, decay * sfreq))
    return np.array(cells, dtype=float)


@dataclass(frozen=True, eq=False)
class CovarianceModel:
    cells: np.ndarray  # one `Cell` in each row
    sfreq: float
    projection: np.ndarray | None = None  # (n_chans, n_components): spatial filters that come first

    def features(self, x: np.ndarray) -> np.ndarray:
        """(n_trials, n_chans, n_times) to (n_trials, n_cells, n_entries)."""
        if self.projection is not None:
            x = self.projection.T.astype(np.float32) @ x
        parts, n_chans = list(self.filtered(x)), x.shape[1]
        features = np.empty((len(x), len(parts), n_chans * (n_chans + 1) // 2 + 1))
        if wide := [index for index, part in enumerate(parts) if part.shape[2] >= n_chans]:
            covariances = np.stack([parts[index] @ parts[index].mT for index in wide], axis=1)
            features[:, wide] = log_features(covariances.astype(float))
        for index, part in enumerate(parts):
            if index not in wide:
                features[:, index] = _log_features_of_few_terms(part.astype(float))
        return features

    def filtered(self, x: np.ndarray) -> Iterator[np.ndarray]:
        """For each cell, Y such that Y Yᵀ is its covariance. A band is a range of terms of the cosine transform."""
        cells = [Cell(*row) for row in self.cells]
        segments = {(int(cell.start), int(cell.stop)) for cell in cells}
        spectra = {(start, stop): dct(x[..., start:stop], norm="ortho") for start, stop in segments}
        for cell in cells:
            spectrum = spectra[int(cell.start), int(cell.stop)]
            length = spectrum.shape[-1]
            terms = self._terms(cell, length)
            if cell.decay:
                in_band = np.zeros_like(spectrum)
                in_band[..., terms] = spectrum[..., terms]
                weights = np.exp(-np.arange(length) / cell.decay)
                yield idct(in_band, norm="ortho") * np.sqrt(weights / weights.sum()).astype(x.dtype)
            else:
                yield spectrum[..., terms] / length**0.5

    def _terms(self, cell: Cell, length: int) -> slice:
        first, stop = (math.ceil(hz * 2 * length / self.sfreq - 1e-9) for hz in (cell.low, cell.high))
        first = max(1, min(first, length - 1))  # The constant term is the amplifier's offset.
        return slice(first, max(stop, first + 1))


def log_features(covariances: np.ndarray) -> np.ndarray:
    """The entries of log(C + FLOOR·p·I), and last log p, where p is the mean power of the covariance C."""
    values, vectors = np.linalg.eigh(covariances)
    power = np.maximum(values.mean(-1, keepdims=True), LEAST_POWER)
    logarithms = (vectors * np.log(values.clip(0) + FLOOR * power)[..., None, :]) @ vectors.mT
    return np.concatenate([packed(logarithms), np.log(power)], axis=-1)


def _log_features_of_few_terms(part: np.ndarray) -> np.ndarray:
    """`log_features` of Y Yᵀ. A narrow band has fewer terms than channels, so YᵀY is quicker to decompose."""
    values, vectors = np.linalg.eigh(part.mT @ part)
    power = np.maximum(values.sum(-1, keepdims=True) / part.shape[1], LEAST_POWER)
    floor = FLOOR * power
    values = np.maximum(values, 1e-12 * floor)
    directions = part @ vectors  # eigenvectors of Y Yᵀ, each times the root of its eigenvalue
    logarithms = (directions * (np.log1p(values / floor) / values)[:, None]) @ directions.mT
    logarithms += np.log(floor)[..., None] * np.eye(part.shape[1])
    return np.concatenate([packed(logarithms), np.log(power)], axis=-1)


@cache
def _triangle(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows and columns of the upper triangle, and each entry's place in it."""
    rows, columns = np.triu_indices(size)
    places = np.zeros((size, size), dtype=int)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return rows, columns, places


def packed(matrices: np.ndarray) -> np.ndarray:
    """The upper triangles of symmetric matrices (..., n, n), as vectors with the same inner products."""
    rows, columns, _ = _triangle(matrices.shape[-1])
    return np.asarray(matrices[..., rows, columns] * np.where(rows == columns, 1, np.sqrt(2)))


def unpacked(vectors: np.ndarray) -> np.ndarray:
    size = int(np.sqrt(2 * vectors.shape[-1]))
    return np.asarray(vectors[..., _triangle(size)[2]] * np.where(np.eye(size), 1, np.sqrt(0.5)))


def transformed(features: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Features or weights in other channels: each of their matrices S becomes M S Mᵀ."""
    entries = packed(matrix @ unpacked(features[..., :-1]) @ matrix.T)
    return np.concatenate([entries, features[..., -1:]], axis=-1)


def reflection_order(channels: np.ndarray) -> np.ndarray:
    """The order in which a trial's features are those of the trial with its channels in the order `channels`."""
    rows, columns, places = _triangle(len(channels))
    return np.append(places[channels[rows], channels[columns]], len(rows))
