"""What was understood of a case, for `vaxplan check` and the web page."""

from dataclasses import asdict
from functools import lru_cache
from typing import Any

import numpy as np

from vaxplan.arrays import Floats
from vaxplan.case.case import Case
from vaxplan.model.community import Community
from vaxplan.model.households import HouseholdTypes
from vaxplan.model.reproduction import Spread, contacts, dilution_factor
from vaxplan.model.risk import reliability
from vaxplan.model.scenarios import Disease
from vaxplan.sources.areas import listing


def summarise(case: Case) -> dict[str, Any]:
    """The case as plain data. It reads the boundaries too, so that their faults show."""
    warnings = list(case.warnings)
    outlines = case.boundaries
    if outlines is not None and (
        absent := [c.id for c in case.communities if c.id not in outlines]
    ):
        warnings.append(f"The boundaries have no outline for {listing(absent)}.")
    spreads = _Spreads()
    communities = [_community(case, each, spreads.of(each)) for each in case.communities]
    people = np.sum([each.households.people for each in case.communities], axis=0)
    return {
        "format": 1,
        "name": case.name,
        "population": case.population,
        "households": sum(each.households.total for each in case.communities),
        "left_out": sum(case.left_out.values()),
        "age_shares": _shares(case.age_groups, people.sum(axis=0)),
        "status_shares": _shares(case.statuses, people.sum(axis=1)) if case.statuses else {},
        "levels": list(case.levels),
        "criterion": case.criterion,
        "criteria": list(case.criteria),
        "sampled": case.sampled,
        "uncertain_parameters": [asdict(each) for each in case.uncertain_parameters],
        "outlines": None if outlines is None else len(outlines),
        "communities": communities,
        "notes": list(case.notes),
        "warnings": warnings,
        "settings": dict(case.settings),
        "input_hashes": dict(case.input_hashes),
    }


def _shares(labels: tuple[str, ...], people: Floats) -> dict[str, float]:
    return dict(zip(labels, (people / people.sum()).tolist(), strict=True))


def _community(case: Case, community: Community, spread: Spread) -> dict[str, Any]:
    """R and Rt are means over the scenarios, with no new doses, at the first level."""
    scenarios, households = community.scenarios, community.households
    outside = contacts(scenarios, spread, 0)
    r = outside * spread.total
    return {
        "name": community.id,
        "display_name": community.name,
        "population": households.population,
        "households": households.total,
        "left_out": case.left_out.get(community.id, 0.0),
        "age_shares": _shares(case.age_groups, households.people.sum(axis=0)),
        "scenarios": len(scenarios),
        "r": float(scenarios.probability @ r),
        "rt": float(scenarios.probability @ spread.rt(outside)),
        "reliability": reliability(r, scenarios.probability, community.risk.threshold),
        "target": {key: value for key, value in vars(community.risk).items() if value is not None},
    }


class _Spreads:
    """The spread with no new doses. It is linear in a few sums over households, so thousands of
    communities that share their household types and disease cost one small product each."""

    def __init__(self) -> None:
        self._terms = lru_cache(maxsize=4)(_household_terms)
        self._weights = lru_cache(maxsize=4)(_disease_weights)

    def of(self, community: Community) -> Spread:
        households, disease = community.households, community.scenarios.disease
        types, (first, later) = households.types, self._weights(disease)
        counts = households.counts * (types.status == np.arange(types.statuses)[:, None])
        pairs = (counts @ self._terms(types, disease.dilution)).ravel() / households.population
        return Spread(first @ households.people.ravel() / households.population, later @ pairs)


def _household_terms(types: HouseholdTypes, dilution: float) -> Floats:
    """For each type, its ordered pairs of distinct members by their two age groups."""
    members = types.members
    pairs = members[:, :, None] * (members[:, None, :] - np.eye(members.shape[1]))
    terms: Floats = pairs.reshape(len(members), -1) * dilution_factor(types.size, dilution)[:, None]
    return terms


def _disease_weights(disease: Disease) -> tuple[Floats, Floats]:
    beta, lam, count = disease.susceptibility, disease.infectivity, len(disease.efficacy)
    pairs = (beta[..., :, None] * lam[..., None, :]).reshape(count, -1)
    return (beta * lam).reshape(count, -1), pairs * disease.household_transmission[:, None]
