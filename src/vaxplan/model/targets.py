"""Whether a list of R values meets a community's target."""

from dataclasses import replace

import numpy as np

from vaxplan.arrays import Floats
from vaxplan.model.community import Risk
from vaxplan.model.risk import CONTROLLED, SAME_PROBABILITY, mean_excess, reliability, tail_weights


def resolved(risk: Risk, unvaccinated: Floats, probability: Floats) -> Risk:
    """The target with a share turned into an excess, given R with no doses at the first level."""
    if risk.measure != "excess" or risk.excess_share is None:
        return risk
    excess = risk.excess_share * mean_excess(unvaccinated, probability, risk.threshold)
    return replace(risk, excess=excess, excess_share=None)


def is_met(risk: Risk, r: Floats, probability: Floats) -> bool:
    """`risk` is resolved. For `average`, `r` is the one R at the mean of every parameter."""
    limit = risk.threshold + CONTROLLED
    if risk.measure == "excess":
        return mean_excess(r, probability, limit) <= (risk.excess or 0.0)
    wanted = risk.reliability or 0.0
    if risk.measure == "chance":
        return reliability(r, probability, risk.threshold) >= wanted - SAME_PROBABILITY
    if risk.measure == "cvar":
        return float(tail_weights(r, probability, 1 - wanted) @ r) <= limit
    return bool(np.all(r <= limit))
