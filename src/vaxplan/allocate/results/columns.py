"""The catalogue of columns, from which every table that people read picks by key.

A key is the column's name in the result's frames, so a figure has one heading and one format.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from html import escape
from operator import attrgetter
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from vaxplan.allocate.results.allocation import Allocation
from vaxplan.case.case import Case
from vaxplan.model.outcomes import OUTCOMES
from vaxplan.phrases import estimate, legible, marked, number, percent, small

if TYPE_CHECKING:
    import pandas as pd

Kind = Literal["text", "count", "estimate", "share", "ratio", "excess", "value"]

SPELT: dict[Kind, Callable[[Any], str]] = {
    "text": lambda value: str(value) if type(value) is not bool else "met" if value else "missed",
    "count": number,
    "estimate": estimate,
    "share": percent,
    "ratio": "{:.2f}".format,
    "excess": small,
    "value": "{:.3g}".format,
}


@dataclass(frozen=True)
class SheetColumn:
    """A heading and a kind of figure, and in a table its values."""

    heading: str
    kind: Kind
    values: Sequence[Any] = ()  # numbers, None or NaN for none, or words in a number's place
    estimated: Sequence[bool] = ()  # which of them come from a sample
    short: str = ""  # the heading where there is little room

    def spelt(self, narrow: bool = False) -> list[str]:
        """The values as text. `narrow` is for the terminal."""
        spell, dash = SPELT[self.kind], "-" if narrow else "–"
        if self.kind == "excess":  # the same decimals throughout, so that the points line up
            least = min((v for v in self.values if not is_missing(v) and v > 1e-6), default=1)
            spell = ("{:z.4f}" if narrow or least >= 0.001 else "{:z.6f}").format
        texts = (
            dash if is_missing(v) else v if isinstance(v, str) else spell(v) for v in self.values
        )
        return marked(texts, self.estimated)


Sheet = list[SheetColumn]

_ABOUT_AN_OUTCOME: list[tuple[str, str, Kind]] = [
    ("low", "{0}: 5% value", "estimate"),
    ("high", "{0}: 95% value", "estimate"),
    ("plan_fewer", "Chance that this plan leaves fewer {1}", "share"),
]

COLUMNS = {
    "community": SheetColumn("Community", "text"),
    "name": SheetColumn("Community", "text"),
    "label": SheetColumn("Plan", "text"),
    "level": SheetColumn("Level", "text"),
    "status": SheetColumn("Status", "text"),
    "age_group": SheetColumn("Age group", "text"),
    "household_size": SheetColumn("Household size", "count"),
    "invited": SheetColumn("Invited", "count"),
    "vaccinated": SheetColumn("Vaccinated", "count"),
    "need": SheetColumn("Need", "count"),
    "doses": SheetColumn("Doses", "count"),
    "order": SheetColumn("Order", "count"),
    "reserved_doses": SheetColumn("Of which reserved", "count"),
    "share_of_pro_rata": SheetColumn("Of its pro rata share", "share", short="Of pro rata"),
    "coverage": SheetColumn("Coverage", "share"),
    "rt": SheetColumn("Rt", "ratio"),
    "rt_before": SheetColumn("Rt without", "ratio"),
    "rt_after": SheetColumn("Rt with", "ratio"),
    "susceptible_before": SheetColumn("Susceptible today", "share"),
    "susceptible_after": SheetColumn("Susceptible with the plan", "share"),
    "r_before": SheetColumn("R without", "ratio"),
    "r_after": SheetColumn("R with", "ratio"),
    "reliability": SheetColumn("Reliability", "share"),
    "excess": SheetColumn("Excess", "excess"),
    "wanted_reliability": SheetColumn("Reliability wanted", "share"),
    "allowed_excess": SheetColumn("Excess allowed", "excess"),
    "targets_met": SheetColumn("Targets met", "count"),
    **dict.fromkeys(["population", "people"], SheetColumn("People", "count")),
    **dict.fromkeys(["target_met", "verdict"], SheetColumn("Target", "text")),
    "fresh_reliability": SheetColumn("Fresh reliability", "share"),
    "fresh_reliability_low": SheetColumn("95% from", "share"),
    "fresh_reliability_high": SheetColumn("to", "share"),
    "fresh_excess": SheetColumn("Fresh excess", "excess"),
    "fresh_excess_low": SheetColumn("95% from", "excess"),
    "fresh_excess_high": SheetColumn("to", "excess"),
    "infection_reliability": SheetColumn("Reliability against infection", "share"),
    "infection_excess": SheetColumn("Excess against infection", "excess"),
    # A comparison's. Those of its outcomes come from `OUTCOMES`.
    "doses_needed": SheetColumn("Doses to meet every target", "count", short="Doses needed"),
    "coverage_needed": SheetColumn("Coverage that this takes", "share", short="Coverage needed"),
    **{
        f"{name}_{key}": SheetColumn(heading.format(outcome.label, outcome.label.lower()), kind)
        for name, outcome in OUTCOMES.items()
        for key, heading, kind in _ABOUT_AN_OUTCOME
    },
    "gain_share": SheetColumn(
        "Share of the greatest gain over pro rata", "share", short="Share of gain"
    ),
    "point": SheetColumn("Point", "text"),
    # A campaign's.
    "strategy": SheetColumn("Strategy", "text"),
    "week": SheetColumn("Week", "count"),
    "date": SheetColumn("Week of", "text"),
    "group": SheetColumn("Group", "text"),
    "who": SheetColumn("Who", "text"),
    "opens": SheetColumn("Opens", "text"),
    "served": SheetColumn("Served", "text"),
    "willing": SheetColumn("Willing and waiting", "count"),
    "brand": SheetColumn("Brand", "text"),
    "packs": SheetColumn("Packs", "count"),
    "use_by": SheetColumn("Earliest lot lasts to", "text"),
    **{
        key: SheetColumn(key.capitalize(), "count")
        for key in ("given", "wasted", "expired", "reserved", "lost")
    },
    "to_ship": SheetColumn("Doses to ship", "count"),
    "first_doses": SheetColumn("First doses", "count"),
    "second_doses": SheetColumn("Second doses", "count"),
    "held": SheetColumn("Already held", "count"),
    "to_send_back": SheetColumn("To send back", "count"),
    "kept": SheetColumn("Kept for later", "count"),
    "delivered": SheetColumn("Delivered", "count"),
    "shipped": SheetColumn("Shipped", "count"),
    "stock": SheetColumn("Unused at its end", "count"),
    "limit": SheetColumn("Why no more first doses", "text"),
    "more_doses": SheetColumn("More doses used", "count"),
    "first_doses_planned": SheetColumn("First doses planned", "count"),
    "first_doses_given": SheetColumn("First doses given", "count"),
    "second_doses_planned": SheetColumn("Second doses planned", "count"),
    "second_doses_given": SheetColumn("Second doses given", "count"),
    "share_given": SheetColumn("Given, of planned", "share"),
    "peak_beds": SheetColumn("Beds filled at the peak", "estimate", short="Peak beds"),
    "chance_over_beds": SheetColumn("Chance of too few beds", "share", short="Too few beds"),
    "beds": SheetColumn("Hospital beds", "count"),
    "net_cost": SheetColumn("Net cost", "estimate"),
    "cost_per_death_averted": SheetColumn("Cost per death averted", "estimate"),
    **{
        key: SheetColumn(heading, "estimate")
        for one in ("death", "admission", "infection")
        for key, heading in {
            f"{one}s_averted": f"{one.capitalize()}s averted",
            f"cost_per_further_{one}": f"Cost of each further {one} averted",
            f"doses_per_further_{one}": f"Doses for each further {one} averted",
        }.items()
    },
    # An estimate's, and a hindcast's.
    "infected": SheetColumn("Infectious", "share"),
    "immune": SheetColumn("Immune", "share"),
    "series": SheetColumn("Series", "text"),
    "of": SheetColumn("Of", "text"),
    "horizon": SheetColumn("Weeks ahead", "text"),
    "forecasts": SheetColumn("Forecasts", "count"),
    "score": SheetColumn("Score", "ratio"),
    "baseline_score": SheetColumn("Baseline's score", "ratio", short="Baseline"),
    **{
        f"held_{n}": SheetColumn(f"{n}% ranges that held", "share", short=f"{n}% held")
        for n in (50, 90, 95)
    },
    # An explanation's.
    "assumption": SheetColumn("Assumption", "text"),
    "low": SheetColumn("Lower value", "value", short="Low"),
    "high": SheetColumn("Higher value", "value", short="High"),
    "need_low": SheetColumn("Need if low", "count"),
    "need_high": SheetColumn("Need if high", "count"),
    "excess_low": SheetColumn("Excess if low", "excess"),
    "excess_high": SheetColumn("Excess if high", "excess"),
    "doses_moved": SheetColumn("Change in the need, at most", "share"),
    "risk_moved": SheetColumn("Change in the excess, at most", "excess"),
    "invited_moved": SheetColumn("Doses that would go to others", "share", short="Doses to others"),
    "unreachable": SheetColumn("A target may be out of reach", "text"),
    "before": SheetColumn("Without the plan", "share"),
    "after": SheetColumn("With it", "share"),
}


class TextTable(NamedTuple):
    """A table ready to print. The first `left` columns are words, and the rest numbers."""

    header: list[str]
    rows: list[list[str]]
    left: int = 1


def is_missing(value: object) -> bool:
    return value is None or (isinstance(value, float) and not math.isfinite(value))


def column(key: str, values: Sequence[Any] = ()) -> SheetColumn:
    """The catalogue's column for this key or outcome, holding these values."""
    known = SheetColumn(OUTCOMES[key].label, "estimate") if key in OUTCOMES else COLUMNS[key]
    return replace(known, values=values)


def of_frame(rows: "pd.DataFrame | None", *keys: str, **headings: str) -> Sheet:
    """The frame's columns that have anything in them. `headings` renames some, by key."""
    return [
        replace(
            own := column(key, rows[key].tolist()),
            heading=headings.get(key, own.heading),
            estimated=list(rows.get(f"{key}_estimated", ())),
        )
        for key in keys
        if rows is not None and key in rows and rows[key].notna().any()
    ]


def of_communities(case: Case, places: Sequence[Allocation], *keys: str) -> Sheet:
    """A row for each community, without the columns that the case has nothing for."""
    cells: dict[str, Callable[[Allocation], Any]] = {
        "community": lambda a: a.community.id,
        "name": lambda a: legible(a.community.name),
        "level": lambda a: legible(case.levels[a.level]) if case.levels else None,
        "doses": lambda a: a.unrounded_doses,
        "order": lambda a: a.order and a.order.doses,
        "rt_before": lambda a: a.recount.before.rt,
        "rt_after": lambda a: a.recount.after.rt,
        "reliability": lambda a: a.recount.after.reliability,
        "excess": lambda a: a.recount.after.excess,
    }
    sheet = (column(key, list(map(cells.get(key, attrgetter(key)), places))) for key in keys)
    return [each for each in sheet if any(value is not None for value in each.values)]


def as_text(sheet: Sheet, narrow: bool = False) -> TextTable:
    """`narrow` is for the terminal: short headings, and plain dashes."""
    left = next((n for n, each in enumerate(sheet) if each.kind != "text"), len(sheet))
    rows = zip(*(each.spelt(narrow) for each in sheet), strict=True)
    header = [(narrow and each.short) or each.heading for each in sheet]
    return TextTable(header, list(map(list, rows)), left)


_ROWS = 10
_REMARKS = 5


def summary_html(
    title: str, lines: Sequence[str], sheet: Sheet, frame: str, remarks: Sequence[str]
) -> str:
    """Sentences, the top of a table, and remarks. `frame` is the attribute that has every row."""
    header, rows, left = as_text(sheet)

    def row(tag: str, cells: Sequence[str]) -> str:
        sides = ["left"] * left + ["right"] * (len(cells) - left)
        styled = (f' style="text-align: {side}"' for side in sides)
        return f"<tr>{''.join(map(_element, [tag] * len(cells), cells, styled))}</tr>"

    body = "".join(row("td", cells) for cells in rows[:_ROWS])
    after = list(remarks[:_REMARKS])
    if len(rows) > _ROWS:
        after.insert(0, f"The first {_ROWS} of {len(rows):,} rows; .{frame} has them all.")
    if len(remarks) > _REMARKS:
        after.append(f"And {len(remarks) - _REMARKS:,} more; .to_dict() has them all.")
    parts = [
        _element("h4", title),
        *(_element("p", line) for line in lines),
        f"<table><thead>{row('th', header)}</thead><tbody>{body}</tbody></table>",
        *(_element("p", line) for line in after),
    ]
    # The classes keep MathJax from reading a name's dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _element(tag: str, text: str, attributes: str = "") -> str:
    return f"<{tag}{attributes}>{escape(text)}</{tag}>"
