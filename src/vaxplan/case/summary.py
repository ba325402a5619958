"""What was understood of a case, for `vaxplan check` and the web page."""

from dataclasses import asdict
from typing import Any

import numpy as np

from vaxplan.arrays import Floats
from vaxplan.case.case import Case
from vaxplan.case.mixing import relative_contacts
from vaxplan.model.community import Community
from vaxplan.phrases import first_few
from vaxplan.solve.response import Response


def summarise(case: Case) -> dict[str, Any]:
    """The case as plain data. It reads the boundaries too, so that their faults show."""
    campaign = case.origin and case.origin.campaign
    warnings = [*case.warnings, *(campaign.warnings if campaign else ())]
    outlines, readings = case.boundaries, list(case.readings)
    if read := case.origin and case.origin.boundaries:
        warnings += read.reading.warnings
        readings.append(read.reading)
        if absent := [c.name for c in case.communities if c.id not in read.outlines]:
            warnings.append(f"The boundaries have no outline for {first_few(absent)}.")
    communities = [_community(case, each) for each in case.communities]
    people = np.sum([each.households.people for each in case.communities], axis=0)
    return {
        "format": 1,
        "name": case.name,
        "population": case.population,
        "households": sum(each.households.total for each in case.communities),
        "left_out": sum(case.left_out.values()),
        "age_shares": _shares(case.age_groups, people.sum(axis=0)),
        "status_shares": _shares(case.statuses, people.sum(axis=1)) if case.statuses else {},
        "contacts_by_age": relative_contacts(case),
        "levels": list(case.levels),
        "criterion": case.criterion,
        "criteria": list(case.criteria),
        "sampled": case.sampled,
        "uncertain_parameters": [asdict(each) for each in case.uncertain_parameters],
        "outlines": None if outlines is None else len(outlines),
        "communities": communities,
        "tables": [reading.to_dict() for reading in readings],
        "notes": list(case.notes),
        "preset": case.preset and case.preset.to_dict(),
        "warnings": warnings,
        "settings": case.settings_in_force,
        "deaths_if_short": case.deaths_if_short,
        "input_hashes": dict(case.input_hashes),
    }


def _shares(labels: tuple[str, ...], people: Floats) -> dict[str, float]:
    return dict(zip(labels, (people / people.sum()).tolist(), strict=True))


def _community(case: Case, community: Community) -> dict[str, Any]:
    """R and Rt are means over the scenarios, with no new doses, at the first level."""
    scenarios, households = community.scenarios, community.households
    today, risk = Response(community).standing(), community.risk
    entry: dict[str, Any] = {
        "name": community.id,
        "display_name": community.name,
        "population": households.population,
        "households": households.total,
        "left_out": case.left_out.get(community.id, 0.0),
        "age_shares": _shares(case.age_groups, households.people.sum(axis=0)),
        "scenarios": len(scenarios),
        "r": today.r,
        "rt": today.rt,
        "reliability": today.reliability,
        "target": {"measure": risk.measure}
        | {k: v for k, v in vars(risk).items() if v is not None},
    }
    if (immune := scenarios.disease.immune) is not None:
        left = np.tensordot(scenarios.probability, 1 - immune, axes=1) * households.people
        by_age = zip(case.age_groups, left.sum(axis=0), households.people.sum(axis=0), strict=True)
        entry["susceptible"] = float(left.sum()) / households.population
        entry["susceptible_by_age"] = {age: float(n / of) if of else None for age, n, of in by_age}
    return entry
