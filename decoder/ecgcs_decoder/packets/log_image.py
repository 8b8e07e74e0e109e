"""Reads the image of a flash chip that holds a sensor's log. docs/log-format.md specifies it."""

import mmap
import re
import struct
from binascii import crc_hqx
from collections.abc import Iterator
from typing import NamedTuple
from zlib import crc32

from ecgcs_encoder import stream

from .framing import frame, starts_with_packet
from .headers import FRAGMENT_2, fragment_2, kind_of

VERSION = 1

_ROWS, _STATEMENT, _WHOLE_PACKET, _STATE = range(4)  # the kinds of record
_HEADER_BYTES, _CHECK_BYTES = 2, 4
_LONGEST_CONTENT = stream.MAX_PAYLOAD - stream.CHECKSUM_BYTES
_STATE_MARK = bytes([_STATE]) + b"ECGL"  # from a state record's second byte on
_LASTING_FIELDS = struct.Struct(">4xBBHI")  # version, unit, sector size, position: in any version
_FIELDS = struct.Struct(">16xI12xI")  # id, lost
_KEY = slice(12, 16)
_SECTOR_SHIFT = 9
_POSITIONS = 1 << 32
_BLANK = re.compile(b"\xff*")

Image = bytes | mmap.mmap


class Log(NamedTuple):
    """What an image holds."""

    stream: bytes  # its packets as an `.ecs` file, oldest first
    damaged_bytes: int
    lost_bytes: int  # at most so many never reached a receiver, by the sensor's count


class _Sector(NamedTuple):
    offset: int  # in the image
    position: int
    size: int
    unit: int
    log: int


class _Record(NamedTuple):
    kind: int
    content: bytes
    position: int  # for which its check holds
    size: int  # without its padding


def _record_at(image: Image, at: int, stop: int, key: bytes) -> _Record | None:
    """Return what would be a record at this offset, if its position is right."""
    if at + _HEADER_BYTES > stop:
        return None
    length, kind = image[at], image[at + 1]
    check_at = at + _HEADER_BYTES + length
    if kind > _STATE or not length or check_at + _CHECK_BYTES > stop:
        return None
    content = image[at + _HEADER_BYTES : check_at]
    if kind < _WHOLE_PACKET:
        content = key[:-1] + bytes([key[-1] | kind]) + content
    if len(content) > _LONGEST_CONTENT:
        return None
    check = int.from_bytes(image[check_at : check_at + _CHECK_BYTES])
    position = (check - crc32(content) - kind) % _POSITIONS
    return _Record(kind, content, position, check_at + _CHECK_BYTES - at)


def _states(image: Image) -> Iterator[tuple[int, bytes]]:
    """Yield the offset and the content of each intact state, wherever it is."""
    at = 0
    while (at := image.find(_STATE_MARK, at + 1)) > 0:
        record = _record_at(image, at - 1, len(image), b"")
        if record is None or len(record.content) < _LASTING_FIELDS.size:
            continue
        if _LASTING_FIELDS.unpack_from(record.content)[-1] == record.position:
            yield at - 1, record.content


def is_log_image(data: Image) -> bool:
    """Say whether these bytes hold a log. A stream is not searched for one."""
    begins_with_state = data[1 : 1 + len(_STATE_MARK)] == _STATE_MARK
    return (begins_with_state or not starts_with_packet(data)) and holds_log(data)


def holds_log(data: Image) -> bool:
    """Say whether a log's state is anywhere in these bytes."""
    return any(_states(data))


def _sector_of(offset: int, state: bytes) -> _Sector:
    version, unit, size, position = _LASTING_FIELDS.unpack_from(state)
    if version > VERSION:
        raise ValueError(
            f"the log has format version {version}, and this ecgcs reads up to {VERSION}; "
            "upgrade ecgcs"
        )
    if not (unit and size and len(state) >= _FIELDS.size):
        raise ValueError("the log's state is malformed; check the firmware that wrote it")
    size <<= _SECTOR_SHIFT
    log = _FIELDS.unpack_from(state)[0]
    return _Sector(offset - position % size, position - position % size, size, unit, log)


def _key_in(record: _Record) -> bytes | None:
    """Return the key that a state gives or, should that be lost, the description after it."""
    if record.kind == _STATE:
        return record.content[_KEY]
    if len(record.content) > stream.FRAGMENT_KEY_BYTES and kind_of(record.content) == FRAGMENT_2:
        header = bytearray(stream.KEY_BYTES + stream.SALT_BYTES)
        stream.pack_run_header(header, 0, fragment_2(record.content)[0], False, False, 0)
        return bytes(header[: stream.KEY_BYTES])
    return None


def _read_sector(image: Image, sector: _Sector) -> tuple[list[_Record], int]:
    """Return a sector's intact records, and how many of its other bytes are not blank."""
    records, damaged, key = [], 0, bytes(stream.KEY_BYTES)
    at, stop = max(0, sector.offset), min(len(image), sector.offset + sector.size)
    while at < stop:
        record = _record_at(image, at, stop, key)
        if record and record.position == sector.position + at - sector.offset:
            records.append(record)
            key = _key_in(record) or key
            step = record.size + -record.size % sector.unit
        else:
            blank = _BLANK.match(image, at, stop)
            step = (blank.end() - at if blank else 0) // sector.unit * sector.unit
            if not step:
                step = sector.unit
                damaged += step
        at += step
    return records, damaged


def _looks_ruined(image: Image, offset: int) -> bool:
    """Say whether a state began here before a failed program cleared some of its bits."""
    mark = int.from_bytes(image[offset + 1 : offset + 1 + len(_STATE_MARK)])
    return mark != 0 and mark & ~int.from_bytes(_STATE_MARK) == 0


def _without_state(image: Image, sectors: dict[int, _Sector]) -> list[_Sector]:
    """Return the neighbours of these sectors that were sectors too, and have lost their states.

    Each is taken to be the next or the last in the ring, whichever makes more of its records hold.
    """
    guesses: dict[int, list[_Sector]] = {}
    for sector in sectors.values():
        for step in (sector.size, -sector.size):
            offset, position = sector.offset + step, (sector.position + step) % _POSITIONS
            if 0 <= offset < len(image) and offset not in sectors:
                guess = sector._replace(offset=offset, position=position)
                guesses.setdefault(offset, []).append(guess)

    def evidence(guess: _Sector) -> int:
        return len(_read_sector(image, guess)[0]) + _looks_ruined(image, guess.offset)

    return list(filter(evidence, (max(both, key=evidence) for both in guesses.values())))


def _oldest_first(sectors: list[_Sector]) -> list[_Sector]:
    """Sort by position, which wraps. Should there be several logs, they follow each other."""
    firsts: dict[int, _Sector] = {}
    for sector in sectors:
        firsts.setdefault(sector.log, sector)

    def age(sector: _Sector) -> tuple[int, int]:
        first = firsts[sector.log]
        return first.offset, (sector.position - first.position + _POSITIONS // 2) % _POSITIONS

    return sorted(sectors, key=age)


def read_log(image: Image) -> Log:
    """Read an image. The log may lie anywhere in it, as in one partition of a chip."""
    sectors: dict[int, _Sector] = {}
    for offset, state in _states(image):
        sector = _sector_of(offset, state)
        sectors.setdefault(sector.offset, sector)
    frames, damaged, lost = bytearray(), 0, {}
    for sector in _oldest_first([*sectors.values(), *_without_state(image, sectors)]):
        records, skipped = _read_sector(image, sector)
        damaged += skipped
        for kind, content, *_ in records:
            if kind != _STATE:
                frames += frame(content + crc_hqx(content, 0xFFFF).to_bytes(stream.CHECKSUM_BYTES))
            elif len(content) >= _FIELDS.size:
                lost[sector.log] = _FIELDS.unpack_from(content)[-1]
    return Log(bytes(frames), damaged, sum(lost.values()))
