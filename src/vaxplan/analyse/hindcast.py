"""`vaxplan.hindcast`: forecasts made at past dates, and scored on what then happened."""

import datetime
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from vaxplan.allocate.results.allocation import provenance
from vaxplan.allocate.results.columns import of_frame, summary_html
from vaxplan.analyse.estimate import a_day, drawn, hub_rows
from vaxplan.arrays import Floats
from vaxplan.campaigns.today.forecast import QUANTILES, forecast
from vaxplan.case.case import Case
from vaxplan.case.schema.settings import FORECAST_WEEKS
from vaxplan.errors import InputError
from vaxplan.estimation.counts import Series, weekly_counts, weeks_ending
from vaxplan.estimation.fit import surveillance_of
from vaxplan.estimation.scenarios import assumptions, doubts
from vaxplan.estimation.summary import Summary
from vaxplan.limits import MAX_HINDCAST_QUANTILES
from vaxplan.parallel.workers import Workers, open_workers
from vaxplan.phrases import counted, joined, percent
from vaxplan.progress import Progress, silent

SOON = 4  # weeks ahead; the forecast hubs score no further
_MOST_WEEKS = 52
_RANGES = {"held_50": (3, 5), "held_90": (1, 7), "held_95": (0, 8)}  # among the quantiles
_SCORES = ["score", "baseline_score", "count_score", "baseline_count_score", *_RANGES]


class Forecast(NamedTuple):
    """That of one origin. Both are by series, as `campaigns.today.forecast` gives them."""

    last_day: datetime.date  # of its counts
    model: dict[str, Floats]
    baseline: dict[str, Floats]
    estimate: dict[str, Any] | None  # that of the last origin, as `--json` has it
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


def hindcast(
    case: Case,
    first: datetime.date | str,
    last: datetime.date | str,
    *,
    every: int = 1,
    weeks: int = FORECAST_WEEKS,
    workers: int | Executor = 1,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> "Hindcast":
    """Estimate at past dates from the counts until then, and score the forecasts.

    Each forecast runs the campaign's model on with the doses that were really given.

    Args:
        case: What `vaxplan.load` returns, with a `[surveillance]` section.
        first: The first origin: the last day whose counts its forecast uses.
        last: No origin is later than this day.
        every: The weeks from one origin to the next.
        weeks: How many weeks each forecast covers, up to 52.
        workers: A number of local processes, or any `concurrent.futures.Executor`.
        scheduler: The address of a Dask scheduler, in place of local workers.
        progress: Called with a stage's name, the parts of it done, and their total.

    Raises:
        InputError: An argument is out of range, or no origin can be estimated.
    """
    surveillance, first, last = surveillance_of(case), a_day(first, "from"), a_day(last, "to")
    if last < first:
        raise InputError(f"it is {last}, which is before the first origin, {first}", key="to")
    if every < 1 or not 1 <= weeks <= _MOST_WEEKS:
        raise InputError(f"expected every to be 1 or more, and weeks 1 to {_MOST_WEEKS}")
    origins = [first + datetime.timedelta(n) for n in range(0, (last - first).days + 1, 7 * every)]
    places = sum(each.counts.shape[1] for each in surveillance.reports.values())
    if (size := len(origins) * weeks * places * len(QUANTILES)) > MAX_HINDCAST_QUANTILES:
        raise InputError(
            f"the forecasts would have {size:,} quantiles, past the limit of "
            f"{MAX_HINDCAST_QUANTILES:,}. Take fewer origins or weeks"
        )
    for origin in {origins[0], origins[-1]}:  # refused now, and not after a long wait
        weekly_counts(surveillance, origin)
    with open_workers(workers, scheduler, progress, len(origins), __name__) as opened:
        made = opened.map("Forecasting", partial(_forecasts, case, weeks, origins[-1]), origins)
    forecasts = {each.last_day: each for each in made if isinstance(each, Forecast)}
    if not forecasts:
        raise cast(InputError, made[0])
    tried = zip(origins, made, strict=True)
    refused = (f"No forecast was made on {d}. {e}." for d, e in tried if isinstance(e, InputError))
    return Hindcast(case, tuple(forecasts.values()), weeks, tuple(refused))


def _forecasts(
    case: Case, weeks: int, last: datetime.date, origins: Sequence[datetime.date]
) -> list[Forecast | InputError]:
    made: list[Forecast | InputError] = []
    for origin in origins:
        try:
            today = drawn(case, origin, Workers(), history=origin == last)
        except InputError as error:
            made.append(error)
            continue
        counts, model = today.fit.counts, forecast(case, today, weeks, Workers(), later_doses=True)
        baseline = {name: _carried_forward(each, weeks) for name, each in counts.series.items()}
        estimate = Summary(today).to_dict() if origin == last else None
        said = tuple(doubts(today)), tuple(assumptions(today))
        made.append(Forecast(counts.last_day, model, baseline, estimate, *said))
    return made


def _carried_forward(series: Series, weeks: int) -> Floats:
    """The last week's count, with the spread of a random walk whose steps are the past's."""
    counts, reported = (
        np.column_stack([own[:, :-1], whole])
        for own, whole in zip((series.counts, series.reported), series.whole, strict=True)
    )
    rates = pd.DataFrame(counts / np.where(reported > 0, reported, np.nan)).ffill().bfill()
    logs = np.log1p(rates.fillna(0).to_numpy())
    steps = np.diff(logs, axis=0)
    spread = np.quantile(np.vstack([steps, -steps]), QUANTILES, axis=0)[:, None]
    ahead = np.arange(1, weeks + 1)[:, None] + series.days_earlier // 7
    return np.asarray(np.expm1(logs[-1] + spread * np.sqrt(ahead)).clip(0))


def interval_score(quantiles: Floats, real: Floats, levels: Floats = QUANTILES) -> Floats:
    """Twice the mean pinball loss over a first axis of quantiles. Lower is better."""
    above = np.moveaxis(real - quantiles, 0, -1)
    return np.asarray(2 * np.maximum(levels * above, (levels - 1) * above).mean(axis=-1))


@dataclass(frozen=True, eq=False, repr=False)
class Hindcast:
    """What `vaxplan.hindcast` returns.

    `headline` is the answer in a sentence, and `lost` names the series on which carrying the last
    week forward did better. `scores` and `forecast` are pandas frames, those of `scores.csv` and
    `forecast.csv`.
    """

    case: Case
    forecasts: tuple[Forecast, ...]
    weeks: int
    refused: tuple[str, ...]  # why some origins have no forecast

    @cached_property
    def real(self) -> dict[str, Floats]:
        """By series, what came, by (origin, week ahead, place); NaN where it is not known."""
        surveillance = surveillance_of(self.case)
        days = np.array([each.last_day for each in self.forecasts], "M8[D]")
        ends = days[:, None] + 7 * np.arange(1, self.weeks + 1)
        return {name: weeks_ending(surveillance, name, ends) for name in surveillance.reports}

    def _scored(self) -> Iterator[pd.DataFrame]:
        """Sums by origin, series, horizon, and whether they are of the whole or of communities."""
        for at, each in enumerate(self.forecasts):
            for name, model in each.model.items():
                real, both = self.real[name][at], (model, each.baseline[name])
                figures = [interval_score(np.log1p(own), np.log1p(real)) for own in both]
                figures += [interval_score(own, real) for own in both]
                held = [(model[low] <= real) & (real <= model[up]) for low, up in _RANGES.values()]
                for of, places in {"whole": np.s_[:, -1:], "communities": np.s_[:, :-1]}.items():
                    known = ~np.isnan(real[places])
                    sums = (np.where(known, own[places], 0).sum(axis=1) for own in figures + held)
                    rows = {"series": name, "of": of, "horizon": np.arange(1, self.weeks + 1)}
                    rows["forecasts"] = known.sum(axis=1)
                    yield pd.DataFrame(rows | dict(zip(_SCORES, sums, strict=True)))

    def _means(self, horizons: Sequence[object]) -> pd.DataFrame:
        rows = pd.concat(self._scored()).query("forecasts > 0")
        rows["horizon"] = [horizons[week - 1] for week in rows["horizon"]]
        rows = rows.groupby(["series", "of", "horizon"], sort=False, as_index=False).sum()
        rows[_SCORES] = rows[_SCORES].div(rows["forecasts"], axis=0)
        return rows

    @cached_property
    def scores(self) -> pd.DataFrame:
        """By series and horizon, for the whole and for communities: scores, and ranges that held.

        `score` is the weighted interval score of log(1 + count), and `count_score` that of the
        count. The baseline carries the last week forward.
        """
        return self._means(range(1, self.weeks + 1))

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The same for the first four weeks together, and for the rest."""
        ends = {1, min(SOON, self.weeks)}, {SOON + 1, self.weeks}
        spans = [" to ".join(map(str, sorted(own))) for own in ends]
        return self._means([spans[week >= SOON] for week in range(self.weeks)])

    @cached_property
    def forecast(self) -> pd.DataFrame:
        """Every origin's quantiles, in the forecast hubs' format."""
        parts = [hub_rows(self.case, each.last_day, each.model) for each in self.forecasts]
        return pd.concat(parts, ignore_index=True)

    @property
    def lost(self) -> list[str]:
        """In words, where the model scored worse than carrying the last week forward."""
        rows = self.summary.query("score > baseline_score")
        return [
            f"{series}{' by community' * (of != 'whole')} at {horizon} weeks"
            for series, of, horizon in zip(rows["series"], rows["of"], rows["horizon"], strict=True)
        ]

    @property
    def headline(self) -> str:
        """Whether the model beat the last week carried forward, and how often its ranges held."""
        rows, origins = (
            self.summary.query("of == 'whole'"),
            counted(len(self.forecasts), "past date"),
        )
        if rows.empty:
            return f"The counts end too soon to score the forecasts from {origins}."
        held = percent(float(np.average(rows["held_90"], weights=rows["forecasts"])), 0)
        verdict = "The model beat carrying the last week forward on every series"
        if self.lost:
            verdict = f"The model lost to carrying the last week forward on {joined(self.lost)}"
        return f"{verdict}. From {origins}, its 90% ranges for the total held {held} of the weeks."

    @property
    def warnings(self) -> tuple[str, ...]:
        """The case's, and those of the last origin."""
        last = self.forecasts[-1]
        return tuple(dict.fromkeys([*self.refused, *self.case.warnings, *last.warnings]))

    @property
    def notes(self) -> tuple[str, ...]:
        fair = (
            "Each forecast used the counts up to its date as they stand now, and knew the doses "
            "to come. Counts that were revised later make it look better than it would have been."
        )
        last = "What follows is of the last of those dates."
        return tuple(dict.fromkeys([fair, last, *self.forecasts[-1].notes, *self.case.notes]))

    def __repr__(self) -> str:
        return f"<Hindcast {self.case.name!r}: {self.headline}>"

    def _repr_html_(self) -> str:
        figures = "score", "baseline_score", "held_90"
        sheet = of_frame(self.summary, "series", "of", "horizon", *figures)
        remarks = [f"Warning: {warning}" for warning in self.warnings]
        return summary_html(self.case.name, [self.headline], sheet, "summary", remarks)

    def to_dict(self) -> dict[str, Any]:
        """What `hindcast --json` prints."""
        last = self.forecasts[-1].estimate or {}
        return {
            "format": 1,
            "name": self.case.name,
            "headline": self.headline,
            "lost": self.lost,
            "origins": [str(each.last_day) for each in self.forecasts],
            "weeks": self.weeks,
            "summary": self.summary.to_dict("records"),
            "scores": self.scores.to_dict("records"),
            "estimate": last,
            "averted": last.get("averted"),
            "warnings": list(self.warnings),
            "notes": list(self.notes),
            **provenance(self.case),
        }
