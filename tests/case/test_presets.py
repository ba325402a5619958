import json
import tomllib

import pytest

from vaxplan import InputError, load
from vaxplan.case.save import save_case
from vaxplan.case.schema.settings import DISEASES
from vaxplan.case.starting.new import new_case
from vaxplan.case.starting.presets import apply_preset, find_preset

NAMES = ["covid-19", "influenza", "measles"]


def unchanged(case):
    return {each.key for each in case.preset.values}


def edit(folder, *pairs):
    text = (folder / "case.toml").read_text()
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    (folder / "case.toml").write_text(text)
    return load(folder)


@pytest.fixture
def flu(tmp_path):
    new_case(tmp_path / "flu", disease="influenza")
    return tmp_path / "flu"


@pytest.mark.parametrize("name", NAMES)
def test_a_new_case_plans_and_names_all_its_values(run, tmp_path, name):
    assert run("new", tmp_path, "--disease", name).exit_code == 0
    planned = run("plan", tmp_path, "--json", "--workers", 1, "--set", "sampling.scenarios=200")
    result = json.loads(planned.stdout)
    assert result["doses"] > 0
    assert all(community["target_met"] for community in result["communities"])
    keys = {each["key"] for each in result["preset"]["unchanged"]}
    columns = {column for block in result["settings"]["uncertainty"] for column in block}
    assert keys >= columns | {"mixing.contacts", "campaign.latent_days", "campaign.infectious_days"}
    wanted = {"household_transmission", "efficacy", "susceptibility", "severity", "admission"}
    assert {column.partition(":")[0] for column in columns} > wanted
    assert f"Still as the {name} preset wrote them" in planned.stderr


@pytest.mark.parametrize("preset", [*map(find_preset, DISEASES)], ids=lambda preset: preset.name)
def test_each_figure_stands_under_its_source_or_is_marked_assumed(tmp_path, preset):
    new_case(tmp_path, disease=preset.name)
    text = " ".join((tmp_path / "case.toml").read_text().replace("\n# ", " ").split())
    for figure in preset.figures:
        above = f"Source: {figure.source}" if figure.source else "Assumed, with no source."
        assert f"{above} {figure.name}" in text.replace(' "', " ")
        assert figure.times == 1 or f"range of {figure.times:g} times" in figure.source


def test_a_changed_value_is_no_longer_the_presets(flu):
    before = unchanged(load(flu))
    overridden = load(flu, ["uncertainty.3.efficacy=0.5", "campaign.latent_days=2"])
    assert before - unchanged(overridden) == {"efficacy", "campaign.latent_days"}
    assert "`efficacy`" not in overridden.warnings[0]
    assert not [note for note in overridden.notes if "Belongia" in note]
    assert before - unchanged(load(flu, ["uncertainty.0.rt=1.2"])) == {"r0"}
    assert before - unchanged(load(flu).with_parameter("r0", "high")) == {"r0"}

    # The value of another group is a change too. Another spelling of the same value is not.
    case = edit(flu, ('"susceptibility:0-4" = {', '"susceptibility:0-4" = 1 #'), ("0.33", '"33%"'))
    assert before - unchanged(case) == {"susceptibility:0-4"}
    assert "susceptibility:5-17" in case.warnings[0]


def test_measles_immunity_moves_together_until_one_value_is_changed(tmp_path):
    new_case(tmp_path, disease="measles")
    case = load(tmp_path)
    immune = case.communities[0].scenarios.disease.immune[:, 0]
    assert (immune[:, 0] == immune[:, 0].min()).tolist() == (immune[:, 3] == 0.95).tolist()
    assert unchanged(case) - unchanged(edit(tmp_path, ("[0.95, ", "[0.94, "))) == {"immune:30+"}


def test_a_saved_case_says_the_same(flu, tmp_path):
    (flu / "rt.csv").write_text("community,rt\nNorthfield,1.2\nRiverside,1.3\nOak Hill,1.1\n")
    edit(flu, ("r0 = { dist", 'table = "rt.csv"\n# '))
    case = load(flu, ["uncertainty.3.efficacy=0.5"])
    saved = load(save_case(case, tmp_path / "saved"))
    assert saved.preset.to_dict() == case.preset.to_dict()
    assert "household_transmission" in unchanged(saved)
    assert not {"rt", "efficacy"} & unchanged(saved)
    later = saved.changed(["uncertainty.2.household_transmission=0.2"])
    assert not [line for line in (*later.notes, *later.warnings) if "Lau et al" in line]


def test_the_report_names_the_values_and_their_sources(run, flu, tmp_path):
    changes = "--set", "sampling.scenarios=200", "--set", "uncertainty.3.efficacy=0.7"
    assert run("plan", flu, "--out", tmp_path / "out", "--workers", 1, *changes).exit_code == 0
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "preset wrote them: “R0”, “Already immune”, “Household transmission”," in page
    assert "Biggerstaff" in page
    assert "Belongia" not in page


def test_values_carried_to_other_age_groups_are_still_the_presets(flu):
    (flu / "ages.csv").write_text((flu / "ages.csv").read_text().replace("64,age_65", "59,age_60"))
    text = (flu / "case.toml").read_text().split("[preset]")
    text[0] = text[0].replace("50-64", "50-59").replace("65+", "60+")
    (flu / "case.toml").write_text("[preset]".join(text))
    case = load(flu)
    assert "severity:60+" in unchanged(case)
    assert "worked out for other age groups" in case.warnings[1]


def test_a_group_gets_the_mean_over_its_years():
    keys = apply_preset({"age_groups": ["0-4", "5+"]}, "measles")
    severity = next(block for block in keys["uncertainty"] if "severity:0-4" in block)
    assert severity["severity:0-4"]["high"] == pytest.approx((0.0303 + 4 * 0.0163) / 5, rel=2e-3)
    keys = apply_preset({"age_groups": ["0-9", "10-19", "20+"]}, "flu")
    assert keys["mixing"]["contacts"][:2] == [0.945, 1.32]


@pytest.mark.parametrize("groups", ["0+", "65+, 0-64", "0,1-4,5-84,85+"])
def test_any_age_groups_load_as_tables_or_a_workbook(run, tmp_path, groups):
    words = "--disease", "COVID19", "--age-groups", groups
    run("new", tmp_path / "plain", *words)
    run("new", tmp_path / "book", *words, "--excel")
    plain, book = load(tmp_path / "plain"), load(tmp_path / "book")
    assert plain.age_groups == tuple(groups.replace(" ", "").split(","))
    assert plain.population == pytest.approx(book.population)
    assert f"severity:{plain.age_groups[0]}" in unchanged(book)


@pytest.mark.parametrize("name", NAMES)
def test_applying_a_preset_gives_what_new_writes(tmp_path, name):
    written = {}
    for disease in {name, "covid-19"}:
        new_case(tmp_path / disease, disease=disease, age_groups=["0-14", "15+"])
        written[disease] = tomllib.loads((tmp_path / disease / "case.toml").read_text())
    before = json.dumps(written["covid-19"], default=str)
    for key in ("start", "weeks", "infected"):  # which are made up, and no preset's
        written[name]["campaign"][key] = written["covid-19"]["campaign"][key]
    written[name]["risk"] = written["covid-19"]["risk"]
    assert apply_preset(written["covid-19"], name) | {"name": ""} == written[name] | {"name": ""}
    assert json.dumps(written["covid-19"], default=str) == before


def test_applying_a_preset_keeps_local_tables(tmp_path, monkeypatch):
    new_case(tmp_path)
    monkeypatch.chdir(tmp_path)
    keys = apply_preset(load(tmp_path).settings, "measles", keep=["rt"])
    case = load(keys)
    assert "rt.csv" in case.input_hashes
    assert "r0" not in unchanged(case)
    assert "immune:65+" in unchanged(case)
    assert "campaign" not in keys
    own = {"mixing": {"matrix": "m.csv"}, "uncertainty": [{"rt": {"series": "daily.csv"}}]}
    keys = apply_preset(own, "covid-19")
    assert keys["mixing"] == own["mixing"]
    assert [block for block in keys["uncertainty"] if {"rt", "r0"} & set(block)] == own[
        "uncertainty"
    ]
    with pytest.raises(InputError, match="not 'adults'"):
        apply_preset({"age_groups": ["0-17", "adults"]}, "measles")


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["--disease", "measels"], "Did you mean 'measles'?"),
        (["--disease", "measles", "--from", "austin"], "not both"),
        (["--age-groups", "0-4,5+"], "add --disease"),
        (["--disease", "measles", "--age-groups", "0-4,10+"], "no group holds ages 5-9"),
        (["--disease", "measles", "--age-groups", "0-9,5+"], "overlap"),
        (["--disease", "measles", "--age-groups", "young,old"], "not a range of ages"),
    ],
)
def test_a_bad_option_writes_nothing(run, tmp_path, words, said):
    refused = run("new", tmp_path / "case", *words)
    assert (refused.exit_code, list(tmp_path.iterdir())) == (2, [])
    assert said in " ".join(refused.stderr.split())


@pytest.mark.parametrize(
    ("options", "gap"),
    [
        ({}, 0.01),
        ({"disease": "measles"}, 0.01),
        ({"example": "measles"}, 0.01),
        ({"example": "austin"}, None),  # every scenario is counted
        ({"example": "boosters"}, None),  # its measure is excess
    ],
)
def test_a_chance_on_sampled_scenarios_gets_a_wider_gap(tmp_path, options, gap):
    new_case(tmp_path, **options)
    assert load(tmp_path).gap == gap
