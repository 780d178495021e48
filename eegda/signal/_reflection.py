"""The mirror image of a trial: left and right electrodes trade places, and so do left and right classes."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from eegda._support.checks import listing
from eegda.signal._channels import clean_name, is_standard_name
from eegda.signal._domains import Aligned
from eegda.trials import with_labels

_OTHER_SIDE = {"left": "right", "right": "left", "links": "rechts", "rechts": "links", "l": "r", "r": "l"}
_OTHER_SIDE |= {"lh": "rh", "rh": "lh", "lefthand": "righthand", "righthand": "lefthand"}
# Any other name, such as T1 or 769, may stand for one side, and must not be taken for its own mirror image.
_WITHOUT_A_SIDE = {"both", "feet", "fists", "hands", "idle", "rest", "tongue"}


@dataclass(frozen=True)
class Reflection:
    channels: np.ndarray  # each one's opposite
    classes: np.ndarray

    def of(self, aligned: Aligned) -> Aligned:
        y = np.append(self.classes, -1)[aligned.trials.y]
        return Aligned(with_labels(aligned.trials, y), self._square(aligned)[:, self.channels], aligned.which)

    def appended_to(self, aligned: Aligned) -> Aligned:
        """The trials, then their mirror images. No samples are copied."""
        mirrored, twice = self.of(aligned), np.tile(np.arange(len(aligned)), 2)
        return Aligned(
            with_labels(aligned.trials[twice], np.concatenate([aligned.trials.y, mirrored.trials.y])),
            np.concatenate([self._square(aligned), mirrored.matrices]),
            np.concatenate([aligned.which, aligned.which + len(aligned.matrices)]),
        )

    def _square(self, aligned: Aligned) -> np.ndarray:
        return aligned.matrices * np.eye(len(self.channels)) if aligned.matrices.shape[1] == 1 else aligned.matrices


def find_reflection(
    channels: Sequence[str], classes: Sequence[str], tell_why_not: Callable[[str], object] = lambda reason: None
) -> Reflection | None:
    """None if a channel or a class has no opposite."""
    names = [clean_name(channel) for channel in channels]
    opposites = [_opposite_channel(name) for name in names]
    if lonely := [name for name, opposite in zip(names, opposites, strict=True) if opposite not in names]:
        tell_why_not(
            f"{listing(lonely, 4)} {'has' if len(lonely) == 1 else 'have'} no known opposite among the channels"
        )
        return None
    words = [tuple(re.findall(r"[a-z]+|\d+", name.casefold())) for name in classes]
    mirrored = [tuple(_OTHER_SIDE.get(word, word) for word in own) for own in words]
    for name, own, other in zip(classes, words, mirrored, strict=True):
        if words.count(other) != 1 or (own == other and not _WITHOUT_A_SIDE & set(own)):
            tell_why_not(f"the class '{name}' has no known opposite (name the classes left and right with --events)")
            return None
    if names == opposites:
        tell_why_not("all channels are on the midline")
        return None
    return Reflection(
        np.array([names.index(str(name)) for name in opposites]), np.array(list(map(words.index, mirrored)))
    )


def _opposite_channel(name: str) -> str | None:
    """In 10-05 names, odd numbers are on the left and the next even number is their opposite."""
    if not is_standard_name(name):
        return None
    return re.sub(r"\d+", lambda found: str(int(found[0]) + (1 if int(found[0]) % 2 else -1)), name)
