"""From one generation of household outbreaks to R, and its link to the familiar Rt."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from vaxplan.arrays import Floats, Ints
from vaxplan.errors import SolverError
from vaxplan.model.eigenvalues import leading
from vaxplan.model.scenarios import Disease, Scenarios


@cache
def age_pairs(groups: int) -> tuple[Ints, Ints]:
    """The unordered pairs of age groups."""
    first, second = np.triu_indices(groups)
    return first, second


@dataclass(frozen=True, eq=False)
class Mixing:
    """One community's contacts. Even mixing is one pool of every age; a matrix has one for each."""

    pool: Ints  # (age groups,)
    kernel: Floats  # (pools, pools): K, the contacts between two people, with a mean of 1
    factor: Floats  # (pools, rank): F, where F F' is K without its negative eigenvalues

    @classmethod
    def of(cls, matrix: Floats | None, people: Floats) -> "Mixing":
        """From the contacts per pair of people, in any unit, and the people by age group."""
        if matrix is None:
            return cls(np.zeros(len(people), dtype=np.int64), np.ones((1, 1)), np.ones((1, 1)))
        shares, present = people / people.sum(), people > 0
        kernel = matrix * np.outer(present, present) / (float(shares @ matrix @ shares) or 1.0)
        root = np.sqrt(shares)
        values, vectors = np.linalg.eigh(kernel * np.outer(root, root))
        kept = values >= min(1e-13 * values[-1], values[-1])
        factor = vectors[:, kept] * np.sqrt(np.maximum(values[kept], 0))
        factor *= np.divide(1, root, out=np.zeros_like(root), where=present)[:, None]
        return cls(np.arange(len(people)), kernel, factor)

    @cached_property
    def even(self) -> bool:
        return not self.pool.any() and bool(self.kernel[0, 0])

    @property
    def linear(self) -> bool:
        """Whether R is linear in a policy, as under even mixing or relative `contacts`."""
        return len(self.factor.T) == 1

    @cached_property
    def monotone(self) -> bool:
        """Whether a dose never raises R. Dropping eigenvalues can leave negative contacts."""
        return bool((self.factor @ self.factor.T >= -1e-12).all())

    @property
    def pairs(self) -> tuple[Ints, Ints]:
        return age_pairs(len(self.pool))

    @cached_property
    def projection(self) -> Floats:
        """Takes D, summed both ways round for each pair of age groups, to F' (D + D') F / 2."""
        first, second = (self.factor[side].T for side in self.pairs)
        one_way = first[:, None] * second[None]
        return np.asarray(one_way + one_way.transpose(1, 0, 2)).reshape(-1, first.shape[1]) / 2


_RT_SETTLED = 2e-4  # a step's error is well below the square of its move
_MOST_STEPS = 60


@dataclass(frozen=True, eq=False)
class Generation:
    """R at one outside contact, in each scenario, split by where the infecting case caught it."""

    first_case: Floats  # G0: from the case that brought it home
    later_cases: Floats  # G - G0: from the housemates that case infects

    def at(self, growth: Floats) -> Floats:
        """G(t): the first case counts `growth` times, as it comes a generation sooner."""
        return growth * self.first_case + self.later_cases

    @property
    def total(self) -> Floats:
        return self.first_case + self.later_cases

    def rt(self, contacts: Floats) -> Floats:
        """The individual Rt at these outside contacts: the positive root of t^2 = m G(t)."""
        half = contacts * self.first_case / 2
        rt: Floats = half + np.sqrt(np.maximum(half**2 + contacts * self.later_cases, 0))
        return rt


@dataclass(frozen=True, eq=False)
class AgeGeneration(Generation):
    """Under a contact matrix: both parts are by (pair of age groups, scenario).

    R is the largest, over weights on the age groups, of an evenly mixed R in which each group's
    susceptibility and infectivity are multiplied by its weight.
    """

    mixing: Mixing

    def leading(self, by_pair: Floats) -> tuple[Floats, Floats]:
        """R at one outside contact, and the weights that give it, for any D."""
        rank = self.mixing.factor.shape[1]
        matrices = self.mixing.projection @ by_pair
        values, vectors = leading(matrices.reshape(rank, rank, -1))
        return np.maximum(values, 0), self.mixing.factor @ vectors

    @cached_property
    def _at_one(self) -> tuple[Floats, Floats]:
        return self.leading(self.first_case + self.later_cases)

    def at(self, growth: Floats) -> Floats:
        return self.leading(super().at(growth))[0]

    @property
    def total(self) -> Floats:
        return self._at_one[0]

    @property
    def weights(self) -> Floats:
        """Those that give R, by (age group, scenario)."""
        return self._at_one[1]

    def by_pair(self, weights: Floats) -> Floats:
        first, second = self.mixing.pairs
        return weights[first] * weights[second]

    def rt(self, contacts: Floats) -> Floats:
        """Fix the weights, solve for Rt, and weigh again. Every step rises towards the root."""
        rt, weights = np.zeros_like(contacts), self.weights
        going, rest = np.arange(len(rt)), self
        for _ in range(_MOST_STEPS):
            products, parts = self.by_pair(weights), (rest.first_case, rest.later_cases)
            even = Generation(*(np.einsum("ps,ps->s", products, part) for part in parts))
            before, rt[going] = rt[going], even.rt(contacts[going])
            if not (moving := np.abs(rt[going] - before) > _RT_SETTLED * rt[going]).any():
                return rt
            if not moving.all():
                going = going[moving]
                rest = AgeGeneration(parts[0][:, moving], parts[1][:, moving], self.mixing)
            weights = self.leading(Generation.at(rest, rt[going]))[1]
        raise SolverError("Rt did not settle.")


def contacts(
    scenarios: Scenarios,
    level: int,
    unvaccinated: Generation,
    under: Callable[[Disease], Generation],
) -> Floats:
    """Outside contacts in each scenario at a level. An Rt is converted before the multiplier.

    `under` gives the unvaccinated generation under another disease, for converting an `r0`.
    """
    assert not scenarios.awaits_estimate  # see `vaxplan.estimation.estimated`
    given: Floats = scenarios.contacts_or_rt[level]
    if scenarios.is_rt[level]:
        if scenarios.rt_is_r0 and scenarios.disease.immune is not None:
            unvaccinated = under(scenarios.disease.nobody_immune)
        if scenarios.rt_means == "individual":
            given = _ratio(given**2, unvaccinated.at(given))
        else:
            given = _ratio(given, unvaccinated.total)
    return given * scenarios.multiplier[level]


def _ratio(top: Floats, bottom: Floats) -> Floats:
    """Where nobody can be infected, contacts do not matter: take 0."""
    ratio: Floats = top / (bottom if bottom.min() > 0 else np.where(bottom > 0, bottom, np.inf))
    return ratio
