"""A comparison in plain words, with where the plan's gain over pro rata comes from."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from vaxplan.allocate.results.columns import column
from vaxplan.allocate.results.invitations import Priority
from vaxplan.allocate.results.plan import Plan
from vaxplan.allocate.sample import scaled
from vaxplan.allocate.supply.queues import EVERYDAY_RULES, Needed
from vaxplan.analyse.scoring import with_each
from vaxplan.analyse.whatif import WhatIf, spent, total_need
from vaxplan.errors import ConflictError
from vaxplan.limits import MAX_OPTIONS
from vaxplan.model.community import Targeting
from vaxplan.model.outcomes import OUTCOMES
from vaxplan.notices import case_key, either, notice
from vaxplan.phrases import estimate, joined, percent, shown_fewer
from vaxplan.shortage.rules import RULES

_MOST_OPTIONS = 250_000  # past this, a what-if by member takes minutes
_SAME = 1e-3  # a smaller share than this is no difference

TARGETINGS: dict[Targeting, str] = {
    "member": "Any member of any household",
    "household": "Whole households",
    "eligibility": "By age and household size",
    "age": "By age alone",
}


@dataclass(frozen=True)
class Gain:
    """Against one coverage everywhere: in excess at equal doses, or in doses at equal risk."""

    figure: Literal["excess", "doses"]
    pro_rata: float
    optimal: float
    between: float  # from the split between communities, with pro rata inside each
    within: float  # from who is invited inside them

    @property
    def total(self) -> float:
        return self.pro_rata - self.optimal


def split_gain(what_if: WhatIf, pro_rata: float, needed: list[Needed] | None) -> Gain:
    """Takes pro rata's excess, and what it needs in each community if it can meet every target."""
    queue, plan = what_if.queues["pro_rata"], what_if.plan
    if needed is not None and what_if.need is not None and not what_if.short:
        everywhere, each = queue.doses(max(n.step for n in needed)), sum(n.doses for n in needed)
        return Gain("doses", everywhere, what_if.need, everywhere - each, each - what_if.need)
    offers = queue.within([allocation.doses for allocation in plan.allocations])
    middle = what_if.scored(what_if.case, [*offers]).excess
    return Gain("excess", pro_rata, plan.excess, pro_rata - middle, middle - plan.excess)


def _replanned(what_if: WhatIf, targeting: Targeting) -> tuple[float, float, float] | None:
    """Doses, excess and need. None where this targeting cannot keep the limits."""
    case = with_each(what_if.sampled_case, "vaccine", partial(replace, targeting=targeting))
    doses = what_if.plan.doses_used
    try:
        allocator = what_if.planner.allocator(case)
    except ConflictError:
        return None
    if what_if.sample.whole and allocator.floor_doses.sum() > doses * (1 + 1e-7) + 1e-6:
        return None
    need = total_need(allocator)
    score = what_if.scored(allocator.case, spent(what_if.planner, allocator, doses))
    if what_if.sample.whole:
        return score.doses, score.excess, math.nan if need is None else need
    need = math.nan if need is None or what_if.need is None else what_if.need_from_sample(need)
    excess = scaled(score.excess, what_if.replanned_score.excess, what_if.plan.excess)
    return score.doses, excess, need


def targeting_gains(
    what_if: WhatIf, gain: Gain | None, pro_rata_need: float
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each kind of targeting, planned anew, and a note for each that cannot be."""
    plan, rows, notes = what_if.plan, [], []
    chosen = plan.case.communities[0].vaccine.targeting if what_if.for_targets else None
    types = {community.households.types for community in what_if.sampled_case.communities}
    most = MAX_OPTIONS if what_if.thorough else _MOST_OPTIONS
    for targeting, label in TARGETINGS.items():
        found: tuple[float, float, float] | None
        by_another_rule = what_if.short and not plan.case.supply.rule.by_excess
        if targeting == chosen and not by_another_rule:
            found = plan.doses_used, plan.excess, math.nan if what_if.need is None else what_if.need
        elif targeting == "member" and max(t.option_count() for t in types) > most:
            found = None
            unless = "" if what_if.thorough else either(", except with --thorough")
            notes.append("The households have too many options to plan by member" + unless + ".")
        elif (found := _replanned(what_if, targeting)) is None:
            notes.append(f"Targeting by {targeting} cannot keep the limits with these doses.")
        rows.append((targeting, label, targeting == chosen, *(found or [math.nan] * 3)))
    columns = ["targeting", "label", "chosen", "doses", "excess", "doses_needed"]
    table = pd.DataFrame(rows, columns=columns).assign(gain_share=math.nan)
    if gain is not None:
        by_excess = gain.figure == "excess"
        start = gain.pro_rata if by_excess else pro_rata_need
        gains = start - table["excess" if by_excess else "doses_needed"]
        if gains[0] > 10 * what_if.gap * start:
            table["gain_share"] = gains / gains[0]
    return table, notes


def _pro_rata(plans: pd.DataFrame, key: str) -> float | None:
    return next(iter(plans.loc[plans["name"] == "pro_rata", key]), None)


def for_reading(plans: pd.DataFrame) -> pd.DataFrame:
    """Without a row that is the plan itself again, or a need that is not the row's own."""
    figures = plans.filter(["doses", "excess", *OUTCOMES]).to_numpy(float)
    own = figures[(plans["name"] == "optimal").argmax()]
    same = np.asarray(np.isclose(figures, own, 1e-6, 1e-9, equal_nan=True).all(axis=1))
    kept = pd.DataFrame(plans[~(plans["name"].isin(["best_order", "fewest_deaths"]) & same)])
    # A plan for the fewest deaths does not stop at the targets, so it has no need to show.
    for key in {"doses_needed", "coverage_needed"}.intersection(plans):
        kept = kept.assign(**{key: kept[key].mask(kept["name"] == "fewest_deaths")})
    if (key := "doses_needed_estimated") in kept:
        kept = kept.assign(**{key: kept[key] & kept["doses_needed"].notna()})
    return kept.reset_index(drop=True)


def equal_doses(plans: pd.DataFrame) -> str | None:
    own, rule = plans["excess"][0], _pro_rata(plans, "excess")
    if rule is None:
        return None
    # With the decimals of the table's column.
    ours, theirs, *_ = column("excess", [own, rule, *plans["excess"]]).spelt()
    if abs(rule - own) <= _SAME * rule + 1e-6 or ours == theirs:
        return "With the same doses, pro rata leaves about the same average excess of R."
    way = "less" if own < rule else "more"
    change = f"{percent(abs(1 - own / rule), 0)} {way} than " if rule else "against "
    said = (
        "With the same doses, this plan leaves an average excess of R of {ours}, {change}pro "
        "rata's {theirs}."
    )
    return notice(said, "excess-against-pro-rata", ours=ours, change=change, theirs=theirs)


def equal_risk(plans: pd.DataFrame) -> str | None:
    own, rule = plans["doses_needed"][0], _pro_rata(plans, "doses_needed")
    if rule is None or math.isnan(own) or not (own or rule):
        return None
    takes = f"{own:,.0f} doses ({percent(plans['coverage_needed'][0])} of people)"
    if math.isnan(rule):
        return f"Pro rata cannot meet every target with any supply; planning takes {takes}."
    return (
        f"To meet every target, pro rata takes {rule:,.0f} doses "
        f"({percent(_pro_rata(plans, 'coverage_needed'))} of people), and planning takes {takes}."
    )


def _with_fewer_deaths(plans: pd.DataFrame) -> pd.DataFrame:
    fewer = [shown_fewer(count, plans["deaths"][0]) for count in plans["deaths"]]
    return pd.DataFrame(plans[fewer]).sort_values("deaths", kind="stable")


def fewer_deaths(plans: pd.DataFrame) -> pd.DataFrame:
    """The everyday rules that leave fewer deaths than the plan, fewest first."""
    better = _with_fewer_deaths(plans)
    return pd.DataFrame(better[better["name"].isin(EVERYDAY_RULES)])


def _against(row: "pd.Series[float]", own: "pd.Series[float]") -> str:
    theirs, ours = row["infections"], own["infections"]
    infections = f"and about as many infections ({estimate(ours)})"
    if estimate(theirs) != estimate(ours):
        more = "though more" if theirs > ours else "and fewer"
        infections = f"{more} infections ({estimate(theirs)} against {estimate(ours)})"
    return f"about {estimate(row['deaths'])} against {estimate(own['deaths'])}, {infections}"


def deaths(plans: pd.DataFrame) -> str | None:
    own = plans.iloc[0]
    if math.isnan(own["deaths"]):
        return None
    if (better := fewer_deaths(plans)).empty:
        if not (others := _with_fewer_deaths(plans)).empty:
            return (
                f"This plan leaves about {estimate(own['deaths'])} deaths. No everyday rule leaves "
                f"fewer, but {'other plans do' if len(others) > 1 else 'another plan does'}."
            )
        return f"No everyday rule leaves fewer deaths than this plan's {estimate(own['deaths'])}."
    best, *rest = (row for _, row in better.iterrows())
    also = " and ".join(row["label"].lower() for row in rest)
    too = f" So {'do' if len(rest) > 1 else 'does'} {also}." if rest else ""
    return f"{best['label']} leaves fewer deaths than this plan, {_against(best, own)}.{too}"


def other_plans(plans: pd.DataFrame, plan: Plan) -> Iterator[str]:
    """A sentence for each row that leaves fewer deaths and is no everyday rule."""
    subjects = {
        "fewest_deaths": "Planning the same doses for the fewest deaths",
        "best_order": "The best order of age groups",
        "average": "Ignoring uncertainty, which plans for the average of every parameter,",
    }
    for _, row in _with_fewer_deaths(plans).iterrows():
        if (subject := subjects.get(row["name"])) is not None:
            why = "" if row["name"] == "fewest_deaths" else f" {_aim(plan)}"
            yield f"{subject} leaves fewer deaths, {_against(row, plans.iloc[0])}.{why}"


def other_aim(curve: pd.DataFrame | None, plan: Plan) -> str | None:
    """What the plan's shortage rule costs in lives, so that no other change gets the credit."""
    short = plan.rationed
    if curve is None or not short or plan.case.supply.rule.by_excess or plan.bound is None:
        return None
    rows = {row["name"]: row for _, row in curve.iterrows()}
    own, calmest = rows["optimal"], rows.get("least_transmission")
    if calmest is None or not shown_fewer(calmest["deaths"], own["deaths"]):
        return None
    rule = either("least_excess", f"“{RULES['least_excess'].label}”")
    change = "Changing only " + case_key("supply.shortage") + " to " + rule
    return change + f" leaves fewer deaths, {_against(calmest, own)}."


def _aim(plan: Plan) -> str:
    if plan.outcome == "deaths" and plan.case.priority is None:
        if plan.case.supply.fair_share:
            return "This plan keeps each community's fair share, and is only the best found."
        return "This plan is only the best found."
    if plan.case.priority is not None:
        return f"This plan {_one_order(plan)}."
    return "This plan was not made for the fewest deaths."


def beaten(plans: pd.DataFrame, plan: Plan) -> str | None:
    """Why a rule is as good on spread and every outcome, and better on some, where one is."""
    own, counted = plans.iloc[0], [name for name in OUTCOMES if plans[name].notna().all()]

    def beats(row: "pd.Series[float]") -> bool:
        if any(row[key] > own[key] * (1 + _SAME) + 1e-6 for key in ("rt", "excess", *counted)):
            return False
        return row["excess"] < own["excess"] * (1 - _SAME) - 5e-5 or any(
            row[name] < own[name] * (1 - _SAME) and shown_fewer(row[name], own[name])
            for name in counted
        )

    rules = plans[plans["name"].isin([*EVERYDAY_RULES, "best_order"])]
    if not (better := [row for _, row in rules.iterrows() if beats(row)]):
        return None
    order = "the best single order of age groups"
    named = [order if row["name"] == "best_order" else row["label"].lower() for row in better]
    figures = joined(["spread", *(OUTCOMES[name].label.lower() for name in counted)])
    fewer = all(row["targets_met"] < own["targets_met"] for row in better)
    return (
        f"With the same doses, {joined(named)} would do as well as this plan or better on "
        f"{figures}{', but meet the target in fewer communities' * fewer}. "
        f"This plan {'. It also '.join(_constraints(plan))}."
    )


def _constraints(plan: Plan) -> Iterator[str]:
    """What holds the plan back that does not hold a rule, in words for the first page."""
    case = plan.case
    if case.priority is not None:
        yield _one_order(plan)
        return
    if plan.outcome is not None:
        yield "is the best that a search found"
    elif not plan.rationed:
        yield "aims only at meeting each community's own target"
        return
    elif case.supply.shortage != "least_excess":
        rule = case.supply.shortage.replace("_", " ")
        yield f"shares the shortage by the rule {rule}, which has another aim"
        return
    else:
        yield "gives no community more than its need"
    if case.supply.fair_share and len(plan.allocations) > 1:
        yield "keeps each community's fair share"
    if (targeting := case.communities[0].vaccine.targeting) != "member":
        yield f"only invites {TARGETINGS[targeting].lower()}, where a rule picks people one by one"


def _one_order(plan: Plan) -> str:
    if plan.case.priority == "best":
        return "keeps to one order of age groups"
    return "follows the order of invitation that was given"


def main_outcome(plans: pd.DataFrame, plan: Plan) -> str:
    """The outcome that chances are told in."""
    return plan.outcome or ("infections" if math.isnan(plans["deaths"][0]) else "deaths")


def chances(plans: pd.DataFrame, plan: Plan) -> str | None:
    outcome = main_outcome(plans, plan)
    rules = for_reading(plans).query("name in ('pro_rata', 'oldest_first', 'best_order')")
    if rules.empty or not (plans[f"{outcome}_high"] > plans[f"{outcome}_low"]).any():
        return None
    each = (rules[key] for key in ("label", f"{outcome}_plan_fewer", f"{outcome}_plan_more"))
    (label, fewer, more), *rest = (
        (label.lower(), percent(fewer), percent(more))
        for label, fewer, more in zip(*each, strict=True)
    )
    others = "".join(" Against {}, it is fewer in {} and more in {}.".format(*row) for row in rest)
    ties = (rules[f"{outcome}_plan_fewer"] + rules[f"{outcome}_plan_more"] < 1 - _SAME).any()
    return (
        f"Against {label}, this plan leaves fewer {OUTCOMES[outcome].label.lower()} in {fewer} of "
        f"the scenarios and more in {more}.{others}{' The rest are ties.' * bool(ties)}"
    )


def best_order(order: Priority | None, plan: Plan) -> str | None:
    if order is None or len(plan.case.age_groups) == 1:
        return None
    aim = "meeting the targets"
    if plan.outcome is not None:
        aim = f"the fewest {OUTCOMES[plan.outcome].label.lower()}"
    elif plan.balance and plan.balance.rule:
        aim = "the least transmission"
    words = order.in_words(plan.case)
    return f"The best order for {aim}, the same everywhere: {words[0].lower()}{words[1:]}"


def split(gain: Gain | None) -> str | None:
    if gain is None or gain.total <= _SAME * gain.pro_rata + 1e-6:
        return None
    between = round(100 * gain.between / gain.total)
    what = "Of the gain over pro rata"
    if gain.figure == "doses":
        most = round(gain.pro_rata)
        said = (
            "If no community stopped at its own target, one coverage everywhere would take "
            "{most:,} doses. Of the {saved:,} that this plan saves on that"
        )
        what = notice(said, "doses-saved", most=most, saved=most - round(gain.optimal))
    if between < 0:
        return what + ", all comes from who is invited within communities, not the split between."
    if between > 100:
        return what + ", all comes from the split between communities, not who is invited."
    return what + (
        f", {between}% comes from the split between communities, and {100 - between}% from "
        "who is invited within them."
    )
