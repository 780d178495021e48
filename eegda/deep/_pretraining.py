"""Pretraining a deep base: its members, the validation split, the run's folder, and what to tell the user."""

import itertools
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import nn

from eegda._support.checks import counted, listing
from eegda._support.console import log, percent
from eegda._support.selection import natural_sorted
from eegda.config import MethodConfig, RunConfig, TrainingConfig, plugin_digests
from eegda.deep._augmentation import sample_transform
from eegda.deep._data import BatchFeeds, TrialsDataModule
from eegda.deep._feed import Batches, example_input
from eegda.deep._finished import FinishedNetwork
from eegda.deep._fitting import FitPlan, KeptEpoch, Trained, fit, prepared_feed
from eegda.deep._modules import Classifier
from eegda.deep._processes import in_processes
from eegda.deep._run_folder import RunFolder, claim_run_folder
from eegda.deep._run_key import run_key
from eegda.deep._runtime import derived_seed, limited_threads, resolve_device, seeded
from eegda.deep.models._building import network_for
from eegda.deep.models._pretrained import load_saved_weights
from eegda.errors import EegdaError
from eegda.members import network_name
from eegda.signal import (
    Aligned,
    Reflection,
    domain_numbers,
    domains_of,
    find_reflection,
    validation_masks,
)
from eegda.stored import Arrays, Step, describe_step, library_versions, prefixed
from eegda.trials import Trials, signal_settings


@dataclass(frozen=True)
class TrainingSet:
    aligned: Aligned
    is_validation: np.ndarray
    domains: np.ndarray | None = None  # each trial's, if a batch is to hold only one
    reflection: Reflection | None = None

    def feeds(self, network: nn.Module, config: TrainingConfig, device: torch.device, run: RunConfig) -> BatchFeeds:
        """All of the trials, prepared for this network and with the training's augmentations."""
        trials = self.aligned.trials
        transform = sample_transform(config, trials.sfreq, example_input(self.aligned, device), len(trials))
        aligned = self.reflection.appended_to(self.aligned) if self.reflection else self.aligned
        feed = prepared_feed(network, aligned, device, run.updated(cache_mb=0) if transform else run, self.domains)
        return BatchFeeds(
            feed.subset(np.arange(len(trials))), None, None, len(trials) if self.reflection else 0, transform
        )


def holding_out(feeds: BatchFeeds, is_validation: np.ndarray) -> BatchFeeds:
    train, validation = feeds.train.split(is_validation)
    return replace(feeds, train=train, validation=validation)


def steps_per_epoch(feeds: BatchFeeds, config: TrainingConfig) -> int:
    return len(Batches(feeds.train, config.batch_size, shuffle=False))


def pretrain_network(
    aligned: Aligned, method: MethodConfig, run: RunConfig, is_validation: np.ndarray | None
) -> tuple[Step, Arrays]:
    is_labelled, training = aligned.trials.y >= 0, method.training
    labelled = aligned[is_labelled]
    # A protocol's validation part is not counted among its labelled trials, so no member may learn from it.
    is_reserved = np.zeros(len(labelled), dtype=bool) if is_validation is None else is_validation[is_labelled]
    if is_reserved.any():
        masks = [is_reserved]
    else:
        masks = validation_masks(labelled.trials, training.validation_share, training.validation_folds, run.seed)
    reflection = _reflection(labelled.trials, method)
    for_training = reflection if training.reflect else None
    sets = [TrainingSet(labelled, mask, batch_domains(labelled.trials, method), for_training) for mask in masks]
    trained, data = min(((_train(data, method, run), data) for data in sets), key=lambda pair: pair[0].kept.loss)
    seeds = [derived_seed(run.seed, index) for index in range(1, method.ensemble.seeds)]
    members, mask = [trained, *(_train(data, method, run.updated(seed=seed)) for seed in seeds)], data.is_validation

    arrays, sides = {}, [False]
    if reflection and method.ensemble.reflect:
        arrays, sides = prefixed("reflection", vars(reflection)), [False, True]
    for (index, member), is_mirrored in itertools.product(enumerate(members), sides):
        arrays |= prefixed(network_name(index, is_mirrored), member.weights)

    subjects = labelled.trials.subjects
    held_out = natural_sorted(set(subjects) - set(subjects[~mask]))
    if not held_out and training.validation_share:
        instead = f"validated on {counted(int(mask.sum()), 'held-out trial')}" if mask.any() else "kept the last epoch"
        log.warning(f"No subject could be held out; {instead}.")
    step = describe_step(
        "pretrain",
        aligned.trials,
        run.seed,
        **trained.details(),
        n_validation=int(mask.sum()),
        validation_subjects=held_out,
    )
    log.info(_outcome(step, training))
    return step, arrays


def batch_domains(trials: Trials, method: MethodConfig) -> np.ndarray | None:
    return domain_numbers(domains_of(trials, method.alignment)) if method.training.batches == "domain" else None


def _reflection(trials: Trials, method: MethodConfig) -> Reflection | None:
    if not (method.training.reflect or method.ensemble.reflect):
        return None
    return find_reflection(
        trials.channels, trials.classes, lambda reason: log.warning(f"Training without mirror images: {reason}.")
    )


def _train(data: TrainingSet, method: MethodConfig, run: RunConfig) -> Trained:
    trials, is_validation = data.aligned.trials, data.is_validation
    sizes = [
        method.training.batch_size,
        int((~is_validation).sum()),
        int(is_validation.sum()) or method.training.batch_size,
    ]
    if run.devices > 1 and min(sizes) < 2 * run.devices:
        raise EegdaError(
            f"{run.devices} processes need {2 * run.devices} trials in a batch, in training and in validation; "
            f"got {sizes[0]}, {sizes[1]} and {sizes[2]}. Lower --devices."
        )
    settings: dict[str, Any] = {"method": method.base_settings(), "seed": run.seed}
    if trials.preprocessing:
        settings["data"] = signal_settings(trials.preprocessing)
    name = ""
    if run.log_dir:
        code = plugin_digests(method, base_only=True), library_versions()
        key = run_key(trials, is_validation.tolist(), settings, code, run.engine, run.devices, run.precision)
        name = f"{method.name}-base-{key}"
    finished = FinishedNetwork(None if run.user_parts else run.log_dir, name)  # The name says nothing of callbacks.
    if earlier := finished.read():
        log.warning(f"Resuming with the finished network of {name}.")
        weights, details = earlier
        return Trained(weights, KeptEpoch(**details.pop("kept")), **details)
    with claim_run_folder(run.log_dir, name, resumable=True) as folder:
        trained = in_processes(partial(_fit, data, method, run, folder), resolve_device(run.device), run.devices)
        details = {"kept": vars(trained.kept), "engine": trained.engine, "n_trainable": trained.n_trainable}
        finished.write(trained.weights, details)
        if folder:
            kept, phase = trained.kept, "val" if is_validation.any() else "train"
            folder.log_kept(settings | {"engine": trained.engine}, kept.scores, kept.epoch)
            folder.log_confusion(f"{phase}/confusion", np.array(kept.confusion), trials.classes, kept.epoch)
    return trained


def _fit(
    data: TrainingSet,
    method: MethodConfig,
    run: RunConfig,
    folder: RunFolder | None,
    device: torch.device,
    share: tuple[int, int],
) -> Trained:
    assert method.network is not None
    trials, config = data.aligned.trials, method.training
    with limited_threads(run.threads), seeded(run.seed, device):
        network = network_for(method.network, trials)
        if method.network.pretrained:
            for notice in load_saved_weights(network, method.network.pretrained, trials):
                log.warning(notice)
        feeds = holding_out(data.feeds(network, config, device, run), data.is_validation)
        epochs = config.epochs_for(steps_per_epoch(feeds, config))
        plan = FitPlan(
            epochs,
            run,
            device,
            config.choose_by,
            folder,
            checkpoints=True,
            title="Epoch",
            share=share,
            n_averaged=round(config.average_share * epochs),
        )
        module = Classifier(
            network, len(trials.classes), lr=config.lr, weight_decay=config.weight_decay, schedule=config.schedule
        )
        try:
            return fit(module, TrialsDataModule(feeds, batch_size=config.batch_size), plan)
        finally:
            if folder and share[1] > 1:
                folder.close()  # This process's copy has its own writer.


def _outcome(step: Step, training: TrainingConfig) -> str:
    is_chosen = training.choose_by != "last"
    of_all = f" of {training.epochs}" if training.epochs else "" if is_chosen else ", the last"
    text = f"Kept epoch {step.kept_epoch}{of_all} ({step.engine} engine)"
    if step.n_validation:
        who = f" of {listing(step.validation_subjects)}" if step.validation_subjects else ""
        text += f": {percent(step.scores['val/accuracy'])} on {counted(step.n_validation, 'validation trial')}{who}."
        if is_chosen:
            text += " They chose the epoch, so expect less on new data."
    else:
        text += "; there was no validation."
    if training.average_share:
        text += " The decoder has the mean weights of the last epochs, which were not scored."
    return text
