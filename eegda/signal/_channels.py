"""Matching channels by name."""

import re
from collections.abc import Sequence

from eegda._support.checks import listing
from eegda.errors import EegdaError

_TEN_FIVE_NAME = re.compile(
    r"(?i)(N|NFp|Fp|AFp|AFF?|FF?[CT]?|FCC|FTT|C|CC?P|CPP|T|TT?P|TPP|PP?O?|POO|OI?|I|M|A)(\d{1,2}|z)(h?)"
)
_PREFIX = re.compile(r"(?i)^(eeg|pol(?= )|raw(?=_))[\s:._-]*(?=[a-z])")
# A reference, a unit, or the running number that MNE gives to duplicates. A bipolar pair such as C3-P3 stays.
_SUFFIX = re.compile(r"(?i)(\s*[-:_]\s*([am][12](\+?[am]2)?|ref|le|avg?|ar|car|[uµμ]v|\d)|\s*[(\[][uµμ]v[)\]])$")
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_NOT_EEG = re.compile(
    r"(?i)(eeg[\s:_-]*)?([a-z]?eog|e[ck]g|emg|exg\d|erg\d|resp|gsr|eda|ppg|temp|acc|gyr|(\w+ )?aux|batt|counter"
    r"|status|trig|stim?|marker|event|time|sample|index|packet|unnamed)"
)


class MissingChannels(EegdaError):
    available: Sequence[str] = ()


def clean_name(name: str) -> str:
    """Without padding or prefix, and in 10-05 spelling if it is one: `EEG Fc5.` and `T3-A1` give `FC5`, `T7`."""
    bare = _PREFIX.sub("", name.strip(" .\t\0"))
    found = _TEN_FIVE_NAME.fullmatch(_SUFFIX.sub("", bare))
    if not found:
        return bare
    standard = found[1].upper().replace("FP", "Fp") + found[2].lower() + found[3].lower()
    return _OLD_NAMES.get(standard, standard)


def is_standard_name(name: str) -> bool:
    return _TEN_FIVE_NAME.fullmatch(clean_name(name)) is not None


def is_eeg_name(name: str) -> bool:
    """False for the eye, heart, motion, trigger and clock channels that many files call EEG."""
    return not _NOT_EEG.match(name.strip())


def channel_key(name: str) -> str:
    return clean_name(name).casefold()


def match_channels(wanted: Sequence[str], available: Sequence[str], where: str, remedy: str = "") -> list[int]:
    """The index in `available` of each wanted channel."""
    positions: dict[str, list[int]] = {}
    for index, name in enumerate(available):
        positions.setdefault(channel_key(name), []).append(index)
    if missing := [clean_name(name) for name in wanted if channel_key(name) not in positions]:
        error = MissingChannels(
            f"{where} lacks the channel{'s' * (len(missing) > 1)} {listing(missing)}. "
            f"It has {listing(map(clean_name, available), 70)}. {remedy}".rstrip()
        )
        error.available = available
        raise error
    matches = [positions[channel_key(name)] for name in wanted]
    for name, match in zip(wanted, matches, strict=True):
        if len(match) > 1:
            twins = listing(repr(available[index]) for index in match)
            raise EegdaError(f"{where} has more than one channel {clean_name(name)}: {twins}. Rename or drop one.")
    return [match[0] for match in matches]
