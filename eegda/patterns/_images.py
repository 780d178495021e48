"""Activation patterns as small scalp images for TensorBoard. They skip matplotlib's figures, which are slow to draw."""

from collections.abc import Sequence

import numpy as np

from eegda.patterns._activation import activation_pattern
from eegda.patterns._layout import flattened, scalp_positions
from eegda.patterns._spectrogram import Spectrogram, bands_within
from eegda.trials import Trials, positions_of

_PIXELS = 96
_REACH = 1.15  # half the image's side, in head radii
_SPREAD_PER_SPACING = 0.6  # of the Gaussian around each electrode, against the distance to its neighbour
_WIDEST_SPACING = 0.3  # in head radii
_MOTOR_BAND = (8.0, 30.0)


class PatternImages:
    """Turns a network's logits for fixed trials into one scalp image per class and band.

    Parameters
    ----------
    trials : Trials
        They give the channels, classes and pass band.
    x : ndarray of shape (n_trials, n_chans, n_times)
        The same trials as the network gets them.
    """

    def __init__(self, trials: Trials, x: np.ndarray) -> None:
        passband = trials.preprocessing.band if trials.preprocessing else _MOTOR_BAND
        self._classes, self._bands = trials.classes, bands_within(passband, trials.sfreq)
        points = flattened(scalp_positions(trials.channels, positions_of(trials)))
        self._placed = np.flatnonzero(np.isfinite(points).all(1))
        self._power = Spectrogram.of(x, trials.sfreq).band_decibels(self._bands).mean(3)[:, self._placed]
        if len(self._placed):
            self._weights, self._is_ink = _canvas(points[self._placed])

    def of(self, logits: np.ndarray) -> dict[str, np.ndarray]:
        """RGB images of the shape (height, width, 3), by TensorBoard tag; none if no channel has a known place.

        Blue means that the network favours the class when the power there is low. Each image has its own scale.
        """
        from matplotlib import colormaps

        if not len(self._placed):
            return {}
        patterns = activation_pattern(self._power, logits - logits.mean(1, keepdims=True))
        images = {}
        for index in _classes_to_show(self._classes):
            for band, values in zip(self._bands, patterns[index].T, strict=True):
                shades = self._weights @ values
                image = colormaps["RdBu_r"](0.5 + 0.5 * shades / (np.abs(shades).max() or 1), bytes=True)[..., :3]
                image[self._is_ink] = 0
                images[f"patterns/{self._classes[index]}, {band}"] = image
        return images


def _classes_to_show(classes: Sequence[str]) -> range:
    """Of two classes, one's pattern is the other's negative."""
    return range(1, 2) if len(classes) == 2 else range(len(classes))


def _canvas(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's weights for the channels, and which pixels show the head and the electrodes."""
    axis = np.linspace(-_REACH, _REACH, _PIXELS)
    x, y = np.meshgrid(axis, axis[::-1])
    pixel, radii = axis[1] - axis[0], np.hypot(x, y)
    distances = np.hypot(x[..., None] - points[:, 0], y[..., None] - points[:, 1])
    apart = np.linalg.norm(points[:, None] - points, axis=2)
    spacing = np.median(np.where(apart > 0, apart, np.inf).min(1))
    weights = np.exp(-0.5 * (distances / (_SPREAD_PER_SPACING * min(spacing, _WIDEST_SPACING))) ** 2)
    # Far from every electrode the weights sum to less than 1, and the colour fades.
    weights *= (radii < 1)[..., None] / np.maximum(weights.sum(2, keepdims=True), 1)
    is_nose = (radii > 1) & (np.abs(np.abs(x) + y - _REACH) < 0.7 * pixel) & (y > 0.9)
    return weights, (np.abs(radii - 1) < pixel / 2) | is_nose | (distances.min(2) < pixel)
