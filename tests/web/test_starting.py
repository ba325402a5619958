"""Presets, examples and corrected tables: nothing of the old may pass for the new."""

import io

import openpyxl
import pytest
from playwright.sync_api import expect

import vaxplan
from tests.web.browsing import fill, headline, press, settle, status, understood, upload
from tests.web.conftest import AGES, SIZES, StudyClient
from vaxplan.case.schema.settings import DISEASES
from vaxplan.case.schema.wording import label_of, value_of
from vaxplan.web.store.uploads import examples

COVERAGE = "district,0-19,20-44,45-64,65+\nNorth,90%,80%,90%,95%\nSouth,60%,70%,90%,95%\n"


def rts(study):
    return [each["rt"] for each in study.checked["communities"]]


def said(reply):
    return " ".join(problem["message"] for problem in reply.json()["problems"])


@pytest.mark.parametrize("disease", DISEASES)
def test_every_preset_takes_a_table_of_coverage(page, disease):
    upload(page, "sizes", SIZES)
    upload(page, "ages", AGES)
    fill(page, {"sampling.scenarios": "200", "preset.disease": disease})
    upload(page, "vaccinated", COVERAGE)
    fill(page, {"immune:vaccinated": "90"})
    fill(page, {"immune:65+": "50"})
    expect(status(page)).to_contain_text("Ready")
    shown = understood(page).get_by_label("People by community and age")
    at = shown.locator("thead th").all_text_contents().index("Rt")
    north, south = (
        row.locator("th, td").nth(at).text_content() for row in shown.locator("tbody tr").all()[:2]
    )
    assert float(north) < float(south) or disease != "measles"


@pytest.mark.parametrize("example", examples())
def test_every_preset_replaces_the_disease_of_every_example(api, example):
    for disease in DISEASES:
        study = StudyClient(api)
        study.step(example=example).raise_for_status()
        form = study.form
        study.type({"preset.disease": disease})
        detail = str(api.ask("checks", study.id).json()["detail"])
        if "the preset's guess" in detail:
            study.type({name: "0" for name in form if name.startswith("immune")})
            detail = str(api.ask("checks", study.id).json()["detail"])
        if "more infections" in detail:  # than so mild a disease could have caused
            assert example == "counts"
            continue
        if "immune:vaccinated" in detail:
            study.type({"immune:vaccinated": "30"})
        unchanged = {each["key"] for each in study.checked["preset"]["unchanged"]}
        assert "efficacy" in {key.partition(":")[0] for key in unchanged}
        assert unchanged & {"rt", "r0"} or example == "counts"


def test_a_preset_over_an_example_needs_doses(page):
    press(page, "Austin area")
    settle(page)
    fill(page, {"preset.disease": "measles", "sampling.scenarios": "50", "risk.measure": "average"})
    press(page, "Plan")
    expect(headline(page)).to_contain_text("doses")
    expect(headline(page)).not_to_contain_text("No doses")


def test_ones_own_census_leaves_an_example_behind_but_for_ones_own_tables(api):
    study = StudyClient(api)
    study.step(example="campaign").raise_for_status()
    study.give(rt="rt\n1.25\n", sizes=SIZES, ages=AGES)
    found = study.checked
    assert found["name"] == "My vaccination plan" and "campaign" not in found["settings"]
    assert rts(study) == pytest.approx([1.25] * 2)


def test_removing_the_table_of_targets_leaves_the_one_that_the_form_shows(api):
    study = StudyClient(api)
    study.step(example="austin").raise_for_status()
    study.step(remove="communities").raise_for_status()
    assert study.checked["settings"]["risk"]["reliability"] == 0.9


@pytest.mark.parametrize("header", ["district", "fips", "code,county"])
def test_a_table_of_rt_or_immunity_may_head_its_communities_in_any_way(study, header):
    north, south = (",".join([name] * len(header.split(","))) for name in ("North", "South"))
    for rt in (1.1, 1.2):
        study.give(rt=f"{header},rt\n{north},{rt}\n{south},1.5\n")
    ages = "0-19,20-44,45-64,65+"
    study.give(immune=f"{header},{ages}\n{north},0.1,0.1,0.1,0.2\n{south},0,0,0,0\n")
    assert rts(study) == pytest.approx([1.2, 1.5])


def test_a_corrected_table_keeps_its_reading(study):
    series = "date,a,b\n" + "".join(f"2026-01-{day:02},1.2,{1 + day / 10}\n" for day in range(1, 9))
    study.give(rt=series.replace(",a,", ",rt,"))
    (at,) = [name.removesuffix("from") for name in study.form if name.endswith("/from")]
    study.type({f"{at}column/rt": "b", f"{at}from": "2026-01-08"})
    for name, last in (("rt.csv", "1.7"), ("rt again.csv", "1.6")):
        study.upload(
            "rt", (name, series.replace(",a,", ",rt,").replace("1.8", last))
        ).raise_for_status()
        assert rts(study) == pytest.approx([float(last)] * 2)


def workbook(api, **sheets):
    book = openpyxl.load_workbook(io.BytesIO(api.get("/tables.xlsx").content))
    for name, text in sheets.items():
        book[name].delete_rows(1, 1000)
        for row in text.splitlines():
            book[name].append(row.split(","))
    book.save(content := io.BytesIO())
    return content.getvalue()


def test_a_workbook_under_a_new_name_replaces_the_old_one_whole(api, study):
    first = workbook(api, sizes=SIZES, ages=AGES, rt="community,rt\nNorth,2.5\nSouth,2.5")
    study.upload("case", ("one.xlsx", first)).raise_for_status()
    study.upload("case", ("two.xlsx", workbook(api, sizes=SIZES, ages=AGES))).raise_for_status()
    assert max(rts(study)) < 2
    study.upload("case", ("three.xlsx", workbook(api, sizes=SIZES))).raise_for_status()
    assert any("sample" in notice for notice in study.state["notices"])


def test_a_typed_capacity_replaces_a_tables(api, study):
    study.give(communities="community,capacity\nNorth,5\nSouth,5\n")
    study.type({"campaign.deliveries": "900", "campaign.weeks": "1", "campaign.drift": "0"})
    study.type({"campaign.capacity_share": "2"})
    assert "capacity is no longer used" in study.state["notices"][0]
    assert sum(api.result("campaigns", study.id)["this_week"].values()) == pytest.approx(102, abs=2)


def test_counts_take_the_place_of_rt_and_give_it_back(api, study):
    days = [f"2026-{month:02}-{day:02}" for month in (3, 4, 5) for day in range(1, 31)]
    assert "cases, admissions or deaths first" in said(
        study.upload("serology", ("s.csv", "date\n"))
    )
    study.give(
        cases="date,cases\n" + "".join(f"{day},{3 + at % 3}\n" for at, day in enumerate(days))
    )
    assert api.ask("checks", study.id).json()["problems"][0]["field"] == "surveillance.case_days"
    study.type({"surveillance.case_days": "7", "surveillance.reported": "50"})
    assert study.form["campaign.start"] == "2026-05-31"
    assert rts(study) == pytest.approx([1, 1], abs=0.3)
    study.step(remove="surveillance.cases").raise_for_status()
    assert study.form["rt.low"] == "1.1" and study.form["campaign.infected"]


def test_a_brands_efficacy_follows_its_name(study):
    study.type({"brands.0.name": "A", "brands.1.name": "B", "brands.1.efficacy": "60"})
    study.type({"brands.1.name": "C"})
    assert (study.form["brands.1.efficacy"], study.form["efficacy.low"]) == ("60", "70")
    study.type({"brands.1.name": "", "brands.1.efficacy": ""})
    assert "efficacy:" not in str(study.checked["settings"]["uncertainty"])


def test_the_rollout_reads_thousands_as_it_shows_them(api):
    def doses(typed):
        reply = api.post(
            "/api/rollouts?wait=60", json={"form": {"doses_per_period": typed, "periods": "2"}}
        )
        return reply.raise_for_status().json()["result"]["strategies"]

    assert doses("12,500") == doses("12500")


def test_a_supply_is_headed_as_it_was_typed(tmp_path):
    made = vaxplan.plan(vaxplan.load("austin", {"supply.doses": 10_001, "only": ["Hays"]}))
    page = vaxplan.save(made, tmp_path / "out").read_text("utf-8")
    assert '<p class="lead">10,001 doses' in page


def test_ignoring_uncertainty_has_the_plans_own_aim():
    case = vaxplan.load("austin", {"supply.doses": 100_000, "objective": "deaths"})
    deaths = vaxplan.compare(case).plans.set_index("name")["deaths"]
    assert deaths["average"] == pytest.approx(deaths["optimal"], rel=0.05)


def test_a_label_has_the_unit_of_the_figures_beside_it():
    assert label_of("severity:65+") == "Deaths per infection, 65+"
    assert value_of("uncertainty.severity", 0.0184) == "1.84%"
