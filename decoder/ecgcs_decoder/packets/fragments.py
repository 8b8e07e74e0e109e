"""Puts descriptions together from their fragments."""

from .description import Description, parse_description

_MOST_OPEN = 64


class Fragments:
    """Fragments by the description's name, and by their part (format 1) or offset (format 2)."""

    def __init__(self) -> None:
        self.open: dict[int, dict[int, bytes]] = {}

    def add(self, name: int, place: int, data: bytes, version: int) -> Description | None:
        """Return the description once it is whole. Raise ValueError if it is unsound."""
        if name not in self.open and len(self.open) >= _MOST_OPEN:
            del self.open[next(iter(self.open))]
        parts = self.open.pop(name, {})
        if len(parts) < 4096 and len(data) >= len(parts.get(place, b"")):
            parts[place] = data
        joined = bytearray()
        for count, (at, part) in enumerate(sorted(parts.items())):
            if at > (count if version == 1 else len(joined)):
                break
            joined += part if version == 1 else part[len(joined) - at :]
        description = parse_description(bytes(joined), version)
        if description is None:
            self.open[name] = parts
        return description
