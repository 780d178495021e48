"""The state of each electrode in the last seconds of an unfiltered signal, for a check before or during a session."""

import numpy as np

from eegda.guard._baseline import Probe
from eegda.guard._faults import Kind, faults_alone
from eegda.signal import condition
from eegda.trials import Preprocessing

_SETTLING_SECONDS, _STILL_SECONDS = 0.5, 0.25
_LEAST_RAIL_MICROVOLTS = 200.0


def channel_status(samples: np.ndarray, sfreq: float) -> list[str]:
    """Each row of 2 to 5 s of µV is "ok", "flat", "railed" or "noisy", by the rules for a lone trial."""
    samples = np.where(np.isfinite(samples).all(1, keepdims=True), samples, 0.0)
    band = Preprocessing(band=(8.0, min(30.0, 0.45 * sfreq)))
    filtered = condition(samples, sfreq, sfreq, band)[:, min(round(_SETTLING_SECONDS * sfreq), samples.shape[1] // 2) :]
    kinds = faults_alone(Probe(filtered, sfreq)).channels
    hold = max(2, round(_STILL_SECONDS * sfreq))
    for index, row in enumerate(samples):
        changes = np.flatnonzero(np.diff(row, prepend=np.nan, append=np.nan))
        if len(held := row[changes[:-1][np.diff(changes) >= hold]]):
            kinds[index] = Kind.RAILED if np.abs(held).max() >= _LEAST_RAIL_MICROVOLTS else Kind.FLAT
    return ["ok" if kind == Kind.SOUND else Kind(kind).name.lower() for kind in kinds]
