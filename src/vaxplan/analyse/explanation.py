"""Why each community gets what it gets, what would change that, and whether outbreaks agree."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from vaxplan.allocate.results.allocation import Allocation
from vaxplan.allocate.results.plan import Plan
from vaxplan.analyse.assumptions import ranked_assumptions
from vaxplan.analyse.outbreaks import outbreaks
from vaxplan.analyse.scoring import limit_name, records
from vaxplan.analyse.whatif import WhatIf
from vaxplan.arrays import Floats
from vaxplan.model.community import limits_reached
from vaxplan.model.outcomes import OUTCOMES
from vaxplan.phrases import joined, legible, significant

_LARGE = 5  # members


def _large_share(allocation: Allocation) -> float:
    households = allocation.community.households
    size = households.types.size
    return float(households.counts @ (size * (size >= _LARGE))) / households.population


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.095 or share < 1e-9 else f"{max(share, 0.001):.1%}"


def reasons(plan: Plan) -> pd.DataFrame:
    """A few sentences for each community, on why it gets what it gets."""
    places, rows = plan.allocations, []
    usual = [
        f"{plan.mean([a.recount.before.r for a in places]):.2f}",
        _percent(plan.mean(list(map(_large_share, places)))),
        _percent(plan.mean([a.coverage for a in places])),
    ]
    r, large, coverage = (f" ({text} overall)" if len(places) > 1 else "" for text in usual)
    for allocation in places:
        before = allocation.recount.before
        sentences = [
            f"Without new doses its R averages {before.r:.2f}{r}, an Rt of {before.rt:.2f}, and "
            f"{_percent(_large_share(allocation))} of its people live in households of five or "
            f"more{large}.",
            _share(plan, allocation, f"{_percent(allocation.coverage)} of its people{coverage}"),
        ]
        if (susceptible := allocation.recount.susceptible) is not None:
            sentences.insert(0, _most_susceptible(plan, allocation, susceptible[0]))
        if binding := list(_binding(plan, allocation)):
            sentences.append(f"It is held at {joined(binding, most=4)}.")
        rows.append((allocation.community.id, allocation.community.name, " ".join(sentences)))
    return pd.DataFrame(rows, columns=["community", "name", "reason"])


def _most_susceptible(plan: Plan, allocation: Allocation, susceptible: Floats) -> str:
    people = allocation.community.households.people.sum(axis=0)
    shares, overall = susceptible / (people + (people == 0)), susceptible.sum() / people.sum()
    most = f", rising to {_percent(shares.max())} in {plan.case.age_groups[shares.argmax()]}"
    most *= _percent(shares.max()) != _percent(overall)
    return f"Today {_percent(overall)} of its people are susceptible{most}."


def _share(plan: Plan, allocation: Allocation, covered: str) -> str:
    at = f" at {legible(plan.case.levels[allocation.level])}" if plan.case.levels else ""
    if plan.priority and allocation.pro_rata is not None:
        return f"It gets doses for {covered}: every community reaches the same point in the order."
    if plan.outcome is not None:
        held = (allocation.share_of_pro_rata or 0.0) <= plan.case.supply.fair_share * (1 + 1e-4)
        if held and plan.case.supply.fair_share and len(plan.allocations) > 1:
            return f"It gets doses for {covered}, which is what its fair share guarantees."
        aim = OUTCOMES[plan.outcome].label.lower()
        return f"It gets doses for {covered}: no other split was found to leave fewer {aim}."
    need = allocation.need - allocation.community.reserved_doses
    doses = allocation.recount.doses
    if need < 1e-9 * allocation.population and doses < 1e-9 * allocation.population:
        if allocation.recount.target_met:
            return f"It meets its target{at} with no new doses."
        return f"It misses its target{at}, and no dose within its limits would help."
    if doses > need * (1 + 1e-6):
        return f"It gets doses for {covered}, more than its need{at}, to raise its reliability."
    if doses >= need * (1 - 1e-6):
        if allocation.reachable:
            return f"Doses for {covered} are its whole need{at}."
        return f"No policy meets its target{at}; doses for {covered} come closest."
    why = plan.case.supply.rule.why_no_more
    if share := allocation.share_of_pro_rata:
        held = share <= plan.case.supply.fair_share * (1 + 1e-4)
        why = "that is what its fair share guarantees" if held else why
    if len(plan.allocations) == 1:
        why = "that is all the supply allows"
    if doses < 1e-9 * allocation.population:
        return f"It gets no doses for its households: {why.replace('a further', 'a')}."
    return f"It gets {_percent(doses / need)} of its need{at}, for {covered}: {why}."


def _binding(plan: Plan, allocation: Allocation) -> Iterator[str]:
    community, case = allocation.community, plan.case
    reached = limits_reached(community, allocation.policy)
    tight = [limit for limit, coverage in reached if abs(coverage - limit.value) < 1e-6]
    for limit in tight:
        alike = [o for o in tight if (o.is_floor, o.group) == (limit.is_floor, limit.group)]
        if limit is alike[0]:
            bands = [case.size_bands[other.band] for other in alike if other.band is not None]
            some = 0 < len(bands) < len(case.size_bands)
            yield limit_name(case, limit) + (f" in households of {joined(bands)}" if some else "")
    people, vaccine = community.households.people, community.vaccine
    willing, courses = (people * vaccine.uptake).sum(axis=0), allocation.recount.courses.sum(axis=0)
    spent = (courses > willing * (1 - 1e-6)) & (willing < people.sum(axis=0) * (1 - 1e-6))
    if groups := [label for label, all_in in zip(case.age_groups, spent, strict=True) if all_in]:
        yield f"the limit of uptake for {joined(groups)}"


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """What `vaxplan explain` finds: reasons, ranked assumptions and simulated outbreaks."""

    plan: Plan
    reasons: pd.DataFrame
    assumptions: pd.DataFrame
    outbreaks: pd.DataFrame
    notes: tuple[str, ...]
    estimates: tuple[str, ...]  # the notes that name figures from a sample

    def rounded(self) -> "Explanation":
        """For display: doses from a sample of communities keep three figures, and are marked."""
        if not self.estimates:
            return self
        needs = {end: self.assumptions[end].map(significant) for end in ("need_low", "need_high")}
        marks = {f"{end}_estimated": doses.notna() for end, doses in needs.items()}
        return replace(self, assumptions=self.assumptions.assign(**needs, **marks))

    def to_dict(self) -> dict[str, Any]:
        """What `explain --json` prints."""
        return {
            "format": 1,
            "name": self.plan.case.name,
            "reasons": records(self.reasons),
            "assumptions": records(self.assumptions),
            "outbreaks": records(self.outbreaks),
            "notes": list(self.notes),
            "warnings": list(self.plan.warnings),
        }


def explanation(what_if: WhatIf) -> Explanation:
    plan = what_if.plan
    ranked, notes = ranked_assumptions(what_if)
    simulated, more = outbreaks(plan, what_if.workers)
    estimates = tuple(what_if.sample.note("The effects of the assumptions are"))
    every_note = (*notes, *estimates, *more)
    return Explanation(plan, reasons(plan), ranked, simulated, every_note, estimates)
