"""The steps from sources to a base: the guard, the choice of channels, the search, and the method's own training."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eegda import deep
from eegda._support.checks import listing
from eegda._support.console import log
from eegda._support.lazy import import_extra
from eegda.config import RunConfig
from eegda.methods import Method
from eegda.pretraining._caps import are_alike, best_cap, having
from eegda.pretraining._guarding import repaired_source, set_aside
from eegda.pretraining._mixed_caps import base_for_each_cap
from eegda.pretraining._pooling import as_sources, pooled
from eegda.pretraining._searching import searched
from eegda.stored import Stored, check_is_trials
from eegda.trials import Trials, datasets_of, with_notes

Sources = Trials | Sequence[Trials] | Mapping[str, Trials]


def pretrain_base(method: Method, sources: Sources, run: RunConfig, within: Sequence[str] | None = None) -> Stored:
    """The whole job. `within` is a cap that the base is meant for."""
    repaired = [repaired_source(source, method.config) for source in _as_list(sources)]
    return train_base(method, repaired, run, within)


@deep.keeping_finished_networks()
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
    is_mixed = within is None and not are_alike(sources)
    if is_mixed and not (method.config.search or _starts_pretrained(method)):
        return base_for_each_cap(method, sources, run, [])
    # With mixed caps, what all the bases share is settled on the cap where the sources teach most.
    cap = sources[0].channels if within is None and not is_mixed else best_cap(sources, within)
    source = pooled(having(cap, sources), cap)
    method, notes = with_saved_settings(method, source), []
    if method.config.search:
        method, note = searched(method, source, run)
        notes.append(note)
    if is_mixed:
        del source  # It may be a large copy.
        return base_for_each_cap(method, sources, run, notes)
    if left_out := [datasets_of(each)[0] for each in sources if not having(cap, [each])]:
        log.warning(f"Not using {listing(left_out)}, for lack of some of the channels {listing(cap)}.")
    return method.pretrain(with_notes(source, (*source.notes, *notes)), run, is_validation)


def check_can_train(method: Method, run: RunConfig) -> None:
    """Refuse, before any data is loaded, what this machine or this install cannot do."""
    method.check(run)
    if method.trains_networks:
        deep.resolve_device(run.device)
    if (search := method.config.search) and not search.grid():
        import_extra("optuna", "search")


def with_saved_settings(method: Method, trials: Trials) -> Method:
    """With what the files of its pretrained network say, if it has one."""
    if not _starts_pretrained(method):
        return method
    assert method.config.network is not None
    return method.updated(network=deep.with_saved_settings(method.config.network, trials))


def _starts_pretrained(method: Method) -> bool:
    return bool(method.config.network and method.config.network.pretrained)


def _as_list(sources: Any) -> list[Trials]:
    if isinstance(sources, Mapping):
        return as_sources(sources)
    every = list(sources) if isinstance(sources, list | tuple) else [sources]
    for trials in every:
        check_is_trials(trials)
    if len(every) == 1 or (every and all(datasets_of(trials)[0] for trials in every)):
        return every
    return as_sources({f"source{number}": trials for number, trials in enumerate(every, 1)})
