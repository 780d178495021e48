"""A base from sources with different caps: a whole base for each cap, in one file."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from eegda._support.checks import counted, listing
from eegda._support.console import log
from eegda._support.selection import natural_sorted
from eegda.config import MethodConfig, RunConfig
from eegda.errors import EegdaError
from eegda.methods import Method, joined_bases, method_for
from eegda.pretraining._caps import caps_to_train, having
from eegda.pretraining._pooling import listed, pooled
from eegda.signal import channel_positions
from eegda.stored import Stored, describe_step
from eegda.trials import Trials, datasets_of, positions_of


def base_for_each_cap(method: Method, sources: Sequence[Trials], run: RunConfig, notes: Sequence[str]) -> Stored:
    """Each is trained on every source that has its channels. `notes` go into the record."""
    for_any_cap = _with_any_cap(method.config, True)
    plain = method_for(_with_any_cap(method.config, False))
    caps = caps_to_train(sources, with_usual=for_any_cap.ensemble.any_cap)
    caps.sort(key=lambda cap: -len(_classes(having(cap, sources))))  # The first speaks for the file.
    if len(_classes(having(caps[0], sources))) < len(_classes(sources)):
        raise EegdaError(
            "The sources differ in their classes and share no channels, so no cap can learn all the classes. "
            "Train a base for each, or give their electrodes' 10-05 names with channel_names or montage."
        )

    bases, descriptions = [], []
    for cap in caps:
        own = having(cap, sources)
        description = f"{counted(len(cap), 'channel')} ({listing(cap, 4)}) from {listing(map(_name_of, own))}"
        if len(_classes(own)) < 2:
            log.warning(f"There is no base for {description}, which has one class.")
            continue
        log.info(f"Training on {description}.")
        bases.append(_trained(plain, pooled(own, cap), run, for_any_cap.ensemble.any_cap))
        descriptions.append(description)

    if not bases:
        raise EegdaError("The sources of each cap hold only one class, and a base needs two. Check their events.")
    everyone, first = listed(sources), bases[0].record
    held_out = natural_sorted(name for base in bases for name in base.record.history[0].validation_subjects)
    summary = f"It holds a base for each of {len(bases)} caps: {'; '.join(descriptions)}."
    step = describe_step("pretrain", everyone, run.seed, validation_subjects=held_out)
    changes = {
        "history": (step.updated(notes=(*everyone.notes, *notes, summary)),),
        "preprocessing": everyone.preprocessing,
        "method": _with_any_cap(first.method, for_any_cap.ensemble.any_cap),
    }
    return joined_bases(bases, first.model_copy(update=changes))


def _trained(method: Method, source: Trials, run: RunConfig, may_fit_other_caps: bool) -> Stored:
    base = method.pretrain(source, run)
    places = channel_positions(source.channels, positions_of(source))
    if may_fit_other_caps and np.isfinite(places).all():
        return replace(base, arrays=base.arrays | {"people.positions": places})
    return base


def _with_any_cap(config: MethodConfig, any_cap: bool) -> MethodConfig:
    """Only the default method's members can be fitted to a cap that no source has."""
    if config.ensemble.any_cap != any_cap:
        with suppress(EegdaError):
            return config.updated(ensemble=config.ensemble.updated(any_cap=any_cap))
    return config


def _classes(sources: Sequence[Trials]) -> set[int]:
    return {label for source in sources for label in np.unique(source.y).tolist() if label >= 0}


def _name_of(source: Trials) -> str:
    return str(datasets_of(source)[0])
