"""The command that reruns the paper."""

from pathlib import Path
from typing import Annotated

import typer

from .output import print_json, progress
from .shared import Folder, Jobs, Json, Scheduler, option


def reproduce(
    data: Annotated[
        Path, option("DIR", "A folder that holds mitdb/ and, optionally, nifecgdb/.", "--data")
    ],
    output: Folder,
    trials: Annotated[
        int, option("N", "Repeats of each random experiment; the paper has 500.")
    ] = 20,
    quick: Annotated[
        bool, typer.Option("--quick", help="Only a few points of each experiment.")
    ] = False,
    download: Annotated[
        bool, typer.Option("--download", help="Fetch missing records from PhysioNet.")
    ] = False,
    mirror: Annotated[
        str | None, option("URL", "With --download: a copy of PhysioNet's files.")
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Rerun the paper's experiments, and judge its claims. It resumes if stopped."""
    from ..batch.resumable import Runner
    from ..reproduction.data import PHYSIONET, Database
    from ..reproduction.plan import QUICK, Plan, run_plan
    from ..reproduction.report import write_report

    database = Database(data)
    with progress("Reproducing") as advance:
        if download:
            database.download(mirror or PHYSIONET)
        runner = Runner(output / ".resume", jobs, scheduler)
        results = run_plan(database, QUICK if quick else Plan(), trials, runner, advance)
        verdicts = write_report(results, output)
    if as_json:
        print_json(
            {
                "report": str(output / "report.html"),
                "claims": [verdict._asdict() for verdict in verdicts],
            }
        )
        return
    for verdict in verdicts:
        typer.echo(f"{verdict.experiment}. {verdict.claim}\n   {verdict.word}: {verdict.evidence}")
    typer.echo(f"\nWrote {output / 'report.html'}")
