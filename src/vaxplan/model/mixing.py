"""Who meets whom outside the home."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from vaxplan.arrays import Floats, Ints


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
