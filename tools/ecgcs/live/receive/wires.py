"""Standard input and serial ports. Each passes its packets to a sink."""

import asyncio
import os
import sys
import threading
import warnings
from collections import deque
from collections.abc import AsyncIterator
from contextlib import closing, suppress

import serial

from ecgcs_decoder import holds_log

from .commands import for_serial
from .conversation import Conversation, Sink
from .scanner import Scanner

_READ_BYTES = 1 << 14
_BUSY_SECONDS, _IDLE_SECONDS = 0.001, 0.02  # between two reads of a port
_READS_AHEAD = 4  # how far the thread that reads standard input may get ahead
_LOOK_BACK_PIECES = 16  # of an image, before the first state of its log
_STATE_BYTES = 256  # no record of a log is longer
# pyserial lets the system's own errors through while a port comes and goes.
_PORT_ERRORS: tuple[type[Exception], ...] = (OSError, OverflowError)
if sys.platform != "win32":
    import termios

    _PORT_ERRORS += (termios.error,)


async def _pieces_of_stdin() -> AsyncIterator[bytes]:
    loop = asyncio.get_running_loop()
    descriptor = sys.stdin.fileno()
    pieces = asyncio.Queue[bytes]()  # an empty piece marks the end
    room = threading.Semaphore(_READS_AHEAD)

    def read() -> None:  # on a daemon thread, so that a blocked read cannot keep the process alive
        while room.acquire():
            try:
                piece = os.read(descriptor, _READ_BYTES)
            except OSError:  # a terminal that has hung up
                piece = b""
            with suppress(RuntimeError):
                loop.call_soon_threadsafe(pieces.put_nowait, piece)
            if not piece:
                return

    threading.Thread(target=read, daemon=True).start()
    while piece := await pieces.get():
        yield piece
        room.release()
        await asyncio.sleep(0)


async def from_stdin(scanner: Scanner, sink: Sink) -> None:
    """Read standard input to its end: a stream as it comes, or else the whole image of a log."""

    def take(packets: list[bytes]) -> None:
        sink.add(packets)
        sink.watch(packets, None)

    pieces, before, overlap = _pieces_of_stdin(), deque[bytes](maxlen=_LOOK_BACK_PIECES), b""
    try:
        async for piece in pieces:
            before.append(piece)
            if holds_log(overlap + piece):
                take(scanner.read_image(b"".join([*before, *[rest async for rest in pieces]])))
                return
            overlap = (overlap + piece)[-_STATE_BYTES:]
            take(scanner.feed(piece))
    finally:
        take(scanner.feed(b"", is_last=True))


def serial_ports() -> list[tuple[str, str]]:
    """Return each port's name and description."""
    from serial.tools.list_ports import comports

    return [(port.device, port.description) for port in sorted(comports())]


async def _serve_connection(
    port: serial.Serial, scanner: Scanner, conversation: Conversation
) -> None:
    """Pass on the sensor's packets and send it commands, until the port fails."""
    try:
        while True:
            data = port.read(_READ_BYTES)
            conversation.hear(scanner.feed(data))
            for command in conversation.due():
                with suppress(serial.SerialTimeoutException):  # a board need not listen
                    port.write(for_serial(command))
            await asyncio.sleep(_BUSY_SECONDS if data else _IDLE_SECONDS)
    finally:
        conversation.hear(scanner.feed(b"", is_last=True))


async def from_serial(name: str, baud: int, scanner: Scanner, sink: Sink) -> None:
    """Read for ever, and open the port again whenever it has gone."""
    was_open = False
    while True:
        try:
            with (
                serial.Serial(name, baud, timeout=0, write_timeout=0.1) as port,
                closing(Conversation(sink, loses_bytes=True)) as conversation,
            ):
                was_open = True
                await _serve_connection(port, scanner, conversation)
        except _PORT_ERRORS as error:
            if not was_open:
                number = getattr(error, "errno", None)
                cause = os.strerror(number) if number else error
                raise ValueError(
                    f"cannot open the serial port {name} ({cause}); see 'ecgcs receive --list', "
                    "or give - for standard input"
                ) from None
        warnings.warn(f"{name} has gone; waiting for it", stacklevel=1)
        await asyncio.sleep(0.3)
