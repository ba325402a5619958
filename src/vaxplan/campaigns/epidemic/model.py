"""An epidemic in some scenarios: its outcomes under any cover, and their derivative by it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from vaxplan.arrays import Floats
from vaxplan.campaigns.epidemic.days import Lanes, Routes, backwards, forwards, tiled
from vaxplan.parallel.workers import Workers

Answer = TypeVar("Answer")
Cover = Floats
"""The people covered, by (kind, week, age group, community).

The first kind counts people, and the second weighs each by the severity multiplier of their group.
"""

_STEPS_IN_PART = 2_000_000  # so that a part's tape stays small, and there are parts to share out
_NARROWEST = 50  # communities in a part, where it can be: NumPy is slow along shorter rows
_LARGE_STEPS = 20_000_000  # in one scenario, whose tape then needs a part to itself
_FEWEST_WITH_TRAVEL = 4  # scenarios in a part: with fewer, reading the flows is most of the work


@dataclass(frozen=True, eq=False)
class Tally:
    """The outcomes of one schedule."""

    probability: Floats  # (scenarios,)
    by_week: dict[str, Floats]  # each (weeks, scenarios)
    by_place: dict[str, Floats]  # each (age groups, communities), as a mean
    immune: Floats  # (weeks + 1, age groups, communities): the mean share as each week starts

    def totals(self, outcome: str) -> Floats:
        """In each scenario."""
        return np.asarray(self.by_week[outcome].sum(axis=0))

    def mean(self, outcome: str) -> float:
        return float(self.totals(outcome) @ self.probability)


@dataclass(frozen=True, eq=False)
class _Part:
    """Some scenarios of some communities, which need no others. Arrays are as in `Epidemic`."""

    scenarios: slice
    communities: slice
    lanes: Lanes
    routes: Routes
    probability: Floats
    people: Floats
    not_immune: Floats
    efficacy: Floats
    counts: Mapping[str, tuple[Floats, Floats]]

    def _exposed(self, cover: Cover) -> Floats:
        exposed = cover[0, :, :, None, self.communities] * -(self.not_immune * self.efficacy)
        exposed += self.not_immune * self.people
        return exposed.reshape(*exposed.shape[:2], -1)

    def _cost(self, outcome: str, cover: Cover, scale: Floats) -> tuple[Floats, Floats, int]:
        """The outcome for each unit of `caught`, its slope by the cover, and the cover's kind."""
        count, spared = self.counts[outcome]
        each, kind = scale * count * self.not_immune, int(outcome != "infections")
        slope = -each * spared
        cost = cover[kind, :, :, None, self.communities] * slope
        cost += each * self.people
        return cost, slope, kind

    def value(self, outcome: str, cover: Cover) -> float:
        caught = forwards(self.lanes, self.routes, self._exposed(cover), False)[0]
        return float(np.vdot(caught, self._cost(outcome, cover, self.probability[:, None])[0]))

    def gradient(self, outcome: str, cover: Cover) -> tuple[float, Cover]:
        exposed = self._exposed(cover)
        caught, tape = forwards(self.lanes, self.routes, exposed, True)
        cost, direct, kind = self._cost(outcome, cover, self.probability[:, None])
        by_exposed = backwards(self.lanes, self.routes, exposed, cost.reshape(caught.shape), tape)
        slope = np.zeros_like(cover[..., self.communities])
        stopped = self.not_immune * self.efficacy
        slope[0] -= np.einsum("wasc,asc->wac", by_exposed.reshape(cost.shape), stopped)
        slope[kind] += np.einsum("wasc,asc->wac", caught.reshape(cost.shape), direct)
        return float(np.vdot(caught, cost)), slope

    def immune(self, cover: Cover) -> Floats:
        caught = forwards(self.lanes, self.routes, self._exposed(cover), False)[0].sum(axis=0)
        return np.asarray(1 - self.not_immune * (1 - caught.reshape(self.not_immune.shape)))

    def tally(self, cover: Cover) -> Tally:
        caught = forwards(self.lanes, self.routes, self._exposed(cover), False)[0]
        caught = caught.reshape(len(caught), *self.not_immune.shape)
        by_week, by_place = {}, {}
        for outcome in self.counts:
            cases = self._cost(outcome, cover, np.ones(1))[0]
            cases *= caught
            by_week[outcome] = np.einsum("wasc->ws", cases)
            by_place[outcome] = self.probability @ cases.sum(axis=0)
        newly = np.einsum("wasc,asc->wac", caught, self.not_immune * self.probability[:, None])
        at_start = self.probability @ (1 - self.not_immune)
        immune = np.concatenate([at_start[None], newly]).cumsum(axis=0)
        return Tally(self.probability, by_week, by_place, immune)


def _each_part(
    work: Callable[..., Answer], arguments: tuple[Any, ...], parts: Sequence[_Part]
) -> list[Answer]:
    return [work(part, *arguments) for part in parts]


@dataclass(frozen=True, eq=False)
class Epidemic:
    """Arrays are by (age group, scenario, community), unless they say otherwise."""

    probability: Floats  # (scenarios,)
    people: Floats  # (age groups, communities)
    infected: Floats  # (communities,): the share infectious at the start
    push: Floats  # m beta, times the community's scale of `contacts`
    infectivity: Floats
    not_immune: Floats
    efficacy: Floats
    transmission: Floats  # (scenarios, communities), within a household
    pairs: Floats  # (age groups, age groups, communities): of housemates, over N_i N_j
    contacts: Floats  # (age groups, age groups)
    multiplier: Floats  # (weeks,)
    latent_days: float
    infectious_days: float
    routes: Routes
    counts: Mapping[str, tuple[Floats, Floats]]  # for one infection, and the share a course spares

    @property
    def steps(self) -> int:
        """The size of one simulation: days x age groups x scenarios x communities."""
        return 7 * len(self.multiplier) * self.push.size

    @cached_property
    def _parts(self) -> list[_Part]:
        """They depend on the case alone, so the figures are the same on any workers."""
        _, scenarios, communities = self.push.shape
        wanted = -(-self.steps // _STEPS_IN_PART)
        if self.routes.communities:
            fewest = _FEWEST_WITH_TRAVEL if self.steps < _LARGE_STEPS * scenarios else 1
            across, down = 1, min(wanted, max(scenarios // fewest, 1))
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

    def _part(self, scenarios: slice, communities: slice) -> _Part:
        def own(values: Floats) -> Floats:
            return np.ascontiguousarray(values[:, scenarios, communities])

        ages, people, push = len(self.people), self.people[:, None, communities], own(self.push)
        infectivity = own(self.infectivity) * (people > 0)
        if not self.routes.communities:
            infectivity /= np.maximum(people.sum(axis=0), 1e-300)
        home = self.pairs[:, :, None, communities] * self.transmission[scenarios, communities]
        infectious = np.ones_like(push) * people * self.infected[communities]
        lanes = Lanes(
            push.reshape(ages, -1) / self.infectious_days,
            np.ascontiguousarray(infectivity).reshape(ages, -1),
            np.ascontiguousarray(infectious).reshape(ages, -1),
            tiled(home.reshape(ages, ages, -1) / self.infectious_days),
            self.contacts,
            self.multiplier,
            self.latent_days,
            self.infectious_days,
        )
        return _Part(
            scenarios,
            communities,
            lanes,
            self.routes,
            self.probability[scenarios],
            np.ascontiguousarray(people),
            own(self.not_immune),
            own(self.efficacy),
            {name: (own(count), own(spared)) for name, (count, spared) in self.counts.items()},
        )

    def _map(self, workers: Workers, work: Callable[..., Answer], *arguments: Any) -> list[Answer]:
        if len(self._parts) == 1:
            return _each_part(work, arguments, self._parts)
        return workers.map("Simulating", partial(_each_part, work, arguments), self._parts)

    def value(self, outcome: str, cover: Cover, workers: Workers) -> float:
        """The mean of one outcome."""
        return sum(self._map(workers, _Part.value, outcome, cover))

    def gradient(self, outcome: str, cover: Cover, workers: Workers) -> tuple[float, Cover]:
        """That mean, and its derivative by the cover."""
        answers, slope = self._map(workers, _Part.gradient, outcome, cover), np.zeros_like(cover)
        for part, (_, own) in zip(self._parts, answers, strict=True):
            slope[..., part.communities] += own
        return sum(value for value, _ in answers), slope

    def immune_after(self, weeks: int, cover: Cover) -> Floats:
        """The share who are immune, or have been infected, after so many weeks."""
        immune = 1 - self.not_immune
        for part in replace(self, multiplier=self.multiplier[:weeks])._parts if weeks else ():
            immune[:, part.scenarios, part.communities] = part.immune(cover[:, :weeks])
        return immune

    def tally(self, cover: Cover, workers: Workers) -> Tally:
        weeks = len(self.multiplier)
        by_week = {name: np.zeros((weeks, len(self.probability))) for name in self.counts}
        by_place = {name: np.zeros(self.people.shape) for name in self.counts}
        immune = np.zeros((weeks + 1, *self.people.shape))
        for part, own in zip(self._parts, self._map(workers, _Part.tally, cover), strict=True):
            immune[..., part.communities] += own.immune
            for name in self.counts:
                by_week[name][:, part.scenarios] += own.by_week[name]
                by_place[name][:, part.communities] += own.by_place[name]
        return Tally(self.probability, by_week, by_place, np.minimum(immune, 1))
