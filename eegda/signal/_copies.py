"""Finding trials that are the same signal, even after another format has rounded or rescaled it."""

import numpy as np

from eegda._support.numbers import spread_over
from eegda.trials import Trials, sample_chunks

_VALUES_COMPARED, _ROWS_AT_ONCE = 256, 1024


def first_copy(trials: Trials, among: Trials) -> np.ndarray:
    """For each trial, the position of the first trial of `among` that it copies, or -1."""
    ours, theirs = _signatures(trials), _signatures(among)
    found = []
    for start in range(0, len(ours), _ROWS_AT_ONCE):
        is_copy = ours[start : start + _ROWS_AT_ONCE] @ theirs.T > 0.9999
        found.append(np.where(is_copy.any(1), is_copy.argmax(1), -1))
    return np.concatenate(found)


def _signatures(trials: Trials) -> np.ndarray:
    """Some values of each trial at unit length. Every channel is standardised, so that no one offset or hum decides."""
    at, parts = spread_over(len(trials.channels) * trials.n_times, _VALUES_COMPARED), []
    for chunk in sample_chunks(trials):
        centred = chunk - chunk.mean(2, keepdims=True, dtype=np.float64)
        parts.append((centred / np.maximum(centred.std(2, keepdims=True), 1e-20)).reshape(len(chunk), -1)[:, at])
    values = np.concatenate(parts)
    return np.asarray(values / np.maximum(np.linalg.norm(values, axis=1, keepdims=True), 1e-20))
