"""The doses and risk of any way to vaccinate, with each community held at one level."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from vaxplan.allocate.recount import Standing
from vaxplan.allocate.result import Plan
from vaxplan.allocate.workers import Workers
from vaxplan.analyse.offers import OfferMoments, Offers
from vaxplan.arrays import Floats
from vaxplan.case.case import Case, Supply
from vaxplan.model.community import Community, Risk
from vaxplan.model.households import Policy
from vaxplan.model.reproduction import contacts
from vaxplan.model.risk import CONTROLLED, quantiles, tail_weights
from vaxplan.model.scenarios import Scenarios
from vaxplan.model.targets import is_met
from vaxplan.solve.moments import Layout, coefficients, policy_moments
from vaxplan.solve.pricing import Mix

Vaccination = Policy | Mix | Offers


def held(
    communities: Sequence[Community], levels: Sequence[int], targets: Sequence[Risk]
) -> tuple[Community, ...]:
    """Each community with only this level, and this target."""

    @cache
    def at(scenarios: Scenarios, level: int) -> Scenarios:
        if len(scenarios.is_rt) == 1:
            return scenarios
        one = slice(level, level + 1)
        return replace(
            scenarios,
            spread=scenarios.spread[one],
            is_rt=scenarios.is_rt[one],
            multiplier=scenarios.multiplier[one],
        )

    return tuple(
        replace(community, scenarios=at(community.scenarios, level), risk=target, penalty=(0.0,))
        for community, level, target in zip(communities, levels, targets, strict=True)
    )


def held_case(plan: Plan, case: Case | None = None) -> Case:
    """The plan's case, or a variant of it, at the plan's levels and targets."""
    levels = [allocation.level for allocation in plan.allocations]
    targets = [allocation.outcome.target for allocation in plan.allocations]
    # The reliability rule refuses most supplies, so it cannot answer a what-if.
    even = plan.case.supply.shortage == "equal_risk"
    return replace(
        plan.case,
        communities=held((case or plan.case).communities, levels, targets),
        levels=(),
        choose="each",
        objective="doses",
        supply=Supply(shortage="equal_risk" if even else "least_excess"),
        origin=None,
    )


class Response:
    """How one community's R answers to vaccination."""

    def __init__(self, community: Community) -> None:
        self.community, self._layout = community, Layout.of(community)
        self._shared = coefficients(community.scenarios.disease, self._layout)
        self._before = self._shared.unvaccinated(community.households)
        self.contacts = contacts(community.scenarios, self._before, 0)
        self.unvaccinated = self.contacts * self._before.total

    @cached_property
    def offer_moments(self) -> OfferMoments:
        return OfferMoments(self.community.households, self._layout)

    @cached_property
    def _judged(self) -> "Response":
        """Where the target is judged: under `average`, at the mean of every parameter."""
        community = self.community
        return Response(replace(community, scenarios=community.scenarios.mean()))

    def moments(self, vaccination: Vaccination) -> Floats:
        if isinstance(vaccination, Offers):
            return self.offer_moments(vaccination.coverage)
        if isinstance(vaccination, Mix):
            return vaccination.mean
        return policy_moments(self.community, vaccination)

    def doses(self, moments: Floats) -> float:
        """Reserved doses included."""
        community = self.community
        per_head = (self._layout.accepted(moments) * community.vaccine.doses_per_course).sum()
        return float(per_head) * community.households.population + community.reserved_doses

    def courses(self, moments: Floats) -> float:
        return float(self._layout.accepted(moments).sum()) * self.community.households.population

    def r(self, moments: Floats) -> Floats:
        return self.unvaccinated + self.contacts * (moments @ self._shared.slopes)

    def standing(self, moments: Floats) -> tuple[Standing, bool]:
        """With whether the target is met."""
        risk, probability = self.community.risk, self.community.scenarios.probability
        spread = self._shared.vaccinated(self._before, moments)
        r = self.contacts * spread.total
        standing = Standing.of(r, spread.rt(self.contacts), probability, risk.threshold)
        judged = self._judged.r(moments) if risk.measure == "average" else r
        return standing, is_met(risk, judged, probability)

    def shortfall(self, moments: Floats) -> float:
        """Above 0 where the target is missed. Continuous, so that its root can be found."""
        risk, probability = self.community.risk, self.community.scenarios.probability
        r = (self._judged if risk.measure == "average" else self).r(moments) - risk.threshold
        if risk.measure == "excess" and risk.excess:
            # The root flattens the excess near the target, which speeds the search.
            return float(np.sqrt(probability @ np.maximum(r, 0)) - np.sqrt(risk.excess))
        if risk.measure == "chance":
            wanted = risk.reliability or 0.0
            return float(quantiles(r, probability, np.array([wanted]))[0]) if wanted else -1.0
        if risk.measure == "cvar":
            return float(tail_weights(r, probability, 1 - (risk.reliability or 0.0)) @ r)
        return float(r.max())

    def first_to_meet(
        self, path: Callable[[float], Floats], end: float, within: float = 1e-10
    ) -> float | None:
        """Where a path of moments, from 0 to `end`, meets the target. None if it never does."""
        from scipy.optimize import brentq

        @cache
        def shortfall(step: float) -> float:
            return self.shortfall(path(step))

        if shortfall(0.0) <= CONTROLLED / 1000:
            return 0.0
        if shortfall(end) >= 0:
            return end if self.standing(path(end))[1] else None
        return float(brentq(shortfall, 0.0, end, xtol=within))


@dataclass(frozen=True)
class Score:
    """Totals, and means weighted by population."""

    doses: float
    excess: float
    reliability: float
    r: float
    rt: float
    targets_met: int


class _Scored(NamedTuple):
    doses: float
    standing: Standing
    met: bool


def _score_each(items: Sequence[tuple[Community, Sequence[Vaccination]]]) -> list[list[_Scored]]:
    scored = []
    for community, vaccinations in items:
        response = Response(community)
        moments = map(response.moments, vaccinations)
        scored.append([_Scored(response.doses(m), *response.standing(m)) for m in moments])
    return scored


def scores(
    communities: Sequence[Community], plans: Sequence[Sequence[Vaccination]], workers: Workers
) -> list[Score]:
    """A score for each plan, where a plan is a vaccination for each community."""
    items = [(c, [plan[n] for plan in plans]) for n, c in enumerate(communities)]
    people = [community.households.population for community in communities]
    found = []
    for each in zip(*workers.map("Scoring plans", _score_each, items), strict=True):
        means = {
            figure: float(np.average([getattr(s.standing, figure) for s in each], weights=people))
            for figure in ("excess", "reliability", "r", "rt")
        }
        found.append(
            Score(sum(s.doses for s in each), targets_met=sum(s.met for s in each), **means)
        )
    return found


def plan_score(plan: Plan) -> Score:
    """From the plan's own recount."""
    after = [allocation.outcome.after for allocation in plan.allocations]
    return Score(
        plan.doses,
        plan.excess,
        plan.mean([standing.reliability for standing in after]),
        plan.mean([standing.r for standing in after]),
        plan.mean([standing.rt for standing in after]),
        sum(allocation.outcome.target_met for allocation in plan.allocations),
    )
