import numpy as np
import pytest
from scipy.signal import spectrogram

from eegda import Trials
from eegda.patterns import (
    PatternImages,
    Spectrogram,
    activation_pattern,
    amplitude_perturbation,
    bands_within,
    scalp_positions,
)

CAP = ["Fz", "C3", "Cz", "C4", "Pz"]


def test_the_pattern_shows_the_source_where_the_weights_show_the_noise():
    rng = np.random.default_rng(0)
    source, noise = rng.normal(size=(2, 2000))
    x, weights = np.column_stack([source + noise, noise]), np.array([1.0, -1.0])  # the example of Haufe et al.
    scores = (x @ weights)[:, None]
    np.testing.assert_allclose(activation_pattern(x, scores)[0], np.cov(x.T, bias=True) @ weights / scores.std())
    np.testing.assert_allclose(activation_pattern(x, scores)[0], [1, 0], atol=0.06)

    runs = np.arange(2000) // 1000
    drifting = activation_pattern(x + 9 * runs[:, None], scores + 5 * runs[:, None], runs)
    np.testing.assert_allclose(drifting, activation_pattern(x, scores, runs))
    assert not activation_pattern(x, np.ones((2000, 1))).any()


def test_the_spectrogram_is_scipys():
    x = np.random.default_rng(0).normal(size=(2, 3, 300)) + 50
    own = Spectrogram.of(x, 100, start=-1)
    frequencies, times, power = spectrogram(x, 100, np.hanning(52)[1:-1], noverlap=25)
    np.testing.assert_allclose(own.times, times - 1)
    ratios = own.power / power[:, :, np.isin(frequencies, own.frequencies)]
    np.testing.assert_allclose(ratios, ratios.mean(), rtol=1e-3)


def test_perturbation_gives_the_slope_of_a_known_model():
    def score(x):
        """Twice the second channel's beta power in dB."""
        return 20 * np.log10((np.abs(np.fft.rfft(x[:, 1])[:, 15:25]) ** 2).sum(1, keepdims=True))

    x = np.random.default_rng(0).normal(size=(8, 3, 100))
    slopes = amplitude_perturbation(score, x, 100, bands_within((8, 30), 100))
    np.testing.assert_allclose(slopes[0], [[0, 0], [0, 2], [0, 0]], atol=1e-3)


def test_a_bipolar_pair_lies_between_its_ends():
    pair, c3, unknown = scalp_positions(["FC3-CP3", "C3", "EEG 7"])
    assert pair @ c3 == pytest.approx(1, abs=0.01)
    assert np.isnan(unknown).all()


def test_the_image_is_blue_on_the_left_when_low_power_at_c3_means_right():
    rng = np.random.default_rng(0)
    x, gains = rng.normal(size=(100, len(CAP), 200)), rng.normal(0, 0.4, 100)
    x[:, CAP.index("C3")] *= np.exp(gains)[:, None]
    logits = np.column_stack([gains, -gains])
    images = PatternImages(Trials(x, channels=CAP, sfreq=100, classes=["left", "right"]), x).of(logits)
    assert list(images) == ["patterns/right, Mu 8-13 Hz", "patterns/right, Beta 13-30 Hz"]
    blueness = np.diff(images["patterns/right, Mu 8-13 Hz"][..., [0, 2]].astype(int))[..., 0]
    rows, columns = np.nonzero(blueness > 50)
    assert (rows.mean() / 96, columns.mean() / 96) == pytest.approx((0.5, 0.36), abs=0.04)
    assert not PatternImages(Trials(x, channels=list("abcde"), sfreq=100, classes=["l", "r"]), x).of(logits)
