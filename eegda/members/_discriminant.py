"""Training the covariance member: a linear discriminant whose penalty and scale held-out source subjects choose.

There are more features than trials, so their covariance is taken to be that between the cells times the variance of
each entry. Only sums are kept, so the memory does not grow with the source.
"""

import math

import numpy as np

from eegda.members._covariance import personal_filters
from eegda.members._features import CovarianceModel, reflection_order
from eegda.members._member import chunks_of
from eegda.readout import fit_scale
from eegda.signal import Aligned, Reflection, subject_folds
from eegda.trials import trial_weights

_PENALTIES = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0)  # times the mean variance
_N_FOLDS = 5
_MOST_VALUES_HELD = 40_000_000  # of the features of the trials that are scored as held out


def fit_covariance_member(
    model: CovarianceModel,
    aligned: Aligned,
    domains: list[np.ndarray],
    reflection: Reflection | None,
    is_validation: np.ndarray,
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The member's tensors, and each trial's logits from a fit without its subject.

    Of a large source only some domains get such logits, as many among `is_validation` as outside. The rest are NaN.
    """
    trials = aligned.trials
    folds, importance = subject_folds(trials, _N_FOLDS), trial_weights(trials)
    shape = model.features(aligned.take(slice(1))).shape[1:]
    sums = _Sums(shape, len(trials.classes), reflection)
    is_scored = _spread_sample(domains, is_validation, _MOST_VALUES_HELD // math.prod(shape))
    rows, held = np.cumsum(is_scored) - 1, np.empty((is_scored.sum(), *shape), dtype=np.float16)
    for positions in domains:
        features = np.concatenate([model.features(x).astype(np.float32) for x in chunks_of(aligned[positions])])
        centred = sums.add(features, trials.y[positions], folds[positions], importance[positions])
        held[rows[positions[is_scored[positions]]]] = centred[is_scored[positions]]

    scores = np.zeros((len(held), len(_PENALTIES), len(trials.classes)))
    for fold in np.unique(folds):
        candidates = np.stack([sums.discriminant(penalty, without=fold) for penalty in _PENALTIES]).astype(np.float32)
        own = folds[is_scored] == fold
        scores[own] = np.tensordot(held[own].astype(np.float32), candidates, ((1, 2), (2, 3)))
    fits = [fit_scale(scores[:, index], trials.y[is_scored]) for index in range(len(_PENALTIES))]
    best = int(np.argmin([loss for _, loss in fits]))
    scale = fits[best][0]

    weights = scale * sums.discriminant(_PENALTIES[best])
    logits = np.full((len(trials), len(trials.classes)), np.nan)
    logits[is_scored] = scale * scores[:, best]
    arrays = {"weights": weights.astype(np.float32), "mean": sums.mean(), "filters": personal_filters(weights)}
    return arrays | {"cells": model.cells}, logits


def _spread_sample(domains: list[np.ndarray], is_validation: np.ndarray, most_trials: int) -> np.ndarray:
    is_chosen = np.zeros(len(is_validation), dtype=bool)
    for side in (False, True):
        own = [positions for positions in domains if is_validation[positions].all() == side]
        step = math.ceil(sum(map(len, own)) / max(most_trials, 1))
        for positions in own[:: max(step, 1)]:
            is_chosen[positions] = True
    return is_chosen


class _Sums:
    """The moments of the source's features.

    Channel reflection splits the features into a part that changes sign, where left against right lies, and a part
    that does not. The two have different noise, so each is whitened by itself.
    """

    def __init__(self, shape: tuple[int, ...], n_classes: int, reflection: Reflection | None) -> None:
        n_cells, n_entries = shape
        self._order = reflection_order(reflection.channels) if reflection else np.arange(n_entries)
        self._opposites = reflection.classes if reflection else np.arange(n_classes)
        self._by_class = np.zeros((_N_FOLDS, n_classes, *shape))
        self._among_classes = np.zeros((_N_FOLDS, n_classes, n_classes))
        self._among_cells, self._variances = np.zeros((2, n_cells, n_cells)), np.zeros((2, n_entries))
        self._total, self._n_trials = np.zeros(shape), 0

    def add(self, features: np.ndarray, y: np.ndarray, folds: np.ndarray, importance: np.ndarray) -> np.ndarray:
        """Takes one domain, and returns its centred features."""
        self._total += features.sum(0)
        self._n_trials += len(features)
        centred = features - features.mean(0)
        one_hot = np.eye(len(self._opposites), dtype=np.float32)[y]
        targets = one_hot - one_hot.mean(0)
        for fold in np.unique(folds):
            weighted = targets.T * (importance * (folds == fold)).astype(np.float32)
            self._by_class[fold] += np.tensordot(weighted, centred, 1)
            self._among_classes[fold] += weighted @ targets
        for index, part in enumerate(self._parts(centred)):
            self._among_cells[index] += importance.mean() * (part @ part.mT).sum(0)
            self._variances[index] += importance.mean() * np.square(part).sum((0, 1))
        return np.asarray(centred)

    def mean(self) -> np.ndarray:
        return self._parts(self._total / self._n_trials)[1].astype(np.float32)

    def discriminant(self, penalty: float, without: int | None = None) -> np.ndarray:
        """Weights (n_classes, n_cells, n_entries), up to a factor, from the trials and their mirror images."""
        is_used = np.arange(_N_FOLDS) != without
        by_class, among = self._by_class[is_used].sum(0), self._among_classes[is_used].sum(0)
        by_class = by_class + by_class[self._opposites][..., self._order]
        among = among + among[self._opposites][:, self._opposites]
        effects = np.tensordot(np.linalg.pinv(among, 1e-5, hermitian=True), by_class, 1)
        weights = np.zeros_like(effects)
        for part, cells, variances in zip(self._parts(effects), self._among_cells, self._variances, strict=True):
            if variances.any():
                cells = cells / cells.diagonal().mean() + penalty * np.eye(len(cells))
                variances = variances + penalty * variances[variances > 0].mean()
                weights += np.linalg.inv(cells) @ part / variances * self._n_trials
        return weights

    def _parts(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        reflected = features[..., self._order]
        return (features - reflected) / 2, (features + reflected) / 2
