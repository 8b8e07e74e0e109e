"""Standard input and serial ports. Each source calls `take` with every batch of packets."""

import asyncio
import os
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress

import serial

from .commands import CommandScheduler, for_serial
from .scanner import Scanner

PacketSink = Callable[[list[bytes]], None]

_READ_BYTES = 1 << 14
_READS_AHEAD = 4  # how far the thread that reads standard input may get ahead


async def from_stdin(scanner: Scanner, take: PacketSink) -> None:
    """Read standard input to its end."""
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
        take(scanner.feed(piece))
        room.release()
        await asyncio.sleep(0)


def serial_ports() -> list[tuple[str, str]]:
    """Return each port's name and description."""
    from serial.tools.list_ports import comports

    return [(port.device, port.description) for port in sorted(comports())]


async def _serve_connection(port: serial.Serial, scanner: Scanner, take: PacketSink) -> None:
    """Pass on the sensor's packets and send it commands, until the port fails."""
    scheduler = CommandScheduler()
    while True:
        for command in scheduler.due():
            with suppress(serial.SerialTimeoutException):  # a board need not listen
                port.write(for_serial(command))
        if data := port.read(_READ_BYTES):
            packets = scanner.feed(data)
            take(packets)
            for packet in packets:
                scheduler.heard(packet)
        await asyncio.sleep(0 if len(data) > 1024 else 0.02)


async def from_serial(name: str, baud: int, scanner: Scanner, take: PacketSink) -> None:
    """Read for ever, and open the port again whenever it has gone."""
    was_open = False
    while True:
        try:
            with serial.Serial(name, baud, timeout=0, write_timeout=0.1) as port:
                was_open = True
                await _serve_connection(port, scanner, take)
        except (serial.SerialException, OverflowError) as error:
            if not was_open:
                number = getattr(error, "errno", None)
                cause = os.strerror(number) if number else error
                raise ValueError(
                    f"cannot open the serial port {name} ({cause}); see 'ecgcs receive --list', "
                    "or give - for standard input"
                ) from None
        take(scanner.feed(b"", is_last=True))
        warnings.warn(f"{name} has gone; waiting for it", stacklevel=1)
        await asyncio.sleep(0.3)
