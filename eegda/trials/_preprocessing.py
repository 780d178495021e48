"""How a continuous recording became trials."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import Field, model_validator

from eegda._support.checks import Settings
from eegda.errors import EegdaError


class Preprocessing(Settings):
    """How a continuous recording became trials: a band-pass filter, then a window around each cue.

    A decoder stores it, and applies it to every recording and stream that it is given.
    """

    band: tuple[float, float] | None = (8.0, 30.0)
    """The pass band in Hz. A band from 0 is a low-pass, and None leaves the signal unfiltered."""
    window: tuple[float, float] = (0.5, 3.5)
    """The start and end of a trial, in seconds from its cue."""
    zero_phase: bool = False
    """Filter forwards and backwards. This uses later samples, so the decoder cannot run live."""
    fir_taps: int | None = Field(default=None, ge=3, le=100_000)
    """The length of an FIR filter. None gives a 4th-order Butterworth filter."""
    fir_window: Literal["hamming", "blackman"] = "hamming"
    """The window with which the FIR filter is designed."""
    events: dict[str, str] = Field(default_factory=dict)
    """The class of each marker that is a cue."""
    marker_meanings: dict[str, str] = Field(default_factory=dict)
    """What each marker stood for, in data sets where that changes from run to run."""

    @model_validator(mode="after")
    def _check_order(self) -> Preprocessing:
        if self.band is not None and not 0 <= self.band[0] < self.band[1]:
            raise EegdaError(
                f"band must be LOW HIGH in Hz with 0 <= LOW < HIGH; got {self.band[0]:g} {self.band[1]:g}."
            )
        if self.window[0] >= self.window[1]:
            raise EegdaError(
                f"window must be START END in seconds with START < END; got {self.window[0]:g} {self.window[1]:g}."
            )
        return self


def describe_signal(settings: Preprocessing) -> str:
    window = f"{settings.window[0]:g} to {settings.window[1]:g} s from the cue"
    if settings.band is None:
        return f"unfiltered, {window}"
    kind = "zero-phase" if settings.zero_phase else "causal"
    fir = f" {settings.fir_taps}-tap {settings.fir_window} FIR" if settings.fir_taps else ""
    return f"{settings.band[0]:g}-{settings.band[1]:g} Hz {kind}{fir}, {window}"


def signal_settings(settings: Preprocessing) -> dict[str, Any]:
    return settings.model_dump(exclude={"events", "marker_meanings"})
