import asyncio
import socket
import threading
from urllib.parse import urlsplit

import aiohttp
import pytest

from eegda import EegdaError
from eegda.calibrate import PageServer


@pytest.fixture
def server():
    with PageServer() as server:
        yield server


def origin_of(server):
    return f"http://{urlsplit(server.url).netloc}"


def status_of(url, **headers):
    async def ask():
        async with aiohttp.ClientSession(headers=headers) as client:
            try:
                async with client.ws_connect(url) if url.endswith("socket") else client.get(url) as answer:
                    return getattr(answer, "status", 101)
            except aiohttp.WSServerHandshakeError as error:
                return error.status

    return asyncio.run(ask())


@pytest.mark.parametrize("address", ["url", "operator_url"])
def test_only_the_page_itself_gets_an_answer(server, address):
    url, own, port = getattr(server, address), origin_of(server), urlsplit(server.url).port
    assert urlsplit(url).hostname == "127.0.0.1"
    assert [status_of(url), status_of(url + "participant.js"), status_of(url + "socket", Origin=own)] == [200, 200, 101]
    assert status_of(url + "..%2F_server.py") == 404
    for name in ("", "socket"):
        assert status_of(f"{own}/{name}", Origin=own) == 403
        assert status_of(f"{own}/wröng/{name}", Origin=own) == 403
        assert status_of(url + name, Origin="http://127.0.0.1:1") == 403
        assert status_of(url + name, Origin="null") == 403
        assert status_of(url + name, Host=f"other.test:{port}", Origin=f"http://other.test:{port}") == 403
    assert status_of(url + "socket") == 403


def test_a_new_tab_takes_over(server):
    async def talk():
        async with aiohttp.ClientSession(headers={"Origin": origin_of(server)}) as client:
            first = await client.ws_connect(server.url + "socket")
            assert (await first.receive_json())["screen"] == "check"
            second = await client.ws_connect(server.url + "socket")
            assert [message.json()["screen"] async for message in first] in ([], ["check"])
            assert first.close_code == 4000
            assert (await second.receive_json())["screen"] == "check"
            for text in ("{", "[1]", "[" * 4000, '{"open": true}'):
                await second.send_str(text)
            await second.close()

    server.show({"screen": "check"})
    asyncio.run(talk())
    assert [server.inbox.get(timeout=60)["open"] for _ in range(4)] == [False, False, True, False]


def test_operators_evict_nobody_and_a_cue_does_not_wait_for_their_figures(server):
    is_measuring, may_finish = threading.Event(), threading.Event()

    def measure():
        is_measuring.set()
        may_finish.wait(60)
        return {"signal": 1}

    async def talk():
        async with aiohttp.ClientSession(headers={"Origin": origin_of(server)}) as client, asyncio.timeout(30):
            participant = await client.ws_connect(server.url + "socket")
            operators = [await client.ws_connect(server.operator_url + "socket") for _ in range(2)]
            await asyncio.to_thread(is_measuring.wait, 30)
            server.show({"screen": "trials"})
            assert (await participant.receive_json()).keys() == {"screen", "clock"}
            may_finish.set()
            assert [(await operator.receive_json())["signal"] for operator in operators] == [1, 1]
            await operators[0].send_json({"command": "pause", "open": False, "drawn": 1})
            await operators[0].close()
            assert [server.inbox.get(timeout=30) for _ in range(2)] == [{"open": False}, {"command": "pause"}]
            assert server.inbox.empty()

    server.measure = measure
    asyncio.run(talk())


def test_a_taken_port_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(EegdaError, match="Leave --port out"):
        PageServer(taken.getsockname()[1])
