from pathlib import Path

import numpy as np
import pytest
from helpers import rebuilt, run_without_report
from pyriemann.geometry.tangentspace import tangent_space
from scipy.special import logit
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

import eegda
from eegda import EegdaError, Trials
from eegda.classical import CSP, LDA, TCA
from eegda.classical._packed import pack
from eegda.classical._problem import Problem, Source
from eegda.classical._weighting import pool_weights
from eegda.config._pipeline import PIPELINES, PipelineConfig
from eegda.signal import Aligner

UNCHECKED = {"check_folds": 0}


@pytest.fixture
def parts(simulated):
    """Source, calibration and test trials."""
    return simulated.select(subjects="1-3"), simulated.select(subjects=5, runs=1), simulated.select(subjects=5, runs=2)


def covariances(data):
    return np.array([np.cov(trial, bias=True) for trial in np.asarray(data, float)])


def probabilities(method, source, calibration, test):
    tuned = eegda.finetune(eegda.pretrain(source, method), calibration, settings=UNCHECKED)
    return tuned.predict_proba(test, adapt="none")


def aligned_by_subject(trials, mean):
    return np.concatenate(
        [
            Aligner(mean).fit_transform(trials.data[trials.subjects == s].astype(float))
            for s in np.unique(trials.subjects)
        ]
    )


def test_the_covariance_route_equals_aligning_the_samples(parts):
    source, calibration, test = parts
    aligner = Aligner().fit(calibration.data)
    pooled = covariances(np.concatenate([aligned_by_subject(source, "euclidean"), aligner.transform(calibration.data)]))
    naive = make_pipeline(CSP(), LDA()).fit(pooled, np.concatenate([source.y, calibration.y]))
    expected = naive.predict_proba(covariances(aligner.transform(test.data)))
    np.testing.assert_allclose(probabilities("ea-ccsp-clda", *parts), expected, atol=1e-5)


def test_the_tangent_pipeline_equals_pyriemann_and_scikit_learn(parts):
    source, _, test = parts
    train, new = (
        tangent_space(covariances(aligned_by_subject(part, "riemannian")), np.eye(16)) for part in (source, test)
    )
    expected = LogisticRegression(max_iter=1000).fit(train, source.y).predict_proba(new)
    np.testing.assert_allclose(eegda.pretrain(source, "ts-lr").predict_proba(test), expected, atol=5e-3)


@pytest.mark.parametrize(("source_weight", "special_case"), [(0, "csp-lda"), (0.5, "ccsp-lda")])
def test_rcsp_has_csp_and_ccsp_as_special_cases(parts, source_weight, special_case):
    rcsp = {"name": "rcsp-lda", "pipeline": {"source_weight": source_weight, "shrinkage": 0}}
    np.testing.assert_allclose(probabilities(rcsp, *parts), probabilities(special_case, *parts), atol=1e-8)
    assert not np.allclose(probabilities("rcsp-lda", *parts), probabilities(special_case, *parts), atol=1e-3)


def problem_of(source, target):
    domain = np.unique(source.subjects, return_inverse=True)[1]
    return Problem(Source(pack(covariances(source.data)), source.y, domain), pack(covariances(target.data)), target.y)


def test_cm1_follows_the_formula(parts):
    source, calibration, _ = parts
    problem = problem_of(source, calibration)
    actual = pool_weights("cm1", problem, PipelineConfig(source_weight=0.3)).class_covariances(problem)
    for label in (0, 1):
        own = covariances(calibration.data[calibration.y == label]).mean(0)
        others = [
            covariances(source.data[(source.subjects == s) & (source.y == label)]).mean(0)
            for s in np.unique(source.subjects)
        ]
        kl = [
            (np.log(np.linalg.det(own) / np.linalg.det(c)) + np.trace(np.linalg.inv(own) @ c) - 16) / 2 for c in others
        ]
        np.testing.assert_allclose(
            actual[label], 0.7 * own + 0.3 * np.average(others, 0, 1 / np.array(kl)), rtol=1e-3, atol=1e-2
        )


def test_methods_that_choose_sources_find_the_targets_own_other_run(simulated):
    source, calibration = simulated.select(runs=2), simulated.select(subjects=3, runs=1)
    shares = pool_weights("kmm", problem_of(source, calibration), PipelineConfig()).source.reshape(6, 24).sum(1)
    assert shares.argmax() == 2
    assert (
        eegda.finetune(eegda.pretrain(source, "ma"), calibration, settings=UNCHECKED)
        ._stored.arrays["model.1.mix"]
        .argmax()
        == 2
    )

    itself = rebuilt(simulated.select(subjects=3, runs=2))
    nearest = eegda.finetune(eegda.pretrain(source, "csp-svm"), itself, settings=UNCHECKED)._stored.arrays[
        "model.1.filters"
    ]
    np.testing.assert_allclose(
        np.abs(nearest), np.abs(CSP().fit(covariances(itself.data), itself.y).filters_), atol=1e-6
    )
    chosen = pool_weights("cm2", problem_of(source, itself), PipelineConfig()).source.sum(1)
    assert list(np.flatnonzero(chosen)) == [2]


@pytest.mark.parametrize("name", PIPELINES)
def test_a_saved_decoder_gives_the_same_probabilities(parts, name):
    source, calibration, test = parts
    base = eegda.pretrain(source, f"ea-{name}")
    base.save("base")
    eegda.finetune("base", calibration).save("tuned")
    expected = eegda.finetune(base, calibration).predict_proba(test)
    np.testing.assert_array_equal(eegda.load_decoder("tuned").predict_proba(test), expected)
    np.testing.assert_allclose(expected.sum(1), 1)
    assert Path("tuned").stat().st_size < Path("base").stat().st_size / 3


@pytest.mark.parametrize(("kernel", "gamma"), [("rbf", 1), ("linear", None)])
def test_demsys_kernels_equal_the_stages_and_scikit_learn(parts, kernel, gamma):
    source, calibration, test = parts[0].select(subjects=1), *parts[1:]
    csp = CSP().fit(covariances(source.data), source.y)
    train, known, new = (csp.transform(covariances(part.data)) for part in (source, calibration, test))
    tca = TCA(gamma=gamma).fit(np.vstack([train, known]), is_target=np.arange(len(train) + len(known)) >= len(train))
    expected = SVC().fit(tca.transform(train), source.y).decision_function(tca.transform(new))
    method = {"name": "tca-w", "pipeline": {"projection_kernel": kernel, "classifier": "rbf-svm"}}
    eegda.finetune(eegda.pretrain(source, method), calibration, settings=UNCHECKED).save("tuned")
    scale = logit(eegda.load_decoder("tuned").predict_proba(test)[:, 1]) / expected
    np.testing.assert_allclose(scale, abs(scale[0]), rtol=1e-3)


def shrunken(trials, channels, n_times=480):
    data = trials.data[:, :channels, :n_times]
    return Trials(data, trials.labels, channels=trials.channels[:channels], sfreq=160, subjects=trials.subjects)


HARD_CASES = {
    "two labelled trials": lambda s, c, t: (s, c[[list(c.y).index(0), list(c.y).index(1)]], t),
    "more channels than samples": lambda *parts: [shrunken(part, 16, 10) for part in parts],
    "average reference": lambda *parts: [rebuilt(p, p.data - p.data.mean(1, keepdims=True)) for p in parts],
    "three channels": lambda *parts: [shrunken(part, 3) for part in parts],
    "one source subject": lambda s, c, t: (s.select(subjects=1), c, t),
    "a flat trial": lambda *parts: [rebuilt(p, p.data * (np.arange(len(p)) > 0)[:, None, None]) for p in parts],
}


@pytest.mark.parametrize("case", HARD_CASES)
def test_hard_cases_give_finite_probabilities(parts, case):
    source, calibration, test = parts
    hard = HARD_CASES[case](source.select(subjects="1-2", runs=1), calibration[:12], test[:8])
    selecting = [
        {"name": "ea-rcsp-war", "pipeline": {"n_filters": 20, "selection": kind}} for kind in ("relieff", "crelieff")
    ]
    for method in [*PIPELINES, *(f"ea-{name}" for name in PIPELINES), *selecting]:
        assert np.isfinite(probabilities(method, *hard)).all(), method


@pytest.mark.parametrize("name", ["ea-rcsp-war", "ts-lr", "ea-ma", "ea-cm2"])
def test_four_classes_by_one_against_the_rest(name):
    protocol = {"name": "cross-subject", "labelled": 24}
    rows = run_without_report("simulated:subjects=4,sessions=1,runs=3,classes=4", protocol=protocol, methods=[name])
    assert np.mean([float(row["accuracy"]) for row in rows]) > 0.33  # chance is 0.25, with p < 0.01 above this


def test_what_a_pipeline_cannot_do_is_explained(parts):
    source, calibration, _ = parts
    base = eegda.pretrain(source, "ea-ccsp-lda")
    with pytest.raises(EegdaError, match="cannot learn from unlabelled"):
        eegda.adapt(base, calibration)
    with pytest.raises(EegdaError, match="is for networks"):
        eegda.adapt(base, calibration, "sdda")
    with pytest.raises(EegdaError, match="Calibrate its base"):
        eegda.finetune(eegda.finetune(base, calibration), calibration)
