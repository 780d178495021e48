"""Joining the trials of several recordings, and saying what is odd about them together."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass

import numpy as np

from eegda._support.checks import listing
from eegda._support.spill import stacked
from eegda.errors import EegdaError
from eegda.readers._cutting import Cut, CutSettings
from eegda.readers._events import marker_key
from eegda.readers._large import pieces
from eegda.readers._recording import UNLABELLED, Recording
from eegda.signal import channel_key, first_copy, match_channels
from eegda.trials import (
    Preprocessing,
    Trials,
    by_session,
    take_samples,
    trial_id,
    with_notes,
    with_positions,
    with_session_dates,
)

_UNLIKE_GAINS = 10
_LATEST_PLACEHOLDER_DATE = 5e8  # in 1985, where EDF's dates start; anonymised files have that year or an earlier one


@dataclass
class Part:
    """One recording's trials."""

    recording: Recording
    classes: dict[str, str]  # by marker_key
    settings: CutSettings
    cut: Cut
    samples: Callable[[], np.ndarray]
    group: Hashable = None  # alike for the parts that go into one `Trials`


def assemble(parts: list[Part], preprocessing: Preprocessing, is_for_decoder: bool) -> Trials:
    channels = list({channel_key(name): name for part in reversed(parts) for name in part.cut.channels}.values())
    if len(channels) == len(parts[0].cut.channels):
        channels = parts[0].cut.channels
    sizes = [len(part.cut.onsets) for part in parts]
    labels = [part.classes.get(marker_key(marker), marker) for part in parts for marker in part.cut.markers]
    labels = ["" if label == UNLABELLED else label for label in labels]
    present = set(labels) - {""}
    trials = Trials(
        _joined_samples(parts, channels),
        labels,
        channels=channels,
        sfreq=parts[0].cut.sfreq,
        classes=[name for name in dict.fromkeys([*preprocessing.events.values(), *labels]) if name in present],
        subjects=np.repeat([part.recording.subject for part in parts], sizes),
        sessions=np.repeat([part.recording.session for part in parts], sizes),
        runs=np.repeat([part.recording.run for part in parts], sizes),
        onsets=np.concatenate([part.cut.onsets for part in parts]),
        preprocessing=preprocessing,
        _ids=np.array(
            [trial_id(f"{p.recording.fingerprint()} {onset:.4f}".encode()) for p in parts for onset in p.cut.onsets]
        ),
    )
    trials = with_positions(trials, {name: at for part in reversed(parts) for name, at in part.cut.positions.items()})
    trials, notes = with_session_dates(trials, _session_starts(parts))
    trials = _without_copies(parts, trials, notes, is_for_decoder)
    return with_notes(trials, (*notes, *_oddities(parts, trials)))


def _joined_samples(parts: list[Part], channels: list[str]) -> np.ndarray:
    remedy = "Other recordings have them; choose those that all have with --channels."
    orders = [match_channels(channels, part.cut.channels, part.recording.name, remedy) for part in parts]
    first = parts[0].samples()
    if len(parts) == 1:
        return first

    def chunks() -> Iterator[np.ndarray]:
        for part, order in zip(parts, orders, strict=True):
            samples = part.samples()
            for some in pieces(len(samples), samples[0].size, samples):
                yield samples[some].take(order, axis=1)
            del part.samples  # frees an uncached part as soon as it is copied

    return stacked(chunks(), (sum(len(part.cut.onsets) for part in parts), len(channels), first.shape[2]))


def _session_starts(parts: list[Part]) -> dict[tuple[str, str], float]:
    starts: dict[tuple[str, str], float] = {}
    for part in parts:
        if (start := part.cut.start_time) is not None and start > _LATEST_PLACEHOLDER_DATE:
            session = part.recording.subject, part.recording.session
            starts[session] = min(start, starts.get(session, start))
    return starts


def _without_copies(parts: list[Part], trials: Trials, notes: list[str], is_for_decoder: bool) -> Trials:
    """A recording whose first trial copies another's is that recording again, perhaps in another format."""
    sizes = [len(part.cut.onsets) for part in parts]
    firsts = trials[np.cumsum(sizes) - sizes]
    keep = np.ones(len(parts), dtype=bool)
    for index, original in enumerate(first_copy(firsts, firsts)):
        again, first = parts[index].recording, parts[original].recording
        if not 0 <= original < index:
            continue
        if again.subject == first.subject:
            keep[index] = False
            notes.append(f"{again.name} is a copy of {first.name}; using it once.")
        elif is_for_decoder:  # Each subject is then decoded alone, so nothing can leak.
            notes.append(f"{again.name} is a copy of {first.name}, under another subject.")
        else:
            raise EegdaError(f"{first.name} and {again.name} are one recording under two subjects. Remove one.")
    return trials[np.repeat(keep, sizes)]


def _oddities(parts: list[Part], trials: Trials) -> Iterator[str]:
    if len(tasks := {part.recording.task for part in parts} - {""}) > 1:
        if tasks == {"executed", "imagined"}:
            yield "The runs mix executed and imagined movements. Choose one kind with --runs or --task."
        else:
            yield f"The recordings are of the tasks {listing(sorted(tasks))}, as separate runs. Choose with --task."
    labelled = set(trials.subjects[trials.y >= 0])
    for index, name in enumerate(trials.classes):
        if len(having := set(trials.subjects[trials.y == index])) < len(labelled):
            yield f"Only {len(having)} of {len(labelled)} subjects have trials of class '{name}'."
    gains = {
        who: float(np.median(take_samples(trials, positions[:5]).std(axis=2, dtype=float)))
        for who, positions in by_session(trials).items()
    }
    if max(gains.values()) > _UNLIKE_GAINS * min(gains.values()):
        (quiet, _), (loud, _) = min(gains, key=gains.__getitem__), max(gains, key=gains.__getitem__)
        yield (
            f"Amplitudes range from {min(gains.values()):.2g} µV ({quiet}) to {max(gains.values()):.2g} µV ({loud}). "
            "Alignment (ea-) removes such gains; methods without it will suffer."
        )
