"""The few sums through which a policy, or doses offered one by one, move R."""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np

from vaxplan.arrays import Floats, Ints
from vaxplan.model.community import Community
from vaxplan.model.generation import AgeGeneration, Generation, Mixing, age_pairs
from vaxplan.model.households import Households, HouseholdTypes, Policy, sum_by
from vaxplan.model.reproduction import dilution_factor
from vaxplan.model.scenarios import Disease

# The few sums through which a policy moves R.
#
# Count ordered pairs of housemates, and `q` becomes
#
#     sum_i beta_i lam_i (p_i - e_i f_i)
#     + b sum_ir beta_i lam_r (PP_ir - e_i FP_ir - e_r FP_ri + e_i e_r FF_ir)
#
# with PP_ir = p_i p_r, FP_ir = f_i p_r and FF_ir = f_i f_r, each less the pairs of a person with
# themselves. So R is linear in the household-weighted sums of f, FP and FF: the moments. Uptake and
# dilution go into the moments, which leaves coefficients that every community can share. Under a
# contact matrix the same holds for each pair of age groups, and R is convex in the moments.


@dataclass(frozen=True)
class Layout:
    """The moments in order: f by (status, band, i), FP by (status, r, i), FF by (status, i <= r).

    Size bands are told apart only where floors must hold in each.
    """

    statuses: int
    groups: int
    band_starts: tuple[int, ...]
    dilution: float

    @staticmethod
    def of(community: Community) -> "Layout":
        vaccine = community.vaccine
        bands = vaccine.band_starts if vaccine.even_floors and vaccine.has_floors else (1,)
        return _layout(*vaccine.uptake.shape, bands, community.scenarios.disease.dilution)

    @property
    def bands(self) -> int:
        return len(self.band_starts)

    @property
    def cells(self) -> int:
        return self.statuses * self.bands

    @property
    def upper(self) -> tuple[Ints, Ints]:
        return age_pairs(self.groups)

    @cached_property
    def size(self) -> int:
        return (self.cells + self.statuses * self.groups) * self.groups + self.squares

    @cached_property
    def squares(self) -> int:
        return self.statuses * len(self.upper[0])

    def traits(self, types: HouseholdTypes) -> Floats:
        """Per type, what multiplies f: 1 in its cell, its diluted members, and its dilution."""
        rows = np.arange(len(types.members))
        factor = dilution_factor(types.size, self.dilution)
        cell = np.zeros((len(rows), self.cells))
        cell[rows, types.status * self.bands + types.band(self.band_starts)] = 1
        members = np.zeros((len(rows), self.statuses, self.groups))
        members[rows, types.status] = types.members * factor[:, None]
        diluted = np.zeros((len(rows), self.statuses))
        diluted[rows, types.status] = factor
        return np.hstack([cell, members.reshape(len(rows), -1), diluted])

    def sums(self, traits: Floats, invited: Floats) -> Floats:
        """Products of f with each trait and with itself, summed over rows that `traits` weights."""
        first, second = self.upper
        squares = [
            ((invited.T * diluted) @ invited)[first, second]
            for diluted in traits.T[-self.statuses :]
        ]
        return np.concatenate([(traits.T @ invited).ravel(), *squares])

    def products(self, traits: Floats, invited: Floats) -> Floats:
        """The same as `sums`, row by row."""
        first, second = self.upper
        squares = invited[:, first] * invited[:, second]
        parts = (
            traits[:, :, None] * invited[:, None, :],
            traits[:, -self.statuses :, None] * squares[:, None, :],
        )
        return np.hstack([part.reshape(len(invited), -1) for part in parts])

    @cached_property
    def from_sums(self) -> Floats:
        """Takes `sums` to moments, by removing each person's pair with themselves."""
        statuses, groups = self.statuses, self.groups
        mixed = self.size - self.squares
        matrix = np.zeros((self.size, self.size + statuses * groups))
        matrix[:mixed, :mixed] = np.eye(mixed)
        matrix[mixed:, -self.squares :] = np.eye(self.squares)
        diagonal = np.flatnonzero(self.upper[0] == self.upper[1])
        for k, i in np.ndindex(statuses, groups):
            own = mixed + k * groups + i
            matrix[(self.cells + k * groups + i) * groups + i, own] = -1
            matrix[mixed + k * len(self.upper[0]) + diagonal[i], own] = -1
        return matrix

    @cached_property
    def pair(self) -> Ints:
        """For each moment, the unordered pair of age groups whose transmission it moves."""
        index = np.zeros((self.groups, self.groups), dtype=np.int64)
        index[self.upper] = index.T[self.upper] = np.arange(len(self.upper[0]))
        parts = (
            (index.diagonal(), self.cells),
            (index, self.statuses),
            (index[self.upper], self.statuses),
        )
        return np.concatenate([np.tile(part.ravel(), times) for part, times in parts])

    @cached_property
    def in_pair(self) -> Floats:
        """The same, as 1 or 0 by (pair, moment)."""
        return np.eye(len(self.upper[0]))[:, self.pair]

    def acceptance(self, uptake: Floats) -> Floats:
        """What turns each moment of offers into one of people who accept."""
        (first, second), chances = self.accepting, np.append(uptake, 1.0)
        return np.asarray(chances[first] * chances[second])

    @cached_property
    def accepting(self) -> tuple[Ints, Ints]:
        """For each moment, the one or two cells of (status, age group) that must accept.

        The second is -1 where there is only one.
        """
        cells = np.arange(self.statuses * self.groups).reshape(self.statuses, -1)
        singles = cells.repeat(self.bands, axis=0), cells.repeat(self.groups, axis=0)
        first = np.concatenate([*singles, cells[:, self.upper[0]]], axis=None)
        second = np.append(np.full(self.size - self.squares, -1), cells[:, self.upper[1]])
        return first, second

    def linear(self, per_course: Floats) -> Floats:
        """A row that sums a value per course, given by (status, band, age group) or broadcast."""
        row = np.zeros(self.size)
        row[: self.cells * self.groups].reshape(self.statuses, self.bands, -1)[:] = per_course
        return row

    def accepted(self, moments: Floats) -> Floats:
        """Courses per head of population, by (status, age group)."""
        cells = moments[: self.cells * self.groups].reshape(self.statuses, self.bands, -1)
        accepted: Floats = cells.sum(axis=1)
        return accepted


_layout = cache(Layout)


def policy_moments(community: Community, policy: Policy) -> Floats:
    layout, households = Layout.of(community), community.households
    weight = households.counts[policy.type_index] * policy.share / households.population
    traits = traits_of(households.types, layout).take(policy.type_index, axis=0) * weight[:, None]
    sums = layout.sums(traits, policy.invited.astype(float))
    return layout.acceptance(community.vaccine.uptake) * (layout.from_sums @ sums)


@lru_cache(maxsize=8)
def traits_of(types: HouseholdTypes, layout: Layout) -> Floats:
    return layout.traits(types)


@lru_cache(maxsize=8)
def everyone_moments(types: HouseholdTypes, layout: Layout) -> Floats:
    """For one household of each type, the moments of inviting every member."""
    return layout.products(traits_of(types, layout), types.heads) @ layout.from_sums.T


@lru_cache(maxsize=4)
def _trait_heads(types: HouseholdTypes, layout: Layout) -> Floats:
    """For one household of each type, each trait times its members of each age group."""
    products = traits_of(types, layout)[:, :, None] * types.heads[:, None]
    return products.reshape(len(products), -1)


class Coefficients:
    """How each moment moves R at one outside contact. Scenarios run along the last axis."""

    def __init__(self, disease: Disease, layout: Layout) -> None:
        b = disease.household_transmission
        e, beta, lam, own = (
            np.ascontiguousarray(np.moveaxis(values, 0, -1))
            for values in (disease.efficacy, *disease.with_immunity)
        )
        first, second = layout.upper
        statuses, groups = layout.statuses, layout.groups
        self._layout = layout
        self._own = own.reshape(-1, len(b))
        self._protected = self._own * e.reshape(-1, len(b))
        # Per unordered pair of age groups: what one pair of housemates adds, both ways round.
        self._pair = np.empty((statuses, len(first), len(b)))
        self.slopes = np.empty((layout.size, len(b)))
        single, mixed, square = np.split(self.slopes, [layout.cells * groups, -layout.squares])
        single = single.reshape(statuses, layout.bands, groups, -1)
        single[:] = -self._protected.reshape(statuses, 1, groups, -1)
        mixed = mixed.reshape(statuses, groups, groups, -1)
        square = square.reshape(statuses, len(first), -1)
        for n, (i, r) in enumerate(zip(first, second, strict=True)):
            pair = b * (beta[:, i] * lam[:, r] + beta[:, r] * lam[:, i])
            mixed[:, r, i] = -pair * e[:, i]
            mixed[:, i, r] = -pair * e[:, r]
            self._pair[:, n] = pair / 2 if i == r else pair
            square[:, n] = self._pair[:, n] * e[:, i] * e[:, r]

    @cached_property
    def by_scenario(self) -> Floats:
        """`slopes`, with each scenario's together in memory."""
        return np.ascontiguousarray(self.slopes.T)

    def unvaccinated(self, households: Households, mixing: Mixing) -> Generation:
        layout, types = self._layout, households.types
        weight = households.counts / households.population
        sums = (weight @ _trait_heads(types, layout)).reshape(-1, layout.groups)
        pairs = sums[layout.cells : -layout.statuses].reshape(layout.statuses, layout.groups, -1)
        pairs = pairs - sums[-layout.statuses :, :, None] * np.eye(layout.groups)
        first, second = layout.upper
        pairs, people = pairs[:, first, second], households.people / households.population
        if mixing.even:
            later = pairs.ravel() @ self._pair.reshape(layout.squares, -1)
            return Generation(people.ravel() @ self._own, later)
        later = np.einsum("kp,kps->ps", pairs, self._pair)
        return AgeGeneration(self._on_diagonal(people) @ self._own, later, mixing)

    def _on_diagonal(self, people: Floats) -> Floats:
        """Takes values by (status, age group) to pairs, weighted by these people."""
        first, second = self._layout.upper
        own_pair = (first == second)[:, None] & (first[:, None] == np.arange(people.shape[1]))
        return np.asarray(own_pair[:, None] * people).reshape(len(first), -1)

    def vaccinated(self, unvaccinated: Generation, moments: Floats) -> Generation:
        layout, accepted = self._layout, self._layout.accepted(moments)
        if isinstance(unvaccinated, AgeGeneration):
            spared = self._on_diagonal(accepted) @ self._protected
            change = (moments * layout.in_pair) @ self.slopes
            change += unvaccinated.later_cases
            change += spared
            return AgeGeneration(unvaccinated.first_case - spared, change, unvaccinated.mixing)
        first = np.maximum(unvaccinated.first_case - accepted.ravel() @ self._protected, 0)
        return Generation(first, np.maximum(unvaccinated.total + moments @ self.slopes - first, 0))


# A case may give every community its own disease, so only the latest are kept.
coefficients = lru_cache(maxsize=4)(Coefficients)


@cache
def _factors(layout: Layout, sizes: int) -> tuple[Ints, Ints]:
    """For each (size, moment), the two cells of coverage that scale it; -1 stands for none."""
    shape = layout.statuses, sizes, layout.groups
    cells = np.arange(np.prod(shape)).reshape(shape).transpose(1, 0, 2).reshape(sizes, -1)
    cells = np.hstack([cells, np.full((sizes, 1), -1)])
    return cells[:, layout.accepting[0]], cells[:, layout.accepting[1]]


class OfferMoments:
    """Independent offers scale each moment of vaccinating everyone, just as uptake does."""

    def __init__(self, households: Households, layout: Layout) -> None:
        types = households.types
        weight = households.counts / households.population
        sizes = int(types.size.max())
        self._by_size = sum_by(types.size - 1, sizes, weight, everyone_moments(types, layout))
        self._first, self._second = _factors(layout, sizes)

    def __call__(self, coverage: Floats) -> Floats:
        chances = np.append(coverage, 1.0)
        both = chances.take(self._first) * chances.take(self._second)
        moments: Floats = np.einsum("zm,zm->m", both, self._by_size)
        return moments
