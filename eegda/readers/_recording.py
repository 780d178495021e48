"""What every reader gives: continuous recordings with cues, read only when needed."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eegda.errors import EegdaError

_NOT_EEG = re.compile(r"(?i)\s*([hv]?eog|ecg|ekg|emg|resp|status|trigger|marker)")


@dataclass(frozen=True)
class Signal:
    samples: np.ndarray  # float64 µV, (n_chans, n_samples)
    channels: list[str]
    sfreq: float
    onsets: np.ndarray  # seconds from the first sample, one per marker
    markers: list[str]
    bad_spans: list[tuple[float, float]] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Recording:
    name: str
    subject: str
    session: str
    run: str
    read: Callable[[], Signal]
    fingerprint: Callable[[], str]  # changes exactly when the content does
    # The class that each marker stands for, where the data set defines it.
    meanings: Mapping[str, str] | None = None
    task: str = ""
    worth_caching: bool = True


# Each subject's recordings, listed on demand because MOABB downloads a subject to list them.
Catalogue = dict[str, Callable[[], list[Recording]]]


def signal_from_raw(raw: Any, name: str, notices: list[str] | None = None) -> Signal:
    """The EEG channels and annotations of an `mne.io.Raw`."""
    kinds = raw.get_channel_types()
    picks = [i for i, channel in enumerate(raw.ch_names) if kinds[i] == "eeg" and not _NOT_EEG.match(channel)]
    if not picks:
        raise EegdaError(f"{name} has no EEG channel. Set the channel types with MNE and save it again.")
    annotations = raw.annotations
    onsets = np.asarray(annotations.onset - raw.first_time)
    texts = [str(text) for text in annotations.description]
    is_bad = np.array([text.casefold().startswith("bad") for text in texts], dtype=bool)
    return Signal(
        samples=raw.get_data(picks) * 1e6,
        channels=[raw.ch_names[pick] for pick in picks],
        sfreq=float(raw.info["sfreq"]),
        onsets=onsets[~is_bad],
        markers=[text for text, bad in zip(texts, is_bad, strict=True) if not bad],
        bad_spans=list(zip(onsets[is_bad], (onsets + annotations.duration)[is_bad], strict=True)),
        notices=notices or [],
    )


def parse_options(text: str, origin: str) -> dict[str, str]:
    """`a=1,b=2` as a dictionary."""
    pairs = [item.partition("=") for item in text.split(",") if item.strip()]
    if not all(equals for _, equals, _ in pairs):
        raise EegdaError(f"The options of {origin} must read key=value,key=value; got '{text}'.")
    return {key.strip(): value.strip() for key, _, value in pairs}
