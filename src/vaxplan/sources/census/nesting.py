"""Which areas of a census table contain others, as their counts show."""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from vaxplan.arrays import Flags, Floats
from vaxplan.tables.names import community_key

_ROUNDING = 1e-3
_MOST_LEVELS = 8
_LEAST_COLUMNS = 3  # fewer could match a sum by chance
_FEW_PARTS = 3
_LEAST_ODDS = 10_000  # against a match by chance, for each area that is tried

Members = dict[int, list[int]]  # the areas directly inside each area that has any


def find_nesting(
    counts: Floats, ids: Sequence[str], subtotal: Flags, columns: Sequence[Sequence[str]]
) -> tuple[Members, Members]:
    """The areas that surely contain others, and those that only may.

    `counts` is (areas, some lines). `subtotal` flags the areas that are labelled as one.
    `columns` have a cell for each area, such as its level or its province.
    """
    sure: Members = {}
    unsure: Members = {}
    if len(ids) < 2 or not counts.size:
        return sure, unsure
    counts = np.nan_to_num(counts).clip(0, 1e15)
    for column in columns:
        sure = _by_level(counts, column) | _by_parent(counts, ids, column) | sure
    if len(set(map(len, ids))) > 1:
        known = set(ids)
        by_code = _by_parent(counts, ids, [_stem(each, known) for each in ids])
        # C10 starts with C1 by chance, so that twins alone show nothing.
        sums = [inside for inside in by_code.values() if len(inside) > 1]
        if len(sums) > 1 or any(_beyond_chance(counts, inside) for inside in sums):
            sure = by_code | sure
    rest = [area for area in range(len(ids)) if area not in sure]

    def proven(area: int, inside: list[int]) -> bool:
        return bool(subtotal[area]) or len(inside) == 1 or _beyond_chance(counts, inside)

    found = _by_position(counts, rest, subtotal, None)
    sides = [area > inside[0] for area, inside in found.items() if proven(area, inside)]
    # An only child is a mere twin, unless other subtotals show on which side its parent stands.
    if sides and (counts[1:] == counts[:-1]).all(axis=1).any():
        found = _by_position(counts, rest, subtotal, 2 * sum(sides) > len(sides))
    for area, inside in found.items():
        (sure if proven(area, inside) else unsure)[area] = inside
    if sum(len(sure.get(area, ())) > 1 and not subtotal[area] for area in found) > 1:
        sure, unsure = sure | unsure, {}  # the table's other subtotals have ordinary names too
    return sure, unsure or _by_share(counts, sure)


def _stem(code: str, known: set[str]) -> str:
    """The longest known code that this one starts with; empty for a name."""
    ends = () if code.isalpha() or " " in code else range(min(len(code), 20) - 1, 1, -1)
    return next((code[:end] for end in ends if code[:end] in known), "")


def innermost(members: Members, area: int) -> list[int]:
    """All the areas inside one that hold no others."""
    found, seen, waiting = [], {area}, list(members[area])
    while waiting:
        if (each := waiting.pop()) not in seen:
            seen.add(each)
            if each in members:
                waiting += members[each]
            else:
                found.append(each)
    return found


def _is_sum(whole: Floats, added: Floats, parts: int, labelled: bool = True) -> bool:
    # Each part may have been rounded, and some offices round to a multiple of 5.
    slack = _ROUNDING * whole + 2 * parts if labelled else np.minimum(_ROUNDING * whole, parts)
    return bool(whole.any() and (np.abs(whole - added) <= slack).all())


def _beyond_chance(counts: Floats, inside: list[int]) -> bool:
    """Small or round numbers add up by chance, and so do made-up towns that are multiples."""
    parts = counts[inside]
    whole = parts.sum(axis=0)
    if len(whole) < _LEAST_COLUMNS or not whole.any():
        return False
    rounded_to = max(int(np.gcd.reduce(parts.round().astype(np.int64), axis=None)), 1)
    odds = np.prod(np.maximum(whole / rounded_to, 1))
    as_multiples = np.outer(parts.sum(axis=1), whole / whole.sum())
    # A few may have been rounded. Many that were are more likely estimates from one set of shares.
    unlike = np.abs(parts - as_multiples).max() > (1 if len(parts) <= _FEW_PARTS else 1e-6)
    return bool(unlike and odds >= _LEAST_ODDS * max(len(counts), 10))


def _groups(column: Sequence[str]) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    for area, cell in enumerate(column):
        groups.setdefault(cell, []).append(area)
    return groups


def _by_level(counts: Floats, column: Sequence[str]) -> Members:
    """The country, its provinces and its districts each add up to the same."""
    if not 2 <= len(set(column)) <= _MOST_LEVELS:
        return {}
    finest, *coarser = sorted(_groups(column).values(), key=len, reverse=True)
    total = counts[finest].sum(axis=0)
    return {
        area: finest
        for level in coarser
        if len(level) < len(finest)
        and _is_sum(total, counts[level].sum(axis=0), len(finest), labelled=False)
        and _beyond_chance(counts, finest)
        for area in level
    }


def _by_parent(counts: Floats, ids: Sequence[str], column: Sequence[str]) -> Members:
    """A column names each area's parent, which has a row of its own."""
    groups = _groups(column)
    if len(groups) < 2 or len(groups) > 0.9 * len(ids) + 1:
        return {}
    place = {community_key(name): area for area, name in enumerate(ids)}
    found = {}
    for cell, group in groups.items():
        if cell and (parent := place.get(community_key(cell))) is not None:
            inside = [area for area in group if area != parent]
            if _is_sum(counts[parent], counts[inside].sum(axis=0), len(inside)):
                found[parent] = inside
    return found


def _by_position(counts: Floats, areas: list[int], subtotal: Flags, below: bool | None) -> Members:
    """An area is the sum of a run of areas just above it, or just below.

    `below` says on which side of an only child its parent stands, if that is known.
    """
    found: Members = {}
    idle = 0
    for turn in range(2 * _MOST_LEVELS):
        before, singles = len(areas), below == (turn % 2 == 0)
        areas = _fold_runs(counts, areas, subtotal, singles, found)[::-1]
        idle = idle + 1 if len(areas) == before else 0
        if idle == 2:
            break
    return found


def _fold_runs(
    counts: Floats, areas: list[int], subtotal: Flags, singles: bool, found: Members
) -> list[int]:
    """Replace each run by the sum that follows it, and return the areas that are left."""
    left: list[int] = []
    running, added = [0.0], np.zeros((len(areas) + 1, counts.shape[1]))
    summed = 0  # the rows of `added` that are up to date, as few are ever needed
    for area, size in zip(areas, counts.sum(axis=1)[areas].tolist(), strict=True):
        end, labelled = len(left), bool(subtotal[area])
        near = bisect_left(running, running[-1] - size)
        for start in (near, near - 1):
            parts = end - start
            if start < 0 or parts < (1 if labelled or singles else 2):
                continue
            slack = counts.shape[1] * parts * (1 + labelled) + labelled * _ROUNDING * size
            if abs(running[-1] - running[start] - size) > slack:
                continue
            added[summed + 1 : end + 1] = added[summed] + counts[left[summed:end]].cumsum(axis=0)
            summed = end
            if not _is_sum(counts[area], added[end] - added[start], parts, labelled):
                continue
            inside = left[start:]
            holds_others = inside[0] in found or subtotal[inside[0]]
            if parts == 1 and holds_others and not (labelled or area in found):
                continue  # its twin is the wider one
            if area in found:  # two ways to divide it, such as provinces and districts
                coarse, inside = sorted([found[area], inside], key=len)
                found.update({each: inside for each in coarse if each not in found})
            found[area] = inside
            del left[start:], running[start + 1 :]
            summed = start
            break
        left.append(area)
        running.append(running[-1] + size)
    return left


def _by_share(counts: Floats, sure: Members) -> Members:
    """In any order, a country is a half of all the rows, or a third if it has provinces too."""
    rest = [area for area in range(len(counts)) if area not in sure]
    if len(rest) < 4 or counts.shape[1] < 2:
        return {}
    largest = rest[int(counts[rest].sum(axis=1).argmax())]
    others = [area for area in rest if area != largest]
    added = counts[others].sum(axis=0)
    fits = any(_is_sum(counts[largest], added / levels, len(others), False) for levels in (1, 2, 3))
    return {largest: others} if fits and _beyond_chance(counts, others) else {}
