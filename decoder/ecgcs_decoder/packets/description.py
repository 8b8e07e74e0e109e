"""Parses the description, in which a stream states its settings."""

from binascii import crc_hqx
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, timezone
from zlib import crc32

from ecgcs_encoder import haar, haar_models, models, stream


@dataclass(frozen=True)
class Lead:
    """A channel's name and scale: millivolts are (ADC value - baseline) / gain."""

    name: str
    gain: float
    baseline: float = 0.0


@dataclass(frozen=True)
class Description:
    """The settings of one run of a sensor. docs/format.md and format-2.md explain each."""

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
    version: int = 1
    session: int | None = None  # format 1 sends it only as a part of the stream id
    salted: bool = False
    mains: int = 0
    stated_error_uv: float | None = None
    max_bitrate: int = 0
    limbs: int = 0  # 1 if the first six leads are the limb leads
    references: tuple[tuple[int, int], ...] = ()  # how far back each lead's reference leads are
    grids: tuple[int, ...] = ()  # each lead's, in counts; 0 unless the model has grids

    @property
    def key(self) -> int:
        """The number that packets of format 2 name this description by."""
        return stream.run_key(crc32(self.data[stream.PREFIX_BYTES :]), self.session or 0)

    def session_of(self, stream_id: int) -> int:
        """Return the session number that our encoder was given for a run."""
        if self.session is not None:
            return self.session
        return (stream_id - crc_hqx(self.data, 0xFFFF)) & stream.STREAM_ID_MASK

    def microvolts(self, sixteenths: float, lead: int) -> float:
        """Convert an error of the adaptive matrix, which is in sixteenths of an ADC count."""
        return sixteenths * 1000 / 16 / abs(self.leads[lead].gain)

    def bound(self, lead: int) -> int:
        """Return the error bound that a lead's packets start with, in sixteenths of a count."""
        return haar.bound_with_grid(self.steps[lead], self.grids[lead])

    @property
    def max_error_uv(self) -> float | None:
        """The error bound that the run began with; None for a matrix that has none."""
        if self.matrix != stream.ADAPTIVE:
            return 0.0 if self.is_raw and not self.shift else None
        bounds = [self.microvolts(self.bound(c), c) for c in range(len(self.leads))]
        return max(self.stated_error_uv or 0.0, *(round(bound, 3) for bound in bounds))

    @property
    def is_raw(self) -> bool:
        """Whether the measurements are the samples themselves, unquantised."""
        return self.matrix == stream.BLOCK and self.rows == self.window and max(self.steps) == 1


class _Reader:
    """Reads fields in turn, and raises EOFError at the end. `name` is for the error message."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.at = 0

    def take(self, count: int) -> bytes:
        self.at += count
        if self.at > len(self.data):
            raise EOFError
        return self.data[self.at - count : self.at]

    def number(self, name: str, low: int = 0, high: int = 1 << 63) -> int:
        """Read a number of seven bits a byte, lowest first (LEB128)."""
        value = 0
        for shift in range(0, 70, 7):
            (byte,) = self.take(1)
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                break
        _check(low <= value <= high, name)
        return value

    def optional(self, name: str, limit: float) -> int | None:
        """Read 0 for None, or 1 + a signed number."""
        code = self.number(name)
        _check(abs(_unzigzag(code - 1)) < limit, name)
        return _unzigzag(code - 1) if code else None

    def signed_ratio(self, name: str) -> float:
        return _unzigzag(self.number(name)) / self.number(name, 1)


def _unzigzag(code: int) -> int:
    return -(code + 1) // 2 if code & 1 else code // 2


def _check(holds: bool, name: str) -> None:
    if not holds:
        raise ValueError(f"the stream's {name} is beyond the format's limits; check the encoder")


def parse_description(data: bytes, version: int = 1) -> Description | None:
    """Read the joined fragments of a description; return None if more are needed."""
    outer = _Reader(data)
    try:
        prefix = outer.take(stream.PREFIX_BYTES if version > 1 else 0)
        body = _Reader(outer.take(outer.number("description")))
    except EOFError:
        return None
    try:
        description = _parse_body(body, data[: outer.at], version)
        return _parse_additions(body, prefix, description) if version > 1 else description
    except EOFError:
        raise ValueError("the stream's description is cut short; check the encoder") from None


def _parse_additions(body: _Reader, prefix: bytes, d: Description) -> Description:
    """Read what format 2 adds. Anything further is a later addition that we may ignore."""
    zone, start = body.optional("zone", 1440), d.start
    if start is not None and zone is not None:
        start = start.replace(tzinfo=timezone(timedelta(minutes=zone), "local"))
    session, mains = int.from_bytes(prefix[1:]), body.number("mains", 0, 1000)
    d = replace(d, version=2, start=start, salted=bool(prefix[0] & 1), session=session, mains=mains)
    if d.matrix != stream.ADAPTIVE:
        return d
    error_nv = body.optional("largest error", 1e12)
    return replace(
        d,
        stated_error_uv=None if error_nv is None else error_nv / 1000,
        max_bitrate=body.number("bit rate"),
        limbs=body.number("limb leads", 0, 1),
        references=((0, 0), *(divmod(byte, 16) for byte in body.take(len(d.leads) - 1))),
    )


def _parse_body(body: _Reader, data: bytes, version: int) -> Description:
    """Read the fields that both formats have."""
    matrix = body.number("matrix", 0, stream.ADAPTIVE if version > 1 else stream.DCT)
    window = body.number("window", stream.MIN_WINDOW, stream.MAX_WINDOW)
    fixed, rows, spread, seed = matrix != stream.ADAPTIVE, window, 1, 0
    if fixed:
        rows = body.number("matrix size", 4, min(window, stream.MAX_ENTRIES[matrix] // window))
        spread = body.number("spread", 1, rows)
        seed = body.number("seed", 0, stream.MAX_SEED)
    payload = body.number("payload", stream.MIN_PAYLOAD, stream.MAX_PAYLOAD)
    adc_bits = body.number("ADC width", 8, 24)
    shift = body.number("shift", 0, adc_bits - 1) if fixed else 0
    model = body.number("model", 0, len(models.RECENT_SHIFTS) - 1 if fixed else haar_models.GRIDS)
    fs = body.number("rate") / body.number("rate", 1)
    _check(1 <= fs <= stream.MAX_RATE_HZ, "rate")
    start_ms = body.optional("start time", 6e13)  # the years 69 to 3871
    start = None if start_ms is None else datetime(1970, 1, 1) + timedelta(milliseconds=start_ms)
    leads: list[Lead] = []
    steps: list[int] = []
    grids: list[int] = []
    for _ in range(body.number("channel count", 1, stream.MAX_CHANNELS)):
        step = body.number("step", 0 if version > 1 and steps else 1, stream.MAX_STEP)
        if step:  # otherwise it has the step and the scale of the lead before
            gain, baseline = body.signed_ratio("gain"), body.signed_ratio("baseline")
            _check(gain != 0, "gain")
            grid = body.number("grid", 1, haar_models.MAX_GRID) if model == haar_models.GRIDS else 0
        steps.append(step or steps[-1])
        grids.append(grid)
        name = body.take(body.number("lead name", 0, stream.MAX_NAME_BYTES))
        leads.append(Lead(name.decode(errors="replace"), gain, baseline))
    coding = (matrix, window, rows, spread, seed, payload, adc_bits, shift, model)
    return Description(*coding, fs, start, tuple(leads), tuple(steps), data, grids=tuple(grids))
