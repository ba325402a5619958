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
