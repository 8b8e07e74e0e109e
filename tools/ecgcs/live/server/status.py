"""What the server tells about its streams and about itself."""

import time
from typing import Any

from ..store.streams import Stream
from .intake import Intake
from .monitor import Monitor
from .reception import Reception


def describe(stream: Stream, reception: Reception, monitor: Monitor) -> dict[str, Any]:
    """Return a stream's entry in the list. The settings are those of its current run."""
    run = stream.current
    tail = monitor.known(stream)
    seconds = sum(run.length / run.description.fs for run in stream.runs)
    return {
        "name": stream.name,
        "packets": stream.packets,
        "bytes": stream.bytes,
        "runs": len(stream.runs),
        "fs": run.description.fs if run else None,
        "channels": [lead.name for lead in run.description.leads] if run else [],
        "duration_s": seconds,
        "ended": bool(run and run.has_ended),
        "bits_per_second": 8 * stream.bytes / seconds if seconds else None,
        "idle_s": round(max(0.0, time.time() - stream.heard), 3),
        "live_samples": tail.stop if tail else run.length if run else 0,
        "loss_percent": reception.loss_percent,
        "lag_s": reception.lag_s,
        "unplaced_packets": stream.unplaced,
        "conflicts": sum(run.conflicts for run in stream.runs),
        "concurrent_runs": reception.concurrent_runs,
    }


def metrics(streams: list[Stream], intake: Intake, monitor: Monitor, sockets: int) -> str:
    """Return Prometheus's text format. No label names a sensor, as names may name patients."""
    counts = intake.counts
    values = (
        ("streams", "gauge", "Streams in the store.", len(streams)),
        ("stored_bytes", "gauge", "Bytes of packets in the store.", sum(s.bytes for s in streams)),
        ("sockets", "gauge", "Open WebSockets.", sockets),
        ("store_failing", "gauge", "1 if the last write failed.", int(intake.failing)),
        ("packets_stored_total", "counter", "New packets written.", counts["stored"]),
        (
            "packets_duplicate_total",
            "counter",
            "Packets that were there already.",
            counts["duplicates"],
        ),
        (
            "damaged_bytes_total",
            "counter",
            "Bytes that were no intact packet.",
            counts["damaged_bytes"],
        ),
        ("live_backlog_streams", "gauge", "Streams that wait to be decoded.", monitor.backlog),
        ("live_updates_total", "counter", "Updates of the live view.", monitor.updates),
        (
            "live_lag_seconds_total",
            "counter",
            "Their summed time from disk to view.",
            monitor.lag_total_s,
        ),
    )
    return "".join(
        f"# HELP ecgcs_{name} {text}\n# TYPE ecgcs_{name} {kind}\necgcs_{name} {value}\n"
        for name, kind, text, value in values
    )
