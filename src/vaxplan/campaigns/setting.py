"""From a case to its campaign's logistics, with what must be refused on the way."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from vaxplan.arrays import Flags, Floats, Ints, ratio
from vaxplan.campaigns.supply.logistics import Logistics
from vaxplan.case.books import DEPOT, Books, earliest_first
from vaxplan.case.campaign import CampaignInputs
from vaxplan.case.case import Case
from vaxplan.case.history import History, read_history, weeks_from
from vaxplan.case.schema.campaign import CostsSection
from vaxplan.case.tiers import Order
from vaxplan.errors import Faults
from vaxplan.limits import MAX_SCHEDULE_CELLS
from vaxplan.model.outcomes import OUTCOMES
from vaxplan.model.spread import Parameters
from vaxplan.notices import case_key, either, notice
from vaxplan.phrases import joined
from vaxplan.sources.dated import NEVER, DatedCounts
from vaxplan.sources.doses import FIRST, SECOND, SINGLE
from vaxplan.sources.lots import NO_DOSES


@dataclass(eq=False)
class CampaignSetting:
    """A case that can run as a campaign."""

    case: Case
    inputs: CampaignInputs
    minimise: str
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, case: Case, minimise: str | None) -> "CampaignSetting":
        """Raises InputError, with every reason why the case cannot run as a campaign."""
        origin = case.require_origin()
        faults = Faults(origin.request.file)
        if (inputs := origin.campaign) is None:
            faults.add(
                "campaign",
                "the case has no campaign"
                + either(
                    ". It needs a [campaign] section, with start, weeks, deliveries, infected, "
                    "latent_days and infectious_days"
                ),
            )
            faults.check()
        assert inputs is not None
        disease = case.communities[0].scenarios.disease
        usual = "infections" if disease.severity is None else "deaths"
        setting = cls(case, inputs, minimise or inputs.settings.minimise or usual)
        setting._refuse(faults)
        setting.warnings += inputs.warnings
        return setting

    @property
    def level(self) -> int:
        levels = self.case.levels
        return levels.index(self.case.choose) if self.case.choose in levels else 0

    @property
    def estimates(self) -> bool:
        """Whether today's epidemic comes from counts."""
        return self.case.require_origin().surveillance is not None

    @property
    def costs(self) -> CostsSection:
        return self.case.require_origin().uncertainty.settings.costs

    @property
    def dates(self) -> "np.ndarray[tuple[int], np.dtype[np.datetime64]]":
        """The first day of each week."""
        settings = self.inputs.settings
        return np.datetime64(settings.start) + 7 * np.arange(settings.weeks)

    @cached_property
    def history(self) -> History:
        files = (each.file for each in self.inputs.readings if each.key == "campaign.administered")
        file = next(files, "")
        return read_history(self.inputs, lambda said: self.warnings.append(f"{file}: " + said))

    @cached_property
    def books(self) -> Books:
        return Books(self.inputs, np.array([c.reserved_doses for c in self.case.communities]))

    @property
    def reserved(self) -> float:
        return sum(community.reserved_doses for community in self.case.communities)

    @cached_property
    def to_come(self) -> tuple[Floats, Floats]:
        """The deliveries by (brand, week, lot), and the part of them that is reserved."""
        arriving = self.books.arriving
        weekly = arriving.sum(axis=(0, 2))
        return arriving, arriving * ratio(earliest_first(weekly, self.books.to_reserve), weekly)[
            :, None
        ]

    @cached_property
    def offered(self) -> Flags:
        """The cells in which anyone may have a dose, or has had one."""
        willing = self.inputs.willing()
        return np.asarray(willing.sum(axis=0).ravel() + self.history.begun.sum(axis=0) > 0)

    @cached_property
    def floors(self) -> tuple[Floats, Floats]:
        """The people that the floors ask for: by (community, age group), and by community."""
        vaccines = [c.vaccine for c in self.case.communities]
        people = self.inputs.people.sum(axis=2)
        overall = np.array([vaccine.min_total_coverage for vaccine in vaccines])
        return np.array([v.min_coverage for v in vaccines]) * people, overall * people.sum(axis=1)

    @property
    def has_floor(self) -> Flags:
        """By age group."""
        return np.asarray(self.floors[0].any(axis=0) | self.floors[1].any())

    @property
    def announced(self) -> Order:
        """The tiers that the last signed week had open, if they are to stay so."""
        weeks = self.inputs.record.weeks
        return weeks[-1].announced if weeks and self.inputs.settings.keep_announced else ()

    def keep_state(self, state: bytes | None) -> None:
        """Make the epidemic that was taken over part of the case, so that it is saved with it."""
        self.inputs = replace(self.inputs, state=state)
        origin = replace(self.case.require_origin(), campaign=self.inputs)
        self.case = replace(self.case, origin=origin)

    def _refuse(self, faults: Faults) -> None:
        case, inputs, settings = self.case, self.inputs, self.inputs.settings
        disease = case.communities[0].scenarios.disease
        if case.statuses:
            faults.add(
                "households",
                notice(
                    "a campaign cannot use vaccination statuses. Give earlier protection as "
                    "`immune`, and this campaign's doses as `campaign.administered`"
                ),
            )
        if disease.against_infection is None:
            faults.add("criterion", "a campaign needs the efficacy against infection")
        if self.minimise not in OUTCOMES:
            expected = joined(list(OUTCOMES), "or")
            faults.add("minimise", f"expected {expected}, not '{self.minimise}'")
        elif OUTCOMES[self.minimise].per_infection(disease) is None:
            needed = joined(list(map(case_key, OUTCOMES[self.minimise].factors)))
            faults.add("campaign.minimise", f"{self.minimise} need " + needed)
        scenarios = case.communities[0].scenarios
        if scenarios.gives_rt(self.level) and not np.ravel(settings.contact_multiplier)[0]:
            faults.add(
                "campaign.contact_multiplier",
                "it cannot be 0 in week 1, since beside rt the other weeks count relative to that",
            )
        if (unknown := np.isnan(inputs.infected)).any() and not self.estimates:
            whose = "" if unknown.all() else f" in {inputs.places.named(np.flatnonzero(unknown))}"
            faults.add("campaign.infected", f"give the share who are infectious{whose}")
        beds = inputs.all_beds if np.isnan(inputs.beds).all() else inputs.beds
        if beds is not None and settings.stay_days is None:
            faults.add("campaign.stay_days", "beds need the days that a patient stays in one")
        if disease.admission is None:
            needs = {"campaign.beds": beds, "costs.admission": self.costs.admission}
            for key in (key for key, value in needs.items() if value is not None):
                faults.add(key, notice("it needs `admission`, the admissions per infection"))
        if (size := settings.weeks * len(inputs.brands) * inputs.people.size) > MAX_SCHEDULE_CELLS:
            faults.add(
                "campaign.weeks",
                f"weeks x brands x communities x age groups x groups come to {size:,}, past the "
                f"limit of {MAX_SCHEDULE_CELLS:,}",
            )
        faults.check()
        for key, said in self.books.unexplained:
            if case.require_origin().request.is_saved:  # a stored result still opens
                self.warnings.append(case_key(key) + ": " + said + ".")
            else:
                faults.add(key, said)
        faults.check()

    def logistics(self, doses: float = 1.0, clinics: float = 1.0, uptake: float = 1.0) -> Logistics:
        """The limits on a schedule, each multiplied by its argument."""
        inputs = self.inputs
        settings = self.inputs.settings
        history = self.history
        books = self.books
        brands, shape, back = inputs.brands, inputs.people.shape, len(self.history.first)
        lots = np.subtract(*self.to_come)
        lots[:, 0] += books.stock.sum(axis=1)
        there = lots.any(axis=(0, 1)) | (books.expires == NEVER)
        waiting = np.maximum(inputs.willing(uptake) - history.begun.reshape(shape), 0)
        leading = np.array([*(group.first for group in settings.groups), False])
        begun, others = history.begun.reshape(shape).sum(axis=2), waiting * ~leading
        lacking = (self.floors[0] - begun - waiting @ leading).clip(0)
        floor = others * ratio(lacking, others.sum(axis=2)).clip(0, 1)[..., None]
        cover = history.cover(back, back + settings.weeks + brands.delay.max())
        before, cover[:, :, back] = cover[:, :, : back + 1].copy(), 0
        return Logistics(
            brands=brands,
            preferred=self._preferred(),
            lots=np.ascontiguousarray(doses * lots[None, ..., there]),
            last_week=books.last_week[there].clip(-1, settings.weeks),
            held=books.stock[:, :DEPOT][..., there],
            capacity=clinics * inputs.capacity,
            waiting=waiting.reshape(len(waiting), -1),
            floor=floor.reshape(len(waiting), -1),
            overall_floor=(self.floors[1] - begun.sum(axis=1)).clip(0),
            per_visit=brands.per_visit.repeat(shape[2], axis=2),
            severity=inputs.severity,
            due=np.diff(history.due(settings.weeks), axis=0, prepend=0),
            before=before,
            coming=cover[:, :, back:],
            opening=settings.first_week - 1,
            hold_back=settings.cover_second_doses,
        )

    def _preferred(self) -> Ints:
        """Brands for fewer ages, to leave the others for the rest; and then the most effective."""
        scenarios, ages = self.case.communities[0].scenarios, self.inputs.brands.allowed.sum(axis=1)
        efficacy = Parameters([scenarios]).efficacy.mean(axis=(1, 3)) @ scenarios.probability
        return np.lexsort([-efficacy, ages])

    def compared_rows(self) -> Iterator[tuple[str, DatedCounts]]:
        """The doses `planned` and `given`, in the weeks before this one that have a plan."""
        inputs, start = self.inputs, self.inputs.settings.start
        if inputs.planned is None:
            return
        days = [week.start for week in inputs.record.weeks if not inputs.settings.planned]
        weeks = weeks_from(start, np.array(days, "datetime64[D]"))
        if not days:
            weeks = np.arange(weeks_from(start, inputs.planned.dates).min(initial=0), 0)
        for kind, rows in {
            "planned": inputs.planned,
            "given": inputs.administered or NO_DOSES,
        }.items():
            yield kind, rows.take(np.isin(weeks_from(start, rows.dates), weeks))

    def given_against_planned(self) -> dict[str, float] | None:
        """Their totals, or None where no week is signed and the case names no earlier result."""
        totals = {}
        for kind, rows in self.compared_rows():
            totals[f"first_doses_{kind}"] = float((rows[FIRST] + rows[SINGLE]).sum())
            totals[f"second_doses_{kind}"] = float(rows[SECOND].sum())
        return totals or None
