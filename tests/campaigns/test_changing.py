"""An epidemic that changes: drift, fading, seasons, waning, the follow-up, beds and costs."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import vaxplan
from tests.campaigns.towns import AGES, dated, document, run
from vaxplan.campaigns.simulation import epidemic
from vaxplan.campaigns.simulation.transmission import drifting
from vaxplan.campaigns.today import sampling, start
from vaxplan.case.pairing import pair
from vaxplan.cli.app import app
from vaxplan.model.delays import delayed, in_hospital
from vaxplan.parallel.workers import Workers
from vaxplan.report.campaign.document import campaign_document
from vaxplan.report.html import report
from vaxplan.report.sweep import sweep_document

ADMITTED = {"admission": 0.02}
TOWNS = ["North", "South", "East"]


def growth(weekly):
    return weekly[-1] / weekly[-2]


@pytest.mark.parametrize("x", [0.6, 1.3])
def test_x_scales_the_growth_as_rt_would(x):
    made = run("none", {"rt": 1.2, "household_transmission": 0.3}, infected=1e-14, weeks=16)
    daily = growth(scaled(made, x)) ** (1 / 7) - 1
    assert (1 + 3 * daily) * (1 + 5 * daily) == pytest.approx(1.2 * x, rel=1e-4)


def scaled(made, x):
    """Weekly infections where transmission is x times today's."""
    outlook = start.Outlook.stated(made.setting, pair(made.case), 0, made.logistics.weeks)
    outlook = replace(outlook, drift=outlook.drift + np.log(x))
    built = start.build_epidemic(made.setting, outlook, made.logistics.before, Workers())
    return built.tally(made.logistics.coming, Workers()).by_week["infections"][:, 0]


def test_drift_has_its_spread_and_a_longer_horizon_keeps_its_paths():
    short, long = (drifting(0.1, weeks, 2000, np.random.default_rng(0)) for weeks in (5, 80))
    assert np.array_equal(short, long[:5])
    assert long[0].std() == pytest.approx(0.1)
    assert long[-1].std() == pytest.approx(0.1 / (1 - 0.95**2) ** 0.5, rel=0.05)


def test_by_default_listed_scenarios_meet_many_paths_and_every_strategy_the_same():
    made = run(["none", "pro_rata", "oldest_first"], drift=None, follow_weeks=None)
    record = made.to_dict()
    assert record["sampled"] and made.scenarios.reported >= 500 and record["follow_weeks"] == 52
    none, *others = (each.tally.by_week["infections"] for each in made.strategies)
    assert len(np.unique(none[0])) > 400
    for weekly in others:  # until the first doses protect
        assert np.array_equal(weekly[:2], none[:2]) and (weekly[2] < none[2]).all()


def test_the_figures_are_the_same_on_any_workers(monkeypatch):
    monkeypatch.setattr(epidemic, "_STEPS_IN_PART", 20_000)
    monkeypatch.setattr(sampling, "_FEWEST_FRESH", 40)
    monkeypatch.setattr(sampling, "_QUICK_STEPS", 0)
    waning = {"efficacy_half_life": 90, **ADMITTED}
    case = vaxplan.load(document(waning, drift=0.1, follow_weeks=9, stay_days=5, beds=30))
    with ThreadPoolExecutor(3) as pool:
        found = [vaxplan.campaign(case, workers=w).to_dict()["strategies"] for w in (1, 2, pool)]
    assert found[0] == found[1] == found[2]


def test_only_a_given_rt_fades():
    def infections(name, fading):
        given = document({"rt": None}, local_fading=fading)
        table = pd.DataFrame({"community": TOWNS, name: [0.9, 1.3, 1.8]})
        given["uncertainty"].append({"table": table})
        made = vaxplan.campaign(vaxplan.load(given), strategies="none")
        return (made.communities["infections"] / made.communities["population"]).to_numpy()

    assert np.array_equal(infections("r0", None), infections("r0", 0))
    assert np.ptp(infections("rt", None)) < np.ptp(infections("rt", 0)) / 4


def test_imports_start_an_epidemic_and_a_column_gives_each_town_its_own():
    given = document(infected=0)
    given["communities"] = pd.DataFrame({"community": TOWNS, "imports": [50, 0, 0]})
    made = vaxplan.campaign(vaxplan.load(given), strategies="none")
    by_town = made.communities.set_index("community")["infections"]
    assert by_town["North"] > 100 and not by_town[["South", "East"]].any()
    assert not any("nothing to avert" in warning for warning in made.warnings)


def test_earlier_doses_have_waned_since_their_dates():
    def shielded(date, half_life):
        rows = pd.DataFrame({"community": TOWNS, "date": date, "age_group": AGES[1]})
        disease = {"rt": None, "r0": 1.6, "efficacy_half_life": half_life, "immune": 0}
        keys = {"second_dose_weeks": None, "first_dose_efficacy": None, "deliveries": None}
        given = rows.assign(first_doses=1000)
        made = run("none", disease, administered=given, weeks=1, infected=1e-7, **keys)
        return made.epidemic.state.shielded.sum()

    assert shielded("2026-12-21", 70) == pytest.approx(shielded("2026-01-05", None)) == 2400
    assert shielded("2026-10-12", 70) == pytest.approx(1200)


def test_the_follow_up_is_the_rest_of_a_longer_horizon(monkeypatch):
    keys = {"disease": {"immunity_half_life": 400}, "deliveries": dated([3000] * 4), "imports": 9}
    short, long = run(weeks=10, follow_weeks=40, **keys), run(weeks=50, **keys)
    wanted = long.chosen.outcomes["deaths"]
    assert short.chosen.with_follow_up["deaths"] == pytest.approx(wanted)
    assert short.chosen.outcomes["deaths"].mean < wanted.mean / 2
    averted = long.chosen.averted(long.baseline)["deaths"].mean
    assert short.communities["deaths_averted"].sum() == pytest.approx(averted)
    monkeypatch.setattr(start, "_DAILY_STEPS", 0)
    coarse = run(weeks=10, follow_weeks=40, **keys)
    assert coarse.epidemic.periods[1].steps == 2
    assert coarse.chosen.with_follow_up["deaths"] == pytest.approx(wanted, rel=0.015)


def test_of_orders_that_cannot_be_told_apart_the_simplest_is_taken():
    made = run("best_order", deliveries=[200_000], drift=0.1)  # enough for all in week 1
    assert len(made.chosen.order) == 1


@pytest.mark.parametrize("days", [0, 3, 12, 40])
def test_a_delay_keeps_every_event_and_its_mean(days):
    shares = delayed(days)
    assert (shares.sum(), 7 * shares @ np.arange(52)) == pytest.approx((1, days), abs=0.02)
    assert in_hospital(days, 5).sum() == pytest.approx(5 / 7, rel=1e-4)


def test_a_flat_epidemic_fills_admissions_a_day_times_the_stay_from_week_one():
    made = run("none", {"rt": 1, **ADMITTED}, infected=1e-7, admission_days=10, stay_days=6)
    weeks = made.trajectory
    assert weeks["admitted"].to_numpy() == pytest.approx(weeks["admissions"], rel=1e-3)
    assert weeks["beds"].to_numpy() == pytest.approx(weeks["admissions"] * 6 / 7, rel=1e-3)


def test_beds_are_set_against_those_of_all_and_of_each():
    keys = {"stay_days": 7, "admission_days": 8}
    peak = run("none", ADMITTED, **keys).chosen.peak_beds
    given = document(ADMITTED, **keys)

    def with_beds(beds, *changes):
        own = {"communities": pd.DataFrame({"community": TOWNS, "beds": beds})}
        made = vaxplan.campaign(vaxplan.load(given | own, changes), strategies="none")
        return made, made.to_dict()["strategies"][0]["chance_over_beds"]

    assert with_beds([peak.mean, 0, 0])[1] == 0.5
    assert with_beds([peak.mean, 0, None])[1] is None
    made, chance = with_beds([peak.mean, 0, None], f"campaign.beds={2 * peak.high}")
    assert chance == 0
    chances = made.communities.set_index("community")["chance_over_beds"]
    assert chances["South"] == 1 and np.isnan(chances["East"])
    page = report(campaign_document(made), [])
    assert "South is likeliest to fill its own" in page and 'id="beds"' in page


def test_a_peak_after_the_last_week_counts_against_the_beds():
    keys = {"stay_days": 7, "admission_days": 8, "deliveries": None}
    short, long = (
        run("none", ADMITTED, weeks=4, follow_weeks=36, **keys),
        run("none", ADMITTED, weeks=40, **keys),
    )
    assert short.chosen.peak_beds == pytest.approx(long.chosen.peak_beds)
    assert short.chosen.peak_beds.mean > 3 * short.trajectory["beds"].max()


def costed(**campaign):
    keys = {"deliveries": None, "follow_weeks": 20, **campaign}
    return vaxplan.load(document(ADMITTED, **keys) | {"costs": {"dose": 30, "admission": 900}})


def test_the_net_cost_counts_unused_doses_and_the_admissions_averted():
    made = vaxplan.campaign(costed(stock=500_000), strategies=["none", "pro_rata"])
    (none, own), averted = made.to_dict()["strategies"], made.to_dict()["averted"][0]
    assert own["doses"] < 500_000
    assert (none["net_cost"], none["cost_per_death_averted"]) == (0, None)
    assert own["net_cost"] == pytest.approx(15e6 - 900 * averted["admissions"])
    assert own["cost_per_death_averted"] == pytest.approx(own["net_cost"] / averted["deaths"])


def test_a_sweep_prices_each_further_death_among_points_that_start_alike(tmp_path):
    case = costed(strategy="oldest_first")
    vary = {"campaign.first_week": [1, 6], "campaign.stock": [20_000, 0, 400_000, 500_000]}
    made = vaxplan.sweep(case, vary, out=tmp_path / "out")
    rows = made.points.set_index(list(vary)).sort_index()
    one = vaxplan.campaign(case.changed({"campaign.stock": 20_000}), strategies="oldest_first")
    averted = one.chosen.averted(one.baseline)["deaths"].mean
    assert rows.loc[(1, 20_000), "deaths_averted"] == pytest.approx(averted)
    assert rows.loc[(6, 20_000), "deaths_averted"] < averted
    for _, own in rows.groupby("campaign.first_week"):
        steps = (own["net_cost"].diff() / own["deaths_averted"].diff()).tolist()
        found = own["cost_per_further_death"].tolist()
        assert found[1:3] == pytest.approx(steps[1:3]) and np.isnan(found[::3]).all()
    page = report(sweep_document(made), [])
    most = rows["deaths_averted"].max()
    assert f"The most deaths averted: {most:.0f}, at " in page
    assert 'id="cost_per_further_death"' in page and 'id="cost_per_further_admission"' in page


def test_a_further_death_is_not_counted_from_a_supply_that_comes_later():
    supplies = [[10_000], [0, 0, 0, 0, 10_000], [20_000]]
    rows = vaxplan.sweep(costed(strategy="pro_rata"), {"campaign.deliveries": supplies}).points
    gain = rows["deaths_averted"][2] - rows["deaths_averted"][0]
    assert rows["doses_per_further_death"][2] == pytest.approx(10_000 / gain)
    assert rows["doses_per_further_death"][:2].isna().all()


def test_a_sweep_refuses_a_plans_key_beside_a_campaigns():
    with pytest.raises(vaxplan.InputError, match=r"supply\.doses: a campaign ignores it"):
        vaxplan.sweep(costed(), {"campaign.stock": [1], "supply.doses": [1, 2]})


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ("uncertainty.2.efficacy_half_life=1.5", "efficacy_half_life"),
        ("uncertainty.2.immunity_half_life=0", "immunity_half_life"),
        (
            "campaign.season.amplitude=1 campaign.season.peak=2027-01-15",
            "campaign.season.amplitude",
        ),
        ("campaign.season.amplitude=0.2", "peak"),
        ("uncertainty.2.variant_share=0.1", "variant_advantage"),
        ("campaign.beds=100 campaign.stay_days=", "campaign.stay_days"),
        ("campaign.first_week=99", "campaign.first_week"),
        ("costs.admission=5 costs.dose=", "costs.dose"),
    ],
)
def test_bad_input_names_its_key(changes, key):
    done = CliRunner().invoke(
        app, ["campaign", "campaign", *(f"--set={each}" for each in changes.split())]
    )
    assert done.exit_code == 2 and key in done.stderr
