"""A session with a simulated person, on a clock that the test turns, and with no web server."""

from dataclasses import replace
from pathlib import Path

import mne
import pytest

import eegda
from eegda.calibrate import GuidedSession, Output, SessionSettings
from eegda.live import Chunk, Feed, SimulatedOptions, SimulatedSource
from eegda.readers import DataConfig

CAP = ("C4", "Cz", "C3", "Pz", "Fz")
BRISK = {"fixation": 1, "feedback": 0.25}


class Rig(SimulatedSource):
    """Plays the page's part too. `spoil` changes the amplifier's messages, and `fault` the samples in them."""

    def __init__(self, base="physionet-3", out="me.safetensors", channels=CAP, data=None, **settings):
        self.now, self.announced, self.spoil, self.fault = 0.0, [], list, None
        decoder = base if isinstance(base, eegda.Decoder) else eegda.load_decoder(base)
        super().__init__(channels, decoder.classes, SimulatedOptions(seed=1), lambda: self.now)
        settings = SessionSettings.parse({"trials": 2, "seed": 0, "timing": BRISK} | settings)
        self.feed, output = Feed(self, DataConfig.parse(data or {})), Output(Path(out), "me", overwrite=True)
        self.session = GuidedSession(decoder, self, self.feed, output, settings)
        self.session.set_page_open(True)

    def poll(self):
        return self.spoil([self._with_fault(message) for message in super().poll()])

    def _with_fault(self, message):
        if not self.fault or not isinstance(message, Chunk):
            return message
        self.fault(samples := message.samples.copy(), message.stamps)
        return replace(message, samples=samples)

    def announce(self, marker, seconds_ago):
        self.announced.append((marker, self.now - seconds_ago))

    def wait(self, seconds):
        for _ in range(round(seconds / 0.25)):
            self.now += 0.25
            self.session.step()
            if (trial := (view := self.session.view())["trial"]) and trial["phase"] == "cue":
                self.session.cue_drawn(trial["number"], 0.1)
        return view

    def until(self, goal):
        """A screen or a phase of a trial."""
        for _ in range(2000):
            if goal in ((view := self.wait(0.25))["screen"], view["trial"] and view["trial"]["phase"]):
                return view
        raise AssertionError(f"{goal} never came")

    def run(self):
        self.session.command("trials")
        return self.until("progress")

    def recorded(self):
        """The recording as MNE reads it, and its cues."""
        raw = mne.io.read_raw(self.session.learner.recorder.path, verbose="error")
        notes = [(note["description"], note["onset"]) for note in raw.annotations]
        return raw, [(text.removeprefix("Comment/"), onset) for text, onset in notes if text.startswith("Comment/")]


@pytest.fixture
def new_rig():
    rigs = []
    yield lambda *args, **options: rigs.append(Rig(*args, **options)) or rigs[-1]
    for rig in rigs:
        rig.session.close()
