"""Charts of an estimate: the model against the counts, Rt and immunity, and past forecasts."""

from typing import TYPE_CHECKING

import numpy as np

from vaxplan.analyse.estimate import Estimate
from vaxplan.arrays import Floats
from vaxplan.case.case import Case
from vaxplan.estimation.summary import Summary
from vaxplan.report.charts import amount, band, counts, layer, limit_line, plot, weeks_axis
from vaxplan.report.document import Figure, Spec
from vaxplan.report.drawing import BLUE, INK, ORANGE, records
from vaxplan.report.maps import of_shares, shaded
from vaxplan.tables.table import Days

if TYPE_CHECKING:
    from vaxplan.analyse.hindcast import Hindcast

_SIZE = 580, 150
_LAST_WEEKS = 16
_RANGE = [4, 1, 7]  # among a forecast's quantiles: the median, and the ends of a 90% range
_MOST_FANS = 12
_DOTS = "Dots are the counts, and the line and band are the model's, with its 90% range."


def _band(dates: Days, ranged: Floats, x: Spec, y: Spec, colour: str = BLUE) -> list[Spec]:
    days = dates.astype(str)
    ends = records(date=days, value=ranged[1], high=ranged[2])
    line = layer({"type": "line", "color": colour}, records(date=days, value=ranged[0]), x=x, y=y)
    return [band(ends, x, y, colour), line]


def _dots(dates: Days, values: Floats, x: Spec, y: Spec) -> Spec:
    known = ~np.isnan(values)
    data = records(date=dates[known].astype(str), value=values[known])
    return layer({"type": "circle", "color": INK, "size": 14, "opacity": 1}, data, x=x, y=y)


def _past(summary: Summary, name: str, weeks: slice, ticks: int, title: str | None) -> list[Spec]:
    """The model's figure in these weeks, with the counts if it is a series."""
    if own := summary.fitted.get(name):
        dates, model = own.dates[weeks], own.model[:, weeks]
        x, y = weeks_axis(dates, ticks), counts("value", title, model.max())
        return [*_band(dates, model, x, y), _dots(dates, own.counts[weeks], x, y)]
    dates, ranged = summary.dates[weeks], summary.of_whole(name)[:, weeks]
    x = weeks_axis(dates, ticks)
    if name == "rt":
        return [*_band(dates, ranged, x, amount("value", title, zero=False)), limit_line(1, "y")]
    y = amount("value", title, "~%") if name == "immune" else counts("value", title, ranged.max())
    return _band(dates, ranged, x, y)


def against_counts(summary: Summary, name: str) -> Figure:
    """One series of the whole area, by week."""
    chart = plot(*_SIZE, *_past(summary, name, slice(None), 8, f"{name.capitalize()} a week"))
    return Figure(chart, f"{name.capitalize()}, with any backlog put back. {_DOTS}")


def over_time(summary: Summary, name: str) -> Figure:
    """The whole area's `rt`, `immune` or `infections`."""
    title, caption = {
        "rt": ("Rt", "Rt, the people whom one case infects"),
        "immune": ("Immune", "The share who are immune apart from the doses given"),
        "infections": ("Infections a week", "Infections, whether or not they were reported"),
    }[name]
    chart = plot(*_SIZE, *_past(summary, name, slice(None), 8, title))
    return Figure(chart, f"{caption}, with its 90% range.")


def at_a_glance(summary: Summary) -> Figure:
    """Each series, Rt and immunity in the last weeks, side by side."""
    names, row = [*summary.fitted, "rt", "immune"], []
    for name in names:
        layers = _past(summary, name, slice(-_LAST_WEEKS, None), 2, None)
        layers[0]["encoding"]["y"]["axis"]["tickCount"] = 3
        row.append(plot(470 // len(names), 62, *layers, title=name.capitalize()))
    return Figure({"hconcat": row, "spacing": 12}, f"The last weeks. {_DOTS}")


def to_come(made: Estimate, name: str) -> Figure:
    """A series' last weeks and its forecast."""
    summary = made.summary
    own, ranged = summary.fitted[name], made.quantiles[name][_RANGE, :, -1]
    past, seen = own.dates[-_LAST_WEEKS:], own.counts[-_LAST_WEEKS:]
    last = np.datetime64(summary.today.fit.counts.last_day)
    dates = last + 7 * np.arange(1, ranged.shape[1] + 1)
    top = min(ranged.max(), 5 * max(np.nanmax(seen), ranged[0].max()))
    x = weeks_axis(np.concatenate([past, dates]))
    y = counts("value", f"{name.capitalize()} a week", top)
    layers = [*_band(dates, ranged.clip(0, top), x, y, ORANGE), _dots(past, seen, x, y)]
    caption = f"{name.capitalize()} to come, with their 90% range."
    if top < ranged.max():
        caption += f" The range is cut off at the top: it reaches {ranged.max():,.0f}."
    return Figure(plot(*_SIZE, *layers), caption)


def on_a_map(case: Case, summary: Summary, name: str) -> Figure | None:
    """Each community's `rt` or share `immune` today."""
    values = summary.now[name][0, :-1].tolist()
    if name == "immune":
        return of_shares(case, values, "Immune", "The share immune apart from doses.")
    reach = max(max(abs(each - 1) for each in values), 0.1)
    scale = {"domain": [1 - reach, 1, 1 + reach], "range": [BLUE, "#f7f7f7", ORANGE]}
    caption = "Rt today. A difference between communities seldom lasts for more than a few weeks."
    return shaded(case, values, scale, {"title": "Rt", "format": ".2f"}, caption, (300, 300))


def past_forecasts(made: "Hindcast", name: str, soon: int) -> Figure | None:
    """Some origins' forecasts of the whole, for their first weeks, against what came."""
    origins = [at for at, each in enumerate(made.forecasts) if name in each.model]
    if not origins:
        return None
    days = np.array([each.last_day for each in made.forecasts], "M8[D]")
    ends = days[:, None] + 7 * np.arange(1, made.weeks + 1)
    dates, first = np.unique(ends, return_index=True)
    real = made.real[name][..., -1].ravel()[first]
    x = weeks_axis(dates)
    y = counts("value", f"{name.capitalize()} a week", np.nan_to_num(real).max())
    layers, last = [], np.datetime64("0001-01-01")
    apart = max(7 * soon, int((days[-1] - days[0]).astype(int)) // _MOST_FANS)
    for at in origins:
        if days[at] >= last + apart:
            ranged, last = made.forecasts[at].model[name][_RANGE, :soon, -1], days[at]
            layers += _band(ends[at, :soon], ranged, x, y, ORANGE)
    caption = f"Dots are the {name} that came. Each band is one forecast's 90% range"
    return Figure(plot(*_SIZE, *layers, _dots(dates, real, x, y)), f"{caption}; not all are drawn.")
