"""One recording's trials: choose channels, resample, filter, cut."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from eegda._support.checks import counted, listing
from eegda.errors import EegdaError
from eegda.readers._events import marker_key
from eegda.readers._recording import Recording
from eegda.signal._channels import clean_name, match_channels
from eegda.signal._epoching import cut_windows
from eegda.signal._filters import condition
from eegda.trials import Preprocessing


@dataclass(frozen=True)
class CutSettings:
    markers: tuple[str, ...]
    channels: tuple[str, ...] | None
    sfreq: float | None
    preprocessing: Preprocessing
    missing_channel_remedy: str = ""


@dataclass(frozen=True)
class Cut:
    """All about a recording's trials but the samples."""

    channels: list[str]
    sfreq: float
    recorded_sfreq: float
    onsets: list[float]
    markers: list[str]
    marker_counts: dict[str, int]
    dropped: dict[str, int]  # by reason
    notices: list[str]


def cut_recording(recording: Recording, settings: CutSettings) -> tuple[Cut, np.ndarray]:
    signal = recording.read()
    is_cue = np.array([marker_key(marker) in settings.markers for marker in signal.markers], dtype=bool)
    onsets, markers = signal.onsets[is_cue], np.array(signal.markers, dtype=str)[is_cue]
    sfreq = settings.sfreq or signal.sfreq
    counts = dict(Counter(signal.markers))
    if not len(onsets):
        return Cut([], sfreq, signal.sfreq, [], [], counts, {}, signal.notices), np.empty((0, 0, 0), np.float32)

    wanted = settings.channels or signal.channels
    samples = signal.samples[match_channels(wanted, signal.channels, recording.name, settings.missing_channel_remedy)]
    channels = [clean_name(name) for name in wanted]
    _check_finite(samples, channels, signal.sfreq, recording.name)
    samples = condition(samples, signal.sfreq, sfreq, settings.preprocessing)
    window = settings.preprocessing.window

    is_bad = np.zeros(len(onsets), dtype=bool)
    for start, end in signal.bad_spans:
        is_bad |= (onsets + window[0] < end) & (onsets + window[1] > start)
    trials, inside = cut_windows(samples, sfreq, onsets[~is_bad], window)
    dropped = {"in a BAD span": int(is_bad.sum()), "running off the recording": int((~inside).sum())}
    kept = np.flatnonzero(~is_bad)[inside]
    cut = Cut(
        channels, sfreq, signal.sfreq, onsets[kept].tolist(), markers[kept].tolist(), counts, dropped, signal.notices
    )
    return cut, trials


def _check_finite(samples: np.ndarray, channels: list[str], sfreq: float, name: str) -> None:
    is_broken = ~np.isfinite(samples)
    if is_broken.any():
        raise EegdaError(
            f"{name} has {counted(int(is_broken.sum()), 'NaN or infinite sample')} in "
            f"{listing(np.array(channels)[is_broken.any(axis=1)])}, the first at "
            f"{is_broken.any(axis=0).argmax() / sfreq:.2f} s. "
            "Repair the gap, or leave those channels out with --channels."
        )
