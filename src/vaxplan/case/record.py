"""The record of signed weeks: what each one ordered, announced and knew.

A signed week is a result folder, `signed/DATE` beside the case, that also has a `signed.json`.
"""

import datetime
import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, TypeAdapter

from vaxplan.arrays import Floats, Ints
from vaxplan.case.brands import Brands
from vaxplan.case.inputs import Inputs
from vaxplan.case.schema.campaign import CampaignSection
from vaxplan.case.tiers import Cells, Order, Tier, in_turn
from vaxplan.errors import InputError
from vaxplan.notices import either, quoted
from vaxplan.phrases import joined
from vaxplan.sources.dated import ANY, DatedCounts
from vaxplan.sources.doses import FIRST, SECOND
from vaxplan.sources.lots import DOSES
from vaxplan.tables.formats.writing import SIGNED_FILE
from vaxplan.tables.names import fold

SIGNED = "signed"
START_ANEW = f"To begin another campaign, move the folder '{SIGNED}' away"


class Count(NamedTuple):
    """The stock as it was counted on some morning. The depot's rows have the community `ANY`."""

    day: datetime.date
    rows: DatedCounts
    just_set: bool = False  # for one run, so that the case's file may say otherwise


class Lots(BaseModel):
    """Rows of deliveries or of stock, by column."""

    dates: list[datetime.date]
    community: list[int]
    brand: list[int]
    expires: list[datetime.date]
    doses: list[float]

    @classmethod
    def of(cls, rows: DatedCounts) -> Self:
        labels = {name: getattr(rows, name).tolist() for name in cls.model_fields if name != DOSES}
        return cls(**labels, doses=rows.total.tolist())


class SignedFile(BaseModel):
    """`signed.json`. A community, cell or brand is a position in the lists of names."""

    format: Literal[1]
    start: datetime.date
    signed_at: datetime.datetime
    headline: str
    communities: list[str]
    age_groups: list[str]
    groups: list[str]
    brands: list[str]
    order: list[Tier]  # the one followed, or the nearest to a schedule that has none
    announced: list[Tier]  # those of its tiers that were open
    opens: dict[str, datetime.date | None]  # as its calendar had them
    shipped: list[list[int]]  # doses by (brand, community), less any sent back
    next_order: int  # the doses that it expected to ship a week later
    first: list[list[list[float]]]  # people by (brand, community, cell)
    second: list[list[list[float]]]
    deliveries: Lots
    given: dict[datetime.date, float]  # the doses given before it, by week
    counted_on: datetime.date | None
    counted: Lots | None
    stock_stated: str | None  # a digest of the case's own `stock`; None if a run set another
    expected: dict[str, list[float]]  # by outcome: each week's mean, and last the follow-up's
    by_order: dict[str, float]  # the sum of those, had `order` been followed


@dataclass(frozen=True, eq=False)
class SignedWeek:
    """A signed week, matched to today's communities, cells and brands."""

    file: SignedFile
    order: Order
    announced: Order
    shipped: Floats  # (brands, communities)
    first: Floats  # (brands, communities, cells)
    doses: DatedCounts  # its first and second doses
    deliveries: DatedCounts
    count: Count | None

    @property
    def start(self) -> datetime.date:
        return self.file.start


def signed_days(folder: Path) -> list[datetime.date]:
    """The first day of each week that is signed in a case's folder, from the earliest."""
    found = folder.glob(f"{SIGNED}/{'[0-9]' * 4}-[01][0-9]-[0-3][0-9]")
    return sorted(datetime.date.fromisoformat(path.name) for path in found if path.is_dir())


def _days_of(inputs: Inputs) -> list[datetime.date]:
    return signed_days(inputs.request.folder) if inputs.request.file else []


def week_ordered_for(section: CampaignSection, inputs: Inputs) -> datetime.date | None:
    """The day that `this_week` means. Raises InputError if it is the next, and none is signed."""
    if not isinstance(section.this_week, str):
        return section.this_week
    if not (days := _days_of(inputs)):
        said = "no week is signed yet, so there is no next one"
        raise InputError(said + either(". Sign the first with --sign"), inputs.file)
    return days[-1] + datetime.timedelta(7)


def read_signed(path: Path) -> list[SignedFile]:
    """One week's file, or a result's copy of several. Raises InputError if it is damaged."""
    try:
        found = json.loads(path.read_bytes())
        weeks = found if isinstance(found, list) else [found]
        if any(week["format"] > 1 for week in weeks):
            raise InputError("a later release of vaxplan signed this week; upgrade", str(path))
        return TypeAdapter(list[SignedFile]).validate_python(weeks)
    except (OSError, ValueError, KeyError, TypeError):
        said = "this signed week is damaged. Restore it from a backup"
        raise InputError(said, str(path)) from None


def digest(rows: DatedCounts | None) -> str:
    """What tells one statement of the stock from another, whatever the order of its rows."""
    lots = Lots.of(rows) if rows else None
    each = lots and sorted(zip(lots.community, lots.brand, lots.expires, lots.doses, strict=True))
    return hashlib.sha256(repr(each).encode()).hexdigest()


@dataclass(frozen=True, eq=False)
class Record:
    """The weeks that were signed before the one that is ordered for, from the earliest."""

    weeks: tuple[SignedWeek, ...] = ()
    former: dict[str, str] = field(default_factory=dict)  # today's name, by a group's earlier one

    @classmethod
    def before(cls, section: CampaignSection, cells: Cells, brands: Brands, inputs: Inputs) -> Self:
        names = [f"{SIGNED}/{day}/{SIGNED_FILE}" for day in _days_of(inputs) if day < section.start]
        names = [section.record, *names] if section.record else names
        paths = (inputs.find("campaign.record", name) for name in names)
        files = {week.start: week for path in paths for week in read_signed(path)}
        earlier = [files[day] for day in sorted(files) if day < section.start]
        former = _renamed([week.groups for week in earlier], cells.groups, inputs.file)
        names_now = _renamed([week.brands for week in earlier], brands.names, inputs.file)
        weeks = []
        for week in earlier:
            brand = _positions(week.brands, brands.names, names_now)
            group = _positions(week.groups, cells.groups, former)
            weeks.append(_matched(week, cells, brands, brand, group, inputs.file))
        return cls(tuple(weeks), former)

    @property
    def counts(self) -> list[Count]:
        return list({week.count.day: week.count for week in self.weeks if week.count}.values())

    def day_of_count(
        self, rows: DatedCounts, first: datetime.date, now: datetime.date
    ) -> datetime.date:
        """When the case's own `stock` was counted: in the first week for which it was given."""
        stated = [week.file for week in self.weeks if week.file.stock_stated]
        if not stated:
            return first
        return (stated[-1].stock_stated == digest(rows) and stated[-1].counted_on) or now

    def as_json(self) -> bytes:
        return TypeAdapter(list[SignedFile]).dump_json([week.file for week in self.weeks])


def _renamed(
    by_week: Sequence[Sequence[str]], now: Sequence[str], file: str | None
) -> dict[str, str]:
    """Today's name, by an earlier one: where one name went and one came between two weeks."""
    found: dict[str, str] = {}
    for names, following in reversed(list(pairwise([*by_week, now]))):
        gone, new = (
            [name for name in own if fold(name) not in map(fold, other)]
            for own, other in ((names, following), (following, names))
        )
        if len(gone) > 1 and len(new) > 1:
            said = (
                f"a signed week names {joined(list(map(quoted, gone)))}, and it is unclear what "
                f"each is called now. Rename one in a week. {START_ANEW}"
            )
            raise InputError(said, file)
        if len(gone) == len(new) == 1:
            found[gone[0]] = found.get(new[0], new[0])
    return {old: name for old, name in found.items() if name in now and old not in now}


def _positions(earlier: Sequence[str], now: Sequence[str], renamed: dict[str, str]) -> Ints:
    """Each earlier name's place among today's, or `ANY`."""
    places = {fold(name): at for at, name in enumerate(now)}
    return np.array([places.get(fold(renamed.get(name, name)), ANY) for name in earlier], np.int64)


def _matched(
    week: SignedFile, cells: Cells, brands: Brands, brand: Ints, group: Ints, file: str | None
) -> SignedWeek:
    """`brand` and `group` are today's places of the week's own."""
    place = cells.places.find_all(week.communities)
    differs = {
        "age groups": list(map(fold, week.age_groups)) != list(map(fold, cells.age_groups)),
        "communities": (place < 0).all(),
        "brands": len(brand) > 1 and ANY in brand,
    }
    for what in [what for what, other in differs.items() if other]:
        said = f"the week of {week.start} was signed for other {what}. Bring them back."
        raise InputError(f"{said} {START_ANEW}", file)
    brand = brand.clip(0)  # a case that has come to list its brands lists the one that it had first
    age, of_group = np.divmod(np.arange(len(week.age_groups) * len(group)), len(group))
    # The members of a group that has gone are among the general public now.
    cell = age * len(cells.groups) + group[of_group] % len(cells.groups)

    def moved(tier: Tier) -> Tier:
        everywhere = tuple(int(cell[k]) for k in tier.cells if group[of_group[k]] != ANY)
        local = tuple((int(place[c]), int(cell[k])) for c, k in tier.local if place[c] >= 0)
        return Tier(everywhere, local, tier.to_floor)

    def lots(rows: Lots) -> DatedCounts:
        labels: dict[str, Any] = {"expires": np.array(rows.expires, "datetime64[D]")}
        labels["brand"] = np.append(brand, ANY)[rows.brand]
        labels["community"] = np.append(place, ANY).clip(ANY)[rows.community]
        dates = np.array(rows.dates, "datetime64[D]")
        return DatedCounts.of(dates, {DOSES: np.array(rows.doses)}, **labels)

    inside = place >= 0
    shipped = np.zeros((len(brands), len(cells.places.ids)))
    shipped[np.ix_(brand, place[inside])] = np.array(week.shipped)[:, inside]
    people = np.zeros((2, *shipped.shape, len(cells)))
    for own, given in zip(people, (week.first, week.second), strict=True):
        np.add.at(own, np.ix_(brand, place[inside], cell), np.array(given)[:, inside])
    at = of_brand, community, of_cell = np.nonzero(people.sum(axis=0))
    dates = np.full(len(community), np.datetime64(week.start))
    counts = {FIRST: people[0][at], SECOND: people[1][at]}
    doses = DatedCounts.of(dates, counts, community=community, brand=of_brand)
    doses = replace(doses, age=of_cell // len(cells.groups), group=of_cell % len(cells.groups))
    order, announced = (in_turn(*map(moved, tiers)) for tiers in (week.order, week.announced))
    deliveries = lots(week.deliveries)
    count = Count(week.counted_on, lots(week.counted)) if week.counted and week.counted_on else None
    return SignedWeek(week, order, announced, shipped, people[0], doses, deliveries, count)
