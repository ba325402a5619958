import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vaxplan import rollout
from vaxplan.rollout.adjoint import record
from vaxplan.rollout.rules import RULES

share = st.floats(0, 1)
rate = st.floats(0, 0.499)


@st.composite
def any_keys(draw):
    periods = draw(st.integers(1, 8))

    def each_period(values):
        return draw(values | st.lists(values, min_size=periods, max_size=periods))

    def classes(**keys):
        weights = draw(st.lists(st.integers(0, 9), min_size=1, max_size=3).filter(any))
        return [
            {"name": f"c{n}", "share": weight / sum(weights)}
            | {k: draw(v) for k, v in keys.items()}
            for n, weight in enumerate(weights)
        ]

    supply = each_period(st.floats(0, 3000))
    return {
        "periods": periods,
        "susceptible": draw(st.floats(1, 1e4)),
        **{key: draw(st.floats(0, 1e3)) for key in ("exposed", "infected", "recovered", "cured")},
        "infection_probability": each_period(share),
        "doses_per_period": supply,
        "min_doses_per_period": np.multiply(supply, draw(st.just(0) | share)),
        "efficacy": draw(share),
        "mixing": draw(st.sampled_from(["source", "both"])),
        "repeat_doses": draw(st.booleans()),
        "carry_over": draw(st.booleans()),
        "sensitivity": classes(onset=rate, recovery=rate, cure=rate, death=rate),
        "contact": classes(contacts=st.floats(0, 1000)),
    }


def check_invariants(case, names):
    model, people = case.model, case.model.people.sum()
    for strategy in rollout.run(case, names).strategies:
        states, given, supply = strategy.curves[:, :7], strategy.doses.sum(1), model.supply[:, 0]
        assert states.min() >= 0
        assert strategy.doses.min() >= 0
        assert states.sum(axis=1) == pytest.approx(people, rel=1e-9)
        if model.carry_over:
            assert (given.cumsum() <= supply.cumsum() * (1 + 1e-9) + 1e-9).all()
        else:
            assert (given <= supply * (1 + 1e-9) + 1e-9).all()
        if not model.repeat_doses:
            assert (strategy.doses.sum(axis=0) <= model.people[:, 0] * (1 + 1e-9) + 1e-9).all()
        elif strategy.name != "none":
            eligible = states[:-1, [0, 1, 3]].sum(axis=1)
            assert (given >= np.minimum(model.minimum[:, 0], eligible) - 1e-6).all()


@settings(max_examples=60)
@given(keys=any_keys())
def test_rules_conserve_people_and_keep_within_supply(make, keys):
    check_invariants(make(**keys), RULES)


@settings(max_examples=15)
@given(keys=any_keys(), objective=st.sampled_from(["exposures", "deaths", "peak_infected"]))
def test_optimisers_do_too(make, keys, objective):
    check_invariants(make(**keys, minimise=objective), ["optimal", "rolling", "rolling_cvar"])


@settings(max_examples=15)
@given(keys=any_keys())
def test_so_do_runs_with_wild_deviations(make, keys):
    check_invariants(make(**keys, deviation={"factors": [0, 50], "runs": 3}), ["C1S2", "C_only"])


@pytest.mark.parametrize("mixing", ["source", "both"])
def test_one_share_stands_for_explicit_dosed_copies(make, random_keys, mixing):
    model = make(**random_keys(1, 3, 2), mixing=mixing, efficacy=0.6, doses_per_period=700).model
    run, outcome = record(model, RULES["random"](model, 0))
    # Row 0 is the undosed, and row 1 the dosed but unprotected.
    s, e, r = (np.stack([x, 0 * x]) for x in np.array(model.start[:4])[[0, 1, 3]])
    infected = cured = protected = 0 * s[0]
    for turn, doses in zip(run.turns, run.doses, strict=True):
        undosed = s[0] + e[0] + r[0]
        assert turn.eligible == pytest.approx(undosed, abs=1e-7)
        about = (s + e + r).sum(axis=0) + cured + protected
        risk = model.infection_probability[0] * (model.contacts * e).sum() / about.sum()
        if mixing == "both":
            risk = risk * model.contacts / ((model.contacts * about).sum() / about.sum())
        for x in (s, e, r):
            moved = x[0] * doses / np.maximum(undosed, 1e-30)
            x[0], x[1] = x[0] - moved, x[1] + 0.4 * moved
        protected, cured = protected + 0.6 * doses, cured + model.cure * infected
        infected = infected * (1 - model.cure - model.death) + (model.onset * e).sum(axis=0)
        new = s * np.minimum(risk, 1)
        s, e, r = s - new, e * (1 - model.onset - model.recovery) + new, r + model.recovery * e
    assert outcome.end.infected == pytest.approx(infected)
    assert outcome.end.susceptible == pytest.approx(s.sum(axis=0))


@pytest.mark.parametrize("repeat", [False, True])
def test_more_doses_than_people(make, repeat):
    keys = {"efficacy": 1 if repeat else 0.9, "repeat_doses": repeat}
    result = rollout.run(make(susceptible=99, exposed=1, doses_per_period=500, periods=4, **keys))
    for strategy in result.strategies[1:]:
        assert strategy.curves.min() >= 0
        assert strategy.mean("doses") == pytest.approx(100)
        assert strategy.mean("unused_doses") == pytest.approx(1900)


def test_with_no_disease_every_dose_is_given(make):
    result = rollout.run(make(exposed=0, doses_per_period=1000, periods=5))
    assert list(result.summary.doses[1:]) == pytest.approx([5000] * 9, rel=1e-12)


def test_strategies_are_identical_until_doses_start(make):
    result = rollout.run(make(periods=10, doses_per_period=[0] * 5 + [500] * 5))
    baseline = result["none"].curves
    for strategy in result.strategies[1:]:
        assert (strategy.curves[:6] == baseline[:6]).all()
        assert strategy.curves[6, 0] < baseline[6, 0]


def test_carry_over_keeps_what_a_schedule_leaves(make, tmp_path):
    (tmp_path / "late.csv").write_text("period,sensitivity,contact,doses\n2,high,low,1200\n")
    own = [{"name": "late", "schedule": "late.csv"}]
    result = rollout.run(make(tmp_path, carry_over=True, strategy=own, periods=3), ["late"])
    assert result["late"].doses.sum(axis=1).tolist() == [0, 0, 1200]


def test_reproduction_number_follows_equation_6(make):
    curves = rollout.run(make(infection_probability=[0.04] * 19 + [0]), ["none"]).trajectory
    assert curves.R0[0] == pytest.approx(0.04 * 20 * 10_000 / 10_050)
    assert curves.R0[19] == 0


def test_classic_seir_follows_equation_1():
    states = rollout.Classic(0.2, 0.1, 0.05, 0.025).simulate(1e-4, 1000, 10, 30)
    assert states[:, 1] == pytest.approx([999, 8, 2, 1, 0, 0])
    assert states[:, 2] == pytest.approx([998.001, 6.599, 3.45, 1.8, 0.1, 0.05])
    assert states.sum(axis=0) == pytest.approx(1010)
