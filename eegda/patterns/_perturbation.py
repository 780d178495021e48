"""Amplitude perturbation (Schirrmeister et al. 2017), which needs nothing of a model but its output."""

from collections.abc import Callable

import numpy as np

from eegda.patterns._spectrogram import Band

_STEP_DECIBELS = 1.0  # small enough for a network to answer in proportion
_DRAWS_PER_UNKNOWN = 4
_FEWEST_DRAWS = 200


def amplitude_perturbation(
    score: Callable[[np.ndarray], np.ndarray], x: np.ndarray, sfreq: float, bands: list[Band], seed: int = 0
) -> np.ndarray:
    """How a model's scores change when one channel's amplitude in one band is raised.

    Every channel and band of a trial gets a random gain, with the phases kept. The change in the scores is then
    regressed on the gains.

    Parameters
    ----------
    score : callable
        From trials like `x` to scores of the shape (n_trials, n_classes).
    x : ndarray of shape (n_trials, n_chans, n_times)
    sfreq : float
        The sampling rate in Hz.
    bands : list of Band
    seed : int

    Returns
    -------
    ndarray of shape (n_classes, n_chans, n_bands)
        The change in each score per dB.
    """
    rng, (n_trials, n_chans, n_times) = np.random.default_rng(seed), x.shape
    frequencies = np.fft.rfftfreq(n_times, 1 / sfreq)
    is_in_band = np.array([(frequencies >= band.low) & (frequencies < band.high) for band in bands], np.float32)
    spectra, unperturbed = np.fft.rfft(x), score(x)
    n_draws = max(_DRAWS_PER_UNKNOWN * n_chans * len(bands), _FEWEST_DRAWS)
    gains, changes = [], []
    for _ in range(-(-n_draws // n_trials)):
        decibels = _STEP_DECIBELS * rng.standard_normal((n_trials, n_chans, len(bands)), np.float32)
        perturbed = np.fft.irfft(spectra * 10 ** (decibels @ is_in_band / 20), n_times)
        gains.append(decibels.reshape(n_trials, -1))
        changes.append(score(perturbed) - unperturbed)
    slopes = np.linalg.lstsq(np.concatenate(gains), np.concatenate(changes))[0]
    return np.asarray(slopes.T.reshape(-1, n_chans, len(bands)))
