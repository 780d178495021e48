"""What every member of an ensemble can do."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import Protocol

import numpy as np

from eegda.signal import Aligned

_SAMPLES_AT_ONCE = 2**19  # few enough for the processor's cache


class Member(Protocol):
    """Turns aligned trials into logits, and follows a domain without its labels."""

    def logits(self, aligned: Aligned) -> np.ndarray:
        """(n_trials, n_classes), in the present state."""

    def fit_domain(self, domain: Aligned) -> None:
        """Offline: see a whole domain before any decision."""

    def update(self, trial: Aligned) -> None:
        """Online: see one more trial before its decision."""

    def restart(self) -> None:
        """Go back to the stored state."""

    def state(self) -> dict[str, np.ndarray]:
        """The decoder's tensors that the present state replaces."""

    def working(self) -> AbstractContextManager[object]:
        """What to run a batch of work in, such as a limit on threads."""
        return nullcontext()


def network_name(index: int, is_mirrored: bool = False) -> str:
    """The prefix of a network's tensors in a decoder."""
    return ("mirror" if is_mirrored else "network") + (str(index + 1) if index else "")


def chunks_of(aligned: Aligned) -> Iterator[np.ndarray]:
    # Each trial counts as at least 64 channels, since a network turns few channels into many.
    size = max(1, _SAMPLES_AT_ONCE // (max(len(aligned.trials.channels), 64) * aligned.trials.n_times))
    for start in range(0, len(aligned), size):
        yield aligned.take(slice(start, start + size))
