"""Standard input and serial ports. Each source calls `take` with every batch of packets."""

import asyncio
import os
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress

import serial

from .commands import Prompter, for_serial
from .scanner import Scanner

Take = Callable[[list[bytes]], None]


async def from_stdin(scanner: Scanner, take: Take) -> None:
    """Read to the end."""
    loop, descriptor = asyncio.get_running_loop(), sys.stdin.fileno()
    pieces, room = asyncio.Queue[bytes](), threading.Semaphore(4)

    def read() -> None:  # on a thread that cannot keep the process from ending
        piece = b"?"
        while piece and room.acquire():
            try:
                piece = os.read(descriptor, 1 << 14)
            except OSError:  # a terminal that has hung up
                piece = b""
            with suppress(RuntimeError):
                loop.call_soon_threadsafe(pieces.put_nowait, piece)

    threading.Thread(target=read, daemon=True).start()
    while piece := await pieces.get():
        take(scanner.feed(piece))
        room.release()
        await asyncio.sleep(0)


def serial_ports() -> list[tuple[str, str]]:
    """Return each port's name and description."""
    from serial.tools.list_ports import comports

    return [(port.device, port.description) for port in sorted(comports())]


async def _converse(port: serial.Serial, scanner: Scanner, take: Take) -> None:
    prompter = Prompter()
    while True:
        for command in prompter.due():
            with suppress(serial.SerialTimeoutException):  # a board need not listen
                port.write(for_serial(command))
        if data := port.read(1 << 14):
            take(packets := scanner.feed(data))
            for packet in packets:
                prompter.heard(packet)
        await asyncio.sleep(0 if len(data) > 1024 else 0.02)


async def from_serial(name: str, baud: int, scanner: Scanner, take: Take) -> None:
    """Read for ever, and open the port again whenever it has gone."""
    was_open = False
    while True:
        try:
            with serial.Serial(name, baud, timeout=0, write_timeout=0.1) as port:
                was_open = True
                await _converse(port, scanner, take)
        except (serial.SerialException, OverflowError) as error:
            if not was_open:
                cause = os.strerror(number) if (number := getattr(error, "errno", 0)) else error
                raise ValueError(
                    f"cannot open the serial port {name} ({cause}); see 'ecgcs receive --list', "
                    "or give - for standard input"
                ) from None
        take(scanner.feed(b"", is_last=True))
        warnings.warn(f"{name} has gone; waiting for it", stacklevel=1)
        await asyncio.sleep(0.3)
