"""The plan, the everyday rules, the plan for the average, and no vaccination, at equal doses."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from functools import cache

import numpy as np
import pandas as pd

from vaxplan.allocate.burden import Burdens
from vaxplan.allocate.priority import best_order
from vaxplan.allocate.results.invitations import Priority
from vaxplan.allocate.sample import scaled
from vaxplan.allocate.supply.limits import ProRata, keeps
from vaxplan.allocate.supply.queues import EVERYDAY_RULES, Needed, Queue
from vaxplan.analyse.compare.ranges import JointOutcomes, OutcomeRange, ScenarioTotals
from vaxplan.analyse.compare.tradeoff import Row, TradeoffCurve
from vaxplan.analyse.scoring import scores
from vaxplan.analyse.whatif import WhatIf, given, total_need
from vaxplan.arrays import Floats
from vaxplan.case.case import Case, Supply
from vaxplan.errors import ConflictError, SolverError
from vaxplan.model.community import Community
from vaxplan.model.households import Offers
from vaxplan.model.measures import Worst
from vaxplan.model.outcomes import OUTCOMES
from vaxplan.model.scenarios import Scenarios
from vaxplan.solve.need import fewest_doses, least_excess
from vaxplan.solve.response import Response, Vaccination
from vaxplan.solve.subproblem import StoppingRule, Subproblem


def _at_mean(case: Case, threshold: float | None = None) -> Case:
    mean = cache(Scenarios.mean)
    communities = tuple(
        replace(
            community,
            scenarios=mean(community.scenarios),
            risk=Worst(threshold=community.risk.threshold if threshold is None else 0.0),
        )
        for community in case.communities
    )
    return replace(case, communities=communities)


def average_plan(what_if: WhatIf) -> list[Vaccination]:
    """With the plan's doses and its aim. Any beyond a need lower the highest R at the mean."""
    case, doses = what_if.case, what_if.plan.doses_used
    if (outcome := what_if.plan.outcome) and case.priority is None:
        supply = Supply(doses, fair_share=case.supply.fair_share)
        plan = what_if.planner.plan(replace(_at_mean(case), objective=outcome, supply=supply))
        return [allocation.policy for allocation in plan.allocations]
    allocator = what_if.planner.allocator(_at_mean(case))
    if allocator.unlimited.doses.sum() < doses * (1 - what_if.gap):
        margin = replace(_at_mean(case, threshold=0.0), supply=Supply(shortage="equal_risk"))
        allocator = what_if.planner.allocator(margin)
    return given(allocator, doses)


def _needed(community: Community, at_mean: Community) -> Needed | None:
    response, problem = Response(community), Subproblem(at_mean)
    if (floor := fewest_doses(problem)) is None:
        raise SolverError(f"The coverage limits of {community.name} no longer agree.")
    fewest, pool = float(problem.cost @ floor.mean), None
    most = float(problem.cost @ problem.pricing.extremes.moments[-1])

    @cache
    def path(step: float) -> Floats:
        nonlocal pool
        doses = fewest + step * (most - fewest) + 1e-12
        best = least_excess(problem, StoppingRule(1e-8), most_doses=doses, start=pool)
        pool = best.pool
        return best.combination.mean

    if (step := response.first_to_meet(path, 1.0, within=1e-6)) is None:
        return None
    return Needed(step, response.doses(path(step)), response.courses(path(step)))


def average_need(what_if: WhatIf) -> tuple[float, float] | None:
    """The doses and courses at which it meets every true target, with a margin for each."""
    if what_if.need is None:
        return None
    case = what_if.sampled_case
    at_mean = _at_mean(case, threshold=0.0).communities
    each = what_if.workers.each("Planning without uncertainty", _needed, case.communities, at_mean)
    if len(found := [needed for needed in each if needed]) < len(each):
        return None
    doses, courses = sum(n.doses for n in found), sum(n.courses for n in found)
    if what_if.sample.whole or what_if.plan.case.priority is not None:
        return doses, courses
    # The sample's own need is solved loosely, and no plan needs less than the optimal one.
    on_sample = min(float(what_if.allocator.unlimited.doses.sum()), doses)
    return scaled(doses, on_sample, what_if.need), scaled(courses, on_sample, what_if.need)


LABELS = {
    "optimal": "This plan",
    **{name: rule.label for name, rule in EVERYDAY_RULES.items()},
    "best_order": "Best order",
    "fewest_deaths": "Fewest deaths",
    "average": "Ignoring uncertainty",
    "no_vaccine": "No new doses",
}

Takes = tuple[float, float] | None
"""The doses and courses that meet every target; None where some target is out of reach."""


class Comparators:
    """The plan, the simple rules and no vaccination, at equal doses and at the plan's levels."""

    def __init__(self, what_if: WhatIf) -> None:
        self._what_if, workers = what_if, what_if.workers
        communities, self._queues = what_if.case.communities, dict(what_if.queues)
        self.order = _best_order(what_if)
        if self.order and (queue := Queue.following(what_if.case, self.order)):
            self._queues["best_order"] = queue
        plans: dict[str, Sequence[Vaccination]] = {"optimal": what_if.policies}
        plans |= {name: what_if.shipped(queue) for name, queue in self._queues.items()}
        takes = {"optimal": _own_need(what_if)}
        if what_if.affordable:
            plans["average"], takes["average"] = average_plan(what_if), average_need(what_if)
        plans["no_vaccine"] = [Offers(0 * c.households.by_size) for c in communities]
        given = list(plans.values())
        scored = [what_if.score, *scores(communities, given[1:], workers)]
        if scored[-1].targets_met == len(communities):
            takes["no_vaccine"] = scored[-1].doses, 0.0
        self.needed: dict[str, list[Needed]] = {}
        # Pro rata's need is a finding, and so is always counted in every community.
        alike = "pro_rata" in self._queues and all(map(Queue.by_age_only, communities))
        rough = alike and not what_if.affordable
        self.rough_needs = [name for name in what_if.queues if name != "pro_rata" and rough]
        for name, queue in self._queues.items():
            if name in self.rough_needs:
                # Under limits by age, every rule ends where pro rata does.
                reachable = "pro_rata" in self.needed
                takes[name] = _rough_need(what_if, queue) if reachable else None
            elif len(found := [n for n in queue.needed(workers) if n]) == len(communities):
                self.needed[name] = found
                takes[name] = sum(n.doses for n in found), sum(n.courses for n in found)

        burdens, joint = Burdens(communities), JointOutcomes(what_if.plan.case, communities)
        self.estimates, self._totals = burdens.notes, dict[str, ScenarioTotals]()
        what = "Pro rata at other supplies is"
        if self.rough_needs:
            what = "Pro rata at other supplies, and the needs of the other rules, are"
        self.estimates += what_if.wide_sample.note(what, scaled=False)
        self.rows: dict[str, Row] = {}
        totals = joint.totals(given, workers)
        means = [t.expected for t in totals] if joint.whole else burdens.of(given, workers)
        for name, score, burden, own in zip(plans, scored, means, totals, strict=True):
            counts = {outcome: math.nan if n is None else n for outcome, n in burden.items()}
            row = {"name": name, "label": LABELS[name], **asdict(score), **counts}
            self.rows[name] = row | self._need(takes.get(name))
            self._totals[name] = own.agreeing(np.array(list(counts.values())))
        varies = len(joint.probability) > 1 and not math.isnan(self.rows["optimal"]["infections"])
        self.notes, self._unpaired = [joint.note] * varies, set[str]()

    def _need(self, takes: Takes) -> Row:
        doses, courses = takes or (math.nan, math.nan)
        return {"doses_needed": doses, "coverage_needed": courses / self._what_if.plan.population}

    def fewest_deaths(self, frontier: TradeoffCurve) -> Row:
        """The search's plan, or one here that does better. With a supply, it joins the others."""
        what_if, name = self._what_if, "fewest_deaths"
        best = min(self._keeping_the_share(), key=lambda n: self.rows[n]["deaths"], default=None)
        if frontier.is_fewest:
            best = "optimal"
        else:
            row, policies = frontier.fewest_deaths()
        if best and (frontier.is_fewest or self.rows[best]["deaths"] <= row["deaths"]):
            row = self.rows[best] | {"name": name, "label": LABELS[name]}
            totals = self._totals[best]
        elif what_if.plan.balance is not None:
            joint = JointOutcomes(
                what_if.plan.case, what_if.sampled_case.communities, what_if.sample.index
            )
            totals = joint.totals([policies], what_if.workers)[0]
            totals = totals.agreeing(np.array([row[outcome] for outcome in OUTCOMES]))
            self._unpaired = set() if what_if.sample.whole else {name}
        if what_if.plan.balance is not None:
            self.rows[name], self._totals[name] = row | self._need(_planned_need(what_if)), totals
        return row

    def _keeping_the_share(self) -> list[str]:
        what_if, plan = self._what_if, self._what_if.plan
        fair = plan.case.supply.fair_share * ProRata(what_if.case).doses(plan.doses_used)
        given = {n: q.by_community(q.step_for(plan.doses_used)) for n, q in self._queues.items()}
        given = {"optimal": np.array([a.recount.doses for a in plan.allocations]), **given}
        names = [name for name, doses in given.items() if keeps(doses, fair)]
        return names + ["average"] * ("average" in self.rows and not fair.any())

    def averted(self) -> dict[str, OutcomeRange]:
        return self._totals["optimal"].averted(self._totals["no_vaccine"])

    def table(self) -> pd.DataFrame:
        """With each outcome's range, and the chances that the plan leaves fewer and more."""
        own, rows = self._totals["optimal"], []
        for name in filter(self.rows.__contains__, LABELS):
            row, totals = dict(self.rows[name]), self._totals[name]
            paired = name != "optimal" and name not in self._unpaired
            for outcome in OUTCOMES:
                found = totals.range(outcome)
                row[f"{outcome}_low"], row[f"{outcome}_high"] = found.low, found.high
                for key, (a, b) in {"fewer": (own, totals), "more": (totals, own)}.items():
                    row[f"{outcome}_plan_{key}"] = (
                        a.chance_of_fewer(b, outcome) if paired else math.nan
                    )
            rows.append(row)
        return pd.DataFrame(rows)


def _best_order(what_if: WhatIf) -> Priority | None:
    """The order that `vaccine.priority = "best"` would take at the plan's levels."""
    plan, order = what_if.plan, None
    if plan.case.priority == "best":
        order = plan.priority
    elif what_if.affordable:
        # Orders for an outcome are ranked on a sample of their own.
        case = (
            replace(what_if.case, objective=plan.outcome) if plan.outcome else what_if.sampled_case
        )
        supply = plan.doses_used if what_if.short else None
        with suppress(ConflictError):
            order = best_order(case, supply, what_if.workers, what_if.planner.stopping(case))
    queue = order and Queue.following(what_if.case, order)
    return order if queue and queue.fits(plan.doses_used) else None


def _rough_need(what_if: WhatIf, queue: Queue) -> Takes:
    """From the wide sample."""
    sample, communities = what_if.wide_sample, what_if.case.communities
    if None in (found := queue.needed(what_if.workers, sample.index.tolist())):
        return None
    reserved = np.array([community.reserved_doses for community in communities])
    doses, courses = np.array([(n.doses, n.courses) for n in found if n]).T
    own = float(sample.scale @ (doses - reserved[sample.index]) + reserved.sum())
    return own, float(sample.scale @ courses)


def _own_need(what_if: WhatIf) -> Takes:
    plan, need = what_if.plan, what_if.need
    if need is None:
        return None
    if not what_if.short:
        return need, sum(float(a.recount.courses.sum()) for a in plan.allocations)
    if plan.case.priority and plan.priority and (q := Queue.following(what_if.case, plan.priority)):
        return need, sum(needed.courses for needed in q.needed(what_if.workers) if needed)
    return _with_courses(what_if, need)


def _planned_need(what_if: WhatIf) -> Takes:
    """Under the case's targeting, whatever order the plan follows."""
    if what_if.plan.case.priority is None:
        return _own_need(what_if)
    need = total_need(what_if.allocator)
    return None if need is None else _with_courses(what_if, need)


def _with_courses(what_if: WhatIf, need: float) -> Takes:
    unlimited = what_if.allocator.unlimited
    each = zip(map(Response, what_if.sampled_case.communities), unlimited.policies, strict=True)
    courses = sum(response.courses(response.moments(policy)) for response, policy in each)
    return need, scaled(courses, float(unlimited.doses.sum()), need)
