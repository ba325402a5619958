"""How transmission changes from today's: drift, fading, the season and a variant.

In week w, from 0, it is multiplied by the product of:

    drift     exp(D_w), where D_w = 0.95 D_(w-1) + drift * a standard normal
    fading    (common / rt) ^ (1 - (1 - local_fading)^w)
    season    1 + amplitude cos(2 pi (days since the peak) / 365.25)
    variant   (1 + advantage f_w) / (1 + advantage f_0), where f is its share of infections

An estimate from counts has paths of its own in place of the first two: see `outlook`.
"""

from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Self

import numpy as np

from vaxplan.arrays import Floats

DRIFT_KEPT = 0.95  # from one week to the next


@dataclass(frozen=True, eq=False)
class Change:
    """The multiplier on transmission, in parts that are small enough to keep for a nation."""

    common: Floats  # (weeks, scenarios)
    faded: Floats  # (weeks,): the share of a community's difference that has gone
    difference: Floats  # (scenarios, communities): the log of the common Rt over its own
    wander: Floats | None  # (weeks, scenarios, communities): the log of each one's own path
    generations: Floats  # (weeks,): since the start
    variant: Floats  # (2, scenarios, communities): its share, and its advantage

    def part(self, scenarios: slice, communities: slice) -> Self:
        return replace(
            self,
            common=self.common[:, scenarios],
            difference=self.difference[scenarios, communities],
            wander=None if self.wander is None else self.wander[:, scenarios, communities],
            variant=self.variant[:, scenarios, communities],
        )

    def by_week(self) -> Floats:
        """By (week, scenario, community), or what broadcasts to that."""
        change = self.common[:, :, None]
        if self.difference.any():
            change = change * np.exp(self.faded[:, None, None] * self.difference)
        if self.wander is not None:
            change = change * np.exp(self.wander)
        share, advantage = self.variant
        if share.any():
            change = change * (1 + advantage * self.variant_shares()) / (1 + advantage * share)
        return change

    def variant_shares(self) -> Floats:
        """f, by (week, scenario, community)."""
        share, advantage = self.variant
        others = (1 - share) * (1 + advantage) ** -self.generations[:, None, None]
        return np.asarray(share / np.maximum(share + others, np.finfo(float).tiny))


def even_normals(random: np.random.Generator, rows: int, count: int) -> Floats:
    """Rows of standard normals, each with one from every slice of equal probability.

    A row depends on no later one, so a longer horizon begins with the same paths.
    """
    ranks = map(NormalDist().inv_cdf, (np.arange(count) + 0.5) / count)
    values = np.fromiter(ranks, float)
    return np.array([random.permutation(values) / (values.std() or 1) for _ in range(rows)])


def drifting(
    drift: float, weeks: int, scenarios: int, random: np.random.Generator, gone: int = 0
) -> Floats:
    """D, by (week, scenario), from the shocks that follow those of the weeks `gone`."""
    paths = drift * even_normals(random, gone + weeks, scenarios)[gone:]
    for week in range(1, weeks):
        paths[week] += DRIFT_KEPT * paths[week - 1]
    return paths


def from_common_rt(rt: Floats, population: Floats) -> Floats:
    """`Change.difference`, from Rt by (scenario, community)."""
    common = rt @ population[:, None] / population.sum()
    times = np.divide(common, rt, out=np.ones_like(rt), where=rt > 0)
    return np.asarray(np.log(times).round(14))  # so that equal Rts differ by exactly 0
