"""A plan's tables."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from vaxplan.allocate.results.allocation import Allocation
from vaxplan.allocate.results.columns import Sheet, SheetColumn, column, of_communities, of_frame
from vaxplan.allocate.results.plan import Plan
from vaxplan.case.schema.wording import named
from vaxplan.model.outcomes import OUTCOMES
from vaxplan.notices import either
from vaxplan.phrases import percent
from vaxplan.report.document import Block, Bullets, Table, Text, Value
from vaxplan.report.plan import order, rationale, summary
from vaxplan.report.plan.evidence import Evidence

_LABELS = 24  # scenarios in a table
_NO_NEED = "no_vaccine", "fewest_deaths"  # plans that do not stop at the targets
MOST_BY_HOUSEHOLD = 50_000  # rows; more would take longer to write than the plan does to find


def standing(plan: Plan, places: Sequence[Allocation], whole: bool = True) -> Sheet:
    """What each community needs, gets and reaches.

    With `whole`, doses are whole numbers that add up to the plan's.
    """
    need = ["need"] if plan.rationed else []
    shared = len(plan.allocations) > 1 and (plan.burden or plan.case.supply.fair_share)
    shares = ["share_of_pro_rata"] if shared else []
    reached = "rt_before", "rt_after", "reliability", "excess", "verdict"
    keys = "name", "level", "population", *need, "doses", "order", *shares, *reached
    sheet = of_communities(plan.case, places, *keys)
    if not whole:
        return sheet
    own = order.planned(plan)
    doses = column("doses", [own[place] for place in places])
    return [doses if each.heading == doses.heading else each for each in sheet]


def susceptible(plan: Plan, places: Sequence[Allocation]) -> Sheet:
    """The share of each age, today and with the plan. Empty where the case has no `immune`."""

    def change(place: Allocation, groups: slice) -> str | None:
        people, left = place.community.households.people[:, groups].sum(), place.recount.susceptible
        if left is None or not people:
            return None
        today, after = (percent(count / people) for count in left[:, groups].sum(axis=1))
        return today + either(" -> ", " → ") + after

    if places[0].recount.susceptible is None:
        return []
    name, today, after = of_communities(plan.case, places, "name", "rt_before", "rt_after")
    return [name, *_shares(plan, places, change), replace(today, heading="Rt today"), after]


def _shares(
    plan: Plan, places: Sequence[Allocation], share: Callable[[Allocation, slice], str | None]
) -> Sheet:
    """A column of shares for each age group, and one for them all."""
    ages = [(label, slice(n, n + 1)) for n, label in enumerate(plan.case.age_groups)]
    ages += [("All", slice(None))] if len(ages) > 1 else []
    return [SheetColumn(label, "share", [share(a, own) for a in places]) for label, own in ages]


def whom(allocation: Allocation) -> str:
    if not (allocation.order or allocation.recount).doses:
        return "Invite nobody."
    rules = " ".join(allocation.invitations)
    return rules or "See the file policy.csv: it goes by the exact household."


def comparison(evidence: Evidence, *keys: str, **headings: str) -> Sheet:
    """The plan beside everyday rules: each one's label, and then these columns."""
    if (rows := evidence.shown.get("comparison")) is not None:
        needed = rows["doses_needed"].astype(object).where(rows["doses_needed"].notna(), "cannot")
        rows = rows.assign(doses_needed=needed.mask(rows["name"].isin(_NO_NEED), None))
    return of_frame(rows, "label", *keys, doses="Doses given", **headings)


def targeting(evidence: Evidence) -> Sheet:
    """What each way of inviting people would take and gain."""
    if (rows := evidence.shown.get("targeting")) is None:
        return []
    each = rows[["label", "targeting", "chosen"]].to_numpy()
    labels = [name + either(f" ({key})") + " (this plan)" * chosen for name, key, chosen in each]
    figures = of_frame(rows, "excess", "doses_needed", "gain_share", excess="Excess at equal doses")
    return [SheetColumn("Invitations", "text", labels), *figures]


def ranking(evidence: Evidence) -> Sheet:
    if (rows := evidence.shown.get("assumptions")) is not None:
        rows = rows.assign(unreachable=rows["unreachable"].map({True: "yes", False: None}))
    moves = "doses_moved", "risk_moved", "invited_moved"
    sheet = of_frame(rows, "assumption", "low", "high", *moves, "unreachable")
    return [replace(each, values=list(map(named, each.values))) for each in sheet[:1]] + sheet[1:]


def other_tests(plan: Plan, places: Sequence[Allocation]) -> Sheet:
    """The plan on fresh scenarios and against infection, where it was tried on them."""
    rows = plan.communities.set_index("community").loc[[a.community.id for a in places]]
    fresh = (f"fresh_{f}{end}" for f in ("reliability", "excess") for end in ("", "_low", "_high"))
    return of_frame(rows, *fresh, "infection_reliability", "infection_excess")


def coverage(plan: Plan, places: Sequence[Allocation]) -> Sheet:
    """The share of each age that is vaccinated."""

    def covered(place: Allocation, groups: slice) -> str | None:
        people = place.community.households.people[:, groups].sum()
        return percent(place.recount.courses[:, groups].sum() / people, 0) if people else None

    return [*of_communities(plan.case, places, "name"), *_shares(plan, places, covered)]


def need_by_level(plan: Plan, places: Sequence[Allocation]) -> Sheet:
    """The doses that each community would need at each intervention level."""
    needs = (["unreachable" if n is None else n for n in a.need_by_level] for a in places)
    by_level = zip(plan.case.levels, zip(*needs, strict=True), strict=True)
    columns = [SheetColumn(name, "count", doses) for name, doses in by_level]
    return [*of_communities(plan.case, places, "name"), *columns]


def by_label(plan: Plan) -> Sheet:
    """R, Rt and the excess under the first few labelled scenarios, weighted by population."""
    standings = defaultdict(list)
    for place in plan.allocations:
        for label, own in place.recount.by_label.items():
            standings[label].append((own.r, own.rt, own.excess, place.population))
    labels = list(standings)[:_LABELS]
    if not labels:
        return []
    rows = (np.array(standings[label]) for label in labels)
    r, rt, excess = np.array([np.average(a[:, :3], 0, a[:, 3]) for a in rows]).T.tolist()
    names = SheetColumn("Scenario", "text", labels)
    return [names, SheetColumn("R", "ratio", r), column("rt", rt), column("excess", excess)]


def for_the_workbook(evidence: Evidence) -> Iterator[Block]:
    """The figures of the summary, and the sheets that have every community."""
    plan, balance = evidence.plan, evidence.plan.balance
    yield Text(summary.target(plan), name="Target")
    yield Text(f"Keep {plan.target}.", name="The target in the model's terms")
    yield Bullets(summary.fair_share(plan), name="Fair share")
    yield Text(plan.status, name="Status")
    counts = {
        "People": plan.population,
        "Doses": plan.doses,
        "Doses in whole packs": plan.doses_ordered,
        "Supply": balance.supply if balance else None,
        "Need": balance.need if balance and balance.rule else None,
        "Communities": len(plan.allocations),
        "Communities that meet the target": plan.targets_met,
        **{OUTCOMES[name].label: count for name, count in (plan.burden or {}).items()},
    }
    yield from (Value("count", count, name=name) for name, count in counts.items())
    yield Value("ratio", plan.rt_before, name="Average Rt without the plan")
    yield Value("ratio", plan.rt_after, name="Average Rt with the plan")
    yield Value("excess", plan.excess, name="Average excess of R")
    yield Table(_orders(plan), name="Orders")
    yield Table(_communities(evidence), name="Communities")
    everyone = of_frame(plan.communities, "coverage", coverage="Vaccinated: all ages")
    by_age = _by(plan, "coverage", plan.case.age_groups, "Vaccinated")
    yield Table([*_who(plan), *everyone, *by_age], name="Coverage")
    by_household = [SheetColumn("Too many rows for a workbook", "text", ["See coverage.csv."])]
    if len(plan.coverage) <= MOST_BY_HOUSEHOLD:
        by_household = of_frame(plan.coverage, *plan.coverage)
    yield Table(by_household, name="Coverage by household")
    yield Table(_susceptible(plan), name="Susceptible")
    risks = "rt", "excess", "reliability", "targets_met"
    ends = (f"{outcome}{end}" for outcome in OUTCOMES for end in ("", "_low", "_high"))
    chances = (f"{outcome}_plan_fewer" for outcome in OUTCOMES)
    needs = "doses_needed", "coverage_needed"
    yield Table(comparison(evidence, "doses", *risks, *ends, *needs, *chances), name="Comparison")


def _who(plan: Plan) -> Sheet:
    return of_frame(plan.communities, "community", "name", name="Name")


def _orders(plan: Plan) -> Sheet:
    places, rows = plan.allocations, plan.communities
    amounts = of_frame(rows, "doses")
    if places[0].order:
        sizes = [allocation.community.vaccine.pack_size for allocation in places]
        packs = [n // size if size else None for n, size in zip(rows["order"], sizes, strict=True)]
        amounts = of_frame(rows, "order", "doses", doses="Doses before rounding")
        amounts[1:1] = [SheetColumn("Pack size", "count", sizes), column("packs", packs)]
    if rows["reserved_doses"].any():
        amounts += of_frame(rows, "reserved_doses")
    if len(statuses := plan.case.statuses) > 1:
        split = zip(statuses, zip(*map(order.by_status, places), strict=True), strict=True)
        amounts += [SheetColumn(f"Doses: {status}", "count", doses) for status, doses in split]
        if places[0].order:
            spare = [a.order and a.order.spare for a in places]
            amounts.append(SheetColumn("Spare", "count", spare))
    met = column("target_met", [order.verdict([a]) for a in places])
    invited = SheetColumn("Whom to invite", "text", list(map(whom, places)))
    level = of_frame(rows, "level")
    if len(plan.case.levels) > 1:
        why = [rationale.why_level(plan, a) for a in places]
        level.append(SheetColumn("Why this level", "text", why))
    return [*_who(plan), *amounts, *level, met, invited]


def _by(plan: Plan, key: str, names: Sequence[str], heading: str = "") -> Sheet:
    """A figure's column for each status, level or age group."""
    own, rows = column(key), plan.communities
    heading = heading or own.heading
    return [SheetColumn(f"{heading}: {n}", own.kind, rows[f"{key}:{n}"].tolist()) for n in names]


def _communities(evidence: Evidence) -> Sheet:
    plan, reasons = evidence.plan, evidence.reasons
    why = SheetColumn("Why", "text", [reasons.get(a.community.id) for a in plan.allocations])
    return [
        *_who(plan),
        *standing(plan, plan.allocations, whole=False)[1:],
        *of_frame(plan.communities, "wanted_reliability", "allowed_excess", "r_before", "r_after"),
        *_by(plan, "doses", plan.case.statuses),
        *_by(plan, "need", plan.case.levels),
        *other_tests(plan, plan.allocations),
        *([why] if reasons else []),
    ]


def _susceptible(plan: Plan) -> Sheet:
    if "susceptible_before" not in (rows := plan.communities):
        return []
    sheet = [*_who(plan), *of_frame(rows, "rt_before", "rt_after", rt_before="Rt today")]
    for key in ("susceptible_before", "susceptible_after"):
        sheet += [*of_frame(rows, key), *_by(plan, key, plan.case.age_groups)]
    return sheet
