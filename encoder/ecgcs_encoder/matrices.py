"""The sensing matrices, defined by integer arithmetic so that they never vary by platform.

Every intermediate value stays below 2**30, where MicroPython starts to allocate.
"""

from array import array

from .stream import BERNOULLI, DCT, GAUSSIAN, SPARSE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from .stream import Ints

ONES_PER_COLUMN = 4
DCT_PEAK = 127
DCT_FLAT = 90  # row 0 is DCT_PEAK / √2, which gives it the norm of the others
GAUSSIAN_RMS = 28
_UNIT = 1 << 14  # the norm of a Gaussian row while it is orthogonalised
_MULTIPLIER = 32730  # _MULTIPLIER · 2**15 - 1 is a safe prime, so the period is about 2**29


def advance(state: int) -> int:
    """Step the multiply-with-carry generator. The low 15 bits of its state are random."""
    return _MULTIPLIER * (state & 0x7FFF) + (state >> 15)


def seeded(seed: int) -> int:
    """Return the generator's state for a seed."""
    state = seed + 123456789
    for _ in range(8):
        state = advance(state)
    return state


def isqrt(value: int) -> int:
    """Return the square root, rounded down."""
    root = value
    guess = (value + 1) >> 1
    while guess < root:
        root = guess
        guess = (root + value // root) >> 1
    return root


def add_sparse_column(sums: "Ints", at: int, rows: int, state: int, x: int) -> int:
    """Add `x` to four different rows of `sums[at:]`; return the generator's new state."""
    a = b = c = -1
    found = 0
    while found < ONES_PER_COLUMN:
        state = advance(state)
        row = ((state & 0x7FFF) * rows) >> 15
        if row != a and row != b and row != c:
            sums[at + row] += x
            c = b
            b = a
            a = row
            found += 1
    return state


def add_bernoulli_column(sums: "Ints", at: int, rows: int, state: int, x: int) -> int:
    """Add ±`x` to every row, 15 signs to a draw; return the generator's new state."""
    for first in range(0, rows, 15):
        state = advance(state)
        for bit in range(min(15, rows - first)):
            sums[at + first + bit] += x * (((state >> bit) & 1) * 2 - 1)
    return state


def add_dct_column(sums: "Ints", at: int, rows: int, table: "Ints", column: int, x: int) -> None:
    """Add `x` times one column of the DCT-II; `table` holds a whole period of the cosine."""
    sums[at] += DCT_FLAT * x
    period = len(table)
    phase = 0
    for row in range(1, rows):
        phase += 2 * column + 1
        if phase >= period:
            phase -= period
        sums[at + row] += table[phase] * x


def add_column(
    matrix: int, sums: "Ints", at: int, rows: int, table: "Ints", column: int, state: int, x: int
) -> int:
    """Add `x` times a column of Φ to y, for any matrix but block; return the next random state."""
    if matrix == SPARSE:
        return add_sparse_column(sums, at, rows, state, x)
    if matrix == BERNOULLI:
        return add_bernoulli_column(sums, at, rows, state, x)
    if matrix == DCT:
        add_dct_column(sums, at, rows, table, column, x)
    else:
        for row in range(rows):
            sums[at + row] += table[column * rows + row] * x
    return state


def fill_cosines(table: "Ints", window: int) -> None:
    """Set `table[i]` to DCT_PEAK · cos(π·i / 2N), for i below 4N."""
    for i in range(window + 1):
        t = (i << 14) // window
        square = (t * t) >> 14
        value = 15  # the Taylor series of cos(π·t / 2), in units of 2**-14
        for term in (342, 4156, 20213, 16384):
            value = term - ((value * square) >> 14)
        value = (DCT_PEAK * value + 8192) >> 14
        table[i] = table[(4 * window - i) % (4 * window)] = value
        table[2 * window - i] = table[2 * window + i] = -value


def fill_gaussian(table: "Ints", work: "Ints", window: int, rows: int, state: int) -> None:
    """Set `table`, column after column, to an orthonormal Φ, scaled to signed bytes.

    Its rows are Gaussian, and made orthogonal by Gram-Schmidt.
    """
    shrink = isqrt(window << 16)  # 256·√N
    for row in range(rows):
        new = work[row * window : (row + 1) * window]
        for i in range(window):
            total = 0
            for _ in range(12):
                state = advance(state)
                total += (state & 0x7FFF) - 16384
            new[i] = total * 64 // shrink
        # The first pass only scales the row, so that the second rounds off less of it.
        for earlier_rows in (0, row):
            for other in range(earlier_rows):
                old = work[other * window : (other + 1) * window]
                dot = 0
                for i in range(window):
                    dot += new[i] * old[i]
                dot = (dot + _UNIT // 2) >> 14
                for i in range(window):
                    new[i] -= (dot * old[i] + _UNIT // 2) >> 14
            energy = 0
            for i in range(window):
                energy += new[i] * new[i]
            norm = max(1, isqrt(energy))
            for i in range(window):
                new[i] = (new[i] * _UNIT + norm // 2) // norm
        for i in range(window):
            value = (new[i] * (GAUSSIAN_RMS * shrink >> 4) + (1 << 17)) >> 18
            table[i * rows + row] = max(-127, min(127, value))


def make_table(
    matrix: int, window: int, rows: int, seed: int, gaussian: "Callable[..., None]" = fill_gaussian
) -> "array[int]":
    """Return the signed bytes that `add_column` looks up: none but for dct and gaussian.

    A host passes a compiled `fill_gaussian`, which is slow in an interpreter.
    """
    if matrix == DCT:
        table = array("b", bytes(4 * window))
        fill_cosines(table, window)
    elif matrix == GAUSSIAN:
        table = array("b", bytes(rows * window))
        work = memoryview(array("h", bytes(2 * rows * window)))
        gaussian(table, work, window, rows, seeded(seed))
    else:
        table = array("b", bytes(1))
    return table


def row_energy(matrix: int, window: int, rows: int) -> int:
    """Return the squared norm of a typical row, times the number of rows."""
    dense = (1, GAUSSIAN_RMS**2, DCT_FLAT**2)
    if matrix >= BERNOULLI:
        return dense[matrix - BERNOULLI] * window * rows
    return window * ONES_PER_COLUMN if matrix == SPARSE else window


def row_weight(matrix: int, window: int, rows: int, seed: int) -> int:
    """Return a bound on the sum of any row's magnitudes: how much a measurement can grow."""
    if matrix == SPARSE:
        counts = [0] * rows
        state = seeded(seed)
        for _ in range(window):
            state = add_sparse_column(counts, 0, rows, state, 1)
        return max(counts)
    if matrix >= BERNOULLI:
        return (1, GAUSSIAN_RMS + 1, DCT_FLAT + 1)[matrix - BERNOULLI] * window
    return (window + rows - 1) // rows
