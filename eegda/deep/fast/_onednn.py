"""A guard against wrong gradients from PyTorch's oneDNN convolutions.

With torch 2.14.1 on an AVX-512 processor, the first layer of stock ShallowFBCSPNet and Deep4Net gets a wrong weight
gradient at 14 to 19 channels, and training goes on without a word. The fast path does not use that kernel.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor, nn

from eegda.deep._runtime import seeded


@contextmanager
def onednn_off(is_off: bool = True) -> Iterator[None]:
    before = torch.backends.mkldnn.enabled
    torch.backends.mkldnn.enabled = before and not is_off  # type: ignore[assignment]
    try:
        yield
    finally:
        torch.backends.mkldnn.enabled = before


def onednn_is_wrong(network: nn.Module, example: Tensor) -> bool:
    """Whether its gradients for this network differ from those of PyTorch's own kernels. Leaves evaluation mode on."""
    parameters = [parameter for parameter in network.parameters() if parameter.requires_grad]

    def gradient(is_off: bool) -> Tensor:
        with seeded(0, example.device), onednn_off(is_off):
            parts = torch.autograd.grad(network.eval()(example).sum(), parameters, materialize_grads=True)
        return torch.cat([part.flatten() for part in parts])

    suspect, trusted = gradient(False), gradient(True)
    return bool((suspect - trusted).norm() > 0.01 * trusted.norm())
