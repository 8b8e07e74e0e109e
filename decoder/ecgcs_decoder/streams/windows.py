"""Decodes a part of a run: chooses the decoder, and shares the windows out among threads."""

from collections.abc import Iterator

import numpy as np

from ecgcs_encoder.stream import ADAPTIVE

from ..kernels.threads import map_in_order
from ..packets.description import Description
from ..packets.runs import Run
from ..recovery.methods import Method
from ..recovery.patient.scope import stretch_windows
from .account import Account
from .adaptive import AdaptiveDecoder
from .fixed import FixedDecoder
from .spans import Span

CHUNK_SAMPLES = 1 << 16

WindowDecoder = AdaptiveDecoder | FixedDecoder


def stretch_of(run: Run, window: int) -> range:
    """Return the windows that `patient` learns from for this one. A short last stretch borrows."""
    d = run.description
    size, end = stretch_windows(d.window, d.fs), run.windows
    first = window // size * size
    return range(max(0, min(first, end - size // 2)), min(end, first + size))


def _chunks_of(
    run: Run, method: Method, first: int, stop: int, size: int
) -> Iterator[tuple[range, range]]:
    """Cut some windows into chunks; yield each, after the windows to decode for it."""
    while first < stop:
        needed = stretch_of(run, first) if method.learns else range(first, min(stop, first + size))
        yield needed, range(first, min(stop, needed.stop))
        first = needed.stop


def window_decoder(description: Description, method: Method) -> WindowDecoder:
    """Return what turns this run's packets into ECG, in two passes."""
    kind = AdaptiveDecoder if description.matrix == ADAPTIVE else FixedDecoder
    return kind(description, method)


def decode_run(
    account: Account, first: int, stop: int, method: Method, jobs: int = 1, assess_every: int = 0
) -> Iterator[Span]:
    """Yield a run's samples from `first` up to `stop`, in consecutive pieces.

    With `assess_every`, they come with the errors of each window whose number it divides.
    """
    run, d = account.run, account.run.description
    decoder = window_decoder(d, method)
    low, high = first // d.window, -(-stop // d.window)
    # Each chunk decodes two windows of context again, so chunks are long, but enough for all jobs.
    longest = max(16, CHUNK_SAMPLES // (d.window * len(d.leads)))
    rounds = max(1, -(-(high - low) // (longest * jobs)))
    chunk = max(4, -(-(high - low) // (rounds * jobs)))

    def decode_chunk(task: tuple[range, range, list[bytes]]) -> Span:
        needed, own, packets = task
        assessed = None
        if assess_every:
            assessed = np.array([w in own and w % assess_every == 0 for w in needed])
        span = decoder.finish(decoder.estimate(packets), assessed)
        account.excuse(span.states, needed.start)
        begins = needed.start * d.window
        return span.cut(max(own.start * d.window, first) - begins, stop - begins)

    tasks = (
        (needed, own, account.packets.fetch(run, needed.start - 1, needed.stop + 1))
        for needed, own in _chunks_of(run, method, low, high, chunk)
    )
    return map_in_order(decode_chunk, tasks, jobs)
