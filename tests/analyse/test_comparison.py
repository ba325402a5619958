import json
import math
import shlex
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import vaxplan
from tests.cases import RULES, case_of, community, random_case, with_supply
from vaxplan.allocate.burden import Burdens
from vaxplan.allocate.planner import Planner
from vaxplan.allocate.recount import recount
from vaxplan.allocate.supply.queues import EVERYDAY_RULES as EVERYDAY
from vaxplan.allocate.supply.queues import Queue, age_order
from vaxplan.allocate.verification import breaks_limits
from vaxplan.analyse.analysis import analyse
from vaxplan.analyse.scoring import scores
from vaxplan.analyse.whatif import WhatIf
from vaxplan.model.households import Policy
from vaxplan.model.measures import MEASURES, Worst


def spelt_out(town, offers):
    """Independent offers as a policy: every option, at its binomial chance."""
    types, rows = town.households.types, []
    for kind, (members, status) in enumerate(zip(types.members, types.status, strict=True)):
        chance = offers.coverage[status, members.sum() - 1] / town.vaccine.uptake[status]
        for invited in product(*(range(count + 1) for count in members)):
            each = zip(members.tolist(), invited, chance.clip(0, 1), strict=True)
            share = math.prod(math.comb(p, f) * a**f * (1 - a) ** (p - f) for p, f, a in each)
            rows.append((kind, invited, share))
    return Policy(*map(np.array, zip(*rows, strict=True)))


def by_name(comparison):
    return comparison.plans.set_index("name")


@pytest.mark.parametrize("seed", range(15))
def test_rules_agree_with_the_plain_formula_and_keep_the_limits(seed):
    case = random_case(seed, list(MEASURES)[seed % len(MEASURES)], largest=3)
    planner = Planner()
    allocator = planner.allocator(case)
    if seed % 2:
        supply = (allocator.floor_doses.sum() + allocator.levels.least_supply) / 2
        case = with_supply(case, RULES[seed // 2 % 2], doses=float(supply))
    plan = planner.plan(case)
    analysis, what_if = analyse(plan, planner), WhatIf(plan, planner)
    table, towns = by_name(analysis.comparison), what_if.case.communities
    assert table["doses"].max() <= plan.doses * (1 + 1e-6) + 1e-6
    assert "pro_rata" in what_if.queues
    for name, queue in what_if.queues.items():
        policies = [spelt_out(*pair) for pair in zip(towns, queue.sharing(plan.doses), strict=True)]
        given = [(a.community, p, a.level) for a, p in zip(plan.allocations, policies, strict=True)]
        outcomes = [recount(*each) for each in given]
        assert not any(map(breaks_limits, towns, policies))
        doses = sum(o.doses + t.reserved_doses for o, t in zip(outcomes, towns, strict=True))
        assert table.doses[name] == pytest.approx(doses)
        assert table.excess[name] == pytest.approx(plan.mean([o.after.excess for o in outcomes]))
        if not math.isnan(table.doses_needed[name]):
            needs = [needed.doses for needed in queue.needed(planner.workers)]
            for share, met in [(1, True), (0.999, False)]:
                offers = queue.within([need * share for need in needs])
                floors = queue.within([0] * len(towns))
                for town, own, floor in zip(towns, offers, floors, strict=True):
                    at_floor = np.allclose(own.coverage, floor.coverage)
                    outcome = recount(town, spelt_out(town, own), 0)
                    assert outcome.target_met == met or (at_floor and not met)
            best = analysis.comparison.targeting.doses_needed[0]
            assert best <= table.doses_needed[name] * (1 + 1e-3) + 1e-6
    gain = analysis.comparison.gain
    assert gain.between + gain.within == pytest.approx(gain.total, abs=1e-9)
    sums = analysis.spread.groupby(["figure", "when"])["probability"].sum()
    assert sums.tolist() == pytest.approx([1] * 4)
    json.dumps(analysis.comparison.to_dict(), allow_nan=False)


def test_pro_rata_needs_the_textbook_coverage_of_people_who_live_alone():
    town = community([[1]], [1000], Worst(), contacts=[2.0], efficacy=0.8)
    table = by_name(vaxplan.compare(case_of(town)))
    assert table.doses_needed.drop("no_vaccine").tolist() == pytest.approx([625] * 6, rel=1e-5)
    assert table.deaths.isna().all()


def test_who_comes_first_under_each_rule():
    settings = {"min_coverage": [0.1, 0], "uptake": [1, 0.5]}
    town = community([[1, 0], [1, 1]], [100, 100], Worst(), contacts=[2.0], **settings)

    def coverage(rule, doses):
        """Of the young alone, the young with someone, and the old."""
        shared = Queue.of(case_of(town), EVERYDAY[rule]).sharing(doses)[0].coverage[0]
        return [shared[0, 0], *shared[1]]

    assert coverage("pro_rata", 25) == pytest.approx([0.1, 0.1, 0.05])
    assert coverage("pro_rata", 190) == pytest.approx([0.7, 0.7, 0.5])
    assert coverage("oldest_first", 50) == pytest.approx([0.1, 0.1, 0.3])
    assert coverage("oldest_first", 110) == pytest.approx([0.3, 0.3, 0.5])
    assert coverage("largest_households", 75) == pytest.approx([0, 0.5, 0.25])


def test_ages_are_ordered_by_their_labels():
    assert age_order(["65+", "5-17", "under 5", "18-64"]).tolist() == [2, 1, 3, 0]
    assert age_order(["children", "adults"]) is None


@pytest.mark.parametrize(
    "setting",
    [
        "supply.doses=40",
        "risk.excess=5",
        "vaccine.uptake=0.1",
        "uncertainty.1.efficacy=0",
        "vaccine.max_coverage=0",
        "vaccine.min_coverage=1",
        'only=["South"]',
    ],
)
def test_edge_cases_are_analysed_in_full(towns, setting):
    planner = Planner()
    plan = planner.plan(vaxplan.load(towns, [setting]))
    analysis = analyse(plan, planner, thorough=True)
    table = by_name(analysis.comparison)
    assert table.infections["optimal"] <= table.infections["no_vaccine"] * (1 + 1e-6)
    reachable = all(allocation.reachable for allocation in plan.allocations)
    assert math.isnan(table.doses_needed["optimal"]) != reachable
    assert analysis.supply_curve["is_plan"].sum() == 1
    text = " ".join([*analysis.reasons["reason"], *analysis.comparison.findings])
    assert "nan" not in text.lower()


@pytest.mark.parametrize(
    "setting", ["supply.doses=1500", "risk.excess=0.4", "supply.share_of_need=0.3"]
)
def test_the_tradeoff_ends_in_the_plan_that_its_setting_gives(towns, setting):
    compared = vaxplan.compare(vaxplan.load(towns, [setting]))
    curve = compared.tradeoff.query("on_curve")
    assert curve["name"].iloc[[0, -1]].tolist() == ["optimal", "fewest_deaths"]
    assert curve["deaths"].is_monotonic_decreasing and curve["excess"].is_monotonic_increasing
    assert curve["doses"].tolist() == pytest.approx([curve["doses"][0]] * len(curve), abs=1)
    point = curve.iloc[-1]
    assert point.deaths <= compared.plans["deaths"].min()
    case = vaxplan.load(towns, [setting, *shlex.split(point.setting)[1::2]])
    plan = vaxplan.plan(case)
    assert vaxplan.evaluate(case, plan.policy).deaths == pytest.approx(point.deaths, rel=5e-3)
    assert ("fewest_deaths" in by_name(compared).index) == setting.startswith("supply")


def test_the_tradeoff_holds_the_level(towns_with_levels):
    curve = vaxplan.compare(vaxplan.load(towns_with_levels, ["supply.doses=1500"])).tradeoff
    setting = curve.set_index("name")["setting"]["fewest_deaths"]
    assert "--set 'intervention.choose=Masks on'" in setting


def test_the_best_order_is_the_one_that_a_plan_would_take(towns):
    case = vaxplan.load(towns, ["supply.doses=1500", "objective=deaths"])
    compared, plan = vaxplan.compare(case), vaxplan.plan(case.changed(["vaccine.priority=best"]))
    table = by_name(compared)
    assert compared.to_dict()["best_order"] == plan.to_dict()["priority"]
    assert table.deaths["best_order"] == pytest.approx(plan.objective)
    assert table.deaths["fewest_deaths"] == table.deaths["optimal"] == table.deaths.min()
    ends = compared.tradeoff.query("on_curve")["name"].iloc[[0, -1]]
    assert ends.tolist() == ["least_transmission", "optimal"]


def test_lives_that_a_shortage_rule_costs_are_put_down_to_it(shared):
    compared = vaxplan.compare(vaxplan.load(shared / "faults/tradeoff-credits-floor"))
    points = compared.tradeoff.set_index("name")
    for table in (points, by_name(compared)):
        assert table.excess["optimal"] == pytest.approx(0.0450, abs=5e-5)
        assert table.deaths["optimal"] == pytest.approx(72_700, abs=50)
    assert points.deaths["least_transmission"] == pytest.approx(25_700, abs=50)
    assert "--set supply.shortage=least_excess" in points.setting["least_transmission"]
    assert not points.setting.str.contains("min_coverage").any()
    said = " ".join(compared.findings)
    assert "supply.shortage to least_excess leaves fewer deaths, about 25,700 against" in said
    assert "This plan shares the shortage by the rule reliability" in said


def test_a_sample_of_communities_estimates_the_whole():
    case = random_case(3, "excess", targeting="eligibility", features=(), communities=1, groups=2)
    rng, town = np.random.default_rng(0), case.communities[0]
    counts = town.households.counts
    towns = [
        replace(town, id=str(n), households=replace(town.households, counts=counts * scale))
        for n in range(30)
        for scale in [rng.lognormal(0, 0.25, len(counts)) * rng.lognormal(0, 1)]
    ]
    case = with_supply(replace(case, communities=tuple(towns)), share_of_need=0.5)
    quick, exact = (vaxplan.compare(case, thorough=thorough) for thorough in (False, True))
    assert any("16 of the 30 communities" in note for note in quick.notes)
    assert not any("of the 30" in note for note in exact.notes)
    for figure in ("excess", "doses_needed"):
        assert quick.targeting[figure].tolist() == pytest.approx(exact.targeting[figure], rel=0.01)
    assert ["16 of the 30" in note for note in quick.estimates] == [True]
    assert exact.estimates == ()
    assert exact.rounded().targeting.equals(exact.targeting)
    pairs = zip(quick.targeting.itertuples(), quick.rounded().targeting.itertuples(), strict=True)
    for found, shown in pairs:
        three_figures = float(f"{found.doses_needed:.3g}")
        assert three_figures != found.doses_needed
        assert shown.doses_needed == (found.doses_needed if found.chosen else three_figures)


def test_the_command_gives_the_fixed_format_and_says_who_saves_more_lives(towns, run):
    short = "--set", "supply.doses=2500"
    plans = json.loads(run("compare", towns, *short, "--json").stdout)["plans"]
    assert [plan["name"] for plan in plans][:3] == ["optimal", "pro_rata", "oldest_first"]
    for plan in plans:
        assert plan["doses"] == pytest.approx(2500)
        assert plan["excess"] >= plans[0]["excess"] - 1e-7
        assert min(plan["infections"], plan["deaths"], plan["doses_needed"]) > 0
    assert "Oldest first leaves fewer deaths than this plan" in run("compare", towns, *short).stdout


def test_austin_pro_rata_needs_79_percent_where_the_plan_needs_65(shared):
    table = by_name(vaxplan.compare(vaxplan.load(shared / "cases/austin-2023/case.toml")))
    assert table.coverage_needed["pro_rata"] == pytest.approx(0.79, abs=0.005)
    assert table.coverage_needed["optimal"] == pytest.approx(0.65, abs=0.005)


def test_on_texas_the_plan_has_least_excess_and_oldest_first_fewest_deaths(shared):
    case = vaxplan.load(shared / "cases/texas/case.toml", ["vaccine.pack_size="])
    planner = Planner(gap=1e-2)
    allocator = planner.allocator(case)
    towns, decision = case.communities, allocator.decide(2e6)
    rules = [Queue.of(case, EVERYDAY[name]).sharing(2e6) for name in ("pro_rata", "oldest_first")]
    plans = [decision.policies, *rules]
    plan, *others = scores(towns, plans, planner.workers)
    assert all(other.excess > plan.excess for other in others)
    deaths = [burden["deaths"] for burden in Burdens(towns).of(plans, planner.workers)]
    # These are from all 508,000 pairs of a county and a scenario.
    assert deaths == pytest.approx([76_132, 83_193, 59_700], rel=0.01)
