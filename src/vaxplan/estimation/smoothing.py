"""Smooth paths behind noisy weekly counts: a latent Gaussian model, by Laplace's approximation.

A place has a few paths x, each an autoregression. The first is of log infections. A count has the
mean

    exposure * exp(the sum of some other paths) * sum_k delay_k rate_(w-k) exp(x_(w-k))

and is negative binomial. No week meets a distant one, so the precision of all places together is
one banded matrix, which LAPACK factors in a time that is linear in its size.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.linalg.lapack import dtbtrs

from vaxplan.arrays import Floats

_MOST_STEPS, _LONGEST_STEP, _SETTLED = 40, 1.0, 0.01
_OUTLIER = 2.5  # standard deviations, past which a count pulls no harder


class Path(NamedTuple):
    """x_w = (level + growth) x_(w-1) - level growth x_(w-2) + push_w + sd * a standard normal.

    So `level` is the share of its value that a path keeps each week, and `growth` that of its last
    change. Arrays are by (place, week).
    """

    level: float
    growth: float
    sd: float | Floats
    first_sd: float
    push: float | Floats = 0.0


class Observed(NamedTuple):
    """One series. Arrays are by (place, week), and `exposure` is 0 where there is no count."""

    counts: Floats
    exposure: Floats
    rate: Floats  # for each infection of that week
    delay: Floats  # the shares of 0, 1, 2 and more weeks
    scales: tuple[int, ...]  # the paths that multiply it
    noise: float  # the standard deviation of its log, beyond Poisson's

    def by_delay(self, x: Floats) -> Floats:
        """What each earlier week adds to the mean, before exposure: (weeks ago, place, week)."""
        events, scale = self.rate * np.exp(x[..., 0]), np.exp(x[..., self.scales].sum(axis=-1))
        return np.array([p * _later(events, k) * scale for k, p in enumerate(self.delay)])


class _Rows(NamedTuple):
    """An equation for each place and week: a sum of paths' values is near a target."""

    terms: Sequence[tuple[int, int, Floats]]  # weeks ago, path, coefficient
    target: Floats
    weight: Floats

    def at(self, x: Floats) -> Floats:
        return np.asarray(sum(times * _later(x[..., p], ago) for ago, p, times in self.terms))


def _later(values: Floats, weeks: int) -> Floats:
    moved = np.zeros(values.shape)
    moved[..., weeks:] = values[..., : max(values.shape[-1] - weeks, 0)]
    return moved


def _prior(at: int, path: Path, shape: tuple[int, ...]) -> _Rows:
    one, two = np.full(shape, path.level + path.growth), np.full(shape, path.level * path.growth)
    sd = np.ones(shape) * path.sd
    sd[:, 0] = path.first_sd
    if path.growth:  # its first change is as large as any later one may have become
        one[:, 1], sd[:, 1] = path.level, sd[:, 1] / np.sqrt(1 - min(path.growth, 0.99) ** 2)
    terms = [(0, at, np.ones(shape)), (1, at, -one), (2, at, two)]
    return _Rows(terms, path.push * np.ones(shape), sd**-2)


def _linearised(series: Observed, x: Floats) -> _Rows:
    """Fisher's scoring: the count as an equation in the log of its mean, near these paths."""
    parts = series.by_delay(x)
    total = np.maximum(parts.sum(axis=0), 1e-30)
    counts, mean = series.counts, np.maximum(total * series.exposure, 1e-30)
    weight, size = (series.exposure > 0) / (1 / mean + series.noise**2), series.noise**-2
    deviance = counts * np.log(np.maximum(counts, 1e-30) / mean)
    deviance -= (counts + size) * np.log((counts + size) / (mean + size))
    weight *= _OUTLIER / np.sqrt(np.maximum(2 * deviance, _OUTLIER**2))
    terms = [(ago, 0, part / total) for ago, part in enumerate(parts)]
    rows = _Rows([*terms, *((0, p, np.ones(mean.shape)) for p in series.scales)], mean, weight)
    return rows._replace(target=rows.at(x) + (counts / mean - 1) * (series.exposure > 0))


@dataclass(frozen=True, eq=False)
class Posterior:
    """A normal distribution of the paths, by (place, week, path)."""

    mean: Floats
    factor: Floats  # the lower Cholesky factor of its precision, in LAPACK's banded form
    evidence: float  # the log likelihood of the paths' and the series' settings, up to a constant

    @classmethod
    def near(cls, x: Floats, paths: Sequence[Path], series: Sequence[Observed]) -> Self:
        """With the counts' means made linear about these paths."""
        places, weeks, count = x.shape
        every = [_prior(at, path, (places, weeks)) for at, path in enumerate(paths)]
        every += [_linearised(each, x) for each in series]
        width = count * (1 + max(ago for rows in every for ago, _, _ in rows.terms))
        band, pull = np.zeros((width, count, places, weeks)), np.zeros(x.shape)
        for terms, target, weight in every:
            for ago, path, times in terms:
                weighted, until = (weight * times)[:, ago:], max(weeks - ago, 0)
                pull[:, :until, path] += weighted * target[:, ago:]
                for other_ago, other, by in terms:
                    if (apart := (ago - other_ago) * count + other - path) >= 0:
                        band[apart, path, :, :until] += weighted * by[:, ago:]
        columns = np.ascontiguousarray(band.transpose(2, 3, 1, 0)).reshape(-1, width).T
        factor = cholesky_banded(columns, overwrite_ab=True, lower=True, check_finite=False)
        mean = cho_solve_banded((factor, True), pull.ravel(), check_finite=False).reshape(x.shape)
        evidence = -np.log(factor[0]).sum()
        for rows in every:
            misfit = (rows.weight * (rows.target - rows.at(mean)) ** 2).sum()
            evidence += (np.log(rows.weight[rows.weight > 0]).sum() - misfit) / 2
        return cls(mean, factor, float(evidence))

    @classmethod
    def fitted(cls, x: Floats, paths: Sequence[Path], series: Sequence[Observed]) -> Self:
        """About the likeliest paths, which are sought from these."""
        for step in range(_MOST_STEPS):
            found = cls.near(x, paths, series)
            moved = np.abs(found.mean - x).max(axis=(1, 2), keepdims=True)
            if np.quantile(moved, 0.95) < _SETTLED and moved.max() < 10 * _SETTLED:
                break
            # Shorter steps in the end, since a place may swing between two fits of an outlier.
            x = x + (found.mean - x) / np.maximum(moved / _LONGEST_STEP, 1 + (step > 12))
        return replace(found, mean=x + (found.mean - x) / np.maximum(moved / _LONGEST_STEP, 1))

    def draws(self, count: int, random: np.random.Generator) -> Floats:
        """By (draw, place, week, path). They come in pairs, on either side of the mean."""
        normal = random.standard_normal((-(-count // 2), self.mean.size)).T
        errors, status = dtbtrs(self.factor, normal, "L", "T", overwrite_b=True)
        assert status == 0  # the factor's diagonal is positive
        errors = errors.T.reshape(-1, *self.mean.shape)
        return np.asarray(self.mean + np.concatenate([errors, -errors])[:count])
