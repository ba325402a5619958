"""The pure policies that a community's targeting allows, and the best one in any direction.

A pure policy is a `choice`: one option for each unit, where a unit is a household type or, under
`eligibility` and `age`, a status and size band.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from vaxplan.arrays import Floats, Ints
from vaxplan.model.community import Community
from vaxplan.model.households import HouseholdTypes, Invitation, Policy, sum_by
from vaxplan.model.options import Options, age_sets, household_options, member_options, ranks
from vaxplan.solve.moments import Layout, everyone_moments, traits_of


class OptionTables:
    """Each household type's options as arrays, whatever the households and scenarios are."""

    def __init__(self, types: HouseholdTypes, layout: Layout, options: Options) -> None:
        self.options, self.layout = options, layout
        self.traits, self._status = traits_of(types, layout), types.status
        self.width = int(options.counts.max())
        self.last = (options.counts - 1).astype(np.min_scalar_type(self.width))

    @cached_property
    def padded(self) -> Floats:
        """The moments of every (type, option), for problems small enough to hold them."""
        counts = self.options.counts
        type_index, number = np.arange(len(counts)).repeat(counts), ranks(counts)
        invited = self.options.invited(type_index, number).astype(float)
        features = np.zeros((len(counts), self.width, self.layout.size))
        sums = self.layout.products(self.traits[type_index], invited)
        features[type_index, number] = sums @ self.layout.from_sums.T
        return features

    @cached_property
    def search(self) -> "StemSearch":
        return StemSearch(self.options, self.layout, self.traits, self._status)


class StemSearch:
    """Values each stem from small tables, and completes it in closed form.

    An option's value is f times a row for its type, plus a quadratic form in f. Along the free age
    group that is a parabola, so the best number of its members is a rounded vertex.
    """

    def __init__(self, options: Options, layout: Layout, traits: Floats, status: Ints) -> None:
        self._options, self._layout = options, layout
        groups, counts, free = layout.groups, options.stem_counts, options.free
        types = np.arange(len(free))
        self._traits = np.ascontiguousarray(traits.T)
        self._factor = traits[:, -layout.statuses :].sum(axis=1)
        self._stem_factor = self._factor.repeat(counts)
        self._room, self._ways = options.room.astype(float), options.room + 1
        self._stem_room = self._room.repeat(counts)
        self._free_row, self._free_cell = free * len(free) + types, status * groups + free
        self._free_flat = types * groups + free
        self._stems = options.stems.astype(float)
        self._by_group = np.ascontiguousarray(self._stems.T)
        self._picks, which = distinct_stems(options.stems)
        first, second = layout.upper
        self._squares = self._picks[:, first] * self._picks[:, second]
        self._own = which * layout.statuses + status.repeat(counts)
        self._cross = self._own * groups + free.repeat(counts)
        # Takes the coefficients of f_i f_r to the symmetric matrix of their derivatives.
        self._hessian = np.zeros((len(first), groups * groups))
        self._hessian[np.arange(len(first)), first * groups + second] += 1
        self._hessian[np.arange(len(first)), second * groups + first] += 1

    def best(self, direction: Floats) -> Ints:
        """`direction` is over the layout's `sums`."""
        layout, counts, starts = self._layout, self._options.stem_counts, self._options.starts
        quadratic = direction[-layout.squares :].reshape(layout.statuses, -1)
        hessian = (quadratic @ self._hessian).reshape(layout.statuses, layout.groups, -1)
        rows = direction[: -layout.squares].reshape(-1, layout.groups).T @ self._traits
        values = (self._squares @ quadratic.T).take(self._own)
        slope = (self._picks @ hessian.reshape(-1, layout.groups).T).take(self._cross)
        bend = hessian.diagonal(axis1=1, axis2=2).take(self._free_cell) * (self._factor / 2)
        if layout.dilution:
            values *= self._stem_factor
            slope *= self._stem_factor
        values += np.einsum("ij,ij->j", rows.repeat(counts, axis=1), self._by_group)
        # A parabola that opens downwards is least at an end, like the chord between its ends.
        slope += (rows.take(self._free_row) + np.minimum(bend, 0) * self._room).repeat(counts)
        bend = np.maximum(bend, 1e-150).repeat(counts)
        extra = np.rint(-0.5 * slope / bend)
        np.minimum(np.maximum(extra, 0, out=extra), self._stem_room, out=extra)
        values += extra * (slope + bend * extra)
        least = np.minimum.reduceat(values, starts)
        (hits,) = (values == least.repeat(counts)).nonzero()
        if len(hits) > len(least):
            hits = hits[hits.searchsorted(starts)]
        choice: Ints = (hits - starts) * self._ways + extra.take(hits).astype(np.int64)
        return choice

    def invited(self, choice: Ints) -> Floats:
        stem, extra = np.divmod(choice, self._ways)
        invited = self._stems.take(self._options.starts + stem, axis=0)
        invited.ravel()[self._free_flat] += extra
        return invited


def distinct_stems(stems: Ints) -> tuple[Floats, Ints]:
    """The distinct rows, and which of them each row is."""
    radix = np.array([column.max() + 1 for column in stems.T], dtype=np.int64)
    place = np.concatenate([[1], radix.cumprod()])
    key = np.zeros(len(stems), dtype=np.int64)
    for column, value in zip(stems.T, place, strict=False):
        key += column * value
    if place[-1] <= 4 * len(key):  # marking is then quicker than sorting
        present = np.zeros(place[-1], dtype=bool)
        present[key] = True
        distinct, which = np.flatnonzero(present), (present.cumsum() - 1).take(key)
    else:
        distinct, which = np.unique(key, return_inverse=True)
    return (distinct[:, None] // place[:-1] % radix).astype(float), which


def option_tables(community: Community) -> OptionTables:
    """For `member` and `household` targeting."""
    types, vaccine = community.households.types, community.vaccine
    return _tables(types, Layout.of(community), vaccine.targeting, tuple(vaccine.eligible))


@lru_cache(maxsize=4)  # a case may give every community its own types
def _tables(
    types: HouseholdTypes, layout: Layout, targeting: str, eligible: tuple[bool, ...]
) -> OptionTables:
    listed = member_options if targeting == "member" else household_options
    return OptionTables(types, layout, listed(types, np.array(eligible)))


DENSE_ENTRIES = 150_000  # below this, one dense product beats the sparse tables


@dataclass(frozen=True, eq=False)
class Combination:
    """A convex combination of pure policies: their moments, and weights that sum to 1."""

    choices: Ints  # (policies, units)
    moments: Floats  # (policies, moments)
    weights: Floats  # (policies,)

    @property
    def mean(self) -> Floats:
        return self.weights @ self.moments

    def used(self) -> "Combination":
        keep = self.weights > 0
        return Combination(self.choices[keep], self.moments[keep], self.weights[keep])

    def blend(self, other: "Combination", share: float) -> "Combination":
        """This combination with `share` of the households following the other."""
        return Combination(
            np.vstack([self.choices, other.choices]),
            np.vstack([self.moments, other.moments]),
            np.concatenate([self.weights * (1 - share), other.weights * share]),
        )


class Pricing(ABC):
    """Finds a community's best pure policy in a direction of its moments."""

    last: Ints  # the choice that invites everyone eligible
    option_count: int

    @abstractmethod
    def best(self, direction: Floats) -> Ints:
        """The choice whose moments have the least product with `direction`."""

    @abstractmethod
    def moments(self, choice: Ints) -> Floats: ...

    def best_moments(self, directions: Floats) -> Floats:
        return np.array([self.moments(self.best(direction)) for direction in directions])

    def least(self, directions: Floats) -> Floats:
        """The least product with each direction."""
        values: Floats = (self.best_moments(directions) * directions).sum(axis=1)
        return values

    def combination(self, choices: Ints) -> Combination:
        """These pure policies, with all the weight on the first."""
        moments = np.array([self.moments(choice) for choice in choices])
        return Combination(choices, moments, np.eye(1, len(choices))[0])

    @cached_property
    def extremes(self) -> Combination:
        """Nobody, then everybody. No policy gives a lower R than the second, in any scenario."""
        everybody = self.moments(self.last)
        choices = np.stack([np.zeros_like(self.last), self.last])
        return Combination(
            choices, np.stack([np.zeros_like(everybody), everybody]), np.array([1.0, 0.0])
        )


class DensePricing(Pricing):
    """Holds the moments of every (unit, option), padded with the option of nobody."""

    def __init__(self, features: Floats, last: Ints) -> None:
        units, self._width, _ = features.shape
        self._features = features.reshape(units * self._width, -1)
        self._starts = np.arange(units) * self._width
        self._ones = np.ones(units)
        self.last, self.option_count = last, len(self._features)

    def best(self, direction: Floats) -> Ints:
        choice: Ints = (self._features @ direction).reshape(-1, self._width).argmin(axis=1)
        return choice

    def moments(self, choice: Ints) -> Floats:
        moments: Floats = self._ones @ self._features.take(self._starts + choice, axis=0)
        return moments

    def best_moments(self, directions: Floats) -> Floats:
        step = max(1, 200_000 // len(self._features))
        found = []
        for start in range(0, len(directions), step):
            values = directions[start : start + step] @ self._features.T
            choices = values.reshape(len(values), -1, self._width).argmin(axis=2)
            found.append(self._ones @ self._features.take(self._starts + choices, axis=0))
        return np.vstack(found)

    def least(self, directions: Floats) -> Floats:
        step = max(1, 200_000 // len(self._features))
        found = []
        for start in range(0, len(directions), step):
            values = self._features @ directions[start : start + step].T
            found.append(self._ones @ values.reshape(len(self._ones), self._width, -1).min(axis=1))
        return np.concatenate(found)


class SparsePricing(Pricing):
    """Prices from small tables, with no row of moments for each option."""

    def __init__(self, tables: OptionTables, weight: Floats, acceptance: Floats) -> None:
        self._search, self._layout = tables.search, tables.layout
        self._weighted = tables.traits * weight[:, None]
        self._from_sums = acceptance[:, None] * tables.layout.from_sums
        self.last, self.option_count = tables.last, int(tables.options.counts.sum())

    def best(self, direction: Floats) -> Ints:
        return self._search.best(direction @ self._from_sums)

    def moments(self, choice: Ints) -> Floats:
        return self._from_sums @ self._layout.sums(self._weighted, self._search.invited(choice))


def _band_units(community: Community) -> tuple[Ints, int]:
    """Each type's unit under `eligibility` or `age`, and the number of bands."""
    types, vaccine = community.households.types, community.vaccine
    starts = vaccine.band_starts if vaccine.targeting == "eligibility" else (1,)
    return types.status * len(starts) + types.band(starts), len(starts)


def band_moments(community: Community) -> Floats:
    """Inviting a set of age groups keeps those moments of inviting everyone that lie within it."""
    households, layout = community.households, Layout.of(community)
    sets, (unit, bands) = age_sets(community.vaccine.eligible), _band_units(community)
    weight = households.counts / households.population
    by_type = everyone_moments(households.types, layout)
    everyone = sum_by(unit, layout.statuses * bands, weight, by_type)
    first, second = layout.upper
    kept = np.hstack(
        [
            np.tile(sets, layout.cells + layout.statuses * layout.groups),
            np.tile(sets[:, first] & sets[:, second], layout.statuses),
        ]
    )
    features: Floats = everyone[:, None, :] * kept
    return features


def pricing_for(community: Community) -> Pricing:
    households, vaccine, layout = community.households, community.vaccine, Layout.of(community)
    acceptance = layout.acceptance(vaccine.uptake)
    if vaccine.targeting in ("eligibility", "age"):
        features = band_moments(community)
        last = np.full(len(features), features.shape[1] - 1, dtype=np.uint16)
        return DensePricing(features * acceptance, last)  # type: ignore[arg-type]
    tables, weight = option_tables(community), households.counts / households.population
    if len(weight) * tables.width * layout.size <= DENSE_ENTRIES:
        return DensePricing(tables.padded * (weight[:, None, None] * acceptance), tables.last)
    return SparsePricing(tables, weight, acceptance)


def to_policy(community: Community, combination: Combination) -> Policy:
    """The shares of each type's options under a combination."""
    types, vaccine = community.households.types, community.vaccine
    combination = combination.used()
    if vaccine.targeting in ("member", "household"):
        options = option_tables(community).options
        type_index, rank, share = _merged(combination.choices, combination.weights)
        return Policy(type_index, options.invited(type_index, rank), share)
    sets = age_sets(vaccine.eligible)
    unit, bands = _band_units(community)
    populated = np.bincount(unit, community.households.counts, types.statuses * bands) > 0
    invitations = tuple(
        Invitation(*divmod(int(n), bands), tuple(np.flatnonzero(sets[rank]).tolist()), float(share))
        for n, rank, share in zip(*_merged(combination.choices, combination.weights), strict=True)
        if populated[n] and rank
    )
    # Two sets that differ only in ages that a type lacks are the same option for it.
    present = (types.members[:, vaccine.eligible] > 0) @ (1 << np.arange(vaccine.eligible.sum()))
    type_index, rank, share = _merged(combination.choices[:, unit] & present, combination.weights)
    invited = (types.members[type_index] * sets[rank]).astype(np.int8)
    return Policy(type_index, invited, share, invitations)  # type: ignore[arg-type]


def _merged(choices: Ints, weights: Floats) -> tuple[Ints, Ints, Floats]:
    """Each (unit, option) that some choice takes, with its total weight."""
    width, first = int(choices.max()) + 1, choices[0]
    # Most units follow the first choice throughout, so few keys need sorting.
    which, other = np.nonzero(differs := choices != first)
    keys = np.concatenate(
        [np.arange(len(first)) * width + first, other * width + choices[which, other]]
    )
    order = keys.argsort(kind="stable")
    keys, each = keys[order], np.concatenate([weights @ ~differs, weights[which]])[order]
    starts = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]]))
    unit, rank = np.divmod(keys[starts], width)
    share = np.add.reduceat(each, starts)
    return unit, rank, share / np.bincount(unit, share)[unit]


def as_policy(community: Community, policy: Combination | Policy) -> Policy:
    return to_policy(community, policy) if isinstance(policy, Combination) else policy
