"""Small numerical helpers."""

import numpy as np


def confusion_counts(y: np.ndarray, predicted: np.ndarray, n_classes: int) -> np.ndarray:
    """Rows are true classes."""
    return np.bincount(y * n_classes + predicted, minlength=n_classes**2).reshape(n_classes, n_classes)


def spread_over(n: int, most: int) -> np.ndarray:
    """At most `most` of the positions 0 to n - 1, evenly spaced."""
    return np.linspace(0, n - 1, min(n, most)).round().astype(int)


def tsne(features: np.ndarray) -> np.ndarray:
    from sklearn.manifold import TSNE

    # Identical rows, which t-SNE cannot place, are told apart by a trace of noise.
    features = features + 1e-6 * np.random.default_rng(0).normal(size=features.shape)
    return np.asarray(
        TSNE(perplexity=min(30, (len(features) - 1) / 3), init="random", random_state=0).fit_transform(features)
    )


def log_softmax(logits: np.ndarray) -> np.ndarray:
    """Log probabilities along the last axis."""
    shifted = logits - logits.max(-1, keepdims=True)
    return np.asarray(shifted - np.log(np.exp(shifted).sum(-1, keepdims=True)))
