"""What a decoder's answers go with in this person's trials."""

from contextlib import closing
from dataclasses import dataclass

import numpy as np

from eegda._support.console import quiet
from eegda._support.numbers import spread_over
from eegda.config import RunConfig
from eegda.decoder import predictor_of
from eegda.explanation._montage import Montage
from eegda.explanation._quality import Quality
from eegda.explanation._recordings import window_of
from eegda.methods import method_for
from eegda.patterns import Band, Spectrogram, activation_pattern, amplitude_perturbation, bands_within, log_odds
from eegda.stored import Stored
from eegda.trials import Trials

_SLOW_HZ = 4.0  # A decoder whose band reaches below this can read the waveform, and so the eyes.
_MOST_PERTURBED_TRIALS = 32


@dataclass(frozen=True)
class Patterns:
    """One decoder's. The first axis is the class, and the second the montage's channel."""

    classes: list[str]
    bands: list[Band]
    frequencies: np.ndarray
    times: np.ndarray
    by_band: np.ndarray  # dB per standard deviation of the log odds, (n_classes, n_chans, n_bands)
    by_frequency: np.ndarray  # the same, (n_classes, n_chans, n_freqs)
    by_time: np.ndarray  # the same, over all bands, (n_classes, n_chans, n_frames)
    waveform: np.ndarray | None  # µV per standard deviation at the strongest moment, (n_classes, n_chans)
    perturbation: np.ndarray | None  # log odds per dB, (n_classes, n_chans, n_bands)

    @classmethod
    def of(
        cls, stored: Stored, probabilities: np.ndarray, trials: Trials, quality: Quality, montage: Montage
    ) -> "Patterns":
        """The columns of `probabilities` are `trials.classes`."""
        classes = [name for name in trials.classes if name in stored.record.classes]
        is_usable = quality.is_usable_trial
        scores = log_odds(probabilities[is_usable][:, np.isin(trials.classes, classes)])
        x, runs = quality.repaired[is_usable], np.char.add(trials.sessions, np.char.add("/", trials.runs))[is_usable]

        passband = trials.preprocessing.band if trials.preprocessing else None
        bands = bands_within(passband, trials.sfreq)
        spectrogram = Spectrogram.of(montage.apply(x), trials.sfreq, window_of(trials)[0])
        rows = spectrogram.rows_of(Band("", bands[0].low, bands[-1].high))
        by_band_and_time = activation_pattern(spectrogram.band_decibels(bands), scores, runs)
        by_frequency = activation_pattern(spectrogram.decibels()[:, :, rows].mean(3), scores, runs)

        waveform = perturbation = None
        if trials.preprocessing and (passband is None or passband[0] < _SLOW_HZ):
            waveform = _at_strongest_moment(activation_pattern(x[:, montage.rows], scores, runs))
        method = method_for(stored.method)
        if method.trains_networks and not method.learns_online:
            columns = [stored.record.classes.index(name) for name in classes]
            perturbation = _perturbed(stored, trials, bands)[columns][:, montage.rows]
        return cls(
            classes,
            bands,
            spectrogram.frequencies[rows],
            spectrogram.times,
            by_band_and_time.mean(3),
            by_frequency,
            by_band_and_time.mean(2),
            waveform,
            perturbation,
        )


def _at_strongest_moment(pattern: np.ndarray) -> np.ndarray:
    """Against the average reference."""
    pattern = pattern - pattern.mean(1, keepdims=True)
    return np.stack([own[:, np.linalg.norm(own, axis=0).argmax()] for own in pattern])


def _perturbed(stored: Stored, trials: Trials, bands: list[Band]) -> np.ndarray:
    """The network's own input is perturbed, after alignment. Before it, the weakest components would rule."""
    predictor = predictor_of(stored, RunConfig(), "auto")
    with quiet("eegda"), closing(predictor.passes(trials.without_labels())) as passes:
        _, domain = next(passes)
        aligned = predictor.aligned(domain[spread_over(len(domain), _MOST_PERTURBED_TRIALS)])
        inverse = np.linalg.pinv(aligned.matrices[0]).astype(np.float32)

        def score(x: np.ndarray) -> np.ndarray:
            unaligned = inverse * x if len(inverse) == 1 else inverse @ x
            return log_odds(predictor.predict_proba(Trials(unaligned, channels=domain.channels, sfreq=domain.sfreq)))

        return amplitude_perturbation(score, aligned.take(slice(None)), trials.sfreq, bands)
