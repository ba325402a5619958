"""A campaign's brands, with every key that a brand leaves to the case filled in."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from vaxplan.arrays import Flags, Floats, Ints, ratio
from vaxplan.case.schema.campaign import BrandSection
from vaxplan.case.schema.settings import Settings
from vaxplan.errors import Faults
from vaxplan.model.community import Community
from vaxplan.notices import notice
from vaxplan.sources.dated import ANY, DatedCounts
from vaxplan.sources.doses import SECOND
from vaxplan.tables.names import fold, suggestion

UNNAMED = "vaccine"  # the one brand of a case that lists none


def ages_named(names: Sequence[str] | None, age_groups: Sequence[str]) -> Flags:
    """Which age groups are named: all of them for None. Raises ValueError for a wrong name."""
    if names is not None and not names:
        raise ValueError("the list of ages is empty")
    folded = [fold(label) for label in age_groups]
    for age in names or ():
        if fold(age) not in folded:
            hint = suggestion(age, age_groups, f"They are {', '.join(age_groups)}")
            raise ValueError(f"'{age}' is not an age group. {hint}")
    return np.isin(folded, [fold(age) for age in names or age_groups])


@dataclass(frozen=True, eq=False)
class Brands:
    """The vaccines of a campaign. Each array's first axis is the brand."""

    names: tuple[str, ...]
    shares: Floats | None  # of the doses that name no brand
    interval: Ints  # weeks to the second dose; 0 where there is none
    delay: Ints  # weeks until a dose protects
    first_effect: Floats  # the first dose's share of the course's effect
    allowed: Flags  # by age group
    per_visit: Floats  # doses, by community and age group
    pack: Ints  # doses, by community; 0 where they are shipped loose

    def __len__(self) -> int:
        return len(self.names)

    @classmethod
    def of(cls, settings: Settings, communities: Sequence[Community], faults: Faults) -> Self:
        section, listed = settings.campaign, settings.brands or (BrandSection(name=UNNAMED),)
        assert section is not None

        def own_or_usual(key: str, absent: float) -> Floats:
            given = ((getattr(brand, key), getattr(section, key), absent) for brand in listed)
            return np.array([next(v for v in each if v is not None) for each in given], float)

        interval = own_or_usual("second_dose_weeks", 0).astype(np.int64)
        course = np.array([community.vaccine.doses_per_course[0] for community in communities])
        offered = np.array([community.vaccine.eligible for community in communities])
        packs = np.array([community.vaccine.pack_size or 0 for community in communities])
        allowed = np.ones((len(listed), len(settings.age_groups)), bool)
        per_visit = course / np.where(interval, 2, 1)[:, None, None]
        lone = notice("it needs a second dose. Give `campaign.second_dose_weeks`, or remove it")
        for at, brand in enumerate(listed):
            with faults.gathering(f"brands.{at}.ages"):
                allowed[at] = ages_named(brand.ages, settings.age_groups)
            if brand.second_dose_weeks is not None or brand.wastage is not None:
                per_visit[at] = 1 / (1 - (brand.wastage or 0))
            if brand.first_dose_efficacy is not None and not interval[at]:
                faults.add(f"brands.{at}.first_dose_efficacy", lone)
        if section.first_dose_efficacy is not None and not interval.any():
            faults.add("campaign.first_dose_efficacy", lone)
        if ((per_visit < 1) & offered & allowed[:, None] & (interval > 0)[:, None, None]).any():
            said = notice("it must be at least 2, with `campaign.second_dose_weeks`")
            faults.add("vaccine.doses_per_course", said)
        shares = settings.brand_shares
        return cls(
            tuple(brand.name for brand in listed),
            None if shares is None else np.array(shares) / sum(shares),
            interval,
            own_or_usual("protection_weeks", 0).astype(np.int64),
            np.where(interval, own_or_usual("first_dose_efficacy", 1), 1.0),
            allowed,
            per_visit,
            np.array([np.full_like(packs, b.pack_size) if b.pack_size else packs for b in listed]),
        )

    def shared_out(self, rows: DatedCounts, signed: Sequence[DatedCounts] = ()) -> DatedCounts:
        """Rows with no brand, as a row for each that they could be. Raises ValueError.

        They follow their community's doses in any of the `signed` weeks, and otherwise the shares.
        """
        if len(self) == 1 or (rows.brand != ANY).all():
            return replace(rows, brand=np.maximum(rows.brand, 0))
        shares = np.zeros(len(self)) if self.shares is None else self.shares
        possible = np.where(rows.age[:, None] >= 0, self.allowed.T[rows.age.clip(0)], True)
        named = rows.brand[:, None] == np.arange(len(self))
        counts = {}
        for role, doses in rows.counts.items():
            usual = shares * possible * (self.interval > 0 if role == SECOND else 1)
            weights = named * 1.0
            for failing_that in (*(self._as_signed(rows, role, signed) * possible), usual, shares):
                weights = np.where(weights.any(axis=1, keepdims=True), weights, failing_that)
            if doses[~weights.any(axis=1)].any():
                advice = notice("Name it, or give each of `brands` its share")
                raise ValueError("some doses name no brand. " + advice)
            counts[role] = (doses[:, None] * ratio(weights, weights.sum(1, keepdims=True))).ravel()
        each = rows.take(np.arange(len(named)).repeat(len(self)))
        each = replace(each, brand=np.tile(np.arange(len(self)), len(named)), counts=counts)
        return each.take(np.flatnonzero(sum(counts.values())))

    def _as_signed(self, rows: DatedCounts, role: str, signed: Sequence[DatedCounts]) -> Floats:
        """By (2, row, brand): such doses in its week's order: its community's, then all."""
        found = np.zeros((2, len(rows.dates), len(self)))
        for week in (week for week in signed if len(week.dates)):
            by_place = np.zeros((self.per_visit.shape[1], len(self)))
            np.add.at(by_place, (week.community, week.brand), week[role])
            at = (rows.dates >= week.dates[0]) & (rows.dates < week.dates[0] + 7)
            placed = at & (rows.community >= 0)
            found[0, placed], found[1, at] = by_place[rows.community[placed]], by_place.sum(axis=0)
        return found
