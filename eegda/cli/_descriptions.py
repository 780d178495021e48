"""The text that `inspect` prints."""

from collections import Counter, defaultdict
from typing import Any

from eegda._support.checks import counted, listing
from eegda._support.console import percent, table
from eegda._support.selection import natural_sorted
from eegda.decoder import Decoder, stored_of
from eegda.guard import summary_of
from eegda.methods import method_for
from eegda.stored import Step
from eegda.trials import describe_signal

_WHERE_CUES_MAY_BE = "--markers names a column of cues; {label} in --pattern takes the class from a file's name."
_MOST_FAULTY_RECORDINGS = 3


def describe_survey(found: dict[str, Any]) -> str:
    recordings = found["recordings"]
    minutes = sum(recording["seconds"] for recording in recordings) / 60
    runs_by_meaning = defaultdict(list)
    for recording in recordings:
        if meanings := [
            f"{marker} is {meaning}"
            for marker, meaning in recording["meanings"].items()
            if marker.casefold() != meaning.casefold()
        ]:
            runs_by_meaning[listing(meanings)].append(recording["run"])
    amplitudes = sorted(recording["amplitude"] for recording in recordings)
    others = dict.fromkeys(name for recording in recordings for name in recording["other_channels"])
    notices = Counter(notice for recording in recordings for notice in recording["notices"])

    faulty = [recording for recording in recordings if recording["faults"]]

    def suspects(kind: str) -> str:
        counts = Counter(name for recording in recordings for name in recording[kind])
        return listing(f"{name} (in {counted(n, 'recording')})" for name, n in counts.most_common()) if counts else ""

    def example(notice: str) -> str:
        name = next(recording["name"] for recording in recordings if notice in recording["notices"])
        return f"{name} {notice}" + f" (and {notices[notice] - 1} more)" * (notices[notice] > 1)

    return _fields(
        ("Recordings", f"{len(recordings)} ({minutes:.1f} minutes)"),
        ("Subjects", f"{len(found['subjects'])}: {listing(found['subjects'])}"),
        ("Sessions", listing(found["sessions"])),
        ("Runs", listing(found["runs"], 20)),
        ("Rates", listing(f"{rate:g} Hz" for rate in found["sfreqs"])),
        ("Channels", f"{len(found['channels'])}: {listing(found['channels'], 300)}"),
        ("Only in some", found["channels_in_some"] and listing(found["channels_in_some"], 300)),
        ("Not EEG", others and listing(others, 20)),
        (
            "Amplitude",
            f"{' to '.join(dict.fromkeys(f'{amplitudes[end]:.3g}' for end in (0, -1)))} µV (median change in 1/30 s)",
        ),
        ("Flat", suspects("flat")),
        ("Noisy", suspects("noisy")),
        ("Marked bad", suspects("marked_bad")),
        *(("Faults", f"{r['name']}: {summary_of(r['faults'])}") for r in faulty[:_MOST_FAULTY_RECORDINGS]),
        ("Faults", faulty[_MOST_FAULTY_RECORDINGS:] and f"in {len(faulty)} recordings in all; --json lists them"),
        (
            "NaN samples",
            listing((r["name"] for r in recordings if r["n_not_finite"]), 4)
            * any(r["n_not_finite"] for r in recordings),
        ),
        ("Events", listing((f"{marker[:40]} ({count})" for marker, count in found["events"].items()), 50)),
        *((f"Runs {_some(natural_sorted(runs))}", meaning) for meaning, runs in runs_by_meaning.items()),
        ("Trials", "trials" in found and listing(f"{n} {name}" for name, n in found["trials"].items())),
        *(("Notice", text) for text in [*found["notes"], *map(example, notices)]),
        *(("Unreadable", text) for text in found["unreadable"]),
        ("To train", found["command"] or "not possible without cues of two classes; predict can cut sliding windows"),
        ("", _WHERE_CUES_MAY_BE * (not found["command"])),
        ("", "The markers are a guess from their counts. Check them." * found["events_are_guessed"]),
    )


def _some(runs: list[str]) -> str:
    return text if len(text := ",".join(runs)) <= 30 else f"{runs[0][:20]},…"


def describe_decoder(decoder: Decoder) -> str:
    record, preprocessing = stored_of(decoder).record, decoder.preprocessing
    model = method_for(record.method).describe()
    model += f" × {record.method.ensemble.seeds}" * (record.method.ensemble.seeds > 1)
    model += " and a tangent-space member" * bool(record.method.ensemble.tangent_share)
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
    text = f"{used} of {listing(step.subjects, 6)}" + f", runs {listing(step.runs)}" * bool(step.runs)
    if step.n_source:
        weights = listing(f"{name} {weight:g}" for name, weight in step.losses.items())
        text += f"; {counted(step.n_source, 'source trial')}; losses {weights}"
    if step.engine:
        text += f"; {step.n_trainable:,} trainable parameters; {step.engine} engine; epoch {step.kept_epoch}"
    return text + (f" with {percent(step.scores['val/accuracy'])} in validation" if step.n_validation else "")


def _fields(*pairs: tuple[str, Any]) -> str:
    first, *rest = [(name, value) for name, value in pairs if value]
    return table(first, rest)
