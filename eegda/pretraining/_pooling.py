"""Several data sets as one source: their people kept apart, their classes matched, and their trials joined."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from eegda._support.checks import listing
from eegda._support.console import log
from eegda._support.selection import natural_sorted
from eegda._support.spill import stacked
from eegda.errors import EegdaError
from eegda.readers import marker_key, plain_class
from eegda.signal import channel_key, match_channels
from eegda.stored import check_is_trials
from eegda.trials import (
    Preprocessing,
    Trials,
    datasets_of,
    describe_signal,
    ids_of,
    positions_of,
    rearranged,
    sample_chunks,
    session_ranks_of,
    with_datasets,
    with_notes,
    with_positions,
    with_session_ranks,
    with_subjects,
)


def as_sources(by_name: Mapping[str, Trials]) -> list[Trials]:
    """Each with all the classes of any, and with subjects such as `lab/1`, so that no two sources share one."""
    if not by_name:
        raise EegdaError("There is no source: the list is empty.")
    for trials in by_name.values():
        check_is_trials(trials)
    _check_alike(by_name)
    _check_apart(by_name)
    spellings: dict[str, str] = {}
    for trials in by_name.values():
        for name in trials.classes:
            spellings.setdefault(_class_key(name), name)

    sources = []
    for name, trials in by_name.items():
        numbers = [list(spellings).index(_class_key(own)) for own in trials.classes]
        y = np.array([*numbers, -1])[trials.y]
        source = rearranged(trials, _measured_channels(trials, name), list(spellings.values()), y)
        source = with_subjects(with_datasets(source, name), np.char.add(f"{name}/", trials.subjects))
        sources.append(with_notes(source, (f"{name}: {note}" for note in trials.notes)))
    return sources


def pooled(sources: Sequence[Trials], channels: Sequence[str]) -> Trials:
    """The trials of sources that all have these channels, one source after another."""
    first = sources[0]
    if len(sources) == 1 and first.channels == tuple(channels):
        return first
    orders = [match_channels(channels, source.channels, str(datasets_of(source)[0])) for source in sources]
    chunks = (chunk[:, order] for source, order in zip(sources, orders, strict=True) for chunk in sample_chunks(source))
    trials = _joined(sources, stacked(chunks, (sum(map(len, sources)), len(channels), first.n_times)), channels)
    places = np.stack([positions_of(source)[order] for source, order in zip(sources, orders, strict=True)])
    first_known = places[np.isfinite(places).all(2).argmax(0), np.arange(len(channels))]
    return with_positions(trials, dict(zip(channels, first_known.tolist(), strict=True)))


def listed(sources: Sequence[Trials]) -> Trials:
    """Who, when and which class, for the trials of sources with any caps. It holds none of their samples."""
    return _joined(sources, np.zeros((sum(map(len, sources)), 1, 1), np.float32), ["none"])


def _measured_channels(trials: Trials, name: str) -> list[int]:
    """A channel that is flat throughout, such as the reference or a placeholder, is one that the source lacks."""
    is_flat = np.ones(len(trials.channels), dtype=bool)
    for chunk in sample_chunks(trials):
        is_flat &= ~np.ptp(chunk, axis=2).any(0)
        if not is_flat.any():
            break
    if is_flat.all():
        raise EegdaError(f"Every channel of the source {name} is flat. Check the recordings.")
    if is_flat.any():
        log.warning(f"Not using {listing(np.array(trials.channels)[is_flat])} of {name}: flat in every recording.")
    return [int(row) for row in np.flatnonzero(~is_flat)]


def _joined(sources: Sequence[Trials], samples: np.ndarray, channels: Sequence[str]) -> Trials:
    def joined(columns: Iterable[np.ndarray]) -> np.ndarray:
        return np.concatenate(list(columns))

    trials = Trials(
        samples,
        joined(source.y for source in sources),
        channels=channels,
        sfreq=sources[0].sfreq,
        classes=sources[0].classes,
        subjects=joined(source.subjects for source in sources),
        sessions=joined(source.sessions for source in sources),
        runs=joined(source.runs for source in sources),
        onsets=joined(source.onsets for source in sources),
        preprocessing=_common_preprocessing(sources),
        _ids=joined(map(ids_of, sources)),
    )
    trials = with_datasets(trials, joined(map(datasets_of, sources)))
    trials = with_session_ranks(trials, joined(map(session_ranks_of, sources)))
    return with_notes(trials, (note for source in sources for note in source.notes))


def _common_preprocessing(sources: Sequence[Trials]) -> Preprocessing | None:
    """The base knows a marker only if it means the same in every source that has it."""
    own = [source.preprocessing for source in sources if source.preprocessing]
    if len(own) < len(sources):
        return None
    spellings = {_class_key(name): name for name in sources[0].classes}
    events = [(marker, spellings.get(_class_key(name), name)) for each in own for marker, name in each.events.items()]
    meanings = [pair for each in own for pair in each.marker_meanings.items()]
    return own[0].updated(events=_undisputed(events), marker_meanings=_undisputed(meanings))


def _undisputed(pairs: list[tuple[str, str]]) -> dict[str, str]:
    first: dict[str, tuple[str, str]] = {}
    for marker, meaning in pairs:
        first.setdefault(marker_key(marker), (marker, meaning))
    disputed = {marker_key(marker) for marker, meaning in pairs if meaning != first[marker_key(marker)][1]}
    return dict(pair for key, pair in first.items() if key not in disputed)


def _class_key(name: str) -> str:
    return plain_class(name).casefold()


def _check_alike(by_name: Mapping[str, Trials]) -> None:
    def description(trials: Trials) -> str:
        return f"{trials.n_times} samples at {trials.sfreq:g} Hz"

    (first_name, first), *others = by_name.items()
    for name, trials in others:
        own, theirs = description(trials), description(first)
        if own == theirs and trials.preprocessing and first.preprocessing:
            own, theirs = describe_signal(trials.preprocessing), describe_signal(first.preprocessing)
        if own != theirs:
            raise EegdaError(
                f"The trials of {first_name} are {theirs}, and those of {name} {own}. Load all sources with the "
                "same band, window and resample."
            )
    for name, trials in by_name.items():
        if not (trials.y >= 0).any():
            raise EegdaError(f"The source {name} has no labelled trial. Check its events.")
        if len(set(map(channel_key, trials.channels))) < len(trials.channels):
            match_channels(trials.channels, trials.channels, f"The source {name}")


def _check_apart(by_name: Mapping[str, Trials]) -> None:
    """One person under two names could be trained on and held out at once."""
    earlier: dict[str, Trials] = {}
    for name, trials in by_name.items():
        for other_name, other in earlier.items():
            if (is_shared := np.isin(ids_of(trials), ids_of(other))).any():
                raise EegdaError(
                    f"The sources {other_name} and {name} hold the same recordings of "
                    f"{listing(natural_sorted(trials.subjects[is_shared]))}. Leave them out of one with subjects."
                )
        earlier[name] = trials
