"""Plans from least transmission to fewest deaths, all with the plan's doses and levels."""

import math
import shlex
from collections.abc import Sequence
from dataclasses import asdict
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from vaxplan.allocate.burden import EPIDEMICS, Burdens
from vaxplan.allocate.outcome_allocator import OutcomeAllocator
from vaxplan.allocate.results.plan import Plan
from vaxplan.allocate.sample import scaled
from vaxplan.allocate.supply.queues import EVERYDAY_RULES, Queue
from vaxplan.analyse.scoring import without_target
from vaxplan.analyse.whatif import WhatIf, given, spent
from vaxplan.model.outcomes import OUTCOMES
from vaxplan.phrases import significant
from vaxplan.solve.response import Vaccination

Row = dict[str, Any]
"""A plan's name, label, score and outcomes."""

_STEP = 0.01  # a point must save this share of the deaths of the one before
_SCALED = "excess", "r", "rt", *OUTCOMES
_COLUMNS = ["name", "label", "on_curve", "doses", "excess", *OUTCOMES, "setting"]


class _Trial(NamedTuple):
    """A plan for the sampled case, with its figures there."""

    policies: Sequence[Vaccination]
    row: Row


class TradeoffCurve:
    """Searches the sampled case. `rows` are the plan's and the rules', on the whole case."""

    def __init__(self, what_if: WhatIf, rows: dict[str, Row]) -> None:
        self._what_if, self._rows, self._whole = what_if, rows, what_if.sample.whole
        epidemics = EPIDEMICS if self._whole else EPIDEMICS // 4
        self._burdens = Burdens(what_if.sampled_case.communities, epidemics)
        plan = what_if.plan
        # A plan that just meets a chance target ignores how far R passes its limit.
        by_excess = all(community.risk.convex for community in what_if.case.communities)
        by_excess = plan.case.supply.rule.by_excess if what_if.short else by_excess
        self._is_calmest = what_if.for_targets and by_excess
        self.is_fewest = plan.outcome == "deaths" and plan.case.priority is None

    @cached_property
    def _allocator(self) -> OutcomeAllocator:
        what_if, allocator = self._what_if, self._what_if.allocator
        supply = max(what_if.plan.doses_used, float(allocator.floor_doses.sum()))
        stopping = what_if.planner.stopping(what_if.case)
        return OutcomeAllocator(allocator, supply, what_if.workers, stopping)

    def _tried(self, policies: Sequence[Vaccination]) -> _Trial:
        what_if = self._what_if
        (burden,) = self._burdens.of([policies], what_if.workers)
        score = what_if.scored(what_if.sampled_case, [*policies])
        counts = {outcome: math.nan if n is None else n for outcome, n in burden.items()}
        return _Trial(policies, asdict(score) | counts)

    @cached_property
    def _calmest(self) -> _Trial:
        what_if = self._what_if
        if self._is_calmest and self._whole:
            return _Trial(what_if.policies, self._rows["optimal"])
        if self._is_calmest:
            return self._tried(what_if.replanned)
        if not what_if.short:
            allocator = what_if.planner.allocator(without_target(what_if.sampled_case))
            return self._tried(given(allocator, what_if.plan.doses_used))
        return self._tried(spent(what_if.planner, what_if.allocator, what_if.plan.doses_used))

    @cached_property
    def _fewest(self) -> _Trial:
        # Without a supply it is no plan on offer, and only ends the curve.
        wanted = self._what_if.thorough or (self._whole and self._what_if.plan.balance is not None)
        found = self._searched({"deaths": 1.0}, rough=not wanted)
        return min(self._calmest, found, key=lambda trial: trial.row["deaths"])

    def _searched(self, weights: dict[str, float], rough: bool) -> _Trial:
        return self._tried(self._allocator.searched(weights, self._start, rough))

    @cached_property
    def _start(self) -> Sequence[Vaccination]:
        """A finished plan's policies are written out, which the search cannot start from."""
        if not (self._is_calmest and self._whole):
            return self._calmest.policies
        return given(self._what_if.allocator, self._what_if.plan.doses_used)

    @cached_property
    def _known(self) -> tuple[Row, Row] | None:
        """One plan's figures on the sample and on the whole case, to scale the others by."""
        if self._whole:
            return None
        whole = self._rows["optimal"]
        if self._is_calmest:
            return self._calmest.row, whole
        for name in self._what_if.queues:
            if queue := Queue.of(self._what_if.sampled_case, EVERYDAY_RULES[name]):
                sampled = self._tried(queue.sharing(self._what_if.plan.doses_used)).row
                if not self.is_fewest:
                    return sampled, self._rows[name]
                # Plans with about the same deaths differ widely in spread, so the plan's
                # counterpart on the sample is a guide to deaths alone.
                sampled |= {"deaths": self._fewest.row["deaths"]}
                return sampled, self._rows[name] | {"deaths": whole["deaths"]}
        return (self._fewest.row, whole) if self.is_fewest else None

    def _row(self, trial: _Trial, name: str, label: str) -> Row:
        row: Row = trial.row | {"name": name, "label": label}
        if self._known is not None:
            on_sample, on_all = self._known
            row |= {key: scaled(row[key], on_sample[key], on_all[key]) for key in _SCALED}
        return row if self._whole else row | {"targets_met": math.nan}

    def least_transmission(self) -> Row:
        if self._is_calmest:
            return self._rows["optimal"]
        return self._row(self._calmest, "least_transmission", "Least transmission")

    def fewest_deaths(self) -> tuple[Row, Sequence[Vaccination]]:
        """The search's best, with its policies for the sampled case."""
        return self._row(self._fewest, "fewest_deaths", "Fewest deaths"), self._fewest.policies

    def between(self) -> list[Row]:
        """Each weighs deaths against infections at the rate between its neighbours."""

        def within(calm: _Trial, few: _Trial, depth: int) -> list[Row]:
            more = few.row["infections"] - calm.row["infections"]
            saved = calm.row["deaths"] - few.row["deaths"]
            if not depth or more <= 0 or saved <= 3 * _STEP * calm.row["deaths"]:
                return []
            worth = significant(more / saved, 2)
            middle = self._searched({"deaths": 1.0, "infections": 1 / worth}, rough=True)
            share = (calm.row["deaths"] - middle.row["deaths"]) / saved
            if not 0.05 < share < 0.95:
                return []
            row = self._row(middle, "balanced", f"A death weighs {worth:,.12g} infections")
            return [*within(calm, middle, depth - 1), row, *within(middle, few, depth - 1)]

        return within(self._calmest, self._fewest, 3 if self._what_if.thorough else 2)


def tradeoff(
    plan: Plan, frontier: TradeoffCurve, fewest: Row, rows: dict[str, Row]
) -> pd.DataFrame:
    """The curve, and beside it the plan, if it is at neither end, and the everyday rules."""
    curve = [frontier.least_transmission()]
    for row in frontier.between():
        if _saves(fewest, row) and _saves(row, curve[-1]):
            curve = [*(r for r in curve if r is curve[0] or r["excess"] < row["excess"]), row]
    if frontier.is_fewest or fewest["deaths"] < curve[-1]["deaths"] * (1 - _STEP / 5):
        curve.append(rows["optimal"] if frontier.is_fewest else fewest)
    own = [] if any(row["name"] == "optimal" for row in curve) else [rows["optimal"]]
    rules = [row for name, row in rows.items() if name in (*EVERYDAY_RULES, "best_order")]
    points = [
        row | {"on_curve": on_curve, "setting": _setting(plan, row["name"])}
        for some, on_curve in ((own, False), (curve, True), (rules, False))
        for row in some
    ]
    return pd.DataFrame(points)[_COLUMNS]


def _saves(row: Row, before: Row) -> bool:
    return bool(row["deaths"] < before["deaths"] * (1 - _STEP))


def _setting(plan: Plan, name: str) -> str:
    """The options that plan an end of the curve. Empty where no settings give just that plan."""
    case, levels = plan.case, {allocation.level for allocation in plan.allocations}
    if name not in ("least_transmission", "fewest_deaths") or len(levels) > 1:
        return ""
    words = []
    if name == "fewest_deaths":
        words += ["objective=deaths"] * (case.objective != "deaths")
    else:
        if case.priority is not None or not plan.rationed:
            return ""  # the plan for targets would stop at the need
        words += ["objective=doses"] * (case.objective in OUTCOMES)
        words += ["supply.shortage=least_excess"] * (not case.supply.rule.by_excess)
    words += ["vaccine.priority="] * (case.priority is not None)
    if len(case.levels) > 1 and case.choose in ("each", "common"):
        level = case.levels[levels.pop()]
        # A level named 2 must not be read as a number.
        words.append("intervention.choose=" + (level if level[:1].isalpha() else f'"{level}"'))
    if case.supply.doses is None or abs(case.supply.doses - plan.doses) > 1:
        words.append(f"supply.doses={math.ceil(plan.doses - 1e-6)}")
    return " ".join(f"--set {shlex.quote(word)}" for word in words)
