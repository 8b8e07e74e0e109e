"""Takes packets by POST and over WebSockets."""

import asyncio
from contextlib import nullcontext, suppress

from aiohttp import WSCloseCode, WSMsgType, web

from .. import limits
from ..limits import Limits, Refusal, check_name
from ..store.database import Database, StoreError
from ..store.packets import DELETED
from ..store.removal import deleted_among
from .guard import current_grant, grant
from .intake import Intake, Sender

_CHECK_SECONDS = 1
_SMALL_BODY_BYTES = 4 * limits.MESSAGE_BYTES  # a larger body waits for one of the upload slots
_LEAST_CHARGED_BYTES = 100  # for the rate limit, a shorter message counts as this long


def _writable(request: web.Request) -> str:
    name = check_name(request.match_info["name"])
    if not (grant().writes and grant().covers(name)):
        raise Refusal(
            403, "this token may not write to this stream; ask its owner for one that may"
        )
    return name


class Uploads:
    """The two handlers, and the sockets that are open."""

    def __init__(self, intake: Intake, database: Database, allowed: Limits) -> None:
        self.intake = intake
        self._database = database
        self._limits = allowed
        self._uploads = asyncio.Semaphore(limits.UPLOADS)
        self.sockets: dict[web.WebSocketResponse, Sender] = {}

    async def close_unwanted(self) -> None:
        """Periodically close the sockets of revoked tokens and deleted streams, until cancelled.

        This catches idle sockets. A busy one is checked with every message.
        """
        while True:
            await asyncio.sleep(_CHECK_SECONDS)
            senders = self.sockets.copy()
            with suppress(StoreError):
                revoked, gone = await asyncio.to_thread(self._unwanted, list(senders.values()))
                sockets = [socket for socket, sender in senders.items() if sender.token in revoked]
                await self.close(sockets, 401, "the token was revoked; ask for another")
                await self.close(
                    [s for s, sender in senders.items() if sender.stream in gone], *DELETED
                )

    def _unwanted(self, senders: list[Sender]) -> tuple[set[str], set[int]]:
        """Return the hashes of revoked tokens, and the streams that another server deleted."""
        streams = {s.stream for s in senders if s.stream and self._database.shared}
        if not (streams or any(sender.token for sender in senders)):
            return set(), set()
        with self._database.transaction(writes=False) as db:
            rows = db.rows("SELECT hash FROM tokens WHERE revoked IS NOT NULL")
            return {token for (token,) in rows}, deleted_among(db, streams)

    async def _sender(self, name: str) -> Sender:
        """Return the sender of a new socket. It will learn of a deletion on another server."""
        rows = []
        if self._database.shared:
            query = "SELECT id FROM streams WHERE name = ?"
            rows = await asyncio.to_thread(self._database.rows, query, name)
        return Sender(name, rows[0][0] if rows else None, grant().hash)

    async def close(self, sockets: list[web.WebSocketResponse], status: int, why: str) -> None:
        """Tell senders why they are sent away, and close their sockets."""

        async def close_one(socket: web.WebSocketResponse) -> None:
            with suppress(ConnectionError, RuntimeError):
                await socket.send_json({"error": why, "status": status})
                await socket.close(code=WSCloseCode.POLICY_VIOLATION)

        with suppress(TimeoutError):
            await asyncio.wait_for(asyncio.gather(*map(close_one, sockets)), 2)

    async def post(self, request: web.Request) -> web.Response:
        """Store the packets in the body."""
        name = _writable(request)
        max_bytes = self._limits.body_mb * 1e6
        too_large = Refusal(413, f"the body is over {self._limits.body_mb:g} MB; send it in parts")
        if (request.content_length or 0) > max_bytes:
            raise too_large
        body = bytearray()

        async def read_up_to(size: float) -> None:
            while len(body) <= size:
                piece = await asyncio.wait_for(request.content.readany(), limits.STALL_SECONDS)
                if not piece:
                    break
                body.extend(piece)
                await self.intake.slow_down(name, len(piece))

        await read_up_to(min(max_bytes, _SMALL_BODY_BYTES))
        async with nullcontext() if request.content.at_eof() else self._uploads:
            await read_up_to(max_bytes)
            if len(body) > max_bytes:
                raise too_large
            receipt, problem = await self.intake.submit(Sender(name), bytes(body))
        if problem:
            raise Refusal(400, problem)
        return web.json_response(receipt)

    async def socket(self, request: web.Request) -> web.WebSocketResponse:
        """Store the packets of each binary message, and acknowledge it."""
        name = _writable(request)
        sender = await self._sender(name)
        if len(self.sockets) >= 2 * self._limits.streams + 8:
            raise Refusal(503, "there are too many connections; try again later")
        # The size limit is exclusive.
        socket = web.WebSocketResponse(
            heartbeat=limits.STALL_SECONDS, max_msg_size=limits.MESSAGE_BYTES + 1, compress=False
        )
        self.sockets[socket] = sender
        try:
            await socket.prepare(request)
            count = 0
            async for message in socket:
                if message.type is WSMsgType.ERROR:
                    break
                try:
                    if message.type is not WSMsgType.BINARY:
                        raise Refusal(400, "this is a text message; send packets in binary ones")
                    await self.intake.slow_down(name, max(_LEAST_CHARGED_BYTES, len(message.data)))
                    if sender.token:
                        await current_grant(self._database, sender.token)
                    # A damaged message is acknowledged, or its sender would resend it for ever.
                    receipt, problem = await self.intake.submit(sender, message.data)
                except (Refusal, StoreError) as refusal:
                    await self.close([socket], getattr(refusal, "status", 503), str(refusal))
                    break
                count += 1
                warning = {"warning": problem} if problem else {}
                await socket.send_json({"ack": count, **receipt, **warning})
        finally:
            del self.sockets[socket]
        return socket
