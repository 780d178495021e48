"""The decoder that learns from a session's trials, with the recording and the file that keep them."""

from collections.abc import Sequence

import numpy as np

from eegda._support.checks import listing
from eegda._support.console import log
from eegda._support.files import FileInUse
from eegda._version import __version__
from eegda.calibrate._files import Output, knowing_its_trials
from eegda.calibrate._notices import without_notices
from eegda.calibrate._progress import Progress, Scored
from eegda.calibrate._recording import Recorder, next_recording
from eegda.decoder import Decoder, stored_of
from eegda.errors import EegdaError
from eegda.live import Decision, Feed, LiveDecoder, causal_preprocessing
from eegda.readers import classes_by_key, marker_key
from eegda.trials import Trials


def markers_of(decoder: Decoder) -> dict[str, str]:
    """For each class a marker that the decoder reads as that class, so that its recording needs no `--events`."""
    events = causal_preprocessing(decoder).events
    known, markers = classes_by_key(events), {}
    for name in decoder.classes:
        markers[name] = next((text for text in (name, *events) if known.get(marker_key(text)) == name), name)
    return markers


def with_classes(base: Decoder, names: Sequence[str]) -> Decoder:
    """The base with classes that it has yet to learn. As in fine-tuning, a personal decoder keeps its own too."""
    if len(set(map(str.casefold, names))) < max(2, len(names)) or not all(names):
        raise EegdaError(f"--classes needs two or more different names, such as left,right,rest; got {listing(names)}.")
    stored = stored_of(base)
    cued = Trials(np.zeros((len(names), 1, 1)), list(names), channels=base.channels[:1], sfreq=base.sfreq)
    if sorted(map(str.casefold, (found := stored.learning(cued)).record.classes)) != sorted(map(str.casefold, names)):
        log.warning(f"The cues are {listing(found.record.classes)}, as this decoder keeps the classes that it has.")
    return Decoder(found)


class Learner:
    """Its clock counts the recorded samples, so the recording gives the same decisions again."""

    def __init__(self, base: Decoder, feed: Feed, output: Output, origin: str) -> None:
        self.progress, self.markers = Progress(len(base.classes)), markers_of(base)
        self.base = self.decoder = base
        self.output = output
        self.recorder: Recorder | None = None
        self._feed, self._origin = feed, origin
        self._live = LiveDecoder(base, channels=feed.channels, sfreq=feed.sfreq, learn=True)
        self._at_run_start: list[Decoder] = []
        self._is_closed = False
        self._compare_with(base)

    @property
    def seconds(self) -> float:
        return self._live.seconds

    def start_run(self) -> None:
        if self.recorder is None:
            path, feed = next_recording(self.output.path.parent, self.output.subject), self._feed
            comment = f"{self._origin}. Written by eegda {__version__}."
            self.recorder = Recorder(path, feed.channels, feed.positions, feed.sfreq, comment)
        n_done = len(self._at_run_start)
        self._at_run_start.append(self.decoder)
        if n_done and n_done % 2 == 0:
            self._compare_with(self._at_run_start[n_done // 2])

    def push(self, samples: np.ndarray) -> None:
        """Samples count from the start of the first run."""
        if self.recorder:
            self.recorder.append(samples)
            self._live.push(samples)
            with without_notices():
                self._earlier.push(samples)

    def skip(self, seconds: float) -> None:
        if self.recorder:
            recorded = self.recorder.add_gap(seconds) / self._feed.sfreq
            self._live.skip(recorded)
            with without_notices():
                self._earlier.skip(recorded)

    def finish_trial(self, name: str, onset: float) -> Decision | None:
        """Decide, learn, and put the trial on disk. None, and no trace of it, if its signal is beyond repair."""
        assert self.recorder is not None
        sample, nothing = round(onset * self._feed.sfreq), np.empty((len(self._feed.channels), 0))
        onset = sample / self._feed.sfreq
        decisions = self._live.push(nothing, [onset], [name])
        if not decisions or not decisions[0].quality:
            return None
        self.recorder.mark_cue(self.markers[name], sample)
        with without_notices():
            earlier = self._earlier.push(nothing, [onset - self._earlier_start]) or decisions
        self.decoder = self._live.adapted(self.output.subject)
        try:
            self.decoder.save(self.output.path, overwrite=self.output.overwrite or bool(self.progress.trials))
        except FileInUse as error:  # The next trial saves this one too.
            log.warning(str(error))
        label = self.decoder.classes.index(name)
        self.progress.trials.append(Scored(label, decisions[0].probabilities, earlier[0].probabilities))
        return decisions[0]

    def close(self) -> None:
        if self._is_closed or not self.recorder:
            return
        self._is_closed = True
        self.recorder.close()
        if self.progress.trials:
            self.decoder = knowing_its_trials(self.decoder, self.recorder.path)
            self.decoder.save(self.output.path, overwrite=True)

    def _compare_with(self, decoder: Decoder) -> None:
        """A second decoder that gets no labels shows what the later ones have added."""
        with without_notices():
            self._earlier = LiveDecoder(decoder, channels=self._feed.channels, sfreq=self._feed.sfreq)
        self._earlier_start = self.seconds
