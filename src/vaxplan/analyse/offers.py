"""Doses offered to people one by one, whatever their housemates get."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from vaxplan.arrays import Floats
from vaxplan.model.households import Households, HouseholdTypes, sum_by
from vaxplan.solve.moments import Layout, traits_of


@dataclass(frozen=True, eq=False)
class Offers:
    coverage: Floats  # the chance of being vaccinated, by (status, household size - 1, age group)


def people_by_size(households: Households) -> Floats:
    """People, in the shape of `Offers.coverage`."""
    types = households.types
    sizes = int(types.size.max())
    cell = types.status * sizes + types.size - 1
    people = sum_by(cell, types.statuses * sizes, households.counts, types.members)
    return people.reshape(types.statuses, sizes, -1)


_everyone: WeakKeyDictionary[HouseholdTypes, dict[Layout, Floats]] = WeakKeyDictionary()


class OfferMoments:
    """Independent offers scale each moment of vaccinating everyone, just as uptake does."""

    def __init__(self, households: Households, layout: Layout) -> None:
        types, known = households.types, _everyone.setdefault(households.types, {})
        if layout not in known:
            products = layout.products(traits_of(types, layout), types.members.astype(float))
            known[layout] = products @ layout.from_sums.T
        weight = households.counts / households.population
        self._layout = layout
        self._by_size = sum_by(types.size - 1, int(types.size.max()), weight, known[layout])

    def __call__(self, coverage: Floats) -> Floats:
        if (coverage == coverage[:, :1]).all():
            return self._layout.acceptance(coverage[:, 0]) * self._by_size.sum(axis=0)
        scales = [self._layout.acceptance(coverage[:, size]) for size in range(len(self._by_size))]
        moments: Floats = (np.array(scales) * self._by_size).sum(axis=0)
        return moments
