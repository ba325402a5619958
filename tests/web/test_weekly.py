"""The weekly round in a browser, and the page's figures against the terminal's."""

import csv
import io
import json
import random
import shutil
import subprocess

import pytest
from playwright.sync_api import expect

from tests.web.browsing import download, fill, finish, press, settle, upload
from tests.web.conftest import AGES, SIZES, TOKEN, StudyClient, client_of, serving

FEW = "rt,efficacy,household_transmission,severity\n1.2,0.7,0.2,0.01\n1.4,0.9,0.3,0.01\n"
LOTS = "date,brand,doses,expires\n" + "".join(
    f"2027-{day},{brand},{doses},2027-04-30\n"
    for day in ("01-04", "01-11", "01-18", "01-25", "02-01")
    for brand, doses in (("Two", 300), ("One", 100))
)
QUICK = {"campaign.start": "2027-01-04", "campaign.weeks": "8", "campaign.drift": "0"}
BRANDS = {
    **{f"brands.0.{key}": v for key, v in {"name": "Two", "second_dose_weeks": "2"}.items()},
    **{f"brands.1.{key}": v for key, v in {"name": "One", "efficacy": "60"}.items()},
    "brands.0.pack_size": "50",
}


def order(page):
    return page.locator("#campaign [data-headline]")


def begin(page):
    page.get_by_role("button", name="What should we ship this week?").click()
    for role, text in {"sizes": SIZES, "ages": AGES, "scenarios": FEW}.items():
        upload(page, role, text)
    fill(page, QUICK)


def sign(page):
    given = download(page, "Download the doses as planned")
    press(page, "Sign this week")
    expect(page.get_by_role("button", name="Sign it again")).to_be_visible()
    settle(page)
    return given


def test_four_signed_weeks_with_a_restart_and_a_late_short_delivery(window, tmp_path, run):
    with window.new_page() as page:
        with serving(tmp_path) as address:
            page.goto(f"{address}/?token={TOKEN}")
            begin(page)
            for _ in range(2):
                press(page, "Add a brand")
            fill(page, BRANDS)
            upload(page, "deliveries", LOTS)
            press(page, "Plan")
            expect(order(page)).to_contain_text("400 doses to 2 communities for the week of 4 Jan")
            upload(page, "administered", sign(page))
            expect(page.locator("#campaign [data-status]")).to_contain_text("This week is signed")
            page.get_by_role("button", name="Plan next week").dblclick()
            expect(order(page)).to_contain_text("week of 11 Jan 2027")
            given, study = sign(page), page.url.partition("#")[2]
        with serving(tmp_path) as address:
            page.goto(f"{address}/?token={TOKEN}#{study}")
            page.get_by_role("tab", name="Weekly order").click()
            settle(page)
            upload(page, "administered", given)
            upload(page, "deliveries", LOTS.replace("01-18,Two,300", "01-21,Two,200"))
            press(page, "Plan next week")
            expect(order(page)).to_contain_text("week of 18 Jan 2027")
            answer = page.locator("#campaign [data-panel=answer]")
            expect(answer).to_contain_text("Deliveries are 100 doses fewer")
            expect(answer).to_contain_text("must wait past their second dose's date")
            upload(page, "administered", sign(page))
            page.get_by_role("button", name="Plan next week").focus()
            page.keyboard.press("Enter")
            expect(order(page)).to_contain_text("week of 25 Jan 2027")
            shown = order(page).text_content()
            sign(page)
            expect(page.locator("[data-signed] li")).to_have_count(4)
            with page.expect_download() as started:
                page.get_by_role("link", name="Orders of 2027-01-04").click()
            assert started.value.path().read_text().startswith("week,date,community,doses,brand")
            page.goto("about:blank")
    assert shown in run("campaign", tmp_path / study).stdout


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_the_pages_own_table_comes_back_from_libreoffice(page, tmp_path, kind):
    if not (office := shutil.which("soffice")):
        pytest.skip("LibreOffice is not installed")
    begin(page)
    fill(page, {"campaign.deliveries": "400; 400"})
    press(page, "Plan")
    rows = list(csv.reader(io.StringIO(sign(page).decode())))
    for row in rows[1:]:
        row[0], row[-2] = "01/04/2027", str(float(row[-2]) // 2)
    with (tmp_path / "given.csv").open("w", newline="") as file:
        csv.writer(file).writerows(rows)
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = [office, profile, "--headless", "--convert-to", kind, "--outdir", "saved"]
    subprocess.run([*command, "given.csv"], cwd=tmp_path, check=True, capture_output=True)
    upload(page, "administered", (tmp_path / "saved" / f"given.{kind}").read_bytes(), f"g.{kind}")
    press(page, "Plan next week")
    total = sum(float(row[-2]) for row in rows[1:])
    expect(page.locator("#campaign")).to_contain_text(f"Clinics gave {total:.0f} of the 400")


def test_counts_give_the_epidemic_and_can_be_tested_on_the_past(page):
    page.get_by_role("tab", name="Weekly order").click()
    page.locator("[data-example=counts]").click()
    settle(page)
    fill(page, {"campaign.scenarios": "4", "campaign.follow_weeks": "0"})
    press(page, "Show the model against the counts")
    expect(order(page)).to_contain_text("Rt is about")
    expect(page.get_by_role("button", name="Sign this week")).to_be_hidden()
    day = "2026-12-06"
    page.get_by_label("First day to forecast from").fill(day)
    page.get_by_label("Last day to forecast from").fill(day)
    page.keyboard.press("Enter")
    expect(page.locator("#campaign [data-verdict]")).to_contain_text("Forecasts made from")
    page.get_by_label("Try other").select_option("campaign.first_week")
    page.get_by_label("Values to try").fill("1; 3")
    press(page, "Compare them")
    expect(order(page)).to_contain_text("over 2 points")
    finish(page)


def test_a_question_about_a_table_is_answered_in_one_click(page):
    begin(page)
    totals = "".join(f"2027-01-{day:02},{100 * day}\n" for day in range(4, 30, 3))
    upload(page, "deliveries", "date,doses\n" + totals)
    page.get_by_role("button", name="Read it so").click()
    settle(page)
    expect(page.locator("#campaign [data-status]")).to_contain_text("Ready")


def test_a_double_click_makes_one_copy_with_its_own_title(page, api):
    page.get_by_label("Name of this study").fill("Only once")
    page.keyboard.press("Enter")
    upload(page, "sizes", SIZES)
    upload(page, "ages", AGES)
    fill(page, {"name": "A title"})
    press(page, "Studies")
    page.get_by_role("button", name="Copy Only once", exact=True).dblclick()
    expect(page.get_by_role("button", name="Open Only once (copy)")).to_be_visible()
    (copy,) = [each for each in api.get("/api/studies").json() if "once (copy)" in each["name"]]
    assert api.result("checks", copy["id"])["name"] == "Only once (copy)"


def _random_step(study, draw):
    forms = [
        {"campaign.capacity_share": draw.choice(["", "4"])},
        {"campaign.stock": draw.choice(["", "0"])},
        {"vaccine.uptake": draw.choice(["70", "85"])},
        {"brands.1.pack_size": draw.choice(["", "20"])},
        {"campaign.keep_announced": draw.choice(["", "yes"])},
        {"campaign.season.amplitude": "20", "campaign.season.peak": "2027-02-01"},
        {"efficacy_half_life": draw.choice(["", "100"])},
    ]
    kind = draw.choice(["form", "form", "deliveries", "undo", "week", "week"])
    if kind == "form":
        return study.step(form=draw.choice(forms))
    if kind == "deliveries":
        lots = LOTS.replace("02-01,Two,300", f"02-01,Two,{draw.randrange(100, 400)}")
        return study.upload("deliveries", ("deliveries.csv", lots))
    if kind == "undo":
        return study.step("undo" if "change to" in study.state["undo"] else "redo")
    if not (job := study.api.ask("campaigns", study.id)).is_success:
        return job
    given = study.api.document(job.json()["id"], "given").text
    study.step("signed").raise_for_status()
    study.upload("administered", ("given.csv", given))
    return study.step(action="next_week")


@pytest.mark.parametrize("seed", range(2))
def test_after_any_uploads_edits_and_signings_the_order_is_that_of_the_folder(api, run, seed):
    study, draw = StudyClient(api), random.Random(seed)
    study.give(sizes=SIZES, ages=AGES, scenarios=FEW)
    study.type(QUICK | BRANDS)
    study.give(deliveries=LOTS)
    folder = study.name(f"Weeks {seed}")
    for count in range(1, 10):
        assert _random_step(study, draw).status_code in (200, 422)
        if count % 3 == 0:
            ours = api.result("campaigns", study.id)
            theirs = json.loads(run("campaign", folder, "--json").stdout)
            for key in (
                "start",
                "this_week_by_brand",
                "strategies",
                "books",
                "changes",
                "warnings",
            ):
                assert ours[key] == theirs[key]
    assert study.state["signed"]


def test_only_a_signed_week_is_moved_on_from_and_only_once(tmp_path):
    with serving(tmp_path) as address, client_of(address) as api:
        study = StudyClient(api)
        study.give(sizes=SIZES, ages=AGES, scenarios=FEW)
        study.type(QUICK | {"campaign.deliveries": "300; 200; 100"})
        assert "sign this week first" in study.step(action="next_week").text
        study.step("signed").raise_for_status()
        for _ in range(2):
            study.step(action="next_week").raise_for_status()
        assert api.result("campaigns", study.id)["start"] == "2027-01-11"
        assert study.form["campaign.deliveries"] == "300; 200; 100"
        assert study.step(form={"campaign.start": "2027-01-11"}).status_code == 422
        path = f"/api/studies/{study.id}/signed/2027-01-04"
        assert api.get(f"{path}/result.json").json()["start"] == "2027-01-04"
        assert api.get(f"{path}/case.toml").status_code == 404


def test_an_uploaded_case_is_never_planned_without_its_signed_weeks(api, run, zipped, tmp_path):
    case, study = tmp_path / "case", StudyClient(api)
    assert run("new", case, "--campaign").exit_code == 0
    assert run("campaign", case, "--strategy", "oldest_first", "--sign").exit_code == 0
    files = {str(f.relative_to(case)): f.read_bytes() for f in case.rglob("*") if f.is_file()}
    assert "has signed weeks" in study.upload("case", ("case.zip", zipped(files))).text
    shutil.copytree(case / "signed", study.name("Moved") / "signed")
    assert study.upload("case", ("case.zip", zipped(files))).is_success
    assert study.step(action="next_week").is_success
    assert study.form["campaign.this_week"] == "2027-01-11"
