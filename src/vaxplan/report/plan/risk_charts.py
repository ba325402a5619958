"""The risk that a plan leaves, against its target and against doing nothing."""

import numpy as np
import pandas as pd

from vaxplan.allocate.results.plan import Plan
from vaxplan.phrases import legible
from vaxplan.report import charts
from vaxplan.report.charts import PLOT, amount, keyed, layer, limit_line, paired_dots, plot
from vaxplan.report.document import Figure, Spec
from vaxplan.report.drawing import BLUE, INK, ORANGE, records
from vaxplan.report.labels import ROWS, largest, which
from vaxplan.sources.rt import ObservedRt

_WHEN = {"before": "Without the plan", "after": "With the plan"}
_COLOURS = (ORANGE, BLUE)
_R = "R: households infected per household"
_LEVELS = " Without the plan is at the first level, and with it at the plan's."
_SERIES = 4  # observed series that are drawn


def reliability(plan: Plan) -> Figure:
    shown = largest(plan)
    some = list(shown.values())
    if all(a.community.risk.wanted_reliability is not None for a in some):
        kinds = {"Wanted": [a.community.risk.wanted_reliability or 0.0 for a in some]}
        reached, what = "Reached", "wanted and reached"
    else:
        kinds = {_WHEN["before"]: [a.recount.before.reliability for a in some]}
        reached, what = _WHEN["after"], "without and with the plan"
    kinds[reached] = [a.recount.after.reliability for a in some]
    lowest, highest = min(map(min, kinds.values())), max(map(max, kinds.values()))
    end = 1.0 if highest > 0.4 else np.ceil(highest * 20 + 0.2) / 20
    start = 0.0 if lowest < 0.6 else np.floor(lowest * 20 - 0.2) / 20
    x = amount("value", "Chance that R stays within its limit", "~%", domain=[start, end])
    caption = f"Reliability, {what}, for each community on its own.{which(plan)}"
    return Figure(paired_dots(list(shown), kinds, x), caption)


def excess(plan: Plan) -> Figure | None:
    shown = largest(plan)
    some = [a.recount for a in shown.values()]
    if some[0].target.excess is None:
        return None
    allowed, reached = [o.target.excess or 0.0 for o in some], [o.after.excess for o in some]
    top = max(*allowed, *reached, 1e-4) * 1.05
    x = amount("value", "Average excess of R over its limit", "~f", domain=[0, top])
    chart = paired_dots(list(shown), {"Allowed": allowed, "Reached": reached}, x)
    return Figure(chart, f"The excess allowed and reached. Less is safer.{which(plan)}")


def all_communities(plan: Plan) -> Figure | None:
    """A dot for each, where the charts of rows leave some out."""
    count = len(plan.allocations)
    if count <= ROWS:
        return None
    rows = plan.communities
    # Where every target is met, Rt is much the same everywhere, and what differs is the cost.
    values, y = rows["coverage"], amount("value", "People vaccinated", "~%", padding=8)
    if plan.status == "short":
        values = rows["rt_after"]
        y = amount("value", "Average Rt with the plan", zero=False, padding=8)
    # Dots that would lie on one another are drawn once, which bounds the size of a nation's chart.
    step = float(values.max() - values.min()) / 80 or 1e-9
    kinds = "Target met", "Target missed"
    people = 10 ** (np.round(np.log10(rows["population"]) * 40) / 40)
    dots = pd.DataFrame({"people": people, "value": (values / step).round() * step})
    dots = dots.assign(kind=np.where(rows["target_met"], *kinds)).drop_duplicates()
    x = amount("people", "People in the community", ",~r", type="log")
    x["axis"] |= {"values": [10**power for power in range(10)], "tickCount": 10}
    point = {"type": "point", "size": 28, "strokeWidth": 1.2, "opacity": 0.8}
    looks = keyed(kinds, color=[BLUE, "#a84700"], shape=["circle", "triangle"])
    chart = layer(point, {"values": dots.to_dict("records")}, x=x, y=y, **looks)
    return Figure(chart | {"width": 580, "height": 200}, f"All {count:,} communities, by size.")


def _thresholds(plan: Plan) -> list[Spec]:
    limits = {allocation.recount.target.threshold for allocation in plan.allocations}
    return [limit_line(limits.pop())] if len(limits) == 1 else []


def _histogram(rows: pd.DataFrame, figure: str, title: str, *lines: Spec) -> Spec:
    rows = rows[(rows["figure"] == figure) & (rows["probability"] > 0)]
    rows = rows.sort_values("when", ascending=False)
    data = {"values": rows.assign(kind=rows["when"].map(_WHEN)).to_dict("records")}
    x, y = amount("low", title, zero=False), amount("probability", "Probability", "~%")
    # The second is an outline, so that neither hides the other where they overlap.
    fill, stroke = ["#f0b562", "rgba(0, 114, 178, 0.15)"], ["#f0b562", BLUE]
    looks = keyed(_WHEN.values(), {"symbolType": "square"}, fill=fill, stroke=stroke)
    rect = {"type": "rect", "strokeWidth": 1}
    return plot(265, 150, layer(rect, data, x=x, x2="high", y=y, y2={"datum": 0}, **looks), *lines)


def spread(plan: Plan, histogram: pd.DataFrame) -> Figure:
    panels = [
        _histogram(histogram, "R", _R, *_thresholds(plan)),
        _histogram(histogram, "Rt", "Rt: people infected per case", limit_line(1)),
    ]
    caption = (
        "The spread of R and Rt over all scenarios and communities, weighted by population. Right "
        "of the dashed line, outbreaks grow. The last bar also holds everything beyond it."
    )
    return Figure({"hconcat": panels, "spacing": 28}, caption)


def _ranges_of_r(plan: Plan, quantiles: pd.DataFrame) -> tuple[pd.DataFrame, Spec]:
    """The largest communities' rows for R, and their places: without the plan, and with it."""
    shown = {a.community.id: label for label, a in largest(plan).items()}
    rows = quantiles[(quantiles["figure"] == "R") & quantiles["community"].isin(shown)]
    y = charts.category("label", shown.values())
    place = {"y": y, "yOffset": charts.side_by_side(_WHEN.values())}
    return rows.assign(label=rows["community"].map(shown), kind=rows["when"].map(_WHEN)), place


def spread_by_community(plan: Plan, quantiles: pd.DataFrame) -> Figure | None:
    if len(plan.allocations) == 1:
        return None
    rows, place = _ranges_of_r(plan, quantiles)
    data, colour = {"values": rows.to_dict("records")}, keyed(_WHEN.values(), color=_COLOURS)
    p05, p25, p50 = (amount(field, _R, zero=False) for field in ("p05", "p25", "p50"))
    median = {"type": "tick", "color": INK, "size": 9, "thickness": 2, "opacity": 1}
    layers = [
        layer("rule", data, x=p05, x2="p95", **colour, **place),
        layer({"type": "bar", "height": 7}, data, x=p25, x2="p75", **colour, **place),
        layer(median, data, x=p50, **place),
    ]
    return Figure(
        plot(PLOT, 13 * len(rows), *layers, *_thresholds(plan)),
        "R in each community. The bar holds the middle half of the probability, the line 90%, and "
        f"the mark is the median.{which(plan)}",
    )


def excess_range(plan: Plan, quantiles: pd.DataFrame) -> Figure:
    rows, place = _ranges_of_r(plan, quantiles)
    recounts = {a.community.id: a.recount for a in plan.allocations}
    limit = rows["community"].map(lambda id_: recounts[id_].target.threshold)
    least, greatest = ((rows[end] - limit).clip(lower=0) for end in ("least", "greatest"))
    mean = [getattr(recounts[c], when).excess for c, when in rows[["community", "when"]].to_numpy()]
    data = {"values": rows.assign(mean=mean, least=least, greatest=greatest).to_dict("records")}
    place |= keyed(_WHEN.values(), color=_COLOURS)
    x = amount("least", "How far R passes its limit", "~f", domain=[0, 1.03 * max(*greatest, 0.01)])
    lines = layer({"type": "rule", "strokeWidth": 2}, x=x, x2="greatest", **place)
    dot = {"type": "point", "filled": True, "size": 55, "opacity": 1}
    dots = layer(dot, x=x | {"field": "mean"}, **place)
    caption = (
        "The excess is how far R, the households that one household infects, passes its limit. "
        "Each line runs from the mildest scenario to the worst, however unlikely, and its dot is "
        "the average. At 0, R is within its limit."
    )
    if plan.case.sampled:
        caption += " The scenarios are a sample, so the true ends may lie further out."
    if plan.case.levels:
        caption += _LEVELS
    return Figure(plot(PLOT, 14 * len(rows), lines, dots, data=data), caption + which(plan))


def _series(plan: Plan, series: ObservedRt, quantiles: pd.DataFrame, figure: str) -> Spec:
    people = {a.community.id: a.population for a in plan.allocations}
    rows = quantiles[quantiles["figure"] == figure]
    if series.community is not None:
        rows = rows[rows["community"] == series.community]
    parts = (rows[rows["when"] == when] for when in _WHEN)
    means = [np.average(p[["p05", "p50", "p95"]], 0, p["community"].map(people)) for p in parts]
    low, median, high = np.transpose(means)
    y = amount("value", figure, zero=False)
    key = {"symbolType": "stroke", "symbolOpacity": 1}
    colour = keyed([*_WHEN.values(), "Observed"], key, color=[*_COLOURS, INK])
    ranges = records(kind=_WHEN.values(), value=low, high=high)
    medians = records(kind=_WHEN.values(), value=median)
    days = np.datetime_as_string(series.dates, "D")
    seen = records(date=days, value=series.values, kind=["Observed"] * len(days))
    x = charts.timeline(format="%-d %b %Y", tickCount=5)
    layers = [
        layer({"type": "rect", "opacity": 0.18}, ranges, y=y, y2="high", **colour),
        layer({"type": "rule", "strokeWidth": 2}, medians, y=y, **colour),
        limit_line(1, "y"),
        layer({"type": "line", "point": len(days) == 1}, seen, x=x, y=y, **colour),
    ]
    names = {a.community.id: a.community.name for a in plan.allocations}
    owner = filter(None, [names.get(series.community or ""), series.level])
    return plot(580, 130, *layers, title=", ".join(legible(name, 30) for name in owner))


def observed(plan: Plan, quantiles: pd.DataFrame) -> Figure | None:
    people = {a.community.id: a.population for a in plan.allocations}
    known = set(quantiles["community"])
    series = [s for s in plan.case.observed_rt if s.community in known or s.community is None]
    if not series or not known:
        return None
    series.sort(key=lambda each: -people.get(each.community or "", np.inf))
    figure = "Rt" if plan.case.communities[0].scenarios.rt_means == "individual" else "R"
    caption = (
        f"The observed series against the model's {figure}. Each line is a median and each band "
        "holds 90% of the probability"
    )
    pooled = len(people) > 1 and any(each.community is None for each in series)
    caption += ", averaged over communities." if pooled else "."
    if plan.case.levels:
        caption += _LEVELS
    if len(series) > _SERIES:
        caption += f" {_SERIES} of {len(series):,} series are shown."
    panels = [_series(plan, each, quantiles, figure) for each in series[:_SERIES]]
    return Figure({"vconcat": panels}, caption)


def outbreaks(plan: Plan, simulated: pd.DataFrame) -> Figure:
    ids = {a.community.id: label for label, a in largest(plan, len(plan.allocations)).items()}
    rows = simulated.set_index("community")
    rows = rows.loc[[each for each in ids if each in rows.index][:ROWS]]
    kinds = {label: rows[when].tolist() for when, label in _WHEN.items()}
    top = max(*map(max, kinds.values()), 0.01) * 1.05
    x = amount("value", "Chance of a large outbreak from one imported case", "~%", domain=[0, top])
    error = float(rows[["before_error", "after_error"]].max(axis=None))  # type: ignore[arg-type]
    caption = (
        f"Simulated case by case, {int(rows['runs'].min()):,} times for each community. Standard "
        f"errors are at most {100 * error:.1f} percentage points."
    )
    if len(rows) < len(ids):
        caption += f" {len(rows)} of {len(ids):,} communities are shown."
    return Figure(paired_dots([ids[each] for each in rows.index], kinds, x), caption)
