"""Two-class linear classifiers: LDA and weighted adaptation regularisation."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin

from eegda.classical._checks import feature_rows, two_classes


def log_odds_scale(scores: np.ndarray, index: np.ndarray) -> float:
    """What turns a score into log odds if it is Gaussian in each class. The decision stays the same."""
    means = np.array([scores[index == k].mean() for k in (0, 1)])
    gap = abs(means[1] - means[0])
    return float(gap / max(np.mean((scores - means[index]) ** 2), 0.01 * gap**2, 1e-12))


class _Linear(ClassifierMixin, BaseEstimator):
    classes_: np.ndarray
    coef_: np.ndarray
    intercept_: float

    def decision_function(self, X: ArrayLike) -> np.ndarray:
        """Log odds of the second class."""
        return np.asarray(feature_rows(X) @ self.coef_ + self.intercept_)

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """Probabilities of shape (n_trials, 2), in the order of `classes_`."""
        return np.asarray(expit(np.outer(self.decision_function(X), [-1, 1])))

    def predict(self, X: ArrayLike) -> np.ndarray:
        """The more probable class of each row."""
        return np.asarray(self.classes_[(self.decision_function(X) > 0).astype(int)])


class LDA(_Linear):
    """Linear discriminant analysis with trial weights and equal priors: w = Σ⁻¹(μ₁ - μ₀).

    Parameters
    ----------
    shrinkage : float
        Σ is singular with four trials, so this share of the features' mean total variance is added to its diagonal.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        With `intercept_`, it gives the log odds of the second of `classes_`.
    """

    def __init__(self, shrinkage: float = 1e-3) -> None:
        self.shrinkage = shrinkage

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Learn the discriminant.

        Parameters
        ----------
        X : array_like of shape (n_trials, n_features)
            Features.
        y : array_like of shape (n_trials,)
            Labels of two classes.
        sample_weight : array_like of shape (n_trials,), optional
            Each trial's weight.
        """
        rows = feature_rows(X)
        self.classes_, index, weights = two_classes(y, sample_weight, len(rows))
        members = weights * (index == np.arange(2)[:, None])
        means = members @ rows / members.sum(1, keepdims=True)
        centred, gap = rows - means[index], means[1] - means[0]
        within = (centred.T * weights) @ centred / weights.sum()
        ridge = self.shrinkage * (np.trace(within) + gap @ gap / 4) / len(gap) + 1e-12
        self.coef_ = np.linalg.solve(within + ridge * np.eye(len(gap)), gap)
        self.intercept_ = float(-self.coef_ @ means.mean(0))
        return self


class WAR(_Linear):
    """Weighted adaptation regularisation (Wu 2017) with a linear kernel: w = (Xᵀ(E + λM)X + σI)⁻¹ XᵀEy.

    E balances the classes within each domain and weighs labelled target trials by `target_weight`. M measures the
    marginal and class-conditional distance between the domains; it is never formed. Unlabelled target trials get
    pseudo-labels from LDA on all labelled trials, refined `n_iter` times. Without them this is OwAR.

    Parameters
    ----------
    target_weight : float
        The weight of a labelled target trial, against 1 for a source trial.
    lam : float
        λ, the weight of the distance between the domains.
    sigma : float
        σ, the ridge.
    n_iter : int
        The most rounds of pseudo-labelling.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        With `intercept_`, it gives the log odds of the second of `classes_`.
    """

    def __init__(self, target_weight: float = 10.0, lam: float = 10.0, sigma: float = 0.1, n_iter: int = 5) -> None:
        self.target_weight = target_weight
        self.lam = lam
        self.sigma = sigma
        self.n_iter = n_iter

    def fit(
        self, X: ArrayLike, y: ArrayLike, is_target: ArrayLike | None = None, unlabelled: ArrayLike | None = None
    ) -> Self:
        """Learn from the labelled trials of both domains.

        Parameters
        ----------
        X : array_like of shape (n_trials, n_features)
            Features.
        y : array_like of shape (n_trials,)
            Labels of two classes.
        is_target : array_like of shape (n_trials,), optional
            Whether each trial is the target's.
        unlabelled : array_like of shape (n_unlabelled, n_features), optional
            More trials of the target.
        """
        rows = feature_rows(X)
        self.classes_, index, _ = two_classes(y, None, len(rows))
        in_target = np.zeros(len(rows), dtype=bool) if is_target is None else np.asarray(is_target, dtype=bool)
        others = rows[:0] if unlabelled is None else feature_rows(unlabelled)

        emphasis = np.where(in_target, float(self.target_weight), 1.0)
        for domain in (in_target, ~in_target):
            n_first, n_second = np.bincount(index[domain], minlength=2)
            if n_first and n_second:
                emphasis[domain & (index == 1)] *= n_first / n_second
        system = (rows.T * emphasis) @ rows + self.sigma * np.eye(rows.shape[1])
        right_side = rows.T @ (emphasis * (2 * index - 1))

        source, source_index, target = rows[~in_target], index[~in_target], np.concatenate([rows[in_target], others])
        source_parts = [source, source[source_index == 0], source[source_index == 1]]
        source_means = [part.mean(0) if len(part) else None for part in source_parts]
        pseudo = LDA().fit(rows, index).predict(others) if len(others) else index[:0]
        for _ in range(max(1, self.n_iter)):
            target_index, distance = np.concatenate([index[in_target], pseudo]), np.zeros_like(system)
            target_parts = [target, target[target_index == 0], target[target_index == 1]]
            for weight, mean, part in zip((2, 1, 1), source_means, target_parts, strict=True):
                if mean is not None and len(part):
                    distance += weight * np.outer(gap := mean - part.mean(0), gap)
            self.weights_ = np.linalg.solve(system + self.lam * distance, right_side)
            previous, pseudo = pseudo, (others @ self.weights_ > 0).astype(int)
            if np.array_equal(previous, pseudo):
                break
        self.coef_, self.intercept_ = self.weights_ * log_odds_scale(rows @ self.weights_, index), 0.0
        return self
