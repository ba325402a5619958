"""The manual's examples run and print what it quotes, its links lead somewhere."""

import importlib
import re
import shlex
from pathlib import Path

import pytest

from docs.write_api import reference

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*/*.md"))]


def examples(page):
    return re.findall(r"^```(sh|python|output)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
def test_examples_run(page, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, printed = {}, ""
    for language, code in examples(page):
        if language == "python":
            exec(code, names)
            continue
        if language == "output":
            assert [line for line in code.splitlines() if line not in printed] == []
            continue
        for line in code.replace("\\\n", " ").splitlines():
            if words := shlex.split(line, comments=True):
                assert words[0] == "vaxplan", line
                result = run(*words[1:])
                assert result.exit_code == 0, f"{line}\n{result.stderr}"
                printed = result.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_api_reference_is_current():
    assert (ROOT / "docs/reference/api.md").read_text("utf-8") == reference(), "run make docs"


def test_the_paths_that_the_method_names_exist():
    named = re.findall(
        r"`(?!src/)(\w+/[\w/.]*)`", (ROOT / "docs/methods/method.md").read_text("utf-8")
    )
    assert named
    assert [path for path in named if not (ROOT / "src" / "vaxplan" / path).exists()] == []


@pytest.mark.parametrize(
    "path", sorted((ROOT / "benchmarks").glob("[a-z]*.py")), ids=lambda p: p.name
)
def test_the_benchmarks_behind_the_figures_import(path):
    if path.stem == "campaign_ipopt":
        pytest.importorskip("casadi", reason="only make bench installs CasADi")
    assert importlib.import_module(f"benchmarks.{path.stem}").__doc__


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in readme] == []


def test_the_guide_starts_each_case_in_a_folder_of_its_own():
    pages = [ROOT / "README.md", *(ROOT / "docs" / "guide").glob("*.md")]
    folders = re.findall(r"^vaxplan new (\S+)", "".join(p.read_text() for p in pages), re.M)
    assert len(set(folders)) == len(folders) > 3
