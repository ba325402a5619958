"""A campaign's tables, and how they spell its dates and ranges."""

import datetime
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from vaxplan.allocate.results.columns import Sheet, SheetColumn, column, of_frame
from vaxplan.arrays import ratio
from vaxplan.campaigns.results.calendar import NOBODY, Turn
from vaxplan.campaigns.results.campaign import Campaign
from vaxplan.campaigns.results.timeline import Ranged
from vaxplan.case.books import ENTRIES
from vaxplan.case.schema.campaign import STRATEGIES
from vaxplan.model.outcomes import OUTCOMES
from vaxplan.phrases import counted, ends, estimate, number
from vaxplan.report.document import Block, Table, Text, Value
from vaxplan.report.plan.order import apportioned

_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"  # whatever the locale
LIMITS = {"doses": "doses", "clinics": "clinic capacity", "uptake": "uptake"}
_STOPS = {
    "doses": "No doses to spare",
    "clinics": "Clinics are full",
    "uptake": "No willing people wait",
    "closed": "Clinics have not begun",
    "horizon": "Too late for a second dose",
    "choice": "Doses are held back",
}
_TOTALS = {"": "", "_with_follow_up": " with follow-up"}  # the endings of keys, in words
_COMPARED = [f"{n}_doses_{kind}" for n in ("first", "second") for kind in ("planned", "given")]


def day(date: datetime.date | np.datetime64 | str) -> str:
    """`4 Jan 2027`."""
    year, month, number = map(int, str(date).split("-"))
    return f"{number} {_MONTHS.split()[month - 1]} {year}"


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def leading(made: Campaign) -> list[str]:
    """The outcomes of the first page: the one minimised, and deaths and admissions if counted."""
    wanted = dict.fromkeys([made.minimise, "deaths", "admissions"])
    return [name for name in wanted if name in made.chosen.tally.by_week]


def with_range(figure: Ranged) -> str:
    """`120 (40 to 210)`."""
    spread = ends(*figure)
    return (estimate(figure.mean) + f" ({spread})" * bool(spread)).replace("-", "\N{MINUS SIGN}")


def has_brands(made: Campaign) -> bool:
    return len(made.setting.inputs.brands) > 1


def _brand(made: Campaign) -> list[str]:
    """The column that names a brand, where there are several."""
    return ["brand"] if has_brands(made) else []


def this_week(made: Campaign) -> pd.DataFrame:
    """The order of each community and brand, and what it is for, in whole doses that add up."""
    shipping, schedule, brands = made.shipping, made.chosen.schedule, made.setting.inputs.brands
    logistics, at_hand = made.logistics, shipping.doses[0] + shipping.held - shipping.sent_back
    starting, owed = logistics.doses(schedule.first[:1])[0], logistics.doses(schedule.second[:1])[0]
    second = np.minimum(np.ceil(owed.round(3)), at_hand).astype(int)
    rest = at_hand - second  # part of a dose is not kept for later
    first = np.where(rest < starting + 1, rest, starting.round()).astype(int)
    lasts = np.where(shipping.this_week > NOBODY, logistics.last_week, logistics.weeks)
    use_by = [day(made.start + datetime.timedelta(7 * week + 6)) for week in range(logistics.weeks)]
    columns = {
        "brand": np.array(brands.names, object)[:, None].repeat(first.shape[1], axis=1),
        "to_ship": shipping.doses[0],
        "packs": shipping.doses[0] // brands.pack.clip(1),
        "held": shipping.held,
        "to_send_back": shipping.sent_back,
        "first_doses": first,
        "second_doses": second,
        "kept": rest - first,
        "use_by": np.array([*use_by, ""], object)[lasts.min(axis=2)],
    }
    places = made.communities[["community", "name", "population"]]
    rows = places.loc[places.index.repeat(len(brands))].reset_index(drop=True)
    return rows.assign(**{key: own.T.ravel() for key, own in columns.items()})


def is_early(made: Campaign) -> bool:
    """Whether some of this week's second doses must wait for a later day than its first."""
    return bool(made.second_doses_by_day[1:].sum() >= NOBODY)


def second_doses_by_day(made: Campaign) -> Sheet:
    """Each community's second doses this week, under the day from which they may be given."""
    if not is_early(made):
        return []
    days = [
        SheetColumn(f"From {day(made.setting.dates[0] + at)}", "count", people.T.ravel().tolist())
        for at, people in enumerate(made.second_doses_by_day)
        if people.any()
    ]
    return [*_rows_of_order(made), *days]


def _rows_of_order(made: Campaign) -> Sheet:
    return of_frame(this_week(made), "community", "name", *_brand(made), name="Name")


def order(made: Campaign) -> Sheet:
    """This week's whole order: a row for each community and brand, by name, and the totals."""
    rows = this_week(made)
    figures = "held", "to_send_back", "first_doses", "second_doses", "kept"
    keys = ["to_ship", *["packs"] * bool((made.setting.inputs.brands.pack > 1).any())]
    keys += [key for key in figures if rows[key].any()]
    labels = ["name", *["community"] * bool((rows["community"] != rows["name"]).any())]
    if has_brands(made):
        labels, rows = [*labels, "brand"], rows[rows[keys].any(axis=1)]
    totals = rows.groupby("brand", sort=False, as_index=False)[keys].sum()
    totals = totals.assign(name="Total", community="", use_by="")
    rows = rows.sort_values("name", key=lambda names: names.str.casefold(), kind="stable")
    dated = ["use_by"] * bool((rows["use_by"] != "").any())
    return of_frame(pd.concat([rows, totals]), *labels, *keys, *dated, community="Code")


def short_order(made: Campaign, most: int) -> Sheet:
    """The doses to ship to the `most` largest communities and then the rest, with the total."""
    if has_brands(made):
        each = zip(made.setting.inputs.brands.names, made.shipping.doses[0], strict=True)
        shipped = {name: doses for name, doses in each if doses.any()}
        shipped = shipped or {"Doses to ship": made.shipments[0]}
        keys = [f"brand {at}" for at in range(len(shipped))]  # a brand's name may be a column's
        rows = made.communities.assign(**dict(zip(keys, shipped.values(), strict=True)))
        rows = _totalled(rows, keys, most)
        doses = zip(shipped, rows[keys].T.to_numpy().tolist(), strict=True)
        return [*of_frame(rows, "name"), *(SheetColumn(n, "count", own) for n, own in doses)]
    rows = this_week(made)
    keys = [key for key in ("held", "first_doses", "second_doses", "kept") if rows[key].any()]
    if keys == ["first_doses"] and not made.logistics.brands.interval.any():
        keys = []
    keys = ["to_ship", *keys[:3]]  # half a page has no room for more
    return of_frame(_totalled(rows, keys, most), "name", *keys)


def _totalled(rows: pd.DataFrame, keys: Sequence[str], most: int) -> pd.DataFrame:
    sums: dict[str, Any] = {}
    rows = rows.sort_values("population", ascending=False, kind="stable")
    if len(rows) > most + 1:
        sums[f"The other {len(rows) - most:,}"] = rows[list(keys)].iloc[most:].sum()
    shown = rows.iloc[:most] if sums else rows
    sums["Total"] = rows[list(keys)].sum()
    ends = pd.DataFrame(sums).T.reset_index(names="name").assign(community="")
    return pd.concat([shown, ends], ignore_index=True)


def invitations(made: Campaign) -> Sheet:
    """This week's first doses for each tier that has any, by community and brand."""
    first, now = made.chosen.schedule.first[0], []
    for turn in (turn for turn in made.chosen.turns if turn.now):
        own = (first * turn.tier.members(first.shape[1:])).sum(axis=2)
        people = ratio(own, own.sum(axis=0)) * turn.first[0]
        heading = f"{capital(turn.who)}: people to vaccinate"
        now.append(SheetColumn(heading, "count", people.T.ravel().tolist()))
    return now and [*_rows_of_order(made), *now]


def calendar(turns: Sequence[Turn]) -> Sheet:
    """When each tier opens and is served, and its people."""

    def opens(turn: Turn) -> str:
        if turn.done:
            return "Served earlier"
        if turn.announced:
            return f"Open since {day(turn.announced)}"
        if turn.opens is None:
            return "Not reached"
        when = "This week" if turn.now else day(turn.opens)
        partly = 0 < turn.opens_in < turn.lives_in
        return when + f", in {turn.opens_in:,} of {turn.lives_in:,} communities" * partly

    def served(turn: Turn) -> str | None:
        if turn.served or not turn.opens:
            return day(turn.served) if turn.served else None
        share = min(int(100 * (turn.first.sum() + turn.begun) / (turn.willing + turn.begun)), 99)
        return f"{share}% by the end" if share else f"Only {number(turn.first.sum())} people"

    sheet = [
        column("who", [capital(turn.who) for turn in turns]),
        column("opens", list(map(opens, turns))),
        column("served", list(map(served, turns))),
        column("willing", [turn.willing for turn in turns]),
        column("first_doses", [float(turn.first.sum()) for turn in turns]),
    ]
    return sheet if turns else []


def against_others(made: Campaign) -> Sheet:
    """Each strategy's leading outcomes with the follow-up, and its excess over this plan's."""
    others = [each for each in made.compared if each is not made.chosen]
    own = f"This plan: {made.chosen.label.lower()}"
    sheet = [column("strategy", [own, *(each.label for each in others)])]
    for name in leading(made):
        averted = [None, *(with_range(made.chosen.averted(each)[name]) for each in others)]
        sheet += [
            column(name, [each.with_follow_up[name].mean for each in (made.chosen, *others)]),
            SheetColumn("More than this plan", "estimate", averted),
        ]
    return sheet


def outcomes(made: Campaign) -> Sheet:
    """Every outcome of every strategy, with its range in words."""
    sheet = [column("strategy", [each.label for each in made.compared])]
    for name in made.chosen.outcomes:
        sheet.append(column(name, [with_range(each.outcomes[name]) for each in made.compared]))
    return [*sheet, column("doses", [each.doses for each in made.compared])]


def beds_and_costs(made: Campaign) -> Sheet:
    """By strategy, where the case has a length of stay or costs."""
    rows, per_death = made.outcomes, "cost_per_death_averted"
    if per_death in rows:  # a saving for each death is larger for averting fewer, so it is no rank
        rows = rows.assign(**{per_death: ["Saves money" if c < 0 else c for c in rows[per_death]]})
    sheet = of_frame(rows, "peak_beds", "chance_over_beds", "net_cost", per_death)
    return sheet and [column("strategy", [each.label for each in made.compared]), *sheet]


def counted_weeks(made: Campaign) -> str:
    """The time over which outcomes are averted."""
    after = made.setting.inputs.settings.follow_weeks
    return counted(made.logistics.weeks, "week") + f" and the {after} after" * bool(after)


def _ranges(rows: pd.DataFrame, endings: dict[str, str]) -> Sheet:
    """A frame's outcomes with these endings as numbers: the mean, and each end of its range."""
    return [
        SheetColumn(outcome.label + said + words, "estimate", rows[key].tolist())
        for name, outcome in OUTCOMES.items()
        for ending, said in endings.items()
        for end, words in {"": "", "_low": ", 90% from", "_high": ", 90% to"}.items()
        if (key := name + ending + end) in rows
    ]


def stock(made: Campaign, whole: bool = True) -> Sheet:
    """By week. Unless `whole`, it ends with the last week in which anything moves."""
    rows = made.stock
    rows = rows.assign(date=rows["date"].map(day), limit=rows["limit"].map(_STOPS))
    if not whole:
        rows = rows[rows["week"] <= busy_weeks(made)]
    others = [key for key in ("second_doses", "wasted", "expired", "reserved") if rows[key].any()]
    labels = "date", *_brand(made), "limit"
    return of_frame(rows, *labels, "delivered", "shipped", "first_doses", *others, "stock")


def books(made: Campaign) -> Sheet:
    """By earlier week, where any table goes back before this one."""
    rows, kept = made.books, made.setting.books.entries
    if not kept["delivered"][:-1].any():
        return []
    if not kept["lost"][-1].any():
        rows = rows[rows["date"] < str(made.start)]
    entries = [key for key in ENTRIES if rows[key].any() or key == "stock"]
    return of_frame(rows.assign(date=rows["date"].map(day)), "date", *_brand(made), *entries)


def busy_weeks(made: Campaign) -> int:
    """The weeks up to the last in which any doses arrive, are used or expire."""
    moving = made.stock[["delivered", "used", "expired"]].sum(axis=1) >= NOBODY
    return int(made.stock["week"][moving].to_numpy().max(initial=1))


def easing(made: Campaign) -> Sheet:
    """What a tenth more of each limit would avert."""
    limits = [capital(LIMITS[each.limit]) for each in made.easings]
    sheet = [SheetColumn("With a tenth more", "text", limits)]
    for name in leading(made):
        averted = [with_range(each.averted[name]) for each in made.easings]
        sheet.append(SheetColumn(f"{OUTCOMES[name].label} averted", "estimate", averted))
    more = column("more_doses", [each.more_doses for each in made.easings])
    return [*sheet, more] if made.easings else []


def given_by_community(made: Campaign) -> pd.DataFrame | None:
    """Doses planned and given so far, in whole people."""
    if (rows := made.given_against_planned) is None:
        return None
    places = made.communities[["community", "name", "population"]]
    sums = rows.groupby("community")[_COMPARED].sum().reindex(places["community"], fill_value=0)
    return places.assign(**{key: apportioned(sums[key].tolist()) for key in _COMPARED})


def given(made: Campaign, most: int | None = None) -> Sheet:
    """All communities, or the `most` that are furthest behind and then the rest."""
    if (rows := given_by_community(made)) is None:
        return []
    planned, done = planned_and_given(rows)
    rows = _totalled(rows.assign(population=planned - done), _COMPARED, most or len(rows))
    return _with_share_given(rows, "name")


def given_by_week(made: Campaign) -> Sheet:
    """Doses planned and given in every week so far."""
    if (rows := made.given_against_planned) is None or rows.empty:
        return []
    labels = ["date", *_brand(made)]
    rows = rows.groupby(labels, as_index=False)[_COMPARED].sum()
    return _with_share_given(rows.assign(date=rows["date"].map(day)), *labels)


def planned_and_given(rows: pd.DataFrame) -> tuple["pd.Series[float]", "pd.Series[float]"]:
    """Each row's first and second doses together."""
    return rows[_COMPARED[::2]].sum(axis=1), rows[_COMPARED[1::2]].sum(axis=1)


def _with_share_given(rows: pd.DataFrame, *labels: str) -> Sheet:
    planned, done = planned_and_given(rows)
    keys = _COMPARED if rows[_COMPARED[2:]].to_numpy().any() else _COMPARED[:2]
    rows = rows.assign(share_given=done / planned.where(planned > 0))
    return of_frame(rows, *labels, *keys, "share_given")


def weekly_orders(made: Campaign) -> Sheet:
    """A row for each community and brand, and a column for each week up to the last shipment."""
    weeks = int(np.flatnonzero(made.shipments.any(axis=1)).max(initial=0)) + 1
    each = zip(made.setting.dates[:weeks], made.shipping.doses, strict=False)
    orders = [SheetColumn(day(date), "count", doses.T.ravel().tolist()) for date, doses in each]
    return [*_rows_of_order(made), *orders]


def for_the_workbook(made: Campaign) -> Iterator[Block]:
    """The figures of the summary, and the sheets that have every community and week."""
    places = made.communities
    by_strategy = made.outcomes.replace({"strategy": STRATEGIES})
    weeks = made.trajectory.replace({"strategy": STRATEGIES})
    totals = "population", "doses", "first_doses", "second_doses", "coverage"
    yield Text(day(made.start), name="Week of")
    yield Value("count", int(made.shipments[0].sum()), name="Doses to ship")
    tables: dict[str, Sheet] = {
        "This week": order(made),
        "Whom to invite": invitations(made),
        "Second doses by day": second_doses_by_day(made),
        "Calendar": calendar(made.chosen.turns),
        "Orders by week": weekly_orders(made),
        "Strategies": [
            *of_frame(by_strategy, "strategy", "doses"),
            *_ranges(by_strategy, _TOTALS),
            *_ranges(by_strategy, {"_averted": " beyond this plan's"}),
            *beds_and_costs(made)[1:],
        ],
        "Communities": [
            *of_frame(places, "community", "name", *totals, name="Name"),
            *_ranges(places, _TOTALS | {"_averted": " averted"}),
            *of_frame(places, "beds", "chance_over_beds"),
        ],
        "Stock": stock(made),
        "Limits": easing(made),
        "Given against planned": given(made),
        "Given by week": given_by_week(made),
        "Books": books(made),
        "Outcomes by week": of_frame(weeks, "strategy", "date", "doses") + _ranges(weeks, _TOTALS),
    }
    yield from (Table(sheet, name=name) for name, sheet in tables.items())
