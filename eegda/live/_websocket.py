"""The server behind `--send ws://`, on a thread of its own."""

import asyncio
import ipaddress
import socket
import threading
from collections.abc import Sequence
from contextlib import suppress
from urllib.parse import urlsplit

from aiohttp import web

from eegda._support.console import log
from eegda.live._senders import Message

_CLOSING_SECONDS = 0.5
_MOST_WAITING = 8  # messages for a client that does not read
_MOST_ORIGINS_NAMED = 5


class WebSocketSender:
    """Programs may connect, and so may pages that are served from this machine or from one of `origins`."""

    def __init__(self, listener: socket.socket, origins: Sequence[str]) -> None:
        self._origins = {origin.rstrip("/").casefold() for origin in origins}
        self._refused: set[str] = set()
        self._outboxes: set[asyncio.Queue[Message | None]] = set()
        if not _is_loopback(host := listener.getsockname()[0]):
            log.warning(f"The WebSocket listens on {host}, so any program on the network can read the commands.")
        self._loop = asyncio.SelectorEventLoop()  # Windows' own kind may stop listening when a client is reset.
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        asyncio.run_coroutine_threadsafe(self._start(listener), self._loop).result()

    def send(self, message: Message) -> None:
        self._loop.call_soon_threadsafe(self._post, message)

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._post, None)
        asyncio.run_coroutine_threadsafe(self._runner.cleanup(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _start(self, listener: socket.socket) -> None:
        app = web.Application()
        app.add_routes([web.get("/{path:.*}", self._serve)])
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=_CLOSING_SECONDS)
        await self._runner.setup()
        await web.SockSite(self._runner, listener).start()

    def _post(self, message: Message | None) -> None:
        """None closes the connections. A slow client loses its oldest messages."""
        for outbox in self._outboxes:
            if outbox.full():
                outbox.get_nowait()
            outbox.put_nowait(message)

    async def _serve(self, request: web.Request) -> web.StreamResponse:
        if not self._is_allowed(request.headers.get("Origin")):
            return web.Response(status=403, text="This page may not read the commands.")
        client = web.WebSocketResponse(max_msg_size=1024, timeout=_CLOSING_SECONDS, compress=False)
        await client.prepare(request)
        outbox: asyncio.Queue[Message | None] = asyncio.Queue(_MOST_WAITING)
        self._outboxes.add(outbox)
        transport = request.transport
        writer = asyncio.create_task(_write(client, outbox))
        try:
            async for _ in client:  # Reading answers pings, and sees the client leave.
                pass
        finally:
            self._outboxes.remove(outbox)
            writer.cancel()
            if transport and transport.get_write_buffer_size():
                transport.abort()  # Closing would wait for a client that does not read.
        return client

    def _is_allowed(self, origin: str | None) -> bool:
        """Browsers always name the page's origin. `null` is refused, as any site can make a frame that has it."""
        if origin is None or origin.casefold() in self._origins or origin == "file://":
            return True
        with suppress(ValueError):
            if _is_loopback(urlsplit(origin).hostname or ""):
                return True
        if origin not in self._refused and len(self._refused) < _MOST_ORIGINS_NAMED:
            self._refused.add(origin)
            log.warning(
                f"A page from {origin[:80]!r} was refused the commands. Do not open yours as a file, but serve it with "
                "python -m http.server --bind 127.0.0.1. Or allow its site, "
                "as in --send 'ws://127.0.0.1:8765?origin=https://example.org'."
            )
        return False


async def _write(client: web.WebSocketResponse, outbox: "asyncio.Queue[Message | None]") -> None:
    with suppress(ConnectionError):
        while (message := await outbox.get()) is not None:
            await client.send_json(message)
        await client.close()


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
