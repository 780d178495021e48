"""Weighing sets of logits by how well they predict trials that they did not learn from (Wolpert 1992)."""

import numpy as np

from eegda._support.numbers import log_softmax

# Until held-out subjects show otherwise, the members weigh alike: each a half, give or take a third.
_MEMBER_PRIOR, _MEMBER_PRECISION = 0.5, 10.0
_EASE_PRECISION = 3.0
_SCALE_PRECISION = 0.1  # keeps the scale finite if every trial is right
_MOST_STEPS, _TOLERANCE = 50, 1e-7


def fit_weights(columns: np.ndarray, y: np.ndarray, prior: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """The weights w ≥ 0 with which the logits `columns @ w` predict `y` best, under a Gaussian prior.

    `columns` has the shape (n_trials, n_classes, n_weights). Newton's method leaves out the weights that rest at zero.
    """

    def cost(weights: np.ndarray) -> float:
        return len(y) * log_loss(columns @ weights, y) + float(precision @ (weights - prior) ** 2) / 2

    weights = prior.astype(float)
    for _ in range(_MOST_STEPS):
        probabilities = np.exp(log_softmax(columns @ weights))[..., None]
        centred = columns - (probabilities * columns).sum(1, keepdims=True)
        gradient = precision * (weights - prior) - centred[np.arange(len(y)), y].sum(0)
        curvature = np.tensordot(probabilities * centred, centred, ((0, 1), (0, 1))) + np.diag(precision)
        is_free = (weights > 0) | (gradient < 0)
        step = np.zeros_like(weights)
        step[is_free] = np.linalg.solve(curvature[is_free][:, is_free], gradient[is_free])
        present = cost(weights)
        while step @ gradient > _TOLERANCE and cost(np.maximum(weights - step, 0)) > present:
            step /= 2
        if not step @ gradient > _TOLERANCE:
            break
        weights = np.maximum(weights - step, 0)
    return weights


def log_loss(logits: np.ndarray, y: np.ndarray) -> float:
    return float(-log_softmax(logits)[np.arange(len(y)), y].mean())


def fit_scale(scores: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """The factor that turns held-out scores (n_trials, n_classes) into calibrated logits, and their log loss."""
    spread = scores.std() or 1.0
    (scale,) = fit_weights(scores[..., None] / spread, y, np.ones(1), np.full(1, _SCALE_PRECISION)) / spread
    return float(scale), log_loss(scale * scores, y)


def member_weights(of_networks: np.ndarray, of_covariances: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The weights of the two members, from their logits for held-out subjects. With no such trials both are a half.

    A few subjects may be easier or harder than most. The covariance member, which is calibrated on all subjects, shows
    by how much, and that factor is kept out of the weights.
    """
    prior = np.full(2, _MEMBER_PRIOR)
    if not len(y):
        return prior
    ease = fit_weights(of_covariances[..., None], y, np.ones(1), np.full(1, _EASE_PRECISION))
    columns = ease * np.stack([of_networks, of_covariances], axis=2)
    return fit_weights(columns, y, prior, np.full(2, _MEMBER_PRECISION))
