"""`LiveDecoder`: push samples, get probabilities."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from eegda._support.checks import check_choice, counted
from eegda._support.console import log
from eegda._support.files import PathLike
from eegda.config import RunConfig
from eegda.decoder import Decoder, predictor_of, preprocessing_of, stored_of
from eegda.errors import EegdaError
from eegda.guard import FaultNews, TrialsGuard
from eegda.live._commands import SLIDING_SMOOTHING, Commands, sliding_threshold
from eegda.live._windows import Window, Windows
from eegda.methods import method_for
from eegda.signal import lacking_notice, picked_rows, present_channels
from eegda.stored import suggesting_a_base
from eegda.trials import Preprocessing, Trials


@dataclass(frozen=True)
class Decision:
    onset: float  # the cue's time, in seconds since the first sample
    predicted: str
    probabilities: np.ndarray  # in the order of the decoder's classes
    quality: float = 1.0  # the share of the window that was sound; the rest was repaired
    command: str | None = None  # the class to act on; None when the decoder is unsure, or sure of rest
    evidence: np.ndarray | None = None  # for each class, what is compared with the threshold


def causal_preprocessing(decoder: Decoder) -> Preprocessing:
    preprocessing = preprocessing_of(decoder)
    if preprocessing.zero_phase and preprocessing.band:
        raise EegdaError(
            "This decoder was trained with a zero-phase filter, which needs future samples and cannot run live. "
            "Pretrain it again without --zero-phase."
        )
    return preprocessing


def on_cap(decoder: Decoder, channels: Sequence[str], positions: np.ndarray | None = None) -> Decoder:
    """A base for any cap is fitted to these channels. Any other decoder stays as it is."""
    stored = stored_of(decoder)
    fitted = method_for(stored.method).for_cap(stored, channels, positions)
    return decoder if fitted is stored else Decoder(fitted)


class LiveDecoder:
    """Decodes a signal as it arrives, and gives what `predict_proba` gives for the same recording.

    `channels` and `sfreq` describe the samples that will be pushed; by default they are the decoder's. It decides at
    each cue and, with `slide`, every that many seconds. `adapt` is "online" or "none". With `learn` it learns each
    cue's class after deciding it. `threshold` and `smoothing` (seconds) govern `Decision.command`; without `slide`
    they default to 0.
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
        run, adapt = (
            RunConfig.parse({"device": device, "engine": engine}),
            "none" if check_choice("adapt", adapt, ("auto", "online", "none")) == "none" else "online",
        )
        self._predictor = predictor_of(stored_of(decoder), run, adapt, forgetting, learn)
        self._learns = learn
        self._to_learn: tuple[Trials, int] | None = None
        self._commands = Commands(
            decoder.classes,
            sliding_threshold(decoder.classes) * bool(slide) if threshold is None else threshold,
            SLIDING_SMOOTHING * bool(slide) if smoothing is None else smoothing,
        )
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
        """Take µV of shape (n_chans, n_samples), and return the decisions whose windows they complete.

        `cues` are seconds since the first sample. Give each once: early, or up to 10 s after its window has ended.
        With `learn`, `labels` has each cue's class name, or None where it is not known.
        A window that touches NaN samples, a frozen signal or a `skip` gives a notice and no decision.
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
        """Say that samples were lost. The clock moves on and the filters start again; what was adapted stays."""
        if not 0 <= seconds < math.inf:
            raise EegdaError(f"seconds must be 0 or more; got {seconds}.")
        self._commands.release()
        self._windows.skip(round(seconds * self._sfreq), "Samples are missing")

    def adapted(self, subject: str | None = None) -> Decoder:
        """A decoder that stores what has been adapted and learnt so far."""
        self._catch_up()
        if not self._predictor.n_seen:
            return self._decoder
        return Decoder(self._predictor.adapted(subject or self._decoder.subject or "live"))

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
        """Learning waits for a push that decides nothing, so that the decision before it need not wait."""
        if self._to_learn:
            self._predictor.update(*self._to_learn)
            self._to_learn = None

    def _decide(self, window: Window) -> Decision:
        self._catch_up()
        trial, (faults,) = self._predictor.checked(self._as_trial(window.samples, window.onset))
        for news in self._news.after(faults, window.onset):
            log.warning(news)
        self._predictor.update(trial)
        scores = self._predictor.predict_proba(trial)[0]
        if window.label is not None:
            self._to_learn = trial, window.label
        command = self._commands(window.onset, scores) if faults.quality else None
        evidence = self._commands.evidence
        return Decision(window.onset, self._classes[scores.argmax()], scores, faults.quality, command, evidence)

    def _as_trial(self, window: np.ndarray, onset: float = 0.0) -> Trials:
        decoder = self._decoder
        return self._predictor.stored.conform(
            Trials(window[None], channels=decoder.channels, sfreq=decoder.sfreq, onsets=[onset])
        )
