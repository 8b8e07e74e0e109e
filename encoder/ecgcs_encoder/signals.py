"""What the sensor measures, and the checks that all settings share."""

from . import stream

TYPE_CHECKING = False
if TYPE_CHECKING:
    Ratio = int | tuple[int, int]


def require(holds: bool, message: str) -> None:
    """Refuse a setting."""
    if not holds:
        raise ValueError(message)


def ratio(value: "Ratio", name: str) -> "tuple[int, int]":
    """Return a fraction as a checked pair."""
    pair = value if isinstance(value, tuple) else (value, 1)
    whole = len(pair) == 2 and isinstance(pair[0], int) and isinstance(pair[1], int)
    require(whole, name + " must be an integer or a (numerator, denominator) pair")
    require(0 < pair[1] < 1 << 62 and abs(pair[0]) < 1 << 62, name + " is out of range")
    return pair


def within(value: int, low: int, high: int, name: str) -> int:
    """Return a checked whole number."""
    fits = isinstance(value, int) and low <= value <= high
    require(fits, "%s is %s; use a whole number from %d to %d" % (name, value, low, high))
    return value


def rounded(numerator: int, denominator: int) -> int:
    """Divide to the nearest whole number."""
    return (2 * numerator + denominator) // (2 * denominator)


class Channel:
    """One lead. Millivolts are (sample - baseline) / gain.

    A fraction is given as a (numerator, denominator) pair.
    """

    def __init__(self, name: str, gain: "Ratio", baseline: "Ratio" = 0) -> None:
        self.name = name
        self.gain = ratio(gain, "gain")
        self.baseline = ratio(baseline, "baseline")
        require(self.gain[0] != 0, "gain is 0; give the ADC's counts per millivolt")
        within(len(name.encode()), 0, stream.MAX_NAME_BYTES, "the length of a lead's name")


class Signal:
    """The ADC's output: `rate` frames a second, each a signed `adc_bits` sample per channel.

    `start_ms` is the local time of the first frame, in milliseconds since 1970, if known,
    and `zone_minutes` how far that time is ahead of UTC. `unsigned` samples count from 0.
    """

    def __init__(
        self,
        rate: "Ratio",
        adc_bits: int,
        channels: "list[Channel]",
        start_ms: "int | None" = None,
        *,
        zone_minutes: "int | None" = None,
        unsigned: bool = False,
    ) -> None:
        self.rate = ratio(rate, "rate")
        sane = self.rate[1] <= self.rate[0] <= stream.MAX_RATE_HZ * self.rate[1]
        require(sane, "the sampling rate must be from 1 to %d Hz" % stream.MAX_RATE_HZ)
        self.adc_bits = within(adc_bits, 8, 24, "the ADC's width in bits")
        within(len(channels), 1, stream.MAX_CHANNELS, "the number of channels")
        self.channels = channels
        self.start_ms = start_ms
        if zone_minutes is not None:
            within(zone_minutes, -1439, 1439, "the zone in minutes")
        self.zone_minutes = zone_minutes
        self.unsigned = unsigned
        self.midpoint = 1 << (adc_bits - 1) if unsigned else 0  # the stream's samples are signed
