"""What sets the level of infections: a survey, or else deaths, admissions or the share reported."""

import datetime
from dataclasses import dataclass

import numpy as np

from vaxplan.arrays import Floats, Ints
from vaxplan.case.surveillance import Surveillance
from vaxplan.errors import InputError
from vaxplan.estimation.counts import Counts
from vaxplan.model.spread import Parameters
from vaxplan.notices import listing, notice
from vaxplan.sources.dated import ANY
from vaxplan.sources.surveillance import Surveys

_FEWEST = 10  # deaths or admissions that can set a level
_SURVEY_BIAS = 0.1  # of a survey's share, beyond its interval: no sample or test is perfect
_CHANGE_SINCE = 0.5  # in the log of what the counts catch, over a whole epidemic
_SOURCES = {
    "serology": "the surveys of past infection",
    "deaths": notice("the deaths and `severity`"),
    "admissions": notice("the admissions and `admission`"),
    "cases": notice("the cases and `surveillance.reported`"),
}


@dataclass(frozen=True)
class Level:
    """Where the level comes from."""

    source: str  # "serology", or a series
    anchor: str  # the series whose counts are taken to follow infections most steadily
    file: str
    surveys: Ints  # those that fall within the counts
    warnings: tuple[str, ...] = ()

    @property
    def in_words(self) -> str:
        return _SOURCES[self.source]


def choose_level(
    surveillance: Surveillance, counts: Counts, given: Parameters, unfit: str = ""
) -> Level:
    """Raises InputError if nothing sets it. `unfit` says why the surveys cannot, if so."""
    series, surveys, rates = counts.series, surveillance.surveys, given.counts
    steady = [
        name
        for name in ("deaths", "admissions")
        if name in series and name in rates and rates[name][0][series[name].ages].any()
        if series[name].counts.sum() >= _FEWEST
    ]
    anchor, used = [*steady, *series][0], np.zeros(0, np.int64)
    if surveys and not unfit:
        days = surveys.dates - np.datetime64(counts.first_day)
        within = (days >= np.timedelta64(7)) & (surveys.dates <= np.datetime64(counts.as_of))
        if len(used := np.flatnonzero(within)):
            return Level("serology", anchor, surveys.reading.file, used)
        unfit = f"none of its surveys is from a week after {counts.first_day} up to {counts.as_of}"
    why = []
    if surveys:
        why.append(f"{surveys.reading.file}: " + unfit + ", so it does not set the level.")
    if not (steady or (anchor == "cases" and surveillance.reported)):
        said = notice(
            "nothing sets the level of infections up to {day}. Give `surveillance.serology`; or "
            "{fewest} or more deaths with `severity`, or admissions with `admission`; or cases "
            "with `surveillance.reported`",
            day=counts.as_of,
            fewest=_FEWEST,
        )
        raise InputError(listing([*why, said], " "), series[anchor].file)
    return Level(anchor, anchor, series[anchor].file, used, tuple(why))


@dataclass(frozen=True, eq=False)
class Surveyed:
    """Surveys beside a replay. Those who are `immune` on the first day count as infected before."""

    weights: Floats  # (surveys, age groups, communities): who is in each, summing to 1
    since: Floats  # (surveys,): the share whom the replay infected since the first day
    later: Floats  # the part of the replay's infections that came after it
    share: Floats
    sampling_error: Floats

    @classmethod
    def of(
        cls, surveys: Surveys, used: Ints, people: Floats, ever: Floats, last_day: datetime.date
    ) -> "Surveyed":
        """`ever` is by (week, age group, community), at the ends of weeks up to the last day."""
        where = surveys.community[used, None]
        inside = (where == ANY) | (where == np.arange(people.shape[1]))
        weights = surveys.ages[used, :, None] * inside[:, None] * people + 1e-12
        weights /= weights.sum(axis=(1, 2), keepdims=True)
        week = len(ever) - 1 - (np.datetime64(last_day) - surveys.dates[used]).astype(int) / 7
        by_week = np.einsum("iac,wac->iw", weights, ever)
        since = [np.interp(w, range(len(ever)), own) for w, own in zip(week, by_week, strict=True)]
        share, width = surveys.share[used], np.nan_to_num(surveys.high - surveys.low)[used]
        later = 1 - np.array(since) / by_week[:, -1].clip(1e-12)
        return cls(weights, np.array(since), later, share, width / 3.92)

    def _gained(self, immune: Floats) -> tuple[Floats, Floats]:
        """The share infected since the first day, by (survey, draw); and each survey's error.

        The error goes by the replay's share and not the survey's, or a low one would count most.
        An old survey says less of today, since what the counts catch has changed since.
        """
        before = np.einsum("iac,asc->is", self.weights, immune)
        bias = _SURVEY_BIAS * np.maximum(self.since + before.mean(axis=1), 0.02)
        stale = _CHANGE_SINCE * self.since * self.later
        return self.share[:, None] - before, np.sqrt(self.sampling_error**2 + bias**2 + stale**2)

    def times(self, immune: Floats) -> tuple[Floats, float]:
        """How many times the replay's infections they show, in each draw; and its log's error."""
        gained, error = self._gained(immune)
        weight = self.since / error**2
        times = weight @ gained / (weight @ self.since)
        misfit = ((gained.mean(axis=1) - times.mean() * self.since) / error) ** 2
        # Surveys that disagree widen it, and many of one kind do not remove their common bias.
        variance = max(misfit.mean(), 1) / (weight @ self.since) / max(times.mean(), 1e-9) ** 2
        return times, float(np.sqrt(variance + _SURVEY_BIAS**2 / 2 * max(misfit.mean(), 1)))

    def far_off(self, immune: Floats) -> int:
        """How many of them the replay misses by more than chance would."""
        gained, error = self._gained(immune)
        return int((np.abs(gained.mean(axis=1) - self.since) > 2.5 * error).sum())
