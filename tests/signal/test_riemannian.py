import numpy as np
import pytest
from pyriemann.geometry.geodesic import geodesic_riemann
from pyriemann.geometry.mean import mean_riemann
from pyriemann.geometry.tangentspace import tangent_space

from eegda.signal._riemannian import geodesic, karcher_mean, tangent_vectors


@pytest.mark.parametrize("n_chans", [2, 9])
def test_they_are_pyriemanns(n_chans):
    rng = np.random.default_rng(0)
    samples = rng.normal(size=(12, n_chans, 30)) * rng.lognormal(size=(12, n_chans, 1))
    matrices = samples @ samples.mT
    np.testing.assert_allclose(karcher_mean(matrices), mean_riemann(matrices, tol=1e-6), atol=1e-8)
    np.testing.assert_allclose(geodesic(*matrices[:2], 0.3), geodesic_riemann(*matrices[:2], alpha=0.3), atol=1e-8)
    np.testing.assert_allclose(tangent_vectors(matrices), tangent_space(matrices, np.eye(n_chans)), atol=1e-8)
