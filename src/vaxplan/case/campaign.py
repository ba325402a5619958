"""A case's `[campaign]`, with its tables read and matched to the communities."""

import datetime
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from vaxplan.arrays import Floats
from vaxplan.case.brands import Brands, ages_named
from vaxplan.case.inputs import Inputs
from vaxplan.case.record import Count, Record, week_ordered_for
from vaxplan.case.schema.campaign import GENERAL, CampaignSection, GroupSection
from vaxplan.case.schema.overrides import Overridden
from vaxplan.case.schema.settings import Settings
from vaxplan.case.tiers import Cells, Order, Tier
from vaxplan.errors import Faults, InputError, NoRowsError
from vaxplan.model.community import Community
from vaxplan.notices import notice
from vaxplan.phrases import first_few
from vaxplan.sources.communities import Places
from vaxplan.sources.dated import ANY, NEVER, DatedCounts, Frame
from vaxplan.sources.doses import FIRST, SECOND, SINGLE, Programme, read_doses
from vaxplan.sources.groups import read_group_people, read_group_shares
from vaxplan.sources.lots import DOSES, NO_DOSES, read_deliveries, read_stock
from vaxplan.sources.travel import Travel, read_travel
from vaxplan.tables.declaration import Declaration
from vaxplan.tables.formats.grid import read_text
from vaxplan.tables.names import fold
from vaxplan.tables.questions import Reading

Columns = dict[str, Any]


@dataclass(eq=False)
class CampaignInputs:
    """What `[campaign]` says, by the position of each community."""

    settings: CampaignSection  # from the week that is ordered for
    cells: Cells
    brands: Brands
    people: Floats  # (communities, age groups, groups)
    infected: Floats  # (communities,); NaN where the case does not say
    capacity: Floats  # (communities,): visits in a week
    imports: Floats  # (communities,): for each million people a week
    beds: Floats  # (communities,); NaN where the case does not say
    uptake: Floats  # (communities, age groups), of those in no group that has its own
    max_coverage: Floats
    record: Record  # the weeks that were signed before it
    deliveries: DatedCounts = NO_DOSES
    counted: Count | None = None  # `stock`
    administered: DatedCounts | None = None
    planned: DatedCounts | None = None  # the earlier result's, or else the signed weeks'
    priority: Order = ()
    travel: Travel | None = None
    state: bytes | None = None  # as `campaigns.today.carried` wrote it
    tables: dict[str, Columns] = field(default_factory=dict)  # of doses, by key, as they were read
    group_tables: dict[int, Floats] = field(default_factory=dict)  # as read, by group
    readings: list[Reading] = field(default_factory=list)

    @property
    def places(self) -> Places:
        return self.cells.places

    @property
    def first_groups(self) -> Order:
        groups = self.settings.groups
        return tuple(Tier(self.cells.named[group.name]) for group in groups if group.first)

    @property
    def all_beds(self) -> float | None:
        """Those of all communities together; None unless the case gives that, or each one's."""
        if self.settings.beds is not None or np.isnan(self.beds).any():
            return self.settings.beds
        return float(self.beds.sum())

    @property
    def ids(self) -> tuple[str, ...]:
        return self.places.ids

    @property
    def warnings(self) -> list[str]:
        """These are for a campaign alone: a plan does not use its tables."""
        return [warning for each in self.readings for warning in each.warnings]

    @property
    def severity(self) -> Floats:
        """Multipliers by (community, age group, group), with a mean of 1 in each age."""
        relative = np.array([*(group.severity_multiplier for group in self.settings.groups), 1.0])
        total, weighted = self.people.sum(axis=2), self.people @ relative
        scale = np.divide(total, weighted, out=np.ones_like(total), where=weighted > 0)
        return np.asarray(scale[:, :, None] * relative)

    def willing(self, more: float = 1.0) -> Floats:
        """By (community, age group, group), if a brand suits them, at `more` times the uptake."""
        own = np.array([*(group.uptake for group in self.settings.groups), None], float)
        uptake = np.where(np.isnan(own), self.uptake[:, :, None], own)
        most = self.max_coverage * self.brands.allowed.any(axis=0)
        return np.asarray(self.people * np.minimum(uptake * more, most[:, :, None]))

    @property
    def doubts_of_doses(self) -> list[str]:
        """The warnings from reading the doses given."""
        own = (each for each in self.readings if each.key == "campaign.administered")
        return [warning for each in own for warning in each.warnings]

    def starting(self, day: datetime.date) -> Self:
        """The same campaign, but for its first day."""
        return replace(self, settings=self.settings.model_copy(update={"start": day}))

    def saved(self, section: dict[str, Any], write: Callable[[str, Columns | bytes], str]) -> None:
        """Point the section's keys at files of their own. `write` saves one and gives its path."""
        if "this_week" in section:
            section["this_week"] = str(self.settings.start)
        if self.counted and (self.record.weeks or "this_week" in section):
            section["stock_date"] = str(self.counted.day)
        if self.record.weeks:
            section["record"] = write("campaign-record.json", self.record.as_json())
        if self.state:
            section["state"] = write("campaign-state.npz", self.state)
        if flows := self.travel:
            ids = np.array(self.ids, object)
            trips = {"from": ids[flows.origin], "to": ids[flows.destination], "flow": flows.flow}
            nobody = {"from": ids[:1], "to": ids[:1], "flow": [0.0]}  # a table needs a row
            section["travel"] = write("campaign-travel.csv", trips if len(flows.flow) else nobody)
        for key, columns in self.tables.items():
            section[key] = write(f"campaign-{key}.csv", columns)
        for at, values in self.group_tables.items():
            key = "people" if values.ndim == 1 else "share"
            names = [key] if values.ndim == 1 else self.cells.age_groups
            by_name = dict(zip(names, values.reshape(len(values), -1).T, strict=True))
            columns = {"community": self.ids, **by_name}
            section["groups"][at][key] = write(f"campaign-group-{at}.csv", columns)


def read_campaign(
    settings: Settings,
    communities: Sequence[Community],
    places: Places,
    own: Sequence[Mapping[str, float]],
    inputs: Inputs,
    overridden: Overridden,
) -> CampaignInputs:
    """`own` is each one's row of the communities table. Raises InputError with every problem."""
    section, age_groups = settings.campaign, settings.age_groups
    assert section is not None
    faults = Faults(inputs.file)
    for key, message in section.contradictions():
        faults.add(f"campaign.{key}", message)
    ids = places.ids
    by_age = np.array([community.households.people.sum(axis=0) for community in communities])
    population, share = by_age.sum(axis=1), section.capacity_share
    clinics = np.full(len(ids), np.inf) if share is None else share * population
    infected = np.nan if section.infected is None else section.infected
    cells = Cells(age_groups, (*(group.name for group in section.groups), GENERAL), places)
    brands, stated = Brands.of(settings, communities, faults), section
    with faults.gathering("campaign.this_week"):
        section = stated.from_week(week_ordered_for(stated, inputs) or stated.start)
    read = CampaignInputs(
        section,
        cells,
        brands,
        np.zeros((*by_age.shape, len(cells.groups))),
        np.array([row.get("infected", infected) for row in own]),
        np.array([row.get("capacity", most) for row, most in zip(own, clinics, strict=True)]),
        np.array([row.get("imports", section.imports) for row in own]),
        np.array([row.get("beds", np.nan) for row in own]),
        np.array([community.vaccine.uptake[0] for community in communities]),
        np.array([community.vaccine.max_coverage for community in communities]),
        Record.before(section, cells, brands, inputs),
    )
    if settings.surveillance and not np.isnan(read.infected).all():
        said = notice("it cannot stand beside `surveillance`, whose counts give it. Keep one")
        faults.add("campaign.infected", said)
    read.people[:, :, -1] = by_age
    for at, group in enumerate(section.groups):
        with faults.gathering(f"campaign.groups.{at}"):
            _take_group(read, at, group, inputs)
    with faults.gathering("campaign.priority"):
        read.priority = cells.order(section.priority or ())
    if section.travel:
        with faults.gathering():
            source = inputs.source("campaign.travel", section.travel)
            same = (section.travel, ids, settings.only, settings.communities, population.tobytes())
            flows, reading = inputs.memo.get(same, lambda: read_travel(source, places, population))
            read.travel = flows
            read.readings.append(reading)
    if section.state:
        read.state = inputs.find("campaign.state", section.state).read_bytes()
    listed = tuple(brand.name for brand in settings.brands)
    frame = Frame(places, age_groups, cells.groups, listed, read.record.former)
    tables = _DoseTables(read, frame, inputs)
    with faults.gathering("campaign.deliveries"):
        read.deliveries = tables.deliveries(stated)
    with faults.gathering("campaign.stock"):
        held = np.array([row.get("stock", np.nan) for row in own])
        read.counted = tables.stock(stated, held, overridden.pins("campaign", "stock"))
    with faults.gathering("campaign.administered"):
        read.administered = tables.administered(stated)
    with faults.gathering("campaign.planned"):
        read.planned = tables.planned()
    faults.check()
    if read.administered:
        _fit_ages_to_doses(read, read.administered)
    return read


@dataclass(frozen=True, eq=False)
class _DoseTables:
    """Reads a campaign's tables of doses, each after those that it is checked against."""

    read: CampaignInputs
    frame: Frame
    inputs: Inputs

    def _kept(self, key: str, rows: DatedCounts, reading: Reading) -> DatedCounts:
        self.read.readings.append(reading)
        self.read.tables[key] = rows.columns(self.frame)
        return rows

    def deliveries(self, stated: CampaignSection) -> DatedCounts:
        if isinstance(given := stated.deliveries, Declaration):
            table = self.inputs.table("campaign.deliveries", given)
            two_doses, people = bool(self.read.brands.interval.any()), self.read.people.sum()
            rows = self._kept("deliveries", *read_deliveries(table, self.frame, two_doses, people))
        else:
            dates = np.datetime64(stated.start) + 7 * np.arange(len(given))
            rows = DatedCounts.of(dates, {DOSES: np.array(given, float)})
        return self.read.brands.shared_out(rows)

    def stock(self, stated: CampaignSection, held: Floats, just_set: bool) -> Count | None:
        """`held` is the column of the communities table, with NaN for an empty cell."""
        given, holders = stated.stock, np.flatnonzero(~np.isnan(held))
        if len(holders) and (isinstance(given, Declaration) or len(self.read.brands) > 1):
            raise ValueError(
                "give what communities hold in one table of community, brand and doses, in place "
                "of the column 'stock' of the communities table"
            )
        if isinstance(given, Declaration):
            table = self.inputs.table("campaign.stock", given)
            rows = self._kept("stock", *read_stock(table, self.frame))
            del self.read.tables["stock"]["date"]
        elif (in_depot := (given or 0) - np.nansum(held)) < 0:
            raise ValueError(
                f"it is {given or 0:,.0f}, but the communities hold {np.nansum(held):,.0f} doses "
                "in their column 'stock'. It must count those as well as the depot's"
            )
        elif given is None:
            return None
        else:
            doses, places = np.append(held[holders], in_depot), np.append(holders, ANY)
            rows = DatedCounts.of(np.full(len(doses), NEVER), {DOSES: doses}, community=places)
        start = self.read.settings.start
        day = start if just_set else self.read.record.day_of_count(rows, stated.start, start)
        return Count(stated.stock_date or day, rows, just_set)

    def _doses(self, key: str, declared: Declaration, strategy: str | None = None) -> DatedCounts:
        read, start, count = self.read, self.read.settings.start, self.read.counted
        earlier = any(each.day < start for each in (*read.record.counts, *filter(None, [count])))
        programme = Programme(
            start,
            read.brands.interval,
            float(count.rows.total.sum()) if count and count.day == start else 0.0,
            None if earlier else read.deliveries,  # the books alone can follow an earlier count
            sum(float(week.doses.total.sum()) for week in read.record.weeks),
        )
        table = self.inputs.table(f"campaign.{key}", declared)
        table.expected_days = {start, *(week.start for week in read.record.weeks)}
        rows = self._kept(key, *read_doses(table, self.frame, programme, strategy))
        return read.brands.shared_out(rows, [week.doses for week in read.record.weeks])

    def administered(self, stated: CampaignSection) -> DatedCounts | None:
        if stated.administered is None:
            return None
        try:
            rows = self._doses("administered", stated.administered)
        except NoRowsError:  # as a registry is before the first dose
            self.read.tables["administered"] = dict.fromkeys(["date", FIRST], ())
            return None
        listed = isinstance(stated.deliveries, tuple) and any(stated.deliveries)
        if listed and rows.total[rows.dates < np.datetime64(stated.start)].any():
            said = notice(
                "with doses given before `campaign.start`, deliveries must be a table of date and "
                "doses. A list from week 1 would deliver them again each time that start moves"
            )
            raise InputError(said, self.inputs.file, "campaign.deliveries")
        return rows

    def planned(self) -> DatedCounts | None:
        section, weeks = self.read.settings, self.read.record.weeks
        if not (declared := section.planned):
            return DatedCounts.joined([week.doses for week in weeks]) if weeks else None
        name, strategy, request = declared.table, section.strategy, self.inputs.request
        if name not in request.in_memory and (request.folder / name).is_dir():
            # A result's folder says which strategy was ordered for.
            result = self.inputs.find("campaign.planned", f"{name}/result.json")
            try:
                strategy = str(json.loads(read_text(result))["strategy"])
            except (ValueError, KeyError, TypeError):
                raise ValueError(f"'{name}' is not the result folder of a campaign") from None
            declared = declared.answered({"table": f"{name}/schedule.csv"})
        return self._doses("planned", declared, strategy)


def _take_group(read: CampaignInputs, at: int, group: GroupSection, inputs: Inputs) -> None:
    """Move the group's people out of `general`."""
    labels, places, key = read.cells.age_groups, read.places, f"campaign.groups.{at}"
    if fold(group.name) in map(fold, labels):
        raise ValueError(f"'{group.name}' is the name of an age group")
    try:
        ages = np.flatnonzero(ages_named(group.ages, labels)).tolist()
    except ValueError as error:
        raise InputError(str(error), inputs.file, f"{key}.ages") from None
    free = read.people[:, :, -1] * np.isin(np.arange(len(labels)), ages)
    share: Floats | float
    if group.people:
        counts, reading = read_group_people(inputs.table(f"{key}.people", group.people), places)
        room = free.sum(axis=1)
        if over := np.flatnonzero(counts > room * (1 + 1e-9)).tolist():
            each = [f"{places.names[c]} ({counts[c]:,.0f} of {room[c]:,.0f})" for c in over]
            fault = f"'{group.name}' has more people than its ages have left in {first_few(each)}"
            raise InputError(fault, inputs.file, f"{key}.people")
        read.group_tables[at] = counts
        read.readings.append(reading)
        share = np.minimum(counts / np.where(room > 0, room, 1), 1)[:, None]
    elif isinstance(group.share, Declaration):
        table = inputs.table(f"{key}.share", group.share, labels)
        share, reading = read_group_shares(table, places, labels, ages)
        read.group_tables[at] = share
        read.readings.append(reading)
    else:
        share = group.share or 0.0
    read.people[:, :, at] = free * share
    read.people[:, :, -1] -= read.people[:, :, at]


def _fit_ages_to_doses(read: CampaignInputs, rows: DatedCounts) -> None:
    """A group that is only counted has its ages guessed, and the registry may show them wrong.

    An age then gains members from the group's other ages: those that it must have, and next
    enough that its doses do not pass its willing.
    """
    known = (rows.dates < np.datetime64(read.settings.start)) & (rows.group != ANY)
    known &= (rows.community >= 0) & (rows.age >= 0)
    doses = np.zeros((2, *read.people.shape))
    for each, counts in zip(doses, (rows[FIRST] + rows[SINGLE], rows[SECOND]), strict=True):
        np.add.at(each, (rows.community[known], rows.age[known], rows.group[known]), counts[known])
    seen, general = doses.max(axis=0), read.people[:, :, -1]
    for at, group in enumerate(read.settings.groups):
        if not group.people:
            continue
        members, own = read.people[:, :, at], read.uptake if group.uptake is None else group.uptake
        for accepting in (1.0, np.where(own > 0, own, 1.0)):
            short = seen[:, :, at] / accepting - members
            free = np.maximum(general - seen[:, :, -1], 0) * (members > 0)
            ends = np.clip(short, 0, free), np.maximum(-short, 0)
            moved = np.minimum(*(end.sum(axis=1, keepdims=True) for end in ends))
            gain, loss = (moved * end / end.sum(axis=1, keepdims=True).clip(1e-12) for end in ends)
            members[:] = np.maximum(members + gain - loss, 0)
            general[:] = np.maximum(general - gain + loss, 0)
