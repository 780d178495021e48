"""A quick linear decoder that sees both band power and the waveform, and so finds whichever a network would."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from eegda.signal import AlignmentConfig, align_domains
from eegda.trials import Trials, by_session

_ALIGNMENT = AlignmentConfig(kind="euclidean", shrinkage=0.1)
_BIN_SECONDS, _MOST_BINS = 0.05, 80
_EIGENVALUE_FLOOR = 0.1
_PENALTIES = 0.3, 3.0, 30.0
_POWER_SHARES = 0.0, 0.5, 1.0


@dataclass(frozen=True)
class Features:
    """Each less its session's mean. No label goes into them."""

    power: np.ndarray  # the logarithm of the covariance, (n_trials, n_chans, n_chans)
    waveform: np.ndarray  # (n_trials, n_chans, n_bins)

    @classmethod
    def of(cls, trials: Trials) -> "Features":
        aligned, n_chans = align_domains(trials, _ALIGNMENT)[0], len(trials.channels)
        size = min(trials.n_times, max(round(_BIN_SECONDS * trials.sfreq), trials.n_times // _MOST_BINS, 1))
        n_bins = trials.n_times // size
        power = np.empty((len(trials), n_chans, n_chans), np.float32)
        waveform = np.empty((len(trials), n_chans, n_bins), np.float32)
        for session in by_session(trials).values():
            x = aligned.take(session)
            values, vectors = np.linalg.eigh((x @ x.mT).astype(float) / trials.n_times)
            logarithms = (vectors * np.log(values + _EIGENVALUE_FLOOR * values.mean())[:, None]) @ vectors.mT
            bins = x[..., : n_bins * size].reshape(len(x), n_chans, n_bins, size).mean(3)
            power[session], waveform[session] = logarithms - logarithms.mean(0), bins - bins.mean(0)
        return cls(power, waveform)

    def separation(self, y: np.ndarray) -> dict[str, np.ndarray]:
        """Per channel, the share of variance that the class explains: in its power, and in its most telling bin."""
        power = np.diagonal(self.power, axis1=1, axis2=2)
        return {"power": _explained(power, y), "waveform": _explained(self.waveform, y).max(1)}


def _explained(values: np.ndarray, y: np.ndarray) -> np.ndarray:
    between = sum(np.mean(y == label) * (values[y == label].mean(0) - values.mean(0)) ** 2 for label in np.unique(y))
    return np.asarray(between / np.maximum(values.var(0), 1e-20))


class LinearProbe:
    """Kernel ridge regression. The training trials alone choose the penalty and the mix of the two kinds of feature."""

    def __init__(self, features: Features) -> None:
        self._power, self._waveform = _kernel(features.power), _kernel(features.waveform)

    def predict(self, training: np.ndarray, y: np.ndarray, inner_folds: np.ndarray, test: np.ndarray) -> np.ndarray:
        """`y` and `inner_folds` are those of the `training` positions."""
        one_hot = y[:, None] == np.arange(y.max() + 1)
        targets = one_hot / np.maximum(one_hot.mean(0), 1e-9) - one_hot.any(0)

        settings = list(itertools.product(_POWER_SHARES, _PENALTIES))
        scores = np.zeros((len(settings), *targets.shape))
        for held in (inner_folds == fold for fold in np.unique(inner_folds)):
            if not held.all():
                scores[:, held] = self._scores(training[~held], targets[~held], training[held], settings)
        agreements = (scores * targets).sum((1, 2)) / np.maximum(np.linalg.norm(scores, axis=(1, 2)), 1e-20)
        return np.asarray(self._scores(training, targets, test, [settings[agreements.argmax()]])[0].argmax(1))

    def _scores(
        self, training: np.ndarray, targets: np.ndarray, test: np.ndarray, settings: list[tuple[float, float]]
    ) -> np.ndarray:
        rows, scores = np.concatenate([training, test]), []
        power, waveform = (kernel[rows].take(training, axis=1) for kernel in (self._power, self._waveform))
        for share, penalty in settings:
            system, of_test = np.split(share * power + (1 - share) * waveform, [len(training)])
            np.fill_diagonal(system, system.diagonal() + penalty)
            factor = cho_factor(system.T, lower=True, overwrite_a=True, check_finite=False)
            scores.append(of_test @ cho_solve(factor, targets.astype(np.float32), check_finite=False))
        return np.stack(scores)


def _kernel(values: np.ndarray) -> np.ndarray:
    rows = values.reshape(len(values), -1)
    products = rows @ rows.T
    return np.asarray(products / max(products.diagonal().mean(), 1e-20))
