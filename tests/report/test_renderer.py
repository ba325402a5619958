"""A chart never costs the result, whatever becomes of the process that draws it."""

import json
import subprocess
import sys
from multiprocessing.connection import Connection

import psutil
import pytest

import vaxplan
from vaxplan import rollout
from vaxplan.report import drawing
from vaxplan.report.renderer import RENDERER
from vaxplan.report.rollout import charts

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs ulimit -v")
LEFT_OUT = "The charts are left out: the renderer could not start"

PAGE = """
import json, sys, time
from contextlib import closing
from pathlib import Path
from tests.report.studies import DISEASE, write_case
from vaxplan.web.work.jobs import Jobs
from vaxplan.web.messages import CaseFiles, CaseRequest, Task

folder = Path(sys.argv[1])
case = write_case(folder / "case", ["Solo"], uncertainty=DISEASE)
sources = {"plan": CaseFiles("solo", case.parent, {}, case.name), "rollout": None}
with closing(Jobs(folder / "jobs", workers=1)) as queue:
    for kind, source in sources.items():
        job = queue.submit(Task(kind, CaseRequest(source, {}), charts=True))
        while job.active:
            time.sleep(0.02)
        print(json.dumps([job.state, "".join(html for _, _, html in job.panels)]))
"""


def limited(*words):
    command = ["sh", "-c", 'ulimit -v 6000000 && exec "$@"', "sh", sys.executable, *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done


def word(text):
    return {"data": {"values": [{}]}, "mark": {"type": "text", "text": text}}


@linux
@pytest.mark.parametrize(
    ("words", "record"),
    [
        ("plan austin --charts png", "result.json"),
        ("rollout run rollout --strategy pro_rata", "result.json"),
        ("sweep austin --vary vaccine.uptake=0.9,1", "sweep.json"),
    ],
)
def test_a_limit_on_addresses_costs_only_the_charts(forgiving, run, tmp_path, words, record):
    done = limited("-m", "vaxplan", *words.split(), "--out", tmp_path / "out")
    assert done.stderr.count("left out") == done.stderr.count(LEFT_OUT) == 1
    assert "`ulimit -v` allows 6.1 GB" in done.stderr
    assert LEFT_OUT in (tmp_path / "out/report.html").read_text("utf-8")
    saved = json.loads((tmp_path / "out" / record).read_text("utf-8"))
    free = json.loads(run(*words.removesuffix("--charts png").split(), "--json").stdout)
    figures = {"doses", "strategies", "points"} & set(free)
    assert figures
    assert all(saved[key] == free[key] for key in figures)


@linux
def test_the_page_answers_under_a_limit_on_addresses(forgiving, tmp_path):
    jobs = [json.loads(line) for line in limited("-c", PAGE, tmp_path).stdout.splitlines()]
    assert [(state, LEFT_OUT in panels) for state, panels in jobs] == [("done", True)] * 2


def renderer():
    return psutil.Process(RENDERER.start().process.pid)


def test_a_death_costs_one_chart(monkeypatch):
    drawing.to_svg(word("first"))
    doomed = renderer()
    with monkeypatch.context() as patch, pytest.raises(vaxplan.VaxplanError, match="was killed"):
        patch.setattr(Connection, "send", lambda *_: doomed.kill())
        drawing.to_svg(word("lost"))
    assert ">next<" in drawing.to_svg(word("next"))


def test_an_interrupted_chart_is_not_taken_for_the_next(monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    drawing.to_svg(word("first"))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Connection, "recv", interrupt)
        drawing.to_svg(word("stale"))
    assert ">fresh<" in drawing.to_svg(word("fresh"))


def test_one_renderer_outlives_a_chart_that_it_refuses():
    drawing.to_svg(word("first"))
    before = renderer()
    with pytest.raises(ValueError, match="conversion failed"):
        drawing.to_svg({"mark": "nonsense"})
    assert ">next<" in drawing.to_svg(word("next") | {"data": {"values": [{"x": float("nan")}]}})
    assert renderer() == before


def test_a_rollout_outlives_charts_that_cannot_be_built(forgiving, monkeypatch, tmp_path):
    monkeypatch.setattr(charts, "schedule_chart", lambda _: 1 / 0)
    made = rollout.run(rollout.load("rollout"), ["pro_rata"])
    with pytest.warns(UserWarning, match="schedule is left out.*ZeroDivisionError"):
        page = vaxplan.save(made, tmp_path / "out").read_text("utf-8")
    assert "schedule is left out" in page
    assert "No doses are given" not in page
