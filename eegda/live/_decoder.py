"""`LiveDecoder`: push samples, get probabilities."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from eegda._support.checks import check_choice, counted
from eegda._support.console import log
from eegda._support.files import PathLike
from eegda.config import RunConfig
from eegda.decoder import Decoder, predictor_of, preprocessing_of, stored_of
from eegda.errors import EegdaError
from eegda.guard import FaultNews, TrialsGuard
from eegda.live._adapting import ADAPT_MODES, LateWindows, delay_of
from eegda.live._commands import commands_for
from eegda.live._windows import Window, Windows
from eegda.methods import method_for
from eegda.rest import Accumulator, RestModel, place_rest
from eegda.signal import clean_name, lacking_notice, picked_rows, present_channels, without_reference
from eegda.stored import suggesting_a_base
from eegda.trials import Preprocessing, Trials


@dataclass(frozen=True)
class Decision:
    """What a `LiveDecoder` makes of one window.

    Attributes
    ----------
    onset : float
        The cue's time, in seconds since the first sample. A sliding window is placed as if it had a cue.
    predicted : str
        The most probable class of this window.
    probabilities : ndarray, shape (n_classes,)
        This window's, in the order of the decoder's classes.
    quality : float
        The share of the window that was sound. The remainder was repaired.
    command : str or None
        The class to act on. It is None when the person seems to rest, or the decoder is unsure.
    evidence : ndarray, shape (n_classes,)
        For each class, the probability that is compared with the threshold. With `slide` it builds up over windows.
    """

    onset: float
    predicted: str
    probabilities: np.ndarray
    quality: float = 1.0
    command: str | None = None
    evidence: np.ndarray | None = None


def causal_preprocessing(decoder: Decoder) -> Preprocessing:
    preprocessing = preprocessing_of(decoder)
    if preprocessing.zero_phase and preprocessing.band:
        raise EegdaError(
            "This decoder was trained with a zero-phase filter, which needs future samples and cannot run live. "
            "Pretrain it again without --zero-phase."
        )
    return preprocessing


def on_cap(decoder: Decoder, channels: Sequence[str], positions: np.ndarray | None = None) -> Decoder:
    """A base for any cap is fitted to these channels, and so is a rest model. Any other decoder stays as it is."""
    stored = stored_of(decoder)
    fitted = method_for(stored.method).for_cap(stored, channels, positions)
    own_channels, known = fitted.record.channels, None
    if positions is not None:
        by_name = dict(zip(map(clean_name, without_reference(channels)), positions, strict=True))
        known = np.array([by_name.get(clean_name(name), np.full(3, np.nan)) for name in own_channels])
    if placed := place_rest(fitted.arrays, own_channels, known):
        fitted = replace(fitted, arrays=fitted.arrays | placed)
    return decoder if fitted is stored else Decoder(fitted)


class LiveDecoder:
    """Decodes a signal as it arrives. At cues it gives what `predict_proba(adapt="online")` gives for the recording.

    Parameters
    ----------
    decoder : Decoder or path
        A decoder with a causal filter, its file, or the name of a released base.
    channels : sequence of str, optional
        The names of the rows that will be pushed. By default they are the decoder's.
    sfreq : float, optional
        The sampling rate of what will be pushed, in Hz. By default it is the decoder's.
    slide : float, optional
        Decide every that many seconds, as well as at each cue.
    adapt : {"auto", "online", "none"}
        "online" adapts to each window at once, and "none" keeps the stored state. "auto" is "online" without `slide`.
        With `slide` it adapts a minute late, so that a class which is held for that long is not taken for drift.
    forgetting : float
        The least weight of a window that is adapted to. 0 gives the plain running mean.
    device, engine : str
        Where and how a network runs.
    learn : bool
        Learn each cue's class after deciding it.
    threshold : float, optional
        The evidence that makes a class the command. A higher one gives fewer false activations and fewer hits.
        With `slide` the default suits the decoder, and the attribute `threshold` shows it. Without `slide` it is 0.
    smoothing : float, optional
        The time constant of a running mean of the evidence, in seconds. It defaults to 0.5 with `slide` if the
        decoder has no rest model, and else to 0.
    """

    def __init__(
        self,
        decoder: Decoder | PathLike,
        *,
        channels: Sequence[str] | None = None,
        sfreq: float | None = None,
        slide: float | None = None,
        adapt: str = "auto",
        forgetting: float = 0.0,
        device: str = "cpu",
        engine: str = "auto",
        learn: bool = False,
        threshold: float | None = None,
        smoothing: float | None = None,
    ) -> None:
        decoder = decoder if isinstance(decoder, Decoder) else Decoder(stored_of(decoder))
        channels = decoder.channels if channels is None else channels
        self._decoder = decoder = on_cap(decoder, channels)
        preprocessing, sfreq = causal_preprocessing(decoder), decoder.sfreq if sfreq is None else sfreq
        for name, value in (("sfreq", sfreq), ("slide", slide)):
            if value is not None and not 0 < value < math.inf:
                raise EegdaError(f"{name} must be a positive number; got {value}.")
        with suggesting_a_base():
            self._rows = present_channels(decoder.channels, channels, "The signal")
        if lacking := lacking_notice(decoder.channels, self._rows):
            log.warning(f"The signal {lacking}.")
        self._news = FaultNews(decoder.channels)
        self._classes, self._sfreq, self._n_chans = decoder.classes, sfreq, len(channels)
        self._windows = Windows(len(self._rows), sfreq, decoder.sfreq, preprocessing, slide)
        run = RunConfig.parse({"device": device, "engine": engine})
        delay = delay_of(check_choice("adapt", adapt, ADAPT_MODES), is_sliding=bool(slide) and not learn)
        stored = stored_of(decoder)
        self._predictor = predictor_of(stored, run, "none" if adapt == "none" else "online", forgetting, learn)
        window_seconds = preprocessing.window[1] - preprocessing.window[0]
        self._late = LateWindows(window_seconds, decoder.subject is None) if 0 < delay < math.inf else None
        self._learns = learn
        self._postponed: list[Callable[[], None]] = []

        self._rest = RestModel.of(stored.arrays, len(decoder.channels), decoder.classes, decoder.sfreq)
        self._accumulator = None
        # Without adaptation, a base has no way to know what this person's rest looks like.
        if self._rest and slide and (adapt != "none" or self._rest.baseline is not None):
            self._accumulator = Accumulator(self._rest, delay)
        self._cued_features: list[np.ndarray] = []
        self._cued_labels: list[str] = []
        self._commands = commands_for(decoder.classes, bool(slide), bool(self._accumulator), threshold, smoothing)
        # The first call is slow, and no decision should wait for it.
        noise = np.random.default_rng(0).normal(size=(len(self._rows), self._predictor.stored.record.n_times))
        self._predictor.predict_proba(TrialsGuard(decoder.sfreq, {}).alone(self._as_trial(noise))[0])

    @property
    def seconds(self) -> float:
        """The time of the next sample, counted from the first one."""
        return self._windows.seconds

    @property
    def threshold(self) -> float:
        """The evidence that a class needs to become the command."""
        return self._commands.threshold

    def push(
        self, samples: ArrayLike, cues: Iterable[float] = (), labels: Iterable[str | None] | None = None
    ) -> list[Decision]:
        """Take samples, and return the decisions whose windows they complete.

        A window that touches NaN samples, a frozen signal or a `skip` gives a notice and no decision.

        Parameters
        ----------
        samples : array, shape (n_chans, n_samples)
            Unfiltered µV.
        cues : iterable of float
            Seconds since the first sample. Give each once: early, or up to 10 s after its window has ended.
        labels : iterable of str or None, optional
            With `learn`, each cue's class name, or None where it is not known.

        Returns
        -------
        list of Decision
        """
        chunk, times = np.asarray(samples, dtype=float), [float(cue) for cue in cues]
        if chunk.ndim != 2 or len(chunk) != self._n_chans:
            raise EegdaError(f"samples must have the shape ({self._n_chans} channels, times); got {chunk.shape}.")
        if not np.isfinite(times).all():
            raise EegdaError(f"cues must be finite times in seconds; got {times}.")
        self._windows.add_cues(zip(times, self._class_indices(labels, len(times)), strict=True))
        decisions = [self._decide(window) for window in self._windows.push(picked_rows(chunk, self._rows))]
        if not decisions:
            self._catch_up()
        return decisions

    def skip(self, seconds: float = 0.0) -> None:
        """Say that samples were lost. The filters and the evidence start again; what was adapted stays.

        Parameters
        ----------
        seconds : float
            How long the gap was.
        """
        if not 0 <= seconds < math.inf:
            raise EegdaError(f"seconds must be 0 or more; got {seconds}.")
        self._windows.skip(round(seconds * self._sfreq), "Samples are missing")

    def adapted(self, subject: str | None = None) -> Decoder:
        """A decoder that stores what has been adapted and learnt so far.

        Parameters
        ----------
        subject : str, optional
            The name of the person whose decoder it is.
        """
        self._catch_up()
        if not self._predictor.n_seen:
            return self._decoder
        stored = self._predictor.adapted(subject or self._decoder.subject or "live")
        return Decoder(replace(stored, arrays=stored.arrays | self._rest_arrays()))

    def _class_indices(self, labels: Iterable[str | None] | None, n_cues: int) -> list[int | None]:
        if labels is None and not (self._learns and n_cues):
            return [None] * n_cues
        if not self._learns:
            raise EegdaError("labels are for learning; make the LiveDecoder with learn=True, or leave them out.")
        if len(names := [] if labels is None else list(labels)) != n_cues:
            raise EegdaError(
                f"Learning needs a label or None for each cue; got {len(names)} for {counted(n_cues, 'cue')}."
            )
        known = self._classes
        return [
            None if name in (None, "") else known.index(check_choice("A label", str(name), known)) for name in names
        ]

    def _catch_up(self) -> None:
        """Learning and late adaptation wait for a push that decides nothing, so that a decision need not wait."""
        while self._postponed:
            self._postponed.pop(0)()

    def _decide(self, window: Window) -> Decision:
        self._catch_up()
        trial, (faults,) = self._predictor.checked(self._as_trial(window.samples, window.onset))
        for news in self._news.after(faults, window.onset):
            log.warning(news)
        if faults.quality:
            self._adapt_to(trial, window)
        scores = self._predictor.predict_proba(trial)[0]
        if window.label is not None:
            self._postponed.append(partial(self._predictor.update, trial, window.label))

        if window.follows_a_gap or not faults.quality:
            self._release()
        command = None
        if faults.quality:
            evidence = self._accumulator.update(window.onset, trial.data[0], scores) if self._accumulator else scores
            command = self._commands(window.onset, evidence)
        predicted = self._classes[scores.argmax()]
        return Decision(window.onset, predicted, scores, faults.quality, command, self._commands.evidence)

    def _adapt_to(self, trial: Trials, window: Window) -> None:
        due_now = self._late.push(trial, window.onset) if self._late else [trial]
        for due in due_now:
            if due is trial:
                self._predictor.update(trial)
            else:
                self._postponed.append(partial(self._predictor.update, due))
        if window.is_cued:
            self._postponed.append(partial(self._keep_for_the_rest_model, trial, window.label))

    def _keep_for_the_rest_model(self, trial: Trials, label: int | None) -> None:
        if self._rest:
            self._cued_features.append(self._rest.features(trial.data[0]).mean(0))
            self._cued_labels.append("" if label is None else self._classes[label])

    def _rest_arrays(self) -> dict[str, np.ndarray]:
        if self._rest and self._cued_features:
            return self._rest.learning(np.stack(self._cued_features), self._cued_labels).arrays()
        if self._rest and self._accumulator and self._accumulator.baseline is not None:
            return self._rest.with_baseline(self._accumulator.baseline).arrays()
        return {}

    def _release(self) -> None:
        self._commands.release()
        if self._accumulator:
            self._accumulator.restart()

    def _as_trial(self, window: np.ndarray, onset: float = 0.0) -> Trials:
        decoder = self._decoder
        return self._predictor.stored.conform(
            Trials(window[None], channels=decoder.channels, sfreq=decoder.sfreq, onsets=[onset])
        )
