"""Who lives with whom: maximum-entropy fits to the census totals, for many communities at once.

A fit tilts a prior by one multiplier for each age group until the expected members meet a target.
The multipliers minimise the convex dual, `log partition - multipliers . target`, by Newton's
method. A small ridge on them is a least-squares penalty on the miss, so a target that cannot be
met gives the nearest table that can. No step mixes one community's numbers with another's.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from math import lgamma

import numpy as np

from vaxplan.arrays import Flags, Floats, Ints
from vaxplan.errors import SolverError
from vaxplan.sources.bands import Band
from vaxplan.sources.population import compositions, distinct_rows

# The log partition, its gradient and its Hessian, for some rows at their multipliers.
Moments = Callable[[Ints, Floats], tuple[Floats, Floats, Floats]]

EXACT_RIDGE = 1e-11
# Where a target is out of reach the multipliers grow as 1 / ridge, so it is lowered in stages.
RIDGE_STAGES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
TOLERANCE = 1e-10  # on the gradient, which is a share of the people
NEGLIGIBLE = 1e-9  # a share of households below this is the ridge's trace of zero
TOTAL_WEIGHT = 30  # where ages cannot all be matched, the total vaccinated still is
BLOCK_CELLS = 200_000  # communities x types worked on at once
# Among the sampled households of one size, the built-in rule counts as this many more.
RULE_WEIGHT = 5


def adult_groups(groups: Sequence[Band]) -> Flags:
    """The groups that can head a household. "0-19" cannot, though its oldest are adults."""
    return np.array([group.low >= 18 or group.high >= 20 for group in groups])


def builtin_prior(adult: Flags, largest: int) -> tuple[Ints, Floats]:
    """Types and their weights: every household has an adult, and ages are otherwise independent."""
    members = compositions(len(adult), largest)
    members = members[members[:, adult].any(axis=1)]
    log_factorial = np.array([lgamma(count + 1) for count in range(largest + 1)])
    return members, _within_size(members, np.exp(-log_factorial[members].sum(axis=1)))


def sample_prior(adult: Flags, largest: int, sampled: Ints, weights: Floats) -> tuple[Ints, Floats]:
    """The weighted sample's mixes, with the built-in rule for the types and sizes that it lacks."""
    ruled, rule = builtin_prior(adult, largest)
    people = weights @ sampled
    shares = np.maximum(people / people.sum(), 0.01)
    rule = RULE_WEIGHT * _within_size(ruled, rule * (shares**ruled).prod(axis=1))

    fits = sampled.sum(axis=1) <= largest
    sampled, size = sampled[fits], sampled[fits].sum(axis=1)
    seen = np.bincount(size)[size] * _within_size(sampled, weights[fits])

    both = np.concatenate([ruled, sampled])
    kinds, kind = distinct_rows(np.column_stack([both.sum(axis=1), both]))
    members = kinds[:, 1:].copy()
    weight = np.bincount(kind, weights=np.concatenate([rule, seen])).astype(float)
    return members, _within_size(members, weight)


def _within_size(members: Ints, weight: Floats) -> Floats:
    size = members.sum(axis=1)
    return np.asarray(weight / np.bincount(size, weights=weight)[size])


def fit_ages(members: Ints, prior: Floats, sizes: Floats, ages: Floats, barred: Flags) -> Floats:
    """Households by (community, type) with exactly these sizes and the nearest age shares.

    `members` is ordered by size and holds every size. `sizes` is (communities, sizes from 1), and
    `ages` is (communities, groups). A type with a member in a `barred` group gets no households.
    """
    counts = np.empty((len(sizes), len(members)))
    for block in _blocks(*counts.shape):
        tilt = _SizeTilt(members, prior, sizes[block], barred[block])
        target = ages[block] / ages[block].sum(axis=1, keepdims=True)
        start = np.log(np.maximum(target, 1e-4) / np.maximum(prior @ members, 1e-4 * prior.sum()))
        multipliers = _minimise(tilt.moments, target, start - start.mean(axis=1, keepdims=True))
        counts[block] = tilt.households(multipliers)
    return counts


def fit_vaccinated(members: Ints, counts: Floats, coverage: Floats) -> Floats:
    """The share of each (community, type) wholly vaccinated, nearest to each group's coverage.

    Entropy is counted per person, so equal coverage at all ages gives every type that share.
    """
    shares = np.empty_like(counts)
    size = members.sum(axis=1)
    mix = np.column_stack([members / size[:, None], np.full(len(size), TOTAL_WEIGHT)])
    for block in _blocks(*counts.shape):
        people = counts[block] * size
        people /= people.sum(axis=1, keepdims=True)
        target = coverage[block] * (people @ mix[:, :-1])
        target = np.column_stack([target, TOTAL_WEIGHT * target.sum(axis=1)])
        multipliers = _minimise(_logistic_moments(mix, people), target, np.zeros_like(target))
        shares[block] = 0.5 + 0.5 * np.tanh(0.5 * multipliers @ mix.T)
    # The fit only approaches 0 and 1, but "nobody" and "everybody" should be exact.
    absent = counts @ members == 0
    shares[((coverage == 0) | absent).all(axis=1)] = 0
    shares[((coverage == 1) | absent).all(axis=1)] = 1
    return np.where(np.minimum(shares, 1 - shares) < NEGLIGIBLE, shares.round(), shares)


def _blocks(communities: int, types: int) -> Iterator[slice]:
    step = max(BLOCK_CELLS // types, 1)
    return (slice(start, start + step) for start in range(0, communities, step))


def _products(values: Floats) -> Floats:
    return (values[:, :, None] * values[:, None, :]).reshape(len(values), -1)


class _SizeTilt:
    """Within each size, a type's share is proportional to `prior x exp(multipliers . members)`."""

    def __init__(self, members: Ints, prior: Floats, sizes: Floats, barred: Flags) -> None:
        size = np.arange(1, sizes.shape[1] + 1)
        edges = np.searchsorted(members.sum(axis=1), [*size, len(size) + 1])
        self.parts = [slice(start, end) for start, end in pairwise(edges)]
        self.members = members.astype(float)
        self.powers = np.column_stack([np.ones(len(prior)), members, _products(self.members)])
        self.log_prior = np.log(prior)
        self.sizes = sizes
        self.weight = sizes / (sizes @ size)[:, None]
        self.barred = barred.astype(float)

    def odds(self, rows: Ints, multipliers: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
        """For each size: its types, their odds by (type, row), and the log of the odds' scale."""
        barred = self.barred[rows]
        for part in self.parts:
            odds = self.members[part] @ multipliers.T
            odds += self.log_prior[part, None]
            if barred.any():
                odds[self.members[part] @ barred.T > 0] = -np.inf
            scale = odds.max(axis=0)
            odds -= scale
            yield part, np.exp(odds, out=odds), scale

    def moments(self, rows: Ints, multipliers: Floats) -> tuple[Floats, Floats, Floats]:
        groups = multipliers.shape[1]
        value, mean = np.zeros(len(rows)), np.zeros((len(rows), groups))
        covariance = np.zeros((len(rows), groups**2))
        for weight, (part, odds, scale) in zip(
            self.weight[rows].T, self.odds(rows, multipliers), strict=True
        ):
            sums = odds.T @ self.powers[part]
            first, second = np.split(sums[:, 1:] / sums[:, :1], [groups], axis=1)
            value += weight * (scale + np.log(sums[:, 0]))
            mean += weight[:, None] * first
            covariance += weight[:, None] * (second - _products(first))
        return value, mean, covariance.reshape(-1, groups, groups)

    def households(self, multipliers: Floats) -> Floats:
        counts = np.empty((len(multipliers), len(self.members)))
        every = np.arange(len(multipliers))
        for total, (part, odds, _) in zip(self.sizes.T, self.odds(every, multipliers), strict=True):
            odds[odds < NEGLIGIBLE**1.5] = 0
            counts[:, part] = (odds * (total / odds.sum(axis=0))).T
        return counts


def _logistic_moments(mix: Floats, people: Floats) -> Moments:
    products, groups = _products(mix), mix.shape[1]

    def moments(rows: Ints, multipliers: Floats) -> tuple[Floats, Floats, Floats]:
        logit = multipliers @ mix.T
        odds = np.exp(-np.abs(logit))
        likelier = 1 / (1 + odds)
        rarer = odds * likelier
        weight = people[rows]
        value = np.einsum("ct,ct->c", weight, np.maximum(logit, 0) - np.log(likelier))
        mean = (weight * np.where(logit > 0, likelier, rarer)) @ mix
        return value, mean, ((weight * likelier * rarer) @ products).reshape(-1, groups, groups)

    return moments


def _minimise(moments: Moments, target: Floats, start: Floats) -> Floats:
    multipliers = start.copy()
    every = np.arange(len(target))
    hard = _newton(moments, target, multipliers, every, EXACT_RIDGE, steps=30, longest=3.0)
    if hard.size:
        multipliers[hard] = 0
        for ridge in RIDGE_STAGES:
            failed = _newton(moments, target, multipliers, hard, ridge, steps=500, longest=np.inf)
        if failed.size:
            raise SolverError("the maximum-entropy fit of the households did not converge.")
    return multipliers


def _newton(
    moments: Moments,
    target: Floats,
    multipliers: Floats,
    rows: Ints,
    ridge: float,
    *,
    steps: int,
    longest: float,
) -> Ints:
    """Improve these rows' multipliers in place. Returns the rows that did not converge."""
    identity = np.eye(target.shape[1])

    def dual(rows: Ints, at: Floats) -> tuple[Floats, Floats, Floats]:
        value, mean, covariance = moments(rows, at)
        value += ((0.5 * ridge * at - target[rows]) * at).sum(axis=1)
        return value, mean - target[rows] + ridge * at, covariance + ridge * identity

    value, gradient, hessian = dual(rows, multipliers[rows])
    length = np.ones(len(rows))
    for _ in range(steps):
        # Large multipliers round the exponents, which bounds what can be asked of a step.
        noise = 1e-14 * (1 + np.abs(multipliers[rows]).max(axis=1))
        left = np.abs(gradient).max(axis=1) > TOLERANCE + noise
        rows, value, gradient, hessian = rows[left], value[left], gradient[left], hessian[left]
        if not rows.size:
            break
        step = -np.linalg.solve(hessian, gradient[:, :, None])[:, :, 0]
        length = np.minimum(length[left], longest / np.abs(step).max(axis=1))
        step *= length[:, None]
        new_value, new_gradient, new_hessian = dual(rows, multipliers[rows] + step)
        better = new_value <= value + 0.1 * (gradient * step).sum(axis=1) + noise[left]
        multipliers[rows[better]] += step[better]
        value[better], gradient[better] = new_value[better], new_gradient[better]
        hessian[better] = new_hessian[better]
        length = np.where(better, 1.0, length / 4)
    return rows
