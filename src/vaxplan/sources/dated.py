"""Tables of counts by date, such as deliveries, placed in a case's communities and age groups."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from vaxplan.arrays import Flags, Floats, Ints
from vaxplan.limits import MAX_BANDS
from vaxplan.notices import quoted
from vaxplan.sources.bands import date_hint, parse_band
from vaxplan.sources.communities import COMMUNITY, OUTSIDE, UNKNOWN, Places, community_column
from vaxplan.tables.declaration import Answer, without
from vaxplan.tables.margins import is_summary, mentions_total
from vaxplan.tables.names import fold, header_words, listed
from vaxplan.tables.roles import Role, TableKind, choose
from vaxplan.tables.rows import MOST_LEFT_OUT, check_statuses, combined, is_unknown, settle_splits
from vaxplan.tables.series import new_counts, read_days
from vaxplan.tables.table import Days, Table

AGE_GROUP = Role(
    "age_group",
    "the age groups",
    ("age group", "age", "age band", "age range", "age category"),
    r"\bage",
    r"\b(?:mean|median|average)\b",
)
_NOT_KNOWN = "unknown"
_LABELS = "dates", "community", "age", "group", "brand", "expires"  # of `DatedCounts`
_SLIPS_TRIED = 300
_SAME_SUM = 0.02  # by which a published total may differ from its parts

ANY = -1  # the community, age group, group or brand of a row whose table does not say
NEVER = np.datetime64("9999-12-31")  # the expiry of doses that state none


def age_group_of(label: str, age_groups: Sequence[str]) -> int | None:
    """The age group that a label names or lies within."""
    if fold(label) in (folded := [fold(group) for group in age_groups]):
        return folded.index(fold(label))
    band, groups = parse_band(label), map(parse_band, age_groups)
    return next((at for at, g in enumerate(groups) if band and g and g.holds(band)), None)


def age_column(table: Table, age_groups: Sequence[str]) -> str | None:
    """The column of ages, which its header or its cells show; None if there is none."""

    def holds_ages(column: str) -> bool:
        labels = list(filter(None, table.sample().distinct(column)))
        ages = [label for label in labels if age_group_of(label, age_groups) is not None]
        worded = AGE_GROUP.is_hinted_by(column) or not table.is_numeric(column)
        return worded and 2 * len(ages) > len(labels)

    return choose(table, AGE_GROUP, fits=holds_ages)


def _ages_of(table: Table, column: str, age_groups: Sequence[str]) -> Ints:
    """Each row's age group; `UNKNOWN` where it gives none, and `OUTSIDE` for a total of them."""
    labels, code = table.labels(column)
    groups = []
    for at, label in enumerate(labels):
        if (group := age_group_of(label, age_groups)) is None:
            group = OUTSIDE if mentions_total(label) and len(labels) > 1 else UNKNOWN
            if group == UNKNOWN and label and not is_unknown(label):
                fault = f"{quoted(label)} is not within one of the age groups {listed(age_groups)}"
                row = int(np.argmax(code == at))
                table.complain(date_hint(label) or fault, row=row, column=column)
        groups.append(group)
    return np.array(groups, np.int64)[code]


def places_of(table: Table, column: str, places: Places) -> Ints:
    """Each row's community; `OUTSIDE` for one that `only` leaves out or a total; or `UNKNOWN`.

    Raises InputError with a question, if a name is like that of a community that has no rows.
    """
    labels, code = table.labels(column)
    return find_places(table, labels, places, table.role_of(column))[code]


def find_places(table: Table, labels: Sequence[str], places: Places, role: str) -> Ints:
    """As `places_of`, for the distinct labels of a role."""
    found = places.find_all(labels)
    lacking = set(range(len(places.ids))) - set(found.tolist())
    slips, by_words = {}, {header_words(name): name for name in (*places.names, *places.ids)}
    for at in np.flatnonzero(found == UNKNOWN)[:_SLIPS_TRIED].tolist():
        label = labels[at]
        if places.known.called(label):
            table.complain(places.why_unknown(label))
        elif (mentions_total(label) or is_summary(label)) and (found >= 0).any():
            found[at] = OUTSIDE
        elif not is_unknown(label) and (
            close := by_words.get(header_words(label)) or places.likeliest(label, lacking)
        ):
            slips[label] = close
    if slips:
        first, close = next(iter(slips.items()))
        said = f"{listed(slips, 4)} is none of the case's communities; "
        said += f"{quoted(first)} may be {quoted(close)}"
        unknown: Answer = {"values": {role: dict.fromkeys(slips, _NOT_KNOWN)}}
        raise table.ask("community", said, {"values": {role: slips}}, unknown)
    return found


def leave_out(
    table: Table, column: str, unknown: Flags, counts: Floats, what: str, stocked: bool = False
) -> None:
    """Count the rows of unknown place or age. Asks, if they are much of the total.

    Args:
        counts: By row, and 0 for any that is left out already.
        what: Such as "of unknown age".
        stocked: Whether they are doses, which have left the stock all the same.
    """
    if not (lost := float(counts[unknown].sum())):
        return
    header, share = table.header(column), lost / float(counts.sum())
    labels = list(dict.fromkeys(table.select(unknown).cells(header)))
    which = f"are {what}: {listed(labels, 4)}" if any(labels) else f"have no {quoted(header)}"
    said = f"{lost:,.0f} ({share:.1%} of all) {which}"
    if share > 1 - 1e-9:
        raise table.error(f"all rows are {what}: {listed(labels, 4)}")
    role = table.role_of(column)
    if stocked:
        if share > MOST_LEFT_OUT and _NOT_KNOWN not in table.declared.values.get(role, {}).values():
            known: Answer = {"values": {role: dict.fromkeys(labels, _NOT_KNOWN)}}
            raise table.ask("left-out", f"{said}. They would protect nobody", known, known)
        table.warn(f"{said}. They have left the stock, but protect nobody")
    elif share > MOST_LEFT_OUT:
        answer = without(header, labels)
        raise table.ask("left-out", f"{said}. They would be left out", answer, answer)
    else:
        table.warn(f"{said}. They were left out")


@dataclass(frozen=True, eq=False)
class Frame:
    """What a dated table's rows are matched to."""

    places: Places
    age_groups: Sequence[str]
    groups: Sequence[str] = ()  # of a campaign, with `general` last
    brands: Sequence[str] = ()  # those that the case lists
    former: Mapping[str, str] = field(default_factory=dict)  # each renamed group's name today


@dataclass(frozen=True, eq=False)
class DatedCounts:
    """What is new on each date. Every array has an entry for each row that is in the case."""

    dates: Days
    community: Ints  # which may be `UNKNOWN` for doses, as the age may
    age: Ints
    group: Ints
    brand: Ints
    expires: Days
    counts: Mapping[str, Floats]  # by role

    @classmethod
    def of(cls, dates: Days, counts: Mapping[str, Floats], **known: Any) -> Self:
        """With `ANY` or `NEVER` for whatever is not known."""
        labels = dict.fromkeys(("community", "age", "group", "brand"), np.full(len(dates), ANY))
        labels["expires"] = np.full(len(dates), NEVER)
        return cls(dates, counts=counts, **labels | known)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """A count that a part lacks is 0 in its rows."""
        roles = dict.fromkeys(role for part in parts for role in part.counts)
        counts = {role: np.concatenate([part[role] for part in parts]) for role in roles}
        each = {name: np.concatenate([getattr(p, name) for p in parts]) for name in _LABELS}
        return cls(**each, counts=counts)

    def __getitem__(self, role: str) -> Floats:
        return self.counts.get(role, np.zeros(len(self.dates)))

    @property
    def total(self) -> Floats:
        """Each row's counts together."""
        return np.asarray(sum(self.counts.values()))

    def take(self, rows: Ints | Flags) -> Self:
        """These rows, any of which may be taken twice."""
        labels = {name: getattr(self, name)[rows] for name in _LABELS}
        return type(self)(**labels, counts={role: own[rows] for role, own in self.counts.items()})

    def columns(self, frame: Frame) -> dict[str, Any]:
        """As a table that reads back the same."""
        named = {
            COMMUNITY.name: (self.community, frame.places.ids),
            AGE_GROUP.name: (self.age, frame.age_groups),
            "group": (self.group, frame.groups),
            "brand": (self.brand, frame.brands),
        }
        labels = {
            role: np.array([*names, _NOT_KNOWN, ""], object)[codes]
            for role, (codes, names) in named.items()
            if names and (codes != ANY).any()
        }
        if (self.expires != NEVER).any():
            labels["expires"] = np.where(self.expires == NEVER, "", self.expires.astype(str))
        return {"date": self.dates.astype(str), **labels, **self.counts}


class PlacedRows(NamedTuple):
    """A dated table's rows, without totals and other cases' communities, and counts as written."""

    table: Table
    dates: Days
    place: Ints  # which may be `UNKNOWN`, as the age may
    age: Ints
    series: Ints  # the same for rows that differ only in their date
    counts: list[Floats]  # for each column


@dataclass(frozen=True, eq=False)
class DatedColumns:
    """A dated table's rows, once their dates and the columns of their places and ages are known."""

    table: Table
    frame: Frame
    dates: Days
    community: str | None = None
    age: str | None = None
    is_local: bool = False  # whether rows are of a community, even in a case that has only one

    @classmethod
    def of(cls, table: Table, kind: TableKind, frame: Frame, of_whole: bool = False) -> Self:
        """The kind's first role is the date. It says whether rows have a place or an age.

        `of_whole` says that a table with no column of communities counts them all together.
        """
        dates = read_days(table, kind.roles[0], kind.roles)
        community, age = None, None
        if COMMUNITY in kind.roles:
            required = len(frame.places.ids) > 1 and not of_whole
            community = community_column(table, frame.places, required=required)
        if AGE_GROUP in kind.roles:
            age = age_column(table, frame.age_groups)
        return cls(table, frame, dates, community, age, COMMUNITY in kind.roles)

    def placed(self, columns: Sequence[str], labels: Sequence[str], optional: bool) -> PlacedRows:
        """The rows with their communities and ages. It takes and raises what `counted` does."""
        table, frame, place = self.table, self.frame, np.zeros(len(self.dates), np.int64)
        if self.community:
            place = places_of(table, self.community, frame.places)
            place[self._of_the_whole(self.community, place == UNKNOWN, columns[0])] = OUTSIDE
        inside = place != OUTSIDE
        table, dates, place = table.select(inside), self.dates[inside], place[inside]
        if not len(table):
            table.complain("no row is for one of the case's communities")
        age = _ages_of(table, self.age, frame.age_groups) if self.age else np.zeros_like(place)
        counts = [table.counts(column, signed=True, optional=optional) for column in columns]
        table.check()
        check_statuses(table)
        keys = [self.community, self.age, *labels, *map(table.find, table.declared.sum_over)]
        series = combined(place, *(table.labels(column)[1] for column in keys if column))
        apart = np.arange(len(place)) * (place == UNKNOWN)  # these may be of several places
        parts = settle_splits(table, combined(series, dates.view(np.int64), apart), [*columns])
        kept = parts.kept & (age != OUTSIDE)
        series, counts = combined(series[kept], parts.part[kept]), [own[kept] for own in counts]
        return PlacedRows(table.select(kept), dates[kept], place[kept], age[kept], series, counts)

    def _of_the_whole(self, community: str, unknown: Flags, column: str) -> Flags:
        """The rows of an unknown place, such as the nation, that has the sum of all others."""
        if not unknown.any():
            return unknown
        self.table.check()
        counts = np.nan_to_num(self.table.peek(column))
        label, day = self.table.labels(community)[1], self.dates.view(int)
        own = unknown & (label == np.bincount(label, counts * unknown).argmax())
        apart = np.bincount(day - day.min(), np.where(own, counts, -counts))
        is_sum = np.abs(apart).sum() < _SAME_SUM * counts[own].sum() and label.max() > 1
        return np.asarray(own & is_sum)

    def counted(
        self,
        columns: Mapping[str, str],
        labels: Sequence[str],
        *,
        optional: bool = False,
        shown_new: Callable[[Days, Floats], bool] = lambda *_: False,
    ) -> tuple[Table, DatedCounts]:
        """The rows of doses that are in the case or of no known place, and what is new in each.

        Args:
            columns: Those of the counts, by role.
            labels: Further columns that tell one series from another, such as the dose.
            optional: Whether an empty count is 0.
            shown_new: Whether another table shows that these counts are no running totals.

        Raises:
            InputError: With every faulty cell, or with a question.
        """
        placed = self.placed(list(columns.values()), labels, optional)
        table, dates, place, age, series, counts = placed
        is_new = shown_new(dates, np.nansum(counts, axis=0))
        new = {
            role: new_counts(table, column, series, dates, own, is_new)
            for (role, column), own in zip(columns.items(), counts, strict=True)
        }
        total = np.sum(list(new.values()), axis=0)
        if self.community:
            leave_out(table, self.community, place == UNKNOWN, total, "outside the case", True)
        if self.age:
            leave_out(table, self.age, age == UNKNOWN, total * (place >= 0), "of unknown age", True)
            others = (table.labels(column)[1] for column in labels)
            check_bands_apart(table, self.age, combined(place, *others), dates)
        known = {"community": place} if self.is_local else {}
        known |= {"age": age} if self.age else {}
        return table, DatedCounts.of(dates, new, **known)


def check_bands_apart(table: Table, column: str, place: Ints, dates: Days) -> None:
    """A band beside the finer ones inside it would count their people twice."""
    labels, label = table.labels(column)
    bands = {at: band for at, text in enumerate(labels[:MAX_BANDS]) if (band := parse_band(text))}
    if table.declared.sum_over:  # such as the vaccine, each of which may have its own bands
        return
    occasion = combined(place, dates.view(np.int64))
    for wide, outer in bands.items():
        inside = [at for at, band in bands.items() if outer.holds(band) and not band.holds(outer)]
        if not inside:
            continue
        twice = np.isin(label, inside) & np.isin(occasion, occasion[label == wide])
        if twice.any():
            inner = [labels[at] for at in np.unique(label[twice])]
            said = f"{quoted(inner[0])} is inside {quoted(outer.label)}"
            said += ", and both have a row for one date and community"
            header = table.header(column)
            raise table.ask("overlap", said, without(header, inner), {"sum_over": [header]})
