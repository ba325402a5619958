"""The keys of mixing, immunity and outcomes: what they give, refuse, warn of and save."""

import datetime
import shutil

import numpy as np
import pandas as pd
import pytest

import vaxplan
from vaxplan.case.load import load
from vaxplan.case.save import save_case
from vaxplan.case.summary import summarise
from vaxplan.tables.settings import EXAMPLES

MATRIX = {"files": {"m.csv": "6,1\n2.5,3\n"}, "mixing": {"matrix": "m.csv"}}
REGISTRY = {
    "households.csv": "community,status,young,65+,households\n"
    "North,unvaccinated,1,1,50\nNorth,vaccinated,2,1,20\n"
}
BY_CRITERION = {"efficacy:infection": 0.5, "efficacy:hospital": 0.9, "severity": 0.01}


def disease(case):
    return case.communities[0].scenarios.disease


def test_communities_share_one_matrix_of_contacts_per_pair(cases):
    north, south = cases.load(**MATRIX).communities
    assert north.contact_matrix is south.contact_matrix
    between = (1 / 120 + 2.5 / 210) / 2  # there are 210 young people and 120 old
    assert north.contact_matrix == pytest.approx(np.array([[6 / 210, between], [between, 3 / 120]]))


def test_check_shows_contacts_relative_to_the_average_person(cases):
    shown = summarise(cases.load(mixing={"contacts": [2, 1]}))["contacts_by_age"]
    totals = np.array([sum(row.values()) for row in shown.values()])
    assert totals == pytest.approx(np.array([2, 1]) * 330 / 540)
    assert summarise(cases.load())["contacts_by_age"] is None


@pytest.mark.parametrize(
    ("files", "mixing", "words"),
    [
        ({"m.csv": "1.5,2,3\n4,5,6\n"}, {}, "m.csv: .*square"),
        ({"m.csv": "1.5,2,3\n4,5,6\n7,8,9\n"}, {}, "m.csv: .*cannot be told"),
        ({"m.csv": "1,-2\n4,5\n"}, {}, "m.csv: .*expected 0 or more"),
        (
            {"m.csv": "3,2\n4,5\n", "home.csv": "1,3\n1,1\n"},
            {"matrix": ["m.csv", "home.csv"], "weights": [1, -1]},
            "home.csv: after weighting",
        ),
        ({"m.csv": "3,2\n4,5\n"}, {"weights": [1, 1]}, "mixing.weights"),
        ({"m.csv": "3,2\n4,5\n"}, {"contacts": [1, 1]}, "case.toml.*not both"),
        ({}, {}, "mixing.matrix.*does not exist"),
        ({}, {"matrix": None, "contacts": [1, 2, 3]}, "case.toml.*mixing.contacts"),
        ({}, {"matrix": None, "contacts": [0, 0]}, "case.toml.*mixing.contacts"),
        ({}, {"matrix": None, "weights": [1]}, "need mixing.matrix"),
    ],
)
def test_bad_mixing_is_refused_by_name(cases, run, files, mixing, words):
    section = {k: v for k, v in ({"matrix": "m.csv"} | mixing).items() if v is not None}
    file = cases.write(files=files, mixing=section)
    with pytest.raises(vaxplan.InputError, match=words):
        load(file)
    assert run("plan", file).exit_code == 2


@pytest.mark.parametrize(
    ("block", "words"),
    [
        ({"r0": 3, "rt": 1.2}, "rt or r0, not both"),
        ({"r0": 3, "contacts": 1.2}, "'r0' and 'contacts' tie"),
        ({"immune": 95}, 'or "95%"'),
        ({"admission:young": 0.1}, "no block gives admission for 65+"),
        ({"years_lost": 10}, "without `severity`"),
        ({"severity": 0.1, "years_lost:65+": 10}, "no block gives years_lost for young"),
        ({"admission_reduction": 0.5}, "without `admission`"),
    ],
)
def test_bad_parameters_are_refused_by_name(cases, run, block, words):
    result = run("plan", cases.write(block))
    assert result.exit_code == 2
    assert "case.toml" in result.stderr
    assert words in " ".join(result.stderr.split())


@pytest.mark.parametrize("given", ["rt", "r0", "contacts"])
@pytest.mark.parametrize("new", ["rt", "r0", "contacts"])
def test_setting_one_measure_of_spread_replaces_the_others(cases, given, new):
    files = {"t.csv": f"{given}\n1.5\n"}
    for block in ({given: 1.5}, {"table": "t.csv"}):
        changes = {f"uncertainty.0.{new}": 4}
        case = cases.load(block, files=files, without=["contacts"], overrides=changes)
        scenarios = case.communities[0].scenarios
        assert scenarios.contacts_or_rt.tolist() == [[4]]
        assert (scenarios.is_rt, scenarios.rt_is_r0) == ((new != "contacts",), new == "r0")


def test_setting_contacts_replaces_a_matrix_and_back(cases):
    listed = cases.load(**MATRIX).changed(["mixing.contacts=[2, 1]"])
    assert listed.communities[0].contact_matrix.tolist() == [[4, 2], [2, 1]]
    assert listed.changed(["mixing.matrix=m.csv"]).settings["mixing"] == {"matrix": ["m.csv"]}
    assert listed.changed(["mixing="]).communities[0].contact_matrix is None


def test_immunity_comes_by_community_and_age_from_a_table(cases):
    files = {"i.csv": "community,immune,immune:65+\nNorth,0.5,0.9\nSouth,0,0\n"}
    block = {"table": "i.csv", "r0": 3, "household_transmission": 0}
    north, south = summarise(cases.load(block, files=files))["communities"]
    left = (190 * 0.5 + 70 * 0.1) / 260
    assert north["susceptible_by_age"] == pytest.approx({"young": 0.5, "65+": 0.1})
    assert (north["susceptible"], north["rt"], south["rt"]) == pytest.approx((left, 3 * left, 3))


def test_the_reduction_of_admissions_falls_back_on_that_of_deaths(cases):
    block = {"admission": 0.1, "severity_reduction": 0.4, "admission_reduction:65+": 0.7}
    assert disease(cases.load(block)).admission_reduction.tolist() == [[[0.4, 0.7]]]


def test_efficacy_against_infection_is_the_mean_over_brands(cases):
    brands = [{"name": "Alpha", "share": 0.25}, {"name": "Zed", "share": 0.75}]
    block = BY_CRITERION | {"efficacy:infection:Alpha": 0.1}
    found = disease(cases.load(block, brands=brands, criterion="hospital"))
    assert found.efficacy == pytest.approx(0.9)
    assert found.against_infection.efficacy == pytest.approx(0.4)


@pytest.mark.parametrize("name", ["infection", "Transmission"])
def test_outcomes_under_another_criterion_are_those_under_infection(cases, name):
    block = {f"efficacy:{name}": 0.5, "efficacy:hospital": 0.9, "severity": 0.01, "admission": 0.1}
    case = cases.load(block | {"years_lost": 12}, criterion="hospital")
    policy = vaxplan.plan(case).policy
    own, right = (vaxplan.evaluate(c, policy) for c in (case, case.changed({"criterion": name})))
    assert own.burden == pytest.approx(right.burden)
    assert own.burden["years_lost"] == pytest.approx(12 * own.deaths)
    assert own.deaths > 0
    assert own.excess < right.excess


def test_nothing_is_counted_without_efficacy_against_infection(cases, run, tmp_path):
    file = cases.write({"efficacy:hospital": 0.9, "severity": 0.01}, criterion="hospital")
    case = load(file)
    found = vaxplan.evaluate(case, vaxplan.plan(case).policy)
    assert (found.infections, found.deaths) == (None, None)
    assert any("are not counted" in warning for warning in found.warnings)
    assert "No outbreak is simulated" in run("explain", file).stdout
    for command in (["compare"], ["sweep", "--vary", "vaccine.uptake=0.9,1"]):
        result = run(command[0], file, *command[1:])
        assert result.exit_code == 0
        assert "nan" not in result.stdout.lower().split()
    assert run("plan", file, "--thorough", "--out", tmp_path / "out").exit_code == 0
    assert not (tmp_path / "out/analysis/outbreaks.csv").exists()
    assert "gives no severity" not in (tmp_path / "out/report.html").read_text("utf-8")


AGED = {"severity": 0.001, "severity:65+": 0.05}
WARNINGS = ("no [mixing]", "as low as", "differs by status")


@pytest.mark.parametrize(
    ("block", "keys", "expected"),
    [
        (AGED, {}, "no [mixing]"),
        ({"severity": 0.01, "susceptibility:young": 0.5}, {}, "no [mixing]"),
        ({"severity": 0.01}, {}, None),
        ({"susceptibility:young": 0.5}, {}, None),
        (AGED, MATRIX, None),
        ({"susceptibility": 0.05}, {}, "as low as"),
        ({"susceptibility:vaccinated": 0.5}, {"files": REGISTRY}, "differs by status"),
        ({"susceptibility:vaccinated": 0.5, "immune": 0.1}, {"files": REGISTRY}, None),
        ({"immune:vaccinated": 0.8}, {"files": REGISTRY}, None),
    ],
)
def test_warnings(cases, block, keys, expected):
    said = " ".join(cases.load(block, **keys).warnings)
    assert [words for words in WARNINGS if words in said] == ([expected] if expected else [])


def test_a_shared_r0_is_no_shared_rt(cases):
    assert cases.load({"r0": 12, "immune": 0.9}).warnings == ()


def test_keys_for_priority_and_the_campaign_are_carried(cases, tmp_path):
    case = cases.load(
        files={"communities.csv": "community,capacity,infected\nNorth,20,0.01\nSouth,,0.02\n"},
        vaccine={"priority": ["65+", ["Young"]]},
        supply={"fair_share": "80%"},
        solver={"gap": 0.001},
        campaign={
            "start": datetime.date(2027, 1, 4),
            "weeks": 9,
            "latent_days": 3,
            "infectious_days": 5,
            "groups": [{"name": "nurses", "share": 0.1}],
        },
    )
    for each in (case, load(save_case(case, tmp_path / "saved"))):
        assert (each.priority, each.supply.fair_share, each.gap) == (((1,), (0,)), 0.8, 0.001)
    assert case.changed(["vaccine.priority=best"]).priority == "best"


@pytest.mark.parametrize("priority", [["65+", ["young", "65+"]], ["old"], "oldest", [], [[]], 3])
def test_a_bad_priority_names_its_key(cases, priority):
    assert "vaccine.priority" in cases.error(vaccine={"priority": priority})


def figures(case):
    return vaxplan.plan(case).to_dict()["communities"]


@pytest.mark.parametrize(
    "groups",
    [["0-4", "5-64", "65+"], ["1", "2", "3"], ["=a", "population", "age_group"], ["all"]],
)
def test_a_saved_case_holds_its_matrix_exactly(cases, tmp_path, groups):
    count = len(groups)
    matrix = np.random.default_rng(0).uniform(1, 3, (count, count)) + 5 * np.eye(count)
    files = {
        "households.csv": f"community,{','.join(groups)},households\nNorth,{'1,' * count}77\n",
        "m.csv": "\n".join(",".join(map(str, row)) for row in matrix),
    }
    mixing = {"matrix": ["m.csv", "m.csv"], "weights": [1, -0.3]}
    case = cases.load({"r0": 3, "immune": 0.3}, files=files, age_groups=groups, mixing=mixing)
    file = save_case(case, tmp_path / "saved")
    shutil.rmtree(cases.folder)
    saved = load(file)
    assert (saved.communities[0].contact_matrix == case.communities[0].contact_matrix).all()
    assert figures(saved) == figures(case)


def test_frames_and_arrays_stand_for_contact_files(tmp_path):
    frame = pd.read_csv(EXAMPLES / "measles/matrix.csv", index_col=0)
    people = pd.Series([7, 13, 22, 59], index=frame.index)
    people.to_csv(tmp_path / "people.csv")
    case = load("measles", {"mixing.population": tmp_path / "people.csv"})
    bare = frame.to_numpy()
    for matrix in (frame, frame.reset_index(), [frame], bare, pd.DataFrame(bare)):
        for population in (people, people.reset_index(drop=True), people.to_frame("population")):
            held = case.changed({"mixing": {"matrix": matrix, "population": population}})
            wanted = case.communities[0].contact_matrix
            assert held.communities[0].contact_matrix == pytest.approx(wanted)


def test_an_empty_list_of_weekly_contacts_is_refused():
    with pytest.raises(vaxplan.InputError, match="one for each of the 36 weeks; found 0"):
        load("campaign", {"campaign.contact_multiplier": []})
