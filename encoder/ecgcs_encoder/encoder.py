"""The push-style encoder that runs on the sensor."""

from array import array

from . import state as f
from .config import Config
from .matrices import make_table
from .packets import send_description, send_end
from .stream import MISSING
from .windows import push_frame

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence


class Encoder:
    """Turns frames of ADC samples into packets, and calls `send(buffer, length)` with each.

    The buffer is reused, so `send` must transmit or copy `buffer[:length]` before it returns.
    The first packet is sent from here. Give each start of the sensor a new `session`, such as
    a boot counter, so that receivers can tell its runs apart. `table` spares a small board
    the work of building the gaussian matrix.
    """

    def __init__(
        self,
        config: Config,
        send: "Callable[[bytearray, int], object]",
        session: int = 0,
        table: "Sequence[int] | None" = None,
    ) -> None:
        self._s, self._b = f.allocate(config, session)
        self._table = table or make_table(config.matrix, config.window, config.rows, config.seed)
        self._send = send
        self._packet = bytearray(config.payload)
        self._missing = array("i", [MISSING] * len(config.steps))
        self._open = True
        send_description(self._s, self._b)
        self._drain()

    def push(self, frame: "Sequence[int]") -> None:
        """Take one sample for each channel, or MISSING. Samples beyond the ADC's range clip."""
        if not self._open:
            raise ValueError("the stream has ended; make a new Encoder")
        if len(frame) != len(self._missing):
            raise ValueError("a frame holds one sample for each channel")
        push_frame(self._s, self._b, self._table, frame, 0)
        self._drain()

    def flush(self) -> None:
        """Send the last, short window and end the stream."""
        if self._open:
            s = self._s
            window = s[f.INDEX]
            position = s[f.POSITION]
            while s[f.POSITION]:
                self.push(self._missing)
            self._open = False
            send_end(s, self._b, window, position)
            self._drain()

    def _drain(self) -> None:
        s = self._s
        at = s[f.QUEUE_AT]
        end = s[f.QUEUE_END]
        # If send raises, these packets are lost as if on the air, and the encoder stays sound.
        s[f.QUEUE_END] = at
        while at < end:
            length = self._b[at]
            for i in range(length):
                self._packet[i] = self._b[at + 1 + i]
            self._send(self._packet, length)
            at += 1 + length
