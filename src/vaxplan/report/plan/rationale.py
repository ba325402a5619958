"""Why this plan: its aim, its intervention levels, and what could be done instead."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from vaxplan.allocate.results.allocation import Allocation
from vaxplan.allocate.results.headline import communities
from vaxplan.allocate.results.plan import Plan
from vaxplan.model.outcomes import OBJECTIVES, OUTCOMES
from vaxplan.notices import listing, notice
from vaxplan.phrases import estimate, joined, legible, shown_fewer
from vaxplan.report.document import sentences
from vaxplan.report.plan import brief
from vaxplan.report.plan.evidence import Evidence
from vaxplan.report.plan.summary import aim

if TYPE_CHECKING:
    import pandas as pd

    from vaxplan.analyse.compare.comparison import Comparison

_WORTH_SAYING = 0.05  # of the plan's deaths
_NEAR = 1.25  # times the case's Rt, within which a flip is a caution for the first page


def levels_in_words(plan: Plan) -> str:
    """Which level holds where. Empty without levels."""
    if not plan.case.levels:
        return ""
    at = defaultdict(list)
    for allocation in plan.largest():
        at[allocation.level].append(legible(allocation.community.name, 30))
    names = [legible(level, 30) for level in plan.case.levels]
    if len(at) == 1:
        return names[next(iter(at))] + (" everywhere." if len(plan.allocations) > 1 else ".")
    named = "; ".join(f"{names[level]} in {joined(at[level], most=4)}" for level in sorted(at))
    counted = "; ".join(f"{names[level]} in {len(at[level]):,}" for level in sorted(at))
    return f"{named}." if len(named) < 200 else f"{counted} of the communities."


def _chosen_for_each(plan: Plan) -> bool:
    return plan.case.choose == "each" and not (plan.outcome or plan.rationed)


def why_levels(plan: Plan) -> str:
    """The reason for all levels in a sentence or two. Empty without a choice of levels."""
    places = plan.allocations
    if len(plan.case.levels) < 2:
        return ""
    if plan.case.choose not in ("each", "common"):
        return "The case sets this level."
    if plan.outcome:
        return "A plan that spends a supply on an outcome stays at the first level."
    if plan.balance and plan.balance.rule:
        return "No choice of levels brings the need within the supply."
    if not _chosen_for_each(plan) or len({a.level for a in places}) == 1:
        return _why(plan, places)
    strictest = max(plan.largest(), key=lambda allocation: allocation.level)
    return (
        "Stricter levels save doses, and are weighed against their burden. "
        f"For {legible(strictest.community.name, 30)}: {_why(plan, [strictest])}"
    )


def why_level(plan: Plan, allocation: Allocation) -> str:
    """The reason for one community's level."""
    chosen = len(plan.case.levels) > 1 and _chosen_for_each(plan)
    return _why(plan, [allocation]) if chosen else why_levels(plan)


def _why(plan: Plan, places: Sequence[Allocation]) -> str:
    """For communities at one level: what the next milder one would take."""
    if not (level := places[0].level):
        return notice("It is the mildest level.", "mildest-level")
    milder, extra, worth = legible(plan.case.levels[level - 1], 30), 0.0, 0.0
    for place in places:
        if (need := place.need_by_level[level - 1]) is None:
            somewhere = " everywhere" * (len(places) > 1)
            return f"At {milder}, no number of doses meets the target{somewhere}."
        community = place.community
        doses_unit, penalty_unit = OBJECTIVES[plan.case.objective].units(community.households)
        extra += need - place.need
        burden = community.penalty[level] - community.penalty[level - 1]
        worth += burden * doses_unit * penalty_unit
    if extra < 0.5:
        return f"{milder} would take no more doses."
    said = "{level} would take about {doses} more doses"
    cost = notice(said, "milder-level", level=milder, doses=estimate(extra))
    if plan.balance and extra > plan.balance.unused and extra < worth:
        return cost + notice(", which the supply lacks.", "supply-lacks")
    if extra >= worth:
        return cost + f", and the case values that easing at only {estimate(worth)} doses."
    return cost + "."


def why(evidence: Evidence) -> str:
    """The plan's aim, whom that favours, and what other uses of its doses would leave."""
    plan = evidence.plan
    if not plan.doses:
        return ""
    said = [f"The plan aims at {aim(plan)}."]
    if brief.favours_large_households(plan):
        said.append("It favours large households, where one case infects the most housemates.")
    if evidence.analysis:
        said += _alternatives(evidence.analysis.comparison)
    return sentences(*said)


def _alternatives(comparison: "Comparison") -> Iterator[str]:
    plan, rows = comparison.plan, {row["name"]: row for _, row in comparison.plans.iterrows()}
    own = rows["optimal"]
    if "pro_rata" in rows:
        yield _spread_evenly(plan, own, rows["pro_rata"])
    oldest, fewest = rows.get("oldest_first"), rows.get("fewest_deaths")
    if oldest is not None and shown_fewer(own["deaths"], oldest["deaths"]):
        yield _oldest_first(comparison, own, oldest, rows["no_vaccine"]["rt"])
    if fewest is not None and shown_fewer(fewest["deaths"], own["deaths"] * (1 - _WORTH_SAYING)):
        yield notice(
            "A plan made for the fewest deaths would leave about {deaths}, against this "
            "plan's {own}.",
            "fewest-deaths",
            deaths=estimate(fewest["deaths"]),
            own=estimate(own["deaths"]),
        )


def _spread_evenly(plan: Plan, own: "pd.Series[float]", rule: "pd.Series[float]") -> str:
    left, its, ours = [], f"{rule['rt']:.2f}", f"{own['rt']:.2f}"
    if its != ours:
        left.append(notice("an Rt of {its} (this plan: {ours})", "pro-rata-rt", its=its, ours=ours))
    outcome = plan.outcome or "deaths"
    if (its := estimate(rule[outcome])) != (ours := estimate(own[outcome])):
        label, said = OUTCOMES[outcome].label.lower(), "about {its} {label} (this plan: {ours})"
        left.append(notice(said, "pro-rata-outcome", its=its, label=label, ours=ours))
    effects: list[str] = ["leave " + listing(left, " and ")] if left else []
    if not plan.outcome and (met := int(rule["targets_met"])) != own["targets_met"]:
        where = communities(met or len(plan.allocations), plan.allocations)
        effects.append(f"{'meet' if met else 'miss'} the target in {where}")
    effect = listing(effects, ", and ") or "do about as well"
    vaccines = [community.vaccine for community in plan.case.communities]
    everyone = all(v.uptake.all() and (v.max_coverage == 1).all() for v in vaccines)
    whom = "everyone" if everyone else "those who are eligible"
    return f"Spread evenly over {whom}, the same doses would " + effect + "."


def _flips(comparison: "Comparison", deaths: float) -> list[float]:
    """They are found for the plan of least transmission, and hold only for a plan like it."""
    if (flips := comparison.flips) is None:
        return []
    calmest = flips.table.loc[flips.table["is_plan"], "least_transmission"]
    return flips.at("rt") if (abs(calmest - deaths) <= _WORTH_SAYING * deaths).any() else []


def _oldest_first(
    comparison: "Comparison", own: "pd.Series[float]", rule: "pd.Series[float]", rt: float
) -> str:
    """For a plan that leaves fewer deaths. One that passes over the old must say why."""
    plan = comparison.plan
    said = "Inviting the oldest first would leave about {deaths} deaths"
    text = notice(said, "oldest-first", deaths=estimate(rule["deaths"]))
    if plan.outcome not in (None, "deaths"):
        text += f", against this plan's {estimate(own['deaths'])}"
    if not (brief.passes_over_the_old(plan) and own["infections"] < rule["infections"]):
        return text + "."
    text += ": here, slowing the spread saves more lives than vaccinating the old."
    if near := [flip for flip in _flips(comparison, own["deaths"]) if rt < flip < _NEAR * rt]:
        higher = max(near[0], rt + 0.01)  # so that the two do not print alike
        text += f" That turns round if Rt with no new doses is {higher:.2f} or more, not {rt:.2f}."
    return text
