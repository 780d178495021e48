"""The class `Trials`."""

from __future__ import annotations

import copy
import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from eegda._support.checks import counted, listing
from eegda._support.memo import Memo
from eegda._support.selection import Choice, Selector
from eegda.errors import EegdaError
from eegda.trials._columns import Columns, check_finite, encode_labels, per_trial
from eegda.trials._montage import measured_positions
from eegda.trials._preprocessing import Preprocessing
from eegda.trials._session_order import session_ranks

if TYPE_CHECKING:
    import mne

_UNLABELLED_EVENT = "unlabelled"


class Trials:
    """Immutable EEG trials, with who, when and which class.

    A *domain* is one subject's one session. Indexing and `select` give trials that share their samples with these.

    Parameters
    ----------
    data : array_like of shape (n_trials, n_chans, n_times)
        Filtered samples in µV. They are copied as float32.
    labels : iterable of length n_trials, optional
        Class names, with None or "" for an unlabelled trial. If `classes` is given, integers are indices into it,
        with -1 for unlabelled.
    channels : sequence of str
        The channels' names.
    sfreq : float
        The sampling rate in Hz.
    classes : sequence of str, optional
        The classes in their order. By default they are the sorted labels.
    subjects, sessions, runs : one value, or one per trial
        Where each trial comes from. Sessions follow each other as the numbers and words in their names say, such as
        ``day2`` or ``pre`` and ``post``. Sessions with other names are taken in the order in which they first appear.
    onsets : array_like of shape (n_trials,), optional
        Seconds from the start of the recording to each cue.
    preprocessing : Preprocessing, optional
        How the trials were filtered and cut. A decoder needs it to read recordings and streams itself.
    """

    def __init__(
        self,
        data: ArrayLike,
        labels: Iterable[Any] | None = None,
        *,
        channels: Sequence[str],
        sfreq: float,
        classes: Sequence[str] | None = None,
        subjects: ArrayLike = "1",
        sessions: ArrayLike = "1",
        runs: ArrayLike = "1",
        onsets: ArrayLike | None = None,
        preprocessing: Preprocessing | None = None,
        _ids: np.ndarray | None = None,
    ) -> None:
        # The readers bring their own trial ids and hand over their array; a caller's array is copied.
        samples = np.array(data, dtype=np.float32, order="C", copy=True if _ids is None else None)
        if samples.ndim != 3 or 0 in samples.shape:
            raise EegdaError(f"data must have the shape (trials, channels, times); got {samples.shape}.")
        n_trials = len(samples)
        self._channels = tuple(str(name) for name in channels)
        if len(self._channels) != samples.shape[1]:
            raise EegdaError(f"data has {samples.shape[1]} channels, but {len(self._channels)} names were given.")
        if not 0 < sfreq < np.inf:
            raise EegdaError(f"sfreq must be a positive rate in Hz; got {sfreq}.")
        check_finite(samples, self._channels)

        self._sfreq = float(sfreq)
        self._preprocessing = preprocessing
        self._notes: tuple[str, ...] = ()
        self._positions: Mapping[str, Sequence[float]] = {}
        self._samples = frozen(samples)
        self._memo = Memo()  # shared by all selections, which is safe because the samples never change
        self._classes, y = encode_labels(labels, classes, n_trials)
        subjects = per_trial("subjects", subjects, n_trials, str)
        sessions = per_trial("sessions", sessions, n_trials, str)
        self._columns = Columns(
            y=y,
            subject=subjects,
            session=sessions,
            run=per_trial("runs", runs, n_trials, str),
            onset=per_trial("onsets", np.nan if onsets is None else onsets, n_trials, float),
            id=np.array([trial_id(trial.data) for trial in samples]) if _ids is None else _ids,
            dataset=np.full(n_trials, ""),
            session_rank=session_ranks(subjects, sessions, {})[0],
            row=np.arange(n_trials),
            memo_key=np.arange(n_trials),
            quality=np.ones(n_trials),
        )

    @classmethod
    def from_epochs(
        cls, epochs: mne.BaseEpochs, *, subjects: ArrayLike = "1", sessions: ArrayLike = "1", runs: ArrayLike = "1"
    ) -> Trials:
        """The good EEG channels of MNE epochs, in µV, with their montage.

        Parameters
        ----------
        epochs : mne.Epochs
            Filtered epochs. Their event names become the classes.
        subjects, sessions, runs : one value, or one per epoch
            The metadata columns `subject`, `session` and `run` take precedence, as `onset` does over the events' times.

        Returns
        -------
        Trials
        """
        import mne

        picks = mne.pick_types(epochs.info, eeg=True)
        if not len(picks):
            raise EegdaError("The epochs have no good EEG channel. Set the types with epochs.set_channel_types().")
        volts = epochs.get_data(picks=picks, verbose="error")
        names = {code: name for name, code in epochs.event_id.items() if name != _UNLABELLED_EVENT}
        metadata = {} if epochs.metadata is None else epochs.metadata
        # Resampling and decimating leave the events in samples of the recording.
        recorded_sfreq = epochs._raw_sfreq
        trials = cls(
            volts * 1e6,
            [names.get(code) for code in epochs.events[:, 2]],
            channels=[epochs.ch_names[pick] for pick in picks],
            sfreq=epochs.info["sfreq"],
            classes=list(names.values()),
            subjects=metadata.get("subject", subjects),
            sessions=metadata.get("session", sessions),
            runs=metadata.get("run", runs),
            onsets=metadata.get("onset", epochs.events[:, 0] / recorded_sfreq),
        )
        if (positions := measured_positions(epochs.info, picks)) is not None:
            trials._positions = dict(zip(trials.channels, positions.tolist(), strict=True))
        return trials

    def to_epochs(self) -> mne.EpochsArray:
        """MNE epochs in volts, with subject, session, run and onset as metadata."""
        import mne
        import pandas as pd

        codes = self.y + 1
        names = (_UNLABELLED_EVENT, *self.classes)
        return mne.EpochsArray(
            self.data.astype(np.float64) * 1e-6,
            mne.create_info(list(self.channels), self.sfreq, "eeg"),
            np.column_stack([np.arange(len(self)) * self.n_times, np.zeros_like(codes), codes]),
            tmin=self.preprocessing.window[0] if self.preprocessing else 0.0,
            event_id={names[code]: int(code) for code in np.unique(codes)},
            metadata=pd.DataFrame(
                {name: getattr(self._columns, name) for name in ("subject", "session", "run", "onset")}
            ),
            verbose="error",
        )

    @property
    def data(self) -> np.ndarray:
        """Read-only float32 µV of shape (n_trials, n_chans, n_times)."""
        rows = self._columns.row
        is_one_block = len(rows) > 0 and bool((np.diff(rows) == 1).all())
        return frozen(self._samples[rows[0] : rows[-1] + 1] if is_one_block else self._samples[rows])

    @property
    def y(self) -> np.ndarray:
        """Each trial's index into `classes`; -1 if it is unlabelled."""
        return frozen(self._columns.y)

    @property
    def labels(self) -> np.ndarray:
        """Each trial's class name; "" if it is unlabelled."""
        return frozen(np.array([*self.classes, ""])[self.y])

    @property
    def subjects(self) -> np.ndarray:
        """Each trial's subject."""
        return frozen(self._columns.subject)

    @property
    def sessions(self) -> np.ndarray:
        """Each trial's session."""
        return frozen(self._columns.session)

    @property
    def runs(self) -> np.ndarray:
        """Each trial's run."""
        return frozen(self._columns.run)

    @property
    def onsets(self) -> np.ndarray:
        """Seconds from the start of the recording to each cue; NaN if unknown."""
        return frozen(self._columns.onset)

    @property
    def channels(self) -> tuple[str, ...]:
        """The channels' names."""
        return self._channels

    @property
    def classes(self) -> tuple[str, ...]:
        """The classes' names."""
        return self._classes

    @property
    def sfreq(self) -> float:
        """The sampling rate in Hz."""
        return self._sfreq

    @property
    def n_times(self) -> int:
        """The number of samples in a trial."""
        return int(self._samples.shape[2])

    @property
    def preprocessing(self) -> Preprocessing | None:
        """None for trials that were made outside eegda."""
        return self._preprocessing

    @property
    def notes(self) -> tuple[str, ...]:
        """What loading dropped, rescaled, resampled or found odd."""
        return self._notes

    def __len__(self) -> int:
        return len(self._columns.row)

    def __getitem__(self, index: Any) -> Trials:
        """The trials at a position, slice, index array or mask."""
        positions = np.atleast_1d(np.arange(len(self))[index])
        return with_columns(self, **self._columns.at(positions))

    def select(self, *, subjects: Choice = None, sessions: Choice = None, runs: Choice = None) -> Trials:
        """The trials of some subjects, sessions and runs.

        Parameters
        ----------
        subjects, sessions, runs : str, int or iterable, optional
            Names, numbers, ranges, or text such as "1-40,45". A number matches any name that holds just that number.

        Returns
        -------
        Trials
        """
        chosen = self
        for what, choice in (("subject", subjects), ("session", sessions), ("run", runs)):
            if choice is not None:
                column = getattr(chosen._columns, what)
                chosen = chosen[np.isin(column, Selector(what, choice).pick(column))]
        return chosen

    def without_labels(self) -> Trials:
        """These trials, all unlabelled."""
        return with_columns(self, y=np.full(len(self), -1))

    def __repr__(self) -> str:
        per_class = [f"{np.sum(self.y == index)} {name}" for index, name in enumerate(self.classes)]
        if (self.y < 0).any():
            per_class.append(f"{np.sum(self.y < 0)} unlabelled")
        return (
            f"{counted(len(self), 'trial')} ({listing(per_class)}) of {counted(len(set(self.subjects)), 'subject')}, "
            f"{counted(len(self.channels), 'channel')}, {self.n_times} samples at {self.sfreq:g} Hz"
        )


def with_columns(trials: Trials, **changes: Any) -> Trials:
    """A copy that shares the samples, with some of its `Columns` replaced."""
    other = copy.copy(trials)
    other._columns = replace(trials._columns, **changes)
    return other


def trial_id(content: bytes | memoryview) -> int:
    return int.from_bytes(hashlib.sha256(content).digest()[:8], "little", signed=True)


def frozen(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view
