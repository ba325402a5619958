"""The section that sets a plan beside everyday rules, other supplies and other aims."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from vaxplan.allocate.results.columns import of_frame
from vaxplan.model.outcomes import OUTCOMES
from vaxplan.report.document import Block, Bullets, On, Section, Table, Text, intro, note, sentences
from vaxplan.report.plan import sheets
from vaxplan.report.plan.evidence import Evidence, counts_outcomes

if TYPE_CHECKING:  # a plan in a terminal cannot afford to load pandas
    from vaxplan.analyse.compare.comparison import Comparison

_MEANINGS = {
    "pro_rata": "Pro rata, an everyday rule, gives every community and age the same coverage, as "
    "far as people are eligible and willing.",
    "oldest_first": "Oldest first, an everyday rule, works down from the oldest, across all "
    "communities.",
    "largest_households": "Largest households first, an everyday rule, does the same by household "
    "size.",
    "best_order": "Best order is the best single order of age groups for this plan's aim.",
    "fewest_deaths": "Fewest deaths is the plan that was found to leave fewest, under this plan's "
    "limits.",
    "average": "Ignoring uncertainty plans for the average of every parameter, and is then given "
    "this plan's doses. To meet every target, it adds a safety margin in each community.",
}


def other_choices(evidence: Evidence) -> Iterator[Block]:
    """The plan beside the rules, other supplies, other ways to invite, and other aims."""
    if (compared := evidence.compared) is None or evidence.analysis is None:
        return
    yield Bullets(evidence.analysis.comparison.rounded().findings, id="compared")
    figures = "rt", *OUTCOMES, "targets_met", "doses_needed"
    in_brief = sheets.comparison(evidence, *figures, doses_needed="Doses needed")
    yield Table(in_brief, "The plan beside everyday rules", id="beside")
    yield note(_how_to_read(compared))
    meanings = [_MEANINGS[name] for name in compared.plans["name"] if name in _MEANINGS]
    yield Bullets(meanings, style="note", on=On.HTML)
    yield note(*evidence.estimates, on=On.HTML)
    if not compared.deaths_finding and counts_outcomes(evidence.plan):
        yield note(
            "Deaths are not counted until you give them under “Illness by age”: least transmission "
            "need not mean fewest deaths.",
            on=On.PAGE,
        )
    keys = "doses", "excess", "reliability", "coverage_needed"
    covered = "People covered to meet every target"
    sheet = sheets.comparison(evidence, *keys, coverage_needed=covered)
    terms = [Table(sheet, "In the model's terms"), evidence.chart("comparison")]
    yield Section("The same plans, in the model's terms", terms)
    yield Section("How far the outcomes could vary", _ranges(compared), id="ranges")
    yield evidence.chart("supply_curve", title="More doses, or fewer")
    if targeting := sheets.targeting(evidence):
        about = intro(
            "Finer invitations save doses, and are harder to follow. Each row is a plan for the "
            "targets that invites in one way. With too few doses, or some to spare, it aims at the "
            "least transmission."
        )
        table = Table(targeting, "Invitations", name="Targeting")
        yield Section("How finely to aim", [about, table])
    yield Section("Least transmission, or fewest deaths", _tradeoff(evidence))
    if compared.flip_findings:
        about = intro(
            "Doses can protect the old directly, or stop the spread by going to those who pass it "
            "on most. Which leaves fewer deaths depends on the supply and on Rt."
        )
        blocks = [about, Bullets(compared.flip_findings), evidence.chart("flips")]
        yield Section("When the answer flips", blocks)


def _how_to_read(compared: "Comparison") -> str:
    plan = compared.plan
    before, at_levels = f"{plan.rt_before:.2f}", f"{compared.plans['rt'].iloc[-1]:.2f}"
    levels = ", and every row has its levels" if plan.case.levels else ""
    own = "; for this plan, it is that of a plan made for the targets" if plan.outcome else ""
    return sentences(
        f"Every row but the last has this plan's doses{levels}.",
        f"The levels alone take Rt from {before} to {at_levels}." if at_levels != before else "",
        "“Doses needed” is what it would take to meet every target, with each community stopping "
        f"at its own{own}.",
    )


def _ranges(compared: "Comparison") -> Iterator[Block]:
    if not (sheet := compared.range_sheet):
        return
    outside = (
        "An expected count can lie above its range: it then comes from rare scenarios with a large "
        "epidemic."
    )
    plans = compared.plans
    yield intro(
        "Each range holds the total over all communities in 90% of the scenarios. Communities are "
        "taken to fare well or badly together. The remaining chance is that of a tie, as where "
        "neither plan has an epidemic.",
        outside if any((plans[o] > 1.001 * plans[f"{o}_high"]).any() for o in OUTCOMES) else "",
    )
    yield Table(sheet, "Ranges of the outcomes")


def _tradeoff(evidence: Evidence) -> Iterator[Block]:
    """The numbered plans of the curve. The everyday rules have a table already."""
    if (points := evidence.shown.get("tradeoff")) is None:
        return
    points = points.query("on_curve or name == 'optimal'")
    numbers = points["on_curve"].cumsum().astype(str).where(points["on_curve"], "")
    sheet = of_frame(points.assign(point=numbers), "point", "label", "doses", "excess", *OUTCOMES)
    yield evidence.chart("tradeoff")
    yield Table(sheet, "The numbered plans", name="Trade-off")
    if "balanced" in points["name"].tolist():
        yield note(
            "Where a death weighs so many infections, the plan accepts up to that many more "
            "infections to avert one death."
        )
    if len(given := points[points["setting"] != ""]):
        yield Text("To make one of these plans, add to the command:", on=On.TERMINAL)
    for label, setting in zip(given["label"], given["setting"], strict=True):
        yield Text(f"  {label}: {setting}", style="command", on=On.TERMINAL)
