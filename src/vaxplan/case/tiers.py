"""The tiers of an order: who is in each, and the names by which they are read and written."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vaxplan.arrays import Flags
from vaxplan.case.schema.campaign import GENERAL
from vaxplan.sources.communities import Places
from vaxplan.tables.ages import lowest_age
from vaxplan.tables.names import fold, suggestion

UP_TO_FLOOR = ", up to their floor"
_EVERYONE = "everyone", "everyone else"
_BETWEEN_NAMES = re.compile(r"(, and |, |; | and )")
_MOST_PIECES = 500


class Tier(NamedTuple):
    """People who are served together.

    A cell is an age group and a group, numbered `age * groups + group`.
    """

    cells: tuple[int, ...] = ()  # in every community
    local: tuple[tuple[int, int], ...] = ()  # each a community, and a cell there
    to_floor: bool = False  # whether it ends at their floor, and not with the last of the willing

    def members(self, shape: tuple[int, ...]) -> Flags:
        """By (community, cell)."""
        members = np.zeros(shape, bool)
        members[:, list(self.cells)] = True
        members[tuple(np.array(self.local, np.int64).reshape(-1, 2).T)] = True
        return members

    def __bool__(self) -> bool:
        return bool(self.cells or self.local)


Order = tuple[Tier, ...]


def in_turn(*tiers: Tier) -> Order:
    """The tiers, each without those whom an earlier one serves in full."""
    cells: set[int] = set()
    local: set[tuple[int, int]] = set()
    order = []
    for tier in tiers:
        own = {cell for cell in tier.cells if cell not in cells}
        there = {at for at in tier.local if at not in local and at[1] not in cells | own}
        order.append(Tier(tuple(sorted(own)), tuple(sorted(there)), tier.to_floor))
        if not tier.to_floor:
            cells, local = cells | own, local | there
    return tuple(filter(None, order))


@dataclass(frozen=True, eq=False)
class Cells:
    """A campaign's age groups, groups and communities, and the sets of them that have names."""

    age_groups: tuple[str, ...]
    groups: tuple[str, ...]  # `general` is last
    places: Places

    def __len__(self) -> int:
        return len(self.age_groups) * len(self.groups)

    @cached_property
    def named(self) -> dict[str, tuple[int, ...]]:
        """As `campaign.priority` spells them. Whole groups and ages come before single cells."""
        grid = np.arange(len(self)).reshape(len(self.age_groups), -1)
        sets = dict(zip(self.groups, grid.T, strict=True))
        sets |= dict(zip(self.age_groups, grid, strict=True))
        for age, row in zip(self.age_groups, grid, strict=True):
            sets |= {f"{group}/{age}": row[at : at + 1] for at, group in enumerate(self.groups)}
        return {name: tuple(cells.tolist()) for name, cells in sets.items()}

    @cached_property
    def in_words(self) -> dict[str, str]:
        """By each of those names, what a report calls it."""
        public = "the general public" if len(self.groups) > 1 else "people"
        groups = {group: group for group in self.groups} | {GENERAL: public}
        words = dict(groups)
        for age in self.age_groups:
            aged = f"aged {age}" if age[:1].isdigit() else f"in the age group {age}"
            words[age] = f"people {aged}"
            words |= {f"{group}/{age}": f"{who} {aged}" for group, who in groups.items()}
        return words

    @property
    def oldest_first(self) -> Order:
        ages = np.array([lowest_age(label) for label in self.age_groups], float)
        # Labels that give no ages are taken to be listed from the youngest.
        youngest_first = np.arange(len(ages)) if np.isnan(ages).any() else np.argsort(ages)
        return tuple(Tier(self.named[self.age_groups[at]]) for at in youngest_first[::-1])

    @property
    def everyone(self) -> Tier:
        return Tier(tuple(range(len(self))))

    def fewest_names(self, cells: Collection[int], spoken_for: Collection[int]) -> list[str]:
        """Those that cover these cells. They may also cover any that are `spoken_for`."""
        left, allowed, found = set(cells), {*spoken_for, *cells}, []
        names = {name: set(own) for name, own in self.named.items() if set(own) <= allowed}
        if len(self.groups) == 1:
            names = {age: names[age] for age in self.age_groups if age in names}
        while left:
            found.append(max(names, key=lambda name: (len(names[name] & left), -len(names[name]))))
            left -= names[found[-1]]
        return found

    def parts(self, tier: Tier, spoken_for: Collection[int]) -> Iterator[tuple[int | None, str]]:
        """A tier as names, each with any community. All of a community has an empty name."""
        yield from ((None, name) for name in self.fewest_names(tier.cells, spoken_for))
        for place in dict.fromkeys(place for place, _ in tier.local):
            own = [cell for at, cell in tier.local if at == place]
            whole = len({*own, *spoken_for}) == len(self)
            for name in [""] if whole else self.fewest_names(own, spoken_for):
                yield place, name

    def spelt(self, tier: Tier, spoken_for: Collection[int] = ()) -> tuple[str, ...]:
        """As `campaign.priority` takes it."""
        return tuple(
            name if place is None else "/".join(filter(None, [self.places.ids[place], name]))
            for place, name in self.parts(tier, spoken_for)
        )

    def order(self, priority: Sequence[Sequence[str]]) -> Order:
        """A cell belongs to the first tier that lists it. Raises ValueError for a wrong name."""
        order: Order = ()
        for names in priority:
            if names[0].endswith(UP_TO_FLOOR):  # every order has its floors already
                continue
            parts = [part for name in names for part in self._read(name)]
            tier = Tier(sum((p.cells for p in parts), ()), sum((p.local for p in parts), ()))
            if len(longer := in_turn(*order, tier)) == len(order):
                raise ValueError(f"everyone in '{names[0]}' is in an earlier tier")
            order = longer
        return order

    @cached_property
    def _by_spelling(self) -> dict[str, tuple[int, ...]]:
        found = dict.fromkeys(_EVERYONE, self.everyone.cells)
        for age in self.age_groups:
            found |= {_key(f"{age}/{g}"): self.named[f"{g}/{age}"] for g in self.groups}
        found |= {_key(words): self.named[name] for name, words in self.in_words.items()}
        return found | {_key(name): cells for name, cells in self.named.items()}

    def _read(self, text: str) -> list[Tier]:
        """One name, or a list of them as the calendar writes it. A name may hold a comma itself."""
        pieces = _BETWEEN_NAMES.split(text, _MOST_PIECES)
        read: dict[int, list[Tier]] = {0: []}
        for start in range(0, len(pieces), 2):
            for end in range(start + 1, len(pieces) + 1, 2) if start in read else ():
                if tier := self._one("".join(pieces[start:end])):
                    tiers = [*read[start], tier]
                    read[end + 1] = min(read.get(end + 1, tiers), tiers, key=len)
        if len(pieces) + 1 not in read:
            usual = "Write '65+', 'GROUP', 'GROUP/65+' or 'COMMUNITY/65+'."
            hint = suggestion(text, [*self.named, *self.places.names], usual)
            raise ValueError(f"'{text}' is no age group, group or community. {hint}")
        return read[len(pieces) + 1]

    def _one(self, name: str) -> Tier | None:
        if cells := self._by_spelling.get(_key(name)):
            return Tier(cells)
        splits = [(name, _EVERYONE[0])]
        for mark in re.finditer("/| in ", name):
            before, after = name[: mark.start()], name[mark.end() :]
            splits += [(before, after), (after, before)]
        for community, who in splits:
            cells = self._by_spelling.get(_key(who))
            if cells and (place := self.places.find(community.strip())) >= 0:
                return Tier(local=tuple((place, cell) for cell in cells))
        return None


def _key(name: str) -> str:
    return "/".join(map(fold, name.split("/"))).removeprefix("the rest of ")
