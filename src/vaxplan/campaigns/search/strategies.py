"""Each strategy's schedule, found on some scenarios and judged on those that are reported."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count

import numpy as np

from vaxplan.arrays import Floats, ratio
from vaxplan.campaigns.search.best_order import find_order, with_communities_first
from vaxplan.campaigns.search.objective import MeanOutcome
from vaxplan.campaigns.search.optimal import MOST_STEPS, improve
from vaxplan.campaigns.setting import CampaignSetting
from vaxplan.campaigns.simulation.epidemic import Epidemic, Tally
from vaxplan.campaigns.supply.logistics import Logistics, Schedule
from vaxplan.campaigns.supply.packing import Shipping, packed
from vaxplan.campaigns.supply.rules import Rules, steps_of
from vaxplan.campaigns.supply.serving import Step
from vaxplan.case.tiers import Order, Tier, in_turn
from vaxplan.parallel.workers import Workers
from vaxplan.progress import silent

_STEPS_WHEN_EASED = 8
_USUAL_SIMULATIONS = 60  # in the search for an order; only the progress bar needs it
_LOCAL_GAIN = 0.05  # of what is averted: less does not justify putting a community first


@dataclass(frozen=True, eq=False)
class Scored:
    """A schedule in whole packs, with its shipments and outcomes."""

    schedule: Schedule
    loose: Schedule  # before it was packed
    shipping: Shipping
    tally: Tally
    order: Order  # the one that it follows, or else the one that its search began from
    follows_order: bool = True

    @property
    def tiers_reached(self) -> int:
        """How many openings there are to announce."""
        given = self.loose.first.sum(axis=(0, 1))
        return sum(bool(given[tier.members(given.shape)].any()) for tier in self.order)


def following(logistics: Logistics, order: Order) -> tuple[Schedule, Schedule, Shipping]:
    """An order's schedule in loose doses and in whole packs, and its shipments.

    A community that has doses over from a pack opens no tier before the week that all do.
    """
    rules = Rules(logistics)
    loose = rules.schedule(order)
    steps = [
        step._replace(opens=_opening(so_far.sum(axis=1), loose))
        for step, _, so_far in rules.by_tier(order, loose.first)
    ]
    return loose, *packed(loose, steps)


def _opening(so_far: Floats, loose: Schedule) -> int:
    """The week of a tier's first dose, or else of the last first dose of all."""
    begun = np.flatnonzero(so_far > 1e-6)
    last = np.flatnonzero(loose.first.any(axis=(1, 2, 3))).max(initial=0)
    return int(begun[0] if len(begun) else last)


class Chooser:
    """Makes each schedule once, and only when it is asked for."""

    def __init__(
        self,
        setting: CampaignSetting,
        logistics: Logistics,
        reported: Epidemic,
        searched: Callable[[], Epidemic],
        workers: Workers,
        sampled: bool = False,
    ) -> None:
        self._setting, self._logistics, self._progress = setting, logistics, workers.progress
        self._reported, self._searched, self._sampled = reported, searched, sampled
        self._workers, self._quiet = workers, replace(workers, progress=silent)
        self._made: dict[Order, Scored] = {}
        inputs, cells = setting.inputs, setting.inputs.cells
        floored = np.flatnonzero(setting.has_floor.repeat(len(cells.groups))).tolist()
        required = in_turn(*inputs.first_groups, Tier(tuple(floored), to_floor=True))
        self._first = in_turn(*required, *setting.announced)
        self._rules = {
            "pro_rata": in_turn(*self._first, cells.everyone),
            "oldest_first": in_turn(*self._first, *cells.oldest_first),
        }
        self._rivals = list(self._rules.values())
        if inputs.priority:  # the user's own word outweighs what was announced
            self._rules["own"] = in_turn(*required, *inputs.priority)
            self._rivals.append(in_turn(*self._first, *inputs.priority))

    def schedule(self, strategy: str) -> Scored:
        if strategy in self._rules:
            return self._following(self._rules[strategy])
        made: Scored = getattr(self, strategy)
        return made

    def _objective(self, logistics: Logistics) -> MeanOutcome:
        return MeanOutcome(self._searched(), logistics, self._setting.minimise, self._quiet)

    def tally(self, schedule: Schedule) -> Tally:
        """On the scenarios that are reported. Raises SolverError if it breaks a limit."""
        schedule.check()
        return self._reported.tally(schedule.cover, self._workers)

    def _following(self, order: Order) -> Scored:
        if order not in self._made:
            loose, schedule, shipping = following(self._logistics, order)
            self._made[order] = Scored(schedule, loose, shipping, self.tally(schedule), order)
        return self._made[order]

    def _mean(self, scored: Scored) -> float:
        return scored.tally.mean(self._setting.minimise)

    def _ticks(self, stage: str, usual: int) -> Callable[[], None]:
        done = count(1)
        return lambda: self._progress(stage, (now := next(done)), max(usual, now + 1))

    @cached_property
    def none(self) -> Scored:
        """Not even the second doses that are owed."""
        loose, schedule, shipping = following(
            replace(self._logistics, due=0 * self._logistics.due), ()
        )
        return Scored(schedule, loose, shipping, self.tally(schedule), ())

    @cached_property
    def best_order(self) -> Scored:
        objective = self._objective(self._logistics)
        tick = self._ticks("Trying orders", _USUAL_SIMULATIONS)
        found = find_order(objective, self._first, self._rivals, tick)
        bar = min(self._mean(self._following(rule)) for rule in self._rivals)
        orders = [self._following(order) for order in (*found, *self._rivals)]
        orders = [each for each in orders if self._mean(each) <= bar]
        for outcome in (self._setting.minimise, "infections"):
            orders = self._as_good_as_the_best(orders, outcome)
        plain = min(orders, key=lambda each: each.tiers_reached)
        if len(self._logistics.waiting) == 1:
            return plain
        gain = _LOCAL_GAIN * (objective(self.none.loose) - objective(plain.loose))
        if (
            best := with_communities_first(objective, self._first, plain.order, gain, self._fair)
        ) is None:
            return plain
        ahead, averted = self._following(best), self._mean(self.none) - self._mean(plain)
        return (
            ahead if self._mean(plain) - self._mean(ahead) > _LOCAL_GAIN * abs(averted) else plain
        )

    def _as_good_as_the_best(self, schedules: list[Scored], outcome: str) -> list[Scored]:
        """Those within a standard error of the best, scenario by scenario, from the best on."""
        ranked = sorted(schedules, key=lambda each: each.tally.mean(outcome))
        least, weight = ranked[0].tally.with_follow_up[outcome], self._reported.probability

        def is_close(schedule: Scored) -> bool:
            more = schedule.tally.with_follow_up[outcome] - least
            error = np.linalg.norm(weight * (more - more @ weight)) * self._sampled
            return bool(more @ weight <= error)

        return list(filter(is_close, ranked))

    @cached_property
    def floor(self) -> Floats | None:
        """The fair share: the fewest first doses so far, by (week, community)."""
        if not (share := self._setting.case.supply.fair_share):
            return None
        return np.asarray(
            share * self.schedule("pro_rata").loose.first.sum(axis=(1, 3)).cumsum(axis=0)
        )

    def _fair(self, loose: Schedule) -> bool:
        so_far = loose.first.sum(axis=(1, 3)).cumsum(axis=0)
        return self.floor is None or bool((so_far >= self.floor * (1 - 1e-9) - 1e-6).all())

    @cached_property
    def optimal(self) -> Scored:
        others = [self.best_order, *map(self._following, self._rivals)]
        rival = min((each for each in others if self._fair(each.loose)), key=self._mean)
        start = rival.loose
        if not self._fair(self.best_order.loose) and self._logistics.hold_back:
            share, even = self._setting.case.supply.fair_share, self.schedule("pro_rata").loose
            blend = share * even.first + (1 - share) * self.best_order.loose.first
            start = min(
                [start, Schedule(self._logistics, blend)], key=self._objective(self._logistics)
            )
        tick = self._ticks("Improving the schedule", MOST_STEPS // 2)
        steps = self._improved(start, rival.order, MOST_STEPS, tick)
        loose = self._logistics.served(steps)
        # Doses that are over from a pack bring a community's own later ones forward.
        rest = (
            step._replace(opens=_opening(np.zeros(0), loose))
            for step in Rules(self._logistics).steps(rival.order)
        )
        schedule, shipping = packed(loose, [*(step._replace(opens=0) for step in steps), *rest])
        found = Scored(schedule, loose, shipping, self.tally(schedule), rival.order)
        return replace(min([found, rival], key=self._mean), follows_order=False)

    def _improved(
        self, start: Schedule, order: Order, most: int, tick: Callable[[], None]
    ) -> Sequence[Step]:
        """The tiers that come first in every strategy keep the doses that `start` gives them."""
        logistics, leading = start.logistics, np.zeros(start.first[:, 0].shape)
        tiers = Rules(logistics).by_tier(order, start.first)
        for _, (step, _, so_far) in zip(self._first, tiers, strict=False):
            leading[:, step.place, step.cell] += np.diff(so_far, axis=0, prepend=0)
        fixed = start.first * ratio(leading, start.first.sum(axis=1)).clip(0, 1)[:, None]
        first = improve(self._objective(logistics), start, fixed, self.floor, most, tick)
        return steps_of(logistics, [fixed, (first - fixed).clip(0)])

    def eased(self, scored: Scored, logistics: Logistics) -> Schedule:
        """The same strategy in loose doses, under looser limits."""
        if scored.follows_order:
            return Rules(logistics).schedule(scored.order)
        # Without holding back, the search only shares out the doses that its start gives.
        more = [] if logistics.hold_back else Rules(logistics).steps(scored.order)
        start = logistics.served([*steps_of(logistics, [scored.loose.first]), *more])
        tick = self._ticks("Easing a limit", _STEPS_WHEN_EASED)
        return logistics.served(self._improved(start, scored.order, _STEPS_WHEN_EASED, tick))

    def loose_tally(self, scored: Scored) -> Tally:
        """Its outcomes before packing, beside which a small change is not lost in the rounding."""
        return scored.tally if scored.loose is scored.schedule else self.tally(scored.loose)
