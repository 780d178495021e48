"""Preprocessed trials on disk, one file per recording, named by its content and the settings."""

import json
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs
from safetensors import SafetensorError, safe_open
from safetensors.numpy import load_file, save_file

from eegda._support.console import log
from eegda._support.files import atomic_write, digest
from eegda._support.spill import Shelf, is_on_disk
from eegda._version import __version__
from eegda.errors import EegdaError
from eegda.readers._cutting import Cut, CutSettings, cut_recording
from eegda.readers._recording import Cap, Recording
from eegda.trials import signal_settings

# Raise this with any change to reading or preprocessing that alters the trials.
_REVISION = 6
_DEFAULT_GIGABYTES = 10.0
_ABSENT_OR_DAMAGED = (OSError, SafetensorError, ValueError, TypeError, KeyError)


class TrialCache:
    def __init__(self) -> None:
        named = os.environ.get("EEGDA_CACHE") or platformdirs.user_cache_dir("eegda")
        self._folder = None if named.lower() == "off" else Path(named).expanduser() / "trials"
        self._most_bytes, self._has_grown = _size_limit(), False
        self._shelf = Shelf()

    def cut(self, recording: Recording, settings: CutSettings) -> tuple[Cut, Callable[[], np.ndarray]]:
        """The cut, and a function that gives its samples. They wait on disk, so a load holds them only once."""
        if self._folder is None or not recording.worth_caching:
            cut, trials = cut_recording(recording, settings)
            return cut, self._kept(trials)

        recipe = vars(settings) | {"preprocessing": signal_settings(settings.preprocessing)}
        path = _entry(self._folder, recording, recipe)
        try:
            cut = Cut(**_description(path))
        except _ABSENT_OR_DAMAGED:
            cut, trials = cut_recording(recording, settings)
            # Reading an entry back takes all of it into memory.
            if is_on_disk(trials) or not self._store(path, asdict(cut), {"trials": trials}):
                return cut, self._kept(trials)

        def samples() -> np.ndarray:
            try:
                return load_file(path)["trials"]
            except (OSError, SafetensorError):  # Another process has pruned it.
                return cut_recording(recording, settings)[1]

        return cut, samples

    def _kept(self, trials: np.ndarray) -> Callable[[], np.ndarray]:
        return (lambda: trials) if is_on_disk(trials) else self._shelf.put(trials)

    def cap(self, recording: Recording) -> Cap:
        path = _entry(self._folder, recording, "cap") if self._folder and recording.worth_caching else None
        if path:
            with suppress(*_ABSENT_OR_DAMAGED):
                return Cap.of(**_description(path))
        signal = recording.read()
        if path:
            self._store(path, {"names": signal.channels, "positions": signal.known_positions}, {"none": np.empty(1)})
        return Cap.of(signal.channels, signal.known_positions)

    def prune(self) -> None:
        """Delete the entries that were used longest ago, until the rest fit the limit."""
        if self._folder is None or not self._has_grown:
            return
        entries, total = [], 0
        for path in self._folder.glob("*.safetensors"):
            with suppress(OSError):
                entries.append((path.stat().st_mtime_ns, path.stat().st_size, path))
        for _, size, path in sorted(entries, reverse=True):
            if (total := total + size) > self._most_bytes:
                with suppress(OSError):
                    path.unlink()

    def _store(self, path: Path, description: dict[str, Any], arrays: dict[str, np.ndarray]) -> bool:
        self._has_grown = True
        try:
            with atomic_write(path) as scratch:
                save_file(arrays, scratch, {"description": json.dumps(description)})
        except (OSError, SafetensorError, ValueError) as error:
            log.warning(f"Going on without the cache ({error}). Set EEGDA_CACHE to a writable folder, or to 'off'.")
            self._folder = None
        return self._folder is not None


def _entry(folder: Path, recording: Recording, recipe: object) -> Path:
    key = digest(_REVISION, __version__, recording.fingerprint(), recording.context(), recording.label, recipe)
    return folder / f"{key}.safetensors"


def _description(path: Path) -> Any:
    with safe_open(path, "numpy") as stored:
        description = json.loads(stored.metadata()["description"])
    with suppress(OSError):
        os.utime(path)  # Pruning goes by the last use.
    return description


def _size_limit() -> float:
    text = os.environ.get("EEGDA_CACHE_GB") or _DEFAULT_GIGABYTES
    with suppress(ValueError):
        if float(text) >= 0:
            return float(text) * 1e9
    raise EegdaError(f"EEGDA_CACHE_GB must be a number of gigabytes, such as 10; got '{text}'.")
