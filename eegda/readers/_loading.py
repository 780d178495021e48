"""Gathering the chosen recordings' trials into one `Trials`."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from eegda._support.checks import counted, listing
from eegda._support.console import log
from eegda._support.selection import natural_sorted
from eegda.errors import EegdaError
from eegda.readers._cache import TrialCache
from eegda.readers._catalogue import Data, chosen_recordings
from eegda.readers._config import DataConfig
from eegda.readers._cutting import Cut, CutSettings
from eegda.readers._events import EventRule, marker_key
from eegda.readers._recording import Recording
from eegda.signal._channels import channel_key, match_channels
from eegda.trials import Preprocessing, Trials, _trial_id

_PLAUSIBLE_MICROVOLTS = (0.02, 5_000)


@dataclass
class _Part:
    recording: Recording
    classes: dict[str, str]  # by marker_key
    settings: CutSettings
    cut: Cut
    samples: Callable[[], np.ndarray]


def load_trials(data: Data, config: DataConfig, inherited: Preprocessing | None = None) -> Trials:
    """`inherited` is a decoder's preprocessing. Its events apply unless `config` has some, and may be absent."""
    preprocessing = config.preprocessing()
    if config.events is None and inherited is not None:
        rule = EventRule(inherited.events, inherited.marker_meanings)
    else:
        rule = EventRule(config.events, {})
    remedy = "Use a decoder trained on channels that it has." if inherited else "Choose others with --channels."

    cache, parts = TrialCache(), []
    for recording in chosen_recordings(data, config.subjects, config.sessions, config.runs):
        classes = rule.classes_by_marker(recording)
        channels = tuple(config.channels) if config.channels else None
        settings = CutSettings(tuple(sorted(classes)), channels, config.resample, preprocessing, remedy)
        parts.append(_Part(recording, classes, settings, *cache.cut(recording, settings)))

    _check_events(parts, rule.events, all_required=config.events is not None)
    parts = _with_trials(parts, config.window)
    _bring_to_one_rate(parts, cache, is_asked=config.resample is not None and inherited is None)
    trials = _assemble(parts, preprocessing.updated(events=rule.events, marker_meanings=rule.meanings))
    log.info(f"Loaded {trials!r}; {preprocessing._describe_signal()}.")
    _mention_oddities(parts, trials)
    return trials


def _check_events(parts: list[_Part], events: dict[str, str], all_required: bool) -> None:
    counts = sum((Counter(part.cut.marker_counts) for part in parts), Counter[str]())
    found = listing((f"{marker} ({counts[marker]})" for marker in natural_sorted(counts)), 30)
    if not counts:
        raise EegdaError("The recordings have no annotations, so there are no cues. Add them with MNE and save as FIF.")
    if not events:
        raise EegdaError(
            f"Say which markers are cues, with --events MARKER=CLASS,MARKER=CLASS. Markers found: {found}."
        )

    present = {marker_key(marker) for marker in counts}
    for part in parts:
        meanings = part.recording.meanings or {}
        present |= {marker_key(meanings[marker]) for marker in part.cut.marker_counts if marker in meanings}
    missing = [marker for marker in events if marker_key(marker) not in present]
    # A class may go by several markers, of which any one will do.
    missing_classes = set(events.values()) - {name for marker, name in events.items() if marker not in missing}
    if len(missing) == len(events) or (all_required and missing_classes):
        raise EegdaError(f"No event matches {listing(missing)}. Markers found: {found}. Name the cues with --events.")
    if all_required and missing:
        log.warning(f"No event matches {listing(missing)}. Markers found: {found}.")
    if unused := natural_sorted(m for p in parts for m in p.cut.marker_counts if marker_key(m) not in p.classes):
        log.info(f"Markers not used as cues: {listing(unused)}.")


def _with_trials(parts: list[_Part], window: tuple[float, float]) -> list[_Part]:
    for part in parts:
        for notice in part.cut.notices:
            log.warning(f"{part.recording.name} {notice}")
    dropped = sum((Counter(part.cut.dropped) for part in parts), Counter[str]())
    reasons = listing(f"{counted(n, 'trial')} {reason}" for reason, n in dropped.items())
    if not any(part.cut.onsets for part in parts):
        raise EegdaError(f"No trial is left: {reasons}. Check the window, {window[0]:g} to {window[1]:g} seconds.")
    if dropped:
        log.warning(f"Dropped {reasons}.")
    if empty := [part.recording.name for part in parts if not part.cut.onsets]:
        log.warning(f"No trials in {counted(len(empty), 'recording')}: {listing(empty, 4)}.")
    return [part for part in parts if part.cut.onsets]


def _bring_to_one_rate(parts: list[_Part], cache: TrialCache, is_asked: bool) -> None:
    rates = Counter(part.cut.sfreq for part in parts)
    sfreq = max(rates, key=lambda rate: (rates[rate], -rate))
    for part in parts:
        if part.cut.sfreq != sfreq:
            part.cut, part.samples = cache.cut(part.recording, replace(part.settings, sfreq=sfreq))
    others = Counter(part.cut.recorded_sfreq for part in parts if part.cut.recorded_sfreq != sfreq)
    if others and not is_asked:
        which = listing(f"{counted(n, 'recording')} from {rate:g} Hz" for rate, n in others.items())
        log.warning(f"Resampled {which} to {sfreq:g} Hz.")


def _assemble(parts: list[_Part], preprocessing: Preprocessing) -> Trials:
    channels = list({channel_key(name): name for part in reversed(parts) for name in part.cut.channels}.values())
    if len(channels) == len(parts[0].cut.channels):
        channels = parts[0].cut.channels
    remedy = "Other recordings have them; choose those that all have with --channels."
    orders = [match_channels(channels, part.cut.channels, part.recording.name, remedy) for part in parts]

    sizes = [len(part.cut.onsets) for part in parts]
    samples = np.empty((sum(sizes), len(channels), parts[0].samples().shape[2]), np.float32)
    for part, order, end, size in zip(parts, orders, np.cumsum(sizes), sizes, strict=True):
        np.take(part.samples(), order, axis=1, out=samples[end - size : end], mode="clip")
        del part.samples  # frees an uncached part as soon as it is copied

    labels = [part.classes[marker_key(marker)] for part in parts for marker in part.cut.markers]
    return Trials(
        samples,
        labels,
        channels=channels,
        sfreq=parts[0].cut.sfreq,
        classes=[name for name in dict.fromkeys(preprocessing.events.values()) if name in set(labels)],
        subjects=np.repeat([part.recording.subject for part in parts], sizes),
        sessions=np.repeat([part.recording.session for part in parts], sizes),
        runs=np.repeat([part.recording.run for part in parts], sizes),
        onsets=np.concatenate([part.cut.onsets for part in parts]),
        preprocessing=preprocessing,
        _ids=np.array(
            [_trial_id(f"{p.recording.fingerprint()} {onset:.4f}".encode()) for p in parts for onset in p.cut.onsets]
        ),
    )


def _mention_oddities(parts: list[_Part], trials: Trials) -> None:
    if len(tasks := {part.recording.task for part in parts} - {""}) > 1:
        log.warning(f"The runs mix {' and '.join(sorted(tasks))} movements. Choose one kind with --runs.")
    subjects = natural_sorted(trials.subjects)
    for index, name in enumerate(trials.classes):
        having = set(trials.subjects[trials.y == index])
        if len(having) < len(subjects):
            log.warning(f"Only {len(having)} of {len(subjects)} subjects have trials of class '{name}'.")
    for (subject, _), positions in trials._domains().items():
        amplitude = float(np.median(trials._take(positions[:5]).std(axis=2)))
        if not _PLAUSIBLE_MICROVOLTS[0] < amplitude < _PLAUSIBLE_MICROVOLTS[1]:
            log.warning(f"The EEG of {subject} has an amplitude of {amplitude:.2g} µV. The file's unit may be wrong.")
