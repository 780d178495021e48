"""From a network that a user built to the plain settings that build it again."""

import inspect
from typing import Any

from torch import nn

from eegda.config import NetworkConfig
from eegda.deep.models._building import SET_BY_THE_DATA
from eegda.deep.models._specs import own_layer_names, spec_of_class


def describe_network(network: nn.Module) -> NetworkConfig:
    """braindecode records a network's arguments. Of any other, an argument is the attribute of the same name."""
    kind = type(network)
    recorded = network.get_config() if hasattr(kind, "get_config") else {}  # type: ignore[operator]
    args = {}
    for name, parameter in inspect.signature(kind).parameters.items():
        default = as_in_a_config(spec_of_class(kind).args.get(name, parameter.default))
        value = as_in_a_config(recorded.get(name, vars(network).get(name)))
        if name not in (*SET_BY_THE_DATA, "chs_info", "input_window_seconds") and value not in (None, default):
            args[name] = value
    is_stock = kind.__module__.startswith("braindecode.models.")
    return NetworkConfig.parse({"name": kind.__name__ if is_stock else kind, "args": args, **own_layer_names(network)})


def as_in_a_config(value: Any) -> Any:
    """As a config would write it, or None if it cannot."""
    if isinstance(value, type) and issubclass(value, nn.Module):
        return f"{value.__module__}.{value.__name__}"
    if isinstance(value, list | tuple):
        return [as_in_a_config(item) for item in value]
    return value if isinstance(value, bool | int | float | str) else None
