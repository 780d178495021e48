"""The covariance member: a linear function of log covariances, less their mean in the domain."""

from typing import NamedTuple

import numpy as np

from eegda.members._features import CovarianceModel, packed, unpacked
from eegda.members._member import Member, chunks_of
from eegda.signal import Aligned, Memory

_MOST_PERSONAL_FILTERS = 16


class _Summary(NamedTuple):
    """What is needed of some trials, whatever mean is then taken from them."""

    logits: np.ndarray
    personal_features: np.ndarray
    mean: np.ndarray


class CovarianceMember(Member):
    """`arrays` are the decoder's tensors under `name`. Without a `memory` the stored mean stays."""

    def __init__(self, name: str, arrays: dict[str, np.ndarray], sfreq: float, memory: Memory | None) -> None:
        self.model = CovarianceModel(arrays["cells"], sfreq, arrays.get("projection"))
        self.weights, self.filters = arrays["weights"].astype(float), arrays["filters"].astype(float)
        self._name, self._stored_mean, self._memory = name, arrays["mean"].astype(float), memory
        self._latest: tuple[Aligned, _Summary] | None = None
        self.restart()

    def restart(self) -> None:
        self.mean, self._n_seen = self._stored_mean, 0

    def fit_domain(self, domain: Aligned) -> None:
        if self._memory:
            self.mean = self._summary(domain).mean

    def update(self, trial: Aligned) -> None:
        if self._memory:
            self._n_seen += 1
            self.mean = self.mean + self._memory.rate(self._n_seen) * (self._summary(trial).mean - self.mean)

    def logits(self, aligned: Aligned) -> np.ndarray:
        return np.asarray(self._summary(aligned).logits - self._logits_of(self.mean[None]))

    def personal_features(self, aligned: Aligned) -> np.ndarray:
        """(n_trials, n_features): the centred log covariances within a few spatial filters, for labels to learn on."""
        return np.asarray(self._summary(aligned).personal_features - self.reduced(self.mean[None]))

    def reduced(self, features: np.ndarray) -> np.ndarray:
        entries = packed(self.filters.T @ unpacked(features[..., :-1]) @ self.filters)
        return entries.reshape(len(features), -1).astype(np.float32)

    def expanded(self, weights: np.ndarray) -> np.ndarray:
        """Weights (n, n_features) on `personal_features`, as weights (n, n_cells, n_entries) on the model's own."""
        matrices = unpacked(weights.reshape(len(weights), len(self.mean), -1))
        return np.pad(packed(self.filters @ matrices @ self.filters.T), ((0, 0), (0, 0), (0, 1)))

    def state(self) -> dict[str, np.ndarray]:
        return {f"{self._name}.mean": self.mean.astype(np.float32)}

    def _logits_of(self, features: np.ndarray) -> np.ndarray:
        return np.tensordot(features, self.weights, ((1, 2), (1, 2)))

    def _summary(self, aligned: Aligned) -> _Summary:
        if self._latest is None or self._latest[0] is not aligned:
            logits, reduced, total = [], [], np.zeros_like(self.mean)
            for chunk in chunks_of(aligned):
                features = self.model.features(chunk)
                logits.append(self._logits_of(features))
                reduced.append(self.reduced(features))
                total += features.sum(0)
            self._latest = aligned, _Summary(np.concatenate(logits), np.concatenate(reduced), total / len(aligned))
        return self._latest[1]


def personal_filters(weights: np.ndarray) -> np.ndarray:
    """(n_chans, n_filters): the directions that the weights use most. Labels are too few for all features."""
    matrices = unpacked(weights[..., :-1])
    size = matrices.shape[-1]
    if size <= _MOST_PERSONAL_FILTERS:
        return np.eye(size, dtype=np.float32)
    rows = matrices.reshape(-1, size)
    return np.linalg.eigh(rows.T @ rows)[1][:, -_MOST_PERSONAL_FILTERS:].astype(np.float32)
