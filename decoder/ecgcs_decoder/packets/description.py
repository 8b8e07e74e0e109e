"""What a stream says about itself."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from ecgcs_encoder import models, stream


@dataclass(frozen=True)
class Lead:
    """A channel's name and scale: millivolts are (ADC value - baseline) / gain."""

    name: str
    gain: float
    baseline: float = 0.0


@dataclass(frozen=True)
class Description:
    """The settings of one run of a sensor. docs/format.md explains each."""

    matrix: int
    window: int
    rows: int
    spread: int
    seed: int
    payload: int
    adc_bits: int
    shift: int
    model: int
    fs: float
    start: datetime | None
    leads: tuple[Lead, ...]
    steps: tuple[int, ...]
    data: bytes  # as it was sent

    @property
    def is_raw(self) -> bool:
        """Whether the measurements are the samples themselves, unquantised."""
        return self.matrix == stream.BLOCK and self.rows == self.window and max(self.steps) == 1


class _Reader:
    def __init__(self, data: bytes) -> None:
        self.data = data
        self.at = 0

    def take(self, count: int) -> bytes:
        self.at += count
        if self.at > len(self.data):
            raise EOFError
        return self.data[self.at - count : self.at]

    def number(self, name: str, low: int = 0, high: int = 1 << 63) -> int:
        value = 0
        for shift in range(0, 70, 7):
            (byte,) = self.take(1)
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                break
        _check(low <= value <= high, name)
        return value

    def signed_ratio(self, name: str) -> float:
        return _unzigzag(self.number(name)) / self.number(name, 1)


def _unzigzag(code: int) -> int:
    return -(code + 1) // 2 if code & 1 else code // 2


def _check(holds: bool, name: str) -> None:
    if not holds:
        raise ValueError(f"the stream's {name} is beyond the format's limits; check the encoder")


def parse_description(data: bytes) -> Description | None:
    """Read the joined fragments of a description; return None if more are needed."""
    outer = _Reader(data)
    try:
        body = outer.take(outer.number("description"))
    except EOFError:
        return None
    try:
        return _parse_body(_Reader(body), data[: outer.at])
    except EOFError:
        raise ValueError("the stream's description is cut short; check the encoder") from None


def _parse_body(body: _Reader, data: bytes) -> Description:
    matrix = body.number("matrix", 0, len(stream.MATRICES) - 1)
    window = body.number("window", stream.MIN_WINDOW, stream.MAX_WINDOW)
    rows = body.number("matrix size", 4, min(window, stream.MAX_ENTRIES[matrix] // window))
    spread = body.number("spread", 1, rows)
    seed = body.number("seed", 0, stream.MAX_SEED)
    payload = body.number("payload", stream.MIN_PAYLOAD, stream.MAX_PAYLOAD)
    adc_bits = body.number("ADC width", 8, 24)
    shift = body.number("shift", 0, adc_bits - 1)
    model = body.number("model", 0, len(models.MEMORY) - 1)
    fs = body.number("rate") / body.number("rate", 1)
    _check(1 <= fs <= stream.MAX_RATE_HZ, "rate")
    start = None
    if code := body.number("start time"):
        _check(abs(_unzigzag(code - 1)) < 6e13, "start time")  # the years 69 to 3871
        start = datetime(1970, 1, 1) + timedelta(milliseconds=_unzigzag(code - 1))
    leads, steps = [], []
    for _ in range(body.number("channel count", 1, stream.MAX_CHANNELS)):
        steps.append(body.number("step", 1, stream.MAX_STEP))
        gain, baseline = body.signed_ratio("gain"), body.signed_ratio("baseline")
        _check(gain != 0, "gain")
        name = body.take(body.number("lead name", 0, stream.MAX_NAME_BYTES))
        leads.append(Lead(name.decode(errors="replace"), gain, baseline))
    # Anything further is a later addition that this version may ignore.
    coding = (matrix, window, rows, spread, seed, payload, adc_bits, shift, model)
    return Description(*coding, fs, start, tuple(leads), tuple(steps), data)
