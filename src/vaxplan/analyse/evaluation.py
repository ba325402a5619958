"""The doses and risk of any policy, by the plain formula."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vaxplan.allocate.allocator import allowed_levels
from vaxplan.allocate.burden import Burdens
from vaxplan.allocate.planner import Planner
from vaxplan.allocate.recount import Recount, recount
from vaxplan.allocate.supply.limits import ProRata
from vaxplan.analyse.policy_tables import read_policy
from vaxplan.analyse.scoring import at_levels, limit_name, records
from vaxplan.case.case import Case
from vaxplan.errors import InputError
from vaxplan.estimation import for_a_plan
from vaxplan.model.community import Community, limits_reached
from vaxplan.model.households import Offers, Policy
from vaxplan.model.outcomes import Burden
from vaxplan.notices import quoted
from vaxplan.parallel.workers import Workers, one_thread
from vaxplan.phrases import joined, legible, percent
from vaxplan.progress import Progress, silent
from vaxplan.tables.names import community_key, fold, listed

_SLACK = 1e-6  # of coverage, and as a share of the supply
_NO_OUTCOMES = (
    "The case has no efficacy:infection, so infections, admissions and deaths cannot be worked out."
)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What `vaxplan.evaluate` returns: the doses that a policy takes, and the risk that it leaves.

    `communities` is a pandas frame with a row for each. A policy that breaks the case's limits is
    still evaluated, so read `breaches`.
    """

    name: str
    communities: pd.DataFrame = field(repr=False)
    doses: float  # reserved ones included
    supply: float | None
    excess: float  # weighted by population
    burden: Burden
    breaches: tuple[str, ...]  # the limits, and the supply, that it does not keep
    notes: tuple[str, ...] = field(repr=False)
    warnings: tuple[str, ...] = field(repr=False)

    @property
    def infections(self) -> float | None:
        """Expected, if the epidemic runs its course. None with no efficacy against infection."""
        return self.burden["infections"]

    @property
    def deaths(self) -> float | None:
        """The same. None also where the case gives no `severity`. `burden` has every outcome."""
        return self.burden["deaths"]

    def to_dict(self) -> dict[str, Any]:
        """What `evaluate --json` prints. Its communities are named as in a plan's result."""
        table = self.communities.rename(columns={"community": "name", "name": "display_name"})
        figures = {"name": self.name, "communities": records(table), "doses": self.doses}
        figures |= {"supply": self.supply, "excess": self.excess, **self.burden}
        figures |= {key: list(getattr(self, key)) for key in ("breaches", "notes", "warnings")}
        return {"format": 1, **figures, "target_met": bool(table["target_met"].all())}


def evaluate(
    case: Case,
    policy: str | Path | pd.DataFrame,
    *,
    levels: str | Mapping[str, str] | None = None,
    progress: Progress = silent,
) -> Evaluation:
    """The doses and risk of a table like `policy.csv`, and any limits that it breaks.

    Args:
        case: From `vaxplan.load`.
        policy: The table's path, or a frame such as `Plan.policy`. It may also be a plain table of
            coverage: `community` and a column for each age group, or `community`, `age_group` and
            `coverage`.
        levels: One intervention level for all, or one by community id. Without it they come from a
            column `level`, or from the result that the file is part of; or else each community
            takes the mildest level at which the policy meets its target.
        progress: Called with a stage's name, the steps done and the steps in all.

    Returns:
        The `Evaluation`.

    Raises:
        InputError: If the table cannot be read or does not fit the case, or a level is unknown.
    """
    read, workers = read_policy(case, policy), Workers(progress)
    case = for_a_plan(case, workers)
    with one_thread():
        supply = _supply(case, workers)
        chosen, notes = _given_levels(case, levels, read.levels), []
        if None in chosen and (saved := _saved_levels(case, policy)):
            chosen = [s if own is None else own for own, s in zip(chosen, saved, strict=True)]
            notes.append("The intervention levels are those of result.json beside the policy.")
        if None in chosen:
            notes.append(
                "No level was given, so a community takes the mildest at which the policy meets "
                "its target, or the strictest where it cannot or the supply falls short."
            )
        at = _mildest_levels(case, read.policies, chosen, supply, workers)
        recounts = workers.each(
            "Recounting the policy", recount, case.communities, read.policies, at
        )
        burdens = Burdens(at_levels(case.communities, at, [counted.target for counted in recounts]))
        burden = burdens.of([read.policies], workers)[0]
    table = pd.DataFrame(map(partial(_row, case), case.communities, at, recounts))
    doses, breaches = float(table["doses"].sum()), []
    if supply is not None and doses > supply * (1 + _SLACK) + _SLACK:
        over = f"{math.ceil(doses - supply):,} more than the supply of {supply:,.0f}"
        breaches.append(f"It takes {doses:,.0f} doses, {over}.")
    for community, own, counted in zip(case.communities, read.policies, recounts, strict=True):
        name = legible(community.name)
        breaches += [f"{name}: {said}." for said in _breaches(case, community, own, counted)]
    excess = float(np.average(table["excess"], weights=table["population"]))
    broken = tuple(breaches)
    said = *notes, *_under_fair_share(case, recounts, doses), *burdens.notes
    doubts = *case.warnings, *read.warnings, *[_NO_OUTCOMES] * (burden["infections"] is None)
    return Evaluation(case.name, table, doses, supply, excess, burden, broken, said, doubts)


def _under_fair_share(case: Case, recounts: Sequence[Recount], doses: float) -> Iterator[str]:
    """No breach, since a plan too gives less where the need is less, or under one order."""
    if share := case.supply.fair_share:
        each = zip(case.communities, recounts, ProRata(case).doses(doses), strict=True)
        if low := [c.name for c, counted, due in each if counted.doses < 0.999 * share * due - 1]:
            yield (
                f"The fair share is {percent(share, 0)} of what pro rata would give with these "
                f"doses. The policy gives less to {joined(low, most=6)}."
            )


def _supply(case: Case, workers: Workers) -> float | None:
    if case.supply.share_of_need is not None:
        return Planner(workers).allocator(case).supply
    return case.supply.stated_doses(case.population)


def _given_levels(
    case: Case, levels: str | Mapping[str, str] | None, column: Sequence[int | None]
) -> list[int | None]:
    allowed = allowed_levels(case)
    fixed = allowed[0] if len(allowed) == 1 else None
    chosen = [fixed if level is None else level for level in column]
    places = {community_key(community.id): n for n, community in enumerate(case.communities)}
    names = {fold(name): n for n, name in enumerate(case.levels)}
    wanted = dict.fromkeys(places, levels) if isinstance(levels, str) else levels or {}
    for community, name in wanted.items():
        if (level := names.get(fold(str(name)))) is None:
            expected = f"expected one of {listed(case.levels)}" if names else "the case has none"
            raise InputError(f"there is no level {quoted(str(name))}; {expected}")
        if (place := places.get(community_key(str(community)))) is None:
            raise InputError(f"levels: the case has no community {quoted(str(community))}")
        chosen[place] = level
    return chosen


def _saved_levels(case: Case, policy: str | Path | pd.DataFrame) -> list[int] | None:
    """None unless a result beside the policy gives every community a level of this case."""
    if isinstance(policy, pd.DataFrame):
        return None
    result = Path(policy).with_name("result.json")
    try:
        saved = {c["name"]: c["level"] for c in json.loads(result.read_bytes())["communities"]}
        return [case.levels.index(saved[community.id]) for community in case.communities]
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _mildest_levels(
    case: Case,
    policies: Sequence[Policy | Offers],
    chosen: Sequence[int | None],
    supply: float | None,
    workers: Workers,
) -> list[int]:
    """The chosen levels, with the rest filled in as a plan would have them."""
    found = iter(())
    if pairs := [(case.communities[n], policies[n]) for n, c in enumerate(chosen) if c is None]:
        allowed = allowed_levels(case)
        given = [(*pair, level) for pair in pairs for level in allowed]
        recounts = workers.each("Finding the levels", recount, *zip(*given, strict=True))
        met = np.array([counted.target_met for counted in recounts]).reshape(len(pairs), -1)
        each = zip(case.communities, policies, strict=True)
        doses = sum(community.doses(own) + community.reserved_doses for community, own in each)
        if supply is not None and doses >= supply * (1 - _SLACK) and not met.any(axis=1).all():
            met[:] = False
        if case.choose == "common":
            met[:] = met.all(axis=0)
        met[:, -1] = True
        found = iter([allowed[first] for first in met.argmax(axis=1).tolist()])
    return [next(found) if level is None else level for level in chosen]


def _row(case: Case, community: Community, level: int, counted: Recount) -> dict[str, Any]:
    population = community.households.population
    return {
        "community": community.id,
        "name": community.name,
        "population": population,
        "doses": counted.doses + community.reserved_doses,
        "reserved_doses": community.reserved_doses,
        "coverage": float(counted.courses.sum()) / population,
        "level": case.levels[level] if case.levels else None,
        "reliability": counted.after.reliability,
        "excess": counted.after.excess,
        "target_met": counted.target_met,
        "r_before": counted.before.r,
        "r_after": counted.after.r,
        "rt_before": counted.before.rt,
        "rt_after": counted.after.rt,
    }


def _breaches(
    case: Case, community: Community, policy: Policy | Offers, counted: Recount
) -> Iterator[str]:
    courses = counted.courses.sum(axis=0) * ~community.vaccine.eligible
    for label, count in zip(case.age_groups, courses.tolist(), strict=True):
        if count > 0:
            yield f"it vaccinates {math.ceil(count):,} in {label}, who are not eligible"
    if isinstance(policy, Offers):
        over = policy.coverage > community.vaccine.uptake[:, None] + _SLACK
        for group in np.flatnonzero((over & (community.households.by_size > 0)).any((0, 1))):
            yield f"coverage of {case.age_groups[group]} is above its uptake"
    for limit, coverage in limits_reached(community, policy):
        if (limit.value - coverage if limit.is_floor else coverage - limit.value) > _SLACK:
            band = "" if limit.band is None else f" in households of {case.size_bands[limit.band]}"
            side = "below" if limit.is_floor else "above"
            yield f"coverage{band} is {100 * coverage:.5g}%, {side} {limit_name(case, limit)}"
