"""From a case and some of its scenarios to the epidemic that a campaign starts in."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from vaxplan.arrays import Flags, Floats, ratio
from vaxplan.campaigns.setting import CampaignSetting
from vaxplan.campaigns.simulation.days import Period, Rates, Routes, State
from vaxplan.campaigns.simulation.epidemic import Cover, Dated, Epidemic
from vaxplan.campaigns.simulation.transmission import Change
from vaxplan.campaigns.today.outlook import Outlook
from vaxplan.case.campaign import CampaignInputs
from vaxplan.case.schema.campaign import CampaignSection
from vaxplan.model.community import Community
from vaxplan.model.delays import WEEKS_BACK, delayed, in_hospital
from vaxplan.model.generation import contacts
from vaxplan.model.reproduction import policy_generation
from vaxplan.model.scenarios import Scenarios
from vaxplan.model.spread import Meeting, Parameters, Spread
from vaxplan.parallel.workers import Workers
from vaxplan.sources.travel import Travel

_DENSE_GAIN = 6  # how many times faster a dense product is, for each entry
_MOST_DENSE = 5000  # communities
_DAILY_STEPS = 4_000_000  # a larger follow-up than this is taken in longer steps
_STEEPEST_PAST = 1.5  # a week earlier had at most this many times a falling epidemic's infections


def build_epidemic(
    setting: CampaignSetting, outlook: Outlook, before: Cover, workers: Workers
) -> Epidemic:
    """`before` has those whom earlier doses covered, week by week up to the start."""
    inputs, level, estimate = setting.inputs, setting.level, outlook.estimate
    settings, given, weeks = inputs.settings, Parameters(outlook.scenarios), len(outlook.drift)
    meeting = Meeting.of(setting.case.communities)
    efficacy = given.efficacy
    carried = outlook.carried
    people, population = meeting.people, meeting.population
    course_kept, counts = given.kept("efficacy_half_life"), given.counts
    shielded = _still_shielded(before, efficacy, course_kept)
    unshielded = np.broadcast_to(1 - ratio(shielded[0], people), efficacy.shape[1:])
    multiplier, season = settings.multipliers(np.arange(weeks)), settings.seasonal(np.arange(weeks))
    gives_rt = outlook.scenarios[0].gives_rt(level)  # which holds week 1's multiplier already
    today = multiplier[0] if gives_rt else 1.0
    multiplier, season = multiplier / today, season / (season[0] if gives_rt else 1)
    variant = np.array([given.named(f"variant_{key}")[0] for key in ("share", "advantage")])
    if estimate:
        not_immune = estimate.susceptible
        outside = estimate.contacts * outlook.scenarios[0].multiplier[level]
        for name in counts.keys() & estimate.scales.keys():
            counts[name] = counts[name][0] * estimate.scales[name], counts[name][1]
    else:
        not_immune = 1 - given.named("immune")
        if carried:
            not_immune = np.where(carried.same_immune, carried.susceptible, not_immune)
        places = setting.case.communities, outlook.scenarios, (not_immune * unshielded).T
        outside = np.array(workers.each("Converting Rt", partial(_outside, level), *places)).T
    if carried:
        outside = np.where(carried.same_rt & gives_rt, carried.contacts * today, outside)
        variant[0] = np.where(carried.same_variant, carried.variant_share, variant[0])
    # Where nothing can arrive, growth changes no outcome, and would only overflow the gradient.
    outside = outside * _reachable(inputs, outlook.infected, population)
    rates = Rates(
        given.named("susceptibility") * (outside * meeting.scale),
        given.named("infectivity") * (people > 0) / (1 if inputs.travel else population),
        people,
        np.broadcast_to(inputs.imports / 7e6, people.shape),
        efficacy,
        course_kept,
        given.kept("immunity_half_life"),
    )
    spread, contacts = Spread(meeting, given), outside * multiplier[0]
    at_risk = not_immune * unshielded * people * season[0]
    if carried and outlook.wander is not None:
        at_risk = at_risk * np.exp(outlook.wander[0])
    infected = spread.settled(at_risk, contacts)
    rt = infected.rt(contacts)
    growth = settings.natural_history.daily_growth(rt)
    mix = infected.mix(rt, spread.everyone)
    infectious = np.minimum(mix * outlook.infected * population, people)
    latent = infectious * settings.latent_days * (growth + 1 / settings.infectious_days)
    latent = np.clip(latent, 0, people - infectious)
    from_outside = infected.share_outside(rt)
    sick = np.array([latent, infectious, latent * from_outside, infectious * from_outside])
    if carried:
        sick = np.where(carried.same_infected, carried.infected, sick)
    susceptible = np.minimum(not_immune, 1 - ratio(sick[0] + sick[1], people))
    waned = np.zeros((4, 1, 1, 1))
    if carried:
        susceptible = np.where(carried.same_immune & carried.same_infected, not_immune, susceptible)
        waned = carried.waned * carried.same_immune
    spared, covered = susceptible * shielded, before[1].sum(axis=(0, 1))[:, None]
    plain, weighted = ((*(spared[at] + waned[2 * at :][:2]), shielded[at]) for at in (0, 1))
    a_week = 7 * sick[0] * (growth + 1 / settings.latent_days)
    return Epidemic(
        outlook.probability,
        State._make([susceptible, *sick, *plain, *weighted, covered]),
        rates,
        given.household_transmission,
        meeting.pairs,
        meeting.matrix,
        multiplier,
        Change(
            np.exp(outlook.drift) * season[:, None],
            outlook.faded,
            outlook.difference,
            outlook.wander,
            7 * np.arange(weeks) / (settings.latent_days + settings.infectious_days),
            variant,
        ),
        _periods(settings, rates, weeks - settings.weeks),
        _routes(inputs.travel, population),
        counts,
        _dated(settings, estimate.recent if estimate else _as_now(counts, a_week, growth)),
        inputs.beds,
        outside / today,
    )


def _still_shielded(before: Cover, efficacy: Floats, kept: Floats) -> Floats:
    """By (kind, age group, scenario, community), or what broadcasts to that."""
    shielded = np.zeros((2, *efficacy.shape[:2], 1, efficacy.shape[3]))
    if not before.any():
        return shielded[:, 0]
    weekly = kept**7
    for week in range(before.shape[2]):
        shielded = shielded * weekly + before[:, :, week, :, None]
    return np.asarray((shielded * efficacy).sum(axis=1))


def _periods(settings: CampaignSection, rates: Rates, follow_weeks: int) -> tuple[Period, ...]:
    """The horizon, and any follow-up. Longer steps keep Rt and the mean time between cases."""
    latent, infectious = settings.latent_days, settings.infectious_days
    steps = 7
    if 7 * follow_weeks * rates.outside.size > _DAILY_STEPS:
        waning = 2 - rates.course_kept.min() - rates.immunity_kept.min()
        steps = min(int(np.ceil(max(14 / (latent + infectious), 70 * waning))), 7)
    days = 7 / steps
    longer = np.clip(latent, days, latent + infectious - days)
    horizon = Period(0, settings.weeks, 7, 1 / latent, 1 / infectious)
    rest = Period(
        horizon.weeks, follow_weeks, steps, days / longer, days / (latent + infectious - longer)
    )
    return (horizon, rest) if follow_weeks else (horizon,)


def _as_now(
    counts: Mapping[str, tuple[Floats, Floats]], a_week: Floats, growth: Floats
) -> dict[str, Floats]:
    """The outcomes before the start, had the epidemic grown as it does now, to `a_week`."""
    weekly = np.maximum((1 + growth) ** 7, 1 / _STEEPEST_PAST)
    ago = np.arange(WEEKS_BACK, 0, -1)[:, None, None] - 3 / 7
    names = counts.keys() & {"admissions", "deaths"}
    return {name: (a_week * counts[name][0]).sum(axis=0) * weekly**-ago for name in names}


def _dated(settings: CampaignSection, recent: Mapping[str, Floats]) -> dict[str, Dated]:
    """`recent` has the outcomes by their week of infection, before the start."""
    shares = {}
    if settings.admission_days is not None:
        shares["admitted"] = "admissions", delayed(settings.admission_days)
    if settings.death_days is not None:
        shares["died"] = "deaths", delayed(settings.death_days)
    if settings.stay_days is not None:
        shares["beds"] = "admissions", in_hospital(settings.admission_days or 0, settings.stay_days)
    return {
        name: Dated(outcome, own, recent[outcome])
        for name, (outcome, own) in shares.items()
        if outcome in recent
    }


def _outside(level: int, community: Community, scenarios: Scenarios, at_risk: Floats) -> Floats:
    """m in each scenario. A given Rt already includes the protection that holds at the start."""
    disease = scenarios.disease
    stated = 1 if disease.immune is None else 1 - disease.immune[:, 0]
    if (at_risk != stated).any() and not scenarios.rt_is_r0:
        disease = replace(disease, immune=1 - at_risk[:, None])
    under = partial(policy_generation, community, None)
    return contacts(scenarios, level, under(disease), under)


def _reachable(inputs: CampaignInputs, at_start: Floats, population: Floats) -> Flags:
    """The communities that have infections or imports, or are joined by travel to one that has."""
    infected = at_start.any(axis=0) | (inputs.imports > 0)
    if inputs.travel is None or infected.all():
        return infected
    from scipy import sparse

    rows, columns, values = inputs.travel.shares(population)
    flows = sparse.csr_array((values, (rows, columns)), shape=(len(infected),) * 2)
    flows.eliminate_zeros()
    _, region = sparse.csgraph.connected_components(flows, directed=False)
    return np.isin(region, region[infected])


def _routes(travel: Travel | None, population: Floats) -> Routes:
    """The map W diag(1 / W' population) W'."""
    none, no_matrix, count = np.zeros(0, np.int64), np.zeros((0, 0)), len(population)
    if travel is None:
        return Routes(0, no_matrix, none, none, np.zeros(0))
    from scipy import sparse

    half = travel.meeting(population)
    if count <= _MOST_DENSE and count**2 <= 2 * _DENSE_GAIN * half.nnz:
        full = half.toarray()
        return Routes(count, full @ full.T, none, none, np.zeros(0))
    both = sparse.csr_array(sparse.vstack([half.T, half]))
    starts, at = both.indptr.astype(np.int64), both.indices.astype(np.int64)
    return Routes(count, no_matrix, starts, at, both.data)
