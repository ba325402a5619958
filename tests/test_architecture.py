"""Imports go one way, and light commands stay light."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import vaxplan

SOURCE = Path(vaxplan.__file__).parent
LAYERS = "tables model solve sources case allocate analyse rollout report web cli".split()  # noqa: SIM905


@pytest.mark.parametrize("layer", LAYERS)
def test_a_package_imports_only_from_those_before_it(layer):
    later = "|".join(LAYERS[LAYERS.index(layer) + 1 :]) or "nothing"
    upward = [
        path.name
        for path in (SOURCE / layer).rglob("*.py")
        if re.search(rf"(from|import) vaxplan\.({later})\b", path.read_text("utf-8"))
    ]
    assert upward == []


@pytest.mark.parametrize(
    ("words", "unwanted"),
    [
        (["--help"], {"numpy", "pandas", "pydantic"}),
        (["plan", "austin", "--json"], {"altair", "fastapi", "distributed", "scipy.stats"}),
    ],
)
def test_heavy_libraries_load_only_where_used(words, unwanted):
    command = [sys.executable, "-X", "importtime", "-m", "vaxplan", *words]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.rsplit("|", 1)[-1].strip() for line in log.splitlines()}
    assert "typer" in loaded
    assert loaded & unwanted == set()


def test_every_public_name_loads():
    assert all(getattr(vaxplan, name) for name in vaxplan.__all__)
