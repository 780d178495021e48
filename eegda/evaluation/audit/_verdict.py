"""From the conditions' scores to plain words."""

from collections.abc import Mapping
from dataclasses import dataclass

from eegda._support.console import percent
from eegda.evaluation.audit import _conditions as named
from eegda.evaluation.audit._scoring import Score
from eegda.trials import Preprocessing

# Motor rhythms reach the whole scalp, so a region counts only if it gives this share of the sensorimotor gain.
_RIVAL_SHARE = 0.75
_CONTROL_SHARE = 0.5  # of the gain as given, for the conditions that should be at chance

_CAUSES = {
    named.FRONTAL: "probably from eye movements or facial muscles",
    named.OCCIPITAL: "probably from the visual response to the cue, gaze or neck muscles",
}


@dataclass(frozen=True)
class Verdict:
    word: str  # flagged, clear or inconclusive
    summary: str
    details: list[str]


def judge(scores: Mapping[str, Score], setting: Preprocessing) -> Verdict:
    """`scores` holds the conditions that could be run."""
    given, motor = scores[named.AS_GIVEN], scores.get(named.SENSORIMOTOR)
    flags, notes = _flags(scores, setting), _hazards(scores, setting)
    if flags:
        summary = (
            f"The score of {percent(given.accuracy)} can be had without motor imagery, and may not hold in real use."
        )
        return Verdict("flagged", summary, flags + notes)
    if not given.beats_chance:
        return Verdict(
            "inconclusive", f"{percent(given.accuracy)} is not clearly above chance on this many trials.", notes
        )
    if motor is None or not motor.beats_chance:
        reason = (
            "no channel is known to be sensorimotor"
            if motor is None
            else "the sensorimotor channels alone are at chance"
        )
        return Verdict(
            "inconclusive", f"Nothing is flagged in the score of {percent(given.accuracy)}, but {reason}.", notes
        )
    notes += [f"There are no {region}, so they were not checked." for region in _CAUSES if region not in scores]
    summary = (
        f"The sensorimotor channels alone give {percent(motor.accuracy)}, and nothing else that was tried rivals them."
    )
    return Verdict("clear", summary, notes)


def rival_regions(scores: Mapping[str, Score]) -> dict[str, str]:
    """Each region that tells the classes about as well as the sensorimotor channels, with a sentence that says so."""
    motor, rivals = scores.get(named.SENSORIMOTOR, scores[named.AS_GIVEN]), {}
    for region, cause in _CAUSES.items():
        score = scores.get(region)
        if score and score.beats_chance and score.gain >= _RIVAL_SHARE * motor.gain:
            rivals[region] = f"The {region} alone give {percent(score.accuracy)}, {cause}."
    return rivals


def _flags(scores: Mapping[str, Score], setting: Preprocessing) -> list[str]:
    given, flags = scores[named.AS_GIVEN], list(rival_regions(scores).values())

    def reaches(name: str, gain: float) -> bool:
        return name in scores and scores[name].beats_chance and scores[name].gain >= gain

    rhythms = scores.get(named.MOTOR_BAND, given)
    if _has_slow_waves(setting) and reaches(named.LOW_BAND, max(rhythms.gain, _RIVAL_SHARE * given.gain)):
        flags.append(
            f"Waves below 4 Hz alone give {percent(scores[named.LOW_BAND].accuracy)}, and the motor rhythms "
            f"{percent(rhythms.accuracy)}. Eye movements and the response to the cue live there. Try --band 8 30."
        )
    if reaches(named.BEFORE_CUE, _CONTROL_SHARE * given.gain):
        flags.append(
            f"The class can be told before the cue ({percent(scores[named.BEFORE_CUE].accuracy)}). The order of the "
            "trials may be predictable or in blocks, or the markers late."
        )
    if reaches(named.SHUFFLED, _CONTROL_SHARE * given.gain):
        flags.append(
            f"Labels shuffled within each run still give {percent(scores[named.SHUFFLED].accuracy)}. "
            "The runs differ in "
            "their classes, and the decoder can tell the runs apart."
        )
    return flags


def _hazards(scores: Mapping[str, Score], setting: Preprocessing) -> list[str]:
    """What is in the recordings besides, whether or not this setting lets it in."""
    notes = []
    if (low := scores.get(named.LOW_BAND)) and low.beats_chance and not _has_slow_waves(setting):
        notes.append(f"Waves below 4 Hz give {percent(low.accuracy)}. This band leaves them out; keep it so.")
    if (early := scores.get(named.AFTER_CUE)) and early.beats_chance:
        advice = "Try a window from 0.5 s." if setting.window[0] < 0.5 else "This window leaves it out; keep it so."
        notes.append(
            f"The first half second, mostly the response to the cue, gives {percent(early.accuracy)}. {advice}"
        )
    return notes


def _has_slow_waves(setting: Preprocessing) -> bool:
    return setting.band is None or setting.band[0] < 4
