"""What a case holds: the document of `vaxplan check`, and the sections that results share."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from vaxplan.allocate.results.columns import SheetColumn, column
from vaxplan.case.case import Case
from vaxplan.case.mixing import relative_contacts
from vaxplan.case.schema.wording import named, plain, value_of
from vaxplan.model.measures import target_in_words
from vaxplan.notices import Notice, either
from vaxplan.phrases import counted, first_few, legible, percent, span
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
    items,
    note,
)
from vaxplan.report.omissions import boundaries_fault

_ITEMS = 40  # of a setting that is a list


def case_document(case: Case, summary: dict[str, Any], everything: bool = False) -> Document:
    """What was understood of a case, from its `summarise`. `everything` lists every community."""
    size = (
        f"{counted(len(case.communities), 'community')}: {summary['population']:,.0f} people in "
        f"{summary['households']:,.0f} households."
    )
    places = summary["communities"]
    uncertain = summary["uncertain_parameters"]
    ranges = [
        SheetColumn("Uncertain parameter", "text", [named(each["name"]) for each in uncertain]),
        SheetColumn("Low (10%)", "value", [each["low"] for each in uncertain]),
        SheetColumn("High (90%)", "value", [each["high"] for each in uncertain]),
    ]
    tables = Bullets([table["text"] for table in summary["tables"]])
    blocks = [
        Text(f"{legible(case.name)}: the case is valid.", on=On.TERMINAL),
        Answer(size, verdict="The case is valid"),
        *made_up(case),
        Warnings(),
        Section("", [Bullets([fact for fact in _facts(case, summary) if fact[1]])]),
        Section("", _communities(case, places, None if everything else 25), on=On.TERMINAL),
        Section("", _communities(case, places, None if everything else 300), on=On.PAGE),
        contacts(case),
        Table(ranges if uncertain else [], "Uncertain parameters"),
        Section("Tables, as they were read", [tables], id="tables", folded=True),
        Section("Assumptions", [Bullets(case.notes)], id="assumed", folded=True),
    ]
    return Document("case", "Case", case.name, blocks, lambda: summary, summary["warnings"])


def _facts(case: Case, summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    def shares(key: str) -> str:
        return ", ".join(f"{legible(name)} {share:.0%}" for name, share in summary[key].items())

    scenarios = span([len(each.scenarios) for each in case.communities], "{:,}".format)
    targeting = case.communities[0].vaccine.targeting
    others = [name for name in case.criteria if name != case.criterion]
    yield "Ages", shares("age_shares")
    yield "Statuses", shares("status_shares")
    yield "Left out", f"{summary['left_out']:,.0f} residents" if summary["left_out"] else ""
    yield "Scenarios", f"{scenarios} per community{', sampled' if case.sampled else ''}"
    yield "Mixing", "by age, as below" if summary["contacts_by_age"] else "even"
    yield "Target", target_in_words([each.risk for each in case.communities])
    yield "Supply", _supply(case)
    yield "Targeting", either(targeting, value_of("vaccine.targeting", targeting))
    if case.levels:
        yield "Levels", f"{', '.join(map(legible, case.levels))}; choose {legible(case.choose)}"
    if case.criterion:
        yield "Criterion", case.criterion + (f" (not {', '.join(others)})" if others else "")
    if summary["outlines"]:
        count = counted(len(case.communities), "community")
        yield "Map", f"outlines for {summary['outlines']:,} of {count}"


def _supply(case: Case) -> str:
    amounts = {
        "doses": "{:,.0f} doses",
        "share_of_population": "doses for {:.1%} of the population",
        "share_of_need": "{:.1%} of the need",
    }
    supply = case.settings_in_force["supply"]
    given = [words.format(supply[key]) for key, words in amounts.items() if key in supply]
    if not given:
        return "unlimited"
    if case.deaths_if_short:
        return f"{given[0]}; a shortage goes to the fewest deaths"
    rule = either(f"by {supply['shortage']}", case.supply.rule.how)
    return f"{given[0]}; a shortage is shared " + rule


def _communities(case: Case, places: list[dict[str, Any]], most: int | None) -> Iterator[Block]:
    """The people and risk of every community, or of the `most` largest."""
    shown = places
    if most and len(places) > most:
        shown = sorted(places, key=lambda place: -place["population"])[:most]

    def of(key: str) -> list[Any]:
        return [place[key] for place in shown]

    each = zip(of("name"), of("display_name"), strict=True)
    names = [legible(name if id_ in name else f"{id_} {name}") for id_, name in each]
    ages = [
        SheetColumn(age, "share", [percent(shares[age], 0) for shares in of("age_shares")])
        for age in case.age_groups
    ]
    spread = [
        column("rt", of("rt")),
        SheetColumn("R", "ratio", of("r")),
        SheetColumn("Controlled", "share", [percent(each, 0) for each in of("reliability")]),
    ]
    people = [column("name", names), column("population", of("population"))]
    yield Table([*people, *ages, *spread], "People by community and age")
    if shown is not places:
        more = either("; --all lists every one.", ".")
        yield note(f"These are the {most} largest of {len(places):,}" + more)
    level = f" at {legible(case.levels[0])}" if case.levels else ""
    yield note(
        f"Rt (per case) and R (per infected household) are means before vaccination{level}. "
        "Controlled is the chance that R is already within the threshold."
    )
    if "susceptible" in shown[0]:
        by_age = of("susceptible_by_age")
        left = [SheetColumn(age, "share", [own[age] for own in by_age]) for age in case.age_groups]
        left.append(SheetColumn("All", "share", of("susceptible")))
        left.append(SheetColumn("Rt today", "ratio", of("rt")))
        yield Section("Who is still susceptible", [Table([people[0], *left], "Susceptible by age")])


def with_exact_case(document: Document, case: Case) -> Document:
    """With a case to save to the last digit, which can turn a search, and any fault of its map."""
    faults = filter(None, [boundaries_fault(case)])
    return replace(document, case=case, exact_case=True).warning_of(faults)


def assumptions(case: Case, notes: Sequence[str]) -> list[Block]:
    """A result's notes, and then what it rests on."""
    return [Bullets(notes), *provenance(case, notes)]


def made_up(case: Case, campaign: bool = False) -> Iterator[Text]:
    """A caution for each note on made-up values, to stand above an answer."""
    for said in case.notes:
        if not (isinstance(said, Notice) and said.code == "made-up"):
            continue
        if campaign or not said.values.get("of_campaign"):
            yield Text(said, name="Made up", style="warning", on=On.WRITTEN)


def contacts(case: Case) -> Section:
    """Who meets whom, with each row's total. It is empty where mixing is even."""
    if (rows := relative_contacts(case)) is None:
        return Section("", [])
    met = [SheetColumn(age, "ratio", [row[age] for row in rows.values()]) for age in rows]
    totals = SheetColumn("All", "ratio", [sum(row.values()) for row in rows.values()])
    how_to_read = (
        "A row holds the contacts that one person of that age has with each age group, outside the "
        "home. They are relative: the average person has 1 in all."
    )
    table = Table([column("age_group", list(rows)), *met, totals], "Contacts", name="Contacts")
    blocks = [Text(how_to_read, name="How to read Contacts", style="intro"), table]
    return Section("Who meets whom", blocks, id="contacts")


def provenance(case: Case, notes: Sequence[str], *sections: str) -> Iterator[Block]:
    """What a result rests on: its settings, but for these sections of them, and its files."""
    used = {key: value for key, value in case.settings_in_force.items() if key not in sections}
    settings = list(_settings(used))
    tables = list(map(str, case.readings))
    hashes = list(case.input_hashes.items())
    lists = [
        Section("Settings", [Bullets([(a, legible(b)) for a, b in settings], style="settings")]),
        Section("Tables, as they were read", [Bullets(tables)]),
        Section("Files read, with their SHA-256", [Bullets(hashes)]),
    ]
    yield Section("", lists, style="record", on=On.REPORT)
    rows = [
        *(("Assumption", said) for said in notes),
        *settings,
        *(("Table", table) for table in tables),
        *((f"SHA-256 of {file}", code) for file, code in hashes),
    ]
    yield Table(items(rows), name="Assumptions", on=On.WORKBOOK)


def _settings(
    table: Mapping[str, Any], section: str = "", of: str = ""
) -> Iterator[tuple[str, str]]:
    """Each setting's label and its value in words. `of` names one of a list of tables."""
    for name, value in table.items():
        key = section + name
        if key in ("format", "notes", "made_up") or value in (None, []):
            continue
        if isinstance(value, Mapping) and not section and "file" not in value:
            yield from _settings(value, f"{key}.")
        elif isinstance(value, list) and isinstance(value[0], Mapping) and "file" not in value[0]:
            for count, each in enumerate(value, 1):
                yield from _settings(each, f"{key}.", f"{plain(named(key))} {count}: ")
        else:
            yield legible(of + plain(named(key))), _in_words(key, value)


def _in_words(key: str, value: Any) -> str:
    if isinstance(value, Mapping):
        parts = (f"{name.replace('_', ' ')} {_in_words('', item)}" for name, item in value.items())
        return "; ".join(parts)
    if isinstance(value, list):
        return first_few((_in_words(key, item) for item in value), _ITEMS)
    return value_of(key, value)
