"""The keys of `[campaign]`, as rows of the table of parameters."""

import datetime
from collections.abc import Iterator
from functools import partial
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    PlainSerializer,
    PlainValidator,
    StrictBool,
    field_validator,
    model_validator,
)

from vaxplan.arrays import Floats, Ints
from vaxplan.case.schema.parameter import (
    DELAY,
    DOSES,
    PACK,
    POSITIVE,
    RATE,
    SHARE,
    CaseSection,
    Day,
    Range,
    Text,
    Texts,
    read_label,
    setting,
)
from vaxplan.limits import MAX_CAMPAIGN_GROUPS, MAX_CAMPAIGN_WEEKS
from vaxplan.model.outcomes import OUTCOMES
from vaxplan.model.spread import NaturalHistory
from vaxplan.notices import notice
from vaxplan.sources.doses import DOSES_GIVEN
from vaxplan.sources.groups import GROUP_PEOPLE, GROUP_SHARES
from vaxplan.sources.lots import DELIVERIES, STOCK
from vaxplan.sources.travel import TRAVEL
from vaxplan.tables.dates import read_date
from vaxplan.tables.declaration import Declaration
from vaxplan.tables.names import fold

GENERAL = "general"  # the group of those who are in no other
STRATEGIES = {
    "none": "No further doses",
    "pro_rata": "Everyone at once",
    "oldest_first": "Oldest first",
    "own": "Your own order",
    "best_order": "Best order found",
    "optimal": "Best schedule found",
}

_YEAR = 365.25
_WEEKS = Range(0, MAX_CAMPAIGN_WEEKS, whole=True)
_SOME_WEEKS = Range(1, MAX_CAMPAIGN_WEEKS, whole=True)
_DAYS = Range(1, 365)
_AIMS = {name: outcome.label for name, outcome in OUTCOMES.items()}
_WRITTEN = PlainSerializer(lambda v: v.model_dump() if isinstance(v, Declaration) else v)


def _weekly(values: list[object], limits: Range) -> tuple[float, ...]:
    numbers = []
    for week, value in enumerate(values, 1):
        try:
            numbers.append(limits.read(value))
        except ValueError as error:
            raise ValueError(f"week {week}: {error}") from None
    return tuple(numbers)


def _deliveries(value: object) -> tuple[float, ...] | Declaration:
    if not isinstance(value, list | str | dict):
        raise ValueError(f"expected a list of doses by week, or a table, not {str(value)[:60]}")
    return _weekly(value, DOSES) if isinstance(value, list) else Declaration.model_validate(value)


def _multiplier(value: object) -> tuple[float, ...] | float:
    return _weekly(value, RATE) if isinstance(value, list) else RATE.read(value)


def _number_or_table(limits: Range, value: object) -> float | Declaration:
    names_a_file = isinstance(value, str) and any(letter.isalpha() for letter in value)
    is_table = names_a_file or isinstance(value, dict)
    return Declaration.model_validate(value) if is_table else limits.read(value)


def _day_or_next(value: object) -> datetime.date | str:
    return "next" if value == "next" else read_date(value)


def _tiers(value: object) -> list[list[str]]:
    tiers = [t if isinstance(t, list) else [t] for t in (value if type(value) is list else [value])]
    if not tiers or not all(tiers):
        raise ValueError("a list is empty")
    return [[read_label(name) for name in tier] for tier in tiers]


_share, _doses = partial(_number_or_table, SHARE), partial(_number_or_table, DOSES)
_ShareOrTable = Annotated[float | Declaration | None, PlainValidator(_share), _WRITTEN]
_DosesOrTable = Annotated[float | Declaration | None, PlainValidator(_doses), _WRITTEN]
_Deliveries = Annotated[tuple[float, ...] | Declaration, PlainValidator(_deliveries), _WRITTEN]
_Week = Annotated[datetime.date | Literal["next"] | None, BeforeValidator(_day_or_next)]
_Weekly = Annotated[tuple[float, ...] | float, BeforeValidator(_multiplier)]
_Tiers = Annotated[tuple[tuple[str, ...], ...] | None, BeforeValidator(_tiers)]


class GroupSection(CaseSection):
    """One of `[[campaign.groups]]`: people who are told apart within their age groups."""

    name: Text = setting("Group", required=True)
    """Groups do not overlap. Those in none of them are the group `general`."""
    share: _ShareOrTable = setting(table=GROUP_SHARES)
    """Its share of those in no earlier group: a number, or a table by community and age."""
    people: Declaration | None = setting(table=GROUP_PEOPLE)
    """In place of `share`: a table of its people by community, spread over its ages."""
    ages: Texts | None = setting("Its ages", blank="all")
    """The age groups that it draws on."""
    severity_multiplier: float = setting("Times the risk", POSITIVE, default=1.0)
    """Its risk of admission and death, against `general` of the same age."""
    uptake: float | None = setting("Its uptake", SHARE, blank="`vaccine.uptake`")
    """The share of it who accept."""
    first: StrictBool = setting("Served first", default=False)
    """Whether every strategy serves it before anyone else."""

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if (self.share is None) == (self.people is None):
            raise ValueError(f"give '{self.name}' either share or people")
        return self


class BrandSection(CaseSection):
    """One of `[[brands]]`: a vaccine. Only a campaign uses its keys after `share`."""

    name: Text = setting("Brand", required=True)
    """As the tables of doses name it, and the qualifier of its `efficacy` columns."""
    share: float | None = setting("Share of all doses", SHARE)
    """Its share of the doses that name no brand. The shares sum to 1.

    A plan needs them, to weight the brands' efficacies."""
    ages: Texts | None = setting("Ages that may have it", blank="all")
    """The age groups that may have it."""
    pack_size: int | None = setting("Doses in its pack", PACK, blank="`vaccine.pack_size`")
    """It is shipped in whole packs of so many doses."""
    second_dose_weeks: int | None = setting(
        "Weeks between its doses", _WEEKS, blank="`campaign.second_dose_weeks`"
    )
    """0 is a course of one dose. With this or `wastage`, it ignores `vaccine.doses_per_course`."""
    protection_weeks: int | None = setting(
        "Weeks until it protects", _WEEKS, blank="`campaign.protection_weeks`"
    )
    """A dose protects from the start of the week that is this many after its own."""
    first_dose_efficacy: float | None = setting(
        "Effect of its first dose", SHARE, blank="`campaign.first_dose_efficacy`"
    )
    """The effect of the first of two doses, as a share of the course's."""
    wastage: float | None = setting("Wastage", Range(0, 0.99, in_percent=True), blank="0")
    """The share of its doses that is drawn and not given."""


class SeasonSection(CaseSection):
    """The keys of `campaign.season`: how transmission rises and falls over a year."""

    amplitude: float = setting(
        "Strength of the season", Range(0, 0.999999, in_percent=True), required=True
    )
    """How far transmission rises above its yearly mean, as a share below 1."""
    peak: Day = setting("Peak of the season", required=True)
    """The day on which transmission is highest, in any year."""


class CostsSection(CaseSection):
    """The keys of `[costs]`, in any one currency. Only a campaign uses them."""

    dose: float | None = setting("Cost of a dose", DOSES)
    """Money for each dose in stock or delivered, whether or not it is given."""
    admission: float | None = setting("Cost of an admission", DOSES)
    """Money for a hospital admission."""

    @model_validator(mode="after")
    def _has_dose(self) -> Self:
        if self.admission is not None and self.dose is None:
            raise ValueError(notice("give `costs.dose` too, even if it is 0"))
        return self


class CampaignSection(CaseSection):
    """The keys of `[campaign]`."""

    disease: Text | None = setting("Disease to name", blank="the preset's")
    """What the page to sign calls the disease."""
    start: Day = setting("First day of week 1", required=True)
    """The first day of week 1. With `[surveillance]`, the default is the day after its counts."""
    weeks: int = setting("Weeks to plan", _SOME_WEEKS, required=True)
    """How many weeks to plan for, from `start`."""
    this_week: _Week = setting("First day of the week to order for", blank="`start`")
    """Plan from this day to the same end. `"next"` is the week after the last that was signed.

    `--next` and `--start` set it."""
    end: Day | None = setting("Last day to plan for")
    """In place of `weeks`: the last day, whose week is planned whole."""
    deliveries: _Deliveries = setting("Doses arriving each week", default=(), table=DELIVERIES)
    """The doses that arrive: a list from week 1, or a table of `date` and `doses`.

    The table may have `brand` and `expires`. A delivery in mid-week is used from the next week."""
    stock: _DosesOrTable = setting("Doses in hand", blank="what the tables leave", table=STOCK)
    """A count of the doses in hand, with those that communities hold, before that day's delivery.

    It is a number, or a table of `doses` with any of `brand`, `expires` and `community`."""
    stock_date: Day | None = setting(
        "Day of that count", blank="the first week that it is given for"
    )
    """The day on which `stock` was counted. The books carry it forward from there."""
    capacity_share: float | None = setting("Clinics' capacity", SHARE, blank="no limit")
    """The share of a community that its clinics can vaccinate in a week."""
    infected: float | None = setting("Infectious at the start", SHARE, own=True, blank="required")
    """The share of people who are infectious at the start."""
    latent_days: float = setting("Days until infectious", _DAYS, required=True)
    """The mean time from being infected to being infectious."""
    infectious_days: float = setting("Days of being infectious", _DAYS, required=True)
    """The mean time for which a person is infectious."""
    protection_weeks: int = setting("Weeks until a dose protects", _WEEKS, default=2)
    """A dose protects from the start of the week that is this many after its own."""
    second_dose_weeks: int | None = setting(
        "Weeks between two doses", _SOME_WEEKS, blank="one dose"
    )
    """The time between two doses. Each visit then uses half of `vaccine.doses_per_course`."""
    first_dose_efficacy: float | None = setting("Effect of the first dose", SHARE, blank="1")
    """The effect of the first of two doses, as a share of the course's."""
    cover_second_doses: StrictBool = setting("Hold back second doses", default=True)
    """Whether a first dose is given only if known deliveries cover its second."""
    contact_multiplier: _Weekly = setting("Contacts left", default=1.0)
    """It scales contacts outside the home: a number, or a list with one for each week.

    Beside `rt`, which is today's, it counts relative to week 1's."""
    drift: float = setting("Weekly drift in transmission", Range(0, 1), default=0.1)
    """The standard deviation of the weekly change in log transmission that all places share.

    With `[surveillance]`, it is estimated unless it is given."""
    local_fading: float = setting("Weekly fading of local Rt", SHARE, default=0.5)
    """The share of a community's difference from the common Rt that goes each week.

    Only a given `rt` fades. For lasting differences give `r0` or `contacts`, or set 0."""
    season: SeasonSection | None = setting("Season")
    imports: float = setting(
        "Imports a week, per million people", Range(0, 1e6), default=0.0, own=True
    )
    """The chance of infection from outside the case, for each million people a week."""
    follow_weeks: int = setting(
        "Weeks of follow-up", Range(0, 2 * MAX_CAMPAIGN_WEEKS, whole=True), default=52
    )
    """Weeks after the last, with no further doses, that count in what is averted."""
    first_week: int = setting("Week that clinics begin", _SOME_WEEKS, default=1)
    """The week in which clinics begin first doses."""
    admission_days: float | None = setting("Days until admission", DELAY)
    """The mean time from infection to hospital admission."""
    death_days: float | None = setting("Days until death", DELAY)
    """The mean time from infection to death."""
    stay_days: float | None = setting("Days in hospital", Range(0, 60, above_low=True))
    """The mean length of a stay in hospital. With it, results count the beds that are filled."""
    beds: float | None = setting("Hospital beds", DOSES)
    """The beds that are free for this disease, in all communities together.

    Without it, they are the sum of the communities table's `beds`, if every community has some."""
    travel: Declaration | None = setting(table=TRAVEL)
    """A table of `from`, `to` and `flow`, or a square one with ids on both sides."""
    administered: Declaration | None = setting(table=DOSES_GIVEN)
    """A table of the doses given before `start`."""
    planned: Declaration | None = setting("Doses that were planned", table=DOSES_GIVEN)
    """An earlier result's folder, or its `schedule.csv`, in place of the weeks that were signed."""
    keep_announced: StrictBool = setting("Keep announced groups open", default=True)
    """Whether the tiers that a signed week opened stay ahead of all others."""
    record: Text | None = setting(blank="the folder `signed`")
    """A result's own copy of the weeks that were signed before it. vaxplan writes this key."""
    state: Text | None = setting()
    """The epidemic that a result took over from the last signed week. vaxplan writes this key."""
    minimise: str | None = setting(
        "Keep lowest", options=_AIMS, blank="deaths, or infections with no `severity`"
    )
    """The outcome that `best_order` and `optimal` keep low."""
    strategy: str = setting("Order vaccine for", default="best_order", options=STRATEGIES)
    """The strategy to order for."""
    priority: _Tiers = setting("An order of your own")
    """The order of the strategy `own`, as in `["high risk/65+", ["65+", "high risk"]]`.

    An inner list is a shared tier. A name may be a community's, as in `"Eastbrook/0-4"`. Those
    not listed get nothing."""
    scenarios: int = setting("Scenarios to optimise on", Range(1, 10_000, whole=True), default=32)
    """The most scenarios to optimise on."""
    groups: tuple[GroupSection, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _weeks_to_end(cls, given: Any) -> Any:
        if not (isinstance(given, dict) and "end" in given and "start" in given):
            return given
        if "weeks" in given:
            raise ValueError(notice("give `campaign.weeks` or `campaign.end`, not both"))
        start, end = read_date(given["start"]), read_date(given["end"])
        if not 0 <= (end - start).days < 7 * MAX_CAMPAIGN_WEEKS:
            said = notice("`campaign.end` is {end}; expected a day within ", end=end)
            raise ValueError(said + f"{MAX_CAMPAIGN_WEEKS} weeks from {start}")
        return given | {"weeks": (end - start).days // 7 + 1}

    @field_validator("groups")
    @classmethod
    def _groups_fit(cls, groups: tuple[GroupSection, ...]) -> tuple[GroupSection, ...]:
        if len(groups) > MAX_CAMPAIGN_GROUPS:
            raise ValueError(f"{len(groups)} groups are past the limit of {MAX_CAMPAIGN_GROUPS}")
        names = [fold(group.name) for group in groups]
        for group, name in zip(groups, names, strict=True):
            if name == GENERAL:
                raise ValueError(f"'{group.name}' is the name for those in no group")
            if names.count(name) > 1:
                raise ValueError(f"two groups are named '{group.name}'")
        return groups

    def from_week(self, day: datetime.date) -> Self:
        """The rest of the campaign: every key that counts weeks from `start` keeps its dates."""
        gone = (day - self.start).days // 7
        last = self.end or self.start + datetime.timedelta(7 * self.weeks - 1)
        if not 1 <= (weeks := (last - day).days // 7 + 1) <= MAX_CAMPAIGN_WEEKS:
            said = f"the campaign ends on {last}, so it has no week of {day}. "
            raise ValueError(said + notice("Move `campaign.end`, or raise `campaign.weeks`"))
        first_week = max(self.first_week - gone, 1)
        moved: dict[str, Any] = {"start": day, "weeks": weeks, "first_week": first_week}
        if isinstance(self.contact_multiplier, tuple) and self.contact_multiplier:
            moved["contact_multiplier"] = tuple(self.multipliers(gone + np.arange(weeks)).tolist())
        return self.model_copy(update=moved)

    def seasonal(self, weeks: Ints) -> Floats:
        """Transmission in these weeks from the start, where the year's mean is 1."""
        if self.season is None:
            return np.ones(len(weeks))
        days = (self.start - self.season.peak).days + 7 * weeks
        return 1 + self.season.amplitude * np.cos(2 * np.pi * days / _YEAR)

    def multipliers(self, weeks: Ints) -> Floats:
        """`contact_multiplier` in these weeks. The first and the last hold beyond the horizon."""
        return np.array(self.contact_multiplier, float, ndmin=1).take(weeks, mode="clip")

    @property
    def natural_history(self) -> NaturalHistory:
        return NaturalHistory(self.latent_days, self.infectious_days)

    def contradictions(self) -> Iterator[tuple[str, str]]:
        """Each key that disagrees with another of this section, and how."""
        weekly = self.contact_multiplier
        if isinstance(weekly, tuple) and len(weekly) != self.weeks:
            said = f"expected one number, or one for each of the {self.weeks} weeks"
            yield "contact_multiplier", f"{said}; found {len(weekly)}"
        if self.first_week > self.weeks:
            yield "first_week", f"it is after the last of the {self.weeks} weeks"
        if self.strategy == "own" and not self.priority:
            yield "strategy", notice("the strategy 'own' needs an order, in `campaign.priority`")
        if self.planned and not self.administered:
            said = notice("it is set beside the doses given, so it needs `campaign.administered`")
            yield "planned", said
