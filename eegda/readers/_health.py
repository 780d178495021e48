"""A recording's bad channels for `inspect`, found as `predict` finds them: by the guard, on the same trials."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from eegda._support.numbers import spread_over
from eegda._support.spill import let_go
from eegda.errors import EegdaError
from eegda.guard import Guard, Kind, bad_channels, cap_faults, describe_faults
from eegda.readers._config import DataConfig
from eegda.readers._cutting import CutSettings, cut_recording, numbered_classes
from eegda.readers._large import channel_groups
from eegda.readers._recording import Recording, Signal
from eegda.signal import clean_name

_SECONDS_FOR_THE_CAP = 60  # spread over the recording


def health_of(recording: Recording, signal: Signal, classes: dict[str, str], config: DataConfig) -> dict[str, Any]:
    """The flat, noisy and bridged channels, and phrases on all faults."""
    seconds, length = (
        spread_over(int(signal.samples.shape[1] / signal.sfreq), _SECONDS_FOR_THE_CAP),
        round(signal.sfreq),
    )
    at = (length * seconds[:, None] + np.arange(length)).ravel()
    at = at[at < signal.samples.shape[1]]
    cap = cap_faults(np.concatenate([group[:, at] for group in channel_groups(signal.samples)]), signal.sfreq)
    found = _faults_of_trials(recording, signal, classes, config)
    found["bridged"] = [" and ".join(clean_name(signal.channels[row]) for row in pair) for pair in cap.bridged]
    if cap.has_no_eeg:
        found["faults"] = [*cap.describe(signal.channels), *found["faults"]]
    return found


def _faults_of_trials(
    recording: Recording, signal: Signal, classes: dict[str, str], config: DataConfig
) -> dict[str, list[str]]:
    """Without known cues, windows that follow one another stand in for the trials."""
    preprocessing, channels = config.preprocessing(), tuple(config.channels) if config.channels else None
    if (span := signal.epoch_span) and not span[0] <= preprocessing.window[0] < preprocessing.window[1] <= span[1]:
        preprocessing = preprocessing.updated(window=span)
    at_cues = CutSettings(numbered_classes(classes), channels, None, preprocessing, drop_gaps=True, every_epoch=True)
    everywhere = replace(at_cues, slide=preprocessing.window[1] - preprocessing.window[0])
    for settings in (at_cues, everywhere):
        try:
            cut, trials = cut_recording(replace(recording, read=lambda: signal), settings)
        except EegdaError:  # Loading it says why.
            break
        if len(trials):
            checks = Guard(cut.sfreq).check_domain(partial(_trial_at, trials), len(trials))
            faults = [checked.faults for checked in checks]
            kinds = {cut.channels[index]: kind for index, (kind, _) in bad_channels(faults).items()}
            return {
                "flat": [name for name, kind in kinds.items() if kind != Kind.NOISY],
                "noisy": [name for name, kind in kinds.items() if kind == Kind.NOISY],
                "faults": describe_faults(faults, cut.channels, np.array(cut.onsets)),
            }
    return {"flat": [], "noisy": [], "faults": []}


def _trial_at(trials: np.ndarray, index: int) -> np.ndarray:
    let_go(trials, trials[index].nbytes)
    return np.asarray(trials[index])
