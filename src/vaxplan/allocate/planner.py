"""From a case to a checked plan."""

import math
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal, NamedTuple

from vaxplan.allocate.allocator import Allocator, Decider, Decision
from vaxplan.allocate.burden import Burdens
from vaxplan.allocate.cautions import cautions
from vaxplan.allocate.engine import Engine, FastEngine, Memory
from vaxplan.allocate.lives import check_outcome, require_linear, unused_doses, with_fewer_deaths
from vaxplan.allocate.marginal_values import (
    fair_share_price,
    floor_price,
    size_sensitivity,
    with_next_doses,
)
from vaxplan.allocate.packing import in_packs
from vaxplan.allocate.priority import PriorityAllocator, case_priority
from vaxplan.allocate.results.allocation import Allocation, Balance, FairSharePrice, NextDoses
from vaxplan.allocate.results.plan import Plan
from vaxplan.allocate.sample import miniature
from vaxplan.allocate.supply.packs import orderable, to_ship
from vaxplan.allocate.verification import recounted
from vaxplan.case.case import Case, Supply
from vaxplan.errors import ConflictError, InputError
from vaxplan.estimation import for_a_plan
from vaxplan.model.outcomes import OUTCOMES
from vaxplan.notices import notice
from vaxplan.parallel.workers import Workers, one_thread, open_workers
from vaxplan.progress import Progress, silent, timed
from vaxplan.solve.knapsack import fits
from vaxplan.solve.subproblem import OPTIMAL_GAP, StoppingRule

Solver = Literal["fast", "plain"]
_SEARCH = 25  # small solves that a search for an outcome or an order takes, in a community
_COMPILED_SEARCH = 10  # of those, the ones that compiling speeds in a search for an outcome
_UNDER_A_MATRIX = 3  # small solves that one with eigenvalues takes
_GUESS_GAP = 1e-3  # for plans under other household sizes, which are shown to three figures
WORTH_WORKERS = 200  # small solves; fewer are done before a worker has started
WORTH_COMPILING = 600  # likewise, before Numba has loaded
# The plan of least transmission, as a start for an outcome, is exact up to so many communities,
# and made on all the scenarios up to so many in all. Past that, each community keeps a few.
_EXACT_START, _WHOLE_START, _FEW_SCENARIOS = 16, 50_000, 32


def plan(
    case: Case,
    *,
    solver: Solver = "fast",
    gap: float | None = None,
    time_limit: float | None = None,
    workers: int | Executor = 1,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Plan:
    """The fewest doses that meet every target, or the best use of a supply that is too short.

    A short supply goes to the fewest deaths, if the case has `severity` and states no objective,
    shortage rule or levels. With an outcome as the case's `objective`, any supply goes to the least
    of that outcome. With `vaccine.priority`, every community follows one order of age groups.

    Args:
        case: What `vaxplan.load` returns.
        solver: "fast", or "plain" for the papers' extensive form, which is slow and checks it.
        gap: Stop once the plan is proven within this share of the best. By default, the case's
            `solver.gap`, or 1e-6.
        time_limit: Seconds after which the best plan so far is returned, with its gap.
        workers: A number of local processes, or any `concurrent.futures.Executor`.
        scheduler: The address of a Dask scheduler, in place of local workers.
        progress: Called with a stage's name, the parts of it done, and their total.

    Returns:
        The plan, with its figures recounted apart from the solver.

    Raises:
        InputError: An argument is out of range, or the objective lacks a supply or a parameter.
        ConflictError: The coverage limits contradict each other or the supply.
        SolverError: A solver or a worker failed, or the plan did not survive its recount.
    """
    with workers_for(case, workers, scheduler, progress) as opened:
        return Planner(opened, solver, gap, time_limit).plan(case)


@contextmanager
def workers_for(
    case: Case,
    workers: int | Executor = 1,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Iterator[Workers]:
    """Workers for a case. A small job stays in this process unless given an executor."""
    solves = _small_solves(case)
    may_search = case.deaths_if_short and case.supply.limited
    search = _SEARCH if may_search or case.objective in OUTCOMES or case.priority == "best" else 1
    useful = len(case.communities) if solves * search >= WORTH_WORKERS else 1
    with open_workers(workers, scheduler, progress, useful, __name__) as opened:
        yield _sized_for(case, opened)


def _small_solves(case: Case) -> float:
    """The work on a case's needs, as a number of small solves."""
    return sum(
        len(c.scenarios.is_rt) * max(1, len(c.scenarios) / (10_000 if c.risk.convex else 100))
        for c in case.communities
    )


def _sized_for(case: Case, workers: Workers) -> Workers:
    """The workers, with compiled loops if the case and its objective repay loading them."""
    eigenvalues = all(c.contact_matrix is not None and c.risk.convex for c in case.communities)
    each = _UNDER_A_MATRIX if eigenvalues else 1
    loops = _small_solves(case) * (_COMPILED_SEARCH if case.objective in OUTCOMES else each)
    return replace(workers, compiled=loops >= WORTH_COMPILING)


class Choice(NamedTuple):
    """What a case comes to, before any recount. The decider's case has the objective in force."""

    decider: Decider
    supply: float | None
    decision: Decision
    next_doses: NextDoses | None = None
    fair_share_price: FairSharePrice | None = None


@dataclass(frozen=True)
class Planner:
    """Plans any number of cases, and reuses the needs that they share."""

    workers: Workers = field(default_factory=Workers)
    solver: Solver = "fast"
    gap: float | None = None  # None for each case's own
    time_limit: float | None = None  # seconds, for each case
    memory: Memory = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.solver not in ("fast", "plain"):
            raise InputError(f"solver is {self.solver!r}; expected fast or plain.")
        if self.gap is not None and not 0 <= self.gap < 1:
            raise InputError(f"gap is {self.gap}; expected at least 0 and less than 1.")
        if self.time_limit is not None and not self.time_limit >= 0:
            raise InputError(f"time-limit is {self.time_limit}; expected seconds, 0 or more.")

    def gap_for(self, case: Case) -> float:
        return next(gap for gap in (self.gap, case.gap, OPTIMAL_GAP) if gap is not None)

    def stopping(self, case: Case) -> StoppingRule:
        """With a deadline that runs from now."""
        limit = math.inf if self.time_limit is None else self.time_limit
        return StoppingRule(self.gap_for(case), time.time() + limit)

    def allocator(
        self, case: Case, stopping: StoppingRule | None = None, shortage_gap: float = 0.0
    ) -> Allocator:
        """For what-ifs at many supplies. Its decisions are not recounted."""
        stopping = stopping or self.stopping(case)
        engine: Engine = FastEngine(stopping, self.workers, self.memory, shortage_gap)
        if self.solver == "plain":
            from vaxplan.allocate.extensive.engine import ExtensiveEngine

            engine = ExtensiveEngine(stopping, self.workers)
        return Allocator(case, engine, self.workers, stopping)

    def _choose(self, case: Case, stopping: StoppingRule, timings: dict[str, float]) -> Choice:
        check_outcome(case)
        if self.solver == "plain":
            require_linear(case, "--solver plain")
        if case.priority is not None:
            with timed(timings, "needs"):
                supply = case.supply.stated_doses(case.population)
                if case.supply.share_of_need is not None:
                    supply = self.allocator(case, stopping).supply
                priority = case_priority(case, supply, self.workers, stopping)
                by_priority = PriorityAllocator(case, priority, self.workers)
            if self._turns_to_deaths(by_priority, supply):
                return self._for_deaths(case, stopping, timings)
            with timed(timings, "supply"):
                return Choice(by_priority, supply, by_priority.decide(supply))
        with timed(timings, "needs"):
            allocator = self.allocator(case, stopping)
        if self._turns_to_deaths(allocator, allocator.supply):
            return self._for_deaths(case, stopping, timings)
        with timed(timings, "supply"):
            supply, price = allocator.supply, None
            if supply is not None and case.objective in OUTCOMES:
                from vaxplan.allocate.outcome_allocator import OutcomeAllocator

                start = self._least_transmission(allocator, supply, stopping)
                decision, price = OutcomeAllocator(
                    allocator, supply, self.workers, stopping
                ).decide(start)
                return Choice(allocator, supply, decision, None, price)
            decision, next_doses = with_next_doses(allocator, supply, stopping)
            if supply is not None and decision.rule is not None and not stopping.late:
                price = fair_share_price(allocator, decision, supply, self.workers)
            return Choice(allocator, supply, decision, next_doses, None if stopping.late else price)

    def _turns_to_deaths(self, decider: Decider, supply: float | None) -> bool:
        """The plain solver is the papers' model, so choosing it states the objective."""
        case = decider.case
        unstated = case.deaths_if_short and case.objective != "deaths" and self.solver == "fast"
        if not unstated or supply is None:
            return False
        return not fits(to_ship(decider.unlimited.doses, case.communities), supply)

    def _for_deaths(self, case: Case, stopping: StoppingRule, timings: dict[str, float]) -> Choice:
        case = replace(case, objective="deaths")
        return replace(self, workers=_sized_for(case, self.workers))._choose(
            case, stopping, timings
        )

    def _least_transmission(
        self, allocator: Allocator, supply: float, stopping: StoppingRule
    ) -> Decision:
        case, count = allocator.case, len(allocator.case.communities)
        if fits(allocator.levels.least_supply, supply):
            return allocator.decide(supply)
        case = replace(case, supply=Supply(fair_share=case.supply.fair_share))
        gap = 0.0 if count <= _EXACT_START else 1e-3
        if gap and sum(len(community.scenarios) for community in case.communities) > _WHOLE_START:
            case, gap = miniature(case, count, _FEW_SCENARIOS), 1e-2
            stopping = replace(stopping, gap=max(stopping.gap, gap))
        return self.allocator(case, stopping, gap).decide(supply)

    def plan(self, case: Case) -> Plan:
        """As `vaxplan.plan`."""
        case = for_a_plan(case, self.workers)
        stopping = self.stopping(case)
        made = self._plan(case, stopping)
        if case.origin is None or case.origin.population.size_spread is None:
            return made
        loose = replace(stopping, gap=max(stopping.gap, _GUESS_GAP))
        try:
            with timed(made.timings, "other sizes"):
                found = (
                    None
                    if loose.late
                    else size_sensitivity(made, partial(self._plan, stopping=loose))
                )
            if not loose.late:
                return replace(made, size_sensitivity=found)
            reason = "the time limit was reached."
        except ConflictError as error:
            reason = f"under one of them, {error}"
        said = f"The plan was not tried with other guesses at the household sizes: {reason}"
        return replace(made, warnings=(*made.warnings, said))

    def plan_as_given(self, case: Case) -> Plan:
        """As `plan`, without trying other guesses at the household sizes."""
        return self._plan(for_a_plan(case, self.workers), self.stopping(case))

    def _plan(self, case: Case, stopping: StoppingRule) -> Plan:
        timings, workers = dict[str, float](), self.workers
        with one_thread():
            decider, supply, decision, *_ = choice = self._choose(case, stopping, timings)
            case, late, floors = decider.case, stopping.late, None
            with timed(timings, "packs and ties"):
                exact = StoppingRule(max(stopping.gap, OPTIMAL_GAP))
                packed = in_packs(decider, decision, supply, workers, exact)
                shipped = with_fewer_deaths(case, packed or decision, workers)
                decision = replace(decision, packed=shipped) if packed else shipped
            with timed(timings, "recount"):
                allocations = recounted(decider, decision, supply, workers)
            with timed(timings, "floors"):
                if decision.bound is not None and not stopping.late:
                    # The price is shown to four decimals.
                    loose = partial(self.allocator, stopping=stopping, shortage_gap=1e-4)
                    short = supply if decision.rule else None
                    floors = floor_price(case, decision, short, loose, workers)
            made = Plan(
                case,
                tuple(allocations),
                decision.objective,
                decision.bound,
                _balance(choice, allocations),
                None if stopping.late else floors,
                case.warnings,
                self.solver,
                stopping.gap,
                timings,
                shipped.priority,
                shipped.burden,
                choice.fair_share_price,
                (*case.notes, *_notes(case, shipped)),
            )
            warnings = *cautions(made, decider, late), *unused_doses(made, workers)
        return replace(made, warnings=(*case.warnings, *warnings))


def _balance(choice: Choice, allocations: Sequence[Allocation]) -> Balance | None:
    if (supply := choice.supply) is None:
        return None
    communities = [allocation.community for allocation in allocations]
    unused = supply - sum(allocation.unrounded_doses for allocation in allocations)
    return Balance(
        supply,
        orderable(choice.decider.levels.least_supply, communities, choice.decider.floor_doses),
        float(choice.decider.unlimited.doses.sum()),
        unused if unused > 1e-8 * supply else 0.0,
        choice.decision.rule,
        choice.next_doses,
    )


def _notes(case: Case, decision: Decision) -> Iterator[str]:
    if decision.burden is None:
        return
    if decision.priority is not None and case.priority is None:
        yield (
            notice(
                "One order for everyone did better than any plan found by `vaccine.targeting`, so "
                "this plan follows that order."
            )
        )
    if case.objective in OUTCOMES and len(case.levels) > 1:
        yield (
            notice(
                "Every community is at {levels}. To plan at another level, name it in "
                "`intervention.choose`.",
                levels=case.levels[decision.levels[0]],
            )
        )
    yield from Burdens(case.communities).notes
