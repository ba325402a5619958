"""`equal_risk`: the least largest excess, then the next, found by one common excess.

Every community comes down to that excess, unless its floors take it lower or its need ends sooner.
"""

from collections.abc import Callable, Sequence

import numpy as np

from vaxplan.allocate.engine import Claim, Sharing
from vaxplan.allocate.shortage.frontier import Frontiers, Segments
from vaxplan.allocate.workers import Workers
from vaxplan.arrays import Floats
from vaxplan.solve.problem import Effort

_MAX_ROUNDS = 200


class EqualRisk:
    def __init__(self, claims: Sequence[Claim], effort: Effort, workers: Workers) -> None:
        self._frontiers, self._effort = Frontiers(claims, workers), effort

    def share(self, supply: float) -> Sharing:
        frontiers, effort = self._frontiers.all, self._effort
        for rounds in range(_MAX_ROUNDS):
            segments = Segments.of(frontiers)
            population = segments.population
            # A supply that equals the floors may be below them by rounding, and prove anything.
            supply = max(supply, float(segments.first @ population))
            highest = max(frontier.hull[0].excess for frontier in frontiers)
            _, common, doses = _common_excess(_enough(segments), population, supply, highest)
            lower, _, hopeful = _common_excess(self._at_least(), population, supply, highest)
            wanted = {}
            for n, frontier in enumerate(frontiers):
                tries = float(doses[n]), float(hopeful[n])
                doubt, at = max((frontier.above(d) - frontier.below(d), d) for d in tries)
                if doubt > effort.gap / 4 * max(common, frontier.below(at)):
                    wanted[n] = 0.0, at
            if (rounds and effort.late) or not self._frontiers.ask(wanted, effort.tighter(0.1)):
                break
        largest = max(f.above(d) for f, d in zip(frontiers, doses.tolist(), strict=True))
        bound = max(lower, *(frontier.below(frontier.most) for frontier in frontiers))
        given = (doses * population).tolist()
        return Sharing(self._frontiers.plans(doses), given, largest, min(bound, largest))

    def _at_least(self) -> Callable[[float], Floats]:
        """Doses per head that the lines prove each community to take, at a common excess."""
        frontiers = self._frontiers.all
        lines = [(n, *line) for n, frontier in enumerate(frontiers) for line in frontier.lines]
        owner, slope, intercept = np.array(lines).T
        starts = np.searchsorted(owner, np.arange(len(frontiers)))
        fewest, most = np.array([(frontier.fewest, frontier.most) for frontier in frontiers]).T
        slope = np.maximum(slope, 1e-200)

        def doses(excess: float) -> Floats:
            proven = np.maximum.reduceat((intercept - excess) / slope, starts)
            return np.asarray(np.clip(proven, fewest, most))

        return doses


def _enough(segments: Segments) -> Callable[[float], Floats]:
    """Doses per head that known plans take to reach a common excess, or to come nearest."""
    return lambda excess: segments.doses(
        np.clip(segments.top - excess, 0, segments.drop) / segments.drop
    )


def _common_excess(
    doses: Callable[[float], Floats], population: Floats, supply: float, high: float
) -> tuple[float, float, Floats]:
    """An excess too low for the supply, one just above it that fits, and the doses between."""
    low = 0.0
    if doses(low) @ population <= supply:
        return low, low, doses(low)
    for _ in range(200):
        middle = (low + high) / 2
        if high - low <= 1e-14 * high:
            break
        low, high = (low, middle) if doses(middle) @ population <= supply else (middle, high)
    fitting, more = doses(high), doses(low)
    room, step = supply - fitting @ population, (more - fitting) @ population
    return low, high, fitting + (more - fitting) * (np.clip(room / step, 0, 1) if step > 0 else 0)
