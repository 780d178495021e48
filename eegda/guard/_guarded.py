"""`Trials` through the guard: repaired, each with its quality, and with notices of what was found."""

import functools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from eegda._support.checks import counted
from eegda._support.console import log
from eegda.guard._fault_notices import describe_faults
from eegda.guard._faults import Faults
from eegda.guard._guard import Checked, Guard
from eegda.signal import Scale, runs_of
from eegda.trials import Trials, by_session, is_peak_normalised, remembered, remembered_by_trial, repaired

_MOST_RECORDINGS_NAMED, _MOST_FAULTS_NAMED = 4, 6


class TrialsGuard:
    """Each method gives the trials as repaired, and the faults of each. `scale` is a decoder's."""

    def __init__(self, sfreq: float, scale: Scale) -> None:
        self._sfreq, self._prior = sfreq, scale.get("reference", scale.get("covariance"))
        self.restart()

    def restart(self) -> None:
        self._guard = Guard(self._sfreq, self._prior)

    def alone(self, trials: Trials) -> tuple[Trials, list[Faults]]:
        """No trial has a say in how another is judged."""
        check = functools.cache(lambda position: self._guard.check_alone(self._samples(trials, position)))
        faults = self._unpacked(trials, remembered_by_trial(trials, "faults", lambda at: _packed(check(at).faults)))
        return self._with(trials, faults, (check(at).trial for at, found in enumerate(faults) if found))

    def domain(self, trials: Trials) -> tuple[Trials, list[Faults]]:
        @functools.cache
        def checked() -> list[Checked]:
            every = self._guard.check_domain(lambda position: self._samples(trials, position), len(trials))
            return [each if each.faults else Checked(np.empty(0), each.faults) for each in every]

        def packed() -> np.ndarray:
            return np.stack([_packed(each.faults) for each in checked()])

        def samples() -> np.ndarray:
            return np.stack([each.trial for each in checked() if each.faults])

        faults = self._unpacked(trials, remembered(trials, "faults in a domain", packed))
        prior = None if self._prior is None else hash(self._prior.tobytes())
        return self._with(trials, faults, remembered(trials, ("repairs", prior), samples) if any(faults) else ())

    def next(self, trial: Trials) -> tuple[Trials, list[Faults]]:
        checked = self._guard.check_next(self._samples(trial, 0), float(trial.onsets[0]))
        return self._with(trial, [checked.faults], [checked.trial] if checked.faults else [])

    def domains(self, trials: Trials, domains: Iterable[np.ndarray]) -> tuple[Trials, list[Faults]]:
        found: dict[int, Faults] = {}
        samples: dict[int, np.ndarray] = {}
        for positions in domains:
            part, faults = self.domain(trials[positions])
            found |= dict(zip(positions.tolist(), faults, strict=True))
            samples |= {positions[at]: part[at].data[0] for at, each in enumerate(faults) if each}
        return self._with(trials, [found[at] for at in range(len(trials))], (samples[at] for at in sorted(samples)))

    @staticmethod
    def _samples(trials: Trials, position: int) -> np.ndarray:
        """A method that removes each trial's gain is not to take it for a fault. The peak itself may be one."""
        samples = trials[position].data[0]
        if is_peak_normalised(trials) and samples.any():
            return np.asarray(samples / np.median(np.abs(samples[samples != 0])))
        return np.asarray(samples)

    @staticmethod
    def _with(trials: Trials, faults: list[Faults], samples: Iterable[np.ndarray]) -> tuple[Trials, list[Faults]]:
        if not (positions := [position for position, found in enumerate(faults) if found]):
            return trials, faults
        quality = np.array([each.quality if each else 1.0 for each in faults])
        return repaired(trials, dict(zip(positions, samples, strict=True)), quality), faults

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
