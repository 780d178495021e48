"""The `rest.*` tensors of a decoder.

| Name | Content |
|---|---|
| `channels`, `positions`, `covariance` | The source's cap, and its typical covariance with a trace of 1 |
| `motor` | The indices of the source's channels on which the next two are defined |
| `effects` | How left and how right imagery change the features from those of rest |
| `noise` | The features' covariance within a class, with a ridge |
| `projection`, `transfer` | Once placed on a cap: its spatial filters, and their correlation with the motor channels |
| `classes`, `gram`, `moments` | Once calibrated: the normal equations of the person's own effects |
| `baseline` | Once calibrated: the person's features at rest |

Names are stored as the bytes of a JSON list.
"""

import json
from collections.abc import Mapping, Sequence

import numpy as np

from eegda.errors import EegdaError
from eegda.rest._features import count_features

Arrays = dict[str, np.ndarray]
_PREFIX = "rest."
_OPTIONAL = ("projection", "transfer"), ("classes", "gram", "moments"), ("baseline",)


def named(own: Arrays) -> Arrays:
    return {_PREFIX + name: array for name, array in own.items()}


def encode_names(names: Sequence[str]) -> np.ndarray:
    return np.frombuffer(json.dumps(list(names)).encode(), np.uint8)


def decode_names(array: np.ndarray) -> list[str]:
    return [str(name) for name in json.loads(array.tobytes())]


def own_tensors(arrays: Mapping[str, np.ndarray], n_chans: int) -> Arrays:
    """Those of a decoder of `n_chans` channels, checked and without their prefix. Empty if it has no rest model."""
    own = {name.removeprefix(_PREFIX): array for name, array in arrays.items() if name.startswith(_PREFIX)}
    try:
        is_sound = not own or _fit_together(own, n_chans)
    except (KeyError, ValueError, TypeError):
        is_sound = False
    if not is_sound:
        raise EegdaError("The decoder is damaged: its tensors 'rest.*' are incomplete or do not fit together.")
    return own


def _fit_together(own: Arrays, n_chans: int) -> bool:
    n_source, n_motor = len(decode_names(own["channels"])), len(own["motor"])
    n_filters = len(own.get("projection", ()))
    n_classes = len(decode_names(own["classes"])) if "classes" in own else 0
    shapes = {
        "positions": (n_source, 3),
        "covariance": (n_source, n_source),
        "effects": (2, count_features(n_motor)),
        "noise": (count_features(n_motor),) * 2,
        "projection": (n_filters, n_chans),
        "transfer": (n_filters, n_motor),
        "gram": (n_classes, n_classes),
        "moments": (n_classes, count_features(n_filters)),
        "baseline": (count_features(n_filters),),
    }
    absent = {name for group in _OPTIONAL if not own.keys() & group for name in group}
    has_shapes = all(own[name].shape == shape for name, shape in shapes.items() if name not in absent)
    return has_shapes and bool(np.isin(own["motor"], range(n_source)).all())
