"""From the evidence to plain words."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from eegda._support.checks import counted, listing
from eegda._support.console import percent
from eegda.explanation._decoding import Origin
from eegda.explanation._evidence import Evidence
from eegda.explanation._montage import motor_areas
from eegda.explanation._score import FEWEST_TRIALS, Accuracy, Performance
from eegda.patterns import scalp_positions
from eegda.trials import positions_of

WORKS, WEAK, NO_REACTION = "works", "weak", "no reaction"
_LEAST_SOUND_SHARE = 0.9  # of the whole recording; the guard repairs less than a tenth at little cost
_TRIALS_IN_A_BLOCK = 3  # on average; a random order has two or fewer
_CALIBRATE = "Calibrate with eegda calibrate or eegda finetune, on 40 trials of each class or more."
_KEEP_STILL = "Have the person look at one point, and relax the face and the neck."
_PRACTISE = "Ask the person to imagine the feeling of a movement, such as squeezing a ball, and not the sight of it."


@dataclass(frozen=True)
class Finding:
    """One thing that the data shows.

    Attributes
    ----------
    name : str
        A short name that programs can rely on, such as "works" or "classes swapped".
    text : str
        What was found.
    advice : str
        What to try next.
    """

    name: str
    text: str
    advice: str

    @property
    def heading(self) -> str:
        """For a finding that is not the verdict. Below a fault, "Works" would mislead."""
        return "The score" if self.name in (WORKS, WEAK) else self.name.capitalize()


def findings_of(evidence: Evidence) -> list[Finding]:
    """The verdict comes first: a fault that can be mended if there is one, or else what the score says."""
    outcome, electrodes = _outcome(evidence), list(_electrodes(evidence))
    faults = [*_swaps(evidence), *_timing(evidence)]
    remarks = [*_gaze(evidence), *_hazards(evidence), *_bridges(evidence)]
    if _electrodes_matter(evidence):
        faults += electrodes
    else:
        remarks += electrodes
    faults += _leaning(evidence)
    if outcome.name not in (WORKS, WEAK) and not evidence.swapped and evidence.shift is None:
        faults += _no_reaction(evidence)
    if faults and outcome.name != "no labels":
        outcome = replace(outcome, advice="Judge the score again once the fault is mended.")
    return [*faults, outcome, *remarks]


def _outcome(evidence: Evidence) -> Finding:
    if (performance := evidence.performance) is None:
        text = "The trials have no labels, so there is no score."
        return Finding("no labels", text, "If the recording has cues, name them with --events.")
    accuracy = performance.accuracy
    score = f"The accuracy is {accuracy}, where guessing reaches {percent(accuracy.by_luck)}."
    if reason := _why_too_few(performance):
        advice = "Record 40 trials of each class or more, with the classes mixed at random in every run."
        return Finding("too few trials", f"{score} {reason}", advice)
    text = f"{score} {_about_the_rhythms(evidence)}".strip()
    if not accuracy.beats_chance:
        return Finding("not above chance", text, f"{_CALIBRATE} {_PRACTISE}")
    if performance.origin == Origin.TRAINED_ON and not _is_confirmed(evidence):
        text = f"{score} But the decoder was trained on them, and nothing else confirms that the classes differ."
        return Finding("trained on these trials", text, "Explain a recording that the decoder has not seen.")
    if accuracy.value < accuracy.usable:
        text += f" Control needs about {100 * accuracy.usable:.0f} %."
        return Finding(WEAK, text, f"{_CALIBRATE} Practice with feedback helps many people.")
    return Finding(WORKS, text, "Try it live with eegda stream, and check it again on another day.")


def _why_too_few(performance: Performance) -> str:
    accuracy = performance.accuracy
    if len(set(performance.trials.y)) < 2:
        return "They are all of one class."
    if accuracy.n_trials < FEWEST_TRIALS:
        return f"Fewer than {FEWEST_TRIALS} trials say little."
    has_blocks = accuracy.n_trials >= _TRIALS_IN_A_BLOCK * performance.n_streaks
    if accuracy.beats_chance and has_blocks and not performance.is_beyond_drift:
        return f"But the classes come in {performance.n_streaks} blocks, and drift of the signal could give that score."
    if not accuracy.beats_chance and accuracy.interval[1] >= accuracy.usable:
        return "So few trials cannot tell a useful decoder from guessing."
    return ""


def _is_confirmed(evidence: Evidence) -> bool:
    """Whether the classes differ by a test that the decoder's training cannot have bent."""
    check, performance = evidence.stored.record.history[-1].check, evidence.performance
    if check and performance:
        n_right = round(check.accuracy_after * check.n_trials)
        if Accuracy(n_right, check.n_trials, performance.accuracy.chance).beats_chance:
            return True
    return evidence.regions.motor_beats_chance or evidence.rhythms.differs_between_classes


def _about_the_rhythms(evidence: Evidence) -> str:
    rhythms = evidence.rhythms
    if not rhythms.montage.areas:
        return ""
    if rhythms.differs_between_classes:
        return "The rhythms over the motor areas differ between the classes."
    if rhythms.reacts_to_the_cue:
        return "The rhythms over the motor areas react to the cue, but show no clear difference between the classes."
    return ""


def _no_reaction(evidence: Evidence) -> Iterator[Finding]:
    rhythms = evidence.rhythms
    if len(rhythms.y) < FEWEST_TRIALS or not rhythms.can_show_change or evidence.regions.motor_beats_chance:
        return
    if rhythms.reacts_to_the_cue or rhythms.differs_between_classes:
        return
    tested = ["between rest and imagery"] if rhythms.has_rest else []
    if len(rhythms.groups) > 1:
        tested.append("between the classes")
    where = "over the motor areas" if rhythms.montage.areas else "on any channel"
    yield Finding(
        NO_REACTION,
        f"No motor rhythm reacts: mu and beta power {where} do not differ {' or '.join(tested)}.",
        "Check that the cap sits right and that the markers are the cues. Then record real hand movements, which "
        f"should give a clear reaction. {_PRACTISE}",
    )


def _swaps(evidence: Evidence) -> Iterator[Finding]:
    for (first, second), sessions in evidence.swapped.items():
        when = f" in session {listing(sessions)}" if sessions else ""
        who = "decoder" if evidence.decoding.base is None else "decoder, before or after calibration,"
        yield Finding(
            "classes swapped",
            f"The classes look swapped{when}: the {who} takes {first} for {second} and {second} for {first} far more "
            "often than luck would.",
            "Check which marker is which class (--events), and that the left and right electrodes are not exchanged.",
        )


def _timing(evidence: Evidence) -> Iterator[Finding]:
    if (shift := evidence.shift) is None:
        return
    markers, reaction = ("early", "later") if shift > 0 else ("late", "sooner")
    yield Finding(
        f"cues {markers}",
        f"The cues look {markers}: the reaction comes about {abs(shift):.1f} s {reaction} than their markers imply.",
        "Check that the markers are those of the cue itself, and that they share a clock with the EEG. "
        f"To move them, give --cue-delay {shift:g}, or add that to the delay that applies now. "
        "A decoder that was calibrated on them must be calibrated again.",
    )


def _electrodes(evidence: Evidence) -> Iterator[Finding]:
    quality, channels = evidence.quality, evidence.trials.channels
    shares = quality.is_faulty.mean(0)
    bad = sorted(np.flatnonzero(quality.is_bad_channel).tolist(), key=lambda row: -shares[row])
    parts = []
    if bad:
        phrases = (f"{channels[row]} ({quality.fault_of(row)} in {100 * shares[row]:.0f} % of trials)" for row in bad)
        parts.append(f"{counted(len(bad), 'electrode')} had a lasting fault: {listing(phrases, 6)}.")
    if quality.shares.mean() < _LEAST_SOUND_SHARE:
        parts.append(f"Only {100 * quality.shares.mean():.0f} % of the signal is sound.")
    if evidence.cap.has_no_eeg:
        parts += _about_the_cap(evidence)
    if parts:
        advice = "Refit those electrodes, and check the cables, the reference and the ground."
        yield Finding("bad electrodes", " ".join(parts), advice)


def _bridges(evidence: Evidence) -> Iterator[Finding]:
    if evidence.cap.bridged and not evidence.cap.has_no_eeg:
        yield Finding("bridged electrodes", " ".join(_about_the_cap(evidence)), "Use less gel.")


def _about_the_cap(evidence: Evidence) -> list[str]:
    return [f"{phrase[0].upper()}{phrase[1:]}." for phrase in evidence.cap.describe(evidence.trials.channels)]


def _electrodes_matter(evidence: Evidence) -> bool:
    """Whether much of the signal is spoilt, or a channel over a motor area."""
    quality, trials = evidence.quality, evidence.trials
    if evidence.cap.has_no_eeg:
        return True
    areas = motor_areas(scalp_positions(trials.channels, positions_of(trials)))
    return quality.shares.mean() < _LEAST_SOUND_SHARE or any(quality.is_bad_channel[area].any() for area in areas)


def _leaning(evidence: Evidence) -> Iterator[Finding]:
    for region, rival in evidence.rivals.items():
        if rival.is_leant_on:
            yield Finding(
                region,
                f"The score rests on the {region}, and may not hold in real use. When their signal is taken from other "
                f"trials, it falls from {percent(rival.intact.value)} to {percent(rival.exchanged.value)}. "
                + rival.sentence,
                f"{_KEEP_STILL} Use a decoder for 8-30 Hz on the sensorimotor channels, such as physionet-8.",
            )


def _hazards(evidence: Evidence) -> Iterator[Finding]:
    if sentences := [rival.sentence for rival in evidence.rivals.values() if not rival.is_leant_on]:
        text = " ".join([*sentences, "This decoder does not lean on that, but another one might."])
        yield Finding("classes show elsewhere", text, _KEEP_STILL)


def _gaze(evidence: Evidence) -> Iterator[Finding]:
    if evidence.gaze is None:
        return
    text = f"The eyes seem to follow the cue: the classes differ by {evidence.gaze:.0f} µV in slow frontal potentials."
    preprocessing = evidence.trials.preprocessing
    if preprocessing and preprocessing.band and preprocessing.band[0] >= 4:
        text += " The decoder's band leaves such slow waves out."
    yield Finding("eye movements", text, "Show the cue in the middle of the screen, and ask the person to look there.")
