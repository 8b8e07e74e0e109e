"""Decodes packets as they arrive, in fixed memory."""

from typing import NamedTuple

import numpy as np

from ..kernels.arrays import FloatArray
from ..packets.description import Description
from ..packets.framing import frame, is_intact
from ..packets.receiver import Receiver, Run
from ..recovery.methods import Method
from .timeline import skipped_samples
from .windows import Estimates, WindowDecoder

_MAX_WINDOW_BYTES = 1 << 23


class Block(NamedTuple):
    """Decoded ECG: millivolts of shape (samples, channels), NaN in gaps.

    `first` counts samples from the start of the run; a restarted sensor begins a new `run`.
    """

    run: int
    first: int
    mv: FloatArray


class _RunDecoder:
    def __init__(self, run: Run, method: Method) -> None:
        self.run = run
        self._decoder = WindowDecoder(run.description, method)
        self._next: int | None = None  # the window to emit next
        self._packets: dict[int, bytearray] = {}
        self._estimates: dict[int, Estimates] = {}

    def add(self, window: int, packet: bytes) -> None:
        if self._next is None or window >= self._next:
            packets = self._packets.setdefault(window, bytearray())
            if frame(packet) not in packets and len(packets) < _MAX_WINDOW_BYTES:
                packets += frame(packet)
                self._estimates.pop(window, None)

    def emit(self, everything: bool) -> list[Block]:
        """Finish each window whose successor is complete, or has been overtaken."""
        run, size = self.run, self.run.description.window
        stop = -(-run.length // size)
        if not everything:
            complete = self._decoder.is_complete(bytes(self._packets.get(run.last, b"")))
            stop = run.last if complete else run.last - 1
            if complete and run.has_ended and run.length <= (run.last + 1) * size:
                stop += 1
        if stop <= 0:
            return []
        window = skipped_samples(run) // size if self._next is None else self._next
        blocks = []
        while window < stop:
            heard = min((w for w in self._packets if w >= window), default=stop)
            after = window + 1 if heard == window else min(heard, stop)
            count = min(after * size, run.length) - window * size
            if heard == window:
                context = Estimates.join([self._estimate(window + i) for i in (-1, 0, 1)])
                mv = self._decoder.finish(context).mv[:count]
            else:  # a view, as an outage may be long
                mv = np.broadcast_to(np.nan, (count, len(run.description.leads)))
            blocks.append(Block(run.number, window * size, mv))
            window = self._next = after
            self._packets = {w: v for w, v in self._packets.items() if w >= window - 1}
            self._estimates = {w: v for w, v in self._estimates.items() if w >= window - 1}
        return blocks

    def _estimate(self, window: int) -> Estimates:
        if window not in self._estimates:
            packets = bytes(self._packets.get(window, b""))
            self._estimates[window] = self._decoder.estimate([packets])
        return self._estimates[window]


class LiveDecoder:
    """Emits each window once the next is complete. Packets for an emitted window are too late."""

    def __init__(self, method: Method) -> None:
        self._method = method
        self._receiver = Receiver()
        self._current: _RunDecoder | None = None

    @property
    def description(self) -> Description | None:
        """The current run's settings, once they have arrived."""
        return self._current.run.description if self._current else None

    def push(self, packet: bytes) -> list[Block]:
        """Take one packet as the radio delivered it; a corrupt one counts as lost."""
        if not is_intact(packet):
            return []
        blocks = []
        for placed in self._receiver.accept(packet):
            if self._current is None or placed.run.number > self._current.run.number:
                blocks += self.flush()
                self._current = _RunDecoder(placed.run, self._method)
            if placed.has_rows and placed.run is self._current.run:
                self._current.add(placed.window, placed.packet)
        return blocks + (self._current.emit(everything=False) if self._current else [])

    def flush(self) -> list[Block]:
        """Emit what is held back, when no more packets will come."""
        return self._current.emit(everything=True) if self._current else []
