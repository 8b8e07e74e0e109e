"""Which leads predict which, and with what weights. All of it is the encoder's own choice.

All leads see the same heart. What one lead's past failed to predict, its residual, therefore tells
much about the next lead's. Each lead has up to two earlier leads as references. Their weights are
a running least-squares fit of its residuals y to their residuals a and b.

`sums` is where that fit's sums of products start in `mem`.
"""

from .haar import FIRST_DERIVED, LIMB_LEADS, RESIDUAL
from .stream import bit_length, divide

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .stream import Ints

NO_RESIDUALS = 0  # in place of where a reference's residuals are

_AA = 0
_AB = 1
_BB = 2
_AY = 3
_BY = 4
_SUMS = 5
_MAX_SUM = 1 << 15
_FITTED_NODES = 8  # the finest level is mostly noise, so the fit leaves it out


def choose(leads: int) -> "list[tuple[int, int]]":
    """Return how far back each lead's two references are; 0 for none.

    They are the two leads before it. But of six or more leads, the third to the sixth are taken
    for limb leads, which follow from the first two.
    """
    return [
        (n, n - 1) if FIRST_DERIVED <= n < LIMB_LEADS <= leads else (min(n, 1), 2 * (n > 1))
        for n in range(leads)
    ]


def has_limb_leads(names: "list[str]") -> bool:
    """Say whether the leads begin with the six limb leads, of which four follow from I and II."""
    return [name.lower() for name in names[:LIMB_LEADS]] == ["i", "ii", "iii", "avr", "avl", "avf"]


def _to_byte(value: int, shift: int) -> int:
    """Round a residual to eight bits, so that the sums stay small."""
    return max(-127, min(127, (value + (1 << shift >> 1)) >> shift))


def _largest_sum(mem: "Ints", sums: int) -> int:
    return max(mem[sums + _AA] + mem[sums + _BB], abs(mem[sums + _AY]), abs(mem[sums + _BY]))


def add_to_fit(mem: "Ints", sums: int, first: int, second: int, step: int) -> None:
    """Add the group in the working memory. Its references' residuals are at `first` and `second`.

    Scaling the sums down when they grow also forgets the older groups.
    """
    shift = bit_length(step >> 2)
    for node in range(_FITTED_NODES):
        a = 0 if first == NO_RESIDUALS else _to_byte(mem[first + node], shift)
        b = 0 if second == NO_RESIDUALS else _to_byte(mem[second + node], shift)
        y = _to_byte(mem[RESIDUAL + node], shift)
        mem[sums + _AA] += a * a
        mem[sums + _AB] += a * b
        mem[sums + _BB] += b * b
        mem[sums + _AY] += a * y
        mem[sums + _BY] += b * y
    while _largest_sum(mem, sums) > _MAX_SUM:
        for i in range(_SUMS):
            mem[sums + i] -= mem[sums + i] >> 2


def forget_fit(mem: "Ints", sums: int) -> None:
    """Make the fit earn its weights anew, from 0."""
    mem[sums + _AY] = mem[sums + _BY] = 0


def best_weight(mem: "Ints", sums: int, which: int) -> int:
    """Return the weight of the first (0) or the second (1) reference, in sixteenths.

    It solves the fit by Cramer's rule, with a ridge for references that are nearly alike.
    """
    ridge = 8 + ((mem[sums + _AA] + mem[sums + _BB]) >> 8)
    shift = bit_length(_largest_sum(mem, sums) >> 11)
    own = (mem[sums + (_BB if which else _AA)] + ridge >> shift) + 1
    other = (mem[sums + (_AA if which else _BB)] + ridge >> shift) + 1
    both = mem[sums + _AB] >> shift
    top = (mem[sums + _AY + which] >> shift) * other - (mem[sums + _BY - which] >> shift) * both
    twice = divide(32 * top, max(1, own * other - both * both))
    return max(-32, min(31, (twice + 1) >> 1))  # rounded, and within the six bits that are sent
