"""`replay` into `stream` over real LSL. `--local` keeps it on this machine."""

import secrets
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from helpers import read_csv, wait_for

import eegda

DATA = "simulated:trials=6 --subjects 9 --sessions 1 --runs 1"


@pytest.fixture
def name(simulated):
    eegda.pretrain(simulated[:96], "ea-ccsp-clda").save("b.safetensors")
    return f"test-{secrets.token_hex(4)}"


@contextmanager
def running(line, log):
    with Path(log).open("w") as file:
        process = subprocess.Popen([sys.executable, "-m", "eegda", *line.split(), "--local"], stdout=file, stderr=file)
        try:
            yield process
        finally:
            process.kill()
            process.wait()


def has_logged(text, count=1):
    return wait_for(lambda: Path("stream.log").read_text().count(text) >= count, 60)


def test_replay_into_stream_gives_the_online_predictions_and_survives_a_restart(name, cli):
    from eegda.live._lsl import find_stream, load_lsl

    cli(f"predict b.safetensors {DATA} --adapt online --out offline.csv")
    replay, lsl = f"replay {DATA} --name {name} --speed 25", load_lsl(is_local=True)
    with running(
        f"stream b.safetensors --source {name} --wait 60 --out live.csv --save a.safetensors", "stream.log"
    ) as stream:
        with running(replay, "replay.log") as first:
            assert first.wait(90) == 0
        has_logged("Lost the", 2)
        inlet = lsl.StreamInlet(find_stream(lsl, f"{name}-decisions", 20, bool))
        inlet.open_stream(10)
        with running(replay, "replay.log"):
            has_logged("(cue:", 12)
        published = inlet.pull_chunk(10, 6)[0].copy()
        del inlet
        stream.send_signal(signal.SIGINT)
        assert stream.wait(30) == 0, Path("stream.log").read_text()

    live, offline = read_csv("live.csv"), read_csv("offline.csv")
    assert [(row["label"], row["predicted"]) for row in live[:6]] == [
        (row["label"], row["predicted"]) for row in offline
    ]
    first, second, expected = ([float(row["p_left"]) for row in rows] for rows in (live[:6], live[6:], offline))
    np.testing.assert_allclose(first, expected, atol=1e-4)
    np.testing.assert_allclose(published[:, 0], second, atol=1e-6)
    assert eegda.load_decoder("a.safetensors").info()["history"][-1]["n_unlabelled"] == 12


def test_a_wrong_name_lists_the_streams_and_missing_channels_name_a_base(name, cli):
    with running(f"replay {DATA} --name {name}", "replay.log"):
        wait_for(lambda: "Waiting" in Path("replay.log").read_text())
        assert f"'{name}' (EEG, 16 ch)" in cli("stream b.safetensors --source x --wait 1 --local", status=2).err
        assert "not EEG" in cli(f"stream b.safetensors --source {name}-markers --local", status=2).err
        names = ",".join(["C3", "Cz", "C4", *(f"X{number}" for number in range(13))])
        few = f"stream physionet-22 --source {name} --channel-names {names} --slide 1 --idle 1 --local"
        assert "physionet takes any cap" in cli(few, status=2).err


def test_sliding_windows_log_their_commands(name, cli):
    with running(f"replay {DATA} --name {name} --speed 50", "replay.log"):
        flags = "--slide 1 --threshold 0.9 --smoothing 0 --wait 120 --idle 3 --out live.csv --local"
        cli(f"stream b.safetensors --source {name} {flags}")
    rows = read_csv("live.csv")
    assert list(rows[0])[-3:] == ["p_right", "command", "quality"]
    sureness = [(float(row[f"p_{row['predicted']}"]), row["command"] == row["predicted"]) for row in rows]
    assert {acts for p, acts in sureness if p >= 0.9} == {True}
    assert {acts for p, acts in sureness if p < 0.8} == {False}


def test_a_missing_extra_gives_the_install_line(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "mne_lsl.lsl", None)
    assert "pip install 'eegda[live]'" in cli("replay simulated --local", status=2).err
