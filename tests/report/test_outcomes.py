"""A new row of `OUTCOMES` is in every table, and is hidden where a case lacks its parameters."""

import io

import openpyxl
import pytest

import vaxplan
from tests.report.studies import write_full_case
from vaxplan.model.outcomes import OUTCOMES, Outcome
from vaxplan.report import drawing
from vaxplan.report.html import report
from vaxplan.report.plan.document import plan_document
from vaxplan.report.plan.evidence import gather
from vaxplan.report.sweep import sweep_document
from vaxplan.report.workbook import workbook
from vaxplan.web import pages


@pytest.fixture
def case(tmp_path, monkeypatch):
    monkeypatch.setattr(drawing, "to_svg", lambda chart: '<svg viewBox="0 0 1 1"></svg>')
    monkeypatch.setitem(OUTCOMES, "admissions", Outcome("Admissions", ("severity",)))
    monkeypatch.setitem(OUTCOMES, "lacking", Outcome("Lacking", ("severity_reduction",)))
    return write_full_case(tmp_path)


def test_the_documents_show_it(case):
    evidence = gather(vaxplan.plan(vaxplan.load(case)))
    book = openpyxl.load_workbook(io.BytesIO(workbook(document := plan_document(evidence))))
    shown = [
        report(document, []),
        dict(pages.later_panels(document, lambda: document))["choices"],
        evidence.analysis.comparison._repr_html_(),
        report(sweep_document(vaxplan.sweep(evidence.plan.case, {"supply.doses": [20_000]})), []),
        *(next(book[name].values) for name in ("Comparison", "Trade-off")),
    ]
    assert [("Admissions" in each, "Lacking" in each) for each in shown] == [(True, False)] * 6
    assert evidence.tables["tradeoff"]["admissions"].notna().all()


def test_the_terminal_shows_it(case, run, tmp_path):
    vaxplan.plan(vaxplan.load(case)).policy.to_csv(tmp_path / "policy.csv", index=False)
    for words in (
        ["compare", case, "--workers", 1],
        ["sweep", case, "--vary", "supply.doses=20000", "--workers", 1],
        ["evaluate", case, tmp_path / "policy.csv"],
    ):
        printed = run(*words).stdout.lower()
        assert ("admissions" in printed, "lacking" in printed) == (True, False), words[0]


def test_a_sweeps_download_has_the_tables_of_its_folder(tmp_path):
    made = vaxplan.sweep(vaxplan.load("boosters"), {"vaccine.uptake": [0.9, 1]}, out=tmp_path)
    assert sweep_document(made).files().keys() == {path.name for path in tmp_path.glob("*.csv")}
