"""Adapting a network to unlabelled trials by training on the source with extra losses."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from eegda._support.charts import draw_embedding, new_figure
from eegda._support.checks import listing
from eegda._support.console import log
from eegda._support.numbers import spread_over, tsne
from eegda.config import MethodConfig, RunConfig, SearchConfig
from eegda.deep._data import BatchFeeds, TrialsDataModule
from eegda.deep._feed import Batches, BatchFeed
from eegda.deep._fitting import FitPlan, Trained, copy_state, fit
from eegda.deep._inference import logits_by_domain
from eegda.deep._modules import Siamese
from eegda.deep._normalisation import adopt_statistics
from eegda.deep._pretraining import TrainingSet, batch_domains, holding_out, steps_per_epoch
from eegda.deep._run_folder import RunFolder, claim_run_folder
from eegda.deep._runtime import limited_threads, resolve_device, seeded
from eegda.deep._search import Report, run_search
from eegda.deep._temperature import calibrated_loss
from eegda.deep.models._building import network_for, weights_of
from eegda.deep.models._ensemble import stored_model
from eegda.errors import EegdaError
from eegda.members import network_name
from eegda.signal import Aligned, domains_of, find_reflection, learn_target_scale, validation_mask
from eegda.stored import Stored, describe_step
from eegda.trials import Trials, sessions_in_order

_DEFAULT_STEPS = 200, 100
_MOST_EMBEDDED = 200


class SourceTraining:
    """Adaptation by losses. The source is prepared, and the grid searched, once for any number of targets."""

    def __init__(self, base: Stored, source: Trials, method: MethodConfig, run: RunConfig) -> None:
        assert method.network is not None
        source = base.conform(source)
        if missing := [name for index, name in enumerate(base.record.classes) if index not in source.y]:
            raise EegdaError(
                f"The source has no labelled trial of {listing(missing)}, and needs every class of the base."
            )
        self._base, self._method, self._run, self.source = base, method, run, source[source.y >= 0]
        with limited_threads(run.threads), seeded(run.seed, resolve_device(run.device)):
            aligned = learn_target_scale(source, method.alignment, base.arrays)[0][source.y >= 0]
            # The base's seed gives the validation trials that the base did not train on.
            held_out = validation_mask(self.source, method.training.validation_share, base.record.history[0].seed)
            mirror = find_reflection(source.channels, source.classes) if method.training.reflect else None
            data = TrainingSet(aligned, held_out, batch_domains(self.source, method), mirror)
            self._model = stored_model(base)
            self._networks = [self._model.networks[network_name(index)] for index in range(method.ensemble.seeds)]
            if method.adapt.from_scratch:
                for network in self._networks:
                    network.load_state_dict(network_for(method.network, source, may_shrink=True).state_dict())
            spared = base.record.history[0].validation_subjects
            is_learnt = base.has_seen(self.source) & ~(np.isin(self.source.subjects, spared) if spared else held_out)
            self._adapter = Adapter(self._networks[0], data, is_learnt, method, run)
            chosen = method.updated(adapt=method.adapt.updated(losses=self._adapter.losses, grid={}))
            self._others = [Adapter(network, data, is_learnt, chosen, run) for network in self._networks[1:]]
        if self._adapter.search:
            log.info(
                f"Chose {listing(f'{k} {v:g}' for k, v in self._adapter.losses.items())} on a held-out part of the "
                "source."
            )

    def adapt(self, target: Trials, illustrations: dict[str, Any] | None = None) -> Stored:
        base, method, run = self._base, self._method, self._run
        subject = str(target.subjects[0])
        name = f"{method.name}-{'-'.join(self._adapter.losses)}-{subject}"
        with limited_threads(run.threads), claim_run_folder(run.log_dir, name) as folder:
            aligned, scale = learn_target_scale(target, method.alignment, base.arrays)
            domains = batch_domains(target, method)
            trained = self._adapter.adapt(aligned, domains, folder)
            for other in self._others:
                other.adapt(aligned, domains, None)
            if base.reflection:
                for index, network in enumerate(self._networks):
                    self._model.networks[network_name(index, is_mirrored=True)].load_state_dict(network.state_dict())
            if method.adapt.batch_norm == "target":
                adopt_statistics(self._model, aligned, run)
            weights = weights_of(self._model)
            drawn = self._adapter.embedding(aligned) if folder or illustrations is not None else {}
            if illustrations is not None:
                illustrations |= {"embedding": drawn} | (
                    {"search": self._adapter.search} if self._adapter.search else {}
                )
            if folder:
                settings = {"method": method.base_settings() | {"adapt": method.adapt.model_dump()}, "seed": run.seed}
                folder.log_kept(settings | {"subject": subject}, trained.kept.scores, trained.kept.epoch)
                figure = new_figure(5.5, 5.5)
                embedding = {key: np.array(values) for key, values in drawn.items()}
                draw_embedding(figure.add_subplot(), classes=base.record.classes, **embedding)
                folder.log_figure("embedding", figure, trained.kept.epoch)
        step = describe_step(
            "adapt", target, run.seed, **trained.details(), losses=self._adapter.losses, n_source=len(self.source)
        )
        return base.successor(method, step, weights | scale, self.source)


class Adapter:
    """Adapts one network to target after target, from the same start and with the source prepared once."""

    def __init__(
        self, network: nn.Module, source: TrainingSet, is_learnt: np.ndarray, method: MethodConfig, run: RunConfig
    ) -> None:
        """`is_learnt` marks the source's trials that the network was trained on."""
        self._network, self._source, self._run, self._device = network, source, run, resolve_device(run.device)
        self._method, self._training, self._config = method, method.training, method.adapt
        self._feeds = source.feeds(network.train(), method.training, self._device, run)
        self._engine, self._start = self._feeds.train.engine, copy_state(network)
        self.search = self._search(is_learnt) if method.adapt.grid else []
        best = min(self.search, key=lambda point: point["calibrated_loss"], default=None)
        self.losses: dict[str, float] = best["losses"] if best else dict(method.adapt.losses)

    def adapt(self, target: Aligned, domains: np.ndarray | None, folder: RunFolder | None) -> Trained:
        """Stage 1 keeps its best epoch on the source's validation trials; stage 2 goes on with all of the source."""
        feed = BatchFeed(target, self._engine, self._device, self._run.cache_mb, domains)
        module = self._new_module(self.losses, self._start, self._config.from_scratch)
        stages, done, results = (holding_out(self._feeds, self._source.is_validation), self._feeds), 0, []
        for number, (feeds, epochs) in enumerate(zip(stages, self._epochs(*stages), strict=True), 1):
            if epochs:
                options = {"folder": folder, "title": f"Stage {number}, epoch" if folder else None, "checkpoints": True}
                results.append(self._fit(module, feeds, feed, epochs, epochs_before=done, **options))
                module.ramp, done = False, done + epochs
        return results[0]

    def embedding(self, target: Aligned) -> dict[str, list[Any]]:
        """t-SNE of the features of some source trials, by class, and of target trials, by predicted class."""
        state, parts = copy_state(self._network), []
        for aligned in (self._source.aligned, target):
            aligned = aligned[spread_over(len(aligned), _MOST_EMBEDDED)]
            self._network.load_state_dict(state)
            if self._config.batch_norm == "target":  # Each side is shown under its own statistics, as in training.
                adopt_statistics(self._network, aligned, self._run)
            self._network.eval()
            with torch.no_grad():
                batches = Batches(BatchFeed(aligned, self._engine, self._device), 32, shuffle=False)
                features, logits = zip(*(x.engine.features_and_logits(x.tensors) for x, _ in batches), strict=True)
            classes = np.where(aligned.trials.y >= 0, aligned.trials.y, torch.cat(logits).argmax(1).cpu().numpy())
            parts.append((torch.cat(features).cpu().numpy(), classes, aligned.trials.y < 0))
        self._network.load_state_dict(state)
        rows, y, is_target = (np.concatenate(pair) for pair in zip(*parts, strict=True))
        return {"points": tsne(rows).round(2).tolist(), "y": y.tolist(), "is_target": is_target.tolist()}

    def _new_module(self, losses: Mapping[str, float], start: dict[str, Tensor], is_untrained: bool) -> Siamese:
        training = self._training
        self._network.load_state_dict(start)
        return Siamese(
            self._network,
            len(self._source.aligned.trials.classes),
            losses,
            ramp=self._config.ramp,
            lr=training.lr * (1 if is_untrained else self._config.lr_scale),
            weight_decay=training.weight_decay,
            schedule=training.schedule,
        )

    def _fit(self, module: Siamese, feeds: BatchFeeds, target: BatchFeed, epochs: int, **options: Any) -> Trained:
        plan = FitPlan(epochs, self._run, self._device, self._training.choose_by, **options)
        return fit(module, TrialsDataModule(replace(feeds, target=target), batch_size=self._training.batch_size), plan)

    def _epochs(self, first_stage: BatchFeeds, second_stage: BatchFeeds) -> tuple[int, int]:
        config, training = self._config, self._training
        first, second = (
            math.ceil(steps / steps_per_epoch(feeds, training))
            for steps, feeds in zip(_DEFAULT_STEPS, (first_stage, second_stage), strict=True)
        )
        second = second if config.final_epochs is None else config.final_epochs
        is_needed = training.choose_by != "last" or config.from_scratch or not second
        return config.epochs or (first if is_needed else 0), second

    def _search(self, is_learnt: np.ndarray) -> list[dict[str, Any]]:
        """Score each point of the grid with a part of the source standing in for a target."""
        config, source = self._config, self._source
        is_stand_in = stand_in_mask(source.aligned.trials, source.is_validation)
        stand_in, feeds = source.aligned[is_stand_in], holding_out(self._feeds, is_stand_in)
        assert feeds.validation is not None
        start = self._start
        if not config.from_scratch and (is_stand_in & is_learnt).any():
            # The base has learnt the stand-in's labels, so the search needs one that has not.
            assert self._method.network is not None
            untrained = network_for(self._method.network, stand_in.trials, may_shrink=True).state_dict()
            module = self._new_module({}, untrained, is_untrained=True)
            epochs = self._training.epochs_for(steps_per_epoch(feeds, self._training))
            self._fit(module, feeds, feeds.validation, epochs, is_final=False)
            start = copy_state(self._network)
        first, second = self._epochs(feeds, feeds)
        y = torch.tensor(stand_in.trials.y, device=self._device)
        domains = domains_of(stand_in.trials, self._method.alignment) if config.batch_norm == "target" else None
        unlabelled = feeds.validation

        def score(weights: dict[str, float], _: Report) -> dict[str, float]:
            module = self._new_module(config.losses | weights, start, config.from_scratch)
            self._fit(module, feeds, unlabelled, first or second, is_final=False)
            logits = logits_by_domain(self._network, stand_in, domains, self._device, self._run.engine)
            accuracy, loss = (logits.argmax(1) == y).float().mean(), calibrated_loss(logits, y)
            return {"accuracy": float(accuracy), "calibrated_loss": float(loss)}

        grid = SearchConfig.parse({"ranges": config.grid, "candidates": math.prod(map(len, config.grid.values()))})
        candidates = run_search(grid, score, self._run.seed)
        return [{"losses": config.losses | each.values, **each.scores} for each in candidates if each.scores]


def stand_in_mask(source: Trials, is_validation: np.ndarray) -> np.ndarray:
    """Trials that differ from the rest as a target would: the validation subjects, or else the latest session."""
    has_subjects = is_validation.any() and set(source.subjects[is_validation]).isdisjoint(
        source.subjects[~is_validation]
    )
    is_latest = source.sessions == sessions_in_order(source)[-1]
    if not has_subjects and set(source.y[~is_latest]) == set(source.y[is_latest]) == set(source.y):
        return is_latest
    if is_validation.sum() < 2:
        raise EegdaError("Searching adapt.grid needs validation trials in the source. Raise training.validation_share.")
    if not has_subjects:
        log.warning("The source has no subject or session to spare, so the search of the loss weights sees no shift.")
    return is_validation
