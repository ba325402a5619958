import pytest

import vaxplan
from vaxplan.errors import Problem
from vaxplan.web.editing.placing import age_groups
from vaxplan.web.forms.fields import Entries, shown, typed, typed_list
from vaxplan.web.forms.outline import Outline
from vaxplan.web.forms.plan_form import NEW_STUDY, plan_changes, plan_form
from vaxplan.web.messages import Refusal


def changed(example, sent, overrides=()):
    case = vaxplan.load(example, overrides)
    outline = Outline(case.settings, case)
    return case.changed(plan_changes(Entries(plan_form(outline), sent), outline))


@pytest.mark.parametrize(
    ("text", "kind", "number"),
    [
        ("2,000,000", "count", 2e6),
        ("2.000.000", "count", 2e6),
        ("2\u00a0000 000", "count", 2e6),
        ("2e6", "count", 2e6),
        ("1,25", "number", 1.25),
        ("0,125", "number", 0.125),
        ("1.250", "number", 1.25),
        ("7.14", "percent", 0.0714),
        ("85 %", "percent", 0.85),
        ("0.5%", "percent", 0.005),
        ("0", "percent", 0),
    ],
)
def test_numbers_as_people_type_them(text, kind, number):
    assert typed(text, kind) == number
    assert typed(shown(number, kind), kind) == number


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("2.000", "count"),
        ("1,250", "number"),
        ("20,00", "count"),
        ("50%", "count"),
        ("0.9", "percent"),
        ("1", "percent"),
        ("nan", "number"),
        ("1e999", "number"),
    ],
)
def test_a_number_that_could_be_misread_is_refused(text, kind):
    with pytest.raises(ValueError, match=r"expected|percentage|thousands"):
        typed(text, kind)


@pytest.mark.parametrize(
    ("bands", "groups"),
    [
        ("0-4,5-17,18-49,50-64,65+", ["0-17", "18-49", "50-64", "65+"]),
        ("0-19,20-64,65+", ["0-19", "20-64", "65+"]),
        ("0-14,15-59,60+", ["0-14", "15-59", "60+"]),
    ],
)
def test_age_groups_follow_the_tables_bands(tmp_path, bands, groups):
    path = tmp_path / "ages.csv"
    path.write_text(f"community,{bands}\nNorth{',10' * len(bands.split(','))}\n")
    assert age_groups(path, [18, 50, 65]) == groups


def test_a_range_replaces_a_table_of_contacts():
    case = changed("austin", {"rt.low": "1.2", "rt.high": "1.2"})
    assert case.overrides == {
        "uncertainty.0.rt": {"distribution": "lognormal", "interval": [1.2, 1.2]}
    }
    assert all(community.scenarios.is_rt[0] for community in case.communities)


def test_a_range_keeps_the_cases_kind_of_distribution():
    own = {"uncertainty.2.efficacy": {"distribution": "uniform", "low": "60%", "high": 0.9}}
    case = changed("austin", {"efficacy.high": "80"}, own)
    assert case.overrides["uncertainty.2.efficacy"] == {
        "distribution": "uniform",
        "low": 0.6,
        "high": 0.8,
    }


@pytest.mark.parametrize(
    ("example", "sent", "field", "words"),
    [
        ("austin", {"rt.low": "1.2"}, "rt.high", "fill this in"),
        ("boosters", {"efficacy.low": "50"}, "efficacy.low", "separately for"),
        ("gauteng", {"levels.5.name": "Curfew"}, "levels.5.contact_multiplier", "fill this in"),
    ],
)
def test_half_a_change_is_refused(example, sent, field, words):
    with pytest.raises(Refusal, match=words) as raised:
        changed(example, sent)
    assert raised.value.problems[0].field == field


def test_a_floor_is_shown_whatever_its_groups_label():
    settings = NEW_STUDY | {"age_groups": ["0.5-4"], "vaccine": {"min_coverage:0.5-4": 0.2}}
    assert plan_form(Outline(settings))["vaccine.min_coverage:0.5-4"].value == "20"


def test_a_reliability_replaces_each_communitys_own():
    case = changed("austin", {"risk.reliability": "90"})
    assert {community.risk.reliability for community in case.communities} == {0.9}


@pytest.mark.parametrize(
    ("example", "measure", "expected"),
    [
        ("austin", "cvar", ("cvar", 0.99, None, None)),
        ("austin", "excess", ("excess", None, 0.01, None)),
        ("gauteng", "excess", ("excess", None, 0.01, None)),
        ("gauteng", "chance", ("chance", 0.9, None, None)),
        ("gauteng", "worst", ("worst", None, None, None)),
    ],
)
def test_another_measure_takes_the_target_that_the_form_shows(example, measure, expected):
    risk = changed(example, {"risk.measure": measure}).communities[0].risk
    assert (risk.measure, risk.reliability, risk.excess, risk.excess_share) == expected


def test_the_supply_can_change_its_unit_or_be_lifted():
    assert changed("gauteng", {"supply.unit": "share_of_need"}).supply.share_of_need == 0.3
    assert changed("gauteng", {"supply.amount": ""}).supply.share_of_population is None


def test_levels_are_edited_added_and_removed_together():
    keys = ("name", "contact_multiplier", "penalty")
    sent = {f"levels.{row}.{key}": "" for row in (1, 3) for key in keys}
    sent |= {
        "levels.2.penalty": "0.5",
        "levels.7.name": "Curfew",
        "levels.7.penalty": "2",
        "levels.7.contact_multiplier": "30",
    }
    levels = [tuple(level.values()) for level in changed("gauteng", sent).settings["levels"]]
    assert levels == [
        ("Level 1", 1, 0),
        ("Level 3", 0.75, 0.5),
        ("Level 5", 0.45, 1.1),
        ("Curfew", 0.3, 2),
    ]


def test_a_problem_goes_to_the_field_of_its_key_whatever_it_says():
    entries = Entries(plan_form(Outline(NEW_STUDY)), {})
    entries.owns("rt.low", "uncertainty.0.rt")
    entries.owns("supply.amount", "supply.doses")
    keys = "uncertainty.0.rt", "uncertainty.0.rt.series", "uncertainty.0", None
    error = vaxplan.InputError(Problem("see supply.doses", key=key) for key in keys)
    assert [p.field for p in entries.blamed(error).problems] == ["rt.low", "rt.low", None, None]


@pytest.mark.parametrize(
    ("text", "figures"),
    [
        ("1,200", [1200]),
        ("1,200,000", [1_200_000]),
        ("100, 200, 300", [100, 200, 300]),
        ("50,000 70,000", [50_000, 70_000]),
        ("100,200,300;", [100_200_300]),
        ("0; 1 500", [0, 1500]),
    ],
)
def test_figures_for_several_weeks(text, figures):
    assert typed_list(text, "count") == figures


@pytest.mark.parametrize("text", ["100,200,300", "100 200 300", "250,500", "0,0,500", "5,10"])
def test_a_list_that_could_be_one_figure_is_refused(text):
    with pytest.raises(ValueError, match=r"could be one figure|expected a number"):
        typed_list(text, "count")
