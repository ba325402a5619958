"""The commands that follow an epidemic week by week: `campaign`, `estimate` and `hindcast`."""

from typing import Annotated

import typer

from vaxplan.cli import options
from vaxplan.cli.common import load_case, present, running
from vaxplan.cli.console import say
from vaxplan.errors import InputError


def campaign(
    case: options.CaseName,
    strategy: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="none, pro_rata, oldest_first, own, best_order or optimal. Repeatable. "
            "Default: all.",
        ),
    ] = None,
    minimise: Annotated[
        str | None,
        typer.Option(metavar="OUTCOME", help="deaths, admissions, infections or years_lost."),
    ] = None,
    next_week: Annotated[
        bool, typer.Option("--next", help="Order for the week after the last that was signed.")
    ] = False,
    start: Annotated[
        str | None, typer.Option(metavar="DATE", help="Order for the week from this day.")
    ] = None,
    sign: Annotated[
        bool,
        typer.Option("--sign", help="Keep the result as signed, in signed/DATE beside the case."),
    ] = False,
    out: options.Out = None,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    overrides: options.Overrides = None,
    as_json: options.AsJson = False,
) -> None:
    """Plan week by week: each community's order, and when each group opens."""
    if next_week and start:
        raise InputError("give --next or --start, not both")
    if week := "next" if next_week else start:
        overrides = [*(overrides or ()), f"campaign.this_week={week}"]
    loaded = load_case(case, overrides, out)
    from vaxplan.campaigns.results.signing import place_to_sign
    from vaxplan.campaigns.running import campaign  # after any refusal, as Numba is slow to load
    from vaxplan.report.campaign import document

    if sign:
        place_to_sign(loaded)  # refused now, and not after a long search
    with running(workers, scheduler) as where:
        made = campaign(loaded, strategies=strategy, minimise=minimise, **where)
    folder = document.sign(made) if sign else None
    present(document.campaign_document(made), as_json, out)
    if folder:
        say(f"The week of {made.start} is signed, in {folder}", stderr=as_json)


def estimate(
    case: options.CaseName,
    as_of: Annotated[
        str | None,
        typer.Option(
            metavar="DATE",
            help="The last day whose counts are used. Default: the day before campaign.start, or "
            "the last in the counts.",
        ),
    ] = None,
    out: options.Out = None,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    overrides: options.Overrides = None,
    as_json: options.AsJson = False,
) -> None:
    """Work out Rt, prevalence and immunity from counts of cases, admissions or deaths."""
    loaded = load_case(case, overrides, out)
    from vaxplan.analyse.estimate import estimate
    from vaxplan.report.estimate.document import estimate_document

    with running(workers, scheduler) as where:
        made = estimate(loaded, as_of=as_of, **where)
    present(estimate_document(made), as_json, out)


def hindcast(
    case: options.CaseName,
    first: Annotated[str, typer.Option("--from", metavar="DATE", help="The first origin.")],
    last: Annotated[str, typer.Option("--to", metavar="DATE", help="No origin is later.")],
    every: Annotated[int, typer.Option(min=1, metavar="WEEKS", help="Between origins.")] = 1,
    weeks: Annotated[int, typer.Option(min=1, metavar="N", help="Weeks in each forecast.")] = 12,
    out: options.Out = None,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    overrides: options.Overrides = None,
    as_json: options.AsJson = False,
) -> None:
    """Forecast from past dates, and score the forecasts on what then happened."""
    loaded = load_case(case, overrides, out)
    from vaxplan.analyse.hindcast import hindcast
    from vaxplan.report.estimate.hindcast import hindcast_document

    with running(workers, scheduler) as where:
        made = hindcast(loaded, first, last, every=every, weeks=weeks, **where)
    present(hindcast_document(made), as_json, out)
