"""Weights that make source trials look like the target."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, brentq, minimize
from sklearn.metrics.pairwise import euclidean_distances

from eegda.classical._checks import feature_rows
from eegda.errors import EegdaError

MOST_SOURCE_TRIALS = 8000  # a kernel of 0.5 GB


def kernel_mean_matching(source: ArrayLike, target: ArrayLike, upper: float = 1000.0, ridge: float = 0.0) -> np.ndarray:
    """Weights that make the source resemble the target (Huang et al. 2006).

    β minimises ½βᵀKβ - κᵀβ with |Σβ - n| ≤ n - √n, where κ_i = (n/m) Σ_j k(x_i, t_j). The kernel is
    exp(-‖a - b‖² / 2s²), where s is the median distance between source rows. Time and memory are quadratic in n.

    Parameters
    ----------
    source : array_like of shape (n, n_features)
        At most 8,000 rows.
    target : array_like of shape (m, n_features)
        No labels are needed.
    upper : float
        The largest weight.
    ridge : float
        K is nearly singular, so a few trials take all the weight. This adds ½ ridge n ‖β - 1‖² to spread it.

    Returns
    -------
    ndarray of shape (n,)
        β, which is 0 or more.
    """
    sources, targets = feature_rows(source), feature_rows(target)
    n = len(sources)
    if not 2 <= n <= MOST_SOURCE_TRIALS or not len(targets):
        raise EegdaError(
            f"Kernel mean matching takes 2 to {MOST_SOURCE_TRIALS:,} source trials and a target; got {n:,} and "
            f"{len(targets)}. Choose fewer subjects, or set pipeline.source_trials."
        )
    if not 0 <= ridge < math.inf:
        raise EegdaError(f"ridge must be 0 or more; got {ridge}.")
    kernel = euclidean_distances(sources, squared=True)
    width = 2 * max(float(np.median(kernel[np.tri(n, k=-1, dtype=bool)])), 1e-12)
    np.exp(kernel / -width, out=kernel)
    pull = np.exp(euclidean_distances(sources, targets, squared=True) / -width).mean(1) * n
    kernel[np.diag_indices(n)] += ridge * n
    pull += ridge * n

    def solve(multiplier: float) -> np.ndarray:
        def objective(beta: np.ndarray) -> tuple[float, np.ndarray]:
            # Few weights stay above zero, so reading only their rows is much quicker.
            active = np.flatnonzero(beta)
            product = beta[active] @ kernel[active] if 4 * len(active) < n else kernel @ beta
            return beta @ (product / 2 - pull + multiplier), product - pull + multiplier

        options = {"maxiter": 2000, "ftol": 1e-12, "gtol": 1e-6}
        return np.asarray(
            minimize(objective, np.ones(n), jac=True, method="L-BFGS-B", bounds=Bounds(0, upper), options=options).x
        )

    beta = solve(0)
    total = float(np.clip(beta.sum(), math.sqrt(n), 2 * n - math.sqrt(n)))
    if total == beta.sum():
        return beta
    # The sum falls as its Lagrange multiplier rises.
    return solve(
        brentq(lambda multiplier: solve(multiplier).sum() - total, -2 * n * (1 + ridge), n * (1 + ridge), xtol=1e-6)
    )
