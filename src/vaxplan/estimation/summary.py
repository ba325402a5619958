"""What is shown of an estimate's draws: medians with 90% ranges."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from vaxplan.arrays import Floats
from vaxplan.estimation.scenarios import drift_of
from vaxplan.estimation.today import Today
from vaxplan.estimation.trend import LEAD
from vaxplan.phrases import percent
from vaxplan.tables.table import Days

RANGE = 0.5, 0.05, 0.95  # the order of a ranged array's first axis
_FITTED_DRAWS = 400


def _as_json(figures: dict[str, Floats], at: int) -> dict[str, Any]:
    """The median and range of each figure, at one place along its second axis."""
    record: dict[str, Any] = {}
    for name, own in figures.items():
        record |= {name: float(own[0, at]), f"{name}_range": own[1:, at].tolist()}
    return record


class FittedSeries(NamedTuple):
    """One series of the whole area, by week, beside the model."""

    dates: Days  # the last day of each week
    counts: Floats  # NaN where too little was reported
    model: Floats  # ranged, with the chance in a count


@dataclass(frozen=True, eq=False)
class Summary:
    """The figures of draws that have their history. A place is a community or, last, the whole."""

    today: Today

    @cached_property
    def now(self) -> dict[str, Floats]:
        """Ranged by place: `rt`, and the shares `infected`, `immune` and `ever_infected`."""
        states, meeting = self.today.states, self.today.fit.past.meeting
        weights = meeting.population / meeting.population.sum()
        immune = 1 - (states.susceptible * meeting.people).sum(axis=0) / meeting.population
        shares = {"infected": states.infected, "immune": immune, "ever_infected": states.ever}
        figures = {"rt": np.hstack([states.rt * states.not_imported, states.whole["rt"][-1]])}
        figures |= {name: np.column_stack([own, own @ weights]) for name, own in shares.items()}
        return {name: np.quantile(own, RANGE, axis=0) for name, own in figures.items()}

    @property
    def chance_of_growth(self) -> float:
        """That the whole's Rt is above 1."""
        return float((self.today.states.whole["rt"][-1] > 1).mean())

    @property
    def dates(self) -> Days:
        """The last day of each week of the past."""
        counts = self.today.fit.counts
        return np.datetime64(counts.as_of) - 7 * np.arange(counts.weeks)[::-1]

    def of_whole(self, name: str) -> Floats:
        """Ranged by week: `infections` in it, or `rt` or `immune` as it ends."""
        return np.asarray(np.quantile(self.today.states.whole[name][..., 0], RANGE, axis=1))

    def by_place(self, name: str) -> Floats:
        """The same by (week, place)."""
        own = np.quantile(self.today.history[name], RANGE, axis=1)
        return np.concatenate([own, self.of_whole(name)[..., None]], axis=2)

    @cached_property
    def fitted(self) -> dict[str, FittedSeries]:
        trend, random, found = self.today.fit.trend, np.random.default_rng(0), {}
        paths = trend.whole.draws(_FITTED_DRAWS, random)[:, 0]
        observed = trend.observed_whole(trend.of_whole)
        for (name, series), own in zip(trend.series.items(), observed, strict=True):
            weeks = LEAD + np.flatnonzero(own.exposure[0, LEAD:])
            weeks = np.arange(weeks[0], weeks[-1] + 1)
            mean = own.by_delay(paths).sum(axis=0)[:, weeks]
            mean = mean * np.exp(own.noise * random.standard_normal(mean.shape))
            counts = own.counts[0] / np.where(own.exposure[0] > 0, own.exposure[0], np.nan)
            dates = self.dates[weeks - LEAD] - series.days_earlier % 7
            model = np.quantile(random.poisson(mean), RANGE, axis=0)
            found[name] = FittedSeries(dates, counts[weeks], model)
        return found

    @cached_property
    def averted(self) -> dict[str, Floats]:
        """By outcome, ranged by (all that the doses have spared, or its direct part)."""
        states, source = self.today.states, self.today.fit.level.source
        scales = {name: own for name, own in states.scales.items() if name != source}
        scaled = {name: own * scales.get(name, 1) for name, own in states.averted.items()}
        return {name: np.quantile(own, RANGE, axis=1)[..., 0] for name, own in scaled.items()}

    @property
    def headline(self) -> str:
        """Rt and immunity in a sentence."""
        (rt, *rts), (immune, *immunes) = (self.now[name][:, -1] for name in ("rt", "immune"))
        return (
            f"On {self.today.fit.counts.as_of}, Rt is about {rt:.2f} (90% range {rts[0]:.2f} to "
            f"{rts[1]:.2f}), and about {percent(immune, 0)} ({percent(immunes[0], 0)} to "
            f"{percent(immunes[1], 0)}) are immune apart from the doses given."
        )

    def of_place(self, place: int) -> dict[str, Any]:
        """As `--json` has it."""
        return _as_json(self.now, place)

    def to_dict(self) -> dict[str, Any]:
        """The whole's figures."""
        fit, averted = self.today.fit, None
        if self.averted:
            averted = _as_json(self.averted, 0) | {"direct": _as_json(self.averted, 1)}
        return {
            "as_of": str(fit.counts.as_of),
            "from": str(fit.counts.first_day),
            "last_day_of_data": str(fit.counts.last_day),
            "level_from": fit.level.source,
            "drift": drift_of(self.today),
            "growth_fading": float(self.today.states.fading.mean()),
            **self.of_place(-1),
            "averted": averted,
            "draws": len(self.today),
        }
