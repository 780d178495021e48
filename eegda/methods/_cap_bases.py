"""One file with a whole base for each of several caps, as sources with different caps give.

The first base's tensors have their usual names, and base N's start with `baseN.`. The tensor `bases` holds the bytes
of a JSON list of all their records.
"""

import json
from collections.abc import Sequence

import numpy as np

from eegda.errors import EegdaError
from eegda.signal import channel_key, without_reference
from eegda.stored import Record, Stored, prefixed, under

_RECORDS, _SEEN = "bases", "seen_trials"


def joined_bases(bases: Sequence[Stored], record: Record) -> Stored:
    """`record` speaks for all of them, and has the channels and classes of the first."""
    arrays = dict(bases[0].arrays)
    for number, base in enumerate(bases[1:], 2):
        arrays |= prefixed(f"base{number}", {name: array for name, array in base.arrays.items() if name != _SEEN})
    records = json.dumps([base.record.model_dump(mode="json") for base in bases])
    arrays[_RECORDS] = np.frombuffer(records.encode(), np.uint8)
    arrays[_SEEN] = np.unique(np.concatenate([base.arrays[_SEEN] for base in bases]))
    return Stored(record, arrays)


def bases_in(stored: Stored) -> list[Stored]:
    """Empty for an ordinary decoder."""
    if _RECORDS not in stored.arrays:
        return []
    if _RECORDS not in stored.derived:
        try:
            documents = list(json.loads(stored.arrays[_RECORDS].tobytes()))
        except (ValueError, TypeError) as error:
            raise EegdaError(f"The decoder is damaged: its tensor '{_RECORDS}' is not a list of records.") from error
        first = {name: array for name, array in stored.arrays.items() if not name.startswith("base")}
        tensors = [first, *(under(f"base{number}", stored.arrays) for number in range(2, len(documents) + 1))]
        if not documents or not all(tensors):
            raise EegdaError("The decoder is damaged: the tensors of one of its bases are missing.")
        stored.derived[_RECORDS] = [
            Stored(Record.parse(document, "The decoder is damaged"), arrays | {_SEEN: stored.arrays[_SEEN]})
            for document, arrays in zip(documents, tensors, strict=True)
        ]
    bases: list[Stored] = stored.derived[_RECORDS]
    return bases


def best_base(bases: Sequence[Stored], names: Sequence[str]) -> Stored:
    """The one for these very channels, or else the one that has learnt most about them."""
    given = channel_keys(names)

    def merit(base: Stored) -> tuple[bool, float, bool, int]:
        own = channel_keys(base.record.channels)
        return own == given, cap_merit(len(own & given), base.record.history[0].n_labelled), own <= given, len(own)

    return max(bases, key=merit)


def cap_merit(n_channels: int, n_trials: int) -> int:
    """The number of measured entries in the trials' covariances. It weighs more channels against more people."""
    return n_channels**2 * n_trials


def has_channels_of(base: Stored, names: Sequence[str]) -> bool:
    return channel_keys(base.record.channels) <= channel_keys(names)


def channel_keys(names: Sequence[str]) -> frozenset[str]:
    return frozenset(map(channel_key, without_reference(names)))
