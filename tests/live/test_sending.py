"""`--send` and the repeated state, to clients on loopback."""

import asyncio
import json
import re
import socket
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path

import aiohttp
import pytest
from helpers import read_csv, wait_for
from pythonosc.osc_message import OscMessage

from eegda.live import StreamDecoder
from eegda.live._senders import open_sender

MESSAGE = {
    "command": "left",
    "probabilities": {"left": 0.75, "right": 0.25},
    "quality": 0.5,
    "time": 1_800_000_000.125,
    "age": None,
    "problem": None,
}


@contextmanager
def receiving():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        receiver.settimeout(60)
        yield receiver, receiver.getsockname()[1]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def read_as(origin, sender, port):
    async def read():
        async with aiohttp.ClientSession() as session:
            try:
                client = await session.ws_connect(f"http://127.0.0.1:{port}", origin=origin)
            except aiohttp.WSServerHandshakeError as error:
                return error.status
            async with client:
                sender.send(MESSAGE)
                return await client.receive_json(timeout=60)

    return asyncio.run(read())


def test_osc_carries_the_state():
    with receiving() as (receiver, port), closing(open_sender(f"osc://localhost:{port}")) as sender:
        sender.send(MESSAGE)
        message = OscMessage(receiver.recv(1000))
    assert (message.address, message.params) == ("/eegda/state", ["left", 0.75, 0.25, 0.5, -1, MESSAGE["time"]])


def test_only_programs_and_allowed_pages_read_the_websocket(caplog):
    port = free_port()
    with closing(open_sender(f"ws://:{port}?origin=https://game.example")) as sender:
        for origin in (None, "http://localhost:8000", "http://127.0.0.1:5173", "https://game.example"):
            assert read_as(origin, sender, port) == MESSAGE
        for origin in ("https://other.example", "null", "http://localhost.other.example"):
            assert read_as(origin, sender, port) == 403
        assert [host for host, _ in sender._runner.addresses] == ["127.0.0.1"]
    assert "'https://other.example' was refused" in caplog.text


def test_a_client_that_does_not_read_holds_up_nobody():
    port, large = free_port(), MESSAGE | {"problem": "x" * 1_000_000}
    handshake = (
        "GET / HTTP/1.1\r\nHost: localhost\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
        "Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
    )
    with socket.socket() as stuck, closing(open_sender(f"ws://127.0.0.1:{port}")) as sender:
        stuck.connect(("127.0.0.1", port))
        stuck.sendall(handshake.encode())
        assert b" 101 " in stuck.recv(1000)
        for _ in range(5):  # Together they are far more than the socket's buffers hold.
            for _ in range(8):
                sender.send(large)
            assert read_as(None, sender, port) == MESSAGE


@pytest.mark.parametrize(
    "address",
    ["tcp://127.0.0.1:9", "udp://127.0.0.1", "udp://127.0.0.1:99999", "127.0.0.1:9", "ws://[::1:9", "ws://:x"],
)
def test_a_bad_address_is_one_line(cli, address):
    error = cli("stream physionet-3 --source simulated --local --send", address, status=2).err
    assert error.count("\n") == 1
    assert f"got '{address}'" in error


def test_a_busy_port_is_one_line(cli):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        line = f"stream physionet-3 --source simulated --local --send ws://127.0.0.1:{busy.getsockname()[1]}"
        assert re.fullmatch(r"Error: Cannot listen at .*another port.*\n", cli(line, status=2).err)


def test_the_state_is_repeated_while_decoding_stalls_and_an_error_ends_in_rest(cli, monkeypatch):
    decisions, heard = StreamDecoder.decisions, []

    def hear(count):
        heard.extend(json.loads(receiver.recv(1000)) for _ in range(count))
        return heard[-1]

    def stalling(self):
        for cued in decisions(self):
            yield cued
            state = self.controller.state()
            if state.command != "rest" and state.decision is cued.decision:  # A late chunk may hold newer decisions.
                break
        wait_for(lambda: hear(1)["command"] != "rest", 60)
        wait_for(lambda: hear(1)["command"] == "rest", 60)
        hear(2)
        raise OSError("The disk is full.")

    monkeypatch.setattr(StreamDecoder, "decisions", stalling)
    monkeypatch.setattr("eegda.live._streaming.find_spec", lambda name: None)
    monkeypatch.setitem(sys.modules, "mne_lsl.lsl", None)  # --send needs no LSL.
    with receiving() as (receiver, port):
        line = f"stream physionet-3 --source simulated:speed=4,seed=0 --threshold 0 --send udp://127.0.0.1:{port}"
        assert "disk is full" in cli(f"{line} --local --out log.csv", status=2).err
        assert [(state["command"], state["problem"]) for state in heard[-3:]] == [
            ("rest", "No samples are coming.")
        ] * 3
        wait_for(lambda: hear(1)["problem"] == "eegda has ended.", 60)
    assert heard[-1]["command"] == "rest"
    sent = next(state for state in heard if state["command"] != "rest")
    logged = [(row["command"], round(float(row["p_left"]), 6)) for row in read_csv("log.csv")]
    assert (sent["command"], sent["probabilities"]["left"]) in logged


def test_the_manuals_python_client_stops_when_the_messages_do():
    manual = (Path(__file__).parents[2] / "docs/live.md").read_text(encoding="utf-8")
    code = re.search(r"```py\n(.*?)```", manual, re.DOTALL)[1]
    with receiving() as (_, port):
        pass
    with (
        subprocess.Popen([sys.executable, "-c", code, str(port)], stdout=subprocess.PIPE, text=True) as client,
        closing(open_sender(f"udp://127.0.0.1:{port}")) as sender,
    ):
        try:
            assert client.stdout.readline() == "rest\n"
            sender.send(MESSAGE)
            assert [client.stdout.readline(), client.stdout.readline()] == ["left\n", "rest\n"]
        finally:
            client.kill()
