"""Packet sequences: packets that follow each other, and so are taken to share their origin."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

from .index import PENDING
from .tags import FORMAT_1_TAGS

NEAR = 64  # windows; a packet further from every sequence begins one of its own
JITTER = 2  # windows by which a swap or a lost packet may displace a sequence's next packet
OPENING = 2  # a run's windows before its description is first repeated
WRAP = 1 << 16  # of format 1's window counter
NO_FIT = NEAR + 1  # the misfit of a packet that continues no sequence
_STALE_PENALTY = 8  # added to the misfit of a sequence that was not heard since a run began


class State(Enum):
    """A sequence is placed from its start or never: settling moves its packets and drops it.

    Any other state may give way to one further down.
    """

    PLACED = auto()  # its packets go straight into its run
    PENDING = auto()  # nothing says yet where they belong
    FITS_NOWHERE = auto()  # pending, and the ended run with its tag has no room for it
    CONTRADICTING = auto()  # pending, and the run with its tag has other packets in their place
    AWAITING_DESCRIPTION = auto()  # pending, with control packets of format 1 of an unknown run


class Origin(Enum):
    """How a sequence began. One that went back counts as FORWARD once it overtakes its run."""

    FORWARD = auto()  # at windows that were new, as a live sensor does
    BACK = auto()  # at windows that the run had passed: a back-fill, a resend or a restart
    BACK_AT_CONTROL = auto()  # likewise, but with a control packet, so its description is known


def wrapped(distance: int) -> int:
    """Return the shortest distance that moves format 1's window counter as this one does."""
    return (distance + WRAP // 2) % WRAP - WRAP // 2


@dataclass(eq=False, slots=True)
class PacketSequence:
    """The packets of a live sensor, of a back-fill or of a resend.

    A pending sequence of format 1 knows its windows only up to a multiple of WRAP.
    """

    id: int
    tag: int
    run: int  # PENDING unless it is placed
    first: int  # window
    furthest: int  # window
    runs_when_heard: int  # how many runs there were at its last packet
    state: State
    origin: Origin
    awaited_id: int | None = None  # the stream id whose description is not complete
    contradicted_run: int | None = None  # the run that it broke away from,
    conflicts: int = 0  # and how many of its packets contradict that run

    @property
    def is_placed(self) -> bool:
        """Whether its run and its windows are known."""
        return self.run != PENDING

    @property
    def went_back(self) -> bool:
        """Whether it began at windows that its run had passed."""
        return self.origin is not Origin.FORWARD

    def ahead(self, number: int) -> int:
        """Return how far a packet's window number lies after the furthest window."""
        distance = number - self.furthest
        return distance if 0 <= distance <= NEAR or self.tag >= FORMAT_1_TAGS else wrapped(distance)

    def misfit(self, number: int) -> int:
        """Return how badly a packet continues it: the windows ahead, or NO_FIT.

        A packet that is one window behind has been swapped with its neighbour.
        """
        ahead = self.ahead(number)
        return ahead if 0 <= ahead <= NEAR else JITTER if ahead == -1 else NO_FIT


def nearest(
    sequences: Sequence[PacketSequence], number: int, run_count: int
) -> tuple[PacketSequence | None, int]:
    """Return the sequence that a packet of rows continues best, and the packet's misfit.

    The same window and the next fit equally well, and a tie goes to the sequence heard last.
    One that has not been heard since a restart is most likely over, so it ranks lower.
    """
    best, best_misfit, best_rank = None, NO_FIT, NO_FIT + _STALE_PENALTY
    for sequence in reversed(sequences):
        misfit = sequence.misfit(number)
        rank = (misfit or 1) + _STALE_PENALTY * (sequence.runs_when_heard < run_count)
        if misfit != NO_FIT and rank < best_rank:
            best, best_misfit, best_rank = sequence, misfit, rank
    return best, best_misfit


def leading_to(
    sequences: Sequence[PacketSequence], window: int, stream_id: int
) -> PacketSequence | None:
    """Return the sequence that a control packet for `window` continues best."""
    fitting = [
        sequence
        for sequence in reversed(sequences)
        if sequence.awaited_id in (None, stream_id) and sequence.misfit(window) != NO_FIT
    ]
    return min(fitting, key=lambda sequence: max(1, sequence.ahead(window)), default=None)
