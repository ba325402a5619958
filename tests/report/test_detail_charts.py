"""The charts of a thorough report and of a sweep show the plan's own figures."""

from dataclasses import replace

import pandas as pd
import pytest

import vaxplan
from tests.report.reading import blocks
from tests.report.studies import AGES, DISEASE, LEVELS, NAMES, write_case
from vaxplan.report import drawing
from vaxplan.report.folder import write_folder
from vaxplan.report.plan.document import plan_document
from vaxplan.report.plan.evidence import Evidence, gather
from vaxplan.report.plan.figures import FIGURES
from vaxplan.report.sweep_charts import community_figures

DETAIL = {"households", "households_by_community", "community_by_age", "excess_range"}


def cells(figure, panel=0):
    chart = figure.chart["concat"][panel] if "concat" in figure.chart else figure.chart
    return {(cell["y"], cell["x"]): cell for cell in chart["data"]["values"]}


@pytest.fixture(scope="module")
def solo(tmp_path_factory):
    case = write_case(tmp_path_factory.mktemp("solo"), ["Solo"], uncertainty=DISEASE)
    return vaxplan.plan(vaxplan.load(case))


def test_detail_is_in_a_thorough_report_and_always_among_the_files(
    full, full_folder, solo, tmp_path, monkeypatch
):
    page = (full_folder / "report.html").read_text("utf-8")
    assert {name for name in FIGURES if f'<div id="{name}">' in page} >= DETAIL
    quick = replace(full, analysis=replace(full.analysis, assumptions=None))
    assert DETAIL.isdisjoint(blocks(quick))
    monkeypatch.setattr(drawing, "to_svg", lambda chart: '<svg viewBox="0 0 1 1"></svg>')
    write_folder(plan_document(Evidence(solo)), tmp_path / "out", "svg")
    assert 'id="households"' not in (tmp_path / "out/report.html").read_text("utf-8")
    assert {path.stem for path in (tmp_path / "out/charts").iterdir()} & DETAIL == {"households"}


def test_who_lives_where_by_hand(solo):
    figure = Evidence(solo).figure("households")
    # Of 350 old people, 120 live alone. So do 200 younger adults.
    assert cells(figure, 0)["65+", "1"]["value"] == pytest.approx(120 / 350)
    assert cells(figure, 1)["65+", "1"]["value"] == pytest.approx(120 / 320)
    assert ("0-19", "1") not in cells(figure)


def test_shares_by_community_match_the_recount(full):
    statuses, ages, levels = (full.figure(f"community_by_{k}") for k in ("status", "age", "level"))
    for a in full.plan.allocations:
        name, people, courses = a.community.name, a.community.households.people, a.recount.courses
        assert cells(statuses)[name, "All together"]["value"] == pytest.approx(a.coverage)
        for k, status in enumerate(full.plan.case.statuses):
            share = courses[k].sum() / people[k].sum()
            assert cells(statuses)[name, status]["value"] == pytest.approx(share)
            shown = [cells(ages, k)[name, age]["value"] for age in AGES]
            assert shown == pytest.approx(courses[k] / people[k])
        assert (
            cells(levels)[name, "Open"]["text"] == f"{100 * a.need_by_level[0] / a.population:.1f}"
        )


def test_the_range_of_excess_by_hand(tmp_path):
    rt = [{"rt": [0.8, 1.5, 3.0], "probability": [0.49, 0.5, 0.01]}, DISEASE[1]]
    case = write_case(tmp_path, ["Solo"], uncertainty=rt, rt_means="household")
    figure = gather(vaxplan.plan(vaxplan.load(case))).figure("excess_range")
    before, after = figure.chart["data"]["values"]
    assert [before[k] for k in ("least", "mean", "greatest")] == pytest.approx([0, 0.27, 2])
    assert after["least"] == 0 < after["mean"] < after["greatest"] < 2


def test_a_sweep_shows_each_plans_own_communities(tmp_path):
    case = vaxplan.load(write_case(tmp_path, NAMES, uncertainty=DISEASE))
    made = vaxplan.sweep(case, {"supply.doses": [5_000, 500_000]}, out=tmp_path / "out")
    figures = community_figures(made)
    assert len(pd.read_csv(tmp_path / "out/coverage.csv")) == len(made.coverage)
    boxes = figures["reliability_by_community"].chart["layer"][-1]["data"]["values"]
    for supply in (5_000, 500_000):
        plan, row = vaxplan.plan(case.changed({"supply.doses": supply})), f"{supply:,}"
        for panel, a in enumerate(plan.largest(), 1):
            at = row, a.community.name
            reliability = cells(figures["reliability_by_community"])[at]["value"]
            assert reliability == pytest.approx(a.recount.after.reliability)
            assert ({"y": at[0], "x": at[1]} in boxes) != a.recount.target_met
            assert cells(figures["coverage_by_community"])[at]["value"] == pytest.approx(a.coverage)
            shown = [cells(figures["coverage_by_age"], panel)[row, age]["value"] for age in AGES]
            people = a.community.households.people.sum(axis=0)
            assert shown == pytest.approx(a.recount.courses.sum(axis=0) / people)
        fives = plan.coverage.query("household_size == 5")
        share = fives["vaccinated"].sum() / fives["people"].sum()
        assert cells(figures["coverage_by_size"])[row, "5"]["value"] == pytest.approx(share)
    assert "<script" not in "".join(drawing.inline_svg(*figure) for figure in figures.values())


def test_a_sweep_of_levels_says_what_it_leaves_out(tmp_path):
    names = [f"Town {n}" for n in range(10)]
    case = vaxplan.load(write_case(tmp_path, names, uncertainty=DISEASE, levels=LEVELS))
    levels = [level["name"] for level in LEVELS]
    figure = community_figures(vaxplan.sweep(case, {"intervention.choose": levels}))[
        "coverage_by_community"
    ]
    assert "The 8 largest of 10 communities" in figure.caption
    mild, strict = (cells(figure)[level, "All together"]["value"] for level in levels)
    assert strict < mild
