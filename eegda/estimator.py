"""`Estimator`: any method as a scikit-learn classifier."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from eegda._support.checks import check_choice, listing
from eegda._support.files import PathLike
from eegda.config import DEFAULT_METHOD, MethodConfig, RunConfig
from eegda.decoder import Decoder, stored_of
from eegda.errors import EegdaError
from eegda.methods import ADAPT_MODES, Target, method_for
from eegda.pretraining import pretrain_base
from eegda.readers import classes_by_key, marker_key
from eegda.signal import clean_name
from eegda.trials import Trials, positions_of, with_positions

_FEWEST_TRIALS_TO_ADAPT = 5


class Estimator(ClassifierMixin, BaseEstimator):
    """Any method as a scikit-learn classifier: `fit` pretrains `method`, or fine-tunes `base` if one is given.

    With `adapt="auto"`, an estimator that was fitted on several `subjects` and no target trials takes each call of
    `predict` with at least 5 trials for one new person's session, and adapts to it without labels. A calibrated one
    takes each call for a new run, and keeps more of its stored state the fewer trials it gets. Any other uses its
    stored state.

    Parameters
    ----------
    method : str or mapping
        A method's name, or a config file's `method` block.
    base : Decoder or path, optional
        A decoder to fine-tune, its file, or the name of a released base.
    channels : sequence of str, optional
        The channel names of an array. Channel reflection needs them.
    sfreq : float, optional
        The sampling rate of an array, in Hz.
    class_names : sequence of str, optional
        What the sorted labels stand for, where they are numbers. Channel reflection and a base need that.
    adapt : str
        As for `Decoder.predict_proba`.
    epochs : int, optional
        Passes over the training trials. By default, the method's.
    random_state : int
        The seed of every random choice.
    device : str
        Where networks run.

    Attributes
    ----------
    decoder_ : Decoder
        The result of `fit`.
    """

    __metadata_request__fit: ClassVar = dict.fromkeys(
        ["subjects", "X_target_unlabeled", "X_target_labeled", "y_target_labeled"], True
    )

    def __init__(
        self,
        method: str | Mapping[str, Any] = DEFAULT_METHOD,
        *,
        base: Decoder | PathLike | None = None,
        channels: Sequence[str] | None = None,
        sfreq: float | None = None,
        class_names: Sequence[str] | None = None,
        adapt: str = "auto",
        epochs: int | None = None,
        random_state: int = 0,
        device: str = "auto",
    ) -> None:
        self.method = method
        self.base = base
        self.channels = channels
        self.sfreq = sfreq
        self.class_names = class_names
        self.adapt = adapt
        self.epochs = epochs
        self.random_state = random_state
        self.device = device

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        subjects: ArrayLike | None = None,
        X_target_unlabeled: Any = None,
        X_target_labeled: Any = None,
        y_target_labeled: ArrayLike | None = None,
    ) -> Self:
        """Train the decoder. The last four parameters are requested by metadata routing, as MOABB offers them.

        Parameters
        ----------
        X : mne.Epochs, or array of shape (n_trials, n_chans, n_times)
            Filtered trials. An array is in µV.
        y : array of shape (n_trials,)
            The labels.
        subjects : array of shape (n_trials,), optional
            Whose each trial is.
        X_target_unlabeled, X_target_labeled : like X, optional
            Trials of the new person.
        y_target_labeled : array, optional
            The labels of `X_target_labeled`.
        """
        check_choice("adapt", self.adapt, ADAPT_MODES)
        self.classes_ = np.unique(np.asarray(y))
        self._base = None if self.base is None else Decoder(stored_of(self.base))
        self._names = self._class_names()
        trials, self._source = self._trials(X, y, subjects), None
        if self._base is not None:
            self.decoder_ = self._finetuned(self._base, self._trials(X, y), self.epochs)
            return self
        method = method_for(MethodConfig.parse(self.method).with_epochs(self.epochs))
        self.decoder_ = Decoder(pretrain_base(method, trials, self._run()))
        if X_target_labeled is not None and method.uses_labels:
            self.decoder_ = self._finetuned(self.decoder_, self._trials(X_target_labeled, y_target_labeled, "target"))
        elif (target := X_target_labeled if X_target_unlabeled is None else X_target_unlabeled) is not None:
            self.decoder_ = self._adapted(trials, self._trials(target, subjects="target"))
        elif len(set(trials.subjects)) > 1:
            self._source = trials
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """Probabilities of shape (n_trials, n_classes), in the order of `classes_`.

        Parameters
        ----------
        X : mne.Epochs, or array of shape (n_trials, n_chans, n_times)
            Filtered trials. An array is in µV.
        """
        check_is_fitted(self, "decoder_")
        trials, decoder, adapt = self._trials(X, subjects="target"), self.decoder_, self.adapt
        if adapt.strip().lower() == "auto":
            if self._source is None or len(trials) < _FEWEST_TRIALS_TO_ADAPT:
                adapt = "none" if decoder.subject is None else "auto"
            elif method_for(stored_of(decoder).method).needs_unlabelled:
                decoder = self._adapted(self._source, trials)
        scores = decoder.predict_proba(trials, adapt=adapt, device=self.device)
        scores = scores[:, [decoder.classes.index(name) for name in self._names]]
        return np.asarray(scores / scores.sum(1, keepdims=True))

    def predict(self, X: Any) -> np.ndarray:
        """The most probable label of each trial.

        Parameters
        ----------
        X : mne.Epochs, or array of shape (n_trials, n_chans, n_times)
            Filtered trials. An array is in µV.
        """
        best = self.predict_proba(X).argmax(1)
        return np.asarray(self.classes_[best])

    def _run(self) -> RunConfig:
        return RunConfig().updated(seed=self.random_state, device=self.device)

    def _class_names(self) -> list[str]:
        """Of `classes_`, as the decoder calls them."""
        names = [str(name) for name in (self.classes_ if self.class_names is None else self.class_names)]
        if len(names) != len(self.classes_):
            raise EegdaError(f"class_names has {len(names)} names, but y has the labels {listing(self.classes_)}.")
        if self._base is None:
            return names
        known = classes_by_key({name: name for name in self._base.classes})
        names = [known.get(marker_key(name), name) for name in names]
        shared = set(names) & set(self._base.classes)
        adds_classes = stored_of(self._base).method.ensemble.has_covariance_member and 0 < len(shared) < len(set(names))
        if sorted(names) != sorted(self._base.classes) and not adds_classes:
            raise EegdaError(
                f"The base has the classes {listing(self._base.classes)}, but y has {listing(names)}. "
                "Say what the sorted labels stand for with class_names."
            )
        return names

    def _trials(self, X: Any, y: ArrayLike | None = None, subjects: ArrayLike | None = None) -> Trials:
        base, channels, sfreq = self._base, self.channels, self.sfreq
        positions = {}
        if hasattr(X, "get_data"):
            epochs = Trials.from_epochs(X)
            X, channels, sfreq = epochs.data, [clean_name(name) for name in epochs.channels], epochs.sfreq
            positions = dict(zip(channels, positions_of(epochs).tolist(), strict=True))
        elif base is not None:
            channels, sfreq = base.channels if channels is None else channels, sfreq or base.sfreq
        if sfreq is None:
            raise EegdaError("An array does not say its sampling rate. Give Estimator(sfreq=...), or pass mne.Epochs.")
        if (data := np.asarray(X)).ndim != 3:
            raise EegdaError(f"X must have the shape (trials, channels, times); got {data.shape}.")
        if channels is not None and data.shape[1] != len(channels) and self.channels is None:
            raise EegdaError(
                f"X has {data.shape[1]} channels and the base {len(channels)}, so their names are needed. "
                "Give Estimator(channels=...), or pass mne.Epochs."
            )
        if base is not None and data.shape[2] == stored_of(base).record.n_times + 1:
            data = data[..., :-1]  # MNE and MOABB include the window's end.
        trials = Trials(
            data,
            None if y is None else np.searchsorted(self.classes_, np.asarray(y)),
            classes=self._names,
            channels=[f"E{index + 1}" for index in range(data.shape[1])] if channels is None else channels,
            sfreq=sfreq,
            subjects="1" if subjects is None else subjects,
        )
        return with_positions(trials, positions)

    def _finetuned(self, base: Decoder, trials: Trials, epochs: int | None = None) -> Decoder:
        stored = stored_of(base, trials)
        method = method_for(stored.method).for_finetuning({}, epochs=epochs, check_folds=0)
        target = Target.labelled(stored, trials, method.config.finetune.share)
        return Decoder(method.calibrator(stored, self._run())(target))

    def _adapted(self, source: Trials, target: Trials) -> Decoder:
        base = stored_of(self.decoder_, target)
        method = method_for(base.method)
        if method.needs_labels or not method.uses_unlabelled:
            return self.decoder_
        return Decoder(method.calibrator(base, self._run(), source)(Target.unlabelled(base, target)))
