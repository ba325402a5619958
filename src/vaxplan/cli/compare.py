"""`vaxplan compare` and `vaxplan explain`."""

from collections.abc import Iterator
from contextlib import contextmanager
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
from vaxplan.phrases import legible, printable

if TYPE_CHECKING:
    from vaxplan.analyse.compare.comparison import Comparison
    from vaxplan.analyse.explain.explanation import Explanation
    from vaxplan.analyse.whatif import WhatIf
    from vaxplan.case.case import Case

Thorough = Annotated[
    bool, typer.Option("--thorough", help="Re-plan up to 400 communities, not a sample of 16.")
]
_REASONS = 10


def compare(
    case: CaseName,
    thorough: Thorough = False,
    gap: Gap = None,
    time_limit: TimeLimit = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Set the plan beside everyday rules, such as pro rata and oldest first."""
    with handled(debug):
        from vaxplan.allocate.supply.packs import without_packs
        from vaxplan.analyse.compare.comparison import comparison
        from vaxplan.case.load import load

        loaded = without_packs(load(case, overrides or ()))
        with _planned(loaded, thorough, gap, time_limit, workers, scheduler) as what_if:
            compared = comparison(what_if)
        if as_json:
            print_json(compared.to_dict())
        else:
            _print_comparison(compared)


def explain(
    case: CaseName,
    thorough: Thorough = False,
    gap: Gap = None,
    time_limit: TimeLimit = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Give a plan's reasons, rank its assumptions, and test it on simulated outbreaks."""
    with handled(debug):
        from vaxplan.analyse.explain.explanation import explanation
        from vaxplan.case.load import load

        loaded = load(case, overrides or ())
        with _planned(loaded, thorough, gap, time_limit, workers, scheduler) as what_if:
            explained = explanation(what_if)
        if as_json:
            print_json(explained.to_dict())
        else:
            _print_explanation(explained.rounded())


@contextmanager
def _planned(
    case: "Case",
    thorough: bool,
    gap: float | None,
    time_limit: float | None,
    workers: int | None,
    scheduler: str | None,
) -> Iterator["WhatIf"]:
    from vaxplan.analyse.whatif import planned
    from vaxplan.parallel.workers import cores

    count = workers or cores()
    with (
        progress_bar() as progress,
        planned(case, thorough, gap, time_limit, count, scheduler, progress) as what_if,
    ):
        yield what_if
    warn(what_if.plan.warnings)


def _print_comparison(compared: "Comparison") -> None:
    from vaxplan.allocate.results.columns import of_frame
    from vaxplan.analyse.compare.comparison import CAVEAT
    from vaxplan.cli.sheets import print_notes, print_sheet
    from vaxplan.model.outcomes.table import OUTCOMES
    from vaxplan.report.plan import averted
    from vaxplan.report.plan.evidence import readable

    for line in (*compared.rounded().findings, *averted.lines(compared.plan, compared.averted)):
        say(line)
    compared = readable(compared)
    plans, kinds, curve = compared.plans, compared.targeting, compared.tradeoff
    risks = "excess", "reliability", "rt", "targets_met"
    print_sheet("With the same doses:", of_frame(plans, "label", "doses", *risks, *OUTCOMES))
    if ranges := compared.range_sheet:
        print_sheet("90% ranges over the scenarios, and the plan's chance against each:", ranges)
    if plans["doses_needed"].notna().any():
        needs = of_frame(
            plans[:-1].query("name != 'fewest_deaths'"), "label", "doses_needed", "coverage_needed"
        )
        print_sheet("To meet every target (- where it cannot):", needs)
    mark = kinds["chosen"].map({True: " (this plan)", False: ""})
    kinds = kinds.assign(label=kinds["targeting"] + mark)
    print_sheet(
        "What each kind of targeting gains over pro rata, as a share of what member gains:",
        of_frame(kinds, "label", "excess", "doses_needed", "gain_share", label="Targeting"),
    )
    if curve is not None and len(curve := curve.query("on_curve or name == 'optimal'")) > 1:
        points = of_frame(curve, "label", "excess", *OUTCOMES)
        print_sheet("From least transmission to fewest deaths, with the same doses:", points)
        if (given := curve[curve["setting"] != ""]).size:
            say("To make one of these plans, add to the command:")
        for label, setting in zip(given["label"], given["setting"], strict=True):
            print(printable(f"  {label}: {setting}"))  # unwrapped, to be copied
    if compared.flip_findings:
        say("\nWhen the answer flips:")
    for finding in compared.flip_findings:
        say(finding)
    print_notes([CAVEAT, *compared.notes])


def _print_explanation(explained: "Explanation") -> None:
    from vaxplan.allocate.results.columns import of_frame
    from vaxplan.cli.sheets import print_notes, print_sheet

    say(explained.plan.headline)
    shown = explained.plan.communities["population"].nlargest(_REASONS).index.sort_values()
    for name, reason in explained.reasons.loc[shown, ["name", "reason"]].itertuples(index=False):
        say(f"\n{legible(name)}: {reason}")
    if more := len(explained.reasons) - len(shown):
        say(f"\nand {more:,} smaller communities; --json gives them all.")
    figures = ["need_low", "need_high", "excess_low", "excess_high", "invited_moved"]
    ranking = of_frame(explained.assumptions, "assumption", "low", "high", *figures)
    print_sheet("The assumptions, most influential first:", ranking)
    say("Need and the doses that go to other people are for a new plan; excess is for this one.")
    if not explained.outbreaks.empty:
        chances = of_frame(explained.outbreaks, "name", "before", "after")
        print_sheet("The chance that one imported case starts a large outbreak:", chances)
        error = explained.outbreaks[["before_error", "after_error"]].to_numpy().max()
        say(f"No standard error is above {100 * error:.1f} points.")
    print_notes(explained.notes)
