"""A campaign's defaults give the right figures, and it ends on any valid input."""

import os
import subprocess
import sys

import pandas as pd
import pytest

import vaxplan
from vaxplan.errors import InputError


def outcome(case, name="deaths"):
    made = vaxplan.campaign(case, strategies="best_order")
    return made.baseline.outcomes[name], made.chosen.averted(made.baseline)[name]


def test_a_multiplier_beside_rt_counts_from_week_one(fault):
    without, averted = outcome(fault("multiplier-counted-twice"))
    assert (without.mean, averted.mean) == pytest.approx((365, 302), abs=1)
    falling = [[0.7] * 5 + [0.35] * 25, [1] * 5 + [0.5] * 25]
    one, other = (
        fault("multiplier-counted-twice", campaign__contact_multiplier=m) for m in falling
    )
    assert outcome(one)[0].mean == pytest.approx(outcome(other)[0].mean)
    with pytest.raises(InputError, match="cannot be 0 in week 1"):
        outcome(fault("multiplier-counted-twice", campaign__contact_multiplier=0))


def test_a_multiplier_beside_r0_counts_as_it_stands(fault):
    without, _ = outcome(fault("multiplier-counted-twice", **{"uncertainty.0.r0": [1.2, 1.4, 1.6]}))
    assert without.mean == pytest.approx(81, abs=1)


def test_next_weeks_immunity_keeps_its_doubt(fault):
    case = fault("immune-next-week-mean", only=["Northfield"])
    made = vaxplan.campaign(case, strategies="best_order")
    again, _ = outcome(case.changed({"uncertainty.1.table": made.immune_at(1)}))
    assert again == pytest.approx(made.baseline.outcomes["deaths"], rel=0.02)
    assert again.mean == pytest.approx(7.3, abs=0.2)
    for week in (2, 27):
        rows, ages = made.immune_at(week), made.immunity.columns[3:]
        mean = made.immunity.query("week == @week")[ages].to_numpy()[0]
        assert rows["probability"] @ rows[ages].to_numpy() == pytest.approx(mean)


def test_a_mean_outside_its_range_keeps_the_range_and_says_why(fault):
    made = vaxplan.campaign(fault("mean-outside-range"), strategies="pro_rata")
    mean, _, high = made.chosen.averted(made.baseline)["infections"]
    assert mean > 10 * high
    assert "90% range" in made.headline
    assert any("rare large outbreaks" in note for note in made.notes)


def test_with_nobody_infected_the_search_ends_at_once(fault):
    made = vaxplan.campaign(fault("optimal-hangs"), strategies="optimal")
    assert made.chosen.outcomes["deaths"].mean == 0
    assert any("Nobody is infected" in warning for warning in made.warnings)


def test_a_community_that_infection_cannot_reach_does_not_spoil_the_search(fault):
    infected = pd.DataFrame({"community": ["c0", "c1"], "infected": [1e-6, 0]})
    keys = {"communities": infected, "campaign.travel": None, "uncertainty.1.efficacy": 0.8}
    made = vaxplan.campaign(fault("optimal-hangs", **keys), strategies=["optimal", "pro_rata"])
    assert made.communities["deaths"][1] == 0
    assert 0 < made["optimal"].outcomes["deaths"].mean < made["pro_rata"].outcomes["deaths"].mean


LOOP = """
from vaxplan.compiling import compiled

@compiled
def double(n):
    return 2 * n
"""


def test_a_damaged_or_full_cache_is_compiled_again(tmp_path):
    resource = pytest.importorskip("resource")
    (tmp_path / "loop.py").write_text(LOOP)
    cache = tmp_path / "cache"

    def run(**options):
        script = "from loop import double; print(double(21), len(double.stats.cache_hits))"
        env = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": "1"}
        words = [sys.executable, "-c", script]
        return subprocess.check_output(words, cwd=tmp_path, env=env, text=True, **options).split()

    assert run(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200, 200))) == [
        "42",
        "0",
    ]
    assert run() == ["42", "0"]
    for pattern, size in (("*.nbi", 0), ("*.nbc", 100)):
        assert [os.truncate(file, size) for file in cache.rglob(pattern)]
        assert run() == ["42", "0"]
    assert run() == ["42", "1"]
