"""Composing the stages as a config says. A fitted model is a flat dictionary of arrays, so it saves without pickle."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit

from eegda._support.numbers import spread_over
from eegda.classical._csp import csp_filters, log_power, shrunk, spatial_patterns
from eegda.classical._linear import LDA, WAR, log_odds_scale
from eegda.classical._mekt import fit_mekt
from eegda.classical._mixture import fit_mixture, member_probabilities
from eegda.classical._packed import unpack
from eegda.classical._problem import Problem, Source, Weights
from eegda.classical._relieff import ReliefF
from eegda.classical._tca import TCA, project
from eegda.classical._weighting import pool_weights, with_prior
from eegda.config import PipelineConfig, Pool
from eegda.errors import EegdaError
from eegda.signal import tangent_vectors

Model = dict[str, np.ndarray]

MOST_TCA_TRIALS = 500  # of each side; the eigenproblem is cubic
MOST_MEKT_TRIALS = 1000  # of the target's labelled trials, and of its unlabelled ones


def fit_pipeline(
    config: PipelineConfig, source: Source, packed: np.ndarray, y: np.ndarray, n_classes: int, seed: int
) -> Model:
    """`packed` and `y` are the target's trials. More than two classes get one model each, against the rest."""
    model: Model = {}
    for label in _positive_classes(n_classes):
        problem = Problem(source.one_against_rest(label), packed, np.where(y < 0, -1, y == label))
        model |= {
            f"{label}.{name}": np.asarray(array) for name, array in _fit_two_classes(config, problem, seed).items()
        }
    return model


def predict_pipeline(model: Model, packed: np.ndarray, n_classes: int) -> np.ndarray:
    columns = []
    for label in _positive_classes(n_classes):
        own = {name.partition(".")[2]: array for name, array in model.items() if name.startswith(f"{label}.")}
        columns.append(_probability(own, packed))
    scores = np.column_stack([1 - columns[0], columns[0]] if n_classes == 2 else columns)
    return np.asarray(scores / scores.sum(1, keepdims=True))


def _positive_classes(n_classes: int) -> range:
    return range(1 if n_classes == 2 else 0, n_classes)


def _probability(model: Model, packed: np.ndarray) -> np.ndarray:
    if "mix" in model:
        return np.asarray(member_probabilities(model, packed) @ model["mix"]).clip(1e-300, 1)
    features = log_power(packed, model["filters"]) if "filters" in model else _tangent_vectors(packed)
    if "selected" in model:
        features = features[:, model["selected"]]
    if "anchors" in model:
        features = project(features, model["anchors"], model["components"], None if "linear_kernel" in model else 1.0)
    if "support" in model:
        features = _rbf_kernel(features, model["support"], float(model["gamma"].item()))
    return np.asarray(expit(np.maximum(features @ model["coef"] + model["intercept"], -600)))


def _fit_two_classes(config: PipelineConfig, problem: Problem, seed: int) -> Model:
    problem = replace(problem, source=_chosen_source(config, problem, seed))
    if config.classifier == "mixture":
        return fit_mixture(problem, config)
    if config.classifier == "mekt":
        return _fit_mekt(config, problem)
    source, model = problem.source, {}
    estimated = cache(lambda pool: pool_weights(pool, problem, config))

    def weights_of(pool: Pool, prior: float) -> Weights:
        return with_prior(estimated(pool), pool, problem, prior)

    if config.features == "csp":
        covariances = weights_of(config.filters_from, config.filters_prior).class_covariances(problem)
        filters = csp_filters(covariances, config.n_filters, config.shrinkage)
        model = {"filters": filters, "patterns": spatial_patterns(filters, covariances.mean(0))}
        # Target-only stages skip the one step whose cost grows with the source.
        needs_source = (
            config.classifier_from != "target" or config.selection == "crelieff" or config.projection != "none"
        )
        of_source = source.features(filters) if needs_source else np.zeros((len(source.y), len(filters)))
        of_target = log_power(problem.packed, filters)
    else:
        of_source = source.memo.get("tangent", lambda: _tangent_vectors(source.packed))
        of_target = _tangent_vectors(problem.packed)

    features, y = np.concatenate([of_source, of_target]), np.concatenate([source.y, problem.y])
    is_target, is_labelled = np.arange(len(y)) >= len(source.y), y >= 0
    if config.selection != "none":
        rows = is_labelled & (is_target | (config.selection == "crelieff"))
        model["selected"] = ReliefF(config.n_selected, random_state=seed).fit(features[rows], y[rows]).selected_
        features = features[:, model["selected"]]
    if config.projection != "none":
        # TCA looks at the very trials that it will classify; TCA-W only at the calibration trials.
        looked_at = is_target & (is_labelled if config.projection == "tca-w" or is_labelled.all() else ~is_labelled)
        sides = [np.flatnonzero(side) for side in (~is_target, looked_at)]
        rows = np.concatenate([side[spread_over(len(side), MOST_TCA_TRIALS)] for side in sides])
        is_linear = config.projection_kernel == "linear"
        tca = TCA(config.n_components, None if is_linear else 1.0).fit(features[rows], is_target=is_target[rows])
        model |= {"anchors": tca.anchors_, "components": tca.components_}
        model |= {"linear_kernel": np.ones(1)} if is_linear else {}
        features = tca.transform(features)

    weights = np.zeros(len(y))
    weights[is_labelled] = weights_of(config.classifier_from, config.classifier_prior).per_trial(problem)
    rows = weights > 0
    if config.classifier == "rbf-svm":
        return model | _fit_rbf_svm(features[rows], y[rows], weights[rows])
    coef, intercept = _fit_classifier(
        config, features[rows], y[rows], weights[rows], is_target[rows], features[~is_labelled]
    )
    return model | {"coef": coef, "intercept": np.array(intercept)}


def _fit_mekt(config: PipelineConfig, problem: Problem) -> Model:
    if len(problem.y) < 2:
        raise EegdaError(f"MEKT needs at least 2 trials of the target; got {len(problem.y)}.")
    source, known = problem.source, problem.y if config.classifier_from == "pooled" else np.full(len(problem.y), -1)
    sides = [np.flatnonzero(side) for side in (known >= 0, known < 0)]
    rows = np.sort(np.concatenate([side[spread_over(len(side), MOST_MEKT_TRIALS)] for side in sides]))
    of_source = source.memo.get("tangent", lambda: _tangent_vectors(source.packed))
    of_target = _tangent_vectors(problem.packed[rows])
    coef, intercept = fit_mekt(of_source, source.y, of_target, known[rows], config.n_components, source.memo)
    return {"coef": coef, "intercept": np.array(intercept)}


def _fit_classifier(
    config: PipelineConfig,
    X: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray,
    is_target: np.ndarray,
    unlabelled: np.ndarray,
) -> tuple[np.ndarray, float]:
    """Coefficients and intercept of the log odds."""
    if config.classifier == "lda":
        lda = LDA().fit(X, y, weights)
        return lda.coef_, lda.intercept_
    if config.classifier in ("war", "owar"):
        war = WAR(config.target_weight).fit(X, y, is_target, unlabelled if config.classifier == "war" else None)
        return war.coef_, war.intercept_
    from sklearn.linear_model import LogisticRegression
    from sklearn.svm import SVC

    estimator = SVC(kernel="linear") if config.classifier == "svm" else LogisticRegression(max_iter=1000)
    estimator.fit(X, y, weights / weights.mean())
    scale = log_odds_scale(X @ estimator.coef_[0], y) if config.classifier == "svm" else 1.0
    return scale * estimator.coef_[0], scale * estimator.intercept_[0]


def _fit_rbf_svm(X: np.ndarray, y: np.ndarray, weights: np.ndarray) -> Model:
    """It is linear in a trial's kernel values with the support vectors. The width is scikit-learn's default."""
    from sklearn.svm import SVC

    gamma = 1 / max(X.shape[1] * X.var(), 1e-12)
    svm = SVC(gamma=gamma).fit(X, y, weights / weights.mean())
    scale = log_odds_scale(svm.decision_function(X), y)
    linear = {"coef": scale * svm.dual_coef_[0], "intercept": np.array(scale * svm.intercept_[0])}
    return linear | {"support": svm.support_vectors_, "gamma": np.array([gamma])}


def _rbf_kernel(a: np.ndarray, b: np.ndarray, gamma: float) -> np.ndarray:
    return np.asarray(np.exp(-gamma * cdist(a, b, "sqeuclidean")))


def _tangent_vectors(packed: np.ndarray) -> np.ndarray:
    """At the identity, which is where alignment has put each domain's mean."""
    if not len(packed):
        return packed
    identity = np.eye(unpack(packed[0]).shape[0])
    chunks = np.array_split(packed, -(-len(packed) // 256))
    return np.concatenate([tangent_vectors(shrunk(unpack(chunk), 1e-4) + 1e-12 * identity) for chunk in chunks])


def _chosen_source(config: PipelineConfig, problem: Problem, seed: int) -> Source:
    source = problem.source
    if config.source_trials is not None:
        # The target's labels join the seed, so that each repeat draws other source trials.
        rng = np.random.default_rng([seed, *(problem.y + 1)])
        groups = (np.flatnonzero(2 * source.domain + source.y == group) for group in range(source.counts.size))
        source = source.subset(
            np.sort(np.concatenate([rng.permutation(g)[: config.source_trials // 2] for g in groups]))
        )
    if config.source_rank is None or not problem.counts.all():
        return source
    if config.source_rank > len(source.complete_domains):
        raise EegdaError(
            f"pipeline.source_rank is {config.source_rank}, but only {len(source.complete_domains)} source domains "
            "have both classes."
        )
    own = csp_filters(unpack(problem.sums / problem.counts[:, None]), config.n_filters)
    mean = log_power(problem.labelled, own).mean(0)

    def distance(domain: int) -> float:
        other = source.own_features(domain, config.n_filters).mean(0)
        return float(np.linalg.norm(other[: len(mean)] - mean[: len(other)]))

    return source.subset(source.domain == sorted(source.complete_domains, key=distance)[config.source_rank - 1])
