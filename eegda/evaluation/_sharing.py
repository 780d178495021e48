"""Trials on disk, memory-mapped by every worker. They hold no labels: a job brings just those that it may use."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from eegda.trials import (
    Preprocessing,
    Trials,
    datasets_of,
    ids_of,
    positions_of,
    sample_chunks,
    session_ranks_of,
    with_datasets,
    with_positions,
    with_session_ranks,
)


def share_trials(parts: Sequence[Trials], folder: Path) -> None:
    """Each part keeps its own channels. A position in a job counts through the parts, one after another."""
    for number, part in enumerate(parts):
        shape = len(part), len(part.channels), part.n_times
        with (folder / f"samples-{number}.npy").open("wb") as file:
            header = {"descr": np.dtype(np.float32).str, "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(file, header)
            for chunk in sample_chunks(part):
                file.write(chunk.data)
    (folder / "trials.json").write_text(json.dumps([_described(part) for part in parts]))


def open_shared(folder: Path) -> list[Trials]:
    parts = []
    for number, about in enumerate(json.loads((folder / "trials.json").read_text())):
        about["_ids"] = np.array(about["_ids"])
        about["preprocessing"] = about["preprocessing"] and Preprocessing.parse(about["preprocessing"])
        positions, datasets, ranks = (about.pop(name) for name in ("positions", "datasets", "session_ranks"))
        trials = Trials(np.load(folder / f"samples-{number}.npy", mmap_mode="r"), **about)
        parts.append(with_session_ranks(with_datasets(with_positions(trials, positions), datasets), ranks))
    return parts


def by_part(parts: Sequence[Trials], positions: np.ndarray) -> dict[int, np.ndarray]:
    """The parts that `positions` reach, and the positions within each."""
    starts = np.cumsum([0, *map(len, parts)])
    which = np.searchsorted(starts, positions, side="right") - 1
    return {int(number): positions[which == number] - starts[number] for number in np.unique(which)}


def _described(part: Trials) -> dict[str, object]:
    columns = {
        "subjects": part.subjects,
        "sessions": part.sessions,
        "runs": part.runs,
        "_ids": ids_of(part),
        "datasets": datasets_of(part),
        "session_ranks": session_ranks_of(part),
    }
    return {name: column.tolist() for name, column in columns.items()} | {
        "channels": part.channels,
        "sfreq": part.sfreq,
        "classes": part.classes,
        "preprocessing": part.preprocessing and part.preprocessing.model_dump(),
        "positions": dict(zip(part.channels, positions_of(part).tolist(), strict=True)),
    }
