"""Building a population from census totals, microdata and registry counts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vaxplan.arrays import Flags, Floats
from vaxplan.errors import InputError
from vaxplan.limits import MAX_HOUSEHOLD_SIZE
from vaxplan.model.households import Households, HouseholdTypes
from vaxplan.notices import listing, notice
from vaxplan.phrases import first_few
from vaxplan.sources import population
from vaxplan.sources.bands import OLDEST, Band, parse_groups, span, summing_matrix
from vaxplan.sources.census import fitting
from vaxplan.sources.census.ages import Ages, open_ages, read_ages
from vaxplan.sources.census.area_table import AreaTable
from vaxplan.sources.census.layouts import open_census, read_areas
from vaxplan.sources.census.matching import Areas, match_areas
from vaxplan.sources.census.microdata import Survey, read_sample
from vaxplan.sources.census.registry import REGISTRY, read_coverage
from vaxplan.sources.census.sizes import (
    Sizes,
    largest_size,
    open_sizes,
    people_in,
    sizes_of,
    with_top_spread,
)
from vaxplan.sources.communities import count_of, pick, places_among
from vaxplan.sources.population import Population
from vaxplan.tables.declaration import Source
from vaxplan.tables.questions import Reading

LARGE_GAP = 0.15  # of the residents, left out or in dispute
LARGE_MISS = 0.01  # of the people, placed in another age group or status than the tables say
STATUSES = ("unvaccinated", "vaccinated")


def build_households(
    age_groups: Sequence[str],
    only: Sequence[str] | None = None,
    *,
    sizes: Source | None = None,
    ages: Source | None = None,
    microdata: Sequence[Source] = (),
    vaccinated: Source | None = None,
    split_bands: bool = False,
    mean_size: float | None = None,
    size_spread: str = "usual",
) -> Population:
    """Households from census tables, microdata and registry counts.

    With `split_bands`, a band that an age group cuts through is shared evenly among its years.
    Where `sizes` has only a mean or a count of households, or `mean_size` stands in for it, the
    sizes are assumed, with that `size_spread`.
    Raises `InputError` if a table is faulty, or the tables do not fit each other or the groups.
    """
    population.check_group_count(len(age_groups))
    ageless = len(age_groups) == 1
    by_totals = (sizes and (ages or ageless)) or (mean_size and ages)
    if not by_totals and (sizes or ages or mean_size or not microdata):
        fault = notice(
            "give `households.sizes` and `households.ages` together, or `households.microdata` "
            "alone, or all three."
        )
        raise InputError(fault, key="households")
    groups = [Band(0, OLDEST, age_groups[0])] if ageless else parse_groups(age_groups)
    size_table = open_sizes(sizes, only) if sizes else None
    age_table = open_ages(ages, only) if ages else None
    registry = read_areas(open_census(vaccinated, REGISTRY), REGISTRY, only) if vaccinated else None
    tables = [table for table in (size_table, age_table, registry) if table]

    if by_totals:
        areas = match_areas(tables, only)
        largest = largest_size(len(groups), len(STATUSES) if registry else 1)
        by_age = read_ages(age_table, areas.rows_in(age_table), groups) if age_table else None
        by_size = sizes_of(size_table, age_table, areas, by_age, mean_size, size_spread, largest)
        built = _Builder(groups, areas)
        built.from_totals(size_table, by_size, age_table, by_age, microdata, split_bands, largest)
    else:
        sample = read_sample(microdata, groups, only, by_area=True)
        built = _Builder(groups, match_areas([sample, *tables], only))
        built.from_sample(sample)
    if registry:
        built.add_statuses(registry)
    of_tables = (warning for reading in built.readings for warning in reading.warnings)
    return Population(
        ids=tuple(built.areas.ids),
        names=tuple(built.areas.names),
        households=built.households,
        statuses=STATUSES if registry else (),
        left_out=built.left_out,
        disagreement=built.disagreement,
        warnings=(*of_tables, *built.areas.warnings, *built.warnings),
        notes=(*built.notes, *(note for table in tables for note in table.notes)),
        unselected=tuple(built.areas.unselected),
        readings=tuple(built.readings),
        directory=built.areas.directory,
        size_spread=size_spread if by_totals and by_size.assumed else None,
    )


class _Builder:
    """A population as it is built: `from_totals` or `from_sample`, and then any `add_statuses`."""

    households: list[Households]
    ages: Ages
    left_out: Floats
    disagreement: Floats

    def __init__(self, groups: list[Band], areas: Areas) -> None:
        self.groups, self.areas = groups, areas
        self.warnings: list[str] = []
        self.notes: list[str] = []
        self.readings: list[Reading] = []

    def from_totals(
        self,
        size_table: AreaTable | None,
        sizes: Sizes,
        age_table: AreaTable | None,
        ages: Ages | None,
        rosters: Sequence[Source],
        split_bands: bool,
        largest: int,
    ) -> None:
        """Fit households to the sizes and the ages, and to the mixes of any rosters."""
        top, housed = sizes.households.shape[1], people_in(sizes.households)
        stated = np.full(len(housed), np.nan) if sizes.residents is None else sizes.residents
        ages = ages or Ages(self.groups, np.where(stated > 0, stated, housed)[:, None])
        files = [table.file for table in (size_table, age_table) if table]
        shares = summing_matrix(ages.bands, self.groups, files[-1], split=split_bands)
        by_group = ages.residents @ shares
        counted = (size_table, sizes.households, "households"), (age_table, by_group, "residents")
        for table, counts, unit in counted:
            if table:
                self.readings.append(table.reading(self.areas.rows_in(table), counts.sum(), unit))
        kept = housed > 0
        if ageless := pick(self.areas.ids, kept & ~by_group.any(axis=1)):
            fault = f"no residents in {first_few(ageless)}, where {files[0]} has households. "
            fault += notice("Correct the table, or leave them out with `only`.")
            raise InputError(fault, files[-1], remedy="only")
        self.warnings += sizes.warnings
        self._keep(kept, files[0])
        self.ages = replace(ages, residents=ages.residents[kept])
        by_size, by_group = sizes.households[kept], by_group[kept]
        by_age = by_group.sum(axis=1)
        residents = np.where(stated[kept] > 0, stated[kept], by_age)
        if sizes.open_top:
            by_size = with_top_spread(by_size, residents, largest)
        housed, spread = people_in(by_size), by_size[:, top:].sum(axis=1) > 0

        self.notes.append(
            "Households are fitted to each community's household sizes and age shares by maximum "
            "entropy. People outside households are taken to have the same ages as those in them."
        )
        if cut := first_few(span(b.low, b.high) for b in pick(ages.bands, shares.max(axis=1) < 1)):
            self.notes.append(f"The residents aged {cut} are spread evenly over those years.")
        self._fit(by_size, by_group, spread, rosters)
        self.notes += filter(None, [sizes.assumed])
        if spread.any():
            where = "" if spread.all() else f" in {first_few(pick(self.areas.shown, spread))}"
            self.notes.append(
                f"Households of {top} or more{where} are spread over sizes up to "
                f"{by_size.shape[1]}, to hold the residents."
            )
        if sizes.open_top and not spread.all():
            others = "Elsewhere, households" if spread.any() else "Households"
            self.notes.append(f"{others} of {top} or more are modelled with {top} members.")

        self.left_out = np.maximum(residents - housed, 0)
        self.disagreement = np.maximum(np.abs(by_age - residents), housed - residents) / residents
        residents_known = age_table or (stated > 0).all()
        accounted = residents_known and self.left_out.sum() < LARGE_MISS * residents.sum()
        many_at_top = sizes.households[:, -1].sum() > LARGE_MISS * sizes.households.sum()
        if many_at_top and not (sizes.complete or accounted):
            self.warnings.append(
                f"{files[0]}: the sizes end at {top}, with no count for {top + 1}+. Larger "
                f"households are left out. If the last size means {top} or more, label it {top}+."
            )
        self._report_gaps(residents)

    def _fit(
        self, by_size: Floats, by_group: Floats, spread: Flags, rosters: Sequence[Source]
    ) -> None:
        """Those that are `spread` to larger sizes have their own types, so the rest stay quick."""
        if sample := read_sample(rosters, self.groups, None, by_area=False) if rosters else None:
            self.readings += sample.readings
            self.notes.append(f"Who lives with whom follows {sample.file}, its areas pooled.")
            self.notes += sample.notes
        elif len(self.groups) > 1:
            rule = "Every household has an adult; beyond that, its members' ages are unrelated."
            self.notes.append(rule)
        fitted: dict[int, Households] = {}
        for some in filter(len, map(np.flatnonzero, (spread, ~spread))):
            households = _fitted(by_size[some], by_group[some], self.groups, sample)
            fitted.update(zip(some.tolist(), households, strict=True))
        self.households = [fitted[n] for n in range(len(spread))]
        people = np.array([each.counts @ each.types.members for each in self.households])
        wanted = by_group / by_group.sum(axis=1, keepdims=True)
        miss = np.abs(people / people_in(by_size)[:, None] - wanted).max(axis=1)
        if worst := self._above(LARGE_MISS, miss):
            self.warnings.append(
                f"The household sizes cannot hold the age shares in {worst}. The sizes are kept, "
                "and the nearest shares used."
            )

    def from_sample(self, sample: Survey) -> None:
        """Take the sampled households as they are, by their weights."""
        self._keep(np.isin(self.areas.rows_in(sample), sample.area), sample.file)
        rows = self.areas.rows_in(sample)
        place = places_among(rows, len(sample.ids))[sample.area]
        wanted = place >= 0
        members, kind = population.distinct_rows(sample.members[wanted])
        if (largest := members.sum(axis=1).max()) > MAX_HOUSEHOLD_SIZE:
            fault = f"a household of {largest:,} members; the limit is {MAX_HOUSEHOLD_SIZE}. "
            raise InputError(fault + "If it is an institution, give it a weight of 0.", sample.file)
        types = HouseholdTypes(members, np.zeros(len(members), dtype=np.int64))
        cells, cell = np.unique(place[wanted] * len(members) + kind, return_inverse=True)
        counts = np.bincount(cell, sample.weights[wanted]).astype(float)
        self.households = population.gather(self.areas.ids, types, cells, counts, sample.file)
        self.ages = Ages(self.groups, sample.residents[rows])
        self.left_out, self.disagreement = sample.left_out[rows], np.zeros(len(rows))
        self.readings += sample.readings
        self.notes.append(f"The households are those sampled in {sample.file}, by their weights.")
        self.notes += sample.notes
        self._report_gaps(self.left_out + [each.population for each in self.households])

    def add_statuses(self, registry: AreaTable) -> None:
        """Split every type into its unvaccinated and its vaccinated households."""
        sharing: dict[HouseholdTypes, list[int]] = {}
        for index, each in enumerate(self.households):
            sharing.setdefault(each.types, []).append(index)
        for options in (2 * types.option_count() for types in sharing):
            population.check_options(options, "with two statuses, the households have")
        coverage, total = read_coverage(registry, self.areas, self.ages, self.groups)
        miss = np.zeros(len(coverage))
        for types, own in sharing.items():
            counts = np.array([self.households[index].counts for index in own])
            vaccinated = counts * fitting.fit_vaccinated(types.members, counts, coverage[own])
            people = counts @ types.members
            gap = np.abs(vaccinated @ types.members - coverage[own] * people)
            miss[own] = gap.sum(axis=1) / people.sum(axis=1)
            status = np.repeat(np.arange(2), len(types.members))
            doubled = HouseholdTypes(np.tile(types.members, (2, 1)), status, len(STATUSES))
            for index, row in zip(own, np.hstack([counts - vaccinated, vaccinated]), strict=True):
                self.households[index] = Households(doubled, row)
        if worst := self._above(LARGE_MISS, miss):
            self.warnings.append(
                "Whole households cannot match the registry's coverage by age, so some people have "
                f"the wrong status in {worst}."
            )
        self.notes.append(
            "Vaccination is taken to cluster fully: a household's members are all vaccinated or "
            "all unvaccinated. The share of each kind of household that is vaccinated is fitted to "
            "the coverage by age, so where few children are vaccinated, few of their parents are."
        )
        rows = self.areas.rows_in(registry)
        self.readings.append(registry.reading(rows, total, "people vaccinated"))

    def _keep(self, peopled: Flags, file: str) -> None:
        self.warnings += population.no_people(pick(self.areas.shown, ~peopled), peopled.any(), file)
        self.areas = self.areas.keeping(peopled)

    def _above(self, limit: float, shares: Floats) -> str:
        """The communities whose share is too large, largest first; empty if there are none."""
        order, names = np.argsort(-shares, kind="stable"), self.areas.shown
        worst = [f"{names[i]} ({shares[i]:.0%})" for i in order[shares[order] > limit]]
        return count_of(worst) if worst else ""

    def _report_gaps(self, residents: Floats) -> None:
        """Say how many residents are in no household, and where the tables disagree."""
        sentences: list[str] = []
        if worst := self._above(LARGE_GAP, self.left_out / residents):
            sentences.append(
                f"Over {LARGE_GAP:.0%} of the residents are left out of the modelled households in "
                f"{worst}. The plan has no doses for them; if they live in prisons, dormitories or "
                + notice("care homes, set some aside as `communities.reserved_doses`.")
            )
        if worst := self._above(LARGE_GAP, self.disagreement):
            sentences.append(
                f"The tables disagree on the number of residents by over {LARGE_GAP:.0%} in "
                f"{worst}. The household sizes are believed."
            )
        if sentences:
            self.warnings.append(listing(sentences, " "))
        if (count := self.left_out.sum()) >= 0.5:
            self.notes.append(
                f"{count:,.0f} residents ({count / residents.sum():.1%}) are not in the modelled "
                "households. They include people in group quarters, and any members beyond the top "
                "household size."
            )


def _fitted(
    by_size: Floats, by_group: Floats, groups: list[Band], sample: Survey | None
) -> list[Households]:
    """Some communities' households, fitted to their sizes and ages on one list of types."""
    largest = int(np.flatnonzero(by_size.any(axis=0)).max()) + 1
    adult = fitting.adult_groups(groups)
    if sample:
        members, prior = fitting.sample_prior(adult, largest, sample.members, sample.weights)
    else:
        members, prior = fitting.builtin_prior(adult, largest)
    # An empty age group stays empty, unless that would leave no adult to head the households.
    barred = by_group == 0
    barred[np.ix_(barred[:, adult].all(axis=1), adult)] = False
    counts = fitting.fit_ages(members, prior, by_size[:, :largest], by_group, barred)
    types = HouseholdTypes(members, np.zeros(len(members), dtype=np.int64))
    return [Households(types, row) for row in counts]
