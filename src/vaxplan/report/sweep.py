"""A sweep's document: its figures by point, and charts of how they move."""

from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from vaxplan.allocate.results.columns import Sheet, SheetColumn, column, of_frame
from vaxplan.analyse.sweep import Sweep, sweep_tables
from vaxplan.case.schema.wording import named
from vaxplan.model.outcomes import OUTCOMES
from vaxplan.notices import listing
from vaxplan.phrases import counted, estimate, joined, legible
from vaxplan.report.document import (
    Answer,
    Block,
    Bullets,
    Document,
    On,
    Section,
    Table,
    Text,
    Warnings,
    chart,
    note,
    notes,
    sentences,
)
from vaxplan.report.sweep_charts import OF_CAMPAIGN, community_figures, spelt, sweep_figures

_POINTS = 400  # rows in the report
_MESSAGES = 6
_MEANING = (
    "R is the households that one household infects. Excess is how far it passes its limit on "
    "average, and reliability is the chance that it does not. Both are per community, and are "
    "averaged here by population, as Rt is. A plan is short where it misses a target. Where "
    "deaths are counted and the case states no aim, a short supply goes to the fewest deaths. "
    "Where the case has intervention levels, each point chooses its own, so more doses may buy "
    "milder levels and not less risk. The model has no travel between communities, and its deaths "
    "are for comparing plans, not a forecast."
)
_CAMPAIGN_MEANING = (
    "Each point is the campaign under its own strategy, in the same scenarios. What is averted is "
    "a mean, against no further doses, and includes the follow-up. Costs are those of all doses "
    "delivered, used or not, less those of the admissions averted. A further death or admission "
    "is counted from the next smaller supply, with the same start and all else alike. It is blank "
    "for the smallest, and where more doses avert no more. Below 0, the further doses save money."
)


def sweep_document(sweep: Sweep) -> Document:
    """All that is shown of a sweep."""
    count = len(sweep.points)
    failed = sweep.points[sweep.points["doses"].isna()]
    reasons = ["At " + _point(sweep, row) + f": {row['message']}" for _, row in failed.iterrows()]
    subject = "campaign" if sweep.of_campaign else "plan"
    over = f", over {counted(count, 'point')}."
    cut = f"The first {_POINTS} points. sweep.csv has them all." if count > _POINTS else ""
    unplanned = f"No plan at {len(failed):,} of the points"
    blocks = [
        Text(legible(sweep.name), on=On.TERMINAL),
        Answer(f"How the {subject} changes with " + joined(_names(sweep)) + over, _best(sweep)),
        Warnings(),
        Table(_figures(sweep, count), on=On.TERMINAL),
        Table(_figures(sweep, _POINTS), on=On.HTML),
        note(cut, on=On.HTML),
        note(_CAMPAIGN_MEANING if sweep.of_campaign else _MEANING),
        Section(unplanned, [Bullets(_some(reasons))], style="warning"),
        Section("", _charts(sweep), on=On.HTML),
        notes(sweep.notes),
    ]
    kind, warnings = f"Vaccine {subject}s: a sweep", _some(sweep.warnings)
    tables = sweep_tables(sweep)
    return Document("sweep", kind, sweep.name, blocks, sweep.to_dict, warnings, tables.copy)


def _names(sweep: Sweep) -> list[str]:
    return [named(key.removeprefix("set:")) for key in sweep.keys]


def _point(sweep: Sweep, point: "pd.Series[Any]") -> str:
    each = zip(_names(sweep), sweep.keys, strict=True)
    return listing(name + f" {spelt(point[key])}" for name, key in each)


def _figures(sweep: Sweep, most: int) -> Sheet:
    points, each = sweep.points.head(most), zip(_names(sweep), sweep.keys, strict=True)
    keys = [SheetColumn(name, "text", list(map(spelt, points[key].tolist()))) for name, key in each]
    if sweep.of_campaign:
        return [*keys, *of_frame(points, "doses", *_leading(sweep), doses="Doses given")]
    risks = "rt", "excess", "reliability", "targets_met"
    return [*keys, *of_frame(points, "status", "doses", "order", "need", *risks, *OUTCOMES)]


def _best(sweep: Sweep) -> str:
    """The points of a campaign that avert most and that cost least."""
    if not sweep.of_campaign:
        return ""
    averted = _leading(sweep)[0]
    points = sweep.points.sort_values("delivered", kind="stable", ignore_index=True)
    aims = {f"The most {column(averted).heading.lower()}": (averted, points[averted].argmax())}
    if "net_cost" in points:
        aims["The lowest net cost"] = "net_cost", points["net_cost"].argmin()
    said = (
        f"{aim}: {estimate(points[figure].iloc[at])}, at " + _point(sweep, points.iloc[at]) + "."
        for aim, (figure, at) in aims.items()
    )
    return sentences(*said)


def _leading(sweep: Sweep) -> list[str]:
    """A campaign's figures: infections only for want of worse, and doses for want of costs."""
    names = [name for name in OF_CAMPAIGN if name in sweep.points]
    if {"deaths_averted", "admissions_averted"}.intersection(names):
        names = [name for name in names if "infection" not in name]
    return [name for name in names if not (name.startswith("doses") and "net_cost" in names)]


def _charts(sweep: Sweep) -> Iterator[Block]:
    if sweep.of_campaign:
        figures = sweep_figures(sweep.points, sweep.keys, [*_leading(sweep), "doses"])
    else:
        figures = sweep_figures(sweep.points, sweep.keys) | community_figures(sweep)
    yield from (chart(name, figures.get, name) for name in figures)


def _some(messages: Iterable[str]) -> list[str]:
    lines = list(dict.fromkeys(messages))
    rest = [f"sweep.json has {len(lines) - _MESSAGES:,} more."] if len(lines) > _MESSAGES else []
    return [*lines[:_MESSAGES], *rest]
