"""From a network's name and arguments to a stock module."""

import importlib
import inspect
import itertools
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import torch
from torch import nn

from eegda._support.checks import check_choice, spelling_hint
from eegda._support.console import quiet
from eegda._support.lazy import import_part
from eegda.config import BUILT_IN, NetworkConfig
from eegda.deep.models._pretrained_input import PretrainedInput
from eegda.deep.models._specs import layer_named, own_layer_names, spec_of, spec_of_class
from eegda.errors import EegdaError
from eegda.stored import Record
from eegda.trials import Trials

SET_BY_THE_DATA = ("n_chans", "n_outputs", "n_times", "sfreq")
_LONGEST_WINDOW_TRIED = 1 << 14


@cache
def braindecode_models() -> dict[str, type[nn.Module]]:
    try:
        with quiet():
            import braindecode.models
    except OSError as error:
        raise EegdaError(
            f"braindecode cannot load torchaudio beside torch {torch.__version__} ({str(error)[:200]}). "
            "The two must be "
            "builds of one kind, and PyPI's torchaudio needs PyPI's torch even with no GPU. Install both from one "
            "index: pip install --force-reinstall torch torchaudio"
        ) from error
    return {name: value for name, value in vars(braindecode.models).items() if _is_module_class(value)}


def build_network(
    name: str,
    args: Mapping[str, Any],
    n_chans: int,
    n_times: int,
    n_classes: int,
    sfreq: float | None,
    *,
    may_shrink: bool = False,
    pretrained: PretrainedInput | None = None,
    **layer_names: Any,
) -> nn.Module:
    """A fresh network that is known to turn (batch, n_chans, n_times) into (batch, n_classes).

    braindecode shrinks the kernels of a network whose window is too short, which is refused unless `may_shrink`.
    """
    network_class = find_class(name)
    options = _checked_options(name, network_class, args)

    def attempt(length: int) -> nn.Module:
        shape: dict[str, Any] = dict(zip(SET_BY_THE_DATA, (n_chans, n_classes, length, sfreq), strict=True))
        shape["chs_info"] = pretrained and pretrained.channel_info()
        with quiet() as caught:
            network = network_class(
                **{key: value for key, value in shape.items() if value and _takes(network_class, key)}, **options
            )
            if not may_shrink and any("smaller than the minimum required" in str(each.message) for each in caught):
                raise ValueError("it would shrink its kernels to fit")
            _get_ready(network, layer_names, pretrained)
            _check_contract(network, name, (2, n_chans, length), n_classes)
        return network

    try:
        return attempt(n_times)
    except EegdaError:
        raise
    except Exception as error:  # A constructor or layer can refuse its input with any type of exception.
        may_be_short = name in BUILT_IN or "shrink its kernels" in str(error)
        if sfreq and may_be_short and (shortest := _shortest_window(attempt, n_times)):
            raise EegdaError(
                f"The window is too short for {name}: it has {n_times} samples and needs {shortest} "
                f"({shortest / sfreq:.2f} s at {sfreq:g} Hz). Widen --window, raise --resample, or choose another "
                "network."
            ) from None
        raise EegdaError(
            f"{name} cannot be built for {n_chans} channels and {n_times} samples: {type(error).__name__}: {error}. "
            "Check network.args, --channels and --window."
        ) from error


def _takes(network_class: type, key: str) -> bool:
    accepted = inspect.signature(network_class).parameters
    return key in accepted or any(parameter.kind is parameter.VAR_KEYWORD for parameter in accepted.values())


def _checked_options(name: str, network_class: type, args: Mapping[str, Any]) -> dict[str, Any]:
    accepted = inspect.signature(network_class).parameters
    for key in args:
        if key in SET_BY_THE_DATA:
            raise EegdaError(f"network.args.{key} is set by the data. Remove it.")
        if key not in accepted and (name in BUILT_IN or not _takes(network_class, key)):
            raise EegdaError(f"{network_class.__name__} has no argument '{key}'.{spelling_hint(key, accepted)}")
    return dict(spec_of_class(network_class).args) | {key: _resolve(value) for key, value in args.items()}


def _get_ready(network: nn.Module, layer_names: Mapping[str, Any], pretrained: PretrainedInput | None) -> None:
    if type(network).__module__.startswith("braindecode."):
        _undo_probing(network)
    for key, names in layer_names.items():
        if names is not None:
            setattr(network, key, names)
    if pretrained:
        pretrained.name_the_channels(network)


def _is_module_class(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, nn.Module)


def find_class(name: str) -> type[nn.Module]:
    if ":" not in name:
        models = braindecode_models()
        return models[check_choice("network.name", BUILT_IN.get(name, name), sorted(models))]
    if "__main__" in name.partition(":")[0].split(".")[1:]:
        raise EegdaError(f"The network '{name}' names a program, not a module that defines a network.")
    found = import_part("", name, "", "network")
    if not _is_module_class(found):
        raise EegdaError(f"The network '{name}' is not a subclass of torch.nn.Module.")
    return found


def _resolve(value: Any) -> Any:
    """braindecode takes activations as classes, which a config writes as `torch.nn.ReLU`."""
    if not isinstance(value, str) or not value.startswith(("torch.nn.", "braindecode.modules.")):
        return value
    home = nn if value.startswith("torch.nn.") else importlib.import_module("braindecode.modules")
    layers = [name for name, layer in vars(home).items() if _is_module_class(layer)]
    return getattr(home, check_choice(f"A {home.__name__} layer", value.rpartition(".")[2], layers))


def _undo_probing(network: Any) -> None:
    """braindecode's constructors pass zeros through the network in inference mode, which leaves traces."""
    for layer in network.modules():
        if hasattr(layer, "reset_running_stats"):
            layer.reset_running_stats()
    forget_inference_tensors(network)


def forget_inference_tensors(network: nn.Module) -> None:
    """braindecode's pooling layers cache a tensor from the constructor's pass, which training cannot use."""
    for layer in network.modules():
        if hasattr(layer, "_pool_weights"):
            layer._pool_weights = None  # type: ignore[assignment]  # noqa: SLF001


def _check_contract(network: nn.Module, name: str, shape: tuple[int, int, int], n_classes: int) -> None:
    named, spec = own_layer_names(network), spec_of(network)
    for layer in itertools.chain(*spec.blocks[: 4 if "freezing_blocks" in named else 1]):
        layer_named(network, layer)
    if spec.feature_layer:
        layer_named(network, spec.feature_layer)
    with torch.no_grad():
        logits = network.eval()(torch.ones(shape).cumsum(2).sin())
    if getattr(logits, "shape", None) != (shape[0], n_classes):
        got = tuple(logits.shape) if isinstance(logits, torch.Tensor) else type(logits).__name__
        raise EegdaError(f"The network '{name}' must return logits of shape (batch, {n_classes}); got {got}.")
    network.train()


def _shortest_window(attempt: Any, too_short: int) -> int | None:
    def works(length: int) -> bool:
        try:
            attempt(length)
        except Exception:
            return False
        return True

    enough = 2 * too_short
    while not works(enough):
        if enough > _LONGEST_WINDOW_TRIED:
            return None
        too_short, enough = enough, 2 * enough
    while enough - too_short > 1:
        middle = (enough + too_short) // 2
        too_short, enough = (too_short, middle) if works(middle) else (middle, enough)
    return enough


def network_for(config: NetworkConfig, shape: Record | Trials, may_shrink: bool = False) -> nn.Module:
    """With new weights, even if `config` names pretrained ones."""
    options = config.model_dump(exclude={"name", "args", "pretrained"}) | {"may_shrink": may_shrink}
    if config.pretrained is None:
        sizes = len(shape.channels), shape.n_times, len(shape.classes), shape.sfreq
        return build_network(config.name, config.args, *sizes, pretrained=None, **options)
    inputs = PretrainedInput(config.pretrained, shape.channels, shape.n_times, shape.sfreq)
    sizes = len(inputs.channels), inputs.n_times, len(shape.classes), inputs.sfreq
    network = build_network(config.name, config.args, *sizes, pretrained=inputs, **options)
    inputs.attach(network)
    return network


def weights_of(network: nn.Module) -> dict[str, np.ndarray]:
    return {name: np.array(value.detach().cpu().numpy()) for name, value in network.state_dict().items()}
