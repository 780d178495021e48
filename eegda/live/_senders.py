"""The addresses of `--send`. No sender ever waits for a client."""

import json
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Protocol, TypedDict
from urllib.parse import parse_qs, urlsplit

from eegda._support.console import log
from eegda._support.lazy import import_extra
from eegda.errors import EegdaError

_OSC_ADDRESS = "/eegda/state"


class Message(TypedDict):
    """What applications get. They are written against these keys."""

    command: str
    probabilities: dict[str, float]
    quality: float
    time: float  # when it was sent, in Unix time
    age: float | None
    problem: str | None


class Sender(Protocol):
    def send(self, message: Message) -> None: ...

    def close(self) -> None: ...


def open_sender(address: str) -> Sender:
    """For `udp://HOST:PORT`, `osc://HOST:PORT[/ADDRESS]` or `ws://HOST:PORT[?origin=URL]`. HOST may be left out."""
    try:
        parts = urlsplit(address)
        scheme, host, port, query = parts.scheme, parts.hostname or "127.0.0.1", parts.port, parse_qs(parts.query)
    except ValueError:
        scheme, port = "", None
    if scheme not in ("udp", "osc", "ws") or not port or set(query) - ({"origin"} if scheme == "ws" else set()):
        raise EegdaError(
            f"--send takes udp://HOST:PORT, osc://HOST:PORT or ws://HOST:PORT, with a port number; got '{address}'."
        )
    family, place = _resolved(host, port, address)
    if scheme == "udp":
        return _Datagrams(family, place, lambda message: json.dumps(message).encode())
    if scheme == "osc":
        return _Datagrams(family, place, _osc_encoder(parts.path.rstrip("/") or _OSC_ADDRESS))
    import_extra("aiohttp", "live")
    from eegda.live._websocket import WebSocketSender

    try:
        listener = socket.create_server(place, family=family)
    except OSError as error:
        reason = str(error.strerror).partition(" (")[0]
        raise EegdaError(
            f"Cannot listen at {address}: {reason}. Give another port, or an address of this machine."
        ) from None
    return WebSocketSender(listener, query.get("origin", []))


def _resolved(host: str, port: int, address: str) -> tuple[socket.AddressFamily, Any]:
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
    except (OSError, UnicodeError):
        raise EegdaError(f"Cannot find the host of --send {address}.") from None
    # `localhost` has both kinds of address, and most applications listen on IPv4 only.
    family, *_, place = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return family, place


def _osc_encoder(osc_address: str) -> Callable[[Message], bytes]:
    builders = import_extra("pythonosc.osc_message_builder", "live")

    def encode(message: Message) -> bytes:
        builder = builders.OscMessageBuilder(osc_address)
        builder.add_arg(message["command"], "s")
        age = -1.0 if message["age"] is None else message["age"]
        for number in (*message["probabilities"].values(), message["quality"], age):
            builder.add_arg(number, "f")
        builder.add_arg(message["time"], "d")  # A 32-bit float would round Unix time to two minutes.
        return bytes(builder.build().dgram)

    return encode


class _Datagrams:
    def __init__(self, family: socket.AddressFamily, place: Any, encode: Callable[[Message], bytes]) -> None:
        self._socket, self._place, self._encode = socket.socket(family, socket.SOCK_DGRAM), place, encode
        self._socket.setblocking(False)
        self._has_failed = False

    def send(self, message: Message) -> None:
        try:
            with suppress(BlockingIOError, ConnectionError):  # a full buffer or an absent client
                self._socket.sendto(self._encode(message), self._place)
        except OSError as error:
            if not self._has_failed:
                log.warning(f"Cannot send to {self._place[0]}: {error.strerror}. It is tried again with each message.")
            self._has_failed = True

    def close(self) -> None:
        self._socket.close()
