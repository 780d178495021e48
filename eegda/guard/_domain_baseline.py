"""The baseline of a whole domain, found among trials of which most may be faulty."""

from collections.abc import Iterable

import numpy as np

from eegda.guard._baseline import Baseline, Probe, Spread, middle
from eegda.guard._faults import Kind, faults_alone

# A channel has a baseline of its own if it is sound in this share of the trials, and in this many.
_SOUND_SHARE, _FEWEST_SOUND_TRIALS = 0.15, 2


def domain_baseline(probes: Iterable[Probe]) -> tuple[Baseline | None, np.ndarray]:
    """The baseline of the calmer trials, if there are enough, and the Kind of each channel that is seldom sound."""
    seen = [(faults_alone(probe), Baseline.of(probe)) for probe in probes]
    lasting = np.zeros_like(seen[0][0].channels)
    seen = [(faults, own) for faults, own in seen if not (faults.is_swamped or faults.bursts.any())]
    enough = max(_FEWEST_SOUND_TRIALS, int(_SOUND_SHARE * len(seen)))
    if len(seen) <= enough:
        return None, lasting
    kinds = np.stack([faults.channels for faults, _ in seen])
    while (is_sound := ~kinds[:, lasting == Kind.SOUND].any(1)).sum() < enough:
        worst = (np.count_nonzero(kinds, axis=0) * (lasting == Kind.SOUND)).argmax()
        lasting[worst] = 1 + np.bincount(kinds[:, worst])[1:].argmax()
    if not (known := lasting == Kind.SOUND).any():
        return None, lasting

    candidates = [seen[index][1] for index in np.flatnonzero(is_sound)]
    covariances = np.stack([own.of_probes[known][:, known] for own in candidates])
    chosen = np.flatnonzero(~_faded(covariances, enough).any(1))
    chosen = chosen if len(chosen) >= enough else np.arange(len(candidates))
    chosen = chosen[_is_calm(covariances[chosen], enough)]
    return Baseline.pooled([candidates[index] for index in chosen]).only(known), lasting


def _faded(covariances: np.ndarray, enough: int) -> np.ndarray:
    """Where a channel is far weaker than in other trials, and not because it is noisy in those."""
    powers = covariances.diagonal(axis1=1, axis2=2)
    shared = covariances**2 / (powers[:, None] * powers[:, :, None]) - np.eye(powers.shape[1])
    unshared = 1 - shared.max(2)
    follows_a_neighbour = unshared <= 2.5 * np.sort(unshared, 0)[enough - 1] + 1e-9
    relative = powers / middle(powers.T)[:, None]
    return np.asarray(relative < np.minimum(np.sort(relative * follows_a_neighbour, 0)[-enough], 1) / 3)


def _is_calm(covariances: np.ndarray, enough: int) -> np.ndarray:
    """A mild fault shows as a channel that the others predict worse than they do in its best trials.

    Each trial has a regression of its own, since one for them all would fit the faulty trials as well as the sound.
    """
    shapes = covariances / np.trace(covariances, axis1=1, axis2=2)[:, None, None]
    to_white = Spread(shapes.mean(0)).to_white
    white = to_white @ covariances @ to_white.T
    white += 1e-3 * np.trace(white, axis1=1, axis2=2)[:, None, None] / len(to_white) * np.eye(len(to_white))
    electrodes = np.column_stack([to_white, to_white.sum(1)])  # The last is the reference.
    predictability = (np.linalg.solve(white, electrodes[None]) * electrodes).sum(1)
    excess = (np.sort(predictability, 0)[-enough] / np.maximum(predictability, 1e-300)).max(1)
    by_chance = 3 + np.sqrt(covariances.shape[1]) / 2  # The largest of many channels' ratios is larger.
    return np.asarray(excess <= max(by_chance, np.sort(excess)[enough - 1]))
