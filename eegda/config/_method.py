"""A method's settings, the names that stand for them, and what a method needs of the data."""

from collections.abc import Mapping
from typing import Any

from pydantic import model_serializer, model_validator

from eegda._support.checks import Settings, spelling_hint
from eegda.config._deep import (
    ADAPTATIONS,
    BUILT_IN,
    AdaptConfig,
    EnsembleConfig,
    FinetuneConfig,
    NetworkConfig,
    TrainingConfig,
)
from eegda.config._networks import network_recipe
from eegda.config._outdated import without_outdated_settings
from eegda.config._pipeline import (
    PIPELINES,
    PipelineConfig,
    with_later_pipeline_defaults,
    without_later_pipeline_defaults,
)
from eegda.config._search import SearchConfig, Span, keys_of
from eegda.errors import EegdaError
from eegda.signal import AlignmentConfig

DEFAULT_METHOD = "recommended"
# What a block that names neither a method nor a model builds on. Stored configs rely on it, so it never moves.
_NAMELESS = "ea-eegnet"

# The rates that train a small network from scratch would wipe out what pretrained weights know.
_PRETRAINED_TRAINING = {"lr": 0.0005, "weight_decay": 0.05}

# The settings that the first release lacked, by block.
_LATER_SETTINGS = {
    "alignment": ["per"],
    "training": ["average_share", "batches", "reflect", "crop_seconds", "augmentations", "schedule", "recombine"],
    "adapt": ["rules", "ramp", "self_training"],
    "ensemble": list(EnsembleConfig.model_fields),
}
# Only a dump names all of these. It says what was done, whatever its name has come to stand for since.
_BLOCKS_OF_A_DUMP = {"normalize_trials", "pipeline", "network", "training", "finetune", "adapt", "target_only"}

_PREFIXES = {"": "none", "ea-": "euclidean", "ps-": "riemannian"}
_SUFFIXES: dict[str, dict[str, Any]] = {
    "": {},
    "-finetune": {"fine_tunes": True},
    **{f"-{name}": {"adapt": settings} for name, settings in ADAPTATIONS.items()},
}
NAMED: dict[str, dict[str, Any]] = {
    prefix + name + suffix: network_recipe(name, kind) | ending
    for prefix, kind in _PREFIXES.items()
    for name in BUILT_IN
    for suffix, ending in _SUFFIXES.items()
}
NAMED |= {
    prefix + name: {
        "alignment": {"kind": "riemannian" if prefix + name in ("ts-lr", "mekt") else kind},
        "pipeline": own,
    }
    for prefix, kind in _PREFIXES.items()
    for name, own in PIPELINES.items()
}
_RECOMMENDED: dict[str, Any] = {
    "alignment": {"kind": "euclidean", "shrinkage": 0.1, "per": "run"},
    "network": {"name": "shallow"},
    "training": {
        "epochs": 10,
        "lr": 0.003,
        "weight_decay": 0.7,
        "validation_share": 0.1,
        "choose_by": "last",
        "batches": "domain",
        "reflect": True,
    },
    "ensemble": {"reflect": True, "covariance_share": "auto"},
    "finetune": {"lr_scale": 0.3, "epochs": 10, "batch_size": 32},
    "adapt": ADAPTATIONS["adabn"] | {"self_training": True},
}
# With no suffix it uses labels where there are some; -adabn never does.
NAMED |= {DEFAULT_METHOD + suffix: _RECOMMENDED | _SUFFIXES[suffix or "-finetune"] for suffix in _SUFFIXES}
NAMED[f"{DEFAULT_METHOD}-adabn"] = _RECOMMENDED
NAMED["any-cap"] = NAMED[DEFAULT_METHOD] | {"ensemble": _RECOMMENDED["ensemble"] | {"any_cap": True}}
NETWORK_TUNING_SETTINGS = "scheme", "lr_scale", "epochs", "batch_size", "validation_share"
_ENDINGS = "|".join(filter(None, _SUFFIXES))
_GRAMMAR = (
    f"recommended[{_ENDINGS}], any-cap, or an optional ea- or ps-, then "
    f"(eegnet|shallow|deep4)[{_ENDINGS}], "
    "(csp|ccsp|rcsp)-(lda|clda|war|owar), csp-svm, tca, tca-w, ts-lr, mekt, bl1, bl2, bl3, cm1, cm2, ma or ia"
)


class MethodConfig(Settings):
    """A name, or a block whose settings replace those that its `name` stands for."""

    name: str
    """The method to start from, such as `recommended`, `ea-eegnet` or `ea-ccsp-clda`."""
    normalize_trials: bool = False
    """Whether to divide each trial by its largest absolute value, before alignment."""
    alignment: AlignmentConfig = AlignmentConfig()
    """The kind of alignment, or a block."""
    pipeline: PipelineConfig | None = None
    """The stages of a classical method."""
    network: NetworkConfig | None = None
    """The network of a deep method, as a name or a block."""
    training: TrainingConfig = TrainingConfig()
    """How the network is pretrained."""
    ensemble: EnsembleConfig = EnsembleConfig()
    """The members whose logits are added up."""
    finetune: FinetuneConfig = FinetuneConfig()
    """How a base learns from a person's labels."""
    adapt: AdaptConfig = AdaptConfig()
    """How a base adapts without labels."""
    fine_tunes: bool = False
    """Whether `evaluate` fine-tunes on the labelled trials, as the ending `-finetune` says."""
    target_only: bool = False
    """Whether `evaluate` trains on the labelled trials alone, with no source."""
    search: SearchConfig | None = None
    """Ranges of settings, from which pretraining chooses on held-out subjects of the source."""

    @model_serializer(mode="wrap")
    def _without_an_absent_search(self, dump: Any) -> dict[str, Any]:
        return {key: value for key, value in dump(self).items() if key != "search" or value is not None}

    @model_validator(mode="before")
    @classmethod
    def _expand_name(cls, value: Any) -> Any:
        if not isinstance(value, str | Mapping):
            return value
        given = {"name": value} if isinstance(value, str) else value
        block: dict[str, Any] = {
            key: part.model_dump() if isinstance(part, Settings) else part for key, part in given.items()
        }
        for key, field in (("alignment", "kind"), ("network", "name")):
            if isinstance(block.get(key), str | type):
                block[key] = {field: block[key]}
        network = block["network"] if isinstance(block.get("network"), Mapping) else {}
        name = _name_of(block, network.get("name"))
        if isinstance(block.get("pipeline"), dict):
            block["pipeline"] = with_later_pipeline_defaults(block["pipeline"])
        is_dump = block.keys() >= _BLOCKS_OF_A_DUMP and block.get("name")
        block = without_outdated_settings(block, {} if is_dump else NAMED.get(name, {}))
        if is_dump:
            block = with_later_defaults(block)
        if network.get("pretrained"):
            block["training"] = _filled_in(block.get("training"), _PRETRAINED_TRAINING)
        for key, named in NAMED.get(name, {}).items():
            if key == "network" and network.get("name") and NetworkConfig.parse(network).name != named["name"]:
                continue  # The name's arguments are for its own network.
            block[key] = _filled_in(block.get(key), named)
        return block | {"name": name}

    @model_validator(mode="after")
    def _one_family(self) -> "MethodConfig":
        if (self.network is None) == (self.pipeline is None):
            raise EegdaError(f"The method '{self.name}' must have either a network or a pipeline.")
        if self.fine_tunes and self.adapt.trains:
            raise EegdaError(f"The method '{self.name}' can fine-tune or train with adapt.losses, but not both.")
        if self.ensemble.any_cap and not (
            self.network == NetworkConfig(name="shallow")
            and self.alignment.kind == "euclidean"
            and self.ensemble.has_covariance_member
            and not self.normalize_trials
        ):
            raise EegdaError("ensemble.any_cap needs the network, members and alignment of the recommended method.")
        if self.pipeline and self.ensemble != EnsembleConfig():
            raise EegdaError(f"The method '{self.name}' has no network, so it takes no ensemble block.")
        return self

    @model_validator(mode="after")
    def _searches_what_it_has(self) -> "MethodConfig":
        if self.search:
            for path, value in self.search.extremes():
                try:
                    self.with_values({path: value})
                except EegdaError as error:
                    raise EegdaError(f"The search cannot set {path} to {value}: {error}") from None
        return self

    def with_values(self, values: Mapping[str, Any]) -> "MethodConfig":
        """Without its search, and with these values of settings such as `training.lr`."""
        settings = self.model_dump(exclude={"search"})
        for path, value in values.items():
            *blocks, key = keys_of(path)
            if path.partition(".")[0] in self._not_searchable():
                raise EegdaError(f"{self.name} has no such setting to search.")
            block = settings
            for name in blocks:
                block = block.setdefault(name, {})
                if not isinstance(block, dict):
                    raise EegdaError(f"{self.name} has no block of settings called {name}.")
            block[key] = value
        return MethodConfig.parse(settings)

    def _not_searchable(self) -> tuple[str, ...]:
        of_networks = ("network", "training", "ensemble", "adapt") if self.pipeline else ()
        return "name", "search", "target_only", "fine_tunes", *of_networks

    def value_of(self, path: str) -> Any:
        value = self.model_dump()
        for key in keys_of(path):
            value = value[key]
        return value

    def typed_search(self) -> SearchConfig:
        """The search, in which `{low: 0, high: 1}` means fractions if the setting takes them."""
        assert self.search is not None
        ranges = dict(self.search.ranges)
        for path, span in ranges.items():
            if isinstance(span, Span):
                ends = {end: self.with_values({path: getattr(span, end)}).value_of(path) for end in ("low", "high")}
                ranges[path] = span.updated(**ends)
        return self.search.updated(ranges=ranges)

    def renamed(self, name: str | None) -> "MethodConfig":
        """The method that `name` stands for, with those of these settings that the name does not decide."""
        if name is None or name.strip().lower() == self.name:
            return self
        named = MethodConfig.parse(name)
        is_same_network = self.network and named.network and self.network.name == named.network.name
        return named.updated(
            normalize_trials=self.normalize_trials,
            alignment=named.alignment.updated(**self.own_settings("alignment") | {"kind": None}),
            network=named.network.updated(**self.own_settings("network"))
            if named.network and is_same_network
            else None,
            training=named.training.updated(**self.own_settings("training")),
            ensemble=named.ensemble.parse(dict(named.ensemble) | self.own_settings("ensemble"))
            if named.network
            else None,
            finetune=named.finetune.updated(**self.own_settings("finetune")),
            search=self.search,
        )

    def own_settings(self, block: str) -> dict[str, Any]:
        """Those of a block that were given, as opposed to filled in by the name."""
        by_the_name = NAMED.get(self.name, {}).get(block, {})
        given = getattr(self, block).model_dump(exclude_unset=True)
        return {key: value for key, value in given.items() if key not in by_the_name or by_the_name[key] != value}

    def with_epochs(self, epochs: int | None) -> "MethodConfig":
        return self.updated(training=self.training.updated(epochs=epochs))

    def base_settings(self) -> dict[str, Any]:
        """All that pretraining depends on. Methods that agree here can share a base."""
        keys = {"normalize_trials", "alignment", *(("network", "training", "ensemble") if self.network else ())}
        return self.model_dump(mode="json", include=keys)

    @property
    def network_tuning_settings(self) -> list[str]:
        """Those that only the networks' fine-tuning reads, and that are not what the method's name gives them."""
        usual = FinetuneConfig(), FinetuneConfig.parse(NAMED.get(self.name, {}).get("finetune", {}))
        return [
            name
            for name in NETWORK_TUNING_SETTINGS
            if all(getattr(self.finetune, name) != getattr(own, name) for own in usual)
        ]

    @property
    def tunes_networks(self) -> bool:
        """With a covariance member, fine-tuning leaves the networks alone unless a scheme is named."""
        return self.finetune.scheme is not None or not self.ensemble.has_covariance_member


def _name_of(block: Mapping[str, Any], network: str | type | None) -> str:
    """A block without a name is called after its network."""
    if network:
        fallback = network.__name__ if isinstance(network, type) else str(network).rpartition(":")[2]
    else:
        fallback = "pipeline" if block.get("pipeline") else _NAMELESS
    name = str(block.get("name") or fallback).strip().lower()
    if name not in NAMED and not network and not block.get("pipeline"):
        raise EegdaError(f"Unknown method '{name}'.{spelling_hint(name, NAMED)} A name is {_GRAMMAR}.")
    return name


def _filled_in(given: Any, defaults: Any) -> Any:
    if isinstance(given, dict) and isinstance(defaults, dict):
        return defaults | given
    return defaults if given is None else given


def _later_defaults(block: str) -> dict[str, Any]:
    defaults: Settings = MethodConfig.model_fields[block].default
    return defaults.model_dump(mode="json", include=set(_LATER_SETTINGS[block]))


def as_first_released(settings: dict[str, Any]) -> dict[str, Any]:
    """A method's dump without the later settings that are at their defaults, so that stored jobs keep their keys."""
    result = dict(settings)
    if settings.get("pipeline"):
        result["pipeline"] = without_later_pipeline_defaults(settings["pipeline"])
    for block in _LATER_SETTINGS.keys() & settings.keys():
        defaults = _later_defaults(block).items()
        result[block] = {key: value for key, value in settings[block].items() if (key, value) not in defaults}
    return {block: value for block, value in result.items() if value != {}}


def with_later_defaults(settings: dict[str, Any]) -> dict[str, Any]:
    """A dump of the first release made whole, so that no name that has since gained a meaning fills it in."""
    return settings | {block: _later_defaults(block) | settings.get(block, {}) for block in _LATER_SETTINGS}
