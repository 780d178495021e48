"""What `eegda calibrate --config` reads."""

from pathlib import Path
from typing import Any, Self

from pydantic import Field, field_validator

from eegda._support.checks import Settings
from eegda._support.yaml_file import read_yaml
from eegda.errors import EegdaError

_VERSION = 1
BASELINE_SECONDS = 1.0  # before the cue; desynchronisation is measured against it
_LONGEST_CUE_SECONDS = 10.0  # A live decoder keeps a trial's samples for about this long.
_LONGEST_WAIT_SECONDS = 60.0
_AFTER_THE_WINDOW = 0.5  # seconds; covers the resampler's delay


class Timing(Settings):
    """The parts of a trial, in seconds."""

    fixation: tuple[float, float] = (2.0, 2.5)
    """The cross stays for a random time between these two. One number fixes it."""
    cue: float | None = Field(default=None, gt=0, le=_LONGEST_CUE_SECONDS)
    """How long the person imagines. The default, and the least, is half a second past the decoder's window."""
    feedback: float = Field(default=1.5, gt=0, le=_LONGEST_WAIT_SECONDS)
    """How long the decision is shown. In a run without feedback, the screen is blank for this long."""

    @field_validator("fixation", mode="before")
    @classmethod
    def _as_range(cls, seconds: Any) -> Any:
        return seconds if isinstance(seconds, list | tuple) else (seconds, seconds)

    @field_validator("fixation")
    @classmethod
    def _in_order(cls, seconds: tuple[float, float]) -> tuple[float, float]:
        if not BASELINE_SECONDS <= seconds[0] <= seconds[1] <= _LONGEST_WAIT_SECONDS:
            raise EegdaError(
                f"timing.fixation must be [shortest, longest], from {BASELINE_SECONDS:g} to "
                f"{_LONGEST_WAIT_SECONDS:g} s; got [{seconds[0]:g}, {seconds[1]:g}]."
            )
        return seconds

    def cue_seconds(self, window: tuple[float, float]) -> float:
        """The cue's length for a decoder with this window."""
        shortest = max(window[1], 0) + _AFTER_THE_WINDOW
        if self.cue is not None and self.cue < shortest:
            raise EegdaError(
                f"timing.cue must be at least {shortest:g} s, as this decoder reads until {window[1]:g} s after the "
                f"cue; got {self.cue:g}."
            )
        return shortest if self.cue is None else self.cue


class SessionSettings(Settings):
    """The design of a calibration session. Flags override the file."""

    version: int = Field(default=_VERSION, ge=1)
    """The format version of this file."""
    trials: int = Field(default=20, ge=1, le=1000)
    """Trials in a run, rounded up to a multiple of the number of classes."""
    classes: list[str] | None = None
    """What to cue. The default is the base's classes."""
    timing: Timing = Timing()
    """The parts of a trial, in seconds."""
    runs_without_feedback: int = Field(default=0, ge=0)
    """In this many runs at the start, the participant sees no decision and no accuracy. The decoder still learns."""
    tone: bool = False
    """Whether a tone sounds one second before each cue."""
    feedback_during_imagery: bool = False
    """Whether the cue grows bluer while the decoder agrees with it."""
    seed: int | None = Field(default=None, ge=0)
    """Of the order of the cues. The default is a new order in every session."""

    @field_validator("version")
    @classmethod
    def _not_newer(cls, version: int) -> int:
        if version > _VERSION:
            raise EegdaError(f"This is config version {version}, but this eegda reads up to {_VERSION}. Upgrade eegda.")
        return version

    @field_validator("runs_without_feedback", mode="before")
    @classmethod
    def _as_count(cls, count: Any) -> Any:
        if isinstance(count, bool | list):
            raise EegdaError(f"runs_without_feedback is how many runs at the start have none, such as 1; got {count}.")
        return count

    @field_validator("classes", mode="before")
    @classmethod
    def _as_list(cls, names: Any) -> Any:
        return [name.strip() for name in names.split(",")] if isinstance(names, str) else names

    @classmethod
    def read(cls, path: Path | None) -> Self:
        """From a YAML file, or the defaults."""
        return cls() if path is None else cls.parse(read_yaml(path), str(path))
