"""The tables of a plan that the report, the workbook and the page share."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from vaxplan.allocate.results.allocation import Allocation
from vaxplan.allocate.results.columns import Sheet, SheetColumn, column, of_communities, of_frame
from vaxplan.allocate.results.plan import Plan
from vaxplan.case.case import Case
from vaxplan.case.mixing import relative_contacts
from vaxplan.model.outcomes.table import OUTCOMES
from vaxplan.phrases import first_few, percent
from vaxplan.report.plan import order

if TYPE_CHECKING:  # the terminal uses these tables, and cannot afford to load pandas
    from vaxplan.report.plan.evidence import Evidence

_ITEMS = 40  # of a setting that is a list
_NO_NEED = "no_vaccine", "fewest_deaths"  # plans that do not stop at the targets


def shows_shares(plan: Plan) -> bool:
    """Whether tables give each community's doses as a share of those under pro rata."""
    return len(plan.allocations) > 1 and bool(plan.burden or plan.case.supply.fair_share)


def standing(plan: Plan, places: Sequence[Allocation], whole: bool = True) -> Sheet:
    """What each community needs, gets and reaches.

    With `whole`, doses are whole numbers that add up to the plan's.
    """
    need = ["need"] if plan.balance and plan.balance.rule else []
    shares = ["share_of_pro_rata"] if shows_shares(plan) else []
    reached = "rt_before", "rt_after", "reliability", "excess", "verdict"
    keys = "name", "level", "population", *need, "doses", "order", *shares, *reached
    sheet = of_communities(plan.case, places, *keys)
    if not whole:
        return sheet
    own = order.planned(plan)
    doses = column("doses", [own[place] for place in places])
    return [doses if each.heading == doses.heading else each for each in sheet]


def susceptible(plan: Plan, places: Sequence[Allocation], arrow: str = "→") -> Sheet:
    """The share of each age, today and with the plan. Empty where the case has no `immune`."""

    def change(place: Allocation, groups: slice) -> str | None:
        people, left = place.community.households.people[:, groups].sum(), place.recount.susceptible
        if left is None or not people:
            return None
        return f" {arrow} ".join(percent(count / people) for count in left[:, groups].sum(axis=1))

    if places[0].recount.susceptible is None:
        return []
    name, today, after = of_communities(plan.case, places, "name", "rt_before", "rt_after")
    shares = [
        SheetColumn(label, "share", [change(place, groups) for place in places])
        for label, groups in each_age_and_all(plan)
    ]
    return [name, *shares, replace(today, heading="Rt today"), after]


def each_age_and_all(plan: Plan) -> list[tuple[str, slice]]:
    ages = [(label, slice(n, n + 1)) for n, label in enumerate(plan.case.age_groups)]
    return [*ages, ("All", slice(None))] if len(ages) > 1 else ages


def contacts(plan: Plan) -> Sheet:
    """Who meets whom, with each row's total. Empty where mixing is even."""
    if (rows := relative_contacts(plan.case)) is None:
        return []
    met = [SheetColumn(age, "ratio", [row[age] for row in rows.values()]) for age in rows]
    totals = SheetColumn("All", "ratio", [sum(row.values()) for row in rows.values()])
    return [column("age_group", list(rows)), *met, totals]


def whom(allocation: Allocation) -> str:
    if not (allocation.order or allocation.recount).doses:
        return "Invite nobody."
    return " ".join(allocation.invitations) or "See policy.csv: it goes by the exact household."


def comparison(evidence: "Evidence", *keys: str, **headings: str) -> Sheet:
    """The plan beside everyday rules: each one's label, and then these columns."""
    if (rows := evidence.shown("comparison")) is not None:
        needed = rows["doses_needed"].astype(object).where(rows["doses_needed"].notna(), "cannot")
        rows = rows.assign(doses_needed=needed.mask(rows["name"].isin(_NO_NEED), None))
    return of_frame(rows, "label", *keys, doses="Doses given", **headings)


def whole_comparison(evidence: "Evidence", *outcomes: str) -> Sheet:
    risks = "rt", "excess", "reliability", "targets_met"
    ends = (f"{outcome}{end}" for outcome in outcomes for end in ("", "_low", "_high"))
    chances = (f"{outcome}_plan_fewer" for outcome in outcomes)
    needs = "doses_needed", "coverage_needed"
    return comparison(evidence, "doses", *risks, *ends, *needs, *chances)


def targeting(evidence: "Evidence") -> Sheet:
    if (rows := evidence.shown("targeting")) is not None:
        rows = rows.assign(label=rows["label"].mask(rows["chosen"], rows["label"] + " (this plan)"))
    keys = "label", "targeting", "excess", "doses_needed", "gain_share"
    return of_frame(rows, *keys, label="Invitations", excess="Excess at equal doses")


def tradeoff(evidence: "Evidence") -> Sheet:
    if (rows := evidence.shown("tradeoff")) is None:
        return []
    rows = rows.assign(point=rows["on_curve"].cumsum().astype(str).where(rows["on_curve"], ""))
    setting = ["setting"] if rows["setting"].any() else []
    return of_frame(rows, "point", "label", *setting, "doses", "excess", *OUTCOMES)


def ranking(evidence: "Evidence") -> Sheet:
    if (rows := evidence.shown("assumptions")) is not None:
        rows = rows.assign(unreachable=rows["unreachable"].map({True: "yes", False: None}))
    moves = "doses_moved", "risk_moved", "invited_moved"
    return of_frame(rows, "assumption", "low", "high", *moves, "unreachable")


def other_tests(plan: Plan, places: Sequence[Allocation]) -> Sheet:
    """The plan on fresh scenarios and against infection, where it was tried on them."""
    rows = plan.communities.set_index("community").loc[[a.community.id for a in places]]
    fresh = (f"fresh_{f}{end}" for f in ("reliability", "excess") for end in ("", "_low", "_high"))
    return of_frame(rows, *fresh, "infection_reliability", "infection_excess")


def settings(case: Case) -> list[tuple[str, Any]]:
    """Dotted keys and their values. A list or a distribution is one line of text."""
    return [(key, value) for key, value in _flattened(case.settings, "") if key != "notes"]


def _flattened(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping) and not prefix:
            yield from _flattened(value, f"{key}.")
        elif (
            isinstance(value, list)
            and value
            and isinstance(value[0], Mapping)
            and (not prefix or key == "groups")
        ):
            for number, block in enumerate(value, 1):
                yield from _flattened(block, f"{prefix}{key} {number}: ")
        elif isinstance(value, Mapping):
            yield prefix + key, first_few((f"{k} = {_text(v)}" for k, v in value.items()), _ITEMS)
        elif isinstance(value, list):
            yield prefix + key, first_few(map(_text, value), _ITEMS)
        elif value is not None:
            yield prefix + key, _text(value) if isinstance(value, bool) else value


def _text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
