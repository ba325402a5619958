"""What a list of R values says about risk."""

import numpy as np

from vaxplan.arrays import Floats

CONTROLLED = 1e-6  # a scenario counts as controlled up to this far above the threshold
SAME_PROBABILITY = 1e-9


def reliability(r: Floats, probability: Floats, threshold: float) -> float:
    controlled = r <= threshold + CONTROLLED
    return 1.0 if controlled.all() else float(probability @ controlled)


def mean_excess(r: Floats, probability: Floats, threshold: float) -> float:
    return float(probability @ np.maximum(r - threshold, 0))


def tail_weights(r: Floats, probability: Floats, tail: float) -> Floats:
    """Weights summing to 1 on the scenarios of highest R that hold `tail` of the probability."""
    order = np.argsort(-r)
    weights = np.zeros_like(r)
    if tail <= 0:
        weights[order[0]] = 1.0
        return weights
    ranked = probability[order]
    weights[order] = np.clip(tail - (np.cumsum(ranked) - ranked), 0, ranked)
    return weights / float(weights.sum())


def quantiles(values: Floats, probability: Floats, levels: Floats) -> Floats:
    """The smallest values at or below which each level's share of the probability lies."""
    order = np.argsort(values)
    at = np.searchsorted(np.cumsum(probability[order]), levels - SAME_PROBABILITY)
    return values[order[np.minimum(at, len(order) - 1)]]
