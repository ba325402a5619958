"""The options that each kind of targeting allows."""

from dataclasses import dataclass

import numpy as np

from vaxplan.arrays import Flags, Ints
from vaxplan.model.households import HouseholdTypes


@dataclass(frozen=True, eq=False)
class Options:
    """Each household type's options, type after type. The first invites nobody, the last most."""

    counts: Ints  # (types,)
    starts: Ints  # (types,)
    invited: Ints  # (options, age groups)

    @property
    def type_index(self) -> Ints:
        return np.repeat(np.arange(len(self.counts)), self.counts)


def member_options(types: HouseholdTypes, eligible: Flags) -> Options:
    """Every way to pick among a type's eligible members."""
    choices = types.members * eligible + 1
    counts = np.ones(len(choices), dtype=np.int64)
    picks: list[Ints] = []
    for group in range(choices.shape[1]):
        copies = choices[:, group].repeat(counts)
        rank = np.arange(copies.sum()) - (copies.cumsum() - copies).repeat(copies)
        picks = [*(pick.repeat(copies) for pick in picks), rank.astype(np.int8)]
        counts = counts * choices[:, group]
    return Options(counts, counts.cumsum() - counts, np.stack(picks, axis=1))


def household_options(types: HouseholdTypes, eligible: Flags) -> Options:
    """Nobody, or every eligible member."""
    count = len(types.members)
    invited = np.zeros((2 * count, len(eligible)), dtype=np.int8)
    invited[1::2] = types.members * eligible
    return Options(np.full(count, 2), 2 * np.arange(count), invited)  # type: ignore[arg-type]


def age_sets(eligible: Flags) -> Flags:
    """Every set of eligible age groups, from none to all."""
    groups = np.flatnonzero(eligible)
    sets = np.zeros((2 ** len(groups), len(eligible)), dtype=bool)
    sets[:, groups] = np.arange(len(sets))[:, None] >> np.arange(len(groups)) & 1
    return sets
