"""What `info` and the server say about each start of a sensor."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ecgcs_decoder import Point, Run, clock_of
from ecgcs_encoder import stream

MOST_GAPS = 1000  # that are listed for one run


def _gaps(run: Run, heard: np.ndarray) -> Iterator[tuple[int, int, str]]:
    """Yield each stretch of whole windows without a packet, and its cause."""
    edges = np.concatenate([[-1], heard, [-(-run.length // run.description.window)]])
    leads = len(run.description.leads)
    off = sorted(s for s in run.silences if s.stop_lead - s.first_lead >= leads)
    for i in np.flatnonzero(np.diff(edges) > 1):
        first, stop = int(edges[i]) + 1, int(edges[i + 1])
        for silence in (s for s in off if s.first < stop and s.stop > first):
            if silence.first > first:
                yield first, silence.first, "not received"
            yield max(first, silence.first), min(stop, silence.stop), "not measured"
            first = min(stop, silence.stop)
        if stop > first:
            yield first, stop, "not received"


def describe_run(run: Run, heard: np.ndarray, arrivals: Sequence[Point] = ()) -> dict[str, Any]:
    """Return the settings, times, gaps and conflicts of a run, given the windows that arrived."""
    d, clock = run.description, clock_of(run, arrivals)

    def time(sample: int) -> str | None:
        moment = clock.moment(clock.time_of(sample)) if clock else None
        return moment.isoformat() if moment else None

    gaps = [(a * d.window, min(run.length, b * d.window), why) for a, b, why in _gaps(run, heard)]
    return {
        "run": run.number,
        "fs": d.fs,
        "samples": run.length,
        "duration_s": run.length / d.fs,
        "channels": [lead.name for lead in d.leads],
        "start": time(0),
        "end": time(run.length),
        "clock": clock and ("estimated" if clock.estimated else "stated"),
        "drift_ppm": None if not clock or clock.drift_ppm is None else round(clock.drift_ppm, 2),
        "max_error_uv": d.max_error_uv,
        "mains": d.mains or None,
        "max_bitrate": d.max_bitrate or None,
        "format": d.version,
        "session": run.session,
        "matrix": stream.MATRICES[d.matrix],
        "window": d.window,
        "rows": d.rows,
        "cr": 100 * (d.window - d.rows) / d.window,
        "step_counts": [step / 12 if d.matrix == stream.ADAPTIVE else step for step in d.steps],
        "gains": [lead.gain for lead in d.leads],
        "adc_bits": d.adc_bits,
        "shift": d.shift,
        "seed": d.seed,
        "spread": d.spread,
        "payload": d.payload,
        "ended": run.has_ended,
        "gap_s": sum(stop - first for first, stop, _ in gaps) / d.fs,
        "gaps": [
            {
                "start_s": first / d.fs,
                "duration_s": (stop - first) / d.fs,
                "from": time(first),
                "cause": why,
            }
            for first, stop, why in gaps[:MOST_GAPS]
        ],
        "conflicts": run.conflicts,
        "conflicts_at_s": [window * d.window / d.fs for window in sorted(run.conflict_windows)],
        "concurrent_runs": sorted(run.interleaved),
    }


def doubts(runs: Sequence[Run]) -> Iterator[str]:
    """Yield what a reader of these runs must be told."""
    if conflicts := sum(run.conflicts for run in runs):
        yield (
            f"{conflicts:,} packets conflict with ones that came before them, and were left out; "
            "two sensors may share a name and a session"
        )
    if mixed := [str(run.number) for run in runs if run.interleaved]:
        yield (
            f"runs {', '.join(mixed[:8])} arrived in turns with others: two sensors may share this "
            "stream; decode each run alone"
        )
