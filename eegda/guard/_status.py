"""The state of each electrode in the last seconds of an unfiltered signal, for a check before or during a session."""

import numpy as np

from eegda.guard._cap import cap_faults
from eegda.guard._detection import faults_alone
from eegda.guard._faults import Kind
from eegda.guard._high_passed import HighPassed
from eegda.guard._settings import DEFAULTS, GuardSettings
from eegda.signal import condition
from eegda.trials import Preprocessing

_SETTLING_SECONDS = 0.5  # of the band-pass filter


def channel_status(samples: np.ndarray, sfreq: float, settings: GuardSettings = DEFAULTS) -> list[str]:
    """Each row of 2 to 5 s of µV is "ok", "flat", "railed" or "noisy". On a cap without EEG, none is "ok"."""
    samples = np.where(np.isfinite(samples).all(1, keepdims=True), samples, 0.0)
    filtered = condition(samples, sfreq, sfreq, Preprocessing(band=(8.0, min(30.0, 0.45 * sfreq))))
    n_unsettled = min(round(_SETTLING_SECONDS * sfreq), samples.shape[1] // 2)
    kinds = faults_alone(HighPassed(filtered[:, n_unsettled:], sfreq, settings)).channels
    if cap_faults(samples, sfreq, settings).has_no_eeg:
        kinds[kinds == Kind.SOUND] = Kind.NOISY
    for index, row in enumerate(samples):
        held = _held_values(row, max(2, round(settings.block_seconds * sfreq)))
        if len(held):
            kinds[index] = Kind.RAILED if np.abs(held).max() >= settings.rail_microvolts else Kind.FLAT
    return ["ok" if kind == Kind.SOUND else Kind(kind).name.lower() for kind in kinds]


def _held_values(row: np.ndarray, n_samples: int) -> np.ndarray:
    """The values that the row keeps for at least `n_samples` in a row."""
    changes = np.flatnonzero(np.diff(row, prepend=np.nan, append=np.nan))
    return np.asarray(row[changes[:-1][np.diff(changes) >= n_samples]])
