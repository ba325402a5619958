"""The default plan is the one that an analyst should act on."""

import json
from types import SimpleNamespace

import numpy as np
import pytest

import vaxplan
from vaxplan.report.plan import evidence, order


def deaths(plan):
    return vaxplan.evaluate(plan.case, plan.policy).to_dict()["deaths"]


def test_a_shortage_is_planned_for_the_fewest_deaths_and_says_so(run, copied):
    done = run("plan", folder := copied("shortage-costs-lives"), "--out", folder / "out")
    result = json.loads((folder / "out" / "result.json").read_text())
    assert (result["minimises"], result["settings"]["objective"]) == ("deaths", "deaths")
    assert result["deaths"] == pytest.approx(159.5, abs=0.5)
    assert "aims at the fewest deaths" in done.stdout
    assert "aims at the fewest deaths" in (folder / "out" / "report.html").read_text()
    # The saved case leaves the aim open too.
    enough = vaxplan.plan(vaxplan.load(folder / "out", {"supply.doses": 90_000}))
    assert (enough.outcome, enough.status) == (None, "optimal")
    assert vaxplan.plan(vaxplan.load(folder / "out")).objective == pytest.approx(
        result["objective"]
    )


@pytest.mark.parametrize(
    "stated",
    [{"objective": "doses"}, {"supply.shortage": "least_excess"}, {"levels": [{"name": "Open"}]}],
)
def test_the_papers_models_stay_when_asked_for(fault, stated):
    plan = vaxplan.plan(fault("shortage-costs-lives").changed(stated))
    assert (plan.outcome, plan.balance.rule) == (None, "least_excess")
    assert deaths(plan) == pytest.approx(334, abs=1)


def test_the_plain_solver_is_the_papers_model(fault):
    assert vaxplan.plan(fault("shortage-costs-lives"), solver="plain").outcome is None


def test_the_best_order_in_a_shortage_is_for_the_fewest_deaths(fault):
    plan = vaxplan.plan(fault("shortage-costs-lives", vaccine__priority="best"))
    assert plan.burden["deaths"] == pytest.approx(159.5, abs=0.5)


@pytest.mark.parametrize("objective", ["doses", "infections"])
def test_ties_go_to_fewer_deaths(fault, objective):
    case = fault("ties-ignore-deaths", objective=objective, vaccine__targeting="member")
    plan = vaxplan.plan(case)
    assert plan.excess == pytest.approx(0.0983702772, abs=3e-8)
    assert deaths(plan) <= 67.3


def test_ties_on_the_need_go_to_fewer_deaths(fault):
    case = fault("ties-ignore-deaths", vaccine__targeting="member", risk__reliability=0.6)
    plan = vaxplan.plan(case.changed({"supply.doses": None}))
    floored = vaxplan.plan(plan.case.changed({"vaccine.min_coverage:65+": 0.5}))
    assert plan.status == "optimal"
    assert plan.doses == pytest.approx(floored.doses, rel=2e-6)
    assert 0 < deaths(plan) <= deaths(floored) * (1 + 1e-6)


@pytest.mark.parametrize("targeting", ["member", "eligibility", "household"])
def test_the_solver_settles_every_tie(monkeypatch, targeting):
    # So that no SolverError is caught.
    monkeypatch.setattr("vaxplan.allocate.lives.SolverError", ZeroDivisionError)
    for share in (0.1, 0.3):
        supply = {"supply": None, "supply.share_of_need": share}
        plan = vaxplan.plan(vaxplan.load("gauteng", supply | {"vaccine.targeting": targeting}))
        assert plan.doses <= plan.balance.supply * (1 + 1e-9)


def unsettled(*_):
    raise vaxplan.SolverError("HiGHS ended with status Unknown.")


UNSETTLED = {
    "doses": (
        "allocate.lives.cuts",
        SimpleNamespace(no_higher=lambda *_: SimpleNamespace(minimise=unsettled)),
    ),
    "deaths": ("outcome.descent.Descent._best", unsettled),
}


@pytest.mark.parametrize("objective", UNSETTLED)
def test_a_plan_outlasts_an_improvement_that_the_solver_cannot_settle(
    fault, monkeypatch, objective
):
    step, stand_in = UNSETTLED[objective]
    monkeypatch.setattr(f"vaxplan.{step}", stand_in)
    plan = vaxplan.plan(fault("ties-ignore-deaths", objective=objective))
    assert plan.doses == pytest.approx(plan.balance.supply)


def test_tied_orders_go_to_fewer_deaths(fault):
    """With no spread at home, every order leaves the same excess."""
    case = fault("ties-ignore-deaths", objective="doses", vaccine__priority="best")
    plan = vaxplan.plan(case.changed({"uncertainty.1.household_transmission": 0}))
    assert plan.priority.labels(plan.case)[:2] == [["65+"], ["18-64"]]


def test_packs_are_chosen_for_the_fewest_deaths_and_used(fault):
    plan = vaxplan.plan(fault("packs-cost-lives"))
    rows = plan.communities
    assert rows["order"].sum() == 18_000
    assert not rows["order_spare"].any()
    assert plan.burden["deaths"] == pytest.approx(deaths(plan), rel=1e-6)
    assert plan.objective < 201 < plan.burden["deaths"] < 223
    assert "about 222 deaths" in plan.headline


@pytest.mark.parametrize("aim", [{}, {"objective": "doses"}, {"vaccine.priority": "oldest_first"}])
def test_the_risk_and_outcomes_shown_are_the_orders(aim):
    few = {"supply.doses": 30_000, "vaccine.pack_size": 5_000, "supply.fair_share": 1}
    case = vaxplan.load("austin", few | aim | {"only": ["Bastrop", "Burnet", "Hays", "Blanco"]})
    plan = vaxplan.plan(case)
    rows = plan.communities.set_index("name")
    assert rows.loc["Blanco", "doses"] > 0 == rows.loc["Blanco", "order"]
    assert rows.loc["Blanco", "rt_after"] == pytest.approx(rows.loc["Blanco", "rt_before"])
    used = plan.coverage.groupby("community")["doses"].sum()[rows.index]
    assert used.to_numpy() == pytest.approx(rows["order"].to_numpy(), abs=0.1)
    shown = {column.heading: column.values for column in order.table(plan)}
    assert shown["Rt with"][3] == pytest.approx(shown["Rt without"][3])
    assert vaxplan.evaluate(case, plan.policy).excess == pytest.approx(plan.excess)
    assert vaxplan.compare(case).plans["doses"][0] == pytest.approx(30_000)


def test_a_need_that_whole_packs_cannot_ship_is_a_shortage():
    case = vaxplan.load(
        "austin", {"only": ["Bastrop", "Burnet", "Blanco"], "vaccine.pack_size": 5_000}
    )
    ample = vaxplan.plan(case)
    shipped = int(ample.communities["order"].sum())
    assert vaxplan.plan(case.changed({"supply.doses": shipped})).outcome is None
    tight = vaxplan.plan(case.changed({"supply.doses": ample.doses + 1}))
    assert (tight.outcome, "whole packs" in tight.why_deaths) == ("deaths", True)
    assert deaths(tight) < deaths(vaxplan.plan(tight.case.changed({"objective": "doses"})))


def test_a_sweep_shows_the_order_and_compare_ignores_packs(run, copied):
    case = vaxplan.load(folder := copied("packs-cost-lives"))
    swept = vaxplan.sweep(case, {"supply.doses": [18_500]})
    assert swept.points["order"][0] == swept.communities["order"].sum() == 18_000
    printed = json.loads(run("compare", folder, "--json").stdout)
    loose = vaxplan.plan(case.changed({"vaccine.pack_size": None}))
    assert printed["plans"][0]["deaths"] == pytest.approx(loose.burden["deaths"])


def test_packs_leave_the_least_excess_of_all_orders():
    only = {"only": ["Burnet", "Caldwell", "Blanco"], "objective": "doses"}
    plan = vaxplan.plan(
        vaxplan.load("austin", only | {"supply.doses": 9e3, "vaccine.pack_size": 3e3})
    )
    people, names = plan.communities["population"], plan.communities["name"]
    excess = np.array(
        [
            [
                vaxplan.plan(vaxplan.load("austin", only | {"only": [n], "supply.doses": d})).excess
                for d in range(0, 9_001, 3_000)
            ]
            for n in names
        ]
    )
    splits = [packs for packs in np.ndindex(4, 4, 4) if sum(packs) == 3]
    least = min(np.average(excess[range(3), packs], weights=people) for packs in splits)
    assert plan.excess == pytest.approx(least, rel=1e-4)


def test_the_default_targeting_is_one_that_a_clinic_can_follow(fault):
    plan = vaxplan.plan(fault("default-member-targeting"))
    assert plan.doses == pytest.approx(40_512, abs=1)
    assert plan.allocations[0].invitations


def test_spread_evenly_says_among_whom(run, tmp_path):
    done = run("plan", "measles", "--set", "sampling.scenarios=200", "--out", tmp_path / "out")
    assert "Spread evenly over those who are eligible" in done.stdout


def test_a_plans_mean_outside_its_range_keeps_the_range(fault):
    plan = vaxplan.plan(fault("mean-outside-range", risk__measure="worst", campaign=None))
    spared = evidence.count_averted(plan)
    assert evidence.averted_figures(plan, spared)[0][1] == "infections averted (0 to 0)"
    assert "rare large outbreaks" in evidence.averted_note(plan, spared)


@pytest.mark.parametrize(("doses", "share"), [(0, 0), (1000, 1)])
def test_a_tiny_supply_is_planned_within_it(doses, share):
    keys = {"objective": "deaths", "supply.doses": doses, "supply.fair_share": share}
    plan = vaxplan.plan(vaxplan.load("austin", keys))
    assert doses - 1e-3 <= plan.doses <= doses + 1e-6
    assert plan.burden["deaths"] > 4000


def test_fair_shares_that_take_the_whole_supply_fit_it(fault):
    assert 644.99 < vaxplan.plan(fault("plan-takes-its-supply")).doses <= 645


def test_the_final_size_settles_where_all_are_infected_at_home(fault):
    plan = vaxplan.plan(fault("final-size-unsettled"))
    assert plan.burden["deaths"] == pytest.approx(0, abs=1e-9)


def test_the_demo_has_no_warning():
    assert vaxplan.plan(vaxplan.load("austin")).warnings == ()
