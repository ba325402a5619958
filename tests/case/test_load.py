import hashlib
import json
import pickle
import re
import typing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import BaseModel

from docs.write_settings import reference
from vaxplan.case.load import load
from vaxplan.case.schema.settings import OWN, PARAMETERS, UNCERTAIN, Settings
from vaxplan.case.starting.new import new_case
from vaxplan.case.summary import summarise
from vaxplan.case.uncertainty.values import KEYS, SeriesSettings
from vaxplan.errors import InputError
from vaxplan.model.households import Policy
from vaxplan.model.measures import Chance, Excess, Worst
from vaxplan.model.reproduction import reproduction_number

DOCS = Path(__file__).parents[2] / "docs/reference"
LEVELS = [{"name": "Open"}, {"name": "Shut 1.5", "contact_multiplier": 0.5, "penalty": 2}]
SQUARE = [[[0, 0], [1, 0], [1, 1], [0, 0]]]


def communities(text):
    return {"communities.csv": text}


def test_a_plain_case_and_its_record(cases):
    case = cases.load(supply={"doses": 40}, overrides=["name=2024"])
    north, south = case.communities
    assert (case.name, north.id, north.households.population, case.population) == (
        "2024",
        "North",
        260,
        330,
    )
    assert north.risk == Chance(reliability=0.9)
    assert north.vaccine is south.vaccine
    assert north.scenarios is south.scenarios
    assert json.loads(json.dumps(case.settings))["supply"]["doses"] == 40
    assert case.overrides == {"name": 2024}
    content = (cases.folder / "households.csv").read_bytes()
    assert case.input_hashes["households.csv"] == hashlib.sha256(content).hexdigest()
    assert (case.boundaries, case.fresh_scenarios(), case.warnings) == (None, None, ())
    assert pickle.loads(pickle.dumps(case)).changed(["supply.doses=1"]).supply.doses == 1


def test_hashes_never_hold_an_absolute_path(cases, tmp_path):
    (tmp_path / "households.csv").write_text("community,name\nNorth,N\n")
    case = cases.load(communities=str(tmp_path / "households.csv"))
    assert sorted(case.input_hashes) == ["case.toml", "households.csv", "households.csv'"]


def test_each_community_has_its_own_numbers(cases):
    table = (
        "Community,name,reliability,uptake,UPTAKE : 65+,min_coverage,max_coverage:young,"
        "pack_size,may_fall,penalty:shut 1.5,reserved_doses,threshold\n"
        "south,The South,95%,0.5,,0.1,0,10,0.03,7,12,0.9\n"
        "North,,,,0.6,,,,,,,\n"
    )
    vaccine = {"uptake": 0.9, "uptake:primed:65+": 1, "doses_per_course:new": 2}
    vaccine |= {"min_coverage:65+": "20%", "size_bands": ["1", "2–3", "4+"]}
    north, south = cases.load(
        status=True, files=communities(table), vaccine=vaccine, levels=LEVELS
    ).communities
    assert (north.name, south.name) == ("North", "The South")
    assert north.vaccine.uptake.tolist() == [[0.9, 0.6], [0.9, 1]]
    assert south.vaccine.uptake.tolist() == [[0.5, 0.5], [0.5, 1]]
    assert south.vaccine.doses_per_course.tolist() == [[2, 2], [1, 1]]
    assert (south.vaccine.min_total_coverage, south.vaccine.min_coverage.tolist()) == (
        0.1,
        [0, 0.2],
    )
    assert south.vaccine.eligible.tolist() == [False, True]
    assert (north.vaccine.pack_size, south.vaccine.pack_size) == (None, 10)
    assert south.vaccine.band_starts == (1, 2, 4)
    assert (north.penalty, south.penalty) == ((0, 2), (0, 7))
    assert (south.may_fall, south.reserved_doses) == (0.03, 12)
    assert south.risk == Chance(reliability=0.95, threshold=0.9)


def test_a_communitys_excess_replaces_the_cases_share(cases):
    table = communities("community,excess\nNorth,0\nSouth,\n")
    north, south = cases.load(
        files=table, risk={"measure": "excess", "excess_share": 0.1}
    ).communities
    assert (north.risk, south.risk) == (Excess(excess=0), Excess(excess_share=0.1))


def test_ids_match_across_tables(cases):
    files = {
        "households.csv": "community,young,65+,households\n01001,1,1,5\n01003,1,1,5\n",
        "communities.csv": "community,uptake\n1001.0,0.5\n9999,1\n",
        "rt.csv": "community,rt\n0500000US01001,1.4\n",
    }
    (only,) = cases.load({"table": "rt.csv"}, files=files, without=["rt"], only=[1001]).communities
    assert (only.id, only.vaccine.uptake[0, 0], only.scenarios.contacts_or_rt[0, 0]) == (
        "01001",
        0.5,
        1.4,
    )


def test_communities_in_one_table_and_not_another(cases):
    files = {"communities.csv": "community,uptake\nNorht,1\n", "rt.csv": "community,rt\nNorth,1\n"}
    message = cases.error({"table": "rt.csv"}, files=files, without=["rt"])
    assert "no households for Norht" in message
    assert 'did you mean "North"?' in message
    assert "no rows for South" in message
    assert message.count("`only`") == 2
    case = cases.load(files=communities("community,uptake\nNorth,0.5\n"))
    assert "no row for South" in case.warnings[0]


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"suply": {}}, "unknown key 'suply'. Did you mean 'supply'?"),
        ({"households": {"size": "s.csv"}}, "'households.size'. Did you mean 'sizes'?"),
        ({"households": "household.csv"}, "Did you mean 'households.csv'?"),
        ({"households": "."}, "households: '.' is a folder"),
        ({"households": "a\0b"}, "households: "),
        ({"format": 2}, "reads format 1"),
        ({"age_groups": []}, "age_groups: the list is empty"),
        ({"age_groups": [str(n) for n in range(13)]}, "past the limit of 12"),
        ({"sampling": {"scenarios": 1_000_001}}, "past the limit of 1,000,000"),
        ({"risk": {"measure": "chanse"}}, "Did you mean 'chance'?"),
        ({"risk": {"measure": "chance"}}, "needs risk.reliability"),
        ({"risk": {"measure": "chance", "reliability": 95}}, 'expected 0 to 1, or "95%"'),
        ({"risk": {"measure": "worst", "excess": 0.1}}, "risk.excess does not apply"),
        ({"risk": {"measure": "excess", "excess": 0, "excess_share": 0}}, "not both"),
        ({"supply": {"doses": float("nan")}}, "supply.doses: expected a number"),
        ({"supply": {"doses": True}}, "supply.doses: expected a number"),
        ({"supply": {"doses": 1, "share_of_need": 1}}, "only one of supply.doses and"),
        ({"vaccine": {"pack_size": 2.5}}, "vaccine.pack_size: expected a whole number"),
        ({"vaccine": {"uptak:65+": 1}}, "Did you mean 'uptake'?"),
        ({"vaccine": {"uptake:65": 1}}, "Did you mean '65+'?"),
        ({"vaccine": {"uptake:young": 2}}, "vaccine.uptake:young: expected 0 to 1"),
        ({"vaccine": {"uptake:young": 1, "uptake:new": 1}, "status": True}, "tie"),
        ({"vaccine": {"min_coverage:new": 1}, "status": True}, "takes: age group"),
        ({"vaccine": {"size_bands": ["1-2", "4+"]}}, "no gap or overlap"),
        ({"vaccine": {"size_bands": ["1-2"]}}, "must be open"),
        ({"levels": [{"name": "a:b"}]}, "has a colon"),
        ({"levels": [{"name": "Young"}]}, "is also the age group"),
        ({"levels": [{"name": "each"}]}, "intervention.choose"),
        ({"levels": [{"name": "a", "penalti": 1}]}, "'levels.0.penalti'. Did you mean 'penalty'?"),
        ({"levels": LEVELS, "intervention": {"choose": "Opem"}}, "Did you mean 'Open'?"),
        ({"brands": [{"name": "A", "share": 0.9}]}, "sum to 0.9"),
        ({"uncertainty": {"rt": 1}}, "double brackets"),
        ({"files": communities("community,uptak\nNorth,1\n")}, "Did you mean 'uptake'?"),
        ({"files": communities("community,uptake\nNorth,1\nnorth,1\n")}, "has a row already"),
        ({"files": communities("community,threshold\nNorth,0\n")}, "above 0"),
        ({"files": communities("community,penalty\nNorth,1\n")}, "penalty:LEVEL"),
        ({"files": communities("uptake\n1\n")}, "a column of the communities"),
    ],
)
def test_bad_input_names_its_key(cases, keys, said):
    assert said in cases.error(**keys)


def test_problems_come_together(cases):
    message = cases.error({"efficacy": 90, "contcts": 1}, objective="dose", vaccine={"uptake": -1})
    assert message.startswith("4 problems")
    files = communities("community,uptake\nNorth,90\n")
    message = cases.error({"table": "none.csv"}, files=files, households="gone.csv")
    assert message.startswith("3 problems")


def test_set_wins_over_tables_and_replaces_rivals(cases):
    table = "community,excess_share,uptake,uptake:65+,penalty:Shut 1.5\nNorth,0.2,0.5,0.6,9\n"
    case = cases.load(
        {"contacts": 2},
        files=communities(table),
        risk={"measure": "excess", "excess_share": 0.1},
        supply={"share_of_need": 0.5},
        levels=LEVELS,
        overrides=[
            "risk.excess=0.01",
            "supply.doses=7",
            "vaccine.uptake=0.7",
            "levels.1.penalty=3",
            "uncertainty.0.rt=1.2",
            "vaccine.min_coverage:65+=0.3",
            'vaccine."max_coverage:65+"=0.4',
            "intervention.choose=open",
        ],
    )
    north = case.communities[0]
    assert north.risk == Excess(excess=0.01)
    assert (case.supply.doses, case.supply.share_of_need, case.choose) == (7, None, "Open")
    assert north.vaccine.uptake.tolist() == [[0.7, 0.6]]
    assert (north.vaccine.min_coverage[1], north.vaccine.max_coverage[1]) == (0.3, 0.4)
    assert north.penalty == (0, 3)
    assert (north.scenarios.is_rt, north.scenarios.contacts_or_rt[0, 0]) == ((True, True), 1.2)
    removed = case.changed({"supply.doses": None, "vaccine.uptake:65+": None})
    assert removed.supply.doses is None
    assert removed.communities[0].vaccine.uptake.tolist() == [[0.7, 0.7]]


def test_set_wins_over_an_uncertainty_table(cases):
    files = {"u.csv": "community,contacts,efficacy\nNorth,1,0.5\nSouth,2,0.6\n"}
    case = cases.load({"table": "u.csv"}, files=files, without=["contacts", "efficacy"])
    south = case.changed(["uncertainty.0.rt=1.1"]).communities[1].scenarios
    assert (south.is_rt, south.contacts_or_rt[0, 0], south.disease.efficacy[0, 0, 0]) == (
        (True,),
        1.1,
        0.6,
    )


def test_a_new_measure_sets_the_old_targets_aside(cases):
    case = cases.load(files=communities("community,reliability\nNorth,0.8\nSouth,\n"))
    worst = case.changed(["risk.measure=worst"])
    assert (worst.communities[0].risk, worst.warnings) == (Worst(), ())
    assert worst.changed(["risk.measure=cvar"]).communities[0].risk.reliability == 0.8
    assert "risk.excess is not used" in worst.changed(["risk.excess=0.1"]).warnings[0]


@pytest.mark.parametrize(
    "key", ["suply.doses", "supply.dose", "levels.0.penalti", "uncertainty.0.r"]
)
def test_removing_a_misspelt_key_is_an_error(cases, key):
    assert "Did you mean" in cases.error(levels=LEVELS, overrides=[f"{key}="])


def test_changed_keeps_the_same_objects_and_reads_nothing_again(cases):
    case = cases.load({"efficacy": {"distribution": "beta", "interval": [0.6, 0.9]}}, levels=LEVELS)
    for file in cases.folder.iterdir():
        file.unlink()
    before, after = case.communities[0], case.changed({"supply.doses": np.int64(5)}).communities[0]
    assert after.households is before.households
    assert after.scenarios is before.scenarios
    assert after.vaccine is before.vaccine
    milder = case.changed({"levels.1.contact_multiplier": 0.9}).communities[0].scenarios
    assert milder.multiplier == (1, 0.9)
    assert milder.disease is before.scenarios.disease
    for change in [
        "household_dilution=1",
        "sampling.seed=1",
        "uncertainty.0.efficacy.interval.0=0.5",
    ]:
        assert case.changed([change]).communities[0].scenarios.disease is not milder.disease
    assert (case.supply.doses, case.changed([]).input_hashes) == (None, case.input_hashes)


@pytest.mark.parametrize(
    "name",
    ["../outside.csv", "..\\outside.csv", "link.csv", "up/outside.csv", "C:/h.csv", "ABSOLUTE"],
)
def test_a_root_confines_every_file(cases, tmp_path, name):
    file, outside = cases.write(), tmp_path / "outside.csv"
    outside.write_bytes((cases.folder / "households.csv").read_bytes())
    (cases.folder / "link.csv").symlink_to(outside)
    (cases.folder / "up").symlink_to(tmp_path)
    case = load(file, root=cases.folder)
    for key in ["households", "communities", "boundaries", "uncertainty.0.table", "sampling.draws"]:
        with pytest.raises(InputError, match=f"{key}: .* must be"):
            case.changed({key: name.replace("ABSOLUTE", str(outside))})


def geojson(*features):
    return {"map.json": json.dumps({"type": "FeatureCollection", "features": features})}


def feature(name, coordinates=SQUARE, kind="Polygon"):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "properties": {"NAME": name}, "geometry": geometry}


def test_boundaries_by_property_with_parts_joined(cases):
    files = geojson(feature("north"), feature("NORTH"), feature("Elsewhere"))
    case = cases.load(files=files, boundaries="map.json", boundaries_id="NAME")
    assert case.boundaries == {"North": {"type": "MultiPolygon", "coordinates": [SQUARE, SQUARE]}}
    assert summarise(case)["warnings"] == ["The boundaries have no outline for South."]


@pytest.mark.parametrize(
    ("files", "name", "said"),
    [
        (geojson(feature("North")), None, 'Try boundaries_id = "NAME"'),
        (geojson(feature("North", [0, 0], "Point")), "NAME", "not Point"),
        (geojson(feature("North", [[1, 2]])), "NAME", "not rings of points"),
        (geojson(feature("North", [[[5e5, 4e6]]])), "NAME", "longitude and latitude"),
        ({"map.json": '{"type": "Topology"}'}, None, "not TopoJSON"),
        ({"map.json": "a,b"}, None, "must be GeoJSON"),
    ],
)
def test_bad_boundaries_show_in_the_summary(cases, files, name, said):
    case = cases.load(files=files, boundaries="map.json", overrides={"boundaries_id": name})
    with pytest.raises(InputError, match=said):
        summarise(case)


def test_the_summary_agrees_with_the_plain_formula(cases):
    block = {"contacts": [0.3, 2], "susceptibility:primed": [0.5, 0.7], "infectivity:65+": 0.4}
    case = cases.load(block, status=True, household_dilution=0.7)
    for community, row in zip(case.communities, summarise(case)["communities"], strict=True):
        r = reproduction_number(community, Policy.nobody(community.households.types))
        assert (row["r"], row["reliability"]) == pytest.approx((r.mean(), 0.5))
    assert summarise(cases.load({"rt": [1, 2]}))["communities"][0]["rt"] == pytest.approx(1.5)


def schema_keys(model):
    for name, field in model.model_fields.items():
        yield field.alias or name
        for inner in [field.annotation, *typing.get_args(field.annotation)]:
            if isinstance(inner, type) and issubclass(inner, BaseModel):
                yield from (f"{name}.{key}" for key in schema_keys(inner))


VALUES = st.recursive(
    st.sampled_from([None, True, -1, 0, 0.5, 3, 1e300, float("inf"), "", "Open", "young", "5%"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["name", "distribution", "series", "table", "rt", "measure", "sizes"]),
            inner,
            max_size=2,
        )
    ),
    max_leaves=4,
)
BLOCK_KEYS = [
    f"uncertainty.0.{key}" for key in ["table", "community", "label", "probability", "rt"]
]


def test_any_override_gives_a_case_or_our_own_error(cases):
    case = cases.load(levels=LEVELS, files=communities("community,reliability\nNorth,0.5\n"))
    keys = st.sampled_from([*schema_keys(Settings), *BLOCK_KEYS, "levels.0", "uncertainty.1"])
    outcomes = set()

    @settings(max_examples=500)
    @given(st.dictionaries(keys, VALUES, min_size=1, max_size=2))
    def attempt(overrides):
        try:
            json.dumps(summarise(case.changed(overrides)), allow_nan=False)
            outcomes.add("case")
        except InputError:
            outcomes.add("error")

    attempt()
    assert outcomes == {"case", "error"}


def test_the_settings_page_is_current():
    assert (DOCS / "settings.md").read_text(encoding="utf-8") == reference(), "run make docs"


def test_options_that_only_reproduce_a_paper_stand_apart():
    usual, apart = reference().split("## Options that only reproduce a paper")
    for words in ('= "coverage"', 'shortage = "reliability"', "may_fall`", '= "household"` | Inf'):
        assert words in apart
        assert words not in usual


def test_every_key_has_its_help():
    sections = {row.section for row in PARAMETERS.values()}
    assert {key for key, row in PARAMETERS.items() if not row.help} - sections == set()


def test_every_key_is_in_the_reference():
    page = reference() + (DOCS / "case-format.md").read_text(encoding="utf-8")
    quoted = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", page))))
    keys = {
        key.rpartition(".")[2] for key in [*schema_keys(Settings), *schema_keys(SeriesSettings)]
    }
    keys |= {*UNCERTAIN, *OWN, *KEYS, *(key for names in KEYS.values() for key in names)}
    assert len(keys) > 60
    assert keys - quoted == set()


@pytest.mark.parametrize(
    ("name", "count", "scenarios"),
    [
        ("austin-2022/case1.toml", 7, 384),
        ("austin-2023", 7, 12),
        ("gauteng", 5, 384),
        ("usa", 3144, 2000),
    ],
)
def test_real_cases_load_with_one_disease(shared, name, count, scenarios):
    case = load(shared / "cases" / name)
    assert (len(case.communities), len(case.communities[0].scenarios)) == (count, scenarios)
    assert len({community.scenarios.disease for community in case.communities}) == 1


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("supply.doses", -1),
        ("vaccine.uptake:65+", 7),
        ("vaccine.uptake:old", 0.5),
        ("communities", "absent.csv"),
        ("criterion", "symptoms"),
        ("intervention.choose", "all"),
        ("uncertainty.0.efficacy", 300),
        ("uncertainty.0.efficacy:70+", 0.5),
    ],
)
def test_a_problem_carries_its_key(cases, key, value):
    with pytest.raises(InputError) as raised:
        cases.load(overrides={key: value})
    (problem,) = raised.value.problems
    assert problem.key == key
    assert not problem.message.startswith(key)
    assert str(problem) == f"case.toml: {key}: {problem.message}"


def test_a_key_of_no_section_typed_below_a_heading_is_sent_to_the_top(tmp_path):
    new_case(tmp_path / "case")
    file = tmp_path / "case" / "case.toml"
    file.write_text(file.read_text().replace("[households]\n", '[households]\nonly = ["N*"]\n'))
    with pytest.raises(InputError, match="Put 'only' at the top of the file"):
        load(file)
