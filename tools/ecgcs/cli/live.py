"""The commands for live streams: serve and stream."""

import os
import sys
import threading
from pathlib import Path
from typing import Annotated

import typer

from ..options import InputOptions, LinkOptions, Settings
from .output import print_json, progress
from .shared import Input, Json, option

Token = Annotated[
    str | None,
    typer.Option(
        metavar="TEXT",
        envvar="ECGCS_TOKEN",
        help="The shared secret. Other users can see flags, so prefer the variable.",
    ),
]


CaFile = Annotated[Path | None, option("FILE", "A PEM certificate to trust.")]
StorePlace = Annotated[str, option("DIR|URL", "A folder, or a postgresql:// address.", "--store")]


def serve(
    store: StorePlace,
    host: Annotated[
        str, option("ADDRESS", "Any address but loopback needs a token.")
    ] = "127.0.0.1",
    port: Annotated[int, option("N", "0 takes a free one.")] = 8000,
    token: Token = None,
    tls_cert: Annotated[Path | None, option("FILE", "A PEM certificate, to serve HTTPS.")] = None,
    tls_key: Annotated[
        Path | None, option("FILE", "Its key, if that is a file of its own.")
    ] = None,
    max_streams: Annotated[int, option("N", "The limit on streams that have not ended.")] = 1000,
    max_body: Annotated[float, option("MB", "The largest POST.")] = 64,
    max_rate: Annotated[float, option("KB/S", "A stream that sends more is slowed.")] = 1000,
    keep: Annotated[float | None, option("DAYS", "Remove ECG this long after it arrived.")] = None,
) -> None:
    """Take packets from sensors, keep them, and serve the ECG and a viewer."""
    import asyncio
    import logging

    from ..live.limits import Limits
    from ..live.server import serve as server

    listener = server.Listener(host=host, port=port, token=token, certificate=tls_cert, key=tls_key)
    limits = Limits(streams=max_streams, body_mb=max_body, rate_kb=max_rate, keep_days=keep)
    logging.basicConfig(format="%(asctime)s %(message)s")
    logging.getLogger("ecgcs.audit").setLevel(logging.INFO)
    asyncio.run(server.serve(store, listener, limits, lambda url: typer.echo(f"Serving {url}")))


def view(
    file: Annotated[
        Path, typer.Argument(help="A recording or a stream; the input options apply to it.")
    ],
    options: InputOptions,
    decoded: Annotated[Path | None, typer.Argument(help="Another one, to draw over it.")] = None,
    port: Annotated[int, option("N", "By default a free one.")] = 0,
) -> None:
    """Open a recording or a stream in a browser."""
    import asyncio
    import webbrowser

    from ..live.server import file_view

    def show(url: str) -> None:
        typer.echo(f"Serving {url}")
        has_screen = sys.platform != "linux" or os.environ.keys() & {"DISPLAY", "WAYLAND_DISPLAY"}
        if sys.stdout.isatty() and has_screen:
            threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()

    asyncio.run(file_view.view(file, decoded, options, port, show))


def stream(
    recording: Input,
    to: Annotated[str, option("URL", "The server, such as http://127.0.0.1:8000.", "--to")],
    name: Annotated[str, option("NAME", "The sensor's name.", "--name")],
    options: InputOptions,
    settings: Settings,
    radio: LinkOptions,
    speed: Annotated[float, option("X", "Times real time; 0 is as fast as it can.")] = 1.0,
    token: Token = None,
    ca_file: CaFile = None,
    retry: Annotated[float, option("SECONDS", "How long to try to reconnect.")] = 300,
    as_json: Json = False,
) -> None:
    """Replay a recording to a server; any link option sends it through the simulator."""
    from ..files import open_source
    from ..live.replay import Destination, playlist, replay

    destination = Destination(url=to, name=name, token=token, ca_file=ca_file, patience=retry)
    source = open_source(recording, options)
    link = radio.build("ble") if radio.is_given else None
    packets = playlist(source, settings, link)
    with progress("Streaming") as advance:
        sender = replay(destination, packets, speed, advance)
    if as_json:
        print_json(
            {
                "packets": sender.acknowledged,
                "stored": sender.stored,
                "reconnections": sender.reconnections,
            }
        )
    else:
        typer.echo(
            f"{name}: {sender.acknowledged:,} packets acknowledged, {sender.stored:,} of them new"
        )
