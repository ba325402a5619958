"""`vaxplan plan`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from vaxplan.cli.common import (
    AsJson,
    CaseName,
    Debug,
    Gap,
    Overrides,
    Scheduler,
    TimeLimit,
    WorkerCount,
    handled,
    print_json,
    progress_bar,
    say,
    warn,
)


class SolverName(StrEnum):
    FAST = "fast"
    PLAIN = "plain"


def plan(
    case: CaseName,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the report and tables to this folder.")
    ] = None,
    solver: Annotated[
        SolverName, typer.Option(help="plain is the papers' model: slow, for cross-checks.")
    ] = SolverName.FAST,
    gap: Gap = 1e-6,
    time_limit: TimeLimit = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Work out the doses for each community, and whom to invite."""
    with handled(debug):
        from vaxplan.allocate.planner import Planner
        from vaxplan.allocate.workers import cores, open_workers
        from vaxplan.case.load import load
        from vaxplan.tables.writing import check_result_folder

        if out is not None:
            check_result_folder(out)
        loaded = load(case, overrides or ())
        with (
            progress_bar() as progress,
            open_workers(loaded.communities, workers or cores(), scheduler, progress) as opened,
        ):
            planner = Planner(opened, solver.value, gap, time_limit)
            made = planner.plan(loaded)
            if out is not None:
                from vaxplan.report.folder import write_result

                write_result(made, out, planner)
        warn(made.warnings)
        if as_json:
            print_json(made.to_dict())
            return
        from vaxplan.cli.plan_text import print_plan

        print_plan(made)
        if out is not None:
            say(f"\nThe tables are in {out}. The report is {out / 'report.html'}")
