"""Writing files so that nothing is lost, and naming things by their content."""

import csv
import hashlib
import json
import os
import re
import secrets
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path

from eegda.errors import EegdaError

PathLike = str | os.PathLike[str]

_FORMULA = r"'*\s*[=+@-]"
# Windows takes these for devices, with any ending, and drops a last dot.
_UNSAFE_IN_A_NAME = re.compile(r"(?i)[^\w.-]|^\.|\.$|^(?=(?:con|prn|aux|nul|com\d|lpt\d)(?:\.|$)).")
_PAUSES_BEFORE_REPLACING = 0.02, 0.05, 0.1, 0.3, 1.0  # seconds


class FileInUse(EegdaError):
    """Another program holds the file, perhaps only for now."""


def check_output(path: Path, overwrite: bool) -> None:
    """Refuse an output that cannot or may not be written. Commands call this before the long work."""
    if path.is_dir():
        raise EegdaError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not overwrite:
        raise EegdaError(f"{path} exists. Choose another name, or replace it with --overwrite (overwrite=True).")
    parent = next(folder for folder in path.absolute().parents if folder.exists())
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise EegdaError(f"Cannot write {path}: {parent} is not a writable folder.")


@contextmanager
def atomic_write(path: Path, overwrite: bool = True) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` in one step once it is whole and on disk."""
    check_output(path, overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        check_output(path, overwrite)
        _replace(scratch, path)
    finally:
        with suppress(OSError):  # It has become the file, or a virus scanner holds it.
            scratch.unlink()


def _replace(scratch: Path, path: Path) -> None:
    """Windows cannot replace a file that is open: for a moment in a virus scanner, or for good in a spreadsheet."""
    for pause in _PAUSES_BEFORE_REPLACING:
        try:
            scratch.replace(path)
            return
        except PermissionError:
            time.sleep(pause)
    kept = scratch.rename(path.with_stem(f"{path.stem[:100]}-{secrets.token_hex(2)}"))
    raise FileInUse(f"Cannot replace {path}, which may be open in another program. The new file is {kept}.")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]], overwrite: bool = True) -> None:
    with atomic_write(path, overwrite) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(_inert, header))
        writer.writerows(map(_inert, row) for row in rows)


@contextmanager
def csv_log(path: Path, header: Sequence[str], overwrite: bool) -> Iterator[Callable[[Sequence[object]], None]]:
    """Yield a function that appends one row at once, so that the file is whole however the process ends."""
    write_csv(path, header, [], overwrite)
    with path.open("a", newline="", encoding="utf-8") as file:

        def append(row: Sequence[object]) -> None:
            csv.writer(file).writerow(map(_inert, row))
            file.flush()

        yield append


def _inert(cell: object) -> object:
    """NaN is an empty cell."""
    return _inert_text(cell) if isinstance(cell, str) else cell if cell == cell else ""


@lru_cache(maxsize=4096)
def _inert_text(text: str) -> str:
    """Spreadsheets run a cell that starts like a formula; a leading apostrophe keeps it text."""
    return f"'{text}" if re.match(_FORMULA, text) and not re.fullmatch(r"[+-]?[\d.]+", text) else text


def restored_text(cell: str) -> str:
    """A cell of `write_csv` as it was given."""
    return cell[1:] if re.match("'" + _FORMULA, cell) else cell


def shipped_folder(name: str) -> Path:
    """A top-level folder of the repository that the wheel carries inside the package."""
    package = Path(__file__).parents[1]
    return package / name if (package / name).is_dir() else package.parent / name


def safe_name(text: str) -> str:
    """`text` as one file name, with whatever a file system could act on percent-encoded."""
    name = _UNSAFE_IN_A_NAME.sub(lambda found: "".join(f"%{byte:02X}" for byte in found[0].encode()), text)
    return name if len(name.encode()) <= 120 else f"{name[:24]}-{digest(text)[:12]}"


def digest(*parts: object) -> str:
    """SHA-256 of bytes and JSON values."""
    state = hashlib.sha256()
    for part in parts:
        raw = part if isinstance(part, bytes | memoryview) else json.dumps(part, sort_keys=True).encode()
        state.update(hashlib.sha256(raw).digest())
    return state.hexdigest()


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
