"""The words of a plan's first page: its verdict, its key figures, and whom to invite."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from vaxplan.allocate.results.allocation import Allocation
from vaxplan.allocate.results.invitations import household_sizes, who
from vaxplan.allocate.results.plan import Plan
from vaxplan.model.outcomes import OUTCOMES
from vaxplan.notices import listing
from vaxplan.phrases import estimate, joined, legible, percent, span
from vaxplan.report.labels import distinct
from vaxplan.report.plan import order
from vaxplan.report.plan.evidence import Evidence
from vaxplan.tables.ages import years

if TYPE_CHECKING:
    import pandas as pd

_ALL, _NONE, _FEW = "everyone", "nobody", "less than 1%"
_DUST = 1e-6
_OLD, _SMALL, _LARGE = 60, 2, 5  # years, and then members of a household
_ROOM = 950  # characters on whom to invite that fit under the table of doses

CAVEATS = (
    "The target is per community: the chance that all stay in control at once can be lower. "
    "The model has no travel between communities. Its counts of outcomes suppose that the "
    "epidemic runs its course, and are for comparing plans, not a forecast."
)

# In words, for each age group; None where there are no such people.
_Shares = tuple[str | None, ...]


def by_household(plan: Plan) -> list[str]:
    """A line for each status and run of size bands, with the largest households first."""
    vaccine = plan.case.communities[0].vaccine
    # Where age alone counts, totals by size would suggest that size does too.
    starts = (1,) if vaccine.targeting == "age" else vaccine.band_starts
    rows = plan.coverage
    band = np.searchsorted(starts, rows["household_size"], side="right") - 1
    lines = []
    for status in plan.case.statuses or [""]:
        own = (rows["status"] == status).to_numpy() if status else np.ones(len(rows), bool)
        present = np.unique(band[own])[::-1].tolist()
        shares = {n: _shares(plan, rows[own & (band == n)]) for n in present}
        for same, run in groupby(present, key=shares.__getitem__):
            kind = f"{status} households".strip()
            sizes = household_sizes(starts, list(run))
            lines.append(f"In {'' if sizes else 'all '}{kind}{sizes}: {_who(plan, same)}.")
    return lines


def by_age(plan: Plan) -> str:
    return f"In all households: {_who(plan, _shares(plan, plan.coverage))}."


def uptake(plan: Plan) -> str:
    """Why fewer are vaccinated than invited. Empty where all come."""
    each = [a.community.vaccine.uptake[a.recount.courses > _DUST] for a in plan.allocations]
    if (shares := np.unique(np.concatenate(each))).min(initial=1) == 1:
        return ""
    share = span(shares.tolist(), lambda share: percent(share, 0))
    return f"The doses allow for {share} of those invited to come."


def favours_large_households(plan: Plan) -> bool:
    """Whether it goes by size, and covers those in large households twice as well as in small."""
    if plan.priority or plan.case.communities[0].vaccine.targeting == "age":
        return False
    size = plan.coverage["household_size"]
    return _coverage(plan, size >= _LARGE) > 2 * _coverage(plan, size <= _SMALL)


def passes_over_the_old(plan: Plan) -> bool:
    """Whether the old are covered under half as well as the others."""
    among = plan.coverage["age_group"].isin([plan.case.age_groups[n] for n in _old(plan)])
    return _coverage(plan, among) < _coverage(plan, ~among) / 2


def where_the_old_go_first(plan: Plan) -> str:
    """The exceptions that the totals hide, in a plan that passes over the old; or nothing."""
    old = _old(plan)
    given = ((a, a.recount.courses) for a in plan.largest())
    odd = [a for a, courses in given if courses[:, old].sum() > courses.sum() / 2 + _DUST]
    if not odd or not passes_over_the_old(plan):
        return ""
    where = legible(odd[0].community.name, 30) + f" and {len(odd) - 1:,} more" * (len(odd) > 1)
    whom = who(plan.case, old).replace(_ALL, "people", 1)
    return f"In {where}, though, most of those vaccinated are {whom}."


def _old(plan: Plan) -> list[int]:
    return [n for n, group in enumerate(plan.case.age_groups) if (years(group) or (0,))[0] >= _OLD]


def _coverage(plan: Plan, among: "pd.Series[bool]") -> float:
    vaccinated, people = (plan.coverage[key][among].sum() for key in ("vaccinated", "people"))
    return float(vaccinated / people) if people else np.nan


def _shares(plan: Plan, rows: "pd.DataFrame") -> _Shares:
    return tuple(_in_words(rows[rows["age_group"] == group]) for group in plan.case.age_groups)


def _in_words(rows: "pd.DataFrame") -> str | None:
    """Everyone and nobody are said only if true of every community, however small."""
    if (share := rows["invited"] / rows["people"]).empty:
        return None
    if share.min() > 1 - _DUST:
        return _ALL
    if share.max() < _DUST:
        return _NONE
    total = float(np.average(share, weights=rows["people"]))
    return _FEW if total < 0.01 else "more than 99%" if total > 0.99 else f"{total:.0%}"


def _who(plan: Plan, shares: _Shares) -> str:
    groups = defaultdict(list)
    for group, share in enumerate(shares):
        groups[share].append(group)
    named = [share for share in groups if share not in (None, _NONE, _FEW)]
    parts = []
    for share in sorted(named, key=lambda share: share != _ALL):
        everyone = who(plan.case, groups[share])
        parts.append(everyone if share == _ALL else everyone.replace(_ALL, f"{share} of people", 1))
    if _FEW in groups:
        parts.append(f"{_FEW} of {'the others' if parts else 'people'}")
    # The last comma keeps "65 and over" apart from what follows.
    return listing(parts, last=", and ") or _NONE


@dataclass(frozen=True)
class Invited:
    """Whom to invite: a line to introduce it, then (whose, sentences) pairs, then a remark."""

    opening: str
    rules: tuple[tuple[str, str], ...]
    closing: str = ""
    example: tuple[str, str] | None = None  # one community's own rule, after totals over many

    def __len__(self) -> int:
        # A rule leaves part of its last line empty.
        rules = [*self.rules, *filter(None, [self.example])]
        return len(self.opening + self.closing) + sum(len(a + b) + 25 for a, b in rules)


def verdict(plan: Plan) -> tuple[str, bool]:
    """The answer in a few words, and whether it is good news with no catch."""
    places = plan.allocations
    if plan.why_deaths:
        return "Not enough doses: planned for the fewest deaths", False
    if plan.outcome:
        given = plan.case.priority not in (None, "best")
        return "Follows the order given" if given else "Best found", True
    if plan.status == "short":
        short = plan.rationed
        if not short and any(a.verdict == "missed" for a in places):
            return "Not enough doses in whole packs", False
        return "Not enough doses" if short else "A target is out of reach", False
    if any(allocation.level for allocation in places):
        return "Met with restrictions" if plan.doses else "Met by restrictions alone", False
    return "Every target is met", True


def _names(allocations: list[Allocation], most: int) -> str:
    ordered = [a.community for a in sorted(allocations, key=lambda a: -a.population)]
    return joined(distinct([c.name for c in ordered], ids=[c.id for c in ordered]), most=most)


def whom_to_invite(plan: Plan) -> Invited:
    """Each community's own sentences if they fit, and else what holds over all of them."""
    invited = _rules(plan)
    # Only totals, which come with a closing remark, can hide an exception.
    exceptions = invited.closing and where_the_old_go_first(plan)
    remarks = exceptions, invited.closing, uptake(plan)
    return replace(invited, closing=" ".join(filter(None, remarks)))


def _rules(plan: Plan) -> Invited:
    if not any(a.recount.doses > 0 for a in plan.allocations):
        return Invited("", (("", "Invite nobody: the plan gives no doses to households."),))
    count = len(plan.allocations)
    if plan.announcement:
        return _in_order(plan, plan.announcement)
    own = all(allocation.invitations for allocation in plan.allocations)
    if own:
        alike = defaultdict(list)
        for allocation in plan.largest():
            alike[allocation.invitations].append(allocation)
        if len(alike) == 1:
            opening = f"In all {count:,} communities:" if count > 1 else ""
            exact = Invited(opening, tuple(("", line) for line in next(iter(alike))))
        else:
            exact = Invited("", tuple((_names(a, 3), " ".join(s)) for s, a in alike.items()))
        if len(exact) <= _ROOM:
            return exact
    return _overall(plan, own)


def _example(plan: Plan) -> tuple[Allocation, str]:
    """The largest community that gets doses, and words to introduce it."""
    places = plan.largest()
    first = next(place for place in places if place.recount.doses > 0)
    which = "the largest" if first is places[0] else "for example"
    return first, f"In {legible(first.community.name, 30)}, {which}"


def _in_order(plan: Plan, announcement: str) -> Invited:
    """The order to announce, and then how far the doses go in it."""
    (first, whose), alike = _example(plan), len({a.invitations for a in plan.allocations}) == 1
    opening = f"In all {len(plan.allocations):,} communities:" if plan.allocations[1:] else ""
    own = " ".join(first.invitations)
    if alike:
        return Invited(opening, (("", announcement), ("With these doses", own)))
    closing = f"{_not_reached(plan)}The order sheet says how far each community's doses go."
    return Invited(opening, (("", announcement),), closing, (whose, own))


def _not_reached(plan: Plan) -> str:
    """An order names every tier, though the doses may end in the first."""
    given = np.sum([a.recount.courses for a in plan.allocations], axis=(0, 1))
    tiers = (plan.priority and plan.priority.tiers) or ()
    groups = sorted(g for tier in tiers if given[list(tier)].sum() < 0.5 for g in tier)
    if not groups:
        return ""
    return f"These doses do not reach {who(plan.case, groups).replace('everyone', 'people', 1)}. "


def _overall(plan: Plan, own: bool) -> Invited:
    """Totals are no rule that any one clinic should apply, so they are not worded as one."""
    count = len(plan.allocations)
    opening = f"Over the {count:,} communities together" if count > 1 else "In all"
    closing = "The file policy.csv says whom to invite in each kind of household."
    examples: list[tuple[str, str] | None] = [None]
    if own:
        closing = "The exact rule for clinics is further on, and in the order sheet."
    if own and count > 1:
        closing = "Each community has its own rule, further on and in the order sheet."
        first, whose = _example(plan)
        examples.insert(0, (whose, " ".join(first.invitations)))
    versions = [
        Invited(f"{opening}, the plan invites:", tuple(("", s) for s in lines), closing, example)
        for lines in (by_household(plan), [by_age(plan)])
        for example in examples
    ]
    return next((version for version in versions if len(version) <= _ROOM), versions[-1])


def key_figures(plan: Plan, step: int) -> tuple[tuple[str, str], ...]:
    """Each as a value and its label. Doses are rounded to `step`."""
    places, balance = plan.allocations, plan.balance
    share = percent(plan.mean([allocation.coverage for allocation in places]), 0)
    total = step * round(sum((a.order or a).doses for a in places) / step)
    packs = f" in {order.packs(plan)}" if places[0].order else ""
    figures = [(f"{total:,}", f"doses{packs}, for {share} of people")]
    # With a choice of levels, a supply that is enough has no one need to be a share of.
    if plan.outcome is not None:
        label = OUTCOMES[plan.outcome].label.lower()
        count = (plan.burden or {})[plan.outcome] or 0.0
        figures.append((estimate(count), f"{label}, if the epidemic runs its course"))
    elif balance and balance.rule:
        figures.append((percent(balance.supply / balance.need, 0), "of the need is supplied"))
    elif balance and balance.supply:
        figures.append((percent(min(total / balance.supply, 1), 0), "of the supply is used"))
    strict = " and its levels" if any(allocation.level for allocation in places) else ""
    change = f"{plan.rt_before:.2f} → {plan.rt_after:.2f}"
    figures.append((change, f"average Rt, without and with the plan{strict}"))
    meet = "community meets" if len(places) == 1 else "communities meet"
    return (*figures, (f"{plan.targets_met:,} of {len(places):,}", f"{meet} the target"))


def not_for_clinics(evidence: Evidence) -> str:
    """A caution on a plan that picks people more finely than a clinic can. Else empty."""
    plan = evidence.plan
    targeting = plan.case.communities[0].vaccine.targeting
    if plan.priority or targeting not in ("member", "household") or not plan.gives_doses:
        return ""
    return (
        "No clinic can follow this plan row by row: it picks people by the exact make-up of their "
        "household, and the totals above do not give the same result. A plan by age and household "
        f"size {_eligibility_cost(evidence)}."
    )


def _eligibility_cost(evidence: Evidence) -> str:
    plan, kinds = evidence.plan, evidence.tables.get("targeting")
    if kinds is None or plan.outcome or plan.status == "short":
        return "is one that a clinic can follow"
    if math.isnan(needed := kinds.set_index("targeting")["doses_needed"]["eligibility"]):
        return "cannot meet every target, but comes as close as it can"
    change = needed / plan.doses - 1  # `household` is no finer than `eligibility`, and may lose
    more = f"{percent(abs(change))} {'fewer' if change < -1e-4 else 'more'}"
    same = " at the same levels" if len(plan.case.levels) > 1 else ""
    over = ", beyond the supply" if plan.balance and needed > plan.balance.supply + 0.5 else ""
    return f"needs about {estimate(needed)} doses{same}, {more}{over}"
