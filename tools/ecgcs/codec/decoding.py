"""Streams, or a user's own measurements, to ECG."""

import warnings
from collections.abc import Iterator, Sequence
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from ecgcs_decoder import (
    RESTART_GAP_SECONDS,
    Block,
    Capture,
    Denoiser,
    Fetch,
    Lead,
    LiveDecoder,
    Method,
    Run,
    Timeline,
    count_jobs,
    load_prior,
    named_denoiser,
    recover_windows,
)

from ..options import require_number
from ..recording import FloatArray, Recording, Source

PriorFile = str | PathLike[str] | None


def choose_method(name: str, prior: PriorFile = None, denoiser: Denoiser | None = None) -> Method:
    """Check a method's name and load its prior."""
    return Method(name, None if prior is None else load_prior(prior), denoiser)


def choose_runs(runs: Sequence[Run], run: int | None) -> Sequence[Run]:
    """Return all runs, or the one asked for."""
    if run is not None and not 0 <= run < len(runs):
        raise ValueError(f"there is no run {run}; use 0 to {len(runs) - 1}")
    return runs if run is None else [runs[run]]


def timeline_source(
    timeline: Timeline, fetch: Fetch, stream_bytes: int, method: Method, jobs: int, quiet: bool
) -> Source:
    """Return a source that decodes what is read from it, and warns of losses unless `quiet`."""
    d = timeline.description

    def decode_span(first: int, stop: int) -> Iterator[FloatArray]:
        lost = thinned = 0
        for span in timeline.decode(fetch, first, stop, method, jobs):
            lost += int(span.lost.sum())
            thinned += int(span.thinned.sum())
            yield span.mv
        share = 100 / max(1, (stop - first) * len(d.leads))
        if lost and not quiet:
            _warn(
                f"packets are missing: {lost:,} samples ({lost * share:.2g} %) are marked as gaps"
            )
        if thinned and not quiet:
            _warn(f"{thinned * share:.2g} % of the ECG comes from only some of its measurements")

    def read(first: int, stop: int) -> Iterator[FloatArray]:
        timeline.check_size(stop - first, stream_bytes)
        return decode_span(first, stop)

    descriptions = [segment.run.description for segment in timeline.segments]
    alike = all(other.leads == d.leads for other in descriptions)
    exact = alike and all(other.is_raw and not other.shift for other in descriptions)
    bits = max(other.adc_bits for other in descriptions) if alike else None
    return Source(d.fs, d.leads, timeline.length, timeline.start, read, exact, bits)


def open_stream(
    data: bytes,
    method: Method,
    jobs: int | None = None,
    run: int | None = None,
    quiet: bool = False,
) -> Source:
    """Index the contents of an `.ecs` file, ready to decode any part."""
    capture = Capture(data)
    timeline = Timeline(choose_runs(capture.runs, run))
    if not quiet:
        for note in _oddities(capture, timeline):
            _warn(note)
    return timeline_source(timeline, capture.fetch, len(data), method, count_jobs(jobs), quiet)


def _oddities(capture: Capture, timeline: Timeline) -> Iterator[str]:
    segments = timeline.segments
    if capture.damaged_bytes:
        yield f"the stream is damaged: {capture.damaged_bytes:,} bytes were skipped"
    if capture.unplaced_packets:
        yield f"{capture.unplaced_packets:,} packets have no description, and were skipped"
    if len(segments) > 1:
        yield (
            f"the stream holds {len(segments)} runs of the sensor; they follow each other, "
            f"{RESTART_GAP_SECONDS} s of gap apart, whatever time really passed"
        )
    if any(segment.skip for segment in segments):
        yield "the capture joined late, so the output starts at the first window received"
    if not segments[-1].run.has_ended:
        yield "the stream has no end marker, so it may be truncated; all that is there is decoded"


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=3)


def decode(
    stream: bytes,
    method: str = "pnp",
    *,
    prior: PriorFile = None,
    denoiser: Denoiser | None = None,
    jobs: int | None = None,
    run: int | None = None,
) -> Recording:
    """Recover the ECG from the contents of an `.ecs` file. What did not arrive is NaN.

    `prior` names a file from `ecgcs train`. `denoiser(x, sigma)`, both in millivolts, replaces
    the Gaussian mixture; it is called from one thread unless `jobs` says otherwise. `run`
    picks one start of a sensor that restarted.
    """
    if not isinstance(stream, bytes | bytearray | memoryview):
        raise ValueError("decode takes a stream's bytes; for a file, use ecgcs.read(path)")
    jobs = 1 if denoiser is not None and jobs is None else jobs
    return open_stream(bytes(stream), choose_method(method, prior, denoiser), jobs, run).load()


class Decoder:
    """Decodes packets as they arrive, at most one window late, in fixed memory.

    The arguments are those of `decode`, and so is the ECG that comes out.
    """

    def __init__(
        self, method: str = "pnp", *, prior: PriorFile = None, denoiser: Denoiser | None = None
    ) -> None:
        self._live = LiveDecoder(choose_method(method, prior, denoiser))

    @property
    def fs(self) -> float | None:
        """The sampling rate in Hz, once the stream has described itself."""
        return self._live.description.fs if self._live.description else None

    @property
    def leads(self) -> tuple[Lead, ...]:
        """The channels, once the stream has described itself."""
        return self._live.description.leads if self._live.description else ()

    def push(self, packet: bytes) -> list[Block]:
        """Take one packet, without a file's length byte; return the ECG that it completes."""
        return self._live.push(bytes(packet))

    def flush(self) -> list[Block]:
        """Return what is still held back, when no more packets will come."""
        return self._live.flush()


def recover(
    phi: ArrayLike,
    y: ArrayLike,
    fs: float = 360.0,
    method: str = "pnp",
    *,
    noise: float = 0.0,
    prior: PriorFile = None,
    denoiser: Denoiser | None = None,
) -> FloatArray:
    """Solve y = Φx for ECG in millivolts, with your own matrix of shape (M, N).

    `y` has the shape (M,), or (windows, M) for consecutive windows, and x comes back as (N,) or
    (windows, N). `noise` is the standard deviation of the error in `y`.
    """
    matrix, measured = np.asarray(phi, float), np.asarray(y, float)
    if matrix.ndim != 2 or measured.ndim not in (1, 2) or measured.shape[-1] != len(matrix):
        raise ValueError("phi must have the shape (M, N), and y (M,) or (windows, M)")
    if not (np.isfinite(matrix).all() and np.isfinite(measured).all() and matrix.any()):
        raise ValueError("phi and y must be finite, and phi not zero; leave out missing rows")
    require_number("N", matrix.shape[1], 32, 4096)
    require_number("fs", fs, 1, 32000)
    require_number("noise", noise, 0)
    chosen = choose_method(method, prior, denoiser)
    x = recover_windows(chosen, matrix, np.atleast_2d(measured), fs, noise)
    return x[0] if measured.ndim == 1 else x


def denoiser(fs: float = 360.0, method: str = "pnp", *, prior: PriorFile = None) -> Denoiser:
    """Return a function `(x, sigma)` that denoises a few seconds of ECG in millivolts.

    "pnp" and "paper" are the Gaussian mixtures; "tv", "nlm" and "wavelet" the classical ones.
    """
    return named_denoiser(method, fs, None if prior is None else load_prior(prior))
