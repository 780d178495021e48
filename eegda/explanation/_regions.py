"""Whether the decoder leans on a region of the cap that tells the classes without being sensorimotor."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from eegda.evaluation import RegionAudit
from eegda.explanation._recordings import with_samples
from eegda.explanation._score import Accuracy
from eegda.signal import runs_of
from eegda.trials import Trials, by_session

_LEAST_LOSS = 0.25  # of the accuracy above chance


@dataclass(frozen=True)
class Rival:
    """A region that the audit flags, with the decoder's accuracy when that region's signal is another trial's."""

    sentence: str
    intact: Accuracy
    exchanged: Accuracy

    @property
    def is_leant_on(self) -> bool:
        loss, gain = self.intact.value - self.exchanged.value, self.intact.value - self.intact.chance
        return self.intact.beats_chance and loss >= _LEAST_LOSS * gain


def rivals_of(
    audit: RegionAudit, trials: Trials, probabilities: np.ndarray, decode: Callable[[Trials], np.ndarray]
) -> dict[str, Rival]:
    """By region. `probabilities` are what `decode` gives for `trials`."""
    rivals, is_labelled = {}, trials.y >= 0
    for region, sentence in audit.rivals.items():
        rows = [trials.channels.index(name) for name in audit.channels[region]]
        answers = probabilities, decode(with_samples(trials, _exchanged(trials, rows)))
        rivals[region] = Rival(sentence, *(Accuracy.of(trials.y[is_labelled], each[is_labelled]) for each in answers))
    return rivals


def _exchanged(trials: Trials, rows: list[int]) -> np.ndarray:
    """Each trial with these channels taken from another of its run, as well as what they predict of the others.

    This is the regression that removes eye artefacts. It keeps the channels' covariance, so the trials look ordinary.
    """
    samples, rng = trials.data.copy(), np.random.default_rng(0)
    for session in by_session(trials).values():
        for run in runs_of(trials, session):
            own = samples[run]
            covariance = (own[:, rows] @ own.mT).sum(0, dtype=float)
            spread = np.linalg.lstsq(covariance[:, rows], covariance)[0].T
            samples[run] = own + spread @ (own[rng.permutation(len(run))][:, rows] - own[:, rows])
    return samples
