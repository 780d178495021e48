import itertools

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import log_softmax
from sklearn.linear_model import Ridge as StockRidge

from eegda.readout import LabelledTrials, Readout, Scores, fit_readout, member_weights, self_trained
from eegda.readout._ridge import Ridge
from eegda.readout._stacking import fit_weights


def logits_of(y, separation, rng, n_classes=2):
    """Calibrated logits of a member whose classes lie `separation` apart."""
    return separation * (separation * np.eye(n_classes)[y] + rng.normal(size=(len(y), n_classes)))


@pytest.mark.parametrize("n_features", [4, 40])
def test_ridge_and_its_leave_one_out_predictions_are_scikit_learns(n_features):
    rng = np.random.default_rng(0)
    features, targets = rng.normal(size=(12, n_features)), rng.normal(size=(12, 3))
    stock, ridge = StockRidge(np.square(features).sum(1).mean(), fit_intercept=False), Ridge(features)
    np.testing.assert_allclose(ridge.coefficients(targets), stock.fit(features, targets).coef_.T, atol=1e-9)
    np.testing.assert_allclose(
        ridge.leave_one_out(targets)[:1], stock.fit(features[1:], targets[1:]).predict(features[:1])
    )


@pytest.mark.parametrize("seed", range(8))
def test_the_weights_are_those_of_a_general_optimiser(seed):
    rng = np.random.default_rng(seed)
    y, prior, precision = rng.integers(3, size=60), np.array([1.0, 0, 0.5]), np.array([4, 0.25, 1])
    columns = rng.normal(size=(60, 3, 3)) * rng.uniform(0.2, 8, 3) + np.eye(3)[y][..., None] * rng.normal(0, 2, 3)

    def cost(w):
        return -log_softmax(columns @ w, axis=1)[np.arange(60), y].sum() + precision @ (w - prior) ** 2 / 2

    expected = minimize(cost, prior, bounds=[(0, None)] * 3, tol=1e-12).x
    np.testing.assert_allclose(fit_weights(columns, y, prior, precision), expected, atol=1e-3)


def test_the_members_weigh_alike_until_many_held_out_trials_show_the_better_one():
    rng = np.random.default_rng(0)
    y = rng.integers(2, size=3000)
    good, useless = logits_of(y, 1, rng), rng.normal(size=(3000, 2))
    assert member_weights(good[:0], good[:0], y[:0]).tolist() == [0.5, 0.5]
    np.testing.assert_allclose(member_weights(useless[:4], good[:4], y[:4]), 0.5, atol=0.25)
    np.testing.assert_allclose(member_weights(useless, good, y), [0, 1], atol=0.1)
    assert member_weights(good, 0 * useless, y)[0] == pytest.approx(1, abs=0.1)


def person(n_trials, n_classes, seed):
    rng = np.random.default_rng(seed)
    y = np.arange(n_trials) % n_classes
    features = rng.normal(size=(n_trials, 20)) + 1.5 * np.eye(20)[y]
    return Scores(logits_of(np.minimum(y, 1), 0.5, rng), features - features.mean(0)), y


def test_the_order_of_the_classes_changes_no_probability():
    names, (scores, y), (test, _) = ("left", "right", "feet", "tongue"), person(60, 4, 0), person(20, 4, 1)
    results = []
    for order in itertools.permutations(range(4)):
        base = Readout.of_the_base(names[:2], tuple(names[index] for index in order))
        readout = fit_readout(base, LabelledTrials.of(scores, np.argsort(order)[y], np.arange(60)))
        results.append(log_softmax(readout.logits(test), axis=1)[:, np.argsort(order)])
    np.testing.assert_allclose(results, [results[0]] * 24, atol=1e-4)
    assert (results[0].argmax(1) == np.arange(20) % 4).mean() > 0.5


def test_the_oldest_trials_of_the_commonest_class_make_room():
    labels = np.r_[np.ones(10, int), np.zeros(800, int)]
    kept = LabelledTrials.of(Scores(np.zeros((810, 2)), np.zeros((810, 1))), labels, np.arange(810)).after(None)
    assert kept.ids.tolist() == [*range(10), *range(20, 810)]


def test_self_training_finds_a_pattern_that_the_decisions_share_and_invents_none():
    scores, y = person(300, 2, 0)

    def accuracy(features):
        return (self_trained(scores.logits, features).argmax(1) == y).mean()

    before, noise = (scores.logits.argmax(1) == y).mean(), np.random.default_rng(1).normal(size=(300, 20))
    assert accuracy(scores.features) > before + 0.05
    assert accuracy(noise) == pytest.approx(before, abs=0.04)
