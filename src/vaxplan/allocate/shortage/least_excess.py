"""`least_excess`: the least population-weighted mean excess, found by one price per dose."""

from collections.abc import Sequence

import numpy as np

from vaxplan.allocate.engine import Claim, Sharing
from vaxplan.allocate.shortage.frontier import Frontiers, Segments
from vaxplan.allocate.workers import Workers
from vaxplan.arrays import Floats
from vaxplan.solve.problem import Effort

_MAX_ROUNDS = 200


class LeastExcess:
    def __init__(self, claims: Sequence[Claim], effort: Effort, workers: Workers) -> None:
        self._frontiers, self._effort = Frontiers(claims, workers), effort

    def share(self, supply: float) -> Sharing:
        frontiers, effort, bound = self._frontiers.all, self._effort, 0.0
        for rounds in range(_MAX_ROUNDS):
            segments = Segments.of(frontiers)
            population = segments.population
            doses, price = _steepest_first(segments, supply)
            above = np.array([frontier.priced_above(price) for frontier in frontiers])
            below = np.array([frontier.priced_below(price) for frontier in frontiers])
            # Each community sits where the price touches its hull, so this is its excess.
            excess = max(float(population @ (above - price * doses)), 0.0)
            bound = max(bound, float(population @ below) - price * supply)
            if excess - bound <= 0.9 * effort.gap * excess or (rounds and effort.late):
                break
            # The gap is on the excess alone, and a community's is on excess and priced doses.
            tighter = effort.tighter(excess / float(population @ above) / 4)
            loose = np.flatnonzero(above - below > 2 * tighter.gap * above).tolist()
            if not self._frontiers.ask({n: (price, frontiers[n].most) for n in loose}, tighter):
                break
        people = float(population.sum())
        given = (doses * population).tolist()
        plans = self._frontiers.plans(doses)
        return Sharing(plans, given, excess / people, min(bound, excess) / people)


def _steepest_first(segments: Segments, supply: float) -> tuple[Floats, float]:
    """Doses per head from filling the steepest pieces, and the slope at which the supply ends."""
    slope = segments.drop / segments.length
    doses = segments.length * segments.population[segments.owner]
    room = max(supply - float(segments.first @ segments.population), 0.0)
    order = np.argsort(-slope, kind="stable")
    last = int(doses[order].cumsum().searchsorted(room, side="right"))
    if last == len(order):
        return segments.doses(np.ones_like(slope)), 0.0
    price = float(slope[order[last]])
    # Communities that gain alike share alike.
    tied = np.abs(slope - price) <= 1e-10 * price
    filled = ((slope > price) & ~tied).astype(float)
    filled[tied] = np.clip((room - filled @ doses) / doses[tied].sum(), 0, 1)
    return segments.doses(filled), price
