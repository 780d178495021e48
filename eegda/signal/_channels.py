"""Matching channels by name."""

import re
from collections.abc import Sequence
from functools import lru_cache

from eegda._support.checks import listing
from eegda.errors import EegdaError

_TEN_FIVE_NAME = re.compile(
    r"(?i)(N|NFp|Fp|AFp|AFF?|FF?[CT]?|FCC|FTT|C|CC?P|CPP|T|TT?P|TPP|PP?O?|POO|OI?|I|M|A)(\d{1,2}|z)(h?)"
)
# Spelt like a 10-05 name, but no position: A17, C24, or C7, whose place is called T7.
_NO_POSITION = re.compile(r"[AM](?![12]$)\d+|C([789]|10)|\D+(0\d?|1[1-9]|[2-9]\d)h?")
_CAP_LABEL = re.compile(r"(?i)[A-H]\d{1,3}")
_PREFIX = re.compile(r"(?i)^(eeg|pol(?= )|(?:raw|ied)(?=_))[\s:._-]*(?=[a-z])")
# A reference, a unit, or the running number that MNE gives to duplicates. A bipolar pair such as C3-P3 stays.
_SUFFIX = re.compile(r"(?i)(\s*[-:_]\s*([am][12](\+?[am]2)?|ref|le|avg?|ar|car|[uµμ]v|\d)|\s*[(\[][uµμ]v[)\]])$")
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_NOT_EEG = re.compile(
    r"(?i)((eeg|ied|pol)[\s:._-]*)?("
    r"[a-z]?eog|e[ck]g|emg|exg\d|erg\d|resp|gsr|eda|ppg|temp|photo|(\w+ )?aux|analog|digital|d in|other"
    r"|acc|gyr|imu|mag(net|[\s_]?[xyz])|quat|[xyz](_dir)?$|(mot|pow|pm|mc|fe)\."  # motion, and Emotiv's derived values
    r"|bat(t|$)|(raw_?)?[ce]q([\W_]|$)|contact|((signal|link)[\s_]?)?quality|imped|resist|valid|flags?$|interpolate|adc_|fw[bc]"
    # Auxiliary, oximetry and DC inputs, and eye electrodes
    r"|bip\s?\d|dc\s?\d|\$|s[ap]o2|osat|pleth|pulse|(et)?co2|[vh]eo[ulrdg]?\b|[lr]oc\b|misc|din\d|vref|vertex ref"
    r"|x\d+:\w"
    r"|status|(device|hardware)?[\s_]?(trig|marker)|trg|stim?|event|sync|func_"
    r"|(\w+_)?time|date|dt$|sampl|index|counter|cnt$|seq|pack[ae]|serial|epoch|unnamed)"
)


class MissingChannels(EegdaError):
    available: Sequence[str] = ()


@lru_cache(maxsize=4096)
def clean_name(name: str) -> str:
    """Without padding or prefix, and in 10-05 spelling if it is one: `EEG Fc5.` and `T3-A1` give `FC5`, `T7`."""
    bare = _PREFIX.sub("", name.strip(" .\t\0"))
    found = _TEN_FIVE_NAME.fullmatch(_SUFFIX.sub("", bare))
    if not found:
        return bare
    standard = found[1].upper().replace("FP", "Fp") + found[2].lower() + found[3].lower()
    return _OLD_NAMES.get(standard, standard)


def is_standard_name(name: str) -> bool:
    clean = clean_name(name)
    return _TEN_FIVE_NAME.fullmatch(clean) is not None and not _NO_POSITION.fullmatch(clean)


def is_cap_label(name: str) -> bool:
    """A letter and a number, which may be a socket's label or, as C3, a position too."""
    return _CAP_LABEL.fullmatch(clean_name(name)) is not None


def has_cap_labels(names: Sequence[str]) -> bool:
    """Whether these are labels such as BioSemi's A1 to D32 or EGI's E1 to E128, among which C3 is no position."""
    labels = [name for name in names if is_cap_label(name)]
    return len(labels) > 0.8 * len(names) and not all(map(is_standard_name, labels))


def electrode_names(names: Sequence[str]) -> list[str]:
    """The 10-05 name of each of a cap's channels, or "" if it has none."""
    is_labelled = has_cap_labels(names)
    return [
        clean_name(name) if is_standard_name(name) and not (is_labelled and is_cap_label(name)) else ""
        for name in names
    ]


def without_reference(names: Sequence[str]) -> list[str]:
    """`C3-Pz, C4-Pz` gives `C3, C4`: a suffix that all share is the reference. Bipolar pairs stay."""
    pairs = [re.split(r"\s*[-:_/]+\s*", clean_name(name), maxsplit=1) for name in names]
    references = [channel_key(pair[1]) for pair in pairs if len(pair) == 2 and is_standard_name(pair[0])]
    if len(references) < 2 or len(set(references)) > 1 or sum(map(is_standard_name, names)) > 1:
        return list(names)
    return [
        pair[0] if channel_key(pair[-1]) == references[0] else name for name, pair in zip(names, pairs, strict=True)
    ]


def is_eeg_name(name: str) -> bool:
    """False for the eye, heart, motion, trigger, clock and housekeeping channels that many files call EEG."""
    return not _NOT_EEG.match(name.strip())


def channel_key(name: str) -> str:
    return clean_name(name).casefold()


def match_channels(wanted: Sequence[str], available: Sequence[str], where: str, remedy: str = "") -> list[int]:
    """The index in `available` of each wanted channel."""
    if not set(map(channel_key, wanted)) <= set(map(channel_key, available)):
        wanted, available = without_reference(wanted), without_reference(available)
    if has_cap_labels(available) and not has_cap_labels(wanted) and all(map(is_standard_name, wanted)):
        raise EegdaError(
            f"{where} has cap labels ({listing(available, 3)}), not electrode positions such as {listing(wanted, 3)}. "
            "Give --montage, such as biosemi64 or a file of positions, or name the channels with --channel-names."
        )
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
