"""One order for everyone."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import vaxplan
from tests.cases import (
    FEATURES,
    case_of,
    community,
    random_case,
    with_mixing,
    with_severity,
    with_supply,
    with_vaccine,
)
from tests.crosscheck.checks import short_supply
from vaxplan.allocate.priority import climb, every_order
from vaxplan.allocate.recount import recount
from vaxplan.model.households import Offers
from vaxplan.model.measures import Worst
from vaxplan.solve.response import Response


def test_every_order_counts_the_shared_tiers():
    assert [len(set(every_order(range(n)))) for n in range(1, 6)] == [1, 3, 13, 75, 541]


def test_the_search_climbs_to_a_far_order():
    wanted = {0: 2, 1: 0, 2: 2, 3: 1, 4: 3, 5: 1, 6: 0}

    def wrong_pairs(tiers):
        at = {group: n for n, tier in enumerate(tiers) for group in tier}
        return sum(np.sign(at[a] - at[b]) != np.sign(wanted[a] - wanted[b]) for a in at for b in at)

    ranks = climb([(tuple(wanted),)], lambda some: {t: (wrong_pairs(t),) for t in some}, bool)
    assert min(ranks, key=ranks.get) == ((1, 6), (3, 5), (0, 2), (4,))


def standing(plan):
    """As "best" ranks plans: the outcome; or else enough doses first, and then the objective."""
    if plan.outcome or plan.balance is None:
        return 0, plan.objective
    return plan.balance.rule is not None, plan.objective


@pytest.mark.parametrize("objective", ["deaths", "doses"])
@pytest.mark.parametrize("seed", range(8))
def test_the_best_order_equals_brute_force(seed, objective):
    features = FEATURES if seed % 4 == 1 else None
    case = with_severity(random_case(seed, groups=3, largest=3, features=features), seed)
    case = replace(with_mixing(case, seed) if seed % 3 == 0 else case, objective=objective)
    if objective == "deaths" or seed % 4:
        case = with_supply(case, doses=short_supply(case, [0.3, 1.2, 0.7, 0.5][seed % 4]))
    best = vaxplan.plan(replace(case, priority="best"))
    tried = [standing(vaxplan.plan(replace(case, priority=t))) for t in every_order(range(3))]
    assert standing(best) == pytest.approx(min(tried), rel=1e-7, abs=1e-9)
    assert (best.gap, best.bound) == (None, None) and best.status != "optimal"


@pytest.mark.parametrize("seed", range(8))
def test_the_recount_of_offers_agrees_with_the_moments(seed):
    case = random_case(seed, features=("statuses", "dilution", "rt"))
    town = (with_mixing(case, seed) if seed % 2 else case).communities[0]
    offers = Offers(np.random.default_rng(seed).random(town.households.by_size.shape))
    counted, response = recount(town, offers, 0), Response(town)
    assert vars(counted.after) == pytest.approx(vars(response.standing(offers)), rel=1e-7)
    assert counted.doses == pytest.approx(response.doses(response.moments(offers)))


@pytest.fixture
def towns():
    """People live alone, and R is 2 in one town and 1.25 in the other."""
    made = [
        community([[1, 0], [0, 1]], counts, Worst(), contacts=[r], efficacy=1.0, name=name)
        for name, counts, r in (("Young", [800, 200], 2.0), ("Old", [400, 600], 1.25))
    ]
    return replace(case_of(*made), age_groups=("0-64", "65+"), priority="oldest_first")


def test_each_goes_as_far_as_its_target_needs(towns):
    plan = vaxplan.plan(towns)
    assert [a.doses for a in plan.allocations] == pytest.approx([500, 200])
    assert plan.status == "feasible" and plan.to_dict()["priority"] == [["65+"], ["0-64"]]
    assert (
        plan.announcement == "First invite everyone aged 65 and over; then everyone aged 0 to 64."
    )
    assert plan.allocations[0].invitations == (
        "Invite everyone aged 65 and over.",
        "Invite people aged 0 to 64 in any household, until these people have had 300 doses.",
    )


def test_a_short_supply_takes_all_to_the_same_point_even_past_a_need(towns):
    plan = vaxplan.plan(with_vaccine(with_supply(towns, doses=400), pack_size=30))
    assert list(plan.policy.columns) == ["community", "invite:0-64", "invite:65+"]
    assert plan.policy["invite:65+"].tolist() == pytest.approx([0.45, 0.5])
    assert [a.unrounded_doses for a in plan.allocations] == pytest.approx([100, 300])
    assert [a.share_of_pro_rata for a in plan.allocations] == pytest.approx([0.45, 1.5])
    assert [(a.order.doses, a.order.spare) for a in plan.allocations] == [(90, 0), (300, 0)]
    assert plan.coverage["doses"].sum() == pytest.approx(390)


def test_a_group_in_no_tier_gets_only_its_floor(towns):
    case = with_vaccine(replace(towns, priority=((1,),)), min_coverage=np.array([0.1, 0.0]))
    plan = vaxplan.plan(case)
    assert plan.allocations[0].recount.courses[0] == pytest.approx([80, 200])
    assert plan.status == "short" and "No plan in this order" in plan.warnings[0]


@pytest.mark.parametrize("seed", range(6))
def test_evaluate_reads_the_policy_and_the_coverage_back(seed):
    case = random_case(seed, features=FEATURES[1:], groups=3)
    case = with_vaccine(case, min_total_coverage=0.1 * (seed % 2))
    supply = short_supply(case, 0.6)
    case = replace(with_supply(case, doses=supply), priority=["pro_rata", "best"][seed % 2])
    plan = vaxplan.plan(case)
    for table in (plan.policy, plan.coverage):
        found = vaxplan.evaluate(case, table)
        assert (found.doses, found.excess) == pytest.approx((plan.doses, plan.excess))
        assert found.burden == pytest.approx(plan.burden) and not found.breaches


def test_evaluate_reads_a_plain_table_of_coverage(towns):
    wide = pd.DataFrame({"community": ["Young", "Old"], "0-64": ["25%", "0%"], "65+": [1, 0.5]})
    long = wide.melt("community", var_name="age_group", value_name="coverage")
    for table in (wide, long):
        found = vaxplan.evaluate(with_vaccine(towns, uptake=np.full((1, 2), 0.9)), table)
        assert found.communities["r_after"].tolist() == pytest.approx([1.2, 0.875])
        assert found.breaches == ("Young: coverage of 65+ is above its uptake.",)
    for table, message in (
        (long[:3], '"Old" has no share for "65'),
        (pd.concat([wide, wide]), "an earlier row is for the same people"),
        (wide[:1], "there are no rows for"),
        (wide.assign(**{"65+": 80}), "or 80%"),
    ):
        with pytest.raises(vaxplan.InputError, match=message):
            vaxplan.evaluate(towns, table)


def test_ohio_has_the_best_order_of_the_reference(shared):
    settings = {"campaign": None, "objective": "deaths", "vaccine.priority": "best"}
    plan = vaxplan.plan(vaxplan.load(shared / "cases/ohio/case.toml", settings))
    rows = pd.read_csv(shared / "cases/ohio/expected.csv").query("command == 'compare'")
    expected = rows.set_index("name").loc["best_order", ["infections", "deaths"]].tolist()
    assert [plan.burden["infections"], plan.objective] == pytest.approx(expected, rel=1e-5)
