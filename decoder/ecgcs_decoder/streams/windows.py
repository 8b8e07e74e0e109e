"""Decodes a part of a run: chooses the decoder, and shares the windows out among threads."""

from collections.abc import Iterator

import numpy as np

from ecgcs_encoder.stream import ADAPTIVE, BLOCK

from ..kernels.threads import map_in_order
from ..packets.description import Description
from ..packets.groups import Groups
from ..packets.runs import Run
from ..recovery.methods import Method
from ..recovery.patient.scope import stretch_windows
from .account import Account
from .adaptive import AdaptiveDecoder
from .coverage import read_windows, sample_states
from .fixed import FixedDecoder, block_means
from .spans import Span
from .uncertainty import window_errors

CHUNK_SAMPLES = 1 << 16
_ASSESSED_EVERY_S = 8  # of a sketch, where errors must be estimated, which is slow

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


def sketch_run(account: Account, first: int, stop: int) -> Iterator[Span]:
    """Yield some windows with their errors, quickly and just well enough to find beats in.

    The adaptive and the block matrix need no denoiser for that. Their sketch has the true states
    and bounds, but its own values may lie outside those bounds.
    """
    d = account.run.description
    end = min(stop * d.window, account.run.length)
    if d.matrix not in (ADAPTIVE, BLOCK):
        every = max(1, round(_ASSESSED_EVERY_S * d.fs / d.window))
        yield from decode_run(account, first * d.window, end, Method(), assess_every=every)
        return
    contents = read_windows(d, [b"", *account.packets.fetch(account.run, first, stop), b""])
    states = sample_states(d, contents)
    errors = window_errors(d, contents, states, np.ones(stop - first, bool))
    if isinstance(contents, Groups):
        counts = contents.linear[:, 1:-1, : d.window] / 16
    else:
        counts = block_means(d, contents)[:, 1:-1]
    for lead, own in zip(d.leads, counts, strict=True):
        own -= lead.baseline
        own /= lead.gain
    span = Span.of_windows(counts, states[:, 1:-1], np.zeros(counts.shape, bool), errors)
    account.excuse(span.states, first)
    yield span.cut(0, end - first * d.window)
