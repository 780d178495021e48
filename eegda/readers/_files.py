"""Recordings in files."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eegda._support.checks import check_choice, counted, listing
from eegda._support.files import digest, file_digest
from eegda.errors import EegdaError
from eegda.readers import _physionet
from eegda.readers._config import FILE_OPTIONS, DataConfig
from eegda.readers._discovery import Found, discover
from eegda.readers._formats import is_recording, unsupported
from eegda.readers._identity import bids_task, by_pattern, identify
from eegda.readers._montage import montage_version, named
from eegda.readers._recording import Catalogue, Recording, Signal
from eegda.readers.formats import _ant, _arrays, _bci2000, _graz, _laboratories, _mne, _sidecars, _table, _text, _xdf
from eegda.readers.formats._common import in_microvolts, reading

_LOWEST_RATE, _HIGHEST_RATE = 1, 1e6
_EARLIEST_UNIX_TIME = 1e9  # in 2001. Other clocks count from when a computer or an amplifier was switched on.


class _Sidecars(NamedTuple):
    events: Path | None
    markers: Path | None
    channels: Path | None


def file_catalogue(patterns: Sequence[str], config: DataConfig, notes: list[str]) -> Catalogue:
    files: dict[Path, Found] = {}
    for found in (found for pattern in patterns for found in discover(pattern, notes)):
        if (first := files.setdefault(found.path.resolve(), found)).given != found.given:
            raise EegdaError(f"{first.path} is listed twice, with different subjects, sessions or runs. Keep one.")
    chosen = list(files.values())
    if config.pattern:
        matches = [(found, by_pattern(found.path, config.pattern)) for found in chosen]
        chosen = [replace(found, given=given | found.given) for found, given in matches if given is not None]
        unmatched = [found.path for found, given in matches if given is None]
        if not chosen:
            raise EegdaError(
                f"No file matches --pattern {config.pattern}. It is held against the end of paths such as "
                f"{unmatched[0]}."
            )
        if unmatched:
            notes.append(
                f"Skipped {counted(len(unmatched), 'file')} that --pattern does not match: {listing(unmatched, 4)}."
            )
    by_subject = defaultdict(list)
    for recording in _by_task([one for found in chosen for one in _recordings(found, config)], config.task):
        by_subject[recording.subject].append(recording)
    return {subject: recordings.copy for subject, recordings in by_subject.items()}


def _by_task(recordings: list[Recording], task: str | None) -> list[Recording]:
    """Those of the chosen task. With none chosen, BIDS's tasks do not share their run numbers."""
    tasks = sorted({recording.task for recording in recordings} - {""})
    if task and not tasks:
        raise EegdaError(f"--task is '{task}', but no file's name has a task, as sub-01_task-imagery_eeg.edf does.")
    if task:
        return [recording for recording in recordings if recording.task == check_choice("--task", task, tasks)]
    return [
        replace(one, run=f"{one.task}-{one.run}")
        if len(tasks) > 1 and one.meanings is None and one.task and one.run.isdecimal()
        else one
        for one in recordings
    ]


def _known_identity(path: Path) -> tuple[str, str, str] | None:
    """Subject, session and run, where a data set or a program has its own way to name files."""
    suffix = path.suffix.lower()
    if suffix == ".dat" and (found := _bci2000.FILE_STEM.fullmatch(path.stem)):
        return found[1], str(int(found[2])), str(int(found[3]))
    if suffix == ".mat":
        return _laboratories.identify(path)
    return _graz.identify(path) if suffix == ".gdf" else None


def _recordings(found: Found, config: DataConfig) -> list[Recording]:
    if not (days := _laboratories.days_in(found.path)) or found.given.keys() & {"session", "events"}:
        return [_recording(found, config)]
    return [
        _recording(replace(found, given=found.given | {"session": day}), config, part) for part, day in enumerate(days)
    ]


def _recording(found: Found, config: DataConfig, part: int | None = None) -> Recording:
    path, label = found.path, found.given.get("label", "")
    is_gdf, physionet = path.suffix.lower() == ".gdf", _physionet.FILE_NAME.fullmatch(path.stem)
    identity = _known_identity(path) or identify(path, found.root, label)
    who = dict(zip(("subject", "session", "run"), identity, strict=True)) | found.given

    @cache
    def sidecars() -> _Sidecars:
        events = Path(who["events"]) if "events" in who else _sidecars.sidecar(path, "events")
        return _Sidecars(events, _sidecars.marker_table(path), _sidecars.sidecar(path, "channels"))

    def context() -> object:
        files = *sidecars(), _graz.label_file(path) if is_gdf else None
        options = config.model_dump(include=set(FILE_OPTIONS)) | {"montage": montage_version(config.montage)}
        # The name of such a file can say which data set it is from, and so where its cues and electrodes are.
        name = path.name if path.suffix.lower() in (".mat", ".gdf") else ""
        return [file and file_digest(file) for file in files], options, name

    return Recording(
        name=str(path),
        subject=who["subject"],
        session=who["session"],
        run=who["run"],
        read=lambda: _read(path, sidecars(), config, part),
        fingerprint=cache(partial(_fingerprint, path, part)),
        meanings=_physionet.marker_meanings(int(physionet[2])) if physionet else _graz.MEANINGS if is_gdf else None,
        task=_physionet.task(int(physionet[2])) if physionet else bids_task(path),
        label=label,
        context=context,
    )


def _fingerprint(path: Path, part: int | None) -> str:
    with reading(path):
        return _mne.fingerprint(path) if part is None else digest(file_digest(path), part)


def _read(path: Path, sidecars: _Sidecars, config: DataConfig, part: int | None) -> Signal:
    suffix = path.suffix.lower()
    with reading(path):
        # --markers names a column of the events table, if there is one.
        signal = _signal_in(path, config.model_copy(update={"markers": None}) if sidecars.events else config, part)
    if not _LOWEST_RATE <= signal.sfreq <= _HIGHEST_RATE:
        too = "high" if signal.sfreq > _HIGHEST_RATE else "low"
        raise EegdaError(
            f"{path} has a sampling rate of {signal.sfreq:g} Hz, which is too {too} for EEG. Check its header."
        )
    if signal.samples.shape[1] < 2 or not np.isfinite(signal.onsets).all():
        raise EegdaError(f"{path} is no recording: it has {signal.samples.shape[1]} samples, or markers with no time.")
    if signal.clock and signal.clock.seconds[0] > _EARLIEST_UNIX_TIME:
        signal = replace(signal, start_time=float(signal.clock.seconds[0]))
    if sidecars.channels:
        signal = _sidecars.with_channel_table(signal, sidecars.channels)
    if sidecars.events:
        signal = _sidecars.with_events_table(signal, sidecars.events, config.markers)
    elif sidecars.markers and not signal.markers:
        signal = _sidecars.with_events_table(signal, sidecars.markers)
    if suffix == ".gdf":
        signal = _graz.completed(signal, path)
    signal = named(signal, path, config)
    is_unit_given = config.unit and suffix in (".xdf", *_arrays.SUFFIXES, *_table.SUFFIXES)
    return signal if is_unit_given else in_microvolts(signal)


def _signal_in(path: Path, config: DataConfig, part: int | None) -> Signal:
    suffix = path.suffix.lower()
    if suffix == ".xdf":
        return _xdf.read(path, config)
    if suffix in _arrays.SUFFIXES:
        return _arrays.read(path, config, part)
    if suffix in _table.SUFFIXES:
        return _text.read(path, config)
    if suffix == ".cnt" and _ant.is_ant(path):
        return _ant.read(path, config)
    if suffix == ".dat" and _bci2000.is_bci2000(path):
        return _bci2000.read(path, config)
    try:  # MNE reads more formats than eegda vouches for, so a file that is named is tried whatever its ending.
        return _mne.read(path, config)
    except Exception as error:
        if is_recording(path) or isinstance(error, EegdaError):
            raise
        raise EegdaError(unsupported(path)) from error
