"""The text that `inspect` prints."""

from collections import defaultdict
from typing import Any

from eegda._support.checks import counted, listing
from eegda._support.console import percent, table
from eegda._support.selection import natural_sorted
from eegda.methods._decoder import Decoder
from eegda.methods._record import Step


def describe_survey(found: dict[str, Any]) -> str:
    recordings = found["recordings"]
    minutes = sum(recording["seconds"] for recording in recordings) / 60
    runs_by_meaning = defaultdict(list)
    for recording in recordings:
        if recording["meanings"]:
            runs_by_meaning[listing(f"{m} is {meaning}" for m, meaning in recording["meanings"].items())].append(
                recording["run"]
            )
    return _fields(
        ("Recordings", f"{len(recordings)} ({minutes:.1f} minutes)"),
        ("Subjects", f"{len(found['subjects'])}: {listing(found['subjects'])}"),
        ("Sessions", listing(found["sessions"])),
        ("Runs", listing(found["runs"], 20)),
        ("Rates", listing(f"{rate:g} Hz" for rate in found["sfreqs"])),
        ("Channels", f"{len(found['channels'])}: {listing(found['channels'], 300)}"),
        ("Only in some", found["channels_in_some"] and listing(found["channels_in_some"], 300)),
        ("Events", listing((f"{marker} ({count})" for marker, count in found["events"].items()), 50)),
        *((f"Runs {','.join(natural_sorted(runs))}", meaning) for meaning, runs in runs_by_meaning.items()),
        ("Trials", "trials" in found and listing(f"{n} {name}" for name, n in found["trials"].items())),
    )


def describe_decoder(decoder: Decoder) -> str:
    record, preprocessing = decoder._record, decoder.preprocessing
    model = f"network {record.method.network.name}" if record.method.network else "classical"
    return _fields(
        ("Decoder", "a base" if decoder.subject is None else f"calibrated to {decoder.subject}"),
        (
            "Method",
            f"{record.method.name} ({model}, alignment {record.method.alignment.kind})",
        ),
        ("Classes", listing(decoder.classes, 50)),
        ("Events", preprocessing and listing(f"{marker}={name}" for marker, name in preprocessing.events.items())),
        ("Channels", f"{len(decoder.channels)}: {listing(decoder.channels, 300)}"),
        ("Input", f"{record.n_times} samples at {decoder.sfreq:g} Hz"),
        ("Preprocessing", preprocessing._describe_signal() if preprocessing else "done outside eegda"),
        *((step.kind.capitalize(), _describe_step(step)) for step in record.history),
        ("Check", decoder.check and str(decoder.check)),
        ("Made with", listing(f"{name} {version}" for name, version in record.versions.items())),
    )


def _describe_step(step: Step) -> str:
    amounts = {"labelled trial": step.n_labelled, "unlabelled trial": step.n_unlabelled}
    used = " and ".join(counted(n, noun) for noun, n in amounts.items() if n)
    text = f"{used} of {listing(step.subjects, 6)}, runs {listing(step.runs)}"
    if step.n_source:
        weights = listing(f"{name} {weight:g}" for name, weight in step.losses.items())
        text += f"; {counted(step.n_source, 'source trial')}; losses {weights}"
    if step.engine:
        text += f"; {step.n_trainable:,} trainable parameters; {step.engine} engine; epoch {step.kept_epoch}"
    return text + (f" with {percent(step.scores['val/accuracy'])} in validation" if step.n_validation else "")


def _fields(*pairs: tuple[str, Any]) -> str:
    first, *rest = [(name, value) for name, value in pairs if value]
    return table(first, rest)
