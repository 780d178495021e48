"""Class probabilities from a network, without Lightning."""

import numpy as np
import torch
from torch import nn

from eegda.deep._feed import chunk_size, example_input
from eegda.deep.networks._engine import Engine
from eegda.signal._domains import Aligned


def logits_of(network: nn.Module, aligned: Aligned, device: torch.device, engine_choice: str) -> torch.Tensor:
    network.to(device).eval()
    engine, step = Engine(network, example_input(aligned, device), engine_choice), chunk_size(aligned)
    with torch.no_grad():
        chunks = (torch.from_numpy(aligned.take(slice(start, start + step))) for start in range(0, len(aligned), step))
        return torch.cat([engine(engine.prepare(chunk.to(device))) for chunk in chunks])


def as_probabilities(logits: torch.Tensor) -> np.ndarray:
    return logits.cpu().double().softmax(1).numpy()
