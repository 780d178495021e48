"""The pages' web server, on a thread of its own. Only a page that was opened with its address gets an answer."""

import asyncio
import json
import queue
import secrets
import socket
import threading
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib import resources
from typing import Any

from aiohttp import WSMsgType, web

from eegda._support.console import log
from eegda.errors import EegdaError

_TYPES = {"css": "text/css", "js": "text/javascript"}
_HEADERS = {
    # The session's report is opened from the page, and so falls under this policy. It has its styles inline.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_REPLACED = 4000  # the close code that tells a tab not to connect again
_SECONDS_BETWEEN_FRAMES = 0.15  # of the operator's page
_SECONDS_TO_SAY_GOODBYE = 5


class PageServer:
    """Serves the participant in one tab, where a new one takes over, and operators in any number.

    `inbox` gets the participant's messages, and {"open": False} when that tab goes. From operators it gets commands
    only. `measure` gives what operators see beside the view. It runs on a third thread, so no cue waits for it.
    """

    def __init__(self, port: int = 0) -> None:
        try:
            self._listener = socket.create_server(("127.0.0.1", port))
        except (OSError, OverflowError) as error:
            raise EegdaError(
                f"Cannot serve the page on port {port}: {error}. Leave --port out for a free one."
            ) from None
        port = self._listener.getsockname()[1]
        self._tokens = {role: secrets.token_urlsafe(24) for role in ("participant", "operator")}
        self._hosts = {f"127.0.0.1:{port}", f"localhost:{port}"}
        self.url, self.operator_url = (f"http://127.0.0.1:{port}/{token}/" for token in self._tokens.values())
        self.inbox: queue.Queue[dict[str, Any]] = queue.Queue()
        self.measure: Callable[[], dict[str, Any]] = dict
        self._files = {file.name: file for file in resources.files("eegda.calibrate").joinpath("page").iterdir()}
        self._participant: web.WebSocketResponse | None = None
        self._operators: set[web.WebSocketResponse] = set()
        self._view: dict[str, Any] | None = None
        self._has_warned = False
        # Windows' own kind of loop stops listening when a tab is closed at the wrong moment.
        self._loop, self._measurer = asyncio.SelectorEventLoop(), ThreadPoolExecutor(1)
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def __enter__(self) -> "PageServer":
        self._thread.start()
        asyncio.run_coroutine_threadsafe(self._start(), self._loop).result()
        return self

    def __exit__(self, *_: object) -> None:
        asyncio.run_coroutine_threadsafe(self._stop(), self._loop).result()
        self._measurer.shutdown(cancel_futures=True)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def show(self, view: dict[str, Any]) -> None:
        if view != self._view:
            self._view = view
            self._loop.call_soon_threadsafe(self._has_changed.set)

    async def _start(self) -> None:
        app = web.Application(middlewares=[self._guard])
        app.add_routes([web.get("/{token}/socket", self._talk), web.get("/{token}/{name:.*}", self._file)])
        self._runner, self._has_changed = web.AppRunner(app, access_log=None, shutdown_timeout=1), asyncio.Event()
        await self._runner.setup()
        await web.SockSite(self._runner, self._listener).start()
        self._sender = asyncio.create_task(self._send_changes())

    async def _stop(self) -> None:
        async def say_goodbye(tab: web.WebSocketResponse) -> None:
            await self._send(tab, {})
            await tab.close()

        self._sender.cancel()
        tabs = [tab for tab in (self._participant, *self._operators) if tab is not None]
        with suppress(TimeoutError):
            async with asyncio.timeout(_SECONDS_TO_SAY_GOODBYE):
                await asyncio.gather(*map(say_goodbye, tabs))
        await self._runner.cleanup()

    def _role_of(self, request: web.Request) -> str | None:
        given = request.match_info.get("token", "").encode(errors="replace")
        return next((role for role, own in self._tokens.items() if secrets.compare_digest(given, own.encode())), None)

    @web.middleware
    async def _guard(self, request: web.Request, handler: Callable[[web.Request], Awaitable[Any]]) -> Any:
        host, origin = request.headers.get("Host"), request.headers.get("Origin")
        # Browsers leave the origin out when they load a page's own files, but never for a socket.
        is_own = origin == f"http://{host}" or (origin is None and request.match_info.get("name") is not None)
        if host not in self._hosts or not is_own or not self._role_of(request):
            return web.Response(
                status=403, text="Open the whole address that eegda calibrate printed.", headers=_HEADERS
            )
        return await handler(request)

    async def _file(self, request: web.Request) -> web.Response:
        name = request.match_info["name"]
        kind = _TYPES.get(name.rpartition(".")[2]) if name else "text/html"
        file = self._files.get(name or f"{self._role_of(request)}.html")
        if file is None or kind is None:
            return web.Response(status=404, headers=_HEADERS)
        return web.Response(body=file.read_bytes(), content_type=kind, charset="utf-8", headers=_HEADERS)

    async def _talk(self, request: web.Request) -> web.WebSocketResponse:
        tab = web.WebSocketResponse(max_msg_size=4096, timeout=1, compress=False)
        await tab.prepare(request)
        if self._role_of(request) == "operator":
            await self._talk_to_operator(tab)
        else:
            await self._talk_to_participant(tab)
        return tab

    async def _talk_to_participant(self, tab: web.WebSocketResponse) -> None:
        former, self._participant = self._participant, tab
        self.inbox.put({"open": False})
        self._has_changed.set()
        try:
            if former is not None:
                await former.close(code=_REPLACED)
            async for said in _messages(tab):
                if tab is self._participant:
                    self.inbox.put(said)
        finally:
            if tab is self._participant:
                self._participant = None
                self.inbox.put({"open": False})

    async def _talk_to_operator(self, tab: web.WebSocketResponse) -> None:
        self._operators.add(tab)
        sender = asyncio.create_task(self._send_frames(tab))
        try:
            async for said in _messages(tab):
                self.inbox.put({"command": said.get("command")})
        finally:
            sender.cancel()
            self._operators.discard(tab)

    async def _send_changes(self) -> None:
        """A slow tab gets the latest view, and no backlog."""
        while True:
            await self._has_changed.wait()
            self._has_changed.clear()
            if self._participant is not None:
                await self._send(self._participant, {})

    async def _send_frames(self, tab: web.WebSocketResponse) -> None:
        while True:
            await self._send(tab, await self._loop.run_in_executor(self._measurer, self._measured))
            await asyncio.sleep(_SECONDS_BETWEEN_FRAMES)

    def _measured(self) -> dict[str, Any]:
        try:
            return self.measure()
        except Exception as error:  # Whatever it is, the operator must keep the alerts and the buttons.
            if not self._has_warned:
                self._has_warned = True
                log.warning(f"Some of the operator's figures could not be drawn: {error}")
            return {}

    async def _send(self, tab: web.WebSocketResponse, more: dict[str, Any]) -> None:
        if self._view:
            with suppress(ConnectionError):
                await tab.send_json(self._view | more | {"clock": time.perf_counter()})


async def _messages(tab: web.WebSocketResponse) -> AsyncIterator[dict[str, Any]]:
    async for message in tab:
        said = None
        with suppress(ValueError, RecursionError):
            said = json.loads(message.data) if message.type is WSMsgType.TEXT else None
        if isinstance(said, dict):
            yield said
