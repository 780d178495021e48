"""The first layer of ShallowConvNet and Deep4Net: one merged kernel, applied by overlap-save where that is cheaper.

Activations are time-major, (batch, times, filters), which is the layout that the CPU kernels vectorise over.
"""

import math
from functools import lru_cache
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from eegda.deep.networks._products import product, suits_onednn
from eegda.deep.networks._stages import Tensors

# A direct convolution runs at about twice the rate of many small matrix products.
_DIRECT_SPEEDUP = 2.5


class MergedConv:
    def __init__(self, layer: Any, n_times: int) -> None:
        self.layer = layer
        self.n_taps = layer.conv_time.kernel_size[0]
        self.n_out = n_times - self.n_taps + 1
        n_filters, _, _, n_chans = layer.conv_spat.weight.shape
        self.hop = _cheapest_hop(self.n_out, self.n_taps, n_chans, n_filters)
        self._merged: tuple[object, Tensors] | None = None

    def encode(self, x: Tensor) -> Tensors:
        """Each trial's centred signal, as block spectra or time-major, and its channel means.

        The means travel apart so that sums of squares do not cancel on a signal with a large offset.
        """
        means = x.mean(2)
        centred = (x - means[..., None]).mT
        if self.hop is None:
            return centred.contiguous(), means
        size, n_blocks = self.hop + self.n_taps - 1, math.ceil(self.n_out / self.hop)
        blocks = F.pad(centred, (0, 0, 0, n_blocks * self.hop - self.n_out)).unfold(1, size, self.hop).mT
        analysis, _, _ = _bases(self.hop, self.n_taps, x.dtype, x.device)
        return (analysis @ blocks).view(len(x), n_blocks, len(analysis) // 2, -1), means

    def __call__(self, signal: Tensor, means: Tensor, signs: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """(z, level), where the layer's output is z[:, :n_out] * signs + level[:, None]. z may run on past n_out."""
        weights, per_channel, bias = self._weights(signs)
        level = torch.addmm(bias, means, per_channel)
        if self.hop is None:
            return F.conv2d(signal.mT.unsqueeze(2), weights).squeeze(2).mT, level
        _, _, synthesis = _bases(self.hop, self.n_taps, signal.dtype, signal.device)
        return _FilterBlocks.apply(signal.flatten(0, 1), weights, synthesis).view(len(signal), -1, len(bias)), level

    def _weights(self, signs: Tensor | None) -> Tensors:
        """Merging takes longer than filtering one trial, so it is done once for parameters that are not trained."""
        parameters = self.layer.conv_time.weight, self.layer.conv_time.bias, self.layer.conv_spat.weight
        if any(parameter.requires_grad or parameter.is_meta or parameter.is_inference() for parameter in parameters):
            self._merged = None
            return self._merge(signs)
        state = (
            [(parameter.data_ptr(), parameter._version) for parameter in parameters],
            signs is None or signs.tolist(),
        )
        if self._merged is None or self._merged[0] != state:
            self._merged = state, self._merge(signs)
        return self._merged[1]

    def _merge(self, signs: Tensor | None) -> Tensors:
        """The kernel or its response per frequency, what a channel's mean adds to each filter, and the bias."""
        temporal = self.layer.conv_time.weight.flatten(1)
        spatial = self.layer.conv_spat.weight[:, :, 0].permute(1, 2, 0)  # (temporal filter, channel, filter)
        kernel = (temporal.T @ spatial.flatten(1)).unflatten(1, spatial.shape[1:])  # (tap, channel, filter)
        for_level = kernel.sum(0), self.layer.conv_time.bias @ spatial.sum(1)
        if signs is not None:
            kernel = kernel * signs
        if self.hop is None:
            return kernel.permute(2, 1, 0).unsqueeze(2), *for_level
        _, n_chans, n_filters = kernel.shape
        _, to_response, _ = _bases(self.hop, self.n_taps, kernel.dtype, kernel.device)
        response = (to_response @ kernel.flatten(1)).view(-1, 2, 2, n_chans, n_filters)
        return response.transpose(2, 3).reshape(-1, 2 * n_chans, 2 * n_filters), *for_level


class _FilterBlocks(torch.autograd.Function):
    """One product per frequency, then the inverse DFT of all blocks and filters as a single product."""

    @staticmethod
    def forward(ctx: Any, spectra: Tensor, response: Tensor, synthesis: Tensor) -> Tensor:
        ctx.save_for_backward(spectra, response, synthesis)
        (n_rows, n_bins, _), n_filters = spectra.shape, response.shape[2] // 2
        parts = spectra.new_empty(n_bins, 2, n_rows, n_filters)
        by_bin = parts.transpose(1, 2)
        if suits_onednn(spectra[:, 0], response[0]):
            for target, rows, matrix in zip(by_bin, spectra.unbind(1), response, strict=True):
                target.copy_(product(rows, matrix).view_as(target))
        else:
            by_bin.copy_(torch.bmm(spectra.transpose(0, 1), response).view_as(by_bin))
        return product(synthesis, parts.view(2 * n_bins, -1)).view(-1, n_rows, n_filters).transpose(0, 1).contiguous()

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, Tensor | None, None]:
        spectra, response, synthesis = ctx.saved_tensors
        n_rows, n_bins, _ = spectra.shape
        parts = product(synthesis.T, grad.transpose(0, 1).flatten(1)).view(n_bins, 2, n_rows, -1).unbind(1)
        by_bin = torch.cat(parts, 2)
        for_spectra = torch.bmm(by_bin, response.mT).transpose(0, 1) if ctx.needs_input_grad[0] else None
        for_response = torch.bmm(spectra.permute(1, 2, 0), by_bin) if ctx.needs_input_grad[1] else None
        return for_spectra, for_response, None


def _cheapest_hop(n_out: int, n_taps: int, n_chans: int, n_filters: int, batch: int = 16) -> int | None:
    """Outputs per block with the fewest multiplications per trial; None if the direct convolution wins."""

    def cost(hop: int) -> float:
        n_bins = (hop + n_taps - 1) // 2 + 1
        per_block = n_bins * n_filters * (4 * n_chans + hop)  # The inverse DFT runs at twice the rate.
        return math.ceil(n_out / hop) * per_block + 4 * n_bins * n_taps * n_chans * n_filters / batch

    # Shorter hops would store each sample more than twice.
    hop = min(range(min(n_taps, n_out), min(8 * n_taps, n_out) + 1), key=cost)
    return hop if cost(hop) * _DIRECT_SPEEDUP < n_out * n_taps * n_chans * n_filters else None


@lru_cache(maxsize=16)
def _bases(hop: int, n_taps: int, dtype: torch.dtype, device: torch.device) -> Tensors:
    """Real matrices for the DFT of a block, a kernel's 2 × 2 response per frequency, and the inverse DFT."""
    size = hop + n_taps - 1
    with torch.inference_mode(False):  # A cached inference tensor could not be used in training later.
        bins = torch.arange(size // 2 + 1, dtype=torch.float64)
        angles = torch.outer(bins, torch.arange(size, dtype=torch.float64)) * (2 * math.pi / size)
        cos, sin = angles.cos(), angles.sin()
        analysis = torch.stack([cos, -sin], 1)
        to_response = torch.stack([cos, sin, -sin, cos], 1)[..., :n_taps]
        weights = torch.where((bins == 0) | (2 * bins == size), 1.0, 2.0).double() / size
        synthesis = (analysis[..., :hop] * weights[:, None, None]).flatten(0, 1).T
        matrices = analysis.flatten(0, 1), to_response.flatten(0, 1), synthesis
        return tuple(matrix.to(dtype).contiguous().to(device) for matrix in matrices)


class BlockSums(torch.autograd.Function):
    """Sums of z and z² over consecutive blocks of z[:, :length]. The last block is the remainder, and may be empty."""

    @staticmethod
    def forward(ctx: Any, z: Tensor, length: int, size: int) -> tuple[Tensor, Tensor]:
        ctx.save_for_backward(z)
        ctx.split = length // size * size, length, size
        blocks, rest = _blocks(z, *ctx.split)
        sums = torch.cat([blocks.sum(2), rest.sum(1, keepdim=True)], 1)
        squares = torch.cat([blocks.square().sum(2), rest.square().sum(1, keepdim=True)], 1)
        return sums, squares

    @staticmethod
    def backward(ctx: Any, for_sums: Tensor, for_squares: Tensor) -> tuple[Tensor, None, None]:
        (z,) = ctx.saved_tensors
        grad = torch.empty_like(z)
        (blocks, rest), (grad_blocks, grad_rest) = _blocks(z, *ctx.split), _blocks(grad, *ctx.split)
        torch.addcmul(for_sums[:, :-1, None], blocks, for_squares[:, :-1, None], value=2, out=grad_blocks)
        torch.addcmul(for_sums[:, -1:], rest, for_squares[:, -1:], value=2, out=grad_rest)
        grad[:, ctx.split[1] :] = 0
        return grad, None, None


def _blocks(z: Tensor, whole: int, length: int, size: int) -> tuple[Tensor, Tensor]:
    return z[:, :whole].unflatten(1, (whole // size, size)), z[:, whole:length]


def batch_statistics(sums: Tensor, squares: Tensor, level: Tensor, length: int) -> tuple[Tensor, Tensor]:
    """Mean and biased variance of z + level over a batch, from each trial's block sums of z and z²."""
    own_means = sums.sum(1) / length
    trial_means = own_means + level
    mean = trial_means.mean(0)
    variance = (squares.sum(1) / length - own_means.square() + (trial_means - mean).square()).mean(0)
    return mean, variance.clamp(min=0)
