"""Why a plan is as it is, what would change it, and whether simulated outbreaks bear it out."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from vaxplan.allocate.result import Plan
from vaxplan.analyse.assumptions import ranked_assumptions
from vaxplan.analyse.outbreaks import outbreaks
from vaxplan.analyse.reasons import reasons
from vaxplan.analyse.records import records
from vaxplan.analyse.whatif import WhatIf


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    plan: Plan
    reasons: pd.DataFrame
    assumptions: pd.DataFrame
    outbreaks: pd.DataFrame
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """What `explain --json` prints."""
        return {
            "format": 1,
            "name": self.plan.case.name,
            "reasons": records(self.reasons),
            "assumptions": records(self.assumptions),
            "outbreaks": records(self.outbreaks),
            "notes": list(self.notes),
            "warnings": list(self.plan.warnings),
        }


def explanation(what_if: WhatIf) -> Explanation:
    plan = what_if.plan
    ranked, notes = ranked_assumptions(what_if)
    simulated, more = outbreaks(plan, what_if.workers)
    return Explanation(plan, reasons(plan), ranked, simulated, (*notes, *more))
