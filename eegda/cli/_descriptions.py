"""The text that `inspect` prints."""

from __future__ import annotations

from collections import Counter, defaultdict
from typing import TYPE_CHECKING, Any

from eegda._support.checks import counted, listing
from eegda._support.console import percent, table
from eegda._support.selection import natural_sorted
from eegda.guard import summary_of
from eegda.trials import describe_signal

if TYPE_CHECKING:
    from eegda.decoder import Decoder
    from eegda.stored import Step

_MOST_FAULTY_RECORDINGS = 3

Field = tuple[str, Any]  # A field whose value is empty or false is not shown.


def describe_survey(found: dict[str, Any]) -> str:
    recordings = found["recordings"]
    minutes = sum(recording["seconds"] for recording in recordings) / 60
    amplitudes = sorted(recording["amplitude"] for recording in recordings)
    extremes = dict.fromkeys(f"{amplitudes[end]:.3g}" for end in (0, -1))
    others = dict.fromkeys(name for recording in recordings for name in recording["other_channels"])
    return _fields(
        ("Recordings", f"{len(recordings)} ({minutes:.1f} minutes)"),
        ("Subjects", f"{len(found['subjects'])}: {listing(found['subjects'])}"),
        ("Sessions", listing(found["sessions"])),
        ("Runs", listing(found["runs"], 20)),
        ("Rates", listing(f"{rate:g} Hz" for rate in found["sfreqs"])),
        ("Channels", f"{len(found['channels'])}: {listing(found['channels'], 300)}"),
        ("Only in some", found["channels_in_some"] and listing(found["channels_in_some"], 300)),
        ("Not EEG", others and listing(others, 20)),
        ("Amplitude", f"{' to '.join(extremes)} µV (median change in 1/30 s)"),
        *_health(recordings),
        ("Events", listing((f"{marker[:40]} ({count})" for marker, count in found["events"].items()), 50)),
        *_meanings(recordings),
        ("Trials", "trials" in found and listing(f"{n} {name}" for name, n in found["trials"].items())),
        *(("Notice", text) for text in [*found["notes"], *_notices(recordings)]),
        *(("Unreadable", text) for text in found["unreadable"]),
        *_advice(found),
    )


def _health(recordings: list[dict[str, Any]]) -> list[Field]:
    fields: list[Field] = []
    for kind in ("flat", "noisy", "bridged", "marked_bad"):
        if counts := Counter(name for recording in recordings for name in recording[kind]):
            names = (f"{name} (in {counted(n, 'recording')})" for name, n in counts.most_common())
            fields.append((kind.replace("_", " ").capitalize(), listing(names, 6 if kind == "bridged" else 12)))
    faulty = [recording for recording in recordings if recording["faults"]]
    fields += [("Faults", f"{r['name']}: {summary_of(r['faults'])}") for r in faulty[:_MOST_FAULTY_RECORDINGS]]
    if len(faulty) > _MOST_FAULTY_RECORDINGS:
        fields.append(("Faults", f"in {len(faulty)} recordings in all; --json lists them"))
    if with_nan := [recording["name"] for recording in recordings if recording["n_not_finite"]]:
        fields.append(("NaN samples", listing(with_nan, 4)))
    return fields


def _meanings(recordings: list[dict[str, Any]]) -> list[Field]:
    runs_by_meaning = defaultdict(list)
    for recording in recordings:
        pairs = recording["meanings"].items()
        if meanings := [f"{marker} is {name}" for marker, name in pairs if marker.casefold() != name.casefold()]:
            runs_by_meaning[listing(meanings)].append(recording["run"])
    return [(f"Runs {_some(natural_sorted(runs))}", meaning) for meaning, runs in runs_by_meaning.items()]


def _some(runs: list[str]) -> str:
    return text if len(text := ",".join(runs)) <= 30 else f"{runs[0][:20]},…"


def _notices(recordings: list[dict[str, Any]]) -> list[str]:
    """Each notice once, of the first recording that has it."""
    names = defaultdict(list)
    for recording in recordings:
        for notice in recording["notices"]:
            names[notice].append(recording["name"])
    return [
        f"{first} {notice} (and {len(rest)} more)" if rest else f"{first} {notice}"
        for notice, (first, *rest) in names.items()
    ]


def _advice(found: dict[str, Any]) -> list[Field]:
    if not found["command"]:
        return [
            ("To train", "not possible without cues of two classes; predict can cut sliding windows"),
            ("", "--markers names a column of cues; {label} in --pattern takes the class from a file's name."),
        ]
    guess = found["events_are_guessed"] and "The markers are a guess from their counts. Check them."
    return [("To train", found["command"]), ("", guess)]


def describe_decoder(decoder: Decoder) -> str:
    from eegda.decoder import stored_of
    from eegda.methods import method_for

    record, preprocessing = stored_of(decoder).record, decoder.preprocessing
    model = method_for(record.method).describe()
    model += f" × {record.method.ensemble.seeds}" * (record.method.ensemble.seeds > 1)
    if record.method.ensemble.has_covariance_member:
        model += " and a covariance member"
    return _fields(
        ("Decoder", "a base" if decoder.subject is None else f"calibrated to {decoder.subject}"),
        (
            "Method",
            f"{record.method.name} ({model}, alignment {record.method.alignment.kind} per "
            f"{record.method.alignment.per})",
        ),
        ("Classes", listing(decoder.classes, 50)),
        ("Events", preprocessing and listing(f"{marker}={name}" for marker, name in preprocessing.events.items())),
        ("Channels", f"{len(decoder.channels)}: {listing(decoder.channels, 300)}"),
        ("Input", f"{record.n_times} samples at {decoder.sfreq:g} Hz"),
        ("Preprocessing", describe_signal(preprocessing) if preprocessing else "done outside eegda"),
        *((step.kind.capitalize(), _describe_step(step)) for step in record.history),
        *(("Notice", note) for step in record.history for note in step.notes),
        ("Check", decoder.check and str(decoder.check)),
        ("Made with", listing(f"{name} {version}" for name, version in record.versions.items())),
    )


def _describe_step(step: Step) -> str:
    amounts = {"labelled trial": step.n_labelled, "unlabelled trial": step.n_unlabelled}
    used = " and ".join(counted(n, noun) for noun, n in amounts.items() if n)
    text = f"{used} of {listing(step.subjects, 6)}"
    if step.runs:
        text += f", runs {listing(step.runs)}"
    if step.n_source:
        weights = listing(f"{name} {weight:g}" for name, weight in step.losses.items())
        text += f"; {counted(step.n_source, 'source trial')}; losses {weights}"
    if step.engine:
        text += f"; {step.n_trainable:,} trainable parameters; {step.engine} engine; epoch {step.kept_epoch}"
    return text + (f" with {percent(step.scores['val/accuracy'])} in validation" if step.n_validation else "")


def _fields(*pairs: Field) -> str:
    first, *rest = [(name, value) for name, value in pairs if value]
    return table(first, rest)
