"""The tensors of decoder formats 2 and 3, as those of today's format. Their stored state decides as it did.

They had two linear members: `tangent` on one broad covariance, and from format 3 on `bands` on a filter bank. Each is
a case of the covariance model, and their personal model is a case of the readout.
"""

from typing import Any

import numpy as np

from eegda.members import Cell, packed, personal_filters, unpacked
from eegda.stored._record import Record
from eegda.stored._tensors import Arrays, prefixed, under

_OUTDATED = ("tangent.", "bands.", "personal.")
# The prior of format 3's personal model, which its stored features had been multiplied by.
_BAND_WIDTH, _SEGMENT_CORRELATION = 0.5, 0.8


def converted(arrays: Arrays, record: Record, ensemble: dict[str, Any]) -> Arrays:
    """`ensemble` is that block of the method as the file has it."""
    shares = ensemble.get("tangent_share", 0), ensemble.get("bands_share", 0)
    if not any(shares):
        return arrays
    result = _converted_cap(arrays, record, *shares)
    for cap in [name.removesuffix(".rows") for name in arrays if name.endswith(".rows")]:
        result = {name: array for name, array in result.items() if not name.startswith(f"{cap}.")}
        result |= prefixed(cap, _converted_cap(under(cap, arrays), record, *shares))
    if "people.shapes" in arrays:
        cells, roots = result["covariance2.cells"], arrays["people.roots"]
        shapes = people_shapes(arrays)[:, :, :-1].mean(1)
        result["people.covariances"] = roots @ np.einsum("pcij,c->pij", shapes, durations(cells)) @ roots.mT
    return result


def _converted_cap(arrays: Arrays, record: Record, tangent_share: float, bands_share: float) -> Arrays:
    result = {name: array for name, array in arrays.items() if not name.startswith(_OUTDATED)}
    members, weights = [], [(1 - bands_share) * (1 - tangent_share)]
    if tangent_share:
        tangent = under("tangent", arrays)
        cell = Cell(0, record.sfreq / 2, 0, record.n_times, _decay_of(tangent["time_weights"]))
        members.append(from_tangent(np.array([cell]), tangent["linear.weight"], tangent["centring.running_mean"]))
        weights.append((1 - bands_share) * tangent_share)
    if bands_share:
        bands, n_times = under("bands", arrays), record.n_times
        segments = [(0, n_times // 3), (n_times // 3, n_times)] if n_times >= 6 else [(0, n_times)]
        cells = np.array([Cell(low, high, start, stop) for low, high in bands["edges"] for start, stop in segments])
        members.append(from_bands(cells, bands["components"], bands["weights"], bands["mean"]))
        weights.append(bands_share)
        if personal := under("personal", arrays):
            result |= _from_personal(cells, len(segments), personal)
    for name, member in zip(("covariance", "covariance2"), members, strict=False):
        result |= prefixed(name, member)
    return result | {"member_weights": np.array(weights)}


def _decay_of(time_weights: np.ndarray) -> float:
    last = np.flatnonzero(time_weights > 1e-20)[-1]
    fall = float(np.log(time_weights[0] / time_weights[last], dtype=float))
    return last / fall if fall > 0 else 0.0


def from_tangent(cells: np.ndarray, weights: np.ndarray, mean: np.ndarray) -> Arrays:
    """Its matrices were those at unit power, so the log power moves from their diagonal to its own entry."""
    identity = np.append(packed(np.eye(len(unpacked(mean[:-1])))), 0)
    weights = weights.astype(float)
    weights[:, -1] -= weights @ identity
    mean = mean + mean[-1] * identity
    return {"cells": cells, "weights": weights[:, None], "mean": mean[None], "filters": personal_filters(weights)}


def from_bands(cells: np.ndarray, components: np.ndarray, weights: np.ndarray, mean: np.ndarray) -> Arrays:
    """Its features weighed a long segment more, and had no entry for the power."""
    scales = segment_scales(cells)
    return {
        "cells": cells,
        "projection": components,
        "weights": np.pad(weights.T.reshape(weights.shape[1], len(cells), -1) * scales, ((0, 0), (0, 0), (0, 1))),
        "mean": np.pad(mean.reshape(len(cells), -1) / scales, ((0, 0), (0, 1))),
        "filters": np.eye(components.shape[1], dtype=np.float32),
    }


def _from_personal(cells: np.ndarray, n_segments: int, personal: Arrays) -> Arrays:
    """Its scores were least-squares estimates of class contrasts, which a linear discriminant turned into logits."""
    noise, contrasts = np.linalg.eigh(personal["noise"])
    noise, contrasts, shares = noise[1:], contrasts[:, 1:], personal["shares"]
    if not (noise > 0).all() or not (shares > 0).all():
        raise ValueError("'personal.noise' and 'personal.shares' must be positive")
    distances = np.square(contrasts - shares @ contrasts)
    explained = (1 - noise / (shares @ distances)).clip(0.02, 0.98)
    precision, scales = (contrasts / noise) @ contrasts.T, segment_scales(cells)
    weights = personal["weights"].reshape(len(cells), -1, len(shares)) * scales[..., None]
    readout = {
        "mixing": personal["mixing"] @ precision,
        "weights": weights.reshape(-1, len(shares)) @ precision,
        "bias": np.log(shares) - distances @ (explained / noise) / 2,
    }

    bands, segments = np.arange(len(cells) // n_segments), np.arange(n_segments)
    between_bands = np.exp(-np.square((bands[:, None] - bands) / _BAND_WIDTH) / 2)
    values, vectors = np.linalg.eigh(np.kron(between_bands, _SEGMENT_CORRELATION ** abs(segments[:, None] - segments)))
    smoothed = personal["features"].reshape(len(personal["features"]), len(cells), -1)
    features = (vectors / np.sqrt(values)) @ vectors.T @ smoothed / scales
    trials = {name: personal[name] for name in ("logits", "labels", "ids")}
    trials["features"] = features.reshape(len(features), -1).astype(np.float16)
    return prefixed("personal", trials) | prefixed("readout", readout)


def durations(cells: np.ndarray) -> np.ndarray:
    """Each cell's share of the window."""
    return np.asarray((cells[:, 3] - cells[:, 2]) / cells[:, 3].max())


def segment_scales(cells: np.ndarray) -> np.ndarray:
    return np.asarray(np.sqrt(durations(cells) / durations(cells).min())[:, None])


def people_shapes(arrays: Arrays) -> np.ndarray:
    """(n_people, n_classes, n_cells + 1, n_chans, n_chans), from their upper triangles."""
    size = arrays["people.roots"].shape[-1]
    places = np.zeros((size, size), dtype=int)
    places[np.triu_indices(size)] = np.arange(size * (size + 1) // 2)
    return np.asarray(arrays["people.shapes"].astype(np.float32)[..., np.maximum(places, places.T)])
