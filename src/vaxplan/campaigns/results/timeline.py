"""One strategy's schedule and outcomes, and what limits each of its weeks."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from vaxplan.arrays import Floats
from vaxplan.campaigns.results.calendar import NOBODY, Turn, turns
from vaxplan.campaigns.search.strategies import Scored
from vaxplan.campaigns.setting import CampaignSetting
from vaxplan.campaigns.simulation.epidemic import Tally
from vaxplan.campaigns.supply.logistics import Schedule
from vaxplan.case.schema.campaign import STRATEGIES
from vaxplan.model.measures import quantiles
from vaxplan.model.outcomes import OUTCOMES

_RANGE = np.array([0.05, 0.95])


class Ranged(NamedTuple):
    """A mean over the scenarios, and the range that holds 90% of their probability."""

    mean: float
    low: float
    high: float

    @classmethod
    def of(cls, values: Floats, probability: Floats) -> "Ranged":
        return cls(float(values @ probability), *quantiles(values, probability, _RANGE).tolist())


def with_ranges(figures: Mapping[str, Ranged]) -> dict[str, Any]:
    """`deaths` and `deaths_range`, and so on. An outcome that the case cannot count is None."""
    record: dict[str, Any] = {}
    for name in OUTCOMES:
        found = figures.get(name)
        record |= {name: found and found.mean, f"{name}_range": found and [found.low, found.high]}
    return record


def difference(more: Tally, fewer: Tally) -> dict[str, Ranged]:
    """By outcome, scenario by scenario and with the follow-up."""
    return {
        name: Ranged.of(more.with_follow_up[name] - fewer.with_follow_up[name], more.probability)
        for name in more.by_week
    }


@dataclass(frozen=True, eq=False, repr=False)
class Strategy:
    """One strategy's schedule of first and second doses, with its outcomes."""

    name: str
    setting: CampaignSetting
    scored: Scored

    @property
    def schedule(self) -> Schedule:
        return self.scored.schedule

    @property
    def tally(self) -> Tally:
        return self.scored.tally

    @cached_property
    def turns(self) -> list[Turn]:
        """Its tiers, in the order in which they are served."""
        order = self.scored.order if self.scored.follows_order else None
        return turns(self.setting, self.schedule, order)

    @property
    def calendar(self) -> list[dict[str, Any]]:
        """The rows of `calendar.csv`."""
        each = enumerate(self.turns, 1)
        return [{"strategy": self.name, "tier": at, **turn.row()} for at, turn in each]

    @property
    def order(self) -> tuple[tuple[str, ...], ...] | None:
        """Its tiers as `campaign.priority` takes them, if it has any."""
        if self.name == "none" or not self.scored.follows_order:
            return None
        return tuple(turn.names for turn in self.turns if not turn.tier.to_floor)

    @property
    def label(self) -> str:
        return STRATEGIES[self.name]

    @property
    def doses(self) -> float:
        return float(self.schedule.used.sum())

    @property
    def outcomes(self) -> dict[str, Ranged]:
        """Within the horizon: those that the case has the parameters for."""
        weekly, probability = self.tally.by_week, self.tally.probability
        return {name: Ranged.of(own.sum(axis=0), probability) for name, own in weekly.items()}

    @property
    def with_follow_up(self) -> dict[str, Ranged]:
        """The same outcomes with those of the weeks after, by which strategies are ranked."""
        totals, probability = self.tally.with_follow_up, self.tally.probability
        return {name: Ranged.of(own, probability) for name, own in totals.items()}

    @property
    def peak_beds(self) -> Ranged | None:
        """The beds filled in the fullest week, with the follow-up. None with no length of stay."""
        beds = self.tally.dated.get("beds")
        return None if beds is None else Ranged.of(beds.max(axis=0), self.tally.probability)

    @cached_property
    def behind(self) -> Floats:
        """People due a second dose and not given it, by (week, brand), past the last week too."""
        interval, schedule = self.setting.inputs.brands.interval, self.schedule
        after = [(0, interval.max()), (0, 0)]
        first, second = (
            np.pad(own.sum(axis=(2, 3)), after) for own in (schedule.first, schedule.second)
        )
        due = self.setting.history.due(len(first)).sum(axis=(2, 3))
        return np.asarray(
            (due + (schedule.logistics.following(first) - second).cumsum(axis=0)).clip(0)
        )

    def averted(self, other: "Strategy") -> dict[str, Ranged]:
        """How many fewer this has than the other, with the follow-up."""
        return difference(other.tally, self.tally)

    def __repr__(self) -> str:
        return f"<Strategy {self.name}: {self.doses:,.0f} doses>"


def limit_by_week(result: Strategy) -> "np.ndarray[Any, Any]":
    """Why each week gives no more first doses, by (week, brand).

    `doses`, `clinics` and `uptake` are the limits. `closed` means that clinics have not begun,
    `horizon` that a second dose would fall after the last week, and `choice` that the strategy
    holds doses back.
    """
    loose, logistics = result.scored.loose, result.scored.loose.logistics
    invited = np.full(
        logistics.waiting.shape, not result.scored.follows_order or result.name == "none"
    )
    for tier in result.scored.order:
        invited |= tier.members(invited.shape) & (not tier.to_floor)
    waiting = (logistics.waiting - loose.first.sum(axis=1).cumsum(axis=0)) * invited
    waiting = np.einsum("wck,bk->wbc", waiting, logistics.allowed)
    room = logistics.capacity - (loose.first + loose.second).sum(axis=(1, 3))
    later = np.arange(logistics.weeks)[:, None] + logistics.brands.interval * logistics.hold_back
    free = np.minimum(room[:, None], room[later.clip(max=logistics.weeks - 1)])
    stock = (
        (logistics.lots[0].sum(axis=2) - loose.expired[0] - loose.used.sum(axis=2).T)
        .cumsum(axis=1)
        .T
    )
    reasons = {
        "closed": np.arange(logistics.weeks)[:, None] < logistics.opening,
        "horizon": ~logistics.open_weeks,
        "uptake": waiting.sum(axis=2) < NOBODY,
        "clinics": np.minimum(waiting, free).sum(axis=2) < NOBODY,
        "doses": (stock < NOBODY) | (result.scored.follows_order and result.name != "none"),
    }
    return np.select(np.broadcast_arrays(*reasons.values()), list(reasons), "choice")
