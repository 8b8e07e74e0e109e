"""Packets that follow each other, and so are taken to share their origin."""

from dataclasses import dataclass

from .ledger import HELD

NEAR = 64  # windows; a packet further from every strand begins one of its own
WRAP = 1 << 16  # of format 1's window counter
TAGS = 128  # a line below this is a tag of format 1


@dataclass(eq=False)
class Strand:
    """A live sensor, a back-fill or a resend. Its `line` is what its packets call their run.

    A held strand of format 1 knows its windows only up to a multiple of WRAP.
    """

    id: int
    line: int
    run: int
    first: int
    window: int  # the furthest so far
    age: int  # the number of runs when it was last heard
    jumped: bool = False  # it went back over windows that the run had passed
    vouched: bool = False  # and began with a control packet, so its description is known
    foreign: bool = False  # it fits nowhere in a run that has ended
    awaits: int | None = None  # the stream id of a description that is not complete
    rival: int | None = None  # the run that a held strand contradicts,
    conflicts: int = 0  # and how often

    @property
    def is_held(self) -> bool:
        """Whether its place is not settled."""
        return self.run == HELD

    def ahead(self, window: int) -> int:
        """Return how far a packet's window number lies after this strand's."""
        if self.line >= TAGS:
            return window - self.window
        return (window - self.window + WRAP // 2) % WRAP - WRAP // 2

    def misfit(self, window: int) -> int | None:
        """Return how badly a packet continues it; None if it does not."""
        ahead = self.ahead(window)
        return ahead if 0 <= ahead <= NEAR else 2 if ahead == -1 else None
