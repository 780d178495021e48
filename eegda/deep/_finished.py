"""The networks that a job has finished, kept until the whole job is, so that a kill costs only the current one."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from eegda._support.files import atomic_write, safe_name
from eegda.stored import Arrays

_files_of_the_job: ContextVar[list[Path] | None] = ContextVar("finished networks", default=None)


@contextmanager
def keeping_finished_networks() -> Iterator[None]:
    """Around a job that may train several. Their files are deleted only if it ends well."""
    files: list[Path] = []
    token = _files_of_the_job.set(files)
    try:
        yield
    finally:
        _files_of_the_job.reset(token)
    for file in files:
        with suppress(OSError):
            file.unlink()


class FinishedNetwork:
    """`name` must stand for all that the training depends on. Outside a job, or with no `log_dir`, nothing is kept."""

    def __init__(self, log_dir: str | None, name: str) -> None:
        self._file: Path | None = None
        if log_dir and (files := _files_of_the_job.get()) is not None:
            self._file = Path(log_dir).expanduser().absolute() / f".{safe_name(name)}.safetensors"
            files.append(self._file)

    def read(self) -> tuple[Arrays, dict[str, Any]] | None:
        if self._file is None:
            return None
        try:
            with safe_open(self._file, "numpy") as stored:
                weights = {name: stored.get_tensor(name) for name in stored.keys()}  # noqa: SIM118
                return weights, json.loads(stored.metadata()["details"])
        except (OSError, SafetensorError):
            return None

    def write(self, weights: Arrays, details: dict[str, Any]) -> None:
        if self._file is not None:
            contiguous = {name: array.copy() for name, array in weights.items()}
            with atomic_write(self._file) as scratch:
                scratch.write_bytes(save(contiguous, {"details": json.dumps(details)}))
