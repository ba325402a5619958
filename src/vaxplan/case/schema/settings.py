"""The table of parameters: every key of a case, with all that is true of it.

A key is a field with a docstring, whose `setting` gives its label, range and qualifiers. These rows
drive validation, `--set`, the columns of tables, the web form and the reference. A number reaches
the model as the field of the same name: of `Risk`, `Vaccine` or `Disease` by its section, and in
`[supply]` of `Supply`, or of `Community` if it is `own`.
"""

import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    StrictBool,
    ValidationError,
    field_serializer,
    field_validator,
    model_validator,
)

from vaxplan.case.schema.campaign import BrandSection, CampaignSection, CostsSection
from vaxplan.case.schema.columns import CommunityColumns, UncertainColumns
from vaxplan.case.schema.parameter import (
    AGE,
    DOSES,
    LEVEL,
    PACK,
    PERSON,
    POSITIVE,
    RATE,
    SHARE,
    CaseSection,
    Range,
    Rate,
    Share,
    Text,
    Texts,
    band_starts,
    read_label,
    rows_of,
    setting,
)
from vaxplan.case.schema.surveillance import SurveillanceSection
from vaxplan.errors import Faults
from vaxplan.limits import MAX_AGE_GROUPS, MAX_BRANDS, MAX_SCENARIOS
from vaxplan.model.community import Targeting
from vaxplan.model.measures import MEASURES
from vaxplan.model.outcomes import OBJECTIVES
from vaxplan.notices import case_key, notice
from vaxplan.phrases import joined
from vaxplan.shortage.rules import RULES
from vaxplan.sources.boundaries import BOUNDARIES
from vaxplan.sources.census.ages import RESIDENTS
from vaxplan.sources.census.microdata import MICRODATA
from vaxplan.sources.census.registry import REGISTRY
from vaxplan.sources.census.sizes import HOUSEHOLD_SIZES, SIZE_SPREADS
from vaxplan.sources.communities import COMMUNITY
from vaxplan.sources.contacts import CONTACT_MATRIX, CONTACT_POPULATION
from vaxplan.sources.dated import AGE_GROUP
from vaxplan.sources.population import HOUSEHOLDS
from vaxplan.tables.declaration import Declaration, Declarations
from vaxplan.tables.names import fold
from vaxplan.tables.roles import TableKind
from vaxplan.tables.settings import explain, unknown_key

DISEASES = {"covid-19": "COVID-19", "influenza": "Seasonal influenza", "measles": "Measles"}
TARGETS = tuple(dict.fromkeys(key for each in MEASURES.values() for key in each.targets))
AMOUNTS = ("doses", "share_of_population", "share_of_need")
PRIORITIES = ("best", "oldest_first", "pro_rata")
FORECAST_WEEKS = 12
SUM_TOLERANCE = 1e-3 + 1e-12


_CHANCE = Range(0, 1, above_low=True)
_COURSE = Range(0, 100, above_low=True)
_AMOUNT = Range(0, 10, in_percent=True)
_Weight = Annotated[float, BeforeValidator(Range(-1000, 1000).read)]
_MEASURES = {name: measure.label for name, measure in MEASURES.items()}
_RULES = {name: rule.label for name, rule in RULES.items()}
_AIMS = {name: f"Minimise {objective.aim}" for name, objective in OBJECTIVES.items()}
_TARGETING = {
    "eligibility": "By age and household size",
    "age": "By age alone",
    "household": "Whole households, by their make-up",
    "member": "Person by person (a best case)",
}
_SPREADS = {name: spread.label for name, spread in SIZE_SPREADS.items()}
_RT = {
    "individual": "New infections per case",
    "household": "Infected households per infected household",
}
COMMUNITIES = TableKind(
    "Each community's own settings",
    "Columns community and any of name, uptake, reliability, reserved_doses, infected, imports, "
    "capacity, beds and stock.",
    (COMMUNITY,),
    lambda _: True,
)
SCENARIOS = TableKind(
    "Other scenarios",
    "A row per scenario, with probability and columns such as efficacy or severity:65+.",
    (COMMUNITY, AGE_GROUP),
    lambda _: True,
    keys=("repeats",),
)


class HouseholdSources(CaseSection):
    """The keys of `[households]`: the census tables that households are built from."""

    sizes: Declaration | None = setting(table=HOUSEHOLD_SIZES)
    """A table of households by size, for each community.

    It may instead have only their count, as `households`, or their `mean_size`."""
    mean_size: float | None = setting("Mean household size", Range(1, 20))
    """In place of `sizes`: one mean household size for every community."""
    size_spread: str | None = setting(
        "Spread of household sizes", options=_SPREADS, blank='`"usual"`'
    )
    """Where only the mean is known, the guess at how much household sizes vary."""
    ages: Declaration | None = setting(table=RESIDENTS)
    """A table of residents by age."""
    microdata: Declarations | None = setting(table=MICRODATA)
    """A survey of who lives with whom: one table, or a list of its person and housing tables."""
    vaccinated: Declaration | None = setting(table=REGISTRY)
    """A table of people already vaccinated, by age."""
    split_bands: StrictBool | None = setting("Split any band that a group cuts", blank="`false`")
    """Where an age group cuts through a band, share the band's people evenly among its years."""


class MixingSection(CaseSection):
    """The keys of `[mixing]`: who meets whom."""

    matrix: Declarations | None = setting(table=CONTACT_MATRIX)
    """A table of contacts outside the home, or a list of tables to add up.

    A row is a person's age, and a column is the age of their contacts."""
    weights: tuple[_Weight, ...] | None = setting("Weight of each matrix", blank="1 for each")
    """One for each table. `[1, -1]` takes home contacts out of a matrix of all settings."""
    population: Declaration | None = setting(blank="the case's", table=CONTACT_POPULATION)
    """A table of people by age, where the matrix was made."""
    contacts: tuple[Rate, ...] | None = setting("Relative contacts by age")
    """In place of a matrix: relative contacts outside the home, one for each age group."""
    own_age: tuple[Share, ...] | None = setting("Contacts kept for the same age", blank="none")
    """With `contacts`: for each age group, the share of them that is kept for its own age.

    The rest are spread over all ages, its own included, in proportion to their rest."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.own_age is not None and len(self.own_age) != len(self.contacts or ()):
            raise ValueError(notice("`mixing.own_age` needs as many `mixing.contacts`"))
        if self.matrix is not None and self.contacts is not None:
            raise ValueError(notice("give `mixing.matrix` or `mixing.contacts`, not both"))
        if not self.matrix and (self.weights is not None or self.population):
            said = notice("`mixing.weights` and `mixing.population` need `mixing.matrix`")
            raise ValueError(said)
        if self.matrix == ():
            raise ValueError(notice("`mixing.matrix` is an empty list"))
        return self


class RiskSection(CaseSection):
    """The keys of `[risk]`: the target that each community must meet."""

    measure: str = setting("Keep R at or below its limit", required=True, options=_MEASURES)
    """R counts the households that one household infects. Below 1, outbreaks die out.

    The measure says in what sense R must stay at or below the threshold."""
    reliability: float | None = setting("Reliability", _CHANCE, own=True, start=0.9, offered=True)
    """How sure each community should be. Being surer takes more doses."""
    excess: float | None = setting("Excess allowed", RATE, own=True, start=0.01, offered=True)
    """How far R may pass its limit, on average over the scenarios."""
    excess_share: float | None = setting(
        "Share of the excess allowed", SHARE, own=True, start=0.05, offered=True
    )
    """The share of today's excess of R that may remain."""
    threshold: float = setting("Limit on R", POSITIVE, default=1.0, own=True)
    """The limit on R."""

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        given = [key for key in TARGETS if getattr(self, key) is not None]
        wanted = MEASURES[self.measure].targets
        if unused := [key for key in given if key not in wanted]:
            takes = joined([case_key(f"risk.{name}") for name in wanted or ["threshold"]], "or")
            said = " does not apply to this measure, which takes " + takes
            advice = notice(". Remove it, or change `risk.measure`")
            raise ValueError(case_key(f"risk.{unused[0]}") + said + advice)
        if len(given) > 1:
            raise ValueError(notice("give `risk.excess` or `risk.excess_share`, not both"))
        return self


class VaccineSection(CaseSection):
    """The keys of `[vaccine]`: its course, its uptake, and whom it may be offered to."""

    doses_per_course: float = setting(
        "Doses per course", _COURSE, default=1.0, by=PERSON, own=True, offered=True
    )
    """2.1 would be two doses with 5% wasted."""
    uptake: float = setting(
        "Uptake", SHARE, default=1.0, by=PERSON, own=True, blank="100", offered=True
    )
    """The share of those invited who accept."""
    min_coverage: float = setting(
        "Floor", SHARE, default=0.0, by=(AGE,), own=True, blank="none", offered=True
    )
    """The least share to get a new course: of an age group, or else of the whole community."""
    max_coverage: float = setting(
        "Cap", SHARE, default=1.0, by=(AGE,), own=True, blank="none", offered=True
    )
    """The largest such share. 0 makes an age group ineligible."""
    even_floors: StrictBool = setting(
        "Hold floors in every household size", default=False, offered=True
    )
    """Otherwise a floor may be met in large households alone.

    If true, floors hold in each of the size bands."""
    pack_size: int | None = setting(
        "Doses per pack", PACK, own=True, blank="no packs", offered=True
    )
    """Orders are rounded to whole packs."""
    targeting: Targeting = setting(
        "Invite people", default="eligibility", options=_TARGETING, offered=True
    )
    """Clinics can follow a rule by age and household size. Finer plans only save on paper."""
    priority: str | tuple[Texts, ...] | None = setting("One order for everyone")
    """One order of invitation for everyone, in place of `targeting`.

    Give `"best"`, `"oldest_first"`, `"pro_rata"`, or age groups in order, with an inner list for
    those that share a tier."""
    size_bands: Texts = setting(
        "Household sizes that are invited together", default=("1-2", "3-4", "5+")
    )
    """Bands that cover every household size once."""

    @field_validator("priority", mode="before")
    @classmethod
    def _rule_or_tiers(cls, given: object) -> object:
        if given in PRIORITIES:
            return given
        if not isinstance(given, list) or not given or [] in given:
            raise ValueError(
                f"expected {', '.join(PRIORITIES)}, or a list of age groups such as "
                f'["65+", ["18-49", "50-64"]]; not {str(given)[:60]!r}'
            )
        return [[*map(read_label, tier if isinstance(tier, list) else [tier])] for tier in given]

    @field_validator("size_bands")
    @classmethod
    def _bands_join_up(cls, bands: tuple[str, ...]) -> tuple[str, ...]:
        band_starts(bands)
        return bands


class SupplySection(CaseSection):
    """The keys of `[supply]`: the doses that there are, and how a shortage is shared."""

    doses: float | None = setting("Doses available", DOSES, blank="no limit")
    """The doses available. Give at most one of this and the two shares."""
    share_of_population: float | None = setting("Doses available per person", _AMOUNT)
    """The supply as doses per person."""
    share_of_need: float | None = setting("Share of the need that is available", _AMOUNT)
    """The supply as a share of the doses that the unlimited plan takes."""
    shortage: str | None = setting(
        "In a shortage", options=_RULES, paper=("reliability",), blank="automatic", offered=True
    )
    """How the doses are shared if there are too few.

    Without it, they go to the fewest deaths where `objective` says so, and otherwise by
    `"least_excess"`."""
    fair_share: float = setting("Fair share", SHARE, default=0.0)
    """Each community gets at least this share of what `pro_rata` would give it."""
    may_rise: float = setting(
        "How far reliability may rise", SHARE, default=0.0, own=True, paper=True
    )
    """How far a community's reliability may rise under the shortage rule `"reliability"`."""
    may_fall: float = setting(
        "How far reliability may fall", SHARE, default=0.0, own=True, paper=True
    )
    """How far it may fall under that rule."""

    @model_validator(mode="after")
    def _one_amount(self) -> Self:
        given = [case_key(f"supply.{name}") for name in AMOUNTS if getattr(self, name) is not None]
        if len(given) > 1:
            raise ValueError("give only one of " + joined(given))
        return self


class Level(CaseSection):
    """One of `[[levels]]`: an intervention that cuts contacts, at a cost."""

    name: Text = setting("Level", required=True)
    """The name of a level of restrictions. List the mildest first."""
    contact_multiplier: float = setting("Contacts left", RATE, default=1.0)
    """It scales contacts, even where the level has its own `contacts` or `rt`."""
    penalty: float = setting("Cost of the level", DOSES, default=0.0, by=(LEVEL,), own=True)
    """The level's cost in doses per person; per household under the objective `"coverage"`."""


class Intervention(CaseSection):
    """The keys of `[intervention]`: how a level is chosen."""

    choose: Text = setting("Choose a level", default="each", offered=True)
    """The plan takes the levels with the least total of doses and costs.

    Give `"each"` for a level in each community, `"common"` for one in all, or a level's name."""


class SolverSection(CaseSection):
    """The keys of `[solver]`."""

    gap: float | None = setting(
        "Gap at which a plan is optimal", Range(0, 0.999), blank="as `--gap`"
    )
    """The relative gap at which a plan counts as optimal. `--gap` wins."""


class Sampling(CaseSection):
    """The keys of `[sampling]`: how many scenarios are drawn, and from what seed."""

    scenarios: int = setting("Scenarios", Range(1, 1e15, whole=True), default=2000, offered=True)
    """How many are drawn from the ranges. More are steadier, and slower.

    Past a reliability of 99%, the default grows so that 20 draws lie beyond the target, up to
    100,000. The limit is 1,000,000 scenarios."""
    seed: int = setting("Seed of the draws", Range(0, 1e15, whole=True), default=0)
    """The same seed gives the same draws."""
    draws: Text | None = setting("Saved scenarios")
    """A table of saved draws, used in place of new ones."""

    @field_validator("scenarios")
    @classmethod
    def _within_limit(cls, count: int) -> int:
        if count > MAX_SCENARIOS:
            raise ValueError(f"{count:,} scenarios are past the limit of {MAX_SCENARIOS:,}")
        return count


class PresetSection(CaseSection):
    """The keys of `[preset]`, which says where a case's starting values came from."""

    disease: str = setting("Published values", required=True, options=DISEASES)
    """The [preset](presets.md) that the case started from. Results name its unchanged values.

    It sets no value."""
    age_groups: Texts | None = setting("Ages of the published values", blank="the case's")
    """The age groups that its values were written for."""


class Settings(CaseSection):
    """A case file without its uncertainty, and without the qualified keys of `[vaccine]`."""

    format: int = 1
    """The version of the case format."""
    name: Text | None = setting("Title", offered=True)
    """It heads the report.

    Without it, the title is the name of the case's file or folder."""
    notes: Texts = ()
    """Sentences to show among the result's assumptions."""
    made_up: Texts = ()
    """The keys that still hold the web page's made-up starting values. Results say so."""
    age_groups: Texts = setting("Age groups", required=True, offered=True)
    """Groups that a clinic can invite. They must not cut through a band of your table.

    Give up to 12 labels. Census tables need ranges, such as `"0-19"` and `"65+"`."""
    households: HouseholdSources | Declaration = setting(required=True, table=HOUSEHOLDS)
    """A table of households by their members' ages, or the section `[households]` to build it."""
    communities: Declaration | None = setting(table=COMMUNITIES)
    """A table of each community's name and own numbers."""
    only: Texts | None = setting("Only these communities", blank="all", offered=True)
    """Ids, names or patterns, with commas between, such as 48* or state=Texas.

    `48*` is every id that starts with 48, and `state=Texas` chooses by a column of any table of the
    communities. A case file gives them as a list."""
    boundaries: Text | None = setting(table=BOUNDARIES)
    """GeoJSON polygons in longitude and latitude, for the map."""
    boundaries_id: Text | None = setting("Map outlines are named by", blank="id", offered=True)
    """The property of each outline that holds its community's id or name."""
    household_dilution: float = setting(
        "Household dilution", Range(0, 10), default=0.0, offered=True
    )
    """How fast transmission per housemate falls with household size: 0 (not at all) to 1."""
    criterion: Text | None = setting("Count efficacy against", offered=True)
    """Only efficacy against infection stops transmission.

    This picks among the `efficacy:NAME` columns, and is required if there are any."""
    objective: str | None = setting("Aim", options=_AIMS, paper=("coverage",), blank="automatic")
    """What the plan minimises.

    Without it, that is `"doses"`. But it is `"deaths"` where the supply is short of the need, and
    the case has `severity`, no `supply.shortage` and no levels."""
    rt_means: Literal["individual", "household"] = setting(
        "What Rt counts", default="individual", options=_RT, paper=("household",)
    )
    """What `rt` counts."""
    risk: RiskSection = setting("Risk", required=True)
    mixing: MixingSection = setting("Contact matrix", default=MixingSection())
    vaccine: VaccineSection = VaccineSection()
    brands: tuple[BrandSection, ...] = setting("Brands", default=())
    supply: SupplySection = setting("Aim and supply", default=SupplySection())
    levels: tuple[Level, ...] = setting("Levels", default=())
    intervention: Intervention = Intervention()
    sampling: Sampling = Sampling()
    solver: SolverSection = SolverSection()
    campaign: CampaignSection | None = setting("Campaign")
    surveillance: SurveillanceSection | None = setting("Counts")
    costs: CostsSection = setting("Costs", default=CostsSection())
    preset: PresetSection | None = None
    uncertainty: Any = setting("Disease")

    @field_validator("format", mode="before")
    @classmethod
    def _known_format(cls, value: object) -> object:
        if type(value) is not int or value != 1:
            raise ValueError(f"this version of vaxplan reads format 1, not {value!r}")
        return value

    @field_validator("age_groups")
    @classmethod
    def _age_groups_fit(cls, groups: tuple[str, ...]) -> tuple[str, ...]:
        if len(groups) > MAX_AGE_GROUPS:
            raise ValueError(f"{len(groups)} age groups are past the limit of {MAX_AGE_GROUPS}")
        for group in groups:
            if fold(group) in {"community", "status", "households", "share"}:
                raise ValueError(f"'{group}' is the name of another column of the tables")
        return groups

    @field_validator("only", mode="before")
    @classmethod
    def _by_column(cls, given: object) -> object:
        """`{state = "Ohio"}` is `["state=Ohio"]`."""
        if not isinstance(given, dict):
            return given
        if len(given) != 1:
            raise ValueError('choose by one column, as in { state = ["Ohio", "Texas"] }')
        ((column, values),) = given.items()
        return [f"{column}={read_label(v)}" for v in (values if type(values) is list else [values])]

    @field_validator("age_groups", "only")
    @classmethod
    def _not_empty(cls, items: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if items == ():
            raise ValueError("the list is empty")
        return items

    @field_validator("households", mode="before")
    @classmethod
    def _table_or_sources(cls, value: object) -> HouseholdSources | Declaration:
        if not isinstance(value, dict) or "table" in value:
            return Declaration.model_validate(value)
        sources = HouseholdSources.model_validate(value)
        if sources.sizes and sources.mean_size:
            raise ValueError(notice("give `households.sizes` or `households.mean_size`, not both"))
        if not (sources.sizes or sources.microdata or sources.mean_size):
            said = "give `households.sizes` and `households.ages`, or `households.microdata`. "
            raise ValueError(notice(said + "`households.mean_size` can stand in for the sizes"))
        return sources

    @field_serializer("households")
    def _as_written(self, given: HouseholdSources | Declaration) -> object:
        return given.model_dump(mode="json", exclude_none=True)

    @field_validator("brands")
    @classmethod
    def _shares_add_up(cls, brands: tuple[BrandSection, ...]) -> tuple[BrandSection, ...]:
        if len(brands) > MAX_BRANDS:
            raise ValueError(f"{len(brands)} brands are past the limit of {MAX_BRANDS}")
        shares = [brand.share for brand in brands if brand.share is not None]
        if shares and len(shares) < len(brands):
            raise ValueError("give every brand its share, or none")
        if shares and abs(sum(shares) - 1) > SUM_TOLERANCE:
            raise ValueError(f"each brand's share is of all doses, but they sum to {sum(shares):g}")
        return brands

    @property
    def brand_shares(self) -> list[float] | None:
        """Each brand's share of the doses. None where there are several, and they state none."""
        if len(self.brands) < 2:
            return [1.0]
        return [brand.share for brand in self.brands if brand.share is not None] or None

    @field_validator("levels")
    @classmethod
    def _names_are_free(cls, levels: tuple[Level, ...]) -> tuple[Level, ...]:
        for level in levels:
            if fold(level.name) in {"each", "common"}:
                said = notice("is a value of `intervention.choose`, not a name")
                raise ValueError(f"'{level.name}' " + said)
        return levels


_ROWS = (
    *rows_of(Settings),
    *rows_of(UncertainColumns, "uncertainty"),
    *rows_of(CommunityColumns, "communities"),
)
PARAMETERS = {row.key: row for row in _ROWS}
UNCERTAIN = {row.name: row.range for row in _ROWS if row.section == "uncertainty" and row.range}
OWN = {row.name: row for row in _ROWS if row.own}
QUALIFIED = {row.name: row for row in _ROWS if row.section == "vaccine" and row.by}


def validate(
    document: dict[str, Any], file: str | None, after_counts: datetime.date | None = None
) -> tuple[Settings, dict[str, float]]:
    """The settings, and the qualified keys of `[vaccine]` such as `uptake:65+`.

    Beside `[surveillance]`, a campaign starts by default `after_counts`, and has 12 weeks. Until
    the counts are read, it has a stand-in for that day.
    """
    plain, qualified, faults = {"risk": {}, **document}, {}, Faults(file)
    if "surveillance" in document and isinstance(campaign := document.get("campaign", {}), dict):
        start = after_counts or campaign.get("end", datetime.date(2000, 1, 1))
        weeks = {} if "end" in campaign else {"weeks": FORECAST_WEEKS}
        plain["campaign"] = {"start": start, **weeks, **campaign}
    if isinstance(vaccine := document.get("vaccine"), dict):
        plain["vaccine"] = {key: value for key, value in vaccine.items() if ":" not in key}
        for key in [key for key in vaccine if ":" in key]:
            name = key.partition(":")[0].strip()
            with faults.gathering(f"vaccine.{key}"):
                if not (limits := name in QUALIFIED and QUALIFIED[name].range):
                    raise ValueError(unknown_key(name, [*QUALIFIED]))
                qualified[key] = limits.read(vaccine[key])
    try:
        settings = Settings.model_validate(plain)
    except ValidationError as error:
        faults.problems[:0] = explain(error, Settings, file).problems
    faults.check()
    return settings, qualified


def as_document(settings: Settings, qualified: dict[str, float]) -> dict[str, Any]:
    """The settings as plain data, with every default filled in."""
    document = settings.model_dump(
        mode="json", by_alias=True, exclude_none=True, exclude={"uncertainty"}
    )
    if (campaign := settings.campaign) and campaign.end:
        del document["campaign"]["weeks"]
    if campaign and settings.surveillance:  # these have no default then, but are estimated
        for key in {"drift", "local_fading"} - campaign.model_fields_set:
            del document["campaign"][key]
    document["vaccine"] |= qualified
    return {key: value for key, value in document.items() if value not in ([], {})}
