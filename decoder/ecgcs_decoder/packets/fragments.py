"""Puts descriptions together from their fragments."""

from .description import Description, parse_description

_MAX_OPEN = 64  # incomplete descriptions; the one heard of longest ago makes way
_MAX_PARTS = 4096  # of each


class Fragments:
    """The fragments of incomplete descriptions.

    They are kept by a `name` that the caller gives each description, and then by their `place` in
    it: the part number in format 1, and the offset in format 2.
    """

    def __init__(self) -> None:
        self.open: dict[int, dict[int, bytes]] = {}

    def add(self, name: int, place: int, data: bytes, version: int) -> Description | None:
        """Return the description once it is whole. Raise ValueError if it is unsound."""
        if name not in self.open and len(self.open) >= _MAX_OPEN:
            del self.open[next(iter(self.open))]
        parts = self.open.pop(name, {})
        if len(parts) < _MAX_PARTS and len(data) >= len(parts.get(place, b"")):
            parts[place] = data
        description = parse_description(_join(parts, version), version)
        if description is None:
            self.open[name] = parts
        return description


def _join(parts: dict[int, bytes], version: int) -> bytes:
    """Return the description up to its first missing fragment. In format 2 they may overlap."""
    joined = bytearray()
    for count, (place, part) in enumerate(sorted(parts.items())):
        if place > (count if version == 1 else len(joined)):
            break
        joined += part if version == 1 else part[len(joined) - place :]
    return bytes(joined)
