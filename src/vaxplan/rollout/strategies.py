"""Running a case's strategies side by side: their figures, schedules and curves."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, get_args

import numpy as np

from vaxplan.arrays import Floats
from vaxplan.errors import InputError
from vaxplan.notices import either, quoted
from vaxplan.phrases import estimate
from vaxplan.progress import Progress, silent
from vaxplan.rollout import dynamics, optimise
from vaxplan.rollout.adjoint import Aim, record
from vaxplan.rollout.case import RolloutCase, Schedule, from_dict
from vaxplan.rollout.dynamics import STATES, Dosing, Factors, State, Turn
from vaxplan.rollout.rules import OPTIMISERS, RULES, TITLES, following
from vaxplan.rollout.schema import TABLE_14, Deviation
from vaxplan.version import __version__

if TYPE_CHECKING:
    import pandas as pd

MEASURES = ("peak_exposed", "peak_infected", "deaths", "exposures", "doses", "unused_doses")
CURVES = (*STATES, "R0")
INTERVAL = 0.9
# Separate streams of draws: what happens in a run, and what `rolling_cvar` plans for.
REALISED, IMAGINED = 1, 2
_CVAR_SCENARIOS = 100
_ROLLING_BY_DEFAULT = 20_000  # runs x periods x groups


@dataclass(frozen=True, eq=False)
class StrategyResult:
    """What one strategy did. With random deviations, `doses` and `curves` are means of the runs.

    Attributes:
        name: The strategy, as the case spells it.
        by_run: Each run's `peak_exposed`, `peak_infected`, `deaths`, `exposures`, `doses` and
            `unused_doses`. These are the measures.
        doses: By period and group.
        curves: By period, from 0 to the end: the people in each state, and then R0(t).
    """

    name: str
    by_run: dict[str, Floats]  # for each of MEASURES
    doses: Floats  # (periods, groups)
    curves: Floats  # (periods + 1, CURVES)

    def mean(self, measure: str) -> float:
        """A measure's mean over the runs; `KeyError` if it is not one of `by_run`."""
        return float(self.by_run[measure].mean())

    def interval(self, measure: str) -> tuple[float, float]:
        """The range of the middle 90% of the runs."""
        low, high = np.quantile(self.by_run[measure], [(1 - INTERVAL) / 2, (1 + INTERVAL) / 2])
        return float(low), float(high)


@dataclass(frozen=True, eq=False)
class Rollout:
    """The strategies of one case side by side, as `run` returns them.

    Its frames are `summary`, `schedule` and `trajectory`. `result["pro_rata"]` is one strategy.

    Attributes:
        case: The case that was run.
        minimise: The objective of `optimal`, and of `best`.
        runs: How many runs each figure is the mean of; 1 without random deviations.
        strategies: The results, in the order asked for.
        warnings: What may make the figures mislead.
        notes: How to read the figures.
        seconds: The time taken.
    """

    case: RolloutCase
    minimise: Aim
    runs: int
    strategies: tuple[StrategyResult, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    seconds: float

    def __getitem__(self, name: str) -> StrategyResult:
        return {strategy.name: strategy for strategy in self.strategies}[name]

    @property
    def best(self) -> StrategyResult:
        """The least on the objective, then on deaths. A tie goes to the earlier, simpler one."""
        tied = self.strategies
        for measure in (self.minimise, "deaths"):
            least = min(strategy.mean(measure) for strategy in tied)
            tied = tuple(s for s in tied if s.mean(measure) <= least * (1 + 1e-9))
        return tied[0]

    @cached_property
    def summary(self) -> "pd.DataFrame":
        """A row for each strategy; with random deviations, also `_low` and `_high` columns."""
        import pandas as pd

        rows = []
        for strategy in self.strategies:
            row = {"strategy": strategy.name, **{m: strategy.mean(m) for m in MEASURES}}
            for measure in MEASURES if self.runs > 1 else ():
                row[f"{measure}_low"], row[f"{measure}_high"] = strategy.interval(measure)
            rows.append(row)
        return pd.DataFrame(rows)

    @cached_property
    def schedule(self) -> "pd.DataFrame":
        """Doses by strategy, period and group."""
        settings = self.case.settings
        classes = {kind: settings.names(kind) for kind in ("sensitivity", "contact")}
        frame = self._keys(period=range(settings.periods), **classes)
        return frame.assign(doses=np.concatenate([s.doses.ravel() for s in self.strategies]))

    @cached_property
    def trajectory(self) -> "pd.DataFrame":
        """People in each state at the start of each period and at the end, and R0(t)."""
        frame = self._keys(period=range(self.case.settings.periods + 1))
        frame[list(CURVES)] = np.vstack([strategy.curves for strategy in self.strategies])
        return frame

    def _keys(self, **levels: Any) -> "pd.DataFrame":
        import pandas as pd

        levels = {"strategy": [strategy.name for strategy in self.strategies], **levels}
        index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
        return index.to_frame(index=False)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        strategies = []
        for strategy in self.strategies:
            entry: dict[str, Any] = {"name": strategy.name}
            entry |= {measure: strategy.mean(measure) for measure in MEASURES}
            if self.runs > 1:
                entry["intervals"] = {m: list(strategy.interval(m)) for m in MEASURES}
            strategies.append(entry)
        return {
            "format": 1,
            "name": self.case.name,
            "minimise": self.minimise,
            "runs": self.runs,
            "strategies": strategies,
            "warnings": list(self.warnings),
            "notes": list(self.notes),
            "version": __version__,
            "settings": self.case.settings.model_dump(mode="json", exclude_none=True),
            "seconds": self.seconds,
        }


def draws(deviation: Deviation, groups: int, runs: int, seed: int, stream: int) -> Factors:
    """Independent factors by group and run. They depend on nothing that a strategy does."""
    factors = np.array(deviation.factors)
    chances = np.array(deviation.probability or np.ones(len(factors)))
    chances /= chances.sum()

    def of(period: int) -> Floats:
        random = np.random.default_rng([seed, stream, period])
        # Drawn run by run, so that asking for more runs leaves the first ones as they were.
        return np.ascontiguousarray(random.choice(factors, (runs, groups), p=chances).T)

    return of


def run(
    case: RolloutCase | Mapping[str, object],
    strategies: Iterable[str] = (),
    *,
    minimise: Aim | None = None,
    progress: Progress = silent,
) -> Rollout:
    """Simulate strategies for giving out a case's doses, side by side.

    Args:
        case: A checked case, or the keys of one, such as `Fit.to_case` returns.
        strategies: Names of rules, optimisers or the case's own. By default those that the case
            lists, or else all that are quick enough.
        minimise: "exposures", "deaths" or "peak_infected", in place of the case's objective.
        progress: Called with the stage, the steps done and the steps in all.

    Returns:
        Each strategy's figures, doses and curves.

    Raises:
        InputError: A strategy or the objective is unknown, or the keys are faulty.
        ConflictError: The keys ask for a minimum that the supply cannot meet.
    """
    case = case if isinstance(case, RolloutCase) else from_dict(case)
    began = time.perf_counter()
    objective = minimise or case.settings.minimise
    if objective not in get_args(Aim):
        choices = ", ".join(get_args(Aim))
        raise InputError(f"cannot minimise '{objective}'; expected one of: {choices}")
    deviation = case.settings.deviation
    runs = deviation.runs if deviation else 1
    warnings = list(case.warnings)
    names = case.strategy_names(strategies) or case.strategy_names(case.settings.strategies)
    names = names or _usual_strategies(case, runs, warnings)

    results: dict[str, StrategyResult] = {}
    for name in sorted(names, key=lambda name: name == "optimal"):
        policy = _policy(case, name, objective, progress)
        results[name] = _follow(case, name, policy, runs, progress)
    if "optimal" in results and not deviation:
        # A rolling plan seldom wins; when it does, it is the better place to refine from.
        leader = min(results.values(), key=lambda result: result.mean(objective))
        if leader.mean(objective) < results["optimal"].mean(objective) * (1 - 1e-12):
            rival = Schedule(leader.doses).policy()
            policy = optimise.optimal(case.model, objective, [rival], progress)
            results["optimal"] = _follow(case, "optimal", policy, runs, progress)

    ordered = tuple(results[name] for name in names)
    warnings += _schedule_warnings(case, ordered)
    notes = tuple(_notes(case, ordered, objective))
    seconds = time.perf_counter() - began
    return Rollout(case, objective, runs, ordered, tuple(warnings), notes, seconds)


def _rolling_is_quick(case: RolloutCase, runs: int) -> bool:
    periods = case.model.periods
    return periods <= 400 and runs * periods * case.model.groups <= _ROLLING_BY_DEFAULT


def _usual_strategies(case: RolloutCase, runs: int, warnings: list[str]) -> list[str]:
    optimisers: tuple[str, ...] = OPTIMISERS
    if not _rolling_is_quick(case, runs):
        optimisers = ("optimal",)
        warnings.append(
            "The rolling plans are slow on a case of this size, so they run only when "
            + either("named, as in --strategy rolling.", "ticked.")
        )
    return [*RULES, *case.own_strategies, *optimisers]


def _policy(case: RolloutCase, name: str, objective: Aim, progress: Progress) -> Dosing:
    model, settings = case.model, case.settings
    if name in RULES:
        return RULES[name](model, settings.seed)
    if name == "rolling":
        return optimise.rolling(model, settings.look_ahead)
    if name == "rolling_cvar":
        deviation = settings.deviation or TABLE_14
        imagined = draws(deviation, model.groups, _CVAR_SCENARIOS, settings.seed, IMAGINED)
        tail = max(1 - deviation.reliability, 1 / _CVAR_SCENARIOS)
        return optimise.rolling(model, settings.look_ahead, imagined, tail)
    if name == "optimal":
        # Giving no doses is a baseline only, where there is a minimum.
        rules = [rule for rule in RULES if rule != "none" or not model.minimum.any()]
        rivals = [_policy(case, n, objective, progress) for n in [*rules, *case.own_strategies]]
        # Where there are too many orders to try them all, a rolling plan is a good start.
        if model.groups > optimise.EVERY_ORDER_UP_TO and _rolling_is_quick(case, runs=1):
            plan = record(model, optimise.rolling(model, settings.look_ahead))[0]
            rivals.append(following(plan.doses.__getitem__))
        return optimise.optimal(model, objective, rivals, progress)
    return case.own_strategies[name].policy()


def _follow(
    case: RolloutCase, name: str, policy: Dosing, runs: int, progress: Progress
) -> StrategyResult:
    model, settings = case.model, case.settings
    doses = np.empty((model.periods, model.groups))
    curves = np.empty((model.periods + 1, len(CURVES)))

    def totals(state: State, period: int) -> list[float]:
        number = dynamics.reproduction_number(model, state, period)
        return [float(values.sum()) / runs for values in (*state[:7], number)]

    def watch(turn: Turn, given: Floats) -> None:
        progress(f"Running: {TITLES.get(name, '').lower() or name}", turn.period, model.periods)
        doses[turn.period] = given.sum(axis=1) / runs
        curves[turn.period] = totals(turn.state, turn.period)

    factors = None
    if settings.deviation:
        factors = draws(settings.deviation, model.groups, runs, settings.seed, REALISED)
    outcome = dynamics.simulate(model, policy, runs, factors, watch)
    curves[-1] = totals(outcome.end, model.periods - 1)
    by_run = {measure: getattr(outcome, measure) for measure in MEASURES[:-1]}
    unused = model.supply.sum() - outcome.doses
    by_run["unused_doses"] = np.where(unused > 1e-11 * outcome.doses, unused, 0)
    return StrategyResult(name, by_run, doses, curves)


def _schedule_warnings(case: RolloutCase, results: Sequence[StrategyResult]) -> Iterator[str]:
    for result in results:
        if isinstance(own := case.own_strategies.get(result.name), Schedule):
            change, name = result.doses - own.doses, quoted(result.name)
            if (cut := -change[change < 0].sum()) >= 0.5:
                yield f"The schedule {name} has {cut:,.0f} doses with nobody to take them."
            if (added := change[change > 0].sum()) >= 0.5:
                yield f"The schedule {name} needed {added:,.0f} more doses for the minimum."


def _notes(case: RolloutCase, results: Sequence[StrategyResult], objective: str) -> Iterator[str]:
    names = [result.name for result in results]
    if "optimal" in names:
        yield (
            f"The optimised schedule minimises {objective.replace('_', ' ')}. It is a local "
            "optimum, so a better schedule may exist."
        )
    if deviation := case.settings.deviation:
        yield (
            f"Figures are means of {deviation.runs:,} runs with random deviations, the same for "
            "every strategy. An interval holds the middle 90% of the runs."
        )
        if "optimal" in names:
            yield "The optimised schedule is planned without deviations, and followed in every run."
    elif "rolling_cvar" in names:
        said = "The cautious rolling plan allows for deviations of up to 10%"
        yield f"{said}, as the case gives none."
    best = min(results, key=lambda result: result.mean(objective))
    ill = best.curves[:, CURVES.index("E")] + best.curves[:, CURVES.index("I")]
    if ill[-1] >= max(0.1 * ill.max(), 1):
        yield (
            f"The epidemic outlasts the horizon: about {estimate(ill[-1])} people are still "
            "exposed or infected under the best strategy. What follows is not counted."
        )
