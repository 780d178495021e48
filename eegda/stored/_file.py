"""The decoder file: safetensors with one JSON document in its metadata. docs/decoder-format.md describes it."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from eegda._support.checks import listing, spelling_hint
from eegda._support.files import PathLike, atomic_write, shipped_folder
from eegda._version import __version__
from eegda.config import with_later_defaults, without_outdated_settings
from eegda.errors import EegdaError
from eegda.stored._checks import check_decoder, check_finite
from eegda.stored._migration import converted
from eegda.stored._record import Record
from eegda.stored._tensors import Arrays

FORMAT_VERSION = 4
_METADATA_KEY = "eegda"


def write_decoder(path: Path, record: Record, arrays: Arrays, overwrite: bool) -> None:
    document = {"format_version": FORMAT_VERSION, **record.model_dump(mode="json")}
    content = save(
        {name: np.require(array, requirements="C") for name, array in arrays.items()},
        {_METADATA_KEY: json.dumps(document)},
    )
    with atomic_write(path, overwrite) as scratch:
        scratch.write_bytes(content)


def released_bases() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped_folder("checkpoints").glob("*.safetensors"))}


def decoder_path(name: PathLike) -> Path:
    """The file itself, or the released base of that name if there is no such file."""
    path = Path(name)
    return path if path.is_file() else released_bases().get(str(path).lower(), path)


def read_decoder(name: PathLike) -> tuple[Record, Arrays]:
    path = decoder_path(name)
    if path.is_dir():
        raise EegdaError(f"{path} is a folder. Name one decoder file in it.")
    if not path.exists():
        raise EegdaError(
            f"There is no decoder {path}.{spelling_hint(path, released_bases())} `eegda pretrain` makes one, and the "
            f"released bases are {listing(released_bases())}."
        )
    try:
        with safe_open(path, "numpy") as file:
            record, ensemble = _parse_record((file.metadata() or {}).get(_METADATA_KEY), path)
            arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
    except (SafetensorError, TypeError) as error:
        with path.open("rb") as raw:
            began_right = raw.read(10)[8:] == b'{"'
        cause = "is cut short or damaged. Copy or train it again" if began_right else "is not an eegda decoder"
        raise EegdaError(f"{path} {cause} (safetensors: {error}).") from error
    check_finite(arrays, path)
    try:
        arrays = converted(arrays, record, ensemble)
    except (KeyError, IndexError, ValueError) as error:
        raise EegdaError(f"{path} is damaged: its tensors do not make a model ({error}).") from error
    check_decoder(arrays, record, path)
    return record, arrays


def _parse_record(text: str | None, path: Path) -> tuple[Record, dict[str, Any]]:
    """The record, and its `ensemble` block as the file has it."""
    if text is None:
        raise EegdaError(f"{path} is a safetensors file, but not an eegda decoder: it has no eegda metadata.")
    try:
        document = json.loads(text)
        is_newer = (version := document.pop("format_version")) > FORMAT_VERSION
        if version in (1, 2):
            document["method"] = with_later_defaults(document["method"])
        ensemble = dict(document["method"]["ensemble"]) if version < 4 else {}
        if version < 4:
            document["method"] = without_outdated_settings(document["method"], {})
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise EegdaError(f"{path} is damaged: its metadata is not eegda's JSON document.") from error
    if is_newer:
        raise EegdaError(
            f"{path} is in decoder format {version}, but eegda {__version__} reads up to format {FORMAT_VERSION}. "
            "Upgrade eegda."
        )
    return Record.parse(document, f"{path} is damaged"), ensemble
