"""From an order of tiers to its schedule, out of one pool of loose doses."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from vaxplan.arrays import Floats, ratio
from vaxplan.campaigns.supply.logistics import Logistics, Schedule
from vaxplan.campaigns.supply.program import ScheduleProgram
from vaxplan.campaigns.supply.serving import Step
from vaxplan.case.tiers import Order, Tier

_SOME = 0.5  # doses
_MOST_QUOTAS = 3
# After reaching people, a quota favours early doses, then lots that expire, then broad brands.
_EARLY, _EXPIRING, _BROAD = 0.1, 1e-4, 1e-5


@dataclass(frozen=True, eq=False)
class Rules:
    """Serves any order under one set of limits."""

    logistics: Logistics
    _steps: dict[Tier, Step] = field(default_factory=dict)
    _quotas: dict[bytes, Floats | None] = field(default_factory=dict)

    def schedule(self, order: Order) -> Schedule:
        steps = self.steps(order)
        return self.logistics.served(steps, self._quota(steps))

    def steps(self, order: Order) -> list[Step]:
        """One for each tier."""
        return [self._floors(order) if tier.to_floor else self._step(tier) for tier in order]

    def _step(self, tier: Tier) -> Step:
        if tier not in self._steps:
            self._steps[tier] = Step.all_of(tier.members(self.logistics.waiting.shape))
        return self._steps[tier]

    def _floors(self, order: Order) -> Step:
        """A floor on all ages together is made up along the order."""
        logistics = self.logistics
        waiting, floor = logistics.waiting, logistics.floor.copy()
        for tier in order if logistics.overall_floor.any() else ():
            lacking = (logistics.overall_floor - floor.sum(axis=1)).clip(0)
            more = (waiting - floor) * tier.members(waiting.shape) * (not tier.to_floor)
            floor += more * ratio(lacking, more.sum(axis=1)).clip(0, 1)[:, None]
        place, cell = np.nonzero(floor)
        return Step(place, cell, (waiting - floor)[place, cell].clip(0))

    def by_tier(self, order: Order, first: Floats) -> Iterator[tuple[Step, Floats, Floats]]:
        """Each tier's step, and by entry: those who wait, and their first doses by each week."""
        waiting, so_far = self.logistics.waiting, first.sum(axis=1).cumsum(axis=0)
        earlier = np.zeros_like(waiting)
        for step in self.steps(order):
            at = step.place, step.cell
            own = (waiting[at] - step.leave - earlier[at]).clip(0)
            yield step, own, (so_far[:, step.place, step.cell] - earlier[at]).clip(0, own)
            earlier[at] += own

    def _quota(self, steps: list[Step]) -> Floats | None:
        """First doses by brand and week that save lots which haste would let expire."""
        logistics = self.logistics
        if not logistics.lots[..., logistics.last_week < logistics.weeks].any():
            return None
        invited = np.zeros(logistics.waiting.shape, bool)
        for step in steps:
            invited[step.place, step.cell] |= step.leave == 0
        if (key := (invited := invited & (logistics.waiting > 0)).tobytes()) not in self._quotas:
            everyone = [Step.all_of(invited)]
            best, self._quotas[key] = logistics.served(everyone), None
            own = replace(logistics, waiting=logistics.waiting * invited)
            # Second doses that are not held back are taken as the best schedule so far has them.
            for _ in range(1 if logistics.hold_back else _MOST_QUOTAS):
                if best.expired.sum() <= _SOME or not invited.any():
                    break
                quota = _most_people(own if own.hold_back else replace(own, due=best.second))
                careful = logistics.served(everyone, quota)
                more_people = careful.first.sum() - best.first.sum()
                fewer_lost = best.expired.sum() - careful.expired.sum()
                if max(more_people, min(fewer_lost, more_people + 1)) <= _SOME:
                    break
                best, self._quotas[key] = careful, quota
        return self._quotas[key]


def _most_people(logistics: Logistics) -> Floats:
    """The first doses by (1, brand, week) that reach most people, were all communities one."""
    waiting, brands, weeks = logistics.waiting, logistics.brands, logistics.weeks
    whole = waiting.sum(axis=0, keepdims=True)
    visits = np.minimum(logistics.capacity, waiting.sum(axis=1) + logistics.due.sum(axis=(0, 1, 3)))
    one = replace(
        logistics,
        brands=replace(brands, interval=brands.interval * logistics.hold_back),
        capacity=visits.sum(keepdims=True),
        waiting=whole,
        per_visit=ratio((logistics.per_visit * waiting).sum(axis=1, keepdims=True), whole).clip(
            logistics.per_visit.min()
        ),
        due=logistics.due.sum(axis=2, keepdims=True),
    )
    nobody = np.zeros(one.due.shape)
    program = ScheduleProgram(one, np.zeros(1, np.int64), one.lots[0], nobody, nobody, None)
    worth = 1 - _EARLY * np.arange(weeks)[:, None] / weeks + _BROAD * brands.allowed.mean(axis=1)
    soon = _EXPIRING * (logistics.last_week < weeks) * (1 - logistics.last_week / weeks / 2)
    return one.by_depot(program.exactly(-worth[..., None, None] + nobody, -soon))


def steps_of(logistics: Logistics, parts: list[Floats]) -> list[Step]:
    """The steps that give a schedule again, week by week. Its earlier `parts` go first in each."""
    left, steps = logistics.waiting.copy(), []
    for week, part, brand in np.ndindex(logistics.weeks, len(parts), len(logistics.brands)):
        place, cell = np.nonzero(given := parts[part][week, brand])
        if len(place):
            left -= given
            steps.append(Step(place, cell, left[place, cell].clip(0), week, brand))
    return steps
