"""Logits from a deep decoder's networks in torch, without Lightning."""

import copy
from contextlib import AbstractContextManager

import numpy as np
import torch
from torch import Tensor, nn

from eegda._support.lazy import import_part
from eegda.config import RunConfig
from eegda.deep._feed import chunk_size, chunks_of, example_input
from eegda.deep._normalisation import estimate_statistics
from eegda.deep._runtime import limited_threads, resolve_device
from eegda.deep.models._building import weights_of
from eegda.deep.models._ensemble import Forward, forward_of, stored_model
from eegda.deep.rules import Rule
from eegda.members import Member
from eegda.signal import Aligned, Memory
from eegda.stored import Arrays, Stored


class TorchMember(Member):
    """A decoder's networks as one ensemble member, under some test-time rules."""

    def __init__(self, stored: Stored, rules: tuple[str, ...], memory: Memory, run: RunConfig) -> None:
        record, self._run, self._memory, self._device = stored.record, run, memory, resolve_device(run.device)
        model = stored_model(stored)
        self._stored = model.to(self._device).eval().requires_grad_(False)
        self._example = torch.ones(2, len(record.channels), record.n_times, device=self._device).cumsum(2).sin()
        self._makers = [import_part("eegda.deep.rules", name, "make_rule", "rule") for name in rules]
        self.restart()

    def restart(self) -> None:
        self._model = copy.deepcopy(self._stored) if self._makers else self._stored
        self._forward = forward_of(self._model, self._example, self._run.engine)
        self._rules: list[Rule] = [
            make(self._model, self._forward, self._memory, self._device) for make in self._makers
        ]
        self._latest: tuple[Aligned | None, Tensor | None] = None, None

    def fit_domain(self, domain: Aligned) -> None:
        for rule in self._rules:
            rule.fit_domain(domain)

    def update(self, trial: Aligned) -> None:
        samples = torch.from_numpy(trial.take(slice(None))).to(self._device)
        for rule in self._rules:
            self._latest = trial, rule.update(samples)

    def logits(self, aligned: Aligned) -> np.ndarray:
        followed, logits = self._latest
        if followed is not aligned or logits is None:
            logits = logits_of(self._forward, aligned, self._device)
        return logits.detach().cpu().double().numpy()

    def state(self) -> Arrays:
        return weights_of(self._model)

    def working(self) -> AbstractContextManager[None]:
        return limited_threads(self._run.threads)


def logits_of(forward: Forward, aligned: Aligned, device: torch.device) -> Tensor:
    with torch.no_grad():
        return torch.cat([forward(chunk) for chunk in chunks_of(aligned, device, chunk_size(aligned))])


def logits_by_domain(
    network: nn.Module, aligned: Aligned, domains: list[np.ndarray] | None, device: torch.device, engine_choice: str
) -> Tensor:
    """Logits with each domain normalised by its own statistics, or with no domains by the stored ones."""
    network = copy.deepcopy(network).to(device).eval()
    forward = forward_of(network, example_input(aligned, device), engine_choice)
    if domains is None:
        return logits_of(forward, aligned, device)
    parts = []
    for domain in (aligned[positions] for positions in domains):
        estimate_statistics(network, forward, domain, device)
        parts.append(logits_of(forward, domain, device))
    return torch.cat(parts)[np.argsort(np.concatenate(domains))]
