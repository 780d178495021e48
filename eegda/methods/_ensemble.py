"""The model of every deep method: its members' logits are weighed, and the readout makes them a person's."""

from contextlib import AbstractContextManager

import numpy as np

from eegda import deep
from eegda._support.numbers import log_softmax
from eegda.config import RunConfig
from eegda.errors import EegdaError
from eegda.members import CovarianceMember, Member, Shallow, ShallowMember
from eegda.methods._predictor import Adaptation, Model
from eegda.readout import LabelledTrials, Readout, Scores, fit_readout
from eegda.signal import Aligned
from eegda.stored import Arrays, Stored, prefixed, under
from eegda.trials import ids_of


class Ensemble(Model):
    depends_on_scale = True
    labelled: LabelledTrials | None
    readout: Readout

    def __init__(self, stored: Stored, how: Adaptation, run: RunConfig) -> None:
        record, self._arrays = stored.record, stored.arrays
        memory = how.statistics_memory if "adabn" in how.rules else None
        self.networks = networks_of(stored, how, run)
        self.covariances = [
            CovarianceMember(name, under(name, self._arrays), record.sfreq, memory) for name in stored.covariance_names
        ]
        self.members: list[Member] = [self.networks, *self.covariances]
        self.weights = self._arrays.get("member_weights", np.ones(1))
        self.base_readout = Readout.of_the_base(record.network_classes, record.classes)
        self._restore_readout()

    def restart(self) -> None:
        for member in self.members:
            member.restart()
        self._restore_readout()

    def fit_domain(self, domain: Aligned) -> None:
        for member in self.members:
            member.fit_domain(domain)

    def update(self, trial: Aligned) -> None:
        for member in self.members:
            member.update(trial)

    def features(self, aligned: Aligned) -> np.ndarray:
        """Those that the readout learns on. A file of format 3 has two covariance members, and used the last."""
        return self.covariances[-1].personal_features(aligned) if self.covariances else np.empty((len(aligned), 0))

    def scores(self, aligned: Aligned) -> Scores:
        logits = np.tensordot(self.weights, [member.logits(aligned) for member in self.members], 1)
        return Scores(logits - logits.mean(1, keepdims=True), self.features(aligned))

    def predict_proba(self, aligned: Aligned) -> np.ndarray:
        return np.exp(log_softmax(self.readout.logits(self.scores(aligned))))

    def learn(self, trial: Aligned, y: int) -> None:
        self.learn_all(LabelledTrials.of(self.scores(trial), np.array([y]), ids_of(trial.trials)))

    def learn_all(self, trials: LabelledTrials) -> None:
        self.labelled = trials.after(self.labelled)
        self.readout = fit_readout(self.base_readout, self.labelled)

    def state(self) -> Arrays:
        arrays = {name: array for member in self.members for name, array in member.state().items()}
        if self.labelled is None:
            return arrays
        return arrays | prefixed("personal", vars(self.labelled)) | prefixed("readout", vars(self.readout))

    def working(self) -> AbstractContextManager[object]:
        return self.networks.working()

    def _restore_readout(self) -> None:
        self.labelled = LabelledTrials.from_arrays(under("personal", self._arrays))
        self.readout = self.base_readout if self.labelled is None else Readout(**under("readout", self._arrays))
        if self.labelled is not None and self.readout.mixing.shape != self.base_readout.mixing.shape:
            self.readout = fit_readout(self.base_readout, self.labelled)  # A class has been added since.


def networks_of(stored: Stored, how: Adaptation, run: RunConfig) -> Member:
    """The networks as one member: in NumPy where that can run them, and otherwise in torch."""
    network, memory = stored.method.network, how.statistics_memory
    if not (network and network.runs_in_numpy and run.decodes_in_numpy and set(how.rules) <= {"adabn"}):
        return deep.TorchMember(stored, how.rules, memory, run)
    try:
        networks = {
            name: Shallow(under(name, stored.arrays), stored.record.n_times, reflection)
            for name, reflection in stored.network_views.items()
        }
        record = stored.record
        for each in networks.values():
            moments = each.moments(np.zeros((1, len(record.channels), record.n_times), dtype=np.float32))
            each.logits(moments, each.stored).reshape(len(record.network_classes))
    except (KeyError, IndexError, ValueError) as error:
        raise EegdaError(f"The decoder's weights do not fit its network: {error!r}") from error
    return ShallowMember(networks, memory if how.rules else None)
