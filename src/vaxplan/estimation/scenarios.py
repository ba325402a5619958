"""A case whose scenarios come from its counts, and what must be said of any estimate."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from vaxplan.case.case import Case
from vaxplan.case.inputs import Memo, Request
from vaxplan.case.uncertainty.builder import Draws
from vaxplan.estimation.fit import Fit, usual_as_of
from vaxplan.estimation.today import Today, draw_today
from vaxplan.model.scenarios import Scenarios
from vaxplan.notices import case_key, notice
from vaxplan.parallel.workers import Workers, one_thread
from vaxplan.phrases import counted, percent

_RISKS = {"admissions": "admission", "deaths": "severity"}
_DISAGREE = 1.5  # times, between the counts and the case's risk of an outcome


def with_estimate(case: Case, workers: Workers) -> Case:
    """The case with Rt and immunity as they are forecast for the day on which new doses protect."""
    origin = case.require_origin()
    assert origin.campaign is not None
    ahead, draws = origin.campaign.settings.protection_weeks, origin.uncertainty.draws
    with one_thread():
        fit = Fit.of(case, usual_as_of(case), ahead, workers.progress)
        today = draw_today(case, fit, draws, workers)
    each = zip(case.communities, _scenarios(today), strict=True)
    communities = tuple(replace(community, scenarios=own) for community, own in each)
    when = notice(
        "Rt and immunity are those forecast for {weeks} after {day}, when new doses would protect "
        "(`campaign.protection_weeks`). The immune include those whom doses given so far shield.",
        weeks=counted(ahead, "week"),
        day=fit.counts.as_of,
    )
    fresh = partial(_fresh, case, fit, draws)
    origin = replace(origin, build=partial(_built, case), fresh_estimate=fresh)
    warnings, notes = (*case.warnings, *doubts(today)), (*case.notes, *assumptions(today), when)
    return replace(case, communities=communities, warnings=warnings, notes=notes, origin=origin)


def _built(case: Case, request: Request, memo: Memo) -> Case:
    """A changed case is estimated anew."""
    changed = cast(Case, case.require_origin().build(request, memo))
    return with_estimate(changed, Workers()) if changed.awaits_estimate else changed


def _fresh(case: Case, fit: Fit, draws: Draws) -> tuple[Scenarios, ...]:
    with one_thread():
        others = Draws(draws.count, draws.seed, independent=True)
        return tuple(_scenarios(draw_today(case, fit, others, Workers(), sample=1)))


def _scenarios(today: Today) -> Iterator[Scenarios]:
    states = today.states
    rt, immune = states.rt * states.not_imported, 1 - states.susceptible * (1 - states.shielded)
    scaled = {}
    for own in set(today.scenarios):
        risks = {
            key: np.minimum(getattr(own.disease, key) * states.scales[name][:, None], 1)
            for name, key in _RISKS.items()
            if name in states.scales
        }
        scaled[own] = replace(own.disease, **risks)
    for at, own in enumerate(today.scenarios):
        disease = replace(scaled[own], immune=np.ascontiguousarray(immune[:, :, at].T[:, None]))
        yield replace(own, contacts_or_rt=np.tile(rt[:, at], (len(own.is_rt), 1)), disease=disease)


def doubts(today: Today) -> Iterator[str]:
    """The warnings that go with any figure from these draws."""
    yield from today.fit.counts.warnings
    yield from today.fit.doubts_of_doses
    yield from (level := today.fit.level).warnings
    if today.fit.surveyed and (far := today.fit.surveyed.far_off(today.fit.mean.named("immune"))):
        yield (
            f"{level.file}: {far:,} of its {len(level.surveys):,} surveys cannot be squared with "
            "the others and the counts, so the share immune is less sure than it may seem."
        )
    yield from today.warnings
    for name, key in _RISKS.items():
        times = float(np.median(today.states.scales.get(name, 1)))
        if not 1 / _DISAGREE < times < _DISAGREE:
            yield (
                f"The latest {name} are {times:.2g} times what "
                + case_key(key)
                + f" gives, and the {name} to come are scaled to match. Check that value, and "
                f"that the table counts all {name} and no others."
            )


def assumptions(today: Today) -> Iterator[str]:
    """How the counts were read and used, in plain words."""
    fit, states = today.fit, today.states
    counts, immune = fit.counts, fit.mean.named("immune").any()
    yield (
        f"The epidemic is estimated from the counts of {counts.first_day} to {counts.as_of}. The "
        "level of infections comes from " + fit.level.in_words + "."
    )
    if not immune:
        yield notice("With no `immune`, nobody is immune on {day}.", day=counts.first_day)
    yield from counts.notes
    for name, key in _RISKS.items():
        if name in states.scales and abs((by := np.median(states.scales[name])) - 1) > 0.05:
            yield f"To match the latest {name}, " + case_key(key) + f" is multiplied by {by:.2f}."
    if len(today.scenarios) > 1 and not fit.trend.local:
        yield "No count is by community, so each has the common Rt, within the usual differences."
    if fit.stated("drift") != 0:
        source = "as the case states" if fit.stated("drift") else "as it has in the counts"
        yield (
            f"Transmission drifts by about {percent(drift_of(today), 0)} a week, {source}, and "
            f"about {percent(float(states.fading.mean()), 0)} of today's growth fades each week."
        )


def drift_of(today: Today) -> float:
    """The standard deviation of the weekly change in log transmission that all places share."""
    stated, weeks = today.fit.stated("drift"), today.fit.past.history.generation_weeks
    return float(np.median(today.states.volatility)) * weeks if stated is None else stated
