import shlex

import pytest

import vaxplan


def test_a_plan_of_mixed_levels_has_a_curve_whose_settings_keep_them():
    case = vaxplan.load("gauteng")
    compared = vaxplan.compare(case)
    levels = compared.plan.communities["level"].tolist()
    assert len(set(levels)) > 1
    curve = compared.tradeoff.query("on_curve")
    assert len(curve) > 2
    assert curve["deaths"].is_monotonic_decreasing
    last = curve.iloc[-1]
    again = vaxplan.plan(case.changed(shlex.split(last["setting"])[1::2]))
    assert again.communities["level"].tolist() == levels
    assert again.doses == pytest.approx(last["doses"], rel=1e-4)


def test_the_report_says_that_such_a_curve_takes_more_doses(tmp_path):
    report = vaxplan.save(vaxplan.plan(vaxplan.load("gauteng")), tmp_path / "result")
    assert "The later points take up to 8" in report.read_text("utf-8")
