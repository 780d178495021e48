import torch
import torch.nn.functional as F
from torch import Tensor, nn

from eegda.deep.losses import Outputs

# Below this length a feature vector has no direction, and dividing by it would blow the gradient up.
_SHORTEST = 1e-6


class CosineCenterLoss(nn.Module):
    """1 - mean cos(h_i, c_yi): equation 10 of Miao et al.

    In training mode each call then moves the centre of every class in the batch by `rate` of the way towards the
    mean of that class's unit-length features.

    Parameters
    ----------
    n_classes, n_features : int
        The shape of the centres, which start at random.
    rate : float
        From 0 to 1.
    """

    centers: Tensor

    def __init__(self, n_classes: int, n_features: int, rate: float = 0.5) -> None:
        super().__init__()
        self.rate = rate
        self.register_buffer("centers", torch.randn(n_classes, n_features))

    def forward(self, features: Tensor, y: Tensor) -> Tensor:
        """features: (batch, n_features); y: (batch,) class indices."""
        unit = F.normalize(features, dim=1, eps=_SHORTEST)
        loss = 1 - (unit * F.normalize(self.centers, dim=1, eps=_SHORTEST)[y]).sum(1).mean()
        if self.training:
            with torch.no_grad():
                members = F.one_hot(y, len(self.centers)).T.to(unit.dtype)
                counts = members.sum(1, keepdim=True)
                self.centers += self.rate * (members @ unit - counts * self.centers) / counts.clamp(min=1)
        return loss


class _Term(CosineCenterLoss):
    def forward(self, outputs: Outputs) -> Tensor:  # type: ignore[override]
        return super().forward(outputs.source_features, outputs.y)


make_term = _Term
