"""The doses that a campaign gave, or planned to give."""

import datetime
import re
from dataclasses import dataclass, replace

import numpy as np

from vaxplan.arrays import Floats, Ints
from vaxplan.notices import notice, quoted
from vaxplan.sources.communities import COMMUNITY
from vaxplan.sources.dated import AGE_GROUP, ANY, DatedColumns, DatedCounts, Frame
from vaxplan.sources.lots import BRAND, NO_COUNT, brand_column, brands_of
from vaxplan.tables.declaration import Answer, without
from vaxplan.tables.names import fold, header_words, listed, suggestion
from vaxplan.tables.questions import Reading
from vaxplan.tables.roles import Role, TableKind, choose, require
from vaxplan.tables.rows import combined
from vaxplan.tables.series import DATE, SERIES_KEYS, mostly_rises
from vaxplan.tables.table import Days, Table

FIRST, SECOND = "first_doses", "second_doses"
SINGLE = "single_doses"  # whole courses of one dose, in a campaign whose own have two

_GIVEN_ON = replace(
    DATE,
    headers=(
        *DATE.headers,
        *("vaccination date", "date of vaccination", "date vaccinated", "vax date", "dose date"),
        *("administration date", "date administered", "admin date", "date given"),
    ),
)
_FIRST = Role(
    FIRST,
    "first doses",
    ("first doses", "first dose", "dose 1"),
    r"first|\b1 st\b|dose 1\b|at least one|started|initiated",
    NO_COUNT + "|additional|booster",
    "numbers",
)
_SECOND = Role(
    SECOND,
    "second doses",
    ("second doses", "second dose", "dose 2"),
    r"second|\b2 nd\b|dose 2\b",
    NO_COUNT + "|additional|booster",
    "numbers",
)
_ONE_OF_ONE = Role(SINGLE, "courses of one dose", ("single doses",), holds="numbers")
_DOSE = Role("dose", "which dose it was", ("dose", "dose number"))
_PEOPLE = Role(
    "people",
    "people",
    ("people", "count", "doses", "doses administered", "doses given"),
    r"people|count\b|admin",
    NO_COUNT,
    "numbers",
    vague=("count",),
)
_GROUP = Role("group", "the group", ("group",), r"group|categor|priorit|cohort|occupation|eligib")
_STRATEGY = Role("strategy", "the strategy", ("strategy",))
_COUNTS = _FIRST, _SECOND, _ONE_OF_ONE, _DOSE, _PEOPLE
DOSES_GIVEN = TableKind(
    "Doses given so far",
    "Every week's, in one table: date, community, age_group, first_doses and second_doses, and "
    "group and brand if you know them.",
    (_GIVEN_ON, COMMUNITY, AGE_GROUP, *_COUNTS, _GROUP, BRAND, _STRATEGY),
    keys=SERIES_KEYS,
)

_EVERYONE_ELSE = "general public", "the general public"
_NUMBERS = {FIRST: 1, SECOND: 2, SINGLE: 0}
_ORDINALS = {"1": 1, "1st": 1, "first": 1, "2": 2, "2nd": 2, "second": 2}
_LATER = re.compile(r"[3-9](?:rd|th)?|third|fourth|booster\d?|additional")
_COMPLETED = re.compile(r"full|complet|final")
_SINGLE = re.compile(r"single|one|only")
_NEEDS_BRAND = notice("it is a course of one dose, so it needs a brand with 0 `second_dose_weeks`")
_BOOKS_CLOSE = 0.1  # of the doses delivered
_AS_SIGNED = 0.6, 1.1  # of the doses signed for: running totals would soon add up to more


@dataclass(frozen=True)
class Programme:
    """What a campaign's table of doses is checked against."""

    start: datetime.date
    intervals: Ints  # by brand
    stock: float  # as counted at the start
    delivered: DatedCounts | None
    signed: float  # the first and second doses of the weeks that were signed

    @property
    def two_doses(self) -> bool:
        return bool(self.intervals.any())

    def delivered_before_start(self, since: np.datetime64) -> float | None:
        """None unless the deliveries go back to this day."""
        if self.delivered is None or not (self.delivered.dates <= since).any():
            return None
        return float(self.delivered.total[self.delivered.dates < np.datetime64(self.start)].sum())


def read_doses(
    table: Table, frame: Frame, programme: Programme, strategy: str | None = None
) -> tuple[DatedCounts, Reading]:
    """First and second doses by date, community, age, group and brand.

    Args:
        strategy: That of the rows to read, if the table is an earlier result's schedule.

    Raises:
        InputError: For a bad cell, or with a question.
    """
    table, roles = _of_one_strategy(table, strategy), DOSES_GIVEN.roles
    planned = bool(table.find(_STRATEGY.name)) or strategy is not None
    columns = DatedColumns.of(table, DOSES_GIVEN, frame)
    group, brand = _group_column(table, frame), brand_column(table, frame)
    dose = None if _FIRST.candidates(table) else choose(table, _DOSE)
    if dose:
        counts = {"people": require(table, _PEOPLE, roles)}
        _check_dose_codes(columns, dose, programme)
    else:
        counts = _first_and_second(table, programme)

    def books_close(dates: Days, given: Floats) -> bool:
        delivered = programme.delivered_before_start(dates.min())
        used = given[dates < np.datetime64(programme.start)].sum() + programme.stock
        least, most = np.multiply(_AS_SIGNED, programme.signed)
        close = delivered and abs(delivered - used) <= _BOOKS_CLOSE * delivered
        return bool(planned or close or least < used - programme.stock < most)

    labels = list(filter(None, [dose, group, brand]))
    table, rows = columns.counted(counts, labels, optional=True, shown_new=books_close)
    rows = replace(rows, group=_groups(table, group, frame), brand=brands_of(table, brand, frame))
    by_dose = {role: rows[role] for role in (FIRST, SECOND, SINGLE)}
    if dose:
        written, code = table.labels(dose)
        number = np.array([_dose_number(cell) for cell in written])[code]
        by_dose = {role: rows["people"] * (number == n) for role, n in _NUMBERS.items()}
    if frame.brands or not programme.two_doses:
        two = programme.two_doses & ((rows.brand == ANY) | (programme.intervals[rows.brand] > 0))
        for row in np.flatnonzero(two & (by_dose[SINGLE] > 0))[:1].tolist():
            table.complain(_NEEDS_BRAND, row=row, column=dose or counts[SINGLE])
        by_dose[FIRST] = by_dose[FIRST] + by_dose.pop(SINGLE)
    elif not by_dose[SINGLE].any():
        del by_dose[SINGLE]
    table.check()
    rows = replace(rows, counts=by_dose)
    if not planned:
        _check_books(table, rows, programme)
    return rows, table.reading(rows.total.sum(), "doses")


def _first_and_second(table: Table, programme: Programme) -> dict[str, str]:
    roles = DOSES_GIVEN.roles
    if _FIRST.candidates(table) or programme.two_doses or not _PEOPLE.candidates(table):
        # With neither header, the first column of numbers is likeliest to be the first doses.
        counts = {FIRST: require(table, _FIRST, [_SECOND])}
    else:
        counts = {FIRST: require(table, _PEOPLE, roles)}
    if single := choose(table, _ONE_OF_ONE, roles):
        counts[SINGLE] = single
    if second := choose(table, _SECOND, roles):
        return counts | {SECOND: second}
    unsaid = programme.two_doses and not _FIRST.is_named_by(table.header(counts[FIRST]))
    for column in filter(_SECOND.leaves_room, table.unclaimed()):
        if (unsaid or _COMPLETED.search(header_words(column))) and table.is_numeric(column):
            said = f"no header says second doses, but {quoted(column)} could hold them"
            raise table.ask("column", said, {"columns": {SECOND: column}}, {"ignore": [column]})
    return counts


def _dose_number(cell: str) -> int | None:
    """1 or 2; 0 for a course of one; 3 for any later dose; None for a code that does not say."""
    word = re.sub(r"dose|[ _#-]|\.0+$", "", fold(cell))
    if _SINGLE.fullmatch(word):
        return 0
    return _ORDINALS.get(word) or (3 if _LATER.fullmatch(word) else None)


def _check_dose_codes(columns: DatedColumns, column: str, programme: Programme) -> None:
    """Ask what any code means that is neither a first dose nor a second."""
    table = columns.table
    cells = np.array(table.text(column), object)
    table.check()
    numbers = {cell: _dose_number(cell) for cell in cells[np.argsort(columns.dates, kind="stable")]}
    if unknown := [cell for cell, number in numbers.items() if number is None]:
        codes: Answer = {"values": {_DOSE.name: dict(zip(unknown, "12", strict=False))}}
        said = f"column {quoted(table.header(column))} has {listed(unknown)}; expected 1 or 2"
        if len(unknown) == len(numbers) <= 2:  # a first dose comes before any second
            raise table.ask("dose", said, codes, None)
        raise table.ask("dose", f"{said}. Say what each means" + table.as_in(codes), None, None)
    if later := [cell for cell, number in numbers.items() if number == 3]:
        left_out = without(table.header(column), later)
        as_first: Answer = {"values": {_DOSE.name: dict.fromkeys(later, "1")}}
        said = f"doses marked {listed(later)} may be this campaign's, or no part of it"
        raise table.ask("dose", said, left_out if programme.two_doses else as_first, left_out)


def _check_books(table: Table, rows: DatedCounts, programme: Programme) -> None:
    """Doses that were never delivered cannot have been given."""
    before, doses = rows.dates < np.datetime64(programme.start), rows.total
    since = rows.dates[doses > 0].min(initial=rows.dates.max())
    delivered, given = programme.delivered_before_start(since), doses[before].sum()
    if not delivered or table.declared.running_total is not None:
        return
    if given > delivered * (1 + _BOOKS_CLOSE) + 0.5:
        said = f"{given:,.0f} doses were given before {programme.start}, "
        said += f"but only {delivered:,.0f} delivered. "
        series = combined(rows.community, rows.age, rows.group, rows.brand)
        if mostly_rises(series, rows.dates, doses, fewest=1):
            said += "The counts rise as running totals do"
            raise table.ask("books", said, {"running_total": True}, {"running_total": False})
        said += "Add any stock from before the first delivery to the deliveries"
        raise table.ask("books", said + ", or correct the counts", None, {"running_total": False})


def _of_one_strategy(table: Table, wanted: str | None) -> Table:
    if (column := choose(table, _STRATEGY)) is None:
        return table
    cells = [fold(cell) for cell in table.text(column, required=False)]
    if len(found := dict.fromkeys(filter(None, cells))) < 2:
        return table
    if wanted is None or wanted not in found:
        advice = f"it lacks {quoted(wanted)}" if wanted else "keep the rows of one"
        raise table.error(f"it has the strategies {listed(found)}; {advice}")
    table.kept_where(column, [wanted])
    return table.select([cell == wanted for cell in cells])


def _group_column(table: Table, frame: Frame) -> str | None:
    """Under another header than `group`, a cell must name one of the campaign's."""
    names = set(map(fold, [*frame.groups[:-1], *frame.former]))
    if not (names or _GROUP.name in table.columns):
        return None
    column = choose(table, _GROUP, fits=lambda c: any(fold(g) in names for g in table.distinct(c)))
    if column and not (_GROUP.is_named_by(column) or _GROUP.is_hinted_by(column)):
        said = f"column {quoted(column)} names a group"
        said += ", who may have had the doses or have given them"
        raise table.ask("column", said, {"columns": {_GROUP.name: column}}, {"ignore": [column]})
    return column


def _groups(table: Table, column: str | None, frame: Frame) -> Ints:
    if column is None:
        return np.full(len(table), ANY)
    index = dict.fromkeys(_EVERYONE_ELSE, len(frame.groups) - 1)
    index |= {fold(old): frame.groups.index(new) for old, new in frame.former.items()}
    index |= {fold(name): at for at, name in enumerate(frame.groups)}

    def explain(label: str) -> str:
        every = f"the groups are {listed(frame.groups)}"
        hint = suggestion(label, frame.groups, every, clause=True)
        return f"{quoted(label)} is not a group of the campaign; {hint}"

    if others := [label for label in table.distinct(column) if label and fold(label) not in index]:
        table.warn(f"rows of {listed(others, 4)} name no group of the campaign, and have none")
    # A registry's own categories need not all be groups here. Under "group", a stray is a slip.
    is_strict = _GROUP.is_named_by(table.header(column))
    found = table.positions(column, list(index), explain if is_strict else None)
    return np.array([*index.values(), ANY])[found]
