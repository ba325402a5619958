"""Brands, lots and packs: what must hold of every order, checked from its tables alone."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest

import vaxplan
from tests.campaigns.test_properties import harm_of, slope_and_measure
from tests.campaigns.towns import AGES, START, dated, document, households, random_document
from vaxplan.campaigns.supply.logistics import Schedule

DAY = pd.Timedelta(days=1)
ONE_DOSE = {"second_dose_weeks": None, "first_dose_efficacy": None}
STRATEGIES = ["pro_rata", "oldest_first", "best_order", "optimal"]


def branded(seed):
    """A random campaign with up to three brands, whose lots may come in mid-week and expire."""
    keys, rng = random_document(seed), np.random.default_rng([seed, 2])
    campaign = keys["campaign"]
    keys["brands"] = [
        {
            "name": name,
            "ages": [AGES, AGES[1:], AGES[:2]][rng.integers(3)],
            "pack_size": int(rng.choice([1, 10, 100, 1170])),
            "second_dose_weeks": int(rng.choice([0, 2, 3, 4])),
            "protection_weeks": int(rng.integers(3)),
            "wastage": float(rng.choice([0, 0.1])),
        }
        for name in "ABC"[: rng.integers(1, 4)]
    ]
    names = [brand["name"] for brand in keys["brands"]]
    keys["uncertainty"][1] |= {f"efficacy:{name}": rng.uniform(0.4, 0.95, 2) for name in names[1:]}
    count = 2 * len(campaign["deliveries"])
    arrives = pd.Timestamp(START) + DAY * rng.choice(4 * count, count, replace=False) - 3 * DAY
    lots = pd.DataFrame({"date": arrives, "brand": rng.choice(names, count)})
    lots["new doses"] = (campaign["deliveries"].repeat(2) / 2).round()
    lots["expires"] = (lots["date"] + DAY * rng.integers(3, 80, count)).where(
        rng.random(count) < 0.6
    )
    campaign |= {"deliveries": lots, "stock": None, "first_dose_efficacy": None}
    campaign["cover_second_doses"] = bool(rng.random() < 0.75)
    return keys


@cache
def ordered(seed, strategy):
    keys = branded(seed)
    return keys, vaxplan.campaign(vaxplan.load(keys), strategies=strategy)


def by_week(rows, values, weeks, *keys):
    table = rows.pivot_table(values, "week", list(keys), "sum", fill_value=0)
    return table.reindex(range(1, weeks + 1), fill_value=0)


def can_be_drawn(lots, doses):
    """Whether each week's doses can come from lots that are there for the whole of it."""
    left = lots.sort_values("expires").to_dict("records")
    for week, wanted in enumerate(doses):
        monday = pd.Timestamp(START) + 7 * week * DAY
        for lot in left:
            if lot["date"] <= monday and not lot["expires"] < monday + 6 * DAY:
                taken = min(wanted, lot["new doses"])
                lot["new doses"], wanted = lot["new doses"] - taken, wanted - taken
        if wanted > 1e-4:
            return False
    return True


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("seed", range(14))
def test_an_order_can_be_carried_out(seed, strategy):
    keys, made = ordered(seed, strategy)
    campaign, weeks = keys["campaign"], keys["campaign"]["weeks"]
    for brand in keys["brands"]:
        name, lag = brand["name"], brand["second_dose_weeks"]
        rows, orders, stock, lots = (
            table[table["brand"] == name]
            for table in (made.schedule, made.orders, made.stock, campaign["deliveries"])
        )
        rows = rows.assign(
            doses=(rows["first_doses"] + rows["second_doses"]) / (1 - brand["wastage"])
        )
        gone = stock[["first_doses", "second_doses", "wasted", "expired"]].sum(axis=1).cumsum()
        early = lots[lots["date"] < START]
        opening = early["new doses"][~(early["expires"] < START)].sum()
        assert (opening + stock["delivered"].cumsum()).tolist() == pytest.approx(
            (gone + stock["stock"]).tolist(), abs=1e-3
        )
        assert set(rows["age_group"]) <= set(brand["ages"])
        assert not (orders["doses"] % brand["pack_size"]).any()
        shipped = by_week(orders, "doses", weeks, "community")
        assert can_be_drawn(lots, shipped.sum(axis=1))
        if rows.empty:
            continue
        used = by_week(rows, "doses", weeks, "community")
        assert stock["used"].tolist() == pytest.approx(used.sum(axis=1).tolist(), abs=1e-4)
        assert can_be_drawn(lots, used.sum(axis=1))
        assert (used.cumsum() <= shipped[used.columns].cumsum() + 1e-4).all(axis=None)
        first, second = (
            by_week(rows, f"{kind}_doses", weeks, "community", "age_group", "group")
            for kind in ("first", "second")
        )
        due = first.shift(lag, fill_value=0) * bool(lag)
        assert (second.cumsum() <= due.cumsum() + 1e-4).all(axis=None)
        if campaign["cover_second_doses"] and lag:
            assert second.to_numpy() == pytest.approx(due.to_numpy(), abs=1e-6)
            assert second.sum().sum() == pytest.approx(first.sum().sum())
    lacking = [
        rows["first_doses"].sum() - rows["second_doses"].sum()
        for brand in keys["brands"]
        if brand["second_dose_weeks"]
        and len(rows := made.schedule[made.schedule["brand"] == brand["name"]])
    ]
    assert made.to_dict()["second_doses_uncovered"] == pytest.approx(sum(lacking), abs=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_the_gradient_by_brand_agrees_with_finite_differences(seed):
    made = ordered(seed, "pro_rata")[1]
    first = made.chosen.schedule.first
    step = np.random.default_rng(seed).random(first.shape) * made.logistics.waiting * 1e-6
    promised, measured = slope_and_measure(harm_of(made), first, step)
    assert promised == pytest.approx(measured, rel=1e-4)


def planned(brands, lots, strategy="pro_rata", disease=(), **campaign):
    rows = pd.DataFrame(lots, columns=["date", "brand", "new doses", "expires"])
    keys = document(disease, deliveries=rows, **ONE_DOSE | campaign) | {"brands": brands}
    return vaxplan.campaign(vaxplan.load(keys), strategies=strategy)


def test_brands_that_share_the_doses_act_as_their_mean_efficacy():
    brands = [{"name": "A", "share": 0.25}, {"name": "B", "share": 0.75}]
    two = document({"efficacy:A": 0.5, "efficacy:B": 0.9, "efficacy": None}) | {"brands": brands}
    one, two = (
        vaxplan.campaign(vaxplan.load(keys), strategies="pro_rata") for keys in (document(), two)
    )
    assert two.chosen.outcomes["deaths"] == pytest.approx(one.chosen.outcomes["deaths"], rel=1e-9)
    assert two.stock.groupby("brand")["used"].sum().tolist() == pytest.approx([6000, 18_000])


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_full_clinics_give_the_brand_that_expires_first(strategy):
    lots = [(START, "A", 3000, None), (START, "B", 3000, "2027-01-31")]
    made = planned(
        [{"name": "A"}, {"name": "B"}], lots, strategy, {"efficacy:A": 0.9}, capacity_share=0.007
    )
    assert made.stock["expired"].sum() < 1 and made.chosen.doses == pytest.approx(6000)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_doses_that_keep_wait_to_be_the_second_of_those_that_do_not(strategy):
    lots = [(START, "A", 1000, None), ("2027-01-18", "A", 1000, "2027-01-24")]
    made = planned([{"name": "A", "second_dose_weeks": 4}], lots, strategy)
    assert made.stock["first_doses"][:3].tolist() == pytest.approx([0, 0, 1000], abs=1e-3)


def test_a_brand_for_fewer_ages_goes_first_to_leave_the_other_for_the_rest():
    brands = [{"name": "A", "wastage": 0}, {"name": "B", "wastage": 0, "ages": AGES[1:]}]
    adults = planned(brands, [(START, "B", 10**6, None)]).chosen.doses
    lots = [(START, "A", 5000, None), (START, "B", np.ceil(adults), None)]
    given = planned(brands, lots, "oldest_first").schedule.groupby("age_group")["first_doses"].sum()
    assert given["0-17"] == pytest.approx(5000)


def test_second_doses_need_not_be_held_back():
    lots = [(START, "A", 1000, None), ("2027-02-08", "A", 600, None)]
    made = planned([{"name": "A", "second_dose_weeks": 3}], lots, cover_second_doses=False)
    assert made.stock["first_doses"][0] == pytest.approx(1000)
    assert made.stock["second_doses"][3:6].tolist() == pytest.approx([0, 0, 600])
    record = made.to_dict()
    assert record["second_doses_uncovered"] == pytest.approx(400)
    assert record["second_doses_needed"] == [
        {"date": "2027-01-25", "brand": "A", "people": pytest.approx(1000)}
    ]


@pytest.mark.parametrize("seed", range(6))
def test_optimal_is_within_half_a_percent_of_every_way_to_share_out_two_lots(seed):
    rng = np.random.default_rng(seed)
    disease = {"efficacy:A": rng.uniform(0.4, 0.9), "susceptibility:0-17": rng.uniform(1, 2)}
    lots = pd.DataFrame({"date": [START, "2027-01-11"], "brand": ["A", "B"], "doses": [900, 600]})
    lots["expires"] = ["2027-01-17", None]
    keys = document(
        disease,
        deliveries=lots,
        weeks=4,
        follow_weeks=20,
        minimise=["deaths", "infections"][seed % 2],
        **ONE_DOSE,
    )
    keys["households"] = households(["North", "South"], rng)
    keys["brands"] = [
        {"name": "A", "wastage": 0},
        {"name": "B", "second_dose_weeks": 2, "ages": AGES[1:]},
    ]
    made = vaxplan.campaign(vaxplan.load(keys), strategies="optimal")
    objective, waiting, least = harm_of(made), made.logistics.waiting, np.inf
    thirds = [np.array(each) / 3 for each in product(range(4), repeat=6) if sum(each) == 3]
    for a, b in product(thirds, (each for each in thirds if not each[::3].any())):
        first = np.zeros_like(made.chosen.schedule.first)
        first[0, 0], first[1, 1] = 900 * a.reshape(2, 3), 300 * b.reshape(2, 3)
        if (first.sum(axis=(0, 1)) <= waiting).all():
            least = min(least, objective(Schedule(made.logistics, first)))
    assert made.chosen.tally.mean(made.minimise) <= 1.005 * least < np.inf


@pytest.mark.parametrize(
    ("lot", "said"),
    [
        ((START, "Pfzer", 10, None), 'row 3, column "brand": "Pfzer" is not one of .* "Pfizer"'),
        (
            (START, "Pfizer", 10, "2027-01-03"),
            'row 3, column "expires": it expires on 2027-01-03, before',
        ),
        ((START, "Pfizer", 10, "soon"), 'row 3, column "expires"'),
        ((START, None, 10, None), "campaign.deliveries: some doses name no brand"),
    ],
)
def test_a_bad_lot_is_refused_with_its_cell(lot, said):
    with pytest.raises(vaxplan.InputError, match=said):
        planned([{"name": "Pfizer"}, {"name": "Moderna"}], [(START, "Moderna", 5, None), lot])


def test_a_plan_needs_the_shares_of_brands_that_differ():
    keys = document({"efficacy:A": 0.5}, deliveries=dated([10]).assign(brand="A"))
    case = vaxplan.load(keys | {"brands": [{"name": "A"}, {"name": "B"}]})
    with pytest.raises(vaxplan.InputError, match="give each its share"):
        vaxplan.plan(case)


def test_a_floor_on_all_ages_is_made_up_along_the_order():
    keys = document(deliveries=[2000], **ONE_DOSE)
    keys["communities"] = pd.DataFrame({"community": ["East"], "min_coverage": [0.01]})
    made = vaxplan.campaign(vaxplan.load(keys), strategies="oldest_first")
    east = made.communities.set_index("community").loc["East"]
    assert east["coverage"] > 0.01 and set(made.schedule["age_group"]) == {"65+"}
    assert made.chosen.turns[0].first[0, 2] == pytest.approx(0.01 * east["population"])


@pytest.mark.parametrize(
    "name", ["nurses/midwives", "police, fire and rescue", "carers in homes", "North"]
)
def test_any_groups_name_can_be_given_back_in_the_calendars_words(name):
    groups = [{"name": name, "share": 0.1}]
    priority = [[f"{name}/65+", "South/65+"], "East", [name, "18-64"], "65+"]
    case = vaxplan.load(document(groups=groups, priority=priority, deliveries=[30_000] * 6))
    made = vaxplan.campaign(case, strategies="own")
    for words in (
        made.chosen.order,
        made.calendar["who"],
        [turn.who for turn in made.chosen.turns],
    ):
        again = vaxplan.campaign(case.changed({"campaign.priority": list(words)}), strategies="own")
        pd.testing.assert_frame_equal(again.schedule, made.schedule)
    assert made.chosen.turns[1].who == "everyone in East"
