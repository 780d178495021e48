"""`Decoder`: all that is needed to go from a recording to class probabilities."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from eegda._support.checks import check_choice, counted, listing
from eegda._support.console import log
from eegda._support.files import PathLike
from eegda.deep._config import RunConfig
from eegda.errors import EegdaError
from eegda.methods._decoder_file import FORMAT_VERSION, Arrays, write_decoder
from eegda.methods._record import FinetuneCheck, Record
from eegda.signal._alignment import whitener
from eegda.signal._channels import match_channels
from eegda.signal._domains import Aligned, align_domains, typical_amplitude
from eegda.trials import Preprocessing, Trials

if TYPE_CHECKING:
    from torch import nn

ADAPT_MODES = ("auto", "none", "offline")

_FEW_TRIALS_TO_ALIGN = 5
_SUSPECT_AMPLITUDE_RATIO = 30


class Decoder:
    """Channels, preprocessing, scaling or alignment, network and class names, with a record of how they were made.

    Get one from `eegda.pretrain`, `eegda.finetune` or `eegda.load_decoder`. It never changes.
    """

    def __init__(self, _record: Record, _arrays: Arrays) -> None:
        self._record, self._arrays = _record, _arrays

    @property
    def channels(self) -> tuple[str, ...]:
        return self._record.channels

    @property
    def sfreq(self) -> float:
        return self._record.sfreq

    @property
    def classes(self) -> tuple[str, ...]:
        """The class of each column of `predict_proba`."""
        return self._record.classes

    @property
    def preprocessing(self) -> Preprocessing | None:
        """None if it was trained on trials made outside eegda."""
        return self._record.preprocessing

    @property
    def subject(self) -> str | None:
        """Whom it is calibrated to; None for a base."""
        last = self._record.history[-1]
        return None if last.kind == "pretrain" else last.subjects[0]

    @property
    def check(self) -> FinetuneCheck | None:
        """Whether fine-tuning helped; None for a base, or if there were too few trials to tell."""
        return self._record.history[-1].check

    def info(self) -> dict[str, Any]:
        """The JSON document of the decoder file."""
        return {"format_version": FORMAT_VERSION, **self._record.model_dump(mode="json")}

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        write_decoder(Path(path), self._record, self._arrays, overwrite)

    def predict_proba(
        self, trials: Trials, *, adapt: str = "auto", device: str = "auto", engine: str = "auto"
    ) -> np.ndarray:
        """Probabilities of shape (n_trials, n_classes). The trials' labels are never used.

        `adapt="offline"` aligns each domain by all of its own trials, `"none"` uses the stored state, and `"auto"`
        is offline for a base and none for a calibrated decoder.
        """
        from eegda.deep._inference import as_probabilities, logits_of
        from eegda.deep._runtime import resolve_device

        run = RunConfig.parse({"device": device, "engine": engine})
        target = resolve_device(run.device)
        trials = self._conform(trials).without_labels()
        aligned = self._aligned(trials, self._adapt_mode(adapt))
        return as_probabilities(logits_of(self._network(), aligned, target, run.engine))

    def predict(self, trials: Trials, *, adapt: str = "auto", device: str = "auto", engine: str = "auto") -> np.ndarray:
        """The most probable class name of each trial."""
        probabilities = self.predict_proba(trials, adapt=adapt, device=device, engine=engine)
        return np.asarray(np.array(self.classes)[probabilities.argmax(1)])

    def __repr__(self) -> str:
        role = "base" if self.subject is None else f"calibrated to {self.subject}"
        channels = counted(len(self.channels), "channel")
        return f"Decoder({self._record.method.name}, {role}, {channels}, classes {listing(self.classes)})"

    def _adapt_mode(self, adapt: str) -> str:
        """What `adapt` comes to for this decoder."""
        mode = check_choice("adapt", adapt, ADAPT_MODES)
        if self._record.method.alignment.kind == "none":
            return "none"
        if mode == "auto":
            return "offline" if self.subject is None else "none"
        return mode

    def _aligned(self, trials: Trials, mode: str) -> Aligned:
        alignment = self._record.method.alignment
        if mode == "offline":
            for (subject, _), positions in trials._domains().items():
                if len(positions) < _FEW_TRIALS_TO_ALIGN:
                    log.warning(
                        f"Aligning {subject} on only {counted(len(positions), 'trial')} removes much of what tells "
                        "the classes apart. Give more trials at once."
                    )
            return align_domains(trials, alignment)[0]
        if alignment.kind == "none":
            amplitude = self._arrays["amplitude"]
            self._mention_other_scale(trials, float(amplitude))
            return Aligned.by_one(trials, 1 / amplitude.reshape(1, 1))
        reference = self._arrays["reference"]
        self._mention_other_scale(trials, float(np.sqrt(np.trace(reference) / len(reference))))
        return Aligned.by_one(trials, whitener(reference, alignment.shrinkage))

    @staticmethod
    def _mention_other_scale(trials: Trials, expected: float) -> None:
        amplitude = typical_amplitude(trials)
        if not 1 / _SUSPECT_AMPLITUDE_RATIO < amplitude / expected < _SUSPECT_AMPLITUDE_RATIO:
            log.warning(
                f"The trials' amplitude is {amplitude:.2g} µV, the decoder's {expected:.2g} µV. Check the unit."
            )

    def _conform(self, trials: Trials) -> Trials:
        """The trials in this decoder's channel order and class numbering, if they fit it."""
        check_is_trials(trials)
        remedy = "Load them with eegda.load(..., like=decoder)."
        own, theirs = self.preprocessing, trials.preprocessing
        if own and theirs and own._describe_signal() != theirs._describe_signal():
            raise EegdaError(
                f"The decoder needs {own._describe_signal()}; the trials are {theirs._describe_signal()}. {remedy}"
            )
        if not np.isclose(trials.sfreq, self.sfreq) or trials.n_times != self._record.n_times:
            raise EegdaError(
                f"The decoder needs {self._record.n_times} samples at {self.sfreq:g} Hz; the trials have "
                f"{trials.n_times} at {trials.sfreq:g} Hz. {remedy}"
            )
        order = match_channels(
            self.channels, trials.channels, "The data", "Use a decoder trained on channels that it has."
        )

        index_of = {name.casefold(): index for index, name in enumerate(self.classes)}
        index_of |= {name: index for index, name in enumerate(self.classes)}
        indices = [index_of.get(name, index_of.get(name.casefold(), -1)) for name in trials.classes]
        if foreign := [trials.classes[label] for label in np.unique(trials.y) if label >= 0 and indices[label] < 0]:
            raise EegdaError(
                f"The decoder knows the classes {listing(self.classes)}, but the data has {listing(foreign)}. "
                "Map the markers to its classes with --events, or pretrain a base on yours."
            )
        return trials._conformed(order, self.classes, np.array([*indices, -1])[trials.y])

    def _has_seen(self, trials: Trials) -> np.ndarray:
        """Which trials' labels went into training or the choice of the epoch."""
        return np.isin(trials._ids, self._arrays["seen_trials"])

    def _network(self) -> nn.Module:
        """A fresh stock module with the decoder's weights."""
        import torch

        from eegda.deep.networks._building import build_network

        record, config = self._record, self._record.method.network
        with torch.random.fork_rng(devices=[]):
            shape = len(record.channels), record.n_times, len(record.classes), record.sfreq
            network = build_network(config.name, config.args, *shape)
        weights = {
            name.removeprefix("network."): torch.tensor(array)
            for name, array in self._arrays.items()
            if name.startswith("network.")
        }
        try:
            network.load_state_dict(weights)
        except RuntimeError as error:
            reason = " ".join(str(error).split())[:300]
            raise EegdaError(f"The decoder's weights do not fit the network '{config.name}': {reason}") from error
        return network


def check_is_trials(trials: object) -> None:
    if not isinstance(trials, Trials):
        raise EegdaError(
            f"Expected eegda.Trials; got {type(trials).__name__}. "
            "Use eegda.load, Trials(array, ...) or Trials.from_epochs."
        )
    if not len(trials):
        raise EegdaError("There are no trials: the selection is empty.")
