"""Lays out and fills the memory of a new encoder."""

from array import array

from . import haar, models, stream
from . import state as f
from .config import FULL_STEP_UV, Config
from .description import crc32
from .groups import form_bundles
from .matrices import seeded
from .steps import refined, start_window
from .stream import ADAPTIVE, bit_length

COUNTER_SESSIONS = 1 << 16  # sessions below this may well recur, so their runs get a salt


def packet_bytes(config: Config) -> int:
    """Return the room that open packets need, at any payload up to the configured one."""
    leads = len(config.steps)
    if config.matrix != ADAPTIVE:
        return leads * config.payload
    sizes = range(stream.MIN_PAYLOAD, config.payload + 1)
    return max(-(-leads // (size >> 4)) * size for size in sizes)


def allocate(config: Config, session: int) -> "tuple[array[int], bytearray]":
    """Return the memory of a new encoder."""
    channels = len(config.steps)
    sums = 0 if config.streaming else config.rows
    s = array("i", bytes(4 * (f.FIRST_CHANNEL + channels * (f.CHANNEL_SIZE + sums))))
    s[f.FORMAT] = config.format
    s[f.MATRIX] = config.matrix
    s[f.WINDOW] = config.window
    s[f.ROWS] = config.rows
    s[f.CHANNELS] = channels
    s[f.PAYLOAD] = config.payload
    s[f.ADC_BITS] = config.signal.adc_bits
    s[f.MIDPOINT] = config.signal.midpoint
    s[f.RATIO] = config.ratio
    s[f.REPEAT] = config.repeat
    for number, step in enumerate(config.steps):
        c = f.FIRST_CHANNEL + number * f.CHANNEL_SIZE
        s[c + f.NUMBER] = number
        s[c + f.FULL_STEP] = step
    if config.matrix == ADAPTIVE:
        _prepare_adaptive(config, s)
    else:
        _prepare_fixed(config, s)
    description = _identify(config, s, session & 0xFFFFFFFF)

    s[f.CONTROL_CODER + f.PACKET_AT] = packet_bytes(config)
    s[f.DESCRIPTION_AT] = packet_bytes(config) + config.payload
    s[f.QUEUE_AT] = s[f.QUEUE_END] = s[f.DESCRIPTION_AT] + len(description)
    # The most that one frame can send: whole packets, and rows or samples in the smallest ones.
    small = 16 if config.matrix == ADAPTIVE else sums
    burst = channels * (3 * (config.payload + 1) + (small + 1) * (config.least_payload + 8))
    b = bytearray(s[f.QUEUE_AT] + burst + 3 * len(description) + 64)
    b[s[f.DESCRIPTION_AT] : s[f.QUEUE_AT]] = description
    return s, b


def _identify(config: Config, s: "array[int]", session: int) -> bytes:
    """Set what tells this run from others; return its whole description."""
    text = config.description
    s[f.SALT] = f.UNSALTED
    if config.format == 1:
        s[f.STREAM_ID] = (stream.crc16(text, 0, len(text)) + session) & 0x7FFF
        return text
    s[f.STREAM_ID] = stream.run_key(crc32(text), session)
    if config.salted and session < COUNTER_SESSIONS:
        s[f.SALT] = f.UNSEALED
    return bytes([s[f.SALT] == f.UNSEALED]) + session.to_bytes(4, "big") + text


def _prepare_fixed(config: Config, s: "array[int]") -> None:
    s[f.SPREAD] = config.spread
    s[f.STREAMING] = int(config.streaming)
    s[f.SHIFT] = config.shift
    s[f.MEMORY] = models.MEMORY[config.model]
    s[f.BOUNDS_AT] = len(s)
    s.extend(models.cumulative(config.model))
    s[f.HOLE_LIMIT] = config.max_holes
    s[f.SEED_STATE] = s[f.RANDOM] = seeded(config.seed)
    s[f.MEAN_SHIFT] = bit_length((config.window - 1) >> 5)
    s[f.ROW_END] = config.window // config.rows
    for number, step in enumerate(config.steps):
        c = f.FIRST_CHANNEL + number * f.CHANNEL_SIZE
        s[c + f.PACKET_AT] = number * config.payload
        s[c + f.SUMS_AT] = f.FIRST_CHANNEL + s[f.CHANNELS] * f.CHANNEL_SIZE + number * config.rows
        # The amplitude is not known yet, so err on the fine side.
        s[c + f.STEP] = max(1, step >> 2) if config.ratio else step


def _prepare_adaptive(config: Config, s: "array[int]") -> None:
    signal = config.signal
    s[f.LARGEST_STEP] = config.largest_step
    s[f.LEAD_BYTES] = config.lead_bytes
    s[f.DECAY] = max(1, bit_length(8 * signal.rate[0] // (signal.rate[1] * config.window)))
    form_bundles(s)
    for number, channel in enumerate(signal.channels):
        c = f.FIRST_CHANNEL + number * f.CHANNEL_SIZE
        swing = 4 * FULL_STEP_UV * abs(channel.gain[0]) // (1000 * channel.gain[1])
        swing = s[c + f.FULL_SWING] = max(1, min(1 << 24, swing))
        # The amplitude is not known yet, so err on the fine side; but with many leads that
        # costs too much, and one of them is usually large.
        s[c + f.LEVEL] = 2 * swing if s[f.CHANNELS] > 2 else 0
        s[c + f.STEP] = refined(s, c, s[c + f.LEVEL] or 5 * swing >> 3)
        s[c + f.STATED_STEP] = s[c + f.FULL_STEP]
        for which in range(2):
            s[c + f.GUIDES + which] = config.guides[number][which]
            s[c + f.KNOWN + which] = haar.limb_weight(config.limbs, number, which)
        start_window(s, c)
