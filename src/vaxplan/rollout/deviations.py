"""Random deviations of new exposures from the model's estimate, as in the paper's Table 14."""

import numpy as np

from vaxplan.arrays import Floats
from vaxplan.rollout.dynamics import Factors
from vaxplan.rollout.schema import Deviation

REALISED, IMAGINED = 1, 2
"""Streams of draws: what happens in a run, and what `rolling_cvar` plans for. They are apart."""


def draws(deviation: Deviation, groups: int, runs: int, seed: int, stream: int) -> Factors:
    """Independent factors by group and run. They depend on nothing that a strategy does."""
    factors = np.array(deviation.factors)
    chances = np.array(deviation.probability or np.ones(len(factors)))
    chances /= chances.sum()

    def of(period: int) -> Floats:
        random = np.random.default_rng([seed, stream, period])
        # Drawn run by run, so that asking for more runs leaves the first ones as they were.
        return np.ascontiguousarray(random.choice(factors, (runs, groups), p=chances).T)

    return of
