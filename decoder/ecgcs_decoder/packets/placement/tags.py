"""A packet's tag is as much as it says about its run. The server stores these numbers.

0 to 127        format 1: the low seven bits of the stream id, so runs can share one
128 and above   format 2: the whole stream id, made of the key and the salt
below 0         format 2: the key alone, until its description says whether a salt follows
"""

from ecgcs_encoder import stream

from ..runs import Run

FORMAT_1_TAGS = 128
_SALT_BITS = 8 * stream.SALT_BYTES


def is_format_1(tag: int) -> bool:
    """Say whether this is a tag of format 1."""
    return 0 <= tag < FORMAT_1_TAGS


def format_1_tag(stream_id: int) -> int:
    """Return the part of a stream id that rows of format 1 carry."""
    return stream_id % FORMAT_1_TAGS


def format_2_id(key: int, salt: bytes) -> int:
    """Return the stream id of format 2, which is also the tag. The salt may be empty."""
    return FORMAT_1_TAGS + (key << _SALT_BITS | int.from_bytes(salt))


def has_key(tag: int, key: int) -> bool:
    """Say whether a tag is a stream id of format 2 with this key."""
    return tag >= FORMAT_1_TAGS and (tag - FORMAT_1_TAGS) >> _SALT_BITS == key


def undescribed(key: int) -> int:
    """Return the tag under which packets of format 2 wait for their description."""
    return -1 - key


def of_run(run: Run) -> int:
    """Return the tag of a run's packets."""
    return run.stream_id if run.description.version > 1 else format_1_tag(run.stream_id)
