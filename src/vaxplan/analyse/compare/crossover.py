"""When the answer flips: protecting the old against stopping the spread, by supply and by Rt."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from vaxplan.allocate.burden import Burdens
from vaxplan.allocate.planner import Planner
from vaxplan.allocate.sample import miniature
from vaxplan.allocate.supply.queues import EVERYDAY_RULES, Queue
from vaxplan.analyse.scoring import records, with_each, without_target
from vaxplan.analyse.whatif import WhatIf, given
from vaxplan.arrays import Floats
from vaxplan.case.case import Case, Supply
from vaxplan.phrases import decimal, joined, significant
from vaxplan.solve.response import Response, Vaccination

_SIZES = {False: (8, 32), True: (32, 200)}  # communities and scenarios, by whether it is thorough
_AXES = "supply", "rt"
_GAP = 3e-3
_SHARES = np.array([0, 0.05, 0.15, 0.3, 0.5, 0.75, 1])  # of the doses that stop every scenario
_STEPS = np.array([0, 0.1, 0.25, 0.45, 0.7, 1])  # from the lowest Rt to the highest
_LOWEST_RT, _HIGHEST_RT = 1.05, 3.0
_HALVINGS = 2
_TIE = 0.01  # a smaller share of the deaths than this is no difference
_WAYS = {True: "protecting the old", False: "stopping the spread"}


class _Crossing(NamedTuple):
    """The deaths under oldest first and under least transmission, at one supply or Rt."""

    value: float  # doses, or Rt
    oldest_first: float  # deaths
    least_transmission: float
    is_plan: bool = False

    @property
    def lead(self) -> float:
        """The deaths that oldest first saves."""
        return self.least_transmission - self.oldest_first

    @property
    def decided(self) -> bool:
        return abs(self.lead) > _TIE * max(self.oldest_first, self.least_transmission) + 1e-3


def _changes(points: Sequence[_Crossing]) -> list[tuple[_Crossing, _Crossing]]:
    """The neighbours between which the lead changes hands, leaving out mere ties."""
    found = []
    for first, last in pairwise(n for n, point in enumerate(points) if point.decided):
        if points[first].lead * points[last].lead < 0:
            pairs = pairwise(points[first : last + 1])
            found.append(next((a, b) for a, b in pairs if a.lead * b.lead <= 0))
    return found


@dataclass(frozen=True, eq=False)
class Flips:
    """Deaths under oldest first and under least transmission, as the supply or the Rt varies."""

    table: pd.DataFrame  # varied ("supply" or "rt"), value, the two counts of deaths, is_plan
    population: float

    def _points(self, varied: str) -> list[_Crossing]:
        rows = self.table.loc[self.table["varied"] == varied, list(_Crossing._fields)]
        return [_Crossing(*row) for row in rows.itertuples(index=False)]

    def at(self, varied: str) -> list[float]:
        """Each supply or Rt at which the lead changes hands, from the lowest."""
        return [
            a.value + (b.value - a.value) * a.lead / (a.lead - b.lead)
            for a, b in _changes(self._points(varied))
        ]

    def to_dict(self) -> dict[str, object]:
        return {axis: self.at(axis) for axis in _AXES} | {"points": records(self.table)}

    @property
    def findings(self) -> tuple[str, ...]:
        def doses(value: float, about: str) -> str:
            rate = f" ({decimal(100 * value / self.population, 2)} for every 100 people)"
            return f"{about}{significant(value, 2):,.0f} doses{rate}" if value else "no doses"

        def rt(value: float, about: str) -> str:
            return f"an Rt of {about}{value:.2f}"

        by_supply = self._words("supply", "At this Rt", doses, "This plan gives")
        by_rt = self._words("rt", "With these doses", rt, "This case has")
        return tuple(filter(None, [by_supply, by_rt]))

    def _words(self, varied: str, given: str, shown: Callable[[float, str], str], own: str) -> str:
        if len(points := self._points(varied)) < 2:
            return ""
        tried = f"from {shown(points[0].value, '')} to {shown(points[-1].value, '')}"
        if not (decided := [point for point in points if point.decided]):
            return f"{given}, {joined([*_WAYS.values()])} leave about as many deaths, {tried}."
        first, then = _WAYS[decided[0].lead > 0], _WAYS[decided[0].lead < 0]
        if not (flips := [shown(value, "about ") for value in self.at(varied)]):
            return f"{given}, there is no flip {tried}: {first} never leaves more deaths."
        here = "".join(f" {own} {shown(p.value, 'about ')}." for p in points if p.is_plan)
        if len(flips) == 1:
            below = f"{first} leaves fewer deaths below {flips[0]}"
            return f"{given}, {below}, and {then} above that.{here}"
        return (
            f"{given}, the answer flips {len(flips)} times: {first} leaves fewer deaths at first, "
            f"and the lead changes at {joined(flips)}.{here}"
        )


def flips(
    what_if: WhatIf, rt: float, oldest_first: float, least_transmission: float
) -> tuple[Flips, str]:
    """Takes the case's Rt and each way's deaths with the plan's doses. Gives a note on method."""
    communities, scenarios = _SIZES[what_if.thorough]
    case = replace(what_if.case, supply=Supply(fair_share=what_if.case.supply.fair_share))
    small = miniature(case, communities, scenarios, tail=True)
    own = _Crossing(what_if.plan.doses_used, oldest_first, least_transmission, True)
    task = partial(_traced, case=without_target(small), own=own, rt=rt)
    traces = what_if.workers.each("Finding where the answer flips", task, _AXES)
    rows = [(axis, *point) for axis, trace in zip(_AXES, traces, strict=True) for point in trace]
    note = (
        "Protecting the old is oldest first. Stopping the spread is the plan of least excess, made "
        "anew for each supply and each Rt. Rt is the average with no new doses, and is moved by "
        "scaling every contact outside the home."
    )
    if small is not case:
        some = len(small.communities)
        which = "the communities" if some == len(case.communities) else f"{some:,} communities"
        note += f" The flips are estimated from {which}, with up to {scenarios} scenarios each."
    return Flips(pd.DataFrame(rows, columns=["varied", *_Crossing._fields]), case.population), note


def _traced(axis: str, case: Case, own: _Crossing, rt: float) -> list[_Crossing]:
    planner, queue = Planner(gap=_GAP), Queue.of(case, EVERYDAY_RULES["oldest_first"])
    if queue is None:
        return []
    epidemics = sum(len(community.scenarios) for community in case.communities)
    allocator_of = cache(lambda scale: planner.allocator(_with_contacts(case, scale)))

    def point_at(value: float, doses: float, scale: float) -> _Crossing:
        allocator = allocator_of(scale)
        plans: list[Sequence[Vaccination]] = [queue.sharing(doses), given(allocator, doses)]
        burdens = Burdens(allocator.case.communities, epidemics)
        old, calm = burdens.counts("deaths", plans, planner.workers)
        return _Crossing(value, old, calm)

    def by_supply() -> list[_Crossing]:
        allocator = allocator_of(1.0)
        least = max(float(allocator.floor_doses.sum()), queue.doses(0.0))
        most = max(float(allocator.unlimited.doses.sum()), own.value, least)
        supplies = least + _SHARES * (most - least)
        return _trace(lambda doses: point_at(doses, doses, 1.0), supplies, own)

    def by_rt() -> list[_Crossing]:
        def point(wanted: float) -> _Crossing:
            return point_at(wanted, own.value, _scale_for(case, wanted / rt))

        low, high = min(_LOWEST_RT, rt), max(_HIGHEST_RT, 1.5 * rt)
        values = low + _STEPS * (high - low)
        return _trace(point, values, own._replace(value=rt)) if rt > 0 and own.value else []

    return by_supply() if axis == "supply" else by_rt()


def _trace(point: Callable[[float], _Crossing], values: Floats, own: _Crossing) -> list[_Crossing]:
    """The points at these values, and more where the lead changes."""
    apart = np.abs(values - own.value) > 0.02 * np.ptp(values) + 1e-6
    points = sorted([own, *map(point, values[apart].tolist())])
    for _ in range(_HALVINGS):
        points = sorted([*points, *(point((a.value + b.value) / 2) for a, b in _changes(points))])
    return points


def _with_contacts(case: Case, scale: float) -> Case:
    return with_each(case, "scenarios", lambda s: replace(s, multiplier=(s.multiplier[0] * scale,)))


def _scale_for(case: Case, ratio: float) -> float:
    """What contacts must be multiplied by, to multiply the average Rt by `ratio`."""

    def mean_rt(scale: float) -> float:
        responses = map(Response, _with_contacts(case, scale).communities)
        return sum(response.population * response.standing().rt for response in responses)

    wanted, scale = ratio * mean_rt(1.0), ratio
    # Rt goes as a power of contacts between a half and one, so this closes in quickly.
    for _ in range(4):
        scale *= (wanted / max(mean_rt(scale), 1e-300)) ** 1.2 or 1.0
    return scale
