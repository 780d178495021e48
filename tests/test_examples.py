"""Every example of the manual runs. Generated files and simulated sources stand in for what the reader brings."""

import json
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import webbrowser
from contextlib import ExitStack
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import mne
import numpy as np
import pytest
from helpers import make_raw, write
from manual import WRITTEN, blocks, command_lines

import eegda
from eegda._support.console import quiet

# These have tests of their own: tests/evaluation/test_shipped_configs.py and test_executors.py.
RUN_ELSEWHERE = re.compile(r"\$[BD] --config|--scheduler")
CAP = ["FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4", "CPz"]
FOLDERS = {  # each one's files, and their markers
    "$D": ([f"S00{subject}R{run:02d}.edf" for subject in range(1, 6) for run in (4, 8, 12)], ("T1", "T2")),
    "$B": ([f"sub-1_ses-{session}.edf" for session in range(1, 6)], ("left", "right")),
    "recordings/": ([f"sub-{subject}.edf" for subject in range(1, 6)], ("left", "right")),
    "my-lab/": ([f"sub-{subject}.edf" for subject in range(1, 4)], ("1", "2")),
}
SMALLER = {
    r"--subjects 1-[35]0": "--subjects 1-2",
    r"--method NAME": "--method shallow",
    r"--source (MyLslStream|brainflow:unicorn)": "--source simulated",
    r"brainflow:cyton,\S+": "brainflow:playback_file,file=cyton.csv,master_board=cyton --duration 1 --local",
    r"(stream .*--source simulated)": r"\1:speed=5 --duration 5 --local",
    r"(calibrate .*--out \S+)": r"\1 --local",
    r"((?:pretrain|evaluate) (?:\$D|moabb:\S+|recordings/|my-lab/))": r"\1 --epochs 1",
}


def runnable_lines(page):
    return [line for line in command_lines(page) if not RUN_ELSEWHERE.search(line)]


def write_a_simulated_day(path, session, markers):
    trials = eegda.load("simulated", subjects=1, sessions=session, runs=1, band=None, window=(-1, 4))
    info = mne.create_info(list(trials.channels), trials.sfreq, "eeg")
    raw = mne.io.RawArray(np.hstack(trials.data) * 1e-6, info, verbose="error")
    raw.set_annotations(mne.Annotations(1 + 5 * np.arange(len(trials)), 0, [markers[y] for y in trials.y]))
    raw.export(path, verbose="error")


def write_the_reader_s_files(line, page):
    events = re.search(r"--events (\w+)=left,(\w+)=right", "".join(command_lines(page)))
    for name, session in (("day1.edf", 1), ("day2.edf", 2), ("recording.edf", 1)):
        if name in line and not Path(name).exists():
            write_a_simulated_day(name, session, events.groups() if events else ("left", "right"))
    for folder, (names, markers) in FOLDERS.items():
        if folder in line and not Path(folder).exists():
            for seed, name in enumerate(names):
                write(make_raw(seed, channels=CAP, markers=markers * 3), Path(folder, name))
    if re.match(r"eegda \w+ me\.safetensors", line) and not Path("me.safetensors").exists():
        mine = eegda.finetune("physionet", eegda.load("simulated", subjects=2, runs=1, sessions=1, like="physionet"))
        mine.save("me.safetensors")
    if "cyton" in line:
        table = np.random.default_rng(0).normal(0, 10, (1000, 24))
        table[:, 0], table[:, 22] = np.arange(1000) % 256, 1.7e9 + np.arange(1000) / 250  # the counter and the time
        np.savetxt("cyton.csv", table, "%.6f", "\t")


def generate_moabb_s_downloads(monkeypatch):
    with quiet():
        from moabb.datasets import PhysionetMI

    monkeypatch.setenv("MOABB_DOWNLOAD_PROVIDER", "upstream")
    monkeypatch.setattr("moabb.datasets.physionet_mi.get_dataset_path", lambda *_: ".")
    monkeypatch.setattr(PhysionetMI, "_load_one_run", lambda _, one, run: make_raw(100 * one + run, channels=CAP))


def with_ports_of_our_own(line, stack):
    receiver = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    receiver.bind(("127.0.0.1", 0))
    with socket.create_server(("127.0.0.1", 0)) as free:
        line = re.sub(r"(?<=ws://127.0.0.1:)\d+", str(free.getsockname()[1]), line)
    return re.sub(r"(?<=udp://127.0.0.1:)\d+", str(receiver.getsockname()[1]), line)


@pytest.fixture
def visited_pages(monkeypatch):
    """A participant opens the page of `calibrate`, and Ctrl-C follows. tests/calibrate runs whole sessions."""
    pages = []

    def visit(url):
        try:
            with build_opener(ProxyHandler({})).open(url) as response:
                pages.append(response.read())
        finally:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(webbrowser, "open", visit)
    return pages


@pytest.fixture
def run_commands(cli, monkeypatch, visited_pages):
    def run(line, stack):
        if "moabb:" in line:
            generate_moabb_s_downloads(monkeypatch)
        for pattern, replacement in SMALLER.items():
            line = re.sub(pattern, replacement, line)
        _, *words = shlex.split(with_ports_of_our_own(line, stack), comments=True)
        if words[-1] == "&":
            stack.callback(stack.enter_context(subprocess.Popen([sys.executable, "-m", "eegda", *words[:-1]])).kill)
            return
        cli("", *words)
        if words[0] == "calibrate":
            assert b"<html" in visited_pages.pop()
        else:
            assert all(Path(name).exists() for name in re.findall(r"--(?:out|save) (\S+)", line)), line
        shutil.rmtree("DIR", ignore_errors=True)

    def run_page(page):
        with ExitStack() as stack:
            for line in runnable_lines(page):
                write_the_reader_s_files(line, page)
                run(line, stack)

    return run_page


@pytest.mark.parametrize(
    "page", [page for page in WRITTEN if "tutorials/" not in page and (runnable_lines(page) or blocks("python", page))]
)
@pytest.mark.filterwarnings("ignore:::lightning", "ignore:.*final_layer_with_constraint")
def test_the_examples_run(page, run_commands, capsys):
    run_commands(page)
    for code in blocks("python", page):
        exec(code, {})
        assert "print(" not in code or re.search(r"\d", capsys.readouterr().out)


@pytest.mark.skipif("EEGDA_NODE_MODULES" not in os.environ, reason="EEGDA_NODE_MODULES is not set")
def test_the_javascript_example_decides_as_predict_does():
    stored = Path(__file__).parent / "formats"
    decoder = eegda.load_decoder(stored / "decoder-1/eegnet-base.safetensors")
    trials = eegda.load("simulated", subjects=9, sessions=1, runs=1, like=decoder)[:5]
    shutil.copy(stored / "onnx-2/eegnet-base-online.onnx", "online.onnx")
    Path("node_modules").symlink_to(os.environ["EEGDA_NODE_MODULES"])
    calls = f"""
    for (const trial of {trials.data.reshape(5, -1).tolist()})
      console.log(JSON.stringify(await decide(Float32Array.from(trial))));
    process.exit();"""
    Path("example.mjs").write_text(blocks("js", "docs/export.md")[0] + calls, encoding="utf-8")
    found = [json.loads(line) for line in subprocess.check_output(["node", "example.mjs"], timeout=120).splitlines()]
    np.testing.assert_allclose(found, decoder.predict_proba(trials, adapt="online"), atol=1e-3)
