"""A plan as plain data: the `result.json` format."""

from dataclasses import asdict
from typing import Any

from vaxplan.allocate.result import Allocation, Balance, Plan
from vaxplan.case.case import Case
from vaxplan.version import __version__

FORMAT = 1


def record(plan: Plan) -> dict[str, Any]:
    case = plan.case
    return {
        "format": FORMAT,
        "name": case.name,
        "status": plan.status,
        "doses": plan.doses,
        "objective": plan.objective,
        "bound": plan.bound,
        "gap": plan.gap,
        "population": plan.population,
        "excess": plan.excess,
        "sampled": case.sampled,
        "supply": plan.balance and _balance(plan.balance),
        "floor_price": plan.floor_price and asdict(plan.floor_price),
        "warnings": list(plan.warnings),
        "notes": list(case.notes),
        "communities": [community_record(case, allocation) for allocation in plan.allocations],
        "version": __version__,
        "solver": plan.solver,
        "requested_gap": plan.requested_gap,
        "settings": dict(case.settings),
        "overrides": dict(case.overrides),
        "inputs": dict(case.input_hashes),
        "timings": plan.timings,
    }


def _balance(balance: Balance) -> dict[str, Any]:
    return {
        "doses": balance.supply,
        "enough": balance.rule is None,
        "need": balance.need,
        "missing": balance.missing,
        "surplus": balance.unused,
        "unlimited_plan": balance.unlimited,
        "shortage": balance.rule,
        "next_doses": balance.next_doses and asdict(balance.next_doses),
    }


def community_record(case: Case, allocation: Allocation) -> dict[str, Any]:
    community, outcome = allocation.community, allocation.outcome
    people = community.households.people.sum(axis=0).tolist()
    courses = outcome.courses.sum(axis=0).tolist()
    entry: dict[str, Any] = {
        "name": community.id,
        "display_name": community.name,
        "population": allocation.population,
        "doses": allocation.doses,
        "need": allocation.need,
        "level": case.levels[allocation.level] if case.levels else None,
        "reliability": outcome.after.reliability,
        "excess": outcome.after.excess,
        "target_met": outcome.target_met,
        "reachable": allocation.reachable,
        "wanted_reliability": allocation.wanted_reliability,
        "allowed_excess": outcome.target.excess if outcome.target.measure == "excess" else None,
        "r_before": outcome.before.r,
        "r_after": outcome.after.r,
        "rt_before": outcome.before.rt,
        "rt_after": outcome.after.rt,
        "reserved_doses": community.reserved_doses,
        "coverage": sum(courses) / allocation.population,
        "coverage_by_age": {
            group: given / count if count else None
            for group, given, count in zip(case.age_groups, courses, people, strict=True)
        },
    }
    if case.statuses:
        doses = (outcome.courses * community.vaccine.doses_per_course).sum(axis=1).tolist()
        entry["doses_by_status"] = dict(zip(case.statuses, doses, strict=True))
    if case.levels:
        entry["need_by_level"] = {
            level: "unreachable" if need is None else need
            for level, need in zip(case.levels, allocation.need_by_level, strict=True)
        }
    if allocation.invitations:
        entry["invitations"] = list(allocation.invitations)
    if order := allocation.order:
        rounded = {name: value for name, value in vars(order).items() if name != "doses"}
        entry |= {"order": order.doses, "after_rounding": _listed(rounded)}
    if outcome.by_label:
        entry["by_label"] = {label: dict(vars(of)) for label, of in outcome.by_label.items()}
    if infection := allocation.against_infection:
        entry["against_infection"] = vars(infection.after) | {"target_met": infection.target_met}
    if allocation.fresh:
        tested = {
            name: value for name, value in vars(allocation.fresh).items() if name != "verdict"
        }
        entry["fresh"] = _listed(tested)
    return entry


def _listed(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: list(v) if isinstance(v, tuple) else v for name, v in fields.items()}
