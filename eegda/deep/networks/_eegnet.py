"""EEGNet's fast path.

The temporal and spatial convolutions are linear and commute, so the channels are mixed first and only F1·D rows
are filtered, by FFT. The BatchNorm between them needs statistics of a tensor that is never built: for a filter w
they are wᵀm and wᵀRw - (wᵀm)², with m and R the moments of the padded signal's windows, which depend on the data alone.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
import torch.nn.functional as F
from scipy.fft import next_fast_len
from torch import Tensor, nn

from eegda.deep.networks._batch_norm import is_standard_norm, norm_as_affine
from eegda.deep.networks._layers import activate, head_stage, is_plain_conv
from eegda.deep.networks._stages import Stage, Tensors, as_stage

LAYERS = (
    "ensuredims dimshuffle conv_temporal bnorm_temporal conv_spatial bnorm_1 elu_1 pool_1 drop_1 "
    "conv_separable_depth conv_separable_point bnorm_2 elu_2 pool_2 drop_2 final_layer"
)


def stages(network: Any, n_times: int) -> list[Stage] | None:
    if not (
        is_standard_norm(network.bnorm_temporal)
        and all(is_plain_conv(conv, padded=True) for conv in (network.conv_temporal, network.conv_separable_depth))
        and all(is_plain_conv(conv) for conv in (network.conv_spatial, network.conv_separable_point))
    ):
        return None
    stem = _Stem(network, n_times)
    return [
        Stage(stem.encode),
        Stage(stem.filter, [network.conv_temporal, network.bnorm_temporal, network.conv_spatial]),
        as_stage(network.bnorm_1),
        _stage(_activate_and_pool, network.elu_1, network.pool_1),
        as_stage(network.drop_1),
        _stage(_depthwise, network.conv_separable_depth),
        _stage(_pointwise, network.conv_separable_point),
        as_stage(network.bnorm_2),
        _stage(_activate_and_pool, network.elu_2, network.pool_2),
        as_stage(network.drop_2),
        head_stage(network.final_layer),
    ]


class _Stem:
    def __init__(self, network: Any, n_times: int) -> None:
        self.network = network
        self.n_taps = network.conv_temporal.kernel_size[1]
        self.n_out, self.n_fft = _padded_lengths(n_times, self.n_taps)

    def encode(self, x: Tensor) -> Tensors:
        spectra = torch.view_as_real(torch.fft.rfft(x, self.n_fft)).flatten(2)
        # A variance is a difference of these moments, and in float32 a DC offset would swallow it.
        precise = x if x.device.type == "mps" else x.double()
        return spectra, *window_moments(precise, self.n_taps, self.n_out)

    def filter(self, spectra: Tensor, first: Tensor, second: Tensor) -> Tensor:
        """What `conv_spatial` gives, shape (batch, F1·D, 1, n_out)."""
        network, (batch, n_chans, _) = self.network, spectra.shape
        taps = network.conv_temporal.weight.flatten(1)
        spatial = network.conv_spatial.weight.flatten(1)

        def statistics() -> tuple[Tensor, Tensor]:
            w = taps.to(first.dtype)
            mean = w @ first.mean(0)
            variance = ((w @ second.mean(0)) * w).sum(1) - mean * mean
            return mean.to(taps.dtype), variance.clamp(min=0).to(taps.dtype)

        scale, mean = norm_as_affine(network.bnorm_temporal, statistics, batch * n_chans * self.n_out)
        depth = len(spatial) // len(taps)
        shift = (network.bnorm_temporal.bias - scale * mean).repeat_interleave(depth) * spatial.sum(1)
        response = _response(taps * scale[:, None], self.n_fft).repeat_interleave(depth, 0)

        mixed = torch.view_as_complex(torch.bmm(spatial.expand(batch, -1, -1), spectra).unflatten(2, (-1, 2)))
        filtered = torch.fft.irfft(mixed * response, self.n_fft)[..., : self.n_out]
        return (filtered + shift[:, None]).unsqueeze(2)


def window_moments(x: Tensor, n_taps: int, n_windows: int) -> tuple[Tensor, Tensor]:
    """Per trial, the mean (n_taps,) and second moment (n_taps, n_taps) of the zero-padded signal's windows."""
    _, n_chans, n_times = x.shape
    padding = n_taps // 2
    running = F.pad(x.sum(1), (padding + 1, padding)).cumsum(1)
    first = running[:, n_windows : n_windows + n_taps] - running[:, :n_taps]

    # Over every window that touches the signal, the second moment is the Toeplitz matrix of the autocorrelation.
    n_fft = _even_fft_length(n_times + n_taps)
    parts = torch.view_as_real(torch.fft.rfft(x, n_fft))
    autocorrelation = torch.fft.irfft(parts.square().sum(1).sum(-1), n_fft)
    lags = torch.arange(n_taps, device=x.device)
    second = autocorrelation[:, (lags[:, None] - lags).abs()]

    # The layer's padding leaves out the outermost windows at each end.
    if (n_outer := n_taps - 1 - padding) > 0:
        second[:, -n_outer:, -n_outer:] -= _outer_windows(x[..., :n_outer], n_outer)
        second[:, :n_outer, :n_outer] -= _outer_windows(x[..., -n_outer:].flip(-1), n_outer).flip(1, 2)
    return first / (n_chans * n_windows), second / (n_chans * n_windows)


def _outer_windows(edge: Tensor, size: int) -> Tensor:
    """The summed outer products of the windows that hold only the first 1, 2, ... `size` samples."""
    edge = F.pad(edge, (0, size - edge.shape[-1]))
    total = edge.mT @ edge
    for row in range(1, size):
        total[:, row, 1:] += total[:, row - 1, :-1]
    return total


def _even_fft_length(least: int) -> int:
    return 2 * int(next_fast_len((least + 1) // 2, real=True))


def _stage(function: Callable[..., Tensor], *layers: nn.Module) -> Stage:
    return Stage(partial(function, *layers), layers)


def _activate_and_pool(activation: nn.Module, pool: Any, x: Tensor) -> Tensor:
    x = activate(activation, x)
    if type(pool) is not nn.AvgPool2d:
        return pool(x)
    # On images of one long row, the stock pooling does not vectorise.
    size = pool.kernel_size[1]  # type: ignore[index]
    windows = x[..., : x.shape[-1] // size * size].unflatten(-1, (-1, size))
    return windows @ x.new_full((size,), 1 / size)


def _depthwise(conv: Any, x: Tensor) -> Tensor:
    taps = conv.weight[:, 0]
    n_out, n_fft = _padded_lengths(x.shape[-1], taps.shape[-1])
    return torch.fft.irfft(torch.fft.rfft(x, n_fft) * _response(taps, n_fft), n_fft)[..., :n_out]


def _pointwise(conv: Any, x: Tensor) -> Tensor:
    return torch.bmm(conv.weight.flatten(1).expand(len(x), -1, -1), x.squeeze(2)).unsqueeze(2)


def _padded_lengths(n_times: int, n_taps: int) -> tuple[int, int]:
    """The output length with half a kernel of padding at each end, and an FFT length in which nothing wraps."""
    padding = n_taps // 2
    # One run of zeros serves as the padding of both ends of the circular signal.
    return n_times + 2 * padding - n_taps + 1, _even_fft_length(max(n_times + padding, n_taps))


def _response(taps: Tensor, n_fft: int) -> Tensor:
    """The spectrum that turns a product into the padded cross-correlation with `taps`."""
    n_taps = taps.shape[-1]
    return torch.fft.rfft(F.pad(taps, (0, n_fft - n_taps)).roll(-(n_taps // 2), -1)).conj()
