"""Ways to send a recording: through the codec, or raw."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ecgcs_decoder import Account, Capture, Frames, Method, Timeline, accounts_of, frame, has_rows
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
# Broadcast packets up to this size default to the block matrix, with its rows this far apart.
_SMALL_BROADCAST_BYTES = 40
_BROADCAST_SPREAD = 4


@dataclass(frozen=True)
class Transmission:
    """A recording as packets.

    `restore` takes a mask of the packets that arrived, and returns the ECG decoded from them.
    """

    packets: Packets
    oldest_s: FloatArray  # when each packet's first sample was taken; NaN if it has none
    cr: float
    instructions_per_sample: float
    cost_is_measured: bool
    restore: Callable[[Mask], FloatArray]
    max_error_uv: float | None = None  # the error bound
    config: Config | None = None  # of the encoder whose measured cost applies
    contents: tuple[bytes, ...] = ()  # the real packets, where there are any

    def received(self, arrived: Mask) -> bytes:
        """Return the `.ecs` file that a receiver would capture."""
        return b"".join(frame(self.contents[i]) for i in np.flatnonzero(arrived))


def fit_to_link(settings: Settings, link: Link, quiet: bool = False) -> Settings:
    """Return the settings with a packet size, and a matrix, that suit the link.

    Where a broadcast sends small packets only once, the default becomes the block matrix with
    interleaved rows, which leaves fewer gaps. That costs the error bound, so a warning says it
    unless `quiet`. It does not apply if the user asked for another matrix, a bound or a cap.
    """
    payload = link.usual_payload if settings.payload is None else settings.payload
    if link.max_payload < payload <= stream.MAX_PAYLOAD:
        warnings.warn(
            f"this link carries {link.max_payload} bytes, so packets are cut to that", stacklevel=2
        )
        payload = link.max_payload
    needs_adaptive = (settings.max_error, settings.max_bitrate) != (None, None)
    matrix_is_open = not settings.names_matrix and not needs_adaptive
    may_use_blocks = settings.matrix == "block" or matrix_is_open
    is_lossy = settings.preset != "lossless"
    is_small_broadcast = link.kind == "ble-broadcast" and payload <= _SMALL_BROADCAST_BYTES
    is_sent_once = is_small_broadcast and link.repeat == 1
    if is_sent_once and may_use_blocks and is_lossy and settings.spread is None:
        if settings.matrix == "adaptive" and not quiet:
            warnings.warn(
                "on this link the matrix is block, which has no error bound but leaves fewer "
                "gaps; --repeat 2 or --matrix adaptive keeps the bound",
                stacklevel=3,
            )
        settings = replace(settings, spread=_BROADCAST_SPREAD)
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
        timeline = Timeline(accounts_of(capture.runs, capture))
        at = timeline.segments[0].skip
        for span in timeline.decode(0, min(timeline.length, len(mv) - at), method, jobs):
            mv[at : at + len(span.mv)] = span.mv
            at += len(span.mv)
        return mv

    bound = sensor.max_error_uv
    if config.max_bitrate:  # the cap may have loosened the bound in some windows
        whole = Capture(b"".join(map(frame, contents)))
        account = Account(whole.runs[0], whole)
        bound = account.max_error_uv(account.tally().max_error_uv)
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
    bits = sensor.config.signal.adc_bits
    if unsigned:  # no sign bit is needed
        bits -= 1
    per_packet = (payload - _RAW_HEADER_BYTES) * 8 // bits
    total = recording.mv.size
    firsts = np.arange(0, total, per_packet)
    counts = np.minimum(per_packet, total - firsts)
    per_second = recording.fs * len(recording.leads)

    def restore(arrived: Mask) -> FloatArray:
        received = np.repeat(arrived, counts).reshape(recording.mv.shape)
        return np.where(received, recording.mv, np.nan)

    sizes = _RAW_HEADER_BYTES + (counts * bits + 7) // 8
    packets = Packets(sizes, (firsts + counts) / per_second, total / per_second)
    return Transmission(
        packets=packets,
        oldest_s=firsts / per_second,
        cr=0.0,
        instructions_per_sample=_RAW_INSTRUCTIONS,
        cost_is_measured=False,
        restore=restore,
        max_error_uv=0.0,
    )
