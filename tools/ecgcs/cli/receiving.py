"""The command that listens to a real sensor."""

import sys
import time
import warnings
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any

import typer

from .live import CaFile, Token
from .output import print_json, print_table, shown
from .shared import Json, option

_LOG_PERIOD_SECONDS = 5  # between status lines, where there is no terminal to overwrite them on
_IDLE_SECONDS = 10  # without a packet, after which the last rates are no longer shown
_LINE_WIDTH = 79  # a status line is padded to this, to cover the one before it


def _status_line(facts: dict[str, Any]) -> str:
    parts = [
        f"{facts['packets']:,} packets",
        f"rate {shown(facts['bits_per_second'], '.0f', ' bit/s')}",
        f"loss {shown(facts['loss_percent'], '.1f', ' %')}",
        f"heart rate {shown(facts['heart_rate_bpm'], '.0f', ' bpm')}",
    ]
    if facts["idle_s"] > _IDLE_SECONDS:
        parts[1:] = [f"silent for {facts['idle_s']:.0f} s"]
    if facts["backlog_bytes"]:
        catch_up = facts["catch_up_s"]
        parts.append(
            f"backlog {facts['backlog_bytes'] / 1000:,.1f} kB"
            + ("" if catch_up is None else f" ({timedelta(seconds=round(catch_up))} to go)")
        )
    if facts["waiting"] > 1:
        parts.append(f"{facts['waiting']:,} waiting")
    return ", ".join(parts)


def _list_sources(as_json: bool) -> None:
    import asyncio

    from ..live.receive.bluetooth import devices_in_reach
    from ..live.receive.wires import serial_ports

    found = serial_ports()
    try:
        found += asyncio.run(devices_in_reach())
    except ValueError as error:
        warnings.warn(str(error), stacklevel=1)
    if as_json:
        print_json({"sources": [{"source": source, "name": name} for source, name in found]})
    else:
        print_table(found or [("No serial port or Bluetooth device is in reach.",)])


def receive(
    source: Annotated[
        str | None,
        typer.Argument(help="A serial port, ble:ADDRESS, ble:NAME, or - for standard input."),
    ] = None,
    output: Annotated[
        Path | None, option("FILE.ecs", "Add the packets to this file.", "-o", "--output")
    ] = None,
    to: Annotated[str | None, option("URL", "Send them to this server.", "--to")] = None,
    name: Annotated[str | None, option("NAME", "The sensor's name there.", "--name")] = None,
    baud: Annotated[int, option("N", "The serial port's speed.")] = 115200,
    duration: Annotated[float | None, option("SECONDS", "Stop then; by default at Ctrl-C.")] = None,
    token: Token = None,
    ca_file: CaFile = None,
    retry: Annotated[float, option("SECONDS", "How long to wait for the server at the end.")] = 300,
    spool: Annotated[Path | None, option("DIR", "Where packets wait for the server.")] = None,
    listing: Annotated[
        bool, typer.Option("--list", help="Show the ports and devices in reach.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Take packets from a sensor, to a file or a server."""
    import asyncio

    from ..live.receive import relay
    from ..live.replay import Destination

    if listing:
        _list_sources(as_json)
        return
    if source is None:
        raise ValueError("there is no source; give a port, ble:NAME or -, or see --list")
    if (to is None) != (name is None):
        raise ValueError("--to and --name go together; give both")
    if output is None and to is None:
        warnings.warn("nothing is kept; give -o or --to for that", stacklevel=1)
    server = None
    if to is not None:
        server = Destination(url=to, name=name or "", token=token, ca_file=ca_file, patience=retry)
    plan = relay.Reception(
        source=source, baud=baud, output=output, to=server, spool=spool, duration=duration
    )
    logged = 0.0

    def show(facts: dict[str, Any]) -> None:
        nonlocal logged
        if sys.stderr.isatty():
            typer.echo(f"{_status_line(facts):{_LINE_WIDTH}}\r", nl=False, err=True)
        elif time.monotonic() > logged + _LOG_PERIOD_SECONDS:
            logged = time.monotonic()
            typer.echo(_status_line(facts), err=True)

    facts = asyncio.run(relay.receive(plan, show))
    if as_json:
        print_json(facts)
    else:
        summary = _status_line(facts | {"idle_s": 0})
        typer.echo(summary.ljust(_LINE_WIDTH) if sys.stdout.isatty() else summary)
