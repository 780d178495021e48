"""The session's recording, in BrainVision's format: its files only ever grow, so they are whole after a kill."""

import itertools
import os
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO

import numpy as np

from eegda._support.files import safe_name
from eegda.signal import channel_positions

_SUFFIXES = ".vhdr", ".vmrk", ".eeg", ".html"
_LONGEST_GAP_FILLED = 600.0  # seconds; of a longer one, only the date of the next segment tells


def next_recording(folder: Path, subject: str) -> Path:
    """`SUBJECT_ses-N.vhdr` with the first N that is free. eegda reads the subject and session back from this name."""
    return next(path for path in _session_paths(folder, subject) if not _is_taken(path))


def recordings_of(folder: Path, subject: str) -> list[Path]:
    """Those before `next_recording`, in the order of their sessions."""
    return list(itertools.takewhile(_is_taken, _session_paths(folder, subject)))


def _session_paths(folder: Path, subject: str) -> Iterator[Path]:
    return (folder / f"{safe_name(subject)}_ses-{number}.vhdr" for number in itertools.count(1))


def _is_taken(path: Path) -> bool:
    return any(path.with_suffix(suffix).exists() for suffix in _SUFFIXES)


class Recorder:
    def __init__(
        self, path: Path, channels: Sequence[str], positions: np.ndarray | None, sfreq: float, comment: str
    ) -> None:
        self.path, self.n_samples, self._n_markers, self._sfreq = path, 0, 0, sfreq
        self._last_sample = np.zeros((len(channels), 1))
        data, markers = path.with_suffix(".eeg"), path.with_suffix(".vmrk")
        common = ["", "[Common Infos]", "Codepage=UTF-8", f"DataFile={data.name}"]
        header = [
            "Brain Vision Data Exchange Header File Version 1.0",
            f"; {_field(comment)}",
            *common,
            f"MarkerFile={markers.name}",
            "DataFormat=BINARY",
            "DataOrientation=MULTIPLEXED",
            f"NumberOfChannels={len(channels)}",
            f"SamplingInterval={1e6 / float(sfreq)!r}",
            *("", "[Binary Infos]", "BinaryFormat=IEEE_FLOAT_32", "", "[Channel Infos]"),
            *(f"Ch{number}={_field(name)},,1,µV" for number, name in enumerate(channels, 1)),
        ]
        if positions is not None:
            header += ["", "[Coordinates]", *_coordinates(channel_positions(channels, positions))]
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            _write_lines(file, header)
        self._data, self._markers = data.open("xb"), markers.open("xb")
        _write_lines(
            self._markers, ["Brain Vision Data Exchange Marker File, Version 1.0", *common, "", "[Marker Infos]"]
        )
        self._start_segment()

    def append(self, samples: np.ndarray) -> None:
        """µV of shape (n_chans, n_samples)."""
        self._data.write(samples.T.astype("<f4").tobytes())
        self._data.flush()
        self.n_samples += samples.shape[1]
        if samples.size:
            self._last_sample = samples[:, -1:]

    def add_gap(self, seconds: float) -> int:
        """Keep the time of a gap, as a bad interval in which each channel holds its value. Returns its samples."""
        if not self.n_samples:
            return 0
        n_lost = round(seconds * self._sfreq) if 0 < seconds <= _LONGEST_GAP_FILLED else 0
        if n_lost:
            self._mark("Bad Interval", "no samples", self.n_samples, n_lost)
            self.append(np.broadcast_to(self._last_sample, (len(self._last_sample), n_lost)))
        self._start_segment()
        return n_lost

    def read(self, start: int, stop: int) -> np.ndarray:
        """Samples that have been appended, as (n_chans, n_samples). Any thread may call this."""
        n_chans, kind = len(self._last_sample), np.dtype("<f4")
        count, offset = (stop - start) * n_chans, start * n_chans * kind.itemsize
        return np.fromfile(self.path.with_suffix(".eeg"), kind, count, offset=offset).reshape(-1, n_chans).T

    def mark_cue(self, marker: str, sample: int) -> None:
        """Call it once the trial's samples are appended. They reach the disk before the marker does."""
        os.fsync(self._data.fileno())
        self._mark("Comment", marker, sample)

    def close(self) -> None:
        self._data.close()
        self._markers.close()

    def _start_segment(self) -> None:
        self._mark("New Segment", "", self.n_samples, date=datetime.now(UTC).strftime(",%Y%m%d%H%M%S%f"))

    def _mark(self, kind: str, text: str, sample: int, length: int = 1, date: str = "") -> None:
        self._n_markers += 1
        _write_lines(self._markers, [f"Mk{self._n_markers}={kind},{_field(text)},{sample + 1},{length},0{date}"])


def _coordinates(positions: np.ndarray) -> Iterator[str]:
    """Radius, theta and phi. Theta is the angle from Cz, negative on the left; 0,0,0 is an unknown position."""
    for number, (x, y, z) in enumerate(positions, 1):
        side = -1 if x < 0 else 1
        theta, phi = np.degrees([side * np.arctan2(np.hypot(x, y), z), np.arctan2(side * y, abs(x))])
        yield f"Ch{number}=0,0,0" if np.isnan(theta) else f"Ch{number}=1,{theta:.4f},{phi:.4f}"


def _field(text: str) -> str:
    """On one line, with the format's own code for a comma."""
    return " ".join(text.split()).replace(",", r"\1")


def _write_lines(file: BinaryIO, lines: Sequence[str]) -> None:
    file.write("".join(f"{line}\n" for line in lines).encode(errors="replace"))
    file.flush()
    os.fsync(file.fileno())
