"""The doses and risk of any way to vaccinate, with each community held at one level."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from vaxplan.allocate.results.plan import Plan
from vaxplan.case.case import Case, Supply
from vaxplan.model.community import Community, CoverageLimit
from vaxplan.model.measures import Risk, Worst
from vaxplan.model.scenarios import Scenarios
from vaxplan.parallel.workers import Workers
from vaxplan.solve.response import Response, Vaccination

if TYPE_CHECKING:  # a plan in a terminal cannot afford to load pandas
    import pandas as pd


def at_levels(
    communities: Sequence[Community], levels: Sequence[int], targets: Sequence[Risk]
) -> tuple[Community, ...]:
    """Each community with only this level, and this target."""

    @cache
    def at(scenarios: Scenarios, level: int) -> Scenarios:
        if len(scenarios.is_rt) == 1:
            return scenarios
        by_level = "contacts_or_rt", "is_rt", "multiplier"
        return replace(scenarios, **{k: getattr(scenarios, k)[level : level + 1] for k in by_level})

    return tuple(
        replace(community, scenarios=at(community.scenarios, level), risk=target, penalty=(0.0,))
        for community, level, target in zip(communities, levels, targets, strict=True)
    )


def case_at_levels(plan: Plan, case: Case | None = None) -> Case:
    """The plan's case, or a variant of it, at the plan's levels and targets."""
    levels = [allocation.level for allocation in plan.allocations]
    targets = [allocation.recount.target for allocation in plan.allocations]
    # The reliability rule refuses most supplies, so it cannot answer a what-if.
    supply = plan.case.supply
    shortage = supply.shortage if supply.rule.by_excess else Supply.shortage
    return replace(
        plan.case,
        communities=at_levels((case or plan.case).communities, levels, targets),
        levels=(),
        choose="each",
        objective="doses",
        deaths_if_short=False,
        supply=Supply(shortage=shortage, fair_share=supply.fair_share),
        priority=None,
        origin=None,
    )


def with_each(case: Case, part: str, change: Callable[[Any], Any]) -> Case:
    """The case with one part of every community changed. Those that shared theirs still do."""
    once = cache(change)
    changed = (replace(c, **{part: once(getattr(c, part))}) for c in case.communities)
    return replace(case, communities=tuple(changed))


def without_target(case: Case) -> Case:
    """The case in which doses go on lowering the excess until there is none."""
    strict = (replace(c, risk=Worst(threshold=c.risk.threshold)) for c in case.communities)
    return replace(case, communities=tuple(strict))


@dataclass(frozen=True)
class Score:
    """Totals, and means weighted by population."""

    doses: float
    excess: float
    reliability: float
    r: float
    rt: float
    targets_met: int


def _score(response: Response, vaccination: Vaccination) -> Score:
    moments = response.moments(vaccination)
    own, met = response.standing_and_verdict(moments)
    return Score(response.doses(moments), own.excess, own.reliability, own.r, own.rt, met)


def _score_each(community: Community, *vaccinations: Vaccination) -> list[Score]:
    return list(map(partial(_score, Response(community)), vaccinations))


def scores(
    communities: Sequence[Community], plans: Sequence[Sequence[Vaccination]], workers: Workers
) -> list[Score]:
    """A score for each plan, where a plan is a vaccination for each community."""
    people = [community.households.population for community in communities]
    found = []
    for each in zip(*workers.each("Scoring plans", _score_each, communities, *plans), strict=True):
        doses, *risks, met = zip(*(vars(score).values() for score in each), strict=True)
        excess, reliability, r, rt = (float(np.average(own, weights=people)) for own in risks)
        found.append(Score(sum(doses), excess, reliability, r, rt, sum(met)))
    return found


def plan_score(plan: Plan) -> Score:
    """The score of a finished plan, from its recount and with no new solve."""
    after = [allocation.recount.after for allocation in plan.allocations]
    reliability, r = plan.mean([s.reliability for s in after]), plan.mean([s.r for s in after])
    return Score(plan.doses_used, plan.excess, reliability, r, plan.rt_after, plan.targets_met)


def limit_name(case: Case, limit: CoverageLimit) -> str:
    whom = "everyone" if limit.group is None else case.age_groups[limit.group]
    return f"the {'floor' if limit.is_floor else 'cap'} of {100 * limit.value:.6g}% for {whom}"


def records(frame: "pd.DataFrame") -> list[dict[Any, Any]]:
    """A row each, with None for what is missing, as JSON needs."""
    return frame.astype(object).where(frame.notna(), None).to_dict("records")
