"""The sentences of a campaign's first page. They name no key of the case."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from vaxplan.campaigns.calendar import NOBODY, Turn
from vaxplan.campaigns.result import Campaign
from vaxplan.case.history import weeks_from
from vaxplan.model.outcomes import OUTCOMES
from vaxplan.phrases import counted, estimate, joined, legible, number, percent, rare_outbreaks
from vaxplan.report.campaign import sheets
from vaxplan.report.campaign.sheets import day, left_out, unreached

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
    aim = OUTCOMES[made.minimise].label.lower()
    averted = made.chosen.averted(made.baseline)[made.minimise]
    places = int((made.shipments[0] > 0).sum())
    to = f" to {places:,} communities" if places > 1 else ""
    total = float(made.shipments[0].sum())
    ship = (
        f"Ship {number(total)} dose{'s' * (total > 1)}{to}" if total else "There is nothing to ship"
    )
    each = zip(made.setting.inputs.brands.names, made.shipping.doses[0].sum(axis=1), strict=True)
    brands = joined([f"{number(doses)} {legible(name, 30)}" for name, doses in each if doses])
    which = f": {brands}" * bool(total and sheets.has_brands(made))
    return CampaignBrief(
        order=f"{ship} for the week of {day(made.start)}{which}.",
        gain=f"Over {sheets.counted_weeks(made)}, the campaign's {number(made.chosen.doses)} "
        f"doses avert about {sheets.with_range(averted)} of the "
        f"{estimate(made.baseline.with_follow_up[made.minimise].mean)} {aim} "
        "expected without them.",
        shipping=_shipping(made),
        eligible=_eligible(made),
        later=_later(made),
        second_doses=_second_doses(made),
        alerts=tuple(filter(None, _alerts(made))),
        beds=_beds(made),
        cost=_cost(made),
        given=_given(made),
        changes=" ".join(_changes(made, aim)),
        better=_better(made, aim),
        limit=_limit(made, aim),
        caveats=_caveats(made, aim),
    )


def _few(names: Sequence[str], most: int) -> str:
    """With semicolons, since a name may hold a comma or an "and"."""
    rest = f"; and {len(names) - most:,} more" if len(names) > most + 1 else ""
    return "; ".join(legible(name, 90) for name in names[: most if rest else None]) + rest


def _listed(turns: Sequence[Turn]) -> str:
    return _few([turn.who for turn in turns], _NAMED)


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


def _later(made: Campaign) -> str:
    said = []
    if waiting := unreached(made):
        said.append(f"Not reached in this plan: {_few(waiting, _NAMED)}.")
    if made.chosen.turns and (out := left_out(made)):
        said.append(f"Not offered the vaccine: {_few(out, _NAMED)}.")
    listed = [
        turn.tier.members(made.logistics.waiting.shape).any(axis=1) for turn in made.chosen.turns
    ]
    if listed and len(names := made.communities["name"][~np.any(listed, axis=0)]):
        said.append(f"No first doses go to {_few(names.tolist(), _NAMED)}.")
    return " ".join(said)


def _second_doses(made: Campaign) -> str:
    brands = made.setting.inputs.brands
    if not brands.interval.any():
        return ""
    said = f"Each second dose follows {counted(brands.interval[0], 'week')} after the first."
    if len(brands) > 1:
        each = zip(brands.names, brands.interval.tolist(), strict=True)
        after = [
            f"{legible(name, 30)} after {counted(weeks, 'week')}" for name, weeks in each if weeks
        ]
        said = f"A second dose is of the first's brand: {_few(after, _NAMED)}."
    if (owed := made.logistics.owed.sum()) >= NOBODY and made.strategy != "none":
        said += f" {number(owed)} are planned for people who began earlier, ahead of all else."
    if made.chosen.behind.max() < NOBODY:
        said += " The known deliveries cover those of every first dose in this plan."
    return said


def _alerts(made: Campaign) -> Iterator[str]:
    inputs, behind, books = made.setting.inputs, made.chosen.behind.sum(axis=1), made.setting.books
    if needed := made.second_doses_needed:
        first = f"from the week of {day(needed[0]['date'])}"
        brands = joined(list(dict.fromkeys(each["brand"] for each in needed)))
        if behind[-1] >= NOBODY:
            yield (
                f"{number(behind[-1])} people get no second dose in this plan. To be on time, more "
                f"{f'{brands} ' * sheets.has_brands(made)}doses are needed {first}, with the "
                "clinics and the weeks to give them."
            )
        else:
            yield (
                f"Up to {number(behind.max())} people must wait past their second dose's date, "
                f"{first}."
            )
    if early := sheets.not_yet_due(made):
        yield f"{early} The workbook lists them by day."
    if made.expiring:
        when = day(str(made.setting.dates[made.shipping.expired.sum(axis=1).argmax()]))
        yield (
            f"{number(made.expiring)} doses expire before they can be given, the most by the week "
            f"of {when}."
        )
    yield sheets.sending_back(made)
    count, given = inputs.counted, inputs.administered
    unplaced = not (inputs.record.weeks or (count and (count.rows.community >= 0).any()))
    if (
        unplaced
        and made.setting.history.begun.any()
        and books.opening.any()
        and made.shipments[0].any()
    ):
        yield (
            f"The plan counts on {number(books.opening.sum())} doses left in stock. Any that a "
            "community already holds are part of its order: ship it only the rest."
        )
    for last in inputs.record.weeks[-1:]:
        if last.doses.total.any() and not (
            given and given.total[weeks_from(last.start, given.dates) == 0].any()
        ):
            yield (
                f"No doses are recorded for the week of {day(last.start)}, so any that were "
                "shipped are taken to be unused. If any were given, add them before you sign."
            )
    # A stray dose in a registry does not mean that its group was ever open.
    idle = (t for t in made.chosen.turns if not (t.now or t.done or t.announced))
    if paused := [
        t for t in idle if t.begun > 0.01 * t.willing >= NOBODY and not inputs.record.weeks
    ]:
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
        yield (
            f"Deliveries are {number(abs(more))} doses {'more' if more > 0 else 'fewer'} than it "
            "counted on."
        )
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
    said = f"About {sheets.with_range(peak)} are filled in the fullest of the {weeks}."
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
    weeks = (
        made.given_against_planned["date"].nunique()
        if made.given_against_planned is not None
        else 0
    )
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
        f"{sheets.with_range(saved.pop(held))} more {aim}"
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


def _caveats(made: Campaign, aim: str) -> str:
    said = ["Outcomes are a model's averages."]
    if made.scenarios.reported > 1:
        said.append("Each range in brackets holds 90% of the scenarios.")
        said += filter(None, [rare_outbreaks(*made.chosen.averted(made.baseline)[made.minimise])])
    else:
        said.append("The case has one scenario, so they show no uncertainty.")
    if len(made.compared) > 2:
        said.append("A minus sign means that this plan does worse.")
    if made.scenarios.searched:
        said.append(
            f"The best found has the fewest {aim} that a search found; it is not proven best."
        )
    if "deaths" not in made.chosen.tally.by_week:
        said.append("Deaths are not counted, since no risk of death was given.")
    said.append("Later dates are forecasts, and may move when next week's figures are in.")
    return " ".join(said)


def _shipping(made: Campaign) -> str:
    rows = sheets.this_week(made)
    said = [*filter(None, (sheets.doses_per_visit(made), sheets.holdings(made)))]
    if rows["kept"][rows["to_ship"] > 0].any():
        said.append("Packs are whole, so some communities keep a few doses for later.")
    if reserved := made.setting.reserved:
        said.append(f"{number(reserved)} reserved doses are set aside first, and are in no order.")
    empty = made.shipments[0] + made.shipping.held.sum(axis=0) == 0
    if len(
        missed := made.communities["name"][
            empty & (made.chosen.scored.loose.used[0].sum(axis=0) >= NOBODY)
        ]
    ):
        said.append(
            "Due under one pack, so with no doses or invitations this week: "
            f"{_few(missed.tolist(), 3)}."
        )
    return " ".join(said)
