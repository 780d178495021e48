"""Finding the recordings that a file name, folder, glob or manifest stands for."""

import glob
import re
from dataclasses import dataclass, field
from pathlib import Path

from eegda._support.checks import counted, listing
from eegda._support.selection import natural_key
from eegda.errors import EegdaError
from eegda.readers.formats import _arrays, _graz, _mne, _table, _text
from eegda.readers.formats._common import marker_text, reading
from eegda.readers.formats._table import Table

SUFFIXES = (*_mne.SUFFIXES, ".xdf", *_arrays.SUFFIXES, *_table.SUFFIXES)

_FILE_COLUMNS = ("file", "path", "filename", "recording")
_SUBJECT_COLUMNS = ("subject", "participant", "participantid", "subjectid")
_SIDECAR = re.compile(
    r"(?i)(.*[_-])?(events|channels|electrodes|scans|sessions|participants|readme|license|changes|manifest)"
)
_BIDS_EXTRAS = {"derivatives", "sourcedata", "code"}


@dataclass(frozen=True)
class Found:
    path: Path
    root: Path | None = None  # the folder that the user named, if the file lies in one
    given: dict[str, str] = field(default_factory=dict)  # by a manifest: subject, session, run, events


def discover(pattern: str, notes: list[str]) -> list[Found]:
    named = Path(pattern).expanduser()
    if named.is_file():
        return _from_manifest(named, notes) or [Found(named)]
    if not named.exists() and not glob.has_magic(pattern):
        raise EegdaError(f"{pattern} does not exist. DATA is files, folders, a glob, moabb:NAME or simulated.")
    if named.is_dir():
        manifests = [file for file in named.iterdir() if file.name.lower() in ("manifest.csv", "manifest.tsv")]
        if manifests:
            return _from_manifest(manifests[0], notes, must_be_one=True)
        root, paths = named, _matching(f"{glob.escape(str(named))}/**")
    else:
        root = next(folder for folder in named.parents if not glob.has_magic(str(folder)))
        paths = _matching(str(named)) + _matching(f"{named}/**")

    paths = [path for path in paths if not _is_companion(path, root)]
    if strays := [path for path in paths if path.suffix.lower() in _table.SUFFIXES and not _holds_samples(path)]:
        notes.append(f"Skipped {counted(len(strays), 'text file')} with no samples: {listing(strays, 4)}.")
    if len(strays) == len(paths):
        raise EegdaError(f"Found no recording in {pattern}. eegda looks for {listing(SUFFIXES, 20)} files.")
    return [Found(path, root) for path in paths if path not in strays]


def _matching(pattern: str) -> list[Path]:
    # Unlike Path.glob, glob.glob follows linked folders and skips hidden files such as macOS's ._ twins.
    names = sorted(glob.glob(pattern, recursive=True), key=natural_key)  # noqa: PTH207
    return [Path(name) for name in names if name.lower().endswith(SUFFIXES) and Path(name).is_file()]


def _is_companion(path: Path, root: Path) -> bool:
    inside = path.relative_to(root).parts[:-1]
    is_bids_extra = any(
        name in _BIDS_EXTRAS and root.joinpath(*inside[:depth], "dataset_description.json").exists()
        for depth, name in enumerate(inside)
    )
    suffix = path.suffix.lower()
    is_labels = suffix == ".mat" and _graz.FILE_STEM.fullmatch(path.stem)
    return bool(is_bids_extra or is_labels or (suffix in _table.SUFFIXES and _SIDECAR.fullmatch(path.stem)))


def _holds_samples(path: Path) -> bool:
    try:
        head = Table.read(path, head_only=True)
    except EegdaError:
        return False
    is_other_table = head.header_row(("onset", "accuracy", "predicted", "pt", *_FILE_COLUMNS)) is not None
    return not is_other_table and _text.first_sample_row(head) is not None and len(head.lines) > 20


def _from_manifest(path: Path, notes: list[str], must_be_one: bool = False) -> list[Found]:
    """Nothing if the file is no manifest."""
    if path.suffix.lower() not in _table.SUFFIXES:
        return []
    with reading(path):
        header = Table.read(path, head_only=True).header_row(_FILE_COLUMNS)
        if header is None and not must_be_one:
            return []
        table = Table.read(path)
    if (
        header is None
        or table.header_row(_FILE_COLUMNS, _SUBJECT_COLUMNS) != header
        or not (records := table.records(header))
    ):
        raise EegdaError(f"The manifest {path} needs the columns file and subject, and a row for each recording.")
    notes += [f"{path} {notice}." for notice in table.notices]
    found = []
    for line, record in records:
        file, subject = (
            next(record[key] for key in group if key in record) for group in (_FILE_COLUMNS, _SUBJECT_COLUMNS)
        )
        given = {"subject": subject} | {
            key: text for key in ("session", "run") if (text := marker_text(record.get(key, "")))
        }
        recording, events = (path.parent / name.replace("\\", "/") for name in (file, record.get("events", "")))
        if not subject or not recording.is_file() or (record.get("events") and not events.is_file()):
            problem = (
                "the subject is empty"
                if not subject
                else f"there is no file {events if recording.is_file() else recording}"
            )
            raise EegdaError(
                f"{path}, line {line}: {problem}." + "".join(f" The manifest {notice}." for notice in table.notices)
            )
        found.append(Found(recording, given=given | ({"events": str(events)} if record.get("events") else {})))
    return found
