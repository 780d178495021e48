import torch
from torch import Tensor

from eegda.deep.losses import Term


def mmd_loss(source: Tensor, target: Tensor, bandwidth: float | None = None) -> Tensor:
    """The biased estimate of MMD² between features (n, d) and (m, d): equation 8 of Miao et al.

    The kernel is Σ_j exp(-‖a - b‖² / (2^j · bandwidth)) for j = -2 ... 2. The bandwidth defaults to the mean squared
    distance between the n + m rows, and no gradient flows through it.

    Parameters
    ----------
    source, target : torch.Tensor
        Of shape (n, d) and (m, d).
    bandwidth : float, optional
        In squared units of the features.

    Returns
    -------
    torch.Tensor
        A scalar.
    """
    both = torch.cat([source, target])
    both = both - both.mean(0)  # Distances from a Gram matrix cancel badly far from the origin.
    lengths = both.square().sum(1)
    distances = (lengths[:, None] + lengths - 2 * both @ both.T).clamp(min=0)
    if bandwidth is None:
        width = (distances.detach().sum() / (len(both) * (len(both) - 1))).clamp(min=1e-8)
    else:
        width = distances.new_tensor(bandwidth)
    widths = width * both.new_tensor([0.25, 0.5, 1, 2, 4])
    kernel = torch.exp(-distances / widths[:, None, None]).sum(0)
    signs = torch.cat([both.new_full((len(source),), 1 / len(source)), both.new_full((len(target),), -1 / len(target))])
    return signs @ kernel @ signs


def make_term(n_classes: int, n_features: int) -> Term:
    return lambda outputs: mmd_loss(outputs.source_features, outputs.target_features)
