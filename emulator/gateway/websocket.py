"""MQTT over WebSockets (RFC 6455), without I/O.

The `websockets` package shakes hands and writes frames. They are read here, because brokers put each
answer in a frame of its own, and a run of those can be unwrapped at once.
"""

import re

from websockets.client import ClientProtocol
from websockets.frames import Frame, Opcode
from websockets.protocol import State
from websockets.typing import Subprotocol
from websockets.uri import WebSocketURI

from aggregator.broker import Broker
from emulator.gateway.client import Buffer
from emulator.gateway.packets import ProtocolError

_FRAME_BYTES = 65_536
"""Of the frames that we write; hosted brokers limit them. Assumption."""
_LARGEST_FRAME_BYTES = 2_000_000
_LONGEST_RESPONSE_BYTES = 65_536
_LONGEST_RUN = 1024
_END_OF_RESPONSE = b"\r\n\r\n"
_LENGTH_BYTES = {126: 2, 127: 8}


class WebSocket:
    """A `Layer` that carries MQTT in binary frames."""

    __slots__ = ("_early", "_handshake", "_unread", "_unsaid")

    def __init__(self, broker: Broker):
        uri = WebSocketURI(broker.scheme == "wss", broker.host, broker.port, broker.resource, "")
        handshake = ClientProtocol(uri, subprotocols=[Subprotocol("mqtt")])
        request = handshake.connect()
        for name, value in broker.headers:
            request.headers.pop(name, None)
            request.headers[name] = value
        handshake.send_request(request)
        self._handshake: ClientProtocol | None = handshake
        self._unsaid = b"".join(handshake.data_to_send())
        self._early = b""
        self._unread = b""

    @property
    def wants_to_write(self) -> bool:
        """Whether the handshake or an answer waits."""
        return bool(self._unsaid)

    def wrap(self, data: Buffer) -> Buffer:
        """Frame data, or keep it until the handshake is done."""
        parts = [self._unsaid]
        self._unsaid = b""
        if self._handshake:
            self._early += data
        else:
            for start in range(0, len(data), _FRAME_BYTES):
                parts.append(_frame(Opcode.BINARY, data[start : start + _FRAME_BYTES]))
        return b"".join(parts)

    def unwrap(self, data: bytes) -> bytes:
        """The contents of the frames that are whole."""
        self._unread += data
        if self._handshake:
            self._read_response(self._handshake)
        if self._handshake:
            return b""
        return self._read_frames()

    def _read_response(self, handshake: ClientProtocol) -> None:
        head, ending, rest = self._unread.partition(_END_OF_RESPONSE)
        if not ending:
            if len(head) > _LONGEST_RESPONSE_BYTES:
                raise ProtocolError("the answer to the WebSocket handshake has no end")
            return
        handshake.receive_data(head + ending)
        if handshake.state is not State.OPEN:
            status = re.match(rb"HTTP/1\.[01] (\d{3})", head)
            detail = f" with HTTP status {status[1].decode()}" if status else ""
            raise ProtocolError(f"the WebSocket handshake was refused{detail}")
        self._handshake = None
        self._unread = rest
        self._unsaid = bytes(self.wrap(self._early))
        self._early = b""

    def _read_frames(self) -> bytes:
        data = self._unread
        parts: list[Buffer] = []
        start = 0
        while start + 2 <= len(data):
            opcode = data[start] & 0x0F
            size = data[start + 1]
            body = start + 2 + _LENGTH_BYTES.get(size, 0)
            if size > 127:
                raise ProtocolError("the broker masks its WebSocket frames")
            if body > len(data):
                break
            if size in _LENGTH_BYTES:
                size = int.from_bytes(data[start + 2 : body])
            if size > _LARGEST_FRAME_BYTES:
                raise ProtocolError("a WebSocket frame is too large")
            end = body + size
            if end > len(data):
                break
            if opcode in (Opcode.BINARY, Opcode.CONT) and body == start + 2:
                contents, end = _unwrap_alike(data, start, end - start)
                parts.append(contents)
            elif opcode in (Opcode.BINARY, Opcode.CONT):
                parts.append(data[body:end])
            elif opcode == Opcode.PING and body == start + 2:
                self._unsaid += _frame(Opcode.PONG, data[body:end])
            elif opcode == Opcode.CLOSE:
                # The broker hangs up on hearing this, and what came before is still read.
                self._unsaid += _frame(Opcode.CLOSE, b"")
            elif opcode != Opcode.PONG:
                raise ProtocolError("a WebSocket frame is not binary")
            start = end
        self._unread = data[start:]
        return b"".join(parts)


def _frame(opcode: Opcode, data: Buffer) -> bytes:
    return Frame(opcode, data).serialize(mask=True)


def _unwrap_alike(data: bytes, start: int, size: int) -> tuple[bytearray, int]:
    """The contents of the short frame at `start` and of the like ones after it, and where they end."""
    count = min((len(data) - start) // size, _LONGEST_RUN)
    for at in (start, start + 1):
        column = data[at : start + count * size : size]
        count -= len(column.lstrip(column[:1]))
    end = start + count * size
    contents = bytearray(data[start:end])
    del contents[::size]
    del contents[:: size - 1]
    return contents, end
