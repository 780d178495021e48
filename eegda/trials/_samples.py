"""Reading and replacing the samples of `Trials` a few trials at a time, as they may be too many for the memory."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from eegda._support.memo import Memo
from eegda._support.spill import let_go, stacked
from eegda.trials._trials import Trials, frozen, trial_id, with_columns

_CHUNK_VALUES = 1_000_000


def recorded_samples(trials: Trials, positions: np.ndarray | slice) -> np.ndarray:
    """A copy in µV, of shape (n_positions, n_chans, n_times)."""
    samples = trials._samples[trials._columns.row[positions]]
    let_go(trials._samples, samples.nbytes)
    return samples


def take_samples(trials: Trials, positions: np.ndarray | slice) -> np.ndarray:
    """The samples as a model takes them, which differ from the recorded ones after `peak_normalised`."""
    samples, peaks = recorded_samples(trials, positions), trials._columns.peak
    return samples if peaks is None else samples / peaks[positions, None, None]


def sample_chunks(trials: Trials) -> Iterator[np.ndarray]:
    return (take_samples(trials, part) for part in _parts(trials))


def peak_normalised(trials: Trials) -> Trials:
    """These trials, with `take_samples` dividing each by its largest absolute value."""
    if is_peak_normalised(trials):
        return trials
    peaks = np.concatenate([np.abs(chunk).max((1, 2)) for chunk in sample_chunks(trials)])
    return with_columns(trials, peak=np.where(peaks > 0, peaks, np.float32(1)))


def is_peak_normalised(trials: Trials) -> bool:
    return trials._columns.peak is not None


def rearranged(trials: Trials, channel_order: Sequence[int], classes: Sequence[str], y: np.ndarray) -> Trials:
    """These trials with another channel order and class list."""
    other = with_columns(trials, y=y)
    other._classes = tuple(classes)
    if list(channel_order) == list(range(len(trials.channels))):
        return other
    chunks = (recorded_samples(trials, part)[:, channel_order] for part in _parts(trials))
    return _with_samples(other, chunks, [trials.channels[index] for index in channel_order])


def with_flat_channels(trials: Trials, names: Sequence[str]) -> Trials:
    padding = (0, 0), (0, len(names)), (0, 0)
    chunks = (np.pad(recorded_samples(trials, part), padding) for part in _parts(trials))
    return _with_samples(trials, chunks, (*trials.channels, *names))


def repaired(trials: Trials, is_repaired: np.ndarray, repairs: Iterable[np.ndarray], quality: np.ndarray) -> Trials:
    """These trials with the samples of some replaced by `repairs`. What is remembered of the others still holds."""
    keys, waiting = trials._columns.memo_key.copy(), iter(repairs)

    def chunks() -> Iterator[np.ndarray]:
        for part in _parts(trials):
            chunk = recorded_samples(trials, part)
            for at in np.flatnonzero(is_repaired[part]):
                chunk[at] = next(waiting)
                keys[part.start + at] = trial_id(chunk[at].data)
            yield chunk

    other = _with_samples(trials, chunks(), trials.channels)
    other = with_columns(other, memo_key=keys, quality=quality, peak=None)
    other._memo = trials._memo
    return peak_normalised(other) if is_peak_normalised(trials) else other


def _parts(trials: Trials) -> Iterator[slice]:
    step = max(1, _CHUNK_VALUES // (len(trials.channels) * trials.n_times))
    return (slice(start, start + step) for start in range(0, len(trials), step))


def _with_samples(trials: Trials, chunks: Iterable[np.ndarray], channels: Sequence[str]) -> Trials:
    other = with_columns(trials, row=np.arange(len(trials)))
    other._samples = frozen(stacked(chunks, (len(trials), len(channels), trials.n_times)))
    other._channels, other._memo = tuple(channels), Memo()
    return other
