"""The fast solver against cutting planes and the dense model, in CPU time on one thread.

All start from a loaded case and end with a policy. The fast solver starts cold each time, so it
pays for its option tables and coefficients. None includes the recount.
"""

import math
import statistics
import subprocess
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

import vaxplan
from benchmarks.baselines import (
    AUSTIN,
    cold,
    cutting_planes_municipality,
    dense_austin,
    dense_municipality,
    municipality,
)
from benchmarks.common import Figure, Skipped, cpu_seconds, shared
from vaxplan.case.case import Case
from vaxplan.model.community import Community, Vaccine
from vaxplan.model.households import Households, HouseholdTypes
from vaxplan.model.measures import Chance, Excess
from vaxplan.model.scenarios import Disease, Scenarios
from vaxplan.solve.need import Need, needs
from vaxplan.solve.pricing import as_policy
from vaxplan.solve.subproblem import StoppingRule

MEDIAN_CONTACTS = 1.2  # as in Austin
SEEDS = 0, 1, 2


def fast_solve(communities: Sequence[Community], repeats: int) -> tuple[float, list[Need]]:
    """The median CPU seconds, and each community's need. Each has one level."""
    found: list[Need] = []

    def work() -> None:
        found.clear()
        for community in cold(communities):
            (need,) = needs(community, StoppingRule(), 0)
            as_policy(community, need.policy)
            found.append(need)

    return cpu_seconds(work, repeats), found


def drawn(community: Community, count: int, seed: int = 0) -> Community:
    """The community with sampled scenarios, and no two alike."""
    rng, groups = np.random.default_rng(seed), community.households.types.members.shape[1]
    contacts = MEDIAN_CONTACTS * rng.lognormal(0, 0.3, (1, count))
    disease = Disease(
        rng.uniform(0.1, 0.4, count),
        rng.beta(16, 4, (count, 1, 1)).repeat(groups, axis=2),
        *rng.lognormal(0, 0.15, (2, count, 1, groups)),
    )
    scenarios = Scenarios(np.full(count, 1 / count), contacts, (False,), (1.0,), disease)
    return replace(community, scenarios=scenarios, penalty=(0.0,))


def town(like: Community, ages: Sequence[float] = (0.26, 0.6, 0.14)) -> Community:
    """Made-up households of up to 7. With 3 age groups, that is 1,715 options."""
    by_size, by_age = [0, 0.28, 0.33, 0.15, 0.13, 0.06, 0.03, 0.02], np.array(ages)
    members = [p for p in product(range(8), repeat=len(ages)) if 0 < sum(p) <= 7]
    orders = [math.factorial(sum(p)) / math.prod(map(math.factorial, p)) for p in members]
    counts = [1e5 * by_size[sum(p)] * (by_age**p).prod() for p in members] * np.array(orders)
    types = HouseholdTypes(np.array(members), np.zeros(len(members), dtype=np.int64))
    everyone, nobody = np.ones((1, len(ages))), np.zeros(len(ages))
    vaccine = Vaccine(everyone, everyone, nobody, everyone[0], targeting="member")
    households = Households(types, counts)
    return replace(like, households=households, vaccine=vaccine, risk=Chance(0.95))


def by_age_groups(like: Community) -> Figure:
    times, parts = [], []
    for groups in (3, 5, 7):
        one = drawn(town(like, [1 / groups] * groups), 2_000)
        times.append(fast_solve([replace(one, risk=Excess(excess=0.02))], repeats=7)[0])
        options = one.households.types.option_count()
        parts.append(f"{groups} groups, {options:,.0f} options, {times[-1] * 1e3:.0f} ms")
    return Figure(
        "excess, time of 7 age groups over 3", times[-1] / times[0], detail="; ".join(parts)
    )


def speedups(
    name: str,
    communities: Sequence[Community],
    baselines: dict[str, tuple[list[tuple[float, float]], float]],
) -> Iterator[Figure]:
    """Each baseline gives the seconds and doses of every community, and the least ratio allowed."""
    seconds, found = fast_solve(communities, repeats=15)
    for baseline, (solves, at_least) in baselines.items():
        times, doses = zip(*solves, strict=True)
        np.testing.assert_allclose([need.doses for need in found], doses, rtol=2e-6)
        detail = f"{seconds * 1e3:.1f} ms against {sum(times):.2f} s; the same doses"
        ratio = sum(times) / seconds
        yield Figure(f"{name}, times faster than {baseline}", ratio, at_least, detail=detail)


def peak_megabytes() -> float:
    """Of a new process that plans 100,000 scenarios and recounts the plan."""
    if not Path("/proc/self/status").exists():
        raise Skipped("peak memory is read from /proc")
    command = [sys.executable, "-m", "benchmarks.solver"]
    root = Path(__file__).parents[1]
    return float(subprocess.run(command, check=True, capture_output=True, cwd=root).stdout)


def _print_peak() -> None:
    vaxplan.plan(Case("Sampled", ("a", "b", "c", "d"), (drawn(municipality(), 100_000),)))
    # Not getrusage: a child's figure there starts from its parent's.
    print(int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6)


def figures() -> Iterator[Figure]:
    gauteng, counties = municipality(), vaxplan.load(shared(AUSTIN)).communities
    given = gauteng.scenarios
    first = replace(
        given,
        contacts_or_rt=given.contacts_or_rt[:1],
        is_rt=given.is_rt[:1],
        multiplier=given.multiplier[:1],
    )
    level_1 = replace(gauteng, scenarios=first)
    yield from speedups(
        "excess, one Gauteng municipality",
        [level_1],
        {
            "cutting planes": ([cutting_planes_municipality()], 100),
            "the dense LP": ([dense_municipality(0)], 1500),
        },
    )
    yield from speedups(
        "chance, Austin's seven counties", counties, {"the dense MIP": (dense_austin(), 200)}
    )

    few, many = (fast_solve([drawn(gauteng, count)], repeats=7)[0] for count in (10_000, 100_000))
    detail = f"{many:.3f} s against {few:.3f} s, at Gauteng's size"
    yield Figure("excess, time of 100,000 scenarios over 10,000", many / few, None, 12, detail)
    yield by_age_groups(counties[0])

    runs = [fast_solve([drawn(town(counties[0]), 10_000, seed)], repeats=1) for seed in SEEDS]
    gaps = [100 * (1 - need.bound / need.doses) for _, (need,) in runs]
    detail = f"the worst of {len(SEEDS)} draws: {', '.join(f'{gap:.2f}' for gap in gaps)}"
    yield Figure("chance, 10,000 scenarios, proven gap in %", max(gaps), None, 1, detail)
    slowest = max(seconds for seconds, _ in runs)
    county = statistics.median(seconds for seconds, _ in dense_austin())
    detail = f"the slowest draw {slowest:.2f} s; dense on the median county {county:.1f} s"
    yield Figure(
        "its time against one dense solve of an Austin county", slowest / county, None, 1, detail
    )

    detail = "the peak of a whole process, recount included"
    yield Figure("excess, 100,000 scenarios, MB", peak_megabytes(), None, 500, detail)


if __name__ == "__main__":
    _print_peak()
