"""A campaign's charts. Each is a function of the campaign, and gives None with nothing to show."""

from collections.abc import Callable
from functools import partial

import numpy as np

from vaxplan.arrays import Floats
from vaxplan.campaigns.results.campaign import Campaign
from vaxplan.campaigns.results.timeline import Ranged
from vaxplan.campaigns.simulation.epidemic import Tally
from vaxplan.model.outcomes import OUTCOMES
from vaxplan.phrases import estimate
from vaxplan.report import charts
from vaxplan.report.campaign import sheets
from vaxplan.report.campaign.sheets import capital
from vaxplan.report.charts import band, by_kind, counts, keyed, layer, plot
from vaxplan.report.document import Figure, Spec
from vaxplan.report.drawing import BLUE, CATEGORIES, GREEN, GREY, INK, ORANGE, PURPLE, SKY, records
from vaxplan.report.labels import ROWS, distinct
from vaxplan.report.maps import of_shares

_SIZE = 580, 170
_BAND = "The band is this plan's 90% range; the other lines' ranges are not drawn."
_LINES = {  # by strategy; the dashes tell them apart on grey paper
    "none": (GREY, [1, 0]),
    "pro_rata": (ORANGE, [6, 3]),
    "oldest_first": (PURPLE, [2, 2]),
    "own": (INK, [8, 3, 2, 3]),
    "best_order": (SKY, [10, 3]),
    "optimal": (GREEN, [4, 4]),
}


def _dates(made: Campaign, weeks: int) -> tuple[list[str], Spec]:
    """The first day of so many weeks, and the axis for the field `date`."""
    dates = made.setting.dates[0] + 7 * np.arange(weeks)
    return dates.astype(str).tolist(), charts.weeks_axis(dates)


def curves(made: Campaign, outcome: str) -> Figure | None:
    """An outcome by week under each strategy."""
    if outcome not in made.chosen.tally.by_week:
        return None
    label = OUTCOMES[outcome].label
    chart = _by_strategy(made, lambda tally: tally.by_week[outcome], f"{label} a week")
    when = "" if outcome == "infections" else ", counted in the week of infection"
    return Figure(chart, f"{label} on average under each strategy{when}. {_BAND}")


def beds(made: Campaign) -> Figure | None:
    """Hospital beds filled by week under each strategy, against those that are free."""
    if made.chosen.peak_beds is None:
        return None
    chart = _by_strategy(made, lambda tally: tally.dated["beds"], "Beds filled")
    caption = (
        "Hospital beds filled on average under each strategy, with the follow-up. Scenarios peak "
        "in different weeks, so a line stays below the peak to expect: judge whether beds suffice "
        f"by the table. {_BAND}"
    )
    if (free := made.setting.inputs.all_beds) is not None:
        chart["layer"].append(charts.limit_line(free, "y"))
        caption += f" The level dashed line is the {free:,.0f} beds that are free."
    return Figure(chart, caption)


def _by_strategy(made: Campaign, weekly: Callable[[Tally], Floats], title: str) -> Spec:
    own, others = made.chosen.tally, [each for each in made.compared if each is not made.chosen]
    dates, x = _dates(made, len(weekly(own)))
    tallies = {each.label: each.tally for each in others} | {"This plan": own}
    means = {label: weekly(tally) @ tally.probability for label, tally in tallies.items()}
    _, low, high = zip(*(Ranged.of(week, own.probability) for week in weekly(own)), strict=True)
    y = counts("value", title, max(*map(max, means.values()), *high))
    colours, dashes = zip(*(_LINES[each.name] for each in others), (BLUE, [1, 0]), strict=True)
    key = {"symbolType": "stroke", "symbolSize": 400, "columns": 3 if len(means) > 4 else 0}
    looks = keyed(means, key, stroke=colours, strokeDash=dashes)
    line = {"type": "line", "point": len(dates) == 1}
    lines = layer(line, by_kind(means, date=dates), x=x, y=y, **looks)
    return plot(*_SIZE, band(records(date=dates, value=low, high=high), x, y, BLUE, 0.13), lines)


def doses_by_tier(made: Campaign) -> Figure | None:
    """Each week's first doses by tier, and its second doses."""
    weeks, steps = sheets.busy_weeks(made), [tier for tier in made.chosen.turns if tier.opens]
    if not made.chosen.doses:
        return None
    most = len(CATEGORIES) - 2
    names = distinct([capital(tier.who) for tier in steps[:most]], 44)
    series = [tier.first.sum(axis=1) for tier in steps[:most]]
    if steps[most:]:
        names.append("Later groups")
        series.append(np.sum([tier.first.sum(axis=1) for tier in steps[most:]], axis=0))
    colours = list(CATEGORIES[: len(names)])
    if made.chosen.schedule.second.any():
        names, colours = [*names, "Second doses"], [*colours, "#c9cfd6"]
        series.append(made.chosen.schedule.second.sum(axis=(1, 2, 3)))
    dates, x = _dates(made, weeks)
    people = np.array(series)[:, :weeks]
    tops = people.cumsum(axis=0)
    kind, below = np.repeat(names, weeks), (tops - people).ravel()
    data = records(date=dates * len(names), kind=kind, value=tops.ravel(), below=below)
    step = _SIZE[0] / weeks
    x["scale"]["padding"] = step / 2
    y = counts("value", "People a week", tops.max())
    key = {"columns": 2 if max(map(len, names)) > 26 else 3, "labelLimit": 300}
    bar = {"type": "bar", "width": min(0.85 * step, 60)}
    chart = plot(*_SIZE, layer(bar, data, x=x, y=y, y2="below", **keyed(names, key, fill=colours)))
    return Figure(chart, "Who is vaccinated in each week. Colours are first doses.")


def stock(made: Campaign) -> Figure | None:
    """Doses that have arrived and doses used, so far."""
    weeks = sheets.busy_weeks(made)
    expired = made.shipping.expired.sum(axis=1).cumsum()[:weeks]
    arrived = made.logistics.arrived[:weeks] - expired
    used = made.chosen.schedule.used.sum(axis=(1, 2)).cumsum()[:weeks]
    if not arrived.any():
        return None
    dates, x = _dates(made, weeks + 1)  # the last week's step needs an end
    arrived, used = (np.append(each, each[-1]) for each in (arrived, used))
    so_far = {"Arrived so far" + ", less expired" * bool(expired.any()): arrived}
    so_far["Used so far"] = used
    y, steps = counts("value", "Doses", arrived.max()), {"interpolate": "step-after"}
    gap = band(records(date=dates, value=used, high=arrived), x, y, ORANGE, 0.2, **steps)
    colours = keyed(so_far, {"symbolType": "stroke"}, stroke=[ORANGE, BLUE])
    lines = layer({"type": "line", **steps}, by_kind(so_far, date=dates), x=x, y=y, **colours)
    caption, left = "The gap between the lines is the doses in stock.", arrived - used
    if made.chosen.schedule.second.any() and left[:-1].max() > left[-1] + 1:
        caption += " Some are kept for second doses that later deliveries would not cover."
    return Figure(plot(*_SIZE, gap, lines), caption)


def map_of_order(made: Campaign) -> Figure | None:
    """This week's order, for each community's people."""
    shares = (made.shipments[0] / made.communities["population"]).tolist()
    caption = "This week's doses, as a share of each community's people."
    return of_shares(made.case, shares, "Doses this week", caption) if any(shares) else None


def map_of_coverage(made: Campaign) -> Figure | None:
    """The share of each community that has had a dose by the end."""
    caption = "The share of people who have had a dose by the end."
    return of_shares(made.case, made.communities["coverage"].tolist(), "People vaccinated", caption)


def easing(made: Campaign) -> Figure | None:
    """What a tenth more of each limit would avert."""
    if not (held := made.holds_back):
        return None
    rows = []
    for each in made.easings:
        saved, colour = each.averted[made.minimise].mean, BLUE if each.limit == held else GREY
        label = f"A tenth more {sheets.LIMITS[each.limit]}"
        rows.append((label, max(saved, 0), estimate(saved), colour))
    caption = f"{OUTCOMES[made.minimise].label} averted by easing one limit at a time."
    return Figure(charts.bars(rows, 380), caption)


def given_against_planned(made: Campaign) -> Figure | None:
    """Doses so far, in the communities that are furthest behind."""
    if (rows := sheets.given_by_community(made)) is None:
        return None
    planned, given = sheets.planned_and_given(rows)
    shown = (given - planned).sort_values(kind="stable").index[:ROWS]
    labels = distinct(rows["name"][shown].tolist(), ids=rows["community"][shown].tolist())
    kinds = {"Planned": planned[shown].tolist(), "Given": given[shown].tolist()}
    chart = charts.paired_dots(labels, kinds, counts("value", "Doses", planned.max()))
    which = f", in the {ROWS} communities that are most doses behind" * (len(rows) > ROWS)
    return Figure(chart, f"Doses planned and given so far{which}.")


FIGURES: dict[str, Callable[[Campaign], Figure | None]] = {
    **{name: partial(curves, outcome=name) for name in OUTCOMES},
    "beds": beds,
    "doses_by_tier": doses_by_tier,
    "map_of_order": map_of_order,
    "map": map_of_coverage,
    "stock": stock,
    "easing": easing,
    "given_against_planned": given_against_planned,
}
"""By the name that each one's file takes."""
