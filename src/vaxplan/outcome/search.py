"""Sharing a supply between communities for the least outcome.

Only the supply ties them together. So each one's curve of outcome against doses is explored apart,
a knapsack over the curves shares the supply, and the curves are refined where it lands. Herd
immunity bends the curves both ways, which the knapsack copes with and a common price would not.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from vaxplan.arrays import Floats
from vaxplan.errors import SolverError
from vaxplan.model.community import Community
from vaxplan.model.measures import Worst, offsets, systematic
from vaxplan.outcome.descent import SAME_DOSES, Curve, Precision
from vaxplan.parallel.workers import Workers
from vaxplan.solve.knapsack import choose, padded
from vaxplan.solve.pricing import Combination
from vaxplan.solve.response import Response
from vaxplan.solve.subproblem import StoppingRule

_ROUGH = Precision(imported=3e-5, tolerance=5e-3, steps=4)
_FINE = Precision(imported=3e-5, tolerance=5e-4, steps=8)
_GLANCE = Precision(imported=3e-5, tolerance=5e-3, steps=2)  # for a light community
_SHARES, _FEWER_SHARES, _FEWEST_SHARES = (0.12, 0.27, 0.44, 0.62, 0.8, 1), (0.27, 0.62, 1), (0.4, 1)
_SHARP = Precision(imported=1e-8, tolerance=1e-4, steps=25)  # where every scenario is in hand
_SCENARIOS = 18, 4_000, 160  # the fewest for a community, those shared by population, the most
_FEW_SCENARIOS = 18, 0, 18
_ROUNDS = 5
_FEW = 24  # communities
_LIGHT = 0.002  # of the people: among many, such a community's curve is searched more coarsely
_HEAVY = 0.02  # of the people: such a community's curve is also refined on both sides


class OutcomeSearch:
    """One objective on some communities. Most of the work serves every supply and fair share."""

    def __init__(
        self,
        communities: Sequence[Community],
        level: int,
        weights: Mapping[str, float],
        stopping: StoppingRule,
        workers: Workers,
        rough: bool = False,
    ) -> None:
        """`weights` says how much each outcome counts. `rough` is quicker, for an estimate."""
        self._stopping, self._workers, self._stale = stopping, workers, False
        self._people = np.array([community.households.population for community in communities])
        fewest, shared, most = _FEW_SCENARIOS if rough else _SCENARIOS
        counts = (
            np.clip(shared * self._people / self._people.sum(), fewest, most).astype(int).tolist()
        )
        few = len(communities) <= _FEW
        self._exact = few and all(
            len(c.scenarios) <= n for c, n in zip(communities, counts, strict=True)
        )
        self._most_rounds = _ROUNDS if few else _ROUNDS - 2
        self._light = self._people < _LIGHT * self._people.sum() * (not few)
        shares = _FEWER_SHARES if rough else _SHARES
        task = partial(_explored, level, weights, stopping, shares)
        samples = communities, counts, offsets(len(counts), 0.25), self._light
        self._curves = workers.each("Exploring what doses would spare", task, *samples)

    def reweighted(self, weights: Mapping[str, float]) -> "OutcomeSearch":
        """A rough search for other weights, which starts from the policies found so far."""
        other = copy(self)
        other._curves = [replace(curve, weights=weights) for curve in self._curves]
        other._exact, other._most_rounds, other._stale = False, 2, True
        return other

    def best(
        self, supply: float, least_doses: Floats, starts: Sequence[Sequence[Combination]] = ()
    ) -> list[Combination]:
        """The best policies found, with at least `least_doses` for each. `starts` are plans."""
        least, precision = least_doses / self._people, _FINE
        if starts or self._stale:
            self._curves, self._stale = self._revalued(precision, starts), False
        doses = self._rounds(supply, least, precision)
        rough = self._curves
        if self._exact and not self._stopping.late:
            precision = _SHARP
            self._curves = self._revalued(precision)
            doses = self._rounds(supply, least, precision, doses)
        policies = self._simplified(dict(enumerate(doses.tolist())), precision)
        self._curves = rough
        return policies

    def outcomes(self, doses: Sequence[Floats]) -> list[Floats]:
        """Each community's outcome at some amounts of doses, on its curve as it is known."""
        each = zip(self._curves, doses, self._people, strict=True)
        return [people * np.interp(own / people, *c.guesses(0.0)) for c, own, people in each]

    def tried(self, doses: Sequence[tuple[int, float]]) -> None:
        """Refine the curves at these pairs of a community and its doses."""
        wanted = defaultdict[int, list[float]](list)
        for n, own in doses:
            wanted[n].append(own / self._people[n])
        self._refine("Trying whole packs", wanted, _FINE)

    def policies(self, doses: Mapping[int, float]) -> list[Combination]:
        """The best policies found for doses that have been `tried`."""
        return self._simplified({n: own / self._people[n] for n, own in doses.items()}, _FINE)

    def _refine(self, stage: str, wanted: Mapping[int, list[float]], precision: Precision) -> None:
        """Add points to some communities' curves, at these doses per head."""
        curves = [self._curves[n] for n in wanted]
        each = [_GLANCE if self._light[n] else precision for n in wanted]
        found = self._workers.each(stage, Curve.refined, curves, wanted.values(), each)
        refined = dict(zip(wanted, found, strict=True))
        self._curves = [refined.get(n, curve) for n, curve in enumerate(self._curves)]

    def _simplified(self, doses: Mapping[int, float], precision: Precision) -> list[Combination]:
        """Some communities' simplest good policies, at these doses per head."""
        task, curves = partial(_final, precision), [self._curves[n] for n in doses]
        return self._workers.each("Simplifying the policies", task, curves, doses.values())

    def _revalued(
        self, precision: Precision, starts: Sequence[Sequence[Combination]] = ()
    ) -> list[Curve]:
        imported = [precision.imported] * len(self._curves)
        return self._workers.each(
            "Following the epidemics", Curve.revalued, self._curves, imported, *starts
        )

    def _rounds(
        self, supply: float, least: Floats, precision: Precision, first: Floats | None = None
    ) -> Floats:
        """The best sharing tried, in doses per head."""
        tried: list[Floats] = []
        heavy = self._people >= _HEAVY * self._people.sum()
        for rounds in range(most := self._most_rounds):
            doses = self._shared(supply, least) if first is None or rounds else first
            if rounds and self._stopping.late:
                break
            jobs = {}
            for n, (curve, own) in enumerate(zip(self._curves, doses.tolist(), strict=True)):
                new = not rounds or abs(curve.nearest(own).doses - own) > SAME_DOSES
                wanted = [own] * new
                if heavy[n] and rounds < most - 1:
                    sides = (
                        curve.doses[curve.doses < own - 1e-4][-1:],
                        curve.doses[curve.doses > own + 1e-4][:1],
                    )
                    wanted += [
                        d for d in ((np.concatenate(sides) + own) / 2).tolist() if d > least[n]
                    ]
                if wanted:
                    jobs[n] = wanted
            self._refine(f"Sharing the supply, round {rounds + 1}", jobs, precision)
            tried.append(doses)
            if not jobs:
                break
        return min(tried, key=self._total)

    def _total(self, doses: Floats) -> float:
        each = zip(self._curves, doses.tolist(), strict=True)
        return float(self._people @ [curve.nearest(own).outcome for curve, own in each])

    def _shared(self, supply: float, least: Floats) -> Floats:
        """The doses per head that are best on the curves as they are known."""
        guesses = [
            curve.guesses(low) for curve, low in zip(self._curves, least.tolist(), strict=True)
        ]
        doses, outcomes = (
            padded([guess[side].tolist() for guess in guesses]) * self._people[:, None]
            for side in (0, 1)
        )
        # Fair shares that take the whole supply may pass it by rounding.
        fewest = float(doses[:, 0].sum())
        if fewest > supply * (1 + 1e-7) + 1e-6:
            raise SolverError("The supply does not cover the floors and fair shares.")
        supply -= 2 * SAME_DOSES * float(self._people.sum())  # an LP may pass its doses by as much
        pick = choose(
            outcomes,
            doses,
            max(supply, fewest),
            StoppingRule(1e-3 if len(guesses) > _FEW else 1e-4, self._stopping.deadline),
            prove=False,
        )
        if pick is None:
            raise SolverError("The knapsack found no way to share a supply that should do.")
        given = np.array([guess[0][item] for guess, item in zip(guesses, pick.items, strict=True)])
        room = np.array([guess[0][-1] for guess in guesses]) - given
        while (left := supply - float(given @ self._people)) > 1e-9 * supply and room.any():
            more = np.minimum(room, left / self._people)
            gains = [
                np.interp(d, *g) - np.interp(d + m, *g)
                for d, m, g in zip(given, more, guesses, strict=True)
            ]
            n = int(np.where(more > 0, gains / np.maximum(more, 1e-300), -np.inf).argmax())
            given[n] += more[n]
            room[n] -= more[n]
        return given


def _explored(
    level: int,
    weights: Mapping[str, float],
    stopping: StoppingRule,
    shares: Sequence[float],
    community: Community,
    count: int,
    offset: float,
    light: bool,
) -> Curve:
    """A community's curve, on a sample of so many scenarios."""
    scenarios, r = community.scenarios, Response(community, level).unvaccinated
    scenarios = scenarios.subset(*systematic(scenarios.probability, r, count, offset))
    if (disease := scenarios.disease.against_infection) is None:
        raise SolverError("The case gives no efficacy against infection.")
    sampled = replace(community, scenarios=replace(scenarios, disease=disease), risk=Worst())
    precision, at = (_GLANCE, _FEWEST_SHARES) if light else (_ROUGH, shares)
    precision = replace(precision, steps=0) if stopping.late else precision
    return Curve(sampled, level, weights).explored(precision, at)


def _final(precision: Precision, curve: Curve, doses: float) -> Combination:
    """With the solver's own moments."""
    descent = curve.descent()
    policy = descent.simplest(curve.nearest(doses), precision).policy
    return replace(descent.problem.pricing.combination(policy.choices), weights=policy.weights)
