"""A deep decoder's networks in torch: one, or several whose logits are averaged."""

import copy
from collections.abc import Callable, Mapping

import numpy as np
import torch
from torch import Tensor, nn

from eegda.deep._runtime import seeded
from eegda.deep.fast._engine import Engine
from eegda.deep.models._building import network_for
from eegda.errors import EegdaError
from eegda.signal import Reflection
from eegda.stored import Stored

Forward = Callable[[Tensor], Tensor]


class Networks(nn.Module):
    """The `state_dict` has the names of a decoder's tensors.

    A network with a reflection in `views` is shown the mirror image of each trial, and has statistics of its own.
    """

    def __init__(self, networks: Mapping[str, nn.Module], views: Mapping[str, Reflection | None]) -> None:
        super().__init__()
        for name, network in networks.items():
            self.add_module(name, network)
        self.networks, self.views = dict(networks), dict(views)

    def forward(self, x: Tensor) -> Tensor:
        return self.combined(x, self.networks)

    def combined(self, x: Tensor, forwards: Mapping[str, Forward]) -> Tensor:
        members = []
        for name, forward in forwards.items():
            if mirror := self.views[name]:
                members.append(_reordered(forward(_reordered(x, mirror.channels)), mirror.classes))
            else:
                members.append(forward(x))
        return members[0] if len(members) == 1 else torch.stack(members).mean(0)


def _reordered(x: Tensor, order: np.ndarray) -> Tensor:
    return x.index_select(1, torch.tensor(order, device=x.device))


def forward_of(model: nn.Module, example: Tensor, engine_choice: str) -> Forward:
    """The function of a network or of `Networks`, on the engine of choice."""
    if isinstance(model, Networks):
        forwards = {name: forward_of(network, example, engine_choice) for name, network in model.networks.items()}
        return lambda x: model.combined(x, forwards)
    engine = Engine(model, example, engine_choice)
    return lambda x: engine(engine.prepare(x))


def stored_model(stored: Stored) -> Networks:
    """Fresh stock modules with a decoder's weights."""
    assert stored.method.network is not None
    with seeded(0, torch.device("cpu")):
        network = network_for(stored.method.network, stored.with_network_classes().record, may_shrink=True)
    views = stored.network_views
    model = Networks({name: copy.deepcopy(network) if index else network for index, name in enumerate(views)}, views)
    weights = {name: torch.tensor(array) for name, array in stored.arrays.items() if name.partition(".")[0] in views}
    try:
        model.load_state_dict(weights)
    except RuntimeError as error:
        reason = " ".join(str(error).split())[:300]
        raise EegdaError(f"The decoder's weights do not fit its network: {reason}") from error
    return model
