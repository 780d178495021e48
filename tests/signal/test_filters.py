import mne
import numpy as np
import pytest

from eegda import EegdaError
from eegda.signal._filters import condition

NOISE = np.random.default_rng(0).normal(size=(2, 4000))


@pytest.mark.parametrize("zero_phase", [False, True])
def test_matches_mne(zero_phase):
    phase, butterworth = "zero" if zero_phase else "forward", {"order": 4, "ftype": "butter", "output": "sos"}
    expected = mne.filter.filter_data(
        NOISE, 160, 8, 30, method="iir", iir_params=butterworth, phase=phase, verbose=False
    )
    np.testing.assert_allclose(
        condition(NOISE, 160, 160, (8, 30), zero_phase)[:, 400:-400], expected[:, 400:-400], atol=1e-8
    )


def test_the_causal_filter_does_not_see_the_future():
    whole, start = (condition(NOISE[:, :end], 160, 160, (0.5, 40), False) for end in (4000, 1000))
    np.testing.assert_array_equal(whole[:, :1000], start)


@pytest.mark.parametrize("sfreq", [160, 250])
def test_a_dc_offset_does_not_ring(sfreq):
    plain, offset = (condition(NOISE + dc, sfreq, 160, (0.5, 40), False) for dc in (0, 60_000))
    np.testing.assert_allclose(offset, plain, atol=1e-6)


def test_resampling_keeps_timing_and_removes_aliases():
    def tone(hz, sfreq):
        return np.sin(2 * np.pi * hz * np.arange(4 * sfreq) / sfreq)[None]

    resampled = condition(tone(10, 500) + tone(140, 500), 500, 160, None, False)
    np.testing.assert_allclose(resampled[:, 20:-20], tone(10, 160)[:, 20:-20], atol=0.01)


@pytest.mark.parametrize("rates", [(100, 160), (160, 100)])
def test_a_band_above_either_nyquist_is_refused(rates):
    with pytest.raises(EegdaError, match="below 50 Hz"):
        condition(NOISE, *rates, (8, 60), False)
