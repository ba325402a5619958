"""A campaign's epidemic in some scenarios: its outcomes under any cover, and their derivatives."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from vaxplan.arrays import Floats
from vaxplan.campaigns.simulation.days import Period, Rates, Routes, Simulation, State
from vaxplan.campaigns.simulation.transmission import Change
from vaxplan.model.delays import after_delay
from vaxplan.parallel.workers import Workers

Answer = TypeVar("Answer")
Cover = Floats
"""Those who become covered as each week starts, by (kind, brand, week, age group, community).

The first kind counts people, and the second weighs each by the severity multiplier of their group.
"""

_STEPS_IN_PART = 2_000_000  # so that a part's tape stays small, and there are parts to share out
_NARROWEST = 50  # communities in a part, where it can be: NumPy is slow along shorter rows
_LARGE_STEPS = 20_000_000  # in one scenario, whose tape then needs a part to itself
_FEWEST_WITH_TRAVEL = 4  # scenarios in a part: with fewer, reading the flows is most of the work
_CACHED_WITH_TRAVEL = 7200  # states: more leave the cache, and fewer read the flows too often


class Dated(NamedTuple):
    """An outcome counted when it happens, and not in the week of its infection."""

    outcome: str
    shares: Floats  # by weeks since the infection's
    past: Floats  # the outcome by (week of infection before the start, scenario, community)


@dataclass(frozen=True, eq=False)
class Tally:
    """The outcomes of one schedule."""

    probability: Floats  # (scenarios,)
    by_week: dict[str, Floats]  # each (weeks of the horizon, scenarios)
    with_follow_up: dict[str, Floats]  # each (scenarios,)
    by_place: dict[str, Floats]  # each a mean by (without or with the follow-up, age, community)
    dated: dict[str, Floats]  # `admitted`, `died`, `beds`: (weeks with the follow-up, scenarios)
    over_own_beds: Floats  # (communities,): the chance of that in some week

    def mean(self, outcome: str) -> float:
        """With the follow-up, by which strategies are ranked."""
        return float(self.with_follow_up[outcome] @ self.probability)


@dataclass(frozen=True, eq=False)
class Epidemic:
    """All that a simulation needs, apart from the cover."""

    probability: Floats  # (scenarios,)
    state: State
    rates: Rates
    transmission: Floats  # (scenarios, communities), within a household
    pairs: Floats  # (age groups, age groups, communities): of housemates, over N_i N_j
    contacts: Floats  # (age groups, age groups)
    multiplier: Floats  # (weeks,), on contacts outside the home
    change: Change
    periods: tuple[Period, ...]  # the horizon, and any follow-up
    routes: Routes
    # Each by (age group, scenario, community): for one infection, and the share less if covered.
    counts: Mapping[str, tuple[Floats, Floats]]
    dated: Mapping[str, Dated]
    beds: Floats  # (communities,); NaN where the case does not say
    contacts_outside: Floats  # (scenarios, communities): m, before `contact_multiplier`

    @property
    def steps(self) -> int:
        """The size of one simulation: steps x age groups x scenarios x communities."""
        return sum(each.weeks * each.steps for each in self.periods) * self.state.infectious.size

    @cached_property
    def _parts(self) -> list["_Part"]:
        """They depend on the case alone, so the figures are the same on any workers."""
        ages, scenarios, communities = self.state.infectious.shape
        wanted = -(-self.steps // _STEPS_IN_PART)
        if self.routes.communities:
            fewest = _FEWEST_WITH_TRAVEL if self.steps < _LARGE_STEPS * scenarios else 1
            fewest = max(fewest, _CACHED_WITH_TRAVEL // (ages * communities))
            across, down = 1, max(scenarios // fewest, 1) if wanted > 1 else 1
        else:
            across = min(wanted, max(communities // _NARROWEST, -(-wanted // scenarios)))
            across = min(across, communities)
            down = min(-(-wanted // across), scenarios)
        return [
            self._part(
                slice(scenarios * s // down, scenarios * (s + 1) // down),
                slice(communities * c // across, communities * (c + 1) // across),
            )
            for c in range(across)
            for s in range(down)
        ]

    def _part(self, scenarios: slice, communities: slice) -> "_Part":
        def own(values: Floats) -> Floats:
            down, across = values.shape[-2:]  # an axis that broadcasts stays whole
            return values[..., scenarios if down > 1 else _ALL, communities if across > 1 else _ALL]

        part = replace(
            self,
            probability=self.probability[scenarios],
            state=State(*map(own, self.state)),
            rates=Rates(*map(own, self.rates)),
            transmission=self.transmission[scenarios, communities],
            pairs=self.pairs[..., communities],
            change=self.change.part(scenarios, communities),
            counts={name: (own(each), own(less)) for name, (each, less) in self.counts.items()},
            dated={name: each._replace(past=own(each.past)) for name, each in self.dated.items()},
            beds=self.beds[communities],
        )
        return _Part(scenarios, communities, part)

    def _map(self, workers: Workers, work: Callable[..., Answer], *arguments: Any) -> list[Answer]:
        columns = self._parts, *([each] * len(self._parts) for each in arguments)
        if len(self._parts) == 1:
            return list(map(work, *columns))
        return workers.each("Simulating", work, *columns)

    def value(self, outcome: str, cover: Cover, workers: Workers) -> float:
        """The mean of one outcome, with the follow-up."""
        return sum(self._map(workers, _Part.value, outcome, cover))

    def gradient(self, outcome: str, cover: Cover, workers: Workers) -> tuple[float, Cover]:
        """That mean, and its derivative by the cover."""
        answers, slope = self._map(workers, _Part.gradient, outcome, cover), np.zeros_like(cover)
        for part, (_, own) in zip(self._parts, answers, strict=True):
            slope[..., part.communities] += own
        return sum(value for value, _ in answers), slope

    def rehearse(self, cover: Cover) -> None:
        """Run both loops on one part, so that they are compiled."""
        self._parts[0].gradient("infections", cover)

    def mean_immune(self, cover: Cover) -> Floats:
        """The share immune but for doses as each week starts, by (week, age group, community)."""
        ages, _, communities = self.state.infectious.shape
        immune = np.zeros((self.periods[0].weeks + 1, ages, communities))
        for part in self._parts:
            for week, own in enumerate(part.immune(cover, len(immune) - 1)):
                immune[week, :, part.communities] += part.epidemic.probability @ own
        return np.clip(immune, 0, 1)

    def after(self, weeks: int, cover: Cover) -> State:
        """Where it stands after so many weeks."""
        whole = np.empty((len(self.state), *self.state.infectious.shape))
        for part in self._parts:
            whole[..., part.scenarios, part.communities] = part.after(weeks, cover)
        return State(*whole)

    def weekly(self, cover: Cover, workers: Workers) -> dict[str, Floats]:
        """Each outcome by (week of infection within the horizon, scenario, community)."""
        whole = np.empty((len(self.counts), self.periods[0].weeks, *self.transmission.shape))
        for part, own in zip(self._parts, self._map(workers, _Part.weekly, cover), strict=True):
            whole[..., part.scenarios, part.communities] = own
        return dict(zip(self.counts, whole, strict=True))

    def tally(self, cover: Cover, workers: Workers) -> Tally:
        (ages, count, places), weeks = self.state.infectious.shape, self.periods[0].weeks
        whole = Tally(
            self.probability,
            {name: np.zeros((weeks, count)) for name in self.counts},
            {name: np.zeros(count) for name in self.counts},
            {name: np.zeros((2, ages, places)) for name in self.counts},
            {name: np.zeros((len(self.multiplier), count)) for name in self.dated},
            np.zeros(places),
        )
        for part, own in zip(self._parts, self._map(workers, _Part.tally, cover), strict=True):
            whole.over_own_beds[part.communities] += own.over_own_beds
            for name in self.counts:
                whole.by_week[name][:, part.scenarios] += own.by_week[name]
                whole.with_follow_up[name][part.scenarios] += own.with_follow_up[name]
                whole.by_place[name][..., part.communities] += own.by_place[name]
            for name in self.dated:
                whole.dated[name][:, part.scenarios] += own.dated[name]
        return whole


_ALL = slice(None)


@dataclass(frozen=True, eq=False)
class _Part:
    """Some scenarios of some communities, which need no others."""

    scenarios: slice
    communities: slice
    epidemic: Epidemic

    def _simulation(self, cover: Cover, outcomes: Sequence[str], scale: Floats) -> Simulation:
        own = self.epidemic
        weights = np.zeros((len(outcomes), 4, *own.state.infectious.shape))
        for rows, outcome in zip(weights, outcomes, strict=True):
            each, less = own.counts[outcome]
            each = each * scale[:, None]
            rows[0], rows[1] = each * own.rates.people, each * less
            rows[2 if outcome == "infections" else 3] = each - rows[1]
        return Simulation(
            own.state,
            own.rates,
            own.pairs[:, :, None] * own.transmission,
            own.contacts,
            own.multiplier,
            own.change.by_week(),
            own.routes,
            cover[..., self.communities],
            weights,
        )

    def value(self, outcome: str, cover: Cover) -> float:
        run = self._simulation(cover, [outcome], self.epidemic.probability)
        return sum(float(run.advance(period).sum()) for period in self.epidemic.periods)

    def gradient(self, outcome: str, cover: Cover) -> tuple[float, Cover]:
        run = self._simulation(cover, [outcome], self.epidemic.probability)
        value = sum(float(run.advance(each, taped=True).sum()) for each in self.epidemic.periods)
        return value, run.reverse()

    def immune(self, cover: Cover, weeks: int) -> Iterator[Floats]:
        run = self._simulation(cover, [], np.ones(1))
        yield 1 - run.susceptible
        for week in range(weeks):
            run.advance(self.epidemic.periods[0]._replace(first=week, weeks=1))
            yield 1 - run.susceptible

    def after(self, weeks: int, cover: Cover) -> State:
        run = self._simulation(cover, [], np.ones(1))
        run.advance(self.epidemic.periods[0]._replace(weeks=weeks))
        return run.state

    def weekly(self, cover: Cover) -> Floats:
        run = self._simulation(cover, list(self.epidemic.counts), np.ones(1))
        return run.advance(self.epidemic.periods[0])

    def tally(self, cover: Cover) -> Tally:
        own, names = self.epidemic, list(self.epidemic.counts)
        run, (horizon, *follow_up) = self._simulation(cover, names, np.ones(1)), own.periods
        added, within = run.advance(horizon), run.so_far
        added, in_all = np.hstack([added, *map(run.advance, follow_up)]), run.so_far
        weekly = dict(zip(names, added, strict=True))
        dated = {
            name: after_delay(shares, np.concatenate([past, weekly[outcome]]), len(past))
            for name, (outcome, shares, past) in own.dated.items()
        }
        peak = dated["beds"].max(axis=0) if "beds" in dated else np.zeros_like(own.transmission)
        return Tally(
            own.probability,
            {name: values[: horizon.weeks].sum(axis=2) for name, values in weekly.items()},
            dict(zip(names, in_all.sum(axis=(1, 3)), strict=True)),
            dict(zip(names, own.probability @ np.stack([within, in_all], axis=1), strict=True)),
            {name: values.sum(axis=2) for name, values in dated.items()},
            own.probability @ (peak > own.beds),
        )
