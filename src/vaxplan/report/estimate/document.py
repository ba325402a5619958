"""An estimate's document, and the parts of it that a campaign and a hindcast show too."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

from vaxplan.allocate.results.columns import Sheet, SheetColumn, column
from vaxplan.analyse.estimate import Estimate
from vaxplan.estimation.summary import Summary
from vaxplan.model.outcomes import OUTCOMES
from vaxplan.phrases import decimal_percent, estimate, legible, percent
from vaxplan.report.case import assumptions, made_up, with_exact_case
from vaxplan.report.document import (
    Answer,
    Block,
    Document,
    On,
    Section,
    Table,
    Text,
    Warnings,
    chart,
    frames,
    note,
    notes,
)
from vaxplan.report.estimate import charts
from vaxplan.report.labels import ROWS
from vaxplan.report.omissions import has_map

_LISTED = 300  # communities
_SPELT: dict[str, Callable[[float], str]] = {
    "rt": "{:.2f}".format,
    "infected": partial(decimal_percent, digits=2),
    "immune": partial(percent, digits=0),
}


def estimate_document(made: Estimate) -> Document:
    """All that is shown of an estimate."""
    summary, case = made.summary, made.case
    infected, *ends = map(_SPELT["infected"], summary.now["infected"][:, -1])
    detail = f"About {infected} are infectious ({ends[0]} to {ends[1]}). {verdict(summary)}"
    maps = [chart(f"map_of_{n}", charts.on_a_map, case, summary, n) for n in ("rt", "immune")]
    own = [said for said in made.notes if said not in case.notes]
    blocks = [
        Text(legible(case.name), on=On.TERMINAL),
        Answer(made.headline, detail),
        *made_up(case, campaign=True),
        Warnings(),
        *over_time(summary),
        Section("Where", [Section("", maps, style="maps")] * has_map(case), id="where"),
        doses_so_far(summary.to_dict()),
        Section("The weeks to come", _forecast(made), id="forecast", on=On.HTML),
        Section("By community", _places(made, ROWS), on=On.TERMINAL),
        Section("By community", _places(made, _LISTED), on=On.HTML),
        Section("Assumptions", assumptions(case, made.notes), on=On.HTML),
        Section("", [notes(own)], on=On.TERMINAL),
    ]
    files = partial(frames, made, "estimates", "forecast", "communities")
    kind = f"Where the epidemic stands on {made.as_of}"
    document = Document("estimate", kind, case.name, blocks, made.to_dict, made.warnings, files)
    return with_exact_case(document, case)


def verdict(summary: Summary) -> str:
    """Whether the epidemic grows, in a sentence."""
    chance = summary.chance_of_growth
    if 0.1 < chance < 0.9:
        return f"The chance that Rt is above 1 is {percent(round(chance, 1), 0)}."
    return f"Rt is very likely {'above' if chance > 0.5 else 'below'} 1."


def over_time(summary: Summary) -> Iterator[Section]:
    """The model against each series, and then what it makes of them."""
    series = [chart(f"counts_of_{n}", charts.against_counts, summary, n) for n in summary.fitted]
    yield Section("The model against the counts", series, id="counts")
    figures = "rt", "infections", "immune"
    past = [chart(f"past_{name}", charts.over_time, summary, name) for name in figures]
    yield Section("Rt, infections and immunity so far", past, id="past")


def doses_so_far(record: Mapping[str, Any]) -> Section:
    """What the doses given have spared, from an estimate's record. It is empty with no doses."""
    if not (averted := record.get("averted")):
        return Section("", [])
    names = [name for name in OUTCOMES if name in averted]

    def spelt(figures: Mapping[str, Any]) -> list[str]:
        each = ((figures[name], *figures[f"{name}_range"]) for name in names)
        return ["{} ({} to {})".format(*map(estimate, own)) for own in each]

    sheet = [
        SheetColumn("Outcome", "text", [OUTCOMES[name].label for name in names]),
        SheetColumn("Averted (90% range)", "estimate", spelt(averted)),
        SheetColumn("Of which by direct protection", "estimate", spelt(averted["direct"])),
    ]
    how = note(
        "“Averted” is against the same past with no doses, had people behaved the same. They would "
        "likely have been more careful, so take it as a high figure. Direct protection counts only "
        "those who had a dose, and is a low one."
    )
    title = f"What the doses given had spared by {record['as_of']}"
    return Section(title, [Table(sheet, "Outcomes averted so far"), how], id="averted")


def _places(made: Estimate, most: int) -> Iterator[Block]:
    if len(rows := made.communities) == 1:
        return
    shown = rows if len(rows) <= most else rows.nlargest(most, "population")
    sheet: Sheet = [column("name", list(map(legible, shown["name"])))]
    sheet.append(column("population", shown["population"].tolist()))
    for name, spell in _SPELT.items():
        each = zip(*(map(spell, shown[name + end]) for end in ("", "_low", "_high")), strict=True)
        sheet.append(column(name, ["{} ({} to {})".format(*own) for own in each]))
    yield Table(sheet, "Today's figures by community", style="long")
    some = f"These are the {most} largest of {len(rows):,}." * (shown is not rows)
    how = "Ranges hold 90% of the draws. A community with few counts gets about the common Rt."
    yield note(some, how)


def _forecast(made: Estimate) -> Iterator[Block]:
    for name in made.summary.fitted:
        yield chart(f"{name}_to_come", charts.to_come, made, name)
    yield note("The forecast has no further doses. A hindcast shows how far to trust it.")
