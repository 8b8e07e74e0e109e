"""The rate, the loss and the heart rate of the latest packets."""

from collections import deque
from typing import NamedTuple

from ecgcs_decoder import Capture, decode_tail, described_window, frame

from ...quality.beats import heart_rate


class Vitals(NamedTuple):
    """Of the last 12 s of ECG."""

    bits_per_second: float | None = None
    loss_percent: float | None = None
    heart_rate_bpm: float | None = None


class Recent:
    """Keeps just enough packets to decode the last seconds."""

    def __init__(self) -> None:
        self._packets: deque[bytes] = deque(maxlen=2000)
        self._descriptions: deque[bytes] = deque(maxlen=64)  # those that have left the others

    def add(self, packets: list[bytes]) -> None:
        """Take the next packets."""
        for packet in packets:
            if (
                len(self._packets) == self._packets.maxlen
                and described_window(self._packets[0]) is not None
            ):
                self._descriptions.append(self._packets[0])
            self._packets.append(packet)

    def stream(self) -> bytes:
        """Return them as a file."""
        return b"".join(map(frame, (*self._descriptions, *self._packets)))


def vitals_of(stream: bytes) -> Vitals:
    """Decode the end of a stream. What was sent before we listened is no loss."""
    try:
        capture = Capture(stream)
        run = next(run for run in reversed(capture.runs) if len(capture.heard(run)))
    except (ValueError, StopIteration):
        return Vitals()
    tail, d, joined = decode_tail(run, capture.fetch, None), run.description, capture.heard(run)[0]
    shown = [
        (w.packets, w.span) for number, w in tail.windows.items() if w.span and number > joined
    ]
    if not shown:
        return Vitals()
    return Vitals(
        8 * sum(len(packets) for packets, _ in shown) * d.fs / (len(shown) * d.window),
        100 * sum(float(span.lost.mean()) for _, span in shown) / len(shown),
        heart_rate(tail.mv(0), d.fs),
    )
