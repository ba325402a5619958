"""The charts of a rollout, a study and a fit. Each comes with its caption."""

import numpy as np

from vaxplan.arrays import Floats
from vaxplan.report import charts
from vaxplan.report.charts import amount, by_kind, category, keyed, layer, plot
from vaxplan.report.document import Figure, Spec
from vaxplan.report.drawing import BLUE, CATEGORIES, GREY, INK, ORANGE, WIDTH, records
from vaxplan.report.rollout.text import LABELS, called, rate_rows, serving_order, titles
from vaxplan.rollout.fitting.fit import Fit
from vaxplan.rollout.situations import MEASURES, Study
from vaxplan.rollout.strategies import CURVES, Rollout, StrategyResult

_POINTS = 150  # along a time axis; more would only add to the page's size
_DASHES = [[1, 0], [6, 3], [2, 2]]


def _ranked(result: Rollout) -> list[StrategyResult]:
    best = result.best
    return sorted(result.strategies, key=lambda s: (s is not best, s.mean(result.minimise)))


def _time_axis(result: Rollout) -> Spec:
    settings = result.case.settings
    title = settings.period_name.capitalize()
    x = amount("period", title, ",d", domain=[0, settings.periods], nice=False)
    x["axis"] |= {"tickMinStep": 1, "tickCount": min(settings.periods, 8), "grid": False}
    return x


def outcomes_chart(result: Rollout) -> Figure:
    """Each strategy's outcomes as bars, from the best to the worst."""
    shown, left_out = _ranked(result)[:30], ""
    if len(shown) > 2 and shown[-1].name == "none":
        worst, without = (strategy.mean(result.minimise) for strategy in shown[-2:])
        if without > 2 * worst:
            shown, left_out = shown[:-1], " Giving no doses is far worse, and is left out."
    panels: list[Spec] = []
    names = [titles(result)[strategy.name] for strategy in shown]
    colours = [BLUE, *["#b3c0cc"] * (len(shown) - 1)]
    for measure in MEASURES[::-1]:
        low, high = np.array([strategy.interval(measure) for strategy in shown]).T
        means = [strategy.mean(measure) for strategy in shown]
        data = records(strategy=names, value=means, colour=colours, low=low, high=high)
        x = amount("value", LABELS[measure], domain=[0, max(float(high.max()), 1)])
        x["axis"] |= {"tickCount": 3, "labelOverlap": True}
        y = category("strategy", names, labels=not panels, domain=False, labelLimit=170)
        layers = [layer("bar", x=x, y=y, color={"field": "colour", "scale": None})]
        if result.runs > 1:
            rule = {"type": "rule", "color": INK}
            layers.append(layer(rule, x=x | {"field": "low"}, x2="high", y=y))
        panels.append(plot(190, {"step": 22}, *layers, data=data))
    caption = f"Strategies from best to worst on {LABELS[result.minimise].lower()}."
    spread = " Lines span the middle 90% of the runs." if result.runs > 1 else ""
    return Figure({"hconcat": panels}, caption + spread + left_out)


def _alike(ranked: list[StrategyResult], column: int) -> list[list[StrategyResult]]:
    """The strategies in groups whose lines would hide each other, each with its best first."""
    width = 0.003 * max(strategy.curves[:, column].max() for strategy in ranked)
    lines: list[list[StrategyResult]] = []
    for strategy in ranked:
        for line in lines:
            if np.abs(line[0].curves[:, column] - strategy.curves[:, column]).max() <= width:
                line.append(strategy)
                break
        else:
            lines.append([strategy])
    return lines


def curves_chart(result: Rollout, curve: str, title: str, caption: str) -> Figure:
    """One of `CURVES` over time, under each strategy."""
    shown, column = _ranked(result)[:12], CURVES.index(curve)
    tops = {strategy.name: strategy.curves[:, column].max() for strategy in shown}
    unvaccinated = tops.pop("none", 0)
    if tops and unvaccinated > 2 * max(tops.values()):
        shown = [strategy for strategy in shown if strategy.name != "none"]
        caption += f" With no doses it reaches {unvaccinated:,.0f}, which is off the chart."
    lines = _alike(shown, column)
    if twins := [called(result, *(each.name for each in line)) for line in lines if line[1:]]:
        caption += f" The same line stands for {'; for '.join(twins)}."
    names = [line[0].name for line in lines]
    values = np.array([line[0].curves[:, column] for line in lines])
    kept = np.union1d(np.linspace(0, values.shape[1] - 1, _POINTS).astype(int), values.argmax(1))
    drawn = {titles(result)[name]: own[kept] for name, own in zip(names, values, strict=True)}
    # A strategy keeps its colour and dashes in every chart.
    places = {each.name: place for place, each in enumerate(_ranked(result))}
    colours = [GREY if name == "none" else CATEGORIES[places[name] % 9] for name in names]
    dashes = [_DASHES[(places[name] + places[name] // 9) % 3] for name in names]
    key = {"orient": "right", "labelLimit": 170, "symbolSize": 400}
    looks = keyed(drawn, key, color=colours, strokeDash=dashes)
    x, y = _time_axis(result), amount("value", title)
    chart = layer("line", by_kind(drawn, period=kept), x=x, y=y, **looks)
    return Figure(chart | {"width": WIDTH - 120, "height": 210}, caption)


def _stacked(result: Rollout, shown: list[StrategyResult]) -> Spec:
    """Doses stacked by group."""
    labels = [" / ".join(names) for names in result.case.groups]
    doses = np.array([strategy.doses for strategy in shown])
    edges = np.unique(np.linspace(0, doses.shape[1], _POINTS).astype(int))
    doses = np.add.reduceat(doses, edges[:-1], axis=1) / np.diff(edges)[:, None]
    doses = np.concatenate([doses, doses[:, -1:]], axis=1)  # the last step needs its right edge
    strategy, step, group = np.indices(doses.shape).reshape(3, -1)
    names = np.array([titles(result)[each.name] for each in shown], object)[strategy]
    kinds = np.array(labels, object)[group]
    data = records(strategy=names, period=edges[step], kind=kinds, place=group, doses=doses.ravel())
    key = {"columns": 4, "labelLimit": 150, "title": "Sensitivity / contact"}
    x, y = _time_axis(result), amount("doses", "Doses")
    area = {"type": "area", "interpolate": "step-after"}
    return layer(area, data, x=x, y=y, order="place", **keyed(labels, key, color=CATEGORIES))


def schedule_chart(result: Rollout) -> Figure | None:
    """The best strategy's doses by group or, for more groups than colours, each group's turn."""
    (groups, marks), best = serving_order(result.best), called(result, result.best.name)
    if not len(marks):
        return None
    if result.case.model.groups <= len(CATEGORIES):
        chart = _stacked(result, [result.best]) | {"width": WIDTH + 60, "height": 200}
        return Figure(chart, f"Doses each {result.case.settings.period_name} under {best}.")
    served = [" / ".join(result.case.groups[group]) for group in groups[: len(marks)]]
    named = len(served) <= 40
    title = None if named else "Groups, earliest first"
    data = records(group=served, period=marks[:, 0], end=marks[:, 2] + 1)
    y = category("group", served, title, labels=named, labelLimit=150)
    chart = layer("bar", data, x=_time_axis(result), x2="end", y=y)
    size = {"width": WIDTH - 30, "height": 16 * len(served) if named else 320}
    return Figure(chart | size, f"When each group is served under {best}.")


def other_schedules_chart(result: Rollout) -> Figure | None:
    """A small chart of the doses by group under each other strategy."""
    others = [strategy for strategy in _ranked(result)[1:] if strategy.doses.any()][:9]
    if not others or result.case.model.groups > len(CATEGORIES):
        return None
    chart, order = _stacked(result, others), [titles(result)[each.name] for each in others]
    chart["encoding"]["facet"] = {"field": "strategy", "sort": order, "title": None, "columns": 3}
    return Figure(chart | {"width": 215, "height": 80}, "The schedules of the other strategies.")


def wins_chart(result: Study, measure: str) -> Figure:
    """How often each rule wins on one measure, by band."""
    named = titles(result)
    rows = rate_rows(result, measure)
    bands = list(dict.fromkeys(row["band"] for row in rows))[:9]
    data = {"values": [r | {"kind": named[r["strategy"]]} for r in rows if r["band"] in bands]}
    names = [named[name] for name in result.strategies]
    x = category("band", bands, labelLimit=75)
    y = amount("winning_rate", "Situations won", "%", domain=[0, 1])
    colour = keyed(names, {"columns": 4}, color=CATEGORIES)
    chart = layer("bar", data, x=x, xOffset=charts.side_by_side(names), y=y, **colour)
    size = {"width": min(WIDTH + 60, 300 * len(bands)), "height": 170}
    return Figure(chart | size, f"How often each rule wins on {LABELS[measure].lower()}.")


def _weeks(result: Fit, series: dict[str, tuple[int, Floats]], *ends: Floats) -> Spec:
    """Reported cases as dots, then other series as lines; each starts at its own week.

    `ends` are those of a range around the last series.
    """
    form = "%-d %b %Y" if len(series["Reported"][1]) < 40 else "%b %Y"
    x = charts.timeline(format=form, tickCount=6, grid=False)
    y = amount("value", "New cases a week")
    colour, layers = keyed(series, color=[INK, BLUE, ORANGE]), []
    for name, (first, cases) in series.items():
        weeks = [str(result.day(first + week)) for week in range(len(cases))]
        mark: Spec = {"type": "line", "point": len(cases) == 1}
        if name == "Reported":
            mark = {"type": "circle", "size": 24, "opacity": 1}
        layers.append(layer(mark, by_kind({name: cases}, date=weeks), x=x, y=y, **colour))
    if ends:
        data = records(date=weeks, value=ends[0], high=ends[1])
        layers.append(charts.band(data, x, y, BLUE, 0.18))
    # Drawn last to first, so that the counts lie on top, and then the model's line.
    return plot(WIDTH + 60, 230, *layers[::-1])


def waves_chart(result: Fit) -> Figure:
    """Reported cases, and both models' fitted waves."""
    series = {
        "Reported": (0, result.series.cases),
        "Multi-feature SEIR": (0, result.multi_feature.cases.sum(axis=0)),
        "Classic SEIR": (0, result.classic.cases.sum(axis=0)),
    }
    return Figure(_weeks(result, series), "Reported cases, and the fitted waves added together.")


def forecast_chart(result: Fit) -> Figure:
    """The latest weeks, and the forecast with its interval."""
    cases, outlook = result.series.cases, result.outlook
    known, recent = len(cases), min(len(cases), 12)
    mean, low, high = (np.append(cases[-1], v) for v in (outlook.cases, outlook.low, outlook.high))
    series = {"Reported": (known - recent, cases[-recent:]), "Forecast": (known - 1, mean)}
    caption = "The latest weeks and the forecast. The band is its 90% interval."
    return Figure(_weeks(result, series, low, high), caption)


def backtest_chart(result: Fit) -> Figure | None:
    """Past forecasts beside what was then reported."""
    if not (outlook := result.outlook).origins:
        return None
    first = outlook.origins[0] + len(outlook.cases) - 1
    series = {
        "Reported": (first, outlook.observed[:, -1]),
        "Forecast four weeks before": (first, outlook.predicted[:, -1]),
        "Last week known then": (first, outlook.repeated),
    }
    caption = "Each week's cases, beside what could be said of it four weeks before."
    return Figure(_weeks(result, series), caption)
