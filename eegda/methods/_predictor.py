"""The one path from trials to probabilities, behind `predict`, `evaluate`, the estimator and live decoding.

A *domain* is what is aligned and centred by itself: a run, or a whole session. `Method.adaptation` turns `--adapt` into
the `Adaptation` that is followed here.
"""

from collections.abc import Generator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from eegda._support.checks import counted
from eegda._support.console import log
from eegda._support.numbers import log_softmax
from eegda.guard import Faults, TrialsGuard, mention_faults
from eegda.readout import self_trained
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
    # Offline, the stored state decides a run of up to this many trials, and has no say from that many on.
    short_run: tuple[int, int] | None = None
    self_training: bool = False

    def own_weight(self, n_trials: int) -> float:
        """The weight of a domain's own estimates against the stored state."""
        return 1.0 if self.short_run is None else float(np.interp(n_trials, self.short_run, (0, 1)))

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

    def features(self, aligned: Aligned) -> np.ndarray:
        """(n_trials, n_features), for self-training."""
        return np.empty((len(aligned), 0))

    def working(self) -> AbstractContextManager[object]:
        """What to run a batch of work in, such as a limit on threads."""
        return nullcontext()


class Predictor:
    """A decoder in use on one domain. Trials come in the decoder's layout, and their labels are never read.

    They pass the guard first: `passes` sees to that, and a caller who feeds it trial by trial uses `checked`.
    """

    _reference: np.ndarray | None
    _running: OnlineReference | None
    _latest: Aligned | None

    def __init__(self, stored: Stored, how: Adaptation, model: Model) -> None:
        self.stored, self.how, self._model = stored, how, model
        self._alignment = stored.method.alignment
        self._aligns = self._alignment.kind != "none" and how.mode != "none"
        self._guard = TrialsGuard(stored.record.sfreq, stored.arrays)
        self._forget_the_domain()

    def restart(self) -> None:
        """Start another domain from the stored state."""
        self._guard.restart()
        self._back_to_the_stored_state()

    def checked(self, x: Trials) -> tuple[Trials, list[Faults]]:
        """The trials with their faults repaired: a whole domain offline, and the next one online."""
        guard = self._guard
        return {"none": guard.alone, "offline": guard.domain, "online": guard.next}[self.how.mode](x)

    def fit_domain(self, x: Trials) -> None:
        """Estimate what `how` adapts from a whole domain."""
        if self.how.mode == "none":
            return
        if (is_usable := quality_of(x) > 0).any() and not is_usable.all():
            x = x[is_usable]
        if self._aligns:
            self._reference = reference_of(x, self._alignment.kind)
            self._matrix, self._latest = whitener(self._reference, self._alignment.shrinkage), None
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
                self._matrix, self._latest = self._running.whitener_after(trial_moments(x)[0]), None
                self._reference = self._running.reference
            self.n_seen += 1
            self._model.update(self.aligned(x))

    def predict_proba(self, x: Trials) -> np.ndarray:
        return self._model.predict_proba(self.aligned(x))

    def aligned(self, x: Trials) -> Aligned:
        # A model knows the trials that it has just seen by this very object, and need not compute them twice.
        if self._latest is None or self._latest.trials is not x:
            self._latest = Aligned.by_one(x, self._matrix)
        return self._latest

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
        features: dict[int, np.ndarray] = {}
        for positions, x in self.passes(trials):
            quality[positions], probabilities[positions] = quality_of(x), self.predict_proba(x)
            if self.how.self_training:
                features |= zip(positions.tolist(), self._model.features(self.aligned(x)), strict=True)
            if 0 < self.how.own_weight(len(x)) < 1:
                probabilities[positions] = self._blended_with_the_stored_state(x, probabilities[positions])
            if feedback is not None and (y := feedback[positions].item()) >= 0:
                self.update(x, y)
        if self.how.self_training:
            in_order = np.array([features[position] for position in range(len(trials))])
            probabilities = np.exp(log_softmax(after_self_training(trials, _log(probabilities), in_order, quality > 0)))
        return probabilities, quality

    def passes(self, trials: Trials) -> Generator[tuple[np.ndarray, Trials], None, None]:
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
                    if self.how.own_weight(len(domain := checked(positions))):
                        self.fit_domain(domain)
                    yield positions, domain
            else:
                for positions in by_session(trials).values():
                    self.restart()
                    for position in positions[:, None]:
                        self.update(trial := checked(position))
                        yield position, trial
        mention_faults(trials, [found[position] for position in range(len(trials))])

    def _blended_with_the_stored_state(self, short_run: Trials, probabilities: np.ndarray) -> np.ndarray:
        self._back_to_the_stored_state()
        weight, as_stored = self.how.own_weight(len(short_run)), self.predict_proba(short_run)
        return np.exp(log_softmax(weight * _log(probabilities) + (1 - weight) * _log(as_stored)))

    def _back_to_the_stored_state(self) -> None:
        if self.n_seen or self._n_learnt:
            self._forget_the_domain()
            self._model.restart()

    def _forget_the_domain(self) -> None:
        arrays, how = self.stored.arrays, self.how
        self.n_seen, self._matrix = 0, stored_matrix(self._alignment, arrays)
        self._n_learnt = 0
        self._reference = self._latest = self._running = None
        if self._aligns:
            memory, is_base = how.reference_memory, not how.n_calibration
            self._running = OnlineReference(arrays["reference"], self._alignment, memory, match_power=is_base)

    def _mention_oddities(self, trials: Trials) -> None:
        sessions = by_session(trials) if self.how.mode == "offline" else {}
        for (subject, _), positions in sessions.items():
            if len(positions) < _FEW_TRIALS_TO_ALIGN and self.how.own_weight(len(positions)) == 1:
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


def after_self_training(trials: Trials, logits: np.ndarray, features: np.ndarray, is_usable: np.ndarray) -> np.ndarray:
    """The logits, with those of each session's usable trials revised."""
    revised = logits.copy()
    for session in by_session(trials).values():
        usable = session[is_usable[session]]
        revised[usable] = self_trained(logits[usable], features[usable])
    return revised


def _log(probabilities: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(probabilities, np.finfo(float).tiny))
