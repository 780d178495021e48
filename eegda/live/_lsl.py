"""Finding and reading LSL streams."""

import ctypes
import importlib
import math
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from eegda._support.checks import listing, spelling_hint
from eegda._support.lazy import import_extra
from eegda.errors import EegdaError
from eegda.live._source import READ_SECONDS, Chunk, Description, Lost, ThreadedSource

_CONFIG_FILES = "lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg"
_QUIET = "[log]\nlevel = -3\n"
_THIS_MACHINE_ONLY = """[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
Interfaces = {127.0.0.1}
[lab]
KnownPeers = {127.0.0.1}
[tuning]
MulticastMinRTT = 0.05
"""
_LOOK_SECONDS = 0.75  # By default LSL asks its known peers only after half a second.
_CONNECT_SECONDS = 5.0
_SILENCE_BEFORE_LOOKING = 2.0
_MOST_STREAMS = _MOST_SAMPLES = 1024  # in one call of the library


def load_lsl(is_local: bool) -> Any:
    """MNE-LSL's bindings. Unless `is_local`, a user's own `lsl_api.cfg` applies."""
    lsl = import_extra("mne_lsl.lsl", "live")
    has_own = "LSLAPICFG" in os.environ or any(Path(name).expanduser().is_file() for name in _CONFIG_FILES)
    if is_local:
        lsl.set_config_content(_QUIET + _THIS_MACHINE_ONLY)
    elif not has_own:
        lsl.set_config_content(_QUIET)
    return lsl


def all_streams(lsl: Any) -> list[Any]:
    """One for each outlet. `resolve_streams` would merge outlets that describe themselves alike, as two rigs do."""
    bindings = importlib.import_module(f"{lsl.__name__}.stream_info")
    found = (ctypes.c_void_p * _MOST_STREAMS)()
    n_found = bindings.lib.lsl_resolve_all(ctypes.byref(found), _MOST_STREAMS, ctypes.c_double(_LOOK_SECONDS))
    return [bindings._BaseStreamInfo(found[index]) for index in range(n_found)]  # noqa: SLF001


def find_stream(lsl: Any, name: str, seconds: float, is_stopped: Callable[[], bool]) -> Any:
    """The one stream that `NAME` or `NAME@HOST` means."""
    deadline = time.monotonic() + seconds
    while True:
        seen = all_streams(lsl)
        found = [stream for stream in seen if name in (stream.name, f"{stream.name}@{stream.hostname}")]
        if len(found) == 1:
            return found[0]
        if found:
            hosts = sorted(stream.hostname for stream in found)
            remedy = f"Choose one, as in '{name}@{hosts[0]}'" if len(set(hosts)) > 1 else "Rename or stop all but one"
            raise EegdaError(f"{len(found)} LSL streams are called '{name}' (on {listing(hosts)}). {remedy}.")
        if is_stopped():
            raise KeyboardInterrupt
        if time.monotonic() > deadline:
            hint = spelling_hint(name, [stream.name for stream in seen])
            described = listing((f"'{stream.name}' ({stream.stype}, {stream.n_channels} ch)" for stream in seen), 30)
            raise EegdaError(f"No LSL stream is called '{name}' after {seconds:g} s.{hint} Streams seen: {described}.")


def find_eeg(lsl: Any, name: str, seconds: float, is_stopped: Callable[[], bool]) -> "LslSource":
    stream = find_stream(lsl, name, seconds, is_stopped)
    if not stream.sfreq or stream.dtype == "string":
        raise EegdaError(f"'{name}' holds markers or has no regular rate, so it is not EEG. Name another --source.")
    return LslSource(lsl, stream)


def lsl_lead(lsl: Any) -> float:
    """Seconds by which LSL's clock is ahead of `time.perf_counter`. Both are steady, so it does not change."""
    # A thread may be put aside between the two readings, which only ever adds to their difference.
    return float(min(-time.perf_counter() + lsl.local_clock() for _ in range(5)))


class LslSource(ThreadedSource):
    """An LSL stream. When it restarts, it is found again by its name and its host."""

    def __init__(self, lsl: Any, stream: Any) -> None:
        super().__init__(stream.name, f"the LSL stream '{stream.name}'")
        self._lsl, self._stream, self.host, self._lead = lsl, stream, stream.hostname, lsl_lead(lsl)
        self._cues: Any = None

    def publish_cues(self) -> None:
        """Open the stream `NAME-cues`, so that a recorder can find it before the first cue."""
        name = f"{self.name}-cues"
        self._cues = self._lsl.StreamOutlet(self._lsl.StreamInfo(name, "Markers", 1, 0.0, "string", name))

    def announce(self, marker: str, seconds_ago: float) -> None:
        if self._cues is not None:
            self._cues.push_sample([marker], self._lsl.local_clock() - seconds_ago)

    def start(self) -> None:
        self._begin_reading()

    def poll(self) -> list[Description | Chunk | Lost]:
        self._begin_reading()  # The description comes only with the connection.
        return super().poll()

    def close(self) -> None:
        super().close()
        self._cues = None

    def _read(self) -> None:
        while not self._closing.is_set():
            try:
                self._read_until_lost()
            except (RuntimeError, TimeoutError):  # how the bindings say that the source is gone
                self._inbox.put(Lost())
                self._find_again()

    def _find_again(self) -> None:
        while not self._closing.is_set():
            if len(found := self._namesakes()) == 1:
                self._stream = found[0]
                return

    def _namesakes(self) -> list[Any]:
        """One of this name on another machine may be another person."""
        return [stream for stream in all_streams(self._lsl) if (stream.name, stream.hostname) == (self.name, self.host)]

    def _read_until_lost(self) -> None:
        # LSL's own recovery would hide a restart, after which the channels may differ.
        inlet = self._lsl.StreamInlet(self._stream, recover=False, processing_flags=["clocksync"])
        inlet.time_correction(_CONNECT_SECONDS)
        inlet.open_stream(_CONNECT_SECONDS)
        self._inbox.put(describe(inlet.get_sinfo(_CONNECT_SECONDS)))
        last_heard = self.clock()
        while not self._closing.is_set():
            samples, stamps = inlet.pull_chunk(max_samples=_MOST_SAMPLES)
            if len(stamps):
                last_heard = self.clock()
                self._inbox.put(Chunk(samples.copy(), stamps - self._lead, last_heard))
            elif self._stream.sfreq and self.clock() - last_heard > _SILENCE_BEFORE_LOOKING:
                # A machine that loses power never closes its connection.
                uids = [stream.uid for stream in self._namesakes()]
                if uids and self._stream.uid not in uids:
                    raise RuntimeError("Another source has taken the name.")
                last_heard = self.clock()
            if len(stamps) < _MOST_SAMPLES:
                time.sleep(READ_SECONDS)


def describe(info: Any) -> Description:
    """From a stream's header. A list of channels that does not have one entry for each is ignored."""
    header = ElementTree.fromstring(info.as_xml)
    channels = header.findall("desc/channels/channel")
    if len(channels) != info.n_channels:
        channels = [ElementTree.Element("channel")] * info.n_channels

    def each(key: str) -> list[str]:
        return [channel.findtext(key, "").strip() for channel in channels]

    return Description(
        info.name,
        info.sfreq,
        info.n_channels,
        channels=each("label") if any(each("label")) else None,
        units=each("unit"),
        kinds=each("type"),
        scales=[_positive_or_one(text) for text in each("scaling_factor")],
        speed=_positive_or_one(header.findtext("desc/replay_speed", "")),
    )


def _positive_or_one(text: str) -> float:
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return 1.0
    return number if 0 < number < math.inf else 1.0
