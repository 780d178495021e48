"""Finding the bad channels and the bursts of one trial.

A channel is noisy when the part of it that the other channels do not predict is far stronger than usual. A brain rhythm
reaches several electrodes, and so hardly counts, while a fault of one electrode counts in full.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from eegda.guard._baseline import Baseline, Probe, Spread, middle

# All are ratios of power in the probe. Those against the baseline:
_NOISY = 12.0  # what the other channels do not predict of a channel
_FADED, _FLAT = 1 / 20, 1 / 300  # a channel in a whole trial, and in a block
_BURST, _BURST_EDGE = 20.0, 4.0  # the middle channel in a block, and in the blocks that adjoin it
# Those against the middle channel, for when there is no baseline:
_LOUD, _SILENT = 25.0, 1e-4
_STRONG, _APART = 4.0, 80.0  # a channel, and at the same time what the others do not predict of it
_QUIET = 1 / 30  # a flat block, slow rhythms included, against the stronger channels
_ROUNDING = 1e-14  # against the strongest channel

_SMALL_CAP = 16  # On a denser one that part is smaller, and the slightest muscle activity multiplies it.
_LEAST_SOUND_SHARE = 0.25  # of a trial's blocks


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
        return bool(self.is_swamped or self.has_noisy_reference or self.channels.any() or self.bursts.any())

    @property
    def quality(self) -> float:
        """The share of the trial's samples that are sound; 0 if the sound ones cannot be told."""
        share = (self.channels == Kind.SOUND).sum() / (len(self.channels) + self.has_noisy_reference)
        return 0.0 if self.is_swamped else float(share * (~self.bursts).mean())


def faults_alone(probe: Probe) -> Faults:
    """The faults that show with no baseline."""
    powers = probe.powers
    is_live = powers.max(1) > _ROUNDING * powers.max()
    if not is_live.any():
        return Faults(np.zeros(len(powers), np.int8), np.zeros(powers.shape[1], bool), is_swamped=True)
    common = middle(powers[is_live])
    heard = np.sort(common[common >= _FLAT * _SILENT * common.max()])
    level = max(heard[len(heard) // 3], _ROUNDING * powers.max())
    bursts = _spans(common / level, probe) | (common < _FLAT * level)
    if bursts.all():
        return Faults(np.zeros(len(powers), np.int8), ~bursts, is_swamped=True)
    kinds, powers = _unlike_the_others(probe.covariance(~bursts)), powers[:, ~bursts]
    kinds[probe.rhythmic(np.flatnonzero(kinds == Kind.NOISY))] = Kind.SOUND
    _mark_flat(
        kinds, powers / np.clip(powers.mean(1, keepdims=True), _ROUNDING * level, level), probe.undamped[:, ~bursts]
    )
    return Faults(kinds, bursts)


def faults_against(probe: Probe, baseline: Baseline) -> Faults:
    """The faults of the channels that the baseline knows."""
    known, spread = baseline.known, baseline.probes
    ratios = probe.powers[known] / spread.powers[known, None]
    kinds, bursts = np.zeros(len(known), np.int8), _upper(ratios) < _FLAT
    if bursts.mean() > 1 - _LEAST_SOUND_SHARE:
        return Faults(kinds, np.zeros_like(bursts), is_swamped=True)
    means = ratios[:, ~bursts].mean(1)
    undamped = probe.undamped[known][:, ~bursts]
    is_weak = undamped.mean(1) < middle(undamped.mean(1)) / 10  # unlike a rhythm that has stopped
    own = np.where(is_weak & (means < _FADED * min(1.0, float(middle(means)))), Kind.FLAT, Kind.SOUND)
    _mark_flat(own, ratios[:, ~bursts], undamped)
    kinds[known] = own
    precision = _without(spread.precision, np.flatnonzero(kinds))
    if spread.is_full_rank and _has_noisy_reference(probe, precision):
        return Faults(kinds, bursts, has_noisy_reference=True)

    noisy, rest, is_explained = _noisy_channels(precision, probe.covariance())
    loudness = _loudness(probe, rest, spread)
    if not is_explained or loudness.max() > _BURST:
        # The calmer blocks show the channels that are bad throughout, and without those the bursts stand out.
        overall = probe.block_powers(spread.to_white @ probe.samples).sum(0)
        overall[bursts] = np.inf
        calm = overall <= np.quantile(overall[~bursts], _LEAST_SOUND_SHARE)
        rest = _noisy_channels(precision, probe.covariance(calm))[1]
        bursts = bursts | _spans(_loudness(probe, rest, spread), probe)
        if bursts.mean() > 1 - _LEAST_SOUND_SHARE:
            return Faults(kinds, np.zeros_like(bursts), is_swamped=True)
        noisy, rest, is_explained = _noisy_channels(precision, probe.covariance(~bursts))
        if not is_explained:
            return Faults(kinds, bursts, is_swamped=True)
    if noisy:
        filters = rest.copy()
        filters[noisy], kinds[noisy] = precision[noisy], Kind.NOISY
        filters /= np.sqrt(np.where(filters.diagonal() > 0, filters.diagonal(), 1))[:, None]
        kinds[probe.rhythmic(np.array(noisy), filters)] = Kind.SOUND
    return Faults(kinds, bursts)


def _unpredicted_powers(precision: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The power of what the other channels do not predict of each channel, as a multiple of the usual."""
    diagonal = precision.diagonal()
    return np.asarray((precision @ covariance * precision).sum(-1) / np.where(diagonal > 0, diagonal, np.inf))


def _has_noisy_reference(probe: Probe, precision: np.ndarray) -> bool:
    """Whether a signal that is the same on all channels lasts through the trial, and explains all that is unusual."""
    common, usual = precision.sum(0), precision.sum()
    if np.count_nonzero(precision.diagonal()) < 3:
        return False
    powers = probe.block_powers(common[None] @ probe.samples)[0] / usual
    if (powers > _NOISY).mean() < 1 - _LEAST_SOUND_SHARE:
        return False
    if powers.mean() < _unpredicted_powers(precision, probe.covariance()).max():
        return False
    noisy, _, is_explained = _noisy_channels(precision - np.outer(common, common / usual), probe.covariance())
    return is_explained and not noisy


def _unlike_the_others(covariance: np.ndarray) -> np.ndarray:
    """The Kind of each channel. Of two channels, neither can be called the odd one."""
    powers = covariance.diagonal()
    kinds = np.where(powers <= _ROUNDING * powers.max(), Kind.FLAT, Kind.SOUND).astype(np.int8)
    if (kinds == Kind.SOUND).sum() < 3:
        return kinds
    typical = middle(powers[kinds == Kind.SOUND])
    kinds[powers < _SILENT * typical], kinds[powers > _LOUD * typical] = Kind.FLAT, Kind.NOISY
    rest = np.flatnonzero(kinds == Kind.SOUND)
    if len(rest) > 2 and (is_strong := powers[rest] > _STRONG * typical).any():
        own = 1 / np.linalg.inv(covariance[np.ix_(rest, rest)] + 1e-3 * typical * np.eye(len(rest))).diagonal()
        kinds[rest[is_strong & (own > _APART * middle(own)) & (own > powers[rest] / 4)]] = Kind.NOISY
    return kinds


def _upper(values: np.ndarray) -> np.ndarray:
    """The upper quartile along the first axis, or the largest of three."""
    return np.asarray(np.sort(values, 0)[-1 - len(values) // 4])


def _mark_flat(kinds: np.ndarray, ratios: np.ndarray, undamped: np.ndarray) -> None:
    """A filter turns a stay at a rail into a flat stretch, with a large swing at either end."""
    is_flat = ((ratios < _FLAT) & (undamped <= _QUIET * _upper(undamped))).sum(1) >= min(2, ratios.shape[1])
    kinds[is_flat] = np.where(ratios[is_flat].max(1, initial=0) > _BURST, Kind.RAILED, Kind.FLAT)


def _noisy_channels(precision: np.ndarray, covariance: np.ndarray) -> tuple[list[int], np.ndarray, bool]:
    """The noisy channels, the precision of the others, and whether those others are then as usual.

    A bad channel spoils the prediction of its neighbours, but less than its own, so the worst is taken out first.
    """
    noisy: list[int] = []
    n_judged = int((precision.diagonal() > 0).sum())
    most, limit = (n_judged + 1) // 3, _NOISY * max(1.0, n_judged / _SMALL_CAP) ** 0.5
    while (powers := _unpredicted_powers(precision, covariance)).max() > limit:
        if len(noisy) == most:
            return noisy, precision, False
        noisy.append(int(powers.argmax()))
        precision = _without(precision, noisy[-1:])
    return noisy, precision, True


def _without(precision: np.ndarray, channels: np.ndarray | list[int]) -> np.ndarray:
    """The precision of the other channels, with zeros for these."""
    for channel in channels:
        before = precision.diagonal()
        if before[channel] > 0:
            precision = precision - np.outer(precision[channel], precision[channel] / before[channel])
            is_left = precision.diagonal() > 1e-9 * before
            precision = precision * np.outer(is_left, is_left)
    return precision


def _loudness(probe: Probe, precision: np.ndarray, spread: Spread) -> np.ndarray:
    """How much stronger than usual the middle channel is in each block, in all or in what is not predicted of it."""
    if not (judged := precision.diagonal() > 0).any():
        return np.ones(probe.powers.shape[1])
    unpredicted = probe.block_powers(precision[judged] @ probe.samples) / precision.diagonal()[judged, None]
    if not spread.is_full_rank:  # An average reference has put one electrode's fault into every channel.
        return middle(unpredicted)
    return np.asarray(np.maximum(middle(unpredicted), middle(probe.powers[judged] / spread.powers[judged, None])))


def _spans(loudness: np.ndarray, probe: Probe) -> np.ndarray:
    """Each run of raised blocks that holds a loud one. A filter rings on at low frequencies, which the probe damps."""
    if loudness.max() <= _BURST:
        return np.zeros(len(loudness), bool)
    undamped = middle(probe.undamped)
    is_raised = (loudness > _BURST_EDGE) | (undamped > _BURST_EDGE * np.quantile(undamped, _LEAST_SOUND_SHARE))
    run = np.cumsum(~is_raised)
    return np.asarray(is_raised & np.isin(run, run[loudness > _BURST]))
