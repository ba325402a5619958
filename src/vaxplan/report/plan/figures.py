"""A plan's charts, by the names that their files take."""

from collections.abc import Callable
from operator import attrgetter
from typing import NamedTuple

from vaxplan.allocate.results.plan import Plan
from vaxplan.report.document import Figure
from vaxplan.report.plan import choice_charts, coverage_charts, risk_charts


class Listing(NamedTuple):
    """How a chart is drawn: from the plan, and then the analysis's `table` if one is named."""

    draw: Callable[..., Figure | None]
    table: str | None = None  # one of `Evidence.tables`
    when: Callable[[Plan], bool] = lambda _: True


_dosed = attrgetter("gives_doses")
FIGURES = {
    "map": Listing(coverage_charts.map_of_coverage),
    "coverage_by_age": Listing(coverage_charts.by_age, when=_dosed),
    "map_of_need": Listing(coverage_charts.map_of_need),
    "need_by_level": Listing(coverage_charts.need_by_level),
    "supply_curve": Listing(choice_charts.supply_curve, "supply_curve"),
    "comparison": Listing(choice_charts.comparison, "comparison"),
    "tradeoff": Listing(choice_charts.tradeoff, "tradeoff"),
    "flips": Listing(choice_charts.flips, "flips"),
    "coverage_by_size": Listing(coverage_charts.by_age_and_size, when=_dosed),
    "coverage_by_community": Listing(coverage_charts.by_community_and_size, when=_dosed),
    "doses_by_status": Listing(coverage_charts.by_status, when=_dosed),
    "reliability": Listing(risk_charts.reliability),
    "excess": Listing(risk_charts.excess),
    "all_communities": Listing(risk_charts.all_communities),
    "spread": Listing(risk_charts.spread, "spread"),
    "spread_by_community": Listing(risk_charts.spread_by_community, "spread_by_community"),
    "observed_rt": Listing(risk_charts.observed, "spread_by_community"),
    "outbreaks": Listing(risk_charts.outbreaks, "outbreaks"),
    "assumptions": Listing(choice_charts.assumptions, "assumptions"),
    "households": Listing(coverage_charts.households_by_age),
    "households_by_community": Listing(coverage_charts.households_by_community),
    "community_by_status": Listing(coverage_charts.communities_by_status, when=_dosed),
    "community_by_age": Listing(coverage_charts.communities_by_age, when=_dosed),
    "community_by_size": Listing(coverage_charts.by_household_size, when=_dosed),
    "community_by_level": Listing(coverage_charts.by_level),
    "excess_range": Listing(risk_charts.excess_range, "spread_by_community"),
}
