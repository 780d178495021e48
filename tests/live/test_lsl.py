"""`replay` into `stream` over real LSL. `--local` keeps it on this machine."""

import json
import os
import secrets
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import read_csv, wait_for
from scripted_source import START, Streaming, chunks

import eegda
from eegda.cli import _interrupts as interrupts
from eegda.live import Description
from eegda.live._broadcast import Broadcast, LslOutlets
from eegda.live._lsl import all_streams, find_stream, load_lsl
from eegda.readers._simulator import Simulation, simulate_run

DATA = "simulated:trials=6 --subjects 9 --sessions 1 --runs 1"
SIGNAL = simulate_run(Simulation(trials=1), subject=9, session=1, run=1)
# Windows cannot send Ctrl-C to one other process, so the command raises it itself when a file appears.
INTERRUPTIBLE = """
import os, signal, threading, time, eegda.cli
def press():
    while not os.path.exists("press-ctrl-c"):
        time.sleep(0.05)
    signal.raise_signal(signal.SIGINT)
threading.Thread(target=press, daemon=True).start()
eegda.cli.main()
"""


@pytest.fixture
def name(simulated):
    eegda.pretrain(simulated[:96], "ea-ccsp-clda").save("b.safetensors")
    return f"test-{secrets.token_hex(4)}"


@contextmanager
def running(line, log):
    with Path(log).open("w") as file:
        command = [sys.executable, "-c", INTERRUPTIBLE, *line.split(), "--local"]
        process = subprocess.Popen(command, stdout=file, stderr=file)
        try:
            yield process
        finally:
            process.kill()
            process.wait()


def has_logged(text, count=1):
    return wait_for(lambda: Path("stream.log").read_text().count(text) >= count, 60)


def test_replay_into_stream_gives_the_online_predictions_and_survives_a_restart(name, cli):
    cli(f"predict b.safetensors {DATA} --adapt online --out offline.csv")
    replay, lsl = f"replay {DATA} --name {name} --speed 25", load_lsl(is_local=True)
    with running(
        f"stream b.safetensors --source {name} --wait 60 --out live.csv --save a.safetensors", "stream.log"
    ) as stream:
        with running(replay, "replay.log") as first:
            assert first.wait(90) == 0
        has_logged("; waiting for", 2)
        inlet = lsl.StreamInlet(find_stream(lsl, f"{name}-decisions", 20, bool))
        inlet.open_stream(10)
        with running(replay, "replay.log"):
            has_logged("(cue:", 12)
        published = inlet.pull_chunk(10, 6)[0].copy()
        del inlet
        Path("press-ctrl-c").touch()
        assert stream.wait(30) == 0, Path("stream.log").read_text()

    live, offline = read_csv("live.csv"), read_csv("offline.csv")
    assert [(row["label"], row["predicted"]) for row in live[:6]] == [
        (row["label"], row["predicted"]) for row in offline
    ]
    first, second, expected = ([float(row["p_left"]) for row in rows] for rows in (live[:6], live[6:], offline))
    np.testing.assert_allclose(first, expected, atol=1e-4)
    np.testing.assert_allclose(published[:, 0], second, atol=1e-6)
    assert eegda.load_decoder("a.safetensors").info()["history"][-1]["n_unlabelled"] == 12


def outlet(name, kind="EEG", channels=SIGNAL.channels):
    lsl, is_eeg = load_lsl(is_local=True), kind == "EEG"
    info = lsl.StreamInfo(name, kind, len(channels), 160 if is_eeg else 0, "float64" if is_eeg else "string", name)
    info.set_channel_names(channels)
    return lsl.StreamOutlet(info)


def test_a_wrong_name_lists_the_streams_and_missing_channels_name_a_base(name, cli):
    _outlets = outlet(name), outlet(f"{name}-markers", "Markers", ["cue"])
    assert f"'{name}' (EEG, 16 ch)" in cli("stream b.safetensors --source x --wait 0.1 --local", status=2).err
    assert "not EEG" in cli(f"stream b.safetensors --source {name}-markers --local", status=2).err
    names = ",".join(["C3", "Cz", "C4", *(f"X{number}" for number in range(13))])
    few = f"stream physionet-22 --source {name} --channel-names {names} --slide 1 --idle 1 --local"
    assert "physionet takes any cap" in cli(few, status=2).err


def test_two_outlets_that_look_alike_are_refused(name, cli):
    _outlets = outlet(name), outlet(name)
    assert f"2 LSL streams are called '{name}'" in cli(f"stream b.safetensors --source {name} --local", status=2).err


def test_a_host_chooses_between_streams_of_one_name(monkeypatch):
    streams = [SimpleNamespace(name="obci", hostname=host) for host in ("booth1", "booth2")]
    monkeypatch.setattr("eegda.live._lsl.all_streams", lambda lsl: streams)
    with pytest.raises(eegda.EegdaError, match="as in 'obci@booth1'"):
        find_stream(None, "obci", 0, bool)
    assert find_stream(None, "obci@booth2", 0, bool) is streams[1]


def test_an_idle_marker_stream_suggests_sliding(name, cli):
    eeg, _markers = outlet(name), outlet(f"{name}-triggers", "Markers", ["code"])
    sender = threading.Thread(
        target=lambda: eeg.wait_for_consumers(60) and eeg.push_chunk(SIGNAL.samples.T[:160].copy())
    )
    sender.start()
    line = f"stream b.safetensors --source {name} --markers {name}-triggers --idle 0.2 --local"
    assert "nothing is decided. To decide without cues, give --slide" in cli(line).err
    sender.join()


def test_sliding_windows_log_their_commands(name, cli):
    flags = "--slide 1 --threshold 0.9 --smoothing 0 --duration 40 --out live.csv --local"
    cli(f"stream b.safetensors --source simulated:speed=100,seed=0 --publish {name} {flags}")
    rows = read_csv("live.csv")
    assert list(rows[0])[-3:] == ["p_right", "command", "quality"]
    sureness = [(float(row[f"p_{row['predicted']}"]), row["command"] == row["predicted"]) for row in rows]
    assert {acts for p, acts in sureness if p >= 0.9} == {True}
    assert {acts for p, acts in sureness if p < 0.8} == {False}


def test_the_state_is_repeated_and_commands_are_announced_once(name):
    lsl, decoder = load_lsl(is_local=True), eegda.load_decoder("b.safetensors")
    playing = Streaming(decoder, Description("amp", 160, 16, SIGNAL.channels), 1.0, {"threshold": 0})
    messages = chunks(SIGNAL.samples[:, :640], START + np.arange(640) / 160)  # one window
    outlets = LslOutlets(lsl, name, decoder.classes, 3.5, is_sliding=True, has_commands=True)
    with ThreadPoolExecutor() as pool, closing(Broadcast(playing.controller, [], outlets)):
        found = {stream.name: stream for stream in all_streams(lsl)}
        state, commands = (lsl.StreamInlet(found[f"{name}-{part}"], recover=False) for part in ("state", "commands"))
        for inlet in (state, commands):
            inlet.open_stream(60)
        started, command = lsl.local_clock(), playing.decode(messages)[-1].decision.command
        for _ in range(3):
            text = wait_for(lambda: (sample := state.pull_sample(60)[0])[0] == command and sample[1], 60)
        assert json.loads(text)["age"] == pytest.approx(0.5, abs=0.01)
        until_the_end = pool.submit(commands.pull_chunk, 60, 2)
    announced, stamps = until_the_end.result()
    assert announced == [[command], ["rest"]]
    assert stamps[0] >= started


@pytest.mark.skipif(sys.platform == "win32", reason="It needs a POSIX terminal")
def test_a_closed_terminal_ends_a_command_as_ctrl_c_does():
    code = f"""
import fcntl, pathlib, runpy, signal, termios, time
signal.signal(signal.SIGHUP, signal.SIG_DFL)  # The tests may run under nohup.
fcntl.ioctl(1, termios.TIOCSCTTY, 0)
with runpy.run_path({interrupts.__file__!r})["polite_interrupts"]() as is_stopped:
    print("ready", flush=True)
    while not is_stopped():
        time.sleep(0.01)
    print("Saving", flush=True)
    pathlib.Path("saved").touch()
"""
    window, terminal = os.openpty()
    with subprocess.Popen(
        [sys.executable, "-c", code], stdout=terminal, stderr=terminal, start_new_session=True
    ) as run:
        os.close(terminal)
        assert b"ready" in os.read(window, 100)
        os.close(window)
        assert run.wait(60) == 0
    assert Path("saved").exists()


def test_a_missing_extra_gives_the_install_line(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "mne_lsl.lsl", None)
    assert "pip install 'eegda[live]'" in cli("replay simulated --local", status=2).err
