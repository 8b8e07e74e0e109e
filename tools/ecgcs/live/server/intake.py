"""Writes incoming packets to the store, by group commit.

The packets of many senders share one transaction, and so one sync to the disk. Each sender is
answered once the transaction with its packets is durable.
"""

import asyncio
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple, TypeVar

from ecgcs_decoder import Frames, unreadable

from ..limits import MESSAGE_BYTES, Limits, Refusal
from ..store.packets import Locked, Receipt, Store, Upload

_SLICE_PACKETS = 500  # a large upload is queued in slices, to take turns with the other senders
_BATCH_PACKETS = 10 * _SLICE_PACKETS  # a transaction takes no further slice once it has this many
_BUSY_SLICES = 4  # after a batch of more slices, the writer pauses to let the next one grow
_GATHER_SECONDS = 0.05  # that pause
_BURST_SECONDS = 20  # how far a stream may run ahead of its rate limit
_INLINE_BYTES = MESSAGE_BYTES // 16  # more is parsed on a thread, to keep the event loop free
_MAX_DAMAGE = 1 << 18  # bytes; searching for packets in noise is slow
_LOCKED_SECONDS, _RETRY_SECONDS = 5, 0.05  # how long, and how often, a locked stream is tried
_HEALTH_SECONDS = 3  # a store that takes longer over a test write is not healthy
_PROBE_KEPT_SECONDS = 1

T = TypeVar("T")


@dataclass
class Sender:
    """Who sends packets. Once its stream is deleted it is refused, and does not make it anew."""

    name: str
    stream: int | None = None  # the stream's id, once that is known
    token: str | None = None  # its hash


class _Item(NamedTuple):
    upload: Upload
    answer: "asyncio.Future[Receipt]"


class Intake:
    """The way in for packets, and the one thread that writes to the store."""

    def __init__(self, store: Store, limits: Limits) -> None:
        self._store, self._limits = store, limits
        self._queue: asyncio.Queue[_Item] = asyncio.Queue(4096)
        self._thread = ThreadPoolExecutor(1, "store")
        # For each stream, when all that it has sent would be through at the allowed rate.
        self._busy_until: dict[str, float] = {}
        self.counts = Counter[str]()
        self.failing = False  # whether the last write failed
        self._probe: asyncio.Future[bool] | None = None
        self._probed_at = 0.0

    async def in_turn(self, function: Callable[..., T], *arguments: object) -> T:
        """Call a function on the thread that writes to the store, after the calls before it."""
        return await asyncio.wrap_future(self._thread.submit(function, *arguments))

    async def chore(self, function: Callable[..., T], *arguments: object) -> T:
        """Call a function that writes at length: beside the uploads, if the database allows it."""
        if self._store.database.shared:
            return await asyncio.to_thread(function, *arguments)
        return await self.in_turn(function, *arguments)

    async def _next_batch(self) -> list[_Item]:
        """Wait for one slice of packets, and take with it those that are queued already."""
        batch = [await self._queue.get()]
        size = len(batch[0].upload.packets)
        while not self._queue.empty() and size < _BATCH_PACKETS:
            batch.append(self._queue.get_nowait())
            size += len(batch[-1].upload.packets)
        return batch

    async def _write(self, batch: list[_Item]) -> None:
        """Store a batch in one transaction, and answer each of its senders."""
        work = [item.upload for item in batch]
        results = await self.in_turn(self._store.write, work, self._limits.streams)
        self.failing = any(type(r) is Refusal and r.status >= 500 for r in results)
        for item, result in zip(batch, results, strict=True):
            if item.answer.cancelled():
                continue
            if isinstance(result, Receipt):
                item.answer.set_result(result)
            else:
                item.answer.set_exception(type(result)(result.status, str(result)))

    async def run(self) -> None:
        """Write the queued packets, until cancelled."""
        with self._thread:
            while True:
                batch = await self._next_batch()
                await self._write(batch)
                if len(batch) > _BUSY_SLICES:  # a sync costs the same for many packets as for few
                    await asyncio.sleep(_GATHER_SECONDS)

    async def is_healthy(self) -> bool:
        """Say whether the store takes a test write in good time. Callers share a recent one."""
        is_old = time.monotonic() > self._probed_at + _PROBE_KEPT_SECONDS or self.failing
        if self._probe is None or (self._probe.done() and is_old):
            self._probe = asyncio.ensure_future(self.in_turn(self._store.can_write))
            self._probed_at = time.monotonic()
        done, _ = await asyncio.wait([self._probe], timeout=_HEALTH_SECONDS)
        self.failing = not (done and done.pop().result())
        return not self.failing

    async def _store_slice(self, sender: Sender, packets: list[bytes]) -> Receipt:
        upload = Upload(sender.name, packets, time.time(), sender.stream)
        give_up = time.monotonic() + _LOCKED_SECONDS
        while True:
            answer: asyncio.Future[Receipt] = asyncio.get_running_loop().create_future()
            await self._queue.put(_Item(upload, answer))
            try:
                return await answer
            except Locked:
                if time.monotonic() > give_up:
                    raise
            await asyncio.sleep(_RETRY_SECONDS)

    async def slow_down(self, name: str, size: int) -> None:
        """Wait until the stream's rate allows `size` more bytes."""
        now = time.monotonic()
        if len(self._busy_until) > 2 * self._limits.streams:
            self._busy_until = {
                key: until for key, until in self._busy_until.items() if until > now
            }
        until = max(now, self._busy_until.get(name, 0)) + size / self._limits.rate_kb / 1000
        self._busy_until[name] = until
        if until - now > _BURST_SECONDS:
            await asyncio.sleep(until - now - _BURST_SECONDS)

    async def submit(self, sender: Sender, data: bytes) -> tuple[dict[str, int], str | None]:
        """Store the intact packets of some `.ecs` bytes, and return once they are on the disk.

        Return the counts, and what is wrong if there was no packet to store.
        """
        frames = Frames(data, _MAX_DAMAGE)
        counts = Counter[str]()
        problem = None

        def readable() -> Iterator[bytes]:
            nonlocal problem
            for packet in frames:
                if why := unreadable(packet):
                    problem = why
                    counts["damaged_bytes"] += 1 + len(packet)
                else:
                    yield packet

        intact = readable()

        def take() -> list[bytes]:
            return list(islice(intact, _SLICE_PACKETS))

        async def next_slice() -> list[bytes]:
            return take() if len(data) <= _INLINE_BYTES else await asyncio.to_thread(take)

        total = 0
        while packets := await next_slice():
            receipt = await self._store_slice(sender, packets)
            sender.stream = receipt.stream
            total += len(packets)
            counts["stored"] += receipt.stored
            counts["conflicts"] += receipt.conflicts
        counts["damaged_bytes"] += frames.damaged_bytes
        counts["duplicates"] = total - counts["stored"]
        self.counts.update(counts)
        if frames.damaged_bytes >= _MAX_DAMAGE and total:
            raise Refusal(400, "too much of this is damaged to search it all; send it in parts")
        if not counts["conflicts"]:
            counts.pop("conflicts", None)
        totals = {"stored": 0} | counts
        if total:
            return totals, None
        nothing = "there is no intact packet in this; send the bytes of an .ecs file"
        return totals, problem or frames.cut_short or nothing
