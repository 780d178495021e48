"""ShallowConvNet's forward pass in NumPy, with the weights of braindecode's `state_dict`."""

from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import irfft, rfft

from eegda._support.threads import one_blas_thread
from eegda.members._member import Member, chunks_of
from eegda.signal import Aligned, Memory, Reflection

# braindecode's defaults.
_POOL_LENGTH, _POOL_STRIDE, _BATCH_NORM_EPSILON, _LEAST_POWER = 75, 15, 1e-5, 1e-6
TEMPORAL, SPATIAL, HEAD = "conv_time_spat.conv_time", "conv_time_spat.conv_spat", "final_layer.conv_classifier"


@dataclass(frozen=True, eq=False)
class Statistics:
    """BatchNorm's mean and variance of each filter's output."""

    mean: np.ndarray
    variance: np.ndarray

    def moved_towards(self, other: "Statistics", rate: float) -> "Statistics":
        """Those of a mixture in which `other` has the weight `rate`."""
        shift = other.mean - self.mean
        variance = (1 - rate) * self.variance + rate * (other.variance + (1 - rate) * shift**2)
        return Statistics(self.mean + rate * shift, variance)


class Shallow:
    """With a `reflection` it answers for the mirror image of each trial, and swaps the classes back.

    BatchNorm is linear, so the pooled power after it follows from the first two moments before it. A trial is
    therefore filtered once, by `moments`, whatever statistics it is then decided with.
    """

    def __init__(self, weights: dict[str, np.ndarray], n_times: int, reflection: Reflection | None = None) -> None:
        temporal, spatial = weights[f"{TEMPORAL}.weight"][:, 0, :, 0], weights[f"{SPATIAL}.weight"][:, :, 0]
        kernels = temporal.T @ spatial  # (n_filters, n_taps, n_chans)
        self._head, self._bias = weights[f"{HEAD}.weight"][..., 0], weights[f"{HEAD}.bias"]
        if reflection:
            kernels = kernels[..., np.argsort(reflection.channels)]
            self._head, self._bias = self._head[reflection.classes], self._bias[reflection.classes]
        self._spectra = np.ascontiguousarray(rfft(kernels, n_times, axis=1).conj().transpose(1, 0, 2))
        self._offset = spatial.sum(2) @ weights[f"{TEMPORAL}.bias"]
        self._gain, self._shift = weights["bnorm.weight"], weights["bnorm.bias"]
        self.stored = Statistics(weights["bnorm.running_mean"], weights["bnorm.running_var"])

        n_outputs = n_times - kernels.shape[1] + 1
        windows = sliding_window_view(np.arange(n_outputs), _POOL_LENGTH)[::_POOL_STRIDE]
        self._averaging = np.zeros((len(windows) + 1, n_outputs), dtype=np.float32)
        np.put_along_axis(self._averaging[:-1], windows, 1 / _POOL_LENGTH, axis=1)
        self._averaging[-1] = 1 / n_outputs

    def moments(self, x: np.ndarray) -> np.ndarray:
        """The mean and mean square of each filter's output, in each pooling window and last in the whole trial.

        (n_trials, n_chans, n_times) gives (n_trials, 2, n_filters, n_windows + 1).
        """
        spectra = self._spectra @ np.ascontiguousarray(rfft(x).T)
        filtered = irfft(np.ascontiguousarray(spectra.T), x.shape[2])[..., : self._averaging.shape[1]]
        return np.stack([filtered @ self._averaging.T, np.square(filtered) @ self._averaging.T], axis=1)

    def statistics(self, moments: np.ndarray, is_unbiased: bool = False) -> Statistics:
        mean, mean_square = moments[..., -1].mean(0, dtype=float)
        n_values = len(moments) * self._averaging.shape[1]
        variance = np.maximum(mean_square - mean**2, 0) * n_values / (n_values - is_unbiased)
        return Statistics(mean + self._offset, variance)

    def logits(self, moments: np.ndarray, statistics: Statistics) -> np.ndarray:
        gain = self._gain / np.sqrt(statistics.variance + _BATCH_NORM_EPSILON)
        shift = self._shift + gain * (self._offset - statistics.mean)
        gain, shift = gain[:, None], shift[:, None]
        power = gain**2 * moments[:, 1, :, :-1] + 2 * gain * shift * moments[:, 0, :, :-1] + shift**2
        return np.tensordot(np.log(np.maximum(power, _LEAST_POWER)), self._head, ((1, 2), (1, 2))) + self._bias


class ShallowMember(Member):
    """The mean logits of `networks`, by the prefixes of their tensors. With a `memory`, it adapts by AdaBN."""

    def __init__(self, networks: dict[str, Shallow], memory: Memory | None) -> None:
        self.networks, self._memory = networks, memory
        self._latest: tuple[Aligned, dict[str, np.ndarray]] | None = None
        self.restart()

    def restart(self) -> None:
        self._statistics = {name: network.stored for name, network in self.networks.items()}
        self._n_seen = 0

    def fit_domain(self, domain: Aligned) -> None:
        if self._memory:
            for name, moments in self._moments(domain).items():
                self._statistics[name] = self.networks[name].statistics(moments, is_unbiased=True)  # as torch stores

    def update(self, trial: Aligned) -> None:
        if self._memory:
            self._n_seen += 1
            for name, moments in self._moments(trial).items():
                own = self.networks[name].statistics(moments)
                self._statistics[name] = self._statistics[name].moved_towards(own, self._memory.rate(self._n_seen))

    def logits(self, aligned: Aligned) -> np.ndarray:
        moments = self._moments(aligned)
        each = [network.logits(moments[name], self._statistics[name]) for name, network in self.networks.items()]
        return np.asarray(np.mean(each, axis=0))

    def state(self) -> dict[str, np.ndarray]:
        arrays = {}
        for name, statistics in self._statistics.items():
            arrays[f"{name}.bnorm.running_mean"] = statistics.mean.astype(np.float32)
            arrays[f"{name}.bnorm.running_var"] = statistics.variance.astype(np.float32)
        return arrays

    def working(self) -> AbstractContextManager[object]:
        return one_blas_thread

    def _moments(self, aligned: Aligned) -> dict[str, np.ndarray]:
        if self._latest is None or self._latest[0] is not aligned:
            parts = [[network.moments(x) for network in self.networks.values()] for x in chunks_of(aligned)]
            self._latest = aligned, dict(zip(self.networks, np.concatenate(parts, axis=1), strict=True))
        return self._latest[1]
