"""Which assumptions matter: each is moved alone, and the case is planned again."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vaxplan.allocate.sample import scaled
from vaxplan.allocate.verification import written_out
from vaxplan.analyse.scoring import case_at_levels, with_each
from vaxplan.analyse.whatif import WhatIf
from vaxplan.arrays import Floats
from vaxplan.case.case import Case
from vaxplan.case.schema.columns import SPREAD
from vaxplan.case.schema.labels import name_of
from vaxplan.errors import ConflictError
from vaxplan.model.community import Community, courses_by_band
from vaxplan.model.scenarios import Disease
from vaxplan.notices import notice
from vaxplan.solve.response import Vaccination

_NUDGE = 0.1  # how far an input that the case takes as certain is moved, as a share of it
_FIGURES = ["low", "high", "need_low", "need_high", "need", "excess_low", "excess_high", "excess"]
_MOVES = ["doses_moved", "risk_moved", "invited_moved"]

_Assumption = tuple[str, tuple[float, float], Iterable[Case]]
"""A name, its low and high values, and the two cases that have them."""


def _with_disease(case: Case, change: Callable[[Disease], Disease]) -> Case:
    once = cache(change)
    return with_each(case, "scenarios", lambda own: replace(own, disease=once(own.disease)))


def _more_immune(disease: Disease, factor: float) -> Disease:
    susceptible = 1 if disease.immune is None else 1 - disease.immune
    return replace(disease, immune=np.maximum(1 - susceptible * (2 - factor), 0))


def _times(name: str, factor: float, most: float, holder: Any) -> Any:
    return replace(holder, **{name: np.minimum(getattr(holder, name) * factor, most)})


def _nudged(case: Case, name: str, factor: float) -> Case:
    """The case with a parameter multiplied. A probability stops at 1."""
    if name == "immune":  # a tenth of 95% would treble the susceptible, so it is they who move
        return _with_disease(case, partial(_more_immune, factor=factor))
    if name in SPREAD:
        return with_each(case, "scenarios", partial(_times, "contacts_or_rt", factor, np.inf))
    capped = partial(_times, name, factor, 1)
    return with_each(case, "vaccine", capped) if name == "uptake" else _with_disease(case, capped)


def _mean(case: Case, name: str) -> float:
    """Over scenarios and people. For uptake, only over those who may accept."""
    total = counted = 0.0
    for community in case.communities:
        people, scenarios = community.households.people, community.scenarios
        if name == "uptake":
            values = community.vaccine.uptake
            people = people * (values > 0)
        else:
            given = getattr(scenarios.disease, name, scenarios.contacts_or_rt[0])
            values = np.tensordot(scenarios.probability, given, axes=1)
        total += float((values * people).sum())
        counted += float(people.sum())
    return total / (counted or 1)


def _assumptions(case: Case) -> Iterator[_Assumption]:
    # The others only count outcomes, and move no need.
    in_r = case.origin.columns_in_r if case.origin else ()
    uncertain = [parameter for parameter in case.uncertain_parameters if parameter.name in in_r]
    for parameter in uncertain:
        cases = map(partial(case.with_parameter, parameter.name), ("low", "high"))
        yield parameter.name, (parameter.low, parameter.high), cases
    scenarios, varied = case.communities[0].scenarios, {name_of(p.name) for p in uncertain}
    given = "contacts" if not scenarios.is_rt[0] else "r0" if scenarios.rt_is_r0 else "rt"
    immune = [] if scenarios.disease.immune is None else ["immune"]
    for name in (given, *immune, "household_transmission", "efficacy", "uptake"):
        if name not in varied:
            low, high = (_nudged(case, name, 1 + way * _NUDGE) for way in (-1, 1))
            yield name, (_mean(low, name), _mean(high, name)), (low, high)
    ends = 0.0, max(scenarios.disease.dilution, 1.0)
    diluted = (_with_disease(case, partial(replace, dilution=end)) for end in ends)
    yield "household_dilution", ends, diluted


class _Trial(NamedTuple):
    """What one changed assumption does to the need, the excess and who is invited."""

    need: float  # NaN, like `invited`, where the limits then contradict each other
    unreachable: bool
    excess: float  # of the plan as it stands
    invited: Floats  # each cell's share of the doses, when planned again


def _doses_by_band(community: Community, policy: Vaccination) -> Floats:
    vaccine = community.vaccine
    courses = courses_by_band(community, written_out(community, policy), vaccine.band_starts)
    return courses * vaccine.doses_per_course[:, None]


def ranked_assumptions(what_if: WhatIf) -> tuple[pd.DataFrame, list[str]]:
    """A row for each assumption, most influential first, and a note on how each was moved."""
    plan, sample = what_if.plan, what_if.sample
    policies = [what_if.policies[n] for n in sample.index]

    def trial(variant: Case) -> _Trial:
        case = sample.taken(case_at_levels(plan, variant))
        excess = what_if.scored(case, policies).excess
        try:
            allocator = what_if.planner.allocator(case)
            decision = allocator.decide(plan.doses_used if what_if.short else None)
        except ConflictError:
            return _Trial(math.nan, True, excess, np.array(math.nan))
        doses = np.concatenate(list(map(_doses_by_band, case.communities, decision.policies)))
        unreachable = not all(needs[0].reachable for needs in allocator.needs)
        shares = doses / doses.sum() if doses.sum() > 1e-6 else np.array(math.nan)
        return _Trial(float(decision.needs.sum()), unreachable, excess, shares)

    base, need = trial(plan.case), sum(allocation.need for allocation in plan.allocations)
    rows, assumptions = [], list(_assumptions(plan.case))
    for done, (name, values, cases) in enumerate(assumptions):
        what_if.workers.progress("Ranking the assumptions", done, len(assumptions))
        trials = list(map(trial, cases))
        needs = [scaled(t.need, base.need, need) for t in trials]
        excesses = [scaled(t.excess, base.excess, plan.excess) for t in trials]
        moved = [float(np.abs(t.invited - base.invited).sum()) / 2 for t in trials]
        of_need = np.fmax.reduce([abs(n - need) / (need or max(n, 1)) for n in needs])
        of_risk = max(abs(excess - plan.excess) for excess in excesses)
        most = of_need, of_risk, np.fmax.reduce(moved), any(t.unreachable for t in trials)
        rows.append((name, *values, *needs, need, *excesses, plan.excess, *most))
    table = pd.DataFrame(rows, columns=["assumption", *_FIGURES, *_MOVES, "unreachable"])
    # Each kind of move counts alike, as a share of the largest of its kind.
    moves = table[_MOVES].fillna(0.0)
    weight = (moves / moves.max().clip(lower=1e-3)).sum(axis=1)
    table = table.loc[weight.sort_values(ascending=False, kind="stable").index]
    how = notice(
        "To rank the assumptions, each uncertain parameter is made certain at its 10% and its 90% "
        "value, a certain one is moved by {nudge:.0%}, and `household_dilution` goes from 0 to 1. "
        "The plan's levels and targets are kept.",
        nudge=_NUDGE,
    )
    notes: list[str] = [how]
    if "immune" in set(table["assumption"]) - {p.name for p in plan.case.uncertain_parameters}:
        notes.append(f"For immune, it is the share who are not that is moved by {_NUDGE:.0%}.")
    return table.reset_index(drop=True).assign(rank=range(1, len(table) + 1)), notes
