"""How much ECG `patient` learns from, and where it can gain. This module imports nothing heavy."""

import math

STRETCH_SECONDS = 120
_MOST_ROWS_PER_SECOND, _MOST_SHARE_OF_ROWS = 160, 0.45


def stretch_windows(window: int, fs: float) -> int:
    """Return the number of windows in a stretch, whose beats are learned from together."""
    return math.ceil(STRETCH_SECONDS * fs / window)


def has_room_to_gain(rows_per_second: float, fs: float) -> bool:
    """Say whether other beats can help. With many rows, what is left of the error is noise."""
    most_rows = min(_MOST_ROWS_PER_SECOND, _MOST_SHARE_OF_ROWS * fs)
    return 100 <= fs <= 2000 and rows_per_second < most_rows
