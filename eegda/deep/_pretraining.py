"""Training a network from scratch."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import nn

from eegda._support.console import log
from eegda.deep._config import NetworkConfig, RunConfig, TrainingConfig
from eegda.deep._feed import Batches, Feed, example_input
from eegda.deep._fitting import KeptEpoch, fit
from eegda.deep._module import Classifier
from eegda.deep._run_folder import RunFolder
from eegda.deep._runtime import resolve_device, seeded
from eegda.deep._schemes import count_trainable
from eegda.deep.networks._building import build_network
from eegda.deep.networks._engine import Engine
from eegda.signal._domains import Aligned


@dataclass(frozen=True)
class Trained:
    network: nn.Module
    kept: KeptEpoch
    engine: str
    n_trainable: int


def attach_feed(module: Classifier, aligned: Aligned, device: torch.device, run: RunConfig) -> Feed:
    """Prepare the trials for this module as it is frozen now."""
    module.to(device).train()
    module._feed_engine = Engine(module.network, example_input(aligned, device), run.engine, skip_frozen=True)
    if run.engine == "fast" and not module._feed_engine.is_fast:
        log.warning("The fast path does not cover this network or its settings; using the stock module.")
    return Feed(aligned, module._feed_engine, device, run.cache_mb)


def summarise(module: Classifier, kept: KeptEpoch) -> Trained:
    engine = "fast" if module._feed_engine and module._feed_engine.is_fast else "reference"
    return Trained(module.network, kept, engine, count_trainable(module.network))


def train_network(
    aligned: Aligned,
    is_validation: np.ndarray,
    network_config: NetworkConfig,
    config: TrainingConfig,
    run: RunConfig,
    folder: RunFolder | None,
    logged_settings: Mapping[str, Any],
) -> Trained:
    trials, device = aligned.trials, resolve_device(run.device)
    with seeded(run.seed, device):
        shape = len(trials.channels), trials.n_times, len(trials.classes), trials.sfreq
        network = build_network(network_config.name, network_config.args, *shape)
        module = Classifier(network, len(trials.classes), lr=config.lr, weight_decay=config.weight_decay)
        feed = attach_feed(module, aligned, device, run)
        kept = fit(
            module,
            Batches(feed.subset(~is_validation), config.batch_size, shuffle=True),
            Batches(feed.subset(is_validation), config.batch_size, shuffle=False) if is_validation.any() else None,
            epochs=config.epochs,
            seed=run.seed,
            device=device,
            folder=folder,
            resumable=True,
            title="Epoch",
        )
    trained = summarise(module, kept)
    if folder:
        results = {f"kept/{name.replace('/', '_')}": value for name, value in kept.scores.items()}
        folder.log_summary({**logged_settings, "engine": trained.engine}, results, kept.epoch)
        phase = "val" if is_validation.any() else "train"
        folder.log_confusion(f"{phase}/confusion", np.array(kept.confusion), trials.classes, kept.epoch)
    return trained
