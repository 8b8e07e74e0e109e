"""Which samples of some windows their packets give, and within what error bound.

The decoders leave a gap exactly where `sample_states` says so.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgcs_encoder import stream

from ..kernels.arrays import BoolArray, FloatArray
from ..packets.description import Description
from ..packets.groups import MEASURED, NOT_MEASURED, NOT_RECEIVED, Groups, read_groups
from ..packets.rows import Rows, read_rows

_BRIDGED_SECONDS = 0.02  # spread blocks: a longer stretch without a measurement is a gap

States = NDArray[np.uint8]  # MEASURED, NOT_MEASURED or NOT_RECEIVED for each sample
Contents = Groups | Rows


def read_windows(d: Description, windows: Sequence[bytes]) -> Contents:
    """Parse the framed packets of each window."""
    return read_groups(d, windows) if d.matrix == stream.ADAPTIVE else read_rows(d, windows)


def least_rows(d: Description) -> float:
    """Return how many of a fixed matrix's rows give a fair window."""
    if d.matrix == stream.DCT:  # its low rows each carry what no other does
        return 0.75 * d.rows
    return d.rows / 2 if d.matrix == stream.BLOCK else min(d.rows / 2, d.window / 5)


def _fully_measured(d: Description, rows: Rows) -> BoolArray:
    """Say of each sample whether every row that measures it has arrived."""
    if d.matrix != stream.BLOCK:
        return np.broadcast_to(rows.received.all(axis=-1, keepdims=True), rows.missing.shape)
    lengths = np.diff(np.arange(d.rows + 1) * d.window // d.rows)
    return np.repeat(rows.received, lengths, axis=-1)


def bridged_samples(d: Description) -> int:
    """Return the longest stretch of lost blocks that is recovered from its neighbours."""
    return int(_BRIDGED_SECONDS * d.fs) if d.spread > 1 and not d.is_raw else 0


def _recoverable(d: Description, rows: Rows) -> BoolArray:
    enough = (rows.received.sum(axis=-1) >= least_rows(d))[..., None]
    if d.matrix != stream.BLOCK:
        return np.broadcast_to(enough, rows.missing.shape)
    measured = _fully_measured(d, rows)
    if not bridged_samples(d):
        return measured
    at = np.arange(d.window)
    before = np.maximum.accumulate(np.where(measured, at, -1), axis=-1)
    after = np.minimum.accumulate(np.where(measured, at, d.window)[..., ::-1], axis=-1)[..., ::-1]
    return enough & (after - before - 1 <= bridged_samples(d))


def sample_states(d: Description, contents: Contents) -> States:
    """Return each sample's state, in the shape (channel, window, sample)."""
    if isinstance(contents, Groups):
        return contents.state[..., : d.window]
    states = np.full(contents.missing.shape, NOT_RECEIVED, np.uint8)
    states[_recoverable(d, contents)] = MEASURED
    states[contents.missing] = NOT_MEASURED
    return states


def are_complete(d: Description, contents: Contents) -> BoolArray:
    """Say whether all packets have arrived, in the shape (channel, window)."""
    if isinstance(contents, Groups):
        return np.asarray((sample_states(d, contents) != NOT_RECEIVED).all(axis=-1))
    return np.asarray((_fully_measured(d, contents) | contents.missing).all(axis=-1))


class Completeness:
    """Says whether one window is complete, and reads each of its packets only once."""

    def __init__(self, description: Description) -> None:
        self._description = description
        self._contents: Contents | None = None  # only what says which samples have arrived is true
        self.is_complete = False

    def add(self, packets: bytes) -> None:
        """Take more of the window's framed packets."""
        old, new = self._contents, read_windows(self._description, [packets])
        if isinstance(old, Groups) and isinstance(new, Groups):
            np.maximum(new.state, old.state, out=new.state)
        elif isinstance(old, Rows) and isinstance(new, Rows):
            new = new._replace(
                received=old.received | new.received, missing=old.missing | new.missing
            )
        self._contents = new
        self.is_complete = bool(are_complete(self._description, new).all())


def window_bounds(d: Description, contents: Contents, states: States) -> FloatArray:
    """Return µV in the shape (window, channel): NaN in a gap, or where there is no bound.

    A window that kept the description's step has the bound that the description states.
    """
    stated = np.nan if d.max_error_uv is None else d.max_error_uv
    bounds = np.full(states.shape[:2], stated)
    if isinstance(contents, Groups):
        for c, sixteenths in enumerate(contents.bound.max(axis=2)):
            changed = sixteenths != d.bound(c)
            bounds[c, changed] = np.round(sixteenths[changed] * d.microvolts(1, c), 3)
    return np.where((states == MEASURED).any(axis=2), bounds, np.nan).T


def by_sample(array: NDArray[Any]) -> NDArray[Any]:
    """Turn the shape (channel, window, sample) into (sample, channel)."""
    return array.reshape(len(array), -1).T
