"""Ways to send a recording: through the codec, or raw."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ecgcs_decoder import Capture, Frames, Method, Timeline, frame, has_rows, largest_error
from ecgcs_encoder import MISSING, Config, stream
from ecgcs_sim.firmware.costs import instructions_per_sample
from ecgcs_sim.links import Link, Packets

from ..codec.encoding import Sensor
from ..options import Settings
from ..recording import FloatArray, Recording, Source

Mask = NDArray[np.bool_]

LOSSLESS = Settings(preset="lossless")
_RAW_HEADER_BYTES = 2  # a sequence number; the link has its own checksum
_RAW_INSTRUCTIONS = 10  # an estimate, for packing bits


@dataclass(frozen=True)
class Transmission:
    """A recording as packets, and the way back from those that arrive."""

    packets: Packets
    oldest_s: FloatArray  # when each packet's first sample was taken; NaN if it has none
    cr: float
    instructions_per_sample: float
    cost_is_measured: bool
    restore: Callable[[Mask], FloatArray]
    max_error_uv: float | None = None  # the promise
    config: Config | None = None  # of the encoder whose measured cost applies
    contents: tuple[bytes, ...] = ()  # the real packets, where there are any

    def received(self, arrived: Mask) -> bytes:
        """Return the `.ecs` file that a receiver would capture."""
        return b"".join(frame(self.contents[i]) for i in np.flatnonzero(arrived))


def fit_to_link(settings: Settings, link: Link) -> Settings:
    """Size packets to the link. Where losses are final and packets small, choose what survives.

    That is spread blocks, unless the adaptive matrix or its promise was asked for.
    """
    payload = link.usual_payload if settings.payload is None else settings.payload
    if link.max_payload < payload <= stream.MAX_PAYLOAD:
        warnings.warn(
            f"this link carries {link.max_payload} bytes, so packets are cut to that", stacklevel=2
        )
        payload = link.max_payload
    promised = (settings.max_error, settings.max_bitrate) != (None, None)
    implied = not settings.names_matrix and not promised
    blocks = (settings.matrix == "block" or implied) and settings.preset != "lossless"
    if link.kind == "ble-broadcast" and blocks and payload <= 40 and settings.spread is None:
        settings = replace(settings, spread=4)
    return replace(settings, payload=payload)


def codec(recording: Recording, settings: Settings, method: Method, jobs: int) -> Transmission:
    """The real encoder's packets, and the real decoder."""
    sensor = Sensor(Source.of(recording), settings)
    config, pieces = sensor.config, list(sensor.emit())
    contents = tuple(Frames(b"".join(piece.data for piece in pieces)))
    ready = np.concatenate([piece.ready_at for piece in pieces])
    sizes = np.array([len(packet) for packet in contents])
    rows = np.array(list(map(has_rows, contents)))
    oldest = np.where(rows, (ready - 1) // config.window * config.window, np.nan)
    samples, fs = recording.mv.size, recording.fs

    def restore(arrived: Mask) -> FloatArray:
        mv = np.full(recording.mv.shape, np.nan)
        try:
            capture = Capture(transmission.received(arrived))
        except ValueError:  # not even a description got through
            return mv
        timeline = Timeline(capture.runs)
        at = timeline.segments[0].skip
        for span in timeline.decode(
            capture.fetch, 0, min(timeline.length, len(mv) - at), method, jobs
        ):
            mv[at : at + len(span.mv)] = span.mv
            at += len(span.mv)
        return mv

    bound = sensor.max_error_uv
    if config.max_bitrate:
        whole = Capture(b"".join(map(frame, contents)))
        bound = largest_error(whole.runs[0], whole.fetch, whole.heard(whole.runs[0]))[0]
    transmission = Transmission(
        packets=Packets(sizes, ready / fs, len(recording.mv) / fs),
        oldest_s=oldest / fs,
        cr=100 * (1 - config.rows / config.window),
        instructions_per_sample=instructions_per_sample(
            config, (sizes + 1).sum() / samples, len(sizes) / samples
        ),
        cost_is_measured=True,
        restore=restore,
        max_error_uv=bound,
        config=config,
        contents=contents,
    )
    return transmission


def raw(recording: Recording, payload: int) -> Transmission:
    """All samples, packed tightly at the ADC's width."""
    sensor = Sensor(Source.of(recording), LOSSLESS)
    unsigned = all((counts[counts != MISSING] >= 0).all() for counts in sensor.counts())
    bits = sensor.config.signal.adc_bits - unsigned
    each, total = (payload - _RAW_HEADER_BYTES) * 8 // bits, recording.mv.size
    firsts = np.arange(0, total, each)
    counts = np.minimum(each, total - firsts)
    per_second = recording.fs * len(recording.leads)

    def restore(arrived: Mask) -> FloatArray:
        return np.where(
            np.repeat(arrived, counts).reshape(recording.mv.shape), recording.mv, np.nan
        )

    sizes = _RAW_HEADER_BYTES + (counts * bits + 7) // 8
    packets = Packets(sizes, (firsts + counts) / per_second, total / per_second)
    return Transmission(packets, firsts / per_second, 0.0, _RAW_INSTRUCTIONS, False, restore, 0.0)
