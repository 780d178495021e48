"""The losses against the papers' equations, written out naively."""

import math

import numpy as np
import pytest
import torch
from torch.autograd import gradcheck

from eegda.deep import CosineCenterLoss, mcc_loss, mmd_loss


def features(seed, *shape):
    return torch.tensor(np.random.default_rng(seed).normal(size=shape), requires_grad=True)


@pytest.mark.parametrize(("n", "m"), [(4, 4), (7, 2), (1, 3)])
def test_mmd(n, m):
    source, target = features(0, n, 5), features(1, m, 5)
    rows = torch.cat([source, target]).detach().numpy()
    width = np.mean([np.sum((a - b) ** 2) for i, a in enumerate(rows) for j, b in enumerate(rows) if i != j])

    def mean_kernel(first, second):
        return np.mean(
            [
                sum(math.exp(-np.sum((a - b) ** 2) / (width * 2.0**j)) for j in range(-2, 3))
                for a in first
                for b in second
            ]
        )

    expected = mean_kernel(rows[:n], rows[:n]) + mean_kernel(rows[n:], rows[n:]) - 2 * mean_kernel(rows[:n], rows[n:])
    assert mmd_loss(source, target).item() == pytest.approx(expected)
    assert gradcheck(lambda a, b: mmd_loss(a, b, width), (source, target))
    free, fixed = (torch.autograd.grad(mmd_loss(source, target, bandwidth), source) for bandwidth in (None, width))
    torch.testing.assert_close(free, fixed)


def test_centre_loss_and_its_update():
    loss, h, y = CosineCenterLoss(3, 5).double().eval(), features(0, 4, 5), torch.tensor([0, 2, 2, 0])
    before, unit = loss.centers.clone(), (h / h.norm(dim=1, keepdim=True)).detach()
    expected = sum((unit[i] - before[y[i]] / before[y[i]].norm()).square().sum() for i in range(4)) / (2 * 4)
    assert loss(h, y).item() == pytest.approx(expected.item())
    assert gradcheck(lambda h: loss(h, y), h)
    assert torch.equal(loss.centers, before)

    loss.train()(h, y).backward()
    for label in (0, 2):
        torch.testing.assert_close(loss.centers[label], (before[label] + unit[y == label].mean(0)) / 2)
    assert torch.equal(loss.centers[1], before[1])


def test_mcc():
    logits = features(0, 6, 3)

    def naive(logits, weights_from):
        p, q = (torch.softmax(values / 2, 1) for values in (logits, weights_from))
        weights = 1 + torch.exp((q * q.log()).sum(1))
        confusion = p.T @ torch.diag(6 * weights / weights.sum()) @ p
        return sum(confusion[j, k] / confusion[j].sum() for j in range(3) for k in range(3) if j != k) / 3

    # The certainty weights are constants of the step, so they stay fixed while the logits are nudged.
    frozen = logits.detach().clone()
    assert mcc_loss(logits).item() == pytest.approx(naive(logits, frozen).item())
    assert gradcheck(lambda values: naive(values, frozen), logits)
    torch.testing.assert_close(
        *(torch.autograd.grad(value, logits) for value in (mcc_loss(logits), naive(logits, frozen)))
    )


@pytest.mark.parametrize("value", [0.0, 1.0, 1e4])
@pytest.mark.parametrize("batch", [1, 4])
def test_identical_embeddings_give_finite_losses_and_gradients(value, batch):
    h = torch.full((batch, 3), value, requires_grad=True)
    one_class = torch.zeros(batch, dtype=torch.long)
    for loss in (mmd_loss(h, h[:1]), CosineCenterLoss(2, 3)(h, one_class), mcc_loss(h * torch.tensor([1, 0, -1]))):
        assert loss.isfinite()
        assert torch.autograd.grad(loss, h)[0].isfinite().all()
