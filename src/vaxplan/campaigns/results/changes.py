"""What has changed since the last signed week, and how much of the change each cause explains.

That week's order is run three times in today's epidemic: as it was signed, then with the doses that
were really given, and then with today's supply too. Each difference has one cause.
"""

import datetime
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vaxplan.campaigns.results.timeline import Strategy
from vaxplan.campaigns.search.strategies import following
from vaxplan.campaigns.setting import CampaignSetting
from vaxplan.campaigns.simulation.epidemic import Epidemic
from vaxplan.campaigns.supply.logistics import Logistics
from vaxplan.case.record import SignedWeek
from vaxplan.parallel.workers import Workers
from vaxplan.sources.dated import DatedCounts

CAUSES = "epidemic", "doses_given", "supply", "plan"


@dataclass(frozen=True, eq=False)
class Changes:
    """The minimised outcome from this week on, with the follow-up, as then expected and now."""

    since: SignedWeek
    then: float
    now: float
    causes: dict[str, float]  # by each of `CAUSES`; they add up to the difference
    delivered_then: float  # the doses that were to come from that week to the end
    delivered_now: float
    moved: list[tuple[str, datetime.date | None, datetime.date | None]]  # who, and when they open

    def to_dict(self) -> dict[str, Any]:
        return {
            "since": str(self.since.start),
            "expected_then": self.then,
            "expected_now": self.now,
            **self.causes,
            "deliveries_then": self.delivered_then,
            "deliveries_now": self.delivered_now,
            "order_expected": self.since.file.next_order,
            "openings": [
                {"who": who, "then": then and str(then), "now": now and str(now)}
                for who, then, now in self.moved
            ],
        }


def since_last_signed(
    setting: CampaignSetting,
    logistics: Logistics,
    epidemic: Epidemic,
    chosen: Strategy,
    workers: Workers,
) -> Changes | None:
    """None if no week is signed, or the last did not count this outcome."""
    inputs, outcome = setting.inputs, setting.minimise
    if not inputs.record.weeks or outcome not in (last := inputs.record.weeks[-1]).file.expected:
        return None
    day, rows = np.datetime64(last.start), inputs.administered
    others = [rows.take((rows.dates < day) | (rows.dates >= day + 7))] if rows else []
    counted = inputs.counted if inputs.counted and inputs.counted.day <= last.start else None
    as_given = replace(inputs, deliveries=last.deliveries, counted=counted)
    as_signed = replace(as_given, administered=DatedCounts.joined([*others, last.doses]))

    def under_its_order(own: Logistics) -> float:
        cover = following(own, last.order)[1].cover
        cover[:, :, 0] += own.before.sum(axis=2) - logistics.before.sum(axis=2)
        return epidemic.value(outcome, cover, workers)

    earlier = (
        CampaignSetting(setting.case, own, outcome).logistics() for own in (as_signed, as_given)
    )
    gone = round((inputs.settings.start - last.start).days / 7)
    expected = last.file.expected[outcome]
    then, now = sum(expected[min(gone, len(expected) - 1) :]), chosen.tally.mean(outcome)
    # A schedule with no order expected less than its nearest order did. That lead is the plan's.
    lead = last.file.by_order[outcome] - sum(expected)
    steps = np.diff([then + lead, *map(under_its_order, (*earlier, logistics)), now + lead])
    end = setting.dates[-1]
    delivered_then, delivered_now = (
        float(own.total[(own.dates >= day) & (own.dates <= end)].sum())
        for own in (last.deliveries, inputs.deliveries)
    )
    dates = (
        (t.who, last.file.opens[t.who], t.announced or t.opens)
        for t in chosen.turns
        if t.who in last.file.opens and not t.done
    )
    moved = [
        (who, was, is_now)
        for who, was, is_now in dates
        if was != is_now and not (was and was <= last.start)
    ]
    return Changes(
        last,
        then,
        now,
        dict(zip(CAUSES, steps.tolist(), strict=True)),
        delivered_then,
        delivered_now,
        moved,
    )
