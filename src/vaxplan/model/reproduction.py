"""The household reproduction number by its plain formula.

Nothing here uses the moments, so it can check the solver. The formula is eq. 6 of Ntaimo 2026.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial

import numpy as np

from vaxplan.arrays import Floats, Ints
from vaxplan.model.community import Community
from vaxplan.model.generation import AgeGeneration, Generation, age_pairs, contacts
from vaxplan.model.households import Policy
from vaxplan.model.scenarios import Disease

# Scenario-option pairs, and options, at a time: the work then stays in the CPU's cache.
_BLOCK, _OPTIONS = 16_000, 128


def dilution_factor(size: Ints, dilution: float) -> Floats:
    """What household transmission is multiplied by in a household of this size."""
    factor: Floats = np.maximum(size - 1.0, 1.0) ** -dilution
    return factor


def option_q(
    disease: Disease,
    uptake: Floats,
    members: Ints,
    invited: Ints,
    status: Ints,
    scenarios: slice = slice(None),
) -> Floats:
    """`q` for each (scenario, option): the infections that a household causes per contact.

        s_i = p_i - e_i f_i
        q   = sum beta lam z s
              +  b [sum beta lam z^2 (f e (1 - e) - s)  +  (sum beta z s)(sum lam z s)]

    Each sum is a row of the scenario's values times the option's column of p above f.
    """
    b = disease.household_transmission[scenarios, None]
    q = np.empty((len(b), len(members)))
    for k in np.flatnonzero(np.bincount(status)):
        e = disease.efficacy[scenarios, k] * uptake[k]
        beta, lam, own = (values[scenarios, k] for values in disease.with_immunity)
        first, both, by_beta, by_lam = (
            np.hstack([w, -w * e]) for w in (own, beta * lam, beta, lam)
        )
        variance = np.hstack([np.zeros_like(e), beta * lam * e * (1 - e)])
        single, by_beta = np.hstack([first, b * (variance - both)]), b * by_beta
        rows = np.flatnonzero(status == k)
        for options in np.array_split(rows, -(-len(rows) // _OPTIONS)):
            counts = np.vstack([members[options].T, invited[options].T]).astype(float, order="C")
            diluted = counts * dilution_factor(members[options].sum(axis=1), disease.dilution)
            stacked, step = np.vstack([counts, diluted]), _BLOCK // len(options)
            for start in range(0, len(b), step):
                some = slice(start, start + step)
                block = by_beta[some] @ diluted
                block *= by_lam[some] @ counts
                block += single[some] @ stacked
                q[some, options] = block
    return q


@dataclass(frozen=True, eq=False)
class Headcount:
    """The sums over a policy's options that `q` takes, per head.

    An option is a column of p above f, or of p alone where nobody is invited. f counts those who
    accept. `q` is of the second degree in that column.
    """

    people: Floats  # (statuses, rows of the column)
    pairs: Floats  # (statuses, rows, rows): of two housemates, times the dilution factor

    @classmethod
    def of(cls, community: Community, policy: Policy | None) -> "Headcount":
        households, types = community.households, community.households.types
        weight, status, size = households.counts / households.population, types.status, types.size
        uptake, groups = community.vaccine.uptake, types.members.shape[1]
        counts, accepts = types.heads.T, np.ones_like(uptake)
        if policy is not None:
            kinds, accepts = policy.type_index, np.hstack([accepts, uptake])
            weight, status, size = weight[kinds] * policy.share, status[kinds], size[kinds]
            counts = np.empty((2 * groups, len(kinds)))
            counts[:groups], counts[groups:] = types.heads.take(kinds, axis=0).T, policy.invited.T
        diluted = weight = weight * (status == np.arange(types.statuses)[:, None])
        if dilution := community.scenarios.disease.dilution:
            diluted = weight * dilution_factor(size, dilution)
        pairs = (counts * diluted[:, None]) @ counts.T
        # Nobody is their own housemate. A person is in two rows of one age if they are invited.
        first, second = _same_age(len(counts), groups)
        pairs[:, first, second] -= (diluted @ counts.T)[:, np.maximum(first, second)]
        return cls(weight @ counts.T * accepts, pairs * accepts[:, None] * accepts[:, :, None])


@cache
def _same_age(rows: int, groups: int) -> tuple[Ints, ...]:
    age = np.arange(rows) % groups
    return np.nonzero(age[:, None] == age)


class _PolicyRows:
    """What multiplies a column of p above f, by (status, p or f, age group, scenario)."""

    def __init__(self, disease: Disease) -> None:
        e, beta, lam, own = (
            np.moveaxis(values, 0, -1) for values in (disease.efficacy, *disease.with_immunity)
        )
        # They give the sums of beta lam z s, of b beta z s and of lam z s.
        self.own, self.by_beta, self.by_lam = (
            np.ascontiguousarray(np.stack([w, -w * e], axis=1))
            for w in (own, beta * disease.household_transmission, lam)
        )

    @cached_property
    def by_pair(self) -> Floats:
        """What two housemates add, both ways round: by (p or f, p or f, status, pair, scenario)."""
        i, j = age_pairs(self.own.shape[2])
        beta, lam = (rows.swapaxes(0, 1) for rows in (self.by_beta, self.by_lam))
        both = beta[:, None, :, i] * lam[:, :, j] + lam[:, None, :, i] * beta[:, :, j]
        return np.ascontiguousarray(both * np.where(i == j, 0.5, 1.0)[:, None])


_rows = lru_cache(maxsize=3)(_PolicyRows)


def generation(community: Community, disease: Disease, count: Headcount) -> Generation:
    """`q` summed over a policy's options: under a matrix, for each pair of age groups."""
    rows = _rows(disease)
    mixing = community.mixing
    scenarios, statuses, groups = disease.efficacy.shape
    halves = count.people.shape[1] // groups
    if not mixing.even:
        (i, j), own = mixing.pairs, rows.own[:, :halves]
        pairs = count.pairs.reshape(statuses, halves, groups, halves, groups)[:, :, i, :, j]
        first = np.zeros((len(i), scenarios))
        first[i == j] = np.einsum("kai,kais->is", count.people.reshape(own.shape[:-1]), own)
        later = np.einsum("pkab,abkps->ps", pairs, rows.by_pair[:halves, :halves])
        return AgeGeneration(first, later, mixing)
    first_case, later = np.zeros(scenarios), np.zeros(scenarios)
    for k in range(statuses):
        own, by_beta, by_lam = (
            part[k, :halves].reshape(-1, scenarios)
            for part in (rows.own, rows.by_beta, rows.by_lam)
        )
        first_case += count.people[k] @ own
        later += np.einsum("is,is->s", by_beta, count.pairs[k] @ by_lam)
    return Generation(np.maximum(first_case, 0), later)


def policy_generation(
    community: Community, policy: Policy | None, disease: Disease | None = None
) -> Generation:
    """With no policy, nobody is newly vaccinated. The disease is the community's unless given."""
    disease = disease or community.scenarios.disease
    return generation(community, disease, Headcount.of(community, policy))


def outside_contacts(
    community: Community, level: int, unvaccinated: Generation | None = None
) -> Floats:
    """In each scenario. Pass the unvaccinated generation where it is already known."""
    under = partial(policy_generation, community, None)
    return contacts(community.scenarios, level, unvaccinated or under(), under)


def reproduction_number(community: Community, policy: Policy | None, level: int = 0) -> Floats:
    """R under a policy, in each scenario."""
    return outside_contacts(community, level) * policy_generation(community, policy).total


def spectral_radius(
    community: Community, count: Headcount, scenarios: Ints | slice = slice(None)
) -> Floats:
    """That of K D, in each scenario: what R stands in for, at one outside contact.

    n_i      = z_i (p_i - e_i f_i)
    pairs_ij = n_i n_j - [i = j] z_i^2 (p_i - f_i e_i (2 - e_i))
    D_ij     = beta_i lam_j ([i = j] n_i + b pairs_ij)
    """
    rows = _rows(community.scenarios.disease)
    own, beta, lam = (part[..., scenarios] for part in (rows.own, rows.by_beta, rows.by_lam))
    shape, mixing = own.shape[:-1], community.mixing
    pairs = count.pairs.reshape(*shape, *shape[1:])
    both = np.einsum("kais,kaibj,kbjs->sij", beta, pairs, lam)
    both += np.einsum("kai,kais->si", count.people.reshape(shape), own)[:, None] * np.eye(shape[2])
    kernel = mixing.kernel[np.ix_(mixing.pool, mixing.pool)]
    return np.asarray(np.abs(np.linalg.eigvals(kernel @ both)).max(axis=1))
