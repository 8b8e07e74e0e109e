"""The gaps and the error bound of consecutive samples of a run, added up."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import FloatArray, IntArray
from ..packets.groups import MEASURED, STATES
from .coverage import States

MAX_GAPS = 1000  # that are listed; totals count all


class Gap(NamedTuple):
    """Samples from `first` up to `stop` that these leads lack, all for one cause."""

    first: int
    stop: int
    cause: int  # NOT_MEASURED or NOT_RECEIVED
    leads: tuple[int, ...]


class Tally(NamedTuple):
    """What is known of some consecutive samples."""

    by_lead: IntArray  # the samples in each state, in the shape (lead, state)
    incomplete: int  # samples at which any lead has a gap
    first_gaps: IntArray  # rows of (lead, first, stop, cause); over MAX_GAPS of each lead, or all
    max_error_uv: float = np.nan  # the largest bound of any window
    bounded_windows: int = 0
    coarsened_windows: int = 0  # those whose bound is above the run's stated one

    @staticmethod
    def empty(leads: int) -> "Tally":
        """Return that of no samples, at a run's start."""
        return Tally.of(np.zeros(2, np.int64), np.full((1, leads), MEASURED, np.uint8))

    @staticmethod
    def of(edges: IntArray, states: States) -> "Tally":
        """Count `states[k, lead]`, which holds from `edges[k]` up to `edges[k + 1]`."""
        changes = np.flatnonzero(np.r_[True, (states[1:] != states[:-1]).any(axis=1)])
        edges, states = np.append(edges[changes], edges[-1]), states[changes]
        lengths = np.diff(edges)
        is_in = states[..., None] == np.arange(STATES)
        return Tally(
            np.tensordot(lengths, is_in, 1),
            int(lengths[(states != MEASURED).any(axis=1)].sum()),
            np.concatenate([_gaps_of(lead, edges, own) for lead, own in enumerate(states.T)]),
        )

    def with_bounds(self, bounds: FloatArray, stated: float | None) -> "Tally":
        """Add the bounds of its windows, given in the shape (window, lead)."""
        largest = np.fmax.reduce(bounds, axis=1)
        return self._replace(
            max_error_uv=float(np.fmax.reduce(largest)),
            bounded_windows=int(np.isfinite(largest).sum()),
            coarsened_windows=int((largest > (stated or 0)).sum()),
        )

    @staticmethod
    def join(parts: Sequence["Tally"]) -> "Tally":
        """Put the tallies of consecutive samples together."""
        return Tally(
            np.sum([part.by_lead for part in parts], axis=0),
            sum(part.incomplete for part in parts),
            _joined_gaps(np.concatenate([part.first_gaps for part in parts])),
            float(np.fmax.reduce([part.max_error_uv for part in parts])),
            sum(part.bounded_windows for part in parts),
            sum(part.coarsened_windows for part in parts),
        )

    def gaps(self) -> list[Gap]:
        """Return the gaps in order; of a long list, only the first MAX_GAPS + 1."""
        leads: dict[tuple[int, int, int], list[int]] = {}
        for lead, first, stop, cause in self.first_gaps.tolist():
            leads.setdefault((first, stop, cause), []).append(lead)
        return [Gap(*span, tuple(leads[span])) for span in sorted(leads)[: MAX_GAPS + 1]]


def _gaps_of(lead: int, edges: IntArray, states: States) -> IntArray:
    begins = np.flatnonzero(np.r_[True, states[1:] != states[:-1]])
    ends = np.append(begins[1:], len(states))
    rows = np.column_stack([np.full(len(begins), lead), edges[begins], edges[ends], states[begins]])
    return rows[states[begins] != MEASURED][: MAX_GAPS + 2].copy()


def _joined_gaps(rows: IntArray) -> IntArray:
    """Merge the gaps of a lead that go on from one tally into the next, and keep the first."""
    if not len(rows):
        return rows
    lead, first, stop, cause = rows[np.argsort(rows[:, 0], kind="stable")].T
    goes_on = (lead[1:] == lead[:-1]) & (first[1:] == stop[:-1]) & (cause[1:] == cause[:-1])
    begins, ends = np.r_[True, ~goes_on], np.r_[~goes_on, True]
    merged = np.column_stack([lead[begins], first[begins], stop[ends], cause[begins]])
    rank = np.arange(len(merged)) - np.searchsorted(merged[:, 0], merged[:, 0])
    return merged[rank < MAX_GAPS + 2]
