"""Everything that the report says about a plan, gathered."""

from dataclasses import dataclass

import pandas as pd

from vaxplan.allocate.planner import Planner
from vaxplan.allocate.result import Plan
from vaxplan.allocate.workers import one_thread
from vaxplan.analyse.assumptions import ranked_assumptions
from vaxplan.analyse.comparison import Comparison, comparison
from vaxplan.analyse.outbreaks import outbreaks
from vaxplan.analyse.reasons import reasons
from vaxplan.analyse.spread import spread
from vaxplan.analyse.supply_curve import supply_curve
from vaxplan.analyse.tradeoff import tradeoff
from vaxplan.analyse.whatif import WhatIf


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    comparison: Comparison
    supply_curve: pd.DataFrame
    tradeoff: pd.DataFrame | None  # None without `severity`
    reasons: pd.DataFrame
    spread: pd.DataFrame
    spread_by_community: pd.DataFrame
    assumptions: pd.DataFrame | None  # only when thorough, like the next
    outbreaks: pd.DataFrame | None
    notes: tuple[str, ...]


def analyse(plan: Plan, planner: Planner, *, thorough: bool = False) -> Analysis:
    """`planner` runs the what-ifs. `thorough` adds the costly parts, and samples less."""
    with one_thread():
        what_if = WhatIf(plan, planner, thorough=thorough)
        compared = comparison(what_if)
        curve = supply_curve(what_if)
        lives, lives_notes = tradeoff(what_if, compared.plans)
        ranked, ranked_notes = ranked_assumptions(what_if) if thorough else (None, [])
        simulated, simulated_notes = outbreaks(plan, planner.workers) if thorough else (None, [])
        notes = (
            *compared.notes,
            *what_if.sample.note("The plans for other supplies are"),
            *lives_notes,
            *ranked_notes,
            *simulated_notes,
        )
        spreads = spread(plan, planner.workers)
        return Analysis(compared, curve, lives, reasons(plan), *spreads, ranked, simulated, notes)
