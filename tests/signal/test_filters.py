import mne
import numpy as np
import pytest
from scipy.signal import filtfilt, firwin, lfilter, resample_poly

from eegda import EegdaError, Preprocessing
from eegda.signal import _filters

NOISE = np.random.default_rng(0).normal(size=(2, 4000))


def condition(signal, sfreq, new_sfreq, band, zero_phase, **options):
    return _filters.condition(signal, sfreq, new_sfreq, Preprocessing(band=band, zero_phase=zero_phase, **options))


@pytest.mark.parametrize(("taps", "window"), [(51, "hamming"), (200, "blackman")])
def test_the_papers_fir_filters_match_scipy(taps, window):
    kernel = firwin(taps, (4, 38), window=window, pass_zero=False, fs=250)
    causal, both_ways = (
        condition(NOISE, 250, 250, (4, 38), z, fir_taps=taps, fir_window=window) for z in (False, True)
    )
    centred = NOISE - NOISE[:, :1]
    np.testing.assert_allclose(causal, lfilter(kernel, 1, centred), atol=1e-10)
    np.testing.assert_allclose(both_ways[:, 400:-400], filtfilt(kernel, 1, centred)[:, 400:-400], atol=1e-10)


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
    np.testing.assert_allclose(whole[:, :1000], start, rtol=0, atol=1e-14)
    other_future = np.hstack([NOISE[:, :1000], 1e6 * NOISE[:, 1000:]])
    np.testing.assert_array_equal(condition(other_future, 160, 160, (0.5, 40), False)[:, :1000], whole[:, :1000])


@pytest.mark.parametrize("sfreq", [160, 250])
def test_a_dc_offset_does_not_ring(sfreq):
    plain, offset = (condition(NOISE + dc, sfreq, 160, (0.5, 40), False) for dc in (0, 60_000))
    np.testing.assert_allclose(offset, plain, atol=1e-6)


@pytest.mark.parametrize(("sfreq", "up", "down"), [(250, 16, 25), (80, 2, 1), (2048, 5, 64), (159.7, 1600, 1597)])
@pytest.mark.parametrize("n_samples", [2, 30, 4000])
def test_resampling_is_scipys(sfreq, up, down, n_samples):
    signal = NOISE[:, :n_samples] - NOISE[:, :1]
    expected = resample_poly(signal, up, down, axis=1, padtype="edge")
    np.testing.assert_allclose(condition(signal, sfreq, 160, None, False), expected, atol=1e-12)


def test_resampling_keeps_timing_and_removes_aliases():
    def tone(hz, sfreq):
        return np.sin(2 * np.pi * hz * np.arange(4 * sfreq) / sfreq)[None]

    resampled = condition(tone(10, 500) + tone(140, 500), 500, 160, None, False)
    np.testing.assert_allclose(resampled[:, 20:-20], tone(10, 160)[:, 20:-20], atol=0.01)


@pytest.mark.parametrize("rates", [(100, 160), (160, 100)])
def test_a_band_above_either_nyquist_is_refused(rates):
    with pytest.raises(EegdaError, match="below 50 Hz"):
        condition(NOISE, *rates, (8, 60), False)
