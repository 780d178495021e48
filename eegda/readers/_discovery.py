"""Finding the recordings that a file name, folder, glob or manifest stands for."""

import glob
import itertools
import re
from dataclasses import dataclass, field
from pathlib import Path

from eegda._support.checks import counted, listing
from eegda._support.selection import natural_key
from eegda.errors import EegdaError
from eegda.readers._formats import FOREIGN, SUFFIXES, is_recording, unsupported
from eegda.readers.formats import _edf, _graz, _laboratories, _table, _text
from eegda.readers.formats._common import marker_text, reading
from eegda.readers.formats._table import Table

_FILE_COLUMNS = ("file", "path", "filename", "recording")
_SUBJECT_COLUMNS = ("subject", "participant", "participantid", "subjectid")
_LABEL_COLUMNS = ("label", "class")
_SIDECAR = re.compile(
    r"(?i)(.*[_.-])?(events|channels|electrodes|scans|sessions|participants|readme|license|changes|manifest"
    r"|stims|impedances|intervalmarker)|.*(?-i:_(Marker|ORN|Meta))"  # The last three are Mentalab's.
)
_BIDS_EXTRAS = {"derivatives", "sourcedata", "code", "stimuli", "phenotype"}
_BIDS_OTHER_TYPES = {"anat", "beh", "dwi", "emg", "fmap", "func", "ieeg", "meg", "motion", "nirs", "perf", "pet"}
_BIDS_OTHER_FILE = re.compile(r"sub-.*_(beh|physio|stim|motion|eyetrack)")


@dataclass(frozen=True)
class Found:
    path: Path
    root: Path | None = None  # the folder that the user named, if the file lies in one
    given: dict[str, str] = field(default_factory=dict)  # by a manifest: subject, session, run, label, events


def discover(pattern: str, notes: list[str]) -> list[Found]:
    named = Path(pattern).expanduser()
    if named.is_file():
        return _from_manifest(named, notes) or [Found(_edf.data_file(named) or named)]
    if is_recording(named):  # EGI's MFF is a folder.
        return [Found(named)]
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
    paths = _without_repeats(paths, notes)
    if strays := [path for path in paths if path.suffix.lower() in _table.SUFFIXES and not _holds_samples(path)]:
        notes.append(f"Skipped {counted(len(strays), 'text file')} with no samples: {listing(strays, 4)}.")
    if len(strays) == len(paths):
        beside = (Path(name) for name in glob.iglob(f"{glob.escape(str(root))}/**", recursive=True))  # noqa: PTH207
        foreign = next((path for path in itertools.islice(beside, 10_000) if path.suffix.lower() in FOREIGN), None)
        reason = unsupported(foreign) if foreign else f"eegda looks for {listing(SUFFIXES, 20)} files."
        raise EegdaError(f"Found no recording in '{pattern}'. {reason}")
    return [Found(path, root) for path in paths if path not in strays]


def _without_repeats(paths: list[Path], notes: list[str]) -> list[Path]:
    """Without the files that a download or a recording program adds to the recordings themselves."""
    with_gui_files = {path.parent for path in paths if path.name.startswith("OpenBCI-RAW")}
    has_eeg_folder = any(path.parent.name == "eeg" for path in paths)
    paths = [
        p for p in paths if not (has_eeg_folder and p.parent.name in _BIDS_OTHER_TYPES and p.name.startswith("sub-"))
    ]
    for what, is_extra in {
        "that the OpenBCI GUI also saved as OpenBCI-RAW": lambda path: (
            path.name.startswith("BrainFlow-RAW") and path.parent in with_gui_files
        ),
        "of BCI Competition IV data set 1 with no cues": lambda path: _laboratories.DATA_SET_1_EXTRAS.fullmatch(
            path.name
        ),
    }.items():
        if extra := [path for path in paths if is_extra(path)]:
            notes.append(f"Skipped {counted(len(extra), 'file')} {what}: {listing(extra, 2)}.")
            paths = [path for path in paths if path not in extra]
    return paths


def _matching(pattern: str) -> list[Path]:
    # Unlike Path.glob, glob.glob follows linked folders and skips hidden files such as macOS's ._ twins.
    names = sorted(glob.glob(pattern, recursive=True), key=natural_key)  # noqa: PTH207
    return [path for path in map(Path, names) if is_recording(path) and path.parent.suffix.lower() != ".mff"]


def _is_companion(path: Path, root: Path) -> bool:
    inside = path.relative_to(root).parts[:-1]
    is_bids_extra = any(
        name in _BIDS_EXTRAS and root.joinpath(*inside[:depth], "dataset_description.json").exists()
        for depth, name in enumerate(inside)
    )
    suffix = path.suffix.lower()
    is_labels = (suffix == ".mat" and _graz.is_label_file(path)) or _edf.data_file(path)
    is_sidecar = suffix in _table.SUFFIXES and (_SIDECAR.fullmatch(path.stem) or _BIDS_OTHER_FILE.fullmatch(path.stem))
    is_motion = path.name.lower().endswith((".md.edf", ".md.bdf"))  # EmotivPRO
    return bool(is_bids_extra or is_labels or is_sidecar or is_motion)


def _holds_samples(path: Path) -> bool:
    try:
        head = Table.read(path, head_only=True)
    except EegdaError:
        return False
    is_other_table = head.header_row(("onset", "accuracy", "predicted", "pt", *_FILE_COLUMNS)) is not None
    return not is_other_table and len(head.lines) > 20 and _text.holds_eeg(head)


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
        or table.header_row(_FILE_COLUMNS, _SUBJECT_COLUMNS + _LABEL_COLUMNS) != header
        or not (records := table.records(header))
    ):
        raise EegdaError(f"The manifest {path} needs the columns file and subject, and a row for each recording.")
    notes += [f"{path} {notice}." for notice in table.notices]
    found = []
    for line, record in records:
        file = next(record[key] for key in _FILE_COLUMNS if key in record)
        subject = next((record[key] for key in _SUBJECT_COLUMNS if key in record), path.absolute().parent.name or "1")
        record["label"] = next((record[key] for key in _LABEL_COLUMNS if key in record), "")
        given = {"subject": subject} | {
            key: text for key in ("session", "run", "label") if (text := marker_text(record.get(key, "")))
        }
        recording, events = (path.parent / name.replace("\\", "/") for name in (file, record.get("events", "")))
        is_there = recording.is_file() or is_recording(recording)
        if not subject or not is_there or (record.get("events") and not events.is_file()):
            problem = "the subject is empty" if not subject else f"there is no file {events if is_there else recording}"
            raise EegdaError(
                f"{path}, line {line}: {problem}." + "".join(f" The manifest {notice}." for notice in table.notices)
            )
        found.append(Found(recording, given=given | ({"events": str(events)} if record.get("events") else {})))
    return found
