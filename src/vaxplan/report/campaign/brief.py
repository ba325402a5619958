"""The sentences of a campaign's first page. They name no key of the case."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from vaxplan.arrays import Flags
from vaxplan.campaigns.results.calendar import NOBODY, Turn, in_words
from vaxplan.campaigns.results.campaign import Campaign
from vaxplan.case.history import weeks_from
from vaxplan.model.outcomes import OUTCOMES
from vaxplan.phrases import (
    counted,
    decimal,
    estimate,
    first_few,
    joined,
    legible,
    number,
    percent,
    rare_outbreaks,
    span,
)
from vaxplan.report.campaign import sheets
from vaxplan.report.campaign.sheets import day, has_brands, with_range
from vaxplan.report.document import sentences

_BEHIND = 0.9  # of the doses planned
_NAMED = 6  # tiers in one sentence
_NOTICEABLE = 0.002  # of the outcome
_CAUSES = {
    "epidemic": "the epidemic and the case's other values",
    "doses_given": "the doses given",
    "supply": "the supply",
    "plan": "planning anew",
}


@dataclass(frozen=True)
class CampaignBrief:
    """Each is one or more sentences, or empty where there is nothing to say."""

    order: str
    gain: str
    shipping: str
    eligible: str
    later: str
    second_doses: str
    alerts: tuple[str, ...]  # what a director must know before signing
    beds: str
    cost: str
    given: str
    changes: str
    better: str
    limit: str
    caveats: str


def brief(made: Campaign) -> CampaignBrief:
    """All that the first page says of a campaign."""
    aim = OUTCOMES[made.minimise].label.lower()
    return CampaignBrief(
        order=_order(made),
        gain=_gain(made, aim),
        shipping=sentences(*_shipping(made)),
        eligible=_eligible(made),
        later=sentences(*_later(made)),
        second_doses=_second_doses(made),
        alerts=(*_on_second_doses(made), *_on_stock(made), *_on_tiers(made)),
        beds=_beds(made),
        cost=_cost(made),
        given=_given(made),
        changes=sentences(*_changes(made, aim)),
        better=_better(made, aim),
        limit=_limit(made, aim),
        caveats=sentences(*_caveats(made, aim)),
    )


def _order(made: Campaign) -> str:
    week, shipped = f"for the week of {day(made.start)}", made.shipments[0]
    if not (total := shipped.sum()):
        return f"There is nothing to ship {week}."
    to = f" to {places:,} communities" if (places := np.count_nonzero(shipped)) > 1 else ""
    each = zip(made.setting.inputs.brands.names, made.shipping.doses[0].sum(axis=1), strict=True)
    brands = joined([f"{number(doses)} {legible(name, 30)}" for name, doses in each if doses])
    return f"Ship {counted(int(total), 'dose')}{to} {week}{f': {brands}' * has_brands(made)}."


def _gain(made: Campaign, aim: str) -> str:
    averted = with_range(made.chosen.averted(made.baseline)[made.minimise])
    without = estimate(made.baseline.with_follow_up[made.minimise].mean)
    return (
        f"Over {sheets.counted_weeks(made)}, the campaign's {number(made.chosen.doses)} doses "
        f"avert about {averted} of the {without} {aim} expected without them."
    )


def _few(names: Sequence[str], most: int = _NAMED) -> str:
    """With semicolons, since a name may hold a comma or an "and"."""
    rest = f"; and {len(names) - most:,} more" if len(names) > most + 1 else ""
    return "; ".join(legible(name, 90) for name in names[: most if rest else None]) + rest


def _listed(turns: Sequence[Turn]) -> str:
    return _few([turn.who for turn in turns])


def _eligible(made: Campaign) -> str:
    turns = made.chosen.turns
    now, done = [t for t in turns if t.now], [t for t in turns if t.done]
    said = f"{_listed(now)}." if now else "no first doses are planned."
    if waiting := [t for t in turns if t.announced and not (t.now or t.done)]:
        said += f" Still open, but with no doses this week: {_listed(waiting)}."
    if done:
        said += f" Served earlier: {_listed(done)}."
    if now and made.chosen.order is None:
        said += " This differs between communities: the workbook says whom each invites."
    return said


def _later(made: Campaign) -> Iterator[str]:
    """Who gets no first dose in this plan."""
    if waiting := _unreached(made):
        yield f"Not reached in this plan: {_few(waiting)}."
    if not made.chosen.turns:
        return
    shape = made.logistics.waiting.shape
    listed = np.any([turn.tier.members(shape) for turn in made.chosen.turns], axis=0)
    if out := _left_out(made, listed.any(axis=0)):
        yield f"Not offered the vaccine: {_few(out)}."
    if names := made.communities["name"][~listed.any(axis=1)].tolist():
        yield f"No first doses go to {_few(names)}."


def _unreached(made: Campaign) -> list[str]:
    """Those who wait and get nothing, in the fewest names. No search ranks them: it cannot tell."""
    cells, given = made.setting.inputs.cells, made.chosen.schedule.first.sum(axis=(0, 1, 2))
    closed = (t.tier for t in made.chosen.turns if not (t.opens or t.done or t.announced))
    waiting = [cell for tier in closed for cell in tier.cells if given[cell] < NOBODY]
    names = cells.fewest_names(waiting, np.flatnonzero(~made.setting.offered).tolist())
    return [in_words(made.setting, [(None, name)]) for name in cells.named if name in names]


def _left_out(made: Campaign, listed: Flags) -> list[str]:
    """Those who are offered no first dose at any time. `listed` marks the cells in a tier."""
    cells, present = made.setting.inputs.cells, made.setting.inputs.people.sum(axis=0) > 0
    offered = made.setting.offered & (listed | (made.chosen.order is None))
    missed, words = present & ~offered.reshape(present.shape), []
    for age, out, there in zip(cells.age_groups, missed, present, strict=True):
        own = [f"{group}/{age}" for group, is_out in zip(cells.groups, out, strict=True) if is_out]
        names = [age] if (out == there).all() else own
        words += [in_words(made.setting, ((None, name) for name in names))] if own else []
    return words


def _second_doses(made: Campaign) -> str:
    brands = made.setting.inputs.brands
    if not brands.interval.any():
        return ""
    said = f"Each second dose follows {counted(brands.interval[0], 'week')} after the first."
    if len(brands) > 1:
        each = zip(brands.names, brands.interval.tolist(), strict=True)
        after = [f"{legible(name, 30)} after {counted(n, 'week')}" for name, n in each if n]
        said = f"A second dose is of the first's brand: {_few(after)}."
    if (owed := made.logistics.owed.sum()) >= NOBODY and made.strategy != "none":
        said += f" {number(owed)} are planned for people who began earlier, ahead of all else."
    if made.chosen.behind.max() < NOBODY:
        said += " The known deliveries cover those of every first dose in this plan."
    return said


def _on_second_doses(made: Campaign) -> Iterator[str]:
    if needed := made.second_doses_needed:
        behind, first = made.chosen.behind.sum(axis=1), f"from the week of {day(needed[0]['date'])}"
        brands = joined(list(dict.fromkeys(each["brand"] for each in needed)))
        if behind[-1] >= NOBODY:
            yield (
                f"{number(behind[-1])} people get no second dose in this plan. To be on time, more "
                f"{f'{brands} ' * has_brands(made)}doses are needed {first}, with the clinics and "
                "the weeks to give them."
            )
        else:
            most = number(behind.max())
            yield f"Up to {most} people must wait past their second dose's date, {first}."
    if sheets.is_early(made):
        by_day = made.second_doses_by_day.sum(axis=(1, 2))
        first, last = map(day, made.setting.dates[0] + 1 + np.flatnonzero(by_day[1:])[[0, -1]])
        until = first if first == last else f"days from {first} to {last}"
        yield (
            f"Give no second dose early: {number(by_day[1:].sum())} of this week's "
            f"{number(by_day.sum())} people are not due until {until}. The workbook lists them "
            "by day."
        )


def _on_stock(made: Campaign) -> Iterator[str]:
    if made.expiring:
        when = day(made.setting.dates[made.shipping.expired.sum(axis=1).argmax()])
        expire = f"{number(made.expiring)} doses expire before they can be given"
        yield f"{expire}, the most by the week of {when}."
    if (back := made.shipping.sent_back.sum(axis=0)).any():
        most_first = np.argsort(-back, kind="stable")[: np.count_nonzero(back)]
        each = (f"{made.case.communities[c].name[:60]} ({number(back[c])})" for c in most_first)
        yield (
            f"The depot alone cannot fill this order. It counts on {number(back.sum())} spare "
            f"doses coming back in time to be used this week, from {first_few(each, 4)}."
        )
    inputs, opening = made.setting.inputs, made.setting.books.opening
    placed = inputs.record.weeks or (inputs.counted and (inputs.counted.rows.community >= 0).any())
    begun = made.setting.history.begun.any()
    if begun and not placed and opening.any() and made.shipments[0].any():
        yield (
            f"The plan counts on {number(opening.sum())} doses left in stock. Any that a "
            "community already holds are part of its order: ship it only the rest."
        )
    for last in inputs.record.weeks[-1:]:
        given = inputs.administered
        recorded = given and given.total[weeks_from(last.start, given.dates) == 0].any()
        if last.doses.total.any() and not recorded:
            yield (
                f"No doses are recorded for the week of {day(last.start)}, so any that were "
                "shipped are taken to be unused. If any were given, add them before you sign."
            )


def _on_tiers(made: Campaign) -> Iterator[str]:
    # A stray dose in a registry does not mean that its group was ever open.
    idle = (t for t in made.chosen.turns if not (t.now or t.done or t.announced))
    paused = [turn for turn in idle if turn.begun > 0.01 * turn.willing >= NOBODY]
    if paused and not made.setting.inputs.record.weeks:
        yield f"Begun earlier, but with no first doses this week: {_listed(paused)}."
    turns = made.chosen.turns if made.chosen.order else []
    new = next((at for at, turn in enumerate(turns) if turn.now and not turn.announced), len(turns))
    if passed := [turn for turn in turns[new:] if turn.announced and not (turn.now or turn.done)]:
        yield f"Announced as eligible, but now behind others: {_listed(passed)}."


def _changes(made: Campaign, aim: str) -> Iterator[str]:
    if (changes := made.changes) is None:
        return
    then, now = estimate(changes.then), estimate(changes.now)
    names = dict(_CAUSES)
    if (made.start - changes.since.start).days > 7:  # the record holds only its own week's doses
        names["epidemic"] = "the weeks that were not signed, " + names["epidemic"]
    causes = [
        f"{'+' * (by > 0)}{estimate(by)} from {names[cause]}".replace("-", "\N{MINUS SIGN}")
        for cause, by in changes.causes.items()
        if abs(by) >= _NOTICEABLE * changes.now and estimate(by) != "0"
    ]
    yield f"The order of {day(changes.since.start)} expected {then} {aim} from this week on."
    yield f"Now it is {now}: {joined(causes)}." if causes else "That still holds."
    if abs(more := changes.delivered_now - changes.delivered_then) >= 1:
        way = "more" if more > 0 else "fewer"
        yield f"Deliveries are {number(abs(more))} doses {way} than it counted on."
    expected = changes.since.file.next_order
    if (made.start - changes.since.start).days == 7 and expected != made.shipments[0].sum():
        yield f"It expected to ship {number(expected)} doses this week."
    moved = [
        f"{who}, {day(now) if now else 'not reached'} (was {day(was) if was else 'not reached'})"
        for who, was, now in changes.moved
    ]
    if moved:
        yield f"Openings that have moved: {_few(moved, 2)}."


def _beds(made: Campaign) -> str:
    if (peak := made.chosen.peak_beds) is None:
        return ""
    weeks = sheets.counted_weeks(made)
    said = f"About {with_range(peak)} are filled in the fullest of the {weeks}."
    if (chance := made.chance_over_beds(made.chosen)) is not None:
        said += (
            f" The chance of needing more than the {number(made.setting.inputs.all_beds or 0)} "
            f"that are free is {percent(chance, 0)}, against "
            f"{percent(made.chance_over_beds(made.baseline) or 0, 0)} with no further doses."
        )
    if (own := made.chosen.tally.over_own_beds).max() > (chance or 0) + 0.005:
        name = legible(made.case.communities[own.argmax()].name, 60)
        said += f" {name} is likeliest to fill its own, at {percent(min(own.max(), 1), 0)}."
    return said


def _cost(made: Campaign) -> str:
    figures = made.beds_and_costs(made.chosen)
    if not (cost := figures.get("net_cost")):
        return ""
    if cost < 0:
        return f"The admissions averted save about {estimate(-cost)} more than the doses cost."
    net = ", net of the admissions averted" * bool(made.setting.costs.admission)
    each = figures["cost_per_death_averted"]
    per_death = f" That is {estimate(each)} for each death averted." if each else ""
    return f"The doses cost about {estimate(cost)}{net}.{per_death}"


def _given(made: Campaign) -> str:
    if not (totals := made.setting.given_against_planned()):
        return ""
    parts = []
    for kind in ("first", "second"):
        planned, given = (totals[f"{kind}_doses_{side}"] for side in ("planned", "given"))
        if planned >= NOBODY:
            share = percent(given / planned, 0)
            parts.append(f"{number(given)} of the {number(planned)} {kind} doses planned ({share})")
        elif given >= NOBODY:
            parts.append(f"{number(given)} {kind} doses that were not planned")
    if not parts:
        return "No doses were planned or given."
    names, *_, shares = (each.values for each in sheets.given(made, 1))
    weeks = 0 if (rows := made.given_against_planned) is None else rows["date"].nunique()
    said = f"Clinics gave {joined(parts)}{f' over {weeks} weeks' * (weeks > 1)}."
    if len(made.case.communities) == 1 or not shares[0] < _BEHIND:
        return said
    return (
        f"{said} {legible(names[0], 60)} is most doses behind, at "
        f"{percent(shares[0], 0)} of its plan: check that it can use this week's order."
    )


def _better(made: Campaign, aim: str) -> str:
    best = min(made.compared, key=lambda each: each.tally.mean(made.minimise))
    fewer = best.averted(made.chosen)[made.minimise].mean
    if estimate(fewer) == "0":
        return ""
    said = f"“{best.label}” has about {estimate(fewer)} fewer {aim} than this plan"
    if best.name == "optimal":
        return f"{said}, but who is eligible would differ by community and by week."
    return f"{said}."


def _limit(made: Campaign, aim: str) -> str:
    if not made.easings:
        return ""
    if (held := made.holds_back) is None:
        names = joined([sheets.LIMITS[each.limit] for each in made.easings], "or")
        return f"No single limit. A tenth more {names} would avert next to no {aim}."
    saved = {each.limit: each.averted[made.minimise] for each in made.easings}
    said = (
        f"{sheets.LIMITS[held].capitalize()}. A tenth more would avert about "
        f"{with_range(saved.pop(held))} more {aim}"
    )
    costly = {n: estimate(-e.mean) for n, e in saved.items() if estimate(e.mean).startswith("-")}
    others = (
        f"; a tenth more {sheets.LIMITS[n]}, {'none' if n in costly else estimate(each.mean)}"
        for n, each in saved.items()
    )
    costs = (
        f" In this order, more {sheets.LIMITS[n]} would move doses to people and places where they "
        f"do less good, and add about {count} {aim}."
        for n, count in costly.items()
    )
    return f"{said}{''.join(others)}.{''.join(costs)}"


def _caveats(made: Campaign, aim: str) -> Iterator[str]:
    yield "Outcomes are a model's averages."
    if made.scenarios.reported > 1:
        yield "Each range in brackets holds 90% of the scenarios."
        yield rare_outbreaks(*made.chosen.averted(made.baseline)[made.minimise])
    else:
        yield "The case has one scenario, so they show no uncertainty."
    if len(made.compared) > 2:
        yield "A minus sign means that this plan does worse."
    if made.scenarios.searched:
        yield f"The best found has the fewest {aim} that a search found; it is not proven best."
    if "deaths" not in made.chosen.tally.by_week:
        yield "Deaths are not counted, since no risk of death was given."
    yield "Later dates are forecasts, and may move when next week's figures are in."


def _shipping(made: Campaign) -> Iterator[str]:
    """Why the order differs from the people who are vaccinated this week."""
    if ((each := np.unique(made.logistics.per_visit)) != 1).any():
        yield f"The order counts {span(each.round(2).tolist(), decimal)} doses for each visit."
        yield "Elsewhere, first and second doses count people."
    if held := made.shipping.held.sum():
        yield f"The order is beyond the {number(held)} doses that communities already hold."
        if not made.shipping.sent_back.any():
            yield "None of those need move this week."
    rows = sheets.this_week(made)
    if rows["kept"][rows["to_ship"] > 0].any():
        yield "Packs are whole, so some communities keep a few doses for later."
    if reserved := made.setting.reserved:
        yield f"{number(reserved)} reserved doses are set aside first, and are in no order."
    empty = made.shipments[0] + made.shipping.held.sum(axis=0) == 0
    due = made.chosen.scored.loose.used[0].sum(axis=0) >= NOBODY
    if missed := made.communities["name"][empty & due].tolist():
        yield f"Due under one pack, so with no doses or invitations this week: {_few(missed, 3)}."
