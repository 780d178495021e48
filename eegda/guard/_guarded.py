"""`Trials` through the guard: repaired, each with its quality, and with notices of what was found."""

import functools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from eegda._support.checks import counted
from eegda._support.console import log
from eegda._support.spill import Shelf, each_of, stacked
from eegda.guard._fault_notices import describe_faults
from eegda.guard._faults import Faults
from eegda.guard._guard import Guard
from eegda.signal import Scale, runs_of
from eegda.trials import (
    Trials,
    by_session,
    is_peak_normalised,
    recorded_samples,
    remembered,
    remembered_by_trial,
    repaired,
)

_MOST_RECORDINGS_NAMED, _MOST_FAULTS_NAMED = 4, 6
_MOST_CHECKS_CACHED = 256


class TrialsGuard:
    """Each method gives the trials as repaired, and the faults of each. `scale` is a decoder's."""

    def __init__(self, sfreq: float, scale: Scale) -> None:
        self._sfreq, self._prior = sfreq, scale.get("reference", scale.get("covariance"))
        self.restart()

    def restart(self) -> None:
        self._guard = Guard(self._sfreq, self._prior)

    def alone(self, trials: Trials) -> tuple[Trials, list[Faults]]:
        """No trial has a say in how another is judged."""
        check = functools.lru_cache(_MOST_CHECKS_CACHED)(lambda at: self._guard.check_alone(self._samples(trials, at)))
        faults = self._unpacked(trials, remembered_by_trial(trials, "faults", lambda at: _packed(check(at).faults)))
        return self._with(trials, faults, (check(at).trial for at, found in enumerate(faults) if found))

    def domain(self, trials: Trials) -> tuple[Trials, list[Faults]]:
        @functools.cache
        def checked() -> tuple[np.ndarray, np.ndarray]:
            """The packed faults, and the repaired trials, which may be too many for the memory."""
            packed, repairs, shelf = [], [], Shelf()
            for each in self._guard.check_domain(lambda position: self._samples(trials, position), len(trials)):
                packed.append(_packed(each.faults))
                if each.faults:
                    repairs.append(shelf.put(each.trial))
            shape = len(repairs), len(trials.channels), trials.n_times
            return np.stack(packed), stacked((repair()[None] for repair in repairs), shape)

        faults = self._unpacked(trials, remembered(trials, "faults in a domain", lambda: checked()[0]))
        if not any(faults):
            return trials, faults
        prior = None if self._prior is None else hash(self._prior.tobytes())
        return self._with(trials, faults, each_of(remembered(trials, ("repairs", prior), lambda: checked()[1])))

    def next(self, trial: Trials) -> tuple[Trials, list[Faults]]:
        checked = self._guard.check_next(self._samples(trial, 0), float(trial.onsets[0]))
        return self._with(trial, [checked.faults], [checked.trial])

    def domains(self, trials: Trials, domains: Iterable[np.ndarray]) -> tuple[Trials, list[Faults]]:
        found: dict[int, tuple[Faults, Trials, int]] = {}
        for positions in domains:
            part, faults = self.domain(trials[positions])
            found |= {position: (faults[at], part, at) for at, position in enumerate(positions.tolist())}
        in_order = [found[position] for position in range(len(trials))]
        repairs = (recorded_samples(part, slice(at, at + 1))[0] for each, part, at in in_order if each)
        return self._with(trials, [each for each, _, _ in in_order], repairs)

    @staticmethod
    def _samples(trials: Trials, position: int) -> np.ndarray:
        """A method that removes each trial's gain is not to take it for a fault. The peak itself may be one."""
        samples = recorded_samples(trials, slice(position, position + 1))[0]
        if is_peak_normalised(trials) and samples.any():
            return np.asarray(samples / np.median(np.abs(samples[samples != 0])))
        return np.asarray(samples)

    @staticmethod
    def _with(trials: Trials, faults: list[Faults], repairs: Iterable[np.ndarray]) -> tuple[Trials, list[Faults]]:
        if not any(faults):
            return trials, faults
        quality = np.array([each.quality if each else 1.0 for each in faults])
        return repaired(trials, np.array([bool(each) for each in faults]), repairs, quality), faults

    @staticmethod
    def _unpacked(trials: Trials, rows: np.ndarray) -> list[Faults]:
        n_chans = len(trials.channels)
        return [Faults(row[:n_chans], row[n_chans:-2].view(bool), *map(bool, row[-2:])) for row in rows]


def _packed(faults: Faults) -> np.ndarray:
    flags = [faults.is_swamped, faults.has_noisy_reference]
    return np.concatenate([faults.channels, faults.bursts, flags], dtype=np.int8)


def mention_faults(trials: Trials, faults: Sequence[Faults]) -> None:
    """One notice that names each recording's bad channels and their times."""
    if not any(faults):
        return
    lines = []
    for where, run in _named_runs(trials):
        if phrases := describe_faults([faults[at] for at in run], trials.channels, trials.onsets[run]):
            n_faulty = sum(bool(faults[at]) for at in run)
            lines.append((n_faulty, f"{where}: {summary_of(phrases)}."))
    shown = [line for _, line in sorted(lines, key=lambda pair: -pair[0])[:_MOST_RECORDINGS_NAMED]]
    if len(lines) > len(shown):
        shown.append(f"There are faults in {counted(len(lines) - len(shown), 'more recording')}.")
    done = f"Repaired {counted(sum(map(bool, faults)), 'trial')} of {len(faults):,} from the sound channels and samples"
    if n_lost := sum(not each.quality for each in faults):
        done += f"; nothing is learned from the worst {n_lost}"
    log.warning("\n        ".join([*shown, f"{done}."]))


def _named_runs(trials: Trials) -> Iterator[tuple[str, np.ndarray]]:
    """Each run's positions, under the shortest name that tells it from the others."""
    has_sessions = len(set(trials.sessions)) > 1
    for (subject, session), positions in by_session(trials).items():
        name = f"{subject}, session {session}" if has_sessions else subject
        runs = runs_of(trials, positions)
        for run in runs:
            yield f"{name}, run {trials.runs[run[0]]}" if len(runs) > 1 else name, run


def summary_of(phrases: list[str]) -> str:
    shown = phrases[:_MOST_FAULTS_NAMED]
    if len(phrases) > len(shown):
        shown.append(f"and {len(phrases) - len(shown)} more")
    return "; ".join(shown)
