"""The baseline of a whole domain, found among trials of which most may be faulty."""

from collections.abc import Iterable

import numpy as np

from eegda.guard._baseline import Baseline, Whitening
from eegda.guard._detection import faults_alone
from eegda.guard._faults import Kind, commonest_fault
from eegda.guard._high_passed import HighPassed, low_median
from eegda.guard._settings import GuardSettings


def domain_baseline(trials: Iterable[HighPassed], settings: GuardSettings) -> tuple[Baseline | None, np.ndarray]:
    """The baseline of the calmer trials, if there are enough, and the Kind of each channel that is seldom sound."""
    judged = [(faults_alone(trial), Baseline.of(trial)) for trial in trials]
    all_sound = np.zeros_like(judged[0][0].channels)
    judged = [(faults, own) for faults, own in judged if not (faults.is_swamped or faults.bursts.any())]
    enough = max(2, int(settings.sound_trial_share * len(judged)))
    if len(judged) <= enough:
        return None, all_sound
    kinds = np.stack([faults.channels for faults, _ in judged])
    lasting = _lasting_faults(kinds, enough)
    known = lasting == Kind.SOUND
    if not known.any():
        return None, lasting

    candidates = [own for faults, own in judged if not faults.channels[known].any()]
    covariances = np.stack([own.high_passed_covariance[known][:, known] for own in candidates])
    chosen = np.flatnonzero(~_faded(covariances, enough, settings).any(1))
    if len(chosen) < enough:
        chosen = np.arange(len(candidates))
    chosen = chosen[_is_calm(covariances[chosen], enough, settings)]
    return Baseline.pooled([candidates[index] for index in chosen]).only(known), lasting


def _lasting_faults(kinds: np.ndarray, enough: int) -> np.ndarray:
    """Give up the channel that is most often bad, until `enough` trials are sound on all the others."""
    lasting = np.zeros_like(kinds[0])
    while (~kinds[:, lasting == Kind.SOUND].any(1)).sum() < enough:
        worst = (np.count_nonzero(kinds, axis=0) * (lasting == Kind.SOUND)).argmax()
        lasting[worst] = commonest_fault(kinds[:, worst])
    return lasting


def _faded(covariances: np.ndarray, enough: int, settings: GuardSettings) -> np.ndarray:
    """Where a channel is far weaker than in other trials, and not because it is noisy in those."""
    powers = covariances.diagonal(axis1=1, axis2=2)
    shared = covariances**2 / (powers[:, None] * powers[:, :, None]) - np.eye(powers.shape[1])
    unshared = 1 - shared.max(2)
    follows_a_neighbour = unshared <= settings.neighbour_slack * np.sort(unshared, 0)[enough - 1] + 1e-9
    relative = powers / low_median(powers.T)[:, None]
    in_better_trials = np.sort(relative * follows_a_neighbour, 0)[-enough]
    return np.asarray(relative < settings.faded_candidate * np.minimum(in_better_trials, 1))


def _is_calm(covariances: np.ndarray, enough: int, settings: GuardSettings) -> np.ndarray:
    """A mild fault shows as a channel that the others predict worse than they do in its best trials.

    Each trial has a regression of its own, since one for them all would fit the faulty trials as well as the sound.
    """
    shapes = covariances / np.trace(covariances, axis1=1, axis2=2)[:, None, None]
    to_white = Whitening(shapes.mean(0)).to_white
    white = to_white @ covariances @ to_white.T
    white += 1e-3 * np.trace(white, axis1=1, axis2=2)[:, None, None] / len(to_white) * np.eye(len(to_white))
    electrodes = np.column_stack([to_white, to_white.sum(1)])  # The last is the reference.
    predictability = (np.linalg.solve(white, electrodes[None]) * electrodes).sum(1)
    excess = (np.sort(predictability, 0)[-enough] / np.maximum(predictability, 1e-300)).max(1)
    # The largest of many channels' ratios is larger.
    by_chance = settings.calm_candidate + np.sqrt(covariances.shape[1]) / 2
    return np.asarray(excess <= max(by_chance, np.sort(excess)[enough - 1]))
