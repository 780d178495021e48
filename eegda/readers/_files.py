"""Recordings in files that MNE reads."""

import glob
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

from eegda._support.checks import listing
from eegda._support.console import quiet
from eegda._support.files import digest, file_digest
from eegda._support.selection import natural_key
from eegda.errors import EegdaError
from eegda.readers import _bci_iv_1, _physionet
from eegda.readers._identity import identify
from eegda.readers._recording import Catalogue, Recording, Signal, signal_from_raw

_SELF_CONTAINED = (".edf", ".bdf", ".gdf")
_SEARCHED_FOR = (*_SELF_CONTAINED, ".vhdr", ".set", ".fif", ".fif.gz", ".cnt")


def file_catalogue(patterns: Sequence[str]) -> Catalogue:
    found: dict[Path, Recording] = {}
    for pattern in patterns:
        for path, root in _expand(pattern):
            found.setdefault(path.resolve(), _recording(path, root))
    by_subject = defaultdict(list)
    for recording in found.values():
        by_subject[recording.subject].append(recording)
    return {subject: recordings.copy for subject, recordings in by_subject.items()}


def _expand(pattern: str) -> list[tuple[Path, Path | None]]:
    """Each file that a file name, folder or glob stands for, with the folder that it was found in."""
    named = Path(pattern).expanduser()
    if named.is_file():
        return [(named, None)]
    if not named.exists() and not glob.has_magic(pattern):
        raise EegdaError(f"{pattern} does not exist. DATA is files, folders, a glob, moabb:NAME or simulated.")
    files: list[tuple[Path, Path | None]] = []
    if named.is_dir():
        files = [(path, named) for path in _recordings_matching(f"{glob.escape(str(named))}/**")]
    else:
        fixed = next((folder for folder in named.parents if not glob.has_magic(str(folder))), None)
        files = [(path, fixed) for glob_ in (str(named), f"{named}/**") for path in _recordings_matching(glob_)]
    if not files:
        raise EegdaError(f"Found no recording in {pattern}. eegda looks for {listing(_SEARCHED_FOR)} files.")
    return files


def _recordings_matching(pattern: str) -> list[Path]:
    # Unlike Path.glob, glob.glob follows linked folders and skips hidden files such as macOS's ._ twins.
    names = sorted(glob.glob(pattern, recursive=True), key=natural_key)  # noqa: PTH207
    files = (path for path in map(Path, names) if path.is_file())
    return [
        path for path in files if path.name.lower().endswith(_SEARCHED_FOR) or _bci_iv_1.FILE_NAME.fullmatch(path.name)
    ]


def _recording(path: Path, root: Path | None) -> Recording:
    fingerprint = cache(partial(_fingerprint, path))
    if found := _bci_iv_1.FILE_NAME.fullmatch(path.name):
        return Recording(str(path), f"ds1{found[1].lower()}", "1", "1", partial(_bci_iv_1.read, path), fingerprint)
    subject, session, run = identify(path, root)
    is_physionet = _physionet.FILE_NAME.fullmatch(path.stem) is not None
    return Recording(
        name=str(path),
        subject=subject,
        session=session,
        run=run,
        read=partial(_read, path),
        fingerprint=fingerprint,
        meanings=_physionet.marker_meanings(int(run)) if is_physionet else None,
        task=_physionet.task(int(run)) if is_physionet else "",
    )


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, list[str]]]:
    """MNE's Raw, and those of its warnings that mean lost data."""
    try:
        with quiet() as caught:
            import mne

            mne_log = mne.utils.catch_logging(verbose="warning")
            with mne_log:
                raw = mne.io.read_raw(path)
                is_cut_short = any("does not match the file size" in str(warning.message) for warning in caught)
                notice = "is not as long as its header says; it may be cut short. Using what is there."
                yield raw, [notice] * is_cut_short
    except EegdaError:
        raise
    except Exception as error:  # MNE's readers fail on a broken file with nearly any type of exception.
        reason = str(error).strip().split("\n")[0].rstrip(".") or type(error).__name__
        raise EegdaError(f"Cannot read {path}: {reason}. Check that it is a whole, continuous recording.") from error


def _read(path: Path) -> Signal:
    with _opened(path) as (raw, notices):
        return signal_from_raw(raw, str(path), notices)


def _fingerprint(path: Path) -> str:
    if path.suffix.lower() in _SELF_CONTAINED or _bci_iv_1.FILE_NAME.fullmatch(path.name):
        return file_digest(path)
    with _opened(path) as (raw, _):
        files = dict.fromkeys(Path(name).resolve() for name in [path, *raw.filenames] if name is not None)
        markers = [list(map(str, marker.values()))[:3] for marker in raw.annotations]
        return digest([file_digest(file) for file in files], markers)
