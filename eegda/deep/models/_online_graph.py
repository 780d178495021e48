"""A deep decoder that follows the day as `--adapt online` does, as one module that an exporter can trace.

The state is one vector: the number of trials so far, and how far each running estimate has moved from the stored one.
"""

from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from eegda.deep._normalisation import batch_norms
from eegda.deep.models._ensemble import Forward
from eegda.deep.models._graph import Graph
from eegda.signal import Memory
from eegda.stored import Stored

# Each Newton-Schulz step gains a factor of 2.25 on the smallest eigenvalue, which the ridge keeps from zero.
_RIDGE, _ROOT_STEPS = 1e-9, 32


class OnlineGraph(nn.Module):
    reference: Tensor

    def __init__(self, graph: Graph, stored: Stored, reference_memory: Memory, statistics_memory: Memory) -> None:
        super().__init__()
        self.plain, self.memories = graph.requires_grad_(False), (reference_memory, statistics_memory)
        alignment = stored.method.alignment
        self.shrinkage, self.matches_power = alignment.shrinkage, stored.subject is None
        reference = torch.zeros(0, 0) if alignment.kind == "none" else torch.tensor(stored.arrays["reference"])
        self.register_buffer("reference", reference.double())
        self.norms = batch_norms(graph.networks)
        self.sizes = [1, reference.numel(), len(graph.bias), *(2 * norm.num_features for norm in self.norms)]

    def forward(self, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """One trial (1, n_chans, n_times) and the state give the probabilities and the next state."""
        count, of_reference, of_logits, *of_norms = state.split(self.sizes)
        reference_rate, rate = (1 / (memory.prior_trials + count + 1) for memory in self.memories)
        x = self.plain.normalised(x)
        if self.reference.numel():
            reference = self._next_reference(x[0].double(), count, of_reference, reference_rate)
            of_reference = ((reference - self.reference) / self._unit).flatten().float()
            aligned = (inverse_root(self._shrunk(reference)) @ x.double()).float()
        else:
            aligned = self.plain.matrix * x

        for index, norm in enumerate(self.norms):
            norm.forward = _following(norm, of_norms, index, rate)
        logits = self.plain.of_networks(aligned)
        for norm in self.norms:
            del norm.forward
        # The covariance members are linear, so the running mean of their logits stands for that of their features.
        of_covariances = self.plain.of_covariances(aligned)
        of_logits = of_logits + rate * (of_covariances[0] - of_logits)

        next_state = torch.cat([count + 1, of_reference, of_logits, *of_norms])
        power = x.square().sum()
        is_sound = (power > 0) & (power < torch.inf)  # A flat trial, or one with NaN, must not spoil the day.
        return (logits + of_covariances - of_logits).softmax(1), torch.where(is_sound, next_state, state)

    @property
    def _unit(self) -> Tensor:
        return self.reference.diagonal().mean()

    def _next_reference(self, trial: Tensor, count: Tensor, moved: Tensor, rate: Tensor) -> Tensor:
        moment = (trial[:, None] * trial).mean(2)  # Older runtimes fuse X @ X.T into an operator without float64.
        reference = self.reference + self._unit * moved.double().reshape(self.reference.shape)
        if self.matches_power:
            reference = reference * torch.where(count == 0, moment.diagonal().mean() / self._unit, 1)
        return reference + rate.double() * (moment - reference)

    def _shrunk(self, reference: Tensor) -> Tensor:
        identity = torch.eye(len(reference), dtype=reference.dtype)
        return (1 - self.shrinkage) * reference + self.shrinkage * reference.diagonal().mean() * identity


def _following(norm: Any, moved: list[Tensor], index: int, rate: Tensor) -> Forward:
    """A BatchNorm layer's `forward` that first moves its statistics towards the input's, and notes that in `moved`."""

    def forward(x: Tensor) -> Tensor:
        stored = torch.stack([norm.running_mean, norm.running_var])
        mean, variance = stored + moved[index].reshape(2, -1)
        values = x.transpose(0, 1).flatten(1)
        shift = values.mean(1) - mean
        own_variance = (values - values.mean(1, keepdim=True)).square().mean(1)
        mean, variance = mean + rate * shift, (1 - rate) * variance + rate * (own_variance + (1 - rate) * shift**2)
        moved[index] = (torch.stack([mean, variance]) - stored).flatten()
        return F.batch_norm(x, mean, variance, norm.weight, norm.bias, eps=norm.eps)

    return forward


def inverse_root(matrix: Tensor) -> Tensor:
    """M^(-1/2) of a symmetric positive matrix, by coupled Newton-Schulz iterations. ONNX has no eigendecomposition."""
    identity, trace = torch.eye(len(matrix), dtype=matrix.dtype), matrix.diagonal().sum()
    root, inverse = matrix / trace + _RIDGE * identity, identity
    for _ in range(_ROOT_STEPS):
        step = (3 * identity - inverse @ root) / 2
        root, inverse = root @ step, step @ inverse
    return inverse / trace.sqrt()
