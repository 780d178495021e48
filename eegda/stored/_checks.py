"""Whether a decoder's tensors fit its record and each other, so that a damaged file is refused as it is read."""

import math
import re
from pathlib import Path

import numpy as np

from eegda.config import BUILT_IN
from eegda.errors import EegdaError
from eegda.stored._record import Record
from eegda.stored._stored import Stored
from eegda.stored._tensors import Arrays

Shapes = dict[str, tuple[int, ...]]


def check_finite(arrays: Arrays, path: Path) -> None:
    if broken := [name for name, array in arrays.items() if not np.isfinite(array).all()]:
        raise EegdaError(f"{path} is damaged: the tensor '{broken[0]}' holds NaN or infinite values.")


def check_decoder(arrays: Arrays, record: Record, path: Path) -> None:
    _check_arrays(arrays, record, path)
    _check_sizes(arrays, record, path)
    _check_members(Stored(record, arrays), path)


def _check_arrays(arrays: Arrays, record: Record, path: Path) -> None:
    n_chans = len(record.channels)
    name, shape = ("amplitude", ()) if record.method.alignment.kind == "none" else ("reference", (n_chans, n_chans))
    if name not in arrays or arrays[name].shape != shape or "seen_trials" not in arrays:
        raise EegdaError(f"{path} is damaged: the tensor '{name}' or 'seen_trials' is missing or has another shape.")
    orders = {"reflection.channels": n_chans, "reflection.classes": len(record.network_classes)}
    if any(name.startswith("reflection.") for name in arrays):
        found = {
            name: sorted(array.ravel().tolist()) for name, array in arrays.items() if name.startswith("reflection.")
        }
        if found != {name: list(range(size)) for name, size in orders.items()}:
            raise EegdaError(f"{path} is damaged: its reflection does not reorder its channels and classes.")


def _check_members(stored: Stored, path: Path) -> None:
    arrays, record = stored.arrays, stored.record
    if not record.method.ensemble.has_covariance_member:
        return
    shapes: Shapes = {}
    names = stored.covariance_names or ["covariance"]
    for name in names:
        own, n_features = _covariance_shapes(stored, name)
        shapes |= own
    shapes["member_weights"] = (1 + len(names),)
    if has_labels := any(name.startswith(("personal.", "readout.")) for name in arrays):
        n_trials, n_known = _side(arrays, "personal.labels", 0), len(record.network_classes)
        n_classes = len(record.classes)
        shapes |= {
            "personal.features": (n_trials, n_features),
            "personal.logits": (n_trials, n_known),
            "personal.labels": (n_trials,),
            "personal.ids": (n_trials,),
            "readout.mixing": (n_known, n_classes),
            "readout.weights": (n_features, n_classes),
            "readout.bias": (n_classes,),
        }
    if wrong := [name for name, shape in shapes.items() if name not in arrays or arrays[name].shape != shape]:
        raise EegdaError(f"{path} is damaged: the tensor '{wrong[0]}' is missing or has another shape.")
    if has_labels and not np.isin(arrays["personal.labels"], range(n_classes)).all():
        raise EegdaError(f"{path} is damaged: the tensor 'personal.labels' names a class that it lacks.")
    for name in names:
        low, high, start, stop, decay = arrays[f"{name}.cells"].T
        if not np.all(
            (low >= 0) & (low < high) & (start >= 0) & (start + 1 <= stop) & (stop <= record.n_times) & (decay >= 0)
        ):
            raise EegdaError(
                f"{path} is damaged: the tensor '{name}.cells' does not hold bands and parts of its window."
            )


def _covariance_shapes(stored: Stored, name: str) -> tuple[Shapes, int]:
    """Those that a covariance member must have, and the number of features that it gives the readout."""
    arrays, size, shapes = stored.arrays, len(stored.record.channels), {}
    if f"{name}.projection" in arrays:
        n_chans, size = size, _side(arrays, f"{name}.projection", -1)
        shapes[f"{name}.projection"] = (n_chans, size)
    n_cells, n_filters = _side(arrays, f"{name}.cells", 0), _side(arrays, f"{name}.filters", -1)
    features = n_cells, size * (size + 1) // 2 + 1
    return shapes | {
        f"{name}.cells": (n_cells, 5),
        f"{name}.weights": (len(stored.record.network_classes), *features),
        f"{name}.mean": features,
        f"{name}.filters": (size, n_filters),
    }, n_cells * n_filters * (n_filters + 1) // 2


def _side(arrays: Arrays, name: str, axis: int) -> int:
    """A tensor's length along an axis, or 1 if it has none, which then fails the check of its shape."""
    return max(arrays[name].shape[axis], 1) if name in arrays and arrays[name].ndim else 1


def _check_sizes(arrays: Arrays, record: Record, path: Path) -> None:
    """What the metadata states is held against the rest before anything of that size is built."""
    if record.preprocessing:
        start, end = record.preprocessing.window
        if not 0.1 < record.n_times / ((end - start) * record.sfreq) < 10:
            raise EegdaError(
                f"{path} is damaged: {record.n_times:,} samples at {record.sfreq:g} Hz are not its window of "
                f"{end - start:g} s."
            )
    if (network := record.method.network) and network.name in BUILT_IN:
        # Each whole number of a built-in network is a length in time, or a count of filters and so a tensor's side.
        numbers = {name: value for name, value in network.args.items() if isinstance(value, int)}
        counts = sorted(value for name, value in numbers.items() if not re.search("length|stride|size", name))
        weights = [array for name, array in arrays.items() if name != "seen_trials"]
        longest_side = max(max(array.shape, default=1) for array in weights)
        if (
            max(numbers.values(), default=0) > 10 * max(record.n_times, longest_side)
            or max(counts, default=0) > longest_side
            or math.prod(counts[-2:]) > 10 * sum(array.size for array in weights)
        ):
            raise EegdaError(f"{path} is damaged: its network.args describe a far larger network than it holds.")
