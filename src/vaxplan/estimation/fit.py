"""The fit of a case's counts up to a day: the trend and the replay, each in the other's light."""

import datetime
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from vaxplan.arrays import Floats, ratio
from vaxplan.case.campaign import CampaignInputs
from vaxplan.case.case import Case
from vaxplan.case.history import read_history
from vaxplan.case.schema.campaign import CampaignSection
from vaxplan.case.surveillance import Surveillance
from vaxplan.case.uncertainty.values import Distribution
from vaxplan.errors import InputError
from vaxplan.estimation.counts import Counts, weekly_counts
from vaxplan.estimation.level import Level, Surveyed, choose_level
from vaxplan.estimation.replay import OUTCOMES_OF_COUNTS, Past, Replay
from vaxplan.estimation.trend import LEAD, Trend
from vaxplan.model.scenarios import Scenarios
from vaxplan.model.spread import Meeting, Parameters
from vaxplan.notices import either, notice
from vaxplan.progress import Progress, silent

_PASSES = 3
_USUAL_REPORTED = 0.3  # a first guess, which a survey then corrects
_STRONGEST_PUSH = 0.5
_VAGUEST_SURVEYS = 0.6  # the error in the log of the level that they give
_MOST_DRIFT = 0.35  # a week: counts that seem to show more come in clusters or batches


def surveillance_of(case: Case) -> Surveillance:
    """Raises InputError if the case has no counts, or nothing to start them from."""
    origin = case.require_origin()
    if origin.surveillance is None:
        how = either(". Give cases, admissions or deaths in a [surveillance] section")
        said = "the case has no counts to estimate from" + how
        raise InputError(said, origin.request.file, "surveillance")
    if case.preset and "immune" in case.preset.names:
        said = notice(
            "it is still the preset's guess. With counts it is the share who were immune on "
            "their first day, so give that: 0 if they begin with a new disease"
        )
        raise InputError(said, origin.request.file, "uncertainty.immune")
    return origin.surveillance


def usual_as_of(case: Case) -> datetime.date:
    """The day before the campaign starts."""
    surveillance_of(case)
    inputs = case.require_origin().campaign
    assert inputs is not None
    return inputs.settings.start - datetime.timedelta(1)


@dataclass(eq=False)
class Fit:
    """The likeliest past, with every parameter at its mean. It ends some weeks `ahead` of today.

    The trend's grid has one more week, so that it has the growth on that last day.
    """

    counts: Counts
    level: Level
    settings: CampaignSection
    past: Past
    ahead: int
    mean: Parameters
    reported: Distribution | float | None
    doubts_of_doses: tuple[str, ...]
    trend: Trend = field(init=False)
    # By outcome: what one infection gives, by (age group, community, week of the trend's grid).
    rates: dict[str, Floats] = field(init=False)
    by_age: Floats = field(init=False)  # infections so far, by (age group, 1, community)
    surveyed: Surveyed | None = None
    times: float = 1.0  # the infections that the anchor gives are multiplied by this

    @classmethod
    def of(
        cls, case: Case, as_of: datetime.date, ahead: int = 0, progress: Progress = silent
    ) -> "Fit":
        """Raises InputError for counts that are too few, stale or set no level."""
        origin, surveillance = case.require_origin(), surveillance_of(case)
        _refuse(case)
        counts, mean = weekly_counts(surveillance, as_of), cache(Scenarios.mean)
        given = Parameters([mean(own) for own in origin.uncertainty.scenarios(origin.keys)])
        level = choose_level(surveillance, counts, given)
        inputs = origin.campaign
        assert inputs is not None
        past, said = _past(case, inputs, counts, ahead), tuple(inputs.doubts_of_doses)
        made = cls(counts, level, inputs.settings, past, ahead, given, surveillance.reported, said)
        made._start()
        for done in range(_PASSES):
            progress("Fitting the counts", done, _PASSES)
            made.trend.fit(choose=done == 1)
            made._replay(surveillance, last=done == _PASSES - 1)
        return made

    @property
    def weeks(self) -> int:
        """Those that are replayed."""
        return self.counts.weeks + self.ahead

    def stated(self, key: str) -> float | None:
        """`drift` or `local_fading`, if the case gives it."""
        return getattr(self.settings, key) if key in self.settings.model_fields_set else None

    def outcome_of(self, series: str) -> str:
        """What a series counts. Without the parameter for that, it is a share of infections."""
        return series if series in self.rates else "infections"

    def reported_shares(self, quantiles: Floats) -> Floats:
        """The share of infections that become cases, at these quantiles of its distribution."""
        if isinstance(self.reported, Distribution):
            return self.reported.quantile(quantiles)
        return np.full(len(quantiles), self.reported or _USUAL_REPORTED)

    @property
    def mean_reported(self) -> float:
        return float(self.reported_shares(np.linspace(0.005, 0.995, 100)).mean())

    def _series_rates(self) -> dict[str, Floats]:
        return {
            name: self.rates[self.outcome_of(name)][series.ages].sum(axis=0).clip(1e-12)
            * (self.mean_reported if name == "cases" else 1)
            for name, series in self.counts.series.items()
        }

    def _start(self) -> None:
        meeting, grid = self.past.meeting, LEAD + self.weeks + 1
        self.rates = {
            name: (each * meeting.people / meeting.population)[:, 0, :, None].repeat(grid, axis=2)
            for name, (each, _) in self.mean.counts.items()
            if name in OUTCOMES_OF_COUNTS
        }
        drift = self.stated("drift")
        self.trend = Trend(
            self.counts.series,
            self.level.anchor,
            meeting.population,
            self.ahead + 1,
            self._series_rates(),
            np.zeros((len(meeting.population), grid)),
            drift and drift / self.past.history.generation_weeks,
            _MOST_DRIFT / self.past.history.generation_weeks,
        )

    def _replay(self, surveillance: Surveillance, last: bool) -> None:
        """Replay the trend's mean, at the level of any surveys, and tell it what that shows."""
        rates, push, ever = self._replayed()
        for _ in range(3 * (self.level.source == "serology")):
            if not self._match_surveys(surveillance, ever[: self.counts.weeks + 1]):
                unfit = notice("its surveys cannot tell new infections from `immune`")
                self.level = choose_level(surveillance, self.counts, self.mean, unfit)
                self.surveyed, self.times = None, 1.0
            rates, push, ever = self._replayed()
            if self.surveyed is None:
                break
        if not last:  # the trend's last fit, and all draws from it, rest on those that it had
            self.rates, self.trend.push = rates, push
            self.trend.rates = self._series_rates()

    def _match_surveys(self, surveillance: Surveillance, ever: Floats) -> bool:
        """Scale the infections to the surveys, unless they say too little for that."""
        assert surveillance.surveys is not None
        people, used = self.past.meeting.people[:, 0], self.level.surveys
        surveyed = Surveyed.of(surveillance.surveys, used, people, ever, self.counts.as_of)
        (more,), error = surveyed.times(self.mean.named("immune"))
        self.surveyed = replace(surveyed, since=surveyed.since * more)
        self.times *= more
        return bool(more > 0 and error < _VAGUEST_SURVEYS)

    def _replayed(self) -> tuple[dict[str, Floats], Floats, Floats]:
        """The rates, the push, and the share ever infected by (week, age group, community)."""
        whole = self.times * np.exp(self.trend.whole.mean[..., 0])
        infections = (whole * self.trend.shares).T[:, None]
        replay = Replay(self.past, self.mean)
        rt = self.past.history.rt(np.diff(np.log(infections), axis=0))
        rates = {name: values.copy() for name, values in self.rates.items()}
        push, ever = np.zeros_like(self.trend.push), [0 * replay.never]
        self.by_age = 0 * replay.never
        for at in range(LEAD, LEAD + self.weeks):
            week = replay.advance(infections[at], rt[at - 1], generations=3)
            push[:, at], total = week.push[0] * (at > LEAD), week.infections.sum(axis=0)
            for name, values in rates.items():
                each = ratio(replay.outcome(name, week.caught), total)[:, 0, :, None]
                values[..., 0 if at == LEAD else at :][..., : LEAD + 2] = each
            self.by_age = self.by_age + week.infections
            replay.end_week(week.caught)
            ever.append((1 - replay.never) * (1 - self.mean.named("immune")))
        push[:, -1] = replay.push(replay.meet(rt[-1], generations=3))[0]
        return rates, push.clip(-_STRONGEST_PUSH, _STRONGEST_PUSH), np.array(ever)[:, :, 0]


def _refuse(case: Case) -> None:
    file = case.require_origin().request.file
    if case.statuses:
        said = notice(
            "an estimate cannot use vaccination statuses. Give earlier protection as `immune`, and "
            "recent doses as `campaign.administered`"
        )
        raise InputError(said, file, "households")
    if case.communities[0].scenarios.disease.against_infection is None:
        raise InputError("an estimate needs the efficacy against infection", file, "criterion")


def _past(case: Case, inputs: CampaignInputs, counts: Counts, ahead: int) -> Past:
    """Doses count up to the day of the counts, and protect in the weeks ahead as they fall due."""
    today, weeks = inputs.starting(counts.as_of + datetime.timedelta(1)), counts.weeks + ahead
    cover = read_history(today).cover(counts.weeks, weeks + 1)
    weeks_back = np.arange(counts.weeks - 1, -1 - ahead, -1)
    days = (counts.as_of - counts.first_day).days + 1 - 7 * weeks_back
    from_today = np.arange(-counts.weeks - 1, ahead + 1)
    season, multiplier = today.settings.seasonal(from_today), today.settings.multipliers(from_today)
    return Past(
        Meeting.of(case.communities),
        inputs.settings.natural_history,
        cover[: 1 + bool(inputs.settings.groups)],
        np.minimum(days / 7, 1),
        inputs.imports / 1e6,
        season[1:] / season[:-1],
        ratio(multiplier[1:], multiplier[:-1]),
    )
