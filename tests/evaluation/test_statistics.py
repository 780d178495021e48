import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn import metrics

from eegda.evaluation._scores import scores
from eegda.evaluation._statistics import chance_threshold, compare, holm, subject_means, summarise


@pytest.mark.parametrize("n_classes", [2, 4])
@pytest.mark.parametrize("seed", range(5))
def test_scores_match_scikit_learn(n_classes, seed):
    rng = np.random.default_rng(seed)
    y, p = rng.integers(n_classes, size=60), rng.integers(1, 5, size=(60, n_classes)).astype(float)
    p /= p.sum(1, keepdims=True)
    by_label = [
        score(y, p.argmax(1))
        for score in (metrics.accuracy_score, metrics.balanced_accuracy_score, metrics.cohen_kappa_score)
    ]
    auc = metrics.roc_auc_score(y, p[:, 1] if n_classes == 2 else p, multi_class="ovr")
    assert scores(y, p) == pytest.approx([*by_label, auc])


def test_scores_that_one_class_leaves_undefined_are_nan():
    np.testing.assert_array_equal(scores(np.zeros(3, int), np.array([[0.9, 0.1]] * 3)), [1, 1, np.nan, np.nan])


def test_the_subject_is_the_unit():
    accuracy = np.random.default_rng(0).uniform(0.4, 0.9, size=(2, 8, 5))  # method, subject, repeat
    constant = {"protocol": "cross-subject", "n_labelled": 4, "target_access": "labelled", "n_test": 40, "seconds": 0}
    rows = [
        constant
        | {"method": "ab"[m], "subject": str(s)}
        | dict.fromkeys(["accuracy", "balanced_accuracy", "kappa", "auc"], value)
        for (m, s, _), value in np.ndenumerate(accuracy)
    ]
    means, (a, b) = subject_means(pd.DataFrame(rows)), accuracy.mean(2)
    first, test = summarise(means, dict.fromkeys(means["subject"], 2)).iloc[0], compare(means).iloc[0]
    assert (first["ci_low"], first["ci_high"]) == pytest.approx(stats.ttest_1samp(a, 0).confidence_interval())
    assert (test["method"], test["versus"], test["n_subjects"]) == ("b", "a", 8)
    assert (test["difference"], test["p_t"], test["p_wilcoxon"]) == pytest.approx(
        ((b - a).mean(), stats.ttest_rel(b, a).pvalue, stats.wilcoxon(b, a).pvalue)
    )


def test_holm():
    np.testing.assert_allclose(holm(np.array([0.04, 0.01, np.nan, 0.03, 0.6])), [0.09, 0.04, np.nan, 0.09, 0.6])


@pytest.mark.parametrize(("n_trials", "n_classes"), [(15, 2), (45, 2), (288, 4)])
def test_only_scores_above_the_chance_threshold_are_significant(n_trials, n_classes):
    hits = round(chance_threshold(n_trials, n_classes) * n_trials)
    at, above = (stats.binomtest(k, n_trials, 1 / n_classes, alternative="greater").pvalue for k in (hits, hits + 1))
    assert above <= 0.05 < at
