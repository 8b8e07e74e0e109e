"""The push-style encoder that runs on the sensor."""

from array import array

from . import control, grids, groups, haar, haar_models, mains, state, stream, windows
from .config import MAX_ERROR_UV, Config
from .matrices import make_table
from .memory import allocate
from .signals import require, within
from .stream import ADAPTIVE, MISSING

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

_NO_ZONE = -32768  # in a command that sets the time


class Encoder:
    """Turns frames of ADC samples into packets, and calls `send(buffer, length)` with each.

    The buffer is reused, so `send` must transmit or copy `buffer[:length]` before it returns.
    The first packet is sent from here. Give each start of the sensor a new `session`, best a
    random 32-bit number or else a boot counter, so that receivers can tell its runs apart.
    `table` spares a small board the work of building the gaussian matrix.
    """

    def __init__(
        self,
        config: Config,
        send: "Callable[[bytearray, int], object]",
        session: int = 0,
        table: "Sequence[int] | None" = None,
    ) -> None:
        self._config = config
        # The integers and the bytes that state.py lays out.
        self._mem, self._buf = allocate(config, session)
        if config.matrix == ADAPTIVE:
            self._table = table or haar_models.cumulative(config.model)
            self._push = groups.push_frame
        else:
            self._table = table or make_table(
                config.matrix, config.window, config.rows, config.seed
            )
            self._push = windows.push_frame  # type: ignore[assignment]
        self._mains = mains.allocate(config.signal, config.mains) if config.mains else None
        self._send = send
        self._packet = bytearray(config.payload)
        self._missing = array("i", [MISSING] * len(config.steps))
        self._frame = array("i", self._missing)
        self._open = True
        self.describe()

    @property
    def clipped(self) -> int:
        """The samples so far that were beyond the ADC's range."""
        return self._mem[state.CLIPPED]

    def push(self, frame: "Sequence[int]") -> None:
        """Take one sample for each channel, or MISSING. Samples beyond the ADC's range clip."""
        if len(frame) != len(self._frame):
            raise ValueError("a frame holds one sample for each channel")
        self.push_frames(frame, 1)

    def push_frames(self, samples: "Sequence[int]", count: int) -> None:
        """Take `count` frames, one after another in `samples`, as from a FIFO."""
        mem = self._mem
        frame = self._frame
        channels = len(frame)
        self._require_open()
        require(count * channels <= len(samples), "there are fewer frames than count says")
        for at in range(count):
            for number in range(channels):
                x = control.take_sample(mem, samples[at * channels + number])
                frame[number] = mains.cancel(self._mains, number, x) if self._mains else x
            self._push(mem, self._buf, self._table, frame, 0)
            if mem[state.QUEUE_END] != mem[state.QUEUE_AT]:
                self._drain()

    def skip(self, count: int) -> None:
        """Pass over frames that were lost, so that later ones keep their times."""
        self._require_open()
        require(count >= 0, "count is negative; give the number of frames that were lost")
        window = self._mem[state.WINDOW]
        # Finish this window and pad one more, which starts the statement that nothing is measured.
        # Further whole windows then need only be counted.
        while count >= -self._mem[state.POSITION] % window + 3 * window:
            lead_in = -self._mem[state.POSITION] % window + window
            self._pad(lead_in)
            count -= lead_in
            count -= window * control.skip_windows(self._mem, count // window - 1)
            if self._mains:
                mains.forget(self._mains)
        self._pad(count)

    def describe(self) -> None:
        """Send the description now, and the last time stated, as when a phone has subscribed."""
        self._require_open()
        control.send_description(self._mem, self._buf)
        self._drain()

    def send_now(self) -> None:
        """Send the open packets and go on, as before a sleep or a battery's end."""
        self._require_open()
        self._resize(self._mem[state.PAYLOAD])

    def set_time(self, seconds: int, ms: int = 0, zone_minutes: "int | None" = None) -> None:
        """State the time of the next frame: since 1970 in UTC, and how far local time is ahead."""
        mem = self._mem
        self._require_open()
        require(mem[state.FORMAT] > 1, "format 1 cannot state the time; use format 2")
        within(seconds, 0, 0xFFFFFFFF, "the time in seconds")
        within(ms, 0, 999, "ms")
        if zone_minutes is not None:
            within(zone_minutes, -900, 900, "the zone")
        # The statement is kept, and repeated with each description.
        mem[state.TIME_INDEX] = mem[state.INDEX] + 1
        stream.pack_time(mem, state.TIME, mem[state.POSITION], seconds, ms, zone_minutes)
        control.send_time(mem, self._buf)
        self._drain()

    def set_payload(self, payload: int) -> None:
        """Send the open packets, and keep later ones to this size, at most the configured one."""
        config = self._config
        self._require_open()
        require(config.format > 1, "format 1 cannot change its payload; use format 2")
        self._resize(
            within(min(payload, config.payload), config.least_payload, config.payload, "payload")
        )

    def _resize(self, payload: int) -> None:
        config = self._config
        if config.matrix == ADAPTIVE:
            groups.resize(self._mem, self._buf, self._table, payload)
        else:
            spans = (8 * payload - config.full_bits) // config.hole_bits
            windows.resize(self._mem, self._buf, payload, max(1, min(config.max_holes, spans)))
        self._drain()

    def set_max_error(self, microvolts: int) -> None:
        """Change the error bound, starting with the group of 16 samples that is being collected."""
        config = self._config
        require(config.matrix == ADAPTIVE, "only the adaptive matrix has an error bound; use it")
        within(microvolts, 0, MAX_ERROR_UV, "max-error")
        for number, (scale, shift) in enumerate(config.scales):
            ch = state.FIRST_CHANNEL + number * state.CHANNEL_SIZE
            error = min(haar.MAX_ERROR, microvolts * scale << 30 >> 30 + shift)
            step = min(config.largest_step, haar.step_within(error))
            self._mem[ch + state.FULL_STEP] = self._mem[ch + state.STEP] = step
            self._mem[ch + state.START_STEP] = step
            if config.grids[number]:
                self._mem[ch + state.GRID] = grids.grid_within(
                    microvolts, *config.grid_scales[number]
                )

    def command(self, data: bytes) -> bool:
        """Carry out a receiver's command, as docs/firmware.md lists them; return whether so."""
        call = (data[:1], len(data))
        last = int.from_bytes(data[-2:], "big")
        try:
            if call == (b"D", 1):
                self.describe()
            elif call == (b"T", 9):
                minutes = (last ^ 0x8000) - 0x8000  # as a signed number
                zone = None if minutes == _NO_ZONE else minutes
                self.set_time(int.from_bytes(data[1:5], "big"), data[5] << 8 | data[6], zone)
            elif call == (b"P", 3):
                self.set_payload(last)
            elif call == (b"E", 3):
                self.set_max_error(last)
            else:
                return False
        except ValueError:
            return False
        return True

    def flush(self) -> None:
        """Send the last, short window and end the stream."""
        if self._open:
            mem = self._mem
            window = mem[state.INDEX]
            position = mem[state.POSITION]
            self._pad(-position % mem[state.WINDOW])
            self._open = False
            control.send_end(mem, self._buf, window, position)
            self._drain()

    def _require_open(self) -> None:
        require(self._open, "the stream has ended; make a new Encoder")

    def _pad(self, count: int) -> None:
        """Push `count` frames of missing samples."""
        for _ in range(count):
            self.push_frames(self._missing, 1)

    def _drain(self) -> None:
        """Hand the queued packets to `send`."""
        mem = self._mem
        at = mem[state.QUEUE_AT]
        end = mem[state.QUEUE_END]
        # If send raises, these packets are lost as if on the air, and the encoder stays sound.
        mem[state.QUEUE_END] = at
        while at < end:
            length = self._buf[at]
            for i in range(length):
                self._packet[i] = self._buf[at + 1 + i]
            self._send(self._packet, length)
            at += 1 + length
