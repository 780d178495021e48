"""Finding the bad channels and the bursts of one trial.

A channel is noisy when its residual, the part that the other channels do not predict, is far stronger than usual. A
brain rhythm reaches several electrodes, and so hardly counts, while a fault of one electrode counts in full.
"""

import numpy as np

from eegda.guard._baseline import Baseline, Whitening
from eegda.guard._faults import Faults, Kind
from eegda.guard._high_passed import HighPassed, low_median
from eegda.guard._settings import GuardSettings

_ROUNDING = 1e-14  # A smaller share of the strongest channel's power is rounding error.


def faults_alone(trial: HighPassed) -> Faults:
    """The faults that show with no baseline."""
    settings, powers = trial.settings, trial.powers
    is_live = powers.max(1) > _ROUNDING * powers.max()
    if not is_live.any():
        return _beyond_repair(trial)
    # The usual level is that of a calm block, dropouts aside.
    common = low_median(powers[is_live])
    heard = np.sort(common[common >= settings.flat * settings.silent * common.max()])
    level = max(heard[len(heard) // 3], _ROUNDING * powers.max())
    bursts = _burst_blocks(common / level, trial) | (common < settings.flat * level)
    if bursts.all():
        return _beyond_repair(trial)

    kinds = _unlike_the_others(trial.covariance(~bursts), settings)
    kinds[trial.rhythmic(np.flatnonzero(kinds == Kind.NOISY))] = Kind.SOUND
    calm_powers = powers[:, ~bursts]
    usual = np.clip(calm_powers.mean(1, keepdims=True), _ROUNDING * level, level)
    _mark_flat(kinds, calm_powers / usual, trial.broadband_powers[:, ~bursts], settings)
    return Faults(kinds, bursts)


def faults_against(trial: HighPassed, baseline: Baseline) -> Faults:
    """The faults of the channels that the baseline knows."""
    settings, known, whitening = trial.settings, baseline.known, baseline.high_passed
    ratios = trial.powers[known] / whitening.powers[known, None]
    dropouts = _upper_quartile(ratios) < settings.flat
    if _leaves_too_little(dropouts, settings):
        return _beyond_repair(trial)
    kinds = np.zeros(len(known), np.int8)
    kinds[known] = _flat_channels(ratios[:, ~dropouts], trial.broadband_powers[known][:, ~dropouts], settings)

    precision = _without(whitening.precision, np.flatnonzero(kinds))
    if whitening.is_full_rank and _has_noisy_reference(trial, precision):
        return Faults(kinds, dropouts, has_noisy_reference=True)

    bursts = dropouts
    noisy, others, is_explained = _noisy_channels(precision, trial.covariance(), settings)
    if not is_explained or _loudness(trial, others, whitening).max() > settings.burst:
        bursts = dropouts | _bursts_beside_noisy_channels(trial, precision, whitening, dropouts)
        if _leaves_too_little(bursts, settings):
            return Faults(kinds, np.zeros_like(bursts), is_swamped=True)
        noisy, others, is_explained = _noisy_channels(precision, trial.covariance(~bursts), settings)
        if not is_explained:
            return Faults(kinds, bursts, is_swamped=True)
    if noisy:
        kinds[noisy] = Kind.NOISY
        kinds[trial.rhythmic(np.array(noisy), _residual_filters(precision, others, noisy))] = Kind.SOUND
    return Faults(kinds, bursts)


def _beyond_repair(trial: HighPassed) -> Faults:
    n_chans, n_blocks = trial.powers.shape
    return Faults(np.zeros(n_chans, np.int8), np.zeros(n_blocks, bool), is_swamped=True)


def _leaves_too_little(is_spoilt: np.ndarray, settings: GuardSettings) -> bool:
    return bool(is_spoilt.mean() > 1 - settings.least_sound_share)


def _upper_quartile(values: np.ndarray) -> np.ndarray:
    """Along the first axis. Of three values it is the largest."""
    return np.asarray(np.sort(values, 0)[-1 - len(values) // 4])


def _flat_channels(ratios: np.ndarray, broadband: np.ndarray, settings: GuardSettings) -> np.ndarray:
    """Each channel's Kind, from its power in each block as a multiple of the usual."""
    means, totals = ratios.mean(1), broadband.mean(1)
    has_faded = means < settings.faded * min(1.0, float(low_median(means)))
    is_weak = totals < settings.weak * low_median(totals)
    kinds = np.where(has_faded & is_weak, Kind.FLAT, Kind.SOUND)
    _mark_flat(kinds, ratios, broadband, settings)
    return kinds


def _mark_flat(kinds: np.ndarray, ratios: np.ndarray, broadband: np.ndarray, settings: GuardSettings) -> None:
    """A filter turns a stay at a rail into a flat stretch, with a large swing at either end."""
    is_still = (ratios < settings.flat) & (broadband <= settings.quiet * _upper_quartile(broadband))
    is_flat = is_still.sum(1) >= min(2, ratios.shape[1])
    has_swing = ratios[is_flat].max(1, initial=0) > settings.burst
    kinds[is_flat] = np.where(has_swing, Kind.RAILED, Kind.FLAT)


def _unlike_the_others(covariance: np.ndarray, settings: GuardSettings) -> np.ndarray:
    """The Kind of each channel. Of two channels, neither can be called the odd one."""
    powers = covariance.diagonal()
    kinds = np.where(powers <= _ROUNDING * powers.max(), Kind.FLAT, Kind.SOUND).astype(np.int8)
    if (kinds == Kind.SOUND).sum() < 3:
        return kinds
    typical = low_median(powers[kinds == Kind.SOUND])
    kinds[powers < settings.silent * typical] = Kind.FLAT
    kinds[powers > settings.loud * typical] = Kind.NOISY
    rest = np.flatnonzero(kinds == Kind.SOUND)
    is_strong = powers[rest] > settings.strong * typical
    if len(rest) > 2 and is_strong.any():
        regularised = covariance[np.ix_(rest, rest)] + 1e-3 * typical * np.eye(len(rest))
        residuals = 1 / np.linalg.inv(regularised).diagonal()
        stands_out = residuals > settings.strong_residual * low_median(residuals)
        is_its_own = residuals > settings.residual_share * powers[rest]
        kinds[rest[is_strong & stands_out & is_its_own]] = Kind.NOISY
    return kinds


def _residual_powers(precision: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The power of each channel's residual, as a multiple of the usual."""
    diagonal = precision.diagonal()
    return np.asarray((precision @ covariance * precision).sum(-1) / np.where(diagonal > 0, diagonal, np.inf))


def _residual_filters(precision: np.ndarray, of_the_others: np.ndarray, noisy: list[int]) -> np.ndarray:
    """Rows that give each channel's residual at unit usual power. Noisy channels do not predict the sound ones."""
    filters = of_the_others.copy()
    filters[noisy] = precision[noisy]
    return np.asarray(filters / np.sqrt(np.where(filters.diagonal() > 0, filters.diagonal(), 1))[:, None])


def _noisy_channels(
    precision: np.ndarray, covariance: np.ndarray, settings: GuardSettings
) -> tuple[list[int], np.ndarray, bool]:
    """The noisy channels, the precision of the others, and whether those others are then as usual.

    A bad channel spoils the prediction of its neighbours, but less than its own, so the worst is taken out first. At
    most a third of the channels are.
    """
    noisy: list[int] = []
    n_judged = int((precision.diagonal() > 0).sum())
    limit = settings.noisy * max(1.0, n_judged / settings.small_cap) ** 0.5
    while (powers := _residual_powers(precision, covariance)).max() > limit:
        if len(noisy) == (n_judged + 1) // 3:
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


def _has_noisy_reference(trial: HighPassed, precision: np.ndarray) -> bool:
    """Whether a signal that is the same on all channels lasts through the trial, and explains all that is unusual."""
    settings = trial.settings
    if np.count_nonzero(precision.diagonal()) < 3:
        return False
    common, usual = precision.sum(0), precision.sum()
    powers = trial.block_powers(common[None] @ trial.samples)[0] / usual
    if (powers > settings.noisy).mean() < 1 - settings.least_sound_share:
        return False
    if powers.mean() < _residual_powers(precision, trial.covariance()).max():
        return False
    of_differences = precision - np.outer(common, common / usual)
    noisy, _, is_explained = _noisy_channels(of_differences, trial.covariance(), settings)
    return is_explained and not noisy


def _bursts_beside_noisy_channels(
    trial: HighPassed, precision: np.ndarray, whitening: Whitening, dropouts: np.ndarray
) -> np.ndarray:
    """The calmer blocks show the channels that are bad throughout, and without those the bursts stand out."""
    overall = trial.block_powers(whitening.to_white @ trial.samples).sum(0)
    overall[dropouts] = np.inf
    is_calm = overall <= np.quantile(overall[~dropouts], trial.settings.least_sound_share)
    _, others, _ = _noisy_channels(precision, trial.covariance(is_calm), trial.settings)
    return _burst_blocks(_loudness(trial, others, whitening), trial)


def _loudness(trial: HighPassed, precision: np.ndarray, whitening: Whitening) -> np.ndarray:
    """How much stronger than usual the median channel is in each block, as a whole or in its residual."""
    judged = precision.diagonal() > 0
    if not judged.any():
        return np.ones(trial.powers.shape[1])
    residuals = low_median(trial.block_powers(precision[judged] @ trial.samples) / precision.diagonal()[judged, None])
    if not whitening.is_full_rank:  # An average reference has put one electrode's fault into every channel.
        return residuals
    return np.asarray(np.maximum(residuals, low_median(trial.powers[judged] / whitening.powers[judged, None])))


def _burst_blocks(loudness: np.ndarray, trial: HighPassed) -> np.ndarray:
    """Each run of raised blocks that holds a loud one. A filter rings on at low frequencies, so those count too."""
    settings = trial.settings
    if loudness.max() <= settings.burst:
        return np.zeros(len(loudness), bool)
    broadband = low_median(trial.broadband_powers)
    is_ringing = broadband > settings.burst_edge * np.quantile(broadband, settings.least_sound_share)
    is_raised = (loudness > settings.burst_edge) | is_ringing
    run = np.cumsum(~is_raised)
    return np.asarray(is_raised & np.isin(run, run[loudness > settings.burst]))
