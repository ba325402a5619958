import re

import numpy as np
import pytest

from vaxplan import rollout
from vaxplan.errors import ConflictError, InputError
from vaxplan.rollout.rules import RULES
from vaxplan.tables.formats.writing import write_csv


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("sensitivity.0.share=0.6", "rollout.sensitivity.share: the values add up to 1.1"),
        ("contact.busy.share=0.2", "rollout.contact.share: the values add up to 0.7"),
        ("sensitivity.1.onset=0.95", "rollout.sensitivity.1: onset + recovery is 1.0214"),
        ("sensitivity.0.cure=0.98", "cure + death is 1.005, which would empty the infected"),
        ("doses_per_period=[1, 2]", "rollout.doses_per_period: the list has 2 values"),
        ("infection_probability=[]", "rollout.infection_probability: the list has 0 values"),
        ("doses_per_period=[1, -2]", "rollout.doses_per_period: item 1"),
        ("exposed=[1, 2, 3]", "or 4 (one for each group)"),
        ("efficacy=90", 'rollout.efficacy: expected 0 to 1, or "90%"'),
        ("susceptible=nan", "rollout.susceptible: expected a number"),
        ("exposed=inf", "rollout.exposed: expected a number"),
        ("periods=5001", "rollout.periods: expected a whole number from 1 to 5,000"),
        ("periods=true", "rollout.periods: expected a whole number"),
        ("eficacy=1", "Did you mean 'efficacy'?"),
        ("mixing=bth", "Did you mean 'both'?"),
        ("contact=[]", "rollout.contact.share"),
        ("contact.1.name=BUSY", "rollout.contact.name: 'BUSY' is already taken"),
        ("deviation={factors=[1, 2], probability=[1]}", "rollout.deviation.probability: the list"),
        ("deviation={factors=[1], probability=[0.5]}", "rollout.deviation.probability: the values"),
        ("strategy.0.name=optimal", "'optimal' is already taken"),
        ('strategy.0.order=["frail/bsy"]', "Did you mean 'frail/busy'?"),
        ('strategy.0.order=["frail/busy", "Frail / Busy"]', "is given twice"),
        ("strategy.0.schedule=a.csv", "either order or schedule"),
        ("strategies=c1s3", "Did you mean 'C1S2'?"),
    ],
)
def test_bad_keys_are_named(override, message):
    with pytest.raises(InputError, match=re.escape(message)):
        rollout.load("rollout", [f"rollout.{override}"])


def test_limits_and_contradictions(make, random_keys):
    with pytest.raises(InputError, match="limit of 1,000 groups"):
        make(**random_keys(0, 91, 11))
    with pytest.raises(InputError, match="nobody"):
        make(susceptible=0, exposed=0)
    with pytest.raises(ConflictError, match="in period 0, which is 100 more"):
        make(min_doses_per_period=500)
    with pytest.raises(InputError, match="no folder"):
        make(strategy=[{"name": "mine", "schedule": "schedule.csv"}])


@pytest.mark.parametrize(
    ("strategy", "doses"),
    [
        ("S1C2", [2500, 2500, 1000, 0]),
        ("C1S2", [2500, 1000, 2500, 0]),
        ("CxS", [2500, 2500, 1000, 0]),  # 0.2 x 10 ties with 0.1 x 20
        ("C_only", [2500, 500, 2500, 500]),
        ("pro_rata", [1500] * 4),
        ("mine", [2500, 0, 0, 2500]),
    ],
)
def test_who_a_rule_serves(make, strategy, doses):
    contact = [{"name": n, "share": 0.5, "contacts": c} for n, c in [("high", 20), ("low", 10)]]
    own = [{"name": "mine", "order": ["low/low", "HIGH / high"]}]
    case = make(periods=1, exposed=0, doses_per_period=6000, contact=contact, strategy=own)
    assert rollout.run(case, [strategy])[strategy].doses[0] == pytest.approx(doses)
    assert "leaves out 2 of 4 groups" in case.warnings[0]


def test_a_minimum_reaches_groups_that_a_rule_skips(make):
    keys = {"susceptible": [100, 0, 0, 0], "exposed": 0, "recovered": [0, 0, 0, 900], "periods": 1}
    assert rollout.run(make(**keys), ["S1C2"]).summary.doses[0] == 100
    assert rollout.run(make(**keys, min_doses_per_period=250), ["S1C2"]).summary.doses[0] == 250


def test_a_written_schedule_reruns(make, tmp_path):
    first = rollout.run(make(), ["random"])
    write_csv(tmp_path / "schedule.csv", first.schedule)
    again = rollout.run(make(tmp_path, strategy=[{"name": "a", "schedule": "schedule.csv"}]), "a")
    assert again["a"].curves == pytest.approx(first["random"].curves)
    assert not again.warnings


@pytest.mark.parametrize(
    ("rows", "error", "message"),
    [
        ("0,high,low,401", ConflictError, "gives 401 doses in period 0"),
        ("20,high,low,1", InputError, 'row 2, column "period"'),
        ("0,hi,low,1", InputError, 'found "hi"'),
        ("0,high,low,1\n0,High,low,2", InputError, "row 3: this period and group"),
    ],
)
def test_bad_schedules(make, tmp_path, rows, error, message):
    (tmp_path / "s.csv").write_text(f"period,sensitivity,contact,doses\n{rows}\n")
    with pytest.raises(error, match=message):
        make(tmp_path, strategy=[{"name": "a", "schedule": "s.csv"}])


def test_a_schedule_may_not_outrun_a_single_period(make, tmp_path):
    (tmp_path / "s.csv").write_text("period,sensitivity,contact,doses\n1,high,low,300\n")
    with pytest.raises(InputError, match='row 2, column "period"'):
        make(tmp_path, periods=1, strategy=[{"name": "a", "schedule": "s.csv"}])


def test_doses_with_nobody_to_take_them_are_reported(make, tmp_path):
    (tmp_path / "s.csv").write_text("period,sensitivity,contact,doses\n0,high,low,300\n")
    case = make(tmp_path, susceptible=400, exposed=0, strategy=[{"name": "a", "schedule": "s.csv"}])
    assert "200 doses with nobody" in rollout.run(case, ["a"]).warnings[0]


def test_a_study_agrees_with_single_runs(make):
    grid = {"efficacy": [0.5, 1], "contacts": [[25, 15], [5, 5], [10, 30]], "doses_share": [0.1]}
    study = rollout.study(make(study={"grid": grid, "strategies": list(RULES)}))
    for _, row in study.situations.iterrows():
        contact = [
            {"name": n, "share": 0.5, "contacts": row[f"contacts:{n}"]} for n in ("high", "low")
        ]
        single = rollout.run(
            make(efficacy=row.efficacy, contact=contact, doses_per_period=1005), RULES
        )
        assert [row[f"deaths:{n}"] for n in RULES] == pytest.approx(list(single.summary.deaths))
    deaths = study.situations.filter(like="deaths:")
    loss = 1 - deaths.min(axis=1) / deaths["deaths:none"]
    none = study.rates.query("by == 'all' and strategy == 'none' and measure == 'deaths'").iloc[0]
    assert (none.winning_rate, none.loss_ratio) == pytest.approx((0, loss.mean()))


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({}, r"no \[study.grid\]"),
        ({"onsets": [[0.1, 0.2]]}, "Did you mean 'onset'"),
        ({"onset": [0.1, 0.2]}, "study.grid.onset: expected lists of 2 numbers"),
        ({"onset": [[0.95, 0.2]]}, "would empty the exposed state"),
        ({"contact_share": [[0.5, 0.6]]}, "study.grid.contact_share: the values add up to 1.1"),
        ({"efficacy": []}, "study.grid.efficacy: expected a number"),
        (dict.fromkeys(["efficacy", "exposed_share"], np.linspace(0, 1, 1001)), "1,002,001 situ"),
    ],
)
def test_bad_grids(make, grid, message):
    with pytest.raises(InputError, match=message):
        rollout.study(make(study={"grid": grid}))


def test_progress_is_told_and_may_stop_the_work(make):
    def stop(stage, done, total):
        assert 0 <= done < total
        if done == 3:
            raise TimeoutError(stage)

    with pytest.raises(TimeoutError, match="rolling"):
        rollout.run(make(), ["rolling"], progress=stop)
