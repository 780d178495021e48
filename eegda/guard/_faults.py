"""What the guard finds in one trial."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np


class Kind(IntEnum):
    SOUND = 0
    FLAT = 1
    RAILED = 2
    NOISY = 3


@dataclass(frozen=True)
class Faults:
    channels: np.ndarray  # each one's Kind
    bursts: np.ndarray  # whether each block of time is spoilt on most channels
    is_swamped: bool = False  # too many channels are bad for too long to tell which
    has_noisy_reference: bool = False  # all channels share one noise, and their differences are sound

    def __bool__(self) -> bool:
        has_spoilt_parts = np.count_nonzero(self.channels) or np.count_nonzero(self.bursts)  # far quicker than any()
        return bool(self.is_swamped or self.has_noisy_reference or has_spoilt_parts)

    @property
    def quality(self) -> float:
        """The share of the trial's samples that are sound; 0 if the sound ones cannot be told."""
        share = (self.channels == Kind.SOUND).sum() / (len(self.channels) + self.has_noisy_reference)
        return 0.0 if self.is_swamped else float(share * (~self.bursts).mean())


def commonest_fault(kinds: np.ndarray) -> Kind:
    """Of one channel's Kind in several trials, in some of which it is bad."""
    return Kind(1 + int(np.bincount(kinds)[1:].argmax()))
