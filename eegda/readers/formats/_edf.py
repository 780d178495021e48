"""What MNE leaves out of EDF and BDF: pauses, channels of codes, encodings, and Neuracle's file of events."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eegda.errors import EegdaError
from eegda.readers._clock import Clock
from eegda.readers._large import pieces
from eegda.readers.formats._common import check_is_held, check_size
from eegda.signal import is_eeg_name

_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
_TIMED_TEXTS = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)\0")


class Annotations(NamedTuple):
    times: np.ndarray
    durations: np.ndarray
    texts: list[str]  # read as Latin-1, for `decoded`


def annotations_in(content: bytes) -> Annotations:
    notes = [
        (float(time), float(duration or 0), text)
        for time, duration, texts in _TIMED_TEXTS.findall(content + b"\0")
        for text in texts.decode("latin-1").split("\x14")
        if text
    ]
    return Annotations(np.array([n[0] for n in notes]), np.array([n[1] for n in notes]), [n[2] for n in notes])


def decoded(texts: list[str], notices: list[str]) -> list[str]:
    """Annotations that were read as Latin-1. They should be UTF-8, but many programs write Windows' own encoding."""
    proper, is_unicode = {}, True
    for text in set(texts):
        try:
            proper[text] = text.encode("latin-1").decode()
        except UnicodeDecodeError:
            proper[text], is_unicode = text.encode("latin-1").decode("cp1252", "replace"), False
    if not is_unicode:
        notices.append("has annotations that are not UTF-8; read as Windows-1252")
    return [proper[text] for text in texts]


def event_file(path: Path) -> Path | None:
    """Neuracle keeps the events of data.bdf in evt.bdf."""
    return _twin(path, "data", "evt")


def data_file(path: Path) -> Path | None:
    """The recording whose events this file holds."""
    return _twin(path, "evt", "data")


def _twin(path: Path, own: str, other: str) -> Path | None:
    if path.suffix.lower() != ".bdf" or not path.stem.lower().endswith(own):
        return None
    twins = (path.with_stem(path.stem[: -len(own)] + spelling) for spelling in (other, other.upper()))
    return next((twin for twin in twins if twin.is_file()), None)


class EdfFile:
    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            head = file.read(256)
            if len(head) < 256 and head[:8] in (b"0       ", b"\xffBIOSEMI"):
                raise EOFError("its header is not whole")
            n_claimed, n_chans = int(head[236:244].strip(b"\0")), int(head[252:256].strip(b"\0"))
            check_size(path, [n_chans], n_chans)
            self._fields, self._n_chans = file.read(256 * max(0, n_chans)), n_chans
        if len(self._fields) < 256 * n_chans:
            raise EOFError("its header is not whole")
        self._path, self._n_claimed, self.is_bdf = path, n_claimed, head[0] == 255
        self._width = 3 if self.is_bdf else 2
        self.is_discontinuous = head[192:197] in (b"EDF+D", b"BDF+D")
        self.names = self._field(0, 16)
        self._sizes = np.array([int(text) for text in self._field(216, 8)])
        check_size(path, [n_claimed, self._sizes.sum()])
        check_is_held(path, max(n_claimed, 1) * int(self._sizes.sum()) * self._width, path.stat().st_size)
        self._n_records = (path.stat().st_size - 256 * (n_chans + 1)) // (int(self._sizes.sum()) * self._width)

    @property
    def has_slower_eeg(self) -> bool:
        sizes = {name: size for name, size in zip(self.names, self._sizes, strict=True) if name not in _ANNOTATIONS}
        return any(is_eeg_name(name) and size < max(sizes.values()) for name, size in sizes.items())

    def notices(self) -> list[str]:
        if self._n_records < self._n_claimed:
            return ["is not as long as its header says and may be cut short; using what is there"]
        return []

    def _field(self, offset: int, width: int) -> list[str]:
        starts = (offset * self._n_chans + width * index for index in range(self._n_chans))
        return [self._fields[at : at + width].decode("latin-1").strip("\0 ") for at in starts]

    def _bytes(self, index: int) -> np.ndarray:
        """(n_records, n_bytes) of one channel."""
        offset, edges = 256 * (self._n_chans + 1), np.r_[0, np.cumsum(self._sizes)] * self._width
        own = np.empty((self._n_records, edges[index + 1] - edges[index]), np.uint8)
        with self._path.open("rb") as file:
            file.seek(offset)
            for some in pieces(self._n_records, edges[-1]):
                records = np.fromfile(file, np.uint8, len(own[some]) * edges[-1]).reshape(-1, edges[-1])
                own[some] = records[:, edges[index] : edges[index + 1]]
        return own

    def codes(self, name: str, n_samples: int) -> np.ndarray:
        """A channel's physical values, whatever its unit. A slower channel's values are held, not interpolated."""
        index = self.names.index(name)
        digital = self._bytes(index).reshape(-1, self._width).astype(np.int64) @ 256 ** np.arange(self._width)
        digital -= (digital >= 256**self._width // 2) * 256**self._width
        low, high, digital_low, digital_high = (
            float(self._field(offset, 8)[index].replace(",", ".")) for offset in (104, 112, 120, 128)
        )
        values = low + (digital - digital_low) * (high - low) / (digital_high - digital_low or 1)
        return np.asarray(values[np.arange(n_samples) * len(values) // n_samples])

    def _annotation_channels(self) -> list[np.ndarray]:
        return [self._bytes(index) for index, name in enumerate(self.names) if name in _ANNOTATIONS]

    def annotations(self) -> Annotations:
        records = (record.tobytes() for channel in self._annotation_channels() for record in channel)
        return annotations_in(b"\0".join(records))

    def clock(self, sfreq: float, n_samples: int) -> Clock:
        """From the time that each record gives for itself."""
        records = next(iter(self._annotation_channels()), ())
        firsts = [_TIMED_TEXTS.match(record.tobytes() + b"\0") for record in records]
        if not firsts or not all(firsts):
            raise EegdaError(f"{self._path} has pauses (EDF+D), but not all of its records say when they start.")
        times = np.array([float(found[1]) for found in firsts if found])
        starts = np.arange(len(times)) * (n_samples // len(times))
        is_first = np.abs(np.diff(times - starts / sfreq, prepend=np.inf)) > max(0.5 / sfreq, 0.002)
        return Clock.of_pieces(sfreq, starts[is_first], times[is_first], n_samples)
