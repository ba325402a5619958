import io
from dataclasses import replace

import openpyxl
import pytest
from openpyxl.utils.escape import unescape

from tests.report.studies import NAMES
from vaxplan.allocate.results.columns import SheetColumn
from vaxplan.report.document import Document, Table
from vaxplan.report.plan.document import plan_document
from vaxplan.report.plan.evidence import Evidence
from vaxplan.report.workbook import workbook


def opened(evidence):
    return openpyxl.load_workbook(io.BytesIO(workbook(plan_document(evidence))))


def columns(sheet):
    return {cells[0].value: cells[1:] for cells in sheet.iter_cols()}


def values(cells):
    return [cell.value for cell in cells]


@pytest.fixture(scope="module")
def book(full_folder):
    return openpyxl.load_workbook(full_folder / "plan.xlsx")


def test_the_order_sheet(book, full):
    orders, places = columns(book["Orders"]), full.plan.allocations
    assert values(orders["Community"]) == ["01001", "01002", "01003", "01004", "01005"]
    assert values(orders["Name"]) == NAMES
    assert sum(values(orders["Order"])) == 20_000
    assert values(orders["Order"]) == [100 * packs for packs in values(orders["Packs"])]
    assert values(orders["Doses before rounding"]) == pytest.approx(
        [a.unrounded_doses for a in places]
    )
    assert values(orders["Whom to invite"]) == [" ".join(a.invitations) for a in places]
    assert {cell.number_format for cell in orders["Order"]} == {"#,##0"}
    assert {cell.number_format for cell in orders["Community"]} == {"@"}


def test_shares_are_numbers_shown_as_percentages(book, full):
    cells = columns(book["Coverage"])["Vaccinated: 20-64"]
    assert values(cells) == pytest.approx(full.plan.communities["coverage:20-64"].tolist())
    assert {cell.number_format for cell in cells} == {"0.0%"}


def test_headers_are_frozen_and_no_cell_is_a_formula(book):
    assert {"Summary", "Orders", "Coverage", "Comparison", "Assumptions"} <= set(book.sheetnames)
    for sheet in book:
        assert sheet.freeze_panes == "B2"
        assert {cell.data_type for row in sheet for cell in row} <= {"s", "n"}
    summary = dict(book["Summary"].values)
    assert summary["Case"] == "=2+2 & <u>more</u>"
    assert summary["Supply"] == 20_000


def test_a_table_past_excels_rows_goes_on_in_further_sheets(full, monkeypatch):
    monkeypatch.setattr("vaxplan.report.workbook.EXCEL_ROWS", 41)
    parts = [sheet for sheet in opened(full) if sheet.title.startswith("Coverage by household")]
    assert len(parts) > 2
    assert max(sheet.max_row for sheet in parts) == 41
    people = [cell.value for sheet in parts for cell in columns(sheet)["People"]]
    assert people == pytest.approx(full.plan.coverage["people"].tolist())


def test_a_nations_coverage_by_household_is_left_to_its_csv_file(full, monkeypatch):
    rows = len(full.plan.coverage)
    for most, expected in ((rows, rows + 1), (rows - 1, 2)):
        monkeypatch.setattr("vaxplan.report.plan.sheets.MOST_BY_HOUSEHOLD", most)
        sheet = opened(full)["Coverage by household"]
        assert sheet.max_row == expected
    assert "coverage.csv" in sheet["A2"].value


def test_text_past_excels_limit_is_visibly_cut(full):
    summary = dict(opened(Evidence(replace(full.plan, warnings=("w" * 40_000,))))["Summary"].values)
    assert summary["Warning"] == "w" * 32_766 + "…"


def test_any_text_and_number_is_read_back_as_it_was_written():
    words = ["<r>x</r>", " a & b ", "=1+1", "a\x07b\r\nc", "{=1}", "</t>", "007", "Ünï 🙂"]
    numbers = [0, -1.5, 1e-300, 2**53, None, float("nan"), float("inf"), "none"]
    sheet = [SheetColumn("<a>", "text", words), SheetColumn("b", "count", numbers)]
    written = workbook(Document("test", "", "", [Table(sheet, name="Rows")], dict))
    read = list(openpyxl.load_workbook(io.BytesIO(written))["Rows"].values)
    assert [unescape(row[0]) for row in read] == ["<a>", *words]
    assert [row[1] for row in read] == ["b", 0, -1.5, 1e-300, 2**53, None, None, None, "none"]
    assert openpyxl.load_workbook(io.BytesIO(written), read_only=True)["Rows"].max_row == 9
