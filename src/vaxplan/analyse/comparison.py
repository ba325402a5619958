"""The plan beside everyday rules, at equal doses and at equal risk."""

import math
from concurrent.futures import Executor
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from vaxplan.allocate.planner import Planner
from vaxplan.allocate.result import Plan
from vaxplan.allocate.workers import one_thread, open_workers
from vaxplan.analyse import findings
from vaxplan.analyse.average import average_need, average_plan
from vaxplan.analyse.burden import Burdens
from vaxplan.analyse.gains import Gain, split_gain, targeting_gains
from vaxplan.analyse.offers import Offers, people_by_size
from vaxplan.analyse.records import records
from vaxplan.analyse.rules import RULES, Needed, age_order
from vaxplan.analyse.sample import scaled
from vaxplan.analyse.scoring import Response, Vaccination, scores
from vaxplan.analyse.whatif import WhatIf
from vaxplan.case.case import Case
from vaxplan.progress import Progress, silent
from vaxplan.solve.problem import OPTIMAL_GAP

LABELS = {
    "optimal": "This plan",
    **{name: rule.label for name, rule in RULES.items()},
    "average": "Ignoring uncertainty",
    "no_vaccine": "No new doses",
}


@dataclass(frozen=True, eq=False)
class Comparison:
    plan: Plan = field(repr=False)
    plans: pd.DataFrame = field(repr=False)  # the plan, each rule, and no new doses
    targeting: pd.DataFrame = field(repr=False)
    gain: Gain | None  # None where pro rata cannot keep the limits
    notes: tuple[str, ...] = field(repr=False)

    @property
    def fewer_deaths(self) -> tuple[str, ...]:
        """The everyday rules that leave fewer deaths than the plan, fewest first."""
        return tuple(findings.fewer_deaths(self.plans)["label"])

    @property
    def deaths_finding(self) -> str | None:
        return findings.deaths(self.plans)

    @property
    def findings(self) -> tuple[str, ...]:
        """The comparison in plain words."""
        lines = [
            findings.equal_doses(self.plans),
            findings.equal_risk(self.plans),
            self.deaths_finding,
            findings.split(self.gain),
        ]
        return tuple(line for line in lines if line)

    def to_dict(self) -> dict[str, Any]:
        """What `compare --json` prints. Its plans all have the same doses to give."""
        *plans, no_vaccine = records(self.plans)
        return {
            "format": 1,
            "name": self.plan.case.name,
            "plans": plans,
            "no_vaccine": no_vaccine,
            "targeting": records(self.targeting),
            "gain": self.gain and asdict(self.gain),
            "findings": list(self.findings),
            "notes": list(self.notes),
            "warnings": list(self.plan.warnings),
        }


def compare(
    case: Case,
    *,
    thorough: bool = False,
    gap: float = OPTIMAL_GAP,
    time_limit: float | None = None,
    workers: int | Executor = 1,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Comparison:
    """Plan a case, and set the plan beside everyday rules under the same limits and levels.

    With many communities, the gains by targeting come from a sample; `thorough` takes a large one.
    """
    with open_workers(case.communities, workers, scheduler, progress) as opened:
        planner = Planner(opened, "fast", gap, time_limit)
        plan = planner.plan(case)
        with one_thread():
            return comparison(WhatIf(plan, planner, thorough=thorough))


def comparison(what_if: WhatIf) -> Comparison:
    plan, communities, workers = what_if.plan, what_if.case.communities, what_if.workers
    plans: dict[str, list[Vaccination]] = {"optimal": what_if.policies}
    plans |= {name: [*queue.sharing(plan.doses)] for name, queue in what_if.queues.items()}
    plans["average"] = average_plan(what_if)
    plans["no_vaccine"] = [Offers(np.zeros_like(people_by_size(c.households))) for c in communities]
    scored = [what_if.score, *scores(communities, list(plans.values())[1:], workers)]
    burdens = Burdens(communities)

    by_rule: dict[str, list[Needed]] = {}
    needs = {"optimal": _own_need(what_if), "average": average_need(what_if)}
    notes = _notes(what_if)
    for name, queue in what_if.queues.items():
        if len(found := [n for n in queue.needed(workers) if n]) == len(communities):
            by_rule[name] = found
            needs[name] = sum(n.doses for n in found), sum(n.courses for n in found)
    needs["no_vaccine"] = (
        (scored[-1].doses, 0.0) if scored[-1].targets_met == len(communities) else None
    )

    rows = []
    for name, score, burden in zip(
        plans, scored, burdens.of(list(plans.values()), workers), strict=True
    ):
        doses, courses = needs.get(name) or (math.nan, math.nan)
        rows.append(
            {"name": name, "label": LABELS[name], **asdict(score), "infections": burden.infections}
            | {"deaths": math.nan if burden.deaths is None else burden.deaths}
            | {"doses_needed": doses, "coverage_needed": courses / plan.population}
        )
    gain = None
    if "pro_rata" in plans:
        gain = split_gain(what_if, scored[list(plans).index("pro_rata")], by_rule.get("pro_rata"))
    targeting, more = targeting_gains(what_if, gain, (needs.get("pro_rata") or [math.nan])[0])
    return Comparison(plan, pd.DataFrame(rows), targeting, gain, (*notes, *burdens.notes, *more))


def _own_need(what_if: WhatIf) -> tuple[float, float] | None:
    """Doses and courses."""
    plan, need = what_if.plan, what_if.need
    if need is None:
        return None
    if not what_if.short:
        return need, sum(float(a.outcome.courses.sum()) for a in plan.allocations)
    case, policies = what_if.sampled_case, what_if.allocator.unlimited.policies
    responses = list(map(Response, case.communities))
    moments = [response.moments(p) for response, p in zip(responses, policies, strict=True)]
    courses = sum(response.courses(m) for response, m in zip(responses, moments, strict=True))
    return need, scaled(courses, float(what_if.allocator.unlimited.doses.sum()), need)


def _notes(what_if: WhatIf) -> list[str]:
    case, notes = what_if.plan.case, []
    if case.levels:
        notes.append("Every plan and rule is at this plan's intervention levels.")
    notes += [
        f"{rule.label} is left out: it cannot keep the coverage limits with this plan's doses."
        for name, rule in RULES.items()
        if name not in what_if.queues
    ]
    if len(case.age_groups) > 1 and age_order(case.age_groups) is None:
        notes.append(f"Oldest first takes the last group listed, {case.age_groups[-1]}, as oldest.")
    notes.append(f"Other plans are solved to a gap of {what_if.planner.gap:g}.")
    return notes + what_if.sample.note("The doses needed when ignoring uncertainty are")
