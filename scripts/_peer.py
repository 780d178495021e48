"""The peer of the benchmarks: a stock braindecode module in a plain PyTorch loop."""

from collections.abc import Callable

import torch
import torch.nn.functional as F
from torch import Tensor, nn

NETWORKS = "eegnet", "shallow", "deep4"


def descend(optimizer: torch.optim.Optimizer, logits: Tensor, y: Tensor) -> float:
    optimizer.zero_grad()
    loss = F.cross_entropy(logits, y)
    loss.backward()
    optimizer.step()
    return loss.item()  # waits for a GPU


def plain_step(network: nn.Module, x: Tensor, y: Tensor, forward: Callable | None = None) -> Callable[[Tensor], float]:
    """A function that trains on the trials at some positions."""
    optimizer = torch.optim.AdamW([parameter for parameter in network.parameters() if parameter.requires_grad])
    return lambda positions: descend(optimizer, (forward or network)(x[positions]), y[positions])
