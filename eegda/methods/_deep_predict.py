"""Probabilities from a deep decoder."""

import numpy as np
import torch
from torch import nn

from eegda.deep._config import RunConfig
from eegda.deep._inference import as_probabilities, logits_of, online_logits
from eegda.deep._normalisation import estimate_statistics
from eegda.deep._runtime import limited_threads, resolve_device
from eegda.deep.networks._building import build_network
from eegda.errors import EegdaError
from eegda.methods._decoder_file import Arrays
from eegda.methods._inputs import Adaptation
from eegda.methods._provenance import under
from eegda.methods._record import Record
from eegda.signal._domains import Aligned


def stored_network(record: Record, arrays: Arrays) -> nn.Module:
    """A fresh stock module with a decoder's weights."""
    config = record.method.network
    assert config is not None
    with torch.random.fork_rng(devices=[]):
        network = build_network(
            config.name, config.args, len(record.channels), record.n_times, len(record.classes), record.sfreq
        )
    _load(network, arrays)
    return network


def _load(network: nn.Module, arrays: Arrays) -> None:
    try:
        network.load_state_dict({name: torch.tensor(array) for name, array in under("network", arrays).items()})
    except RuntimeError as error:
        reason = " ".join(str(error).split())[:300]
        raise EegdaError(f"The decoder's weights do not fit its network: {reason}") from error


def network_probabilities(
    record: Record, arrays: Arrays, aligned: Aligned, how: Adaptation, run: RunConfig
) -> np.ndarray:
    device, network = resolve_device(run.device), stored_network(record, arrays)
    with limited_threads(run.threads):
        if how.mode == "none" or not how.batch_norm:
            return as_probabilities(logits_of(network, aligned, device, run.engine))
        probabilities = np.empty((len(aligned), len(record.classes)))
        for positions in aligned.trials._domains().values():
            _load(network, arrays)
            if how.mode == "online":
                logits = online_logits(network, aligned[positions], device, how.statistics_memory)
            else:
                estimate_statistics(network, aligned[positions], device, run.engine)
                logits = logits_of(network, aligned[positions], device, run.engine)
            probabilities[positions] = as_probabilities(logits)
    return probabilities
