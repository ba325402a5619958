"""A study: rules over a grid of situations, with how often each wins and by how much it loses."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from vaxplan.arrays import Floats, Ints
from vaxplan.case.schema.parameter import DOSES, RATE, SHARE
from vaxplan.errors import InputError, Problem
from vaxplan.notices import notice
from vaxplan.progress import Progress, silent
from vaxplan.rollout.case import RolloutCase, build_model, check_minimum, from_dict
from vaxplan.rollout.dynamics import Model, simulate
from vaxplan.rollout.rules import OPTIMISERS, RULES
from vaxplan.rollout.schema import OUTFLOWS, Faults, RolloutSettings, outflow_fault, share_fault
from vaxplan.tables.settings import unknown_key
from vaxplan.version import __version__

if TYPE_CHECKING:
    import pandas as pd

MAX_SITUATIONS = 1_000_000
MAX_STEPS = 2_000_000_000  # situations x groups x periods

MEASURES = ("peak_infected", "deaths", "exposures")
ALL = "all"
_TIE = 1e-9
_BATCH = 12_000  # groups x runs in one array, which then stays in the processor's cache


# Each key's range, and the kind of class that it gives one number for.
_KEYS = {
    "exposed_share": (SHARE, None),
    "infection_probability": (SHARE, None),
    "efficacy": (SHARE, None),
    "doses_per_period": (DOSES, None),
    "doses_share": (SHARE, None),
    "sensitivity_share": (SHARE, "sensitivity"),
    "onset": (SHARE, "sensitivity"),
    "recovery": (SHARE, "sensitivity"),
    "cure": (SHARE, "sensitivity"),
    "death": (SHARE, "sensitivity"),
    "contact_share": (SHARE, "contact"),
    "contacts": (RATE, "contact"),
}


@dataclass(frozen=True, eq=False)
class Axis:
    """One key of a study's grid, with its values."""

    key: str
    classes: list[str]  # empty for a key that is one number
    values: Floats  # (classes or 1, choices)
    labels: list[str]
    bands: list[str]  # each choice's band, if they are named


def read_grid(
    grid: dict[str, object], settings: RolloutSettings, source: str | None
) -> tuple[Axis, ...]:
    axes, problems = {}, []
    for name, given in grid.items():
        key = f"study.grid.{name}"
        if name not in _KEYS:
            problems.append(Problem(unknown_key(key, list(_KEYS)), source, key))
            continue
        try:
            axes[name] = _read_axis(name, given, settings)
        except ValueError as error:
            problems.append(Problem(str(error), source, key))
    if problems := problems or [Problem(m, source, key) for key, m in _faults(axes, settings)]:
        raise InputError(dict.fromkeys(problems))
    return tuple(axes.values())


def _read_axis(key: str, given: object, settings: RolloutSettings) -> Axis:
    allowed, kind = _KEYS[key]
    classes = settings.names(kind) if kind else []
    choices, bands = [], []
    for band, items in (given if isinstance(given, dict) and given else {"": given}).items():
        for item in items if isinstance(items, list) and items else [items]:
            numbers = item if kind and isinstance(item, list) else [item]
            if kind and len(numbers) != len(classes):
                raise ValueError(
                    f"expected lists of {len(classes)} numbers, one for each {kind} class, "
                    f"inside one list; found {str(item)[:60]}"
                )
            choices.append([allowed.read(number) for number in numbers])
            bands.append(band)
    labels = [", ".join(f"{number:.10g}" for number in choice) for choice in choices]
    if len(set(zip(bands, labels, strict=True))) < len(labels):
        raise ValueError("a value is given twice")
    return Axis(key, classes, np.array(choices).T, labels, bands if any(bands) else [])


def _faults(axes: dict[str, Axis], settings: RolloutSettings) -> Faults:
    if {"doses_per_period", "doses_share"} <= set(axes):
        yield "study.grid", notice("give `doses_per_period` or `doses_share`, not both")
    for key in (key for key in ("sensitivity_share", "contact_share") if key in axes):
        for choice in axes[key].values.T:
            yield from share_fault(f"study.grid.{key}", choice)
        if isinstance(settings.susceptible, tuple):
            fault = "shares cannot vary, as `rollout.susceptible` is given by group"
            yield f"study.grid.{key}", notice(fault)

    def highest(key: str) -> Floats:
        own = np.array([getattr(one, key) for one in settings.sensitivity])
        return axes[key].values.max(axis=1) if key in axes else own

    for first, second, state in OUTFLOWS:
        rate = float((highest(first) + highest(second)).max())
        yield from outflow_fault("study.grid", f"the highest {first} + {second}", rate, state)

    size = math.prod(len(axis.labels) for axis in axes.values())
    steps = size * settings.periods * len(settings.sensitivity) * len(settings.contact)
    if size > MAX_SITUATIONS:
        yield "study.grid", f"{size:,} situations pass the limit of {MAX_SITUATIONS:,}"
    elif steps > MAX_STEPS:
        fault = f"situations x groups x periods is {steps:,}"
        yield "study.grid", f"{fault}, which passes the limit of {MAX_STEPS:,}"


@dataclass(frozen=True, eq=False)
class Study:
    """Every rule in every situation of a grid, as `study` returns it.

    Its frames are `situations` and `rates`.

    Attributes:
        case: The case whose grid was run.
        strategies: Their names, in the order asked for.
        warnings: What its reader should know.
    """

    case: RolloutCase
    axes: tuple[Axis, ...]
    strategies: tuple[str, ...]
    outcomes: Floats  # (MEASURES, strategies, situations)
    warnings: tuple[str, ...]

    @property
    def size(self) -> int:
        """The number of situations."""
        return int(self.outcomes.shape[2])

    @cached_property
    def _places(self) -> tuple[Ints, ...]:
        return _places(self.axes, np.arange(self.size))

    @cached_property
    def _bands(self) -> tuple[list[str], Ints]:
        """The combinations of named bands, such as High-Low, and each situation's."""
        names: list[list[str]] = []
        codes = np.zeros(self.size, dtype=np.int64)
        for axis, places in zip(self.axes, self._places, strict=True):
            if axis.bands:
                names.append(list(dict.fromkeys(axis.bands)))
                own = np.array([names[-1].index(band) for band in axis.bands])
                codes = codes * len(names[-1]) + own[places]
        return ["-".join(parts) or ALL for parts in itertools.product(*names)], codes

    @cached_property
    def situations(self) -> "pd.DataFrame":
        """A row for each situation, with a `MEASURE:STRATEGY` column for each result."""
        import pandas as pd

        columns: dict[str, Any] = {"band": np.array(self._bands[0])[self._bands[1]]}
        for axis, places in zip(self.axes, self._places, strict=True):
            if not axis.classes:
                columns[axis.key] = axis.values[0, places]
            for name, values in zip(axis.classes, axis.values, strict=False):
                columns[f"{axis.key}:{name}"] = values[places]
        names = (f"{measure}:{name}" for measure in MEASURES for name in self.strategies)
        columns.update(zip(names, self.outcomes.reshape(-1, self.size), strict=True))
        return pd.DataFrame(columns)

    @cached_property
    def rates(self) -> "pd.DataFrame":
        """Winning rates and loss ratios, within each `band` and `by` each varied key's `value`."""
        import pandas as pd

        return pd.DataFrame(self._rates)

    @cached_property
    def _rates(self) -> list[dict[str, Any]]:
        best = self.outcomes.min(axis=1, keepdims=True)
        lost = self.outcomes > best * (1 + _TIE)
        ratios = np.divide(self.outcomes - best, self.outcomes, np.zeros(lost.shape), where=lost)
        everything = np.zeros(self.size, dtype=np.int64)
        bandings = [([ALL], everything), *([self._bands] if len(self._bands[0]) > 1 else [])]
        splits = [(ALL, [ALL], everything)] + [
            (axis.key, axis.labels, places)
            for axis, places in zip(self.axes, self._places, strict=True)
            if len(axis.labels) > 1 and not axis.bands
        ]
        rows = []
        for (bands, band), (by, values, value) in itertools.product(bandings, splits):
            cell = band * len(values) + value
            counts = np.bincount(cell).tolist()
            cells = [{"band": b, "by": by, "value": v} for b in bands for v in values]
            for m, s in np.ndindex(len(MEASURES), len(self.strategies)):
                names = {"measure": MEASURES[m], "strategy": self.strategies[s]}
                sums = (np.bincount(cell, each[m, s]).tolist() for each in (lost, ratios))
                for keys, count, losses, added in zip(cells, counts, *sums, strict=True):
                    rates = {"situations": count, "winning_rate": (count - losses) / count}
                    rows.append(keys | names | rates | {"loss_ratio": added / max(losses, 1)})
        return rows

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "format": 1,
            "name": self.case.name,
            "situations": self.size,
            "strategies": list(self.strategies),
            "rates": [dict(row) for row in self._rates],
            "warnings": list(self.warnings),
            "version": __version__,
        }


def _places(axes: tuple[Axis, ...], situations: Ints) -> tuple[Ints, ...]:
    return np.unravel_index(situations, [len(axis.labels) for axis in axes])


def model_of(case: RolloutCase, axes: tuple[Axis, ...], situations: Ints) -> Model:
    """Some situations of the grid, as one batch."""
    chosen = zip(axes, _places(axes, situations), strict=True)
    varied = {axis.key: axis.values.take(places, axis=1) for axis, places in chosen}
    return build_model(case.settings, **varied)


def study(
    case: RolloutCase | Mapping[str, object],
    strategies: Iterable[str] = (),
    *,
    progress: Progress = silent,
) -> Study:
    """Run rules over every situation in the grid of a case's `[study]` section.

    Args:
        case: A checked case, or the keys of one.
        strategies: Names of rules or the case's own strategies; by default `study.strategies`.
        progress: Called with the stage, the steps done and the steps in all.

    Returns:
        The outcomes of each situation, and how often each strategy wins.

    Raises:
        InputError: The grid is missing, faulty or too large, or a strategy is unknown or optimises.
        ConflictError: The supply of some situation cannot meet the minimum.
    """
    case = case if isinstance(case, RolloutCase) else from_dict(case)
    if case.study is None or not case.study.grid:
        fault = "this case has no [study.grid] of situations; the example 'rollout-study' shows one"
        raise InputError(fault, case.source)
    names = case.strategy_names(strategies) or case.strategy_names(case.study.strategies)
    if not names or set(names) & set(OPTIMISERS):
        raise InputError(
            f"study.strategies: expected some of the rules {', '.join(RULES)}, or the case's own "
            "strategies; an optimiser is run on one situation, with `vaxplan rollout run`"
        )
    axes = read_grid(case.study.grid, case.settings, case.source)
    size = math.prod(len(axis.labels) for axis in axes)
    outcomes = np.empty((len(MEASURES), len(names), size))
    step = _BATCH // case.model.groups
    for first in range(0, size, step):
        situations = np.arange(first, min(first + step, size))
        model = model_of(case, axes, situations)
        check_minimum(model)
        for place, name in enumerate(names):
            progress("Running situations", first, size)
            own = case.own_strategies.get(name)
            policy = own.policy() if own else RULES[name](model, case.settings.seed)
            outcome = simulate(model, policy, len(situations))
            outcomes[:, place, situations] = [getattr(outcome, measure) for measure in MEASURES]
    warnings = case.warnings
    if case.settings.deviation:
        warnings += ("A study leaves out the case's random deviations.",)
    return Study(case, axes, tuple(names), outcomes, warnings)
