"""A finished plan."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from vaxplan.allocate.results.allocation import (
    Allocation,
    Balance,
    FairSharePrice,
    FloorPrice,
    SizeSensitivity,
    community_record,
    provenance,
)
from vaxplan.allocate.results.columns import of_communities, summary_html
from vaxplan.allocate.results.headline import goal, headline
from vaxplan.allocate.results.invitations import Priority, limits_in_words
from vaxplan.case.case import Case
from vaxplan.model.measures import target_in_words
from vaxplan.model.outcomes import OUTCOMES, Burden
from vaxplan.phrases import percent
from vaxplan.solve.subproblem import OPTIMAL_GAP

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """What `vaxplan.plan` returns: the doses for each community, and whom to invite.

    `headline` is the answer in a sentence, and `status`, `doses` and `gap` are its main figures.
    `communities`, `coverage` and `policy` are pandas frames, with the columns of the CSV files of
    those names. Read `warnings` before relying on any of them. `vaxplan.save` writes the report.

    A plan for an outcome, or in one order, has a `burden`: the expected infections, admissions,
    deaths and years lost, by name. It is the best found, so its `gap` is None.

    With packs, the policy, risk and outcomes are those of the whole packs that are ordered.
    Only `doses`, `objective` and its `gap` are before rounding.
    """

    case: Case
    allocations: tuple[Allocation, ...]
    objective: float
    bound: float | None  # None for an outcome or an order: nothing is proven of those
    balance: Balance | None  # None where the supply is unlimited
    floor_price: FloorPrice | None
    warnings: tuple[str, ...]
    solver: str
    requested_gap: float
    timings: dict[str, float]
    priority: Priority | None = None
    burden: Burden | None = None  # for an outcome or an order
    fair_share_price: FairSharePrice | None = None
    notes: tuple[str, ...] = ()  # the case's, and then the plan's own
    size_sensitivity: SizeSensitivity | None = None  # where only the mean household size is known

    @property
    def gap(self) -> float | None:
        """How far above the proven bound the objective may lie, as a share of it; or None."""
        if self.bound is None:
            return None
        doubt = max(self.objective - self.bound, 0.0)
        return doubt / abs(self.objective) if self.objective else float(doubt > 0)

    @property
    def status(self) -> Literal["optimal", "feasible", "short"]:
        """`short` if a target is missed; else `optimal` with a proven gap, or `feasible`."""
        if self.targets_met < len(self.allocations):
            return "short"
        return "optimal" if self.gap is not None and self.gap <= OPTIMAL_GAP else "feasible"

    @property
    def doses(self) -> float:
        """In all, with reserved doses, and before any rounding to packs."""
        return sum(allocation.unrounded_doses for allocation in self.allocations)

    @property
    def doses_used(self) -> float:
        """Those that the policies use: with packs, the orders less any spare doses."""
        return sum(allocation.doses for allocation in self.allocations)

    @property
    def doses_ordered(self) -> int | None:
        """The total of the orders in whole packs. None without packs."""
        orders = [allocation.order.doses for allocation in self.allocations if allocation.order]
        return sum(orders) if orders else None

    @property
    def population(self) -> float:
        """The people in all the communities' households."""
        return sum(allocation.population for allocation in self.allocations)

    @property
    def excess(self) -> float:
        """The mean excess, weighted by population."""
        return self.mean([allocation.recount.after.excess for allocation in self.allocations])

    @property
    def rt_before(self) -> float:
        """The mean Rt without the plan, weighted by population."""
        return self.mean([allocation.recount.before.rt for allocation in self.allocations])

    @property
    def rt_after(self) -> float:
        """The mean Rt with the plan, weighted by population."""
        return self.mean([allocation.recount.after.rt for allocation in self.allocations])

    @property
    def targets_met(self) -> int:
        """How many communities meet their target."""
        return sum(allocation.recount.target_met for allocation in self.allocations)

    @property
    def target(self) -> str:
        """The target in words, to follow "keep"."""
        return target_in_words([allocation.recount.target for allocation in self.allocations])

    @property
    def headline(self) -> str:
        """The answer in one sentence."""
        return headline(self)

    @property
    def outcome(self) -> str | None:
        """The outcome that the supply is spent on, such as "deaths". None in a plan for targets."""
        return self.case.objective if self.case.objective in OUTCOMES else None

    @property
    def rationed(self) -> bool:
        """Whether the supply falls short of the need."""
        return bool(self.balance and self.balance.rule)

    @property
    def why_deaths(self) -> str | None:
        """Why the plan is for the fewest deaths, where the case did not ask for that."""
        if not (self.outcome and self.case.deaths_if_short and self.balance):
            return None
        supply, need = self.balance.supply, self.balance.need
        short = (
            f"is {percent(supply / need, 0)} of" if supply < need else "cannot ship in whole packs"
        )
        return (
            f"The supply {short} the {need:,.0f} doses that the target needs, so the plan aims at "
            "the fewest deaths instead."
        )

    @property
    def announcement(self) -> str | None:
        """The one order that every community follows, in words. None if there is none."""
        if self.priority is None:
            return None
        return " ".join([self.priority.in_words(self.case), *limits_in_words(self.case)])

    def largest(self, most: int | None = None) -> list[Allocation]:
        """The communities' parts, most people first: all of them, or the first `most`."""
        return sorted(self.allocations, key=lambda allocation: -allocation.population)[:most]

    def __repr__(self) -> str:
        return f"<Plan {self.case.name!r} ({self.status}): {self.headline}>"

    def _repr_html_(self) -> str:
        keys = "name", "level", "population", "doses", "order", "rt_before", "rt_after", "verdict"
        sheet = of_communities(self.case, self.largest(), *keys)
        lines = list(filter(None, [self.headline, self.why_deaths, self.announcement]))
        if self.status == "short":
            lines.append(f"The target is to {goal(self.allocations)}.")
        if self.gap is None:
            lines.append("Another plan may do better: this one is not proven best.")
        remarks = [f"Warning: {warning}" for warning in self.warnings]
        return summary_html(self.case.name, lines, sheet, "communities", remarks)

    @property
    def gives_doses(self) -> bool:
        """Whether any household is invited."""
        return any(allocation.recount.doses for allocation in self.allocations)

    def mean(self, values: list[float]) -> float:
        """The population-weighted mean of one value for each community."""
        return float(np.average(values, weights=[a.population for a in self.allocations]))

    def to_dict(self) -> dict[str, Any]:
        """What `plan --json` prints."""
        case = self.case
        return {
            "format": 1,
            "name": case.name,
            "status": self.status,
            "doses": self.doses,
            "minimises": case.objective,
            "objective": self.objective,
            "bound": self.bound,
            "gap": self.gap,
            "population": self.population,
            "excess": self.excess,
            "sampled": case.sampled,
            "supply": self.balance and self.balance.to_dict(),
            "floor_price": self.floor_price and asdict(self.floor_price),
            "fair_share": self.fair_share_price and self.fair_share_price.to_dict(),
            "priority": self.priority and self.priority.labels(case),
            **(self.burden or {}),
            **(
                {"after_rounding": self.burden} if self.burden and self.allocations[0].order else {}
            ),
            "warnings": list(self.warnings),
            "notes": list(self.notes),
            "size_sensitivity": self.size_sensitivity and self.size_sensitivity.to_dict(),
            "communities": [community_record(case, allocation) for allocation in self.allocations],
            "solver": self.solver,
            "requested_gap": self.requested_gap,
            **provenance(case),
            "timings": self.timings,
        }

    @cached_property
    def communities(self) -> "pd.DataFrame":
        """A row for each community."""
        from vaxplan.allocate.results.frames import communities_frame

        return communities_frame(self.case, self.allocations)

    @cached_property
    def coverage(self) -> "pd.DataFrame":
        """People and doses by community, status, household size and age group."""
        from vaxplan.allocate.results.frames import coverage_frame

        return coverage_frame(self.case, self.allocations)

    @cached_property
    def policy(self) -> "pd.DataFrame":
        """Whom to invite: by household type or, under one order, as a share of each age group."""
        from vaxplan.allocate.results.frames import policy_frame

        return policy_frame(self.case, self.allocations)
