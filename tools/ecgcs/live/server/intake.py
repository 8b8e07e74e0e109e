"""Takes senders' packets to the disk: many senders share each sync, and each waits for its own."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import NamedTuple, TypeVar

from ecgcs_decoder import Frames, unreadable

from ..limits import MESSAGE_BYTES, Limits, Refusal
from ..store.packets import Receipt, Store

_SLICE = 500  # packets; a large upload takes turns with the other senders
_CROWD = 4
_GATHER_SECONDS = 0.05
_BURST_SECONDS = 20
_MAX_DAMAGE = 1 << 18  # searching for packets in noise is slow


T = TypeVar("T")


class _Item(NamedTuple):
    name: str
    packets: list[bytes]
    arrived: float
    answer: "asyncio.Future[Receipt]"


class Intake:
    """The way in for packets, and the one thread that writes to the store."""

    def __init__(self, store: Store, limits: Limits) -> None:
        self._store, self._limits = store, limits
        self._queue: asyncio.Queue[_Item] = asyncio.Queue(4096)
        self._thread = ThreadPoolExecutor(1, "store")
        self._paid_until: dict[str, float] = {}
        self.counts = Counter[str]()
        self.failing = False  # whether the last write failed

    async def in_turn(self, function: Callable[..., T], *arguments: object) -> T:
        """Call a function that writes to the store."""
        return await asyncio.wrap_future(self._thread.submit(function, *arguments))

    async def run(self) -> None:
        """Write whatever has gathered, for ever."""
        with self._thread:
            while True:
                batch = [await self._queue.get()]
                size = len(batch[0].packets)
                while not self._queue.empty() and size < 10 * _SLICE:
                    batch.append(self._queue.get_nowait())
                    size += len(batch[-1].packets)
                work = [item[:3] for item in batch]
                results = await self.in_turn(self._store.write, work, self._limits.streams)
                self.failing = any(isinstance(r, Refusal) and r.status >= 500 for r in results)
                for item, result in zip(batch, results, strict=True):
                    if item.answer.cancelled():
                        continue
                    if isinstance(result, Receipt):
                        item.answer.set_result(result)
                    else:
                        item.answer.set_exception(Refusal(result.status, str(result)))
                if (
                    len(batch) > _CROWD
                ):  # let more gather: a sync costs the same for few as for many
                    await asyncio.sleep(_GATHER_SECONDS)

    async def is_healthy(self) -> bool:
        """Say whether the store takes writes. After a failure, try one."""
        if self.failing:
            self.failing = not await self.in_turn(self._store.can_write)
        return not self.failing

    async def slow_down(self, name: str, size: int) -> None:
        """Wait until the stream's rate allows `size` more bytes."""
        now = time.monotonic()
        if len(self._paid_until) > 2 * self._limits.streams:
            self._paid_until = {
                key: until for key, until in self._paid_until.items() if until > now
            }
        until = self._paid_until[name] = (
            max(now, self._paid_until.get(name, 0)) + size / self._limits.rate_kb / 1000
        )
        if until - now > _BURST_SECONDS:
            await asyncio.sleep(until - now - _BURST_SECONDS)

    async def submit(self, name: str, data: bytes) -> tuple[dict[str, int], str | None]:
        """Store the intact packets of some `.ecs` bytes, and return once they are on the disk.

        Return the counts, and what is wrong if there was no packet to store.
        """
        frames, counts, problem = Frames(data, _MAX_DAMAGE), Counter[str](), None

        def readable() -> Iterator[bytes]:
            nonlocal problem
            for packet in frames:
                if why := unreadable(packet):
                    problem = why
                    counts["damaged_bytes"] += 1 + len(packet)
                else:
                    yield packet

        intact, total = readable(), 0

        def take() -> list[bytes]:
            return list(islice(intact, _SLICE))

        while (
            packets := take() if len(data) <= MESSAGE_BYTES // 16 else await asyncio.to_thread(take)
        ):
            answer: asyncio.Future[Receipt] = asyncio.get_running_loop().create_future()
            await self._queue.put(_Item(name, packets, time.time(), answer))
            receipt, total = await answer, total + len(packets)
            counts["stored"] += receipt.stored
            counts["conflicts"] += receipt.conflicts
        counts["damaged_bytes"] += frames.damaged_bytes
        counts["duplicates"] = total - counts["stored"]
        self.counts.update(counts)
        if frames.damaged_bytes >= _MAX_DAMAGE and total:
            raise Refusal(400, "too much of this is damaged to search it all; send it in parts")
        if not counts["conflicts"]:
            counts.pop("conflicts", None)
        problem = problem or frames.cut_short
        nothing = "there is no intact packet in this; send the bytes of an .ecs file"
        return {"stored": 0} | counts, None if total else problem or nothing
