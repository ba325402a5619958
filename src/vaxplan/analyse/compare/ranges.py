"""How far the totals over all communities vary with the joint scenario."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vaxplan.allocate.burden import Burdens, per_head
from vaxplan.allocate.sample import Sample
from vaxplan.arrays import Floats, Ints
from vaxplan.case.case import Case
from vaxplan.case.pairing import pair
from vaxplan.model.community import Community
from vaxplan.model.measures import quantiles
from vaxplan.model.outcomes import OUTCOMES, Burden
from vaxplan.parallel.workers import Workers
from vaxplan.solve.response import Response, Vaccination

_ENDS = np.array([0.05, 0.95])
_COMMUNITIES, _SCENARIOS = 12, 100  # in a sample
_TIE = 1e-3  # a smaller share than this is no difference


@dataclass(frozen=True)
class OutcomeRange:
    """An expected count, and its 5% and 95% values over the scenarios."""

    expected: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class ScenarioTotals:
    """One plan's outcomes in each joint scenario: NaN where the case lacks the parameters."""

    counts: Floats  # (outcomes, joint scenarios)
    probability: Floats

    @property
    def expected(self) -> Burden:
        return dict(zip(OUTCOMES, (self.counts @ self.probability).tolist(), strict=True))

    def range(self, outcome: str) -> OutcomeRange:
        counts = self._of(outcome)
        low, high = quantiles(counts, self.probability, _ENDS).tolist()
        return OutcomeRange(float(self.probability @ counts), low, high)

    def averted(self, without: "ScenarioTotals") -> dict[str, OutcomeRange]:
        """Scenario by scenario, for each outcome that is counted."""
        spared = ScenarioTotals(without.counts - self.counts, self.probability)
        return {o: spared.range(o) for o in OUTCOMES if not np.isnan(spared._of(o)).any()}

    def chance_of_fewer(self, other: "ScenarioTotals", outcome: str) -> float:
        """A tie, as where neither has an epidemic, counts for neither."""
        own, theirs = self._of(outcome), other._of(outcome)
        if np.isnan(own).any():
            return np.nan
        return min(float(self.probability @ (own < theirs * (1 - _TIE) - 1e-6)), 1.0)

    def agreeing(self, expected: Floats) -> "ScenarioTotals":
        """Scaled to these expected counts, which are known better."""
        own = self.counts @ self.probability
        seen = (own > 0)[:, None]
        shape = np.where(seen, self.counts / np.where(seen, own[:, None], 1.0), 1.0)
        return ScenarioTotals(shape * expected[:, None], self.probability)

    def _of(self, outcome: str) -> Floats:
        return np.asarray(self.counts[list(OUTCOMES).index(outcome)])


class JointOutcomes:
    """The joint scenarios in which plans are followed: all of them, or a sample of a large case.

    `communities` are those of the case at one level each, or those of `among` in its order.
    """

    def __init__(
        self, case: Case, communities: Sequence[Community], among: Ints | None = None
    ) -> None:
        joint = pair(case)
        self.whole = Burdens(communities).whole and (joint.exact or case.sampled)
        sample = Sample.of(communities, len(communities) if self.whole else _COMMUNITIES)
        joint = joint if self.whole else joint.at_most(_SCENARIOS)
        self.probability, self._people = joint.probability, sample.people
        self.index: list[int] = sample.index.tolist()
        self._communities = [communities[n] for n in self.index]
        self._taken = [joint.index(n if among is None else among[n]) for n in self.index]

    def totals(
        self, plans: Sequence[Sequence[Vaccination]], workers: Workers
    ) -> list[ScenarioTotals]:
        """For each plan, where a plan is a vaccination for every community."""
        given = self._communities, self._taken, *([plan[n] for n in self.index] for plan in plans)
        each = np.array(workers.each("Working out the ranges", _followed, *given))
        totals = np.tensordot(self._people, each, axes=1)
        return [ScenarioTotals(counts, self.probability) for counts in totals]

    @property
    def note(self) -> str:
        text = (
            "A range runs from the 5% to the 95% value of the total over all communities. They "
            "share each draw of the disease, and what is local, such as a community's own Rt, is "
            "taken to be high or low in all at once, so that errors do not cancel."
        )
        if self.whole:
            return text
        return (
            f"{text} Ranges and chances are from {len(self.probability):,} scenarios in "
            f"{len(self.index):,} communities, scaled to agree with the expected counts."
        )


def _followed(community: Community, taken: Ints, *vaccinations: Vaccination) -> Floats:
    distinct, place = np.unique(taken, return_inverse=True)
    return per_head(Response(community), vaccinations, distinct)[:, :, place]
