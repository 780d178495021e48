"""Predictions for many subjects, and `predictions.csv`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eegda._support.checks import listing
from eegda._support.console import log
from eegda._support.files import write_csv
from eegda._support.selection import natural_key, natural_sorted
from eegda.config import RunConfig
from eegda.decoder._decoder import Decoder, predictor_of, stored_of
from eegda.errors import EegdaError
from eegda.methods import Predictor, mention_imbalanced_runs
from eegda.trials import Trials, rearranged


@dataclass(frozen=True)
class Predictions:
    trials: Trials  # in the class order of the probabilities
    probabilities: np.ndarray
    was_trained_on: np.ndarray
    quality: np.ndarray

    def write(self, path: Path, overwrite: bool) -> None:
        write_predictions([self], path, overwrite)


def write_predictions(groups: Sequence[Predictions], path: Path, overwrite: bool) -> None:
    """One file for the subjects of several caps, in the subjects' order."""
    # A base from sources with different caps may know other classes on each.
    classes = list(dict.fromkeys(name for group in groups for name in group.trials.classes))
    rows = []
    for group in groups:
        columns = np.array(group.trials.classes)[:, None] == np.array(classes)
        y = np.append(columns.argmax(1), -1)[group.trials.y]
        trials = rearranged(group.trials, range(len(group.trials.channels)), classes, y)
        own = prediction_rows(trials, group.probabilities @ columns)
        rows += [(*row, quality) for row, quality in zip(own, group.quality.round(3).tolist(), strict=True)]
    rows.sort(key=lambda row: natural_key(str(row[0])))
    write_csv(path, [*prediction_header(classes), "quality"], rows, overwrite)


def prediction_header(classes: Sequence[str]) -> list[str]:
    return ["subject", "session", "run", "onset", "label", "predicted", *(f"p_{name}" for name in classes)]


def prediction_rows(trials: Trials, probabilities: np.ndarray) -> Iterator[tuple[object, ...]]:
    predicted = np.array(trials.classes)[probabilities.argmax(1)]
    columns = trials.subjects, trials.sessions, trials.runs, trials.onsets.round(6), trials.labels, predicted
    return zip(*(column.tolist() for column in (*columns, *probabilities.T.round(9))), strict=True)


def predict_subjects(
    decoders: Mapping[str, Decoder],
    trials: Trials,
    adapt: str,
    run: RunConfig,
    forgetting: float = 0.0,
    learn: bool = False,
) -> Predictions:
    """Each subject's trials through that subject's decoder."""
    subjects = natural_sorted(trials.subjects)
    predictors = {
        decoder: predictor_of(stored_of(decoder, trials), run, adapt, forgetting, learn)
        for decoder in dict.fromkeys(decoders[s] for s in subjects)
    }
    for text in dict.fromkeys(map(_target_data_used, predictors.values())):
        log.info(f"{text} Each trial's label is learnt after its decision." if learn else text)
    if learn and (trials.y < 0).all():
        raise EegdaError(
            "--learn needs labelled cues, and these trials have none. Check --events, and leave --slide out."
        )
    if others := [subject for subject in subjects if decoders[subject].subject not in (None, subject)]:
        log.warning(
            f"The decoder is calibrated to {decoders[others[0]].subject}, but the data is from {listing(others)}."
        )

    conformed = stored_of(decoders[subjects[0]], trials).conform(trials)
    probabilities, was_trained_on = np.empty((len(trials), len(conformed.classes))), np.empty(len(trials), dtype=bool)
    quality = np.empty(len(trials))
    for decoder, predictor in predictors.items():
        own = np.isin(trials.subjects, [subject for subject in subjects if decoders[subject] is decoder])
        if predictor.how.mode == "offline":
            mention_imbalanced_runs(trials[own], predictor.stored.method.alignment)
        feedback = conformed.y[own] if learn else None
        probabilities[own], quality[own] = predictor.decode_with_quality(trials[own], feedback)
        was_trained_on[own] = predictor.stored.has_seen(trials[own])
    return Predictions(conformed, probabilities, was_trained_on, quality)


def _target_data_used(predictor: Predictor) -> str:
    alignment, how = predictor.stored.method.alignment, predictor.how
    if how.mode == "none":
        return "Using the decoder as it is stored; nothing is estimated from these trials."
    rules = ["BatchNorm statistics" if rule == "adabn" else f"{rule} updates" for rule in how.rules]
    what = " and ".join(["alignment"] * (alignment.kind != "none") + rules)
    if how.mode == "offline":
        more = " Self-training on each session." if how.self_training else ""
        return f"Estimating each {alignment.per}'s {what} from all of its trials, without their labels.{more}"
    return f"Estimating each session's {what} from the trials up to the current one, without their labels."
