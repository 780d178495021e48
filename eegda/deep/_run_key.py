"""Naming a run by all that it depends on, so that only the very same run is resumed."""

from eegda._support.files import digest
from eegda.trials import Trials, sample_chunks


def run_key(trials: Trials, *settings: object) -> str:
    columns = [column.tolist() for column in (trials.y, trials.subjects, trials.sessions, trials.runs)]
    samples = [digest(chunk.data) for chunk in sample_chunks(trials)]
    return digest(samples, columns, trials.channels, trials.classes, trials.sfreq, *settings)[:10]
