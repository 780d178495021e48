"""Replacing the bad parts of a trial by signal that says nothing of its own about the class."""

import numpy as np

from eegda.guard._baseline import Whitening
from eegda.guard._high_passed import covariance_of, low_median
from eegda.guard._settings import GuardSettings


def patch_spans(trial: np.ndarray, is_bad: np.ndarray) -> np.ndarray:
    """The bad samples replaced by the sound ones, repeated as needed, which keeps the trial's covariance."""
    source = np.arange(len(is_bad))
    source[is_bad] = np.resize(np.flatnonzero(~is_bad), is_bad.sum())
    return trial[:, source]


def fill_channels(
    trial: np.ndarray,
    is_bad: np.ndarray,
    whitening: Whitening,
    usual: np.ndarray | None,
    settings: GuardSettings,
    and_reference: bool = False,
) -> np.ndarray:
    """The bad channels predicted from the others, plus noise as strong as what the others cannot predict.

    Without that noise the trial's covariance would be singular, which a model takes for strong evidence. Its strength
    goes by the recording's `usual` covariance: if it followed the trial, it would copy the other hemisphere's rhythm.
    The reference is one more electrode, whose signal is in all channels alike.
    """
    patterns = np.eye(len(is_bad))[:, is_bad]
    if and_reference:
        patterns = np.column_stack([patterns, whitening.powers > 0])
    directions, sizes, _ = np.linalg.svd(whitening.to_white @ patterns)
    n_lost = int((sizes > 1e-8 * sizes.max(initial=0)).sum())
    lost, kept = directions[:, :n_lost], directions[:, n_lost:]
    to_sound = kept.T @ whitening.to_white
    sound = to_sound @ trial
    own = float((sound**2).sum()) / max(1, sound.size)
    if usual is None:  # The covariance may be of another person or amplifier.
        power = np.clip(1, own / settings.prior_gain, own * settings.prior_gain)
    else:
        power = (to_sound @ usual * to_sound).sum() / max(1, len(sound))
    noise = whitening.from_white @ lost @ _noise_like(sound, n_lost) * np.sqrt(power)
    filled = whitening.from_white @ kept @ sound + noise
    # Sound channels change only if they hold part of the fault, as under an average reference.
    is_shared = np.abs(whitening.basis @ (whitening.basis.T @ patterns)).max(1) > 1e-3
    return np.where((is_bad | is_shared)[:, None], filled, trial)


def attenuate_outliers(trial: np.ndarray, whitening: Whitening, settings: GuardSettings) -> np.ndarray:
    """The trial at the usual strength, with the spatial directions that stand out turned down."""
    white = whitening.to_white @ trial
    powers, directions = np.linalg.eigh(covariance_of(white))
    usual = low_median(powers)
    level = usual if usual > settings.outlying_component else 1.0
    gains = np.where(powers > settings.outlying_component * level, powers, level) ** -0.5
    return np.asarray(whitening.from_white @ (directions * gains) @ directions.T @ white)


def _noise_like(sound: np.ndarray, n_rows: int) -> np.ndarray:
    """Rows of unit power with the spectrum of the sound ones, and uncorrelated with them and each other."""
    from scipy.fft import dct, idct

    n_times = sound.shape[1]
    if not (n_rows and sound.any()):
        return np.zeros((n_rows, n_times))
    spectra = dct(sound, norm="ortho")
    noise = np.random.default_rng(0).choice([-1.0, 1.0], (n_rows, n_times)) * np.sqrt((spectra**2).mean(0))
    gram = spectra @ spectra.T
    gram += 1e-3 * gram.diagonal().mean() * np.eye(len(gram))
    noise -= np.linalg.solve(gram, spectra @ noise.T).T @ spectra
    powers, directions = np.linalg.eigh(noise @ noise.T)
    noise = (directions / np.sqrt(np.maximum(powers, 1e-3 * powers[-1]))) @ directions.T @ noise
    noise *= (noise**2).mean() ** -0.5
    return np.asarray(idct(noise, norm="ortho"))
