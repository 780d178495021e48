"""Trials as a model sees them: each domain whitened by its own matrix, applied on demand."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np

from eegda.errors import EegdaError
from eegda.signal._alignment import MEANS, AlignmentConfig, whitener
from eegda.signal._covariance import second_moments
from eegda.trials import Trials


@dataclass(frozen=True)
class Aligned:
    trials: Trials
    matrices: np.ndarray  # (n_matrices, n_chans, n_chans), or (n_matrices, 1, 1) for a plain scale
    which: np.ndarray  # each trial's matrix

    @classmethod
    def by_one(cls, trials: Trials, matrix: np.ndarray) -> "Aligned":
        return cls(trials, matrix[None], np.zeros(len(trials), int))

    @classmethod
    def by_domain(cls, trials: Trials, matrix_for: Callable[[tuple[str, str]], np.ndarray]) -> "Aligned":
        domains, which = trials._domains(), np.zeros(len(trials), int)
        for index, positions in enumerate(domains.values()):
            which[positions] = index
        return cls(trials, np.stack([matrix_for(domain) for domain in domains]), which)

    def __len__(self) -> int:
        return len(self.trials)

    def __getitem__(self, positions: np.ndarray) -> "Aligned":
        return Aligned(self.trials[positions], self.matrices, self.which[positions])

    def take(self, positions: np.ndarray | slice) -> np.ndarray:
        matrices, samples = self.matrices[self.which[positions]].astype(np.float32), self.trials._take(positions)
        return np.asarray(matrices * samples if matrices.shape[1] == 1 else matrices @ samples)


def trial_moments(trials: Trials) -> np.ndarray:
    return np.concatenate([second_moments(chunk) for chunk in trials._chunks()])


def domain_references(trials: Trials, kind: str) -> dict[tuple[str, str], np.ndarray]:
    """Each domain's mean covariance. Labels play no part."""
    return {domain: _reference(trials[positions], kind) for domain, positions in trials._domains().items()}


def _reference(domain: Trials, kind: str) -> np.ndarray:
    def compute() -> np.ndarray:
        moments = trial_moments(domain)
        if not moments.any():
            raise EegdaError(
                f"Every sample of subject {domain.subjects[0]}, session {domain.sessions[0]} is zero. "
                "Check the recording."
            )
        return MEANS[kind](moments)

    return remembered(domain, ("reference", kind), compute)


def remembered(trials: Trials, what: Hashable, compute: Callable[[], np.ndarray]) -> np.ndarray:
    """A label-free function of these very trials, computed once for all the folds and draws that ask for it."""
    return trials._memo.get((what, trials._columns["row"].tobytes(), "peak" in trials._columns), compute)


def align_domains(trials: Trials, config: AlignmentConfig) -> tuple[Aligned, dict[tuple[str, str], np.ndarray]]:
    references = domain_references(trials, config.kind)
    return Aligned.by_domain(trials, lambda domain: whitener(references[domain], config.shrinkage)), references


def typical_amplitude(trials: Trials) -> float:
    """The median over trials of the standard deviation in µV, which a few artefacts do not move."""

    def amplitudes() -> np.ndarray:
        return np.concatenate([np.sqrt(chunk.var(2).mean(1)) for chunk in trials._chunks()])

    amplitude = float(np.median(remembered(trials, "amplitudes", amplitudes)))
    if amplitude == 0:
        raise EegdaError("Most trials are flat. Check the recordings and --channels.")
    return amplitude
