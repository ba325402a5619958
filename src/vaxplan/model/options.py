"""The options that each kind of targeting allows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vaxplan.arrays import Flags, Ints
from vaxplan.model.households import HouseholdTypes


@dataclass(frozen=True, eq=False)
class Options:
    """Each household type's options, numbered from nobody to everyone eligible.

    An option is a listed `stem` plus 0 to `room` members of the type's `free` age group. Leaving
    that group out of the list makes it several times shorter.
    """

    stem_counts: Ints  # (types,)
    stems: Ints  # (stems, age groups), type after type, with 0 for the free group
    free: Ints  # (types,)
    room: Ints  # (types,)

    @cached_property
    def starts(self) -> Ints:
        starts: Ints = self.stem_counts.cumsum() - self.stem_counts
        return starts

    @cached_property
    def counts(self) -> Ints:
        return self.stem_counts * (self.room + 1)

    def invited(self, type_index: Ints, number: Ints) -> Ints:
        """The members that these options invite."""
        stem, extra = np.divmod(number, self.room[type_index] + 1)
        invited = self.stems.take(self.starts[type_index] + stem, axis=0)
        invited[np.arange(len(stem)), self.free[type_index]] += extra.astype(invited.dtype)
        return invited


def ranks(counts: Ints) -> Ints:
    """0 to n - 1 for each count n, end to end."""
    starts: Ints = counts.cumsum() - counts
    return np.arange(int(counts.sum())) - starts.repeat(counts)


def member_options(types: HouseholdTypes, eligible: Flags) -> Options:
    """Every way to pick among a type's eligible members."""
    members = types.members * eligible
    free, room = members.argmax(axis=1), members.max(axis=1)
    members[np.arange(len(free)), free] = 0
    counts = np.ones(len(members), dtype=np.int64)
    picks: list[Ints] = []
    for choices in members.T + 1:
        copies = choices.repeat(counts)
        picks = [*(pick.repeat(copies) for pick in picks), ranks(copies).astype(np.int8)]
        counts = counts * choices
    return Options(counts, np.stack(picks, axis=1), free, room)


def household_options(types: HouseholdTypes, eligible: Flags) -> Options:
    """Nobody, or every eligible member."""
    count = len(types.members)
    stems = np.zeros((2 * count, len(eligible)), dtype=np.int64)
    stems[1::2] = types.members * eligible
    none = np.zeros(count, dtype=np.int64)
    return Options(none + 2, stems, none, none)


def age_sets(eligible: Flags) -> Flags:
    """Every set of eligible age groups, from none to all."""
    groups = np.flatnonzero(eligible)
    sets = np.zeros((2 ** len(groups), len(eligible)), dtype=bool)
    sets[:, groups] = np.arange(len(sets))[:, None] >> np.arange(len(groups)) & 1
    return sets
