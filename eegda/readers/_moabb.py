"""`moabb:NAME[:key=value,...]`, through MOABB's own loader."""

import json
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from eegda._support.checks import check_choice
from eegda._support.files import digest
from eegda._support.lazy import naming_what_to_install
from eegda._support.quiet import quiet
from eegda.errors import EegdaError
from eegda.readers._recording import Catalogue, Recording, Signal, parse_options
from eegda.readers.formats._mne import signal_from_raw


def moabb_catalogue(spec: str) -> Catalogue:
    name, _, options = spec.partition(":")
    dataset = _dataset(name, {key: _value(text) for key, text in parse_options(options, f"moabb:{name}").items()})

    @lru_cache(maxsize=1)  # One subject in memory at a time.
    def sessions_of(subject: int) -> dict[str, dict[str, Any]]:
        try:
            with quiet("moabb", "mne"):
                return dict(dataset.get_data([subject])[subject])
        except Exception as error:  # Downloads and each data set's own parser fail in many ways.
            raise EegdaError(
                f"MOABB could not load subject {subject} of {name}: {type(error).__name__}: {str(error)[:300]}. "
                "It downloads into $MNE_DATA (~/mne_data), so check the network and that folder."
            ) from error

    def read(subject: int, session: str, run: str) -> Signal:
        # MOABB puts its annotations at the start of the task interval, which is the cue.
        return signal_from_raw(sessions_of(subject)[session][run], Path(f"moabb:{name} subject {subject}"))

    def fingerprint(subject: int, session: str, run: str) -> str:
        signal = read(subject, session, run)
        samples = np.ascontiguousarray(signal.samples).data
        return digest(samples, signal.channels, signal.sfreq, signal.onsets.tolist(), signal.markers, signal.bad_spans)

    def recordings_of(subject: int) -> list[Recording]:
        return [
            Recording(
                name=f"moabb:{name} subject {subject} session {session} run {run}",
                subject=str(subject),
                session=session,
                run=run,
                read=partial(read, subject, session, run),
                fingerprint=cache(partial(fingerprint, subject, session, run)),
                meanings={event: event for event in dataset.event_id},
            )
            for session, runs in sessions_of(subject).items()
            for run in runs
        ]

    return {str(subject): partial(recordings_of, subject) for subject in dataset.subject_list}


@naming_what_to_install()
def _dataset(name: str, options: dict[str, Any]) -> Any:
    with quiet("moabb"):
        import moabb.datasets
        from moabb.datasets.base import BaseDataset

        classes = {
            key: value
            for key, value in vars(moabb.datasets).items()
            if isinstance(value, type) and issubclass(value, BaseDataset)
        }
        chosen = classes[check_choice("The MOABB data set", name, sorted(classes))]
        try:
            return chosen(**options)
        except (TypeError, ValueError) as error:
            raise EegdaError(f"MOABB's {name} refused the options {options}: {error}") from error


def _value(text: str) -> Any:
    try:
        return json.loads(text.lower())
    except ValueError:
        return text
