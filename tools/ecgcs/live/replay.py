"""Plays a recording to a server as a sensor would."""

import asyncio
import ssl
import time
import warnings
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

import aiohttp
import numpy as np

from ecgcs_decoder import Frames, frame
from ecgcs_encoder.stream import MAX_PAYLOAD
from ecgcs_sim.links import Link, Packets, transmit

from ..codec.encoding import Sensor
from ..energy.transmissions import fit_to_link
from ..options import Settings, require_number
from ..recording import Source
from .limits import MESSAGE_BYTES, Refusal, check_name

_PACKETS_A_MESSAGE = MESSAGE_BYTES // (1 + MAX_PAYLOAD)  # each behind its length byte
_FIRST_CONTACT_SECONDS = 15
# The pause before reconnecting doubles from the first of these to the second.
_FIRST_PAUSE_SECONDS = 0.1
_LONGEST_PAUSE_SECONDS = 2.0


class Playlist(NamedTuple):
    """Packets, and the second at which each reaches the gateway."""

    packets: Sequence[bytes]
    due_s: Sequence[float]


def playlist(source: Source, settings: Settings, link: Link | None = None) -> Playlist:
    """Encode a recording, and with a link keep only what that delivers."""
    if link and link.is_logged:
        raise ValueError("only a link that is always on can be replayed; use 'ecgcs simulate'")
    pieces = list(Sensor(source, fit_to_link(settings, link) if link else settings).emit())
    packets = list(Frames(b"".join(piece.data for piece in pieces)))
    due = np.concatenate([piece.ready_at for piece in pieces]) / source.fs
    if link is not None:
        sizes = np.array([len(packet) for packet in packets])
        link_result = transmit(Packets(sizes, due, source.length / source.fs), link, settings.seed)
        if link_result.load > 1:
            warnings.warn(
                "the stream is too fast for this link, so packets are dropped", stacklevel=2
            )
        due = link_result.arrival_s
    arrived = np.flatnonzero(np.isfinite(due))
    return Playlist([packets[i] for i in arrived], due[arrived].tolist())


@dataclass(frozen=True, kw_only=True)
class Destination:
    """A stream on a server. Sending gives up after `patience` seconds without contact."""

    url: str
    name: str
    token: str | None = None
    ca_file: Path | None = None
    patience: float = 300

    def __post_init__(self) -> None:
        parts = urlsplit(self.url)
        is_web = parts.scheme in ("http", "https", "ws", "wss")
        if not is_web or not parts.hostname or parts.port == 0:
            raise ValueError(
                f"'{self.url}' is no server's address; write it like http://127.0.0.1:8000"
            )
        check_name(self.name)
        require_number("retry", self.patience, 0)

    @property
    def address(self) -> str:
        """The stream's URL."""
        return f"{self.url.rstrip('/')}/streams/{self.name}"

    @property
    def headers(self) -> dict[str, str]:
        """What every request must carry."""
        return {"Authorization": f"Bearer {self.token}"} if self.token else {}

    def tls(self) -> ssl.SSLContext | bool:
        """Return what aiohttp checks the server's certificate with."""
        try:
            return ssl.create_default_context(cafile=self.ca_file) if self.ca_file else True
        except OSError as error:
            raise ValueError(f"cannot load {self.ca_file} ({error}); give a PEM file") from None


class Sender:
    """Sends each packet when it is due. After a failure it reconnects, and resends the rest."""

    def __init__(self, to: Destination, packets: Playlist, speed: float = 1.0) -> None:
        require_number("speed", speed, 0)
        self._to, self._packets = to, packets.packets
        self._due = [due / speed if speed else 0 for due in packets.due_s]
        self._began = time.monotonic()
        self._give_up = self._began + min(to.patience, _FIRST_CONTACT_SECONDS)
        self.acknowledged = self.stored = self.reconnections = 0

    async def run(
        self, session: aiohttp.ClientSession, advance: Callable[[float, float], None]
    ) -> None:
        """Send everything."""
        url = f"{self._to.address}/socket"
        tls = self._to.tls()
        pause = _FIRST_PAUSE_SECONDS
        while self.acknowledged < len(self._packets):
            before = self.acknowledged
            try:
                async with session.ws_connect(url, headers=self._to.headers, ssl=tls) as socket:
                    await self._send(socket, advance)
            except (aiohttp.ClientError, OSError, Refusal) as error:
                if self.acknowledged > before:
                    pause = _FIRST_PAUSE_SECONDS
                    self._give_up = time.monotonic() + self._to.patience
                    warnings.warn("the server did not take the packets; trying again", stacklevel=2)
                self._raise_if_final(error)
                await asyncio.sleep(pause)
                pause = min(_LONGEST_PAUSE_SECONDS, 2 * pause)
                self.reconnections += 1

    def _raise_if_final(self, error: Exception) -> None:
        status = getattr(error, "status", 500)
        if status == 401:
            raise ValueError(
                "the server wants its token; set ECGCS_TOKEN or give --token"
            ) from None
        if isinstance(error, aiohttp.ClientSSLError):
            raise ValueError(
                f"TLS failed ({error}); check the address, or give --ca-file"
            ) from None
        if isinstance(error, Refusal) and (status < 500 or time.monotonic() > self._give_up):
            raise ValueError(f"the server refused: {error}") from None
        if status < 500 or time.monotonic() > self._give_up:
            raise ValueError(
                f"no ecgcs server answers at {self._to.url}; check that it runs, and --to"
            ) from None

    async def _send(
        self, socket: aiohttp.ClientWebSocketResponse, advance: Callable[[float, float], None]
    ) -> None:
        while (first := self.acknowledged) < len(self._packets):
            await asyncio.sleep(self._began + self._due[first] - time.monotonic())
            due_count = bisect_right(self._due, time.monotonic() - self._began)
            stop = min(first + _PACKETS_A_MESSAGE, max(first + 1, due_count))
            await socket.send_bytes(b"".join(map(frame, self._packets[first:stop])))
            async with asyncio.timeout(60):
                message = await socket.receive()
            if message.type is not aiohttp.WSMsgType.TEXT:
                raise ConnectionResetError
            answer = message.json()
            if "ack" not in answer:
                raise Refusal(answer.get("status", 400), answer.get("error", "no acknowledgement"))
            self.acknowledged = stop
            self.stored += answer["stored"]
            advance(stop, len(self._packets))


def replay(
    to: Destination, packets: Playlist, speed: float, advance: Callable[[float, float], None]
) -> Sender:
    """Send a playlist at `speed` times real time, or as fast as it can for 0."""

    async def main() -> Sender:
        sender = Sender(to, packets, speed)
        async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=10)) as session:
            await sender.run(session, advance)
        return sender

    return asyncio.run(main())
