"""The commands that analyse a plan: `compare`, `explain`, `evaluate` and `sweep`."""

from pathlib import Path
from typing import Annotated

import typer

from vaxplan.cli import options
from vaxplan.cli.common import load_case, present, running
from vaxplan.cli.console import progress_bar, say
from vaxplan.errors import InputError

Thorough = Annotated[
    bool, typer.Option("--thorough", help="Re-plan up to 400 communities, not a sample of 16.")
]


def compare(
    case: options.CaseName,
    thorough: Thorough = False,
    gap: options.Gap = None,
    time_limit: options.TimeLimit = None,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    overrides: options.Overrides = None,
    as_json: options.AsJson = False,
) -> None:
    """Set the plan beside everyday rules, such as pro rata and oldest first."""
    from vaxplan.analyse.compare.comparison import compare
    from vaxplan.report.analyses import comparison_document

    loaded = load_case(case, overrides)
    with running(workers, scheduler) as where:
        compared = compare(loaded, thorough=thorough, gap=gap, time_limit=time_limit, **where)
    present(comparison_document(compared), as_json)


def explain(
    case: options.CaseName,
    thorough: Thorough = False,
    gap: options.Gap = None,
    time_limit: options.TimeLimit = None,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    overrides: options.Overrides = None,
    as_json: options.AsJson = False,
) -> None:
    """Give a plan's reasons, rank its assumptions, and test it on simulated outbreaks."""
    from vaxplan.analyse.explanation import explanation
    from vaxplan.analyse.whatif import planned
    from vaxplan.report.analyses import explanation_document

    loaded = load_case(case, overrides)
    with (
        running(workers, scheduler) as where,
        planned(loaded, thorough, gap, time_limit, **where) as what_if,
    ):
        explained = explanation(what_if)
    present(explanation_document(explained), as_json)


def evaluate(
    case: options.CaseName,
    policy: Annotated[
        Path,
        typer.Argument(
            metavar="POLICY.csv",
            help="A table like a result's policy.csv, or of coverage by community and age.",
        ),
    ],
    level: Annotated[
        str | None, typer.Option(metavar="NAME", help="The intervention level, for all.")
    ] = None,
    overrides: options.Overrides = None,
    as_json: options.AsJson = False,
) -> None:
    """Work out the doses and risk of any policy."""
    from vaxplan.analyse import evaluation
    from vaxplan.report.analyses import evaluation_document

    loaded = load_case(case, overrides)
    with progress_bar() as progress:
        found = evaluation.evaluate(loaded, policy, levels=level, progress=progress)
    present(evaluation_document(found), as_json)


def sweep(
    case: options.CaseName,
    vary: Annotated[
        list[str],
        typer.Option(metavar="KEY=A,B,C", help="A key and its values. Repeat it for a grid."),
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write tables and charts here. A stopped sweep resumes."),
    ] = None,
    solver: options.Solver = options.SolverName.FAST,
    gap: options.Gap = None,
    time_limit: options.TimeLimit = None,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    overrides: options.Overrides = None,
    as_json: options.AsJson = False,
) -> None:
    """Make one plan or campaign for each value of a key, or each point of a grid."""
    from vaxplan.analyse.sweep import Sweep, sweep
    from vaxplan.analyse.sweep_grid import grid
    from vaxplan.case.load import load
    from vaxplan.report.folder import write_pages
    from vaxplan.report.sweep import sweep_document
    from vaxplan.tables.settings import parse_overrides

    first = grid(vary)[0]
    try:
        loaded = load_case(case, overrides)
    except InputError:  # it may need a varied key, as a new measure needs its reliability
        loaded = load(case, dict(parse_overrides(overrides or ())) | first)
    warnings: list[str] = []

    def report(made: Sweep, folder: Path) -> None:
        warnings.extend(write_pages(sweep_document(made), folder, ["svg", "png"]).warnings)

    with running(workers, scheduler) as where:
        made = sweep(
            loaded,
            vary,
            out=out,
            solver=solver.value,
            gap=gap,
            time_limit=time_limit,
            report=report,
            **where,
        )
    if made.resumed:
        say(f"{made.resumed:,} finished points were taken from an earlier run.", stderr=True)
    present(sweep_document(made).warning_of(warnings), as_json)
    if out is not None and not as_json:
        say(f"\nThe tables and charts are in {out}.")
