"""What the formats share: limits, errors, names and units."""

import importlib
import math
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eegda._support.checks import listing
from eegda._support.quiet import quiet
from eegda.errors import EegdaError
from eegda.readers._large import channel_groups
from eegda.readers._recording import Signal
from eegda.signal import is_eeg_name

MOST_CHANNELS = 2048
MOST_VALUES = 8_000_000_000  # over 8 hours of 256 channels at 1 kHz
MICROVOLTS_PER_UNIT = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}
_UNIT_NAMES = {"V": ("volt", "0"), "mV": ("millivolt", "-3"), "uV": ("microvolt", "-6"), "nV": ("nanovolt", "-9")}

# A file that was cut short is read as far as it goes, but one with less than this share of its claim is damaged.
_LEAST_SHARE_HELD = 0.01
_SEAMS = ("boundary", "EDGE boundary", "BAD_ACQ_SKIP")
_MAINS_HZ = (50, 60)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except EegdaError:
        raise
    except MemoryError:
        raise EegdaError(
            f"{path} does not fit in memory. If its header is right, split it, or save it as EDF, which is read in "
            "pieces."
        ) from None
    except FileNotFoundError as error:
        raise EegdaError(
            f"Cannot read {path}: a file that belongs to it is missing ({error}). Copy them all together."
        ) from error
    except PermissionError as error:
        raise EegdaError(f"Cannot read {path}: {error.strerror}.") from error
    except Exception as error:  # The libraries' readers fail on a broken file with nearly any type of exception.
        reason = str(error).strip().split("\n")[0].rstrip(".")[:200] or type(error).__name__
        is_short = isinstance(error, EOFError) or _ends_early(path)
        verdict = (
            "It ends too early, so it may be cut short" if is_short else "It is damaged, or not what its name says"
        )
        raise EegdaError(f"Cannot read {path}: {reason}. {verdict}.") from error


def _ends_early(path: Path) -> bool:
    """Whether a ZIP or MATLAB file is shorter than its own structure says. Their readers only fail on one."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head, size = file.read(128), path.stat().st_size
        if head.startswith(b"PK\x03\x04"):
            return not zipfile.is_zipfile(path)  # Its directory comes last.
        if head.startswith(b"MATLAB 7.3"):
            file.seek(512 + 40)  # HDF5's own record of where it ends
            return int.from_bytes(file.read(8), "little") > size
        if head.startswith(b"MATLAB 5") and head.endswith(b"IM"):
            while len(tag := file.read(8)) == 8:  # each variable's type and length
                file.seek(int.from_bytes(tag[4:], "little"), 1)
            return bool(tag) or file.tell() > size
    return False


def package(name: str, path: Path) -> Any:
    """A package that only the format of this file needs."""
    try:
        with quiet():
            return importlib.import_module(name)
    except ImportError as error:
        top = name.partition(".")[0]
        raise EegdaError(f"Reading {path} needs the package {top} ({error}). Install it: pip install {top}") from error


def check_size(path: Path, shape: Sequence[int], n_chans: int = 0) -> None:
    if math.prod(map(int, shape)) > MOST_VALUES or n_chans > MOST_CHANNELS:
        raise EegdaError(
            f"{path} claims {' x '.join(f'{int(n):,}' for n in shape)} values; "
            f"the limits are {MOST_CHANNELS:,} channels "
            f"and {MOST_VALUES:,} values a file. If its header is right, split it."
        )


def check_is_held(path: Path, n_claimed: int, n_held: int) -> None:
    if n_held < _LEAST_SHARE_HELD * n_claimed:
        raise EegdaError(f"{path} is damaged or cut short: its header claims far more samples than the file holds.")


def eeg_rows(path: Path, names: Sequence[str], is_eeg: Sequence[bool] | None = None) -> tuple[list[int], list[str]]:
    """The positions of the EEG channels, and the names of the others."""
    rows = [i for i, name in enumerate(names) if is_eeg_name(name) and (is_eeg is None or is_eeg[i])]
    if not rows:
        raise EegdaError(f"{path} has no EEG channel among {listing(names)}.")
    return rows, [name for i, name in enumerate(names) if i not in set(rows)]


def lsl_unit(text: object) -> str | None:
    """The unit in an LSL channel description, where MNE-LSL writes a power of ten."""
    word = str(text).strip().casefold().replace("μ", "u").removesuffix("s")
    return next((unit for unit, names in _UNIT_NAMES.items() if word in (unit.casefold(), *names)), None)


def amplitudes(samples: np.ndarray, sfreq: float) -> np.ndarray:
    """Each channel's median change over 1/30 s, which offsets, drifts and blinks hardly move. EEG gives 2 to 30 µV."""
    lag = min(max(1, round(sfreq / 30)), samples.shape[1] - 1)
    at = np.arange(0, samples.shape[1] - lag, max(1, samples.shape[1] // 4000))
    with np.errstate(invalid="ignore", over="ignore"):
        changes = np.concatenate([np.abs(group[:, at + lag] - group[:, at]) for group in channel_groups(samples)])
    return np.array([np.median(row[np.isfinite(row)]) if np.isfinite(row).any() else 0.0 for row in changes])


def unit_correction(samples: np.ndarray, sfreq: float) -> tuple[float, str]:
    """The factor that undoes a mix-up of volts and microvolts, and a notice. A smaller one could be real."""
    amplitude = _typical_amplitude(samples, sfreq)
    if 0.05 < amplitude < 1000:
        return 1.0, ""
    mains, rest = _without_mains(samples, sfreq)
    if mains and 0.05 < (amplitude := _typical_amplitude(rest, sfreq)) < 1000:
        return 1.0, f"has {mains} Hz mains hum that is far larger than its EEG; check the ground and the reference"
    factor = next((factor for factor in (1e-6, 1e6) if 0.1 < amplitude * factor < 500), None)
    if factor is None:
        return (
            1.0,
            "has an amplitude that is not that of EEG in µV; "
            "check its unit, or give --unit for a table, array or stream",
        )
    mix_up = "microvolts as if they were volts" if factor < 1 else "volts where microvolts were expected"
    return factor, f"holds {mix_up}; rescaled"


def _typical_amplitude(samples: np.ndarray, sfreq: float) -> float:
    live = [value for value in amplitudes(samples, sfreq) if value > 0]
    return float(np.median(live)) if live else 1.0


def _without_mains(samples: np.ndarray, sfreq: float) -> tuple[int, np.ndarray]:
    """The mains frequency if it makes up most of the signal's changes, or else 0, and a few seconds without it."""
    middle = samples.shape[1] // 2
    piece = np.nan_to_num(samples[:, max(0, middle - round(4 * sfreq)) : middle + round(4 * sfreq)].astype(float))
    frequencies = np.fft.rfftfreq(piece.shape[1], 1 / sfreq)
    with np.errstate(all="ignore"):
        spectrum = np.fft.rfft((piece - piece.mean(axis=1, keepdims=True)) * np.hanning(piece.shape[1]))
        power = np.median(np.abs(spectrum * frequencies) ** 2, axis=0)
        for mains in _MAINS_HZ:
            if power[is_hum := np.abs(frequencies - mains) < 2].sum() > 0.9 * power.sum():
                return mains, np.fft.irfft(spectrum * ~is_hum)
    return 0, piece


def in_microvolts(signal: Signal) -> Signal:
    """It rescales the samples in place."""
    factor, notice = unit_correction(signal.samples, signal.sfreq)
    if factor != 1:
        for group in channel_groups(signal.samples):
            group *= factor
    return replace(signal, notices=[*signal.notices, notice]) if notice else signal


def marker_text(value: object) -> str:
    text = str(value).strip()
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return "" if text.casefold() in ("n/a", "<na>") else text
    return "" if math.isnan(number) else str(int(number)) if number.is_integer() else str(number)


def annotated(signal: Signal, starts: np.ndarray, ends: np.ndarray, texts: list[str]) -> Signal:
    """With these annotations as its markers, bad spans and gaps."""
    is_bad = np.array([text.casefold().startswith("bad") for text in texts], dtype=bool)
    is_seam = np.array([text in _SEAMS or text.startswith("New Segment/") for text in texts], dtype=bool)
    is_marker = ~is_bad & ~is_seam
    seams = np.r_[starts[is_seam], ends[is_seam & is_bad]]
    return replace(
        signal,
        onsets=starts[is_marker],
        markers=np.array(texts, dtype=str)[is_marker].tolist(),
        bad_spans=list(zip(starts[is_bad], ends[is_bad], strict=True)),
        breaks=np.rint(seams * signal.sfreq).astype(int).tolist(),
    )


def tags(markers: list[str]) -> dict[str, list[str]]:
    """`left/run1` also answers to `left`, as when MNE selects epochs by tag."""
    return {marker: marker.split("/") for marker in markers if "/" in marker}


def from_epochs(
    epochs: np.ndarray, channels: list[str], sfreq: float, tmin: float, markers: list[str], others: list[str]
) -> Signal:
    """Cut trials, (n_trials, n_chans, n_times), laid end to end with a break before each."""
    starts = np.arange(len(epochs)) * epochs.shape[2]
    return Signal(
        np.concatenate(list(epochs), axis=1, dtype=float),
        channels,
        sfreq,
        (starts - round(tmin * sfreq)) / sfreq,
        markers,
        breaks=starts[1:].tolist(),
        epoch_span=(tmin, tmin + epochs.shape[2] / sfreq),
        other_channels=others,
    )
