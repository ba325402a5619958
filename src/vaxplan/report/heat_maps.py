"""Heat maps, most of them of people in every 100, which the charts of plans and sweeps share."""

from collections.abc import Iterable, Sequence

import pandas as pd

from vaxplan.phrases import percent
from vaxplan.report.charts import category, layer, plot
from vaxplan.report.document import Spec
from vaxplan.report.drawing import records
from vaxplan.report.labels import distinct

SIZES = 10  # larger households share the last column
SIZE_TITLE = "People in the household"
VACCINATED = "People vaccinated, in every 100"
BLANK = "A blank cell has nobody in it."
_BEHIND_TEXT = ("#f1f6fa", "#4f9ccd")  # light enough throughout for dark figures


def heat_map(
    cells: Iterable[tuple[str, str, float, str]], x: Spec, y: Spec, width: float, height: float
) -> Spec:
    """`cells` holds (x, y, a shade from 0 to 1, text). Each has its figure, so it needs no key."""
    across, down, value, text = zip(*cells, strict=True)
    scale = {"domain": [0, 1], "range": _BEHIND_TEXT, "interpolate": "rgb"}
    fill = {"field": "value", "type": "quantitative", "scale": scale, "legend": None}
    shades = layer({"type": "rect", "stroke": "white"}, fill=fill)
    figures = layer({"type": "text", "fontSize": 11}, text="text")
    data = records(x=across, y=down, value=value, text=text)
    return plot(width, height, shades, figures, data=data, encoding={"x": x, "y": y})


def marked(cells: Iterable[tuple[str, str]], **look: object) -> list[Spec]:
    """A layer that picks out some cells of a heat map, by (x, y). There is none with no cells."""
    data = [{"x": x, "y": y} for x, y in cells]
    return [layer({"type": "rect", **look}, {"values": data})] if data else []


def in_units(unit: str) -> Spec:
    """A title that says what the figures are: a saved chart has no caption."""
    return {"text": unit, "fontWeight": "normal", "fontSize": 12, "offset": 8}


def ordered(values: pd.Series, labels: dict[object, str]) -> pd.Series:
    """The values by their labels, which an axis shows in this order."""
    kinds = list(dict.fromkeys(labels.values()))
    return pd.Series(pd.Categorical(values.map(labels), kinds), index=values.index)


def labelled(values: pd.Series, order: Sequence[str]) -> pd.Series:
    return ordered(values, dict(zip(order, distinct(order, 14), strict=True)))


def by_size(sizes: pd.Series) -> pd.Series:
    top = int(sizes.max())
    last = f"{SIZES}+" if top > SIZES else str(SIZES)
    return ordered(sizes, {n: str(n) if n < SIZES else last for n in range(1, top + 1)})


def share_map(cells: pd.DataFrame, width: float, title: str | None, labels: bool = True) -> Spec:
    """`part` over `whole`, each summed by `x` and `y`, which come from `ordered`.

    `title` is that of the x axis, and `labels` says whether the rows are named.
    """
    totals = cells.groupby(["x", "y"], observed=True)[["part", "whole"]].sum()
    totals = totals[totals["whole"] > 0]
    shares = (totals["part"] / totals["whole"]).clip(upper=1)
    drawn = [
        (x, y, share, percent(share, 0).removesuffix("%"))
        for (x, y), share in zip(shares.index, shares, strict=True)
    ]
    across, down = (list(cells[key].cat.categories) for key in "xy")
    x = category("x", across, title)
    if 6.5 * max(map(len, across)) > width / len(across):
        x["axis"] |= {"labelAngle": -35}
    return heat_map(drawn, x, category("y", down, labels=labels), width, 20 * len(down))


def panels(
    parts: Sequence[tuple[str, pd.DataFrame]], title: str | None = None, unit: str = VACCINATED
) -> Spec:
    """A `share_map` for each named part. They have the same rows, so only the left ones say so."""
    columns = len(parts[0][1]["x"].cat.categories)
    abreast = 2 if len(parts) > 1 and columns <= SIZES else 1
    width = min(90 * columns, 250 if abreast == 2 else 460)
    maps = [
        share_map(cells, max(width, 25 * columns), title, labels=n % abreast == 0) | {"title": name}
        for n, (name, cells) in enumerate(parts)
    ]
    return {"concat": maps, "columns": abreast, "title": in_units(unit)}
