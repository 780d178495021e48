"""The result folder: who may write to it, and what happens to results that are already there."""

import itertools
import json
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import filelock

from eegda._support.console import log
from eegda._support.files import atomic_write, check_output
from eegda._version import __version__
from eegda.errors import EegdaError

FORMAT_VERSION = 1
MANIFEST = "study.json"
_OUTPUTS = (
    "results.csv",
    "predictions.csv",
    "summary.csv",
    "comparisons.csv",
    "illustrations.json",
    "failures.txt",
    "report.html",
    "figures",
    MANIFEST,
)
_SCRATCH_PREFIX = ".shared-"


def read_manifest(out: Path) -> dict[str, Any]:
    try:
        manifest = json.loads((out / MANIFEST).read_text(encoding="utf-8"))
        is_newer = manifest["format_version"] > FORMAT_VERSION
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise EegdaError(f"{out} is not a result folder of eegda evaluate: it has no readable {MANIFEST}.") from error
    if is_newer:
        raise EegdaError(
            f"{out} is in result format {manifest['format_version']}, but eegda {__version__} reads up to "
            f"format {FORMAT_VERSION}. Upgrade eegda."
        )
    return dict(manifest)


def check_result_folder(out: Path) -> None:
    check_output(out / MANIFEST, overwrite=True)
    if (out / MANIFEST).exists():
        read_manifest(out)
    elif taken := [name for name in _OUTPUTS if (out / name).exists()]:
        raise EegdaError(f"{out / taken[0]} exists, and eegda evaluate did not write it. Choose another --out.")


@contextmanager
def held(out: Path) -> Iterator[None]:
    """One writer at a time; another one waits, and then finds the finished jobs."""
    out.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(out / ".lock")
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        log.warning(f"Another run is using {out}; waiting for it to end.")
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


@contextmanager
def scratch_folder(out: Path) -> Iterator[Path]:
    for left_by_a_kill in out.glob(f"{_SCRATCH_PREFIX}*"):
        shutil.rmtree(left_by_a_kill, ignore_errors=True)
    with tempfile.TemporaryDirectory(prefix=_SCRATCH_PREFIX, dir=out, ignore_cleanup_errors=True) as folder:
        yield Path(folder)


def begin_study(out: Path, manifest: dict[str, Any]) -> None:
    """Record the study. The tables and report of a different one move to `earlier/`."""
    if (out / "results.csv").exists() and read_manifest(out).get("key") != manifest["key"]:
        archive = next(path for n in itertools.count(1) if not (path := out / "earlier" / str(n)).exists())
        archive.mkdir(parents=True)
        _move_all_or_none([name for name in _OUTPUTS if (out / name).exists()], out, archive)
        log.warning(f"The study has changed, so its earlier results moved to {archive}.")
    write_json(out / MANIFEST, {"format_version": FORMAT_VERSION, **manifest})


def _move_all_or_none(names: list[str], out: Path, archive: Path) -> None:
    for n_moved, name in enumerate(names):
        try:
            (out / name).rename(archive / name)
        except OSError as error:
            for moved in names[:n_moved]:
                (archive / moved).rename(out / moved)
            archive.rmdir()
            raise EegdaError(f"Cannot move {out / name} to {archive}. Is it open in another program?") from error


def write_json(path: Path, content: object) -> None:
    with atomic_write(path) as scratch:
        scratch.write_text(json.dumps(content, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
