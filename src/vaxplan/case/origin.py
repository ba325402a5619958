"""Where a case came from, kept so that it can be varied, tested afresh and saved."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from vaxplan.case.campaign import CampaignInputs
from vaxplan.case.communities import CommunityTable
from vaxplan.case.inputs import Fixed, Request
from vaxplan.case.schema.labels import key_of, name_of
from vaxplan.case.schema.settings import UNCERTAIN
from vaxplan.case.surveillance import Surveillance
from vaxplan.case.uncertainty.builder import OUT_OF_SAMPLE, Draws, Uncertainty
from vaxplan.errors import InputError
from vaxplan.model.scenarios import Scenarios
from vaxplan.sources.boundaries import Boundaries, read_boundaries
from vaxplan.sources.communities import Places
from vaxplan.sources.contacts import ContactMatrix
from vaxplan.sources.population import Population
from vaxplan.tables.settings import unknown_key


@dataclass(frozen=True)
class UncertainParameter:
    """A column's values at 10% and 90%: population-weighted means, if communities differ."""

    name: str
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Origin:
    """What a case was made from."""

    request: Request
    build: Callable[..., object]  # gives a `Case`, whose module imports this one
    population: Population
    places: Places
    table: CommunityTable
    columns: tuple[str, ...]  # those of the table that are in force
    uncertainty: Uncertainty
    boundaries_file: Path | None
    files: frozenset[Path]  # every input
    contacts: ContactMatrix | None
    campaign: CampaignInputs | None
    surveillance: Surveillance | None
    fresh_estimate: Callable[[], tuple[Scenarios, ...]] | None = None  # once the counts are fitted

    @property
    def keys(self) -> tuple[str, ...]:
        """Each community's key."""
        return self.places.keys

    def rebuilt(self, request: Request) -> object:
        """The `Case` of another request, which shares with this one all that it can."""
        return self.build(request, self.uncertainty.memo)

    def fixing(self, name: str, value: Fixed) -> Request:
        """The request for this case with one uncertain column held at a value."""
        known = list(self.uncertainty.columns.values())
        if key_of(name) not in map(key_of, known):
            raise InputError(unknown_key(name, known))
        try:
            value = value if value in ("low", "high") else UNCERTAIN[name_of(name)].read(value)
        except ValueError as error:
            raise InputError(str(error), key=name) from None
        return replace(self.request, fixed={**self.request.fixed, key_of(name): value})

    @property
    def columns_in_r(self) -> list[str]:
        """The uncertainty columns that R depends on."""
        return list(map(self.uncertainty.name, self.uncertainty.column_map.places_in_r))

    @cached_property
    def out_of_sample(self) -> tuple[Scenarios, ...]:
        if self.fresh_estimate:
            return self.fresh_estimate()
        seed = self.uncertainty.draws.seed
        draws = self.uncertainty.memo.get(
            ("fresh draws", seed), lambda: Draws(OUT_OF_SAMPLE, seed, independent=True)
        )
        return tuple(replace(self.uncertainty, draws=draws).scenarios(self.keys))

    @cached_property
    def uncertain_parameters(self) -> tuple[UncertainParameter, ...]:
        uncertainty, found = self.uncertainty, []
        people = np.array([households.population for households in self.population.households])
        for place, name in uncertainty.columns.items():
            block = uncertainty.blocks[place[0]]
            spans = [uncertainty.low_and_high(rows, place) for rows in block.rows_of(self.keys)]
            low, high = spans[0] if block.shared else people @ np.array(spans) / people.sum()
            if low < high and place not in uncertainty.fixed:
                found.append(UncertainParameter(name, float(low), float(high)))
        return tuple(found)

    @cached_property
    def boundaries(self) -> Boundaries | None:
        path, settings, ids = self.boundaries_file, self.uncertainty.settings, self.population.ids
        if path is None:
            return None
        return self.uncertainty.memo.get(
            ("boundaries", settings.boundaries, settings.boundaries_id, ids, self.places.names),
            lambda: read_boundaries(path, settings.boundaries_id, self.places),
        )
