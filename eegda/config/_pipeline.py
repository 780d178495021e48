"""Settings of the classical pipelines, and what each needs of the target."""

from typing import Any, Literal

from pydantic import Field, model_validator

from eegda._support.checks import Settings
from eegda.errors import EegdaError

# Whose trials a stage learns from.
Pool = Literal["target", "source", "pooled", "rcsp", "cm1", "cm2", "kmm"]


class PipelineConfig(Settings):
    """A classical pipeline, from covariances to a classifier."""

    features: Literal["csp", "tangent"] = "csp"
    """The features: the log variances after `csp` filters, or the covariance in the `tangent` space."""
    n_filters: int = Field(default=6, ge=2)
    """The number of CSP filters, which is capped at the data's rank."""
    filters_from: Pool = "pooled"
    """Whose trials the spatial filters learn from."""
    shrinkage: float = Field(default=0.0, ge=0, le=1)
    """RCSP's γ: how far each class's covariance is shrunk towards the identity."""
    source_weight: float = Field(default=0.1, ge=0, le=1)
    """The weight of the source: RCSP's β and CM1's λ."""
    most_sources: int = Field(default=5, ge=1)
    """The largest subset of the source's domains that CM2 selects."""
    filters_prior: float = Field(default=0.0, ge=0, allow_inf_nan=False)
    """What plain pooling is worth for the filters, in trials, against the weights of CM1, CM2, MA and IA. 0 gives the
    published forms."""
    classifier_prior: float = Field(default=0.0, ge=0, allow_inf_nan=False)
    """The same for the classifier."""
    match_on: Literal["covariances", "features"] = "covariances"
    """What IA matches between the source and the target."""
    match_ridge: float = Field(default=0.0, ge=0, allow_inf_nan=False)
    """The ridge that spreads IA's weights over more trials."""

    selection: Literal["none", "relieff", "crelieff"] = "none"
    """How features are selected: by ReliefF on the target, or on all trials (`crelieff`)."""
    n_selected: int = Field(default=6, ge=1)
    """The number of features that the selection keeps."""

    projection: Literal["none", "tca", "tca-w"] = "none"
    """A projection of the features by transfer component analysis. `tca-w` also uses the target's labels."""
    n_components: int = Field(default=4, ge=1)
    """The number of dimensions of TCA or MEKT."""
    projection_kernel: Literal["rbf", "linear"] = "rbf"
    """TCA's kernel."""

    classifier: Literal["lda", "war", "owar", "svm", "rbf-svm", "logistic", "mixture", "mekt"] = "lda"
    """The classifier."""
    classifier_from: Pool = "pooled"
    """Whose trials the classifier learns from."""
    target_weight: float = Field(default=10.0, gt=0)
    """wAR's weight of a labelled target trial."""

    source_rank: int | None = Field(default=None, ge=1)
    """Use only the k-th nearest source domain. By default all are used."""
    source_trials: int | None = Field(default=None, ge=2)
    """Use only this many trials of each source domain, evenly from the classes."""

    @model_validator(mode="after")
    def _check_combination(self) -> "PipelineConfig":
        is_plain = self.selection == "none" and self.projection == "none"
        if self.features == "tangent" and not (is_plain and self.classifier in ("logistic", "svm", "mekt")):
            raise EegdaError(
                "Tangent features take the logistic, svm or mekt classifier, with no selection or projection."
            )
        if self.classifier == "mekt" and (
            self.features != "tangent" or self.classifier_from not in ("source", "pooled")
        ):
            raise EegdaError("The mekt classifier takes tangent features, and classifier_from source or pooled.")
        if self.classifier == "mixture" and not is_plain:
            raise EegdaError("The mixture classifier takes no selection or projection.")
        return self

    @property
    def _pools(self) -> set[str]:
        pools = {self.classifier_from, *([self.filters_from] if self.features == "csp" else [])}
        return pools | ({"target"} if self.selection == "relieff" else set())

    @property
    def needs_labels(self) -> bool:
        return "target" in self._pools or self.projection == "tca-w"

    @property
    def uses_labels(self) -> bool:
        return self.needs_labels or self._pools != {"source"} or self.source_rank is not None

    @property
    def uses_source(self) -> bool:
        return self._pools != {"target"} or self.selection == "crelieff" or self.classifier == "mixture"

    @property
    def needs_unlabelled(self) -> bool:
        return self.classifier in ("war", "mekt") or self.projection == "tca"

    @property
    def uses_unlabelled(self) -> bool:
        return self.needs_unlabelled or "kmm" in self._pools

    def source_only(self) -> "PipelineConfig":
        """The nearest pipeline that needs no target, which is what a base predicts with."""
        return self.updated(
            filters_from="source",
            classifier_from="source",
            classifier={"war": "lda", "owar": "lda", "mekt": "logistic"}.get(self.classifier, self.classifier),
            selection="crelieff" if self.selection == "relieff" else self.selection,
            projection="none",
        )


# The settings that stored decoders and studies may lack. Their defaults give the behaviour that those had.
_LATER_DEFAULTS = PipelineConfig().model_dump(
    include={"filters_prior", "classifier_prior", "match_on", "match_ridge", "projection_kernel"}
)


def with_later_pipeline_defaults(block: dict[str, Any]) -> dict[str, Any]:
    """A stored block names every setting of its day. It is made whole, so that the method's name adds nothing to it."""
    is_stored = block.keys() >= PipelineConfig.model_fields.keys() - _LATER_DEFAULTS.keys()
    return _LATER_DEFAULTS | block if is_stored else block


def without_later_pipeline_defaults(block: dict[str, Any]) -> dict[str, Any]:
    """So that stored jobs keep their keys."""
    return {key: value for key, value in block.items() if (key, value) not in _LATER_DEFAULTS.items()}


_FILTERS: dict[str, dict[str, Any]] = {
    "csp": {"filters_from": "target"},
    "ccsp": {"filters_from": "pooled"},
    "rcsp": {"filters_from": "rcsp", "shrinkage": 0.1},
}
_CLASSIFIERS: dict[str, dict[str, Any]] = {
    "lda": {"classifier_from": "target"},
    "clda": {"classifier_from": "pooled"},
    "war": {"classifier": "war"},
    "owar": {"classifier": "owar", "target_weight": 2.0},
}
_DEMSY: dict[str, Any] = {"filters_from": "source", "classifier_from": "source", "classifier": "svm", "source_rank": 1}
# CSP estimates whole covariances and LDA only a few numbers, so CSP needs far more trials to gain by leaving the pool.
_PRIORS: dict[str, Any] = {"filters_prior": 400.0, "classifier_prior": 20.0}


def _both_from(pool: str) -> dict[str, Any]:
    return {"filters_from": pool, "classifier_from": pool}


PIPELINES: dict[str, dict[str, Any]] = {
    **{f"{name}-{other}": _FILTERS[name] | _CLASSIFIERS[other] for name in _FILTERS for other in _CLASSIFIERS},
    "bl1": _both_from("target"),
    "bl2": _both_from("source"),
    "bl3": _both_from("pooled"),
    "cm1": _both_from("cm1") | _PRIORS | {"source_weight": 0.5},
    "cm2": _both_from("cm2") | _PRIORS,
    "ma": {"classifier": "mixture"} | _PRIORS,
    "ia": _both_from("kmm") | _PRIORS | {"match_on": "features", "match_ridge": 0.03},
    "csp-svm": _DEMSY,
    "tca": _DEMSY | {"projection": "tca"},
    "tca-w": _DEMSY | {"projection": "tca-w"},
    "ts-lr": {"features": "tangent", "classifier": "logistic"},
    "mekt": {"features": "tangent", "classifier": "mekt", "n_components": 10},
}
