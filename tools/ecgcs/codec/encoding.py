"""Recordings to streams."""

import warnings
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from ecgcs_decoder import Frames, Lead, parse_description
from ecgcs_encoder import MISSING, Channel, Config, Signal, stream
from ecgcs_encoder.memory import COUNTER_SESSIONS
from ecgcs_sim import adc
from ecgcs_sim.fast_encoder import Emitted, FastEncoder, HumFilter

from ..options import Adc, Settings
from ..recording import Recording, Source
from .hum import find_hum


def _ratio(value: float) -> tuple[int, int]:
    if not abs(value) < 1e12:
        raise ValueError(f"{value} is no usable rate, gain or baseline; check the recording")
    return Fraction(value).limit_denominator(1_000_000).as_integer_ratio()


def configure(
    settings: Settings,
    fs: float,
    leads: Sequence[Lead],
    adc_bits: int,
    start: datetime | None = None,
    unsigned: bool = False,
    rounded_input: bool = False,
) -> Config:
    """Return the sensor's integer configuration, and warn if it must drop bits."""
    channels = []
    for lead in leads:
        name = lead.name.encode(errors="replace")[: stream.MAX_NAME_BYTES].decode(errors="ignore")
        channels.append(Channel(name, _ratio(lead.gain), _ratio(lead.baseline)))
    start_ms = zone = None
    if start is not None and 100 <= start.year <= 3800:
        start_ms = round(
            (start.replace(tzinfo=None) - datetime(1970, 1, 1)) / timedelta(milliseconds=1)
        )
        if (offset := start.utcoffset()) is not None:
            zone = round(offset / timedelta(minutes=1))
    config = Config(
        Signal(_ratio(fs), adc_bits, channels, start_ms, zone_minutes=zone, unsigned=unsigned),
        settings.preset,
        matrix=str(settings.matrix),
        cr=None if settings.cr is None else _ratio(settings.cr),
        window=settings.window,
        step_uv=None if settings.step is None else _ratio(settings.step),
        payload=stream.MAX_PAYLOAD if settings.payload is None else settings.payload,
        seed=settings.seed,
        spread=settings.spread,
        max_error_uv=None if settings.max_error is None else _ratio(settings.max_error),
        mains=settings.mains,
        max_bitrate=None if settings.max_bitrate is None else int(settings.max_bitrate),
        format=settings.format,
        rounded_input=rounded_input,
    )
    if config.format == 1 and settings.format is None:
        warnings.warn(
            "format 2 needs a larger payload for these rows, so this is format 1", stacklevel=2
        )
    if config.shift:
        lost_uv = 1000 * 2**config.shift / min(abs(lead.gain) for lead in leads)
        warnings.warn(
            f"{adc_bits}-bit samples would overflow this matrix's sums, so their lowest "
            f"{config.shift} bits are dropped, leaving a resolution of {lost_uv:.3g} µV",
            stacklevel=2,
        )
    return config


def configure_adc(adc: Adc, settings: Settings) -> Config:
    """Return the configuration for a sensor's ADC."""
    leads = [Lead(name, adc.gain, adc.baseline) for name in adc.lead]
    return configure(settings, adc.fs, leads, adc.adc_bits, unsigned=adc.unsigned)


class Sensor:
    """A recording as a sensor would digitise and encode it."""

    def __init__(self, source: Source, settings: Settings) -> None:
        self.source = source
        bits, self.session = self._survey()
        if bits > adc.MAX_BITS:
            peak = max(np.abs(b[np.isfinite(b)]).max(initial=0) for b in source.blocks())
            if peak > 1e9:
                raise ValueError(
                    f"a value of {peak:g} mV cannot be ECG; check the file and --units"
                )
            warnings.warn(
                f"the values need over {adc.MAX_BITS} bits, and are rounded", stacklevel=2
            )
            gain = 2.0 ** np.floor(np.log2(8e6 / max(peak, 1e-3)))
            self.source = replace(
                source, leads=tuple(Lead(lead.name, gain) for lead in source.leads)
            )
            bits, self.session = self._survey()
        self.config = configure(settings, source.fs, self.source.leads, bits, source.start)
        if any(grid > 1 for grid in self.config.grids) and not self._is_in_whole_counts():
            self.config = configure(
                settings, source.fs, self.source.leads, bits, source.start, rounded_input=True
            )

    @property
    def max_error_uv(self) -> float | None:
        """The error bound that the stream begins with."""
        prefix = bytes(stream.PREFIX_BYTES if self.config.format > 1 else 0)
        description = parse_description(prefix + self.config.description, self.config.format)
        return description.max_error_uv if description else None

    def warn_of_hum(self) -> None:
        """Warn if there is mains hum, unless these settings cancel it or are lossless."""
        hum = None if self.config.mains or self.max_error_uv == 0 else find_hum(self.source)
        if hum:
            warnings.warn(
                f"the ECG holds about {hum[1]:.0f} µV of {hum[0]} Hz hum, which costs bits or "
                f"distorts it; give --mains {hum[0]}",
                stacklevel=3,
            )

    def filtered(self) -> Recording:
        """Return the recording as the mains filter hands it to the codec."""
        cancel, leads = HumFilter(self.config.signal, self.config.mains), self.source.leads
        blocks = [np.zeros((0, len(leads)), np.int32), *map(cancel, self.counts())]
        counts = np.concatenate(blocks).astype(float)
        counts[counts == MISSING] = np.nan
        mv = (counts - [lead.baseline for lead in leads]) / [lead.gain for lead in leads]
        return Recording(mv, self.source.fs, leads, self.source.start)

    def counts(self) -> Iterator[np.ndarray]:
        """Yield the ADC's frames, a block at a time."""
        gains = np.array([lead.gain for lead in self.source.leads])
        baselines = np.array([lead.baseline for lead in self.source.leads])
        return (adc.digitise(block, gains, baselines) for block in self.source.blocks())

    def _is_in_whole_counts(self) -> bool:
        gains, baselines = np.array([(lead.gain, lead.baseline) for lead in self.source.leads]).T
        scaled = (block * gains + baselines for block in self.source.blocks())
        return not any((np.abs(counts - np.rint(counts)) > 1e-6).any() for counts in scaled)

    def _survey(self) -> tuple[int, int]:
        """Return the ADC width needed, and a session number that differs between recordings."""
        bits, digest = adc.MIN_BITS, 0
        for counts in self.counts():
            bits = max(bits, adc.bits_needed(counts))
            digest = zlib.crc32(np.ascontiguousarray(counts, "<i4").data, digest)
        return bits, digest | COUNTER_SESSIONS

    def emit(self) -> Iterator[Emitted]:
        """Yield the stream, a piece at a time."""
        encoder = FastEncoder(self.config, self.session)
        yield from map(encoder.push, self.counts())
        yield encoder.flush()


def encode(recording: Recording, settings: Settings | None = None) -> bytes:
    """Compress a recording; return the contents of an `.ecs` file."""
    sensor = Sensor(Source.of(recording), settings or Settings())
    sensor.warn_of_hum()
    return b"".join(piece.data for piece in sensor.emit())


class Encoder:
    """Encodes ADC samples as they come, to the bytes that a sensor would send.

    Samples are signed integers of `adc_bits`. Give each start a new `session`, best a random
    32-bit number, so that receivers can tell runs apart. Every method returns the finished packets.
    """

    def __init__(
        self,
        fs: float,
        leads: Sequence[Lead],
        settings: Settings | None = None,
        *,
        adc_bits: int = 16,
        session: int = 0,
        start: datetime | None = None,
    ) -> None:
        self._channels = len(leads)
        config = configure(settings or Settings(), fs, leads, adc_bits, start)
        self._encoder = FastEncoder(config, session)

    def push(self, counts: ArrayLike) -> list[bytes]:
        """Take counts of shape (frames, channels), NaN where missing; return finished packets."""
        values = np.asarray(counts, float)
        if values.ndim < 2 and (self._channels == 1 or values.size in (0, self._channels)):
            values = values.reshape(-1, self._channels)
        if values.ndim != 2 or values.shape[1] != self._channels:
            raise ValueError(f"counts must have the shape (frames, {self._channels})")
        measured = np.isfinite(values)
        if (values[measured] % 1).any():
            raise ValueError("counts must be whole ADC values; multiply millivolts by the gain")
        frames = np.where(measured, np.clip(values, MISSING + 1, -MISSING), MISSING)
        return list(Frames(self._encoder.push(frames.astype(np.int32)).data))

    def skip(self, frames: int) -> list[bytes]:
        """Pass over frames that were lost, so that later ones keep their times."""
        self._encoder.sensor.skip(int(frames))
        return self._sent()

    def describe(self) -> list[bytes]:
        """Send the description now, and the last time stated."""
        self._encoder.sensor.describe()
        return self._sent()

    def send_now(self) -> list[bytes]:
        """Send the open packets and go on, as before a sleep or a battery's end."""
        self._encoder.sensor.send_now()
        return self._sent()

    def set_time(self, time: datetime) -> list[bytes]:
        """State the time of the next frame, with its zone."""
        if not isinstance(time, datetime):
            raise ValueError(
                "the time is no datetime; make one, as by datetime.fromtimestamp(t, UTC)"
            )
        offset = time.utcoffset()
        if offset is None:
            raise ValueError("this time has no zone; give one, as by datetime.now().astimezone()")
        zone = None if time.tzinfo is UTC else round(offset / timedelta(minutes=1))
        self._encoder.sensor.set_time(*divmod(round(1000 * time.timestamp()), 1000), zone)
        return self._sent()

    def set_payload(self, payload: int) -> list[bytes]:
        """Send the open packets, and keep later ones to this size, at most the settings' own."""
        self._encoder.sensor.set_payload(payload)
        return self._sent()

    def set_max_error(self, microvolts: int) -> list[bytes]:
        """Keep to another error bound from here on."""
        self._encoder.sensor.set_max_error(int(microvolts))
        return self._sent()

    def _sent(self) -> list[bytes]:
        return list(Frames(self._encoder.collect().data))

    def flush(self) -> list[bytes]:
        """End the stream; return its last packets."""
        return list(Frames(self._encoder.flush().data))
