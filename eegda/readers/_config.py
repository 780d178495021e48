"""The data options, as flags, config keys and arguments of `load` give them."""

import os
import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator

from eegda._support.checks import Settings, check_choice, listing
from eegda._support.selection import Selector
from eegda.errors import EegdaError
from eegda.readers._events import marker_key
from eegda.signal import channel_key, clean_name
from eegda.trials import Preprocessing, signal_settings


def _as_items(choice: Any, info: ValidationInfo) -> list[str] | None:
    what = str(info.field_name).removesuffix("s")
    return Selector(what, choice if isinstance(choice, Iterable | None) else str(choice)).items


Chosen = Annotated[list[str] | None, BeforeValidator(_as_items)]

# What says how to read the files, as opposed to which trials to take and how to preprocess them.
FILE_OPTIONS = ("channel_names", "montage", "sfreq", "unit", "markers", "stream")
READING_OPTIONS = ("pattern", "task", *FILE_OPTIONS, "cue_delay", "drop_gaps")


class DataConfig(Settings):
    """Which recordings to take, how to read them, and how to filter and cut their trials."""

    subjects: Chosen = None
    """The subjects to use, such as "1-40,45". A number matches S001 and sub-01. By default, all."""
    sessions: Chosen = None
    """The sessions to use. By default, all."""
    runs: Chosen = None
    """The runs to use, such as "4,8". By default, all."""
    events: dict[str, str] | None = None
    """The class of each marker that is a cue, such as {T1: left, T2: right}. The class "?" means no label."""
    channels: list[str] | None = None
    """The channels to use. By default, all EEG channels."""
    band: tuple[float, float] | None = (8.0, 30.0)
    """The pass band in Hz, or null for no filter."""
    window: tuple[float, float] = (0.5, 3.5)
    """A trial's start and end in seconds from the cue. The end is excluded."""
    resample: float | None = Field(default=None, gt=0, le=100_000)
    """The trials' sampling rate in Hz. By default, the commonest among the recordings."""
    zero_phase: bool = False
    """Filter forwards and backwards, which live decoding cannot do."""
    fir_taps: int | None = None
    """The length of an FIR filter, to use instead of the 4th-order Butterworth filter."""
    fir_window: str = "hamming"
    """The FIR filter's window: hamming or blackman."""
    slide: float | None = Field(default=None, gt=0)
    """Ignore the cues, and cut an unlabelled window every so many seconds."""
    pattern: str | None = None
    """Who and what is in a file's path, such as "{subject}/day{session}/{label}_*.csv"."""
    channel_names: list[str] | None = None
    """Names for the files' EEG channels, or for all columns of a table, in order."""
    sfreq: float | None = Field(default=None, gt=0, le=100_000)
    """The sampling rate in Hz of files that do not state it."""
    unit: str | None = None
    """V, mV, uV or nV, for tables, arrays and streams that do not state it. By default, uV or V by the amplitude."""
    drop_gaps: bool = False
    """Drop the trials that touch NaN samples, instead of stopping."""
    montage: str | None = None
    """Electrode positions for labels such as A1 or E36: the name of an MNE montage, or a file."""
    markers: str | None = None
    """The one column, channel, variable or stream that holds the cues. By default, all that hold markers."""
    stream: str | None = None
    """The EEG stream of an XDF file that has several."""
    task: str | None = None
    """The task to use, in a BIDS data set that has several."""
    cue_delay: float | None = Field(default=None, ge=-3600, le=3600)
    """Seconds from each marker to its cue. By default 0, or the delay of a known layout that marks trial starts."""

    def preprocessing(self) -> Preprocessing:
        return Preprocessing.parse(self.model_dump(include=set(signal_settings(Preprocessing()))))

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, unit: str | None) -> str | None:
        return unit and check_choice("unit", re.sub("[µμ]", "u", unit), ("V", "mV", "uV", "nV"))

    @field_validator("montage", mode="before")
    @classmethod
    def _as_text(cls, montage: Any) -> Any:
        return os.fspath(montage) if isinstance(montage, os.PathLike) else montage

    @field_validator("channel_names", mode="before")
    @classmethod
    def _as_list(cls, names: Any) -> Any:
        return [name.strip() for name in names.split(",")] if isinstance(names, str) else names

    @field_validator("channels", mode="before")
    @classmethod
    def _as_names(cls, channels: Any) -> Any:
        if not isinstance(channels, Iterable):
            return channels
        items = channels.split(",") if isinstance(channels, str) else channels
        names = [name for name in (clean_name(str(item)) for item in items) if name]
        if not names or len({channel_key(name) for name in names}) < len(names):
            raise EegdaError(f"channels must name each channel once, as in C3,Cz,C4; got {listing(names)}.")
        return names

    @field_validator("events", mode="before")
    @classmethod
    def _as_mapping(cls, events: Any) -> Any:
        if not isinstance(events, Iterable):
            return events
        if isinstance(events, Mapping):
            pairs = list(events.items())
        else:
            items = re.split(r"(?<!\\),", events) if isinstance(events, str) else list(map(str, events))
            items = [item.replace(r"\,", ",") for item in items]
            pairs = [tuple(item.rsplit("=", 1)) if "=" in item else (item, item) for item in items if item.strip()]
        pairs = [(str(marker).strip(), "" if name is None else str(name).strip()) for marker, name in pairs]
        if not pairs or not all(marker and name for marker, name in pairs):
            raise EegdaError(f"events must read MARKER=CLASS,MARKER=CLASS, as in T1=left,T2=right; got '{events}'.")
        if len({marker_key(marker) for marker, _ in pairs}) < len(pairs):
            raise EegdaError(f"events names a marker twice: {listing(f'{marker}={name}' for marker, name in pairs)}.")
        return dict(pairs)
