"""The steps from sources to a base: the guard, the choice of channels, the search, and the method's own training."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eegda import deep
from eegda._support.checks import counted, listing
from eegda._support.console import log
from eegda.config import RunConfig
from eegda.methods import Method
from eegda.pretraining._caps import are_alike, best_cap, having
from eegda.pretraining._guarding import repaired_source, set_aside
from eegda.pretraining._pooling import as_sources, pooled
from eegda.pretraining._searching import searched
from eegda.stored import Stored, check_is_trials
from eegda.trials import Trials, datasets_of, with_notes

Sources = Trials | Sequence[Trials] | Mapping[str, Trials]


def pretrain_base(method: Method, sources: Sources, run: RunConfig, within: Sequence[str] | None = None) -> Stored:
    """The whole job. `within` is a cap that the base is meant for."""
    repaired = [repaired_source(source, method.config) for source in _as_list(sources)]
    return train_base(method, repaired, run, within)


def train_base(
    method: Method,
    sources: Sequence[Trials],
    run: RunConfig,
    within: Sequence[str] | None = None,
    is_validation: np.ndarray | None = None,
) -> Stored:
    """From sources that have been through the guard. `is_validation` is for a single one."""
    sources, masks = zip(*map(set_aside, sources), strict=True)
    is_validation = None if is_validation is None else is_validation[masks[0]]
    source = _on_one_cap(sources, within)
    method = with_saved_settings(method, source)
    if method.config.search:
        method, note = searched(method, source, run)
        source = with_notes(source, (*source.notes, note))
    return method.pretrain(source, run, is_validation)


def with_saved_settings(method: Method, trials: Trials) -> Method:
    """With what the files of its pretrained network say, if it has one."""
    network = method.config.network
    return (
        method.updated(network=deep.with_saved_settings(network, trials)) if network and network.pretrained else method
    )


def _as_list(sources: Any) -> list[Trials]:
    if isinstance(sources, Mapping):
        return as_sources(sources)
    every = list(sources) if isinstance(sources, list | tuple) else [sources]
    for trials in every:
        check_is_trials(trials)
    if len(every) == 1 or (every and all(datasets_of(trials)[0] for trials in every)):
        return every
    return as_sources({f"source{number}": trials for number, trials in enumerate(every, 1)})


def _on_one_cap(sources: Sequence[Trials], within: Sequence[str] | None) -> Trials:
    if within is None and are_alike(sources):
        return pooled(sources, sources[0].channels)
    cap = best_cap(sources, within)
    names = [datasets_of(source)[0] for source in having(cap, sources)]
    log.info(f"Training on {counted(len(cap), 'channel')} of {listing(names)}.")
    if left_out := [datasets_of(source)[0] for source in sources if datasets_of(source)[0] not in names]:
        log.warning(f"Not using {listing(left_out)}, for lack of some of the channels {listing(cap)}.")
    return pooled(having(cap, sources), cap)
