"""From reports as they came to counts by day: falls, holidays, gaps and late batches."""

import datetime
from typing import NamedTuple

import numpy as np

from vaxplan.arrays import Flags, Floats, Ints, ratio
from vaxplan.case.surveillance import Surveillance
from vaxplan.errors import InputError
from vaxplan.limits import MAX_SURVEILLANCE_CELLS
from vaxplan.notices import notice
from vaxplan.phrases import counted
from vaxplan.tables.rows import combined
from vaxplan.tables.series import mended

_NEVER_ZERO = 5  # a day, at which a day with none at all is one with no report
_FIRST_FEW = 10  # counts, that a community may well have had with no row


class Daily(NamedTuple):
    """A series by (day, place), up to its last complete report."""

    counts: Floats
    reported: Floats  # 1 where a report covers the day
    until: datetime.date
    last_day: datetime.date  # of its reports, whether or not they are complete


def daily_counts(
    surveillance: Surveillance, name: str, as_of: datetime.date, said: list[str]
) -> Daily | None:
    """None if the series has no complete report between `from` and this day."""
    reports, settings = surveillance.reports[name], surveillance.settings
    dates = reports.dates[reports.dates <= np.datetime64(as_of)]
    if len(dates) < 2:
        return None
    day = (dates - dates[0]).astype(int) + 6  # which leaves room for a first report of a week
    if (size := (day[-1] + 1) * reports.counts.shape[1]) > MAX_SURVEILLANCE_CELLS:
        raise InputError(
            f"from {dates[0]} to {dates[-1]}, days x communities come to {size:,}, past the limit "
            f"of {MAX_SURVEILLANCE_CELLS:,}",
            reports.reading.file,
        )
    given = np.full((day[-1] + 1, reports.counts.shape[1]), np.nan)
    given[day] = _never_negative(reports.counts[: len(dates)], reports.running, said)
    omits_zeros = not (reports.running or reports.has_blanks or 0 in given) and 1 in given
    if omits_zeros:
        _fill_zeros(given[6 :: 1 if (np.diff(day) % 7).any() else 7], surveillance.population)
        said.append("it lists no zeros, so a date with no row had none")
    silent = _silent_days(np.nansum(given, axis=1, keepdims=True))[:, 0] & (not omits_zeros)
    if dates_with_none := (silent & ~np.isnan(given).all(axis=1)).sum():
        said.append(f"{counted(dates_with_none, 'date')} with no {name} at all had no report")
    given[silent] = np.nan
    if (stopped := _silent_days(np.nan_to_num(given), omits_zeros) & (given == 0)).any():
        names = surveillance.frame.places.named(np.flatnonzero(stopped[:, :-1].any(axis=0)))
        said += [f"{names} had no report on some dates with no {name}"] * bool(names)
        given[stopped] = np.nan
    counts, reported = _by_day(given, reports.running, said)
    complete = day[~silent[day] & (day <= day[-1] - getattr(settings.incomplete_days, name))]
    first = 0 if settings.from_ is None else 6 + (settings.from_ - dates[0].item()).days
    if not len(complete) or complete[-1] < first:
        return None
    if first < 6 and reports.running and (earlier := np.nansum(given[6])) > 0.05 * counts.sum():
        left_out = f"the {earlier:,.0f} up to its first date are left out, so "
        said.append(left_out + notice("`immune` must count them"))
    kept, until = slice(max(first, 0), complete[-1] + 1), dates[0] + complete[-1] - 6
    return Daily(counts[kept], reported[kept], until.item(), dates[-1].item())


def _never_negative(added: Floats, running: bool, said: list[str]) -> Floats:
    added, taken = added.copy(), -added[added < 0].sum()
    for place in np.flatnonzero((added < 0).any(axis=0)):
        listed = ~np.isnan(added[:, place])
        added[listed, place] = mended(added[listed, place].cumsum(), running)
    late = np.isnan(added[0]) & ~np.isnan(added).all(axis=0)
    for place in np.flatnonzero(late & running):
        first = np.argmax(~np.isnan(added[:, place]))
        if added[first, place] <= _FIRST_FEW:  # it had none before, and was not merely left out
            added[:first, place] = 0
    if taken and running:
        said.append("running totals fall, and the fewest totals that explain that were set aside")
    elif taken:
        said.append(f"corrections took {taken:,.0f} off earlier dates")
    return added


def _fill_zeros(listed: Floats, population: Floats) -> None:
    """A community with no row at all stays unknown, if most of its size have had many."""
    totals = np.nansum(listed[:, :-1], axis=0)
    absent = np.zeros(len(listed.T), bool)
    if len(totals):
        absent[:-1] = (totals == 0) & (np.median(totals / population) * population > _FIRST_FEW)
    listed[np.isnan(listed) & ~absent] = 0


def _silent_days(counts: Floats, only_last: bool = False) -> Flags:
    """Days with nothing, though the fortnights before and after had too much for that.

    With `only_last`, they are only those that end the series.
    """
    days, some = np.arange(len(counts))[:, None], counts > 0
    so_far = np.pad(np.pad(counts, [(15, 0), (0, 0)]).cumsum(axis=0), [(0, 14), (0, 0)], "edge")
    last = np.maximum.accumulate(np.where(some, days, -1))
    following = np.minimum.accumulate(np.where(some, days, len(days))[::-1])[::-1]

    def fortnight(until: Ints) -> Floats:
        start, end = (np.take_along_axis(so_far, until + days, 0) for days in (1, 15))
        return np.asarray(end - start)

    after = np.where(following < len(days), fortnight(following + 13) * (not only_last), np.inf)
    return np.asarray(~some & (np.minimum(fortnight(last), after) >= 14 * _NEVER_ZERO))


def _by_day(given: Floats, running: bool, said: list[str]) -> tuple[Floats, Floats]:
    """Each report spread evenly over the days that it covers, and whether a day is so covered.

    After days with no report, a count of what is new covers them if that is the weekly habit, or
    if its size says so. Otherwise they are missing.
    """
    place, day = np.nonzero(~np.isnan(given.T))
    count, first = given[day, place], np.diff(place, prepend=-1) > 0
    gap = np.where(first, 0, np.diff(day, prepend=0))
    span = gap  # a first running total holds all that came before, and covers no day
    if not running:
        following = np.append(gap[1:], 0)
        in_weeks = (gap % 7 == 0) & (following % 7 == 0) & (gap + following > 0)
        usual = np.where(in_weeks, 7, 1)
        gaps = np.zeros((len(given) + 14, given.shape[1]), np.int64)
        gaps[day + 7, place] = gap
        habit = (gaps[day, place] == gap) | (gaps[day + 14, place] == gap)
        near = ratio(_neighbours(count * ~first, place), _neighbours(gap, place))
        alike = combined(day, gap)  # places with the same gap have one cause, and one answer
        catches_up = np.bincount(alike, count - near * np.sqrt(gap * usual))[alike] > 0
        span = np.where(~first & (habit | catches_up), gap, usual)
        if (missing := (gap - span).clip(0).sum()) and given.shape[1] == 1:
            said.append(f"{counted(missing, 'day')} with no report count as unknown, not as 0")
        elif missing:
            said.append(f"{missing:,} days of single communities count as unknown, not as 0")
    if ((span > 1) & (span != 7)).any() or (7 in span and 1 in span):
        said.append("a report that covers several days was spread over them")
    report = np.arange(len(day)).repeat(span)
    back = np.arange(len(report)) - (span.cumsum() - span)[report]
    counts, reported = np.zeros((2, *given.shape))
    at = day[report] - back, place[report]
    counts[at], reported[at] = (count / np.maximum(span, 1))[report], 1
    return counts, reported


def _neighbours(values: Floats | Ints, place: Ints) -> Floats:
    """The sum over the same place's four reports before each, and four after."""
    total = np.zeros(len(values))
    for apart in range(1, 5):
        same = place[apart:] == place[:-apart]
        total[apart:] += values[:-apart] * same
        total[:-apart] += values[apart:] * same
    return total
