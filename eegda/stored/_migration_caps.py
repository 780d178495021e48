"""The linear members that a base for any cap in format 3 gives an unusual cap, so that it decides as it did.

Such a file holds each source person's mean covariances by class: L S Lᵀ, with S for each cell of the filter bank and
last for the tangent member. The members are the mean class effects on those, seen through the cap.
"""

import numpy as np

from eegda.members import log_features, packed, unpacked
from eegda.signal import CapMap, Reflection, whitener
from eegda.stored._migration import durations, from_bands, from_tangent, people_shapes, segment_scales
from eegda.stored._stored import Stored
from eegda.stored._tensors import Arrays, prefixed

_MOST_COMPONENTS, _MOST_OF_ONE_PARITY = 16, 10


def format3_members(stored: Stored, cap: CapMap, usual_rows: np.ndarray, usual: Arrays) -> Arrays:
    """The tangent member takes its scale from that of a `usual` cap, which was trained on single trials."""
    shapes = people_shapes(stored.arrays)
    effects, mean = _tangent_effects(stored, shapes, cap.matrix)
    usual_effects = _tangent_effects(stored, shapes, np.eye(cap.matrix.shape[1])[usual_rows])[0]
    trained = usual["covariance.weights"][:, 0].copy()
    trained[:, -1] += np.trace(unpacked(trained[:, :-1]), axis1=1, axis2=2)
    margins = [(weights * usual_effects.mean(0)).sum() for weights in (trained, _discriminant(usual_effects))]
    weights = _discriminant(effects) * margins[0] / max(margins[1], 1e-12)
    tangent = from_tangent(usual["covariance.cells"], weights, mean)
    bands = _bands(stored, shapes, cap)
    return (
        prefixed("covariance", tangent) | prefixed("covariance2", bands) | {"member_weights": usual["member_weights"]}
    )


def _tangent_effects(stored: Stored, shapes: np.ndarray, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    arrays, features = stored.arrays, []
    sides = [(matrix, np.arange(shapes.shape[1]))]
    if stored.reflection:
        sides.append((matrix[:, stored.reflection.channels], stored.reflection.classes))
    for view, order in sides:
        aligning = _whiteners(stored, view @ arrays["people.covariances"] @ view.T) @ view @ arrays["people.roots"]
        own = log_features((aligning[:, None] @ shapes[:, :, -1] @ aligning[:, None].mT)[:, order])
        own[..., :-1] -= own[..., -1:] * packed(np.eye(len(view)))
        features.append(own)
    both = np.mean(features, axis=0)
    return both - both.mean(1, keepdims=True), both.mean((0, 1))


def _bands(stored: Stored, shapes: np.ndarray, cap: CapMap) -> Arrays:
    def seen_through(matrix: np.ndarray) -> np.ndarray:
        roots = (matrix @ stored.arrays["people.roots"]).astype(np.float32)[:, None, None]
        return np.asarray(roots @ shapes[:, :, :-1] @ roots.mT, dtype=float)

    cells, source = stored.arrays["covariance2.cells"], stored.reflection
    means, reflection = seen_through(cap.matrix), cap.reflection(source)
    if source and not reflection:
        means = np.concatenate([means, seen_through(cap.matrix[:, source.channels])[:, source.classes]])
    aligning = _whiteners(stored, np.einsum("pcij,c->pij", means.mean(1), durations(cells)))[:, None, None]
    means = aligning @ means @ aligning
    components, parity = _components(means, cells, reflection)
    reduced = components.T @ means @ components

    def features(covariances: np.ndarray) -> np.ndarray:
        return (log_features(covariances)[..., :-1] * segment_scales(cells)).reshape(*covariances.shape[:-3], -1)

    effects = features(reduced)
    effects -= effects.mean(1, keepdims=True)
    signs = np.tile(np.sign(packed(np.outer(parity, parity))), len(cells))
    if reflection:
        effects = (effects + effects[:, reflection.classes] * signs) / 2
    return from_bands(cells, components, _discriminant(effects).T, features(reduced.mean(1)).mean(0) * (signs >= 0))


def _components(means: np.ndarray, cells: np.ndarray, reflection: Reflection | None) -> tuple[np.ndarray, np.ndarray]:
    """The spatial filters in which people's classes differ most, and their signs under channel reflection."""
    n_chans = means.shape[-1]
    energy, is_large = np.eye(n_chans), n_chans > _MOST_COMPONENTS
    if is_large:
        n_bands = len(np.unique(cells[:, :2], axis=0))
        bands = (means * durations(cells)[:, None, None]).reshape(*means.shape[:2], n_bands, -1, n_chans, n_chans)
        effects = unpacked(log_features(bands.sum(3))[..., :-1])
        effects -= effects.mean(1, keepdims=True)
        if reflection:
            effects = effects + effects[:, reflection.classes][..., reflection.channels, :][..., reflection.channels]
        energy = effects.reshape(-1, n_chans).T @ effects.reshape(-1, n_chans)
    if reflection is None:
        components = np.linalg.eigh(energy)[1][:, ::-1][:, :_MOST_COMPONENTS]
        return components, np.zeros(components.shape[1])

    signs, halves = np.linalg.eigh(np.eye(n_chans)[reflection.channels])
    found = []
    for sign in (-1.0, 1.0):
        half = halves[:, signs * sign > 0]
        values, vectors = np.linalg.eigh(half.T @ energy @ half)
        own = [(value, sign, half @ vector) for value, vector in zip(values, vectors.T, strict=True)]
        found += own[-_MOST_OF_ONE_PARITY:] if is_large else own
    _, parity, filters = zip(*sorted(found, key=lambda entry: -entry[0])[:_MOST_COMPONENTS], strict=True)
    return np.stack(filters, axis=1), np.array(parity)


def _discriminant(effects: np.ndarray) -> np.ndarray:
    """The people's mean effect (n_classes, n_features), scaled to what it shares with people outside it."""
    n_people, mean = len(effects), effects.mean(0)
    energy = float(np.square(mean).sum())
    if n_people == 1 or not energy:
        return np.asarray(mean)
    shared = (n_people * energy - np.square(effects).sum() / n_people) / (n_people - 1)
    return np.asarray(max(shared / energy, 0.05) * mean)


def _whiteners(stored: Stored, references: np.ndarray) -> np.ndarray:
    return np.stack([whitener(reference, stored.method.alignment.shrinkage) for reference in references])
