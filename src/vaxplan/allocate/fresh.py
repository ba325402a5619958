"""Testing a sampled plan on scenarios that it was not made for."""

import math
from dataclasses import dataclass, replace

import numpy as np

from vaxplan.arrays import Floats
from vaxplan.model.community import Community, Risk
from vaxplan.model.households import Policy
from vaxplan.model.risk import quantiles, reliability
from vaxplan.model.scenarios import Scenarios
from vaxplan.solve.distribution import distribution

_Z = 1.959964  # 95% of a normal distribution lies within this many standard deviations

Interval = tuple[float, float]


@dataclass(frozen=True)
class FreshTest:
    """Figures on independent draws, each with its 95% confidence interval."""

    scenarios: int
    reliability: float
    reliability_interval: Interval
    excess: float
    excess_interval: Interval
    verdict: int  # -1 where the interval is worse than the target, 1 where better, else 0


def fresh_test(
    community: Community, policy: Policy, level: int, target: Risk, fresh: Scenarios
) -> FreshTest:
    r = distribution(replace(community, scenarios=fresh), policy, level).r
    probability, threshold = fresh.probability, target.threshold
    draws = 1 / float(probability @ probability)

    def mean_within(values: Floats) -> tuple[float, Interval]:
        mean = float(probability @ values)
        margin = _Z * math.sqrt(float(probability @ (values - mean) ** 2) / max(draws - 1, 1))
        return mean, (max(mean - margin, 0.0), mean + margin)

    reached = reliability(r, probability, threshold)
    reached_within = _wilson(reached, draws)
    excess, excess_within = mean_within(np.maximum(r - threshold, 0))
    wanted, verdict = target.reliability or 0.0, 0
    if target.measure == "worst" or (target.measure == "excess" and not target.excess):
        verdict = _side(1.0, reached_within)
    elif target.measure == "chance":
        verdict = _side(wanted, reached_within)
    elif target.measure == "excess":
        verdict = -_side(target.excess or 0.0, excess_within)
    elif target.measure == "cvar" and wanted < 1:
        # The tail's mean is a plain mean of this, so it has the same kind of interval.
        edge = float(quantiles(r, probability, np.array([wanted]))[0])
        verdict = -_side(threshold, mean_within(edge + np.maximum(r - edge, 0) / (1 - wanted))[1])
    return FreshTest(len(fresh), reached, reached_within, excess, excess_within, verdict)


def _side(target: float, interval: Interval) -> int:
    return int(interval[0] > target) - int(interval[1] < target)


def _wilson(share: float, draws: float) -> Interval:
    spread = _Z**2 / draws
    centre = (share + spread / 2) / (1 + spread)
    margin = math.sqrt(spread * max(share * (1 - share), 0) + spread**2 / 4) / (1 + spread)
    return max(centre - margin, 0.0) if share > 0 else 0.0, centre + margin if share < 1 else 1.0
