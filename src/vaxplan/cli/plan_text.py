"""A plan on the terminal: the answer, then a table of communities."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from vaxplan.allocate.results.allocation import Allocation, names
from vaxplan.allocate.results.columns import Sheet, SheetColumn, column, of_communities
from vaxplan.allocate.results.plan import Plan
from vaxplan.cli.common import print_table, say, warn
from vaxplan.cli.sheets import print_sheet
from vaxplan.phrases import percent, small
from vaxplan.report.omissions import optional
from vaxplan.report.plan import averted, levels, order, summary
from vaxplan.report.plan.sheets import each_age_and_all, standing, susceptible

if TYPE_CHECKING:
    from vaxplan.report.plan.evidence import Evidence

_INVITATIONS = 7
_LABELS = 24
Key = TypeVar("Key")


def print_plan(plan: Plan, evidence: "Evidence | None" = None, verbose: bool = False) -> None:
    """The decision; with `evidence`, why; and with `verbose`, the model's figures."""
    for line in filter(None, (plan.headline, summary.after_headline(plan), plan.announcement)):
        say(line)
    print_sheet("", order.table(plan))
    shown = plan.largest(order.LARGEST + (len(plan.allocations) == order.LARGEST + 1))
    if len(shown) < len(plan.allocations):
        say("--out or --json gives every community.")
    say(summary.about_rt(plan))
    _paragraph(_merits(evidence) if evidence else _averted(plan))
    if len(plan.case.levels) > 1:
        say("\nWhy these levels:")
        for reason, places in _alike(shown, lambda a: levels.why(plan, a)).items():
            say(f"  {names(places)}: {reason}")
    _coverage(plan, shown)
    _invitations(shown, len(plan.allocations))
    if verbose:
        _technical(plan, shown)
    # The table and the lines around it have said these.
    said = summary.target(plan), summary.average_rt(plan), summary.chance_of_growth(plan)
    lines = [line for line in summary.findings(plan, verbose) if line not in said]
    if verbose or plan.gap is None:
        lines += [summary.proof(plan), *plan.notes[len(plan.case.notes) :]]
    more = ["--verbose adds the model's own figures."] * (not verbose)
    if evidence is None:
        uncounted = averted.countable(plan) and not averted.is_quick(plan)
        what = "counts what the plan averts, and sets it" if uncounted else "sets the plan"
        more.insert(0, f"--out DIR {what} beside everyday rules.")
    _paragraph([*lines, " ".join(more)])


def _paragraph(lines: Sequence[str]) -> None:
    for n, line in enumerate(filter(None, lines)):
        say(line if n else f"\n{line}")


def _averted(plan: Plan) -> list[str]:
    """Where that takes no time to speak of."""
    lines, faults = list[str](), list[str]()
    if averted.is_quick(plan):
        with optional("What the plan averts is", faults):
            lines = averted.lines(plan, averted.count(plan))
    warn(faults)
    return lines


def _merits(evidence: "Evidence") -> list[str]:
    from vaxplan.report.plan.brief import brief
    from vaxplan.report.plan.merits import why

    words, counts = brief(evidence), averted.lines(evidence.plan, evidence.averted)
    return [*counts, why(evidence), words.fewer_deaths, words.outdone]


def _alike(
    places: Sequence[Allocation], key: Callable[[Allocation], Key]
) -> dict[Key, list[Allocation]]:
    alike = defaultdict(list)
    for allocation in places:
        alike[key(allocation)].append(allocation)
    return alike


def _table(plan: Plan, shown: Sequence[Allocation], title: str, sheet: Sheet) -> None:
    print_sheet(title, [*of_communities(plan.case, shown, "name"), *sheet])


def _coverage(plan: Plan, shown: Sequence[Allocation]) -> None:
    ages = each_age_and_all(plan)
    shares = [
        SheetColumn(label, "share", [_covered(a, groups) for a in shown]) for label, groups in ages
    ]
    _table(plan, shown, "Share of people vaccinated, by age:", shares)
    if left := susceptible(plan, shown, "->"):
        print_sheet("Share of people still susceptible, today and with the plan:", left)


def _technical(plan: Plan, shown: Sequence[Allocation]) -> None:
    case, table = plan.case, partial(_table, plan, shown)
    print_sheet("In the model's terms:", standing(plan, shown))
    say("R is the households that one household infects. Reliability is the chance that R stays")
    say("within its limit, and excess is by how much R passes it on average.")
    say(f"The target is to keep {plan.target}, in each community on its own.")
    if len(case.levels) > 1:
        needs = (["unreachable" if n is None else n for n in a.need_by_level] for a in shown)
        by_level = zip(case.levels, zip(*needs, strict=True), strict=True)
        table(
            "Doses needed at each level:", [SheetColumn(name, "count", n) for name, n in by_level]
        )
    if any(allocation.against_infection for allocation in shown):
        other = [replace(a, recount=a.against_infection or a.recount) for a in shown]
        met = column("target_met", [a.recount.target_met for a in other])
        risks = of_communities(case, other, "reliability", "excess")
        table("The same plan, with efficacy against infection:", [*risks, met])
    if any(allocation.out_of_sample for allocation in shown):
        tested = [*_tested(plan, shown, "reliability"), *_tested(plan, shown, "excess")]
        table("Tested on fresh scenarios, with 95% confidence intervals:", tested)
    _by_label(plan)


def _covered(allocation: Allocation, groups: slice) -> str | None:
    people = allocation.community.households.people[:, groups].sum()
    return percent(allocation.recount.courses[:, groups].sum() / people, 0) if people else None


def _tested(plan: Plan, shown: Sequence[Allocation], key: str) -> Sheet:
    """A figure as planned, and then out of sample with its interval."""
    texts = []
    for test in (allocation.out_of_sample for allocation in shown):
        figures = [getattr(test, key), *getattr(test, f"{key}_interval")] if test else []
        spelt = column(key, figures).spelt(narrow=True)
        texts.append("{} ({} to {})".format(*spelt) if test else "not sampled")
    (planned,) = of_communities(plan.case, shown, key)
    return [
        replace(planned, heading="Planned"),
        replace(column(f"fresh_{key}", texts), kind="text"),
    ]


def _by_label(plan: Plan) -> None:
    by_label = defaultdict(list)
    for allocation in plan.allocations:
        for label, own in allocation.recount.by_label.items():
            by_label[label].append((own, allocation.population))
    if not by_label:
        return
    rows = []
    for label, standings in list(by_label.items())[:_LABELS]:
        people = sum(count for _, count in standings)
        r, rt, excess = (
            sum(getattr(own, figure) * count for own, count in standings) / people
            for figure in ("r", "rt", "excess")
        )
        rows.append([label, f"{r:.2f}", f"{rt:.2f}", small(excess)])
    say("\nUnder the plan, by scenario (averaged over communities):")
    print_table(["Scenario", "R", "Rt", "Excess"], rows)
    if len(by_label) > _LABELS:
        say(f"and {len(by_label) - _LABELS:,} more; --out or --json gives them all.")


def _invitations(shown: Sequence[Allocation], total: int) -> None:
    alike = _alike([a for a in shown if a.invitations], lambda a: a.invitations)
    if not alike:
        return
    say(f"\nWhom to invite{' with these orders' if shown[0].order else ''}:")
    listed = list(alike.items())[:_INVITATIONS]
    for invitations, allocations in listed:
        say(f"  {names(allocations)}:")
        for sentence in invitations:
            say(f"    {sentence}")
    if rest := total - sum(len(allocations) for _, allocations in listed):
        say(f"  --out or --json gives the other {rest:,}.")
