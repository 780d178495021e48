"""One run of cued trials. Times are seconds of recorded signal, so a run stands still when the stream does."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eegda.calibrate._learner import Learner

_TONE_BEFORE_THE_CUE = 1.0  # seconds, as in the Graz paradigm
_trial_numbers = itertools.count(1)


@dataclass(frozen=True)
class RunDesign:
    cues: Sequence[str]  # in no order
    fixation: tuple[float, float]  # seconds, as are the next two
    cue: float
    feedback: float

    @property
    def seconds(self) -> float:
        return len(self.cues) * (sum(self.fixation) / 2 + self.cue + self.feedback)


class CuedRun:
    """A trial is a fixation cross, a cue and feedback. One that is interrupted is not kept, and comes again."""

    def __init__(self, learner: Learner, design: RunDesign, seed: Any = None) -> None:
        self._learner, self._design, self._rng = learner, design, np.random.default_rng(seed)
        self._to_come, self._phase, self._cue = list(design.cues), "fixation", ""
        self._why_repeated: str | None = None
        self._onset: float | None = None
        self._feedback: dict[str, Any] = {}
        self._fixate()

    @property
    def is_over(self) -> bool:
        return not self._to_come and self._phase == "fixation"

    @property
    def imagery(self) -> str | None:
        """The class whose cue is on the screen."""
        return self._cue if self._phase == "cue" and self._onset is not None else None

    def interrupt(self, why: str = "interrupted") -> None:
        if self._phase == "cue":
            self._why_repeated = why
        self._fixate()

    def awaits(self, number: object) -> bool:
        """Whether this cue was sent to the page, which has yet to say when it drew it."""
        return self._phase == "cue" and number == self._number and self._onset is None

    def start_imagery(self, onset: float) -> str:
        self._onset, self._until = onset, onset + self._design.cue
        return self._cue

    def advance(self) -> float | None:
        """Go to the next phase if it is time. Returns the onset of a trial that has just been learnt."""
        if self._learner.seconds < self._until or self.is_over:
            return None
        if self._phase == "fixation":
            # Drawn anew each time, so that a repeated trial cannot be foreseen.
            self._cue = self._to_come[self._rng.integers(len(self._to_come))]
            self._phase, self._until, self._why_repeated = "cue", math.inf, None
        elif self._phase == "cue":
            self._finish_trial()
        else:
            self._fixate()
        return self._onset

    def view(self) -> dict[str, Any]:
        total = len(self._design.cues)
        shown = {"phase": self._phase, "number": self._number, "done": total - len(self._to_come), "total": total}
        if self._phase == "fixation":
            is_near = self._until - self._learner.seconds <= _TONE_BEFORE_THE_CUE
            return shown | {"whyRepeated": self._why_repeated, "isCueNear": is_near}
        return shown | {"cue": self._cue} | (self._feedback if self._phase == "feedback" else {})

    def _fixate(self) -> None:
        self._phase, self._onset, self._number = "fixation", None, next(_trial_numbers)
        self._until = self._learner.seconds + self._rng.uniform(*self._design.fixation)

    def _finish_trial(self) -> None:
        assert self._onset is not None
        if (decision := self._learner.finish_trial(self._cue, self._onset)) is None:
            self.interrupt("disturbed")
            return
        self._to_come.remove(self._cue)
        self._feedback = {"predicted": decision.predicted, "confidence": float(decision.probabilities.max())}
        self._phase, self._until = "feedback", self._learner.seconds + self._design.feedback
