"""One community within a program: what each unit may choose, its limits and its risk."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import cast

import numpy as np
from scipy import sparse

from vaxplan.allocate.extensive.program import Program, Term, diagonal
from vaxplan.arrays import Flags, Floats, Ints
from vaxplan.errors import InputError
from vaxplan.model.community import Community
from vaxplan.model.generation import AgeGeneration
from vaxplan.model.households import Invitation, Policy
from vaxplan.model.measures import SAME_PROBABILITY, Risk, mean_excess
from vaxplan.model.reproduction import (
    option_q,
    outside_contacts,
    policy_generation,
    reproduction_number,
)
from vaxplan.model.scenarios import Disease

# The columns of one community: what each unit may choose, and what that costs and changes.
#
# A unit is a household type or, under `eligibility` and `age`, a status and size band. Inviting
# nobody has no column: it takes whatever share the unit's other choices leave.

_BLOCK = 200_000  # scenario-option pairs at a time


def _goes_by_age(community: Community) -> bool:
    return community.vaccine.targeting in ("eligibility", "age")


def option_count(community: Community) -> float:
    """At least as many (household type, option) pairs as `Choices` would list."""
    households, vaccine = community.households, community.vaccine
    if _goes_by_age(community):
        return len(households.counts) * (2.0 ** int(vaccine.eligible.sum()) - 1)
    members = households.types.members[households.counts > 0] * vaccine.eligible
    if vaccine.targeting == "household":
        return len(members)
    return float(((members + 1.0).prod(axis=1) - 1).sum())


@dataclass(frozen=True, eq=False)
class Choices:
    """One community's columns: the options that each unit of households may choose."""

    community: Community
    type_index: Ints  # (options,)
    invited: Ints  # (options, age groups)
    column: Ints  # (options,)
    unit: Ints  # (columns,)
    rules: tuple[tuple[int, int, tuple[int, ...]], ...] | None = None  # status, band, age groups

    @classmethod
    def of(cls, community: Community) -> "Choices":
        if _goes_by_age(community):
            return cls._by_age(community)
        members = community.households.types.members * community.vaccine.eligible
        kinds = np.flatnonzero((community.households.counts > 0) & members.any(axis=1))
        if community.vaccine.targeting == "household":
            picks = list(members[kinds, None])
        else:
            picks = [np.indices(p + 1).reshape(len(p), -1).T[1:] for p in members[kinds]]
        unit = np.repeat(np.arange(len(kinds)), np.array([len(p) for p in picks], dtype=int))
        return cls(
            community, kinds[unit], np.vstack([members[:0], *picks]), np.arange(len(unit)), unit
        )

    @classmethod
    def _by_age(cls, community: Community) -> "Choices":
        households, vaccine = community.households, community.vaccine
        types = households.types
        band = types.band(vaccine.band_starts if vaccine.targeting == "eligibility" else (1,))
        lived_in = households.counts > 0
        units = sorted(
            set(zip(types.status[lived_in].tolist(), band[lived_in].tolist(), strict=True))
        )
        sets = list(product(*([0, 1] if allowed else [0] for allowed in vaccine.eligible)))[1:]
        rules, kinds, invited = [], [], []
        for (status, within), ages in product(units, sets):
            rules.append((status, within, tuple(np.flatnonzero(ages).tolist())))
            kinds.append(np.flatnonzero((types.status == status) & (band == within)))
            invited.append(types.members[kinds[-1]] * ages)
        return cls(
            community,
            np.concatenate([band[:0], *kinds]),
            np.vstack([types.members[:0], *invited]),
            np.repeat(np.arange(len(rules)), np.array([len(k) for k in kinds], dtype=int)),
            np.repeat(np.arange(len(units)), len(sets)),
            tuple(rules),
        )

    def __len__(self) -> int:
        return len(self.unit)

    @cached_property
    def membership(self) -> sparse.csr_array:
        """Which columns each unit has."""
        shape = int(self.unit.max(initial=-1)) + 1, len(self)
        return sparse.csr_array(
            (np.ones(len(self)), (self.unit, np.arange(len(self)))), shape=shape
        )

    def _by_column(self, per_household: Floats) -> Floats:
        households = self.community.households.counts[self.type_index]
        return np.bincount(self.column, households * per_household, len(self)).astype(float)

    @cached_property
    def _courses(self) -> Floats:
        status = self.community.households.types.status[self.type_index]
        return self.invited * self.community.vaccine.uptake[status]

    @cached_property
    def doses(self) -> Floats:
        """Each column's doses, at a share of 1."""
        status = self.community.households.types.status[self.type_index]
        per_course = self.community.vaccine.doses_per_course[status]
        return self._by_column((self._courses * per_course).sum(axis=1))

    def coverage_rows(self) -> Iterator[tuple[str, Floats, float]]:
        """(name, coefficients, limit): each floor and cap, as an upper limit."""
        households, vaccine = self.community.households, self.community.vaccine
        types, groups = households.types, np.eye(len(vaccine.min_coverage))
        ages = [
            (f"a{n + 1}", group, vaccine.min_coverage[n], vaccine.max_coverage[n])
            for n, group in enumerate(groups)
        ]
        ages.append(
            ("all", groups.sum(axis=0), vaccine.min_total_coverage, vaccine.max_total_coverage)
        )
        band = types.band(vaccine.band_starts if vaccine.even_floors else (1,))
        for name, group, floor, cap in ages:
            limits = [(f"cap_{name}", band >= 0, 1.0, cap)] if cap < 1 else []
            if floor > 0:
                limits += [
                    (f"floor_{name}_b{b + 1}", band == b, -1.0, floor) for b in np.unique(band)
                ]
            for label, counted, sign, value in limits:
                if (people := (households.counts * counted) @ types.members @ group) > 0:
                    courses = self._by_column(self._courses @ group * counted[self.type_index])
                    yield label, sign * courses / people, sign * float(value)

    def q_change(self, disease: Disease) -> Floats:
        """What each column does to R at one outside contact, by (scenario, column)."""
        households, uptake = self.community.households, self.community.vaccine.uptake
        types, count = households.types, len(disease.household_transmission)
        change = np.zeros((count, len(self)))
        for first in range(0, len(self.column), 1024):
            some = slice(first, first + 1024)
            kinds, column = self.type_index[some], self.column[some]
            distinct, which = np.unique(kinds, return_inverse=True)
            starts = np.flatnonzero(np.diff(column, prepend=-1))
            weight = households.counts[kinds] / households.population
            whole = types.members[distinct]
            given = types.members[kinds], self.invited[some], types.status[kinds]
            step = _BLOCK // len(kinds)
            for start in range(0, count, step):
                rows = slice(start, start + step)
                q = option_q(disease, uptake, *given, rows)
                q0 = option_q(disease, uptake, whole, 0 * whole, types.status[distinct], rows)
                q = (q - q0[:, which]) * weight
                if len(starts) < len(kinds):
                    q = np.add.reduceat(q, starts, axis=1)
                change[rows, column[0] : column[-1] + 1] += q
        return change

    def tidy(self, shares: Floats) -> Floats:
        """A solver's shares, without the rounding that leaves one below 0 or a unit above 1."""
        shares = np.maximum(shares, 0)
        tidied: Floats = shares / np.maximum(self.membership @ shares, 1)[self.unit]
        return tidied

    def policy(self, shares: Floats) -> Policy:
        types = self.community.households.types
        used = np.flatnonzero(shares[self.column] > 0)
        kinds, share = self.type_index[used], shares[self.column[used]]
        left = np.maximum(1 - np.bincount(kinds, share, len(types.members)), 0)
        idle = np.flatnonzero(left > 1e-15)
        options = np.vstack(
            [
                np.column_stack([kinds, self.invited[used]]),
                np.column_stack([idle, 0 * types.members[idle]]),
            ]
        )
        # Two sets of ages are one option for a type that lacks the ages in which they differ.
        options, which = np.unique(options, axis=0, return_inverse=True)
        merged = np.bincount(which.ravel(), np.concatenate([share, left[idle]])).astype(float)
        invitations = None
        if self.rules is not None:
            taken = zip(self.rules, shares.tolist(), strict=True)
            invitations = tuple(Invitation(*rule, part) for rule, part in taken if part > 0)
        return Policy(options[:, 0], options[:, 1:], merged, invitations)

    def labels(self) -> Iterator[str]:
        """For each column: its status, then its band and age groups, or its members and invited."""
        if self.rules is not None:
            for status, band, ages in self.rules:
                yield f"s{status + 1}_b{band + 1}_a{_joined([age + 1 for age in ages])}"
            return
        types = self.community.households.types
        for kind, invited in zip(self.type_index, self.invited.tolist(), strict=True):
            members = _joined(types.members[kind].tolist())
            yield f"s{types.status[kind] + 1}_p{members}_f{_joined(invited)}"


def _joined(numbers: list[int]) -> str:
    return "_".join(map(str, numbers))


MAX_ENTRIES = 50_000_000  # HiGHS takes about 100 bytes for each
PROBABILITY_SCALE = 1e3  # so that the solver's tolerance is far below `SAME_PROBABILITY`
_BROKEN = 3e-9  # more than the LP itself may leave
_HOPELESS = 1e-8  # above the threshold by more than rounding


def target(community: Community) -> Risk:
    """The community's target, with any share turned into an excess."""
    return community.risk.resolved(
        reproduction_number(community, None, 0), community.scenarios.probability
    )


def excess_under(community: Community, policy: Policy, level: int) -> float:
    r = reproduction_number(community, policy, level)
    return mean_excess(r, community.scenarios.probability, community.risk.threshold)


def judged(community: Community, risk: Risk) -> Community:
    """The community with the scenarios that this target is judged on."""
    return replace(community, scenarios=risk.judged_on(community.scenarios))


def require_size(blocks: Iterable[tuple[Community, int, Risk | None]]) -> None:
    """Refuse a program of these blocks if it is too large. None stands for a shortage rule."""
    entries = 0.0
    for community, level, risk in blocks:
        if risk is not None and risk.measure in ("average", "cvar"):
            rows = 1 if risk.measure == "average" else len(community.scenarios)
        else:
            rows = int(
                (reproduction_number(community, None, level) > community.risk.threshold).sum()
            )
        entries += option_count(community) * (rows + 1)
        if entries > MAX_ENTRIES:
            raise InputError(
                f"the plain model would have at least {entries:,.0f} coefficients (options times "
                f"scenarios), and its limit is {MAX_ENTRIES:,}. Take fewer communities (only), "
                "levels (intervention.choose) or scenarios (sampling.scenarios), or a coarser "
                "vaccine.targeting. The fast solver has no such limit"
            )


Plane = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class _ScenarioRows:
    """One community's scenarios, as rows of a program."""

    rows: Ints  # their places among the community's scenarios
    community: Community  # with these alone
    contacts: Floats
    most: Floats  # the largest excess of any policy

    @property
    def probability(self) -> Floats:
        return self.community.scenarios.probability

    def taken(self, index: Ints) -> "_ScenarioRows":
        scenarios = self.community.scenarios.subset(index, self.probability[index])
        community = replace(self.community, scenarios=scenarios)
        return _ScenarioRows(self.rows[index], community, self.contacts[index], self.most[index])


class CommunityBlock:
    """With a column `chosen`, every limit is multiplied by it, so that at 0 the block is void.

    A dose never raises R. So a scenario controlled with no doses needs no row, and another's
    excess with no doses is the tightest big-M. Under a contact matrix R is convex, and its rows are
    tangent planes, added as solutions break them.
    """

    def __init__(
        self,
        program: Program,
        choices: Choices,
        level: int,
        tag: str = "c1",
        chosen: Ints | None = None,
    ) -> None:
        self.choices, self.community, self._level = choices, choices.community, level
        self._program, self._tag, self._chosen = program, tag, chosen
        self._threshold = self.community.risk.threshold
        self.shares = program.columns(f"share_{tag}", len(choices), suffixes=choices.labels)
        self._rows("whole", [(self.shares, choices.membership)], 1.0)
        for name, coefficients, limit in choices.coverage_rows():
            self._rows(name, [(self.shares, coefficients)], limit)

    def _rows(
        self, name: str, terms: list[Term], limit: Floats | float, scenarios: Ints | None = None
    ) -> None:
        numbers = None if scenarios is None else (scenarios + 1).tolist
        self._program.rows(f"{name}_{self._tag}", terms, limit, per=self._chosen, suffixes=numbers)

    def _columns(self, name: str, scenarios: Ints, upper: Floats | None = None) -> Ints:
        """One for each scenario: binary, unless it has an upper bound."""
        return self._program.columns(
            f"{name}_{self._tag}",
            len(scenarios),
            1.0 if upper is None else upper,
            integer=upper is None,
            suffixes=(scenarios + 1).tolist,
        )

    def _scenarios(self, community: Community, every: bool = False) -> _ScenarioRows:
        """Those that need a row."""
        scenarios, generation = community.scenarios, policy_generation(community, None)
        outside = outside_contacts(community, self._level, generation)
        most = generation.total
        if isinstance(generation, AgeGeneration) and not community.mixing.monotone:
            ceiling = replace(community.mixing, factor=np.abs(community.mixing.factor))
            most = replace(generation, mixing=ceiling).total
        over = outside * most - self._threshold
        rows = np.flatnonzero((over > 0) | every)
        kept = replace(community, scenarios=scenarios.subset(rows, scenarios.probability[rows]))
        return _ScenarioRows(rows, kept, outside[rows], over[rows])

    def _plane(self, some: _ScenarioRows, policy: Policy | None) -> Plane:
        """The excess with no doses and each column's effect, on the plane that meets R here."""
        disease, over = some.community.scenarios.disease, some.most
        if not self.community.mixing.even and len(some.rows):
            weights = cast("AgeGeneration", policy_generation(some.community, policy)).weights.T[
                :, None
            ]
            beta, lam = disease.susceptibility * weights, disease.infectivity * weights
            disease = replace(disease, susceptibility=beta, infectivity=lam)
            households, types = self.community.households, self.community.households.types
            nobody = types.members, 0 * types.members, types.status
            uptake = self.community.vaccine.uptake
            weight = households.counts / households.population
            over = some.contacts * (option_q(disease, uptake, *nobody) @ weight) - self._threshold
        change = self.choices.q_change(disease)
        change *= some.contacts[:, None]
        return over, change

    def _control(
        self, some: _ScenarioRows, relief: Sequence[Term] = (), plane: Plane | None = None
    ) -> None:
        """R plus the terms of `relief` is within the threshold, in each of these scenarios."""
        over, change = plane or self._plane(some, None)
        self._rows("r", [(self.shares, change), *relief], -over, some.rows)

        def separate(values: Floats) -> bool:
            policy = self.choices.policy(self.choices.tidy(values[self.shares]))
            r = some.contacts * policy_generation(some.community, policy).total
            r += sum(part @ values[columns] for columns, part in relief)
            if len(broken := np.flatnonzero(r > self._threshold + _BROKEN)):
                over, change = self._plane(some.taken(broken), policy)
                terms = [(self.shares, change), *((c, part[broken]) for c, part in relief)]
                self._rows("r", terms, -over, some.rows[broken])
            return bool(len(broken))

        if not self.community.mixing.even and len(some.rows):
            self._program.separators.append(separate)

    def limit_doses(self, doses: float) -> None:
        population = self.community.households.population
        self._rows("need", [(self.shares, self.choices.doses / population)], doses / population)

    def require_doses(self, doses: float) -> None:
        if doses > 0:
            # It may equal the need, and a limit at the very edge must survive rounding.
            per_head = 1 / self.community.households.population
            terms: list[Term] = [(self.shares, -per_head * self.choices.doses)]
            self._rows("fair_share", terms, -per_head * doses * (1 - 1e-11))

    def require(self, risk: Risk) -> None:
        """Add the rows of a target that has no `excess_share`."""
        tail = 1 - (risk.reliability or 0.0)
        if risk.measure == "chance":
            lost, probability, certain = self.given_up(tail)
            budget = (tail + SAME_PROBABILITY - certain) * PROBABILITY_SCALE
            self._rows("reliability", [(lost, probability * PROBABILITY_SCALE)], budget)
        elif risk.measure == "excess" and risk.excess:
            self._limit_excess(risk.excess)
        elif risk.measure == "cvar" and tail > self.community.scenarios.probability.min():
            self._limit_tail(tail)
        elif risk.in_every_scenario or risk.measure == "cvar":
            self._control(self._scenarios(judged(self.community, risk)))
        else:
            raise InputError(f"the plain model has no rows for the measure '{risk.measure}'")

    def excess(self) -> tuple[Ints, Floats]:
        """A column for each scenario's excess, and their probabilities."""
        some = self._scenarios(self.community)
        excess = self._columns("excess", some.rows, some.most)
        self._control(some, [(excess, diagonal(-np.ones(len(excess))))])
        return excess, some.probability

    def _limit_excess(self, allowed: float) -> None:
        excess, probability = self.excess()
        unit = row_unit(probability)
        self._rows("mean_excess", [(excess, probability / unit)], allowed / unit)

    def _limit_tail(self, tail: float) -> None:
        """The LP of Rockafellar and Uryasev: a quantile of R plus the mean overshoot beyond it."""
        some = self._scenarios(self.community, every=True)
        # The quantile is the threshold less `margin`, and R is never below 0.
        margin = self._program.columns(f"margin_{self._tag}", 1, self._threshold)
        beyond = self._columns("beyond", some.rows, some.most + self._threshold)
        ones = np.ones(len(beyond))
        self._control(some, [(margin, ones[:, None]), (beyond, diagonal(-ones))])
        weights = self.community.scenarios.probability / tail
        self._rows("tail", [(margin, -np.ones(1)), (beyond, weights)], 0.0)

    def given_up(self, most: float) -> tuple[Ints, Floats, float]:
        """Binaries that each give a scenario up, and their probabilities.

        Also the probability that no policy controls. A scenario likelier than `most` has no binary.
        """
        some = self._scenarios(self.community)
        over, change = self._plane(some, None)
        lowest = over.copy()
        if len(self.choices):
            starts = self.choices.membership.indptr[:-1]
            lowest += np.minimum.reduceat(change, starts, axis=1).sum(axis=1)
        hopeless: Flags = lowest > _HOPELESS
        certain = float(some.probability[hopeless].sum())
        if hopeless.any():
            some = some.taken(np.flatnonzero(~hopeless))
            over = over[~hopeless]
            change = change[~hopeless]
        free = np.flatnonzero(some.probability <= most - certain + 2 * SAME_PROBABILITY)
        lost = self._columns("lost", some.rows[free])
        self._control(some, [(lost, diagonal(-some.most)[:, free])], (over, change))
        return lost, some.probability[free], certain


def row_unit(probability: Floats) -> float:
    """What to divide a row of probabilities by, so that tolerance hides no rare scenario."""
    if not len(probability):
        return 1.0
    return max(float(probability.min()), 1e-5 * float(probability.max()))
