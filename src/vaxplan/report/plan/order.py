"""How many doses go where, in columns that add up as they are printed."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vaxplan.allocate.results.allocation import Allocation
from vaxplan.allocate.results.columns import Sheet, SheetColumn, column, of_communities
from vaxplan.allocate.results.plan import Plan
from vaxplan.phrases import decimal, joined, legible, span
from vaxplan.report.labels import ROWS

_COURSES = {"unvaccinated": "first course", "vaccinated": "booster"}


def apportioned(values: Sequence[float], step: int = 1) -> list[int]:
    """Multiples of `step` that add up to the rounded total: the largest remainders go up."""
    steps = np.asarray(values, dtype=float) / step
    whole = np.floor(steps + 1e-9)
    raised = max(round(sum(values) / step) - int(whole.sum()), 0)
    whole[np.argsort(whole - steps, kind="stable")[:raised]] += 1
    return [step * int(count) for count in whole]


def planned(plan: Plan) -> dict[Allocation, int]:
    """Each community's whole doses before any packs."""
    places = plan.allocations
    return dict(zip(places, apportioned([a.unrounded_doses for a in places]), strict=True))


def to_order(plan: Plan) -> dict[Allocation, int]:
    """Each community's whole doses: its packs, if the plan has them."""
    places = plan.allocations
    return dict(zip(places, apportioned([(a.order or a).doses for a in places]), strict=True))


def rounding_step(plan: Plan) -> int:
    """Four figures of the total, and at least two of each row. Whole packs are not rounded."""
    rows = [a.doses for a in plan.largest(ROWS) if a.doses >= 0.5]
    if plan.allocations[0].order or not rows:
        return 1
    digits = min(math.floor(math.log10(plan.doses)) - 3, math.floor(math.log10(min(rows))) - 1)
    step = int(10 ** max(digits, 0))
    while plan.balance and step > 1 and step * round(plan.doses / step) > plan.balance.supply:
        step //= 10
    return step


def by_status(allocation: Allocation) -> list[float]:
    """The doses that households of each status take."""
    doses = allocation.recount.courses * allocation.community.vaccine.doses_per_course
    return [float(each) for each in doses.sum(axis=1)]


def split_by_status(plan: Plan) -> dict[Allocation, list[int]]:
    """Each community's whole doses by status, and last what is left: reserved or spare ones."""
    split = {}
    for place, total in to_order(plan).items():
        own, exact = by_status(place), (place.order or place).doses
        parts = [*own, max(exact - sum(own), 0)]
        split[place] = apportioned([total * part / (exact or 1) for part in parts])
    return split


def kind_of_course(status: str) -> str:
    """Such as " (boosters)", to follow the name of a status. Empty for one that implies none."""
    return f" ({kind}s)" if (kind := _COURSES.get(status.casefold())) else ""


def status_heading(status: str) -> str:
    kind = _COURSES.get(status.casefold())
    return f"For {kind}s" if kind else f"For {legible(status, 20)}"


def courses(plan: Plan) -> str:
    """How many doses one person takes. Empty where that is always one."""
    doses = np.array([a.community.vaccine.doses_per_course for a in plan.allocations])
    if (doses == 1).all():
        return ""
    each = [span(np.unique(own).tolist(), decimal) for own in doses.transpose(1, 0, 2)]
    kinds = [_COURSES.get(s.casefold(), f"course in {s} households") for s in plan.case.statuses]
    if len(set(each)) == 1:
        kinds, each = ["course"], each[:1]
    parts = [f"a {k} takes {n} dose{'s' * (n != '1')}" for k, n in zip(kinds, each, strict=True)]
    return f"For each person, {joined(parts)}."


def packs(plan: Plan) -> str:
    """Such as "whole packs of 100". Empty without packs."""
    if not plan.allocations[0].order:
        return ""
    size, *others = {community.vaccine.pack_size for community in plan.case.communities}
    return "whole packs" if others else f"whole packs of {size:,}"


def table(plan: Plan, most: int = ROWS, step: int = 1) -> Sheet:
    """The `most` largest communities, then the rest together, and then the total."""
    places = plan.largest()
    shown = places if len(places) <= most + 1 else places[:most]
    rows = [[place] for place in shown] + [places[len(shown) :]] * (len(shown) < len(places))
    ordered = to_order(plan)
    exact = [sum(ordered[a] if step == 1 else a.doses for a in row) for row in rows]
    doses = apportioned(exact, step)
    amounts = [
        column("population", apportioned([sum(a.population for a in r) for r in rows], step)),
        column("order" if places[0].order else "doses", doses),
        *_split(plan, rows, doses, step),
    ]
    if len(rows) > 1:
        rows.append(places)
        amounts = [replace(each, values=[*each.values, sum(each.values)]) for each in amounts]
    more = [f"The other {len(places) - len(shown):,}", "Total"]
    more = more[len(more) - len(rows) + len(shown) :]
    name, *level = of_communities(plan.case, shown, "name", "level")
    return [
        replace(name, values=[*name.values, *more]),
        *(replace(each, values=[*each.values, *[""] * len(more)]) for each in level),
        *amounts,
        column("rt_before", [_rt(row, "before") for row in rows]),
        column("rt_after", [_rt(row, "after") for row in rows]),
        column("verdict", list(map(verdict, rows))),
    ]


def _split(plan: Plan, rows: list[list[Allocation]], doses: Sequence[float], step: int) -> Sheet:
    """Each row's doses by status, with what is left: reserved doses, and spare ones in packs."""
    if len(plan.case.statuses) < 2:
        return []
    whole, parts = split_by_status(plan), []
    for row, total in zip(rows, doses, strict=True):
        own = np.sum([whole[place] for place in row], axis=0)
        parts.append(apportioned((total * own / (own.sum() or 1)).tolist(), step))
    *columns, other = zip(*parts, strict=True)
    headings = map(status_heading, plan.case.statuses)
    split = [SheetColumn(h, "count", values) for h, values in zip(headings, columns, strict=True)]
    rest = ["spare"] if rows[0][0].order else []
    rest += ["reserved"] * any(community.reserved_doses for community in plan.case.communities)
    split.append(SheetColumn(" or ".join(rest).capitalize(), "count", other))
    return [each for each in split if any(each.values)]


def _rt(row: Sequence[Allocation], when: str) -> float:
    values = [getattr(a.recount, when).rt for a in row]
    return float(np.average(values, weights=[a.population for a in row]))


def verdict(row: Sequence[Allocation]) -> str:
    return f"{sum(a.recount.target_met for a in row):,} met" if row[1:] else row[0].verdict
