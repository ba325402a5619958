"""Joint draws of where the epidemic stands. Each is one coherent state of the whole area."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from vaxplan.arrays import Floats, Ints, ratio
from vaxplan.case.case import Case
from vaxplan.case.uncertainty.builder import Draws, scrambled_halton
from vaxplan.errors import InputError
from vaxplan.estimation.fit import Fit
from vaxplan.estimation.replay import Replay, WithoutDoses
from vaxplan.estimation.trend import LEAD
from vaxplan.limits import MAX_ESTIMATE_DRAWS
from vaxplan.model.delays import WEEKS_BACK
from vaxplan.model.scenarios import Scenarios
from vaxplan.model.spread import Parameters
from vaxplan.notices import notice
from vaxplan.parallel.workers import Workers
from vaxplan.phrases import percent

_LANES = 12_000  # draws x communities in a block, whose arrays then stay in the processor's caches
_RECORDED = 20_000_000  # weeks x draws x communities that a history may keep
_LEVEL_ERROR = 0.05  # of the log level, for what a weekly replay leaves out
_UNPLACED = 0.05  # of a draw's infections, past which it needs more people than there are
_VAGUEST = 12  # times, from one end of Rt's 90% range to the other
_HIGHEST_R0 = 30
_GENERATIONS = 30  # to today's mix of ages, which a campaign must find again


@dataclass(frozen=True, eq=False)
class States:
    """The draws' figures. Every array's last two axes are (draw, community) or (draw, 1)."""

    rt: Floats  # that of the growth, which imports add to
    not_imported: Floats  # the share of infections that were caught within the case
    outside: Floats  # the share of those that were caught outside the home
    contacts: Floats
    infected: Floats  # the share who are infectious
    susceptible: Floats  # by age: the share of those whom no dose shields
    shielded: Floats  # by age: the share whom a dose does
    ever: Floats  # the share ever infected, with those who were immune on the first day
    wandering: Floats  # each community's path, in the weeks before today and after it
    incidence: Floats  # infections, in those two weeks
    recent: dict[str, Floats]  # by outcome and week of infection, up to today
    scales: dict[str, Floats]  # by outcome: how many times the case's risk of it the counts show
    seen: dict[str, Floats]  # by series: its count for one of that outcome
    averted: dict[str, Floats]  # by outcome: all that the doses spared, and their direct part
    whole: dict[str, Floats]  # `infections`, `rt` and `immune` by week, if they were asked for
    unplaced: Floats  # the share of infections that there were no people for
    volatility: Floats
    fading: Floats

    def taken(self, draws: Ints) -> Self:
        return self.each(lambda array: array.take(draws, axis=-2))

    def each(self, change: Callable[..., Floats], *others: Self) -> Self:
        """With every array changed. `change` also gets the same array of any others."""

        def changed(own: Any, *more: Any) -> Any:
            if isinstance(own, dict):
                return {name: changed(own[name], *(each[name] for each in more)) for name in own}
            return change(own, *more)

        return type(self)(**changed(vars(self), *map(vars, others)))


@dataclass(frozen=True, eq=False)
class Today:
    """Equally likely draws of a fit's last day."""

    fit: Fit
    scenarios: Sequence[Scenarios]  # each community's parameters in them, with no Rt
    states: States
    history: dict[str, Floats]  # as `States.whole`, by (week, one of the first draws, community)
    warnings: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.states.rt)

    def some(self, draws: Ints) -> Self:
        """These draws alone, without the communities' history."""
        own = subset(self.scenarios, draws)
        return replace(self, scenarios=own, states=self.states.taken(draws), history={})


class _Block(NamedTuple):
    """Some draws, with what is common to all communities in them."""

    seed: tuple[int, ...]
    scenarios: Sequence[Scenarios]
    paths: Floats  # of the whole, by (draw, week, path)
    volatility: Floats
    fading: Floats
    reported: Floats  # quantiles of its distribution
    kept: int  # how many of them to keep every community's history for


def draw_today(
    case: Case, fit: Fit, draws: Draws, workers: Workers, *, sample: int = 0, history: bool = False
) -> Today:
    """One state for each of the draws of the case's parameters. Each `sample` has other chances.

    Raises InputError if the counts need more infections than there are people.
    """
    origin, count, places = case.require_origin(), draws.count, len(case.communities)
    if count * places > MAX_ESTIMATE_DRAWS:
        said = f"scenarios x communities come to {count * places:,}, past an estimate's limit of "
        raise InputError(f"{said}{MAX_ESTIMATE_DRAWS:,}", origin.request.file, "sampling.scenarios")
    scenarios = replace(origin.uncertainty, draws=draws).scenarios(origin.keys)
    random = np.random.default_rng([draws.seed, 3, sample])
    paths, volatility, fading = fit.trend.whole_draws(count, random)
    reported = scrambled_halton(count, 40, draws.seed + sample)
    size = max(_LANES // places // 2, 1) * 2
    kept, blocks = _RECORDED // (fit.weeks * places) * history, []
    for first in range(0, count, size):
        own = np.arange(first, min(first + size, count))
        chances = paths[own], volatility[own], fading[own], reported[own]
        seed = draws.seed, 4, sample, first
        blocks.append(_Block(seed, subset(scenarios, own), *chances, max(kept - first, 0)))
    made = workers.each("Replaying the past", partial(_replayed, fit, history=history), blocks)
    parts, histories = zip(*made, strict=True)
    states = parts[0].each(lambda *arrays: np.concatenate(arrays, axis=-2), *parts[1:])
    by_place = {name: np.hstack([each[name] for each in histories]) for name in histories[0]}
    possible, warnings = _possible(fit, states), []
    if len(possible) < count:
        index = np.resize(possible, count)
        by_place = {n: own[:, possible[possible < own.shape[1]]] for n, own in by_place.items()}
        states, scenarios = states.taken(index), subset(scenarios, index)
        lost = f"{percent(1 - len(possible) / count, 0)} of the draws were set aside, since "
        why = " would need more infections in them than there are people."
        warnings.append(lost + fit.level.in_words + why)
    _refuse_unlikely(fit, states)
    return Today(fit, scenarios, states, by_place, tuple(warnings))


def subset(scenarios: Sequence[Scenarios], draws: Ints) -> list[Scenarios]:
    """Some of each community's scenarios, equally likely. Those that shared theirs still do."""
    made = {own: own.subset(draws, np.full(len(draws), 1 / len(draws))) for own in set(scenarios)}
    return [made[own] for own in scenarios]


def _possible(fit: Fit, states: States) -> Ints:
    possible = np.flatnonzero(states.unplaced[:, 0] <= _UNPLACED)
    if 2 * len(possible) < len(states.unplaced):
        why = notice(
            " would need more infections by {day} than there are people who are not immune. Check "
            "those values, `immune`, and that the counts are of this case's communities",
            day=fit.counts.as_of,
        )
        raise InputError(fit.level.in_words + why, fit.level.file)
    return possible


def _refuse_unlikely(fit: Fit, states: States) -> None:
    (before, after), people = states.incidence.sum(axis=2), fit.past.meeting.people
    low, rt, high = np.quantile(fit.past.history.rt(np.log(after / before)), [0.05, 0.5, 0.95])
    free = float((states.susceptible * (1 - states.shielded) * people).sum() / people.sum())
    free /= len(after)
    if high > _VAGUEST * low:
        said = f"are too few, old or uneven to give Rt, which could be {low:.2g} to {high:.2g}"
    elif rt > _HIGHEST_R0 * free:
        said = (
            f"grow as with an Rt of {rt:.2g}, which no disease has where {percent(1 - free, 0)} "
            "are immune. They may be a batch of reports, or an outbreak among the less immune"
        )
    else:
        return
    said = f"up to {fit.counts.as_of} the counts {said}. " + notice("State `rt` in their place")
    raise InputError(said, fit.counts.series[fit.level.anchor].file)


def _times(fit: Fit, block: _Block, given: Parameters, random: np.random.Generator) -> Floats:
    """How many times the fit's infections each draw has, under its own parameters."""
    anchor, error = fit.level.anchor, _LEVEL_ERROR
    if fit.surveyed:
        times, error = fit.surveyed.times(given.named("immune"))
        # The surveys fix the sum of the past, whatever the anchor's path says of it.
        past = np.exp(block.paths[:, LEAD:, 0]).sum(axis=1)
        times = times.clip(1e-3) * np.exp(fit.trend.whole.mean[0, LEAD:, 0]).sum() / past
    elif anchor == "cases":
        times = fit.mean_reported / fit.reported_shares(block.reported)
    else:
        infections = fit.by_age * fit.counts.series[anchor].ages[:, None, None]
        mean = (infections * fit.mean.counts[anchor][0]).sum(axis=(0, 2))
        own = (infections * given.counts[anchor][0]).sum(axis=(0, 2))
        times = mean / np.maximum(own, 1e-6 * mean)
    return np.asarray(fit.times * times * np.exp(error * random.standard_normal(len(times))))


def _replayed(fit: Fit, block: _Block, history: bool) -> tuple[States, dict[str, Floats]]:
    trend, past, given = fit.trend, fit.past, Parameters(block.scenarios)
    people, population = past.meeting.people, past.meeting.population
    random = np.random.default_rng(block.seed)
    local, times = trend.places.draws(len(block.paths), random), _times(fit, block, given, random)
    shares = np.ascontiguousarray(trend.shares_of(local).transpose(2, 0, 1))
    infections = shares * (np.exp(block.paths[..., 0].T) * times)[:, :, None]
    growth = np.diff(np.log(infections), axis=0)
    rt, replay = past.history.rt(growth), Replay(past, given)
    without = WithoutDoses(replay) if history and past.cover.any() else None
    weekly: dict[str, list[Floats]] = {"infections": [], "rt": [], "immune": []}
    placed = np.zeros(len(times))
    for at in range(LEAD, LEAD + fit.weeks):
        week = replay.advance(infections[at], rt[at - 1])
        placed += (new := week.infections.sum(axis=0)).sum(axis=1)
        if without:
            without.advance(week, rt[at - 1])
        if at == LEAD + fit.weeks - 1:
            rates = {name: ratio(replay.outcome(name, week.caught), new) for name in given.counts}
        replay.end_week(week.caught)
        if history:
            immune = 1 - (replay.susceptible * people).sum(axis=0) / population
            own_rt = rt[at] * replay.not_imported(np.sqrt(infections[at] * infections[at + 1]))
            for values, own in zip(weekly.values(), (new, own_rt, immune), strict=True):
                values.append(own.astype(np.float32))
    infected = replay.meet(rt[-1], _GENERATIONS)
    # The first day of the week to come, which its total and its growth give.
    first_day = infections[-1] / np.exp(growth[-1] * np.arange(7)[:, None, None] / 7).sum(axis=0)
    scales, seen = _scales(fit, block, local, rates, shares[-2], times)
    recent = {
        name: _recent(infections, fit.rates[name], own.sum(axis=0) * scales.get(name, 1))
        for name, own in rates.items()
        if name in fit.rates
    }
    by_place = {name: np.array(values) for name, values in weekly.items() if history}
    never = (replay.never * (1 - given.named("immune")) * people).sum(axis=0)
    states = States(  # with copies, as a view would keep every week in memory
        rt=rt[-1].copy(),
        not_imported=replay.not_imported(np.sqrt(infections[-2] * infections[-1])),
        outside=(infected.share_outside(rt[-1]) * replay.mix).sum(axis=0),
        contacts=infected.contacts(rt[-1]),
        infected=np.minimum(first_day * past.history.infectious / rt[-1] / population, 1),
        susceptible=replay.susceptible,
        shielded=ratio(replay.shielded[0], people),
        ever=1 - never / population,
        wandering=local[:, :, -2:, 0].transpose(2, 0, 1).copy(),
        incidence=infections[-2:].copy(),
        recent=recent,
        scales=scales,
        seen=seen,
        averted={name: own[..., None] for name, own in without.averted.items()} if without else {},
        whole=_of_whole(by_place, population) if history else {},
        unplaced=1 - placed[:, None] / infections[LEAD:-1].sum(axis=(0, 2))[:, None],
        volatility=block.volatility[:, None],
        fading=block.fading[:, None],
    )
    return states, {name: values[:, : block.kept] for name, values in by_place.items()}


def _of_whole(by_place: dict[str, Floats], population: Floats) -> dict[str, Floats]:
    infections = by_place["infections"].sum(axis=2, keepdims=True, dtype=float)
    rt = (by_place["rt"] * by_place["infections"]).sum(axis=2, keepdims=True, dtype=float)
    immune = by_place["immune"] @ population[:, None] / population.sum()
    return {"infections": infections, "rt": ratio(rt, infections), "immune": immune}


def _recent(infections: Floats, by_age: Floats, rate: Floats) -> Floats:
    """An outcome in the last weeks, from its rate today and the fit's rates until then."""
    weeks = np.arange(-1 - WEEKS_BACK, -1).clip(-len(infections))
    earlier = by_age.sum(axis=0).T
    return np.asarray(infections[weeks] * rate * ratio(earlier[weeks], earlier[-2])[:, None])


def _scales(
    fit: Fit, block: _Block, local: Floats, rates: dict[str, Floats], shares: Floats, times: Floats
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """`States.scales` and `States.seen`: with them, each draw's last week has the fitted counts."""
    trend, scales, seen = fit.trend, {}, {}
    for at, (name, series) in enumerate(trend.series.items()):
        outcome = fit.outcome_of(name)
        fitted = trend.whole_rate(name)[-2] * np.exp(block.paths[:, -2, 1 + at]) / times
        own = counted = rates[outcome][series.ages].sum(axis=0)
        if series.is_local:
            own = counted * np.exp(local[:, :, -2, 2 + trend.local.index(name)])
        if outcome == name:
            scales[name] = ratio(fitted, (shares * counted).sum(axis=1))[:, None]
        own = own * ratio(fitted, (shares * own).sum(axis=1))[:, None]
        seen[name] = ratio(own, rates[outcome].sum(axis=0) * scales.get(outcome, 1))
    if "deaths" in scales:
        scales["years_lost"] = scales["deaths"]
    return scales, seen
