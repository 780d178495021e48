"""A source that plays given messages on a clock of its own, and `stream`'s parts wired to it."""

import numpy as np

from eegda.live import Chunk, Controller, Feed, Source, causal_preprocessing
from eegda.live._session import CuedSession, cue_classes
from eegda.readers import DataConfig

START = 5000.0


def chunks(samples, stamps, size=16, arrivals=None):
    """`samples` is (n_chans, n_samples). A chunk arrives when its last sample does, which is its stamp by default."""
    arrivals = stamps if arrivals is None else arrivals
    parts = [slice(start, start + size) for start in range(0, len(stamps), size)]
    return [Chunk(samples.T[part], stamps[part], float(arrivals[part][-1])) for part in parts]


class ScriptedSource(Source):
    def __init__(self, stream, **data):
        super().__init__("amp", "the stream 'amp'", lambda: self.now)
        self.now, self._ready = START, [stream]
        self.feed = Feed(self, DataConfig(**data))

    def poll(self):
        ready, self._ready = self._ready, []
        return ready

    def play(self, messages):
        """Yields the feed's events."""
        for message in messages:
            self.now, self._ready = getattr(message, "arrived", self.now), [message]
            yield from self.feed.poll()


class Streaming(ScriptedSource):
    def __init__(self, decoder, stream, slide=None, options=None, **data):
        super().__init__(stream, **data)
        feed, options = self.feed, options or {}
        self.controller = Controller(decoder, feed.channels, feed.sfreq, slide=slide, clock=self.clock, **options)
        classes, learns = cue_classes(decoder, DataConfig(**data).events, False), "learn" in options
        self.session = CuedSession(self.controller, feed, classes, causal_preprocessing(decoder).window, learns)

    def mark(self, markers, stamps, arrivals=None):
        for marker, stamp, arrived in zip(markers, stamps, stamps if arrivals is None else arrivals, strict=True):
            self.session.take_markers(Chunk([[marker]], np.array([stamp]), arrived))
        return self

    def decode(self, messages):
        return [cued for event in self.play(messages) for cued in self.session.take(event)]
