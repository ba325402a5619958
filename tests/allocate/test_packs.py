from dataclasses import replace

import numpy as np
import pytest

import vaxplan
from tests.cases import case_of, community, random_case, with_supply, with_vaccine
from vaxplan.allocate.supply.packs import Packs
from vaxplan.model.measures import Worst


def whole_packs(doses, floors, needs, pack, supply):
    towns = (community([[1]], [10], Worst(), contacts=[1], pack_size=int(size)) for size in pack)
    return Packs.of(case_of(*towns), floors, None, supply).nearest(doses, needs)


def packed(doses, supply, floors=(0, 0, 0), needs=(1000, 1000, 1000), pack=(100, 100, 100)):
    amounts = (np.array(values, dtype=float) for values in (doses, floors, needs))
    return whole_packs(*amounts, np.array(pack), supply).tolist()


def test_orders_round_up_where_the_supply_allows():
    doses = [101, 200.0000000001, 0]
    assert packed(doses, None, needs=doses) == packed(doses, 5000, needs=doses) == [200, 200, 0]


def test_a_shortage_uses_every_whole_pack_by_largest_remainder():
    assert packed([170, 240, 130], 540) == [200, 200, 100]


def test_floors_are_rounded_up_first():
    assert packed([480, 10, 10], 500, floors=[0, 10, 10]) == [300, 100, 100]


def test_a_met_target_is_the_last_to_give_way():
    assert packed([110, 290, 100], 500, needs=[110, 1000, 1000]) == [200, 200, 100]


def test_packs_of_different_sizes_leave_less_than_the_smallest():
    assert packed([260, 125, 115], 500, pack=[250, 10, 10]) == [250, 130, 120]


def test_floors_that_fit_only_unrounded_name_the_supply_that_would_do():
    with pytest.raises(vaxplan.ConflictError, match=r"raise supply\.doses to 300"):
        packed([50, 50, 150], 250, floors=[10, 10, 10])


def test_doses_that_nobody_can_use_are_reported():
    town = community([[1]], [30], Worst(), contacts=[1.5], efficacy=1.0, pack_size=100)
    (entry,) = vaxplan.plan(case_of(town)).to_dict()["communities"]
    assert (entry["doses"], entry["order"]) == (pytest.approx(10), 100)
    assert entry["after_rounding"]["spare"] == pytest.approx(90)
    assert entry["after_rounding"]["unusable"] == pytest.approx(70)


def test_the_risk_after_rounding_down_is_recounted():
    town = community([[1]], [1000], Worst(), contacts=[2.0], efficacy=1.0, pack_size=200)
    made = vaxplan.plan(with_supply(case_of(town), doses=550))
    assert (made.status, made.doses, made.allocations[0].order.doses) == (
        "short",
        pytest.approx(500),
        400,
    )
    assert made.excess == pytest.approx(0.2)
    assert (
        made.headline == "In whole packs the supply is not enough, and misses the target in Town."
    )


@pytest.mark.parametrize("seed", range(25))
def test_orders_keep_to_the_supply_and_the_floors(seed):
    case = with_vaccine(random_case(seed, communities=3), pack_size=10)
    floors = vaxplan.plan(replace_targets(case)).allocations
    least = sum(a.order.doses for a in floors)
    supply = least + 0.6 * max(vaxplan.plan(case).doses - least, 0)
    made = vaxplan.plan(with_supply(case, ["least_excess", "equal_risk"][seed % 2], doses=supply))
    orders = [a.order.doses for a in made.allocations]
    assert all(order % 10 == 0 for order in orders)
    assert all(order >= a.doses - 1e-6 for order, a in zip(orders, floors, strict=True))
    assert sum(orders) <= supply
    assert made.balance.rule is None or sum(orders) > supply - 10


def replace_targets(case):
    """Targets that anything meets, so that only floors and reserved doses are left."""
    easy = (replace(c, risk=Worst(threshold=1e3)) for c in case.communities)
    return replace(case, communities=tuple(easy))


def one_at_a_time(doses, floors, needs, pack, supply):
    least = np.ceil(floors / pack) * pack
    orders = np.maximum(np.ceil(doses / pack) * pack, least)
    while orders.sum() > supply:
        loss = (doses - orders) / pack + 1e6 * (doses >= needs)
        n = np.where(orders > least, loss, np.inf).argmin()
        orders[n] -= pack[n]
    while (wanting := (pack <= supply - orders.sum()) & (orders < needs)).any():
        n = np.where(wanting, (orders - doses) / pack, np.inf).argmin()
        orders[n] += pack[n]
    return orders.tolist()


def test_packs_go_as_they_would_one_at_a_time():
    rng = np.random.default_rng(0)
    for _ in range(400):
        pack = rng.choice([1, 4, 16, 64], rng.integers(1, 7))
        floors, doses, needs = np.sort(rng.integers(0, 400, (3, len(pack))) / 2, axis=0)
        needs = np.where(rng.random(len(pack)) < 0.4, doses, needs)
        supply = (np.ceil(floors / pack) @ pack) + rng.integers(0, needs.sum() - floors.sum() + 99)
        given = doses, floors, needs, pack, supply
        assert whole_packs(*given).tolist() == one_at_a_time(*given)


def test_billions_of_spare_packs_are_shared_out():
    orders = packed([10.5, 20.2, 0], 4e9 + 42, needs=[1e10, 1e10, 10], pack=[1, 1, 1])
    assert orders == [2_000_000_011, 2_000_000_021, 10]


def test_a_supply_nearly_all_spare_is_ordered_whole(shared):
    made = vaxplan.plan(vaxplan.load(shared / "faults/packs-one-at-a-time"))
    assert sum(a.order.doses for a in made.allocations) == int(made.balance.supply)


def test_the_reported_need_is_accepted_as_a_supply(shared):
    case = vaxplan.load(shared / "faults/need-refused-as-supply")
    need = vaxplan.plan(case).balance.need
    assert need == 12_384_600
    assert vaxplan.plan(with_supply(case, doses=need)).balance.rule is None
    with pytest.raises(vaxplan.ConflictError, match="to 12384600"):
        vaxplan.plan(with_supply(case, doses=need - 1))


def test_the_whole_need_covers_the_floors_in_packs():
    terms = {"efficacy": 1.0, "pack_size": 100, "min_coverage": 0.11}
    town = community([[1]], [1000], Worst(), contacts=[0.5], **terms)
    made = vaxplan.plan(with_supply(case_of(town), share_of_need=1.0))
    assert (made.doses, made.allocations[0].order.doses) == (pytest.approx(110), 200)
    assert made.balance.supply == made.balance.need == 200
