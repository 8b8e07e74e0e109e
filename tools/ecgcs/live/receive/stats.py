"""The bit rate, the loss and the heart rate of the latest packets, and the sensor's backlog."""

import time
from collections import deque
from typing import NamedTuple

import numpy as np

from ecgcs_decoder import (
    TAIL_SECONDS,
    Account,
    Capture,
    Description,
    FloatArray,
    decode_tail,
    described_window,
    frame,
)

from ...quality.rhythm import heart_rate

_PACE_SECONDS = 10  # over which the pace of a back-fill is taken
_RAIL_SHARE = 0.25  # of a lead's samples; a clipped beat has fewer at the rail
_FLAT_MV = 0.008  # the deviation of a lead that shows nothing but an ADC's noise
_RAIL_MARGIN = 0.01  # of the ADC's range


class ReceptionStats(NamedTuple):
    """Figures over the last 12 s of ECG. Each is None until there is enough to tell."""

    bits_per_second: float | None = None
    loss_percent: float | None = None
    heart_rate_bpm: float | None = None
    leads_at_rail: tuple[str, ...] = ()


class RecentPackets:
    """Keeps just enough packets to decode the last seconds."""

    def __init__(self) -> None:
        self._packets: deque[bytes] = deque(maxlen=2000)
        # Descriptions that have dropped out of `_packets`, which decoding still needs.
        self._descriptions: deque[bytes] = deque(maxlen=64)

    def add(self, packets: list[bytes]) -> None:
        """Take the next packets."""
        for packet in packets:
            is_full = len(self._packets) == self._packets.maxlen
            if is_full and described_window(self._packets[0]) is not None:
                self._descriptions.append(self._packets[0])
            self._packets.append(packet)

    def stream(self) -> bytes:
        """Return the kept packets as the bytes of an `.ecs` file."""
        return b"".join(map(frame, (*self._descriptions, *self._packets)))


class Backlog:
    """How much waits in a sensor's log, and how fast that shrinks."""

    def __init__(self) -> None:
        self._history: deque[tuple[float, int]] = deque()  # each change since it last grew

    def note(self, size: int | None) -> None:
        """Take the bytes that wait; None for a sensor without a log."""
        history, now = self._history, time.monotonic()
        if size is None or (history and size > history[0][1]):
            history.clear()
        if size is not None and size != self.size:
            history.append((now, size))
        while len(history) > 2 and history[1][0] < now - _PACE_SECONDS:
            history.popleft()

    @property
    def size(self) -> int | None:
        """The bytes that wait."""
        return self._history[-1][1] if self._history else None

    @property
    def catch_up_s(self) -> float | None:
        """How long until none do, at the pace so far; None while it does not shrink."""
        if not self.size:
            return self.size
        then, before = self._history[0]
        sent = before - self.size
        return self.size * (time.monotonic() - then) / sent if sent > 0 else None


def _leads_at_rail(mv: FloatArray, d: Description) -> tuple[str, ...]:
    """Return the leads that stay near an end of the ADC's range, or at any one value.

    An amplifier's rail may lie well within the range of the ADC behind it.
    """
    found = []
    for number, (lead, values) in enumerate(zip(d.leads, mv.T, strict=True), 1):
        counts = values[np.isfinite(values)] * lead.gain + lead.baseline
        at_end = np.abs(counts) >= (0.5 - _RAIL_MARGIN) * 2**d.adc_bits
        if len(counts) >= 3 * d.fs and (
            at_end.mean() > _RAIL_SHARE or np.std(counts / lead.gain) < _FLAT_MV
        ):
            found.append(lead.name or f"lead {number}")
    return tuple(found)


def reception_stats(stream: bytes) -> ReceptionStats:
    """Decode the end of a stream. Windows sent before we began to listen do not count as lost."""
    try:
        capture = Capture(stream)
        heard = ((run, capture.heard(run, 0, run.windows)) for run in reversed(capture.runs))
        run, since = next((run, int(windows[0]) + 1) for run, windows in heard if len(windows))
    except (ValueError, StopIteration):
        return ReceptionStats()
    account = Account(run, capture)
    tail, loss = decode_tail(account, None), account.recent_loss(TAIL_SECONDS, since)
    sizes = [len(w.packets) for number, w in tail.windows.items() if w.span and number >= since]
    if not sizes or loss is None:
        return ReceptionStats()
    fs, mv = run.description.fs, tail.mv()
    return ReceptionStats(
        bits_per_second=8 * sum(sizes) * fs / (len(sizes) * run.description.window),
        loss_percent=100 * loss,
        heart_rate_bpm=heart_rate(mv, fs),
        leads_at_rail=_leads_at_rail(mv, run.description),
    )
