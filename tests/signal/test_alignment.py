import numpy as np
import pytest
from pyriemann.geometry.mean import mean_riemann
from scipy.linalg import fractional_matrix_power
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.validation import check_is_fitted

from eegda import EegdaError
from eegda.signal import Aligner


def mixed(seed, n_trials=12, n_chans=6, n_times=80):
    rng = np.random.default_rng(seed)
    return (np.eye(n_chans) + 0.3 * rng.normal(size=(n_chans, n_chans))) @ rng.normal(size=(n_trials, n_chans, n_times))


def covariances(trials):
    return np.array([trial @ trial.T / trial.shape[1] for trial in trials.astype(float)])


@pytest.mark.parametrize("shrinkage", [0, 0.3, 1])
def test_euclidean_follows_the_formula(shrinkage):
    trials = mixed(0)
    reference = covariances(trials).mean(0)
    reference = (1 - shrinkage) * reference + shrinkage * np.trace(reference) / 6 * np.eye(6)
    expected = fractional_matrix_power(reference, -0.5) @ trials
    np.testing.assert_allclose(clone(Aligner(shrinkage=shrinkage)).fit_transform(trials), expected, atol=1e-9)


def test_riemannian_reference_is_pyriemanns():
    trials = mixed(1)
    np.testing.assert_allclose(
        Aligner("riemannian").fit(trials).reference_, mean_riemann(covariances(trials)), atol=1e-5
    )


def test_a_mean_function_plugs_in():
    aligner = Aligner(lambda matrices: 4 * np.eye(6))
    np.testing.assert_allclose(aligner.fit_transform(mixed(2)), mixed(2) / 2)


@pytest.mark.parametrize("mean", ["euclidean", "riemannian"])
@pytest.mark.parametrize("gain", [1e-6, 1e6])
def test_the_unit_does_not_matter(mean, gain):
    trials = mixed(3)
    np.testing.assert_allclose(
        Aligner(mean).fit_transform(trials * gain), Aligner(mean).fit_transform(trials), atol=1e-6
    )


DEFECTS = {
    "average reference": lambda x: x - x.mean(1, keepdims=True),
    "quantised average reference": lambda x: np.round(x - x.mean(1, keepdims=True), 3),
    "flat channel": lambda x: x * np.array([0, 1, 1, 1, 1, 1])[:, None],
    "bridged channels": lambda x: x[:, [0, 0, 2, 3, 4, 5]],
}


@pytest.mark.parametrize("mean", ["euclidean", "riemannian"])
@pytest.mark.parametrize("defect", DEFECTS)
@pytest.mark.parametrize("seed", range(3))
def test_a_missing_direction_is_projected_out(mean, defect, seed):
    aligned = Aligner(mean).fit_transform(DEFECTS[defect](mixed(seed)).astype(np.float32))
    np.testing.assert_allclose(np.linalg.eigvalsh(covariances(aligned).mean(0)), [0, 1, 1, 1, 1, 1], atol=0.1)


def test_one_huge_channel_does_not_remove_the_others():
    trials = mixed(4) * np.array([3000, 1, 1, 1, 1, 1])[:, None]
    np.testing.assert_allclose(covariances(Aligner().fit_transform(trials)).mean(0), np.eye(6), atol=1e-5)


@pytest.mark.parametrize("mean", ["euclidean", "riemannian"])
def test_more_channels_than_samples_stays_near_unit_scale(mean):
    assert 0.5 < Aligner(mean).fit_transform(mixed(5, n_chans=12, n_times=8)).std() < 3


@pytest.mark.parametrize(
    ("aligner", "trials", "message"),
    [
        (Aligner(), np.zeros((2, 3, 9)), "all zero"),
        (Aligner("riemannian"), np.zeros((2, 3, 9)), "all zero"),
        (Aligner(), np.full((2, 3, 9), np.nan), "NaN"),
        (Aligner("euclidian"), mixed(0), "Did you mean 'euclidean'"),
        (Aligner(shrinkage=2), mixed(0), "shrinkage"),
    ],
)
def test_bad_input(aligner, trials, message):
    with pytest.raises(EegdaError, match=message):
        aligner.fit(trials)


def test_it_can_be_the_last_step_of_a_pipeline():
    trials, pipeline = mixed(0), make_pipeline(FunctionTransformer(), Aligner())
    with pytest.raises(NotFittedError):
        check_is_fitted(pipeline)
    np.testing.assert_array_equal(pipeline.fit(trials).transform(trials), Aligner().fit_transform(trials))
