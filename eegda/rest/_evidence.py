"""The forward filter that accumulates evidence for rest and for each movement.

Its states are left at constant rates, so it has no memory of how long one has lasted, and cannot learn a rhythm.
"""

import math

import numpy as np

from eegda.rest._delay import HOLD_SECONDS, Delay
from eegda.rest._features import STEP_SECONDS
from eegda.rest._model import RestModel, is_rest

_START_RATE, _STOP_RATE = 0.35, 0.25  # per second: how readily imagery is believed to begin and to end
# What a second of signal counts for, in log likelihoods of a short window and in log probabilities of the decoder.
_SHORT_WEIGHT, _DECODER_WEIGHT = 1.5, 1.2
_LEAST_PROBABILITY = 1e-3  # so that no one decision of the decoder outweighs all else
_STORED_SECONDS, _MEMORY_SECONDS = 30.0, 300.0  # what a stored mean is worth, and the most that any is
_DAY_VARIANCE = 0.5  # of the level at rest between recordings, as a share of its variance between short windows


class RunningMean:
    """Of a stream's features, `delay` seconds late. Without a `stored` mean to start from, it has a warm-up."""

    def __init__(self, stored: np.ndarray | None, delay: float) -> None:
        self.mean = stored
        self._seconds = 0.0 if stored is None else _STORED_SECONDS
        self._delay: Delay[tuple[np.ndarray, float]] = Delay(delay, HOLD_SECONDS if stored is None else 0.0)

    def follow(self, features: np.ndarray, seconds: float) -> None:
        for due, duration in self._delay.push((features, seconds), seconds):
            self._seconds = min(self._seconds + duration, _MEMORY_SECONDS)
            self.mean = due if self.mean is None else self.mean + (due - self.mean) * duration / self._seconds


class Accumulator:
    """Follows one stream. `delay` is the seconds after which a window joins the running means.

    A score has two parts. The level tells rest from imagery, and the contrast tells the movements apart. The level
    follows the overall power, which no two days share, so its mean is always measured anew. The contrast starts from
    the decoder's baseline, if it has one.
    """

    def __init__(self, model: RestModel, delay: float) -> None:
        self._model, self._imagery = model, model.effects[1:].mean(0)
        stored = None if model.baseline is None else model.baseline + self._imagery / 2
        self._for_level, self._for_contrast = RunningMean(None, delay), RunningMean(stored, delay)
        self._level_weights = model.weights.mean(1)
        self._contrast_weights = model.weights - self._level_weights[:, None]
        self._midpoints = (model.weights.T * model.effects[1:]).sum(1) / 2
        self._is_movement = np.array([not is_rest(name) for name in model.classes])
        self.restart()

    @property
    def baseline(self) -> np.ndarray | None:
        """The features at rest, as far as the stream has shown them."""
        mean = self._for_level.mean
        return None if mean is None else mean - self._share_of_imagery(mean) * self._imagery

    def restart(self) -> None:
        """Believe in rest again. The running means stay."""
        self._belief, self._time = np.eye(1 + len(self._model.movements))[0], -math.inf

    def update(self, time: float, samples: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
        """The probability of each class now, given one more of the decoder's windows and its probabilities.

        Without a class for rest, what is left to 1 is the probability of rest.
        """
        elapsed = min(time - self._time, _MEMORY_SECONDS)
        if elapsed > 0:
            n_steps = max(1, round(elapsed / STEP_SECONDS))
            features, seconds = self._model.features(samples, n_steps), elapsed / n_steps
            for row in features:
                self._for_level.follow(row, seconds)
                self._for_contrast.follow(row, seconds)
            of_decoder = _DECODER_WEIGHT * self._against_rest(probabilities)
            for ratios in self._log_likelihood_ratios(features):
                self._advance(_SHORT_WEIGHT * ratios + of_decoder, seconds)
            self._time = time
        evidence = np.full(len(probabilities), self._belief[0])
        evidence[self._is_movement] = self._belief[1:]
        return evidence

    def _advance(self, evidence_per_second: np.ndarray, seconds: float) -> None:
        started, stopped = -math.expm1(-seconds * _START_RATE), -math.expm1(-seconds * _STOP_RATE)
        at_rest, moving = self._belief[0], self._belief[1:]
        prior = np.append(
            at_rest * (1 - started) + moving.sum() * stopped, moving * (1 - stopped) + at_rest * started / len(moving)
        )
        logs = np.log(prior + np.finfo(float).tiny) + seconds * np.append(0, evidence_per_second)
        belief = np.exp(logs - logs.max())
        self._belief = belief / belief.sum()

    def _log_likelihood_ratios(self, features: np.ndarray) -> np.ndarray:
        """(n_windows, n_movements), against rest."""
        level = (features - self.baseline) @ self._level_weights
        contrast = (features - self._for_contrast.mean + self._imagery / 2) @ self._contrast_weights
        return np.asarray(level[:, None] + contrast - self._midpoints)

    def _share_of_imagery(self, mean: np.ndarray) -> float:
        """How much of the time behind a running mean was imagery. It is taken for half, unless the baseline can tell.

        The baseline counts for more the larger this person's effect is against the change between days. It is ignored
        if the mean lies more than three standard deviations of that change beyond both rest and imagery.
        """
        if self._model.baseline is None:
            return 0.5
        effect = float(self._imagery @ self._level_weights)  # which is also the level's variance between windows
        offset = float((mean - self._model.baseline) @ self._level_weights) - effect / 2
        day_variance = _DAY_VARIANCE * effect
        if abs(offset) >= effect / 2 + 3 * math.sqrt(day_variance):
            return 0.5
        share_variance = 1 / 4  # that of a share which is either 0 or 1
        return min(max(0.5 + offset * effect * share_variance / (effect**2 * share_variance + day_variance), 0), 1)

    def _against_rest(self, probabilities: np.ndarray) -> np.ndarray:
        """A decoder with no class for rest says nothing about it: rest gets the movements' mean probability."""
        movements, rest = probabilities[self._is_movement], probabilities[~self._is_movement]
        return np.asarray(
            np.log(movements + _LEAST_PROBABILITY)
            - np.log((rest if len(rest) else movements).mean() + _LEAST_PROBABILITY)
        )
