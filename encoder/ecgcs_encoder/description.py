"""The description: the bytes that tell a decoder a stream's settings.

docs/format.md and docs/format-2.md list its fields.
"""

from .stream import ADAPTIVE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .config import Config


def describe(config: "Config") -> bytes:
    """Return the description, from its length on."""
    signal = config.signal
    body = bytearray()
    fixed = config.matrix != ADAPTIVE
    _append(body, config.matrix, config.window)
    if fixed:
        _append(body, config.rows, config.spread, config.seed)
    _append(body, config.payload, signal.adc_bits)
    if fixed:
        _append(body, config.shift)
    _append(body, config.model, signal.rate[0], signal.rate[1])
    _append(body, _optional(signal.start_ms), len(signal.channels))
    before = None
    for channel, step, grid in zip(signal.channels, config.steps, config.grids):
        baseline = channel.baseline[0] - signal.midpoint * channel.baseline[1]
        scale = [step, _zigzag(channel.gain[0]), channel.gain[1]]
        scale += [_zigzag(baseline), channel.baseline[1]] + ([grid] if grid else [])
        # In format 2, a step of 0 stands for the whole scale of the channel before.
        _append(body, *([0] if config.format > 1 and scale == before else scale))
        before = scale
        name = channel.name.encode()
        _append(body, len(name))
        body.extend(name)
    if config.format > 1:
        _append(body, _optional(signal.zone_minutes), config.mains)
    if not fixed:
        _append(body, _optional(config.max_error_nv), config.max_bitrate, config.limbs)
        body.extend(bytes(first << 4 | second for first, second in config.guides[1:]))
    length = bytearray()
    _append(length, len(body))
    return bytes(length + body)


def crc32(data: bytes) -> int:
    """Return the CRC-32 of zlib, which not every MicroPython has."""
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ (0xEDB88320 if crc & 1 else 0)
    return crc ^ 0xFFFFFFFF


def _optional(value: "int | None") -> int:
    return 0 if value is None else 1 + _zigzag(value)


def _zigzag(value: int) -> int:
    """Map 0, -1, 1, -2, … to 0, 1, 2, 3, …"""
    return 2 * value if value >= 0 else -2 * value - 1


def _append(data: bytearray, *numbers: int) -> None:
    """Append each number seven bits at a time, lowest first."""
    for number in numbers:
        while number > 0x7F:
            data.append(0x80 | (number & 0x7F))
            number >>= 7
        data.append(number)
