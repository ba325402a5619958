"""Charts of the plan beside other choices: everyday rules, supplies, aims and assumptions."""

import pandas as pd

from vaxplan.allocate.results import columns
from vaxplan.allocate.results.plan import Plan
from vaxplan.case.schema.wording import named, plain
from vaxplan.model.outcomes import OUTCOMES
from vaxplan.phrases import estimate
from vaxplan.report import charts
from vaxplan.report.charts import amount, by_kind, counts, keyed, layer, limit_line, plot
from vaxplan.report.document import Figure, Spec
from vaxplan.report.drawing import BLUE, GREY, INK, ORANGE, records
from vaxplan.report.labels import distinct

_EXCESS = "Average excess of R"
_ASSUMPTIONS = 12
_RULE_SHAPES = ("square", "triangle-up", "diamond", "cross", "triangle-down")
_WAYS = {
    "oldest_first": "Protect the old (oldest first)",
    "least_transmission": "Stop the spread (least transmission)",
}
_AXES = {"supply": "Doses, at this Rt", "rt": "Rt with no new doses, at this supply"}


def comparison(_: Plan, plans: pd.DataFrame) -> Figure | None:
    titles = {"excess": f"{_EXCESS}, at equal doses"}
    titles["doses_needed"] = "Doses needed to meet every target"
    titles |= {name: f"{outcome.label}, at equal doses" for name, outcome in OUTCOMES.items()}
    rows = plans[plans["name"] != "no_vaccine"]  # whose bars would dwarf the others
    panels: list[Spec] = []
    for column, title in titles.items():
        # The whole column, so that the decimals are the table's.
        spelt = [text for each in columns.of_frame(plans, column) for text in each.spelt()]
        texts = [
            "cannot" if text == "–" and name != "fewest_deaths" else text
            for name, text in zip(rows["name"], spelt, strict=False)
        ]
        if len(set(texts) - {"–"}) < 2:  # nothing to tell apart
            continue
        colours = [BLUE if name == "optimal" else GREY for name in rows["name"]]
        bars = zip(rows["label"], rows[column].fillna(0), texts, colours, strict=True)
        panels.append(charts.bars(bars, 105) | {"title": {"text": title, "fontSize": 12}})
    chart = {"concat": panels, "columns": 2, "spacing": {"row": 16, "column": 28}}
    caption = "The plan beside everyday rules and other plans. Shorter bars are better."
    return Figure(chart, caption) if panels else None


def supply_curve(_: Plan, curve: pd.DataFrame) -> Figure | None:
    if curve["doses"].nunique() < 2:
        return None
    own = curve[curve["is_plan"] & (curve["name"] == "optimal")].head(1)
    if (curve["name"] == "least_transmission").any():  # the plan is a point beside the curves
        curve = curve[curve["name"] != "optimal"]
    kind = curve["label"].mask(curve["name"] == "optimal", "Best plan")
    x = counts("doses", "Doses", curve["doses"].max(), nice=False, zero=True)
    y = amount("excess", _EXCESS, "~f")
    key, dashes = {"symbolSize": 130, "offset": 6}, [[1, 0], [5, 3], [2, 2]]
    looks = keyed(kind.unique(), key, color=[BLUE, ORANGE, GREY], strokeDash=dashes)
    data = records(doses=curve["doses"], excess=curve["excess"], kind=kind)
    data_of_plan = records(doses=own["doses"], excess=own["excess"], point=["This plan"])
    dot = {"type": "point", "size": 70, "fill": INK, "stroke": None, "opacity": 1}
    shape = keyed(["This plan"], key, shape=["circle"])["shape"] | {"field": "point"}
    layers = layer("line", data, x=x, y=y, **looks), layer(dot, data_of_plan, x=x, y=y, shape=shape)
    caption = "The average excess of R that each number of doses leaves. Lower is safer."
    return Figure(plot(560, 220, *layers), caption)


def tradeoff(_: Plan, points: pd.DataFrame) -> Figure | None:
    """The points of the curve are numbered as in `points`, from 1."""
    if len(set(map(estimate, points["deaths"]))) == 1:
        return None
    curve, rules = points[points["on_curve"]], points[~points["on_curve"]]
    x = amount("excess", f"{_EXCESS} (more transmission →)", "~f", zero=False, padding=24)
    y = counts("deaths", "Expected deaths", points["deaths"].max(), zero=False, padding=24)
    step = range(1, len(curve) + 1)
    data = records(excess=curve["excess"], deaths=curve["deaths"], step=step, text=_numbers(points))
    every = pd.concat([curve, rules])
    names = [*(f"{n}. {label}" for n, label in enumerate(curve["label"], 1)), *rules["label"]]
    colours = [
        INK if name == "optimal" else BLUE if on_curve else ORANGE
        for name, on_curve in zip(every["name"], every["on_curve"], strict=True)
    ]
    shapes = [*["circle"] * len(curve), *_RULE_SHAPES[: len(rules)]]
    key = {"orient": "right", "direction": "vertical", "labelLimit": 240}
    point = {"type": "point", "size": 100, "stroke": INK, "strokeWidth": 1, "opacity": 0.85}
    places = records(excess=every["excess"], deaths=every["deaths"], kind=names)
    label = {"type": "text", "align": "right", "dx": -9, "dy": 5, "fontWeight": "bold"}
    layers = [
        layer("line", data, x=x, y=y, order="step"),
        layer(point, places, x=x, y=y, **keyed(names, key, shape=shapes, fill=colours)),
        layer(label | {"color": BLUE}, data, x=x, y=y, text="text"),
    ]
    numbered = "The numbered plans run from least transmission to fewest deaths. "
    return Figure(
        plot(380, 260, *layers),
        f"{numbered * (len(curve) > 1)}All have the same doses, and the lower left is better on "
        "both counts. The axes need not start at 0.",
    )


def _numbers(points: pd.DataFrame) -> list[str]:
    """The number of each point on the curve, or nothing where it would cover the one before."""
    figures = points[["excess", "deaths"]]
    places = (figures / (figures.max() - figures.min()).replace(0, 1))[points["on_curve"]]
    kept, last = [], None
    for number, (x, y) in enumerate(places.to_numpy(), 1):
        room = last is None or abs(x - last[0]) > 0.035 or abs(y - last[1]) > 0.06
        kept.append(str(number) if room else "")
        last = (x, y) if room else last
    return kept


def assumptions(_: Plan, ranking: pd.DataFrame) -> Figure:
    rows = ranking.head(_ASSUMPTIONS)
    labels = distinct([plain(named(key)) for key in rows["assumption"]], 34)
    panels: list[Spec] = []
    for figure, title in (("need", "Doses needed"), ("excess", "This plan's excess of R")):
        ends = {"Lower value": rows[f"{figure}_low"], "Higher value": rows[f"{figure}_high"]}
        own = float(rows[figure].iloc[0])
        x = amount("value", title, "~f", zero=False, padding=6)
        if figure == "need":
            x = counts("value", title, pd.concat(ends).max(), zero=False, padding=6)
        x["axis"]["tickCount"] = 3
        y = charts.category("label", labels, grid=True, labels=not panels)
        looks = keyed(ends, color=[BLUE, ORANGE]) | {"yOffset": charts.side_by_side(ends)}
        data = by_kind(ends, label=labels, own=[own] * len(rows))
        bar = layer("bar", data, x=x, x2="own", y=y, **looks)
        panels.append(plot(215, 24 * len(rows), bar, limit_line(own)))
    caption = "How far each assumption moves the answer from the dashed line, the plan's own."
    if len(ranking) > len(rows):
        caption += f" The first {len(rows)} of {len(ranking)} are shown."
    return Figure({"hconcat": panels}, caption)


def flips(_: Plan, points: pd.DataFrame) -> Figure | None:
    panels = [
        _panel(rows, varied)
        for varied in _AXES
        if len(rows := points[points["varied"] == varied]) > 1 and rows[list(_WAYS)].any(axis=None)
    ]
    caption = (
        "Expected deaths under two ways to use the doses. The answer flips where the lines cross. "
        "The upright line is this plan's case."
    )
    return Figure({"hconcat": panels}, caption) if panels else None


def _panel(rows: pd.DataFrame, varied: str) -> Spec:
    deaths = {label: rows[way] for way, label in _WAYS.items()}
    x = counts("varied", _AXES[varied], rows["value"].max(), zero=False, nice=False)
    y = counts("value", "Expected deaths", pd.concat(deaths).max())
    looks = keyed(deaths, {"labelLimit": 260}, color=[ORANGE, BLUE], strokeDash=[[5, 3], [1, 0]])
    lines = layer("line", by_kind(deaths, varied=rows["value"]), x=x, y=y, **looks)
    return plot(250, 200, lines, limit_line(float(rows.loc[rows["is_plan"], "value"].iloc[0])))
