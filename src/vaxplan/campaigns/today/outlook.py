"""Today's epidemic in some scenarios, each with a path of transmission from here on.

It comes from the case's own figures, or from an estimate. An estimate's paths go on as its counts
went: today's growth fades and drifts, and each community wanders from the whole.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vaxplan.arrays import Floats
from vaxplan.campaigns.setting import CampaignSetting
from vaxplan.campaigns.simulation.transmission import (
    DRIFT_KEPT,
    drifting,
    even_normals,
    from_common_rt,
)
from vaxplan.campaigns.today.carried import Carried
from vaxplan.case.pairing import JointScenarios
from vaxplan.estimation.today import States, Today
from vaxplan.model.scenarios import Scenarios

WILDER = 0.5  # the doubt, in its log, whether the weeks to come are as volatile as the past
_PUSH_KEPT = 0.85  # from week to week: today's push is the best guess only for the next few
_MET = 0.5, 3.0  # beyond so many times its own prevalence, what a community meets draws it back


@dataclass(frozen=True, eq=False)
class Outlook:
    """All that a campaign's epidemic starts from."""

    probability: Floats
    scenarios: Sequence[Scenarios]  # each community's
    infected: Floats  # (scenarios, communities): the share who are infectious
    drift: Floats  # (weeks, scenarios): the log of the change that all communities share
    faded: Floats  # these three are as in `Change`
    difference: Floats
    wander: Floats | None = None
    estimate: States | None = None  # which then has the contacts and the immunity
    carried: Carried | None = None  # which has them where the case is as it was signed

    @classmethod
    def stated(
        cls,
        setting: CampaignSetting,
        paired: JointScenarios,
        sample: int,
        weeks: int,
        carried: Carried | None = None,
    ) -> "Outlook":
        """From the case's own figures. Each `sample` has other paths."""
        settings, own, level = setting.inputs.settings, paired.own(), setting.level
        difference = np.zeros(shape := (len(paired), len(own)))
        if own[0].gives_rt(level) and settings.local_fading:
            rt = np.array([each.contacts_or_rt[level] for each in own]).T
            difference = from_common_rt(rt, setting.inputs.people.sum(axis=(1, 2)))
        gone, wander = 0, None
        if carried := carried and carried.for_scenarios(paired.probability):
            gone, same = int(carried.weeks), carried.same_rt
            difference = np.where(same, carried.difference, difference)
            # Only Rt is today's, so that the season counts from its value in this week.
            season = np.log(settings.seasonal(np.arange(1))) * own[0].gives_rt(level)
            fading = DRIFT_KEPT ** np.arange(1, 1 + (weeks if carried.drift.any() else 1))
            wander = same * (carried.level + season + fading[:, None, None] * carried.drift)
        return cls(
            paired.probability,
            own,
            np.broadcast_to(setting.inputs.infected, shape),
            drifting(settings.drift, weeks, len(paired), _random(setting, 2, sample), gone),
            1 - (1 - settings.local_fading) ** np.arange(weeks),
            difference,
            wander,
            carried=carried,
        )

    @classmethod
    def estimated(cls, setting: CampaignSetting, today: Today, sample: int) -> "Outlook":
        """From draws of an estimate. Each `sample` has other paths."""
        settings, states = setting.inputs.settings, today.states
        weeks = settings.weeks + settings.follow_weeks
        return cls(
            np.full(len(today), 1 / len(today)),
            today.scenarios,
            states.infected,
            _common(today, weeks, _random(setting, 2, sample)),
            np.zeros(weeks),
            np.zeros_like(states.rt),
            _local(setting, today, weeks, _random(setting, 5, sample)),
            states,
        )


def _random(setting: CampaignSetting, purpose: int, sample: int) -> np.random.Generator:
    return np.random.default_rng([setting.case.settings["sampling"]["seed"], purpose, sample])


def _common(today: Today, weeks: int, random: np.random.Generator) -> Floats:
    """`Outlook.drift`. A week has the mean of the changes as it starts and as it ends."""
    states, history, stated = today.states, today.fit.past.history, today.fit.stated("drift")
    if stated == 0:
        return np.zeros((weeks, len(today)))
    before, after = states.incidence.sum(axis=2)
    kept, log_rt = 1 - states.fading[:, 0], np.log(history.rt(np.log(after / before)))
    wilder, lasts = even_normals(random, 2, len(today))
    drift = stated or states.volatility[:, 0] * history.generation_weeks * np.exp(WILDER * wilder)
    # Past shocks may all have faded, and the next may still be one that lasts, as a variant's does.
    lasting = np.where(lasts > 0, DRIFT_KEPT, np.minimum(kept, DRIFT_KEPT))
    shocks, change = drift * even_normals(random, weeks, len(today)), [0 * kept]
    # In the fit, what immunity and doses do to the growth fades too, as people adjust to it.
    push = history.generation_weeks * today.fit.trend.whole_push[-1]
    noise, faded = np.zeros((2, len(today)))
    for week in range(weeks):
        noise, faded = lasting * noise + shocks[week], faded + (1 - kept) * log_rt
        log_rt = kept * log_rt + push * _PUSH_KEPT**week
        change.append(noise - faded)
    return np.asarray(np.add(change[1:], change[:-1]) / 2)


def _local(
    setting: CampaignSetting, today: Today, weeks: int, random: np.random.Generator
) -> Floats:
    """`Change.wander`.

    The growth that was seen already holds what imports and travel add, so those are taken out.
    """
    fit, states, population = today.fit, today.states, today.fit.past.meeting.population
    level, growth, sd = (fit.trend.of_places[key, ""] for key in ("level", "growth", "volatility"))
    if (fading := fit.stated("local_fading")) is not None:
        level, growth = 1.0, 1 - fading
    meeting = setting.inputs.travel.meeting(population) if setting.inputs.travel else None
    earlier, path = states.wandering
    shares = states.incidence / states.incidence.sum(axis=2, keepdims=True)
    share, first = shares[1], np.log(shares[1] / shares[0])
    wander, last = np.empty((weeks, *share.shape), np.float32), first
    wild = sd * np.exp(WILDER * random.standard_normal(share.shape)) * (fit.stated("drift") != 0)
    for week in range(weeks):
        chance = wild * random.standard_normal(share.shape)
        earlier, path = path, (level + growth) * path - level * growth * earlier + chance
        following = share * np.exp(path - earlier) + 1e-100
        following /= following.sum(axis=1, keepdims=True)
        ahead = np.log(following / share)
        wander[week] = fit.past.history.generation_weeks * ((last + ahead) / 2 - first)
        if meeting is not None:
            met = ((meeting @ (meeting.T @ share.T)).T * population / share).clip(*_MET)
            half = states.outside * met / 2
            wander[week] -= np.log(half + np.sqrt(half**2 + met * (1 - states.outside)))
        share, last = following, ahead
    wander += np.log(states.not_imported)
    return np.asarray(wander.clip(-3, 3))
