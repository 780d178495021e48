"""Ridge regression without an intercept, for one person's trials."""

import numpy as np


class Ridge:
    """The penalty is the features' mean squared length: about as much as one more trial in every direction."""

    def __init__(self, features: np.ndarray) -> None:
        self._features = features
        self._is_wide = features.shape[1] > len(features)
        gram = (features @ features.T if self._is_wide else features.T @ features).astype(float)
        penalty = np.trace(gram) / len(features) or 1.0
        self._inverse = np.linalg.inv(gram + penalty * np.eye(len(gram)))
        if self._is_wide:
            self._leverage = 1 - penalty * self._inverse.diagonal()
        else:
            self._leverage = (features @ self._inverse * features).sum(1)

    def coefficients(self, targets: np.ndarray) -> np.ndarray:
        """(n_features, n_targets)."""
        if self._is_wide:
            return np.asarray(self._features.T @ (self._inverse @ targets))
        return np.asarray(self._inverse @ (self._features.T @ targets))

    def leave_one_out(self, targets: np.ndarray) -> np.ndarray:
        """The prediction of each trial's targets by the regression on all other trials."""
        fitted, leverage = self._features @ self.coefficients(targets), self._leverage[:, None]
        return np.asarray((fitted - leverage * targets) / (1 - leverage))
