"""`plan.xlsx`."""

from collections.abc import Sequence
from typing import Any

from vaxplan.allocate.results.columns import (
    Kind,
    Sheet,
    SheetColumn,
    column,
    of_frame,
)
from vaxplan.allocate.results.plan import Plan
from vaxplan.case.case import Case
from vaxplan.case.mixing import HOW_TO_READ
from vaxplan.model.outcomes.table import OUTCOMES
from vaxplan.report.excel import items, workbook_of
from vaxplan.report.plan import levels, order, sheets, summary
from vaxplan.report.plan.brief import brief
from vaxplan.report.plan.evidence import Evidence


def workbook(evidence: Evidence) -> bytes:
    plan = evidence.plan
    tables = {
        "Orders": _orders(plan),
        "Communities": _communities(evidence),
        "Coverage": [*_who(plan), *_by_age(plan)],
        "Coverage by household": of_frame(plan.coverage, *plan.coverage),
        "Susceptible": _susceptible(plan),
        "Comparison": sheets.whole_comparison(evidence, *OUTCOMES),
        "Targeting": sheets.targeting(evidence),
        "Trade-off": sheets.tradeoff(evidence),
        "Sensitivity": sheets.ranking(evidence),
        "Contacts": sheets.contacts(plan),
        "Assumptions": _assumptions(evidence),
    }
    return workbook_of(_summary(evidence), tables)


def _summary(evidence: Evidence) -> list[tuple[str, Kind, Any]]:
    plan, words = evidence.plan, brief(evidence)
    places, balance = plan.allocations, plan.balance
    rules = [*words.invited.rules, *filter(None, [words.invited.example])]
    invited = [words.invited.opening, *(f"{a}: {b}" if a else b for a, b in rules)]
    rows: list[tuple[str, Kind, Any]] = [
        ("Case", "text", plan.case.name),
        ("Answer", "text", words.headline),
        ("Target", "text", summary.target(plan)),
        *(("Averts", "text", f"About {count} {label}") for count, label in words.averted),
        ("How that is counted", "text", words.averted_note),
        ("Why this plan", "text", words.why),
        ("Rt", "text", words.about_rt),
        ("Courses", "text", words.courses),
        *(("Whom to invite", "text", line) for line in (*invited, words.invited.closing)),
        ("For clinics", "text", words.not_for_clinics),
        ("Intervention", "text", f"{words.levels} {words.why_levels}".strip()),
        ("Lives", "text", words.fewer_deaths),
        ("Everyday rules", "text", words.outdone),
        ("People", "count", plan.population),
        ("Doses", "count", plan.doses),
        ("Doses in whole packs", "count", plan.doses_ordered),
        ("Supply", "count", balance and balance.supply),
        ("Need", "count", balance.need if balance and balance.rule else None),
        ("Communities", "count", len(places)),
        ("Communities that meet the target", "count", plan.targets_met),
        ("Average Rt without the plan", "ratio", plan.rt_before),
        ("Average Rt with the plan", "ratio", plan.rt_after),
        ("The target in the model's terms", "text", f"Keep {plan.target}."),
        ("Average excess of R", "excess", plan.excess),
        *((OUTCOMES[name].label, "count", n) for name, n in (plan.burden or {}).items()),
        *(("Fair share", "text", line) for line in summary.fair_share(plan)),
        ("Status", "text", plan.status),
        ("The search", "text", summary.proof(plan)),
        *(("Warning", "text", warning) for warning in evidence.warnings),
        ("Limits", "text", words.caveats),
    ]
    return [row for row in rows if row[2] not in (None, "")]


def _who(plan: Plan) -> Sheet:
    return of_frame(plan.communities, "community", "name", name="Name")


def _orders(plan: Plan) -> Sheet:
    places, rows = plan.allocations, plan.communities
    amounts = of_frame(rows, "doses")
    if places[0].order:
        sizes = [allocation.community.vaccine.pack_size for allocation in places]
        packs = [n // size if size else None for n, size in zip(rows["order"], sizes, strict=True)]
        amounts = of_frame(rows, "order", "doses", doses="Doses before rounding")
        amounts[1:1] = [
            SheetColumn("Pack size", "count", sizes),
            SheetColumn("Packs", "count", packs),
        ]
    if rows["reserved_doses"].any():
        amounts += of_frame(rows, "reserved_doses")
    if len(statuses := plan.case.statuses) > 1:
        split = zip(statuses, zip(*map(order.by_status, places), strict=True), strict=True)
        amounts += [SheetColumn(f"Doses: {status}", "count", doses) for status, doses in split]
        if places[0].order:
            amounts.append(
                SheetColumn("Spare", "count", [a.order and a.order.spare for a in places])
            )
    met = column("target_met", [order.verdict([a]) for a in places])
    whom = SheetColumn("Whom to invite", "text", list(map(sheets.whom, places)))
    level = of_frame(rows, "level")
    if len(plan.case.levels) > 1:
        level.append(SheetColumn("Why this level", "text", [levels.why(plan, a) for a in places]))
    return [*_who(plan), *amounts, *level, met, whom]


def _by(plan: Plan, key: str, names: Sequence[str], heading: str = "") -> Sheet:
    """A figure's column for each status, level or age group."""
    own, rows = column(key), plan.communities
    heading = heading or own.heading
    return [SheetColumn(f"{heading}: {n}", own.kind, rows[f"{key}:{n}"].tolist()) for n in names]


def _communities(evidence: Evidence) -> Sheet:
    plan, reasons = evidence.plan, evidence.reasons
    why = SheetColumn("Why", "text", [reasons.get(a.community.id) for a in plan.allocations])
    return [
        *_who(plan),
        *sheets.standing(plan, plan.allocations, whole=False)[1:],
        *of_frame(plan.communities, "wanted_reliability", "allowed_excess", "r_before", "r_after"),
        *_by(plan, "doses", plan.case.statuses),
        *_by(plan, "need", plan.case.levels),
        *sheets.other_tests(plan, plan.allocations),
        *([why] if reasons else []),
    ]


def _by_age(plan: Plan) -> Sheet:
    everyone = of_frame(plan.communities, "coverage", coverage="Vaccinated: all ages")
    return [*everyone, *_by(plan, "coverage", plan.case.age_groups, "Vaccinated")]


def _susceptible(plan: Plan) -> Sheet:
    if "susceptible_before" not in (rows := plan.communities):
        return []
    sheet = [*_who(plan), *of_frame(rows, "rt_before", "rt_after", rt_before="Rt today")]
    for key in ("susceptible_before", "susceptible_after"):
        sheet += [*of_frame(rows, key), *_by(plan, key, plan.case.age_groups)]
    return sheet


def _assumptions(evidence: Evidence) -> Sheet:
    contacts = [("Contacts", HOW_TO_READ)] if sheets.contacts(evidence.plan) else []
    return record(evidence.plan.case, evidence.notes, *contacts)


def record(case: Case, notes: Sequence[str], *more: tuple[str, str]) -> Sheet:
    """What a result rests on: its notes, settings and files."""
    rows = [
        *(("Assumption", note) for note in notes),
        *more,
        *sheets.settings(case),
        *(("Table", str(reading)) for reading in case.readings),
        *((f"SHA-256 of {file}", code) for file, code in case.input_hashes.items()),
    ]
    return items(*zip(*rows, strict=True))
