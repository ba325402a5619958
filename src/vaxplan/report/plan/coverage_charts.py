"""Charts of who lives where and who gets the doses: by age, household, status and community."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from vaxplan.allocate.results.allocation import Allocation
from vaxplan.allocate.results.plan import Plan
from vaxplan.arrays import ratio
from vaxplan.phrases import legible, percent
from vaxplan.report import heat_maps, maps
from vaxplan.report.charts import PLOT, bars, category, counts, keyed, layer
from vaxplan.report.document import Figure, Spec
from vaxplan.report.drawing import BLUE, CATEGORIES, INK, records
from vaxplan.report.heat_maps import BLANK, SIZE_TITLE, by_size, labelled, ordered, panels
from vaxplan.report.labels import distinct, largest, which
from vaxplan.report.plan import order

_PANELS = 8  # communities that get a heat map each
_UNIT = "People, in every 100"
_UNMET = "out of reach"


def map_of_coverage(plan: Plan, width: int = 560, height: int = 420) -> Figure | None:
    caption = "The share of people that the plan vaccinates."
    shares = [a.coverage for a in plan.allocations]
    return maps.of_shares(plan.case, shares, "People vaccinated", caption, (width, height))


def map_of_need(plan: Plan) -> Figure | None:
    if plan.outcome or not plan.rationed:
        return None
    title, caption = "Share of its need", "The share of its need that each community gets."
    shares = [a.doses / a.need if a.need else 1.0 for a in plan.allocations]
    return maps.of_shares(plan.case, shares, title, caption, (560, 320))


def by_age(plan: Plan, width: int = 190) -> Figure:
    people = np.sum([a.community.households.people.sum(axis=0) for a in plan.allocations], axis=0)
    courses = np.sum([a.recount.courses.sum(axis=0) for a in plan.allocations], axis=0)
    each = zip(distinct(plan.case.age_groups, 14), ratio(courses, people), people, strict=True)
    rows = [(age, share, percent(share, 0) if n else "nobody", BLUE) for age, share, n in each]
    chart = bars(rows, width, min(26, 170 // len(rows)))
    return Figure(chart, "The share of each age group that the plan vaccinates.")


def _status_labels(plan: Plan) -> list[str]:
    return [label + order.kind_of_course(label) for label in distinct(plan.case.statuses)]


def _by_status(plan: Plan, cells: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """The cells of each status that has any, with its label."""
    each = zip(plan.case.statuses, _status_labels(plan), strict=True)
    parts = [(label, cells[cells["status"] == status]) for status, label in each]
    return [(label, part) for label, part in parts if not part.empty] or [("", cells)]


def _by_community(plan: Plan, cells: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """The cells of each of the largest communities, with its label."""
    shown = largest(plan, _PANELS).items()
    return [(label, cells[cells["community"] == a.community.id]) for label, a in shown]


def _age_by_size(plan: Plan) -> pd.DataFrame:
    """The coverage table as cells, with household sizes across and ages down."""
    rows = plan.coverage
    x, y = by_size(rows["household_size"]), labelled(rows["age_group"], plan.case.age_groups)
    return rows.assign(x=x, y=y, part=rows["vaccinated"], whole=rows["people"])


def _in_pairs(parts: list[tuple[str, pd.DataFrame]]) -> Spec:
    width = 260 if len(parts) > 1 else PLOT
    each = [heat_maps.share_map(own, width, SIZE_TITLE) | {"title": name} for name, own in parts]
    return {"concat": each, "columns": 2}


def by_age_and_size(plan: Plan) -> Figure:
    caption = f"People vaccinated in every 100, by age and household size. {BLANK}"
    return Figure(_in_pairs(_by_status(plan, _age_by_size(plan))), caption)


def by_community_and_size(plan: Plan) -> Figure | None:
    if len(plan.allocations) == 1:
        return None
    together = ", with all statuses together" if len(plan.case.statuses) > 1 else ""
    caption = f"People vaccinated in every 100, community by community{together}."
    chart = _in_pairs(_by_community(plan, _age_by_size(plan)))
    return Figure(chart, caption + which(plan, _PANELS))


def by_status(plan: Plan) -> Figure | None:
    if len(plan.case.statuses) < 2:
        return None
    shown, kinds = largest(plan), _status_labels(plan)
    rows = [
        (label, kinds[at], at, doses)
        for label, a in shown.items()
        for at, doses in enumerate(order.by_status(a))
    ]
    label, kind, place, doses = zip(*rows, strict=True)
    data = records(label=label, kind=kind, place=place, doses=doses)
    x, y = counts("doses", "Doses", max(doses)), category("label", shown)
    fill = keyed(kinds, {"columns": 2}, fill=CATEGORIES)
    chart = layer("bar", data, x=x, y=y, order="place", **fill)
    caption = f"Doses by the status of the household.{which(plan)}"
    return Figure(chart | {"width": PLOT, "height": {"step": 22}}, caption)


def _level_labels(plan: Plan) -> list[str]:
    return distinct(plan.case.levels, max(70 // len(plan.case.levels), 10))


def _needs(plan: Plan, spelt: Callable[[Allocation, float], str], step: int) -> Spec:
    """A heat map of the need by community and level, darker for more doses a person."""
    shown, levels = largest(plan), _level_labels(plan)
    top = max(1.0, *((n or 0) / a.population for a in shown.values() for n in a.need_by_level))
    cells = [
        (level, label, (n or 0) / a.population / top, _UNMET if n is None else spelt(a, n))
        for label, a in shown.items()
        for level, n in zip(levels, a.need_by_level, strict=True)
    ]
    x, y = category("x", levels, orient="top"), category("y", shown)
    return heat_maps.heat_map(cells, x, y, max(PLOT, 70 * len(levels)), step * len(shown))


def need_by_level(plan: Plan) -> Figure | None:
    if len(plan.case.levels) < 2:
        return None
    whole = order.planned(plan)  # so that a need that is met reads just as its doses do

    def spelt(place: Allocation, need: float) -> str:
        return f"{whole[place] if need and abs(need - place.doses) < 0.01 else need:,.0f}"

    chart = _needs(plan, spelt, 24)
    stuck = [(cell["x"], cell["y"]) for cell in chart["data"]["values"] if cell["text"] == _UNMET]
    chosen = [(_level_labels(plan)[a.level], label) for label, a in largest(plan).items()]
    chart["layer"][1:1] = heat_maps.marked(stuck, fill="#fbe3c0")  # under the figures
    chart["layer"] += heat_maps.marked(chosen, filled=False, stroke=INK, strokeWidth=2.5)
    return Figure(
        chart,
        f"The doses that meet the target at each level, from {legible(plan.case.levels[0], 30)}, "
        f"the mildest. Darker is more for each person; the plan's level is boxed.{which(plan)}",
    )


def by_level(plan: Plan) -> Figure | None:
    if len(plan.case.levels) < 2:
        return None
    chart = _needs(plan, lambda a, need: f"{100 * need / a.population:.1f}", 22)
    return Figure(
        chart | {"title": heat_maps.in_units("Doses needed for every 100 people")},
        "The doses for every 100 people that meet the target at each level of restrictions, from "
        f"{legible(plan.case.levels[0], 30)}, the mildest. “Out of reach” means that no number of "
        f"doses meets it.{which(plan)}",
    )


def _within(people: pd.DataFrame, key: str) -> pd.DataFrame:
    """Each cell's people, out of all those in its row (`y`) or column (`x`)."""
    cells = people.groupby(["x", "y"], observed=True, as_index=False)[["people"]].sum()
    whole = cells.groupby(key, observed=True)["people"].transform("sum")
    return cells.assign(part=cells["people"], whole=whole)


def households_by_age(plan: Plan) -> Figure:
    titles = {"y": "Where each age lives", "x": "Who lives in each size"}
    cells = _age_by_size(plan)
    parts = [(title, _within(cells, key)) for key, title in titles.items()]
    return Figure(
        panels(parts, SIZE_TITLE, _UNIT),
        "Who lives with whom. The first chart splits 100 people of each age by the size of their "
        "household. The second splits 100 people in each size of household by age. An infection "
        "reaches more people at home in a large household. Where the households were built "
        f"from census totals, the mix of ages in them is an estimate. {BLANK}",
    )


def households_by_community(plan: Plan) -> Figure | None:
    if len(plan.allocations) == 1:
        return None
    parts = [(name, _within(own, "y")) for name, own in _by_community(plan, _age_by_size(plan))]
    caption = "In each community, 100 people of each age, split by the size of their household."
    return Figure(panels(parts, SIZE_TITLE, _UNIT), caption + which(plan, _PANELS))


def _vaccinated(plan: Plan) -> pd.DataFrame:
    """The coverage table of the largest communities, with one of them to each row of a chart."""
    shown: dict[object, str] = {a.community.id: label for label, a in largest(plan).items()}
    rows = plan.coverage[plan.coverage["community"].isin(shown)]
    y = ordered(rows["community"], shown)
    return rows.assign(y=y, part=rows["vaccinated"], whole=rows["people"])


def communities_by_status(plan: Plan) -> Figure | None:
    if len(plan.case.statuses) < 2:
        return None
    rows, everyone = _vaccinated(plan), "All together"
    rows = pd.concat([rows, rows.assign(status="")], ignore_index=True)
    labels = distinct([*plan.case.statuses, everyone], 20)
    x = ordered(rows["status"], dict(zip([*plan.case.statuses, ""], labels, strict=True)))
    chart = panels([("", rows.assign(x=x))], "Status of the household before this plan")
    caption = "People whom the plan vaccinates in every 100, by community and household status."
    return Figure(chart, caption + which(plan))


def _split(plan: Plan, cells: pd.DataFrame, title: str, what: str) -> Figure | None:
    """A panel for each status."""
    if len(plan.allocations) == 1 and len(plan.case.statuses) < 2:
        return None
    caption = f"People whom the plan vaccinates in every 100, by community and {what}. {BLANK}"
    return Figure(panels(_by_status(plan, cells), title), caption + which(plan))


def communities_by_age(plan: Plan) -> Figure | None:
    rows = _vaccinated(plan)
    ages = labelled(rows["age_group"], plan.case.age_groups)
    return _split(plan, rows.assign(x=ages), "Age", "age")


def by_household_size(plan: Plan) -> Figure | None:
    rows = _vaccinated(plan)
    sizes = by_size(rows["household_size"])
    return _split(plan, rows.assign(x=sizes), SIZE_TITLE, "the size of their household")
