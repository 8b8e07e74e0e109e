"""Lays out and fills the memory of a new encoder. state.py names its parts."""

from array import array

from . import haar, haar_models, models, state, stream
from .config import FULL_STEP_UV, Config
from .description import crc32
from .groups import form_bundles
from .matrices import seeded
from .steps import refined, start_window
from .stream import ADAPTIVE, BUNDLE_SHIFT, bit_length

COUNTER_SESSIONS = 1 << 16  # sessions below this may well recur, so their runs get a salt


def packet_bytes(config: Config) -> int:
    """Return the room that open packets need, at any payload up to the configured one."""
    leads = len(config.steps)
    if config.matrix != ADAPTIVE:
        return leads * config.payload
    sizes = range(stream.MIN_PAYLOAD, config.payload + 1)
    return max(-(-leads // (size >> BUNDLE_SHIFT)) * size for size in sizes)


def allocate(config: Config, session: int) -> "tuple[array[int], bytearray]":
    """Return the memory of a new encoder."""
    channels = len(config.steps)
    sums = 0 if config.streaming else config.rows
    mem = array("i", bytes(4 * (state.FIRST_CHANNEL + channels * (state.CHANNEL_SIZE + sums))))
    mem[state.FORMAT] = config.format
    mem[state.MATRIX] = config.matrix
    mem[state.WINDOW] = config.window
    mem[state.ROWS] = config.rows
    mem[state.CHANNELS] = channels
    mem[state.PAYLOAD] = config.payload
    mem[state.ADC_BITS] = config.signal.adc_bits
    mem[state.MIDPOINT] = config.signal.midpoint
    mem[state.DESCRIPTION_PERIOD] = config.repeat
    for number, step in enumerate(config.steps):
        ch = state.FIRST_CHANNEL + number * state.CHANNEL_SIZE
        mem[ch + state.NUMBER] = number
        mem[ch + state.FULL_STEP] = step
    if config.matrix == ADAPTIVE:
        _prepare_adaptive(config, mem)
    else:
        _prepare_fixed(config, mem)
    description = _identify(config, mem, session & 0xFFFFFFFF)

    mem[state.CONTROL_CODER + state.PACKET_AT] = packet_bytes(config)
    mem[state.DESCRIPTION_AT] = packet_bytes(config) + config.payload
    mem[state.QUEUE_AT] = mem[state.QUEUE_END] = mem[state.DESCRIPTION_AT] + len(description)
    # The most that one frame can send: whole packets, and rows or samples in the smallest ones.
    small = haar.GROUP if config.matrix == ADAPTIVE else sums
    burst = channels * (3 * (config.payload + 1) + (small + 1) * (config.least_payload + 8))
    buf = bytearray(mem[state.QUEUE_AT] + burst + 3 * len(description) + 64)
    buf[mem[state.DESCRIPTION_AT] : mem[state.QUEUE_AT]] = description
    return mem, buf


def _identify(config: Config, mem: "array[int]", session: int) -> bytes:
    """Set what tells this run from others; return its whole description."""
    text = config.description
    mem[state.SALT] = state.NO_SALT
    if config.format == 1:
        mem[state.STREAM_ID] = (stream.crc16(text, 0, len(text)) + session) & stream.STREAM_ID_MASK
        return text
    mem[state.STREAM_ID] = stream.run_key(crc32(text), session)
    if config.salted and session < COUNTER_SESSIONS:
        mem[state.SALT] = state.SALT_PENDING
    return bytes([mem[state.SALT] == state.SALT_PENDING]) + session.to_bytes(4, "big") + text


def _prepare_fixed(config: Config, mem: "array[int]") -> None:
    mem[state.PEAK_STEPS] = config.ratio
    mem[state.SPREAD] = config.spread
    mem[state.STREAMING] = int(config.streaming)
    mem[state.SHIFT] = config.shift
    mem[state.RECENT_SHIFT] = models.RECENT_SHIFTS[config.model]
    mem[state.BOUNDS_AT] = len(mem)
    mem.extend(models.cumulative(config.model))
    mem[state.SPAN_LIMIT] = config.max_holes
    mem[state.SEED_STATE] = mem[state.RANDOM] = seeded(config.seed)
    mem[state.MEAN_SHIFT] = bit_length((config.window - 1) >> 5)  # 17 to 32 samples give the mean
    mem[state.ROW_END] = config.window // config.rows
    sums_at = state.FIRST_CHANNEL + len(config.steps) * state.CHANNEL_SIZE
    for number, step in enumerate(config.steps):
        ch = state.FIRST_CHANNEL + number * state.CHANNEL_SIZE
        mem[ch + state.PACKET_AT] = number * config.payload
        mem[ch + state.SUMS_AT] = sums_at + number * config.rows
        # The amplitude is not known yet, so err on the fine side.
        mem[ch + state.STEP] = max(1, step >> 2) if config.ratio else step


def _prepare_adaptive(config: Config, mem: "array[int]") -> None:
    signal = config.signal
    mem[state.REFINES] = config.ratio
    mem[state.LARGEST_STEP] = config.largest_step
    mem[state.LEAD_BYTES] = config.lead_bytes
    mem[state.FLAT_BITS] = haar_models.FLAT_BITS[config.model]
    windows_in_8_s = 8 * signal.rate[0] // (signal.rate[1] * config.window)
    mem[state.DECAY_SHIFT] = max(1, bit_length(windows_in_8_s))
    form_bundles(mem)
    for number, channel in enumerate(signal.channels):
        ch = state.FIRST_CHANNEL + number * state.CHANNEL_SIZE
        # In sums of four samples.
        swing = 4 * FULL_STEP_UV * abs(channel.gain[0]) // (1000 * channel.gain[1])
        swing = mem[ch + state.FULL_SWING] = max(1, min(1 << 24, swing))
        # The amplitude is not known yet, so err on the fine side; but with many leads that
        # costs too much, and one of them is usually large.
        mem[ch + state.AMPLITUDE] = 2 * swing if mem[state.CHANNELS] > 2 else 0
        mem[ch + state.STEP] = refined(mem, ch, mem[ch + state.AMPLITUDE] or 5 * swing >> 3)
        mem[ch + state.DESCRIBED_STEP] = mem[ch + state.FULL_STEP]
        mem[ch + state.GRID] = mem[ch + state.DESCRIBED_GRID] = config.grids[number]
        for which in range(2):
            mem[ch + state.REFERENCES + which] = config.guides[number][which]
            mem[ch + state.LIMB_WEIGHTS + which] = haar.limb_weight(config.limbs, number, which)
        start_window(mem, ch)
