"""Trying candidates for some settings: every point of a small grid, or Optuna's choice. This needs no torch."""

import importlib.util
import json
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from eegda._support.console import progress, quiet
from eegda._support.files import atomic_write
from eegda._support.lazy import import_extra
from eegda._support.spill import NoRoom
from eegda.config import SearchConfig, Span
from eegda.errors import EegdaError

# Optuna draws this many candidates at random, and lets this many finish, before it judges by the earlier ones.
_RANDOM_CANDIDATES, _UNPRUNED_CANDIDATES = 5, 3
_UNPRUNED_STEPS = 2

Report = Callable[[float], None]  # takes a loss so far, and ends the candidate by an exception if it is hopeless
Score = Callable[[dict[str, Any], Report], dict[str, float]]  # gives "calibrated_loss", and any other scores


@dataclass
class Candidate:
    values: dict[str, Any]
    state: str = "complete"  # or "pruned", or "failed"
    scores: dict[str, float] = field(default_factory=dict)
    curve: list[float] = field(default_factory=list)  # the losses that it reported on its way
    error: str = ""

    @property
    def loss(self) -> float:
        return self.scores.get("calibrated_loss", math.inf)


class _Pruned(Exception):
    pass


def run_search(config: SearchConfig, score: Score, seed: int, folder: Path | None = None) -> list[Candidate]:
    """All candidates, of which at least one is complete. With a `folder`, they are logged and a rerun goes on."""
    grid = config.grid()
    proposals = _Grid(grid) if grid else _Optuna(config.ranges, seed)
    n_candidates = len(grid) if grid else config.candidates
    candidates = list(_finished(folder, n_candidates)) if folder else []
    if all(candidate.state == "failed" for candidate in candidates):
        candidates = []  # The cause was hardly their values, and may have been mended.
    with progress("Searching, candidate", n_candidates, len(candidates)) as advance:
        while len(candidates) < n_candidates:
            candidate = _tried(Candidate(proposals.after(candidates)), score, proposals.is_hopeless)
            candidates.append(candidate)
            if folder:
                _record(candidate, folder, len(candidates))
            advance(f"loss {candidate.loss:.3f}" if candidate.state == "complete" else candidate.state)
    if not any(candidate.state == "complete" for candidate in candidates):
        raise EegdaError(f"Every candidate of the search failed. The first: {candidates[0].error}")
    return candidates


def best_of(candidates: list[Candidate]) -> Candidate:
    return min(candidates, key=lambda candidate: candidate.loss)


def _tried(candidate: Candidate, score: Score, is_hopeless: Callable[[list[float]], bool]) -> Candidate:
    def report(loss: float) -> None:
        candidate.curve.append(loss)
        if is_hopeless(candidate.curve):
            raise _Pruned

    try:
        candidate.scores = score(candidate.values, report)
        if not math.isfinite(candidate.loss):
            raise EegdaError("Its loss is not finite.")
    except _Pruned:
        candidate.state = "pruned"
    except NoRoom:
        raise  # It says nothing about the candidate.
    except EegdaError as error:  # Such as a learning rate that diverges, or two values that do not go together.
        candidate.state, candidate.scores, candidate.error = "failed", {}, str(error)
    return candidate


class _Grid:
    def __init__(self, points: list[dict[str, Any]]) -> None:
        self._points = points

    def after(self, earlier: list[Candidate]) -> dict[str, Any]:
        return self._points[len(earlier)]

    def is_hopeless(self, curve: list[float]) -> bool:
        return False  # Whoever lists a grid wants each of its points.


class _Optuna:
    """A proposal depends on the seed and the earlier candidates alone, so a resumed search equals an unbroken one."""

    def __init__(self, ranges: Mapping[str, Span | list[Any]], seed: int) -> None:
        self._optuna, self._ranges, self._seed = import_extra("optuna", "search"), ranges, seed
        self._distributions = {path: self._distribution(values) for path, values in ranges.items()}
        self._optuna.logging.get_verbosity()  # This sets Optuna's logger up, which would otherwise undo `quiet`.

    def after(self, earlier: list[Candidate]) -> dict[str, Any]:
        optuna, seed = self._optuna, int(np.random.SeedSequence([self._seed, len(earlier)]).generate_state(1)[0])
        with quiet("optuna"):
            study = optuna.create_study(
                sampler=optuna.samplers.TPESampler(n_startup_trials=_RANDOM_CANDIDATES, seed=seed),
                pruner=optuna.pruners.MedianPruner(_UNPRUNED_CANDIDATES, _UNPRUNED_STEPS),
            )
            study.add_trials([self._as_trial(candidate) for candidate in earlier if candidate.state != "failed"])
            self._trial = study.ask(self._distributions)
        drawn = self._trial.params
        return {path: own[drawn[path]] if isinstance(own, list) else drawn[path] for path, own in self._ranges.items()}

    def is_hopeless(self, curve: list[float]) -> bool:
        self._trial.report(curve[-1], len(curve))
        return bool(self._trial.should_prune())

    def _distribution(self, values: Span | list[Any]) -> Any:
        kinds = self._optuna.distributions
        if isinstance(values, list):
            return kinds.CategoricalDistribution(list(range(len(values))))  # A value may itself be a list or a block.
        is_whole = isinstance(values.low, int) and isinstance(values.high, int)
        return (kinds.IntDistribution if is_whole else kinds.FloatDistribution)(values.low, values.high, log=values.log)

    def _as_trial(self, candidate: Candidate) -> Any:
        states, is_complete = self._optuna.trial.TrialState, candidate.state == "complete"
        return self._optuna.trial.create_trial(
            state=states.COMPLETE if is_complete else states.PRUNED,
            value=candidate.loss if is_complete else None,
            params={
                path: own.index(candidate.values[path]) if isinstance(own, list) else candidate.values[path]
                for path, own in self._ranges.items()
            },
            distributions=self._distributions,
            intermediate_values=dict(enumerate(candidate.curve, 1)),
        )


def _finished(folder: Path, most: int) -> Iterator[Candidate]:
    with suppress(OSError, ValueError, TypeError):  # The first that is absent or damaged is where to go on.
        for number in range(1, most + 1):
            yield Candidate(**json.loads((folder / f"candidate-{number}.json").read_bytes()))


def _record(candidate: Candidate, folder: Path, number: int) -> None:
    if importlib.util.find_spec("tensorboard"):  # A light install has none.
        _log(candidate, folder, number)
    with atomic_write(folder / f"candidate-{number}.json") as scratch:
        scratch.write_text(json.dumps(asdict(candidate)), encoding="utf-8")


def _log(candidate: Candidate, folder: Path, number: int) -> None:
    from eegda.deep._run_folder import claim_run_folder

    with claim_run_folder(str(folder), f"candidate-{number}") as run:
        assert run is not None
        for step, loss in enumerate(candidate.curve, 1):
            run.log_scalars({"search/loss_so_far": loss}, step)
        scores = {f"search/{name}": value for name, value in candidate.scores.items()}
        run.log_summary({"method": candidate.values, "state": candidate.state}, scores, len(candidate.curve))
