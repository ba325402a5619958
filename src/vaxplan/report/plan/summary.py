"""What follows a plan's headline, for the terminal, the report and the web page alike."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from vaxplan.allocate.cautions import up_to
from vaxplan.allocate.results.allocation import Balance, names
from vaxplan.allocate.results.headline import burden_in_words, communities, goal
from vaxplan.allocate.results.plan import Plan
from vaxplan.case.schema.labels import stops_infection
from vaxplan.model.outcomes import OUTCOMES
from vaxplan.notices import either, notice
from vaxplan.phrases import decimal, estimate, joined, legible, percent, small, span
from vaxplan.report.document import sentences
from vaxplan.report.plan import order
from vaxplan.solve.subproblem import OPTIMAL_GAP

_SHORTAGE_AIMS = {
    "least_excess": "the least growth of the epidemic that the supply allows",
    "equal_risk": "the least growth of the epidemic where it is worst",
    "reliability": "giving up as little as it can of each community's chance of control",
}


def findings(plan: Plan, technical: bool = True) -> list[str]:
    """What else a director asks. Without `technical`, none of it speaks of R or its excess."""
    lines = list(_susceptible(plan))
    if plan.balance:
        of_supply = _spent if plan.outcome else _shared if plan.balance.rule else _enough
        lines += of_supply(plan, plan.balance)
        if technical and not plan.outcome:
            lines += _next_doses(plan, plan.balance)
    if plan.burden and (counts := burden_in_words(plan.burden)):
        lines.insert(0, f"If the epidemic runs its course, expect {counts}.")
    if plan.size_sensitivity:
        fixed_supply = bool(plan.outcome or plan.rationed)
        lines += plan.size_sensitivity.in_words(fixed_supply)
    if technical or plan.outcome:
        lines += fair_share(plan)
    lines += _set_apart(plan)
    return [*lines, *_floors(plan), *_orders(plan)] if technical else lines


def _chance_of_growth(plan: Plan) -> str:
    """What an average Rt hides. Empty where the plan's reliability is not that of growth."""
    places = plan.allocations
    if plan.case.criterion and not stops_infection(plan.case.criterion):
        return ""
    if any(a.recount.target.threshold != 1 or len(a.community.scenarios) == 1 for a in places):
        return ""
    chances = [1 - a.recount.after.reliability for a in places]
    spread = list(dict.fromkeys(percent(end(chances), 0) for end in (min, max)))
    where = ", by community" if spread[1:] else " in each community" if places[1:] else ""
    said = "With the plan, the chance that the epidemic still grows is {chance}{where}."
    return notice(said, "growth", chance=" to ".join(spread), where=where)


def about_rt(plan: Plan) -> str:
    """What Rt is, and why it and the verdict beside it can seem to disagree."""
    text = "Rt is the number of people whom one case infects. Below 1, outbreaks die out."
    if not (chance := _chance_of_growth(plan)):
        return text
    verdicts = [(a.recount.target_met, a.recount.after.rt > 1.005) for a in plan.allocations]
    if (False, False) in verdicts:
        said = " The target allows for bad scenarios, so an average Rt of 1 or less can miss it."
        text += notice(said, "missed-below-1")
    if (True, True) in verdicts:
        said = " The target allows some growth, so an average Rt above 1 can meet it."
        text += notice(said, "met-above-1")
    return sentences(text, chance)


def target(plan: Plan) -> str:
    return notice("The target is to {goal}.", "target", goal=goal(plan.allocations))


def after_headline(plan: Plan) -> str:
    """Why the aim is deaths, the order in whole packs, and the target wherever it is missed."""
    lines = [plan.why_deaths]
    if plan.doses_ordered not in (None, round(plan.doses_used)):
        said = "In whole packs, order {doses:,} doses."
        lines.append(notice(said, "order", doses=plan.doses_ordered))
    if plan.status == "short":
        lines.append(target(plan))
        if plan.outcome and not plan.why_deaths:
            lines.append("This plan does not aim at it.")
    return sentences(*lines)


def aim(plan: Plan) -> str:
    """What the plan is the best at, to follow "it aims at"."""
    short = plan.rationed
    if plan.case.priority not in (None, "best") and (plan.outcome or short):
        return "following the given order of invitation as far as the supply goes"
    within = "one order of invitation" if plan.priority else "the supply"
    if plan.outcome:
        return f"the fewest {OUTCOMES[plan.outcome].label.lower()} that {within} allows"
    if short and plan.priority:
        return f"the least growth of the epidemic that {within} allows"
    if short:
        return _SHORTAGE_AIMS.get(plan.case.supply.shortage, plan.case.supply.rule.aim)
    what = "fewest doses" if plan.case.objective == "doses" else "lowest coverage"
    what += " and restrictions" * (len(plan.case.levels) > 1)
    return f"meeting the target with the {what}{f', in {within}' * bool(plan.priority)}"


def _spent(plan: Plan, balance: Balance) -> Iterator[str]:
    where = communities(plan.targets_met or len(plan.allocations), plan.allocations)
    verdict = "but meets" if plan.targets_met else "and misses"
    yield f"This plan does not aim at the target, {verdict} it in {where}."
    if balance.unused >= 0.5:
        left = f"{balance.unused:,.0f} of the supply's {_supplied(plan, balance):,} doses"
        yield f"{left} are left over{_in_packs(plan)}."


def _in_packs(plan: Plan) -> str:
    """What is left of the supply after rounding, where that differs."""
    balance, ordered = plan.balance, sum(order.to_order(plan).values())
    if balance is None or not plan.allocations[0].order or ordered == round(plan.doses):
        return ""
    return f" ({max(_supplied(plan, balance) - ordered, 0):,} in whole packs)"


def _supplied(plan: Plan, balance: Balance) -> int:
    """A supply that is a share of something has a fraction, and must still add up as printed."""
    if balance.supply % 1 and math.isclose(plan.doses + balance.unused, balance.supply):
        return round(plan.doses) + round(balance.unused)
    return round(balance.supply)


def least_served(plan: Plan) -> str:
    """The community that a plan leaves furthest short of pro rata, if that is under half."""
    shares = [(a.share_of_pro_rata, a) for a in plan.allocations if a.share_of_pro_rata is not None]
    if not (low := [(share, a) for share, a in shares if share < 0.5 and not a.recount.target_met]):
        return ""
    share, place = min(low, key=lambda pair: (round(pair[0], 2), -pair[1].population))
    others = f", and {len(low) - 1:,} more get{'s' * (len(low) == 2)} under half" * (len(low) > 1)
    name = legible(place.community.name, 30)
    said = "{name} gets {share} of an even (pro rata) share{others}."
    return notice(said, "least-served", name=name, share=percent(share, 0), others=others)


def fair_share(plan: Plan) -> list[str]:
    """What a fair share costs or would cost; under one order, how the shares fall."""
    if len(plan.allocations) == 1:
        return []
    if (price := plan.fair_share_price) is None:
        shares = [share for a in plan.allocations if (share := a.share_of_pro_rata) is not None]
        if plan.priority is None or not shares:
            return []
        ends = span(shares, lambda share: percent(share, 0))
        return [f"Communities get {ends} of what pro rata would give them."]
    spelt, what = small, f"the {plan.case.supply.rule.overall_word} excess of R"
    if price.figure in OUTCOMES:
        spelt, what = estimate, f"expected {OUTCOMES[price.figure].label.lower()}"
    rule = f"at least {percent(price.share, 0)} of its pro rata share"
    rule += "" if plan.outcome else ", up to its need"
    before = "Before rounding to packs, " if plan.allocations[0].order else ""
    opening = f"{before}{'each' if before else 'Each'} community gets {rule}. That"
    if not price.applied:
        how = either(f" (supply.fair_share = {price.share:g})")
        giving = f"{before}giving" if before else "Giving"
        opening = f"{giving} each community {rule}" + how + " would"
    fair, free, ending = spelt(price.with_share), spelt(price.without), "s" * price.applied
    change = f"{'raise' if price.cost > 0 else 'lower'}{ending} {what} from {free} to {fair}"
    if fair == free:
        change = f"leave{ending} {what} about the same, at {fair}"
    return [opening + f" {change}."]


def _susceptible(plan: Plan) -> Iterator[str]:
    counts = [a.recount.susceptible for a in plan.allocations if a.recount.susceptible is not None]
    if counts:
        today, after = np.sum(counts, axis=(0, 2)).tolist()
        yield (
            f"Today about {estimate(today)} people are susceptible "
            f"({percent(today / plan.population)}); the plan leaves {estimate(after)} "
            f"({percent(after / plan.population)})."
        )


def _enough(plan: Plan, balance: Balance) -> Iterator[str]:
    unused, supply = balance.unused, _supplied(plan, balance)
    left = f"; {unused:,.0f} are left over{_in_packs(plan)}" if unused >= 0.5 else ""
    reach = " for all that can be reached" if plan.status == "short" else ""
    if any(a.verdict == "missed" for a in plan.allocations):
        reach, left = " only if packs can be split", ""
    said = "The supply of {supply:,} doses is enough{reach}{left}."
    yield notice(said, "enough", supply=supply, reach=reach, left=left, unused=unused)
    if balance.unlimited > balance.supply * (1 + 1e-9):
        yield (
            "That is thanks to stricter intervention levels: with no limit on the supply, the "
            f"plan would choose milder ones and take {balance.unlimited:,.0f} doses."
        )


def _shared(plan: Plan, balance: Balance) -> Iterator[str]:
    missed = [allocation for allocation in plan.largest() if not allocation.recount.target_met]
    case, in_order = plan.case, "so that all reach the same point in the order"
    level = f", at {legible(case.levels[plan.allocations[0].level])}" if case.levels else ""
    yield f"The doses are shared {in_order if plan.priority else case.supply.rule.how}{level}."
    if not plan.priority and plan.case.counts_deaths:
        yield "That aims at the least spread, and not at the fewest deaths."
    if 0 < len(missed) < len(plan.allocations):
        yield f"The target is missed in {names(missed)}."
    if balance.unused >= 0.5:
        left = f"{balance.unused:,.0f} doses are left over{_in_packs(plan)}"
        yield f"{left}: no further step is worth them or fits."


def _next_doses(plan: Plan, balance: Balance) -> Iterator[str]:
    if balance.rule is None or (more := balance.next_doses) is None:
        return
    start = f"The next {more.doses:,.0f} doses would"
    display = {a.community.id: legible(a.community.name) for a in plan.allocations}
    gaining = [id_ for id_, doses in Counter(more.recipients).most_common() if doses > 0]
    places = joined([display[id_] for id_ in gaining], most=4)
    if more.objective is None:
        yield f"{start} end the shortage."
    elif not gaining or more.objective >= plan.objective:
        yield f"{start} buy nothing: the next step takes more."
    elif not plan.case.supply.rule.by_excess:
        yield f"{start} raise the reliability in {places}."
    else:
        which = plan.case.supply.rule.overall_word
        cut = 100 * (1 - more.objective / plan.objective)
        share = f"{cut:.0f}" if cut >= 10 else decimal(cut, 2)
        yield f"{start} go to {places}, and cut the {which} excess of R by {share}%."


def _set_apart(plan: Plan) -> Iterator[str]:
    if len(statuses := plan.case.statuses) > 1:
        *doses, _ = np.sum(list(order.split_by_status(plan).values()), axis=0)
        parts = [
            notice("{doses:,} go to {status} households", "by-status", doses=count, status=status)
            + order.kind_of_course(status)
            for status, count in zip(statuses, doses, strict=True)
            if count
        ]
        if parts:
            yield "Of the doses, " + joined(parts) + "."
    if reserved := sum(community.reserved_doses for community in plan.case.communities):
        yield f"The figures include {reserved:,.0f} reserved doses, which are set aside first."


def _floors(plan: Plan) -> Iterator[str]:
    if (price := plan.floor_price) is None:
        return
    added = f"add {price.doses:,.0f} doses to the need" if price.doses >= 0.5 else "add no doses"
    if price.excess is None or plan.balance is None or small(abs(price.excess)) == "0":
        yield f"The coverage floors {added}."
        return
    which = plan.case.supply.rule.overall_word
    verb = "raise" if price.excess > -1e-6 else "lower"
    yield (
        f"The coverage floors {added}, and at this supply {verb} the {which} excess of R "
        f"by {small(abs(price.excess))}."
    )


def _orders(plan: Plan) -> Iterator[str]:
    orders = [allocation.order for allocation in plan.allocations if allocation.order]
    if not orders:
        return
    spare, unusable = (sum(getattr(o, kind) for o in orders) for kind in ("spare", "unusable"))
    line = f"In whole packs the orders total {plan.doses_ordered:,} doses."
    if spare >= 0.5:
        line += f" {spare:,.0f} of the doses are more than the plan uses"
        line += f", and {unusable:,.0f} have nobody left to take them." if unusable >= 0.5 else "."
    yield line


def proof(plan: Plan) -> str:
    """How far from the best the plan can be, which is a matter of arithmetic alone."""
    if plan.gap is None:
        if plan.case.priority not in (None, "best"):
            return "The plan follows the order that was given. Another order or plan may do better."
        found = "order" if plan.case.priority else "plan"
        return f"This is the best {found} found. It is not proven best: a better plan may exist."
    better = up_to(max(plan.gap, OPTIMAL_GAP))
    if plan.gap <= max(plan.requested_gap, OPTIMAL_GAP):
        found = (
            "The search finished as asked. On these inputs, no plan that invites in the same way "
            f"does more than {better.removeprefix('up to ')} better"
        )
    else:
        found = f"The search stopped early. On these inputs, the best plan may be {better} better"
    return (
        f"{found} at its aim: {aim(plan)}. That checks the arithmetic, and not the inputs or the "
        "epidemiology, which are far less certain."
    )
