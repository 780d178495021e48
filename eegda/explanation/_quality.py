"""What the guard finds in each trial, as it does when the decoder predicts."""

from dataclasses import dataclass

import numpy as np

from eegda.config import RunConfig
from eegda.decoder import predictor_of
from eegda.explanation._recordings import Context
from eegda.guard import CapFaults, Kind, cap_faults, commonest_fault
from eegda.signal import domains_of
from eegda.stored import Stored
from eegda.trials import Trials, quality_of

_BAD_SHARE = 0.25  # of the trials, from which on a fault is the electrode's and not a passing artefact
_LEAST_USABLE = 0.5  # of the best trial's quality


@dataclass(frozen=True)
class Quality:
    repaired: np.ndarray  # the samples that the decoder gets, (n_trials, n_chans, n_times)
    shares: np.ndarray  # of each trial that is sound
    kinds: np.ndarray  # of fault, (n_trials, n_chans)
    amplitudes: np.ndarray  # before repair, in µV, (n_trials, n_chans)

    @classmethod
    def of(cls, stored: Stored, trials: Trials) -> "Quality":
        """`trials` are in the decoder's layout."""
        predictor, unlabelled = predictor_of(stored, RunConfig(device="cpu"), "offline"), trials.without_labels()
        repaired, amplitudes = trials.data.copy(), trials.data.std(2)
        shares, kinds = np.ones(len(trials)), np.zeros(amplitudes.shape, np.int8)
        for domain in domains_of(unlabelled, stored.method.alignment):
            predictor.restart()
            checked, faults = predictor.checked(unlabelled[domain])
            repaired[domain], shares[domain] = checked.data, quality_of(checked)
            kinds[domain] = [each.channels for each in faults]
        return cls(repaired, shares, kinds, amplitudes)

    @property
    def is_faulty(self) -> np.ndarray:
        return np.asarray(self.kinds != Kind.SOUND)

    @property
    def is_bad_channel(self) -> np.ndarray:
        return np.asarray(self.is_faulty.mean(0) >= _BAD_SHARE)

    @property
    def is_usable_trial(self) -> np.ndarray:
        return np.asarray(self.shares >= _LEAST_USABLE * self.shares.max())

    def fault_of(self, channel: int) -> str:
        """The channel's commonest fault, such as "noisy"."""
        return commonest_fault(self.kinds[:, channel]).name.lower()


def faults_of_the_cap(context: Context) -> CapFaults:
    """Bridged electrodes, or no EEG at all. Only the unfiltered signal shows these."""
    trials = context.trials
    if trials.preprocessing is None or trials.preprocessing.band or trials.n_times < round(trials.sfreq):
        return CapFaults()
    return cap_faults(np.hstack(list(trials.data[..., : round(trials.sfreq)])), trials.sfreq)
