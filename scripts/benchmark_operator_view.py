"""Whether an open operator's view delays `eegda calibrate`: 64 simulated channels, in real time.

A script plays the participant, and the operator joins and leaves every few seconds. It times each step of the session,
which holds any decision, until the participant's socket has its view.

    python scripts/benchmark_operator_view.py
"""

import asyncio
import tempfile
import threading
import time
from pathlib import Path
from urllib.parse import urlsplit

import aiohttp
import mne
import numpy as np
from threadpoolctl import threadpool_limits

import eegda
from eegda.calibrate import GuidedSession, Output, PageServer, SessionSettings, serve
from eegda.live import Feed, SimulatedOptions, SimulatedSource
from eegda.readers import DataConfig

SECONDS_PER_TURN, N_TURNS = 5.5, 10


class TimedSession(GuidedSession):
    def step(self):
        self.step_began = time.perf_counter()
        super().step()

    def view(self):
        return super().view() | {"began": self.step_began}


async def measure(server):
    delays = {(kind, is_watched): [] for kind in ("Any step", "A decision") for is_watched in (False, True)}
    is_watched = False

    async def take_part(tab):
        phase = None
        async for message in tab:
            view = message.json()
            delay, before, phase = time.perf_counter() - view["began"], phase, view["trial"] and view["trial"]["phase"]
            delays["A decision" if (before, phase) == ("cue", "feedback") else "Any step", is_watched].append(delay)
            if phase == "cue" and before != "cue":
                await tab.send_json({"drawn": view["trial"]["number"], "at": time.perf_counter()})

    async def watch(tab):
        async for _ in tab:
            pass

    async with aiohttp.ClientSession(headers={"Origin": f"http://{urlsplit(server.url).netloc}"}) as client:
        participant = await client.ws_connect(server.url + "socket")
        await participant.send_json({"open": True})
        await participant.send_json({"command": "trials"})
        taking_part = asyncio.create_task(take_part(participant))
        for _ in range(N_TURNS // 2):
            await asyncio.sleep(SECONDS_PER_TURN)
            async with client.ws_connect(server.operator_url + "socket") as operator:
                is_watched, watching = True, asyncio.create_task(watch(operator))
                await asyncio.sleep(SECONDS_PER_TURN)
                watching.cancel()
            is_watched = False
        taking_part.cancel()
    return delays


def main():
    base, channels = eegda.load_decoder("physionet"), mne.channels.make_standard_montage("biosemi64").ch_names
    source = SimulatedSource(channels, base.classes, SimulatedOptions(seed=0))
    settings = SessionSettings.parse({"timing": {"fixation": 1, "feedback": 0.4}})
    with tempfile.TemporaryDirectory() as folder, PageServer() as server, threadpool_limits(1):
        output, is_over = Output(Path(folder, "me.safetensors"), "me"), threading.Event()
        session = TimedSession(base, source, Feed(source, DataConfig()), output, settings)
        (serving := threading.Thread(target=serve, args=[session, server, is_over.is_set])).start()
        try:
            delays = asyncio.run(measure(server))
        finally:
            is_over.set()
            serving.join()
        began = time.thread_time()
        for _ in range(20):
            session.measurements()
        print(f"One frame for the operator takes {1000 * (time.thread_time() - began) / 20:.1f} ms of processor time.")
        session.close()
    for (kind, is_watched), seconds in delays.items():
        median, high = 1000 * np.percentile(seconds, [50, 99])
        who = "with an operator" if is_watched else "alone"
        print(f"{kind}, {who}: median {median:.1f} ms, 99th percentile {high:.1f} ms (n = {len(seconds)})")


if __name__ == "__main__":
    main()
