import numpy as np
import pytest
from scipy.linalg import logm

from eegda import Trials
from eegda.members import (
    CovarianceMember,
    CovarianceModel,
    _discriminant,
    fit_covariance_member,
    transformed,
    unpacked,
    usual_cells,
)
from eegda.members._features import log_features, reflection_order
from eegda.signal import Aligned, Memory, find_reflection

MODEL = CovarianceModel(usual_cells((8, 30), 240, 80, 0.8), 80)
MOTOR = ["C3", "Cz", "C4", "CP3", "CP4"]
LARGE = [f"{row}{n}" for row in ("FC", "C", "CP") for n in range(1, 7)]


def people(channels, n_people=6, n_trials=20, factor=0.8, seed=0):
    """White noise, in which C4 is weaker for left and C3 for right."""
    x = np.random.default_rng(seed).normal(size=(n_people * n_trials, len(channels), 240)).astype(np.float32)
    x[0::2, channels.index("C4")] *= factor
    x[1::2, channels.index("C3")] *= factor
    subjects = np.repeat(np.arange(n_people), n_trials)
    trials = Trials(x, ["left", "right"] * (len(x) // 2), channels=channels, sfreq=80, subjects=subjects)
    return Aligned.by_one(trials, np.eye(len(channels)))


def fitted(aligned, is_validation=None):
    trials = aligned.trials
    domains = [np.flatnonzero(trials.subjects == name) for name in np.unique(trials.subjects)]
    reflection = find_reflection(trials.channels, trials.classes)
    is_validation = np.zeros(len(trials), bool) if is_validation is None else is_validation
    return fit_covariance_member(MODEL, aligned, domains, reflection, is_validation)


def test_the_features_are_the_floored_logarithm_of_each_cells_covariance():
    x = np.random.default_rng(0).normal(size=(3, 240))
    cosines = np.cos(np.pi / 240 * np.outer(np.arange(240) + 0.5, np.arange(12 * 6, 16 * 6))) * np.sqrt(2 / 240)
    in_band, centred = x @ cosines @ cosines.T, x - x.mean(1, keepdims=True)
    weights = np.exp(-np.arange(240) / 64)
    expected = {2: in_band @ in_band.T / 240, 6: centred * weights @ centred.T / weights.sum()}
    for cell, covariance in expected.items():
        found, power = MODEL.features(x[None])[0, cell], np.trace(covariance) / 3
        np.testing.assert_allclose(unpacked(found[:-1]), logm(covariance + 0.1 * power * np.eye(3)), atol=1e-9)
        assert found[-1] == pytest.approx(np.log(power))


def test_features_follow_a_rotation_or_reordering_of_the_channels():
    rng = np.random.default_rng(1)
    x, rotation, order = rng.normal(size=(2, 5, 240)), np.linalg.qr(rng.normal(size=(5, 5)))[0], rng.permutation(5)
    np.testing.assert_allclose(transformed(MODEL.features(x), rotation), MODEL.features(rotation @ x), atol=1e-9)
    np.testing.assert_allclose(MODEL.features(x)[..., reflection_order(order)], MODEL.features(x[:, order]), atol=1e-9)


@pytest.mark.parametrize(
    ("band", "n_times", "sfreq"), [(None, 100, 50), ((0.5, 40), 480, 160), ((70, 90), 500, 250), ((9, 9.5), 5, 100)]
)
def test_any_band_and_window_gives_finite_features_even_with_empty_channels(band, n_times, sfreq):
    x = np.random.default_rng(0).normal(size=(3, 4, n_times))
    x[:, 1] = x[0] = 0
    features = CovarianceModel(usual_cells(band, n_times, sfreq, 0.8), sfreq).features(x)
    assert np.isfinite(features).all()
    assert (features[1:, :, -1] > -20).all()


@pytest.mark.parametrize("channels", [MOTOR, MOTOR[:4], LARGE], ids=len)
def test_the_member_decodes_a_new_person(channels):
    member, new = CovarianceMember("m", fitted(people(channels))[0], 80, Memory(8)), people(channels, 1, 40, seed=1)
    member.fit_domain(new)
    assert (member.logits(new).argmax(1) == new.trials.y).mean() > 0.85
    size = min(len(channels), 16)
    assert member.personal_features(new).shape == (40, 7 * size * (size + 1) // 2)


def test_held_out_subjects_set_the_scale_so_noise_gets_no_confidence():
    (_, of_noise), (_, of_signal) = (fitted(people(MOTOR, 10, 60, factor)) for factor in (1, 0.8))
    assert abs(of_noise).mean() < 0.15
    assert abs(of_signal).mean() > 1


def test_a_large_source_is_all_learnt_from_but_only_in_part_scored(monkeypatch):
    source = people(MOTOR, 12)
    is_validation = np.isin(source.trials.subjects, ["1", "2"])
    whole = fitted(source)[0]["weights"]
    monkeypatch.setattr(_discriminant, "_MOST_VALUES_HELD", 7 * 16 * 100)
    arrays, logits = fitted(source, is_validation)
    assert np.isfinite(logits[is_validation]).all()
    assert np.isfinite(logits[~is_validation, 0]).sum() == 100
    assert np.corrcoef(arrays["weights"].ravel(), whole.ravel())[0, 1] > 0.9


@pytest.mark.parametrize("scale", [1, 0])
def test_bands_with_fewer_terms_than_channels_give_the_same_features(scale):
    x = scale * np.random.default_rng(0).normal(size=(3, 32, 480))
    model = CovarianceModel(usual_cells((8, 30), 480, 160, 0.8), 160)
    parts = list(model.filtered(x))
    assert min(part.shape[2] for part in parts) < 32
    expected = log_features(np.stack([part @ part.mT for part in parts], axis=1))
    np.testing.assert_allclose(model.features(x), expected, atol=1e-9)
