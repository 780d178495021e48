"""Scoring the stored predictions against the test labels, which only this process holds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from safetensors.numpy import load_file

from eegda._support.files import write_csv
from eegda.decoder import prediction_header, prediction_rows
from eegda.evaluation._data import StudyData
from eegda.evaluation._planning import Planned
from eegda.evaluation._scores import SCORES, scores
from eegda.evaluation._study import Study
from eegda.methods import Method, method_for
from eegda.trials import datasets_of

RESULT_COLUMNS = (
    *("dataset", "protocol", "method", "subject", "session", "n_labelled", "repeat", "seed", "target_access", "n_test"),
    *SCORES,
    "seconds",
)
ORACLE_MARK = " (oracle: best on the test labels)"


@dataclass(frozen=True)
class _Point:
    n_labelled: int
    repeat: int
    test: np.ndarray
    probabilities: np.ndarray
    seconds: float


def target_access(method: Method, n_labelled: int, access: str) -> str:
    """The most that the method saw of the target."""
    if access == "learn" and method.learns_online:
        return "learn"
    if n_labelled and method.uses_labels:
        return "labelled"
    if access == "offline" and method.uses_unlabelled:
        return "unlabelled"
    return "online" if access in ("online", "learn") and method.can_follow_a_stream else "none"


def write_results(planned: Sequence[Planned], study: Study, data: StudyData, out: Path) -> None:
    assert study.protocol is not None
    protocol, trials, rows = study.protocol, data.trials, []
    order = {entry.label: index for index, entry in enumerate(study.methods)}
    planned = sorted(planned, key=lambda item: (order[item.entry.label], item.job.run.seed, item.split.pool[0]))

    def predictions() -> Iterator[Sequence[object]]:
        for item in planned:
            for point in _points(item, protocol.name == "within-subject"):
                label, draw = item.entry.label, (point.n_labelled, point.repeat, item.job.run.seed)
                access = target_access(method_for(item.job.method), point.n_labelled, protocol.access)
                measured = scores(trials.y[point.test], point.probabilities)
                dataset = str(datasets_of(trials)[point.test[0]]) or data.name
                who = dataset, protocol.name, label, item.split.subject, item.split.session
                rows.append([*who, *draw, access, len(point.test), *measured, round(point.seconds, 4)])
                for row in prediction_rows(trials[point.test], point.probabilities):
                    yield label, *draw, *row

    header = ["method", "n_labelled", "repeat", "seed", *prediction_header(trials.classes)]
    write_csv(out / "predictions.csv", header, predictions())
    write_csv(out / "results.csv", RESULT_COLUMNS, rows + _oracle_rows(rows, study.oracles))


def _points(item: Planned, pool_folds: bool) -> list[_Point]:
    stored, draws = load_file(item.job.file), item.draws
    if pool_folds:
        n_labelled = round(float(np.mean([len(draw.labelled) for draw in draws])))
        test = np.concatenate([draw.test for draw in draws])
        return [_Point(n_labelled, 0, test, stored["probabilities"], float(stored["seconds"].sum()))]
    parts = np.split(stored["probabilities"], np.cumsum([len(draw.test) for draw in draws])[:-1])
    return [
        _Point(len(draw.labelled), draw.repeat, draw.test, part, float(seconds))
        for draw, part, seconds in zip(draws, parts, stored["seconds"], strict=True)
    ]


def _oracle_rows(rows: list[list[object]], oracles: dict[str, list[str]]) -> list[list[object]]:
    method, access, accuracy = (RESULT_COLUMNS.index(name) for name in ("method", "target_access", "accuracy"))
    added = []
    for name, members in oracles.items():
        by_draw: dict[tuple[object, ...], list[list[object]]] = {}
        for row in rows:
            if row[method] in members:
                by_draw.setdefault(tuple(row[method + 1 : access]), []).append(row)
        for candidates in by_draw.values():
            best = list(max(candidates, key=lambda row: row[accuracy]))  # type: ignore[arg-type, return-value]
            best[method], best[access] = name + ORACLE_MARK, "labelled"
            added.append(best)
    return added
