"""Gathering the chosen recordings' trials into `Trials`."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache

from eegda._support.checks import counted, listing
from eegda._support.console import log
from eegda._support.selection import natural_sorted
from eegda.errors import EegdaError
from eegda.readers._assembly import Part, assemble
from eegda.readers._cache import TrialCache
from eegda.readers._catalogue import Data, selected_recordings
from eegda.readers._config import DataConfig
from eegda.readers._cutting import CutSettings, numbered_classes
from eegda.readers._events import EventRule, marker_key, plain_class
from eegda.readers._recording import Cap, Recording
from eegda.signal import channel_key
from eegda.trials import Preprocessing, Trials, describe_signal, with_notes


@dataclass(frozen=True)
class DecoderNeeds:
    """What trials must be like for a decoder."""

    preprocessing: Preprocessing  # Its events apply unless the user gives some, and may be absent.
    channels: Callable[[str, Cap], Sequence[str]]  # those to give it, from a subject and a cap


def load_trials(data: Data, config: DataConfig, needs: DecoderNeeds | None = None) -> Trials:
    """All chosen trials. For a decoder, the first recording's cap stands for all, and `config.channels` limits it."""
    (trials,) = _load(data, config, needs, each_own_cap=False)
    return trials


def load_by_cap(data: Data, config: DataConfig, needs: DecoderNeeds) -> list[Trials]:
    """The trials of each subject on the cap of their own first recording. Those with one cap share a `Trials`."""
    return _load(data, config, needs, each_own_cap=True)


def _load(data: Data, config: DataConfig, needs: DecoderNeeds | None, each_own_cap: bool) -> list[Trials]:
    inherited = needs.preprocessing if needs else None
    if config.events is None and inherited is not None:
        rule = EventRule(inherited.events, inherited.marker_meanings)
    else:
        rule = EventRule(config.events and _spelt_as(config.events, inherited), {})
    trial_cache, notes = TrialCache(), list[str]()
    recordings = selected_recordings(data, config, notes)
    parts = list(_parts(recordings, config, rule, trial_cache, needs, each_own_cap))

    if config.slide is None:
        _check_events(parts, rule.events, all_required=config.events is not None)
    parts = _with_trials(parts, config.window, notes, is_for_decoder=needs is not None)
    _bring_to_one_rate(parts, trial_cache, notes)
    by_cap = defaultdict(list)
    for part in parts:
        by_cap[part.group].append(part)
    preprocessing = config.preprocessing().updated(events=rule.events, marker_meanings=rule.meanings)
    groups = [assemble(own, preprocessing, is_for_decoder=needs is not None) for own in by_cap.values()]
    trial_cache.prune()

    for trials in groups:
        log.info(f"Loaded {trials!r}; {describe_signal(preprocessing)}.")
    if said := [*notes, *(note for trials in groups for note in trials.notes)]:
        log.warning("\n        ".join(dict.fromkeys(said)))
    return [with_notes(trials, (*notes, *trials.notes)) for trials in groups]


def _parts(
    recordings: Iterator[Recording],
    config: DataConfig,
    rule: EventRule,
    trial_cache: TrialCache,
    needs: DecoderNeeds | None,
    each_own_cap: bool,
) -> Iterator[Part]:
    chosen, firsts = tuple(config.channels) if config.channels else None, dict[str, tuple[Recording, Cap]]()
    for original in recordings:
        classes = rule.classes_by_marker(original)
        settings = CutSettings(
            numbered_classes(classes),
            chosen,
            config.resample,
            config.preprocessing(),
            config.slide,
            config.drop_gaps,
            every_epoch=config.events is None,
        )
        read_once = cache(original.read)  # for both its cap and its trials
        recording = replace(original, read=read_once)
        if needs is None:
            part = Part(original, classes, settings, *trial_cache.cut(recording, settings))
        else:
            cap = trial_cache.cap(recording)
            first, first_cap = firsts.setdefault(recording.subject if each_own_cap else "", (recording, cap))
            channels = tuple(needs.channels(first.subject, first_cap))
            settings = replace(settings, channels=channels, for_decoder=True, only=chosen)
            cut, samples = trial_cache.cut(recording, settings)
            if cut.onsets and (left_out := _left_out(needs, recording.subject, cap, channels)):
                notice = f"has {listing(left_out, 8)}, which {first.name} lacks; left out, as that file sets the cap"
                cut = replace(cut, notices=[*cut.notices, notice])
            part = Part(original, classes, settings, cut, samples, group=(channels, first_cap.positions))
        read_once.cache_clear()
        rule.learn(classes, part.cut.markers)
        yield part


def _left_out(needs: DecoderNeeds, subject: str, cap: Cap, used: Sequence[str]) -> list[str]:
    """The channels that the decoder would take from this cap, if it came first."""
    keys = set(map(channel_key, used))
    with suppress(EegdaError):
        return [name for name in needs.channels(subject, cap) if channel_key(name) not in keys]
    return []


def _spelt_as(events: dict[str, str], inherited: Preprocessing | None) -> dict[str, str]:
    """`left_hand` is a decoder's class `left`, and the reverse."""
    own = list(inherited.events.values()) if inherited else []
    spellings = {plain_class(name): name for name in own}
    return {marker: name if name in own else spellings.get(plain_class(name), name) for marker, name in events.items()}


def _check_events(parts: list[Part], events: dict[str, str], all_required: bool) -> None:
    counts = sum((Counter(part.cut.marker_counts) for part in parts), Counter[str]())
    found = listing((f"{marker} ({counts[marker]})" for marker in natural_sorted(counts)), 30)
    has_trials = any(part.cut.onsets or part.cut.dropped for part in parts)
    if not counts and not has_trials:
        raise EegdaError(
            "The recordings have no markers, so there are no cues. Put a table NAME_events.csv with the columns onset "
            "and label beside each, name a column of cues with --markers, or take the class from the files' names with "
            "--pattern and {label}."
        )
    if not events and not has_trials:
        raise EegdaError(
            f"Say which markers are cues, with --events MARKER=CLASS,MARKER=CLASS. Markers found: {found}."
        )

    present = {marker_key(marker) for marker in counts}
    used = {part.classes.get(marker_key(marker)) for part in parts for marker in part.cut.marker_counts}
    missing = [marker for marker, name in events.items() if marker_key(marker) not in present and name not in used]
    if not has_trials or (all_required and missing):
        refusal = (
            f"No event matches {listing(missing)}. Markers found: {found}. Name the cues with --events. "
            "Without cues, predict and adapt can cut unlabelled windows with --slide."
        )
        raise EegdaError(" ".join([refusal, *_notices(parts)[:2]]))  # They may hold the cause.
    unused = Counter[str]()
    for part in parts:
        unused.update({m: n for m, n in part.cut.marker_counts.items() if marker_key(m) not in part.classes})
    if unused:
        log.info(f"Markers not used as cues: {listing(f'{m[:40]} ({unused[m]})' for m in natural_sorted(unused))}.")


def _notices(parts: list[Part]) -> list[str]:
    """Each once, with the recordings that it is about."""
    names = defaultdict(list)
    for part in parts:
        for notice in dict.fromkeys(part.cut.notices):
            names[notice].append(part.recording.name)
    return [
        f"{own[0]} {text}." if len(own) == 1 else f"Each of {listing(own, 3)} {text}." for text, own in names.items()
    ]


def _with_trials(parts: list[Part], window: tuple[float, float], notes: list[str], is_for_decoder: bool) -> list[Part]:
    notes += _notices(parts)
    causes = [f"{part.recording.name} {notice}." for part in parts for notice in part.cut.timing_notices]
    if len(causes) > 3:
        causes[3:] = [f"There are gaps or stray markers in {counted(len(causes) - 3, 'more recording')}."]
    dropped = sum((Counter(part.cut.dropped) for part in parts), Counter[str]())
    reasons = listing(f"{counted(n, 'trial')} {reason}" for reason, n in dropped.items())
    if not any(part.cut.onsets for part in parts):
        span = f"{window[0]:g} to {window[1]:g} seconds"
        advice = f"The decoder needs {span} after each cue." if is_for_decoder else f"Check the window, {span}."
        headline = f"No trial is left: {reasons if dropped else 'the data is too short'}."
        raise EegdaError(" ".join([headline, *(causes or [advice])]))
    if dropped:
        notes.append(f"Dropped {reasons}.")
    notes += causes
    if empty := [part.recording.name for part in parts if not part.cut.onsets]:
        notes.append(f"No trials in {counted(len(empty), 'recording')}: {listing(empty, 4)}.")
    return [part for part in parts if part.cut.onsets]


def _bring_to_one_rate(parts: list[Part], trial_cache: TrialCache, notes: list[str]) -> None:
    rates = Counter(part.cut.sfreq for part in parts)
    sfreq = max(rates, key=lambda rate: (rates[rate], -rate))
    for part in parts:
        if part.cut.sfreq != sfreq:
            part.cut, part.samples = trial_cache.cut(part.recording, replace(part.settings, sfreq=sfreq))
    others = Counter(part.cut.recorded_sfreq for part in parts if part.cut.recorded_sfreq != sfreq)
    if others:
        which = listing(f"{counted(n, 'recording')} from {rate:g} Hz" for rate, n in others.items())
        notes.append(f"Resampled {which} to {sfreq:g} Hz.")
