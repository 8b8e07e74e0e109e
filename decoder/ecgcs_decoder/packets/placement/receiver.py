"""Hands each packet to the rules of its format."""

from .. import headers
from ..headers import CONTROL_1, FRAGMENT_2, ROWS_1, ROWS_2, STATEMENT_2
from . import format_1, format_2, repeats
from .state import ReceiverState


class Receiver(ReceiverState):
    """Files each packet of a stream in a packet index, and keeps the runs."""

    def accept(self, packet: bytes) -> bool:
        """Take an intact packet; return whether it is new."""
        kind = headers.kind_of(packet)
        is_new = self._take(packet, kind)
        if is_new:  # a repeat is not logged, so it must change nothing
            self.just_described = headers.fragment_2(packet)[:2] if kind == FRAGMENT_2 else None
        return is_new

    def _take(self, packet: bytes, kind: int) -> bool:
        if kind == ROWS_1:
            return format_1.take_rows(self, packet)
        if kind in (ROWS_2, STATEMENT_2):
            return format_2.take_rows_or_statement(self, packet)
        if kind == CONTROL_1:
            return format_1.take_control(self, packet)
        if kind == FRAGMENT_2:
            return format_2.take_fragment(self, packet)
        self.problem = headers.unreadable(packet)
        if repeats.is_unplaced(self, packet):
            return False
        self.file_doubtful(packet)
        return True
