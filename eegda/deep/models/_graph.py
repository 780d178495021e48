"""A deep decoder's stored state as one module that an exporter can trace."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from eegda.deep.models._ensemble import stored_model
from eegda.members import FLOOR, LEAST_POWER, CovarianceMember, unpacked
from eegda.readout import Readout
from eegda.signal import stored_matrix
from eegda.stored import Stored


class Graph(nn.Module):
    """The readout is linear, so it folds into one matrix for the networks' logits and one for each other member."""

    matrix: Tensor
    mixing: Tensor
    bias: Tensor

    def __init__(
        self, stored: Stored, covariances: list[CovarianceMember], weights: np.ndarray, readout: Readout
    ) -> None:
        super().__init__()
        self.normalizes, self.networks = stored.method.normalize_trials, stored_model(stored)
        centring = np.eye(len(readout.mixing)) - 1 / len(readout.mixing)
        mixing = centring @ readout.mixing
        self.covariances = nn.ModuleList()
        for member, weight in zip(covariances, weights[1:], strict=True):
            folded = np.tensordot(weight * mixing, member.weights, (0, 0))
            if readout.weights is not None and member is covariances[-1]:
                folded += member.expanded(readout.weights.T)
            self.covariances.append(_Covariances(member, folded, stored.record.n_times))
        _register(
            self,
            matrix=stored_matrix(stored.method.alignment, stored.arrays),
            mixing=weights[0] * mixing,
            bias=np.zeros(mixing.shape[1]) if readout.bias is None else readout.bias,
        )

    def forward(self, x: Tensor) -> Tensor:
        x = self.normalised(x)
        aligned = self.matrix * x if self.matrix.numel() == 1 else self.matrix @ x
        return (self.of_networks(aligned) + self.of_covariances(aligned)).softmax(1)

    def normalised(self, x: Tensor) -> Tensor:
        return x / x.abs().amax((1, 2), keepdim=True).clamp(min=1e-30) if self.normalizes else x

    def of_networks(self, aligned: Tensor) -> Tensor:
        return self.networks(aligned) @ self.mixing + self.bias

    def of_covariances(self, aligned: Tensor) -> Tensor:
        return sum((member(aligned) for member in self.covariances), torch.zeros_like(self.bias)[None])


class _Covariances(nn.Module):
    """A covariance member with other `weights`. Each cell's filter is the matrix that it makes of the identity."""

    projection: Tensor
    of_logarithms: Tensor
    of_powers: Tensor
    bias: Tensor

    def __init__(self, member: CovarianceMember, weights: np.ndarray, n_times: int) -> None:
        super().__init__()
        matrices, projection = unpacked(weights[..., :-1]), member.model.projection
        self.n_cells, self.size = matrices.shape[1], matrices.shape[-1]
        _register(self, **{f"cell{index}": own for index, own in enumerate(member.model.filtered(np.eye(n_times)))})
        _register(
            self,
            projection=np.eye(self.size) if projection is None else projection.T,
            of_logarithms=matrices.reshape(len(weights), -1).T,
            of_powers=(weights[..., -1] + np.trace(matrices, axis1=2, axis2=3)).T,
            bias=-np.tensordot(weights, member.mean, 2),
        )

    def forward(self, aligned: Tensor) -> Tensor:
        x = self.projection @ aligned
        parts = [x @ getattr(self, f"cell{index}") for index in range(self.n_cells)]
        powers = torch.stack([part.square().sum(2).mean(1) for part in parts], 1).clamp(min=LEAST_POWER)
        shapes = torch.stack([part @ part.mT for part in parts], 1) / powers[..., None, None]
        shapes = (shapes + FLOOR * torch.eye(self.size)).reshape(-1, self.size, self.size)
        logarithms = polynomial_log(shapes, FLOOR, FLOOR + self.size).reshape(-1, len(self.of_logarithms))
        return logarithms @ self.of_logarithms + powers.log() @ self.of_powers + self.bias


def _register(module: nn.Module, **arrays: np.ndarray) -> None:
    for name, array in arrays.items():
        module.register_buffer(name, torch.tensor(np.ascontiguousarray(array), dtype=torch.float32))


def polynomial_log(matrices: Tensor, low: float, high: float) -> Tensor:
    """The logarithm of symmetric matrices whose eigenvalues lie in [low, high]. ONNX has no eigendecomposition.

    It is a Chebyshev series, summed in blocks of about the root of its length, so that it takes few matrix products.
    """
    ratio = (math.sqrt(high) - math.sqrt(low)) / (math.sqrt(high) + math.sqrt(low))
    size = math.ceil(math.sqrt(math.log(1e-7) / math.log(ratio)))
    series = np.polynomial.Chebyshev.interpolate(np.log, size * size - 1, (low, high)).coef
    # T(j·size + i) = 2 T(i) T(j·size) - T(j·size - i) turns the series into Σ_j (Σ_i blocks[j, i] T(i)) T(j·size).
    blocks = np.array(series, dtype=float).reshape(size, size)
    for row in range(size - 1, 0, -1):
        blocks[row - 1, 1:] -= blocks[row, :0:-1]
        blocks[row, 1:] *= 2
    identity = torch.eye(matrices.shape[-1], dtype=torch.float64).expand_as(matrices)
    small = _chebyshev(identity, (2 * matrices.double() - (high + low) * identity) / (high - low), size + 1)
    large = _chebyshev(identity, small[-1], size)
    factors = (torch.tensor(blocks) @ torch.stack(small[:-1], 1).flatten(2)).unflatten(2, matrices.shape[1:])
    return (factors @ torch.stack(large, 1)).sum(1).float()


def _chebyshev(identity: Tensor, matrices: Tensor, count: int) -> list[Tensor]:
    terms, doubled = [identity, matrices], 2 * matrices
    while len(terms) < count:
        terms.append(doubled @ terms[-1] - terms[-2])
    return terms[:count]
