"""`vaxplan sweep`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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
from vaxplan.cli.plan import SolverName
from vaxplan.errors import InputError
from vaxplan.phrases import legible

if TYPE_CHECKING:
    from vaxplan.analyse.sweep.sweeping import Sweep
    from vaxplan.case.case import Case


def sweep(
    case: CaseName,
    vary: Annotated[
        list[str],
        typer.Option(metavar="KEY=A,B,C", help="A key and its values. Repeat it for a grid."),
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write tables and charts here. A stopped sweep resumes."),
    ] = None,
    solver: Annotated[SolverName, typer.Option(help="As for plan.")] = SolverName.FAST,
    gap: Gap = None,
    time_limit: TimeLimit = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Make one plan for each value of a key, or each point of a grid."""
    with handled(debug):
        from vaxplan.analyse.sweep import sweeping
        from vaxplan.parallel.workers import cores
        from vaxplan.report.sweep.document import write_sweep_report

        loaded = _load(case, overrides or [], vary)
        undrawn: list[str] = []
        with progress_bar() as progress:
            made = sweeping.sweep(
                loaded,
                vary,
                out=out,
                solver=solver.value,
                gap=gap,
                time_limit=time_limit,
                workers=workers or cores(),
                scheduler=scheduler,
                progress=progress,
                report=partial(write_sweep_report, faults=undrawn),
            )
        if made.resumed:
            say(f"{made.resumed:,} finished points were taken from an earlier run.", stderr=True)
        warn([*made.warnings, *undrawn])
        if as_json:
            print_json(made.to_dict())
            return
        _print(made)
        if out is not None:
            say(f"\nThe tables and charts are in {out}.")


def _load(case: str, overrides: list[str], vary: list[str]) -> "Case":
    """The case may be whole only with a varied key, as a new measure is with its reliability."""
    from vaxplan.analyse.sweep.points import grid
    from vaxplan.case.load import load
    from vaxplan.tables.settings import parse_overrides

    first = grid(vary)[0]
    try:
        return load(case, overrides)
    except InputError:
        return load(case, dict(parse_overrides(overrides)) | first)


def _print(made: "Sweep") -> None:
    from vaxplan.allocate.results.columns import SheetColumn, of_frame
    from vaxplan.cli.sheets import print_notes, print_sheet
    from vaxplan.model.outcomes.table import OUTCOMES

    points = made.points
    say(f"{legible(made.name)}: a plan for each {' and '.join(made.keys)}.")
    figures = ["status", "doses", "order", "need", "targets_met", "reliability", "excess", "rt"]
    keys = [SheetColumn(key, "text", list(map(_label, points[key].tolist()))) for key in made.keys]
    print_sheet("", [*keys, *of_frame(points, *figures, *OUTCOMES)], left=len(keys))
    say("Reliability, excess and Rt are means over communities, weighted by population.")
    for _, point in points[points["message"] != ""].iterrows():
        say(f"\nAt {', '.join(f'{key}={point[key]}' for key in made.keys)}: {point['message']}")
    print_notes(made.notes)


def _label(value: object) -> str:
    return f"{value:,.12g}" if isinstance(value, int | float) else str(value)
