"""Giving a network's BatchNorm layers the statistics of a new domain, all at once (AdaBN) or trial by trial."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from eegda.deep._feed import example_input
from eegda.deep.networks._engine import Engine
from eegda.signal._domains import Aligned
from eegda.signal._online import Memory

_MOST_TRIALS_AT_ONCE = 128


def batch_norms(network: nn.Module) -> list[Any]:
    kind = nn.modules.batchnorm._BatchNorm
    return [layer for layer in network.modules() if isinstance(layer, kind) and layer.track_running_stats]


@contextmanager
def _momentum(network: nn.Module, momentum: float | None) -> Iterator[None]:
    before = {norm: norm.momentum for norm in batch_norms(network)}
    try:
        for norm in before:
            norm.momentum = momentum
        yield
    finally:
        for norm, value in before.items():
            norm.momentum = value


def statistics_untouched(network: nn.Module) -> Any:
    return _momentum(network, 0.0)


def estimate_statistics(network: nn.Module, aligned: Aligned, device: torch.device, engine_choice: str) -> None:
    """Replace the running statistics by those of these trials, with dropout off."""
    network.to(device).eval()
    engine = Engine(network, example_input(aligned, device), engine_choice)
    counts = {norm: norm.num_batches_tracked.clone() for norm in batch_norms(network)}
    for norm in counts:
        norm.reset_running_stats()
        norm.train()
    n_batches = math.ceil(len(aligned) / _MOST_TRIALS_AT_ONCE)
    with torch.no_grad(), _momentum(network, None):
        for first in range(n_batches):  # Interleaved, so that each batch spans the whole session.
            engine(engine.prepare(torch.from_numpy(aligned.take(np.arange(first, len(aligned), n_batches))).to(device)))
    for norm, count in counts.items():
        norm.num_batches_tracked.copy_(count)
    network.eval()


@contextmanager
def following_statistics(network: nn.Module, memory: Memory) -> Iterator[None]:
    """Inside, each forward pass of one trial first moves every BatchNorm's statistics towards that trial's."""
    n_seen = 0

    def count(*_: object) -> None:
        nonlocal n_seen
        n_seen += 1

    def follow(norm: Any, inputs: tuple[Tensor]) -> None:
        variance, mean = torch.var_mean(inputs[0].transpose(0, 1).flatten(1), dim=1, correction=0)
        rate, shift = memory.rate(n_seen), mean - norm.running_mean
        norm.running_var.lerp_(variance + (1 - rate) * shift.square(), rate)
        norm.running_mean.add_(rate * shift)

    with ExitStack() as hooks:
        hooks.enter_context(network.register_forward_pre_hook(count))
        for norm in batch_norms(network):
            hooks.enter_context(norm.register_forward_pre_hook(follow))
        yield
