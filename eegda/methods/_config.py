"""A method's settings, and the names that stand for them."""

import re
from collections.abc import Mapping
from typing import Any

from pydantic import model_validator

from eegda._support.checks import Settings, spelling_hint
from eegda.deep._config import BUILT_IN, FinetuneConfig, NetworkConfig, TrainingConfig
from eegda.errors import EegdaError
from eegda.signal._alignment import AlignmentConfig

DEFAULT_METHOD = "ea-eegnet"

_PREFIXES = {"": "none", "ea-": "euclidean", "ps-": "riemannian"}
_SUFFIXES = ("", "-finetune")
_GRAMMAR = "[ea-|ps-](eegnet|shallow|deep4)[-finetune]"

NAMED: dict[str, dict[str, Any]] = {
    prefix + network + suffix: {"alignment": {"kind": kind}, "network": {"name": network}}
    for prefix, kind in _PREFIXES.items()
    for network in BUILT_IN
    for suffix in _SUFFIXES
}


class MethodConfig(Settings):
    """A name, or a block whose settings replace those that its `name` stands for."""

    name: str
    alignment: AlignmentConfig = AlignmentConfig()
    network: NetworkConfig
    training: TrainingConfig = TrainingConfig()
    finetune: FinetuneConfig = FinetuneConfig()

    @model_validator(mode="before")
    @classmethod
    def _expand_name(cls, value: Any) -> Any:
        if not isinstance(value, str | Mapping):
            return value
        block = {"name": value} if isinstance(value, str) else dict(value)
        for key, field in (("alignment", "kind"), ("network", "name")):
            if isinstance(block.get(key), str):
                block[key] = {field: block[key]}
        network = block.get("network")
        own_network = network.name if isinstance(network, NetworkConfig) else None
        own_network = network.get("name") if isinstance(network, Mapping) else own_network
        name = str(block.get("name") or re.sub(r".*:", "", str(own_network or DEFAULT_METHOD))).strip().lower()
        if name not in NAMED and not own_network:
            raise EegdaError(f"Unknown method '{name}'.{spelling_hint(name, NAMED)} Names read {_GRAMMAR}.")
        for key, named in NAMED.get(name, {}).items():
            given = block.get(key) or {}
            block[key] = named | dict(given) if isinstance(given, Mapping) else given
        return block | {"name": name}

    def renamed(self, name: str | None) -> "MethodConfig":
        """The method that `name` stands for, with those of these settings that the name does not decide."""
        if name is None:
            return self
        named = MethodConfig.parse(name)
        return self.updated(
            name=named.name,
            alignment=self.alignment.updated(kind=named.alignment.kind),
            network=self.network if self.network.name == named.network.name else named.network,
        )
