"""The weekly round: signing, the books, and going on from the last signed week."""

import json
import shutil
import subprocess
import sys

import pandas as pd
import pytest

import vaxplan
from tests.campaigns.mondays import COLUMNS, Analyst
from tests.campaigns.test_brands import ONE_DOSE, branded
from tests.campaigns.towns import START, dated, document
from vaxplan.notices import keys_in
from vaxplan.report import folder as result_folders
from vaxplan.report.campaign.brief import brief

NURSES = {"name": "nurses", "ages": ["18-64"], "share": 0.1, "first": True}


@pytest.fixture(autouse=True)
def without_pages(monkeypatch):
    """Drawing the report is most of the time that signing takes."""
    monkeypatch.setattr(result_folders, "write_pages", lambda document, *_: document)


@pytest.fixture
def analyst(tmp_path):
    return lambda keys=None, **campaign: Analyst(tmp_path, keys, **campaign)


def deaths_over(weeks):
    gone = sum(made.trajectory["deaths"][0] for made in weeks[:-1])
    return gone + weeks[-1].chosen.with_follow_up["deaths"].mean


@pytest.mark.parametrize(
    ("spread", "pack", "within"), [("rt", 50, 0.02), ("rt", None, 1e-5), ("r0", None, 1e-5)]
)
def test_twelve_weeks_as_ordered_end_where_the_first_said(analyst, spread, pack, within):
    changing = {
        "efficacy_half_life": 90,
        "immunity_half_life": 200,
        "variant_share": 0.05,
        "variant_advantage": 0.3,
    }
    keys = document(
        {"rt": None, **changing},
        {"pack_size": pack},
        deliveries=[3000] * 14,
        stock=500,
        follow_weeks=10,
        groups=[NURSES],
        season={"amplitude": 0.2, "peak": "2027-02-20"},
        contact_multiplier=[0.9] * 5 + [0.8] * 15,
    )
    keys["uncertainty"].append(
        {"table": pd.DataFrame({"community": ["North", "South", "East"], spread: [1.1, 1.6, 1.3]})}
    )
    user = analyst(keys)
    weeks = [user.monday("best_order" if pack else "oldest_first") for _ in range(12)]
    assert [made.logistics.weeks for made in weeks] == list(range(20, 8, -1))
    assert deaths_over(weeks) == pytest.approx(deaths_over(weeks[:1]), rel=within)
    assert abs(weeks[-1].changes.causes["epidemic"]) < 1e-4 * weeks[-1].changes.now


@pytest.mark.parametrize("drift", [0, 0.1])
def test_every_scenario_goes_on_along_its_own_path(analyst, drift):
    user = analyst(drift=drift)
    first, _, third = (user.monday().baseline.tally.by_week["infections"] for _ in range(3))
    later = user.plan("none", campaign__this_week="2027-01-18").baseline.tally.by_week["infections"]
    assert (later == third).all()
    planned = vaxplan.campaign(vaxplan.load(user.folder), strategies="oldest_first").chosen.tally
    assert third[0] == pytest.approx(planned.by_week["infections"][2], rel=1e-4)
    assert (first[2] > third[0]).all()


def test_a_value_that_was_changed_since_signing_is_todays(analyst):
    user = analyst()
    user.monday(), user.monday()
    carried = user.plan("none").trajectory["infections"]
    user.edit(lambda keys: keys["campaign"].update(infected=0.0001))
    assert user.plan("none").trajectory["infections"][0] < carried[0] / 10
    user.edit(lambda keys: keys["uncertainty"][0].update(rt=1.0))
    level = user.monday("none").trajectory["infections"]
    assert level[1] == pytest.approx(level[0], rel=0.1)
    assert user.plan("none").trajectory["infections"][0] == pytest.approx(level[1], rel=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_the_books_close_and_no_community_gives_more_than_it_was_sent(analyst, seed):
    user = analyst(keys := branded(seed))
    weeks = [user.monday(share=share) for share in (1, 0.7, 0, 1, 0.9)]
    books = (
        weeks[-1]
        .books.groupby("brand")
        .agg(
            {
                **dict.fromkeys(["delivered", "given", "wasted", "expired", "lost"], "sum"),
                "stock": "last",
            }
        )
    )
    assert books["delivered"].tolist() == pytest.approx(
        books.iloc[:, 1:].sum(axis=1).tolist(), abs=1e-3
    )
    assert not books["lost"].round(3).any()
    lots = keys["campaign"]["deliveries"]
    assert books["delivered"].sum() == lots["new doses"][lots["date"] < str(weeks[-1].start)].sum()
    held = 0
    for made, share in zip(weeks, (1, 0.7, 0, 1, 0.9), strict=True):
        assert (made.shipping.held < held + 1).all()
        at_hand = made.shipping.held + made.shipping.doses[0] - made.shipping.sent_back
        assert (made.chosen.schedule.used[0] <= at_hand + 1e-3).all()
        held = at_hand - share * made.chosen.schedule.used[0]


def test_doses_that_were_not_given_are_still_in_the_communities(analyst):
    user = analyst()
    first = user.monday(share=0)
    second = user.plan()
    assert second.to_dict()["held"] == first.to_dict()["this_week"]
    assert "No doses are recorded for the week of 4 Jan" in brief(second).alerts[0]
    causes = second.changes.causes
    assert causes["doses_given"] > 0.5 and causes["supply"] == 0
    assert sum(causes.values()) == pytest.approx(second.changes.now - second.changes.then)


def test_a_delivery_that_is_late_and_short_cuts_what_was_shipped(analyst):
    user = analyst(**ONE_DOSE)
    user.monday(share=0.4)
    lots = dated([3000] * 12)
    lots.loc[0] = pd.Timestamp("2027-01-07"), 1500
    user.export(lots, "deliveries")
    made = user.plan()
    assert made.to_dict()["stock"] == pytest.approx(300) and 297 <= made.shipping.held.sum() <= 300
    assert made.changes.causes["supply"] > 0 and "1,500 doses fewer" in brief(made).changes


def test_a_lot_that_expires_in_a_community_is_not_counted_on(analyst):
    lots = pd.DataFrame(
        {"date": [START, "2027-01-11"], "doses": 3000, "expires": ["2027-01-17", None]}
    )
    user = analyst(deliveries=lots, **ONE_DOSE)
    user.monday(share=0), user.monday(share=0)
    made = user.plan()
    assert (made.to_dict()["books"]["expired"], made.to_dict()["stock"]) == pytest.approx(
        (3000, 3000)
    )


def test_doses_with_no_age_or_group_followed_the_signed_order(analyst):
    user = analyst(groups=[NURSES], priority=["0-17", "65+"])
    for _ in range(3):
        user.monday("own", columns=["date", "community", *COLUMNS[-2:]])
    bare = user.plan("own", campaign__priority=["65+", "0-17"])
    user.export(user.given)
    assert bare.logistics.waiting == pytest.approx(user.plan("own").logistics.waiting, abs=1e-6)


def test_doses_of_unknown_place_have_left_the_stock(analyst):
    user = analyst()
    user.monday(share=0.5)
    stray = user.given[:1].assign(community="Unknown", first_doses=40)
    user.export(pd.concat([user.given, stray]))
    made = user.plan()
    assert (made.to_dict()["stock"], made.setting.history.begun.sum()) == pytest.approx(
        (1460, 1500)
    )


def test_a_count_of_the_stock_holds_for_its_own_week(analyst):
    user = analyst(stock=200)
    user.monday(share=0.5)
    assert user.plan().to_dict()["stock"] == pytest.approx(1600)
    user.edit(lambda keys: keys["campaign"].update(stock=1601.5 + 50))
    with pytest.raises(vaxplan.InputError, match=r"campaign.stock: it has 1,652 .* leave 1,600"):
        user.plan()
    user.edit(lambda keys: keys["campaign"].update(stock=1500))
    made = user.monday(share=0)
    assert (made.to_dict()["stock"], made.to_dict()["books"]["lost"]) == pytest.approx((1500, 100))
    assert user.plan().to_dict()["stock"] == pytest.approx(4500)


def test_a_renamed_group_keeps_its_doses_and_its_turn(analyst):
    user = analyst(groups=[NURSES | {"first": False}], priority=["nurses", "65+"])
    user.monday("own")
    before = user.plan()
    user.edit(
        lambda keys: keys["campaign"].update(
            groups=[NURSES | {"first": False, "name": "staff"}], priority=["65+"]
        )
    )
    after = user.plan()
    assert after.chosen.order[0] == ("staff/18-64",)
    assert after.chosen.schedule.first == pytest.approx(before.chosen.schedule.first)


def test_what_was_announced_stays_open_unless_the_user_says_otherwise(analyst):
    user = analyst(priority=["0-17"])
    user.monday("own")
    for strategy in ("oldest_first", "best_order", "optimal"):
        made = user.plan(strategy)
        assert set(made.schedule.query("week == 1")["age_group"]) == {"0-17"}
    assert user.plan().calendar["opens"][0] == START
    freed = user.plan(campaign__keep_announced=False)
    assert freed.chosen.order[0] == ("65+",)
    assert "Announced as eligible, but now behind others: people aged 0-17." in brief(freed).alerts


@pytest.mark.parametrize("table", ["administered", "deliveries"])
def test_a_table_that_has_lost_a_signed_week_is_refused(analyst, table):
    user = analyst()
    user.monday(), user.monday()
    rows = pd.read_csv(user.folder / f"{table}.csv")
    user.export(rows[rows["date"] > START], table)
    with pytest.raises(
        vaxplan.InputError, match=f"campaign.{table}: it had 3,000 doses in the week of {START}"
    ):
        user.plan()


def test_a_signed_week_reruns_by_itself_to_the_same_figures(analyst, tmp_path_factory):
    user = analyst(drift=0.1, stock=70, groups=[NURSES])
    made = [user.monday(share=0.8, columns=["date", "community", *COLUMNS[-2:]]) for _ in range(3)][
        -1
    ]
    alone = shutil.copytree(
        user.folder / "signed" / "2027-01-18", tmp_path_factory.mktemp("alone") / "week"
    )
    again = vaxplan.campaign(vaxplan.load(alone), strategies="oldest_first").to_dict()
    for key in ("strategies", "this_week", "held", "changes", "books", "calendar"):
        assert again[key] == made.to_dict()[key]


def test_a_signed_week_is_never_overwritten(analyst, run):
    user = analyst()
    command = "campaign", user.folder, "--strategy", "pro_rata"
    assert "no week is signed yet" in run(*command, "--next").stderr
    run(*command, "--sign")
    earlier = (user.folder / "signed" / START / "result.json").read_bytes()
    run(*command, "--sign", "--set", "campaign.stock=500")
    assert (user.folder / "signed" / f"{START}-replaced-1" / "result.json").read_bytes() == earlier
    assert "is a signed week" in run(*command, "--out", user.folder / "signed" / START).stderr
    assert json.loads(run(*command, "--next", "--sign", "--json").stdout)["start"] == "2027-01-11"
    refused = run(*command, "--sign")
    assert refused.exit_code == 2 and "2027-01-11 is built on it" in refused.stderr
    assert "is within the week" in run(*command, "--sign", "--start", "2027-01-13").stderr
    assert "has no week of 2028-01-03" in run(*command, "--start", "2028-01-03").stderr
    assert "case file of your own" in run("campaign", "campaign", "--sign").stderr


@pytest.mark.parametrize(
    ("text", "said"), [("{", "is damaged"), ('{"format": 2}', "a later release")]
)
def test_a_record_that_cannot_be_read_is_named(analyst, text, said):
    user = analyst()
    user.monday()
    (user.folder / "signed" / START / "signed.json").write_text(text)
    with pytest.raises(vaxplan.InputError, match=f"signed.json.*{said}"):
        user.plan()


@pytest.mark.parametrize("step", ["_seal", "_replace", "sync_folder"])
def test_a_kill_while_signing_leaves_the_week_whole_or_absent(analyst, step):
    user = analyst()
    user.monday()
    script = f"""
import os, sys
from vaxplan.cli.app import app
from vaxplan.report import folder
from vaxplan.tables.formats import writing
folder.write_pages = lambda document, *_: document
real = writing.{step}
fatal = "new", "signed", "2027-01-11"
writing.{step} = lambda path, *more: os._exit(9) if path.name in fatal else real(path, *more)
app(["campaign", sys.argv[1], "--strategy", "oldest_first", "--next", "--sign"])
"""
    assert subprocess.run([sys.executable, "-c", script, user.folder], check=False).returncode == 9
    week = user.folder / "signed" / "2027-01-11"
    assert not week.exists() or {"signed.json", "result.json", "orders.csv"} <= {
        p.name for p in week.iterdir()
    }
    assert str(user.monday().start) == (
        "2027-01-18" if (user.folder / "signed" / "2027-01-18").exists() else "2027-01-11"
    )


def lots(*rows):
    """Deliveries by (day from the start, brand, doses, days until it expires)."""
    table = pd.DataFrame(rows, columns=["date", "brand", "new doses", "expires"])
    for column in ("date", "expires"):
        table[column] = pd.Timestamp(START) + pd.to_timedelta(table[column], "D")
    return table


def of_brands(*brands, **campaign):
    return document(**{"stock": None, "first_dose_efficacy": None} | campaign) | {"brands": brands}


def two_brands(analyst):
    rows = [(7 * week, name, n, None) for week in range(9) for name, n in (("P", 800), ("M", 200))]
    return analyst(of_brands({"name": "P"}, {"name": "M"}, deliveries=lots(*rows)))


def test_doses_that_name_no_brand_are_of_the_signed_orders(analyst):
    user = two_brands(analyst)
    user.monday(columns=["date", "community", "first_doses", "second_doses"])
    assert user.plan().books["given"][:2].tolist() == pytest.approx([800, 200])


def test_brands_are_renamed_one_at_a_time(analyst):
    user = two_brands(analyst)
    user.monday(share=0.5)

    def rename(old, new):
        user.given["brand"] = user.given["brand"].replace(old, new)
        for path in user.folder.glob("*.csv"):
            path.write_text(path.read_text().replace(f",{old},", f",{new},"))
        user.edit(
            lambda keys: keys.update(
                brands=[{"name": b["name"].replace(old, new)} for b in keys["brands"][::-1]]
            )
        )

    rename("P", "Spike")
    user.monday(share=0)
    rename("M", "Vector")
    assert user.plan().shipping.held.sum(axis=1).tolist() == pytest.approx([1200, 300], abs=6)
    rename("Spike", "Third")
    with pytest.raises(vaxplan.InputError, match="unclear what each is called"):
        user.plan()


@pytest.mark.parametrize(("first", "second"), [(9360, 7020), (11700, 7020), (11700, 11700)])
def test_a_lot_is_shipped_in_time_though_communities_hold_later_ones(analyst, first, second):
    rows = (0, "J", first, 47), (7, "J", second, 22), (30, "J", 12870, 66), (35, "J", 7020, None)
    brand = {"name": "J", "pack_size": 1170, "second_dose_weeks": 4}
    user = analyst(of_brands(brand, deliveries=lots(*rows), capacity_share=None))
    user.monday()
    made = user.plan()
    assert made.shipping.held.any()
    assert made.stock["expired"][:3].sum() < 100


@pytest.mark.parametrize("seed", range(12))
def test_no_pack_is_shipped_after_a_communitys_last_dose(seed):
    made = vaxplan.campaign(vaxplan.load(branded(seed)), strategies="oldest_first")
    keys = ["community", "brand"]
    last = made.schedule.query("first_doses + second_doses > 0").groupby(keys)["week"].max()
    shipped = made.orders.query("doses > 0").groupby(keys)["week"].max()
    assert (shipped <= last.reindex(shipped.index)).all()


def test_reserved_doses_that_were_given_leave_the_stock_once(analyst):
    keys = document(vaccine={"pack_size": 50}, deliveries=dated([3000] * 12), **ONE_DOSE)
    keys["communities"] = pd.DataFrame(
        {"community": ["North", "South", "East"], "reserved_doses": [500, 0, 0]}
    )
    user = analyst(keys)
    user.monday()
    before = user.plan().books["stock"].iloc[-1]
    homes = user.given.query("community == 'North'").tail(1).assign(first_doses=250)  # of two doses
    user.export(pd.concat([user.given, homes]).groupby(COLUMNS[:-2], as_index=False).sum())
    books = user.plan().books
    assert books["stock"].iloc[-1] == pytest.approx(before, abs=1)
    assert books["lost"].abs().sum() < 1 and books["reserved"].sum() < 51


def test_more_doses_help_a_search_that_holds_no_second_doses_back():
    case = vaxplan.load(document(deliveries=[3000, 3000], cover_second_doses=False))
    assert vaxplan.campaign(case, strategies="optimal").holds_back == "doses"


def test_a_later_week_with_none_signed_says_above_the_signature_whose_figures_it_takes(analyst):
    made = analyst().plan("pro_rata", campaign__this_week="2027-01-18")
    said = next(each for each in made.warnings if "campaign.infected" in keys_in(each))
    assert (said.code, str(said.values["start"])) == ("stop", "2027-01-18")
