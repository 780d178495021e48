"""Test-time rules: how a model follows a domain without labels. The rule NAME is `make_rule` in `_NAME.py`."""

from dataclasses import dataclass

import torch
from torch import Tensor

from eegda.deep.models._ensemble import Forward, Networks
from eegda.signal import Aligned, Memory


@dataclass
class Rule:
    """Changes `model`, which is a copy made for one domain. `forward` gives its logits on the engine of choice."""

    model: Networks
    forward: Forward
    memory: Memory  # what the stored state is worth against new trials
    device: torch.device

    def __post_init__(self) -> None:
        """The place for a rule's own state."""

    def fit_domain(self, domain: Aligned) -> None:
        """Offline: see all of a domain before any decision. By default, one trial after another."""
        for position in range(len(domain)):
            self.update(torch.from_numpy(domain.take(slice(position, position + 1))).to(self.device))

    def update(self, trial: Tensor) -> Tensor | None:
        """Online: see a trial (1, n_chans, n_times) before its decision. Return its logits if they came about."""
        raise NotImplementedError
