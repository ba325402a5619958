"""Giving doses week by week, as a compiled loop.

People wait in a queue of steps. A step's doses go in proportion to those who wait in it, and what
a full clinic cannot take goes to the same step elsewhere. The lot that expires first is used first.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vaxplan.arrays import Flags, Floats, Ints
from vaxplan.compiling import compiled, inner

_DUST = 1e-9  # of a person or a dose


class Step(NamedTuple):
    """Some people who are served together. The arrays have an entry for each community and cell."""

    place: Ints
    cell: Ints
    leave: Floats  # the step ends when only so many still wait there
    opens: int = 0  # the first week in which it may be served
    brand: int = -1  # the only one that it may have, unless that is negative

    @classmethod
    def all_of(cls, members: Flags) -> "Step":
        """Everyone who waits in these, by (community, cell)."""
        place, cell = np.nonzero(members)
        return cls(place, cell, np.zeros(len(place)))


class Queue(NamedTuple):
    """Steps end to end, depot by depot. The first is for second doses."""

    place: Ints
    cell: Ints
    leave: Floats
    starts: Ints  # of each depot's steps
    opens: Ints
    brand: Ints

    @classmethod
    def of(cls, steps: Sequence[Step], depots: int) -> "Queue":
        place, cell, leave, opens, brand = zip(*steps, strict=True)
        entries = [np.concatenate(each) for each in (place, cell, leave)]
        starts = np.cumsum([0, *map(len, place)])
        if depots > 1:
            step = entries[0] * len(steps) + np.arange(len(steps)).repeat(np.diff(starts))
            entries = [each[step.argsort(kind="stable")] for each in entries]
            starts = np.append(0, np.bincount(step, minlength=depots * len(steps)).cumsum())
        return cls(entries[0], entries[1], entries[2], starts, np.array(opens), np.array(brand))


class Supply(NamedTuple):
    """The doses of one depot for all communities, or of one for each."""

    lots: Floats  # (depots, brands, weeks, lots): the doses that arrive
    last_week: Ints  # (lots,), from the earliest
    used: Floats  # (depots, brands, weeks): those that are spoken for
    quota: Floats  # the same: first doses that go before any others; or empty
    preferred: Ints  # the brands, in the order in which a step takes them
    interval: Ints  # (brands,)
    allowed: Flags  # (brands, cells)
    per_visit: Floats  # (brands, communities, cells)


class Clinics(NamedTuple):
    """Who waits, and who has been served."""

    room: Floats  # (weeks, communities): visits
    waiting: Floats  # (communities, cells)
    first: Floats  # (weeks, brands, communities, cells)
    # If these two are empty, each first dose books its second. Otherwise it joins those `due`.
    second: Floats
    due: Floats


class _Scratch(NamedTuple):
    asked: Floats  # by entry of the queue
    by_place: Floats  # (3, communities)
    stock: Floats  # (lots,)
    budget: Floats  # (brands,)
    ahead: Floats  # (weeks,)


def serve(queue: Queue, supply: Supply, clinics: Clinics) -> None:
    """Fill in `clinics`, with as many first doses in each week as can be given."""
    _, brands, weeks, lots = supply.lots.shape
    shapes = [len(queue.place)], [3, len(clinics.waiting)], [lots], [brands], [weeks]
    _serve(queue, supply, clinics, _Scratch._make(np.zeros(shape) for shape in shapes))


@inner
def _level(doses: Floats, most: Floats, budget: float) -> float:
    """The share served that spends the budget, where no community passes its `most`.

    The use is concave in the share, so Newton's steps from below end on it exactly.
    """
    level = 0.0
    for _ in range(len(doses) + 1):
        full = rising = 0.0
        for c in range(len(doses)):
            if most[c] <= level:
                full += doses[c] * most[c]
            else:
                rising += doses[c]
        if rising == 0 or (budget - full) / rising <= level:
            break
        level = (budget - full) / rising
    return level


@inner
def _spare(lots: Floats, last: Ints, used: Floats, week: int, later: int, stock: Floats) -> float:
    """The most doses that could be added to what is `used`, both in `week` and in a `later` one.

    Using the earliest to expire first gives the most that any use of the lots can. So three runs,
    with no limit in the one week, the other and both, give every bound that there is.
    """
    most, base = np.inf, 0.0
    for run in range(4 if later > week else 2):
        drawn = 0.0
        for lot in range(len(stock)):
            stock[lot] = 0.0
        for w in range(len(used)):
            unlimited = (w == week and run % 2 == 1) or (w == later and run > 1)
            wanted = np.inf if unlimited else used[w]
            for lot in range(len(stock)):
                stock[lot] += lots[w, lot]
                if last[lot] >= w:
                    taken = min(stock[lot], wanted)
                    stock[lot], wanted, drawn = stock[lot] - taken, wanted - taken, drawn + taken
        if run == 0:
            base = drawn
        else:
            most = min(most, (drawn - base) / (2 if run == 3 else 1))
    return most if most > _DUST + 1e-13 * base else 0.0


@inner
def _share_out(
    place: Ints,
    cell: Ints,
    asked: Floats,
    per_visit: Floats,
    room: Floats,
    week: int,
    later: int,
    budget: float,
    by_place: Floats,
) -> float:
    """Cut what is `asked` to what the budget and the clinics allow. Gives its doses."""
    low, high = place[0], place[len(place) - 1] + 1
    people, doses, most = by_place[0], by_place[1], by_place[2]
    for c in range(low, high):
        people[c] = doses[c] = 0.0
    for j in range(len(place)):
        people[place[j]] += asked[j]
        doses[place[j]] += asked[j] * per_visit[place[j], cell[j]]
    for c in range(low, high):
        free = min(room[week, c], room[later, c])
        most[c] = min(free / people[c], 1.0) if people[c] > 0 and free > _DUST else 0.0
    level, used = _level(doses[low:high], most[low:high], budget), 0.0
    for c in range(low, high):
        most[c] = min(level, most[c])
        used += most[c] * doses[c]
        room[week, c] -= most[c] * people[c]
        room[later, c] -= most[c] * people[c] * (later > week)
    for j in range(len(place)):
        asked[j] *= most[place[j]]
    return used


@inner
def _set_budgets(
    supply: Supply, depot: int, week: int, booking: bool, stage: int, scratch: _Scratch
) -> None:
    """Stage 0 is for second doses, 1 for the quota and 2 for the rest.

    One depot for all keeps back what later quotas need. A community is sent that later.
    """
    weeks, pooled = len(scratch.ahead), len(supply.lots) == 1
    for brand in range(len(scratch.budget)):
        lag = supply.interval[brand] * (booking and stage > 0)
        most = np.inf if week + lag < weeks else 0.0
        if stage == 1:
            most = min(most, supply.quota[depot, brand, week])
        for keeping in range((most > 0) * (1 + (stage == 2 and pooled and len(supply.quota) > 0))):
            for w in range(weeks):
                scratch.ahead[w] = supply.used[depot, brand, w]
            for w in range(week + 1, (weeks - lag) * keeping):
                scratch.ahead[w] += supply.quota[depot, brand, w]
                scratch.ahead[w + lag] += supply.quota[depot, brand, w] * (lag > 0)
            lots = supply.lots[depot, brand]
            most = min(
                most, _spare(lots, supply.last_week, scratch.ahead, week, week + lag, scratch.stock)
            )
        scratch.budget[brand] = most


@inner
def _give(
    queue: Queue,
    supply: Supply,
    clinics: Clinics,
    at: int,
    week: int,
    brand: int,
    scratch: _Scratch,
) -> None:
    """Serve one step of one depot with one brand."""
    depot, step = divmod(at, len(queue.opens))
    low, high = queue.starts[at], queue.starts[at + 1]
    place, cell, asked = queue.place[low:high], queue.cell[low:high], scratch.asked[low:high]
    booking, interval = len(clinics.due) == 0, supply.interval[brand]
    waiting = clinics.due[0, brand] if step == 0 else clinics.waiting
    given = clinics.second[week, brand] if step == 0 else clinics.first[week, brand]
    for j in range(len(place)):
        wanted = waiting[place[j], cell[j]] - queue.leave[low + j]
        asked[j] = max(wanted, 0.0) * (step == 0 or supply.allowed[brand, cell[j]])
    later, budget = week + interval * booking, scratch.budget[brand]
    used = _share_out(
        place,
        cell,
        asked,
        supply.per_visit[brand],
        clinics.room,
        week,
        later,
        budget,
        scratch.by_place,
    )
    scratch.budget[brand] = budget - used if budget - used > _DUST + 1e-13 * budget else 0.0
    supply.used[depot, brand, week] += used
    supply.used[depot, brand, later] += used * (later > week)
    for j in range(len(place)):
        waiting[place[j], cell[j]] -= asked[j]
        given[place[j], cell[j]] += asked[j]
        if step > 0 and interval > 0 and week + interval < len(clinics.due):
            clinics.due[week + interval, brand, place[j], cell[j]] += asked[j]


@compiled
def _serve(queue: Queue, supply: Supply, clinics: Clinics, scratch: _Scratch) -> None:
    steps, due, booking = len(queue.opens), clinics.due, len(clinics.due) == 0
    for depot in range(len(supply.lots)):
        for week in range(len(clinics.room)):
            # The first week of `due` gathers all who are due by now.
            for j in range(
                queue.starts[depot * steps], queue.starts[depot * steps + 1] * (week > 0)
            ):
                for brand in range(due.shape[1] * (not booking)):
                    c, k = queue.place[j], queue.cell[j]
                    due[0, brand, c, k] += due[week, brand, c, k]
            for stage in range(int(booking), 3 if steps > 1 else 1):
                if stage == 1 and len(supply.quota) == 0:
                    continue
                _set_budgets(supply, depot, week, booking, stage, scratch)
                for step in range(min(stage, 1), steps if stage else 1):
                    at = depot * steps + step
                    if queue.opens[step] <= week and queue.starts[at] < queue.starts[at + 1]:
                        for brand in supply.preferred:
                            if scratch.budget[brand] > 0 and queue.brand[step] in (-1, brand):
                                _give(queue, supply, clinics, at, week, brand, scratch)
