"""A campaign's result folder, and what its first page says."""

import json
import re
from dataclasses import replace
from html import unescape

import openpyxl
import pandas as pd
import pytest
from numpy.random import default_rng

import vaxplan
from tests.campaigns import towns
from vaxplan.campaigns.results.timeline import Ranged
from vaxplan.report.campaign import sheets
from vaxplan.report.campaign.brief import brief
from vaxplan.report.campaign.charts import FIGURES

NURSES = {"name": "nurses", "ages": ["18-64"], "share": 0.05, "first": True}


def words(made):
    return brief(made)


def table(page, name):
    body = re.search(rf'id="{name}".*?<tbody>(.*?)</tbody>', page, re.S)[1]
    rows = re.findall(r"<tr>(.*?)</tr>", body)
    return [
        [unescape(cell) for cell in re.findall(r"<t[dh].*?>(.*?)</t[dh]>", row)] for row in rows
    ]


def counts(row):
    return [int(cell.replace(",", "")) for cell in row]


@pytest.fixture(scope="module")
def weeks(tmp_path_factory):
    """The example's first two weeks: the folder of both, and the second's campaign."""
    folder = tmp_path_factory.mktemp("weeks")
    vaxplan.save(vaxplan.campaign(vaxplan.load("campaign"), strategies="best_order"), folder / "1")
    changes = {
        "campaign.start": "2027-01-11",
        "campaign.stock": 971,
        "campaign.administered": "administered.csv",
        "campaign.planned": str(folder / "1"),
        "uncertainty.3.table": str(folder / "1" / "immune_next_week.csv"),
    }
    made = vaxplan.campaign(
        vaxplan.load("campaign", changes), strategies=["best_order", "pro_rata"]
    )
    vaxplan.save(made, folder / "2", charts="svg")
    return folder, made


def test_the_folder_has_its_tables_and_charts(weeks):
    folder, made = weeks[0] / "2", weeks[1]
    assert not made.warnings
    for name in ("schedule", "orders", "calendar", "trajectory", "given_against_planned"):
        read = pd.read_csv(folder / f"{name}.csv").select_dtypes("number")
        pd.testing.assert_frame_equal(read, getattr(made, name).select_dtypes("number"))
    assert {path.stem for path in (folder / "charts").iterdir()} == set(FIGURES) - {"years_lost"}
    assert not (weeks[0] / "1" / "given_against_planned.csv").exists()


def test_the_saved_case_reruns_from_the_command_line(weeks, run, tmp_path):
    folder, only = weeks[0] / "2", ["--strategy", "best_order", "--strategy", "pro_rata"]
    result = run("campaign", folder, *only, "--out", tmp_path / "again", "--json")
    saved, again = json.loads((folder / "result.json").read_text()), json.loads(result.stdout)
    assert again == json.loads((tmp_path / "again" / "result.json").read_text())
    for key in ("this_week", "given_against_planned"):
        assert again[key] == pytest.approx(saved[key])
    deaths = [[each["deaths"] for each in one["strategies"]] for one in (saved, again)]
    assert deaths[1] == pytest.approx(deaths[0], rel=1e-9)


def test_a_folder_with_other_files_is_refused(run, tmp_path):
    (tmp_path / "mine.txt").write_text("keep")
    result = run("campaign", "campaign", "--out", tmp_path)
    assert result.exit_code == 2 and "not a vaxplan result" in result.stderr


def test_the_page_and_workbook_give_the_order_and_the_shortfall(weeks):
    folder, made = weeks[0] / "2", weeks[1]
    page = (folder / "report.html").read_text("utf-8")
    ordered = {**made.to_dict()["this_week"], "Total": made.shipments[0].sum()}
    assert {row[0]: counts(row[1:])[0] for row in table(page, "largest")} == ordered
    book = openpyxl.load_workbook(folder / "campaign.xlsx")
    assert {row[0]: row[1] for row in list(book["This week"].values)[1:]} == ordered
    assert "Clinics gave 5,029 of the 6,000 first doses planned (84%)." in page
    assert "Riverside is most doses behind, at 59%" in page and "971 doses left in stock" in page
    given = table(page, "shortfall")
    assert (given[0][0], given[-1]) == ("Riverside", ["Total", "6,000", "5,029", "83.8%"])
    first_page = re.sub("<.*?>", " ", re.search(r'<section class="brief.*?<nav', page, re.S)[0])
    assert "not proven best" in first_page
    assert not re.search(r"_|campaign\.\w|general/|optimal", first_page)


def test_a_long_order_adds_up_along_rows_and_columns(tmp_path):
    names = [f"<b>Town {n}" for n in range(19)] + ["=1+1"]
    earlier = pd.DataFrame({"community": names, "age_group": "65+", "first_doses": 33.3})
    case = towns.document(
        vaccine={"pack_size": 50, "doses_per_course": 2.1},
        deliveries=towns.dated([3000] * 8),
        administered=earlier.assign(date="2026-12-14"),
    )
    case["households"] = towns.households(names, default_rng(1))
    made = vaxplan.campaign(vaxplan.load(case), strategies="oldest_first")
    page = vaxplan.save(made, tmp_path / "out").read_text("utf-8")
    largest, whole = table(page, "largest"), table(page, "whole-order")
    assert [row[0] for row in largest[15:]] == ["The other 5", "Total"]
    assert {row[0] for row in whole[:-1]} == set(names) and "<b>Town" not in page
    for rows in (largest, whole):
        *parts, total = (counts([row[1], *row[2 + (rows is whole) :]]) for row in rows)
        assert list(map(sum, zip(*parts, strict=True))) == total
        assert all(row[0] == sum(row[1:]) and min(row) >= 0 for row in parts)
        assert (total[0], total[2]) == (made.shipments[0].sum(), 20 * 35)


def test_eligibility_is_in_plain_words():
    made = towns.run(
        "own",
        vaccine={"max_coverage:0-17": 0},
        groups=[NURSES, {"name": "the frail", "share": 0.2}],
        priority=["the frail/65+", "65+", "18-64"],
        deliveries=[1000] * 12,
    )
    who = [turn.who for turn in made.chosen.turns]
    assert who[:2] == ["nurses", "the frail aged 65+"] and "65+" in who[2]
    said = words(made)
    assert said.eligible.startswith("nurses") and "18-64" not in said.eligible
    assert said.later == (
        "Not reached in this plan: the frail aged 18-64; the general public aged 18-64. "
        "Not offered the vaccine: people aged 0-17."
    )


def test_second_doses_that_cannot_be_met_are_on_the_first_page():
    given = {"date": ["2026-12-14"], "community": "North", "age_group": "65+", "first_doses": 500}
    made = towns.run(deliveries=towns.dated([200]), administered=pd.DataFrame(given))
    assert words(made).alerts[0].startswith("300 people get no second dose in this plan.")
    assert words(made).eligible.startswith("no first doses")


def test_a_community_with_no_pack_is_named():
    made = towns.run(vaccine={"pack_size": 1000}, deliveries=[2000, 0, 0, 2000])
    (missed,) = made.communities.query("order == 0")["name"]
    assert f"no doses or invitations this week: {missed}." in words(made).shipping


def test_a_plan_that_another_strategy_beats_says_so():
    made = towns.run(["pro_rata", "oldest_first"], minimise="deaths")
    assert words(made).better.startswith("“Oldest first” has about")
    assert sheets.against_others(made)[2].values[-1].startswith("\N{MINUS SIGN}")


@pytest.mark.parametrize(
    ("strategy", "keys", "said"),
    [
        ("none", {}, "There is nothing to ship"),
        ("pro_rata", {"deliveries": []}, "There is nothing to ship"),
        ("pro_rata", {"infected": 0}, "No single limit"),
        ("optimal", {"groups": [NURSES]}, "differs between communities"),
        (
            "pro_rata",
            {"weeks": 1, "second_dose_weeks": None, "first_dose_efficacy": None},
            "1 week,",
        ),
    ],
)
def test_odd_campaigns_have_a_whole_report(tmp_path, strategy, keys, said):
    page = vaxplan.save(towns.run(strategy, **keys), tmp_path / "out").read_text("utf-8")
    assert said in page and not re.search(r"\b(nan|NaN|None|undefined)\b", page)


def test_a_notebook_shows_the_answer_and_each_strategy(weeks):
    shown = weeks[1]._repr_html_()
    assert weeks[1].headline in unescape(shown)
    assert all(label in shown for label in ("No further doses", "Everyone at once", "not proven"))


def test_options_for_other_results_are_refused(weeks, tmp_path):
    with pytest.raises(vaxplan.InputError, match="thorough is for saving a Plan"):
        vaxplan.save(weeks[1], tmp_path / "out", thorough=True)


@pytest.mark.parametrize("options", [[], ["--excel"], ["--disease", "influenza", "--excel"]])
def test_a_new_campaign_runs_with_dated_deliveries(run, tmp_path, options):
    assert "run: vaxplan campaign" in run("new", tmp_path, "--campaign", *options).stdout
    week, doses = ("2027-09-13", 24_000) if "influenza" in options else ("2027-01-11", 8900)
    later = ["--set", f"campaign.start={week}", "--strategy", "pro_rata", "--json"]
    ordered = json.loads(run("campaign", tmp_path, *later).stdout)["this_week"]
    assert sum(ordered.values()) == pytest.approx(doses, rel=0.01)


def test_a_new_campaign_is_no_copy_of_another_example(run, tmp_path):
    result = run("new", tmp_path, "--campaign", "--from", "austin")
    assert result.exit_code == 2 and "--from or --campaign" in result.stderr


def test_an_easing_that_costs_lives_is_not_a_negative_number_averted(weeks):
    made = weeks[1]
    worse = {made.minimise: Ranged(-42.0, -60.0, -10.0)}
    easings = [replace(e, averted=worse) if e.limit == "uptake" else e for e in made.easings]
    said = words(replace(made, easings=easings)).limit
    assert "a tenth more uptake, none." in said and "add about 42 deaths" in said
    assert "-42" not in said
