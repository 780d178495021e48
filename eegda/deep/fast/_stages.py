"""A network as a chain of stages, so that a leading part that cannot change is computed once per trial."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NoReturn

import torch
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _BatchNorm

# What flows between stages. Every tensor has the trials on its first axis.
Tensors = tuple[Tensor, ...]


@dataclass(frozen=True)
class Stage:
    run: Callable[..., Tensor | Tensors]
    modules: Sequence[nn.Module] = ()  # those whose parameters or mode the stage reads

    def __call__(self, tensors: Tensors) -> Tensors:
        result = self.run(*tensors)
        return (result,) if isinstance(result, Tensor) else result

    def is_fixed(self) -> bool:
        """Whether a trial gives the same output at every step."""
        layers = [layer for module in self.modules for layer in module.modules()]
        is_learning = any(parameter.requires_grad for layer in layers for parameter in layer.parameters(recurse=False))
        return not is_learning and not any(layer.training or _always_uses_batch(layer) for layer in layers)


def _always_uses_batch(layer: nn.Module) -> bool:
    return isinstance(layer, _BatchNorm) and not layer.track_running_stats


def is_plain_sequence(network: Any) -> bool:
    if type(network).forward is not nn.Sequential.forward or network._forward_pre_hooks:
        return False
    return list(network.children())[-1] is getattr(network, "final_layer", None)


def as_stage(layer: nn.Module) -> Stage:
    return Stage(layer, [layer])


def stock_stages(network: Any, example: Tensor) -> list[Stage]:
    """The module's own computation, split before `final_layer` wherever that gives the same logits."""
    if is_plain_sequence(network):
        return [as_stage(layer) for layer in network]
    if (head := getattr(network, "final_layer", None)) is None:
        return [as_stage(network)]
    # A parameter of the network itself, such as a transformer's class token, belongs to none of its layers.
    has_own_parameters = bool(list(network.parameters(recurse=False)))
    body = [network] if has_own_parameters else [child for child in network.children() if child is not head]
    split = [Stage(_Body(network), body), as_stage(head)]
    return split if _same_logits(network, split, example) else [as_stage(network)]


class _ReachedHead(Exception):
    pass


@dataclass
class _Body:
    """Runs a network up to its `final_layer`, and returns that layer's input."""

    network: nn.Module

    def __call__(self, x: Tensor) -> Tensors:
        def stop(_: nn.Module, inputs: Tensors) -> NoReturn:
            raise _ReachedHead(*inputs)

        with self.network.get_submodule("final_layer").register_forward_pre_hook(stop):
            try:
                self.network(x)
            except _ReachedHead as reached:
                return reached.args
        return ()


def _same_logits(network: nn.Module, split: list[Stage], example: Tensor) -> bool:
    with evaluating(network):
        hidden = split[0]((example,))
        if not hidden or not all(isinstance(part, Tensor) and len(part) == len(example) for part in hidden):
            return False
        (logits,), expected = split[1](hidden), network(example)
        return logits.shape == expected.shape and (example.is_meta or torch.equal(logits, expected))


@contextmanager
def evaluating(network: nn.Module) -> Iterator[None]:
    """Evaluation mode without gradients. Afterwards each layer is in the mode that it was in."""
    modes = {layer: layer.training for layer in network.modules()}
    try:
        with torch.no_grad():
            network.eval()
            yield
    finally:
        for layer, mode in modes.items():
            layer.training = mode


def full_precision(x: Tensor) -> Tensor:
    return x.float() if x.dtype.itemsize < 4 else x
