"""The push-style encoder that runs on the sensor."""

from array import array

from . import control, groups, haar, haar_models, mains, stream, windows
from . import state as f
from .config import MAX_ERROR_UV, Config
from .matrices import make_table
from .memory import allocate
from .signals import require, within
from .stream import ADAPTIVE, MISSING

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence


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
        self._s, self._b = allocate(config, session)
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
        return self._s[f.CLIPPED]

    def push(self, frame: "Sequence[int]") -> None:
        """Take one sample for each channel, or MISSING. Samples beyond the ADC's range clip."""
        if len(frame) != len(self._frame):
            raise ValueError("a frame holds one sample for each channel")
        self.push_frames(frame, 1)

    def push_frames(self, samples: "Sequence[int]", count: int) -> None:
        """Take `count` frames, one after another in `samples`, as from a FIFO."""
        s = self._s
        frame = self._frame
        channels = len(frame)
        self._require_open()
        require(count * channels <= len(samples), "there are fewer frames than count says")
        for at in range(count):
            for number in range(channels):
                x = control.take_sample(s, samples[at * channels + number])
                frame[number] = mains.cancel(self._mains, number, x) if self._mains else x
            self._push(s, self._b, self._table, frame, 0)
            if s[f.QUEUE_END] != s[f.QUEUE_AT]:
                self._drain()

    def skip(self, count: int) -> None:
        """Pass over frames that were lost, so that later ones keep their times."""
        self._require_open()
        require(count >= 0, "count is negative; give the number of frames that were lost")
        window = self._s[f.WINDOW]
        # After one silent window, the others need no work.
        while count >= -self._s[f.POSITION] % window + 3 * window:
            lead_in = -self._s[f.POSITION] % window + window
            self._pad(lead_in)
            count -= lead_in + window * control.leap(self._s, (count - lead_in) // window - 1)
            if self._mains:
                mains.forget(self._mains)
        self._pad(count)

    def describe(self) -> None:
        """Send the description now, and the last time stated, as when a phone has subscribed."""
        self._require_open()
        control.send_description(self._s, self._b)
        self._drain()

    def set_time(self, seconds: int, ms: int = 0, zone_minutes: "int | None" = None) -> None:
        """State the time of the next frame: since 1970 in UTC, and how far local time is ahead."""
        s = self._s
        self._require_open()
        require(s[f.FORMAT] > 1, "format 1 cannot state the time; use format 2")
        within(seconds, 0, 0xFFFFFFFF, "the time in seconds")
        within(ms, 0, 999, "ms")
        zone = 0
        if zone_minutes is not None:
            zone = stream.ZONE_ZERO + (within(zone_minutes, -900, 900, "the zone") + 7) // 15
        s[f.TIME_INDEX] = s[f.INDEX] + 1
        s[f.TIME] = stream.TIME << 13 | s[f.POSITION] << 1 | zone >> 6
        s[f.TIME + 1] = (zone & 63) << 10 | ms
        s[f.TIME + 2] = seconds >> 16
        s[f.TIME + 3] = seconds & 0xFFFF
        control.send_time(s, self._b)
        self._drain()

    def set_payload(self, payload: int) -> None:
        """Send the open packets, and keep later ones to this size, at most the configured one."""
        config = self._config
        self._require_open()
        require(config.format > 1, "format 1 cannot change its payload; use format 2")
        payload = within(
            min(payload, config.payload), config.least_payload, config.payload, "payload"
        )
        if config.matrix == ADAPTIVE:
            groups.resize(self._s, self._b, self._table, payload)
        else:
            holes = (8 * payload - config.full_bits) // config.hole_bits
            windows.resize(self._s, self._b, payload, max(1, min(config.max_holes, holes)))
        self._drain()

    def set_max_error(self, microvolts: int) -> None:
        """Promise another largest error, from the group of 16 samples in hand on."""
        config = self._config
        require(config.matrix == ADAPTIVE, "only the adaptive matrix promises an error; use it")
        within(microvolts, 0, MAX_ERROR_UV, "max-error")
        for number, (scale, shift) in enumerate(config.scales):
            c = f.FIRST_CHANNEL + number * f.CHANNEL_SIZE
            error = min(1 << 26, microvolts * scale << 30 >> 30 + shift)
            step = min(config.largest_step, haar.step_within(error))
            self._s[c + f.FULL_STEP] = self._s[c + f.STEP] = self._s[c + f.START_STEP] = step

    def command(self, data: bytes) -> bool:
        """Carry out a receiver's command, as docs/firmware.md lists them; return whether so."""
        call = (data[:1], len(data))
        last = int.from_bytes(data[-2:], "big")
        try:
            if call == (b"D", 1):
                self.describe()
            elif call == (b"T", 9):
                zone = None if last == 0x8000 else (last ^ 0x8000) - 0x8000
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
            s = self._s
            window = s[f.INDEX]
            position = s[f.POSITION]
            self._pad(-position % s[f.WINDOW])
            self._open = False
            control.send_end(s, self._b, window, position)
            self._drain()

    def _require_open(self) -> None:
        require(self._open, "the stream has ended; make a new Encoder")

    def _pad(self, count: int) -> None:
        for _ in range(count):
            self.push_frames(self._missing, 1)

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
