"""What is in some recordings, as `inspect` shows it."""

from collections import Counter
from typing import Any

from eegda._support.console import log
from eegda._support.selection import natural_sorted
from eegda.readers._catalogue import Data, chosen_recordings
from eegda.readers._config import DataConfig
from eegda.signal._channels import clean_name


def survey(data: Data, config: DataConfig) -> dict[str, Any]:
    recordings: list[dict[str, Any]] = []
    events = Counter[str]()
    for recording in chosen_recordings(data, config.subjects, config.sessions, config.runs):
        signal = recording.read()
        for notice in signal.notices:
            log.warning(f"{recording.name} {notice}")
        counts = Counter(signal.markers)
        events += counts
        recordings.append(
            {
                "name": recording.name,
                "subject": recording.subject,
                "session": recording.session,
                "run": recording.run,
                "sfreq": signal.sfreq,
                "seconds": signal.samples.shape[1] / signal.sfreq,
                "channels": [clean_name(name) for name in signal.channels],
                "events": {marker: counts[marker] for marker in natural_sorted(counts)},
                "meanings": {m: meaning for m, meaning in (recording.meanings or {}).items() if m != meaning},
            }
        )
    everywhere = set.intersection(*(set(recording["channels"]) for recording in recordings))
    anywhere = dict.fromkeys(name for recording in recordings for name in recording["channels"])
    return {
        "subjects": natural_sorted(recording["subject"] for recording in recordings),
        "sessions": natural_sorted(recording["session"] for recording in recordings),
        "runs": natural_sorted(recording["run"] for recording in recordings),
        "sfreqs": sorted({recording["sfreq"] for recording in recordings}),
        "channels": [name for name in anywhere if name in everywhere],
        "channels_in_some": [name for name in anywhere if name not in everywhere],
        "events": {marker: events[marker] for marker in natural_sorted(events)},
        "recordings": recordings,
    }
