"""What a source's time stamps say: where samples are missing, at what rate they come, and how far its clock is off."""

from collections import deque
from typing import NamedTuple

import numpy as np

from eegda.live._windows import LATEST_CUE_SECONDS

LONGEST_BURST_SECONDS = 1.2  # how long samples that are only late are waited for, on the clock of the stamps
CLOCK_TOLERANCE_SECONDS = 0.25  # Stamps that are nearer than this to the arrival times are taken to be right.
_ENVELOPE_SECONDS = 2.0
_RATE_TOLERANCE = 0.1
_SECONDS_OF_EVIDENCE = 3  # One dropout or stall spoils at most two seconds in a row.


class Stretch(NamedTuple):
    samples: np.ndarray
    stamps: np.ndarray
    missing: float | None


class Continuity:
    """Tells dropouts from stamps that merely come in bursts, by the rule that recordings are read with.

    A sample's lag is its stamp less the time that counting samples gives. After a jump, the samples are held until the
    lag is back, which ends a burst, or until it is clear that it will not be. Regular stamps are never held.
    """

    def __init__(self, sfreq: float, shortest_gap: float) -> None:
        self._sfreq, self._shortest = sfreq, max(shortest_gap, 2 / sfreq)
        self._held: tuple[np.ndarray, np.ndarray] | None = None
        self._lags, self._n_passed, self._is_restarted = np.empty(0), 0, False

    def restart(self) -> None:
        """The next samples do not follow on, whatever their stamps say."""
        self._held, self._is_restarted = None, len(self._lags) > 0

    def __call__(self, samples: np.ndarray, stamps: np.ndarray) -> list[Stretch]:
        if self._held is not None:
            samples, stamps = np.concatenate([self._held[0], samples], axis=1), np.concatenate([self._held[1], stamps])
        stretches = []
        while len(stamps):
            lags = stamps - (self._n_passed + np.arange(len(stamps))) / self._sfreq
            n, missing = self._next_stretch(lags, stamps)
            if not n:
                break
            recent = self._lags[-round(_ENVELOPE_SECONDS * self._sfreq) :] if missing is None else lags[:0]
            self._lags = np.concatenate([recent, lags[:n]])
            # No sample arrives before it is taken, so the least lag is the true one.
            stretches.append(Stretch(samples[:, :n], stamps[:n] - lags[:n] + self._lags.min(), missing))
            samples, stamps, self._n_passed, self._is_restarted = samples[:, n:], stamps[n:], self._n_passed + n, False
        self._held = (samples, stamps) if len(stamps) else None
        return stretches

    def _next_stretch(self, lags: np.ndarray, stamps: np.ndarray) -> tuple[int, float | None]:
        """How many samples can go on now, and the time that is missing before them."""
        steps = np.diff(lags, prepend=self._lags[-1] if len(self._lags) else lags[0])
        jumps = np.flatnonzero(np.abs(steps) > self._shortest)
        n_smooth = int(next((at for at in jumps if at), len(lags)))
        least = float(self._lags.min(initial=np.inf))
        if self._is_restarted or (steps[0] < -self._shortest and lags[0] < least - self._shortest):
            return n_smooth, float(lags[:n_smooth].min()) - least
        if steps[0] <= self._shortest:
            return n_smooth, None
        is_in_time = stamps - stamps[0] <= LONGEST_BURST_SECONDS
        if (is_back := is_in_time & (lags <= least + self._shortest)).any():
            return int(next((at for at in jumps if at > is_back.argmax()), len(lags))), None
        if is_in_time.all():
            return 0, None
        return n_smooth, float(lags[:n_smooth].min()) - least


class RateMeter:
    """Finds a stream that keeps sending at another rate than it declares.

    The rate is measured between the samples that waited least in each second, so bursts do not change it.
    """

    def __init__(self, sfreq: float) -> None:
        self._sfreq, self._n_samples = sfreq, 0
        self._points: deque[tuple[int, float]] = deque(maxlen=_SECONDS_OF_EVIDENCE + 1)  # (count, time)
        self._earliest: tuple[int, float] | None = None
        self._second_start = 0.0
        self.wrong_rate: float | None = None

    def push(self, n_samples: int, time: float) -> None:
        """`time` is that of the last of these samples."""
        self._n_samples += n_samples
        point = self._n_samples, time
        if self._earliest and abs(time - self._second_start) < 1:
            self._earliest = min(self._earliest, point, key=lambda point: point[1] - point[0] / self._sfreq)
            return
        if self._earliest:
            self._points.append(self._earliest)
            self._judge()
        self._earliest, self._second_start = point, time

    def _judge(self) -> None:
        counts, seconds = np.diff(self._points, axis=0).T
        if len(counts) < _SECONDS_OF_EVIDENCE or (seconds <= 0).any():
            return
        errors = counts / seconds / self._sfreq - 1
        rate = float(counts.sum() / seconds.sum())
        if (errors > _RATE_TOLERANCE).all() or (errors < -_RATE_TOLERANCE).all():
            self.wrong_rate = float(np.median(counts / seconds))
        elif abs(rate / self._sfreq - 1) <= _RATE_TOLERANCE:
            self.wrong_rate = None


class ClockOffset:
    """How far a source's stamps are behind this machine's clock, judged by the samples that arrived soonest."""

    def __init__(self) -> None:
        self._least_lags: deque[tuple[int, float]] = deque(maxlen=_SECONDS_OF_EVIDENCE + 1)  # (second, lag)
        self.seconds = 0.0  # 0 while the stamps can be believed
        self.is_confirmed = False

    def push(self, stamp: float, arrived: float) -> None:
        second, lag = int(arrived), arrived - stamp
        if self._least_lags and self._least_lags[-1][0] == second:
            lag = min(lag, self._least_lags.pop()[1])
        self._least_lags.append((second, lag))
        least = min(lag for _, lag in self._least_lags)
        is_off = self.is_confirmed or abs(least) > CLOCK_TOLERANCE_SECONDS
        self.seconds = least if is_off else 0.0
        self.is_confirmed = is_off and len(self._least_lags) >= _SECONDS_OF_EVIDENCE


class Timeline:
    """The stamps of the recent samples, to place a marker among them and to stamp a decision."""

    def __init__(self, sfreq: float, window_seconds: float) -> None:
        self._sfreq, self._most = sfreq, round((LATEST_CUE_SECONDS + window_seconds + 1) * sfreq)
        self._stamps, self._seconds = np.empty(0), np.empty(0)

    @property
    def last_stamp(self) -> float | None:
        return float(self._stamps[-1]) if len(self._stamps) else None

    def restart(self) -> None:
        self._stamps, self._seconds = np.empty(0), np.empty(0)

    def extend(self, stamps: np.ndarray, first_second: float) -> None:
        # Jitter can put stamps out of order.
        self._stamps = np.maximum.accumulate(np.concatenate([self._stamps[-self._most :], stamps]))
        self._seconds = np.concatenate(
            [self._seconds[-self._most :], first_second + np.arange(len(stamps)) / self._sfreq]
        )

    def seconds_of(self, stamp: float) -> float:
        return _mapped(stamp, self._stamps, self._seconds)

    def stamp_of(self, seconds: float) -> float:
        return _mapped(seconds, self._seconds, self._stamps)


def _mapped(time: float, own: np.ndarray, other: np.ndarray) -> float:
    """Between two clocks, which run alike outside the known times."""
    inside = min(max(time, own[0]), own[-1])
    return float(np.interp(inside, own, other) + time - inside)
