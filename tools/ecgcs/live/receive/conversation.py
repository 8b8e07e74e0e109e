"""What passes between a receiver and a sensor on one connection, whatever the link."""

import time
from typing import Protocol

from ecgcs_decoder import Checkpoint, checkpoint_of, is_current

from .batches import Batches
from .commands import CommandScheduler, answer

_LIVE_WINDOWS = 64  # a packet that is further behind the sensor is back-fill
_LOG_SECONDS = 20  # a sensor whose packets get no checkpoint for this long keeps no log
_DEAF_REPEATS = 3  # a sensor that repeats a checkpoint so often does not hear the answers
_RADIO_PERIOD_SECONDS = 8  # between the checkpoints of live packets, which cost energy


class Sink(Protocol):
    """Where the packets go."""

    @property
    def is_durable(self) -> bool:
        """Whether `sync` puts the packets on a disk."""

    def add(self, packets: list[bytes]) -> None:
        """Keep packets."""

    def sync(self) -> None:
        """Return once all that was added is on the disk."""

    def watch(self, packets: list[bytes], checkpoint: Checkpoint | None) -> None:
        """Take note of live packets, and of the latest checkpoint of a sensor with a log."""


class Conversation:
    """Passes a sensor's packets to a sink, and has the commands and answers to send back.

    A link that `loses_bytes`, as a serial line does, now and then makes a packet that passes its
    CRC-16 and is wrong. So there the packets of a sensor with a log are held until a checkpoint
    has vouched for them, and the sensor is asked for one after every burst. The same goes for
    packets that come over Bluetooth in pieces, of which one may be dropped.
    """

    def __init__(self, sink: Sink, loses_bytes: bool) -> None:
        self._sink, self._loses_bytes = sink, loses_bytes
        self._scheduler = CommandScheduler()
        self._batches = Batches()
        self._checkpoint: Checkpoint | None = None  # the last one,
        self._is_accepted = False  # its answer,
        self._repeats = 0  # and how often it came again
        self._unchecked_since: float | None = None  # when the first packet after it came
        self._is_answer_due = False
        self._had_pieces = False  # since all was last vouched for

    @property
    def _log(self) -> Checkpoint | None:
        """The last checkpoint, as long as the sensor seems to keep a log."""
        since = self._unchecked_since
        is_overdue = since is not None and time.monotonic() - since > _LOG_SECONDS
        return None if is_overdue else self._checkpoint

    def _is_holding(self) -> bool:
        is_answered = self._sink.is_durable and self._repeats < _DEAF_REPEATS
        return (self._loses_bytes or self._had_pieces) and is_answered and self._log is not None

    def hear(self, packets: list[bytes], in_pieces: bool = False) -> None:
        """Take the packets that have arrived, if any."""
        kept, live = [], []
        for packet in packets:
            if checkpoint := checkpoint_of(packet):
                kept += self._take_checkpoint(checkpoint)
                continue
            if self._unchecked_since is None:
                self._unchecked_since = time.monotonic()
            if (log := self._log) is None or is_current(packet, log, _LIVE_WINDOWS):
                self._scheduler.heard(packet)
                live.append(packet)
            self._had_pieces |= in_pieces
            self._batches.hold(packet)
            if not self._is_holding():
                kept += self._batches.release()
        self._sink.add(kept if self._is_holding() else kept + self._batches.release())
        self._sink.watch(live, self._log)

    def _take_checkpoint(self, checkpoint: Checkpoint) -> list[bytes]:
        """Decide on the answer; return the packets that the checkpoint vouches for."""
        last, self._checkpoint = self._checkpoint, checkpoint
        self._unchecked_since, self._is_answer_due = None, self._sink.is_durable
        if last and last.key != checkpoint.key:  # it has restarted, and needs the time again
            self._scheduler = CommandScheduler()
        elif last and last.asks_the_same_as(checkpoint):
            self._repeats += 1
            return []
        vouched = self._batches.check(checkpoint)
        self._is_accepted, self._repeats = vouched is not None, 0
        return vouched or []

    def due(self) -> list[bytes]:
        """Return what to send to the sensor now."""
        commands = self._scheduler.due()
        if self._is_answer_due and self._checkpoint:
            self._is_answer_due = False
            if self._is_accepted:
                self._sink.sync()
            period = 0 if self._loses_bytes or self._had_pieces else _RADIO_PERIOD_SECONDS
            self._had_pieces &= self._batches.is_holding
            commands.insert(0, answer(self._checkpoint, self._is_accepted, period))
        return commands

    def close(self) -> None:
        """Pass on what is held, as no checkpoint will come for it."""
        self._sink.add(self._batches.release())
