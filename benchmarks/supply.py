"""Whole plans under one supply, against the plain model's needs alone."""

from collections.abc import Iterator
from dataclasses import replace

import vaxplan
from benchmarks.common import Figure, cpu_seconds, process_seconds, shared
from benchmarks.unit import AUSTIN, GAUTENG, cold, plain_austin, plain_municipality

FALLS = {"supply.shortage": "reliability", "supply.may_fall": 0.03, "supply.may_rise": 0.02}


def gauteng() -> Figure:
    case = vaxplan.load(shared(GAUTENG))
    # Stricter levels have fewer scenarios to control, so the sample takes every level.
    sample = [plain_municipality(level)[0] for level in range(len(case.levels))]
    plain = sum(sample) * len(case.communities)
    whole = process_seconds("plan", shared(GAUTENG), "--json", repeats=5)
    detail = (
        f"`vaxplan plan --json` from start to exit {whole:.2f} s; plain {plain:.0f} s of CPU, from "
        f"a sample of one municipality at each level ({', '.join(f'{s:.1f}' for s in sample)} s)"
    )
    return Figure(
        "Gauteng, times faster than its 25 plain solves", plain / whole, 200, None, detail
    )


def reliability(share: float) -> Figure:
    case = vaxplan.load(shared(AUSTIN), {**FALLS, "supply.share_of_need": share})
    plans = []
    seconds = cpu_seconds(
        lambda: plans.append(vaxplan.plan(replace(case, communities=cold(case.communities)))), 3
    )
    plain = sum(seconds for seconds, _ in plain_austin())
    detail = (
        f"the whole plan, from cold, {seconds:.2f} s (objective {plans[0].objective:,.2f}, "
        f"gap {plans[0].gap:.1g}); plain with an unlimited supply {plain:.1f} s"
    )
    name = f"Austin with {share:.1%} of its need, time over the plain model's"
    return Figure(name, seconds / plain, None, 1, detail)


def figures() -> Iterator[Figure]:
    yield gauteng()
    yield from map(reliability, (0.975, 0.95, 0.925))
