"""How an objective changes with every dose, from one pass back through a run."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from vaxplan.arrays import Floats
from vaxplan.rollout import dynamics
from vaxplan.rollout.dynamics import TINY, Dosing, Factors, Model, Trajectory, Turn, total

Aim = Literal["exposures", "deaths", "peak_infected"]


@dataclass(eq=False)
class Tape:
    """A run, period by period."""

    turns: list[Turn] = field(default_factory=list)
    doses: list[Floats] = field(default_factory=list)

    def __call__(self, turn: Turn, doses: Floats) -> None:
        self.turns.append(turn)
        self.doses.append(doses)


@dataclass(frozen=True, eq=False)
class Weights:
    """An objective, as weights on all exposures, on deaths, and on I after each period."""

    exposures: float
    deaths: float
    infected: Floats | None = None


def record(
    model: Model, policy: Dosing, runs: int = 1, factors: Factors | None = None
) -> tuple[Tape, Trajectory]:
    """As `simulate`, with a tape of every period."""
    tape = Tape()
    return tape, dynamics.simulate(model, policy, runs, factors, tape)


def gradient(model: Model, run: Tape, weights: Weights, factors: Factors | None = None) -> Floats:
    """The objective's change for one more dose, by period, group and run.

    Where a group was dosed to the last person, it is taken to stay so, at the expense of the groups
    that shared the period's remaining doses. A dose that can be carried over is charged what it
    would be worth in the next period.
    """
    shape = run.doses[0].shape
    slopes = np.empty((model.periods, *shape))
    # Each name is the objective's derivative by that state, after the period in hand.
    by_s, by_e, by_i, by_r, by_undosed = (np.zeros(shape) for _ in range(5))
    by_d = np.full(shape, weights.deaths)
    kept_price = np.zeros(shape[1])
    published, printed = model.equations == "published", model.equations == "printed"
    reach = model.contacts if model.mixing == "both" else 1.0

    for period in reversed(range(model.periods)):
        turn, doses = run.turns[period], run.doses[period]
        state = turn.state
        s, e, r = state.susceptible, state.exposed, state.recovered
        if weights.infected is not None:
            by_i = by_i + weights.infected[period]

        pool = np.maximum(s + e + r, TINY)
        coverage = doses / pool
        u = 1 - model.efficacy * coverage
        us, ue = u * s, u * e
        risk = dynamics.force(model, state, period, ue if published else e)
        factor = factors(period) if factors else 1.0
        most = s if published else us
        rate = factor * (risk * us < most) * (factor * risk * us < most)  # dx / d(risk u S)
        capped = np.where(rate > 0, 0, np.minimum(factor, 1))  # dx / d(most)
        x = rate * risk * us + capped * most

        if published:
            by_s = by_s * (us >= x)
            by_e = by_e * (ue - model.leaving_exposed * e + x >= 0)
        by_x = weights.exposures - by_s + (u * by_e if printed else by_e)
        by_recovering = u * by_r if printed else by_r
        by_progressing = (
            model.onset * by_i + model.recovery * by_recovering - model.leaving_exposed * by_e
        )
        mixed = dynamics.mixing_pool(model, state)
        by_common = total(by_x * rate * us * reach) / mixed
        by_infectious = by_common * model.infection_probability[period] * model.contacts
        by_away = total(by_x * rate * us * risk) / mixed * reach  # I and D leave the mixing pool

        by_us = by_s + by_x * (rate * risk if published else rate * risk + capped)
        by_ue = by_e + (by_infectious if published else by_progressing)
        by_u = by_us * s + by_ue * e + by_r * r
        if printed:
            by_u = by_u + by_e * x + by_r * model.recovery * ue
        by_coverage = -model.efficacy * by_u
        if not model.repeat_doses:
            by_undosed = by_undosed / np.maximum(u, 1e-12)
            after = np.maximum(state.undosed - coverage, 0) / np.maximum(u, 1e-12)
            by_coverage = by_coverage + by_undosed * (model.efficacy * after - 1)
        slope = by_coverage / pool
        slopes[period] = slope - kept_price

        full = turn.eligible - doses <= 1e-5 * turn.available
        marginal = doses * ~full
        shared = total(marginal)
        price = np.where(shared > 0, total(marginal * slope) / np.maximum(shared, TINY), kept_price)
        by_eligible = full * np.minimum(slope - price, 0)
        if model.carry_over:
            kept_price = np.minimum(price, 0)

        by_pool = by_eligible * state.undosed - slope * coverage
        by_undosed = by_undosed + by_eligible * pool
        by_s = u * by_us + by_pool + (by_x * capped if published else 0)
        by_e = u * by_ue + by_pool + (by_progressing if published else by_infectious)
        by_r = u * by_r + by_pool
        by_i = model.staying_infected * by_i + model.death * by_d + by_away
        by_d = by_d + by_away
    return slopes
