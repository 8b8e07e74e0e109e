"""Which trials are run, and on which segments: always a record's start, or its sixth minute."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from hashlib import sha256
from itertools import product
from typing import Any, NamedTuple

from ..batch.resumable import Runner, Task
from ..options import require_number
from . import trials
from .data import EVALUATION, NEEDED, TEN, Database, trained_on
from .trials import WINDOW, Row, Signals

EVALUATION_START_S = 300
TENTH_OF_ROWS = 51  # M at CR 90, where the paper shows its example and measures stability


class Plan(NamedTuple):
    """The points of each experiment. `rows` are values of M, the measurements of a window."""

    denoising_db: tuple[float, ...] = (15, 20, 25, 30, 35, 40)
    rows: tuple[int, ...] = (51, 102, 154, 205, 256, 307, 358)  # CR 90 to 30
    ten_rows: tuple[int, ...] = (51, 128, 205, 256)
    noise_db: tuple[float, ...] = (5, 10, 15, 20, 25, 30, 40)
    fetal_cr: tuple[float, ...] = (25, 37.5, 50, 62.5, 75, 87.5, 93.75)
    fetal_windows: int = 100
    autoencoder_steps: int = 4000
    evaluation_rows: tuple[int, ...] = (384, 256, 128, 102, 51)
    evaluation_windows: int = 8
    learning_windows: int = 84  # the windows that the method `patient` learns from


QUICK = Plan(
    denoising_db=(20, 30),
    rows=(51, 102),
    ten_rows=(51,),
    noise_db=(20,),
    fetal_cr=(87.5,),
    fetal_windows=4,
    autoencoder_steps=50,
    evaluation_rows=(51,),
    evaluation_windows=2,
    learning_windows=3,
)


class Results(NamedTuple):
    """The rows of each experiment, and the segments that they were run on."""

    tables: dict[str, list[Row]]
    signals: Signals
    trials: int
    plan: Plan


Work = list[tuple[str, Task]]  # each task, after the name of the table that its rows go to


def _tasks(
    signals: Signals, table: str, function: Callable[..., list[Row]], *grid: Iterable[Any]
) -> Work:
    """Return a task for every combination of arguments. `grid` lists each argument's values."""
    contents = b"".join(record.encode() + x.tobytes() for record, x in signals.items())
    key = sha256(contents).hexdigest()
    return [(table, Task(function, signals, key, arguments)) for arguments in product(*grid)]


def _mitdb_experiments(signals: Signals, plan: Plan, count: int) -> Work:
    """Return the paper's experiments on the first window of MIT-BIH records."""

    def recovery(
        table: str,
        records: Sequence[str],
        rows: Sequence[int],
        input_db: Sequence[float | None] = (None,),
        repeats: int = count,
    ) -> Work:
        grid = ([tuple(records)], ["gaussian"], rows, input_db, range(repeats))
        return _tasks(signals, table, trials.recovery, *grid)

    return [
        *_tasks(signals, "denoising", trials.denoising, plan.denoising_db, range(count)),
        *recovery("example", ["100"], [TENTH_OF_ROWS], repeats=1),
        *recovery("record_105", ["105"], plan.rows),
        *recovery("ten_records", TEN, plan.ten_rows),
        *recovery("noise", ["103"], [WINDOW // 2], input_db=plan.noise_db),
        *_tasks(signals, "convergence", trials.convergence, TEN),
    ]


def _fetal_experiment(database: Database, plan: Plan) -> Work:
    """Return the comparison with an autoencoder, if the fetal recordings are there."""
    if not (fetal := database.fetal()):
        return []
    signals = {"train": fetal[0], "test": fetal[1]}
    grid = (plan.fetal_cr, [plan.fetal_windows], [plan.autoencoder_steps])
    return _tasks(signals, "sdae", trials.against_autoencoder, *grid)


def _evaluation_experiment(database: Database, plan: Plan) -> Work:
    """Return our own experiment: one noiseless trial on records that nothing was trained on."""
    length = plan.learning_windows * WINDOW
    signals = {
        record: database.segment(record, length, EVALUATION_START_S)
        for record in EVALUATION
        if database.has(record)
    }
    grid: dict[str, Iterable[Any]] = {
        "records": [tuple(signals)],
        "matrix": ["gaussian", "sparse"],
        "rows": plan.evaluation_rows,
        "input_db": [None],
        "trial": [0],
        "scored": [plan.evaluation_windows],
    }
    return _tasks(signals, "evaluation", trials.recovery, *grid.values())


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
    first_windows = {record: database.segment(record, WINDOW) for record in NEEDED}
    work = [
        *_mitdb_experiments(first_windows, plan, count),
        *_fetal_experiment(database, plan),
        *_evaluation_experiment(database, plan),
    ]
    tables: dict[str, list[Row]] = defaultdict(list)
    for i, rows in enumerate(runner.run(task for _, task in work)):
        table, _ = work[i]
        tables[table] += [row | {"trained_on_by": trained_on(row["record"])} for row in rows]
        advance(i + 1, len(work))
    tables["stability"] = [row for row in tables["record_105"] if row["m"] == TENTH_OF_ROWS]
    return Results(dict(tables), first_windows, count, plan)
