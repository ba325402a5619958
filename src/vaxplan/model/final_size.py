"""Infections and deaths if the epidemic runs its course: the final-size equations."""

from dataclasses import dataclass

import numpy as np

from vaxplan.arrays import Floats, Ints
from vaxplan.errors import SolverError
from vaxplan.model.community import Community
from vaxplan.model.generation import Mixing
from vaxplan.model.households import Offers, Policy
from vaxplan.model.measures import CONTROLLED
from vaxplan.model.outcomes import OUTCOMES
from vaxplan.model.reproduction import dilution_factor
from vaxplan.model.scenarios import Disease


@dataclass(frozen=True, eq=False)
class People:
    """Rows are households, and columns are kinds of person whom the disease treats alike."""

    counts: Floats  # (rows, kinds): members
    weight: Floats  # (rows,): such households per head of population
    status: Ints  # (kinds,), like all that follow
    group: Ints
    vaccinated: Floats  # the chance that such a person has a new dose
    dilution: Floats  # what household transmission is multiplied by in their household
    mixing: Mixing

    @classmethod
    def of(cls, community: Community, vaccination: Policy | Offers) -> "People":
        households, dilution = community.households, community.scenarios.disease.dilution
        types = households.types
        if isinstance(vaccination, Offers):
            kinds, share = np.arange(len(types.members)), np.ones(len(types.members))
            members, chance = types.members, vaccination.coverage
            by_size = bool(dilution) or not (chance == chance[:, :1]).all()
        else:
            policy, uptake = vaccination, community.vaccine.uptake
            kinds, share, by_size = policy.type_index, policy.share, bool(dilution)
            members = np.hstack([types.members[kinds] - policy.invited, policy.invited])
            chance = np.hstack([0 * uptake, uptake])[:, None].repeat(types.size.max(), axis=1)
        weight = households.counts[kinds] * share / households.population
        used = np.flatnonzero(weight > 0)
        kinds, members = kinds[used], members[used]
        sizes, width = chance.shape[1] if by_size else 1, members.shape[1]
        cell = types.status[kinds] * sizes + (types.size[kinds] - 1) * by_size
        by_cell = np.zeros((len(used), types.statuses * sizes, width))
        by_cell[np.arange(len(used)), cell] = members
        counts = by_cell.reshape(len(used), -1)
        present = np.flatnonzero(weight[used] @ counts)
        status, size, column = np.unravel_index(present, (types.statuses, sizes, width))
        return cls(
            np.ascontiguousarray(counts[:, present]),
            weight[used],
            status,
            column % types.members.shape[1],
            chance[status, size, column],
            dilution_factor(size + 1, dilution),
            community.mixing,
        )

    @property
    def per_head(self) -> Floats:
        return self.weight @ self.counts

    def each(self, values: Floats, scenarios: Ints) -> Floats:
        """A disease parameter by (scenario, kind)."""
        return values[scenarios[:, None], self.status, self.group]

    @property
    def pools(self) -> Floats:
        """1 where a kind is in a pool of contacts, by (kind, pool)."""
        return np.eye(len(self.mixing.kernel))[self.mixing.pool[self.group]]

    def not_immune(self, disease: Disease, scenarios: Ints) -> Floats | float:
        """The chance that they could be infected before any new dose, by (scenario, kind)."""
        return 1.0 if disease.immune is None else 1 - self.each(disease.immune, scenarios)

    def susceptible(self, disease: Disease, scenarios: Ints) -> Floats:
        """The same with the new doses."""
        unprotected = 1 - self.vaccinated * self.each(disease.efficacy, scenarios)
        return unprotected * self.not_immune(disease, scenarios)


_BLOCK = 100_000  # scenario-household pairs at a time
_TOLERANCE = 1e-6
_MOST_STEPS = 100


def final_size(people: People, disease: Disease, scenarios: Ints, contacts: Floats) -> Floats:
    """Each of `OUTCOMES` per head, by (outcome, scenario): NaN where its parameters are missing."""
    counted = np.full((len(OUTCOMES), len(scenarios)), np.nan)
    if (actual := disease.against_infection) is None:
        return counted
    disease, step = actual, max(_BLOCK // len(people.weight), 1)
    caught = np.vstack(
        [
            _FinalSize(people, disease, scenarios[n : n + step], contacts[n : n + step]).settled()
            for n in range(0, len(scenarios), step)
        ]
    )
    dosed = people.vaccinated * (1 - people.each(disease.efficacy, scenarios))
    caught *= people.not_immune(disease, scenarios)
    for row, outcome in zip(counted, OUTCOMES.values(), strict=True):
        if (rates := outcome.per_infection(disease)) is not None:
            count, reduction = (people.each(rate, scenarios) for rate in rates)
            row[:] = (caught * (1 - people.vaccinated + dosed * (1 - reduction)) * count).sum(
                axis=1
            )
    return counted


class _FinalSize:
    """The final-size equations of one vaccinated community, in some scenarios."""

    def __init__(self, people: People, disease: Disease, scenarios: Ints, contacts: Floats) -> None:
        self._counts, self._per_head = people.counts, people.per_head
        self._weighted = people.counts * people.weight[:, None]
        self._pools, self._kernel = people.pools, people.mixing.kernel
        self._even, susceptible = people.mixing.even, people.susceptible(disease, scenarios)
        self._susceptibility = people.each(disease.susceptibility, scenarios)
        self._force = contacts[:, None] * people.each(disease.infectivity, scenarios) * susceptible
        self._at_home = (
            disease.household_transmission[scenarios, None] * people.dilution * susceptible
        )

    def _escapes(self, pressure: Floats, rows: Ints) -> tuple[Floats, Floats, Floats]:
        """Chances under a pressure by (scenario, kind): that a person escapes outside, that a
        housemate does not bring it home to them, and, by household, that no member does."""
        escapes = np.exp(-self._susceptibility[rows] * pressure)
        harmless = np.maximum(1 - self._at_home[rows] * (1 - escapes), 1e-30)
        whole_household = np.log(harmless) @ self._counts.T
        return escapes, harmless, np.exp(whole_household, out=whole_household)

    def _reached(self, pressure: Floats, rows: Ints) -> Floats:
        """People of each kind, per head, whom infection reaches, be they immune or not."""
        escapes, harmless, whole_household = self._escapes(pressure[:, None], rows)
        reached: Floats = self._per_head - escapes / harmless * (whole_household @ self._weighted)
        return np.maximum(reached, 0)

    def _response(self, slopes: Floats, rows: Ints | slice) -> Floats:
        """How the pressure that is caused rises, from how those reached do."""
        return self._kernel @ self._pools.T @ (self._force[rows, :, None] * slopes)

    def _first_response(self) -> Floats:
        """To a first pressure. Its radius is R, so there is an epidemic where that is above 1."""
        housemates = self._weighted.T @ self._counts - np.diag(self._per_head)
        by_kind = np.diag(self._per_head) + housemates * self._at_home[:, None]
        return self._response((by_kind * self._susceptibility[:, None]) @ self._pools, slice(None))

    def _with_slopes(self, pressure: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """`_reached` under a pressure by pool, and its slope in each pool."""
        pools, beta = self._pools, self._susceptibility[rows]
        escapes, harmless, whole_household = self._escapes(pressure @ pools.T, rows)
        own = escapes / harmless
        missed = own * (whole_household @ self._weighted)
        brought = beta * self._at_home[rows] * own  # how fast a housemate stops being harmless
        slopes = (missed * (beta - brought))[:, :, None] * pools
        for n, kinds in enumerate(pools.T > 0):
            rising = brought[:, kinds] @ self._counts.T[kinds]
            rising *= whole_household
            slopes[:, :, n] += own * (rising @ self._weighted)
        return np.maximum(self._per_head - missed, 0), slopes

    def _settled_by_pool(self) -> Floats:
        """Newton's method from above. The pressure caused is concave, so it never overshoots."""
        found, to_pressure = np.zeros_like(self._force), self._pools @ self._kernel
        radius = np.abs(np.linalg.eigvals(self._first_response())).max(axis=1)
        rows = np.flatnonzero(radius > 1 + CONTROLLED)
        pressure = (self._force[rows] * self._per_head) @ to_pressure
        for _ in range(_MOST_STEPS):
            if not len(rows):
                return found
            reached, slopes = self._with_slopes(pressure, rows)
            caused = (self._force[rows] * reached) @ to_pressure
            steady = np.eye(len(self._kernel)) * (1 + 1e-12) - self._response(slopes, rows)
            move = np.linalg.solve(steady, (caused - pressure)[:, :, None])
            # What is left after the move is about its square.
            found[rows] = np.maximum(reached + (slopes @ move)[:, :, 0], 0)
            going = (np.abs(move[:, :, 0]) > _TOLERANCE**0.5 * (pressure + 1e-5)).any(axis=1)
            rows, pressure = rows[going], np.maximum(pressure + move[:, :, 0], 0)[going]
        raise SolverError("The final size of the epidemic did not settle.")

    def settled(self) -> Floats:
        """`_reached` at the largest pressure that sustains itself.

        Pressure over the pressure that it causes is nearly a straight line, rising from 1 / R, so
        a bracketed secant search takes about five steps.
        """
        if not self._even:
            return self._settled_by_pool()
        r, found = self._first_response()[:, 0, 0], np.zeros_like(self._force)
        rows = np.flatnonzero(r > 1 + CONTROLLED)
        pressure = high = self._force[rows] @ self._per_head
        earlier = low = np.zeros(len(rows))
        earlier_miss = 1 / r[rows] - 1
        for _ in range(_MOST_STEPS):
            if not len(rows):
                return found
            found[rows] = reached = self._reached(pressure, rows)
            caused = np.maximum((self._force[rows] * reached).sum(axis=1), 1e-100)
            miss = pressure / caused - 1
            low, high = np.where(miss < 0, pressure, low), np.where(miss < 0, high, pressure)
            rise = miss - earlier_miss
            move = miss * (pressure - earlier) / np.where(rise == 0, 1e-100, rise)
            going = np.minimum(np.abs(move), high - low) > _TOLERANCE * (pressure + 0.01)
            after = pressure - move
            after = np.where((low < after) & (after < high), after, (low + high) / 2)
            state = rows, pressure, miss, after, low, high
            rows, earlier, earlier_miss, pressure, low, high = (part[going] for part in state)
        raise SolverError("The final size of the epidemic did not settle.")
