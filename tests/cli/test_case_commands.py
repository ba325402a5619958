import json
import re

import openpyxl
import pytest

import vaxplan
from vaxplan.case.load import load


def checked(run, *words):
    result = run("check", *words, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


# The papers mix evenly, and Gong 2023 lets susceptibility stand for a past course.
EVEN, BY_STATUS = "The case has no [mixing]", "susceptibility differs by status"
WARNED = {"austin": [], "boosters": [EVEN, BY_STATUS], "gauteng": [EVEN], "measles": []}


def openings(warnings):
    return [warning.partition(",")[0] for warning in warnings]


@pytest.mark.parametrize("name", WARNED)
def test_examples_say_that_they_are_illustrative_and_meet_their_targets(name):
    case = load(name)
    assert "illustrative" in case.name
    assert "made up" in case.notes[0]
    assert case.communities[0].scenarios.disease.severity is not None
    assert (openings(case.warnings), vaxplan.plan(case).status) == (WARNED[name], "optimal")


def test_check_shows_what_was_understood(run):
    text = run("check", "austin").stdout
    assert "7 communities: 1,506,300 people" in text
    assert re.search(r"Travis +885,000 +26% +64% +10% +1\.\d\d +1\.\d\d", text)
    assert "outlines for 7 of 7" in text
    result = run("check", "austin", "--set", "uncertainty.0.rt=1.4", "--json")
    assert json.loads(result.stdout)["communities"][3]["rt"] == pytest.approx(1.4)
    assert result.stderr.startswith("Warning: Every community shares one Rt")


@pytest.mark.parametrize(
    ("measure", "words"),
    [
        ("cvar", "on average over the worst"),
        ("average", "when every parameter takes its mean"),
        ("worst", "in every scenario"),
    ],
)
def test_check_words_every_measure(run, measure, words):
    result = run("check", "austin", "--set", f"risk.measure={measure}")
    assert re.search(f"Target: +R at or below 1 {words}", result.stdout)


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["check", "austen"], "Did you mean 'austin'?"),
        (["check", "rollout"], "vaxplan rollout run"),
        (["check", "austin", "--set", "supply.doses"], "expected KEY=VALUE"),
        (["check", "austin", "--set", "supply.doses=many"], "supply.doses: expected a number"),
        (["new", "unused", "--from", "booster"], "Did you mean 'boosters'?"),
    ],
)
def test_bad_input_exits_with_2(run, words, said):
    result = run(*words)
    assert (result.exit_code, result.stdout) == (2, "")
    assert said in result.stderr


@pytest.mark.parametrize(
    ("example", "targeting"),
    [(None, "eligibility"), ("boosters", "eligibility"), ("measles", "age")],
)
def test_a_new_workbook_gives_the_same_case_as_new_tables(run, tmp_path, example, targeting):
    source = ["--from", example] if example else []
    run("new", tmp_path / "plain", *source)
    run("new", tmp_path / "book", *source, "--excel")
    plain, book = checked(run, tmp_path / "plain"), checked(run, tmp_path / "book")
    assert book["communities"] == plain["communities"]
    assert openings(book["warnings"]) == WARNED.get(example, [EVEN])
    assert book["settings"]["vaccine"]["targeting"] == targeting
    assert sorted(book["input_hashes"]) == ["case.toml", "tables.xlsx"]
    sheet = openpyxl.load_workbook(tmp_path / "book" / "tables.xlsx")["sizes"]
    assert (sheet["A2"].number_format, sheet["B2"].data_type) == ("@", "n")


def test_the_commented_settings_of_a_new_case_work(run, tmp_path):
    run("new", tmp_path)
    file = tmp_path / "case.toml"
    keys = r'only|household_dilution|"m\w+:\S+"|pack_size|doses|shortage|name|contact_\w+|penalty'
    file.write_text(re.sub(rf"(?m)^# (\[\[levels|(?:{keys}) =)", r"\1", file.read_text()))
    case = load(file)
    assert (len(case.communities), len(case.levels), case.supply.doses) == (2, 2, 50_000)


def test_new_overwrites_nothing(run, tmp_path):
    (tmp_path / "ages.csv").write_text("mine")
    assert run("new", tmp_path).exit_code == run("new", tmp_path / "ages.csv").exit_code == 2
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_the_household_table_can_stand_for_its_sources(run, tmp_path):
    run("new", tmp_path, "--from", "boosters")
    assert run("households", tmp_path, "--out", tmp_path / "h.csv").exit_code == 0
    fitted, read = checked(run, tmp_path), checked(run, tmp_path, "--set", "households=h.csv")
    assert read["status_shares"] == pytest.approx(fitted["status_shares"])
    assert read["communities"][0]["r"] == pytest.approx(fitted["communities"][0]["r"])
    refused = run("households", tmp_path, "--out", tmp_path / "ages.csv")
    assert (refused.exit_code, "is an input" in refused.stderr) == (2, True)
