import json
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pandas as pd
import pytest

import vaxplan
from vaxplan.analyse import sweep
from vaxplan.analyse.sweep_grid import grid

SUPPLIES = {"supply.doses": [1000, 2000, 3000]}


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("k=1, 2.5,1e3", [1, 2.5, 1000.0]),
        ("k=Level 1,Level 2", ["Level 1", "Level 2"]),
        ('k=["1-2","3+"],["1+"]', [["1-2", "3+"], ["1+"]]),
        ("k={low=1,high=[2,3]},4", [{"low": 1, "high": [2, 3]}, 4]),
        ('k="a,b",O\'Brien,"c\\",]"', ["a,b", "O'Brien", 'c",]']),
        ("k=5,", [5, None]),
    ],
)
def test_values_are_split_at_outer_commas(text, values):
    assert [point["k"] for point in grid([text])] == values


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        (["supply.doses"], "KEY=A,B,C"),
        (["supply.doses="], "no values"),
        (["supply.doses=1,000,2,000"], "1_000_000"),
        (["supply.dose=1000,2000"], "supply.dose"),
        (["supply.doses=1000,lots"], "At supply.doses=lots"),
        (["supply.doses=100", "supply.doses=200"], "twice"),
        ([f"k{n}=1,2" for n in range(30)], "the limit is 1,000"),
    ],
)
def test_a_slip_is_refused_before_any_work(towns, run, vary, words):
    result = run("sweep", towns, *(f"--vary={text}" for text in vary))
    assert result.exit_code == 2
    assert words in result.stderr


def test_each_point_is_its_own_plan_and_needs_are_solved_once(towns):
    stages = []
    vary = {"supply.doses": [1000, 9000], "household_dilution": [0, 1]}
    made = vaxplan.sweep(vaxplan.load(towns), vary, progress=lambda *at: stages.append(at[0]))
    assert {stage[:7] for stage in stages if "needs" in stage} == {"Point 1", "Point 2"}
    assert len(made.communities) == 8
    for point in made.points.to_dict("records"):
        case = vaxplan.load(towns, {key: point[key] for key in vary})
        plan = vaxplan.plan(case)
        assert point["status"] == plan.status
        assert (point["doses"], point["excess"]) == pytest.approx((plan.doses, plan.excess))
        assert point["deaths"] == pytest.approx(vaxplan.evaluate(case, plan.policy).deaths)


def test_a_point_that_conflicts_does_not_lose_the_others(towns, run):
    result = run("sweep", towns, "--vary", "supply.doses=10,2000", "--json")
    conflict, short = json.loads(result.stdout)["points"]
    assert (conflict["status"], conflict["doses"]) == ("conflict", None)
    assert "raise supply.doses to 40" in conflict["message"]
    assert (short["set"], short["doses"]) == ({"supply.doses": 2000}, pytest.approx(2000))
    assert "raise supply.doses" in run("sweep", towns, "--vary", "supply.doses=10,2000").stdout
    assert run("sweep", towns, "--vary", "supply.doses=10,20").exit_code == 3


def test_a_varied_key_may_complete_the_case_or_share_a_figures_name(towns, run):
    vary = "--vary", "risk.reliability=0.5,0.9", "--vary", "objective=doses,coverage"
    result = run("sweep", towns, "--set", "risk.measure=chance", *vary)
    assert result.exit_code == 0
    assert result.stdout.count(" coverage ") == 2


def interrupted(towns, out):
    def stop(stage, done, total):
        if stage.startswith("Point 3"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        vaxplan.sweep(vaxplan.load(towns), SUPPLIES, out=out, progress=stop)
    assert not out.exists()


def test_an_interrupted_sweep_resumes(towns, tmp_path):
    out = tmp_path / "results" / "sweep"
    interrupted(towns, out)
    resumed = vaxplan.sweep(vaxplan.load(towns), SUPPLIES, out=out)
    assert resumed.resumed == 2
    assert resumed.to_dict() == vaxplan.sweep(vaxplan.load(towns), SUPPLIES).to_dict()
    assert json.loads((out / "sweep.json").read_text()) == resumed.to_dict()
    assert pd.read_csv(out / "sweep.csv")["doses"].tolist() == pytest.approx([1000, 2000, 3000])
    assert list(out.parent.iterdir()) == [out]


@pytest.mark.parametrize("change", ["table", "case", "set", "gap", "version", "damage"])
def test_stale_points_are_never_reused(towns, tmp_path, monkeypatch, change):
    out = tmp_path / "sweep"
    interrupted(towns, out)
    edits = {
        "table": ("households.csv", "900", "950"),
        "case": ("case.toml", "1.5]", "1.6]"),
        "damage": (".sweep.sweep-points/*", '"short"', '"optimal"'),
    }
    if change in edits:
        pattern, old, new = edits[change]
        for file in tmp_path.glob(pattern):
            file.write_text(file.read_text().replace(old, new))
    if change == "version":
        monkeypatch.setattr(sweep, "build", lambda: "99")
    case = vaxplan.load(towns, ["vaccine.uptake=0.9"] * (change == "set"))
    gap = 1e-5 if change == "gap" else 1e-6
    assert vaxplan.sweep(case, SUPPLIES, out=out, gap=gap).resumed == 0


def test_workers_give_the_same_figures(towns):
    case = vaxplan.load(towns, ["supply.doses=2000"])
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        swept, compared = (
            vaxplan.sweep(case, SUPPLIES, workers=pool),
            vaxplan.compare(case, workers=pool),
        )
    assert swept.to_dict() == vaxplan.sweep(case, SUPPLIES).to_dict()
    assert compared.to_dict() == vaxplan.compare(case).to_dict()
