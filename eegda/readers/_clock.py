"""The one model of time: from time stamps and sample counters to a rate, the gaps, and each sample's time.

A sample's *lag* is its stamp less the time that counting samples gives. Bursts and stalls raise the lag for a moment;
only lost samples raise it for good. So a gap is a lasting step in the lag's lower envelope.
"""

import itertools
from dataclasses import dataclass, field

import numpy as np

from eegda._support.checks import listing
from eegda.errors import EegdaError

_USUAL_RATES = (100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 600, 1000, 1024, 1200, 2000, 2048)
_ROUGHLY, _NOTABLY, _CLOSELY = 0.1, 0.02, 0.005  # how two rates may differ
_LONGEST_BURST_SECONDS = 1.5
_ENVELOPE_SECONDS = 2.0
_SHORTEST_GAP_IN_JITTER = 0.1


@dataclass(frozen=True)
class Clock:
    sfreq: float
    seconds: np.ndarray  # when each sample was taken, on the clock of the stamps and without their jitter
    breaks: list[int]  # the first sample after each gap
    notices: list[str] = field(default_factory=list)
    n_lost: int = 0  # the samples that a counter shows to be missing

    @classmethod
    def of_pieces(cls, sfreq: float, starts: np.ndarray, times: np.ndarray, n_samples: int) -> "Clock":
        """From the first sample and the time of each continuous piece."""
        lags = np.repeat(times - starts / sfreq, np.diff(starts, append=n_samples))
        return cls(sfreq, np.arange(n_samples) / sfreq + lags, starts[1:].tolist())

    def onsets(self, times: np.ndarray) -> np.ndarray:
        """Times on this clock as seconds of stored samples. One in a gap falls between the two samples around it."""
        times, period = np.asarray(times, dtype=float), 1 / self.sfreq
        places = np.full(len(times), np.nan)
        for start, end in itertools.pairwise([0, *self.breaks, len(self.seconds)]):
            own = self.seconds[start:end]
            # A cue up to half a sample early belongs to the piece's first sample.
            is_here = np.isnan(places) & (times >= own[0] - period / 2) & (times <= own[-1])
            places[is_here] = np.interp(times[is_here], own, np.arange(start, end))
        for row in np.flatnonzero(np.isnan(places)):
            inside = np.clip(times[row], self.seconds[0], max(self.seconds[0], self.seconds[-1]))
            if inside != times[row]:  # Markers outside the signal stay outside it.
                places[row] = (len(self.seconds) - 1) * (times[row] > inside) + (times[row] - inside) * self.sfreq
            else:
                places[row] = np.argmax(self.seconds > times[row]) - 0.5
        return places / self.sfreq

    def gap_notices(self) -> list[str]:
        if not self.breaks:
            return []
        lost = [self.seconds[at] - self.seconds[at - 1] - 1 / self.sfreq for at in self.breaks]
        texts = [
            f"{f'{seconds:.3g} s' if 0 < seconds < 1000 else 'a jump'} after {at / self.sfreq:.2f} s of samples"
            for at, seconds in zip(self.breaks, lost, strict=True)
        ]
        notice = f"has {'a gap' if len(texts) == 1 else f'{len(texts):,} gaps'}: {listing(texts, 3)}"
        if (share := self.n_lost / (self.n_lost + len(self.seconds))) >= 0.01:
            notice += f"; its counter shows that {100 * share:.0f} % of the packets were lost"
        return [notice]


def read_clock(
    where: str,
    n_samples: int,
    stated: float | None,
    given: float | None,
    stamps: np.ndarray | None = None,
    counter: np.ndarray | None = None,
) -> Clock:
    """`stated` is the file's own rate and `given` the user's. `stamps` are in seconds, and may have NaN."""
    lost = np.zeros(n_samples) if counter is None else lost_samples(counter)
    numbers, breaks = np.arange(n_samples) + np.cumsum(lost), np.flatnonzero(lost).tolist()
    is_stamped = np.zeros(n_samples, dtype=bool) if stamps is None else np.isfinite(stamps)
    period = None
    if stamps is not None and is_stamped.sum() > 1:
        stamps = np.interp(numbers, numbers[is_stamped], stamps[is_stamped])
        period, is_bunched = _rough_period(numbers, stamps)
    if stamps is None or period is None:
        if not (sfreq := stated or given):
            raise EegdaError(f"{where} does not say its sampling rate. Give it with --sfreq.")
        return Clock(sfreq, numbers / sfreq, breaks, n_lost=int(lost.sum()))

    origin, stamps = stamps[0], stamps - stamps[0]  # Unix times would leave the fits few digits.
    for _ in range(2):
        jumps = _jumps(numbers, stamps, period)
        period = _fitted_period(numbers, stamps, jumps, is_bunched) or period
    sfreq, notices = _rate(where, 1 / period, stated, given)
    seconds = _without_jitter(numbers, stamps, jumps, period, is_bunched) + origin
    return Clock(sfreq, seconds, sorted({*breaks, *jumps}), notices, int(lost.sum()))


def lost_samples(counter: np.ndarray) -> np.ndarray:
    """How many samples are missing before each one. Counters wrap, may step by two, and may number whole packets."""
    lost = np.zeros(len(counter))
    if not np.isfinite(counter).all() or len(starts := np.flatnonzero(np.diff(np.rint(counter))) + 1) < 8:
        return lost
    values = np.rint(counter[np.r_[0, starts]])
    has_many_cycles = (np.diff(values) < 0).sum() > 3 and np.ptp(values) < 256
    if has_many_cycles:  # The values that occur are the cycle, such as a Ganglion's 0, 101, 102 … 200.
        seen, ranks = np.unique(values, return_inverse=True)
        if (np.diff(seen) > 50).any():
            values = ranks.astype(float)
    steps = np.diff(values)
    sizes, counts = np.unique(steps[steps > 0], return_counts=True)
    # Half of the packets may be lost, so the counter's step is the smallest usual one, and the others are multiples.
    step = sizes[counts >= 0.2 * len(steps)].min(initial=np.inf)
    if counts[sizes % step == 0].sum() < 0.8 * len(steps):
        return lost  # It is no counter.
    cycle = np.ptp(values) + step
    missing = np.where(steps > 0, steps - step, (steps - step) % cycle) / step
    if cycle > 2**8 and cycle != 2**16:
        missing[steps < 0] = 1  # The count has started again, after a pause of unknown length.
    lost[starts] = missing.clip(0) * np.median(np.diff(starts))
    return lost


def _burst_starts(stamps: np.ndarray) -> np.ndarray:
    steps = np.diff(stamps)
    return np.flatnonzero(steps > max(2.5 * np.median(steps), 0)) + 1


def _rough_period(numbers: np.ndarray, stamps: np.ndarray) -> tuple[float | None, bool]:
    """Seconds per sample, whatever the gaps, and whether the stamps come in bursts."""
    steps, starts = np.diff(stamps), _burst_starts(stamps)
    between = np.diff(stamps[starts]) if len(starts) > 1 else np.array([np.inf])
    is_dense = np.median(between) <= _LONGEST_BURST_SECONDS
    # A few dropouts in a row are no bursts.
    if is_dense and np.median(np.diff(starts)) * len(starts) > len(stamps) / 4:
        stride = int(np.clip(_ENVELOPE_SECONDS / max(np.median(between), 1e-4), 1, max(1, len(starts) // 4)))
        early, late = starts[:-stride], starts[stride:]
        period, is_bunched = np.median((stamps[late] - stamps[early]) / (numbers[late] - numbers[early])), True
    else:
        # Over many samples, so that stamps which are rounded or back-dated by the chunk average out.
        stride = int(np.clip(len(stamps) // (4 * len(starts) + 4), 1, 256))
        period = np.median((stamps[stride:] - stamps[:-stride]) / (numbers[stride:] - numbers[:-stride]))
        is_bunched = False
    return (float(period) if 0 < period < np.inf and steps.any() else None), is_bunched


def _jumps(numbers: np.ndarray, stamps: np.ndarray, period: float) -> list[int]:
    """Where the lag steps for good."""
    lag = stamps - numbers * period
    reach = int(np.clip(_ENVELOPE_SECONDS / period, 2, len(lag)))
    blocks = lag[: len(lag) // reach * reach].reshape(-1, reach)
    jitter = float(np.quantile(np.ptp(blocks, axis=1), 0.25))
    wander = float(np.quantile(np.abs(np.diff(blocks.min(axis=1))), 0.4)) if len(blocks) > 8 else 0.0
    steps, jumps = np.diff(lag), [0]
    # Jitter takes the lag down as well as up. If nothing does, the stamps are exact, and every block may hold a gap.
    falls = -steps[steps < -period / 10]
    jitter, wander = (max(jitter, float(np.median(falls))), wander) if len(falls) > 2 else (0.0, 0.0)
    shortest = max(1.5 * period, min(_SHORTEST_GAP_IN_JITTER, 10 * jitter), 8 * wander)
    for at in (np.flatnonzero((steps > shortest) | (steps < -max(shortest, 0.25))) + 1).tolist():
        # After a stall, the samples that were held up have to arrive before the lag is back.
        ahead = lag[at : at + reach + round(min(abs(steps[at - 1]) / period, len(lag)) * 1.5)]
        behind = lag[max(jumps[-1], at - reach) : at]
        # The recording may end within a burst, and a piece start with one that is not whole.
        margin = jitter * (len(ahead) < reach)
        rise = (ahead.min() - behind.min()) * np.sign(steps[at - 1])
        if steps[at - 1] > 0 and (is_back := ahead < behind.min() - _LONGEST_BURST_SECONDS).any():
            rise = ahead[: is_back.argmax()].min(initial=lag[at]) - behind.min()  # The clock is set back soon after.
        if rise > shortest + margin:
            jumps.append(at)
    return jumps[1:]


def _fitted_period(numbers: np.ndarray, stamps: np.ndarray, jumps: list[int], is_bunched: bool) -> float | None:
    """One slope through all pieces. Of bursts, the last samples count, as they waited least."""
    rows = _burst_starts(stamps) - 1 if is_bunched else np.arange(len(stamps))
    piece = np.searchsorted(jumps, rows, side="right")
    sizes = np.maximum(np.bincount(piece), 1)
    x, y = (values[rows] - (np.bincount(piece, values[rows]) / sizes)[piece] for values in (numbers, stamps))
    return float(x @ y / (x @ x)) if x @ y > 0 else None


def _without_jitter(
    numbers: np.ndarray, stamps: np.ndarray, jumps: list[int], period: float, is_bunched: bool
) -> np.ndarray:
    lag, seconds = stamps - numbers * period, numbers * period
    for start, end in itertools.pairwise([0, *jumps, len(stamps)]):
        # No sample arrives before it is taken, so bursts follow their lower envelope.
        seconds[start:end] += np.quantile(lag[start:end], 0.005 if is_bunched else 0.5)
    return seconds


def _rate(where: str, measured: float, stated: float | None, given: float | None) -> tuple[float, list[str]]:
    """A rate that is stated wins if the stamps roughly agree with it."""
    nearest = min(_USUAL_RATES, key=lambda usual: abs(usual - measured))
    is_usual = abs(nearest / measured - 1) < _CLOSELY
    for rate in filter(None, (stated, given)):
        if (error := abs(measured / rate - 1)) <= _ROUGHLY:
            notice = f"is read at {rate:g} Hz, though its time stamps give {measured:.1f} Hz"
            return rate, [notice] if error > _NOTABLY else []
    if stated:
        rate = nearest if is_usual and not given else stated
        return rate, [f"declares {stated:g} Hz, but its time stamps give {measured:.1f} Hz; read at {rate:g} Hz"]
    if given:
        raise EegdaError(
            f"--sfreq is {given:g} Hz, but the time column of {where} gives {measured:.1f} Hz. Correct one of them."
        )
    return (nearest if is_usual else float(f"{measured:.4g}")), []
