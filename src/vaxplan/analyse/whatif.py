"""What the analyses of one plan share: its case at fixed levels, and quick re-plans of it."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from vaxplan.allocate.allocator import Allocator
from vaxplan.allocate.lives import with_fewer_deaths
from vaxplan.allocate.planner import Planner, workers_for
from vaxplan.allocate.results.plan import Plan
from vaxplan.allocate.sample import Sample, scaled
from vaxplan.allocate.supply.packs import Packs
from vaxplan.allocate.supply.queues import EVERYDAY_RULES, Queue
from vaxplan.analyse.scoring import Score, case_at_levels, plan_score, scores, without_target
from vaxplan.case.case import Case
from vaxplan.errors import ConflictError
from vaxplan.model.households import Offers
from vaxplan.parallel.workers import one_thread
from vaxplan.progress import Progress
from vaxplan.solve.response import Vaccination

SAMPLED_COMMUNITIES = 16
THOROUGH_COMMUNITIES = 400
_WIDE_COMMUNITIES = 200
_GAP, _SAMPLED_GAP = 1e-4, 1e-3


class WhatIf:
    """A plan, with the means to plan it again quickly: on a sample, if it has many communities."""

    def __init__(self, plan: Plan, planner: Planner, *, thorough: bool = False) -> None:
        self.plan, self.case, self.workers = plan, case_at_levels(plan), planner.workers
        self.affordable = thorough or len(plan.allocations) <= THOROUGH_COMMUNITIES  # to plan anew
        self.thorough = thorough
        self.score = plan_score(plan)
        self.policies: list[Vaccination] = [allocation.policy for allocation in plan.allocations]
        self.for_targets = plan.bound is not None  # as every plan that is made again here is
        # Whether its doses are set by the supply, and not by the needs.
        self.short = bool(plan.outcome or plan.rationed)
        self.sample = self._sample(THOROUGH_COMMUNITIES if thorough else SAMPLED_COMMUNITIES)
        self.gap = max(planner.gap_for(plan.case), _GAP if self.sample.whole else _SAMPLED_GAP)
        self.planner = replace(planner, solver="fast", gap=self.gap)
        self.sampled_case = self.sample.taken(self.case)

    def _sample(self, count: int) -> Sample:
        needs = [each.need - each.community.reserved_doses for each in self.plan.allocations]
        return Sample.of(self.case.communities, count, np.array(needs))

    @cached_property
    def wide_sample(self) -> Sample:
        """For the rules' lesser figures, where there are too many communities to plan anew."""
        return self._sample(len(self.policies) if self.affordable else _WIDE_COMMUNITIES)

    @cached_property
    def queues(self) -> dict[str, Queue]:
        """The everyday rules that can keep the limits with the plan's doses."""
        doses = self.plan.doses_used
        made = {name: Queue.of(self.case, rule) for name, rule in EVERYDAY_RULES.items()}
        return {name: queue for name, queue in made.items() if queue and queue.fits(doses)}

    def shipped(self, queue: Queue) -> list[Offers]:
        """A rule with the plan's doses. Where packs limit the plan, they limit the rule as well."""
        if self.short and (stock := self.plan.doses_ordered) is not None:
            reserved = np.array([community.reserved_doses for community in self.case.communities])
            with suppress(ConflictError):  # the rule's floors may take more packs than the plan's
                if packs := Packs.of(self.case, reserved + queue.by_community(0), None, stock):
                    doses = reserved + queue.by_community(queue.step_for(stock))
                    return queue.within(packs.nearest(doses, queue.most_doses).tolist())
        return queue.sharing(self.plan.doses_used)

    @cached_property
    def allocator(self) -> Allocator:
        """What plans the sampled case again, at any supply, from needs solved once."""
        return self.planner.allocator(self.sampled_case)

    @cached_property
    def replanned(self) -> list[Vaccination]:
        """The sampled case's counterpart of a plan for targets."""
        return self.policies if self.sample.whole else given(self.allocator, self.plan.doses_used)

    @cached_property
    def replanned_score(self) -> Score:
        """What estimates from the sample are scaled by, against `score`."""
        if self.sample.whole or not self.for_targets:
            return self.score
        return self.scored(self.sampled_case, self.replanned)

    def need_from_sample(self, doses: float) -> float:
        """Doses that the sampled case needs, scaled by how far its own need is from the plan's."""
        if self.need is None or self.plan.case.priority is not None:
            return doses
        return scaled(doses, float(self.allocator.unlimited.doses.sum()), self.need)

    def scored(self, case: Case, vaccinations: list[Vaccination]) -> Score:
        return scores(case.communities, [vaccinations], self.workers)[0]

    @property
    def need(self) -> float | None:
        """The plan's doses to meet every target at its levels."""
        allocations = self.plan.allocations
        return sum(a.need for a in allocations) if all(a.reachable for a in allocations) else None


@contextmanager
def planned(
    case: Case,
    thorough: bool,
    gap: float | None,
    time_limit: float | None,
    workers: int | Executor,
    scheduler: str | None,
    progress: Progress,
) -> Iterator[WhatIf]:
    """A case's plan, with the workers still open for questions about it."""
    with workers_for(case, workers, scheduler, progress) as opened, one_thread():
        planner = Planner(opened, "fast", gap, time_limit)
        yield WhatIf(planner.plan(case), planner, thorough=thorough)


def given(allocator: Allocator, doses: float | None) -> list[Vaccination]:
    """The plan for at most these doses, or for its floors if they take more."""
    supply = doses if doses is None else max(doses, float(allocator.floor_doses.sum()))
    decision = with_fewer_deaths(allocator.case, allocator.decide(supply), allocator.workers)
    return list(decision.policies)


def spent(planner: Planner, allocator: Allocator, doses: float) -> list[Vaccination]:
    """As `given`, but doses beyond the need go to lowering the excess further."""
    if allocator.unlimited.doses.sum() < doses * (1 - planner.gap_for(allocator.case)):
        allocator = planner.allocator(without_target(allocator.case))
    return given(allocator, doses)


def total_need(allocator: Allocator) -> float | None:
    """None where some target is out of reach."""
    reachable = all(needs[0].reachable for needs in allocator.needs)
    return float(allocator.unlimited.doses.sum()) if reachable else None
