"""From a DATA argument to the recordings that the user chose."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from eegda._support.console import progress
from eegda._support.files import PathLike
from eegda._support.selection import Selector, natural_key
from eegda.errors import EegdaError
from eegda.readers._config import DataConfig
from eegda.readers._cues import at_the_cues
from eegda.readers._files import file_catalogue
from eegda.readers._moabb import moabb_catalogue
from eegda.readers._recording import Cap, Catalogue, Recording
from eegda.readers._simulator import simulated_catalogue
from eegda.signal import electrode_names

Data = PathLike | Sequence[PathLike]

_NAMED_SOURCES = {"moabb": moabb_catalogue, "simulated": simulated_catalogue}


def data_specs(data: Data) -> list[str]:
    return [os.fspath(spec) for spec in ([data] if isinstance(data, str | os.PathLike) else data)]


def open_catalogue(data: Data, config: DataConfig, notes: list[str]) -> Catalogue:
    specs = data_specs(data)
    if not specs or not all(specs):
        raise EegdaError("DATA is empty. Give files, folders, a glob, moabb:NAME or simulated.")
    for spec in specs:
        kind, _, rest = spec.partition(":")
        if kind.lower() in _NAMED_SOURCES and not isinstance(data, Path):
            if len(specs) > 1:
                raise EegdaError(
                    f"'{spec}' cannot be combined with other DATA. For a folder of that name, write ./{spec}."
                )
            return _NAMED_SOURCES[kind.lower()](rest)
    return file_catalogue(specs, config, notes)


def selected_recordings(data: Data, config: DataConfig, notes: list[str]) -> Iterator[Recording]:
    """The chosen recordings in order, with their markers at the cues. What is passed over goes into `notes`."""
    catalogue = open_catalogue(data, config, notes)
    names = Selector("subject", config.subjects).pick(catalogue)
    by_session, by_run = Selector("session", config.sessions), Selector("run", config.runs)
    all_sessions, all_runs, left_out = set(), set(), []
    with progress("Reading subjects", len(names)) as advance:
        for subject in names:
            recordings = _in_order(catalogue[subject]())
            all_sessions |= {recording.session for recording in recordings}
            recordings = [recording for recording in recordings if by_session.accepts(recording.session)]
            all_runs |= {recording.run for recording in recordings}
            recordings = [recording for recording in recordings if by_run.accepts(recording.run)]
            if not recordings:
                left_out.append(subject)
            yield from (_with_cues_placed(recording, config.cue_delay) for recording in recordings)
            advance(subject)
    by_session.pick(all_sessions)
    by_run.pick(all_runs)
    if left_out:
        notes.append(f"Left out, having none of the chosen sessions and runs: {', '.join(left_out)}.")


def _in_order(recordings: list[Recording]) -> list[Recording]:
    """Sessions with no number keep the order in which the user listed them, which may be all that dates them."""
    sessions = list(dict.fromkeys(recording.session for recording in recordings))
    if all(any(map(str.isdigit, session)) for session in sessions):
        sessions.sort(key=natural_key)
    return sorted(recordings, key=lambda recording: (sessions.index(recording.session), natural_key(recording.run)))


def _with_cues_placed(recording: Recording, cue_delay: float | None) -> Recording:
    return replace(
        recording,
        read=lambda: at_the_cues(recording.read(), cue_delay),
        context=lambda: [recording.context(), cue_delay],
    )


def cap_of(data: Data, config: DataConfig) -> tuple[list[str], np.ndarray]:
    """The first chosen recording's EEG channels, and their positions on the unit sphere with NaN for unknown ones."""
    signal = next(selected_recordings(data, config, [])).read()
    cap = Cap.of(signal.channels, signal.known_positions)
    return list(cap.names), cap.on_the_sphere()


def for_other_lab(data: Data, config: DataConfig) -> DataConfig:
    """`config` for a source data set, which keeps its own electrode names whatever the user's cap is called."""
    if config.channel_names:
        without = config.model_copy(update={"channel_names": None, "montage": None})
        with suppress(EegdaError):  # It cannot be read without the names.
            if any(electrode_names(cap_of(data, without)[0])):
                return without
    return config


def for_a_source(data: Data, config: DataConfig) -> DataConfig:
    """`for_other_lab`, and without the user's `cue_delay` if the source is a data set whose cues eegda knows."""
    if config.cue_delay is not None and next(selected_recordings(data, config, [])).meanings is not None:
        config = config.model_copy(update={"cue_delay": None})
    return for_other_lab(data, config)
