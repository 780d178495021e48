"""Trials as a model sees them: each domain whitened by its own matrix, applied on demand."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from eegda._support.selection import natural_sorted
from eegda.errors import EegdaError
from eegda.signal._alignment import MEANS, AlignmentConfig, whitener
from eegda.signal._covariance import second_moments
from eegda.trials import Trials, by_session, remembered, sample_chunks, take_samples

_FEWEST_TRIALS_IN_A_RUN = 10
_LABELS_PER_CLASS_TO_JUDGE = 4
_TRIALS_FOR_A_COVARIANCE = 64

# What a decoder keeps of its trials' scale: their "amplitude" and "covariance", or with alignment their "reference".
Scale = dict[str, np.ndarray]


@dataclass(frozen=True)
class Aligned:
    trials: Trials
    matrices: np.ndarray  # (n_matrices, n_chans, n_chans), or (n_matrices, 1, 1) for a plain scale
    which: np.ndarray  # each trial's matrix

    @classmethod
    def by_one(cls, trials: Trials, matrix: np.ndarray) -> "Aligned":
        return cls(trials, matrix[None], np.zeros(len(trials), int))

    def __len__(self) -> int:
        return len(self.trials)

    def __getitem__(self, positions: np.ndarray) -> "Aligned":
        return Aligned(self.trials[positions], self.matrices, self.which[positions])

    def take(self, positions: np.ndarray | slice) -> np.ndarray:
        matrices, samples = (
            self.matrices[self.which[positions]].astype(np.float32),
            take_samples(self.trials, positions),
        )
        return np.asarray(matrices * samples if matrices.shape[1] == 1 else matrices @ samples)


def trial_moments(trials: Trials) -> np.ndarray:
    return np.concatenate([second_moments(chunk) for chunk in sample_chunks(trials)])


def domains_of(trials: Trials, config: AlignmentConfig) -> list[np.ndarray]:
    """The positions of each set of trials that is aligned and normalised by itself: a session, or each of its runs.

    A session stays whole if a run is short, or if its labels show a run that lacks a class: aligning such a run
    alone would remove what tells the classes apart.
    """
    domains = []
    for session in by_session(trials).values():
        runs = runs_of(trials, session) if config.per == "run" else []
        if runs and min(map(len, runs)) >= _FEWEST_TRIALS_IN_A_RUN and not _has_incomplete_run(trials, runs):
            domains += runs
        else:
            domains.append(session)
    return domains


def runs_of(trials: Trials, session: np.ndarray) -> list[np.ndarray]:
    return [session[trials.runs[session] == run] for run in natural_sorted(trials.runs[session])]


def _has_incomplete_run(trials: Trials, runs: list[np.ndarray]) -> bool:
    """Whether a run lacks a class of the others. A few labels drawn from a run may lack one by chance."""
    labels = [y[y >= 0] for y in (trials.y[run] for run in runs)]
    n_classes = len(set(np.concatenate(labels)))
    enough = [min(max(len(run), _FEWEST_TRIALS_IN_A_RUN), _LABELS_PER_CLASS_TO_JUDGE * n_classes) for run in runs]
    return any(len(y) >= least and len(set(y)) < n_classes for y, least in zip(labels, enough, strict=True))


def domain_numbers(domains: list[np.ndarray]) -> np.ndarray:
    """Each trial's index into `domains`."""
    numbers = np.empty(sum(map(len, domains)), dtype=np.int64)
    for number, positions in enumerate(domains):
        numbers[positions] = number
    return numbers


def reference_of(domain: Trials, kind: str) -> np.ndarray:
    """The mean covariance. Labels play no part."""

    def compute() -> np.ndarray:
        moments = trial_moments(domain)
        if not moments.any():
            raise EegdaError(
                f"Every sample of subject {domain.subjects[0]}, session {domain.sessions[0]} is zero. "
                "Check the recording."
            )
        return MEANS[kind](moments)

    return remembered(domain, ("reference", kind), compute)


def align_domains(trials: Trials, config: AlignmentConfig) -> tuple[Aligned, list[np.ndarray]]:
    """The trials with each domain whitened, and the domains' references."""
    domains = domains_of(trials, config)
    references = [reference_of(trials[positions], config.kind) for positions in domains]
    matrices = np.stack([whitener(reference, config.shrinkage) for reference in references])
    return Aligned(trials, matrices, domain_numbers(domains)), references


def typical_amplitude(trials: Trials) -> float:
    """The median over trials of the standard deviation in µV, which a few artefacts do not move."""

    def amplitudes(session: Trials) -> np.ndarray:
        return np.concatenate([np.sqrt(chunk.var(2).mean(1)) for chunk in sample_chunks(session)])

    # By session, so that the folds of a study share them.
    sessions = (trials[positions] for positions in by_session(trials).values())
    found = [remembered(session, "amplitudes", partial(amplitudes, session)) for session in sessions]
    amplitude = float(np.median(np.concatenate(found)))
    if amplitude == 0:
        raise EegdaError("Most trials are flat. Check the recordings and --channels.")
    return amplitude


def learn_source_scale(source: Trials, config: AlignmentConfig) -> tuple[Aligned, Scale]:
    if config.kind == "none":
        scale = {"amplitude": np.array(typical_amplitude(source)), "covariance": _typical_covariance(source)}
        return Aligned.by_one(source, stored_matrix(config, scale)), scale
    aligned, references = align_domains(source, config)
    # The typical source: the domains' mean shape at their median power, so that a loud one does not dominate.
    stacked = np.stack(references)
    powers = np.trace(stacked, axis1=1, axis2=2)
    return aligned, {"reference": (stacked / powers[:, None, None]).mean(0) * np.median(powers)}


def _typical_covariance(trials: Trials) -> np.ndarray:
    """How the channels go together, from which a missing one is predicted. Each trial counts alike."""
    samples = take_samples(trials, slice(None, None, -(-len(trials) // _TRIALS_FOR_A_COVARIANCE)))
    moments = second_moments(samples - samples.mean(2, keepdims=True))
    powers = np.maximum(np.trace(moments, axis1=1, axis2=2), 1e-300)
    return np.asarray((moments / powers[:, None, None]).mean(0) * np.median(powers))


def learn_target_scale(target: Trials, config: AlignmentConfig, stored: Scale) -> tuple[Aligned, Scale]:
    """Each domain is aligned by itself, and the latest session's reference is kept."""
    if config.kind == "none" or not len(target):
        return Aligned.by_one(target, stored_matrix(config, stored)), {}
    return align_domains(target, config)[0], {"reference": reference_of(target[latest_session(target)], config.kind)}


def latest_session(trials: Trials) -> np.ndarray:
    return list(by_session(trials).values())[-1]


def stored_matrix(alignment: AlignmentConfig, stored: Scale) -> np.ndarray:
    """What multiplies a trial when nothing is estimated. Its shape is (1, 1) for a plain scale."""
    if alignment.kind == "none":
        return 1 / stored["amplitude"].reshape(1, 1)
    return whitener(stored["reference"], alignment.shrinkage)


def sessions_with_incomplete_runs(trials: Trials, config: AlignmentConfig) -> list[tuple[str, str]]:
    """Each (subject, session) that cannot be aligned run by run, because a run lacks a class."""
    if config.per != "run":
        return []
    sessions = by_session(trials).items()
    return [domain for domain, positions in sessions if _has_incomplete_run(trials, runs_of(trials, positions))]
