"""`vaxplan plan` and `vaxplan export`."""

from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from vaxplan.cli import options
from vaxplan.cli.common import load_case, present, running
from vaxplan.cli.console import print_json, say, warn
from vaxplan.errors import InputError


class Picture(StrEnum):
    """The values of `--charts`."""

    SVG = "svg"
    PNG = "png"


def plan(
    case: options.CaseName,
    out: options.Out = None,
    thorough: Annotated[
        bool,
        typer.Option(
            "--thorough", help="With --out: also rank the assumptions and simulate outbreaks."
        ),
    ] = False,
    charts: Annotated[
        Picture | None, typer.Option(help="With --out: also save each chart as a file.")
    ] = None,
    solver: options.Solver = options.SolverName.FAST,
    gap: options.Gap = None,
    time_limit: options.TimeLimit = None,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    overrides: options.Overrides = None,
    verbose: Annotated[
        bool,
        typer.Option("--verbose", help="Also print R, its excess, tests of the plan and the gap."),
    ] = False,
    as_json: options.AsJson = False,
) -> None:
    """Work out the doses for each community, and whom to invite."""
    from vaxplan.allocate.planner import Planner, workers_for
    from vaxplan.report.plan.document import plan_document
    from vaxplan.report.plan.evidence import Evidence, gather, glance

    if out is None and (thorough or charts):
        option = "--thorough" if thorough else "--charts"
        raise InputError(f"{option} adds to the result folder, so it needs --out DIR")
    loaded = load_case(case, overrides, out)
    with running(workers, scheduler) as where, workers_for(loaded, **where) as opened:
        planner = Planner(opened, solver.value, gap, time_limit)
        made = planner.plan(loaded)
        if out is not None:
            evidence = gather(made, planner, thorough=thorough)
        else:
            evidence = Evidence(made) if as_json else glance(made)
    present(plan_document(evidence, verbose), as_json, out, charts.value if charts else None)


def export(
    case: options.CaseName,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A name ending in .mps or .lp.")],
    overrides: options.Overrides = None,
    as_json: options.AsJson = False,
) -> None:
    """Write the case as one plain LP or MIP, for any solver."""
    from vaxplan.allocate.export import export as write_model
    from vaxplan.model.outcomes import OBJECTIVES
    from vaxplan.tables.formats.writing import check_not_an_input

    loaded = load_case(case, overrides)
    check_not_an_input(file, loaded.files)
    written = write_model(loaded, file)
    warn(loaded.warnings)
    if as_json:
        ids = {f"c{n + 1}": community.id for n, community in enumerate(loaded.communities)}
        levels = {f"l{n + 1}": name for n, name in enumerate(loaded.levels)}
        print_json({"file": str(file), **asdict(written), "communities": ids, "levels": levels})
        return
    say(
        f"Wrote {file}: {written.columns:,} columns ({written.binaries:,} binary), "
        f"{written.rows:,} rows and {written.coefficients:,} coefficients."
    )
    short = f"The supply is short, so this is the {written.rule} rule. " if written.rule else ""
    aim = loaded.supply.rule.aim if written.rule else OBJECTIVES[loaded.objective].aim
    say(f"{short}It minimises {aim}.")
    say("In its names, c1 is the first community and l1 the first level; --json lists them.")
