"""Expected infections and deaths in all, from a subsample of scenarios where there are many."""

import math
from collections.abc import Sequence

import numpy as np

from vaxplan.allocate.sample import Sample
from vaxplan.arrays import Floats, Ints
from vaxplan.model.community import Community
from vaxplan.model.final_size import People, final_size
from vaxplan.model.measures import offsets, systematic
from vaxplan.model.outcomes import OUTCOMES, Burden
from vaxplan.parallel.workers import Workers
from vaxplan.solve.pricing import Combination, to_policy
from vaxplan.solve.response import Response, Vaccination

EPIDEMICS = 3_000  # pairs of a community and a scenario to solve, for each plan
_COMMUNITIES = 100, 400  # the fewest and the most to draw from
_ROUGH = 120, 12  # epidemics and communities, to sift many plans
_FEWEST_SCENARIOS = 2


def per_head(response: Response, vaccinations: Sequence[Vaccination], index: Ints) -> Floats:
    """One community's outcomes in these scenarios, by (vaccination, outcome, scenario)."""
    community, found = response.community, []
    for given in vaccinations:
        policy = to_policy(community, given) if isinstance(given, Combination) else given
        people, disease = People.of(community, policy), community.scenarios.disease
        found.append(final_size(people, disease, index, response.contacts[index]))
    return np.array(found)


def _expected(
    community: Community, level: int, vaccinations: Sequence[Vaccination], count: int, offset: float
) -> Floats:
    """The mean of `per_head` in a sample of so many scenarios."""
    response = Response(community, level)
    index, probability = systematic(response.probability, response.unvaccinated, count, offset)
    return per_head(response, vaccinations, index) @ probability


class Burdens:
    """Which epidemics to solve. The choice ignores the plan, so all plans meet the same ones.

    A community's scenarios are in proportion to its population, at even steps of probability in
    order of R. Each starts at its own offset, so that their errors cancel in the total.
    """

    def __init__(
        self,
        communities: Sequence[Community],
        epidemics: int = EPIDEMICS,
        levels: Sequence[int] | None = None,
        most_communities: int | None = None,
    ) -> None:
        self._communities, self._levels = communities, levels or [0] * len(communities)
        people = np.array([community.households.population for community in communities])
        sizes = np.array([len(community.scenarios) for community in communities])
        self._all = int(sizes.sum())
        if self._all <= epidemics:
            self.index, self._people, self._counts = np.arange(len(people)), people, sizes
            return
        count = most_communities or int(np.clip(len(people) // 8, *_COMMUNITIES))
        sample = Sample.of(communities, count)
        self.index, self._people = sample.index, sample.people
        quota = np.rint(epidemics * self._people / people.sum()).astype(np.int64)
        self._counts = np.minimum(np.maximum(quota, _FEWEST_SCENARIOS), sizes[self.index])

    @classmethod
    def rough(cls, communities: Sequence[Community], levels: Sequence[int]) -> "Burdens":
        """A small sample, which is no figure to report."""
        return cls(communities, _ROUGH[0], levels, _ROUGH[1])

    @property
    def whole(self) -> bool:
        return int(self._counts.sum()) == self._all

    @property
    def notes(self) -> list[str]:
        solved, communities = int(self._counts.sum()), len(self._communities)
        if self.whole:
            return []
        some = f" in {len(self.index):,} of the {communities:,} communities"
        return [
            f"Outcomes are from a subsample: {solved:,} of the {self._all:,} pairs of "
            f"a community and a scenario{some * (len(self.index) < communities)}, drawn in "
            "proportion to population and evenly over R. Every plan meets the same ones."
        ]

    def counts(
        self, outcome: str, plans: Sequence[Sequence[Vaccination]], workers: Workers
    ) -> list[float]:
        """One outcome for each plan: NaN where the case lacks its parameters."""
        return [math.nan if (n := b[outcome]) is None else n for b in self.of(plans, workers)]

    def of(self, plans: Sequence[Sequence[Vaccination]], workers: Workers) -> list[Burden]:
        """A burden for each plan, where a plan is a vaccination for each community."""
        drawn = [
            (self._communities[n], self._levels[n], [p[n] for p in plans])
            for n in self.index.tolist()
        ]
        samples = self._counts.tolist(), offsets(len(drawn), 0.5)
        each = workers.each(
            "Following the epidemics", _expected, *zip(*drawn, strict=True), *samples
        )
        return [
            {name: None if math.isnan(n) else n for name, n in zip(OUTCOMES, totals, strict=True)}
            for totals in np.tensordot(self._people, np.array(each), axes=1).tolist()
        ]
