"""All that eegda knows about a network beyond its constructor, in one place per network."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import Any

from torch import nn

from eegda._support.checks import spelling_hint
from eegda.deep.fast import _deep4, _eegnet, _shallow
from eegda.errors import EegdaError


@dataclass(frozen=True)
class NetworkSpec:
    # The layers that each of the fine-tuning schemes 1 to 4 adds, from the head down. Scheme 5 trains all.
    blocks: Sequence[Sequence[str]] = (("final_layer",),)
    feature_layer: str | None = None  # whose output a domain loss gets; None for the input of final_layer
    args: Mapping[str, Any] = field(default_factory=dict)  # defaults for the constructor
    fast_path: ModuleType | None = None


_BRAINDECODE = {
    "EEGNet": NetworkSpec(
        [["final_layer"], ["conv_separable_point", "bnorm_2"], ["conv_separable_depth"], ["conv_spatial", "bnorm_1"]],
        args={"batch_norm_momentum": 0.1},  # braindecode's 0.01 leaves the statistics stale after a short run.
        fast_path=_eegnet,
    ),
    "ShallowFBCSPNet": NetworkSpec([["final_layer"], ["bnorm"], [], ["conv_time_spat.conv_spat"]], fast_path=_shallow),
    "Deep4Net": NetworkSpec(
        [["final_layer"], ["conv_4", "bnorm_4"], ["conv_3", "bnorm_3"], ["conv_2", "bnorm_2"]], fast_path=_deep4
    ),
    "ATCNet": NetworkSpec(
        [["final_layer"], ["temporal_conv_nets"], ["attention_blocks"], ["conv_block.conv3", "conv_block.bn3"]],
        feature_layer="temporal_conv_nets",
    ),
}


def spec_of_class(kind: type) -> NetworkSpec:
    is_braindecode = kind.__module__.startswith("braindecode.")
    return _BRAINDECODE.get(kind.__name__ if is_braindecode else "", NetworkSpec())


def spec_of(network: nn.Module) -> NetworkSpec:
    """A network's attributes `freezing_blocks` and `feature_layer` win over what is known of its class."""
    named = own_layer_names(network)
    blocks = [[block] if isinstance(block, str) else block for block in named.get("freezing_blocks", ())]
    spec = spec_of_class(type(network))
    return replace(spec, blocks=blocks or spec.blocks, feature_layer=named.get("feature_layer", spec.feature_layer))


def own_layer_names(network: nn.Module) -> dict[str, Any]:
    values = {name: getattr(network, name, None) for name in ("freezing_blocks", "feature_layer")}
    return {name: value for name, value in values.items() if isinstance(value, str | list | tuple)}


def layer_named(network: nn.Module, name: str) -> nn.Module:
    try:
        return network.get_submodule(name)
    except AttributeError:
        hint = spelling_hint(name, dict(network.named_modules()))
        raise EegdaError(
            f"The network {type(network).__name__} has no module called {name}.{hint} Call its last layer "
            "final_layer, or name its layers in freezing_blocks and feature_layer."
        ) from None
