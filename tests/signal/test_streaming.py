import numpy as np
import pytest

from eegda import Preprocessing
from eegda.signal._filters import condition
from eegda.signal._streaming import Conditioner


@pytest.mark.parametrize("sfreq", [160, 125, 250, 512, 159.7])
@pytest.mark.parametrize("settings", [{}, {"band": None}, {"band": (0, 30)}, {"fir_taps": 51}])
def test_chunks_give_what_the_whole_signal_gives(sfreq, settings):
    rng, settings = np.random.default_rng(0), Preprocessing(**settings)
    signal = rng.normal(5000, 10, (3, 1500))
    conditioner = Conditioner(3, sfreq, 160, settings)
    conditioner(rng.normal(size=(3, 77)))
    conditioner.restart()
    chunks = np.split(signal, np.unique(rng.integers(1, 1300, 200)), axis=1)
    found, expected = np.hstack([conditioner(chunk) for chunk in chunks]), condition(signal, sfreq, 160, settings)
    assert 0 <= expected.shape[1] - found.shape[1] <= 14
    np.testing.assert_allclose(found, expected[:, : found.shape[1]], atol=1e-8)
