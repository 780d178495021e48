"""What imagery does to the motor channels of many people, and how another cap sees that."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from eegda._support.checks import listing
from eegda._support.quiet import quiet
from eegda.errors import EegdaError
from eegda.rest._features import feature_map, short_features
from eegda.rest._tensors import Arrays, decode_names, encode_names, named, own_tensors
from eegda.signal import channel_positions, clean_name, map_cap, runs_of, whitener, without_reference
from eegda.trials import Trials, by_session, positions_of

# The model reads nothing else, even from a dense cap: further back, a cue on a screen would pass for imagery.
_MOTOR_CHANNELS = ("FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4", "CPz")
_OPPOSITES = [1, 0, 4, 3, 2, 6, 5, 7]
CLASSES = ("rest", "left", "right")
_RIDGE = 0.5  # of the features' mean variance
_CAP_SHRINKAGE = 1e-4  # keeps a cap's whitening defined where interpolated channels are nearly dependent


def fit_rest(trials: Trials) -> Arrays:
    """The `rest.*` tensors of a base, from many people's trials of rest, left and right.

    The base then serves every cap whose electrodes lie among those of `trials`, so give all channels.
    """
    names = [clean_name(name) for name in trials.channels]
    if missing := [name for name in _MOTOR_CHANNELS if name not in names] + sorted({*CLASSES} - {*trials.labels}):
        raise EegdaError(f"A rest model needs the channels and classes that these trials lack: {listing(missing)}.")
    trials = trials[np.isin(trials.labels, CLASSES)]
    motor = np.array([names.index(name) for name in _MOTOR_CHANNELS])
    covariance = np.mean([_unit_covariance(run) for run in each_run(trials)], axis=0)
    to_white = whitener(covariance[np.ix_(motor, motor)])

    features: list[np.ndarray] = []
    labels: list[int] = []
    for run in each_run(trials):
        # The mirror image of a trial is one more trial, of the other hand.
        for order, classes in ((motor, CLASSES), (motor[_OPPOSITES], ("rest", "right", "left"))):
            own = np.stack([short_features(to_white @ trial[order], trials.sfreq) for trial in run.data])
            features.append(own - own.mean((0, 1)))
            labels += map(classes.index, run.labels)
    x, y = np.concatenate(features), np.array(labels)
    means = np.stack([x[y == label].mean((0, 1)) for label in range(len(CLASSES))])
    residuals = (x - means[y, None]).reshape(-1, x.shape[-1])
    noise = residuals.T @ residuals / len(residuals)
    noise += _RIDGE * noise.diagonal().mean() * np.eye(len(noise))
    return named(
        {
            "channels": encode_names(names),
            "positions": channel_positions(names, positions_of(trials)),
            "covariance": covariance,
            "motor": motor,
            "effects": (means[1:] - means[0]).astype(np.float32),
            "noise": noise.astype(np.float32),
        }
    )


def place_rest(arrays: Mapping[str, np.ndarray], channels: Sequence[str], known: np.ndarray | None = None) -> Arrays:
    """The tensors to add to a decoder so that its rest model reads `channels`, whose positions may be `known`.

    There are none if it has no rest model, if that is placed already, or if the electrodes cannot be located.
    The filters are the cap's canonical correlates of the motor channels, and so those very channels if it has them.
    """
    own = own_tensors(arrays, len(channels))
    if not own or "projection" in own:
        return {}
    try:
        with quiet("eegda"):
            cap = map_cap(decode_names(own["channels"]), own["positions"], channels, known)
    except EegdaError:
        return {}
    covariance, motor = own["covariance"], own["motor"]
    of_cap = whitener(cap.matrix @ covariance @ cap.matrix.T, _CAP_SHRINKAGE)
    of_motor = whitener(covariance[np.ix_(motor, motor)])
    left, strengths, right = np.linalg.svd(of_cap @ cap.matrix @ covariance[:, motor] @ of_motor, full_matrices=False)
    names = [clean_name(name) for name in without_reference(channels)]
    projection = np.zeros((len(strengths), len(channels)))
    projection[:, [names.index(name) for name in cap.channels]] = left.T @ of_cap
    return named({"projection": projection, "transfer": strengths[:, None] * right})


def population_on_cap(own: Arrays) -> tuple[np.ndarray, np.ndarray]:
    """The effects of `CLASSES` and the noise, in the features of a placed model.

    A filter that only partly sees the motor channels gets less of the effects, and as much noise.
    """
    effects = np.vstack([np.zeros(own["effects"].shape[1]), own["effects"]]) @ feature_map(own["transfer"]).T
    left, _, right = np.linalg.svd(own["transfer"], full_matrices=False)
    rotation = feature_map(left @ right)
    return effects, rotation @ own["noise"] @ rotation.T


def each_run(trials: Trials) -> Iterator[Trials]:
    for session in by_session(trials).values():
        for positions in runs_of(trials, session):
            yield trials[positions]


def _unit_covariance(run: Trials) -> np.ndarray:
    samples = run.data
    total = (samples @ samples.mT).sum(0, dtype=float)
    return np.asarray(total / np.trace(total))
