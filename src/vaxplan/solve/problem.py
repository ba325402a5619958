"""One community at one level, as a linear problem in its moments. All of it is per head."""

import math
import time
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vaxplan.arrays import Floats
from vaxplan.model.community import Community
from vaxplan.model.coverage import coverage_limits
from vaxplan.model.reproduction import contacts
from vaxplan.model.scenarios import Scenarios
from vaxplan.solve.moments import Layout, coefficients
from vaxplan.solve.pricing import pricing_for

OPTIMAL_GAP = 1e-6


@dataclass(frozen=True)
class Effort:
    """When to stop. The deadline is on the wall clock, so that workers can share it."""

    gap: float = OPTIMAL_GAP
    deadline: float = math.inf

    @property
    def late(self) -> bool:
        return time.time() > self.deadline

    def tighter(self, factor: float) -> "Effort":
        return Effort(self.gap * factor, self.deadline)


class Row(NamedTuple):
    """`slopes . moments <= bound + relief * excess`."""

    slopes: Floats
    bound: float
    relief: float = 0.0
    scenario: int | None = None  # set where the row controls one scenario


class Problem:
    def __init__(self, community: Community, level: int = 0) -> None:
        self.community = community
        self.population = community.households.population
        self.threshold = community.risk.threshold
        self.layout = Layout.of(community)
        self.pricing = pricing_for(community)
        self.cost = self.layout.linear(community.vaccine.doses_per_course[:, None, :])
        self.coverage_limits = coverage_limits(community)
        self.limits = []
        for limit in self.coverage_limits:
            sign = -1.0 if limit.is_floor else 1.0
            slopes = self.layout.linear(sign * self.population * limit.weights)
            self.limits.append(Row(slopes, sign * limit.value))
        self._use(community.scenarios)
        self._set_level(level)

    def _use(self, scenarios: Scenarios) -> None:
        self.scenarios, self.probability = scenarios, scenarios.probability
        shared = coefficients(scenarios.disease, self.layout)
        self.slopes = shared.slopes
        self._unvaccinated = shared.unvaccinated(self.community.households)

    def _set_level(self, level: int) -> None:
        self.level = level
        self.contacts = contacts(self.scenarios, self._unvaccinated, level)
        self.unvaccinated = self.contacts * self._unvaccinated.total

    def at_level(self, level: int) -> "Problem":
        other = copy(self)
        if level != self.level:
            other._set_level(level)
        return other

    def at_mean(self) -> "Problem":
        other = copy(self)
        other._use(self.scenarios.mean())
        other._set_level(self.level)
        return other

    def r(self, moments: Floats) -> Floats:
        """R in each scenario; a row of them for each row of `moments`."""
        r = moments @ self.slopes
        r *= self.contacts
        r += self.unvaccinated
        return r

    def excess(self, moments: Floats) -> float:
        return float(self.probability @ np.maximum(self.r(moments) - self.threshold, 0))

    def mean_row(self, weights: Floats, room: float = 0.0, relief: float = 0.0) -> Row:
        """A weighted mean of R is at most `room` above the threshold."""
        bound = self.threshold + room - float(weights @ self.unvaccinated)
        return Row(self.slopes @ (weights * self.contacts), bound, relief)

    def scenario_row(self, scenario: int) -> Row:
        bound = self.threshold - float(self.unvaccinated[scenario])
        return Row(self.slopes[:, scenario] * self.contacts[scenario], bound, 0.0, scenario)
