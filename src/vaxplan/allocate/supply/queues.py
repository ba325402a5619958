"""Everyday rules: who comes first, within each community's floors, caps and uptake."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from vaxplan.allocate.results.invitations import Priority, Tiers
from vaxplan.arrays import Floats, Ints, bisected
from vaxplan.case.case import Case
from vaxplan.model.community import Community, coverage_limits
from vaxplan.model.households import Offers
from vaxplan.parallel.workers import Workers
from vaxplan.solve.response import Response
from vaxplan.tables.ages import lowest_age

_ROUNDING = 1e-9


def age_order(labels: Sequence[str]) -> Ints | None:
    """The groups from youngest to oldest, where their labels give ages."""
    ages = [age for age in map(lowest_age, labels) if age is not None]
    return np.argsort(ages, kind="stable") if len(ages) == len(labels) else None


@dataclass(frozen=True)
class EverydayRule:
    """`turns` gives each (household size, age group) its place in the queue, from 0."""

    label: str
    turns: Callable[[Ints, Ints], Ints]  # of how many sizes are larger, and how many groups older
    among_willing: bool = True  # a turn is shared evenly among the willing, or among everyone


EVERYDAY_RULES = {
    "pro_rata": EverydayRule("Pro rata", lambda larger, older: 0 * larger, among_willing=False),
    "oldest_first": EverydayRule("Oldest first", lambda larger, older: older),
    "largest_households": EverydayRule("Largest households first", lambda larger, older: larger),
}


def eligible_groups(case: Case) -> tuple[int, ...]:
    """The age groups that may be vaccinated somewhere: all of them, if none may."""
    eligible = np.any([community.vaccine.eligible for community in case.communities], axis=0)
    return tuple(np.flatnonzero(eligible | ~eligible.any()).tolist())


def _turns(case: Case, rule: EverydayRule) -> Ints:
    """By (household size - 1, age group)."""
    order, groups = age_order(case.age_groups), np.arange(len(case.age_groups))
    older = groups[-1] - (groups if order is None else np.argsort(order))
    larger = np.arange(max(c.households.types.size.max() for c in case.communities))[::-1]
    return rule.turns(*np.meshgrid(larger, older, indexing="ij"))


def everyday_priority(case: Case, name: str) -> Priority:
    """One of `EVERYDAY_RULES`, with its tiers if it goes by age."""
    turns, groups = _turns(case, EVERYDAY_RULES[name]), eligible_groups(case)
    if (turns != turns[0]).any():
        return Priority(None, name)
    tiers = (tuple(g for g in groups if turns[0, g] == turn) for turn in np.unique(turns))
    return Priority(tuple(filter(None, tiers)), name)


@dataclass(frozen=True, eq=False)
class Ramp:
    """Coverage as a rule goes on. At step `t`, those whose turn is `n` are `t - n` of the way."""

    turn: Floats
    rate: Floats
    low: Floats
    high: Floats

    def at(self, step: float | Floats) -> Floats:
        return np.minimum(np.maximum((step - self.turn) * self.rate, self.low), self.high)

    @property
    def end(self) -> float:
        return float(self.turn.max()) + 1

    def reaching(self, weights: Floats, value: float) -> float:
        """The first step at which a weighted sum of coverage is `value`, or comes nearest."""
        knots = np.unique(self.turn + np.stack([self.low, self.high]) / self.rate)
        sums = self.at(knots[:, None, None, None]).reshape(len(knots), -1) @ weights.ravel()
        above = int(np.argmax(sums >= min(value, sums[-1])))
        pair = slice(max(above - 1, 0), above + 1)
        return float(np.interp(value, sums[pair], knots[pair]))


def _limit_weights(community: Community, people: Floats) -> list[tuple[bool, bool, float, Floats]]:
    """Each limit as (on everyone, is a floor, value, weights on coverage)."""
    sizes = np.arange(1, people.shape[1] + 1)
    found = []
    for limit in coverage_limits(community):
        starts = community.vaccine.band_starts[: len(limit.weights)]
        weights = limit.weights[np.searchsorted(starts, sizes, side="right") - 1]
        found.append((limit.group is None, limit.is_floor, limit.value, weights))
    return sorted(found, key=lambda limit: (limit[0], not limit[1]))


def _ramp(community: Community, people: Floats, turns: Ints, among_willing: bool) -> Ramp | None:
    """None where serving people in this order cannot keep the limits."""
    vaccine, ones = community.vaccine, np.ones_like(people)
    willing = ones * (vaccine.uptake * vaccine.eligible)[:, None, :]
    rate = np.where(willing > 0, willing, 1.0) if among_willing else ones
    ramp = Ramp(ones * turns[: people.shape[1]], rate, 0 * ones, willing)
    limits = _limit_weights(community, people)
    for _, is_floor, value, weights in limits:
        reached = ramp.at(ramp.reaching(weights * people, value))
        if is_floor:
            ramp = replace(ramp, low=np.where(weights > 0, reached, ramp.low))
        else:
            ramp = replace(ramp, high=np.where(weights > 0, reached, ramp.high))
    for _, is_floor, value, weights in limits:
        over = float((weights * people * ramp.low).sum()) - value
        if (-over if is_floor else over) > _ROUNDING:
            return None
    return ramp


def everyone_willing(community: Community) -> Offers | None:
    """As far as pro rata can go in a community. None where it cannot keep the limits."""
    people = community.households.by_size
    ramp = _ramp(community, people, np.zeros(people.shape[1:], dtype=np.int64), False)
    return None if ramp is None else Offers(ramp.high)


class Needed(NamedTuple):
    """What a rule takes to meet one community's target."""

    step: float
    doses: float
    courses: float


def _needed(community: Community, ramp: Ramp) -> Needed | None:
    response = Response(community)

    def path(step: float) -> Floats:
        return response.offer_moments(ramp.at(step))

    if (step := response.first_to_meet(path, ramp.end)) is None:
        return None
    moments = path(step)
    return Needed(step, response.doses(moments), response.courses(moments))


def _ramps(case: Case, people: Sequence[Floats], turns: Ints, among_willing: bool) -> list[Ramp]:
    """Empty unless every community has one."""
    ramps, unlimited = [], dict[object, Ramp]()
    for community, count in zip(case.communities, people, strict=True):
        # With no floor or cap to reach, a ramp depends on the willing alone.
        vaccine, key = community.vaccine, None
        if not coverage_limits(community):
            key = count.shape, (vaccine.uptake * vaccine.eligible).tobytes()
        if (ramp := unlimited.get(key) or _ramp(community, count, turns, among_willing)) is None:
            return []
        if key:
            unlimited[key] = ramp
        ramps.append(ramp)
    return ramps


class Queue:
    """One rule or order, across all communities."""

    def __init__(self, case: Case, ramps: Sequence[Ramp], people: Sequence[Floats]) -> None:
        self._communities, self.ramps = case.communities, ramps
        self._doses = [
            count * community.vaccine.doses_per_course[:, None, :]
            for count, community in zip(people, case.communities, strict=True)
        ]
        fields = zip(*(vars(ramp).values() for ramp in ramps), strict=True)
        self._all = Ramp(*(np.concatenate(field, axis=None) for field in fields))
        self._all_doses = np.concatenate(self._doses, axis=None)
        self._starts = np.cumsum([0, *(count.size for count in people[:-1])])
        self._reserved = sum(community.reserved_doses for community in case.communities)

    @classmethod
    def of(cls, case: Case, rule: EverydayRule) -> "Queue | None":
        """None where the rule cannot keep some community's limits."""
        people = [community.households.by_size for community in case.communities]
        ramps = _ramps(case, people, _turns(case, rule), rule.among_willing)
        return cls(case, ramps, people) if ramps else None

    @classmethod
    def following(cls, case: Case, priority: Priority) -> "Queue | None":
        """None where the order cannot keep some community's limits."""
        if priority.rule is not None:
            return cls.of(case, EVERYDAY_RULES[priority.rule])
        return next(cls.in_orders(case, [priority.tiers or ()]))

    @classmethod
    def in_orders(cls, case: Case, orders: Sequence[Tiers]) -> "Iterator[Queue | None]":
        """A queue for each order. An age group in no tier gets its floor, and no more."""
        people = [community.households.by_size for community in case.communities]
        sizes, ramps = max(count.shape[1] for count in people), list[Ramp]()
        shared = all(map(cls.by_age_only, case.communities))
        for tiers in orders:
            turn = np.full(len(case.age_groups), len(tiers))
            for n, tier in enumerate(tiers):
                turn[list(tier)] = n
            if not (shared and ramps):
                ramps = _ramps(case, people, np.tile(turn, (sizes, 1)), True)
            own = [
                Ramp(0 * r.turn + turn, r.rate, r.low, np.where(turn < len(tiers), r.high, r.low))
                for r in ramps
            ]
            yield cls(case, own, people) if own else None

    @staticmethod
    def by_age_only(community: Community) -> bool:
        """Whether its limits are the same for an age group wherever that comes in an order."""
        vaccine = community.vaccine
        return vaccine.min_total_coverage == 0 and vaccine.max_total_coverage >= 1

    def coverage(self, step: float) -> Floats:
        """Of every cell of every community, end to end."""
        return self._all.at(step)

    def by_community(self, step: float) -> Floats:
        """Doses apart from reserved ones."""
        return np.add.reduceat(self.coverage(step) * self._all_doses, self._starts)

    @property
    def most_doses(self) -> Floats:
        """What each community has at the end of the queue, reserved doses included."""
        reserved = [community.reserved_doses for community in self._communities]
        return self.by_community(self._all.end) + reserved

    def doses(self, step: float) -> float:
        return float(self._all.at(step) @ self._all_doses) + self._reserved

    def fits(self, doses: float) -> bool:
        """Whether its floors take no more than this."""
        return self.doses(0.0) <= doses * (1 + 1e-7) + 1e-6

    def step_for(self, doses: float) -> float:
        """How far these doses go."""
        return bisected(lambda step: self.doses(step) > doses, 0.0, self._all.end)[0]

    def offers(self, step: float) -> list[Offers]:
        distinct = {ramp: Offers(ramp.at(step)) for ramp in dict.fromkeys(self.ramps)}
        return [distinct[ramp] for ramp in self.ramps]

    def sharing(self, doses: float) -> list[Offers]:
        """These doses in all, or as many as it can use."""
        return self.offers(self.step_for(doses))

    def within(self, doses: Sequence[float]) -> list[Offers]:
        """The rule inside each community, with these doses there."""
        each = zip(self._communities, self.ramps, self._doses, doses, strict=True)
        return [
            Offers(ramp.at(ramp.reaching(weights, given - community.reserved_doses)))
            for community, ramp, weights, given in each
        ]

    def needed(self, workers: Workers, index: Sequence[int] | None = None) -> list[Needed | None]:
        """In each community, or in those of `index`."""
        some = index or range(len(self.ramps))
        places = [self._communities[n] for n in some], [self.ramps[n] for n in some]
        return workers.each("Working out what the rules need", _needed, *places)
