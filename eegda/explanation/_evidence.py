"""Everything that is measured of one person and one decoder. The verdict and the figures read it."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from eegda._support.files import PathLike
from eegda._support.threads import one_blas_thread
from eegda.config import RunConfig
from eegda.decoder import Decoder, predictor_of, stored_of
from eegda.evaluation import RegionAudit
from eegda.explanation._agreement import swapped_classes
from eegda.explanation._decoding import Decoding, Origin, base_of, decoded
from eegda.explanation._gaze import gaze_microvolts
from eegda.explanation._montage import Montage
from eegda.explanation._patterns import Patterns
from eegda.explanation._quality import Quality, faults_of_the_cap
from eegda.explanation._recordings import Context, Recordings, window_of, with_samples
from eegda.explanation._regions import Rival, rivals_of
from eegda.explanation._rhythms import Rhythms
from eegda.explanation._score import Performance
from eegda.explanation._timing import cue_shift
from eegda.guard import CapFaults, Kind
from eegda.stored import Stored
from eegda.trials import Trials, by_session

_BLOCK_SECONDS = 0.25


@dataclass(frozen=True)
class Evidence:
    trials: Trials  # in the decoder's layout
    decoding: Decoding
    performance: Performance | None
    quality: Quality
    cap: CapFaults
    rhythms: Rhythms
    regions: RegionAudit
    rivals: dict[str, Rival]
    swapped: dict[tuple[str, str], list[str]]  # pairs of classes, with the sessions if it is only some
    shift: float | None  # seconds by which the reaction is late
    gaze: float | None  # µV

    @classmethod
    def of(cls, decoder: Decoder, base: Decoder | PathLike | None, recordings: Recordings) -> "Evidence":
        stored = stored_of(decoder, recordings.trials)
        trials = stored.conform(recordings.trials)
        quality = Quality.of(stored, trials)
        montage = Montage.of(trials, quality.is_bad_channel)
        after = predictor_of(stored, RunConfig(), "auto").decode(trials)  # Only this pass gives its notices.
        # The base's answers and the person's rhythms need nothing of each other.
        with one_blas_thread, ThreadPoolExecutor(1) as beside:
            answers = beside.submit(Decoding.of, stored, base_of(stored, base, recordings.trials), trials, after)
            context = _sound_part(recordings.context(), trials, quality, montage)
            rhythms = Rhythms.of(context, montage, window_of(trials))
            cap, gaze = faults_of_the_cap(context), gaze_microvolts(context, montage)
        decoding = answers.result()
        untaught, its_answers = decoding.untaught
        repaired, is_usable = with_samples(trials, quality.repaired), quality.is_usable_trial
        regions = RegionAudit.of(repaired[is_usable], decoding.scored[is_usable].argmax(1))
        swapped = _swapped(trials, decoding)
        decode_shifted = None if swapped else partial(decoded, untaught, classes=trials.classes)
        # What a decoder has memorised of these trials would be lost with any region.
        judged, its_own = (stored, after) if (decoding.origins == Origin.NEW).all() else decoding.untaught
        return cls(
            trials,
            decoding,
            Performance.of(trials, decoding),
            quality,
            cap,
            rhythms,
            regions,
            rivals_of(regions, repaired, its_own, partial(decoded, judged, classes=trials.classes)),
            swapped,
            cue_shift(recordings, rhythms, trials, its_answers, decode_shifted),
            gaze,
        )

    @property
    def stored(self) -> Stored:
        return self.decoding.stored

    @cached_property
    def patterns(self) -> dict[str, Patterns]:
        """By a title: the decoder's alone, or those before and after calibration."""
        decoding = self.decoding
        of = partial(Patterns.of, trials=self.trials, quality=self.quality, montage=self.rhythms.montage)
        after = of(decoding.stored, decoding.after)
        if decoding.base is None or decoding.before is None:
            return {"After calibration" if self.stored.subject else "Not calibrated": after}
        if len(set(decoding.base.record.classes) & set(self.trials.classes)) < 2:
            return {"After calibration": after}
        return {"Before calibration": of(decoding.base, decoding.before), "After calibration": after}


def _sound_part(context: Context, trials: Trials, quality: Quality, montage: Montage) -> Context:
    """Its usable trials, with the channels and classes of `trials`. One flat channel would rule a mean of decibels."""
    shown = [context.trials.channels.index(name) for name in montage.names]
    is_flat = np.isin(quality.kinds[context.rows][:, montage.rows], (Kind.FLAT, Kind.RAILED)).any(1)
    is_usable = quality.is_usable_trial[context.rows] & ~is_flat & ~_stands_still(context.trials)[:, shown].any(1)
    kept = is_usable if is_usable.any() else slice(None)
    wide, rows = context.trials[kept], context.rows[kept]
    if wide.n_times == trials.n_times and wide.preprocessing == trials.preprocessing:
        return replace(context, trials=trials[rows], rows=rows)
    samples = wide.data[:, [wide.channels.index(name) for name in trials.channels]]
    return replace(context, trials=with_samples(trials[rows], samples, wide.preprocessing), rows=rows)


def _stands_still(trials: Trials) -> np.ndarray:
    """Whether a channel keeps one value through a block, also outside the window that the guard has seen."""
    starts = np.arange(0, trials.n_times, max(2, round(_BLOCK_SECONDS * trials.sfreq)))
    has_moved = np.logical_or.reduceat(trials.data[..., 1:] != trials.data[..., :-1], starts[:-1], axis=2)
    return np.asarray(~has_moved.all(2))


def _swapped(trials: Trials, decoding: Decoding) -> dict[tuple[str, str], list[str]]:
    found: dict[tuple[str, str], list[str]] = {}
    for probabilities in decoding.after, decoding.untaught[1]:
        found |= {pair: [] for pair in swapped_classes(trials, probabilities)}
    in_sessions: dict[tuple[str, str], list[str]] = {}
    sessions = by_session(trials)
    for (_, session), own in sessions.items():
        for pair in swapped_classes(trials[own], decoding.untaught[1][own], n_tests=len(sessions)):
            in_sessions.setdefault(pair, []).append(session)
    return in_sessions | found
