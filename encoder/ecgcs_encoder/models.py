"""The symbols of the fixed matrices and their probabilities: part of format 1, never to change.

A code word's high bits are a symbol, and its low bits are sent plain. A running sum of recent code
words chooses how many bits are plain, and the symbol's context. A model is a table with one line
for each context: the frequencies, out of 1024, of symbols 0 to 13 and of the escape. The remaining
8 mark the end of a packet. They are smoothed counts from the MIT-BIH training records.
"""

from array import array

from .stream import bit_length

# The models.
SMOOTH = 0  # quantised blocks
FINE = 1  # raw samples, and DCT rows
RANDOM = 2  # rows of the random matrices
RECENT_SHIFTS = (1, 2, 4)  # by model: the running sum spans about 2**shift code words

PRECISION = 10  # the frequencies of a context sum to 2**PRECISION
ESCAPE = 14  # the symbol for a larger code word, which then states its own width
END = 15  # the symbol that ends a packet before the window's last row
END_BITS = 7  # what that costs
WIDTH_BITS = 5
CONTEXT_SIZE = 17  # the bounds of one context's 16 symbols
_MAX_RECENT_CODE = 1 << 23  # the most that one code word adds to the running sum

# fmt: off
_SMOOTH = (
    802,  67,  81,   9,  15,   6,   3,   3,   3,   5,   4,   2,   1,   3,  12,
    709, 129, 148,   9,  10,   1,   2,   1,   1,   1,   1,   1,   1,   1,   1,
    546, 190, 208,  29,  24,   6,   4,   2,   1,   1,   1,   1,   1,   1,   1,
    507, 200, 204,  47,  27,  11,   5,   4,   2,   2,   1,   1,   1,   1,   3,
    452, 199, 209,  69,  33,  21,   8,   8,   3,   4,   2,   2,   1,   1,   4,
    327, 251, 142, 119,  48,  45,  15,  19,   7,  10,   3,   7,   2,   4,  17,
    278, 222, 143, 137,  54,  65,  21,  28,  11,  15,   6,   9,   3,   6,  18,
    220, 197, 112, 151,  59,  81,  31,  39,  16,  21,   9,  16,   6,  11,  47,
    352, 247, 154,  89,  52,  34,  23,  17,  12,   8,   7,   5,   4,   3,   9,
    300, 213, 158, 107,  70,  45,  33,  23,  16,  12,   9,   7,   5,   4,  14,
    282, 193, 142, 108,  79,  55,  41,  29,  21,  15,  11,   9,   6,   5,  20,
    265, 174, 133, 105,  81,  61,  48,  35,  26,  20,  14,  11,   8,   6,  29,
    411, 223, 143,  92,  58,  35,  20,  12,   8,   5,   3,   2,   1,   1,   2,
    359, 213, 144, 102,  69,  44,  27,  19,  11,   7,   6,   4,   3,   2,   6,
    324, 202, 145, 103,  73,  48,  35,  25,  16,  12,   8,   6,   4,   4,  11,
    292, 196, 145,  98,  69,  53,  42,  31,  23,  18,  15,   9,   6,   5,  14,
)
_FINE = (
    519,  90,  82,  17,  44,  36,  59,   9,  48,   5,  13,   1,  13,   5,  75,
    589, 188, 201,  13,  15,   1,   1,   1,   1,   1,   1,   1,   1,   1,   1,
    575, 213, 153,  33,  19,   7,   6,   2,   2,   1,   1,   1,   1,   1,   1,
    294, 211, 152, 114,  81,  55,  45,  22,  20,   8,   7,   2,   2,   1,   2,
    190, 186, 150, 138, 107,  77,  63,  35,  31,  14,  12,   5,   4,   1,   3,
    178, 179, 148, 139, 105,  84,  64,  40,  32,  17,  13,   6,   5,   2,   4,
    171, 170, 144, 136, 104,  87,  64,  45,  34,  21,  15,   9,   6,   4,   6,
    162, 162, 137, 135, 100,  92,  64,  51,  35,  26,  17,  12,   7,   6,  10,
    290, 253, 191, 124,  74,  40,  21,  10,   5,   3,   1,   1,   1,   1,   1,
    253, 227, 182, 133,  90,  56,  33,  19,  10,   5,   3,   2,   1,   1,   1,
    227, 207, 176, 135,  97,  66,  43,  27,  16,   9,   5,   3,   2,   1,   2,
    209, 194, 165, 134,  99,  71,  49,  33,  21,  14,   9,   6,   4,   3,   5,
    330, 273, 178, 108,  59,  33,  16,   8,   4,   2,   1,   1,   1,   1,   1,
    262, 225, 175, 131,  89,  57,  35,  20,   9,   5,   3,   2,   1,   1,   1,
    220, 206, 171, 137,  97,  69,  46,  29,  17,  10,   5,   3,   2,   1,   3,
    197, 185, 158, 125,  96,  78,  57,  42,  28,  17,  12,   7,   4,   3,   7,
)
_RANDOM = (
    994,   5,   4,   1,   1,   1,   1,   1,   1,   1,   1,   1,   1,   1,   2,
    872,  76,  53,   3,   2,   1,   1,   1,   1,   1,   1,   1,   1,   1,   1,
    622, 198, 152,  18,  14,   2,   2,   1,   1,   1,   1,   1,   1,   1,   1,
    385, 247, 237,  64,  47,  13,  11,   3,   3,   1,   1,   1,   1,   1,   1,
    303, 218, 266,  90,  72,  25,  19,   7,   7,   2,   3,   1,   1,   1,   1,
    233, 199, 226, 116, 106,  46,  37,  16,  15,   6,   6,   2,   3,   1,   4,
    190, 179, 203, 126, 123,  59,  52,  24,  21,  10,  10,   4,   5,   2,   8,
    163, 162, 170, 129, 126,  75,  64,  34,  30,  15,  15,   7,   8,   3,  15,
    276, 265, 207, 124,  65,  34,  18,  10,   6,   4,   2,   2,   1,   1,   1,
    226, 223, 197, 145,  90,  53,  31,  19,  11,   7,   5,   3,   2,   1,   3,
    188, 189, 178, 149, 106,  71,  46,  29,  19,  13,   8,   6,   4,   3,   7,
    159, 166, 159, 144, 115,  83,  59,  40,  27,  18,  13,   9,   6,   5,  13,
    267, 270, 212, 125,  65,  33,  18,  10,   6,   4,   2,   1,   1,   1,   1,
    216, 225, 204, 147,  91,  53,  30,  18,  11,   7,   5,   3,   2,   1,   3,
    182, 191, 182, 153, 108,  71,  44,  28,  18,  12,   8,   5,   4,   3,   7,
    155, 166, 161, 149, 118,  85,  58,  38,  26,  17,  12,   8,   6,   4,  13,
)
# fmt: on


def cumulative(model: int) -> "array[int]":
    """Return, for each context, the 17 bounds of its symbols' intervals."""
    frequencies = (_SMOOTH, _FINE, _RANDOM)[model]
    bounds = array("i")
    for first in range(0, len(frequencies), END):
        for symbol in range(END + 1):
            bounds.append(sum(frequencies[first : first + symbol]))
        bounds.append(1 << PRECISION)
    return bounds


def starting_sum(width: int) -> int:
    """Return the running sum at the start of a packet, which sends only its bit length."""
    return (3 << width) >> 2


def updated_sum(total: int, code: int, shift: int) -> int:
    """Return the running sum after one more code word."""
    return total - (total >> shift) + min(code, _MAX_RECENT_CODE)


def raw_bits(total: int, shift: int) -> int:
    """Return how many low bits of the next code word bypass the model."""
    return bit_length(total >> (shift + 2))


def context_at(total: int, shift: int) -> int:
    """Return where the next code word's context starts in the table of bounds."""
    k = raw_bits(total, shift)
    return ((total >> (shift - 1 + k)) + 4 * min(k, 2)) * CONTEXT_SIZE
