"""`Decoder`: all that is needed to go from a recording to class probabilities."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from eegda import deep
from eegda._support.checks import counted, listing
from eegda._support.files import PathLike
from eegda.config import RunConfig
from eegda.errors import EegdaError
from eegda.methods import Predictor, method_for
from eegda.stored import FORMAT_VERSION, FinetuneCheck, Stored, read_decoder, write_decoder
from eegda.trials import Preprocessing, Trials, positions_of

if TYPE_CHECKING:
    from torch import nn


class Decoder:
    """Channels, preprocessing, scaling or alignment, model and class names, with a record of how they were made.

    Get one from `eegda.pretrain`, `eegda.finetune`, `eegda.adapt`, `eegda.load_decoder` or `from_module`. It never
    changes.
    """

    def __init__(self, _stored: Stored) -> None:
        self._stored = _stored

    @classmethod
    def from_module(
        cls, module: nn.Module, data: deep.TrialsDataModule, *, network: str | Mapping[str, Any] | None = None
    ) -> Decoder:
        """Make a base from your own training.

        Parameters
        ----------
        module : torch.nn.Module
            The network, or a module that holds it as `network`.
        data : TrialsDataModule
            What it was trained on. The base takes its channels, preprocessing and alignment.
        network : str or mapping, optional
            A config's `network` block, such as {"name": Class, "args": {...}}, for a class whose arguments cannot be
            read from its attributes.

        Returns
        -------
        Decoder
        """
        return cls(deep.stored_from_module(module, data, network))

    @property
    def channels(self) -> tuple[str, ...]:
        """The names of the channels that it needs."""
        return self._stored.record.channels

    @property
    def sfreq(self) -> float:
        """The sampling rate in Hz that it works at."""
        return self._stored.record.sfreq

    @property
    def classes(self) -> tuple[str, ...]:
        """The class of each column of `predict_proba`."""
        return self._stored.record.classes

    @property
    def preprocessing(self) -> Preprocessing | None:
        """How it filters and cuts a recording; None if it was trained on trials made outside eegda."""
        return self._stored.record.preprocessing

    @property
    def subject(self) -> str | None:
        """Whom it is calibrated to; None for a base."""
        return self._stored.subject

    @property
    def check(self) -> FinetuneCheck | None:
        """Whether fine-tuning helped; None for a base, or if there were too few trials to tell."""
        return self._stored.record.history[-1].check

    def info(self) -> dict[str, Any]:
        """The JSON document of the decoder file."""
        return {"format_version": FORMAT_VERSION, **self._stored.record.model_dump(mode="json")}

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the decoder file.

        Parameters
        ----------
        path : path
            The file, such as me.safetensors.
        overwrite : bool
            Whether a file that exists may be replaced.
        """
        write_decoder(Path(path), self._stored.record, self._stored.arrays, overwrite)

    def predict_proba(
        self,
        trials: Trials,
        *,
        adapt: str = "auto",
        forgetting: float = 0.0,
        device: str = "auto",
        engine: str = "auto",
    ) -> np.ndarray:
        """Each trial's class probabilities. The trials' labels are never used.

        Parameters
        ----------
        trials : Trials
            Trials that were cut as this decoder needs them, as by `eegda.load(data, like=decoder)`.
        adapt : {"auto", "offline", "session", "online", "none"}
            Where the alignment and other statistics come from. "offline" takes all trials of a domain, "session"
            those of a session, "online" those up to the current one, and "none" the stored state. "auto" estimates
            offline what the method adapts, and a calibrated decoder leans on its state in a short run.
        forgetting : float
            With "online", the least weight of a new trial.
        device, engine : str
            Where and how networks run, as for `eegda.pretrain`.

        Returns
        -------
        ndarray of shape (n_trials, n_classes)
            The columns are in the order of `classes`.
        """
        run = RunConfig.parse({"device": device, "engine": engine})
        stored = stored_of(self, trials)
        # A base from sources with different caps may not know every class on this one.
        columns = np.array(stored.record.classes)[:, None] == np.array(self.classes)
        return np.asarray(predictor_of(stored, run, adapt, forgetting).decode(trials) @ columns)

    def predict(self, trials: Trials, **options: Any) -> np.ndarray:
        """Each trial's most probable class.

        Parameters
        ----------
        trials : Trials
            Trials that were cut as this decoder needs them, as by `eegda.load(data, like=decoder)`.
        **options
            Those of `predict_proba`.

        Returns
        -------
        ndarray of shape (n_trials,)
            Class names.
        """
        return np.asarray(np.array(self.classes)[self.predict_proba(trials, **options).argmax(1)])

    def transform(self, trials: Trials, *, adapt: str = "none") -> np.ndarray:
        """The model's input: the trials in this decoder's channel order, scaled or aligned.

        Parameters
        ----------
        trials : Trials
            Trials that were cut as this decoder needs them, as by `eegda.load(data, like=decoder)`.
        adapt : str
            As for `predict_proba`.

        Returns
        -------
        float32 ndarray of shape (n_trials, n_chans, n_times)
        """
        predictor = predictor_of(stored_of(self, trials), RunConfig(device="cpu"), adapt)
        parts = [(positions, predictor.aligned(x).take(slice(None))) for positions, x in predictor.passes(trials)]
        positions, samples = (np.concatenate(column) for column in zip(*parts, strict=True))
        return np.asarray(samples[np.argsort(positions)])

    def to_braindecode(self) -> nn.Module:
        """A copy of the stock network in evaluation mode, which turns `transform(trials)` into logits.

        Of an ensemble this is the first network alone, without the other members or the readout, and so less accurate.
        """
        return method_for(self._stored.method).network(self._stored)

    def __repr__(self) -> str:
        role = "base" if self.subject is None else f"calibrated to {self.subject}"
        channels = counted(len(self.channels), "channel")
        return f"Decoder({self._stored.record.method.name}, {role}, {channels}, classes {listing(self.classes)})"


def stored_of(decoder: Decoder | PathLike, trials: Trials | None = None) -> Stored:
    """Of a decoder, its file or the name of a released base. A base for any cap is fitted to that of `trials`."""
    stored = decoder._stored if isinstance(decoder, Decoder) else Stored(*read_decoder(decoder))  # noqa: SLF001
    if not isinstance(trials, Trials):
        return stored
    return method_for(stored.method).for_cap(stored, trials.channels, positions_of(trials))


def predictor_of(stored: Stored, run: RunConfig, adapt: str, forgetting: float = 0.0, learn: bool = False) -> Predictor:
    if learn and adapt not in ("auto", "online"):
        raise EegdaError(f"Learning goes trial by trial, so adapt must be online; got {adapt}.")
    if not (method := method_for(stored.method)).learns_online and learn:
        raise EegdaError(
            f"This {stored.method.name} decoder has no personal model, so it cannot learn trial by trial. Start from a "
            "released base, or pretrain one with the default method."
        )
    return method.predictor(stored, run, "online" if learn else adapt, forgetting)
