"""A plan with what it averts, and the other analyses that its document shows."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

from vaxplan.allocate.burden import EPIDEMICS
from vaxplan.allocate.planner import Planner
from vaxplan.allocate.results.plan import Plan
from vaxplan.analyse.compare.ranges import JointOutcomes, OutcomeRange
from vaxplan.analyse.scoring import case_at_levels
from vaxplan.model.households import Offers
from vaxplan.model.outcomes import OUTCOMES
from vaxplan.parallel.workers import Workers
from vaxplan.phrases import ends, estimate, rare_outbreaks, significant
from vaxplan.report.document import Chart, Figure, On
from vaxplan.report.omissions import boundaries_fault, optional

if TYPE_CHECKING:
    import pandas as pd

    from vaxplan.analyse.analysis import Analysis
    from vaxplan.analyse.compare.comparison import Comparison

_QUICK = 16  # communities
_UNCOUNTED = "Infections and deaths are not counted: the case gives no efficacy against infection."

Averted = Mapping[str, OutcomeRange]
"""By outcome, as in `Comparison.averted`. Empty where nothing has been counted."""


def counts_outcomes(plan: Plan) -> bool:
    """Without efficacy against infection, no outcome is counted."""
    return plan.case.communities[0].scenarios.disease.against_infection is not None


def _is_quick_to_count(plan: Plan) -> bool:
    """Whether `count_averted` takes a fraction of a second, and matches the comparison."""
    places = plan.case.communities
    return len(places) <= _QUICK and sum(len(place.scenarios) for place in places) <= EPIDEMICS


def count_averted(plan: Plan) -> Averted:
    """Against no new doses at the plan's levels, for a plan that is quick to count."""
    if not counts_outcomes(plan):
        return {}
    places = case_at_levels(plan).communities
    given = [allocation.policy for allocation in plan.allocations]
    none = [Offers(0 * place.households.by_size) for place in places]
    own, without = JointOutcomes(plan.case, places).totals([given, none], Workers())
    return own.averted(without)


def _rough(people: float) -> str:
    return estimate(significant(people, 2))


def averted_figures(plan: Plan, averted: Averted) -> tuple[tuple[str, str], ...]:
    """(Count, label with its range) for each outcome, to two figures. Empty with no doses."""
    if not plan.gives_doses:
        return ()
    shown = []
    for name, spared in averted.items():
        spread = ends(spared.expected, spared.low, spared.high, _rough)
        label = f"{OUTCOMES[name].label.lower()} averted".replace("lost averted", "saved")
        shown.append((_rough(spared.expected), f"{label} ({spread})" if spread else label))
    return tuple(shown)


def averted_note(plan: Plan, averted: Averted) -> str:
    """How the figures are counted, and why any are missing."""
    if not counts_outcomes(plan):
        return _UNCOUNTED
    text = ""
    if shown := averted_figures(plan, averted):
        levels = " at the same levels" * (len(plan.case.levels) > 1)
        ranges = "; a range covers 9 in 10 scenarios" * any("(" in label for _, label in shown)
        text = f"Averted is against no new doses{levels}{ranges}."
        causes = (rare_outbreaks(*astuple(spared)) for spared in averted.values())
        text = f"{text} {next(filter(None, causes), '')}".strip()
    if averted and "deaths" not in averted:
        text += " Deaths are not counted, since the case gives no severity."
    return text.strip()


@dataclass(frozen=True, eq=False)
class Evidence:
    """`Evidence(plan)` gives the documents that the plan alone supports; `gather` gives all."""

    plan: Plan
    analysis: "Analysis | None" = None
    left_out: tuple[str, ...] = ()  # a sentence for each part that failed
    averted: Averted = field(default_factory=dict)

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self.plan.warnings, *self.left_out)

    @property
    def notes(self) -> tuple[str, ...]:
        more = self.analysis.notes if self.analysis else ()
        return tuple(dict.fromkeys([*self.plan.notes, *more]))

    @property
    def uncounted(self) -> bool:
        """Whether what the plan averts can be counted, but takes too long for a `glance`."""
        return counts_outcomes(self.plan) and not _is_quick_to_count(self.plan)

    @property
    def estimates(self) -> tuple[str, ...]:
        """The notes that say which figures come from a sample."""
        return self.analysis.estimates if self.analysis else ()

    @property
    def reasons(self) -> dict[str, str]:
        """By community id."""
        rows = self.tables.get("reasons")
        return {} if rows is None else dict(zip(rows["community"], rows["reason"], strict=True))

    @cached_property
    def compared(self) -> "Comparison | None":
        """The comparison as people read it."""
        return self.analysis.comparison.for_reading() if self.analysis else None

    @cached_property
    def tables(self) -> dict[str, "pd.DataFrame"]:
        """The analyses' tables that have any rows, by the names that their files take."""
        return _tables(self.analysis, self.analysis.comparison) if self.analysis else {}

    @cached_property
    def shown(self) -> dict[str, "pd.DataFrame"]:
        """The same as people read them."""
        return _tables(self.analysis, self.compared) if self.analysis and self.compared else {}

    def chart(self, name: str, *size: int, title: str = "", on: On = On.ALL) -> Chart:
        """One of the plan's charts, as a block of a document. Some take a width and a height."""
        return Chart(partial(self.figure, name, *size), title, id=name, on=on)

    def figure(self, name: str, *size: int) -> Figure | None:
        """One of `FIGURES`, or None if this plan lacks it."""
        from vaxplan.report.plan.figures import FIGURES  # pandas is slow to load

        listing = FIGURES[name]
        tables = [self.shown.get(listing.table)] if listing.table else []
        if any(rows is None for rows in tables) or not listing.when(self.plan):
            return None
        return listing.draw(self.plan, *tables, *size)


def _tables(analysis: "Analysis", compared: "Comparison") -> dict[str, "pd.DataFrame"]:
    own = "supply_curve", "reasons", "spread", "spread_by_community", "assumptions", "outbreaks"
    every = {name: getattr(analysis, name) for name in own}
    every |= {"comparison": compared.plans, "targeting": compared.targeting}
    every |= {"tradeoff": compared.tradeoff, "flips": compared.flips and compared.flips.table}
    return {name: rows for name, rows in every.items() if rows is not None and not rows.empty}


def glance(plan: Plan) -> Evidence:
    """The plan alone, with what it averts where counting that takes no time to speak of."""
    averted, faults = {}, list[str]()
    with optional("What the plan averts is", faults):
        averted = dict(count_averted(plan)) if _is_quick_to_count(plan) else {}
    return Evidence(plan, None, tuple(faults), averted)


def gather(plan: Plan, planner: Planner | None = None, *, thorough: bool = False) -> Evidence:
    """Analyse a plan. A failure becomes a warning, since the plan itself may have taken hours.

    The planner that made the plan is quickest, as it remembers the needs.
    """
    from vaxplan.analyse.analysis import analyse

    planner = planner or Planner(gap=plan.requested_gap)
    front, stops = planner.workers.progress, []

    def progress(stage: str, done: int, total: int) -> None:
        try:
            front(stage, done, total)
        except Exception as stop:  # the front's way to cancel, which is no failure
            stops.append(stop)
            raise

    watched = replace(planner, workers=replace(planner.workers, progress=progress))
    analysis, faults = None, list(filter(None, [boundaries_fault(plan.case)]))
    with optional("The comparison and the other analyses are", faults):
        analysis = analyse(plan, watched, thorough=thorough)
    if stops:
        raise stops[0]
    return Evidence(plan, analysis, tuple(faults), analysis.comparison.averted if analysis else {})
