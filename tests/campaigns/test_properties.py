"""What must hold of every campaign, on random small ones."""

from dataclasses import replace
from functools import cache
from itertools import permutations

import numpy as np
import pandas as pd
import pytest

import vaxplan
from tests.campaigns import plain
from tests.campaigns.towns import AGES, document, households, random_document
from vaxplan.campaigns.search.objective import MeanOutcome
from vaxplan.campaigns.supply.logistics import Schedule
from vaxplan.campaigns.supply.rules import Rules
from vaxplan.campaigns.today.outlook import Outlook
from vaxplan.campaigns.today.start import build_epidemic
from vaxplan.case.pairing import pair
from vaxplan.case.tiers import Tier
from vaxplan.model.reproduction import reproduction_number
from vaxplan.parallel.workers import Workers

seeds = pytest.mark.parametrize("seed", range(16))


@cache
def solved(seed):
    return vaxplan.campaign(vaxplan.load(random_document(seed)))


def harm_of(made, outcome=None):
    return MeanOutcome(made.epidemic, made.logistics, outcome or made.minimise, Workers())


def slope_and_measure(objective, first, step):
    """The change along a small step, by the gradient and by finite differences."""
    there, ahead, behind = (Schedule(objective.logistics, first + n * step) for n in (0, 1, -1))
    value, slope = objective.with_slope(there)
    assert value == pytest.approx(objective(there), rel=1e-12)
    return np.vdot(slope, step), (objective(ahead) - objective(behind)) / 2


def rows(made, strategy):
    return made.schedule[made.schedule["strategy"] == strategy]


def flows_and_infected(given):
    flows, count = given["campaign"]["travel"], len(given["communities"])
    flows = np.eye(count) if flows is None else flows["flow"].to_numpy().reshape(count, count)
    return flows, given["communities"]["infected"].to_numpy()


def arrived(keys):
    return (
        keys.get("stock", 0)
        + np.cumsum([*keys["deliveries"], *[0] * keys["weeks"]])[: keys["weeks"]]
    )


def per_visit(case):
    course = np.array([c.vaccine.doses_per_course[0] for c in case.communities])[:, :, None]
    return course / (2 if "second_dose_weeks" in case.settings["campaign"] else 1)


@seeds
def test_no_schedule_breaks_a_limit(seed):
    made = solved(seed)
    case, keys = made.case, made.case.settings["campaign"]
    _, people, groups = plain.groups_of(case)
    uptake = [[g.get("uptake", c.vaccine.uptake[0, 0]) for g in groups] for c in case.communities]
    caps = np.array([c.vaccine.max_coverage for c in case.communities])
    willing = people * np.minimum(np.array(uptake)[:, None], caps[:, :, None])
    for each in made.strategies:
        first, second = plain.doses_of(case, rows(made, each.name))
        used = ((first + second) * per_visit(case)).sum(axis=(1, 2, 3))
        assert used.sum() == pytest.approx(each.doses)
        assert (used.sum() > 0) == (each.name != "none")
        assert first.min() >= 0 and not first[: keys["first_week"] - 1].any()
        assert (used.cumsum() <= arrived(keys) + 1e-4).all()
        assert (first.sum(axis=0) <= willing + 1e-4).all()
        capacity = keys.get("capacity_share", np.inf) * people.sum(axis=(1, 2))
        assert ((first + second).sum(axis=(2, 3)) <= capacity + 1e-4).all()
        if interval := keys.get("second_dose_weeks"):
            assert second[interval:] == pytest.approx(first[:-interval], abs=1e-8)
            assert not first[-interval:].any() and not second[:interval].any()
        else:
            assert not second.any()


@seeds
def test_a_rule_leaves_no_dose_that_it_could_give(seed):
    made = vaxplan.campaign(solved(seed).case, strategies="oldest_first")
    assert set(made.stock["limit"]) <= {"doses", "clinics", "uptake", "horizon", "closed"}


@seeds
def test_orders_are_whole_packs_within_stock(seed):
    made = solved(seed)
    case, keys = made.case, made.case.settings["campaign"]
    orders = made.orders.pivot(index="week", columns="community", values="doses").to_numpy()
    pack = np.array([community.vaccine.pack_size for community in case.communities])
    doses = plain.doses_of(case, rows(made, made.strategy)).sum(axis=0) * per_visit(case)
    wanted = made.chosen.scored.loose.used[:, 0].cumsum(axis=0)
    assert orders.min() >= 0 and not (orders % pack).any()
    assert (orders.sum(axis=1).cumsum() <= arrived(keys)).all()
    assert (np.abs(orders.cumsum(axis=0) - wanted) < pack).all()
    assert (doses.sum(axis=(2, 3)).cumsum(axis=0) <= orders.cumsum(axis=0) + 1e-6).all()


@seeds
def test_the_best_order_is_within_half_a_percent_of_every_order(seed):
    made = solved(seed)
    objective, groups = harm_of(made), made.case.settings["campaign"]["groups"]
    first = made["best_order"].scored.order[: sum(group["first"] for group in groups)]
    cells = np.flatnonzero(made.logistics.waiting.sum(axis=0)).tolist()
    tiers = [Tier((cell,)) for cell in cells if not any(cell in tier.cells for tier in first)]
    assert 2 <= len(tiers) <= 6
    schedules = (Rules(made.logistics).schedule((*first, *order)) for order in permutations(tiers))
    least = min(
        map(objective, {schedule.first.tobytes(): schedule for schedule in schedules}.values())
    )
    found = {each.name: each.tally.mean(made.minimise) for each in made.strategies}
    assert found["best_order"] <= min(found["pro_rata"], found["oldest_first"])
    assert objective(made["best_order"].scored.loose) <= 1.005 * least


@seeds
def test_optimal_keeps_the_fair_share_and_is_no_worse_than_any_that_does(seed):
    made = solved(seed)
    so_far = {
        each.name: each.scored.loose.first.sum(axis=(1, 3)).cumsum(axis=0)
        for each in made.strategies
    }
    floor = made.case.supply.fair_share * so_far["pro_rata"] - 1e-4
    fair = [name for name, doses in so_far.items() if (doses >= floor).all() and name != "none"]
    found = {name: made[name].tally.mean(made.minimise) for name in fair}
    assert found["optimal"] == min(found.values())


@seeds
def test_an_order_given_back_as_the_priority_gives_the_same_schedule(seed):
    best = solved(seed)["best_order"]
    case = solved(seed).case.changed({"campaign.priority": best.order})
    assert vaxplan.campaign(case, strategies="own").chosen.schedule.first == pytest.approx(
        best.schedule.first
    )


@seeds
@pytest.mark.parametrize("outcome", ["infections", "deaths"])
def test_the_gradient_agrees_with_finite_differences(seed, outcome):
    objective, first = harm_of(solved(seed), outcome), solved(seed)["pro_rata"].schedule.first
    step = np.random.default_rng(seed).random(first.shape) * objective.logistics.waiting * 1e-6
    promised, measured = slope_and_measure(objective, first, step)
    assert promised == pytest.approx(measured, rel=1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_a_plain_loop_over_compartments_gives_the_same_figures(seed):
    made, given = solved(seed), random_document(seed)
    flows, infected = flows_and_infected(given)
    for name in ("none", "optimal"):
        wanted = plain.outcomes(made.case, rows(made, name), flows, infected)
        assert {k: v.mean for k, v in made[name].with_follow_up.items()} == pytest.approx(
            wanted, rel=2e-6
        )


@pytest.mark.parametrize("seed", range(5))
def test_so_it_does_on_paths_that_drift_and_the_gradient_holds_there(seed):
    made, given = solved(seed), random_document(seed)
    outlook = Outlook.stated(made.setting, pair(made.case), 0, len(made.epidemic.multiplier))
    drift = np.random.default_rng(seed).normal(0, 0.1, outlook.drift.shape).cumsum(axis=0)
    outlook = replace(outlook, drift=drift)
    epidemic = build_epidemic(made.setting, outlook, made.logistics.before, Workers())
    objective = MeanOutcome(epidemic, made.logistics, "deaths", Workers())
    wanted = plain.outcomes(made.case, rows(made, "pro_rata"), *flows_and_infected(given), drift)
    schedule = made["pro_rata"].schedule
    assert objective(schedule) == pytest.approx(wanted["deaths"], rel=2e-6)
    promised, measured = slope_and_measure(objective, schedule.first, 1e-4 * schedule.first)
    assert promised == pytest.approx(measured, rel=1e-4)


def test_a_sparse_table_of_travel_gives_the_plain_figures_and_gradient():
    count = 60
    names, flows = [f"T{n:02}" for n in range(count)], np.eye(count) + 0.2 * np.eye(count, k=1)
    ring = pd.DataFrame(flows, columns=names, index=pd.Index(names, name="from"))
    disease = {"admission": 0.01, "years_lost": 9}
    given = document(disease, travel=ring, weeks=8, deliveries=[90_000] * 3)
    given["households"] = households(names, np.random.default_rng(1))
    made = vaxplan.campaign(vaxplan.load(given), strategies="pro_rata")
    objective, first = harm_of(made), made.chosen.schedule.first
    assert not len(objective.epidemic.routes.dense)
    wanted = plain.outcomes(made.case, made.schedule, flows, np.full(count, 0.001))
    assert made.chosen.outcomes["deaths"].mean == pytest.approx(wanted["deaths"], rel=2e-6)
    step = first * np.random.default_rng(0).random(first.shape) * 1e-4
    promised, measured = slope_and_measure(objective, first, step)
    assert promised == pytest.approx(measured, rel=1e-5)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("r", [0.7, 0.949, 1.051, 1.4])
def test_the_epidemic_grows_only_where_r_is_above_one(seed, r):
    rng = np.random.default_rng(seed)
    disease = {
        "rt": r,
        "household_transmission": rng.uniform(0, 0.6),
        "immune": rng.uniform(0, 0.5),
    }
    disease |= {f"susceptibility:{age}": rng.uniform(0.5, 1.5) for age in AGES}
    given = document(disease, infected=1e-9, weeks=16)
    given |= {"rt_means": "household", "mixing": {"contacts": rng.uniform(0.5, 2, 3)}}
    case = vaxplan.load(given)
    assert reproduction_number(case.communities[0], None) == pytest.approx(r)
    weekly = vaxplan.campaign(case, strategies="none").trajectory["infections"].to_numpy()
    assert (weekly[-1] > weekly[-2]) == (r > 1)
