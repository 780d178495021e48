"""Matching channels by name."""

import re
from collections.abc import Sequence

from eegda._support.checks import listing
from eegda.errors import EegdaError

_TEN_FIVE_NAME = re.compile(r"(?i)([NFACTPOIM]{1,3})(\d{1,2}|z)(h?)")


def clean_name(name: str) -> str:
    """A name without padding or an `EEG` prefix, and in 10-05 spelling where it is one: `EEG Fc5.` gives `FC5`."""
    bare = name.strip(" .\t\0")
    bare = re.sub(r"(?i)^eeg[\s:_-]*(?=[a-z])", "", bare)
    found = _TEN_FIVE_NAME.fullmatch(bare)
    if not found:
        return bare
    region = {"FP": "Fp", "AFP": "AFp", "NFP": "NFp"}.get(found[1].upper(), found[1].upper())
    return region + found[2].lower() + found[3].lower()


def channel_key(name: str) -> str:
    return clean_name(name).casefold()


def match_channels(wanted: Sequence[str], available: Sequence[str], where: str, remedy: str = "") -> list[int]:
    """The index in `available` of each wanted channel."""
    positions: dict[str, list[int]] = {}
    for index, name in enumerate(available):
        positions.setdefault(channel_key(name), []).append(index)
    if missing := [clean_name(name) for name in wanted if channel_key(name) not in positions]:
        raise EegdaError(
            f"{where} lacks the channel{'s' * (len(missing) > 1)} {listing(missing)}. "
            f"It has {listing(map(clean_name, available), 70)}. {remedy}".rstrip()
        )
    matches = [positions[channel_key(name)] for name in wanted]
    for name, match in zip(wanted, matches, strict=True):
        if len(match) > 1:
            twins = listing(repr(available[index]) for index in match)
            raise EegdaError(f"{where} has more than one channel {clean_name(name)}: {twins}. Rename or drop one.")
    return [match[0] for match in matches]
