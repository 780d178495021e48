"""The guard finds each trial's faults and repairs them, before any model or statistic sees the trial.

A trial with no fault is returned as it came. Labels play no part.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from eegda.guard._baseline import Baseline, Whitening
from eegda.guard._detection import faults_against, faults_alone
from eegda.guard._domain_baseline import domain_baseline
from eegda.guard._faults import Faults, Kind
from eegda.guard._high_passed import HighPassed
from eegda.guard._repair import attenuate_outliers, fill_channels, patch_spans
from eegda.guard._settings import DEFAULTS, GuardSettings

_MOST_TRIALS_CACHED = 32


@dataclass(frozen=True)
class Checked:
    trial: np.ndarray  # repaired, or the very array that came
    faults: Faults


class Guard:
    """Takes trials of shape (n_chans, n_times), filtered as the model needs them.

    `prior` is a covariance of these channels from elsewhere. It fills in a channel that is never sound, which
    is otherwise left flat.
    """

    def __init__(self, sfreq: float, prior: np.ndarray | None = None, settings: GuardSettings = DEFAULTS) -> None:
        self._sfreq, self._prior, self._settings = sfreq, prior, settings
        # The state of `check_next`:
        self._baseline: Baseline | None = None
        self._waiting: list[Baseline] = []  # the trials that have yet to join the baseline
        self._n_beyond_repair = 0.0
        self._last_onset = math.nan

    def check_alone(self, trial: np.ndarray) -> Checked:
        """Judged by nothing but itself, which finds only the grosser faults."""
        high = self._high_passed(trial)
        return self._repaired(trial, high, faults_alone(high), None)

    def check_domain(self, trial_at: Callable[[int], np.ndarray], n_trials: int) -> Iterator[Checked]:
        """Each trial, judged by the sound ones among them all."""
        sample = np.unique(np.linspace(0, n_trials - 1, self._settings.baseline_trials).round().astype(int))
        high_at = lru_cache(_MOST_TRIALS_CACHED)(lambda index: self._high_passed(trial_at(index)))
        # Backwards, so that the trials which are checked first are still in the cache.
        baseline, lasting = domain_baseline(map(high_at, sample[::-1].tolist()), self._settings)
        for index, trial in enumerate(map(trial_at, range(n_trials))):
            if baseline is None:
                yield self.check_alone(trial)
            else:
                high = high_at(index)
                faults = faults_against(high, baseline)
                yield self._repaired(trial, high, replace(faults, channels=faults.channels + lasting), baseline)

    def check_next(self, trial: np.ndarray, onset: float = math.nan) -> Checked:
        """Judged by the sound trials before it, which it then joins."""
        high = self._high_passed(trial)
        step = round((onset - self._last_onset) / high.seconds, 4)
        new_share = step if 0 < step < 1 else 1.0  # of this window, which may overlap the last
        self._last_onset = onset
        if self._began_in_a_disturbance(high):
            self._baseline = None

        baseline = self._baseline
        faults = faults_alone(high) if baseline is None else self._judge_next(high, baseline)
        checked = self._repaired(trial, high, faults, baseline)
        if faults.quality:
            self._learn(self._high_passed(checked.trial) if faults else high, faults, new_share)
        elif high.powers.any():
            self._n_beyond_repair += new_share
            if self._n_beyond_repair >= self._settings.restart_after:
                self._baseline = None  # This is how the signal is now.
        return checked

    def _high_passed(self, trial: np.ndarray) -> HighPassed:
        return HighPassed(trial, self._sfreq, self._settings)

    def _is_young(self, baseline: Baseline, high: HighPassed) -> bool:
        return baseline.seconds < (self._settings.young_trials - 0.5) * high.seconds

    def _began_in_a_disturbance(self, high: HighPassed) -> bool:
        if self._baseline is None or not self._is_young(self._baseline, high):
            return False
        known = self._baseline.known
        ratios = high.powers[known].mean(1) / self._baseline.high_passed_covariance.diagonal()[known]
        return bool(0 < np.median(ratios) < self._settings.faded)

    def _judge_next(self, high: HighPassed, baseline: Baseline) -> Faults:
        """The channels that the baseline does not know are judged by this trial alone."""
        faults = faults_against(high, baseline)
        if baseline.known.all():
            return faults
        others = np.where(baseline.known, Kind.SOUND, faults_alone(high).channels).astype(np.int8)
        if not faults and not others[~baseline.known].all():
            self._baseline = None  # An electrode has come good, and a new baseline takes it in.
        return replace(faults, channels=faults.channels + others)

    def _learn(self, high: HighPassed, faults: Faults, new_share: float) -> None:
        own, old = Baseline.of(high), self._baseline
        self._n_beyond_repair = 0
        if old is None:
            first = own.only(faults.channels == Kind.SOUND)
            self._baseline = first if first.known.any() else None
            self._waiting = []
            return
        self._waiting.append(replace(own, seconds=new_share * own.seconds))
        if self._is_young(old, high) or len(self._waiting) == self._settings.renew_every:
            aged = replace(old, seconds=min(old.seconds, self._settings.memory_trials * high.seconds))
            self._baseline = Baseline.pooled([aged, *self._waiting]).only(old.known)
            self._waiting = []

    def _repaired(self, trial: np.ndarray, high: HighPassed, faults: Faults, baseline: Baseline | None) -> Checked:
        if not faults:
            return Checked(trial, faults)
        is_bad = faults.channels != Kind.SOUND
        in_a_burst = np.repeat(faults.bursts, high.block_sizes)
        offsets = trial[:, ~in_a_burst].mean(1, dtype=np.float64)
        samples = patch_spans(trial - offsets[:, None], in_a_burst)
        offsets[is_bad] = 0 if baseline is None else baseline.offsets[is_bad]
        if baseline is not None:
            samples = self._repaired_by_baseline(samples, faults, baseline)
            is_bad &= ~baseline.known
        samples[is_bad] = 0
        if is_bad.any() and self._prior_whitening:
            usual = None if baseline is None else baseline.covariance
            samples[is_bad] = fill_channels(samples, is_bad, self._prior_whitening, usual, self._settings)[is_bad]
        return Checked((samples + offsets[:, None]).astype(trial.dtype), faults)

    def _repaired_by_baseline(self, samples: np.ndarray, faults: Faults, baseline: Baseline) -> np.ndarray:
        is_lost = (faults.channels != Kind.SOUND) & baseline.known
        if is_lost.any() or faults.has_noisy_reference:
            samples = fill_channels(
                samples, is_lost, baseline.broadband, baseline.covariance, self._settings, faults.has_noisy_reference
            )
        if faults.is_swamped:
            samples[baseline.known] = attenuate_outliers(samples, baseline.broadband, self._settings)[baseline.known]
        return samples

    @cached_property
    def _prior_whitening(self) -> Whitening | None:
        return None if self._prior is None else Whitening(self._prior, ridge=1e-4)
