"""ReliefF feature selection."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin

from eegda.classical._checks import feature_rows, two_classes


class ReliefF(TransformerMixin, BaseEstimator):
    """Keeps the features that differ more from a trial's nearest misses than from its nearest hits.

    Differences are scaled by each feature's range.

    Parameters
    ----------
    n_features : int
        How many to keep.
    n_neighbors : int
        The hits, and the misses, of each drawn trial. It is capped at the neighbours there are.
    n_draws : int
        How many trials are drawn.
    random_state : int
        The seed of the draws.

    Attributes
    ----------
    scores_, selected_ : ndarray
        Each feature's score, and the indices of those that are kept.
    """

    def __init__(self, n_features: int = 6, n_neighbors: int = 10, n_draws: int = 100, random_state: int = 0) -> None:
        self.n_features = n_features
        self.n_neighbors = n_neighbors
        self.n_draws = n_draws
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Score the features by the labels.

        Parameters
        ----------
        X : array_like of shape (n_trials, n_features)
            Features.
        y : array_like of shape (n_trials,)
            Labels of two classes.
        """
        rows = feature_rows(X)
        _, index, _ = two_classes(y, None, len(rows))
        rows = rows / np.maximum(np.ptp(rows, axis=0), 1e-12)
        self.scores_ = np.zeros(rows.shape[1])
        for drawn in np.random.default_rng(self.random_state).integers(len(rows), size=self.n_draws):
            differences = np.abs(rows - rows[drawn])
            nearest_first = np.argsort(differences.sum(1), kind="stable")
            nearest_first = nearest_first[nearest_first != drawn]
            for sign, group in ((-1, index[drawn]), (1, 1 - index[drawn])):
                neighbours = nearest_first[index[nearest_first] == group][: self.n_neighbors]
                self.scores_ += sign * differences[neighbours].sum(0) / (max(1, len(neighbours)) * self.n_draws)
        self.selected_ = np.sort(np.argsort(-self.scores_, kind="stable")[: self.n_features])
        return self

    def transform(self, X: ArrayLike) -> np.ndarray:
        """The kept columns of `X`.

        Parameters
        ----------
        X : array_like of shape (n_trials, n_features)
            Features.
        """
        return feature_rows(X)[:, self.selected_]
