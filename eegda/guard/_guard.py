"""The guard finds each trial's faults and repairs them, before any model or statistic sees the trial.

A trial with no fault is returned as it came. Labels play no part.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from eegda.guard._baseline import Baseline, Probe, Spread
from eegda.guard._domain_baseline import domain_baseline
from eegda.guard._faults import Faults, Kind, faults_against, faults_alone
from eegda.guard._repair import fill_channels, patch_spans, tame

_MOST_TRIALS_IN_A_BASELINE, _MOST_PROBES_KEPT = 96, 32
# These three are in trials' lengths of signal, so that windows which overlap count for less.
_MEMORY_TRIALS = 200
_YOUNG_TRIALS = 8  # a running baseline of so few trials is renewed at each one, and later at every fourth
_SWAMPED_BEFORE_RESTART = 8


@dataclass(frozen=True)
class Checked:
    trial: np.ndarray  # repaired, or the very array that came
    faults: Faults


class Guard:
    """Takes trials of shape (n_chans, n_times), filtered as the model needs them.

    `prior` is a covariance of these channels from elsewhere. It fills in a channel that is never sound, which
    is otherwise left flat.
    """

    def __init__(self, sfreq: float, prior: np.ndarray | None = None) -> None:
        self._sfreq, self._prior = sfreq, prior
        self._baseline: Baseline | None = None  # of `check_next`, with the trials that have yet to join it
        self._waiting: list[Baseline] = []
        self._n_swamped, self._last_onset = 0.0, math.nan

    def check_alone(self, trial: np.ndarray) -> Checked:
        """Judged by nothing but itself, which finds only the grosser faults."""
        probe = Probe(trial, self._sfreq)
        return self._repaired(trial, probe, faults_alone(probe), None)

    def check_domain(self, trial_at: Callable[[int], np.ndarray], n_trials: int) -> Iterator[Checked]:
        """Each trial, judged by the sound ones among them all."""
        sample = np.unique(np.linspace(0, n_trials - 1, _MOST_TRIALS_IN_A_BASELINE).round().astype(int))
        probe_at = lru_cache(_MOST_PROBES_KEPT)(lambda index: Probe(trial_at(index), self._sfreq))
        baseline, lasting = domain_baseline(map(probe_at, sample[::-1].tolist()))
        for index, trial in enumerate(map(trial_at, range(n_trials))):
            if baseline is None:
                yield self.check_alone(trial)
            else:
                probe = probe_at(index)
                faults = faults_against(probe, baseline)
                yield self._repaired(trial, probe, replace(faults, channels=faults.channels + lasting), baseline)

    def check_next(self, trial: np.ndarray, onset: float = math.nan) -> Checked:
        """Judged by the sound trials before it, which it then joins."""
        probe, baseline = Probe(trial, self._sfreq), self._baseline
        step, self._last_onset = round((onset - self._last_onset) / probe.seconds, 4), onset
        new_share = step if 0 < step < 1 else 1.0
        if baseline is not None and _is_young(baseline, probe) and _is_far_calmer(probe, baseline):
            baseline = self._baseline = None  # The stream began in a disturbance.
        faults = faults_alone(probe) if baseline is None else faults_against(probe, baseline)
        if baseline is not None and not baseline.known.all():
            others = np.where(baseline.known, Kind.SOUND, faults_alone(probe).channels).astype(np.int8)
            if not faults and not others[~baseline.known].all():
                self._baseline = None  # An electrode has come good, and a new baseline takes it in.
            faults = replace(faults, channels=faults.channels + others)
        checked = self._repaired(trial, probe, faults, baseline)
        if faults.quality:
            self._learn(Probe(checked.trial, self._sfreq) if faults else probe, faults, new_share)
        elif probe.powers.any():
            self._n_swamped += new_share
            if self._n_swamped >= _SWAMPED_BEFORE_RESTART:
                self._baseline = None  # This is how the signal is now.
        return checked

    def _learn(self, probe: Probe, faults: Faults, new_share: float) -> None:
        own, old, self._n_swamped = Baseline.of(probe), self._baseline, 0
        if old is None:
            first = own.only(faults.channels == Kind.SOUND)
            self._baseline, self._waiting = first if first.known.any() else None, []
            return
        self._waiting.append(replace(own, seconds=new_share * own.seconds))
        if _is_young(old, probe) or len(self._waiting) == 4:
            aged = replace(old, seconds=min(old.seconds, _MEMORY_TRIALS * probe.seconds))
            self._baseline, self._waiting = Baseline.pooled([aged, *self._waiting]).only(old.known), []

    def _repaired(self, trial: np.ndarray, probe: Probe, faults: Faults, baseline: Baseline | None) -> Checked:
        if not faults:
            return Checked(trial, faults)
        is_bad, is_spoilt = faults.channels != Kind.SOUND, np.repeat(faults.bursts, probe.block_sizes)
        offsets = trial[:, ~is_spoilt].mean(1, dtype=np.float64)
        samples = patch_spans(trial - offsets[:, None], is_spoilt)
        offsets[is_bad] = 0 if baseline is None else baseline.offsets[is_bad]
        usual = None if baseline is None else baseline.of_trials
        if baseline is not None:
            if (is_lost := is_bad & baseline.known).any() or faults.has_noisy_reference:
                samples = fill_channels(samples, is_lost, baseline.trials, usual, faults.has_noisy_reference)
            if faults.is_swamped:
                samples[baseline.known] = tame(samples, baseline.trials)[baseline.known]
            is_bad &= ~baseline.known
        samples[is_bad] = 0
        if is_bad.any() and self._prior_spread:
            samples[is_bad] = fill_channels(samples, is_bad, self._prior_spread, usual)[is_bad]
        return Checked((samples + offsets[:, None]).astype(trial.dtype), faults)

    @cached_property
    def _prior_spread(self) -> Spread | None:
        return None if self._prior is None else Spread(self._prior, ridge=1e-4)


def _is_young(baseline: Baseline, probe: Probe) -> bool:
    return baseline.seconds < (_YOUNG_TRIALS - 0.5) * probe.seconds


def _is_far_calmer(probe: Probe, baseline: Baseline) -> bool:
    ratios = probe.powers[baseline.known].mean(1) / baseline.of_probes.diagonal()[baseline.known]
    return bool(0 < np.median(ratios) < 1 / 20)
