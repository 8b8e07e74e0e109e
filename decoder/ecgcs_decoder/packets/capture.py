"""A whole `.ecs` file, sorted by run and window."""

from collections import defaultdict

from .framing import Frames, frame
from .receiver import Receiver, Run


class Capture:
    """The packets of a file, with a count of what could not be used."""

    def __init__(self, data: bytes) -> None:
        frames = Frames(data)
        receiver = Receiver()
        self._windows: dict[tuple[int, int], bytearray] = defaultdict(bytearray)
        self.size = len(data)
        self.packets = placed_packets = 0
        for packet in frames:
            self.packets += 1
            for placed in receiver.accept(packet):
                placed_packets += 1
                if placed.has_rows:
                    self._windows[placed.run.number, placed.window] += frame(placed.packet)
        self.runs = receiver.runs
        self.damaged_bytes = frames.damaged_bytes
        self.unplaced_packets = self.packets - placed_packets
        if not self.runs:
            if self.packets and self.damaged_bytes < self.size / 2:
                raise ValueError("the stream's description never arrived; capture more of it")
            raise ValueError("this is not an ecgcs stream; make one with 'ecgcs encode'")

    def fetch(self, run: Run, first: int, stop: int) -> list[bytes]:
        """Return the framed packets of each window from `first` up to `stop`."""
        return [bytes(self._windows.get((run.number, w), b"")) for w in range(first, stop)]
