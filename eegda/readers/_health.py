"""A recording's bad channels for `inspect`, found as `predict` finds them: by the guard, on the same trials."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from eegda.errors import EegdaError
from eegda.guard import Guard, Kind, bad_channels, describe_faults
from eegda.readers._config import DataConfig
from eegda.readers._cutting import CutSettings, cut_recording
from eegda.readers._recording import Recording, Signal


def health_of(recording: Recording, signal: Signal, cues: Collection[str], config: DataConfig) -> dict[str, Any]:
    """Without known cues, windows that follow one another stand in for the trials."""
    preprocessing, channels = config.preprocessing(), tuple(config.channels) if config.channels else None
    if (span := signal.epoch_span) and not span[0] <= preprocessing.window[0] < preprocessing.window[1] <= span[1]:
        preprocessing = preprocessing.updated(window=span)
    at_cues = CutSettings(tuple(sorted(cues)), channels, None, preprocessing, drop_gaps=True, every_epoch=True)
    everywhere = replace(at_cues, slide=preprocessing.window[1] - preprocessing.window[0])
    for settings in (at_cues, everywhere):
        try:
            cut, trials = cut_recording(replace(recording, read=lambda: signal), settings)
        except EegdaError:  # Loading it says why.
            break
        if len(trials):
            faults = [checked.faults for checked in Guard(cut.sfreq).check_domain(trials.__getitem__, len(trials))]
            kinds = {cut.channels[index]: kind for index, (kind, _) in bad_channels(faults).items()}
            return {
                "flat": [name for name, kind in kinds.items() if kind != Kind.NOISY],
                "noisy": [name for name, kind in kinds.items() if kind == Kind.NOISY],
                "faults": describe_faults(faults, cut.channels, np.array(cut.onsets)),
            }
    return {"flat": [], "noisy": [], "faults": []}
