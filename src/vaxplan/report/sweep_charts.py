"""Charts of how a sweep's figures move from point to point."""

from collections.abc import Iterable, Sequence

import pandas as pd

from vaxplan.allocate.results.columns import SPELT, column
from vaxplan.analyse.sweep import AVERTED, EVERYONE, Sweep
from vaxplan.analyse.sweep_grid import as_text
from vaxplan.case.schema.wording import named, plain
from vaxplan.model.outcomes import OUTCOMES
from vaxplan.phrases import legible, percent
from vaxplan.report import heat_maps
from vaxplan.report.charts import amount, bars, category, counts, keyed, layer, plot
from vaxplan.report.document import Figure, Spec
from vaxplan.report.drawing import BLUE, CATEGORIES, VERMILION, records
from vaxplan.report.heat_maps import BLANK, SIZE_TITLE, by_size, heat_map, labelled, ordered, panels
from vaxplan.report.labels import distinct

_LINES = 6
_BARS = 40
_GRID = (10, 30)  # columns and rows that can hold figures
_SHAPES = ("circle", "square", "triangle-up", "diamond", "cross", "triangle-down")
_TITLES = {
    "doses": "Doses",
    "excess": "Average excess of R",
    "reliability": "Average reliability",
    "targets_met": "Communities that meet the target",
    **{name: f"Expected {each.label.lower()}" for name, each in OUTCOMES.items() if each.factors},
}
_STEPS = [f"{what}_per_further_{one}" for one in AVERTED for what in ("cost", "doses")]
OF_CAMPAIGN = [*(f"{one}s_averted" for one in AVERTED), *_STEPS, "chance_over_beds", "net_cost"]
_TITLES |= {name: column(name).heading for name in OF_CAMPAIGN}
_ROWS = 24  # rows of a chart
_SPLITS = {
    "age_group": ("coverage_by_age", "Age", "age"),
    "household_size": ("coverage_by_size", SIZE_TITLE, "the size of their household"),
    "status": ("coverage_by_status", "Status of the household", "the status of their household"),
}


def spelt(value: object) -> str:
    """A varied key's value."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return f"{value:,.10g}"
    return str(value) or "(unset)"


def _in_words(keys: Sequence[str], most: int, between: str = " and ") -> str:
    """Varied keys by their labels, in at most so many characters."""
    return legible(between.join(plain(named(key.removeprefix("set:"))) for key in keys), most)


def sweep_figures(
    points: pd.DataFrame, keys: Sequence[str], names: Iterable[str] = tuple(_TITLES)
) -> dict[str, Figure]:
    """A chart for each of these figures that the sweep moves. Points with no plan are not drawn."""
    solved = points[points["doses"].notna()]
    keys = [key for key in keys if points[key].nunique() > 1] or list(keys)
    charts = {}
    for name in filter(solved.__contains__, names):
        title, values = _TITLES[name], solved[name].dropna()
        if values.empty or (name not in ("doses", *_STEPS) and values.round(9).nunique() == 1):
            continue
        rows = solved[solved[name].notna()]
        caption = f"{title}, by {_in_words(keys, 1000)}."
        chart = _lines(rows, keys, name) or _grid(rows, keys, name)
        if chart is None:
            chart = _bars(rows.head(_BARS), keys, name)
            caption += f" The first {_BARS} of {len(rows):,} points." * (len(rows) > _BARS)
        charts[name] = Figure(chart, caption)
    return charts


def _point_labels(
    rows: pd.DataFrame, keys: Sequence[str], most: int
) -> tuple[list[str], list[str]]:
    """A label for each row's values of some keys, and the distinct ones in order."""
    values = list(zip(*(rows[key].tolist() for key in keys), strict=True)) or [()] * len(rows)
    kinds = list(dict.fromkeys(values))
    labels = distinct(["; ".join(map(spelt, kind)) for kind in kinds], most)
    return list(map(dict(zip(kinds, labels, strict=True)).__getitem__, values)), labels


def _lines(rows: pd.DataFrame, keys: Sequence[str], name: str) -> Spec | None:
    numeric = [key for key in keys if rows[key].dtype.kind in "iuf" and rows[key].nunique() > 1]
    if not numeric:
        return None
    across = max(numeric, key=lambda key: rows[key].nunique())
    others = [key for key in keys if key != across]
    kind, kinds = _point_labels(rows, others, 36)
    if len(kinds) > _LINES:
        return None
    title, top = _in_words([across], 80), rows[across].max()
    x = counts("x", title, top, zero=False, nice=False, padding=10)
    y = counts("y", _TITLES[name], rows[name].abs().max())
    if column(name).kind == "share":
        y = amount("y", _TITLES[name], "~%")
    if name == "targets_met":
        y["axis"]["tickMinStep"] = 1
    key = {"columns": 3, "titleLimit": 560, "title": _in_words(others, 80, "; ")}
    colour = keyed(kinds, key, color=CATEGORIES) if others else {}
    shape = keyed(kinds, key, shape=_SHAPES) if others else {}
    dot = {"type": "point", "filled": True, "size": 60, "opacity": 1}
    layers = layer("line", x=x, y=y, **colour), layer(dot, x=x, y=y, **colour, **shape)
    return plot(560, 210, *layers, data=records(x=rows[across], y=rows[name], kind=kind))


def _grid(rows: pd.DataFrame, keys: Sequence[str], name: str) -> Spec | None:
    if len(keys) < 2:
        return None
    across, *others = sorted(keys, key=lambda key: rows[key].nunique())
    (x, columns), (y, lines) = _point_labels(rows, [across], 12), _point_labels(rows, others, 36)
    if len(columns) > _GRID[0] or len(lines) > _GRID[1]:
        return None
    values, low = rows[name], min(rows[name].min(), 0)  # a net cost may be below 0
    shades = (values - low) / (max(values.max(), 0) - low or 1)
    cells = zip(x, y, shades, map(SPELT[column(name).kind], values), strict=True)
    axes = category("x", columns, _in_words([across], 60)), category("y", lines)
    title = {"text": _TITLES[name], "subtitle": f"Rows: {_in_words(others, 80, '; ')}"}
    return heat_map(cells, *axes, 80 * len(columns), 24 * len(lines)) | {"title": title}


def _bars(rows: pd.DataFrame, keys: Sequence[str], name: str) -> Spec:
    each = zip(_point_labels(rows, keys, 36)[0], rows[name], strict=True)
    drawn = [(label, value, SPELT[column(name).kind](value), BLUE) for label, value in each]
    return bars(drawn, 380) | {"title": _TITLES[name]}


def community_figures(sweep: Sweep) -> dict[str, Figure]:
    """Heat maps with a row for each point that has a plan."""
    solved = sweep.points[sweep.points["doses"].notna()]
    keys = [key for key in sweep.keys if solved[key].nunique() > 1] or list(sweep.keys)
    points = solved.head(_ROWS)[keys]
    labels, order = _point_labels(points, keys, 24)
    points = points.assign(y=pd.Categorical(labels, order))
    cells = sweep.coverage.merge(points, on=keys)
    cells = cells.assign(part=cells["vaccinated"], whole=cells["people"])
    names = dict(zip(cells["community"], cells["name"], strict=True)) | {"": "All together"}
    labels = distinct(list(names.values()), ids=list(names))
    places: dict[object, str] = dict(zip(names, labels, strict=True))
    count = sweep.communities["community"].nunique()

    ending = f" Each row is one plan, named by its {_in_words(keys, 120)}."
    if (points[keys] == as_text(None)).any(axis=None):
        ending += f" “{as_text(None)}” leaves the setting out; for a supply, that means no limit."
    if len(solved) > len(points):
        ending += f" The first {len(points)} of {len(solved):,} plans are shown."
    if count >= len(places):
        ending += f" The {len(places) - 1} largest of {count:,} communities are shown."

    figures = {}
    if count == 1:
        del places[""]
    else:
        standing = sweep.communities.merge(points, on=keys)
        figures["reliability_by_community"] = Figure(
            _reliability(standing, {id_: label for id_, label in places.items() if id_}),
            "Each community's reliability: the chance, in 100, that R, the households that one "
            "household infects, stays within its limit. "
            "A box marks a community that misses its target." + ending,
        )
        totals = cells[cells["by"] == EVERYONE]
        figures["coverage_by_community"] = Figure(
            panels([("", totals.assign(x=ordered(totals["community"], places)))]),
            "People vaccinated in every 100, in each community." + ending,
        )
    for by, (name, title, what) in _SPLITS.items():
        rows = cells[cells["by"] == by]
        if len(groups := list(dict.fromkeys(rows["group"]))) < 2:
            continue
        group, sizes = rows["group"], by == "household_size"
        rows = rows.assign(x=by_size(group.astype(int)) if sizes else labelled(group, groups))
        parts = [(label, rows[rows["community"] == id_]) for id_, label in places.items()]
        caption = f"People vaccinated in every 100, by {what}. {BLANK}{ending}"
        figures[name] = Figure(panels(parts, title), caption)
    return figures


def _reliability(standing: pd.DataFrame, places: dict[object, str]) -> Spec:
    rows = standing[standing["community"].isin(places)]
    rows = rows.assign(x=rows["community"].map(places))
    texts = [percent(share).removesuffix("%") for share in rows["reliability"]]
    points = rows["y"].cat.categories
    cells = zip(rows["x"], rows["y"], rows["reliability"], texts, strict=True)
    x, y = category("x", places.values(), labelAngle=-35), category("y", points)
    chart = heat_map(cells, x, y, 56 * len(places), 22 * len(points))
    missed = rows.loc[~rows["target_met"], ["x", "y"]].to_numpy()
    chart["layer"] += heat_maps.marked(missed, filled=False, stroke=VERMILION, strokeWidth=2)
    return chart | {"title": heat_maps.in_units("Reliability, in 100")}
