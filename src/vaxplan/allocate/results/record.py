"""Parts of `result.json`."""

from typing import Any

from vaxplan.allocate.results.allocation import Allocation
from vaxplan.case.case import Case
from vaxplan.version import __version__


def provenance(case: Case) -> dict[str, Any]:
    """What a result was made from."""
    return {
        "version": __version__,
        "preset": case.preset and case.preset.to_dict(),
        "settings": case.settings_in_force,
        "overrides": dict(case.overrides),
        "inputs": dict(case.input_hashes),
        "tables": [reading.to_dict() for reading in case.readings],
    }


def community_record(case: Case, allocation: Allocation) -> dict[str, Any]:
    community, counted = allocation.community, allocation.recount
    people = community.households.people.sum(axis=0).tolist()
    courses = counted.courses.sum(axis=0).tolist()

    def by_age(counts: list[float]) -> dict[str, float | None]:
        each = zip(case.age_groups, counts, people, strict=True)
        return {group: count / all_in if all_in else None for group, count, all_in in each}

    entry: dict[str, Any] = {
        "name": community.id,
        "display_name": community.name,
        "population": allocation.population,
        "doses": allocation.unrounded_doses,
        "need": allocation.need,
        "level": case.levels[allocation.level] if case.levels else None,
        "reliability": counted.after.reliability,
        "excess": counted.after.excess,
        "target_met": counted.target_met,
        "reachable": allocation.reachable,
        "wanted_reliability": allocation.community.risk.wanted_reliability,
        "allowed_excess": counted.target.excess,
        "r_before": counted.before.r,
        "r_after": counted.after.r,
        "rt_before": counted.before.rt,
        "rt_after": counted.after.rt,
        "reserved_doses": community.reserved_doses,
        "coverage": sum(courses) / allocation.population,
        "coverage_by_age": by_age(courses),
    }
    if allocation.pro_rata is not None:
        entry["share_of_pro_rata"] = allocation.share_of_pro_rata
    if counted.susceptible is not None:
        for when, left in zip(("before", "after"), counted.susceptible.tolist(), strict=True):
            entry[f"susceptible_{when}"] = sum(left) / allocation.population
            entry[f"susceptible_by_age_{when}"] = by_age(left)
    if case.statuses:
        doses = (counted.courses * community.vaccine.doses_per_course).sum(axis=1).tolist()
        entry["doses_by_status"] = dict(zip(case.statuses, doses, strict=True))
    if case.levels:
        entry["need_by_level"] = {
            level: "unreachable" if need is None else need
            for level, need in zip(case.levels, allocation.need_by_level, strict=True)
        }
    if allocation.invitations:
        entry["invitations"] = list(allocation.invitations)
    if order := allocation.order:
        shipped = {key: entry[key] for key in ("reliability", "excess", "target_met")}
        shipped |= {"spare": order.spare, "unusable": order.unusable}
        shipped["invitations"] = list(allocation.invitations)
        entry |= {"order": order.doses, "after_rounding": shipped}
    if counted.by_label:
        entry["by_label"] = {label: dict(vars(of)) for label, of in counted.by_label.items()}
    if infection := allocation.against_infection:
        entry["against_infection"] = vars(infection.after) | {"target_met": infection.target_met}
    if allocation.out_of_sample:
        tested = {
            name: value
            for name, value in vars(allocation.out_of_sample).items()
            if name != "verdict"
        }
        entry["fresh"] = _listed(tested)
    return entry


def _listed(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: list(v) if isinstance(v, tuple) else v for name, v in fields.items()}
