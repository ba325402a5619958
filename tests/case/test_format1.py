"""A result that version 0.1.0 stored. Never write these files anew: users hold others like them."""

import json
from pathlib import Path

import pytest

import vaxplan

STORED = Path(__file__).parent / "format1"
RESULT = json.loads((STORED / "result.json").read_text("utf-8"))


def test_its_case_reruns_to_its_figures():
    now = vaxplan.plan(vaxplan.load(STORED / "case.toml")).to_dict()
    assert set(now) >= set(RESULT)
    assert now["status"] == RESULT["status"]
    assert now["objective"] == pytest.approx(RESULT["objective"], rel=2e-6)
    for new, old in zip(now["communities"], RESULT["communities"], strict=True):
        assert set(new) >= set(old)
        assert all(new[key] == old[key] for key in ("name", "level", "order"))
        assert (new["need"], new["doses"]) == pytest.approx((old["need"], old["doses"]), rel=1e-3)


def test_its_policy_evaluates_to_its_figures():
    evaluated = vaxplan.evaluate(vaxplan.load(STORED / "case.toml"), STORED / "policy.csv")
    assert (evaluated.doses, evaluated.excess) == pytest.approx((RESULT["doses"], RESULT["excess"]))
