"""Holding large arrays in temporary files, so that the system may use their memory for something else."""

import math
import mmap
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from eegda.errors import EegdaError

MOST_BYTES_IN_MEMORY = 128 * 2**20
_MOST_BYTES_WITHOUT_A_DISK = 2**30  # Up to this size, memory stands in for a disk that is full.
_BYTES_BETWEEN_RELEASES = 16 * 2**20  # A release walks the whole mapping, which is too slow for every batch.


class NoRoom(EegdaError):
    """The disk is full, which may be otherwise at the next try."""


class _Mapping(mmap.mmap):
    bytes_read = 0


def temporary_folder() -> str:
    """`TMPDIR`, or else `/var/tmp` where it exists, because `/tmp` is often held in memory."""
    if "TMPDIR" not in os.environ and os.name == "posix" and os.access("/var/tmp", os.W_OK):
        return "/var/tmp"
    return tempfile.gettempdir()


def temporary_file(buffering: int = -1) -> IO[bytes]:
    """A nameless file, which the system deletes however the process ends."""
    return tempfile.TemporaryFile(buffering=buffering, prefix="eegda-", dir=temporary_folder())


def stacked(chunks: Iterable[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """The chunks one after another as float32. A large result is a read-only mapping of a temporary file."""
    n_bytes = 4 * math.prod(shape)
    if n_bytes > MOST_BYTES_IN_MEMORY and (file := _file_with_room(n_bytes)):
        try:
            with file:
                for chunk in chunks:
                    file.write(np.ascontiguousarray(chunk, np.float32).data)
                file.flush()
                return np.ndarray(shape, np.float32, _Mapping(file.fileno(), 0, access=mmap.ACCESS_READ))
        except OSError as error:
            raise _no_room(n_bytes, error.strerror) from error
    array, start = np.empty(shape, np.float32), 0
    for chunk in chunks:
        array[start : start + len(chunk)] = chunk
        start += len(chunk)
    return array


def empty_on_disk(shape: tuple[int, ...]) -> np.ndarray:
    """float32 in a temporary file, for a caller that fills it out of order and calls `let_go` as it writes."""
    n_bytes = 4 * math.prod(shape)
    if (file := _file_with_room(n_bytes)) is None:
        return np.empty(shape, np.float32)
    with file:
        file.truncate(n_bytes)
        return np.ndarray(shape, np.float32, _Mapping(file.fileno(), n_bytes))


def is_on_disk(array: np.ndarray) -> bool:
    return _mapping_of(array) is not None


def _mapping_of(array: np.ndarray) -> _Mapping | None:
    owner: Any = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    return owner if isinstance(owner, _Mapping) else None


def let_go(array: np.ndarray, n_bytes_read: int) -> None:
    """Now and then, give back the pages that reading a mapped array has brought into the process."""
    if (owner := _mapping_of(array)) is not None and hasattr(mmap, "MADV_DONTNEED"):
        owner.bytes_read += n_bytes_read
        if owner.bytes_read > _BYTES_BETWEEN_RELEASES:
            owner.bytes_read = 0
            owner.madvise(mmap.MADV_DONTNEED)


def each_of(array: np.ndarray) -> Iterator[np.ndarray]:
    """The items of an array that may be mapped, without all of it coming into memory."""
    for item in array:
        yield item
        let_go(array, item.nbytes)


class Shelf:
    """Where arrays wait until they are needed: the first ones in memory, and the others in a temporary file."""

    def __init__(self) -> None:
        self._n_bytes = 0
        self._file: IO[bytes] | None = None

    def put(self, array: np.ndarray) -> Callable[[], np.ndarray]:
        """Returns a function that gives the array back."""
        self._n_bytes += array.nbytes
        if self._n_bytes <= MOST_BYTES_IN_MEMORY:
            return lambda: array
        try:
            return self._write(array)
        except OSError as error:
            if self._n_bytes > _MOST_BYTES_WITHOUT_A_DISK:
                raise _no_room(self._n_bytes, error.strerror) from error
            return lambda: array

    def _write(self, array: np.ndarray) -> Callable[[], np.ndarray]:
        if self._file is None:
            self._file = temporary_file(buffering=0)
            weakref.finalize(self, self._file.close)
        start = self._file.seek(0, os.SEEK_END)
        np.save(self._file, array, allow_pickle=False)
        return lambda: self._read(start)

    def _read(self, start: int) -> np.ndarray:
        assert self._file is not None
        self._file.seek(start)
        return np.asarray(np.load(self._file))


def _file_with_room(n_bytes: int) -> IO[bytes] | None:
    """None if there is no room, and memory will do."""
    try:
        free = shutil.disk_usage(Path(temporary_folder())).free
        if free >= n_bytes:
            return temporary_file()
        cause = f"{free / 1e9:.1f} GB are free"
    except OSError as error:
        cause = str(error.strerror)
    if n_bytes > _MOST_BYTES_WITHOUT_A_DISK:
        raise _no_room(n_bytes, cause)
    return None


def _no_room(n_bytes: int, cause: str | None) -> NoRoom:
    return NoRoom(
        f"There is no room for {n_bytes / 1e9:.1f} GB of trials in {temporary_folder()} ({cause or 'a write failed'}). "
        "Free some space, or set TMPDIR to a folder on a larger disk."
    )
