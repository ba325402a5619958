"""The doses that each community must and may get: its floors, its fair share and its caps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from vaxplan.allocate.supply.queues import EVERYDAY_RULES, Queue
from vaxplan.arrays import Floats, bisected
from vaxplan.case.case import Case
from vaxplan.errors import ConflictError, SolverError
from vaxplan.model.community import Community, CoverageLimit, coverage_limits
from vaxplan.notices import case_key, either, listing, notice
from vaxplan.parallel.workers import Workers
from vaxplan.phrases import legible
from vaxplan.solve.knapsack import fits
from vaxplan.solve.master import minimise, no_cuts
from vaxplan.solve.need import Change, fewest_doses, smallest_change
from vaxplan.solve.pricing import Combination
from vaxplan.solve.subproblem import Row, StoppingRule, Subproblem

_NAMED = 5


@dataclass(frozen=True, eq=False)
class Floor:
    """The policy of fewest doses that keeps a community's floors on coverage."""

    combination: Combination
    doses: float


def _floor(community: Community) -> Floor | list[Change]:
    problem = Subproblem(community)
    if (combination := fewest_doses(problem)) is None:
        return smallest_change(problem)
    return Floor(combination, float(problem.cost @ combination.mean) * problem.population)


def find_floors(case: Case, workers: Workers) -> list[Floor]:
    """Each community's cheapest policy within its limits."""
    found = workers.each("Checking the coverage limits", _floor, case.communities)
    conflicts = [
        f"- {legible(community.name)}: "
        + listing((_remedy(case, *change) for change in changes), " and ")
        for community, changes in zip(case.communities, found, strict=True)
        if isinstance(changes, list)
    ]
    if conflicts:
        more = len(conflicts) - _NAMED
        limits = (limit for changes in found if isinstance(changes, list) for limit, _ in changes)
        raise ConflictError(
            listing(
                [
                    "The coverage floors cannot be met within the caps, the uptake and the "
                    "targeting. The smallest change that would do:",
                    *conflicts[:_NAMED],
                    *([f"- and changes in {more:,} more communities"] if more > 0 else []),
                ],
                "\n",
            ),
            remedy=next((f"vaccine.{_name(case, limit)}" for limit in limits), None),
        )
    return [floor for floor in found if isinstance(floor, Floor)]


def _name(case: Case, limit: CoverageLimit) -> str:
    group = "" if limit.group is None else f":{case.age_groups[limit.group]}"
    return f"{'min' if limit.is_floor else 'max'}_coverage{group}"


def _remedy(case: Case, limit: CoverageLimit, wanted: float) -> str:
    band = "" if limit.band is None else f" (for households of {case.size_bands[limit.band]})"
    # Rounded towards what fits, so that the printed value does.
    verb, value = "raise", math.ceil(wanted * 1e4 - 1e-7) / 1e4
    if limit.is_floor:
        verb, value = "lower", max(math.floor(wanted * 1e4 + 1e-7) / 1e4, 0)
    name = _name(case, limit)
    in_percent = case_key(name) + f" from {100 * limit.value:g}% to {100 * value:g}%"
    return f"{verb} " + either(f"{name} from {limit.value:g} to {value:g}", in_percent) + band


class Demand(NamedTuple):
    """Doses that any supply must cover."""

    doses: float
    what: str  # to come before the figure
    otherwise: str  # another remedy than more supply

    @property
    def whole_doses(self) -> int:
        return math.ceil(self.doses * (1 - 1e-12))


def too_little(supply: float, broken: Demand, *others: Demand) -> ConflictError:
    """Name the supply that covers the other demands too, lest the remedy fail on the next one."""
    most = max(broken, *others, key=lambda demand: demand.whole_doses) if others else broken
    also = "" if most is broken else f"{most.what} {most.whole_doses:,}. "
    return ConflictError(
        notice(
            "{what} {doses:,} doses, and the supply is {supply:,}. {also}The smallest change that "
            "would do: raise `supply.doses` to {enough}. Or {otherwise}.",
            "too-little",
            what=broken.what,
            doses=broken.whole_doses,
            supply=math.floor(supply),
            also=also,
            enough=either(str(most.whole_doses), f"{most.whole_doses:,} doses"),
            otherwise=broken.otherwise,
        ),
        remedy="supply.doses",
    )


def check_limits(case: Case) -> None:
    """Raise the conflicts that show without solving for any need."""
    doses = sum(community.reserved_doses for community in case.communities)
    if any(map(coverage_limits, case.communities)):
        doses += sum(floor.doses for floor in find_floors(case, Workers()))
    supply = case.supply.stated_doses(case.population)
    if supply is not None and not fits(doses, supply):
        demand = floors_demand(case, doses)
        raise ConflictError(
            f"{demand.what} {demand.whole_doses:,} doses, and the supply is "
            f"{math.floor(supply):,}."
            + either(" `vaxplan plan` names the smallest change that would do."),
            remedy="supply.doses",
        )


def floors_demand(case: Case, doses: float) -> Demand:
    reserved = any(community.reserved_doses for community in case.communities)
    return Demand(
        doses, f"The coverage floors{' and reserved doses' * reserved} need", "lower them"
    )


def without_floors(community: Community) -> Community:
    vaccine = community.vaccine
    free = replace(
        vaccine, min_coverage=np.zeros_like(vaccine.min_coverage), min_total_coverage=0.0
    )
    return replace(community, vaccine=free) if vaccine.has_floors else community


SUGGESTED_SHARE = 0.8  # its cost is shown where a case sets none


class ProRata:
    """What pro rata gives each community of any supply, apart from reserved doses."""

    def __init__(self, case: Case) -> None:
        self._queue = Queue.of(case, EVERYDAY_RULES["pro_rata"])
        self._people = np.array([c.households.population for c in case.communities])
        self._reserved = sum(community.reserved_doses for community in case.communities)

    def doses(self, supply: float) -> Floats:
        """In proportion to population, where pro rata itself cannot keep the limits."""
        if self._queue is not None and self._queue.fits(supply):
            return self._queue.by_community(self._queue.step_for(supply))
        return np.asarray(self._people / self._people.sum() * max(supply - self._reserved, 0.0))

    def fair_doses(self, share: float, supply: float, floors: Floats, most: Floats) -> Floats:
        """This share of them, kept between each community's floors and the most that it may get.

        Floors can take more under some targeting than under pro rata. The share is then lowered
        until the supply covers it.
        """
        pro_rata, spendable = self.doses(supply), (supply - self._reserved) * (1 - 2e-12)

        def at(share: float) -> Floats:
            return np.maximum(np.minimum(share * pro_rata, most), floors)

        if at(share).sum() > spendable:
            share = bisected(lambda tried: at(tried).sum() > spendable, 0.0, share)[0]
        return at(share)


def keeps(doses: Floats, fair_doses: Floats) -> bool:
    """Whether every community gets its fair doses, but for rounding."""
    return bool((doses >= fair_doses * (1 - 1e-6) - 1e-6).all())


@dataclass(frozen=True, eq=False)
class Reach:
    """A community's policies of fewest and of most doses. Reserved doses count nowhere here."""

    fewest: Combination
    most: Combination
    cost: Floats  # doses for each moment
    limits: Sequence[Row]

    @classmethod
    def of(cls, community: Community) -> "Reach":
        problem = Subproblem(community)
        pricing, cost = problem.pricing, problem.cost
        most: Combination | None = replace(pricing.extremes, weights=np.array([0.0, 1.0])).used()
        if not all(limit.is_floor for limit in problem.coverage_limits):
            # The master's excess stands for the doses that fall short of everyone's.
            short = Row(-cost, -float(cost @ pricing.extremes.moments[-1]), relief=1.0)
            rows, exact = [*problem.limits, short], StoppingRule(0.0)
            most = minimise(pricing, 0 * cost, rows, no_cuts, exact, excess_cost=1.0).combination
        if (fewest := fewest_doses(problem)) is None or most is None:
            raise SolverError(f"The coverage limits of {community.name} no longer agree.")
        return cls(fewest, most, cost * problem.population, problem.limits)

    def doses(self, policy: Combination) -> float:
        return float(self.cost @ policy.mean)

    def resized(self, policy: Combination, doses: float) -> Combination:
        """The policy with these doses, or with as near to them as the limits allow."""
        if (shifted := self.shifted(policy, doses)) is not None:
            return shifted
        return self._towards(
            policy, self.most if doses > self.doses(policy) else self.fewest, doses
        )

    def shifted(self, policy: Combination, doses: float) -> Combination | None:
        """The same, by leaning on one of its own pure policies. None where none will do.

        In an optimal mix these are all worth the same for their doses, so this loses the least.
        """
        policy, wanted = policy.used(), doses - self.doses(policy)
        own = int(np.argmax(policy.moments @ self.cost * np.sign(wanted)))
        pure = replace(policy, weights=np.eye(1, len(policy.weights), own)[0])
        if abs(self.doses(pure) - self.doses(policy)) < abs(wanted):
            return None
        shifted = self._towards(policy, pure, doses)
        moments = shifted.mean
        return shifted if all(r.slopes @ moments <= r.bound + 1e-8 for r in self.limits) else None

    def _towards(self, policy: Combination, end: Combination, doses: float) -> Combination:
        start = self.doses(policy)
        if not (span := self.doses(end) - start):
            return policy
        return policy.blend(end, float(np.clip((doses - start) / span, 0, 1))).used()
