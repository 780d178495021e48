"""Which of a target's trials get labels. Draws depend on the seed and the target alone, so all methods share them."""

from dataclasses import dataclass

import numpy as np

from eegda._support.files import digest
from eegda.errors import EegdaError
from eegda.evaluation._study import ProtocolConfig
from eegda.trials import Trials

_MOST_REDRAWS = 1000


@dataclass(frozen=True)
class Draw:
    repeat: int
    labelled: np.ndarray
    test: np.ndarray


def within_folds(trials: Trials, positions: np.ndarray, n_classes: int, n_folds: int) -> list[Draw]:
    """Consecutive stretches, since neighbours in time are alike. They do not depend on the labels."""
    who = _who(trials, positions)
    if n_folds > len(positions):
        raise EegdaError(f"--folds is {n_folds}, but {who} has only {len(positions)} trials. Lower it.")
    draws = [Draw(0, np.setdiff1d(positions, test), test) for test in np.array_split(positions, n_folds)]
    if any(len(set(trials.y[draw.labelled])) < n_classes for draw in draws):
        raise EegdaError(
            f"A training fold of {who} lacks a class. Raise --folds, or choose classes that it has with --events."
        )
    return draws


def calibration_draws(
    trials: Trials, target: np.ndarray, calibration: np.ndarray, n_classes: int, protocol: ProtocolConfig, seed: int
) -> list[Draw]:
    """Nested draws from `calibration` or, if that is empty, from `target`, whose other trials are the test set."""
    pool, sizes, who = calibration if len(calibration) else target, protocol.labelled, _who(trials, target)
    most = len(pool) - (not len(calibration))
    if sizes[-1] > most:
        raise EegdaError(f"--labelled asks for {sizes[-1]} trials, but {who} can spare at most {most}. Lower it.")
    if protocol.draw_kind == "chronological" and protocol.repeats > 1:
        raise EegdaError("Chronological draws are all the same. Leave --repeats out, or use --draws consecutive.")
    smallest = next((size for size in sizes if size), 0)
    if 0 < smallest < n_classes:
        raise EegdaError(f"{smallest} labelled trial cannot hold all {n_classes} classes. Raise --labelled.")

    draws = []
    for repeat in range(protocol.repeats):
        rng = np.random.default_rng([seed, repeat, int(digest(who)[:8], 16)])
        order = _order(pool, trials.y[pool], n_classes, smallest, protocol.draw_kind, rng, who)
        for size in sizes:
            test = np.setdiff1d(target, order[: sizes[-1] if protocol.same_test else size])
            test = test[: protocol.most_test]
            is_fixed = size == 0 and not (protocol.same_test and sizes[-1] and not len(calibration))
            if not (is_fixed and repeat):  # With no labels and one test set, every repeat would be the same.
                draws.append(Draw(repeat, np.sort(order[:size]), test))
    return draws


def _order(
    pool: np.ndarray, y: np.ndarray, n_classes: int, smallest: int, kind: str, rng: np.random.Generator, who: str
) -> np.ndarray:
    """The pool in the order that labels are given, redrawn until the smallest draw holds every class."""
    for _ in range(1 if kind == "chronological" else _MOST_REDRAWS):
        order = np.arange(len(pool))
        if kind == "consecutive":
            order = np.roll(order, -rng.integers(len(pool)))
        elif kind != "chronological":
            order = rng.permutation(order)
        if kind == "balanced":
            rank_in_class = np.cumsum(y[order, None] == np.arange(y.max() + 1), axis=0)[np.arange(len(pool)), y[order]]
            order = order[np.argsort(rank_in_class, kind="stable")]
        if not smallest or len(set(y[order[:smallest]])) == n_classes:
            return pool[order]
    raise EegdaError(
        f"A {kind} draw of {smallest} trials of {who} does not hold every class. "
        "Raise the smallest --labelled, or use --draws balanced."
    )


def _who(trials: Trials, positions: np.ndarray) -> str:
    return f"{trials.subjects[positions[0]]} (session {trials.sessions[positions[0]]})"
