import torch
from torch import Tensor

from eegda.deep.losses import Term


def mcc_loss(logits: Tensor, temperature: float = 2.0) -> Tensor:
    """Minimum class confusion (Jin et al. 2020) of unlabelled logits (batch, n_classes).

    With P the softened probabilities and w_i ∝ 1 + exp(-entropy_i), C = Pᵀ diag(w) P has its rows scaled to sum to 1.
    The loss is the sum off its diagonal, divided by n_classes. No gradient flows through w.

    Parameters
    ----------
    logits : torch.Tensor
        Of shape (batch, n_classes).
    temperature : float
        What the logits are divided by.

    Returns
    -------
    torch.Tensor
        A scalar.
    """
    log_p = (logits / temperature).log_softmax(1)
    p = log_p.exp()
    certainty = 1 + torch.exp((p * log_p).sum(1)).detach()
    confusion = (p * (certainty / certainty.mean())[:, None]).T @ p
    confusion = confusion / confusion.sum(1, keepdim=True).clamp(min=1e-12)
    return (confusion.sum() - confusion.diagonal().sum()) / logits.shape[1]


def make_term(n_classes: int, n_features: int) -> Term:
    return lambda outputs: mcc_loss(outputs.target_logits)
