"""Which trials are run, and on which segments: always a record's start, or its sixth minute."""

from collections import defaultdict
from collections.abc import Callable
from hashlib import sha256
from itertools import product
from typing import NamedTuple

from ..batch.resumable import Runner, Task
from ..options import require_number
from . import trials
from .data import EVALUATION, TEN, Database, trained_on
from .trials import WINDOW, Row, Signals

EVALUATION_START_S = 300


class Plan(NamedTuple):
    """The points of each experiment."""

    denoising_db: tuple[float, ...] = (15, 20, 25, 30, 35, 40)
    rows: tuple[int, ...] = (51, 102, 154, 205, 256, 307, 358)  # CR 90 to 30
    ten_rows: tuple[int, ...] = (51, 128, 205, 256)
    noise_db: tuple[float, ...] = (5, 10, 15, 20, 25, 30, 40)
    fetal_cr: tuple[float, ...] = (25, 37.5, 50, 62.5, 75, 87.5, 93.75)
    fetal_windows: int = 100
    autoencoder_steps: int = 4000
    evaluation_rows: tuple[int, ...] = (384, 256, 128, 102, 51)
    evaluation_windows: int = 8
    learning_windows: int = 84  # that `patient` sees


QUICK = Plan((20, 30), (51, 102), (51,), (20,), (87.5,), 4, 50, (51,), 2, 3)


class Results(NamedTuple):
    """The rows of each experiment, and the segments that they were run on."""

    tables: dict[str, list[Row]]
    signals: Signals
    trials: int
    plan: Plan


def _tasks(
    signals: Signals, name: str, function: Callable[..., list[Row]], *grid: object
) -> list[tuple[str, Task]]:
    key = sha256(
        b"".join(record.encode() + x.tobytes() for record, x in signals.items())
    ).hexdigest()
    return [(name, Task(function, signals, key, arguments)) for arguments in product(*grid)]  # type: ignore[call-overload]


def run_plan(
    database: Database,
    plan: Plan,
    count: int,
    runner: Runner,
    advance: Callable[[float, float], None],
) -> Results:
    """Run every experiment with `count` trials; those whose records are missing are left out."""
    require_number("trials", count, 1)
    database.check()
    first = {record: database.segment(record, WINDOW) for record in [*TEN, "115"]}
    repeats, gaussian, clean = range(count), ["gaussian"], [None]
    work = [
        *_tasks(first, "denoising", trials.denoising, plan.denoising_db, repeats),
        *_tasks(first, "example", trials.recovery, [("100",)], gaussian, [51], clean, [0]),
        *_tasks(
            first, "record_105", trials.recovery, [("105",)], gaussian, plan.rows, clean, repeats
        ),
        *_tasks(
            first,
            "ten_records",
            trials.recovery,
            [tuple(TEN)],
            gaussian,
            plan.ten_rows,
            clean,
            repeats,
        ),
        *_tasks(
            first, "noise", trials.recovery, [("103",)], gaussian, [256], plan.noise_db, repeats
        ),
        *_tasks(first, "convergence", trials.convergence, TEN),
    ]
    if fetal := database.fetal():
        sizes = ([plan.fetal_windows], [plan.autoencoder_steps])
        work += _tasks(
            {"train": fetal[0], "test": fetal[1]},
            "sdae",
            trials.against_autoencoder,
            plan.fetal_cr,
            *sizes,
        )
    length = plan.learning_windows * WINDOW
    unseen = {
        r: database.segment(r, length, EVALUATION_START_S) for r in EVALUATION if database.has(r)
    }
    work += _tasks(
        unseen,
        "evaluation",
        trials.recovery,
        [tuple(unseen)],
        ["gaussian", "sparse"],
        plan.evaluation_rows,
        clean,
        [0],
        [plan.evaluation_windows],
    )

    tables: dict[str, list[Row]] = defaultdict(list)
    for done, rows in enumerate(runner.run(task for _, task in work)):
        tables[work[done][0]] += [
            row | {"trained_on_by": trained_on(row["record"])} for row in rows
        ]
        advance(done + 1, len(work))
    tables["stability"] = [row for row in tables["record_105"] if row["m"] == 51]
    return Results(dict(tables), first, count, plan)
