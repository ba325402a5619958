"""`vaxplan.estimate`: where the epidemic stands, and the counts to come."""

import datetime
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from vaxplan.allocate.results.allocation import provenance
from vaxplan.allocate.results.columns import of_frame, summary_html
from vaxplan.arrays import Floats
from vaxplan.case.case import Case
from vaxplan.case.schema.settings import FORECAST_WEEKS
from vaxplan.case.surveillance import quick_draws
from vaxplan.case.uncertainty.builder import Draws
from vaxplan.errors import InputError
from vaxplan.estimation.fit import Fit, usual_as_of
from vaxplan.estimation.scenarios import assumptions, doubts
from vaxplan.estimation.summary import Summary
from vaxplan.estimation.today import Today, draw_today
from vaxplan.parallel.workers import Workers, campaign_workers, one_thread
from vaxplan.progress import Progress, silent
from vaxplan.tables.dates import read_date

if TYPE_CHECKING:
    import pandas as pd

WHOLE = "all"  # as a community's id
_DRAWS = 500


def estimate(
    case: Case,
    *,
    as_of: datetime.date | str | None = None,
    workers: int | Executor = 1,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> "Estimate":
    """Rt, prevalence and immunity in each community, from the counts of `[surveillance]`.

    Args:
        case: What `vaxplan.load` returns.
        as_of: The last day whose counts and doses are used. The default is the day before
            `campaign.start`, or else the last in the counts.
        workers: A number of local threads, or any `concurrent.futures.Executor`.
        scheduler: The address of a Dask scheduler, in place of local workers.
        progress: Called with a stage's name, the parts of it done, and their total.

    Raises:
        InputError: The counts are too few or stale, nothing sets the level of infections, or
            they would need more infections than there are people.
    """
    day = usual_as_of(case) if as_of is None else a_day(as_of, "as-of")
    with campaign_workers(workers, scheduler, progress) as opened:
        summary = Summary(drawn(case, day, opened, history=True))
    if day != usual_as_of(case):  # the case that is saved must run to the same figures
        kept = {k: v for k, v in case.settings["campaign"].items() if k not in ("end", "this_week")}
        kept["start"] = str(day + datetime.timedelta(1))
        kept["weeks"] = summary.today.fit.settings.weeks
        case = replace(case, settings={**case.settings, "campaign": kept})
    return Estimate(case, summary)


def a_day(given: datetime.date | str, option: str) -> datetime.date:
    """Raises InputError unless it is a date."""
    try:
        return read_date(given)
    except ValueError as error:
        raise InputError(str(error), key=option) from None


def drawn(case: Case, as_of: datetime.date, workers: Workers, history: bool) -> Today:
    """An estimate's draws, which are fewer in a large case."""
    count, seed = min(quick_draws(len(case.communities)), _DRAWS), case.settings["sampling"]["seed"]
    fit = Fit.of(case, as_of, 0, workers.progress)
    return draw_today(case, fit, Draws(count, seed), workers, history=history)


def hub_rows(case: Case, last_day: datetime.date, forecast: Mapping[str, Floats]) -> "pd.DataFrame":
    """Quantiles by series, as `forecast` gives them, in the forecast hubs' format."""
    import pandas as pd

    from vaxplan.campaigns.today.forecast import QUANTILES

    ids, parts = np.array([*(each.id for each in case.communities), WHOLE], object), []
    for name, values in forecast.items():
        week, place, level = np.indices(values.transpose(1, 2, 0).shape).reshape(3, -1)
        ends = (np.datetime64(last_day) + 7 * np.arange(1, values.shape[1] + 1)).astype(str)
        rows = {
            "reference_date": str(last_day),
            "target": name,
            "horizon": week + 1,
            "target_end_date": ends.astype(object)[week],
            "location": ids[place - values.shape[2]],
            "output_type": "quantile",
            "output_type_id": QUANTILES[level],
            "value": values[level, week, place],
        }
        parts.append(pd.DataFrame(rows))
    return pd.concat(parts, ignore_index=True)


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """What `vaxplan.estimate` returns.

    `headline` is the answer in a sentence. `communities` is a pandas frame of today's figures, and
    `estimates` and `forecast` are those of `estimates.csv` and `forecast.csv`. Every figure is a
    median, with a 90% range from `_low` to `_high`. Read `warnings` before relying on any of them.
    """

    case: Case
    summary: Summary

    @property
    def as_of(self) -> datetime.date:
        return self.summary.today.fit.counts.as_of

    @property
    def headline(self) -> str:
        """Rt and immunity in one sentence."""
        return self.summary.headline

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.case.warnings, *doubts(self.summary.today)]))

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*assumptions(self.summary.today), *self.case.notes]))

    @cached_property
    def quantiles(self) -> dict[str, Floats]:
        """The forecast, as `campaigns.today.forecast` gives it."""
        from vaxplan.campaigns.today.forecast import forecast  # only now, as Numba is slow to load

        with one_thread():
            return forecast(self.case, self.summary.today, FORECAST_WEEKS, Workers())

    @cached_property
    def forecast(self) -> "pd.DataFrame":
        """Quantiles of the weekly counts to come, with no further doses."""
        return hub_rows(self.case, self.summary.today.fit.counts.last_day, self.quantiles)

    @cached_property
    def communities(self) -> "pd.DataFrame":
        """Each community's Rt, and its shares infectious, immune and ever infected."""
        import pandas as pd

        places = [(c.id, c.name, c.households.population) for c in self.case.communities]
        figures = _columns({name: own[:, :-1] for name, own in self.summary.now.items()})
        return pd.DataFrame(places, columns=["community", "name", "population"]).assign(**figures)

    @cached_property
    def estimates(self) -> "pd.DataFrame":
        """By week and community: its infections, and Rt and the share immune on its last day."""
        import pandas as pd

        ids = np.array([*(each.id for each in self.case.communities), WHOLE], object)
        dates = self.summary.dates.astype(str).astype(object)
        rows = {"date": dates.repeat(len(ids)), "community": np.tile(ids, len(dates))}
        figures = {name: self.summary.by_place(name) for name in ("rt", "infections", "immune")}
        return pd.DataFrame(rows | _columns(figures))

    def __repr__(self) -> str:
        return f"<Estimate {self.case.name!r}: {self.headline}>"

    def _repr_html_(self) -> str:
        sheet = of_frame(self.communities, "name", "population", "rt", "infected", "immune")
        remarks = [f"Warning: {warning}" for warning in self.warnings]
        return summary_html(self.case.name, [self.headline], sheet, "communities", remarks)

    def to_dict(self) -> dict[str, Any]:
        """What `estimate --json` prints."""
        return {
            "format": 1,
            "name": self.case.name,
            **self.summary.to_dict(),
            "population": self.case.population,
            "communities": [
                {"name": each.id, "display_name": each.name, **self.summary.of_place(at)}
                for at, each in enumerate(self.case.communities)
            ],
            "warnings": list(self.warnings),
            "notes": list(self.notes),
            **provenance(self.case),
        }


def _columns(figures: Mapping[str, Floats]) -> dict[str, Floats]:
    return {
        name + end: values.ravel()
        for name, own in figures.items()
        for end, values in zip(("", "_low", "_high"), own, strict=True)
    }
