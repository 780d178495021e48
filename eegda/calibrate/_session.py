"""A calibration session, from the signal check to free control. It knows no kind of amplifier, and no web server."""

import math
from typing import Any

import numpy as np

from eegda._support.console import log
from eegda.calibrate._check import SignalCheck
from eegda.calibrate._control import CursorTask, ways_of
from eegda.calibrate._desynchronisation import Desynchronisation, RecordedTrial
from eegda.calibrate._files import Output
from eegda.calibrate._learner import Learner, with_classes
from eegda.calibrate._monitor import SignalMonitor
from eegda.calibrate._notices import Notices, without_notices
from eegda.calibrate._run import CuedRun, RunDesign
from eegda.calibrate._settings import SessionSettings
from eegda.decoder import Decoder
from eegda.live import Controller, Feed, Loss, Piece, Source, Timeline, causal_preprocessing, on_cap
from eegda.signal import hand_area_notice

_PAUSES = "stream", "signal", "person", "page"  # Of several causes, the page shows the first.


class GuidedSession:
    """Call `step` often, pass on what the pages do, and show `view`. It is paused until the participant's is open."""

    def __init__(self, base: Decoder, source: Source, feed: Feed, output: Output, settings: SessionSettings) -> None:
        self._source, self._feed, self._settings, self._notices = source, feed, settings, Notices()
        channels, positions, sfreq = feed.channels, feed.positions, feed.sfreq
        base = _on_this_cap(base, feed)
        self._cap_notices = [notice["text"] for notice in self._notices.view()]
        base = base if settings.classes is None else with_classes(base, settings.classes)
        self._classes, self._design = base.classes, _design_for(base, settings)
        origin = "Simulated, not a person's EEG" if source.is_simulated else f"From {source.origin}"
        self.learner = Learner(base, feed, output, origin)
        self._check, self._timeline = SignalCheck(channels, positions, sfreq), Timeline(sfreq, 0)
        self._monitor = SignalMonitor(sfreq)
        self._desynchronisation = Desynchronisation(channels, positions, sfreq, len(base.classes), self._design.cue)
        self._rng, self._last_sample = np.random.default_rng(settings.seed), np.zeros((len(channels), 1), np.float32)
        self._options = {"tone": settings.tone, "glow": settings.feedback_during_imagery}
        self.screen, self._n_runs, self._summary = "check", 0, self.learner.progress.summary()
        self._pauses: dict[str, dict[str, str]] = {"page": {}}  # by cause, with the words for the page
        self._run: CuedRun | None = None
        self._cursor: CursorTask | None = None
        self._controller: Controller | None = None  # for free control, and for feedback during imagery
        self._imagery: str | None = None
        source.publish_cues()

    def step(self) -> None:
        """Take what the amplifier has."""
        for arrival in self._feed.poll():
            if isinstance(arrival, Loss):
                self._lose_stream(arrival)
            else:
                self._take(arrival)
        if self._run and self.screen == "trials" and not self._pauses:
            self._advance(self._run)
        active = self._run if self.screen == "trials" else self._cursor
        if (imagery := active.imagery if active else None) != self._imagery:
            self._imagery = imagery
            self._source.ask_for(imagery)

    def set_page_open(self, is_open: bool) -> None:
        self._set_pause("page", None if is_open else {})

    def cue_drawn(self, number: object, seconds_ago: float) -> None:
        if self._run and self._run.awaits(number):
            name = self._run.start_imagery(self._timeline.seconds_of(self._feed.stamp(seconds_ago)))
            self._source.announce(self.learner.markers[name], seconds_ago)

    def command(self, name: object) -> None:
        """A button of either page. One that the present screen does not offer is ignored."""
        if not isinstance(name, str) or name not in self._offered():
            return
        if name in ("pause", "resume"):
            self._set_pause("person", {} if name == "pause" else None)
        elif name in self._options:
            self._options = self._options | {name: not self._options[name]}
        elif name == "anyway":
            self._check.accept_obstacle()
            self._show("trials")
        else:
            self._show(name)

    def view(self) -> dict[str, Any]:
        """All that the participant's page shows. It is cheap, and the operator's page shows it too."""
        cause, recorder = next((cause for cause in _PAUSES if cause in self._pauses), None), self.learner.recorder
        return self._check.view() | {
            "screen": self.screen,
            "offered": self._offered(),
            "paused": cause and {"cause": cause} | self._pauses[cause],
            "isPageOpen": "page" not in self._pauses,
            "source": self._source.name,
            "isSimulated": self._source.is_simulated,
            "sfreq": self._feed.sfreq,
            "subject": self.learner.output.subject,
            "classes": self._classes,
            "ways": ways_of(self._classes),
            "options": self._options,
            "runs": self._n_runs,
            "runTrials": len(self._design.cues),
            "runSeconds": self._design.seconds,
            "hasFeedback": self._has_feedback(),
            "capNotices": self._cap_notices,
            "notices": self._notices.view(),
            "trial": self._run and self._run.view() | {"agreement": self._agreement()},
            "control": self._cursor and self._cursor.view(),
            "progress": self._summary,
            "files": recorder and {"decoder": str(self.learner.output.path), "recording": str(recorder.path)},
        }

    def measurements(self) -> dict[str, Any]:
        """What only the operator sees. It takes a while, and is for one other thread to call."""
        return {"signal": self._monitor.frame(), "desynchronisation": self._desynchronisation.view()}

    def close(self) -> None:
        self.screen = "done"
        self._notices.close()
        self.learner.close()

    def _offered(self) -> list[str]:
        if self.screen == "done":
            return []
        screens = ["check", "done"]
        if self.learner.progress.trials:
            screens += ["progress", "control"]
        if self.screen == "trials":
            buttons = ["resume" if "person" in self._pauses else "pause"]
        else:
            buttons = ["trials", *self._options]
        if self._check.obstacle:
            buttons.append("anyway")
        return buttons + [screen for screen in screens if screen != self.screen]

    def _has_feedback(self) -> bool:
        """Of the present or the latest run; on the signal check, of the run that would follow."""
        is_next = self.screen == "check" and not self._run
        return self._n_runs + is_next > self._settings.runs_without_feedback

    def _agreement(self) -> float | None:
        """How far the latest sliding window favours the cued class: 0 at chance or below, and 1 when it is certain."""
        if not (self.screen == "trials" and self._controller and self._imagery):
            return None
        chance = 1 / len(self._classes)
        probability = self._controller.state().probabilities[self._imagery]
        return round(max(0.0, (probability - chance) / (1 - chance)), 2)

    def _show(self, screen: str) -> None:
        self.screen = screen
        self._cursor = self._controller = None
        self._pauses.pop("person", None)
        if screen == "control":
            self._controller = self._new_controller()
            self._cursor = CursorTask(self._controller, self._classes, self._rng)
        elif screen == "trials":
            if not self._run:  # A run that was left goes on, which keeps the classes balanced.
                self._check.forget_what_is_mended()
                self.learner.start_run()
                self._run = CuedRun(self.learner, self._design, self._rng)
                self._n_runs += 1
            if self._options["glow"] and self._has_feedback():
                self._controller = self._new_controller()
        self._interrupt()
        self._pause_for_obstacle()

    def _new_controller(self) -> Controller:
        with without_notices():
            return Controller(self.learner.decoder, self._feed.channels, self._feed.sfreq, clock=self._source.clock)

    def _advance(self, run: CuedRun) -> None:
        if (onset := run.advance()) is not None:
            assert self.learner.recorder is not None
            cue, label = round(onset * self._feed.sfreq), self.learner.progress.trials[-1].label
            self._desynchronisation.add(RecordedTrial(self.learner.recorder, cue, label, self._check.carries_eeg))
            self._summary = self.learner.progress.summary()
        if run.is_over:
            self._run = None
            self._show("progress")

    def _set_pause(self, cause: str, words: dict[str, str] | None) -> None:
        """None ends the pause."""
        if (words is not None) != (cause in self._pauses):
            self._interrupt()
        if words is None:
            self._pauses.pop(cause, None)
        else:
            self._pauses[cause] = words

    def _pause_for_obstacle(self) -> None:
        problem = self._check.obstacle if self.screen == "trials" else None
        if problem and "signal" not in self._pauses:
            log.warning(f"{problem.title}, so the run is paused.")
        self._set_pause("signal", {"title": problem.title, "advice": problem.advice} if problem else None)

    def _interrupt(self) -> None:
        if self._run:
            self._run.interrupt()
        if self._controller:
            with without_notices():
                self._controller.interrupt()

    def _lose_stream(self, loss: Loss) -> None:
        self._set_pause("stream", {"advice": loss.message})
        self._check.restart()
        self._monitor.restart()

    def _take(self, piece: Piece) -> None:
        self._set_pause("stream", None)
        if piece.missing is not None:
            self.learner.skip(piece.missing)
            self._timeline.restart()
            self._check.restart()
            self._monitor.restart()
        samples = self._without_nans(piece.samples)
        self._check.push(samples)
        self._monitor.push(samples)
        if self.learner.recorder:
            self._timeline.extend(piece.stamps, self.learner.seconds)
            self.learner.push(samples)
        if piece.missing is not None:  # Only now, or samples that were held back would use up the new fixation.
            self._interrupt()
        self._pause_for_obstacle()
        if self._controller and not self._pauses:
            with without_notices():
                decisions = self._controller.take(piece)
            if self._cursor:
                for decision in decisions:
                    self._cursor.follow(decision.command)

    def _without_nans(self, samples: np.ndarray) -> np.ndarray:
        """As recorded: float32, with a channel's last value in place of NaN, so that it counts as flat."""
        padded = np.concatenate([self._last_sample, samples], axis=1)
        latest = np.maximum.accumulate(np.where(np.abs(padded) < 1e30, np.arange(padded.shape[1]), 0), axis=1)
        whole = np.take_along_axis(padded, latest, axis=1).astype(np.float32)
        self._last_sample = whole[:, -1:]
        return whole[:, 1:]


def _on_this_cap(base: Decoder, feed: Feed) -> Decoder:
    """Fitting a base says if the cap misses the hand areas. With a personal decoder, that must be said here."""
    fitted = on_cap(base, feed.channels, feed.positions)
    if fitted is base and (notice := hand_area_notice(feed.channels, feed.positions)):
        log.warning(notice)
    return fitted


def _design_for(decoder: Decoder, settings: SessionSettings) -> RunDesign:
    window, timing = causal_preprocessing(decoder).window, settings.timing
    cues = list(decoder.classes) * math.ceil(settings.trials / len(decoder.classes))
    before_the_cue = max(0, -window[0])
    fixation = timing.fixation[0] + before_the_cue, timing.fixation[1] + before_the_cue
    return RunDesign(cues, fixation, timing.cue_seconds(window), timing.feedback)
