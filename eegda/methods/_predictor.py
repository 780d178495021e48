"""The one path from trials to probabilities, behind `predict`, `evaluate`, the estimator and live decoding."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, Literal, Protocol, runtime_checkable

import numpy as np

from eegda._support.checks import counted
from eegda._support.console import log
from eegda.guard import Faults, TrialsGuard, mention_faults
from eegda.signal import (
    Aligned,
    Memory,
    OnlineReference,
    domains_of,
    reference_of,
    stored_matrix,
    trial_moments,
    typical_amplitude,
    whitener,
)
from eegda.stored import Arrays, Step, Stored
from eegda.trials import Trials, by_session, quality_of

_FEW_TRIALS_TO_ALIGN = 5
_SUSPECT_AMPLITUDE_RATIO = 30
_MOST_TRIALS_AT_ONCE = 512
# What a base's stored state is worth at the start of a stream, in trials.
_BASE_REFERENCE_TRIALS, _BASE_STATISTICS_TRIALS = 2, 8


@dataclass(frozen=True)
class Adaptation:
    """What prediction estimates from the trials that it is given."""

    mode: Literal["none", "offline", "online"] = "none"
    rules: tuple[str, ...] = ()  # the model's test-time rules, which come on top of the alignment
    forgetting: float = 0.0
    n_calibration: int = 0  # the trials behind the stored state; 0 for a base
    # Offline, the stored state decides a domain of up to this many trials, and has no say from that many on.
    handover: tuple[int, int] = (-1, 0)

    def trust(self, n_trials: int) -> float:
        """The weight of a domain's own estimates against the stored state."""
        return float(np.interp(n_trials, self.handover, (0, 1)))

    @property
    def reference_memory(self) -> Memory:
        return Memory(self.n_calibration or _BASE_REFERENCE_TRIALS, self.forgetting)

    @property
    def statistics_memory(self) -> Memory:
        return Memory(max(self.n_calibration, _BASE_STATISTICS_TRIALS), self.forgetting)


class Model(Protocol):
    """A family's part of a `Predictor`, which gets aligned trials. The defaults suit a model that never changes."""

    depends_on_scale: bool = False

    def predict_proba(self, aligned: Aligned) -> np.ndarray: ...

    def state(self) -> Arrays: ...

    def restart(self) -> None:
        """Go back to the stored state."""
        return

    def fit_domain(self, domain: Aligned) -> None:
        """See a whole domain, without labels."""
        return

    def update(self, trial: Aligned) -> None:
        """See one more trial, without its label."""
        return

    def learn(self, trial: Aligned, y: int) -> None:
        """Get the class of a trial that has been decided."""
        return

    def working(self) -> AbstractContextManager[None]:
        """What to run a batch of work in, such as a limit on threads."""
        return nullcontext()


@runtime_checkable
class SessionModel(Protocol):
    """A model that, offline, decides a session's domains together once it has been fitted to each."""

    def first_look(self, domain: Aligned) -> Any: ...

    def decide_session(self, looks: Sequence[Any]) -> np.ndarray: ...


class Predictor:
    """A decoder at work on one domain. Trials come in the decoder's layout, and their labels are never read.

    They pass the guard first: `passes` sees to that, and a caller who feeds it trial by trial uses `checked`.
    """

    _reference: np.ndarray | None
    _running: OnlineReference | None
    _latest: Aligned | None
    _as_stored: tuple[Trials, np.ndarray] | None  # a small domain, and its probabilities before it was fitted to

    def __init__(self, stored: Stored, how: Adaptation, model: Model) -> None:
        self.stored, self.how, self._model = stored, how, model
        self._alignment = stored.method.alignment
        self._aligns = self._alignment.kind != "none" and how.mode != "none"
        self._guard = TrialsGuard(stored.record.sfreq, stored.arrays)
        self._forget_the_domain()

    def restart(self) -> None:
        """Start another domain from the stored state."""
        self._guard.restart()
        if self.n_seen:
            self._forget_the_domain()
            self._model.restart()

    def checked(self, x: Trials) -> tuple[Trials, list[Faults]]:
        """The trials with their faults repaired: a whole domain offline, and the next one online."""
        guard = self._guard
        return {"none": guard.alone, "offline": guard.domain, "online": guard.next}[self.how.mode](x)

    def fit_domain(self, x: Trials) -> None:
        if (is_usable := quality_of(x) > 0).any() and not is_usable.all():
            x = x[is_usable]
        if self._aligns:
            self._reference = reference_of(x, self._alignment.kind)
            self._matrix = whitener(self._reference, self._alignment.shrinkage)
        self.n_seen += len(x)
        self._model.fit_domain(self.aligned(x))

    def update(self, x: Trials, y: int | None = None) -> None:
        """Follow one trial before its decision. After the decision, call this again with its class to learn from it."""
        if not quality_of(x).all():
            return
        if y is not None:
            self._model.learn(self.aligned(x), y)
            self._n_learnt += 1
        elif self.how.mode == "online":
            if self._running:
                self._matrix = self._running.whitener_after(trial_moments(x)[0])
                self._reference = self._running.reference
            self.n_seen += 1
            self._latest = Aligned.by_one(x, self._matrix)
            self._model.update(self._latest)

    def predict_proba(self, x: Trials) -> np.ndarray:
        probabilities = self._model.predict_proba(self.aligned(x))
        if self._as_stored is None or self._as_stored[0] is not x:
            return probabilities
        trust = self.how.trust(len(x))
        blend = (probabilities + 1e-300) ** trust * (self._as_stored[1] + 1e-300) ** (1 - trust)
        return np.asarray(blend / blend.sum(1, keepdims=True))

    def aligned(self, x: Trials) -> Aligned:
        # A model knows the trial that it has just followed by this very object, and need not compute it twice.
        return (
            self._latest if self._latest is not None and self._latest.trials is x else Aligned.by_one(x, self._matrix)
        )

    def state(self) -> Arrays:
        return self._model.state() | ({} if self._reference is None else {"reference": self._reference})

    def adapted(self, subject: str) -> Stored:
        """The decoder with the present state as its stored one."""
        step = Step(
            kind="finetune" if self._n_learnt else "adapt",
            subjects=[subject],
            sessions=[],
            runs=[],
            n_labelled=self._n_learnt,
            n_unlabelled=self.n_seen - self._n_learnt,
            seed=0,
        )
        return self.stored.successor(self.stored.method, step, self.state())

    def decode(self, trials: Trials, feedback: np.ndarray | None = None) -> np.ndarray:
        """The probabilities of any number of domains, in the mode of `how`.

        Online, `feedback` has a class, or -1, to learn after each trial's decision.
        """
        return self.decode_with_quality(trials, feedback)[0]

    def decode_with_quality(self, trials: Trials, feedback: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        probabilities, quality = np.empty((len(trials), len(self.stored.record.classes))), np.empty(len(trials))
        together = self._model if self.how.mode == "offline" and isinstance(self._model, SessionModel) else None
        session: list[tuple[np.ndarray, Any]] = []
        sizes = {name: len(positions) for name, positions in by_session(trials).items()} if together else {}
        for positions, x in self.passes(trials):
            quality[positions] = quality_of(x)
            if together and self.how.trust(len(x)) == 1:
                session.append((positions, together.first_look(self.aligned(x))))
                if len(so_far := np.concatenate([own for own, _ in session])) == sizes[x.subjects[0], x.sessions[0]]:
                    probabilities[so_far], session = together.decide_session([look for _, look in session]), []
            else:
                probabilities[positions] = self.predict_proba(x)
            if feedback is not None and (y := feedback[positions].item()) >= 0:
                self.update(x, y)
        return probabilities, quality

    def passes(self, trials: Trials) -> Iterator[tuple[np.ndarray, Trials]]:
        """Groups of trials with their positions, each at the moment when the predictor is ready to decide it."""
        trials = self.stored.conform(trials).without_labels()
        self._mention_oddities(trials)
        found: dict[int, Faults] = {}

        def checked(positions: np.ndarray) -> Trials:
            x, faults = self.checked(trials[positions])
            found.update(zip(positions.tolist(), faults, strict=True))
            return x

        with self._model.working():
            if self.how.mode == "none":
                for start in range(0, len(trials), _MOST_TRIALS_AT_ONCE):  # A repair copies the trials of its pass.
                    positions = np.arange(start, min(start + _MOST_TRIALS_AT_ONCE, len(trials)))
                    yield positions, checked(positions)
            elif self.how.mode == "offline":
                for positions in domains_of(trials, self._alignment):
                    self.restart()
                    if 0 < (trust := self.how.trust(len(domain := checked(positions)))) < 1:
                        self._as_stored = domain, self.predict_proba(domain)
                    if trust:
                        self.fit_domain(domain)
                    yield positions, domain
            else:
                for positions in by_session(trials).values():
                    self.restart()
                    for position in positions[:, None]:
                        self.update(trial := checked(position))
                        yield position, trial
        mention_faults(trials, [found[position] for position in range(len(trials))])

    def _forget_the_domain(self) -> None:
        arrays, how = self.stored.arrays, self.how
        self.n_seen, self._matrix = 0, stored_matrix(self._alignment, arrays)
        self._n_learnt = 0
        self._reference = self._latest = self._running = self._as_stored = None
        if self._aligns:
            memory, is_base = how.reference_memory, not how.n_calibration
            self._running = OnlineReference(arrays["reference"], self._alignment, memory, match_power=is_base)

    def _mention_oddities(self, trials: Trials) -> None:
        for (subject, _), positions in by_session(trials).items() if self.how.mode == "offline" else ():
            if len(positions) < _FEW_TRIALS_TO_ALIGN and self.how.trust(len(positions)) == 1:
                log.warning(
                    f"Adapting to {subject} on only {counted(len(positions), 'trial')} removes much of what tells "
                    "the classes apart. Give more trials at once, or use --adapt online."
                )
        if self._model.depends_on_scale and not self._aligns:
            arrays, amplitude = self.stored.arrays, typical_amplitude(trials)
            expected = arrays["amplitude"] if "amplitude" in arrays else np.sqrt(arrays["reference"].diagonal().mean())
            if not 1 / _SUSPECT_AMPLITUDE_RATIO < amplitude / expected < _SUSPECT_AMPLITUDE_RATIO:
                log.warning(
                    f"The trials' amplitude is {amplitude:.2g} µV, the decoder's {expected:.2g} µV. Check the unit."
                )
