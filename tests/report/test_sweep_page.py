from itertools import product
from xml.etree import ElementTree

import pandas as pd
import pytest

from tests.report.studies import DISEASE, NAMES, write_case
from vaxplan.model.outcomes import OUTCOMES
from vaxplan.report.drawing import to_svg
from vaxplan.report.sweep_charts import sweep_figures


def texts(svg):
    return {node.text for node in ElementTree.fromstring(svg).findall(".//{*}text")}


def test_sweep_writes_a_page_and_charts(run, tmp_path):
    vaccine = {"min_coverage": 0.05}
    case = write_case(tmp_path / "case", ["Solo"], uncertainty=DISEASE, vaccine=vaccine)
    done = run("sweep", case, "--vary", "supply.doses=10,2000,4000", "--out", tmp_path / "out")
    assert done.exit_code == 0
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "No plan at 1 of the points" in page
    assert "The coverage floors need" in page
    assert {"Doses available", "4,000"} <= texts((tmp_path / "out/charts/excess.svg").read_text())
    assert (tmp_path / "out/charts/doses.png").exists()
    assert not (tmp_path / "out/charts/deaths.svg").exists()


@pytest.mark.parametrize(
    "vary",
    [{"a": NAMES}, {"a": NAMES, "b": [1.0, 2.0]}, {"a": NAMES, "b": ["x", "y"]}],
    ids=["bars", "lines", "grid"],
)
def test_each_kind_of_sweep_is_drawn_with_its_values_as_text(vary):
    points = pd.DataFrame(product(*vary.values()), columns=list(vary))
    points = points.assign(doses=points.index * 10.0, excess=0.1, reliability=0.9, targets_met=1)
    charts = sweep_figures(points.assign(**dict.fromkeys(OUTCOMES, float("nan"))), list(vary))
    assert list(charts) == ["doses"]
    assert set(NAMES) <= texts(to_svg(charts["doses"].chart))


def test_a_saving_is_not_drawn_as_a_cost():
    points = pd.DataFrame({"a": ["x", "y"], "b": ["u", "v"], "doses": 1, "net_cost": [-10, -40]})
    bars, grid = (
        sweep_figures(points, keys, ["net_cost"])["net_cost"].chart for keys in (["a"], ["a", "b"])
    )
    assert bars["layer"][0]["encoding"]["x"]["scale"]["domain"] == [-40, 0]
    assert [cell["value"] for cell in grid["data"]["values"]] == [0.75, 0]
