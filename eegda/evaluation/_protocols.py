"""Cutting trials into source, calibration and test parts. Everything here is positions in one `Trials`."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from eegda._support.checks import listing
from eegda._support.console import log
from eegda._support.selection import natural_sorted
from eegda.errors import EegdaError
from eegda.evaluation._draws import Draw, calibration_draws, within_folds
from eegda.evaluation._study import Part, ProtocolConfig
from eegda.trials import Trials, by_session, datasets_of, sessions_in_order

NOTHING = np.array([], dtype=int)


@dataclass(frozen=True)
class Split:
    """One scored target."""

    subject: str
    session: str
    source: np.ndarray
    validation: np.ndarray
    pool: np.ndarray  # every target trial that a draw may label, test, or show without its label
    draws: list[Draw]
    n_classes: int  # that are scored in its data set


def make_splits(trials: Trials, protocol: ProtocolConfig, seed: int, outside_source: bool) -> list[Split]:
    """With `outside_source`, the source is another data set or a given base, and no subject is needed for it."""
    _check_options(protocol, outside_source)
    positions = np.flatnonzero(trials.y >= 0)
    scored = _of_shared_classes(trials, positions) if protocol.name == "cross-dataset" else positions
    subjects = natural_sorted(trials.subjects[scored])
    datasets = datasets_of(trials)[scored]
    n_classes_of = {name: len(set(trials.y[scored][datasets == name])) for name in set(datasets)}
    if len(n_classes_of) == 1:  # A given base may know more classes than the data has.
        n_classes_of = dict.fromkeys(n_classes_of, len(trials.classes))
    splits = []
    for subject, source in _sources(trials, positions, subjects, protocol, outside_source):
        own = scored[trials.subjects[scored] == subject]
        n_classes = n_classes_of[datasets_of(trials)[own[0]]]
        target = _in_part(trials, own, protocol.target, "target")
        calibration, validation = (
            _in_part(trials, own, part, name) if part else NOTHING
            for name, part in (("calibration", protocol.calibration), ("validation", protocol.validation))
        )
        reserved = np.concatenate([calibration, validation])
        if protocol.name == "cross-session":
            source, target = _across_sessions(trials, own, target, protocol)
            source = source if protocol.source else np.setdiff1d(source, reserved)
        if protocol.target is None:
            target = np.setdiff1d(target, reserved)
        _check_disjoint(subject, source=source, calibration=calibration, validation=validation, target=target)
        for (_, session), at in by_session(trials[target]).items():
            if protocol.name == "within-subject":
                draws = within_folds(trials, target[at], n_classes, protocol.folds or 5)
            else:
                draws = calibration_draws(trials, target[at], calibration, n_classes, protocol, seed)
            pool = np.union1d(target[at], calibration)
            splits.append(Split(subject, session, source, validation, pool, draws, n_classes))
    return splits


def _check_options(protocol: ProtocolConfig, outside_source: bool) -> None:
    if protocol.name == "within-subject" and (
        protocol.labelled != [0] or protocol.repeats > 1 or protocol.calibration or protocol.source
    ):
        raise EegdaError(
            "within-subject labels all but one of --folds, so it takes no --labelled, --repeats, source or calibration "
            "part. For a calibration curve use cross-subject or cross-session."
        )
    if protocol.name == "cross-session" and outside_source:
        raise EegdaError(
            "cross-session trains on each subject's own sessions. With --base or --source, use cross-subject."
        )
    has_fixed_source = protocol.name in ("cross-session", "cross-dataset")
    if protocol.folds and (has_fixed_source or (protocol.name == "cross-subject" and outside_source)):
        raise EegdaError("There is nothing to fold here, since the source is fixed. Leave --folds out.")
    if protocol.forgetting and not protocol.is_online:
        raise EegdaError("--forgetting goes with --access online or learn.")


def _of_shared_classes(trials: Trials, positions: np.ndarray) -> np.ndarray:
    """A class that only one data set has cannot be learnt from the others, so its trials are not scored."""
    datasets, y = datasets_of(trials)[positions], trials.y[positions]
    if len(set(datasets)) < 2:
        raise EegdaError(
            "cross-dataset leaves out one source at a time, so it needs a config with two sources or more."
        )
    is_shared = np.isin(y, [label for label in set(y) if len(set(datasets[y == label])) > 1])
    for name in natural_sorted(datasets):
        is_own = datasets == name
        if len(set(y[is_own & is_shared])) < 2:
            raise EegdaError(
                f"The source {name} shares fewer than two classes with the others. Give the same classes the same "
                "names with events."
            )
        if alone := natural_sorted(trials.labels[positions][is_own & ~is_shared]):
            log.warning(f"Only {name} has trials of {listing(alone)}, so those are trained on but not scored.")
    return positions[is_shared]


def _sources(
    trials: Trials, positions: np.ndarray, subjects: list[str], protocol: ProtocolConfig, outside_source: bool
) -> Iterator[tuple[str, np.ndarray]]:
    """Each subject with the other subjects' trials that serve as its source, fold by fold."""
    if protocol.name == "cross-dataset":
        datasets = datasets_of(trials)
        for name in dict.fromkeys(datasets):
            source = _in_part(trials, positions[datasets[positions] != name], protocol.source, "source")
            own = set(trials.subjects[datasets == name])
            yield from ((subject, source) for subject in subjects if subject in own)
        return
    if protocol.name != "cross-subject" or outside_source:
        yield from ((subject, NOTHING) for subject in subjects)
        return
    n_folds = protocol.folds or len(subjects)
    if len(subjects) < 2:
        raise EegdaError(
            "cross-subject needs at least 2 subjects, or --base or --source. For one subject use within-subject."
        )
    if n_folds > len(subjects):
        raise EegdaError(
            f"--folds is {n_folds}, but there are only {len(subjects)} subjects. Lower it, or leave it out."
        )
    for fold in range(n_folds):
        others = positions[~np.isin(trials.subjects[positions], subjects[fold::n_folds])]
        source = _in_part(trials, others, protocol.source, "source")
        yield from ((subject, source) for subject in subjects[fold::n_folds])


def _across_sessions(
    trials: Trials, own: np.ndarray, target: np.ndarray, protocol: ProtocolConfig
) -> tuple[np.ndarray, np.ndarray]:
    """A side that is not named is all the rest. If neither is, the last session is the target."""
    if protocol.source is None and protocol.target is None:
        sessions = sessions_in_order(trials[own])
        if len(sessions) < 2:
            raise EegdaError(
                f"cross-session needs two sessions, but {trials.subjects[own[0]]} has one. Name runs instead with "
                f"--source-runs and --target-runs; it has runs {listing(natural_sorted(trials.runs[own]))}."
            )
        target = own[trials.sessions[own] == sessions[-1]]
    source = _in_part(trials, own, protocol.source, "source") if protocol.source else np.setdiff1d(own, target)
    target = target if protocol.target or not protocol.source else np.setdiff1d(own, source)
    if len(set(trials.y[source])) < len(set(trials.y[own])):
        raise EegdaError(
            f"The source part of {trials.subjects[own[0]]} lacks a class. Name other sessions or runs for it."
        )
    return source, target


def _in_part(trials: Trials, positions: np.ndarray, part: Part | None, name: str) -> np.ndarray:
    if part is None:
        return positions
    try:
        chosen = trials[positions].select(sessions=part.sessions, runs=part.runs)
    except EegdaError as error:
        raise EegdaError(
            f"The {name} part of {listing(natural_sorted(trials.subjects[positions]), 3)}: {error}"
        ) from None
    return positions[
        np.isin(trials.sessions[positions], chosen.sessions) & np.isin(trials.runs[positions], chosen.runs)
    ]


def _check_disjoint(subject: str, **parts: np.ndarray) -> None:
    if not len(parts["target"]):
        raise EegdaError(f"No trial of {subject} is left to test on. Name fewer sessions or runs for the other parts.")
    names = list(parts)
    for index, name in enumerate(names):
        for other in names[:index]:
            if len(np.intersect1d(parts[name], parts[other])):
                raise EegdaError(
                    f"The {other} and {name} parts of {subject} overlap. Name different sessions or runs for them."
                )
