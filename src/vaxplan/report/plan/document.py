"""A plan's document: the brief that is signed, and the evidence behind it."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from vaxplan.allocate.results.allocation import Allocation, names
from vaxplan.allocate.results.columns import of_communities
from vaxplan.allocate.results.headline import headline
from vaxplan.allocate.results.plan import Plan
from vaxplan.notices import either
from vaxplan.phrases import legible
from vaxplan.report.case import contacts, made_up, provenance
from vaxplan.report.document import (
    Answer,
    Block,
    Bullets,
    Document,
    KeyFigures,
    On,
    Section,
    Signature,
    Table,
    Text,
    Warnings,
    intro,
    items,
    note,
    sentences,
)
from vaxplan.report.labels import ROWS
from vaxplan.report.omissions import has_map
from vaxplan.report.plan import brief, order, rationale, sheets, summary
from vaxplan.report.plan.evidence import Evidence, averted_figures, averted_note
from vaxplan.report.plan.other_choices import other_choices

MOST_DESCRIBED = 300  # communities that are each described; of more, only the largest are
LARGEST_DESCRIBED = 50
_INVITATIONS = 7  # different ones, in a terminal
_READ = On.HTML | On.TERMINAL


def plan_document(evidence: Evidence, verbose: bool = False) -> Document:
    """All that is shown of a plan. `verbose` gives a terminal the model's own figures too."""
    plan = evidence.plan
    blocks = [
        Section("", _brief(evidence), style="brief"),
        Section("", sheets.for_the_workbook(evidence), on=On.WORKBOOK),
        Section("", _evidence(evidence, verbose), style="evidence"),
    ]
    name, warnings, files = plan.case.name, evidence.warnings, partial(_files, evidence)
    return Document("plan", "Vaccine plan", name, blocks, plan.to_dict, warnings, files, plan.case)


def _files(evidence: Evidence) -> dict[str, Any]:
    from vaxplan.allocate.results.frames import policy_blocks  # pandas is slow to load

    plan = evidence.plan
    return {
        "policy.csv": policy_blocks(plan.case, plan.allocations),
        "communities.csv": plan.communities,
        "coverage.csv": plan.coverage,
        **{f"analysis/{name}.csv": rows for name, rows in evidence.tables.items()},
    }


def _brief(evidence: Evidence) -> Iterator[Block]:
    """The first page: the decision in plain words, rounded to what the inputs support."""
    plan, step = evidence.plan, order.rounding_step(evidence.plan)
    if plan.case.supply.doses and plan.doses_used > plan.case.supply.doses - step:
        step = 1  # a stated supply that is all used is exact
    said = either(plan.headline, headline(plan, step))
    yield Answer(said, summary.after_headline(plan), *brief.verdict(plan))
    yield Text(plan.announcement or "", on=On.TERMINAL)
    yield KeyFigures(brief.key_figures(plan, step), id="figures", on=On.HTML)
    yield from made_up(plan.case)
    yield Warnings(on=On.PAGE)
    counts = KeyFigures(averted_figures(plan, evidence.averted), id="averted", name="Averts")
    counted = averted_note(plan, evidence.averted)
    yield replace(counts, on=On.REPORT | On.WORKBOOK)
    waits = "Working out what the plan averts…"
    yield Section("", [counts, note(counted)], waits=waits, id="lives", on=On.PAGE)
    yield from _what_to_order(evidence, step)
    yield Section("", [counts, Text(counted)], on=On.TERMINAL)
    restrictions = sentences(rationale.levels_in_words(plan), rationale.why_levels(plan))
    yield Text(restrictions, "Intervention", id="levels", name="Intervention", on=On.WRITTEN)
    yield Section("Whom to invite", _whom_to_invite(evidence), on=On.WRITTEN)
    on = On.ALL if evidence.analysis else On.WRITTEN
    yield Section("Why this plan", _why(evidence), waits="Comparing…", id="why", on=on)
    sampled = "Some figures are estimates from a sample; “Other choices” says which."
    yield note(counted, sampled if evidence.estimates else "", brief.CAVEATS, on=On.REPORT)
    yield Text(counted, name="How that is counted", on=On.WORKBOOK)
    yield Signature(on=On.REPORT)


def _what_to_order(evidence: Evidence, step: int) -> Iterator[Block]:
    plan, count = evidence.plan, len(evidence.plan.allocations)
    totalled = "totalled" if count > 1 else ""
    about_rt = Text(summary.about_rt(plan), id="about-rt", name="Rt")
    rounded = f"Rounded up or down to {step:,}s, so that the rows add up." if step > 1 else ""
    table = [
        Table(order.table(plan, step=step), id="doses", style=f"cut {totalled}", on=On.REPORT),
        Table(order.table(plan, MOST_DESCRIBED), "What to order", on=On.PAGE),
        Table(order.table(plan), on=On.TERMINAL),
        Text(order.courses(plan), name="Courses", on=~On.REPORT),
        note(order.courses(plan), rounded, "The full order is on the next page.", on=On.REPORT),
    ]
    if count > ROWS + 1:
        table.append(Text(either("--out or --json gives every community."), on=On.TERMINAL))
    name, size = ("map", (280, 225)) if has_map(plan.case) else ("coverage_by_age", (110,))
    beside: list[Block] = [evidence.chart(name, *size, on=On.REPORT)]
    room_beside = count >= ROWS
    if room_beside:
        beside.append(about_rt)
    pair = [Section("What to order", table), Section("", beside, style="beside")]
    yield Section("", pair, style="pair decision")
    if not room_beside:
        yield about_rt
    for each in ("map", "coverage_by_age"):
        yield evidence.chart(each, on=On.PAGE if each == name else On.NONE)


def _whom_to_invite(evidence: Evidence) -> Iterator[Block]:
    invited, name = brief.whom_to_invite(evidence.plan), "Whom to invite"
    yield Text(invited.opening, name=name)
    yield Bullets(invited.rules, name=name)
    yield Text(invited.closing, name=name)
    yield Bullets([invited.example] if invited.example else [], name=name, style="example")
    text = brief.not_for_clinics(evidence)
    yield Text(text, id="not-for-clinics", name="For clinics", style="warning")


def _why(evidence: Evidence) -> Iterator[Block]:
    plan, compared = evidence.plan, evidence.analysis and evidence.analysis.comparison
    fairness = summary.fair_share(plan) if plan.outcome else []
    why = sentences(rationale.why(evidence), summary.least_served(plan), *fairness)
    yield Text(why, id="rationale", name="Why this plan")
    if compared and compared.fewer_deaths:
        lives = compared.deaths_finding or ""
        yield Text(lives, "Lives", id="fewer-deaths", name="Lives", style="warning")
    if compared:
        yield Text(compared.outdone or "", id="outdone", name="Everyday rules", style="warning")


def _evidence(evidence: Evidence, verbose: bool) -> Iterator[Block]:
    plan, few = evidence.plan, len(evidence.plan.allocations) <= ROWS
    technical = _READ if verbose else On.HTML
    title = "Community by community" if plan.allocations[1:] else "Why"
    style = "" if few else "appendix"
    places = Section(title, _places(evidence), id="places", style=style, on=On.REPORT)
    yield Warnings(on=On.REPORT | On.WORKBOOK)
    yield Section("The full order", _full_order(plan), id="order", on=On.REPORT)
    yield Section("", _each_community(plan), on=On.TERMINAL)
    yield Section("The answer in full", _in_full(evidence, technical), id="answer", on=_READ)
    if few:
        yield places
    choices = other_choices(evidence)
    yield Section("Other choices", choices, waits="Comparing…", id="choices", on=On.WRITTEN)
    covered = map(evidence.chart, ("coverage_by_size", "coverage_by_community", "doses_by_status"))
    yield Section("Who is covered", covered if plan.gives_doses else [], id="covered", on=On.HTML)
    yield Section("The risk that is left", _risk(evidence), id="risk", on=technical)
    thorough = "assumptions" in evidence.tables
    splits = (f"community_by_{key}" for key in ("status", "age", "size", "level"))
    detail = map(evidence.chart, ("households", "households_by_community", *splits, "excess_range"))
    on = On.REPORT if thorough else On.NONE
    yield Section("Households and communities in detail", detail, id="detail", on=on)
    yield Section("Assumptions", _assumptions(evidence), id="assumed", folded=True, on=On.WRITTEN)
    yield Section("", _closing(evidence, verbose))
    if not few:
        yield places


def _full_order(plan: Plan) -> Iterator[Block]:
    exact = (
        "From here on, doses are exact, so that the clinics' rules add up to them. The inputs "
        "support only the first page's rounded figures."
    )
    packs = "Orders are in whole packs, and Rt and “Target” are for them."
    yield intro(
        order.courses(plan),
        exact if order.rounding_step(plan) > 1 else "",
        packs if plan.allocations[0].order else "",
        summary.target(plan) if plan.status == "short" else "",
        "The workbook's Orders sheet has every community, with whom to invite.",
    )
    totalled = "totalled" if plan.allocations[1:] else ""
    yield Table(order.table(plan, MOST_DESCRIBED), style=f"long {totalled}")


def _in_full(evidence: Evidence, technical: On) -> Iterator[Block]:
    plan = evidence.plan
    yield Bullets(summary.findings(plan), id="findings", on=technical)
    yield Bullets(summary.findings(plan, technical=False), on=~technical)
    for on, most in ((On.PAGE, MOST_DESCRIBED), (~On.PAGE, ROWS)):
        shown = plan.largest(most)
        yield Section("", _standing(plan, shown), on=on & technical)
        left = Table(sheets.susceptible(plan, shown), "Susceptible by age")
        yield Section("Who is still susceptible, today and with the plan", [left], on=on)
    if plan.allocations[1:]:
        rules = [(legible(a.community.name), sheets.whom(a)) for a in plan.largest(MOST_DESCRIBED)]
        table = Table(items(rules, "Community", "Whom to invite"), "Invitations by community")
        title = "Whom to invite in each community"
        yield Section(title, [table], id="rules", folded=True, on=On.PAGE)
    yield evidence.chart("map_of_need")
    if len(plan.case.levels) > 1:
        needs = Table(sheets.need_by_level(plan, plan.largest(ROWS)), on=On.TERMINAL & technical)
        chart = evidence.chart("need_by_level")
        yield Section("The need at each intervention level", [chart, needs])


def _standing(plan: Plan, shown: Sequence[Allocation]) -> Iterator[Block]:
    count, way = len(plan.allocations), " in this order" if plan.case.priority else ""
    need = f"The need is the fewest doses that meet a community's target{way}, or come closest."
    packs = "“Doses” is before rounding to packs; the other figures are for the order."
    yield Table(sheets.standing(plan, shown), "Doses by community")
    yield note(
        f"The {len(shown)} largest of {count:,} communities." if len(shown) < count else "",
        need if plan.rationed else "",
        packs if shown[0].order else "",
        "Plans are made with R, the households that one household infects, which passes 1 when Rt "
        "does. Excess is how far R passes its limit on average, and reliability is the chance that "
        f"it does not. In those terms, the target is to keep {plan.target}.",
    )


def _places(evidence: Evidence) -> Iterator[Block]:
    """Each community's doses, whom it invites, and why."""
    plan, reasons, count = evidence.plan, evidence.reasons, len(evidence.plan.allocations)
    shown = plan.largest(LARGEST_DESCRIBED)
    if ROWS < count <= MOST_DESCRIBED:
        shown = sorted(plan.largest(), key=lambda place: place.community.name.casefold())
    if len(shown) < count:
        some = f"The {len(shown)} largest of {count:,} communities."
        yield intro(some, "The workbook has them all.")
    ordered, described = order.to_order(plan), []
    for place in shown:
        id_, name = place.community.id, legible(place.community.name)
        level = legible(plan.case.levels[place.level]) if plan.case.levels else ""
        title = name, id_ if id_ != name else "", f"{ordered[place]:,} doses", level
        blocks = [
            Bullets(place.invitations),
            Text(reasons.get(id_, "")),
            Text(rationale.why_level(plan, place), "Why this level"),
        ]
        described.append(Section(" · ".join(filter(None, title)), blocks, style="place"))
    yield Section("", described, style="many" if count > ROWS else "")


def _each_community(plan: Plan) -> Iterator[Block]:
    """The same for a terminal, where communities that are alike share their lines."""
    shown = plan.largest(ROWS + (len(plan.allocations) == ROWS + 1))

    def alike(key: Callable[[Allocation], Any]) -> list[tuple[Any, list[Allocation]]]:
        groups = defaultdict(list)
        for place in filter(key, shown):
            groups[key(place)].append(place)
        return list(groups.items())

    reasons = [(names(places), why) for why, places in alike(partial(rationale.why_level, plan))]
    yield Section("Why these levels", [Bullets(reasons)])
    yield Section("Share of people vaccinated, by age", [Table(sheets.coverage(plan, shown))])
    listed = alike(lambda place: place.invitations)[:_INVITATIONS]
    rules = [block for own, places in listed for block in (Text(f"{names(places)}:"), Bullets(own))]
    if listed and (rest := len(plan.allocations) - sum(len(places) for _, places in listed)):
        rules.append(Text(either(f"--out or --json gives the other {rest:,}.")))
    yield Section(f"Whom to invite{' with these orders' if shown[0].order else ''}", rules)


def _risk(evidence: Evidence) -> Iterator[Block]:
    plan, shown = evidence.plan, evidence.plan.largest(ROWS)
    yield from map(evidence.chart, ("reliability", "excess", "all_communities"))
    spread = map(evidence.chart, ("spread", "spread_by_community", "observed_rt"))
    yield Section("", spread, waits="Drawing…", id="scenarios")
    yield evidence.chart("outbreaks", title="A check by simulation", on=On.REPORT)
    if tests := sheets.other_tests(plan, shown):
        fresh = (
            "Fresh figures are on scenarios that the plan was not made for, with 95% confidence "
            "intervals."
        )
        infection = "Figures against infection count only the efficacy that stops transmission."
        about = intro(fresh * plan.case.sampled, infection if shown[0].against_infection else "")
        table = Table([*of_communities(plan.case, shown, "name"), *tests], "Other tests")
        yield Section("The plan under other tests", [about, table])
    by_label = Table(sheets.by_label(plan))
    yield Section("By scenario, averaged over communities", [by_label], on=On.TERMINAL)


def _assumptions(evidence: Evidence) -> Iterator[Block]:
    case = evidence.plan.case
    if ranking := sheets.ranking(evidence):
        blocks = [evidence.chart("assumptions"), Table(ranking, name="Sensitivity")]
        yield Section("Which of them matter", blocks)
    yield contacts(case)
    notes = [said for said in evidence.notes if said not in evidence.estimates]
    yield Section("The model and the method", [Bullets(notes)])
    proof = Text(summary.proof(evidence.plan), name="The search")
    yield Section("How far the search went", [proof])
    yield from provenance(case, evidence.notes, "campaign")


def _closing(evidence: Evidence, verbose: bool) -> Iterator[Block]:
    plan = evidence.plan
    yield Text(brief.CAVEATS, name="Limits", style="note", on=On.PAGE | On.WORKBOOK)
    if verbose or plan.gap is None:
        for line in (summary.proof(plan), *plan.notes[len(plan.case.notes) :]):
            yield Text(line, on=On.TERMINAL)
    more = ""
    if evidence.analysis is None:
        what = "counts what the plan averts, and sets it" if evidence.uncounted else "sets the plan"
        more = either(f"--out DIR {what} beside everyday rules.")
    figures = "" if verbose else either("--verbose adds the model's own figures.")
    yield Text(sentences(more, figures), on=On.TERMINAL)
