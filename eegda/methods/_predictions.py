"""Predictions for many subjects, and `predictions.csv`."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eegda._support.checks import listing
from eegda._support.console import log
from eegda._support.files import write_csv
from eegda._support.selection import natural_sorted
from eegda.deep._config import RunConfig
from eegda.methods._decoder import Decoder
from eegda.trials import Trials

_TARGET_DATA_USED = {
    "offline": "Aligning each subject's session by all of its own trials, without their labels.",
    "none": "Using the stored scaling or alignment; nothing is estimated from these trials.",
}


@dataclass(frozen=True)
class Predictions:
    trials: Trials  # in the class order of the probabilities
    probabilities: np.ndarray
    was_trained_on: np.ndarray

    def write(self, path: Path, overwrite: bool) -> None:
        trials = self.trials
        header = ["subject", "session", "run", "onset", "label", "predicted", *(f"p_{name}" for name in trials.classes)]
        columns = [
            trials.subjects,
            trials.sessions,
            trials.runs,
            ["" if np.isnan(onset) else round(float(onset), 6) for onset in trials.onsets],
            trials.labels,
            np.array(trials.classes)[self.probabilities.argmax(1)],
            *([f"{p:.9g}" for p in column] for column in self.probabilities.T),
        ]
        write_csv(path, header, zip(*columns, strict=True), overwrite)


def predict_subjects(decoders: Mapping[str, Decoder], trials: Trials, adapt: str, run: RunConfig) -> Predictions:
    """Each subject's trials through that subject's decoder."""
    from eegda.deep._runtime import limited_threads

    subjects = natural_sorted(trials.subjects)
    trials = decoders[subjects[0]]._conform(trials)
    for mode in {decoders[subject]._adapt_mode(adapt) for subject in subjects}:
        log.info(_TARGET_DATA_USED[mode])
    if others := [subject for subject in subjects if decoders[subject].subject not in (None, subject)]:
        log.warning(
            f"The decoder is calibrated to {decoders[others[0]].subject}, but the data is from {listing(others)}."
        )

    probabilities, was_trained_on = np.empty((len(trials), len(trials.classes))), np.empty(len(trials), dtype=bool)
    with limited_threads(run.threads):
        for decoder in dict.fromkeys(decoders[subject] for subject in subjects):
            own = np.isin(trials.subjects, [subject for subject in subjects if decoders[subject] is decoder])
            probabilities[own] = decoder.predict_proba(trials[own], adapt=adapt, device=run.device, engine=run.engine)
            was_trained_on[own] = decoder._has_seen(trials[own])
    return Predictions(trials, probabilities, was_trained_on)
