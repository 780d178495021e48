"""What is in some recordings, as `inspect` shows it."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eegda._support.console import command_line
from eegda._support.selection import natural_sorted
from eegda.errors import EegdaError
from eegda.readers._catalogue import Data, data_specs, selected_recordings
from eegda.readers._config import READING_OPTIONS, DataConfig
from eegda.readers._cues import chosen_cues, outside_notices
from eegda.readers._cutting import numbered_classes
from eegda.readers._events import EventRule, by_wanted_names, marker_key
from eegda.readers._guess import likely_cues
from eegda.readers._health import health_of
from eegda.readers._identity import by_pattern
from eegda.readers._large import channel_groups
from eegda.readers._recording import UNLABELLED, Recording, Signal
from eegda.readers.formats._common import amplitudes
from eegda.signal import clean_name


def survey(data: Data, config: DataConfig) -> dict[str, Any]:
    """A file that cannot be read is listed, so that it does not hide the others."""
    recordings, sequences, notes, unreadable = [], [], list[str](), []
    for recording in selected_recordings(data, config, notes):
        try:
            signal = recording.read()
            recordings.append(_describe(recording, signal, config))
            sequences.append(signal.markers)
        except EegdaError as error:
            unreadable.append(str(error))
    if not recordings:
        raise EegdaError(unreadable[0])
    events = sum((Counter(recording["events"]) for recording in recordings), Counter[str]())
    everywhere = set.intersection(*(set(recording["channels"]) for recording in recordings))
    anywhere = dict.fromkeys(name for recording in recordings for name in recording["channels"])
    found = {
        **{
            f"{key}s": natural_sorted([recording[key] for recording in recordings])
            for key in ("subject", "session", "run")
        },
        "sfreqs": sorted({recording["sfreq"] for recording in recordings}),
        "channels": [name for name in anywhere if name in everywhere],
        "channels_in_some": [name for name in anywhere if name not in everywhere],
        "events": {marker: events[marker] for marker in natural_sorted(events)},
        "notes": notes,
        "unreadable": unreadable,
        "recordings": recordings,
    }
    return found | _command(found, data, config, sequences)


def _describe(recording: Recording, signal: Signal, config: DataConfig) -> dict[str, Any]:
    classes = EventRule(None, {}).classes_by_marker(recording)
    counts, channels = Counter(by_wanted_names(signal, classes)), [clean_name(name) for name in signal.channels]
    if recording.label:
        counts.setdefault(recording.label, 1)
    chosen = EventRule(config.events, {}).classes_by_marker(recording)
    own = amplitudes(signal.samples, signal.sfreq)
    typical = float(np.median(own[own > 0])) if own.any() else 0.0
    return {
        "name": recording.name,
        "subject": recording.subject,
        "session": recording.session,
        "run": recording.run,
        "task": recording.task,
        "is_known_data_set": recording.meanings is not None,
        "sfreq": signal.sfreq,
        "seconds": signal.samples.shape[1] / signal.sfreq,
        "epoch_span": signal.epoch_span,
        "channels": channels,
        "other_channels": signal.other_channels,
        "amplitude": typical,
        **health_of(recording, signal, chosen, config),
        "marked_bad": [clean_name(name) for name in signal.marked_bad],
        "n_not_finite": sum(int((~np.isfinite(group)).sum()) for group in channel_groups(signal.samples)),
        "events": {marker: counts[marker] for marker in natural_sorted(counts)},
        "meanings": {
            m: classes.get(marker_key(m), m)
            for m in natural_sorted(counts)
            if marker_key(m) in classes or signal.epoch_span
        },
        "notices": signal.notices + signal.gap_notices + _cue_notices(signal, chosen, config),
    }


def _cue_notices(signal: Signal, classes: dict[str, str], config: DataConfig) -> list[str]:
    notices: list[str] = []
    signal = replace(signal, markers=by_wanted_names(signal, classes))
    onsets, _ = chosen_cues(signal, numbered_classes(classes), config.window[1] - config.window[0], notices)
    return notices + outside_notices(signal, onsets if len(onsets) else signal.onsets)


def _command(found: dict[str, Any], data: Data, config: DataConfig, sequences: list[list[str]]) -> dict[str, Any]:
    """The `pretrain` line for this data, and whether its events are only a guess."""
    flags = {name: getattr(config, name) for name in ("subjects", "sessions", "runs", "channels", *READING_OPTIONS)}
    recordings, task_flags = _of_one_task(found["recordings"], config)
    events, is_guess = _events(recordings, config, sequences)
    flags |= task_flags
    if is_guess and not events:
        flags["pattern"], is_guess = None if config.pattern else _label_pattern(recordings), False
        if not flags["pattern"]:
            return {"command": None, "events_are_guessed": False}
    if events:
        flags["events"] = [f"{marker}={name}".replace(",", r"\,") for marker, name in events.items()]
    if found["channels_in_some"] and not config.channels:
        flags["channels"] = found["channels"]
    flags["drop_gaps"] = config.drop_gaps or any(recording["n_not_finite"] for recording in recordings)
    for name, pair in (("window", _window(recordings, config.window)), ("band", config.band)):
        if pair != getattr(DataConfig(), name):
            flags[name] = pair

    words = [word for name, value in flags.items() for word in _as_flag(name, value)]
    command = command_line("eegda", "pretrain", *data_specs(data), *words, "--out", "base.safetensors")
    return {"command": command, "events_are_guessed": is_guess}


def _of_one_task(recordings: list[dict[str, Any]], config: DataConfig) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """The recordings of imagined movements, and the flags that choose them."""
    tasks = natural_sorted({recording["task"] for recording in recordings} - {""})
    if set(tasks) - {"executed", "imagined"}:  # BIDS's tasks, and not PhysioNet's
        imagery = [task for task in tasks if re.search("(?i)imag|^mi", task)]
        return recordings, {"task": (imagery or tasks)[0]} if len(tasks) > 1 else {}
    if not tasks or config.runs:
        return recordings, {}
    hands = [r for r in recordings if r["task"] == "imagined" and "left" in r["meanings"].values()] or recordings
    return hands, {"runs": natural_sorted([recording["run"] for recording in hands])}


def _events(
    recordings: list[dict[str, Any]], config: DataConfig, sequences: list[list[str]]
) -> tuple[dict[str, str] | None, bool]:
    """What to give as `--events`, if anything, and whether that is a guess."""
    if config.events:
        return config.events, False
    if len({name for recording in recordings for name in recording["meanings"].values()} - {UNLABELLED}) < 2:
        return {marker: marker.replace("=", " ") for marker in likely_cues(sequences)}, True
    meanings = {marker: name for recording in recordings for marker, name in recording["meanings"].items()}
    has_codes = any(marker_key(marker).isdigit() and marker != name for marker, name in meanings.items())
    is_known = any(recording["is_known_data_set"] for recording in recordings)
    return (meanings if has_codes and not is_known else None), False


def _window(recordings: list[dict[str, Any]], wanted: tuple[float, float]) -> tuple[float, float] | None:
    """The part of the wanted window that all cut trials hold, or else all that they hold."""
    spans = [recording["epoch_span"] for recording in recordings if recording["epoch_span"]]
    for limits in ([wanted, *spans], spans):
        start, end = max(limit[0] for limit in limits), min(limit[1] for limit in limits)
        if start < end:
            return start, end
    return None


def _as_flag(name: str, value: Any) -> list[str]:
    flag = f"--{name.replace('_', '-')}"
    if isinstance(value, float):
        return [flag, f"{value:g}"]
    if not value:
        return []
    if isinstance(value, tuple):
        return [flag, *(f"{number:g}" for number in value)]
    return [flag] if value is True else [flag, ",".join(value) if isinstance(value, list) else str(value)]


def _label_pattern(recordings: list[dict[str, Any]]) -> str | None:
    """A `--pattern` that finds two or more classes in the names of the files, or of their folders."""
    for pattern in ("*{label}*", "*{label}*/*"):
        found = [by_pattern(Path(recording["name"]), pattern) for recording in recordings]
        if len({given["label"].casefold() for given in found if given}) > 1:
            return pattern
    return None
