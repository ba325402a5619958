"""The scenarios that a campaign is searched on, and those that it is reported on."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vaxplan.campaigns.setting import CampaignSetting
from vaxplan.campaigns.today import carried
from vaxplan.campaigns.today.carried import Carried
from vaxplan.campaigns.today.outlook import Outlook
from vaxplan.campaigns.today.start import build_epidemic
from vaxplan.case.load import load
from vaxplan.case.pairing import pair
from vaxplan.case.record import SIGNED, START_ANEW
from vaxplan.case.uncertainty.builder import OUT_OF_SAMPLE, Draws
from vaxplan.errors import InputError
from vaxplan.estimation.fit import Fit, usual_as_of
from vaxplan.estimation.scenarios import assumptions, doubts
from vaxplan.estimation.summary import Summary
from vaxplan.estimation.today import draw_today
from vaxplan.limits import MAX_CAMPAIGN_STATES
from vaxplan.notices import case_key, notice
from vaxplan.parallel.workers import Workers
from vaxplan.phrases import joined

# The most that one reported simulation may take, in daily steps and in numbers held at once.
_REPORTED_STEPS, _REPORTED_STATES = 2_000_000_000, 4_100_000
# A fresh sample is as large as is quick, but never below the fewest unless the limits above bind.
_QUICK_STEPS, _FEWEST_FRESH = 30_000_000, 500
_MOST_ESTIMATED = 1000


@dataclass(frozen=True)
class ScenarioCounts:
    """How many scenarios a campaign was searched on, and how many it is reported on."""

    searched: int  # 0 where no strategy needed a search
    reported: int
    fresh: bool  # whether the reported ones are a new sample
    exact: bool  # whether they are all the scenarios that the case has


class Outlooks(NamedTuple):
    """A campaign's two samples."""

    searched: Outlook
    reported: Outlook
    counts: ScenarioCounts
    today: Summary | None = None


def outlooks(setting: CampaignSetting, workers: Workers) -> Outlooks:
    """From counts; or else from the case's own figures, carried on from the last signed week."""
    if setting.estimates:
        return _estimated(setting, workers)
    inputs, settings = setting.inputs, setting.inputs.settings
    if not (inputs.state and carried.read(inputs.state, setting)):
        setting.keep_state(_from_last_signed(setting, workers))
    if samples := _carried(setting):
        own = samples[0]
        flags = {
            "rt": own.same_rt,
            "campaign.infected": own.same_infected,
            "immune": own.same_immune,
        }
        new = joined(
            [case_key(key) for key, same in flags.items() if not same.all()] or ["nothing"]
        )
        setting.notes.append(
            "The epidemic goes on from the last signed week's, as the model has it. The case has "
            "changed " + new + " since, which is taken as today's."
        )
    elif settings.this_week and str(settings.start) != setting.case.settings["campaign"]["start"]:
        setting.warnings.append(
            notice(
                "No earlier week is signed, so `rt`, `campaign.infected` and `immune` are taken to "
                "be those of {start}.",
                "stop",
                start=settings.start,
            )
        )
    return _stated(setting)


def _carried(setting: CampaignSetting) -> tuple[Carried, ...]:
    return carried.read(setting.inputs.state, setting) if setting.inputs.state else ()


def _from_last_signed(setting: CampaignSetting, workers: Workers) -> bytes | None:
    """That week's own case is run again, up to this week, with the doses that were really given."""
    inputs, request = setting.inputs, setting.case.require_origin().request
    if not inputs.record.weeks:
        return None
    last, start = inputs.record.weeks[-1].start, inputs.settings.start
    then = CampaignSetting.of(load(request.folder / SIGNED / str(last), root=request.root), None)
    if then.estimates:
        return None
    if then.inputs.ids != inputs.ids:
        said = f"the epidemic of {last} was of other communities, so it cannot go on. {START_ANEW}"
        raise InputError(said, request.file)
    weeks, before = max(round((start - last).days / 7), 1), then.logistics().before
    cover = setting.history.cover(weeks, weeks)
    if cover.shape[1] != before.shape[1]:  # brands have been listed since
        cover = cover.sum(axis=1, keepdims=True) * np.eye(before.shape[1])[0, :, None, None, None]
    cover[:, :, 0] -= before.sum(axis=2)
    samples = []
    searched, reported, *_ = _stated(then, weeks)
    for outlook in (searched, reported):
        epidemic = build_epidemic(then, outlook, before, workers)
        samples.append(
            Carried.after(weeks, epidemic, cover, then, setting, outlook.drift, outlook.carried)
        )
    return carried.written(samples, start)


def _sizes(setting: CampaignSetting, searched: int, gone: int = 0) -> tuple[int, int]:
    """How many scenarios a report may have at most, and how many a fresh sample has."""
    settings, states = setting.inputs.settings, setting.inputs.people[:, :, 0].size
    if searched * states > MAX_CAMPAIGN_STATES:
        raise InputError(
            f"scenarios x communities x age groups come to {searched * states:,}, past the "
            f"limit of {MAX_CAMPAIGN_STATES:,}",
            key="campaign.scenarios",
        )
    steps = 7 * (gone + settings.weeks + settings.follow_weeks) * states
    most = min(_REPORTED_STEPS // steps, _REPORTED_STATES // states)
    fresh = min(max(_QUICK_STEPS // steps, _FEWEST_FRESH), most, OUT_OF_SAMPLE)
    return max(most, searched), max(fresh, searched)


def _stated(setting: CampaignSetting, longer: int = 0) -> Outlooks:
    """With paths that are `longer` by so many weeks."""
    settings, every, earlier = setting.inputs.settings, pair(setting.case), _carried(setting)
    searched = every.at_most(settings.scenarios, setting.level)
    if settings.drift:
        states = setting.inputs.people[:, :, 0].size
        searched = searched.repeated(min(settings.scenarios, MAX_CAMPAIGN_STATES // states))
    most, count = _sizes(setting, len(searched), int(earlier[0].weeks) if earlier else 0)
    if not every.exact:
        reported = pair(setting.case, fresh=count)
    elif settings.drift:
        reported = every.at_most(count, setting.level).repeated(count)
    else:
        reported = every.at_most(most, setting.level)
    fresh = bool(settings.drift) or not every.exact
    counts = ScenarioCounts(len(searched), len(reported), fresh, reported.exact and not fresh)
    weeks, own = settings.weeks + settings.follow_weeks + longer, earlier or (None, None)
    first = Outlook.stated(setting, searched, 0, weeks, own[0])
    second = first if searched is reported else Outlook.stated(setting, reported, 1, weeks, own[1])
    return Outlooks(first, second, counts)


def _estimated(setting: CampaignSetting, workers: Workers) -> Outlooks:
    """The first draws of one estimate are searched on, and the rest are reported on."""
    case, searched = setting.case, setting.inputs.settings.scenarios
    count = searched + min(_sizes(setting, searched)[1], _MOST_ESTIMATED)
    fit = Fit.of(case, usual_as_of(case), 0, workers.progress)
    draws = Draws(count, case.settings["sampling"]["seed"])
    today = draw_today(case, fit, draws, workers, history=True)
    setting.warnings += doubts(today)
    setting.notes[:0] = assumptions(today)
    first, second = (
        Outlook.estimated(setting, today.some(own), sample)
        for sample, own in enumerate(np.split(np.arange(count), [searched]))
    )
    counts = ScenarioCounts(searched, count - searched, True, False)
    return Outlooks(first, second, counts, Summary(today))
