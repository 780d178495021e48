"""From a DATA argument to the recordings that the user chose."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from eegda._support.console import log, progress
from eegda._support.files import PathLike
from eegda._support.selection import Choice, Selector, natural_key
from eegda.errors import EegdaError
from eegda.readers._files import file_catalogue
from eegda.readers._moabb import moabb_catalogue
from eegda.readers._recording import Catalogue, Recording
from eegda.readers._simulator import simulated_catalogue

Data = PathLike | Sequence[PathLike]

_NAMED_SOURCES = {"moabb": moabb_catalogue, "simulated": simulated_catalogue}


def data_specs(data: Data) -> list[str]:
    return [os.fspath(spec) for spec in ([data] if isinstance(data, str | os.PathLike) else data)]


def open_catalogue(data: Data) -> Catalogue:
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
    return file_catalogue(specs)


def chosen_recordings(data: Data, subjects: Choice, sessions: Choice, runs: Choice) -> Iterator[Recording]:
    """The chosen recordings in natural order, each content once."""
    catalogue = open_catalogue(data)
    names = Selector("subject", subjects).pick(catalogue)
    by_session, by_run = Selector("session", sessions), Selector("run", runs)
    all_sessions, all_runs, left_out = set(), set(), []
    seen: dict[str, Recording] = {}
    with progress("Reading subjects", len(names)) as advance:
        for subject in names:
            recordings = sorted(catalogue[subject](), key=lambda r: (natural_key(r.session), natural_key(r.run)))
            all_sessions |= {recording.session for recording in recordings}
            recordings = [recording for recording in recordings if by_session.accepts(recording.session)]
            all_runs |= {recording.run for recording in recordings}
            recordings = [recording for recording in recordings if by_run.accepts(recording.run)]
            if not recordings:
                left_out.append(subject)
            for recording in recordings:
                first = seen.setdefault(recording.fingerprint(), recording)
                if first is recording:
                    yield recording
                elif first.subject == recording.subject:
                    log.warning(f"{recording.name} is a copy of {first.name}; using it once.")
                else:
                    raise EegdaError(
                        f"{first.name} and {recording.name} are one recording under two subjects. Remove one."
                    )
            advance(subject)
    by_session.pick(all_sessions)
    by_run.pick(all_runs)
    if left_out:
        log.warning(f"Left out, having none of the chosen sessions and runs: {', '.join(left_out)}.")
