"""Class probabilities from a network, without Lightning."""

import numpy as np
import torch
from torch import nn

from eegda.deep._feed import chunk_size, example_input
from eegda.deep._normalisation import following_statistics
from eegda.deep.networks._engine import Engine
from eegda.signal._domains import Aligned
from eegda.signal._online import Memory


def logits_of(network: nn.Module, aligned: Aligned, device: torch.device, engine_choice: str) -> torch.Tensor:
    network.to(device).eval()
    engine, step = Engine(network, example_input(aligned, device), engine_choice), chunk_size(aligned)
    with torch.no_grad():
        chunks = (torch.from_numpy(aligned.take(slice(start, start + step))) for start in range(0, len(aligned), step))
        return torch.cat([engine(engine.prepare(chunk.to(device))) for chunk in chunks])


def online_logits(network: nn.Module, aligned: Aligned, device: torch.device, memory: Memory) -> torch.Tensor:
    """Logits trial by trial while the BatchNorm statistics follow. This changes the network."""
    network.to(device).eval()
    with torch.no_grad(), following_statistics(network, memory):
        trials = (torch.from_numpy(aligned.take(slice(index, index + 1))) for index in range(len(aligned)))
        return torch.cat([network(trial.to(device)) for trial in trials])


def as_probabilities(logits: torch.Tensor) -> np.ndarray:
    return logits.cpu().double().softmax(1).numpy()
