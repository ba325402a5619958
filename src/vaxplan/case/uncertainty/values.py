"""A parameter's uncertain value: a distribution as people state it, or the days of an Rt series."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, ValidationError

from vaxplan.arrays import Floats
from vaxplan.case.inputs import Inputs
from vaxplan.case.schema.parameter import Day, Range, Text
from vaxplan.errors import InputError, Problem
from vaxplan.sources.rt import ObservedRt, bin_series, read_rt_series
from vaxplan.tables.declaration import Declaration
from vaxplan.tables.names import community_key, suggestion
from vaxplan.tables.questions import Reading
from vaxplan.tables.settings import explain, unknown_key

KEYS = {
    "uniform": ("low", "high"),
    "triangular": ("low", "mode", "high"),
    "normal": ("interval",),
    "lognormal": ("interval",),
    "beta": ("interval",),
}
_TAIL = 0.025  # outside each end of an interval
_MOVED = 0.03  # of its width


@dataclass(frozen=True)
class Distribution:
    """A distribution as a case states it, cut off at its parameter's range."""

    kind: str
    points: tuple[float, ...]  # low, any mode, and high; or the ends of the central 95%
    limits: Range

    def __str__(self) -> str:
        return f"{self.kind} {' '.join(map(repr, self.points))}"

    def in_words(self) -> str:
        span = f"{self.points[0]:g} to {self.points[-1]:g}"
        if KEYS[self.kind] == ("interval",):
            return f"{self.kind}, 95% within {span}"
        mode = f", likeliest {self.points[1]:g}" if self.kind == "triangular" else ""
        return f"{self.kind}, {span}{mode}"

    def moved_interval(self) -> tuple[float, float] | None:
        """The central 95% of the draws, where the cut-off leaves it far from the one stated."""
        if self.kind not in ("normal", "lognormal"):
            return None
        drawn = self.quantile(np.array([_TAIL, 1 - _TAIL]))
        moved = np.abs(drawn - self.points).max() > _MOVED * (self.points[1] - self.points[0])
        return (float(drawn[0]), float(drawn[1])) if moved else None

    def quantile(self, level: Floats) -> Floats:
        low, high = self.points[0], self.points[-1]
        if self.kind == "uniform":
            values = low + (high - low) * level
        elif self.kind == "triangular":
            rising = (self.points[1] - low) / (high - low)
            before, after = np.sqrt(level * rising), 1 - np.sqrt((1 - level) * (1 - rising))
            values = low + (high - low) * np.where(level < rising, before, after)
        elif self.kind == "beta":
            from scipy.special import betaincinv

            values = betaincinv(*beta_shapes(low, high), level)
        elif self.kind == "normal":
            values = _normal(level, low, high, self.limits.low, self.limits.high)
        else:
            top = math.log(self.limits.high)
            values = np.exp(_normal(level, math.log(low), math.log(high), -math.inf, top))
        return np.clip(values, self.limits.low, self.limits.high)


def _normal(level: Floats, low: float, high: float, least: float, most: float) -> Floats:
    from scipy.special import ndtr, ndtri

    mean, deviation = (low + high) / 2, (low - high) / 2 / float(ndtri(_TAIL))
    first, last = ndtr((least - mean) / deviation), ndtr((most - mean) / deviation)
    values: Floats = mean + deviation * ndtri(first + (last - first) * level)
    return values


@lru_cache(maxsize=256)
def beta_shapes(low: float, high: float) -> tuple[float, float]:
    """The beta distribution whose central 95% is this interval."""
    from scipy.special import betainc, btdtria

    # For each b, one a puts 2.5% below `low`; a larger b then narrows the distribution.
    small, large = -8.0, 30.0
    for _ in range(60):
        middle = (small + large) / 2
        b = math.exp(middle)
        a = float(btdtria(_TAIL, b, low))
        small, large = (middle, large) if betainc(a, b, high) < 1 - _TAIL else (small, middle)
    if not np.allclose(betainc(a, b, [low, high]), [_TAIL, 1 - _TAIL], atol=1e-6, rtol=0):
        raise ValueError(f"no beta distribution fits {low:g} to {high:g}; try 'uniform'")
    return a, b


def read_distribution(given: dict[str, Any], limits: Range) -> Distribution | float:
    """A distribution, or a number where it has no width. Raises ValueError, with the reason."""
    kind = str(given["distribution"])
    if kind not in KEYS:
        hint = suggestion(kind, KEYS, f"Expected one of: {', '.join(KEYS)}")
        raise ValueError(f"unknown distribution '{kind}'. {hint}")
    for key in sorted(given.keys() - {"distribution", *KEYS[kind]}):
        raise ValueError(f"for a {kind} distribution, {unknown_key(key, KEYS[kind])}")
    if missing := [key for key in KEYS[kind] if key not in given]:
        raise ValueError(f"a {kind} distribution needs {' and '.join(missing)}")
    stated = given.get("interval", [given.get(key) for key in KEYS[kind]])
    if "interval" in given and not (isinstance(stated, list) and len(stated) == 2):
        raise ValueError("interval is the two ends of the central 95%, such as [0.6, 0.9]")
    points = tuple(map(limits.read, stated))
    if list(points) != sorted(points):
        raise ValueError(f"{', '.join(KEYS[kind])} must go from low to high, not {stated}")
    if math.isclose(points[0], points[-1], rel_tol=1e-12, abs_tol=1e-300):
        return points[0]
    if kind == "lognormal" and points[0] == 0:
        raise ValueError("a lognormal interval must start above 0")
    if kind == "beta":
        if not 0 < points[0] < points[1] < 1:
            raise ValueError("a beta interval must lie strictly between 0 and 1")
        beta_shapes(*points)
    return Distribution(kind, points, limits)


TODAY_DAYS = 28  # the last days of a series with no `from`, which stand for today


class SeriesSettings(Declaration):
    """The declaration of an Rt series, in which `series` stands for `table`."""

    table: Text = Field(alias="series")
    start: Day | None = Field(None, alias="from")
    end: Day | None = Field(None, alias="to")
    bins: Annotated[int, BeforeValidator(Range(1, 1000, whole=True).read)] = 6


@dataclass(frozen=True, eq=False)
class Series:
    """An Rt series that has been read."""

    key: str  # where the case names it
    settings: SeriesSettings
    days: Mapping[str | None, ObservedRt]  # by community key, or under None for all of them
    reading: Reading

    def in_words(self) -> str:
        dates = np.concatenate([each.dates for each in self.days.values()])
        file = self.settings.table.replace("\\", "/").rpartition("/")[2]
        days = f"the days of {file} from {dates.min()} to {dates.max()}"
        if np.isnat(dates).all():
            days = f"the last {len(dates) // len(self.days):,} days of {file}"
        bins = self.settings.bins
        return f"{days}, in up to {bins} bins, each as likely as its share of the days"


def read_series(given: dict[str, Any], key: str, inputs: Inputs) -> Series:
    """Raises InputError for a bad key or table, or with a question."""
    try:
        settings = SeriesSettings.model_validate(given)
    except ValidationError as error:
        faults = explain(error, SeriesSettings).problems
        raise InputError(Problem(fault.located, inputs.file, key) for fault in faults) from None
    # Saving keeps only the days in use.
    chosen = settings.start or inputs.request.saved_with_it(settings)
    source, last_days = inputs.source(key, settings), None if chosen else TODAY_DAYS
    days, reading = read_rt_series(source, settings.start, settings.end, last_days)
    by_key = {name and community_key(name): own for name, own in days.items()}
    return Series(key, settings, by_key, reading)


def joint_bins(series: Sequence[Series], community: str | None) -> tuple[Floats, Floats]:
    """Rows of Rt, one column for each series, and their probabilities.

    Series in one block move together: each keeps its own bins, and high goes with high.
    """
    binned = [
        bin_series((each.days.get(community) or each.days[None]).values, each.settings.bins)
        for each in series
    ]
    if len(binned) == 1:
        return binned[0][0][:, None], binned[0][1]
    tops = [np.cumsum(probability).round(12) for _, probability in binned]
    edges = np.unique(np.concatenate(tops))
    columns = [rt[np.searchsorted(top, edges)] for (rt, _), top in zip(binned, tops, strict=True)]
    return np.column_stack(columns), np.diff(edges, prepend=0)
