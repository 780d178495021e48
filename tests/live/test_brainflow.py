"""BrainFlow's playback and synthetic boards. No test opens a port or a radio."""

import re
import shutil
import socket
import sys
import threading
from contextlib import closing, contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import mne
import numpy as np
import pytest
from helpers import read_csv, wait_for

from eegda import EegdaError
from eegda.live import Feed, Piece
from eegda.live._brainflow import BrainFlowSource
from eegda.readers import DataConfig

CAP = ["C3", "Cz", "C4", "FC3", "FC4", "CP3", "CP4", "Pz"]
PLAYBACK = "playback_file,file=rec.csv,master_board=cyton"
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
OFFLINE = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"


def write_cyton(samples, kept=slice(None)):
    """A packet counter, 8 channels, and in column 22 the time, as BrainFlow records a Cyton."""
    table, numbers = np.zeros((samples.shape[1], 24)), np.arange(samples.shape[1])
    table[:, 0], table[:, 1:9], table[:, 22] = numbers % 256, samples.T, 1.7e9 + numbers / 250
    np.savetxt("rec.csv", table[kept], "%.6f", "\t")


def test_playback_gives_the_files_samples_and_fills_a_lost_packet(caplog):
    samples = np.random.default_rng(0).normal(0, 10, (8, 270)).round(3)
    samples[:, 260] = samples[:, [259, 261]].mean(1)
    write_cyton(samples, np.arange(270) != 260)
    with closing(BrainFlowSource(PLAYBACK)) as source:
        feed, pieces = Feed(source, DataConfig(channel_names=CAP), shortest_gap=60), []
        wait_for(lambda: pieces.extend(feed.poll()) or sum(len(piece.stamps) for piece in pieces) >= 270, 60)
    np.testing.assert_allclose(np.concatenate([piece.samples for piece in pieces], axis=1), samples, atol=1e-6)
    assert pieces[-1].stamps[-1] == pytest.approx(pieces[-1].arrived, abs=60)
    assert "loses packets" in caplog.text


@pytest.mark.parametrize("board", ["synthetic", "SYNTHETIC_BOARD", "-1"])
def test_a_board_with_fixed_electrodes_needs_no_names(board):
    with closing(BrainFlowSource(board)) as source:
        feed = Feed(source, DataConfig(unit="uV"))
        assert isinstance(wait_for(feed.poll, 60)[0], Piece)
    assert (feed.channels[:4], feed.sfreq) == (["Fz", "C3", "Cz", "C4"], 250)


@pytest.mark.parametrize(
    ("source", "said"),
    [
        ("cyten", "no board 'cyten'. Did you mean"),
        ("synthetic,serial=COM3", "serial_port"),
        ("synthetic,ip_port=x", "ip_port must be a whole number"),
        ("playback_file,file=rec.csv", "master_board=cyton"),
        ("playback_file,file=absent.csv,master_board=cyton", "no file 'absent.csv'"),
        ("playback_file,file=rec.csv,master_board=ganglion", "15 numbers on each line"),
        (PLAYBACK, "Name all 8 with --channel-names"),
    ],
)
def test_mistakes_are_one_line_before_the_session(cli, source, said):
    write_cyton(np.ones((8, 5)))
    error = cli(f"stream physionet-3 --local --source brainflow:{source}", status=2).err
    assert error.count("\n") == 1
    assert said in error


def test_a_board_that_does_not_start_says_why():
    write_cyton(np.ones((8, 5)))
    with closing(BrainFlowSource(PLAYBACK)) as source:
        Path("rec.csv").unlink()
        with pytest.raises(EegdaError, match=r"Cannot start BrainFlow's board playback_file \(INVALID_ARG"):
            source.start()


def test_a_missing_extra_gives_the_install_line(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "brainflow.board_shim", None)
    assert "[brainflow]" in cli("stream physionet-3 --source brainflow:synthetic --local", status=2).err


@contextmanager
def browser_client(port):
    """The manual's page. `shown` collects each command and problem that it displays."""
    from playwright.sync_api import sync_playwright

    manual = (Path(__file__).parents[2] / "docs/live.md").read_text(encoding="utf-8")
    Path("index.html").write_text(re.search(r"```html\n(.*?)```", manual, re.DOTALL)[1].replace("8765", str(port)))
    files = ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=Path.cwd()))
    threading.Thread(target=files.serve_forever, args=[0.05], daemon=True).start()
    with files, sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE.split(), timeout=120_000).new_page()
        page.goto(f"http://127.0.0.1:{files.server_port}/")
        page.evaluate("""() => {
            window.shown = [];
            new MutationObserver(() => shown.push([command.textContent, problem.textContent]))
                .observe(document.body, { childList: true, subtree: true });
        }""")
        try:
            yield page
        finally:
            files.shutdown()


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_a_real_recording_drives_the_browser_client_and_its_end_gives_rest(real_data, cli):
    raw = mne.io.read_raw(real_data / "physionet/S007/S007R04.edf", preload=True, verbose="error")
    raw.rename_channels(lambda name: name.strip(".").upper()).pick([name.upper() for name in CAP])
    cue = next(note["onset"] for note in raw.annotations if note["description"] == "T1")  # the left hand
    raw.crop(cue - 2, cue + 4).resample(250, verbose="error")
    write_cyton(raw.get_data(units="uV"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]

    with browser_client(port) as page:
        source = f"--source brainflow:{PLAYBACK} --channel-names {','.join(CAP)} --gap 2"
        # With no threshold a command is sure to be on when the recording ends.
        cli(f"stream physionet-3 {source} --threshold 0 --send ws://:{port} --idle 1.5 --out log.csv --local")
        page.get_by_text("No messages from eegda.").wait_for()
        shown = [tuple(state) for state in page.evaluate("shown")]

    # A busy machine may put further moments of rest in between, so only the order is checked.
    last = max(index for index, (command, _) in enumerate(shown) if command != "rest")
    assert shown[last][0] in {row["command"] for row in read_csv("log.csv")}
    reasons = [problem for _, problem in shown[last + 1 :]]
    assert reasons.index("No samples are coming.") < reasons.index("eegda has ended.")
    assert shown[-1] == ("rest", "No messages from eegda.")
