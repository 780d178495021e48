"""What MNE must be told to read Neuroscan's CNT."""

import struct
from pathlib import Path
from typing import Any

import numpy as np

from eegda.errors import EegdaError
from eegda.readers.formats._common import check_size

# The header, in bytes
_HEADER_SIZE, _CHANNEL_SIZE = 900, 75
_N_CHANNELS_AT, _N_SAMPLES_AT, _EVENT_TABLE_AT = 370, 864, 886
_LARGEST_OFFSET = 2e9  # In a larger file the event table's offset has overflowed.
_SAMPLES_LOOKED_AT = 10_000


def reader_options(path: Path) -> dict[str, Any]:
    """The header does not say whether a sample has 16 or 32 bits, and its count of samples is often 0 or wrong."""
    with path.open("rb") as file:
        head = file.read(_HEADER_SIZE)
    if len(head) < _HEADER_SIZE or not (n_chans := struct.unpack_from("<H", head, _N_CHANNELS_AT)[0]):
        raise EegdaError(f"{path} is neither Neuroscan's CNT nor ANT Neuro's: it has no header of either.")
    check_size(path, [n_chans], n_chans)
    n_samples, table = (struct.unpack_from("<i", head, at)[0] for at in (_N_SAMPLES_AT, _EVENT_TABLE_AT))
    start, size = _HEADER_SIZE + _CHANNEL_SIZE * n_chans, path.stat().st_size
    if size >= _LARGEST_OFFSET or table > size:  # MNE then finds the table by the count of samples.
        sample_format = _sample_format(path, start, size, n_chans)
        if size < _LARGEST_OFFSET and not 0 < n_samples * n_chans * np.dtype(sample_format).itemsize < size - start:
            raise EegdaError(f"{path} is cut short: it ends before its table of events, which follows the samples.")
        return {"data_format": sample_format}
    if table - start in (2 * n_chans * n_samples, 4 * n_chans * n_samples):
        return {}
    if table <= start:
        raise EegdaError(f"{path} has no table of events, as when Neuroscan did not close it. Save it there again.")
    return {"data_format": _sample_format(path, start, table, n_chans), "recompute_n_samples": True}


def _sample_format(path: Path, start: int, end: int, n_chans: int) -> str:
    """Of 32-bit samples, the upper halves hardly ever change. Of 16-bit samples, both halves are EEG."""
    frame = 4 * n_chans
    n_frames = min(_SAMPLES_LOOKED_AT, max(0, end - start) // frame)
    halves = np.fromfile(path, "<i2", n_frames * frame // 2, offset=start).reshape(n_frames, n_chans, 2)
    changes = np.abs(np.diff(halves.astype(float), axis=0)).sum(axis=0)
    lower, upper = changes[changes[:, 0] > 0].T
    return "int32" if len(lower) and np.median(upper / lower) < 0.1 else "int16"
