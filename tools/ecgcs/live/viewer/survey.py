"""What one piece of a run shows, from every sample: its gaps, its heart rates and its events.

A piece is some minutes long, and is summed up in cells of about eight seconds.
"""

import hashlib
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from ecgcs_decoder import MEASURED, NOT_MEASURED, Piece, sketch_run

from ...quality.rhythm import CONTEXT_S, Spans, find_rhythm
from ...recording import FloatArray, runs_of
from .tracks import Track

_VERSION = (
    1  # raise it when a survey would come out otherwise; those that were kept are then redone
)
_CELL_S = 8
_CONTEXT_CELLS = CONTEXT_S // _CELL_S
_MOST_CELLS, _MOST_VALUES = 64, 1 << 20  # in a piece; the values are those of all leads
_MOST_GAPS = 256  # of a piece; beyond that, those that are closest together are listed as one
RATE_INTERVALS = 6  # the lowest and the highest rate are those of so many intervals in a row
EXTREMES, _EXTREMES_APART_S = 3, 60


class Column(IntEnum):
    """The figures of a cell. The first two are shares of its samples, over all leads."""

    RECEIVED, NOT_MEASURED, DOUBTFUL, INTERVALS, INTERVAL_SAMPLES, LOWEST, HIGHEST = range(7)


class Kind(IntEnum):
    """What an event is."""

    NO_BEATS, FASTEST, SLOWEST, UNCLEAR, GAP, GAP_IN_SOME_LEADS = range(6)


class Survey(NamedTuple):
    """One piece. Samples count from the run's start."""

    edges: NDArray[np.int64]  # of the cells
    cells: NDArray[np.float32]  # a row for each, with a value for each `Column`
    events: NDArray[np.int64]  # rows of (kind, first sample, stop)
    max_error_uv: float = np.nan

    @staticmethod
    def blank(edges: NDArray[np.int64]) -> "Survey":
        """Return one in which nothing has been found."""
        cells = np.zeros((len(edges) - 1, len(Column)), np.float32)
        cells[:, [Column.LOWEST, Column.HIGHEST]] = np.nan
        return Survey(edges, cells, np.zeros((0, 3), np.int64))

    def to_bytes(self) -> bytes:
        """Return it for the store."""
        arrays = (self.edges.astype("<i8"), self.cells.astype("<f4"), self.events.astype("<i8"))
        return msgspec.msgpack.encode([*(array.tobytes() for array in arrays), self.max_error_uv])

    @staticmethod
    def from_bytes(data: bytes) -> "Survey":
        """Undo `to_bytes`."""
        edges, cells, events, max_error_uv = msgspec.msgpack.decode(data)
        return Survey(
            np.frombuffer(edges, "<i8"),
            np.frombuffer(cells, "<f4").reshape(-1, len(Column)),
            np.frombuffer(events, "<i8").reshape(-1, 3),
            max_error_uv,
        )


def cell_windows(track: Track) -> int:
    """Return the windows in a cell."""
    samples = min(_CELL_S * track.fs, _MOST_VALUES / len(track.leads))
    return max(1, round(samples / track.window))


def pieces_of(track: Track) -> Iterator[tuple[Piece, str]]:
    """Yield each piece, with a digest of all that its survey depends on."""
    cell = cell_windows(track)
    cells = _MOST_VALUES // (cell * track.window * len(track.leads))
    size = cell * max(_CONTEXT_CELLS, min(_MOST_CELLS, cells))
    if track.account:
        pieces = track.account.pieces(size)
    else:
        firsts = range(0, track.length, size)
        pieces = [Piece(first, min(track.length, first + size), ()) for first in firsts]
    for i, piece in enumerate(pieces):
        if piece.stop * track.window > track.skip:
            with_context = [other.made_from for other in pieces[max(0, i - 1) : i + 2]]
            facts = (_VERSION, max(track.skip, piece.first * track.window), with_context)
            yield piece, hashlib.sha256(repr(facts).encode()).hexdigest()[:32]


def extremes(stretches: Spans, kind: Kind, fs: float) -> Spans:
    """Choose the fastest or the slowest few of some stretches, which lie well apart."""
    lengths = np.diff(stretches)[:, 0]
    left = stretches[np.argsort(lengths if kind == Kind.FASTEST else -lengths, kind="stable")]
    chosen: list[Spans] = []
    while len(left) and len(chosen) < EXTREMES:
        chosen.append(left[0])
        left = left[np.abs(left[:, 0] - left[0, 0]) > _EXTREMES_APART_S * fs]
    return np.array(chosen, np.int64).reshape(-1, 2)


def _events(spans: dict[Kind, Spans]) -> NDArray[np.int64]:
    return np.vstack([np.insert(own, 0, kind, axis=1) for kind, own in spans.items()])


def _gaps(is_absent: NDArray[np.bool_]) -> dict[Kind, Spans]:
    """Return the rows of an array (row, lead) at which all leads are absent, and only some."""
    everywhere = is_absent.all(axis=1)
    masks = {Kind.GAP: everywhere, Kind.GAP_IN_SOME_LEADS: is_absent.any(axis=1) & ~everywhere}
    gaps = {}
    for kind, mask in masks.items():
        spans = runs_of(np.asarray(mask))
        breaks = np.sort(np.argsort(spans[:-1, 1] - spans[1:, 0])[: _MOST_GAPS - 1])
        kept = np.r_[0, np.column_stack([2 * breaks + 1, 2 * breaks + 2]).ravel(), -1]
        gaps[kind] = spans.ravel()[kept].reshape(-1, 2) if len(spans) else spans
    return gaps


def _without_rows(track: Track, piece: Piece) -> Survey:
    assert track.account
    edges, states = track.account.states_without_rows(piece)
    survey = Survey.blank(edges.clip(track.skip))
    survey.cells[:, Column.NOT_MEASURED] = (states == NOT_MEASURED).mean(axis=1)
    return survey._replace(events=_events({Kind.GAP: survey.edges[None, [0, -1]]}))


class _Reading(NamedTuple):
    mv: FloatArray
    states: NDArray[np.uint8]
    windows: NDArray[np.int64]  # the first sample of each that was assessed
    bounds: FloatArray  # the largest of each of those
    is_doubtful: NDArray[np.bool_]


def _read(track: Track, first: int, stop: int) -> _Reading:
    """Read some windows of a track."""
    if not track.account:
        mv = track.read(first, stop)
        states = np.where(np.isfinite(mv), MEASURED, NOT_MEASURED).astype(np.uint8)
        return _Reading(mv, states, np.zeros(0, np.int64), np.zeros(0), np.zeros(0, bool))
    parts, at = [], first * track.window
    for span in sketch_run(track.account, first, stop):
        assert (errors := span.errors)
        bounds, is_doubtful = np.fmax.reduce(errors.bound, axis=1), errors.doubtful.any(axis=1)
        parts.append((span.mv, span.states, at + errors.first, bounds, is_doubtful))
        at += len(span.mv)
    return _Reading(*map(np.concatenate, zip(*parts, strict=True)))


def _add_rates(survey: Survey, intervals: Spans, fs: float) -> dict[Kind, Spans]:
    """Fill in the cells' rates, and return the extremes. Each counts in the cell where it ends."""
    edges, cells = survey.edges, survey.cells

    def own(spans: Spans) -> tuple[Spans, NDArray[np.intp]]:
        spans = spans[(spans[:, 1] >= edges[0]) & (spans[:, 1] < edges[-1])]
        return spans, np.searchsorted(edges, spans[:, 1], "right") - 1

    breaks = np.cumsum(intervals[:, 0] != np.roll(intervals[:, 1], 1))
    firsts, lasts = np.s_[: 1 - RATE_INTERVALS], np.s_[RATE_INTERVALS - 1 :]
    in_a_row = np.column_stack([intervals[firsts, 0], intervals[lasts, 1]])
    stretches, cell = own(in_a_row[breaks[firsts] == breaks[lasts]])
    rates = 60 * fs * RATE_INTERVALS / np.diff(stretches)[:, 0]
    np.fmin.at(cells[:, Column.LOWEST], cell, rates)
    np.fmax.at(cells[:, Column.HIGHEST], cell, rates)
    intervals, cell = own(intervals)
    cells[:, Column.INTERVALS] = np.bincount(cell, minlength=len(cells))
    cells[:, Column.INTERVAL_SAMPLES] = np.bincount(cell, np.diff(intervals)[:, 0], len(cells))
    return {kind: extremes(stretches, kind, fs) for kind in (Kind.FASTEST, Kind.SLOWEST)}


def survey_piece(track: Track, piece: Piece) -> Survey:
    """Read a piece, with enough on each side that the result is that of reading the whole run."""
    if piece.made_from is None:
        return _without_rows(track, piece)
    cell, window = cell_windows(track), track.window
    begins = max(track.skip // window, piece.first - _CONTEXT_CELLS * cell)
    ends = min(-(-track.length // window), piece.stop + _CONTEXT_CELLS * cell)
    reading, offset = _read(track, begins, ends), begins * window
    edges = window * np.r_[piece.first : piece.stop : cell, piece.stop]
    survey = Survey.blank(edges := np.unique(edges.clip(track.skip, track.length)))
    first, stop = edges[0], edges[-1]

    states = reading.states[first - offset : stop - offset]
    found: dict[Kind, Spans] = {}
    survey.cells[:, Column.RECEIVED] = 1
    if (is_absent := states != MEASURED).any():
        for column, state in ((Column.RECEIVED, MEASURED), (Column.NOT_MEASURED, NOT_MEASURED)):
            counts = np.add.reduceat((states == state).sum(axis=1), edges[:-1] - first)
            survey.cells[:, column] = counts / np.diff(edges) / len(track.leads)
        found |= {kind: first + spans for kind, spans in _gaps(is_absent).items()}

    is_own = (reading.windows >= first) & (reading.windows < stop)
    doubtful = np.searchsorted(edges, reading.windows[is_own & reading.is_doubtful], "right") - 1
    survey.cells[doubtful, Column.DOUBTFUL] = 1

    rhythm = find_rhythm(reading.mv, track.fs, offset)
    found |= _add_rates(survey, rhythm.intervals, track.fs)
    for kind, spans in ((Kind.NO_BEATS, rhythm.no_beats), (Kind.UNCLEAR, rhythm.unclear)):
        found[kind] = spans[(spans[:, 1] > first) & (spans[:, 0] < stop)].clip(first, stop)
    bound = float(np.fmax.reduce(reading.bounds[is_own], initial=np.nan))
    return survey._replace(events=_events(found), max_error_uv=bound)
