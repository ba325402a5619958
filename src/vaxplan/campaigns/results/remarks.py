"""What a campaign says of itself: its warnings, and its notes on what it assumes."""

from collections.abc import Iterator

import numpy as np

from vaxplan.arrays import Floats
from vaxplan.campaigns.results.calendar import NOBODY
from vaxplan.campaigns.results.timeline import Strategy
from vaxplan.campaigns.setting import CampaignSetting
from vaxplan.campaigns.today.sampling import ScenarioCounts
from vaxplan.case.history import weeks_from
from vaxplan.notices import case_key, notice
from vaxplan.phrases import joined, legible, percent
from vaxplan.sources.dated import ANY
from vaxplan.sources.lots import NO_DOSES

_NOTABLE = 0.1  # of some doses: more than usual wastage or slips
_STILL_RUNNING = 0.02  # the share of all infections in the last week


def doubts_of_inputs(setting: CampaignSetting) -> Iterator[str]:
    """The warnings that need no schedule. Those with the code `stop` stand above a signature."""
    inputs = setting.inputs
    settings = setting.inputs.settings
    books = setting.books
    history = setting.history
    interval = inputs.brands.interval
    if not books.arriving.any() and not books.stock.any():
        yield notice("There are no doses: see `campaign.deliveries` and `campaign.stock`.")
    if interval.min() * settings.cover_second_doses + settings.first_week > settings.weeks:
        yield notice("No course can begin, as no second dose would fall within `campaign.weeks`.")
    if (lost := books.entries["lost"][-1].sum()) > _NOTABLE * (
        delivered := books.entries["delivered"].sum()
    ):
        yield notice(
            "Of the {delivered:,.0f} doses delivered before {start}, {lost:,.0f} are in neither "
            "`campaign.administered` nor `campaign.stock`. They count as lost. Unless they were, "
            "bring both up to date: a first dose that is not listed gets no second.",
            "stop",
            delivered=delivered,
            start=settings.start,
            lost=lost,
        )
    overdue = sum(history.first[:-weeks, at].sum() for at, weeks in enumerate(interval) if weeks)
    if overdue >= NOBODY and not history.second.any():
        yield notice(
            "`campaign.administered` has no second doses, so {overdue:,.0f} count as overdue. If "
            "any were given, add them to it.",
            "stop",
            overdue=overdue,
        )
    early = sum(
        max(history.second[:, at].sum() - history.first[:-weeks, at].sum(), 0)
        for at, weeks in enumerate(interval)
        if weeks
    )
    if early > _NOTABLE * history.second.sum():
        yield notice(
            "{early:,.0f} second doses were given before they were due, so the plan may have too "
            "few this week. If some vaccines have a shorter interval, list them under `brands`.",
            "stop",
            early=early,
        )
    willing = inputs.willing().sum(axis=2)
    by_age, overall = setting.floors
    too_high = (by_age > willing + NOBODY).any(axis=1) | (overall > willing.sum(axis=1) + NOBODY)
    if names := inputs.places.named(np.flatnonzero(too_high)):
        yield (
            f"Too few are willing and eligible to meet a floor in {names}. All of them come first."
        )
    rows = inputs.administered or NO_DOSES
    signed = np.array([week.start for week in inputs.record.weeks], "datetime64[D]")
    unsigned = ~np.isin(weeks_from(settings.start, rows.dates), weeks_from(settings.start, signed))
    unknown = {"age": rows.age == ANY, "group": (rows.group == ANY) & bool(settings.groups)}
    earlier = unsigned & (rows.dates < setting.dates[0])
    if lacks := [what for what, own in unknown.items() if rows.total[own & earlier].any()]:
        yield notice(
            "`campaign.administered` has doses with no {what} in weeks that were not signed. "
            "They are taken to have gone to any groups that come first, then by any order of "
            "your own, and then to the oldest.",
            what=joined(lacks, "or"),
        )
    stated = setting.case.communities[0].scenarios.disease.immune is not None
    if history.begun.any() and not (stated or setting.estimates or inputs.state):
        yield notice(
            "`campaign.administered` is given with no `immune`, so nobody infected before {start} "
            "counts as immune, and the outcomes to come are too high.",
            start=settings.start,
        )


def on_doses(setting: CampaignSetting) -> Iterator[str]:
    """How the tables of doses were taken."""
    inputs, settings, books = setting.inputs, setting.inputs.settings, setting.books
    delivered, rows, start = inputs.deliveries, inputs.administered, setting.dates[0]
    if books.opening.sum() >= NOBODY and not (
        inputs.counted and inputs.counted.day == settings.start
    ):
        yield (
            f"The stock of {books.opening.sum():,.0f} doses is what the earlier deliveries leave, "
            "after those given, wasted and expired."
        )
    if late := delivered.total[delivered.dates > setting.dates[-1]].sum():
        yield f"{late:,.0f} doses arrive too late for the last week."
    days = (delivered.dates - start).astype(int)
    if delivered.total[(days > 0) & (days % 7 > 0)].any():
        yield "A delivery in the middle of a week is used from the next week."
    if (owed := setting.history.due(1 + inputs.brands.interval.max())[-1].sum()) >= NOBODY:
        yield f"{owed:,.0f} second doses are owed, and come before all others."
    if rows is None:
        return
    before = weeks_from(settings.start, rows.dates) < 0
    if late := rows.total[~before].sum():
        yield f"{late:,.0f} doses that were given on {settings.start} or later are set aside."
    immune = [community.scenarios.disease.immune for community in setting.case.communities]
    if not (setting.estimates or inputs.state) and all(
        own is not None and (own == own[0]).all() for own in immune
    ):
        yield notice(
            "`immune` is the same in every scenario, so the ranges leave out any doubt about it, "
            "and may be too narrow."
        )


def on_the_model(setting: CampaignSetting) -> Iterator[str]:
    settings, scenarios = setting.inputs.settings, setting.case.communities[0].scenarios
    disease = scenarios.disease
    yield "Doses go to people whether or not they have been infected, and cure nobody."
    if settings.drift and not setting.estimates:
        drift = percent(settings.drift, 0)
        yield notice("Transmission drifts by about {drift} a week (`campaign.drift`).", drift=drift)
    local_rt = scenarios.gives_rt(setting.level) and len(setting.inputs.ids) > 1
    if settings.local_fading and local_rt and not setting.estimates:
        yield notice(
            "Each week, {share} of a community's difference from the common Rt fades "
            "(`campaign.local_fading`).",
            share=percent(settings.local_fading, 0),
        )
    if settings.stay_days and settings.admission_days is None:
        yield notice("With no `campaign.admission_days`, a bed is filled on the day of infection.")
    absent = {
        "drift": not settings.drift,
        "season": settings.season is None,
        "infection from outside": not setting.inputs.imports.any(),
        "new variant": disease.variant_share is None,
        "waning of a course": disease.efficacy_half_life is None,
        "waning of other immunity": disease.immunity_half_life is None,
    }
    if names := [name for name, lacks in absent.items() if lacks]:
        yield f"There is no {joined(names, 'or')}."


def on_what_is_ignored(setting: CampaignSetting) -> Iterator[str]:
    case, vaccines = setting.case, [community.vaccine for community in setting.case.communities]
    given = {
        "the risk target": True,
        case_key("supply.doses"): case.supply.limited,
        case_key("vaccine.targeting"): vaccines[0].targeting != "eligibility",
        case_key("vaccine.priority"): case.priority is not None,
        "a cap on all ages together": any(each.max_total_coverage < 1 for each in vaccines),
        case_key("vaccine.even_floors"): vaccines[0].even_floors,
    }
    yield "A campaign ignores " + joined([name for name, has in given.items() if has]) + "."
    if case.levels:
        yield f"The level is {legible(case.levels[setting.level])} throughout."


def on_scenarios(counts: ScenarioCounts) -> Iterator[str]:
    if counts.searched:
        yield "The best order and the best schedule come from a local search, and are not proven."
    if counts.searched and (counts.fresh or counts.searched < counts.reported):
        yield notice(
            "The search used {searched:,} scenarios (`campaign.scenarios`).",
            searched=counts.searched,
        )
    if not counts.exact:
        kind = "fresh scenarios" if counts.fresh else "of the case's scenarios, evenly spread"
        # The binomial error of a quantile's rank, which an even spread only lessens.
        error = 2 * (0.05 * 0.95 / counts.reported) ** 0.5
        yield (
            f"Outcomes are estimated from {counts.reported:,} {kind}. So "
            f"{percent(max(0.05 - error, 0), 0)} to {percent(0.05 + error, 0)} of all scenarios "
            "may lie beyond each end of a 90% range."
        )


def doubts_of_result(
    setting: CampaignSetting, chosen: Strategy, pro_rata: Floats | None
) -> Iterator[str]:
    inputs, weekly = setting.inputs, chosen.tally.by_week["infections"] @ chosen.tally.probability
    if not (inputs.infected.any() or inputs.imports.any()):
        yield notice(
            "Nobody is infected at the start (`campaign.infected`), so there is nothing to avert."
        )
    elif not inputs.settings.follow_weeks and weekly[-1] > _STILL_RUNNING * weekly.sum() > 0:
        yield notice(
            "The epidemic is still running in the last week, which has {weekly} of all infections. "
            "Infections that are only put off count as averted, so raise `campaign.follow_weeks` "
            "if it will go on.",
            weekly=percent(weekly[-1] / weekly.sum(), 0),
        )
    if (behind := chosen.behind.sum(axis=1)).max() >= NOBODY and chosen.name != "none":
        late = np.flatnonzero(behind >= NOBODY)
        week = setting.dates[0] + 7 * late[0]
        if behind[-1] >= NOBODY:
            yield (
                f"{behind[-1]:,.0f} second doses are not covered by the known deliveries, the "
                f"clinics and the weeks of the campaign. They are needed from the week of {week}."
            )
        else:
            yield (
                f"Up to {behind.max():,.0f} second doses must wait for doses or clinics, from the "
                f"week of {week}. They catch up in week {late[-1] + 2}."
            )
    if pro_rata is not None:
        given, even = (own.sum(axis=(0, 1, 3)) for own in (chosen.schedule.first, pro_rata))
        if names := setting.inputs.places.named(np.flatnonzero(given < 0.499 * even)):
            yield (
                notice(
                    "The best schedule found gives under half of their pro rata share to {names}. "
                    "`supply.fair_share` sets a floor.",
                    names=names,
                )
            )
