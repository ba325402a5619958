"""All the analyses that a plan's report shows, with the supply curve and the spread of R."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import product

import numpy as np
import pandas as pd

from vaxplan.allocate.planner import Planner
from vaxplan.allocate.results.plan import Plan
from vaxplan.allocate.sample import scaled
from vaxplan.allocate.supply.queues import EVERYDAY_RULES, Queue
from vaxplan.analyse.compare.comparators import LABELS
from vaxplan.analyse.compare.comparison import Comparison, comparison
from vaxplan.analyse.explanation import explanation, reasons
from vaxplan.analyse.scoring import scores
from vaxplan.analyse.whatif import WhatIf, given
from vaxplan.arrays import Floats
from vaxplan.model.community import Community
from vaxplan.model.measures import CONTROLLED, quantiles
from vaxplan.parallel.workers import Workers, one_thread
from vaxplan.solve.response import Response, Vaccination

_COLUMNS = ["name", "label", "doses", "excess", "reliability", "rt", "targets_met", "is_plan"]
_SHARES = np.array([0, 0.06, 0.15, 0.3, 0.45, 0.6, 0.8, 1])  # closer where the curve bends most


def supply_curve(what_if: WhatIf) -> pd.DataFrame:
    """From the floors to the whole need, at the plan's levels.

    The curve is that of least transmission. A plan for an outcome or in one order lies off it.
    """
    plan, allocator, workers = what_if.plan, what_if.allocator, what_if.workers
    least, most = float(allocator.floor_doses.sum()), float(allocator.unlimited.doses.sum())
    if not what_if.short:
        most = plan.doses_used
    apart = 0.01 * (most - least) + 1e-6
    supplies = [
        s for s in np.unique(least + _SHARES * (most - least)) if abs(s - plan.doses_used) > apart
    ]
    own = "optimal" if what_if.for_targets else "least_transmission"
    plans = [given(allocator, float(supply)) for supply in supplies]
    rows = [{"name": "optimal", **asdict(what_if.score), "is_plan": True}]
    for score in scores(allocator.case.communities, plans, workers):
        row = {"name": own, **asdict(score), "is_plan": False}
        if not what_if.sample.whole:
            row["targets_met"] = math.nan
            for figure in ("excess", "rt") if what_if.short else ():
                known = (getattr(s, figure) for s in (what_if.replanned_score, what_if.score))
                row[figure] = scaled(row[figure], *known)
        rows.append(row)
    rows += [{"name": "pro_rata", **row, "is_plan": False} for row in _pro_rata(what_if, supplies)]
    table = pd.DataFrame(rows).sort_values(["name", "doses"], ignore_index=True)
    return table.assign(
        label=table["name"].map(LABELS | {"least_transmission": "Least transmission"})
    )[_COLUMNS]


def _pro_rata(what_if: WhatIf, supplies: list[float]) -> list[dict[str, float]]:
    queue, sample = what_if.queues.get("pro_rata"), what_if.wide_sample
    case = sample.taken(what_if.case)
    if queue and not sample.whole:
        queue = Queue.of(case, EVERYDAY_RULES["pro_rata"])
    if queue is None:
        return []
    offers = [
        queue.sharing(doses) for doses in (what_if.plan.doses_used, *supplies) if queue.fits(doses)
    ]
    unknown = {} if sample.whole else {"targets_met": math.nan}
    return [asdict(score) | unknown for score in scores(case.communities, offers, what_if.workers)]


_SERIES = list(product(("R", "Rt"), ("before", "after")))
_QUANTILES = {"p05": 0.05, "p25": 0.25, "p50": 0.5, "p75": 0.75, "p95": 0.95}
_SUMMARY = (*_QUANTILES, "mean", "least", "greatest")
_FINE, _FINE_BINS = 0.01, 10_000
_MERGED = (1, 2, 5, 10, 20, 25, 50, 100, 250)  # fine bins to a bin; 1 stays on an edge if it can
_MOST_BINS = 50


def _distributions(
    given: Sequence[tuple[Community, Vaccination, int]],
) -> list[tuple[Floats, Floats | None]]:
    """Each community's `_SUMMARY`. The first also carries the histograms of them all."""
    histograms, summaries = np.zeros((len(_SERIES), _FINE_BINS)), []
    levels = np.array(list(_QUANTILES.values()))
    for community, policy, level in given:
        response = Response(community)
        (r, rt) = response.r_and_rt()
        (r_after, rt_after) = response.at_level(level).r_and_rt(policy)
        probability, summary = community.scenarios.probability, []
        for histogram, values in zip(histograms, (r, r_after, rt, rt_after), strict=True):
            # A scenario that is held at the threshold belongs below it.
            bins = np.clip((values - CONTROLLED) / _FINE, 0, _FINE_BINS - 1).astype(np.int64)
            counted = np.bincount(bins, probability)
            histogram[: len(counted)] += counted * community.households.population
            ends = values.min(), values.max()
            summary.append([*quantiles(values, probability, levels), probability @ values, *ends])
        summaries.append(np.array(summary))
    return [(summary, None if n else histograms) for n, summary in enumerate(summaries)]


def r_distribution(plan: Plan, workers: Workers) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Histograms over everyone, and quantiles by community."""
    given = [(a.community, a.policy, a.level) for a in plan.allocations]
    found = workers.map("Working out the spread of R", _distributions, given)
    fine = np.sum([part for _, part in found if part is not None], axis=0) / plan.population
    rows = []
    for figure, pair in zip(("R", "Rt"), fine.reshape(2, 2, -1), strict=True):
        used = max(int((pair.cumsum(axis=1) < 0.995).sum(axis=1).max()) + 1, round(1.1 / _FINE))
        width = next((w for w in _MERGED if used <= w * _MOST_BINS), _MERGED[-1])
        starts = np.arange(0, min(used, _FINE_BINS), width)
        for when, merged in zip(
            ("before", "after"), np.add.reduceat(pair, starts, axis=1), strict=True
        ):
            rows += [
                (figure, when, round(start * _FINE, 2), round((start + width) * _FINE, 2), share)
                for start, share in zip(starts.tolist(), merged.tolist(), strict=True)
            ]
    each = [
        (community.id, community.name, *series, *figures)
        for (community, _, _), (summary, _) in zip(given, found, strict=True)
        for series, figures in zip(_SERIES, summary.tolist(), strict=True)
    ]
    return (
        pd.DataFrame(rows, columns=["figure", "when", "low", "high", "probability"]),
        pd.DataFrame(each, columns=["community", "name", "figure", "when", *_SUMMARY]),
    )


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """A plan's comparison with the everyday rules, and whatever else was worked out about it."""

    comparison: Comparison
    supply_curve: pd.DataFrame | None = None
    reasons: pd.DataFrame | None = None
    spread: pd.DataFrame | None = None
    spread_by_community: pd.DataFrame | None = None
    assumptions: pd.DataFrame | None = None  # only when thorough, like the next
    outbreaks: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()
    estimates: tuple[str, ...] = ()  # the notes that name figures from a sample


def analyse(plan: Plan, planner: Planner, *, thorough: bool = False) -> Analysis:
    """`planner` runs the what-ifs. `thorough` adds the costly parts, and samples less."""
    with one_thread():
        what_if = WhatIf(plan, planner, thorough=thorough)
        compared = comparison(what_if)
        curve = supply_curve(what_if)
        explained = explanation(what_if) if thorough else None
        return Analysis(
            compared,
            curve,
            explained.reasons if explained else reasons(plan),
            *r_distribution(plan, planner.workers),
            explained.assumptions if explained else None,
            explained.outbreaks if explained else None,
            (*compared.notes, *(explained.notes if explained else ())),
            (*compared.estimates, *(explained.estimates if explained else ())),
        )
