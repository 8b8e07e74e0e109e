"""Which leads predict which, and with what weights. All of it is the encoder's own choice.

The weights are a least-squares fit of a lead's news to those of its two guides.
"""

from .haar import GUIDE
from .stream import bit_length, divide

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .stream import Ints

SUMS = 5  # of a·a, a·b, b·b, a·y and b·y, for the guides a and b


def choose(leads: int) -> "list[tuple[int, int]]":
    """Return how far back each lead's two guides are; 0 for none.

    Of six or more, the third to the sixth are taken for limb leads, which follow the first two.
    """
    return [(n, n - 1) if 2 <= n < 6 <= leads else (min(n, 1), 2 * (n > 1)) for n in range(leads)]


def has_limb_leads(names: "list[str]") -> bool:
    """Say whether the leads begin with the six limb leads, of which four follow from I and II."""
    return [name.lower() for name in names[:6]] == ["i", "ii", "iii", "avr", "avl", "avf"]


def _small(value: int, shift: int) -> int:
    return max(-127, min(127, (value + (1 << shift >> 1)) >> shift))


def learn(s: "Ints", sums: int, first: int, second: int, step: int) -> None:
    """Add the group's coarser nodes to the fit. The guides' news are at these places, or 0."""
    shift = bit_length(step >> 2)
    for node in range(8):
        a = _small(s[first + node], shift) if first else 0
        b = _small(s[second + node], shift) if second else 0
        y = _small(s[GUIDE + node], shift)
        s[sums] += a * a
        s[sums + 1] += a * b
        s[sums + 2] += b * b
        s[sums + 3] += a * y
        s[sums + 4] += b * y
    while max(s[sums] + s[sums + 2], abs(s[sums + 3]), abs(s[sums + 4])) > 1 << 15:
        for i in range(SUMS):
            s[sums + i] -= s[sums + i] >> 2


def fit(s: "Ints", sums: int, which: int) -> int:
    """Return the weight of the first (0) or the second (1) guide."""
    ridge = 8 + ((s[sums] + s[sums + 2]) >> 8)
    shift = bit_length(max(s[sums] + s[sums + 2], abs(s[sums + 3]), abs(s[sums + 4])) >> 11)
    own = (s[sums + 2 * which] + ridge >> shift) + 1
    other = (s[sums + 2 - 2 * which] + ridge >> shift) + 1
    both = s[sums + 1] >> shift
    top = (s[sums + 3 + which] >> shift) * other - (s[sums + 4 - which] >> shift) * both
    twice = divide(32 * top, max(1, own * other - both * both))
    return max(-32, min(31, (twice + 1) >> 1))
