"""Counts by week up to a day, with backlogs put back, and what was done to them on the way."""

import datetime
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from vaxplan.arrays import Flags, Floats, ratio
from vaxplan.case.surveillance import Surveillance
from vaxplan.errors import InputError, Problem
from vaxplan.estimation.reports import daily_counts
from vaxplan.phrases import counted
from vaxplan.sources.surveillance import Reports
from vaxplan.tables.table import Days

_FEWEST_DAYS = _STALEST_DAYS = 28
_LEAST_OF_A_WEEK = 0.4  # that must be reported, for the week to count
_BACKLOG_WEEKS = 8  # over which a backlog is put back


@dataclass(frozen=True, eq=False)
class Series:
    """Cases, admissions or deaths by week. Its last week ends `days_earlier` than the estimate."""

    file: str
    counts: Floats  # (weeks, places), with places as in `Reports`
    reported: Floats  # the share of each week that has a report, likewise
    days_earlier: int
    last_day: datetime.date  # of its reports, whether or not they are complete
    delay: float  # mean days from infection
    ages: Flags
    population: Floats  # (communities,)

    @property
    def is_local(self) -> bool:
        return len(self.counts.T) > 1

    @property
    def whole(self) -> tuple[Floats, Floats]:
        """The counts of all places together, and the share of them that was reported."""
        return _of_whole(self.counts, self.reported, self.population)


@dataclass(frozen=True, eq=False)
class Counts:
    """All series up to a day."""

    as_of: datetime.date
    first_day: datetime.date
    series: dict[str, Series]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def weeks(self) -> int:
        """Those that end on `as_of`. The first may begin before the first day."""
        return (self.as_of - self.first_day).days // 7 + 1

    @property
    def last_day(self) -> datetime.date:
        return max(each.last_day for each in self.series.values())


def weekly_counts(surveillance: Surveillance, as_of: datetime.date) -> Counts:
    """No count of a later day changes anything. Raises InputError for too few, or stale ones."""
    since, series, notes, lacking = surveillance.settings.from_, {}, list[str](), {}
    for name, reports in surveillance.reports.items():
        said, file = list[str](), reports.reading.file
        found = _weekly(surveillance, name, as_of, said)
        days = 0 if found is None else round(7 * found.reported.max(axis=1).sum())
        if found is None or days < _FEWEST_DAYS:
            period = f"from {since} to {as_of}" if since else f"up to {as_of}"
            lacking[name] = f"it has {counted(days, 'day')} of {name} {period}, under four weeks"
            continue
        if not found.counts.any():
            lacking[name] = f"it has no {name} at all up to {as_of}"
            continue
        if found.days_earlier > _STALEST_DAYS:
            end = as_of - datetime.timedelta(found.days_earlier)
            lacking[name] = f"its complete {name} end on {end}, over four weeks before {as_of}"
        series[name] = found
        notes += [f"The {name} in {file}: " + each + "." for each in said]
    faults = [Problem(said, surveillance.reports[n].reading.file) for n, said in lacking.items()]
    if len(lacking) == len(surveillance.reports):
        raise InputError(faults)
    warnings = [
        f"{fault}, so they {'inform the past alone' if name in series else 'are not used'}."
        for name, fault in zip(lacking, faults, strict=True)
    ]
    first = min(_first_day(surveillance.reports[name]) for name in series)
    return Counts(as_of, max(first, since or first), series, tuple(warnings), tuple(notes))


def _first_day(reports: Reports) -> datetime.date:
    first: datetime.date = reports.dates[0].item()
    is_week = not reports.running and not (np.diff(reports.dates[:3]).astype(int) % 7).any()
    return first - datetime.timedelta(6 * is_week)


def _weekly(
    surveillance: Surveillance, name: str, as_of: datetime.date, said: list[str]
) -> Series | None:
    """One series in weeks that end on its last complete day. None if it has no such day."""
    if (daily := daily_counts(surveillance, name, as_of, said)) is None:
        return None
    counts, moved = _without_backlogs(daily.counts, daily.reported, 7)
    counts, reported = _by_week(counts, daily.reported)
    rates, more = _without_backlogs(ratio(counts, reported), reported, 1)
    if moved + more >= 1:
        said.append(
            f"{moved + more:,.0f} {name} that came in backlogs were put back over the "
            f"{_BACKLOG_WEEKS} weeks before them"
        )
    if len(absent := np.flatnonzero(~reported[:, :-1].any(axis=0))):
        names = surveillance.frame.places.named(absent)
        said.append(f"it has no {name} for {names}, which are taken to be like the rest")
    reports, earlier = surveillance.reports[name], (as_of - daily.until).days
    return Series(
        reports.reading.file,
        rates * reported,
        reported,
        earlier,
        daily.last_day,
        surveillance.delays[name],
        reports.ages,
        surveillance.population,
    )


def weeks_ending(surveillance: Surveillance, name: str, ends: Days) -> Floats:
    """The counts of the weeks that end on these days, with backlogs where they came.

    A last axis has the communities, if the series has them, and then the whole. It is NaN where a
    day of the week has no report.
    """
    width = surveillance.reports[name].counts.shape[1]
    if (daily := daily_counts(surveillance, name, surveillance.last_day, [])) is None:
        return np.full((*ends.shape, width), np.nan)
    whole, reported = _of_whole(daily.counts, daily.reported, surveillance.population)
    counts = np.where(daily.reported, daily.counts, np.nan)
    counts[:, -1] = np.where(reported > 0.95, whole / reported.clip(0.95), np.nan)
    day = (ends - np.datetime64(daily.until)).astype(int)[..., None] + len(counts) - np.arange(7)
    padded = np.pad(counts, [(1, 1), (0, 0)], constant_values=np.nan)
    return np.asarray(padded.take(day, axis=0, mode="clip").sum(axis=-2).round(6))


def _of_whole(counts: Floats, reported: Floats, population: Floats) -> tuple[Floats, Floats]:
    """A missing community weighs as it usually does or, if it never reports, by its size."""
    if len(counts.T) == 1:
        return counts[:, 0], reported[:, 0]
    reported = reported[:, :-1]  # rows with no community come and go, so they are never missing
    known, at_the_time = reported.any(axis=0), np.ones(len(counts))
    for _ in range(5):  # its usual count is set against the others' in the same weeks
        usual = ratio(counts[:, :-1].sum(axis=0), at_the_time @ reported)
        at_the_time = ratio(counts[:, :-1].sum(axis=1), reported @ usual)
    by_size = population * (usual.sum() + 1e-9) / max(population[known].sum(), 1)
    usual = np.where(known, usual + 1e-9, by_size)
    return counts.sum(axis=1), reported @ usual / usual.sum()


def _without_backlogs(counts: Floats, reported: Floats, steps: int) -> tuple[Floats, float]:
    """Puts back what is far above every count within a week, and says how much that was.

    A week has so many `steps`. A last week is left alone, as an epidemic can double in one.
    """
    counts, moved, rows = counts.copy(), 0.0, np.arange(len(counts))
    for together in (True, False):
        own = counts.sum(axis=1, keepdims=True) if together else counts
        around = sliding_window_view(np.pad(own, [(steps, steps), (0, 0)]), steps, axis=0)
        before, after = around[: len(own)], around[steps + 1 :]
        highest = np.maximum(before.max(axis=2), after.max(axis=2))
        so_far = own.cumsum(axis=0) - own
        first = (rows - _BACKLOG_WEEKS * steps).clip(0)
        earlier = so_far - so_far[first]
        sudden = (own > 2 * highest + 5 * np.sqrt(highest + 4)) & (before.max(axis=2) > 0)
        if steps == 1:
            sudden &= after[:, :, 0] > 0
        sudden[: 2 * steps] = False
        excess = (own - highest) * sudden
        gain = np.zeros_like(own)
        np.add.at(gain, first, ratio(excess, earlier))
        gain = (gain - ratio(excess, earlier)).cumsum(axis=0).clip(0)
        counts *= 1 + gain - ratio(excess, own)
        moved += excess.sum()
    return counts * (reported > 0), moved


def _by_week(counts: Floats, reported: Floats) -> tuple[Floats, Floats]:
    """A day that is missing takes with it the share of a week that its weekday usually has."""
    counts, reported = (
        np.pad(each, [(-len(each) % 7, 0), (0, 0)]).reshape(-1, 7, each.shape[1])
        for each in (counts, reported)
    )
    usual = (counts * reported.all(axis=1, keepdims=True)).sum(axis=(0, 2)) + 10
    share = usual @ reported / usual.sum()
    enough = share >= _LEAST_OF_A_WEEK
    return counts.sum(axis=1) * enough, share * enough
