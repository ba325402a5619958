"""The plan beside everyday rules, at equal doses and at equal risk."""

import math
from concurrent.futures import Executor
from dataclasses import asdict, dataclass, replace
from typing import Any

import pandas as pd

from vaxplan.allocate.results.columns import Sheet, SheetColumn, of_frame, summary_html
from vaxplan.allocate.results.invitations import Priority
from vaxplan.allocate.results.plan import Plan
from vaxplan.allocate.supply.packs import without_packs
from vaxplan.allocate.supply.queues import EVERYDAY_RULES, age_order
from vaxplan.analyse.compare import findings
from vaxplan.analyse.compare.comparators import Comparators
from vaxplan.analyse.compare.crossover import Flips, flips
from vaxplan.analyse.compare.findings import Gain, split_gain, targeting_gains
from vaxplan.analyse.compare.ranges import OutcomeRange
from vaxplan.analyse.compare.tradeoff import TradeoffCurve, tradeoff
from vaxplan.analyse.scoring import records
from vaxplan.analyse.whatif import WhatIf, planned
from vaxplan.case.case import Case
from vaxplan.model.outcomes import OUTCOMES
from vaxplan.notices import either
from vaxplan.phrases import estimate, significant, span
from vaxplan.progress import Progress, silent


def range_sheet(plans: pd.DataFrame, outcome: str) -> Sheet:
    """With the plan's chances of less and of more of `outcome`. Empty if no outcome varies."""
    counted = [name for name in OUTCOMES if (plans[f"{name}_high"] > plans[f"{name}_low"]).any()]
    if not counted:
        return []
    ranges = [
        SheetColumn(
            f"{OUTCOMES[name].label}, 90% range",
            "estimate",
            [span(ends, estimate) for ends in plans[[f"{name}_low", f"{name}_high"]].to_numpy()],
            short=OUTCOMES[name].label,
        )
        for name in counted
    ]
    what = OUTCOMES[outcome].label.lower()
    chances = [
        SheetColumn(
            f"Chance that this plan leaves {way} {what}",
            "share",
            plans[f"{outcome}_plan_{way}"].tolist(),
            short=f"Plan has {way} {what}",
        )
        for way in ("fewer", "more")
    ]
    return [*of_frame(plans, "label"), *ranges, *chances]


CAVEAT = (
    "Infections, admissions, deaths and years of life lost assume that the epidemic runs its "
    "course: they are no forecast."
)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `vaxplan.compare` returns: a plan beside everyday rules, such as pro rata.

    `findings` gives the result in sentences. `plans`, `targeting` and `tradeoff` are pandas frames,
    with the columns of `comparison.csv`, `targeting.csv` and `tradeoff.csv`. `averted` has each
    outcome that the plan averts, as `expected`, `low` and `high`. `flip_findings` says when the
    answer flips. `notes` says what was left out, and which figures are estimates.
    """

    plan: Plan
    plans: pd.DataFrame  # the plan, each rule, and no new doses
    targeting: pd.DataFrame
    tradeoff: pd.DataFrame | None  # with deaths; None without `severity`
    gain: Gain | None  # None for an outcome, or where pro rata cannot keep the limits
    notes: tuple[str, ...]
    estimates: tuple[str, ...]  # the notes that name figures from a sample
    sampled: bool  # whether other plans were made for a sample of the communities
    averted: dict[str, OutcomeRange]  # by outcome, against no new doses at the same levels
    best_order: Priority | None
    rough_needs: tuple[str, ...]  # the plans whose `doses_needed` any sample stands in for
    flips: Flips | None  # None without `severity`, or where oldest first is left out

    def rounded(self) -> "Comparison":
        """For display: figures from a sample are marked, and its doses keep three figures."""
        if not self.sampled:
            return self
        plans, kinds, curve = self.plans, self.targeting, self.tradeoff
        # Under the reliability rule, the plan's own targeting is planned again too.
        own = kinds["chosen"] & kinds["doses_needed"].eq(plans["doses_needed"][0])
        needs = _rounded(plans, "doses_needed", plans["name"].isin(self.rough_needs))
        return replace(
            self,
            plans=_marked(needs, plans["targets_met"].isna()),
            targeting=_marked(_rounded(kinds, "doses_needed", ~own), ~own),
            tradeoff=None if curve is None else _marked(curve, self._estimated(curve)),
        )

    def for_reading(self) -> "Comparison":
        """As `rounded`, and with no row that is the plan itself again."""
        rounded = self.rounded()
        curve = None if rounded.tradeoff is None else findings.for_reading(rounded.tradeoff)
        return replace(rounded, plans=findings.for_reading(rounded.plans), tradeoff=curve)

    def _estimated(self, curve: pd.DataFrame) -> "pd.Series[bool]":
        return ~curve["name"].isin(self.plans["name"][self.plans["targets_met"].notna()])

    @property
    def fewer_deaths(self) -> tuple[str, ...]:
        """The everyday rules that leave fewer deaths than the plan, fewest first."""
        return tuple(findings.fewer_deaths(self.plans)["label"])

    @property
    def deaths_finding(self) -> str | None:
        return findings.deaths(self.plans)

    @property
    def outdone(self) -> str | None:
        """Why a simple rule is at least as good on every figure, where one is."""
        return findings.beaten(self.plans, self.plan)

    @property
    def findings(self) -> tuple[str, ...]:
        """The comparison in plain words."""
        lines = [
            findings.equal_doses(self.plans),
            findings.equal_risk(self.plans),
            self.deaths_finding,
            findings.other_aim(self.tradeoff, self.plan),
            *findings.other_plans(self.plans, self.plan),
            self.outdone,
            findings.chances(self.plans, self.plan),
            findings.best_order(self.best_order, self.plan),
            findings.split(self.gain),
        ]
        return tuple(line for line in lines if line)

    @property
    def flip_findings(self) -> tuple[str, ...]:
        """The supply, and the Rt, at which protecting the old gives way to stopping the spread."""
        return self.flips.findings if self.flips else ()

    @property
    def range_sheet(self) -> Sheet:
        return range_sheet(self.plans, findings.main_outcome(self.plans, self.plan))

    def __repr__(self) -> str:
        return f"<Comparison {self.plan.case.name!r}: {', '.join(self.plans['label'])}>"

    def _repr_html_(self) -> str:
        keys = "label", "doses", "excess", "reliability", "rt", *OUTCOMES, "doses_needed"
        sheet, plan = of_frame(self.rounded().plans, *keys), self.plan
        remarks = [CAVEAT, *self.estimates, *(f"Warning: {warning}" for warning in plan.warnings)]
        return summary_html(
            plan.case.name, (*self.findings, *self.flip_findings), sheet, "plans", remarks
        )

    def to_dict(self) -> dict[str, Any]:
        """What `compare --json` prints. Its plans all have the same doses to give."""
        *plans, no_vaccine = records(self.plans)
        return {
            "format": 1,
            "name": self.plan.case.name,
            "plans": plans,
            "no_vaccine": no_vaccine,
            "averted": {name: asdict(each) for name, each in self.averted.items()},
            "targeting": records(self.targeting),
            "tradeoff": None if self.tradeoff is None else records(self.tradeoff),
            "best_order": self.best_order and self.best_order.labels(self.plan.case),
            "flips": self.flips and self.flips.to_dict(),
            "gain": self.gain and asdict(self.gain),
            "findings": [*self.findings, *self.flip_findings],
            "notes": list(self.notes),
            "warnings": list(self.plan.warnings),
        }


def _marked(table: pd.DataFrame, rows: "pd.Series[bool]") -> pd.DataFrame:
    names = filter(table.__contains__, (*OUTCOMES, "excess", "reliability", "rt"))
    return table.assign(**{f"{name}_estimated": rows & table[name].notna() for name in names})


def _rounded(table: pd.DataFrame, column: str, rows: "pd.Series[bool]") -> pd.DataFrame:
    shown = table[column].mask(rows, table[column].map(significant))
    return table.assign(**{column: shown, f"{column}_estimated": rows & shown.notna()})


def compare(
    case: Case,
    *,
    thorough: bool = False,
    gap: float | None = None,
    time_limit: float | None = None,
    workers: int | Executor = 1,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Comparison:
    """Plan a case, and set the plan beside everyday rules under the same limits and levels.

    Packs are ignored, so that every plan has the very same doses.

    Args:
        case: From `vaxplan.load`.
        thorough: Make the other plans for up to 400 communities, not for a sample of 16.
        gap: Stop once a plan is proven this close to the best. By default, as for `vaxplan.plan`.
        time_limit: Seconds after which the best plan so far is taken.
        workers: The number of processes for a large case, or an executor to run on.
        scheduler: The address of a Dask cluster to run on instead.
        progress: Called with a stage's name, the steps done and the steps in all.

    Returns:
        The `Comparison`, whose `plan` is the plan itself.

    Raises:
        InputError: If an option is out of range, or the case is past a stated limit.
        ConflictError: If the coverage limits contradict each other or the supply.
        SolverError: If a solver or a worker fails.
    """
    case = without_packs(case)
    with planned(case, thorough, gap, time_limit, workers, scheduler, progress) as what_if:
        return comparison(what_if)


def comparison(what_if: WhatIf) -> Comparison:
    plan, comparators = what_if.plan, Comparators(what_if)
    notes, rows, gain = _notes(what_if, comparators), comparators.rows, None
    if "pro_rata" in rows and plan.outcome is None:
        gain = split_gain(what_if, rows["pro_rata"]["excess"], comparators.needed.get("pro_rata"))
    pro_rata_need = rows["pro_rata"]["doses_needed"] if "pro_rata" in rows else math.nan
    targeting, more = targeting_gains(what_if, gain, pro_rata_need)
    curve = flipped = None
    if not math.isnan(rows["optimal"]["deaths"]):
        frontier = TradeoffCurve(what_if, rows)
        curve = tradeoff(plan, frontier, comparators.fewest_deaths(frontier), rows)
        if "oldest_first" in rows and len(plan.case.age_groups) > 1:
            ways = rows["oldest_first"]["deaths"], frontier.least_transmission()["deaths"]
            flipped, how = flips(what_if, rows["no_vaccine"]["rt"], *ways)
            more.append(how)
    replanned = what_if.sample.note(
        "Plans for other targeting, aims or supplies, and the need when ignoring uncertainty, are"
    )
    estimates = (*replanned, *comparators.estimates)
    return Comparison(
        plan,
        comparators.table(),
        targeting,
        curve,
        gain,
        (*notes, *estimates, *more, *comparators.notes),
        estimates,
        not what_if.sample.whole,
        comparators.averted(),
        comparators.order,
        ("average", *comparators.rough_needs),
        flipped,
    )


def _notes(what_if: WhatIf, comparators: Comparators) -> list[str]:
    case, notes = what_if.plan.case, []
    if case.levels:
        notes.append("Every plan and rule is at this plan's intervention levels.")
    if what_if.short and what_if.plan.allocations[0].order:
        notes.append("This plan and the rules are in whole packs. The other plans are unrounded.")
    notes += [
        f"{rule.label} is left out: it cannot keep the coverage limits with this plan's doses."
        for name, rule in EVERYDAY_RULES.items()
        if name not in what_if.queues
    ]
    if len(case.age_groups) > 1 and age_order(case.age_groups) is None:
        notes.append(f"Oldest first takes the last group listed, {case.age_groups[-1]}, as oldest.")
    if not what_if.affordable:
        notes.append(
            "With so many communities, the best order and ignoring uncertainty are left "
            + either("to --thorough.", "out.")
        )
    elif comparators.order is None:
        notes.append("No order of age groups keeps the coverage limits with this plan's doses.")
    notes.append(f"Other plans are solved to a gap of {what_if.gap:g}.")
    return notes
