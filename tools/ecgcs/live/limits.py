"""What the server accepts. docs/server.md states these too."""

import re
from dataclasses import dataclass

from ..options import require_number

MESSAGE_BYTES = 1 << 16  # of one WebSocket message
UNDESCRIBED_PACKETS = 4096  # that one stream may hold while its description is missing
UPLOADS = 4  # large request bodies in memory at once; more wait
DOWNLOADS = 32
STALL_SECONDS = 60  # a peer that sends or takes nothing for this long is dropped

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}")


@dataclass(frozen=True, kw_only=True)
class Limits:
    """A stream that sends more than `rate_kb` a second, after a first 20 s worth, is slowed."""

    streams: int = 1000  # that have not ended
    body_mb: float = 64
    rate_kb: float = 1000
    keep_days: float | None = None

    def __post_init__(self) -> None:
        require_number("max-streams", self.streams, 1)
        require_number("max-body", self.body_mb, 1e-3, 4096)
        require_number("max-rate", self.rate_kb, 0.01)
        require_number("keep", self.keep_days, 1e-6, 1e5)


class Refusal(ValueError):
    """A request that is not carried out, with the HTTP status that says why."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


def check_name(name: str) -> str:
    """Return `name`, or refuse it if it is not a valid name for a stream."""
    if not _NAME.fullmatch(name):
        raise Refusal(
            400,
            "that is no stream name; "
            "use 1 to 64 of A-Z a-z 0-9 . _ - and start with a letter or digit",
        )
    return name
