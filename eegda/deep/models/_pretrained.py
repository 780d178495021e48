"""Starting from what braindecode's `save_pretrained` wrote. Only its JSON and its safetensors are read."""

import inspect
import json
import re
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from safetensors import SafetensorError
from safetensors.torch import load_file
from torch import Tensor, nn

from eegda._support.checks import listing
from eegda._support.console import quiet
from eegda._support.files import digest, file_digest
from eegda._support.lazy import import_extra
from eegda.config import NetworkConfig, PretrainedConfig
from eegda.deep._runtime import seeded
from eegda.deep.models._building import SET_BY_THE_DATA, find_class, network_for
from eegda.deep.models._describing import as_in_a_config
from eegda.deep.models._pretrained_input import PretrainedInput
from eegda.deep.models._specs import spec_of
from eegda.errors import EegdaError
from eegda.trials import Trials

_CONFIG, _WEIGHTS = "config.json", "model.safetensors"
_HEAD = "final_layer"
# eegda sets these itself: the shape comes from the data, and the output must be the logits.
_NOT_TAKEN_OVER = {*SET_BY_THE_DATA, "chs_info", "input_window_seconds", "return_features", "return_encoder_output"}
_N_BLOCKS = 4


def with_saved_settings(config: NetworkConfig, trials: Trials) -> NetworkConfig:
    """`config` with all that building the network again takes, so that a decoder needs the saved files no more."""
    if config.pretrained is None:
        return config
    given, files = config.pretrained, _files(config.pretrained.name)
    document = _read_document(files[_CONFIG])
    saved = _expected_input(given, document).updated(sha256=digest(*map(file_digest, files.values())))
    config = config.updated(args=_saved_arguments(config.name, document) | config.args, pretrained=saved)
    weights = _read_weights(files[_WEIGHTS])
    with seeded(0, torch.device("cpu")):
        any_cap = saved.n_chans is None or _takes_any_cap(config, weights, trials)
        config = config.updated(pretrained=saved.updated(any_cap=any_cap))
        network = network_for(config, trials)
        _check_fit_at_the_saved_window(config, weights, trials)
    has_blocks = len(spec_of(network).blocks) > 1
    return config if has_blocks or config.freezing_blocks else config.updated(freezing_blocks=_blocks_by_depth(network))


def load_saved_weights(network: nn.Module, saved: PretrainedConfig, trials: Trials) -> list[str]:
    """All but the head's. Returns what the user should know of how the network was fitted to the trials."""
    weights, inputs = _read_weights(_files(saved.name)[_WEIGHTS]), _input_for(saved, trials)
    fitting, other_shapes, lacking = _matched(network, weights)
    is_other_window = saved.n_times not in (None, inputs.n_times)
    if lacking or not fitting or (other_shapes and not is_other_window):
        raise _misfit(saved, network, other_shapes, lacking)
    own, afresh = network.state_dict(), []
    for name, tensor in other_shapes.items():
        if "embed" in name and np.all(np.array(tensor.shape) >= own[name].shape):
            fitting[name] = tensor[tuple(map(slice, own[name].shape))]  # A shorter window has the first positions.
        else:
            afresh.append(name)
    nn.Module.load_state_dict(network, fitting, strict=False)

    notices = inputs.notices()
    if afresh:
        notices.append(
            f"The network was pretrained on {(saved.n_times or 0) / inputs.sfreq:g} s, and {listing(afresh, 4)} "
            "must start afresh for another length. A --window of that length keeps every weight."
        )
    if saved.sfreq is None:
        notices.append(
            f"{saved.name} does not say its sampling rate. If it is not {trials.sfreq:g} Hz, set pretrained.sfreq."
        )
    if saved.channels is None and not saved.any_cap:
        notices.append(f"{saved.name} does not name its channels, so they are taken to be the data's, in that order.")
    return notices


def _input_for(saved: PretrainedConfig, trials: Trials) -> PretrainedInput:
    return PretrainedInput(saved, trials.channels, trials.n_times, trials.sfreq)


def _files(name: str) -> dict[str, Path]:
    folder = Path(name).expanduser()
    if not folder.is_dir():
        if not re.fullmatch(r"\w[\w.-]*/\w[\w.-]*", name) or folder.parent.is_dir():
            raise EegdaError(f"network.pretrained must be a folder or a Hugging Face ID; there is no folder {name}.")
        return {file: _downloaded(name, file) for file in (_CONFIG, _WEIGHTS)}
    if missing := [file for file in (_CONFIG, _WEIGHTS) if not (folder / file).is_file()]:
        raise EegdaError(
            f"{name} has no {' and no '.join(missing)}, which braindecode's save_pretrained writes. "
            "eegda loads no pickled weights, such as pytorch_model.bin, because they can hold code."
        )
    return {file: folder / file for file in (_CONFIG, _WEIGHTS)}


def _downloaded(repository: str, file: str) -> Path:
    hub = import_extra("huggingface_hub", "hub")
    try:
        with quiet("huggingface_hub"):
            return Path(hub.hf_hub_download(repository, file))
    except Exception as error:  # The network, the login and the repository each fail in their own ways.
        raise EegdaError(
            f"There is no folder {repository}, and Hugging Face gives no {file} under that name: "
            f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"
        ) from error


def _read_document(path: Path) -> dict[str, Any]:
    try:
        document = json.loads(path.read_bytes())
    except ValueError as error:
        raise EegdaError(f"{path} is not valid JSON: {error}.") from error
    if not isinstance(document, dict):
        raise EegdaError(f"{path} does not hold a network's arguments.")
    return document


def _read_weights(path: Path) -> dict[str, Tensor]:
    try:
        return load_file(path)
    except SafetensorError as error:
        raise EegdaError(f"{path} is damaged or cut short ({error}). Copy or download it again.") from error


def _expected_input(given: PretrainedConfig, document: dict[str, Any]) -> PretrainedConfig:
    """What the user's config says wins over the saved one."""
    try:
        channels = given.channels or [info["ch_name"] for info in document.get("chs_info") or ()] or None
        sfreq, n_times, seconds = (document.get(key) for key in ("sfreq", "n_times", "input_window_seconds"))
        sfreq = given.sfreq or sfreq or (n_times / seconds if n_times and seconds else None)
        n_times = n_times or (round(seconds * sfreq) if seconds and sfreq else None)
    except (KeyError, TypeError) as error:
        raise EegdaError(f"The {_CONFIG} of {given.name} does not describe its input as braindecode does.") from error
    n_chans = document.get("n_chans") or (len(channels) if channels else None)
    if channels and len(channels) != n_chans:
        raise EegdaError(f"The network in {given.name} takes {n_chans} channels, but {len(channels)} are named.")
    return given.updated(channels=channels, n_chans=n_chans, sfreq=sfreq, n_times=n_times)


def _saved_arguments(name: str, document: dict[str, Any]) -> dict[str, Any]:
    """Those that are not the defaults. A class stays text, and only torch's and braindecode's layers load."""
    parameters = inspect.signature(find_class(name)).parameters
    return {
        key: value
        for key, value in document.items()
        if key in parameters and key not in _NOT_TAKEN_OVER and value != as_in_a_config(parameters[key].default)
    }


def _matched(network: nn.Module, weights: dict[str, Tensor]) -> tuple[dict[str, Tensor], dict[str, Tensor], list[str]]:
    """For the tensors before the head: the saved ones that fit, those of another shape, and the names that lack."""
    renamed = getattr(network, "mapping", None) or {}  # braindecode's table of older names
    weights = {renamed.get(name, name): tensor for name, tensor in weights.items()}
    own = {
        name: tensor
        for name, tensor in network.state_dict().items()
        if name.partition(".")[0] not in (_HEAD, "channel_mixing")
    }
    found = {name: weights[name] for name in own if name in weights}
    shared = {own[name].data_ptr() for name in found}  # Of two names for one tensor, safetensors keeps one.
    return (
        {name: tensor for name, tensor in found.items() if tensor.shape == own[name].shape},
        {name: tensor for name, tensor in found.items() if tensor.shape != own[name].shape},
        [name for name, tensor in own.items() if name not in found and tensor.data_ptr() not in shared],
    )


def _check_fit_at_the_saved_window(config: NetworkConfig, weights: dict[str, Tensor], trials: Trials) -> None:
    """Weights of another shape are later put down to the window, so no other cause may be left."""
    saved = config.pretrained
    assert saved is not None
    if saved.n_times in (None, _input_for(saved, trials).n_times):
        return
    as_saved: Any = SimpleNamespace(
        channels=trials.channels, n_times=saved.n_times, sfreq=saved.sfreq or trials.sfreq, classes=trials.classes
    )
    network = network_for(config, as_saved)
    if other_shapes := _matched(network, weights)[1]:
        raise _misfit(saved, network, other_shapes, [])


def _misfit(
    saved: PretrainedConfig, network: nn.Module, other_shapes: dict[str, Tensor], lacking: list[str]
) -> EegdaError:
    return EegdaError(
        f"The weights in {saved.name} do not fit {type(network).__name__}: {listing(lacking or other_shapes, 4)} "
        f"{'cannot be found' if lacking else 'would have another shape'}. Check network.name and network.args."
    )


def _takes_any_cap(config: NetworkConfig, weights: dict[str, Tensor], trials: Trials) -> bool:
    """Whether the weights before the head also fit a network that is built for another number of channels."""
    assert config.pretrained is not None
    saved = config.pretrained.updated(any_cap=True).model_copy(update={"channels": None})
    sfreq = saved.sfreq or trials.sfreq
    other_cap: Any = SimpleNamespace(
        channels=["C3", "Cz", "C4"] if saved.n_chans != 3 else ["C3", "C4"],
        n_times=saved.n_times or round(trials.n_times * sfreq / trials.sfreq),
        sfreq=sfreq,
        classes=trials.classes,
    )
    try:
        network = network_for(config.updated(pretrained=saved), other_cap)
    except EegdaError:
        return False
    return not _matched(network, weights)[1]


def _blocks_by_depth(network: nn.Module) -> list[list[str]]:
    """The head, and then the top three quarters of the other layers, for the fine-tuning schemes 1 to 4."""

    def size(module: nn.Module) -> int:
        return sum(parameter.numel() for parameter in module.parameters())

    def layers(module: nn.Module, prefix: str) -> list[str]:
        names = []
        for name, child in module.named_children():
            if size(child) > largest and any(map(size, child.children())):
                names += layers(child, f"{prefix}{name}.")
            elif size(child):
                names.append(prefix + name)
        return names

    largest = (size(network) - size(network.get_submodule(_HEAD))) / _N_BLOCKS
    from_the_top = [name for name in reversed(layers(network, "")) if name.partition(".")[0] != _HEAD]
    quarters = np.array_split(np.array(from_the_top), _N_BLOCKS)
    return [[_HEAD], *(quarter.tolist() for quarter in quarters[:-1] if len(quarter))]
