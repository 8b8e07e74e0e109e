"""What `info` and the server say about each start of a sensor."""

from collections.abc import Sequence
from typing import Any

from ecgcs_decoder import (
    MAX_GAPS,
    NOT_MEASURED,
    NOT_RECEIVED,
    Account,
    Run,
    Tally,
    concurrent_runs,
    zone_minutes,
)
from ecgcs_encoder import stream

_CAUSES = {NOT_MEASURED: "not measured", NOT_RECEIVED: "not received"}

Facts = dict[str, Any]


def _time(account: Account, sample: int) -> str | None:
    moment = account.clock and account.clock.moment(sample)
    return moment.isoformat() if moment else None


def _times(account: Account) -> Facts:
    clock, fs = account.clock, account.run.description.fs
    return {
        "start": _time(account, 0),
        "end": _time(account, account.run.length),
        "clock": clock and ("estimated" if clock.estimated else "stated"),
        "drift_ppm": None if not clock or clock.drift_ppm is None else round(clock.drift_ppm, 2),
        "clock_steps": [
            {"at_s": step.sample / fs, "step_s": round(step.seconds, 3), "kind": step.kind.value}
            for step in (clock.steps if clock else ())
        ],
        "zone_changes": [
            {"at_s": stretch.first / fs, "zone_minutes": zone_minutes(stretch.zone)}
            for stretch in (clock.zone_changes() if clock else ())
        ],
    }


def _settings(run: Run) -> Facts:
    d = run.description
    return {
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
    }


def _gaps(account: Account, tally: Tally) -> Facts:
    d, gaps = account.run.description, tally.gaps()
    return {
        "gap_s": tally.incomplete / d.fs,
        "gaps_by_channel": [
            {
                "channel": lead.name,
                "gap_s": (counts[NOT_MEASURED] + counts[NOT_RECEIVED]) / d.fs,
                "not_measured_s": counts[NOT_MEASURED] / d.fs,
                "not_received_s": counts[NOT_RECEIVED] / d.fs,
            }
            for lead, counts in zip(d.leads, tally.by_lead.tolist(), strict=True)
        ],
        "gaps": [
            {
                "start_s": gap.first / d.fs,
                "duration_s": (gap.stop - gap.first) / d.fs,
                "from": _time(account, gap.first),
                "cause": _CAUSES[gap.cause],
                "channels": [d.leads[lead].name for lead in gap.leads],
            }
            for gap in gaps[:MAX_GAPS]
        ],
        "more_gaps": len(gaps) > MAX_GAPS,
    }


def _describe_run(account: Account, accounts: Sequence[Account]) -> Facts:
    run, d, tally = account.run, account.run.description, account.tally()
    return {
        "run": run.number,
        "fs": d.fs,
        "samples": run.length,
        "duration_s": run.length / d.fs,
        "channels": [lead.name for lead in d.leads],
        **_times(account),
        "max_error_uv": account.max_error_uv(tally.max_error_uv),
        "coarsened_percent": 100 * tally.coarsened_windows / max(1, tally.bounded_windows),
        **_settings(run),
        "boot": run.boot and run.boot.number,
        "log_lost_bytes": run.boot and run.boot.lost_bytes,
        "ended": run.has_ended,
        **_gaps(account, tally),
        "conflicts": run.conflicts,
        "conflicts_at_s": [window * d.window / d.fs for window in sorted(run.conflict_windows)],
        "concurrent_runs": concurrent_runs(account, accounts),
    }


def describe_runs(accounts: Sequence[Account]) -> list[Facts]:
    """Return the settings, times, bound, gaps and conflicts of each run of a stream."""
    return [_describe_run(account, accounts) for account in accounts]
