"""Scenarios from the uncertainty blocks: their product, or a sample of it."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from vaxplan.arrays import Floats, Ints
from vaxplan.case.inputs import Fixed, Memo
from vaxplan.case.schema.labels import key_of, name_of
from vaxplan.case.schema.parameter import SHARE
from vaxplan.case.schema.settings import UNCERTAIN, Settings
from vaxplan.case.uncertainty.blocks import NUMBER, BlockRows, UncertaintyBlock, digest
from vaxplan.case.uncertainty.column_map import DEFAULTS, ColumnMap, Place
from vaxplan.case.uncertainty.values import Distribution, Series
from vaxplan.limits import MAX_SCENARIOS
from vaxplan.model.measures import quantiles
from vaxplan.model.scenarios import Disease, Scenarios
from vaxplan.tables.reader import read_table

MAX_COMBINATIONS = 100_000  # above this, scenarios are sampled
OUT_OF_SAMPLE = 4000
LOW_HIGH = np.array([0.1, 0.9])
_EDGE = 1e-16  # keeps quantiles finite


def scrambled_halton(count: int, dimension: int, seed: int) -> Floats:
    """One coordinate of the Halton sequence, with every digit permuted at random.

    The method is that of Owen 2017 (doi:10.48550/arXiv.1706.02808). Digits too fine to tell the
    points apart are replaced by one uniform number each.
    """
    primes = (n for n in itertools.count(2) if all(n % k for k in range(2, math.isqrt(n) + 1)))
    base = next(itertools.islice(primes, dimension, None))
    random = np.random.default_rng([seed, 0, dimension])
    rest, points, cells = np.arange(count), np.zeros(count), 1
    while cells < count:
        rest, digit = np.divmod(rest, base)
        cells *= base
        points += random.permutation(base)[digit] / cells
    return points + random.random(count) / cells


@dataclass(eq=False)
class Draws:
    """Quasi-random draws for planning, or independent ones for testing a plan.

    Each source of chance has a dimension, fixed by its place in the case. Its numbers depend only
    on the seed and that dimension, so never on which communities are present.
    """

    count: int
    seed: int
    saved: Mapping[str, Floats] = field(default_factory=dict)  # with the case, by column
    independent: bool = False

    def __post_init__(self) -> None:
        self.probability = np.full(self.count, 1 / self.count)
        self._made: dict[str, Floats] = {}

    def column(
        self, name: str, dimension: int, shape: Callable[[Floats], Floats] | None = None
    ) -> Floats:
        """Numbers between 0 and 1, or their values under a quantile function."""
        if name in self.saved:
            return self.saved[name]
        key = f"{dimension} {name}"
        if key not in self._made:
            if self.independent:
                levels = np.random.default_rng([self.seed, 1, dimension]).random(self.count)
            else:
                levels = scrambled_halton(self.count, dimension, self.seed)
            levels = np.clip(levels, _EDGE, 1 - _EDGE)
            self._made[key] = shape(levels) if shape else levels
        return self._made[key]


def read_draws(path: Path, seed: int) -> Draws:
    """Saved draws. A column's name says what it was drawn from, so a stale one goes unused."""
    table, saved = read_table(path), {}
    if not 0 < len(table) <= MAX_SCENARIOS:
        table.complain(f"expected 1 to {MAX_SCENARIOS:,} scenarios, not {len(table):,}")
        table.check()
    for column in table.columns:
        limits = UNCERTAIN.get(name_of(column.partition("~")[0]), SHARE)
        saved[column] = table.numbers(column, low=limits.low, high=limits.high)
    table.check()
    return Draws(len(table), seed, saved)


Own = tuple[BlockRows, ...]  # one community's rows of each block


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Makes each community's scenarios. Equal ones are one object, as are equal diseases."""

    blocks: tuple[UncertaintyBlock, ...]
    column_map: ColumnMap
    settings: Settings
    draws: Draws
    fixed: Mapping[Place, Fixed]
    memo: Memo

    def own(self, community: str) -> Own:
        """The rows for a community key."""
        return tuple(block.rows[None if block.shared else community] for block in self.blocks)

    def scenarios(self, communities: Sequence[str]) -> list[Scenarios]:
        if all(block.shared for block in self.blocks):
            return [self._shared(self.own(""))] * len(communities)
        return [self._shared(self.own(community)) for community in communities]

    def name(self, place: Place) -> str:
        return self.blocks[place[0]].columns[place[1]]

    @cached_property
    def columns(self) -> dict[Place, str]:
        """The name of each column that is in use."""
        return {place: self.name(place) for place in self.column_map.places}

    def sources(self, place: Place) -> list[Distribution | Series]:
        """The distributions and series among a column's cells."""
        block = self.blocks[place[0]]
        return [block.sources[index] for index in block.sources_of[place[1]]]

    def low_and_high(self, rows: BlockRows, place: Place) -> Floats:
        """A column's values at 10% and 90% of the probability."""
        distributions = self.blocks[place[0]].distributions(place[1])
        values, source = rows.values[:, place[1]], rows.source[:, place[1]]
        if not distributions:
            return quantiles(values, rows.probability, LOW_HIGH)
        if source[0] != NUMBER and (source == source[0]).all():
            return distributions[source[0]].quantile(LOW_HIGH)
        levels = (np.arange(1000) + 0.5) / 1000  # a mixture: take each row as many equal steps
        steps = [
            np.full(len(levels), value) if code == NUMBER else distributions[code].quantile(levels)
            for value, code in zip(values, source, strict=True)
        ]
        weights = np.repeat(rows.probability / len(levels), len(levels))
        return quantiles(np.concatenate(steps), weights, LOW_HIGH)

    def all_draws(self) -> dict[str, Floats]:
        """Every column of draws that any community could use, by name."""
        return dict(self._drawn(block, column) for block, column in self._dimensions)

    @cached_property
    def _dimensions(self) -> dict[tuple[int, int | None], int]:
        """The sources of chance: each block's choice of row (None), and each distribution."""
        sources: list[tuple[int, int | None]] = []
        for number, block in enumerate(self.blocks):
            if not block.shared or len(block.rows[None]) > 1:
                sources.append((number, None))
            sources += [(number, c) for c in range(len(block.columns)) if block.distributions(c)]
        return {source: dimension for dimension, source in enumerate(sources)}

    def _drawn(self, block: int, column: int | None) -> tuple[str, Floats]:
        """A source's draws: values where it is one distribution, and otherwise quantiles."""
        name, shape = f"quantile of {self.blocks[block].key}", None
        if column is not None:
            key = key_of(self.name((block, column)))
            first, *others = self.blocks[block].distributions(column).values()
            name, shape = (f"quantile of {key}", None) if others else (f"{key} ~ {first}", first)
        dimension = self._dimensions[block, column]
        return name, self.draws.column(name, dimension, shape.quantile if shape else None)

    def _identity(self, places: Sequence[Place]) -> list[object]:
        """What decides these columns' values, apart from the rows themselves."""
        return [
            (place, self.name(place), self.fixed.get(place), self._dimensions.get(place))
            for place in places
        ] + [self.blocks[block].distributions(column) for block, column in places]

    @cached_property
    def _disease_identity(self) -> bytes:
        used, dilution = self.column_map, self.settings.household_dilution
        rows = [(source, at) for source, at in self._dimensions.items() if source[1] is None]
        shape = used.grids, used.shape, used.transmission, used.other_criterion
        return digest(shape, rows, self._identity(used.disease_places), dilution)

    @cached_property
    def _contacts_identity(self) -> bytes:
        multipliers = [level.contact_multiplier for level in self.settings.levels]
        columns = self._identity(self.column_map.contacts_or_rt)
        return digest(self._disease_identity, columns, multipliers, self.settings.rt_means)

    def _shared(self, own: Own) -> Scenarios:
        """The scenarios of these rows, which are made only once."""
        sampled = (
            self.settings.surveillance is not None
            or any(rows.has_distribution for rows in own)
            or math.prod(map(len, own)) > MAX_COMBINATIONS
        )
        key = (self._contacts_identity, sampled and self.draws, *(rows.fingerprint for rows in own))
        # The disease is looked up first so that this case keeps it, even when the rest is known.
        disease_key = self._disease_key(own, sampled)
        disease = self.memo.get(disease_key, lambda: self._disease(own, sampled))
        return self.memo.get(key, lambda: self._scenarios(own, sampled, disease))

    def _disease_key(self, own: Own, sampled: bool) -> tuple[object, ...]:
        parts: list[object] = [] if sampled else [tuple(map(len, own))]
        for number, rows in enumerate(own):
            if columns := [at for block, at in self.column_map.disease_places if block == number]:
                parts.append(rows.fingerprint_of(tuple(columns), weighted=sampled))
        return (self._disease_identity, sampled and self.draws, *parts)

    def _row_choices(self, own: Own, sampled: bool) -> list[Ints]:
        """For each block, the row that each scenario takes."""
        if sampled:
            return [
                np.searchsorted(np.cumsum(rows.probability)[:-1], self._drawn(number, None)[1])
                if len(rows) > 1
                else np.zeros(self.draws.count, dtype=np.int64)
                for number, rows in enumerate(own)
            ]
        rest, choices = np.arange(math.prod(map(len, own))), []
        for rows in reversed(own):
            rest, choice = np.divmod(rest, len(rows))
            choices.append(choice)
        return choices[::-1]

    def _values(self, own: Own, choices: list[Ints], place: Place) -> Floats:
        block, column = place
        rows, choice = own[block], choices[block]
        if (fixed := self.fixed.get(place)) is not None:
            if isinstance(fixed, str):
                fixed = self.low_and_high(rows, place)[["low", "high"].index(fixed)]
            return np.full(len(choice), fixed, dtype=float)
        values: Floats = rows.values[:, column][choice]
        if rows.has_distribution:
            distributions = self.blocks[block].distributions(column)
            for code in set(rows.source[:, column].tolist()) - {NUMBER}:
                here = rows.source[:, column][choice] == code
                drawn = self._drawn(block, column)[1][here]
                if len(distributions) > 1:
                    drawn = distributions[code].quantile(drawn)
                values[here] = drawn
        return values

    def _disease(self, own: Own, sampled: bool) -> Disease:
        choices = self._row_choices(own, sampled)
        values = {at: self._values(own, choices, at) for at in self.column_map.disease_places}
        arrays: dict[str, Any] = {}
        for name, brands in self.column_map.grids.items():
            cells = np.zeros((len(brands), len(choices[0]), math.prod(self.column_map.shape)))
            for brand, (_, grid) in enumerate(brands):
                for cell, place in enumerate(grid):
                    cells[brand, :, cell] = values[place] if place else DEFAULTS[name]
            each = cells.reshape(len(brands), -1, *self.column_map.shape)
            arrays[name] = sum(share * own for (share, _), own in zip(brands, each, strict=True))
            if name.endswith("efficacy"):
                np.minimum(arrays[name], 1, out=arrays[name])  # shares may round past 1
            if len(brands) > 1 and self.settings.campaign:  # that against infection comes last
                arrays["brand_efficacy"] = np.moveaxis(each, 0, -1)
        return Disease(
            values[self.column_map.transmission],
            **arrays,
            dilution=self.settings.household_dilution,
            other_criterion=self.column_map.other_criterion,
        )

    def _scenarios(self, own: Own, sampled: bool, disease: Disease) -> Scenarios:
        choices = self._row_choices(own, sampled)
        probability = self.draws.probability
        if not sampled:
            factors = [rows.probability[choice] for rows, choice in zip(own, choices, strict=True)]
            probability = np.maximum(np.prod(factors, axis=0), np.finfo(float).tiny)
        places = self.column_map.contacts_or_rt
        values = {place: self._values(own, choices, place) for place in set(places)}
        to_estimate = [np.full(len(probability), np.nan) for _ in self.column_map.is_rt]
        labels, label_index = _joined_labels(own, choices)
        return Scenarios(
            probability=probability,
            contacts_or_rt=np.array([values[place] for place in places] or to_estimate),
            is_rt=self.column_map.is_rt,
            multiplier=tuple(level.contact_multiplier for level in self.settings.levels) or (1.0,),
            disease=disease,
            rt_means=self.settings.rt_means,
            labels=labels,
            label_index=label_index,
            sampled=sampled,
            rt_is_r0=self.column_map.rt_is_r0,
        )


def _joined_labels(own: Own, choices: list[Ints]) -> tuple[tuple[str, ...], Ints | None]:
    names, index = [""], None
    for rows, choice in zip(own, choices, strict=True):
        if rows.labels is None:
            continue
        distinct = {label: code for code, label in enumerate(dict.fromkeys(rows.labels))}
        codes, words = np.array([distinct[label] for label in rows.labels])[choice], list(distinct)
        pairs = codes if index is None else index * len(words) + codes
        used, index = np.unique(pairs, return_inverse=True)
        parts = [(names[pair // len(words)], words[pair % len(words)]) for pair in used]
        names = [", ".join(filter(None, pair)) for pair in parts]
    return ((), None) if index is None else (tuple(n or "unlabelled" for n in names), index)
