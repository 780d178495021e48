"""`eegda calibrate` on each kind of source, with a script in place of the browser."""

import asyncio
import os
import secrets
import signal
import threading
import webbrowser
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import aiohttp
import mne
import numpy as np
import pytest

import eegda
from eegda.live import load_lsl

PATIENCE = 120  # seconds


@pytest.fixture
def calibrate(cli, monkeypatch):
    """Runs the command. `react` gets each view, and may return a command. Every cue is drawn at once."""

    async def take_part(url, react):
        async with aiohttp.ClientSession(headers={"Origin": f"http://{urlsplit(url).netloc}"}) as client:
            tab = await client.ws_connect(url + "socket")
            await tab.send_json({"open": True})
            try:
                async with asyncio.timeout(PATIENCE):
                    async for message in tab:
                        if (view := message.json())["screen"] == "done":
                            continue
                        if view["trial"] and view["trial"]["phase"] == "cue":
                            await tab.send_json({"drawn": view["trial"]["number"], "at": view["clock"]})
                        if command := react(view):
                            await tab.send_json({"command": command})
            except Exception:
                await tab.send_json({"command": "done"})
                raise

    def run(flags, react):
        Path("c.yaml").write_text("timing: {fixation: 1}")
        monkeypatch.setattr(webbrowser, "open", lambda url: asyncio.run(take_part(url, react)))
        # The real report takes seconds, and is tested with the pages.
        report = SimpleNamespace(save=lambda path: path.write_text("report"))
        monkeypatch.setattr("eegda.explanation.explain_session", lambda *_: report)
        return cli(f"calibrate physionet-3 --out me.safetensors --local --config c.yaml {flags}")

    return run


@contextmanager
def amplifier(lsl, name):
    """A simulated recording in volts, with a counter beside the EEG."""
    info = lsl.StreamInfo(name, "EEG", 4, 200, "float32", name)
    info.set_channel_names(["Counter", "C4", "Cz", "C3"])
    info.set_channel_units("volts")
    outlet, stop = lsl.StreamOutlet(info), threading.Event()

    def send():
        rng, stamps = np.random.default_rng(0), lsl.local_clock() + np.arange(10) / 200
        while not stop.wait(max(0, stamps[-1] - lsl.local_clock())):
            rhythm = 2e-5 * np.sin(2 * np.pi * 10 * stamps)[:, None]
            outlet.push_chunk((rhythm + rng.normal(0, 1e-5, (10, 4))).astype(np.float32), stamps)
            stamps = stamps + 10 / 200

    (thread := threading.Thread(target=send)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def test_over_lsl_cues_are_published_and_one_can_finish_when_the_stream_is_lost(calibrate):
    lsl, name, heard = load_lsl(is_local=True), f"test-{secrets.token_hex(4)}", {}

    def react(view):
        if not heard:
            heard["inlet"] = lsl.StreamInlet(lsl.resolve_streams(PATIENCE, name=f"{name}-cues")[0], recover=False)
            heard["inlet"].open_stream(PATIENCE)
            heard["start"] = lsl.local_clock()
            return "trials"
        if view["progress"]["n"] and "cues" not in heard:
            heard["cues"], heard["end"] = heard["inlet"].pull_chunk(), lsl.local_clock()
            cap.close()
        return "done" if view["paused"] and view["paused"]["cause"] == "stream" else None

    with ExitStack() as cap:
        cap.enter_context(amplifier(lsl, name))
        assert "Wrote me.safetensors" in calibrate(f"--source {name} --wait {PATIENCE}", react).out
    markers, stamps = heard["cues"]
    assert heard["start"] < stamps[0] < heard["end"] - 3.5
    raw = mne.io.read_raw("me_ses-1.vhdr", verbose="error")
    assert raw.ch_names == ["C4", "Cz", "C3"]
    assert raw.get_data().std() == pytest.approx(np.sqrt(3) * 1e-5, rel=0.1)
    assert [eegda.load("me_ses-1.vhdr", like=eegda.load_decoder("me.safetensors")).labels[0]] in markers


def test_a_brainflow_board_is_recorded(calibrate):
    pytest.importorskip("brainflow")

    def react(view):
        if not view["trial"]:
            return "trials"
        return "done" if view["trial"].get("isCueNear") and Path("me_ses-1.eeg").stat().st_size else None

    calibrate("--source brainflow:synthetic", react)
    assert "BrainFlow" in Path("me_ses-1.vhdr").read_text(encoding="utf-8")
    assert {"C3", "Cz", "C4"} < set(mne.io.read_raw("me_ses-1.vhdr", verbose="error").ch_names)


@pytest.mark.skipif(not hasattr(signal, "SIGHUP"), reason="Windows has no SIGHUP")
def test_a_closed_terminal_ends_a_session_as_ctrl_c_does_and_it_can_be_resumed(calibrate, cli, request):
    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)  # The tests may run under nohup.
    request.addfinalizer(lambda: signal.signal(signal.SIGHUP, before))

    def hang_up_after_a_trial(view):
        if view["progress"]["n"] and not has_hung_up:
            has_hung_up.append(True)
            os.kill(os.getpid(), signal.SIGHUP)
        return None if view["runs"] else "trials"

    for number in (1, 2):
        has_hung_up = []
        printed = calibrate("--source simulated:speed=10 --resume", hang_up_after_a_trial).out
        assert "Wrote me.safetensors" in printed
        assert f"Wrote simulated_ses-{number}.html" in printed
        predicted = cli(f"predict me.safetensors simulated_ses-{number}.vhdr --out {number}.csv").out
        assert "that the decoder was trained on" in predicted
    assert len(eegda.load_decoder("me.safetensors").info()["history"]) == 3


def test_mistakes_are_named_before_anything_starts(cli):
    line = "calibrate physionet-3 --no-browser --local --out me.safetensors --source"
    assert "sped" in cli(f"{line} simulated:sped=2", status=2).err
    Path("me.safetensors").write_text("kept")
    assert "--overwrite" in cli(f"{line} simulated", status=2).err
