"""`vaxplan rollout`: who goes first while doses arrive."""

from pathlib import Path
from typing import Annotated, Any, cast

import typer

from vaxplan.cli import options
from vaxplan.cli.common import prepare, present
from vaxplan.cli.console import progress_bar, say, warn
from vaxplan.errors import InputError

Strategies = Annotated[
    list[str] | None,
    typer.Option(
        "--strategy",
        metavar="NAME",
        help="A strategy to run, such as pro_rata or C1S2, or one of the case's own. Repeatable.",
    ),
]


def run(
    case: options.CaseName,
    strategy: Strategies = None,
    minimise: Annotated[
        str | None,
        typer.Option(
            metavar="WHAT", help="The aim of optimal: exposures, deaths or peak_infected."
        ),
    ] = None,
    out: options.Out = None,
    overrides: options.Overrides = None,
    as_json: options.AsJson = False,
) -> None:
    """Compare strategies on one epidemic; all of them, unless some are named."""
    from vaxplan import rollout
    from vaxplan.report.rollout.document import rollout_document

    prepare(out)
    loaded = rollout.load(case, overrides or ())
    with progress_bar() as progress:
        objective = cast(Any, minimise)
        result = rollout.run(loaded, strategy or (), minimise=objective, progress=progress)
    present(rollout_document(result), as_json, out)


def study(
    case: options.CaseName,
    strategy: Strategies = None,
    out: options.Out = None,
    overrides: options.Overrides = None,
    as_json: options.AsJson = False,
) -> None:
    """Compare rules over the case's grid of situations."""
    from vaxplan import rollout
    from vaxplan.report.rollout.document import rollout_document

    prepare(out)
    loaded = rollout.load(case, overrides or ())
    with progress_bar() as progress:
        result = rollout.study(loaded, strategy or (), progress=progress)
    present(rollout_document(result), as_json, out)


def fit(
    series: Annotated[
        Path, typer.Argument(metavar="SERIES", help="Daily, weekly or cumulative cases by date.")
    ],
    start: Annotated[
        str | None,
        typer.Option("--from", metavar="DATE", help="The first day. Default: the first case."),
    ] = None,
    weeks: Annotated[
        int | None, typer.Option(metavar="N", help="Weeks to fit. Default: all.")
    ] = None,
    waves: Annotated[
        int | None,
        typer.Option(metavar="N", help="Waves to fit. Default: one for each clear peak."),
    ] = None,
    column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The column that holds the cases.")
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=VALUE", help="Keep only such rows. Repeatable."),
    ] = None,
    counts: Annotated[
        str | None, typer.Option(metavar="new|cumulative", help="What the numbers are.")
    ] = None,
    reading: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A key of the table, such as dated=mmwr."),
    ] = None,
    like: Annotated[
        str | None, typer.Option(metavar="CASE", help="Take classes and daily rates from a case.")
    ] = None,
    population: Annotated[
        float | None,
        typer.Option(
            metavar="N", help="With --out, also save a rollout case that starts where the data end."
        ),
    ] = None,
    out: options.Out = None,
    as_json: options.AsJson = False,
) -> None:
    """Fit waves to reported cases, forecast four weeks, and backtest the forecast."""
    from vaxplan import rollout
    from vaxplan.report.rollout.document import rollout_document
    from vaxplan.tables.settings import parse_overrides

    if population is not None and not out:
        raise InputError("--population is for saving a case, so it needs --out DIR")
    pairs = [condition.partition("=") for condition in where or ()]
    if not all(name and sign for name, sign, _ in pairs):
        raise InputError("--where: expected COLUMN=VALUE, such as county=Travis")
    prepare(out)
    with progress_bar() as progress:
        result = rollout.fit(
            series,
            start=start,
            weeks=weeks,
            waves=waves,
            column=column,
            where={name.strip(): value.strip() for name, _, value in pairs},
            counts=cast(Any, counts),
            reading=dict(parse_overrides(reading or ())),
            like=rollout.load(like) if like else None,
            progress=progress,
        )
    present(rollout_document(result, population), as_json, out)
    if out and population is None:
        say("Add --population N to save the fit as a rollout case too.", stderr=True)
    elif out:
        made_up = "supply and efficacy" if like else "supply, efficacy and death rates"
        warn([f"{out / 'case.toml'} has made-up {made_up}. Edit it before you rely on it."])
