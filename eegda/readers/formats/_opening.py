"""Opening a file with the MNE reader that fits it, and with the arguments that real files need."""

import logging
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from eegda._support.checks import listing
from eegda._support.quiet import quiet
from eegda.errors import EegdaError
from eegda.readers.formats import _neuroscan
from eegda.readers.formats._common import package

MARKERS_OUTSIDE = "has markers outside its samples; left out"

_CURRY_SUFFIXES = (".cdt", ".dat")
_MFF_PARTS = ("signal1.bin", "info.xml", "info1.xml", "epochs.xml", "sensorLayout.xml")
_END_OF_FIF = "Invalid tag with only"
# The package that MNE needs for a format, by the name of its reader.
_PACKAGES = {"curry": "curryreader", "egi": "mffpy"}


@contextmanager
def opened(path: Path) -> Iterator[tuple[Any, list[str]]]:
    """MNE's Raw or Epochs, and notices of what is wrong with the file."""
    with quiet() as caught, _in_lower_case(path) as shown, _root_logger_left_alone():
        import mne

        with mne.utils.catch_logging(verbose="warning"):
            notices: list[str] = []
            try:
                yield _content(shown, notices), notices + _notices_of_warnings(path, caught)
            except ValueError as error:
                if _has_warned(caught, _END_OF_FIF):
                    raise EOFError(str(error)) from error
                raise


def _content(path: Path, notices: list[str]) -> Any:
    import mne

    kind, options = _reader(path, notices)
    if kind in _PACKAGES:
        package(_PACKAGES[kind], path)
    try:
        # `read_raw` imports every reader, which is slow, and hides the error of a suffix that two formats share.
        return getattr(mne.io, f"read_raw_{kind}" if kind else "read_raw")(path, **options)
    except (ValueError, TypeError) as error:
        if "No raw data" in str(error):
            return mne.read_epochs(path, preload=False)
        if "number of trials is" in str(error):
            return mne.read_epochs_eeglab(path)
        raise


def _reader(path: Path, notices: list[str]) -> tuple[str, dict[str, Any]]:
    """The end of the name of MNE's reader, and its arguments."""
    suffix = ".fif" if path.name.lower().endswith(".fif.gz") else path.suffix.lower()
    if suffix in (".edf", ".bdf"):
        return suffix[1:], {"encoding": "latin1"}  # which takes any bytes; `_edf.decoded` finds the real encoding
    if suffix == ".cnt":
        return "cnt", _neuroscan.reader_options(path)
    if suffix == ".vhdr":
        return "brainvision", {"overrides": _renamed_data_file(path, notices)}
    if suffix == ".cdt" or (suffix == ".dat" and path.with_suffix(".dap").is_file()):
        return "curry", {}
    if suffix == ".mff":
        _check_mff(path)
        return "egi", {}
    return {".gdf": "gdf", ".fif": "fif", ".set": "eeglab"}.get(suffix, ""), {}


def _check_mff(path: Path) -> None:
    if not path.is_dir():
        raise EegdaError(f"{path} is a file, but EGI's MFF is a folder. If it is an archive, unpack it.")
    if missing := [name for name in _MFF_PARTS if not (path / name).is_file()]:
        raise EegdaError(
            f"{path} is EGI's MFF, but it lacks {listing(missing)}. Copy the whole folder, or export it from Net "
            "Station as EDF."
        )


def brainvision_data_file(header: Path) -> str:
    """The name of the file of samples, as a BrainVision header has it."""
    with header.open("rb") as file:
        found = re.search(rb"(?im)^DataFile=(.+?)\s*$", file.read(2**16))
    return found[1].decode(errors="replace") if found else ""


def _renamed_data_file(header: Path, notices: list[str]) -> dict[str, str]:
    """Renaming BrainVision's three files leaves the old names in the header."""
    named = header.parent / brainvision_data_file(header)
    if named.exists() or not (beside := header.with_suffix(named.suffix)).is_file():
        return {}
    notices.append(f"names {named.name}, which is not there; using {beside.name}")
    return {"data_fname": beside.name}


def _has_warned(caught: list[Any], text: str) -> bool:
    return any(text in str(warning.message) for warning in caught)


def _notices_of_warnings(path: Path, caught: list[Any]) -> list[str]:
    notices = []
    for text in (str(warning.message) for warning in caught):
        if "MarkerFile" in text and "using" not in text:  # MNE would go on with no markers.
            raise FileNotFoundError(text.partition(";")[0])
        if "MarkerFile" in text:
            notices.append(f"names a marker file that is not there; using {path.stem}.vmrk")
    if _has_warned(caught, _END_OF_FIF):
        notices.append("ends in the middle of a block and may be cut short; using what is there")
    elif _has_warned(caught, "outside data range") and path.suffix.lower() == ".vhdr":
        # Its header has no length, so the markers are the only sign.
        notices.append("has markers after its last sample, so its samples may be cut short; using what is there")
    elif _has_warned(caught, "outside data range"):
        notices.append(MARKERS_OUTSIDE)
    return notices


@contextmanager
def _in_lower_case(path: Path) -> Iterator[Path]:
    """MNE refuses `.VHDR` and `.SET`. Where case matters in file names, it is shown links with both spellings."""
    lower = path.with_suffix(path.suffix.lower())
    if path.suffix.islower() or lower.suffix not in (".vhdr", ".set", *_CURRY_SUFFIXES):
        yield path
    elif lower.exists() and lower.samefile(path):
        yield lower
    else:
        with tempfile.TemporaryDirectory() as folder:
            for file in path.absolute().parent.iterdir():
                for link in (Path(folder, file.name), Path(folder, file.stem + file.suffix.lower())):
                    if not os.path.lexists(link):
                        link.symlink_to(file)
            yield Path(folder, lower.name)


@contextmanager
def _root_logger_left_alone() -> Iterator[None]:
    """curryreader gives a root logger that has no handler one of its own, which would print every notice twice."""
    handler = logging.NullHandler()
    logging.getLogger().addHandler(handler)
    try:
        yield
    finally:
        logging.getLogger().removeHandler(handler)
