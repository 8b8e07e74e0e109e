"""Takes senders' packets to the disk: many senders share each sync, and each waits for its own."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

from ecgcs_decoder import Frames

from .limits import MESSAGE_BYTES, Limits, Refusal
from .store import Receipt, Store

_SLICE = 500  # packets; a large upload takes turns with the other senders
_BURST_SECONDS = 20
_MAX_DAMAGE = 1 << 18  # searching for packets in noise is slow


class Intake:
    """The way in for packets."""

    def __init__(self, store: Store, limits: Limits, on_stored: Callable[[str], None]) -> None:
        self._store, self._limits, self._on_stored = store, limits, on_stored
        self._queue: asyncio.Queue[tuple[str, list[bytes], asyncio.Future[Receipt]]] = (
            asyncio.Queue(4096)
        )
        self._paid_until: dict[str, float] = {}
        self.counts = Counter[str]()
        self.failure: str | None = None  # why the last write failed, if it did

    async def run(self) -> None:
        """Write whatever has gathered, for ever."""
        with ThreadPoolExecutor(1, "store") as thread:
            while True:
                batch = [await self._queue.get()]
                while not self._queue.empty() and sum(len(item[1]) for item in batch) < 10 * _SLICE:
                    batch.append(self._queue.get_nowait())
                work = [(name, packets) for name, packets, _ in batch]
                results = await asyncio.wrap_future(thread.submit(self._store.write, work))
                self.failure = next(
                    (str(r) for r in results if isinstance(r, Refusal) and r.status >= 500), None
                )
                for (name, _, answer), result in zip(batch, results, strict=True):
                    if isinstance(result, Receipt) and result.stored:
                        self._on_stored(name)
                    if answer.cancelled():
                        continue
                    if isinstance(result, Receipt):
                        answer.set_result(result)
                    else:
                        answer.set_exception(Refusal(result.status, str(result)))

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

    async def submit(self, name: str, data: bytes) -> dict[str, int]:
        """Store the intact packets of some `.ecs` bytes; return once they are on the disk."""
        frames = Frames(data, _MAX_DAMAGE)
        intact, total, stored = iter(frames), 0, 0

        def take() -> list[bytes]:
            return list(islice(intact, _SLICE))

        while (
            packets := take() if len(data) <= MESSAGE_BYTES // 16 else await asyncio.to_thread(take)
        ):
            answer: asyncio.Future[Receipt] = asyncio.get_running_loop().create_future()
            await self._queue.put((name, packets, answer))
            new = (await answer).stored
            total, stored = total + len(packets), stored + new
            self.counts.update(stored=new, duplicates=len(packets) - new)
        self.counts.update(damaged_bytes=frames.damaged_bytes)
        if not total:
            raise Refusal(400, "there is no intact packet in this; send the bytes of an .ecs file")
        if frames.damaged_bytes >= _MAX_DAMAGE:
            raise Refusal(400, "too much of this is damaged to search it all; send it in parts")
        return {
            "stored": stored,
            "duplicates": total - stored,
            "damaged_bytes": frames.damaged_bytes,
        }
