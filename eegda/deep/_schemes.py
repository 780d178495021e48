"""Which layers each fine-tuning scheme trains (Zhang et al. 2021). Each scheme adds to the one before it."""

from torch import nn

from eegda.errors import EegdaError

_ADDED_BY_SCHEME = {
    "Deep4Net": [
        ["final_layer"],
        ["conv_4", "bnorm_4"],
        ["conv_3", "bnorm_3"],
        ["conv_2", "bnorm_2"],
    ],
    "EEGNet": [
        ["final_layer"],
        ["conv_separable_point", "bnorm_2"],
        ["conv_separable_depth"],
        ["conv_spatial", "bnorm_1"],
    ],
    "ShallowFBCSPNet": [
        ["final_layer"],
        ["bnorm"],
        [],
        ["conv_time_spat.conv_spat"],
    ],
}
_BatchNorm = nn.modules.batchnorm._BatchNorm


def default_scheme(network: nn.Module) -> int:
    return 4 if len(_known_layers(network)) > 1 else 1


def freeze(network: nn.Module, scheme: int) -> None:
    """Leave only the scheme's parameters trainable."""
    if scheme == 5:
        network.requires_grad_(True)
        return
    known = _known_layers(network)
    if not 1 <= scheme <= len(known):
        allowed = "1 to 5" if len(known) > 1 else "1 (final_layer only) or 5 (every layer)"
        raise EegdaError(f"{type(network).__name__} can be fine-tuned with scheme {allowed}; got {scheme}.")
    names = [name for added in known[:scheme] for name in added]
    network.requires_grad_(False)
    for name, layer in network.named_modules():
        if name in names:
            layer.requires_grad_(True)


def layers_to_hold(network: nn.Module, frozen: bool, batch_norm: bool) -> list[nn.Module]:
    """The layers that stay in evaluation mode while the rest trains.

    With `frozen`: the leading frozen layers, short of the dropout that feeds the first trainable one.
    With `batch_norm`: every BatchNorm, so that its statistics stay those of the base.
    """
    held: list[nn.Module] = []
    if frozen and not all(parameter.requires_grad for parameter in network.parameters()):
        children = list(network.children())
        if isinstance(network, nn.Sequential):
            first = next(index for index, child in enumerate(children) if _is_trainable(child))
            held = children[: first - (first > 0 and isinstance(children[first - 1], nn.Dropout))]
        else:
            held = [child for child in children if not _is_trainable(child)]
    norms = [layer for layer in network.modules() if isinstance(layer, _BatchNorm)]
    return held + [norm for norm in norms if batch_norm and (frozen or _is_trainable(norm))]


def count_trainable(network: nn.Module) -> int:
    return sum(parameter.numel() for parameter in network.parameters() if parameter.requires_grad)


def _is_trainable(layer: nn.Module) -> bool:
    return any(parameter.requires_grad for parameter in layer.parameters())


def _known_layers(network: nn.Module) -> list[list[str]]:
    is_braindecode = type(network).__module__.startswith("braindecode.")
    return _ADDED_BY_SCHEME.get(type(network).__name__ if is_braindecode else "", [["final_layer"]])
