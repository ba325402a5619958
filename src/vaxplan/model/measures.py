"""What values of R say about risk, and the measures that a target is stated in."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from vaxplan.arrays import Floats, Ints
from vaxplan.model.scenarios import Scenarios
from vaxplan.phrases import decimal_percent, small, span

CONTROLLED = 1e-6  # a scenario counts as controlled up to this far above the threshold
SAME_PROBABILITY = 1e-9
BROKEN = 2e-9  # more than an LP may leave above the threshold
_Z = 1.959964  # 95% of a normal distribution lies within this many standard deviations

Interval = tuple[float, float]


def reliability(r: Floats, probability: Floats, threshold: float) -> float:
    controlled = r <= threshold + CONTROLLED
    return 1.0 if controlled.all() else float(probability @ controlled)


def mean_excess(r: Floats, probability: Floats, threshold: float) -> float:
    return float(probability @ np.maximum(r - threshold, 0))


def tail_weights(r: Floats, probability: Floats, tail: float) -> Floats:
    """Weights summing to 1 on the scenarios of highest R that hold `tail` of the probability."""
    order = np.argsort(-r)
    weights = np.zeros_like(r)
    if tail <= 0:
        weights[order[0]] = 1.0
        return weights
    ranked = probability[order]
    weights[order] = np.clip(tail - (np.cumsum(ranked) - ranked), 0, ranked)
    return weights / float(weights.sum())


def quantiles(values: Floats, probability: Floats, levels: Floats) -> Floats:
    """The smallest values at or below which each level's share of the probability lies."""
    if probability.min() == probability.max():  # a sample, which sorts several times faster
        at = np.searchsorted(np.cumsum(probability), levels - SAME_PROBABILITY)
        return np.sort(values)[np.minimum(at, len(values) - 1)]
    order = np.argsort(values)
    at = np.searchsorted(np.cumsum(probability[order]), levels - SAME_PROBABILITY)
    return values[order[np.minimum(at, len(order) - 1)]]


def quantile(values: Floats, probability: Floats, level: float) -> float:
    return float(quantiles(values, probability, np.array([level]))[0])


def weights_above(r: Floats, probability: Floats, threshold: float) -> tuple[Floats, float]:
    """Weights summing to 1 on the scenarios above the threshold, and their probability."""
    weights = probability * (r > threshold + BROKEN)
    mass = float(weights.sum())
    return weights / (mass or 1.0), mass


def mean_interval(values: Floats, probability: Floats) -> Interval:
    """The 95% confidence interval of a mean that is not negative, from independent draws."""
    mean, draws = float(probability @ values), 1 / float(probability @ probability)
    margin = _Z * math.sqrt(float(probability @ (values - mean) ** 2) / max(draws - 1, 1))
    return max(mean - margin, 0.0), mean + margin


def share_interval(share: float, probability: Floats) -> Interval:
    """Wilson's 95% interval."""
    shrink = _Z**2 / (1 / float(probability @ probability))
    centre = (share + shrink / 2) / (1 + shrink)
    margin = math.sqrt(shrink * max(share * (1 - share), 0) + shrink**2 / 4) / (1 + shrink)
    return max(centre - margin, 0.0) if share > 0 else 0.0, centre + margin if share < 1 else 1.0


@dataclass(frozen=True)
class Standing:
    """Where a community stands, over some scenarios. `r` and `rt` are means."""

    r: float
    rt: float
    reliability: float
    excess: float

    @classmethod
    def of(cls, r: Floats, rt: Floats, probability: Floats, threshold: float) -> "Standing":
        risk = (figure(r, probability, threshold) for figure in (reliability, mean_excess))
        return cls(float(probability @ r), float(probability @ rt), *risk)


def systematic(
    weights: Floats, along: Floats, count: int, offset: float = 0.5
) -> tuple[Ints, Floats]:
    """At most `count` items, and the weight that each stands for.

    The heaviest stand for themselves. The rest are drawn in proportion to weight, at even steps
    in order of `along`, so that the sample spans it.
    """
    if len(weights) <= count:
        return np.arange(len(weights)), weights
    heaviest = np.argsort(-weights, kind="stable")
    rest = np.cumsum(weights[heaviest][::-1])[::-1][:count]
    light = weights[heaviest[:count]] * (count - np.arange(count)) < rest
    sure = heaviest[: int(light.argmax()) if light.any() else count - 1]
    order = np.argsort(along, kind="stable")
    others = order[~np.isin(order, sure)]
    line, drawn = np.cumsum(weights[others]), count - len(sure)
    step = line[-1] / drawn
    picked = others[np.searchsorted(line, (np.arange(drawn) + offset) * step)]
    return np.concatenate([sure, picked]), np.concatenate([weights[sure], np.full(drawn, step)])


def offsets(count: int, first: float) -> list[float]:
    """One for each of several `systematic` samples, so spread that their errors cancel in a sum."""
    return [(first + n * (math.sqrt(5) - 1) / 2) % 1 for n in range(count)]


MEASURES: dict[str, type["Risk"]] = {}
_STOP = "keep the epidemic from growing"


@dataclass(frozen=True)
class Risk(ABC):
    """A community's target. A subclass that names itself is a value of `risk.measure`.

    Methods take R and the probability of each scenario that the target is judged on.
    """

    measure: ClassVar[str]
    label: ClassVar[str]  # as a form offers it
    targets: ClassVar[tuple[str, ...]] = ()  # the fields below of which it needs one
    convex: ClassVar[bool] = True  # otherwise the solver searches for scenarios to give up

    reliability: float | None = None
    excess: float | None = None
    excess_share: float | None = None
    threshold: float = 1.0

    def __init_subclass__(cls) -> None:
        MEASURES[cls.measure] = cls

    @abstractmethod
    def shortfall(self, r: Floats, probability: Floats) -> float:
        """Above 0 where the target is missed. Continuous, so that its root can be found."""

    @classmethod
    @abstractmethod
    def in_words(cls, risks: Sequence["Risk"], limit: str) -> str:
        """Some communities' targets, to follow "keep". `limit` is their threshold."""

    @classmethod
    def as_growth(cls, risks: Sequence["Risk"], given: Sequence["Risk"]) -> str:
        """The same at a threshold of 1 without naming R, to follow "to"; or nothing.

        `given` are the targets before they were resolved.
        """
        return ""

    @property
    def in_every_scenario(self) -> bool:
        """Whether each scenario must be controlled. Otherwise a convex measure gives a `cut`."""
        return False

    @property
    def wanted_reliability(self) -> float | None:
        return self.reliability

    def cut(self, r: Floats, probability: Floats) -> tuple[Floats, float]:
        """Weights and a room: the target holds that mean of R within the room of the threshold.

        Of all such pairs, this is the one that `r` breaks most.
        """
        raise NotImplementedError(f"the measure {self.measure} gives no cuts")

    def resolved(self, unvaccinated: Floats, probability: Floats) -> "Risk":
        """The target in absolute terms, given R with no doses at the first level."""
        return self

    def judged_on(self, scenarios: Scenarios) -> Scenarios:
        return scenarios

    def is_met(self, r: Floats, probability: Floats) -> bool:
        return self.shortfall(r, probability) <= CONTROLLED

    def verdict(self, r: Floats, probability: Floats) -> int:
        """On independent draws: -1 if surely worse than the target, 1 if surely better, else 0."""
        if (wanted := 1.0 if self.in_every_scenario else self.reliability) is None:
            return 0
        reached = reliability(r, probability, self.threshold)
        return _side(wanted, share_interval(reached, probability))


def _side(target: float, interval: Interval) -> int:
    return int(interval[0] > target) - int(interval[1] < target)


def target_in_words(risks: Sequence[Risk]) -> str:
    return risks[0].in_words(risks, span((each.threshold for each in risks), "{:g}".format))


def _percent(share: float) -> str:
    return decimal_percent(share, 6)


class Chance(Risk):
    """The target that R stays within its threshold with at least a stated probability."""

    measure, label, targets = "chance", "With a set probability", ("reliability",)
    convex = False

    def shortfall(self, r: Floats, probability: Floats) -> float:
        if not self.reliability:
            return -1.0
        return quantile(r, probability, self.reliability) - self.threshold

    def is_met(self, r: Floats, probability: Floats) -> bool:
        reached = reliability(r, probability, self.threshold)
        return reached >= (self.reliability or 0.0) - SAME_PROBABILITY

    @classmethod
    def in_words(cls, risks: Sequence[Risk], limit: str) -> str:
        chance = span((each.reliability or 0.0 for each in risks), _percent)
        return f"R at or below {limit} with a probability of at least {chance}"

    @classmethod
    def as_growth(cls, risks: Sequence[Risk], given: Sequence[Risk]) -> str:
        chance = span((each.reliability or 0.0 for each in risks), _percent)
        return f"{_STOP} with a chance of at least {chance}"


class Excess(Risk):
    """The target that the mean excess of R over its threshold is at most a stated amount."""

    measure, label, targets = "excess", "Within a small average excess", ("excess", "excess_share")

    @property
    def in_every_scenario(self) -> bool:
        return not self.excess

    def resolved(self, unvaccinated: Floats, probability: Floats) -> Risk:
        if self.excess_share is None:
            return self
        excess = self.excess_share * mean_excess(unvaccinated, probability, self.threshold)
        return replace(self, excess=excess, excess_share=None)

    def shortfall(self, r: Floats, probability: Floats) -> float:
        if not self.excess:
            return float(r.max()) - self.threshold
        # The root flattens the excess near the target, which speeds the search.
        return math.sqrt(mean_excess(r, probability, self.threshold)) - math.sqrt(self.excess)

    def is_met(self, r: Floats, probability: Floats) -> bool:
        excess = mean_excess(r, probability, self.threshold + CONTROLLED)
        return excess <= (self.excess or 0.0)

    def cut(self, r: Floats, probability: Floats) -> tuple[Floats, float]:
        """The scenarios above the threshold (Klein Haneveld and van der Vlerk 2006)."""
        weights, mass = weights_above(r, probability, self.threshold)
        return weights, (self.excess or 0.0) / mass if mass else math.inf

    def verdict(self, r: Floats, probability: Floats) -> int:
        if not self.excess:
            return super().verdict(r, probability)
        over = np.maximum(r - self.threshold, 0)
        return -_side(self.excess, mean_interval(over, probability))

    @classmethod
    def in_words(cls, risks: Sequence[Risk], limit: str) -> str:
        allowed = span((each.excess for each in risks if each.excess is not None), small)
        share = span((r.excess_share for r in risks if r.excess_share is not None), _percent)
        parts = filter(None, [allowed, share and f"{share} of that with no new doses"])
        return f"the average excess of R over {limit} within {' or '.join(parts)}"

    @classmethod
    def as_growth(cls, risks: Sequence[Risk], given: Sequence[Risk]) -> str:
        if not any(each.excess for each in risks):
            return Worst.as_growth(risks, given)
        if all(each.excess_share is not None for each in given):
            cut = span((1 - (each.excess_share or 0.0) for each in given), _percent)
            return f"cut the epidemic's expected growth by at least {cut}"
        most = span((r.excess or 0.0 for r in risks), decimal_percent)
        return f"hold the epidemic's expected growth to {most} in each round of spread"


class Average(Risk):
    """The target that R stays within its threshold on average."""

    measure, label, in_every_scenario = "average", "At average values only", True

    def judged_on(self, scenarios: Scenarios) -> Scenarios:
        return scenarios.mean()

    def shortfall(self, r: Floats, probability: Floats) -> float:
        return float(r.max()) - self.threshold

    def verdict(self, r: Floats, probability: Floats) -> int:
        return 0

    @classmethod
    def in_words(cls, risks: Sequence[Risk], limit: str) -> str:
        return f"R at or below {limit} when every parameter takes its mean"

    @classmethod
    def as_growth(cls, risks: Sequence[Risk], given: Sequence[Risk]) -> str:
        return f"{_STOP} if every input takes its average value"


class CVaR(Risk):
    """The target that the mean of R over its worst scenarios stays within its threshold."""

    measure, label, targets = "cvar", "On average in the worst scenarios", ("reliability",)

    def cut(self, r: Floats, probability: Floats) -> tuple[Floats, float]:
        return tail_weights(r, probability, 1 - (self.reliability or 0.0)), 0.0

    def shortfall(self, r: Floats, probability: Floats) -> float:
        return float(self.cut(r, probability)[0] @ (r - self.threshold))

    def verdict(self, r: Floats, probability: Floats) -> int:
        if (wanted := self.reliability or 0.0) == 1:
            return 0
        # The tail's mean is a plain mean of this, so it has the same kind of interval.
        edge = quantile(r, probability, wanted)
        tail = edge + np.maximum(r - edge, 0) / (1 - wanted)
        return -_side(self.threshold, mean_interval(tail, probability))

    @classmethod
    def in_words(cls, risks: Sequence[Risk], limit: str) -> str:
        tail = span((1 - (each.reliability or 0.0) for each in risks), _percent)
        return f"R at or below {limit} on average over the worst {tail} of scenarios"

    @classmethod
    def as_growth(cls, risks: Sequence[Risk], given: Sequence[Risk]) -> str:
        tail = span((1 - (each.reliability or 0.0) for each in risks), _percent)
        return f"{_STOP} on average over the worst {tail} of scenarios"


class Worst(Risk):
    """The target that R stays within its threshold in every scenario."""

    measure, label, in_every_scenario, wanted_reliability = "worst", "In every scenario", True, 1.0

    def shortfall(self, r: Floats, probability: Floats) -> float:
        return float(r.max()) - self.threshold

    @classmethod
    def in_words(cls, risks: Sequence[Risk], limit: str) -> str:
        return f"R at or below {limit} in every scenario"

    @classmethod
    def as_growth(cls, risks: Sequence[Risk], given: Sequence[Risk]) -> str:
        return f"{_STOP} in every scenario"
