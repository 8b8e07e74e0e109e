"""The grid that an error bound allows. haar.py says what a grid is for.

Its spacing is an odd number of counts. Half of it, rounded down, is its *reach*: the most that
it moves a sample.
"""

BELOW_UV = 40  # from this bound on, the step does as well, and the encoder has no grids
_MOST_UV = 25  # of a spacing; that keeps the RMS error under 7.5 µV
_FULL_REACH_UV = 13  # no larger bound gives a wider grid
_SCALE_BITS = 8


def scale_of(gain: "tuple[int, int]", adc_bits: int) -> "tuple[int, int]":
    """Return a lead's counts for 1 µV, with 8 fractional bits, and its largest reach.

    The first is rounded so that, for every whole bound that matters, it gives the exact reach.
    """
    top, bottom = abs(gain[0]), 1000 * gain[1]
    most = min(max(0, (_MOST_UV * top // bottom - 1) >> 1), 1 << min(18, adc_bits - 4))
    bounds = range(1, _FULL_REACH_UV + 1)
    return max(-(-(min(uv * top // bottom, most) << _SCALE_BITS) // uv) for uv in bounds), most


def grid_within(microvolts: int, scale: int, most: int) -> int:
    """Return the widest grid that keeps an error bound, given the lead's `scale_of`."""
    return 2 * min(most, min(microvolts, _FULL_REACH_UV) * scale >> _SCALE_BITS) + 1
