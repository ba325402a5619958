"""Studies, through the API that the page uses."""

import io
import random
import re
import tomllib

import openpyxl
import pytest

from tests.web.conftest import AGES, SIZES, StudyClient
from vaxplan.case.starting.new import new_case
from vaxplan.case.starting.presets import apply_preset

RT = "community,rt\nNorth,1.15\nSouth,1.45\n"
SERIES = "date,rt\n" + "".join(
    f"2025-{month:02}-{day:02},{3 if month < 3 else 1.2}\n"
    for month in (1, 2, 3)
    for day in range(1, 29)
)
OWN = "community,name,uptake,reliability\nNorth,Upper,0.8,0.7\nSouth,Lower,0.95,0.8\n"
VACCINATED = "community,vaccinated\nNorth,900\nSouth,400\n"
MATRIX = "age,0-19,20-44,45-64,65+\n0-19,8,3,2,1\n20-44,3,6,3,1\n45-64,2,3,4,1\n65+,1,1,1,2\n"


def rts(study):
    return [each["rt"] for each in study.checked["communities"]]


def refusal(reply):
    assert reply.status_code == 422, reply.text
    return reply.json()["problems"][0]


def filled_in(api, **sheets):
    """The offered workbook, with these sheets replaced."""
    book = openpyxl.load_workbook(io.BytesIO(api.get("/tables.xlsx").content))
    for name, text in sheets.items():
        book[name].delete_rows(1, 100)
        for row, line in enumerate(text.splitlines(), 1):
            for column, cell in enumerate(line.split(","), 1):
                book[name].cell(row, column, int(cell) if cell.isdecimal() else cell)
    book.save(content := io.BytesIO())
    return content.getvalue()


def test_the_latest_of_a_typed_rt_and_a_table_counts(study):
    study.type({"rt.low": "2", "rt.high": "2"})
    assert refusal(study.upload("rt", ("rt.csv", RT.replace("1.45", "high"))))["file"] == "rt.csv"
    assert rts(study) == pytest.approx([2, 2])
    study.give(rt=RT)
    assert rts(study) == pytest.approx([1.15, 1.45])
    study.step(remove="uncertainty.0.table")
    assert rts(study) == pytest.approx([2, 2])
    study.give(rt=SERIES)
    assert rts(study) == pytest.approx([1.2, 1.2])
    study.type({"read/uncertainty.0.rt/from": "2025-02-01"})
    assert rts(study) == pytest.approx([2.1, 2.1])
    study.type({"rt.low": "1.3", "rt.high": "1.3"})
    assert rts(study) == pytest.approx([1.3, 1.3])
    assert set(study.checked["input_hashes"]) == {"case.toml", "sizes.csv", "ages.csv"}


def test_a_typed_figure_replaces_a_tables_column(study):
    study.give(communities=OWN)
    study.type({"risk.reliability": "60"})
    found = study.checked["communities"]
    assert [(c["display_name"], c["target"]["reliability"]) for c in found] == [
        ("Upper", 0.6),
        ("Lower", 0.6),
    ]


def test_a_workbook_replaces_only_the_tables_that_it_fills_in(api, study):
    study.give(rt=RT, vaccinated=VACCINATED)
    assert study.api.ask("checks", study.id).json()["problems"][0]["field"] == "immune:vaccinated"
    study.type({"immune:vaccinated": "70"})
    book = filled_in(api, sizes=SIZES.replace("400", "500"), ages=AGES)
    assert study.upload("case", ("corrected.xlsx", book)).is_success
    found = study.checked
    assert found["settings"]["households"] == {
        "sizes": "corrected.xlsx#sizes",
        "ages": "corrected.xlsx#ages",
        "vaccinated": "vaccinated.csv",
    }
    assert rts(study) == pytest.approx([1.15, 1.45])
    alone = api.upload(case=("mine.xlsx", book)).json()["id"]
    assert [c["name"] for c in api.result("checks", alone)["communities"]] == ["North", "South"]


def test_a_reopened_case_takes_any_table_and_keeps_its_notice_while_it_is_true(api, study):
    def notice(of):
        return next((n for n in of.checked["notes"] if "made-up starting" in n), "")

    study.type({"efficacy.low": "60"})
    job = api.ask("plans", study.id).json()
    again = StudyClient(api)
    again.upload("case", ("case.zip", api.document(job["id"], "case").content)).raise_for_status()
    assert api.result("plans", again.id)["doses"] == pytest.approx(job["result"]["doses"])
    assert "values: `household_transmission` and `rt`." in notice(again)
    again.give(rt=RT, vaccinated=VACCINATED, matrix=MATRIX, communities=OWN)
    again.type({"immune:vaccinated": "70"})
    assert "values: `household_transmission`." in notice(again)
    assert again.checked["status_shares"]["vaccinated"] == pytest.approx(1300 / 5090, rel=0.02)
    again.type({"household_transmission.high": "30"})
    assert not notice(again)
    again.step("undo")
    again.type({"own_values": "yes"})
    assert not notice(again)


def test_settings_follow_their_ages_into_new_groups(study):
    old = study.form["age_groups"].split(", ")
    study.type({"vaccine.max_coverage:0-19": "0", **{f"severity:{g}": g[:1] for g in old}})
    study.type({"age_groups": "0-14, 15-19, 20-64, 65+"})
    form = study.form
    assert [form[f"vaccine.max_coverage:{g}"] for g in ("0-14", "15-19", "20-64")] == ["0", "0", ""]
    assert float(form["severity:20-64"]) == pytest.approx((2 * 25 + 4 * 20) / 45, rel=0.01)
    assert "averaged" in study.state["notices"][0]
    problem = refusal(study.step(form={"age_groups": "0-14, 15-64, 65+"}))
    assert (problem["field"], "differ in “Cap”" in problem["message"]) == ("age_groups", True)


@pytest.mark.parametrize(
    ("form", "field", "words"),
    [
        ({"vaccine.uptake": "120"}, "vaccine.uptake", "Uptake: expected a number from 0% to 100%"),
        ({"efficacy.high": "150"}, "efficacy.low", "Vaccine efficacy: "),
        ({"supply.amount": "-5"}, "supply.amount", "Doses available: expected a number from 0"),
        ({"only": "East"}, "only", "Only these communities: no community matches"),
        ({"age_groups": "0-17, 18+"}, "age_groups", "Age groups: the groups cut through"),
        ({"campaign.first_dose_efficacy": "50"}, "campaign.first_dose_efficacy", "between two"),
        ({"campaign.deliveries": "100,200,300"}, "campaign.deliveries", "one figure or 3"),
    ],
)
def test_a_refused_entry_is_worded_for_its_field_and_changes_nothing(study, form, field, words):
    before = study.state
    problem = refusal(study.step(form=form))
    assert (problem["field"], words in problem["message"]) == (field, True), problem
    assert not re.search(r"`|--|\.toml|\b[a-z]+[._][a-z]+\b", problem["message"])
    assert study.api.get(f"/api/studies/{study.id}").json() == before


def test_a_conflict_names_the_field_that_mends_it(api, study):
    study.type({"supply.amount": "10", "vaccine.min_coverage:65+": "50"})
    reply = api.ask("plans", study.id).json()
    assert "raise supply.doses to" in reply["detail"]
    assert "raise “Doses available” to" in reply["problems"][0]["message"]
    assert reply["problems"][0]["field"] == "supply.amount"


def test_a_floor_beyond_the_uptake_is_mended_beside_it_in_percent(api, study):
    study.type({"vaccine.min_coverage:65+": "95"})
    [problem] = api.ask("plans", study.id).json()["problems"]
    assert problem["field"] == "vaccine.min_coverage:65+"
    assert "lower “Floor, 65+” from 95% to 90%" in problem["message"]


def test_a_table_that_lacks_a_community_is_taken_until_that_is_left_out(api, study):
    study.give(rt="community,rt\nNorth,1.2\n")
    assert "no rows for" in refusal(api.ask("checks", study.id))["message"]
    study.type({"only": "North"})
    assert rts(study) == pytest.approx([1.2])


def test_an_aim_that_lacks_its_inputs_says_so_in_the_forms_words(api, study):
    study.type({"objective": "deaths"})
    problem = refusal(api.ask("plans", study.id))
    assert problem["field"] == "supply.amount"
    assert "“Doses available”" in problem["message"]
    study.type({"supply.amount": "500"})
    problem = refusal(api.ask("plans", study.id))
    assert problem["field"] == "objective"
    assert "“Deaths per infection”" in problem["message"]


def test_a_state_is_chosen_by_name(study):
    sizes = SIZES.replace("community,", "community,state,").replace("North,", "North,Ohio,")
    study.give(sizes=sizes.replace("South,", "South,Texas,"))
    assert refusal(study.step(form={"state": "Ohoi"}))["field"] == "state"
    study.type({"state": "Ohio"})
    assert [each["name"] for each in study.checked["communities"]] == ["North"]
    assert (study.form["state"], study.form["only"]) == ("Ohio", "")


def test_a_question_is_answered_in_one_click_or_in_its_field(api, study):
    study.give(rt="date,rt model a,rt model b\n2025-01-01,1.1,1.4\n2025-01-02,1.1,1.4\n")
    asked = refusal(api.ask("checks", study.id))
    study.step(accept=asked["table"], reading=asked["readings"][0][0]).raise_for_status()
    assert rts(study) == pytest.approx([1.1, 1.1])
    study.step("undo")
    study.type({"read/uncertainty.0.rt/column/rt": "rt model b"})
    assert rts(study) == pytest.approx([1.4, 1.4])


def test_a_preset_fills_in_around_the_tables_and_follows_the_age_groups(study):
    study.give(rt=RT)
    study.type({"preset.disease": "covid-19"})
    study.type({"age_groups": "0-14, 15-64, 65+"})
    found = study.checked
    assert rts(study) == pytest.approx([1.15, 1.45])
    assert not any("made-up starting" in note for note in found["notes"])
    published = apply_preset({"age_groups": ["0-14", "15-64", "65+"]}, "covid-19")["uncertainty"]
    severity = next(block for block in published if "severity:65+" in block)
    assert severity in found["settings"]["uncertainty"]


@pytest.mark.parametrize("disease", ["covid-19", "influenza"])
def test_a_campaign_has_its_presets_figures_whichever_came_first(study, disease):
    study.type({"preset.disease": disease})
    study.step(action="start_campaign")
    ours = study.checked["settings"]["campaign"]
    assert ours.items() >= apply_preset({"campaign": {}}, disease)["campaign"].items()
    assert ("second_dose_weeks" in ours) == (disease == "covid-19")


@pytest.mark.parametrize("example", ["austin", "boosters", "gauteng", "measles"])
def test_an_example_takes_a_table_and_a_preset(api, example):
    study = StudyClient(api)
    study.step(example=example).raise_for_status()
    study.give(rt="rt\n1.25\n")
    study.type({"preset.disease": "influenza"})
    if example in ("boosters", "measles"):  # what a course did was for another disease
        study.type({"immune:vaccinated": "30"})
    assert rts(study) == pytest.approx([1.25] * len(rts(study)))
    assert study.checked["preset"]["disease"] == "influenza"


def test_immunity_past_courses_and_an_order_reach_the_plan(api, study):
    study.type({"immune:65+": "20"})
    study.give(vaccinated=VACCINATED)
    study.type({"immune:vaccinated": "60", "vaccine.uptake:vaccinated": "0"})
    blocks = study.checked["settings"]["uncertainty"]
    immune = {k: v for block in blocks for k, v in block.items() if k.startswith("immune")}
    assert immune == {"immune:65+:unvaccinated": 0.2, "immune:vaccinated": 0.6}
    study.step(remove="households.vaccinated")
    assert study.form["immune:65+"] == "20"
    study.type({"vaccine.priority": "own", "vaccine.order": "65+, 0-19 & 20-44, 45-64"})
    study.type({"age_groups": "0-14, 15-19, 20-44, 45-64, 65+", "supply.fair_share": "50"})
    settings = study.checked["settings"]
    assert settings["vaccine"]["priority"] == [["65+"], ["0-14", "15-19", "20-44"], ["45-64"]]
    assert settings["supply"]["fair_share"] == 0.5


def test_a_campaigns_made_up_figures_give_way_to_a_table_and_to_typing(study):
    study.step(action="start_campaign")
    study.give(communities="community,infected\nNorth,0.002\nSouth,0.003\n")
    study.type({"campaign.latent_days": "4"})
    found = study.checked
    assert "infected" not in found["settings"]["campaign"]
    assert any("`infectious_days`. " in note for note in found["notes"])


def test_doses_that_communities_held_are_not_counted_again_next_week(api, study):
    study.give(scenarios="rt,efficacy,household_transmission\n1.3,0.8,0.2\n")
    weekly = {"start": "2027-01-04", "weeks": "4", "stock": "100", "deliveries": "0; 200"}
    study.type({f"campaign.{key}": value for key, value in weekly.items()})
    study.give(communities="community,stock\nNorth,30\nSouth,20\n")
    job = api.ask("campaigns", study.id).json()
    assert sum(job["result"]["this_week"].values()) == 50
    study.give(administered=api.document(job["id"], "given").text)
    study.step("signed").raise_for_status()
    study.step(action="next_week").raise_for_status()
    assert sum(api.result("campaigns", study.id)["this_week"].values()) == 200


def test_a_named_study_is_a_case_folder_whatever_its_name(api, study, studies_folder):
    assert study.id not in [each["id"] for each in api.get("/api/studies").json()]
    folder = study.name("../../<b>Doña Ana")
    assert folder == studies_folder / study.id
    assert {p.name for p in folder.glob("[!.]*")} == {"case.toml", "sizes.csv", "ages.csv"}
    assert study.checked["name"] == "../../<b>Doña Ana"
    copy = StudyClient(api, api.post(f"/api/studies/{study.id}/copies", json={"name": "B"}).json())
    copy.give(rt=RT)
    assert not (folder / "rt.csv").exists()
    left = [each["id"] for each in api.delete(f"/api/studies/{study.id}").json()]
    assert (copy.id in left, study.id in left, folder.exists()) == (True, False, False)
    assert study.id not in api.get(f"/api/studies/{study.id}").json()["detail"]
    for name in ("..", "%2E%2E", ".lock", f"{copy.id}%2F.."):
        assert api.delete(f"/api/studies/{name}").status_code in (404, 405)
    assert copy.send("name", "PUT", name="a\nb").status_code == 422


def test_neither_another_tab_nor_an_editor_is_overwritten(api, study):
    folder = study.name("Shared")
    other, version = StudyClient(api, study.state), study.state["version"]
    other.type({"supply.amount": "700"})
    assert study.step(form={"supply.amount": "900"}).status_code == 412
    assert study.step("undo").status_code == 412
    assert api.ask("plans", study.id, version=version).status_code == 412

    (folder / "ages.csv").write_text(AGES.replace("North,500", "North,510"))
    (folder / "rt.csv").write_text("the user's own")
    assert other.step(form={"supply.amount": "800"}).status_code == 412
    latest = StudyClient(api, api.get(f"/api/studies/{study.id}").json())
    assert latest.state["undo"] == "Changes made outside the page"
    latest.step("undo")
    assert (folder / "ages.csv").read_text() == AGES
    latest.step("redo")
    assert "North,510" in (folder / "ages.csv").read_text()
    latest.give(rt=RT)
    assert (folder / "earlier rt.csv").read_text() == "the user's own"


def test_a_study_reads_no_file_outside_its_folder(api, study, tmp_path):
    (outside := tmp_path / "own.csv").write_text(OWN)  # a good table, so only a guard refuses it
    folder = study.name("Confined")
    (folder / "link.csv").symlink_to(outside)
    text = (folder / "case.toml").read_text()
    for path in (outside, "../" * 12 + str(outside), "link.csv", ".vaxplan-study/study.json"):
        (folder / "case.toml").write_text(f"communities = '{path}'\n{text}")
        problem = refusal(api.ask("checks", study.id))
        assert re.search("must be a relative path|does not exist", problem["message"])


def test_a_rollouts_case_opens_again(api, study):
    form = {
        "doses_per_period": "0; 250,500; 900",
        "strategy.optimal": "",
        "contact.0.contacts": "30",
    }
    job = api.post("/api/rollouts?wait=120", json={"form": form}).json()
    content = api.document(job["id"], "case").content
    assert study.upload("case", ("rollout.toml", content)).json()["rollout"] == form
    more = content.replace(b"[rollout]", b"[rollout]\nlook_ahead = 2")
    assert "no place for" in refusal(study.upload("case", ("rollout.toml", more)))["message"]


def _random_step(study, draw):
    groups = draw.choice(["0-14, 15-44, 45-64, 65+", "0-19, 20-64, 65+", "0-19, 20-44, 45-64, 65+"])
    low = draw.choice([1.1, 1.2, 1.3])
    forms = [
        {"rt.low": low, "rt.high": low + 0.25},
        {"efficacy.low": draw.choice([55, 65]), "efficacy.high": 90},
        {"supply.amount": draw.choice(["", "600", "1,500"])},
        {"risk.measure": draw.choice(["excess", "cvar", "chance"])},
        {"vaccine.uptake": draw.choice([75, 85])},
        {"vaccine.max_coverage:65+": draw.choice(["", "40"])},
        {"susceptibility:65+": draw.choice(["", "1.4"])},
        {"immune:65+": draw.choice(["", "30"])},
        {"age_groups": groups},
        {"preset.disease": "influenza"},
        {"only": draw.choice(["", "South"])},
    ]
    tables = [
        ("rt", RT),
        ("rt", SERIES),
        ("rt", "community,rt\nNorth,high\n"),
        ("communities", OWN),
        ("vaccinated", VACCINATED),
        ("matrix", MATRIX),
        ("immune", "community,immune\nNorth,0.1\nSouth,0.2\n"),
        ("scenarios", "efficacy,household_transmission\n0.7,0.2\n0.9,0.3\n"),
        ("sizes", SIZES.replace("400", str(draw.randrange(380, 420)))),
    ]
    kind = draw.choices(["form", "upload", "remove", "undo", "redo"], [8, 6, 2, 2, 1])[0]
    if kind == "form":
        return study.step(form=draw.choice(forms))
    if kind == "upload":
        table, text = draw.choice(tables)
        return study.upload(table, (draw.choice([f"{table}.csv", "table.csv"]), text))
    if kind == "remove":
        keys = ["communities", "households.vaccinated", "mixing.matrix.0", "uncertainty.0.table"]
        return study.step(remove=draw.choice(keys))
    # It never goes back to before there was a case.
    return study.step("redo" if study.state["undo"] == "Uploading ages.csv" else kind)


@pytest.mark.parametrize("seed", range(3))
def test_after_any_changes_the_pages_plan_is_that_of_the_folder(api, study, planned, seed):
    draw, folder, compared = random.Random(seed), study.name(f"Seed {seed}"), 0
    for count in range(1, 21):
        before = (folder / "case.toml").read_text()
        reply = _random_step(study, draw)
        assert reply.status_code in (200, 422), reply.text
        assert reply.is_success or (folder / "case.toml").read_text() == before
        if count % 4 == 0:
            if "immune:vaccinated" in str(api.ask("checks", study.id).json()["detail"]):
                study.type({"immune:vaccinated": "60"})
            ours, theirs = api.result("plans", study.id), planned(folder)
            for key in ("status", "settings", "inputs", "notes", "warnings"):
                assert ours[key] == theirs[key], tomllib.loads(before)
            for key in ("doses", "need", "reliability", "excess"):
                one, other = ([c[key] for c in plan["communities"]] for plan in (ours, theirs))
                assert one == pytest.approx(other, rel=1e-6, abs=1e-9)
            compared += ours["doses"] > 0
    assert compared


def test_edits_keep_the_comments_of_an_opened_case(api, tmp_path):
    files = [(path.name, path.read_text()) for path in new_case(tmp_path, disease="measles")]
    study = StudyClient(api)
    study.upload("case", *files).raise_for_status()
    study.type({"efficacy.low": "80", "supply.amount": "500"})
    study.give(rt="rt\n1.25\n")
    text = (study.name("Measles") / "case.toml").read_text()
    sources = re.findall("# Source: .*", dict(files)["case.toml"])
    assert sources
    assert all(source in text for source in sources)
    assert tomllib.loads(text)["supply"]["doses"] == 500


def test_a_new_study_is_fair_and_asks_for_a_gap_only_under_chance(study):
    file = study.name("Mine") / "case.toml"
    started = tomllib.loads(file.read_text())
    assert (started["supply"], started["solver"]) == ({"fair_share": 0.8}, {"gap": 0.01})
    study.type({"risk.measure": "worst"})
    assert "solver" not in tomllib.loads(file.read_text())


def test_a_study_whose_title_is_emptied_is_untitled(study):
    study.type({"name": ""})
    assert study.checked["name"] == "Untitled case"
